// Two bridges, the tank and its loads, stepped from one switching event to the next, with an account of the energy.
#pragma once
#include <map>
#include <string>

#include "equations.hpp"

// The numbers that Python gives the plant, by the names that plant.py uses; absent means 0.
class Settings {
public:
    double& operator[](const char* name);
    double& operator[](const std::string& name) { return (*this)[name.c_str()]; }
    const double* find(const char* prefix, const char* name) const;  // null if absent

private:
    std::map<std::string, double> values_;
};

// The loads beside the resistor. A battery or a supercapacitor is a voltage behind a resistance, which rises with the
// charge taken. A DC-DC converter draws its power at any voltage from its lowest up.
class Loads {
public:
    double charge = 0;  // that both have taken

    void apply_settings(Settings& s) {
        battery_at_start_ = s["battery"];
        conductance_ = s["battery_resistance"] && !s["battery_off"] ? 1 / s["battery_resistance"] : 0;
        volts_per_charge_ = s["battery_capacitance"] ? 1 / s["battery_capacitance"] : 0;
        watts_ = s["load_power"], power_from_ = s["power_from"];
        any_ = conductance_ || watts_;
    }

    bool any() const { return any_; }

    double current(double volts) const { return any_ ? battery_current(volts) + converter_current(volts) : 0; }

    // Gives the charge that they take in a time in which the voltage hardly moves.
    double draw(double volts, double dt) {
        const double into_battery = battery_current(volts) * dt, taken = into_battery + converter_current(volts) * dt;
        risen_ += into_battery * volts_per_charge_;
        charge += taken;
        return taken;
    }

private:
    double battery_at_start_ = 0, risen_ = 0, conductance_ = 0, volts_per_charge_ = 0, watts_ = 0, power_from_ = 0;
    bool any_ = false;

    double battery_current(double volts) const { return conductance_ * (volts - battery_at_start_ - risen_); }
    double converter_current(double volts) const { return watts_ && volts >= power_from_ ? watts_ / volts : 0; }
};

// Gate bits of one bridge. The secondary's are the upper four of a byte.
enum { GATE_AH = 1, GATE_AL = 2, GATE_BH = 4, GATE_BL = 8 };

// Where a leg's midpoint stands: at a switch, at a diode, or in between.
struct Leg {
    enum Place { LOW, FLOATING, HIGH };  // in half rails

    double outward;  // +1 if the side's current J flows out of this midpoint, and -1 if into it
    bool open = false;  // whether both switches are
    Place place = LOW;
    double offset = 0;  // volts above that place: 0 at a switch, the drop at a diode, anything while it floats

    double voltage(double rail) const { return place * rail / 2 + offset; }

    // Current that leaves an open leg pulls it low, and current that enters pulls it high.
    Place pulled_by(double current) const { return outward * current > 0 ? LOW : HIGH; }

    bool at_diode() const { return open && place != FLOATING; }
    bool against_diode(double current) const { return at_diode() && current != 0 && pulled_by(current) != place; }

    void release(double rail) { offset = voltage(rail) - rail / 2, place = FLOATING; }
    void hold(Place where, double drop) { offset = where == HIGH ? drop : -drop, place = where; }
};

struct Bridge {
    std::array<Leg, 2> legs{{{+1}, {-1}}};
    unsigned switches = 0xf;  // the gate bits of those that it has
    bool blocked = false;  // only with no capacitance: no diode conducts, and the current stays 0

    unsigned low_switches() const { return switches & (GATE_AL | GATE_BL); }

    // What conducts with these gates. With no switch in leg B, and one in leg A, a wire stands for B's low switch.
    unsigned closed_by(unsigned gates) const {
        const bool wire = switches && !(switches & GATE_BL);
        return (gates & switches) | wire * GATE_BL;
    }

    bool has_open_leg() const { return legs[0].open || legs[1].open; }

    Path path() const {
        if (blocked) return BLOCKED;
        if (legs[0].place == Leg::FLOATING && legs[1].place == Leg::FLOATING) return BOTH_FLOATING;
        return Path(legs[0].place - legs[1].place);
    }

    // The part of the bridge's voltage that is not in its path's level.
    double offset() const { return legs[0].offset - legs[1].offset; }

    double voltage(double rail) const { return level_of(path()) * rail + offset(); }

    // With no capacitance, open legs go at once to the diodes that carry a current of this sign.
    void conduct(double current, double drop) {
        blocked = false;
        for (Leg& leg : legs)
            if (leg.open) leg.hold(leg.pulled_by(current), drop);
    }

