// All that surrounds the two FPGAs: the tank, its comparators, the meter, and the inputs that change in time.
#pragma once
#include <cmath>
#include <deque>
#include <initializer_list>
#include <limits>
#include <type_traits>
#include <vector>

#include "tank.hpp"

// The secondary's zero-crossing comparator, with the flaws of a real one.
class Comparator {
public:
    void set_flaws(double delay, double offset, double hysteresis, double chatter);

    // The current went from `before` to `after` in the step of length `dt` that ends at `time`.
    [[gnu::always_inline]] void observe(double before, double after, double time, double dt) {
        last_change_ = after - before;
        if ((after > threshold_) != ideal_) cross(before, after, time, dt);
    }

    // Whether the next step could cross the threshold, if the current goes on much as it did.
    bool may_switch(double current) const { return std::abs(current - threshold_) <= 2 * std::abs(last_change_); }

    [[gnu::always_inline]] bool output(double time) { return time < steady_until_ ? level_ : changing_output(time); }

private:
    static constexpr double CHATTER_SLOT = 10e-9;
    double delay_ = 0, offset_ = 0, hysteresis_ = 0, chatter_ = 0;
    bool ideal_ = false, level_ = false;
    double threshold_ = 0, last_change_ = 0, last_edge_ = -1, steady_until_ = 0;
    std::deque<double> pending_;

    void choose_threshold();
    void cross(double before, double after, double time, double dt);
    bool changing_output(double time);
};

// An input that changes in time: a ramp plus a sine, or lines through points. See Profile in profile.py.
struct Profile {
    double before, after, start, end, amplitude, frequency, back, back_end;
    double steady_from;  // it stays at `after` from then on
    std::vector<double> times, values;

    static Profile read(Settings& s, const std::string& name);

    double at(double time) const { return time < start ? before : time >= steady_from ? after : moved(time); }

private:
    double moved(double time) const;
};

// The columns of each table are named in plant.py.
enum Table {
    BLOCKS, STATES_LOG, PEAKS, COMMUTATIONS, GATES_LOG, HALF_CYCLES, WAVEFORM, OUTPUT, TURN_ONS, ACTIVITY, TABLES
};

// Measures the tank as it runs.
class Meter {
public:
    std::array<std::vector<double>, TABLES> tables;
    double half_period = 0;
    double zvs_limit = 0;  // share of the rail
    bool record = false;  // whether the tables that grow with each half cycle are filled
    bool waveform = false;  // and the one that grows with each clock

    void add_row(Table table, std::initializer_list<double> row);

    [[gnu::always_inline]] void observe(const Tank& tank, double time) {
        const Pair currents = pair_at(tank.x, J1);
        const Pair heights = currents * signs_;
        squares_ += currents * currents;
        voltage_peaks_ = larger(voltage_peaks_, larger(pair_at(tank.x, V1), -pair_at(tank.x, V1)));
        if (tank.parts().has_load()) output_.add(tank.x[VO]);
        if (__builtin_expect(heights[0] < 0 || heights[1] < 0, 0)) cross_zero(currents, time);
        else wave_peaks_ = larger(wave_peaks_, heights);
        if (time >= next_row_) end_rows(tank, time);
    }

    // Of the last half wave that has ended.
    double last_peak(int side) const { return sides_[side].last_peak; }

    void set_intervals(double block_time, double output_interval) {
        block_time_ = block_time, output_interval_ = output_interval, next_row_ = 0;
    }

    // A commutation runs from one switch of a leg opening to the other closing. Its current counts as
    // positive where it carries the midpoint across by itself; if it does so throughout, it is soft.
    void gates_changed(const Tank& tank, unsigned before, unsigned after, double time);
    void end_block(const Tank& tank, double time);

private:
    struct Block {
        double waves = 0, sum = 0, smallest = std::numeric_limits<double>::infinity(), largest = 0;
        double commutations = 0, soft = 0, commutation_sum = 0, zvs = 0;
        double squares = 0, rail_squares = 0;  // integrals over time of the tank's and the rail's current, squared
        double heat = 0;  // in R1 or R2
        std::array<double, 4> switch_squares{}, turn_ons{};  // in the order of the gate bits
    };
    struct Range {
        int64_t count = 0;
        double sum = 0, lowest = std::numeric_limits<double>::infinity(), highest = 0;

        void add(double value) { add({1, value, value, value}); }
        void add(const Range& other) {
            count += other.count, sum += other.sum;
            lowest = std::min(lowest, other.lowest), highest = std::max(highest, other.highest);
        }
        double mean() const { return sum / count; }
    };
    struct Side {
        double wave_start = 0, last_peak = 0;
        Block block;
    };
    struct Opening {
        unsigned gate = 0;
        double time = 0, inflow = 0;
    };
    std::array<Side, 2> sides_;
    std::array<Opening, 4> openings_;
    Range output_, block_output_;
    Pair signs_{1, 1}, wave_peaks_{}, voltage_peaks_{};
    Pair squares_{};  // summed over the clocks since the gates last changed
    Energies energies_before_;
    double block_time_ = 1, output_interval_ = 0;  // the latter is 0 for no OUTPUT
    double block_start_ = 0, output_start_ = 0, next_row_ = 0;
    double foreign_heat_ = 0;  // in this block
    double charge_before_ = 0;  // of the loads, at output_start_

    static Pair larger(Pair a, Pair b) { return a > b ? a : b; }

    void share_squares(const Tank& tank);
    void end_rows(const Tank& tank, double time);
    void end_output_row(const Tank& tank, double time);
    void turn_on(const Tank& tank, int side, int leg_b, bool high, double time);
    void cross_zero(Pair currents, double time);
    void end_half_wave(int side, double time);
};

enum { SENSE_ZC = 1, SENSE_FAULT1 = 2, SENSE_FAULT2 = 4 };

constexpr int RESET_CLOCKS = 8;  // as after the PLL of a real board locks

// Defines NAME<Rtl>, which tells whether a compiled design has that port.
#define PORT_TRAIT(NAME, port)         \
    template <class Rtl, class = void> \
    constexpr bool NAME = false;       \
    template <class Rtl>               \
    constexpr bool NAME<Rtl, std::void_t<decltype(&Rtl::port)>> = true

template <class Rtl>
[[gnu::always_inline]] inline unsigned gates_of(const Rtl& rtl) {
    return rtl.gate_ah() * GATE_AH | rtl.gate_al() * GATE_AL | rtl.gate_bh() * GATE_BH | rtl.gate_bl() * GATE_BL;
}

// The part that can be copied, to look ahead.
struct Circuit {
    Tank tank;
    Comparator comparator;
    std::array<double, 2> current_limit{};
    double period = 1, time = 0;
    int64_t clocks = 0;
    bool between_edges = false, zc_inverted = false;

    double output_voltage() const { return tank.x[VO]; }
    double load_current() const { return tank.parts().resistor_current(tank.x[VO]) + tank.loads.current(tank.x[VO]); }

    // To a time before the primary's next clock edge.
    void advance_to(double until);

    // To that edge, from wherever the circuit stands.
    [[gnu::always_inline]] void finish_clock() {
        const double edge = ++clocks * period, before = tank.x[J2];
        if (tank.loads.any()) tank.feed_loads(period);
        if (between_edges) {
            advance_to(edge);
            between_edges = false;
            return;
        }
        tank.step();
        comparator.observe(-before, -tank.x[J2], time = edge, period);
    }

    [[gnu::always_inline]] unsigned sense(double when) {
        const unsigned zc = (comparator.output(when) != zc_inverted) * SENSE_ZC;
        const bool over1 = std::abs(tank.x[J1]) > current_limit[0], over2 = std::abs(tank.x[J2]) > current_limit[1];
        return __builtin_expect(over1 || over2, 0) ? zc | over1 * SENSE_FAULT1 | over2 * SENSE_FAULT2 : zc;
    }
};

class Plant {
public:
    Circuit circuit;
    Meter meter;
    Settings settings;
    unsigned gates = 0;

    Plant();
    virtual ~Plant();

    virtual Plant* copy() const { return new Plant(*this); }

    virtual void apply_settings();

    // Takes only the inputs' course in time from the settings, and disturbs nothing else.
    virtual void read_profiles() {}

    void set_gates(unsigned next) {
        if (next != gates) change_gates(next);
    }

    [[gnu::always_inline]] void finish_clock() {
        circuit.finish_clock();
        meter.observe(circuit.tank, circuit.time);
    }

    virtual void run(int64_t clocks);

    // "load_current", or anything else that a library has to tell, by name.
    virtual double reading(const std::string& name) { return name == "load_current" ? circuit.load_current() : NAN; }

private:
    void change_gates(unsigned next);
};

Plant* make_plant();  // each library makes its own kind

// A receiver's logic that takes its supply from the output, and needs time to start.
class Boot {
public:
    void apply_settings(Settings& s) { boot_time_ = s["boot_time"], logic_from_ = s["logic_from"]; }

    // Whether the logic runs. With no boot time it has a supply of its own, and always does.
    bool follow(double time, double volts) {
        if (volts < logic_from_) supplied_since_ = time;
        return time >= supplied_since_ + boot_time_;
    }

private:
    double boot_time_ = 0, logic_from_ = 0, supplied_since_ = -INFINITY;  // an output that starts up has long been so
};