    double voltage_if_conducting(double current, double drop, double rail) const {
        Leg a = legs[0], b = legs[1];
        if (a.open) a.hold(a.pulled_by(current), drop);
        if (b.open) b.hold(b.pulled_by(current), drop);
        return (a.place - b.place) / 2.0 * rail + (a.offset - b.offset);
    }
};

// Of one switch with its diode.
struct SwitchLosses {
    double turn_on = 0, turn_off = 0, diode = 0;
};

struct Energies {
    Pair drawn{};  // from the DC rails
    std::array<SwitchLosses, 8> lost{};  // in the order of the gate bits
};

class Tank {
public:
    Vector x{};
    Energies energies;
    Loads loads;
    bool shoot_through = false;

    const Components& parts() const { return parts_; }

    // Changing k keeps the flux in each coil, as moving the coils would.
    void set_parts(const Components& parts);

    // Steps of exactly this length use a table.
    void set_usual_step(double dt);

    double usual_step() const { return steps_.length(); }

    Bridge& bridge(int side) { return bridges_[side]; }
    const Bridge& bridge(int side) const { return bridges_[side]; }

    void set_gates(unsigned gates);

    // By the usual step. Most of the time every leg is at a switch, and nothing can happen within it.
    [[gnu::always_inline]] void step() {
        if (!driven_) return step_with_open_legs();
        // The charge through a bridge is the charge on its series capacitor, so this integral is exact.
        const Pair capacitors = pair_at(x, V1), rails = pair_at(x, VG);
        driven_step_.apply(x);
        energies.drawn += rail_charge_per_volt_ * rails * (pair_at(x, V1) - capacitors);
    }

    void advance(double left);

    // Takes from the output capacitor what `loads` draw in that time. Both rails are written, as `step` reads them
    // at once, and a processor stalls on a read that is wider than the write before it.
    void feed_loads(double dt);

    void flush_tiny_values();

    // A bridge that switches the wrong way cannot reverse its output, as the diode beside each closed switch conducts.
    void clamp_reverse_output() {
        if (x[VO] < -parts_.diode_drop[1]) x[VO] = -parts_.diode_drop[1];
    }

    double rail(int side) const { return x[VG + side]; }

    double bridge_voltage(int side) const;

    // Of leg A (0) or B (1), above the negative rail.
    double leg_voltage(int side, int index) const;

private:
    // A floating leg rings with the coil, and is looked at this often, in radians.
    static constexpr double MAX_FLOAT_ANGLE = 0.4;
    static constexpr double AT_DIODE = 1e-3;  // of the rail
    static constexpr int MAX_EVENTS = 8;  // in one step; this ends any chatter at zero

    // A diode turns off, or with `leg` that floating leg reaches one, after `fraction` of a step.
    struct Event {
        int side = -1;
        double fraction = 1;
        Leg* leg = nullptr;
        Leg::Place place = Leg::LOW;
    };

    Components parts_;
    std::array<Bridge, 2> bridges_;
    Mode mode_{ZERO, ZERO};
    bool driven_ = true;
    // By the output capacitor, until the next step: the order of gates that change together must not matter.
    double owed_charge_ = 0;
    std::array<double, 2> longest_float_{};
    StepTable steps_;
    Step driven_step_;
    Pair rail_charge_per_volt_{};
    bool step_is_short_ = false;  // enough for the legs that float
    Pair series_capacitances_{}, levels_{};

    void prepare_step();
    void step_with_open_legs();
    bool is_near_a_diode(int side) const;
    int current_starts(int side) const;

    static bool conducts(Path path) { return path != BLOCKED && !floating_legs(path); }
    bool has_capacitance(int side) const { return parts_.switch_capacitance[side] > 0; }

    SwitchLosses& losses_at(int side, const Leg& leg, Leg::Place place);
    void pay_overlap(int side, const Leg& leg, bool high, bool low);
    void jump(int side, Leg& leg, Leg::Place place, double drop);
    Vector with_offsets() const;
    double open_voltage(int side) const;
    void choose_diodes();
    double reach(int side) const;
    void catch_or_release(int side);
    double charge_passed(int side, const Vector& start, const Vector& next) const;
    double leg_rise(int side, const Leg& leg, double charge) const;
    Event first_event(const Vector& start, const Vector& next, double dt);
    static double parabola_reaches(double level, double slope, double end);
    void turn_diodes_off(int side);
    void accept(const Vector& start, const Vector& next);
    void pass_charge(int side, double charge);
};
