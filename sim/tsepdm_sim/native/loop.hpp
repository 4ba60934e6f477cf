// Two compiled cores, closed around the plant. A library's own file says which cores, and wires any further ports.
#pragma once
#include <algorithm>
#include <type_traits>
#include <utility>

#include "plant.hpp"

// Stands for the core of a secondary that is only diodes.
struct NoCore {};

// What is wired to the ports that the open-loop cores lack. `drive_*` comes just before each edge of that side's clock.
struct NoWiring {
    void apply_settings(Settings&) {}
    void read_profiles(Settings&) {}
    bool guard_closes(const Circuit&) const { return false; }  // a board's, which needs no clock
    template <class Core>
    void drive_primary(Core&, const Circuit&, Meter&) {}
    template <class Core>
    void drive_secondary(Core&, const Circuit&, double time) {}
    template <class... Cores>
    double reading(const std::string&, const Cores&...) { return NAN; }
};

// What has become of a side's FPGA.
enum class Life {
    RUNNING,
    FROZEN,  // the clock stops unnoticed, and the gates stay as they are
    NO_CLOCK,  // a board notices: the gates open, but for its guard
    NO_SUPPLY,  // the gates open
};

PORT_TRAIT(TAKES_DENSITY, set_density);

// A core with the user's own logic in it has ideal sensors; see rtl/own.py.
PORT_TRAIT(HAS_IDEAL_SENSORS, set_tank_current);

template <class PrimaryCore, class SecondaryCore, class Wiring = NoWiring>
class Loop : public Plant {
    static constexpr bool DIODES = std::is_same_v<SecondaryCore, NoCore>;

public:
    Plant* copy() const override { return new Loop(*this); }

    void read_profiles() override {
        auto& s = settings;
        d1_ = Profile::read(s, "d1"), d2_ = Profile::read(s, "d2");
        coupling_ = Profile::read(s, "k"), supply_ = Profile::read(s, "Vg");
        load_ = Profile::read(s, "load_resistance"), power_ = Profile::read(s, "load_power");
        metal_ = Profile::read(s, "foreign_resistance");
        wiring_.read_profiles(s);
    }

    void apply_settings() override {
        auto& s = settings;
        read_profiles();
        s["k"] = coupling_.at(circuit.time), s["Vg"] = supply_.at(circuit.time);
        s["load_resistance"] = load_.at(circuit.time), s["load_power"] = watts_ = power_.at(circuit.time);
        s["foreign_resistance"] = metal_.at(circuit.time);
        Plant::apply_settings();
        wiring_.apply_settings(s);
        apply_to_core(primary_, 0, "1");
        boot_.apply_settings(s);
        if constexpr (!DIODES) apply_to_core(secondary_, 1, "2");
        clamp_voltage_ = s["clamp_voltage"] ? s["clamp_voltage"] : INFINITY;
        forced_high_ = int(s["zc_high"]) * SENSE_ZC | int(s["fault1"]) * SENSE_FAULT1 | int(s["fault2"]) * SENSE_FAULT2;
        forced_low_ = int(s["zc_low"]) * SENSE_ZC;
        forced_low_ |= int(s["fault_low1"]) * SENSE_FAULT1 | int(s["fault_low2"]) * SENSE_FAULT2;
        comparators_ = ~0u;
        secondary_period_ = circuit.period / (1 + 1e-6 * s["secondary_ppm"]);
        input_interval_ = std::max(1, int(meter.half_period / circuit.period / 2));
        until_inputs_ = 0;
    }

    void run(int64_t clocks) override {
        const bool one_clock = DIODES || secondary_period_ == circuit.period;
        while (clocks) {
            if (!until_inputs_) update_inputs();
            const bool both_run = lives_[0] == Life::RUNNING && lives_[1] == Life::RUNNING;
            int stretch = std::min<int64_t>(clocks, until_inputs_);
            clocks -= stretch, until_inputs_ -= stretch;
            if (one_clock && both_run && !meter.record && !meter.waveform) while (stretch--) run_clock<true>(true);
            else while (stretch--) run_clock<false>(one_clock);
        }
    }

    double reading(const std::string& name) override {
        if (name == "load_current") return Plant::reading(name);
        return name == "clamp_energy" ? clamp_energy_ : wiring_.reading(name, primary_, secondary_);
    }

private:
    PrimaryCore primary_;
    SecondaryCore secondary_;
    Wiring wiring_;
    Profile d1_{}, d2_{}, coupling_{}, supply_{}, load_{}, power_{}, metal_{};
    Life lives_[2] = {Life::RUNNING, Life::RUNNING};
    Boot boot_;
    bool booted_ = true;
    double watts_ = 0;
    double clamp_voltage_ = INFINITY, clamp_energy_ = 0;
    unsigned forced_high_ = 0, forced_low_ = 0, comparators_ = 0, sensed_ = 0;
    unsigned outputs_[2] = {};  // of each core: four gates, two bits of state, locked, faulted
    double secondary_period_ = 0;
    int64_t secondary_clocks_ = 0;
    int input_interval_ = 1, until_inputs_ = 0;

    template <class Core>
    void apply_to_core(Core& core, int side, const std::string& n) {
        auto& s = settings;
        const bool has_no_supply = s["supply_off" + n] || (side && !booted_);
        const Life life = has_no_supply           ? Life::NO_SUPPLY
                          : s["clock_off" + n]    ? Life::NO_CLOCK
                          : s["clock_frozen" + n] ? Life::FROZEN
                                                  : Life::RUNNING;
        const Life before = std::exchange(lives_[side], life);
        core.set_enable(s["enable" + n]), core.set_clear(s["clear" + n]);
        core.set_inputs([&](const char* port) { return s.find(side ? "live2." : "live1.", port); });
        if (life != before && life >= Life::NO_CLOCK) follow_outputs(side, 0, circuit.time);
        if (before >= Life::NO_CLOCK && life < Life::NO_CLOCK) {
            core.set_rst(1);
            for (int clock = 0; clock < RESET_CLOCKS; clock++) core.clock();
            follow_outputs(side, outputs_of(core), circuit.time);
        }
        core.set_rst(s["reset" + n]);
    }

    // An ideal one, which takes what the capacitor has gained since the last look.
    void clamp_output() {
        double& volts = circuit.tank.x[VO];
        if (volts <= clamp_voltage_) return;
        clamp_energy_ += circuit.tank.parts().load_capacitance * (volts * volts - clamp_voltage_ * clamp_voltage_) / 2;
        volts = clamp_voltage_;
    }

    [[gnu::noinline]] void update_inputs() {
        until_inputs_ = input_interval_;
        clamp_output();
        circuit.tank.clamp_reverse_output();
        if constexpr (!DIODES)
            if (boot_.follow(circuit.time, circuit.output_voltage()) != booted_)
                booted_ = !booted_, apply_to_core(secondary_, 1, "2");
        circuit.tank.flush_tiny_values();
        if (const double watts = power_.at(circuit.time); watts != watts_) {
            settings["load_power"] = watts_ = watts;
            circuit.tank.loads.apply_settings(settings);
        }
        circuit.tank.x[VG] = supply_.at(circuit.time);
        if constexpr (TAKES_DENSITY<PrimaryCore>) primary_.set_density(std::nearbyint(65536 * d1_.at(circuit.time)));
        if constexpr (TAKES_DENSITY<SecondaryCore>)
            secondary_.set_density(std::nearbyint(65536 * d2_.at(circuit.time)));
        Components parts = circuit.tank.parts();
        const double k = coupling_.at(circuit.time), load = load_.at(circuit.time);
        const double metal = metal_.at(circuit.time);
        if (k == parts.k && load == parts.load_resistance && metal == parts.foreign_resistance) return;
        parts.k = k, parts.load_resistance = load, parts.foreign_resistance = metal;
        circuit.tank.set_parts(parts);
    }

    // Most runs are PLAIN: one clock for both sides, both of them running, and nothing recorded.
    template <bool PLAIN>
    [[gnu::always_inline]] void run_clock(bool one_clock) {
        sense(circuit.time);
        wiring_.drive_primary(primary_, circuit, meter);
        if (PLAIN || lives_[0] == Life::RUNNING) clock_core(primary_, 0, circuit.time, !PLAIN && meter.record);
        if (one_clock) clock_secondary<PLAIN>(circuit.time);
        if (!PLAIN && meter.waveform) record_waveform();
        if (!one_clock) run_secondary_edges();
        finish_clock();
    }

    [[gnu::always_inline]] void sense(double time) {
        const unsigned comparators = circuit.sense(time);
        if (__builtin_expect(comparators == comparators_, 1)) return;
        comparators_ = comparators;
        const unsigned sensed = sensed_ = (comparators | forced_high_) & ~forced_low_;
        primary_.set_fault(!!(sensed & SENSE_FAULT1));
        if constexpr (!DIODES) secondary_.set_fault(!!(sensed & SENSE_FAULT2)), secondary_.set_zc(sensed & SENSE_ZC);
    }

    template <bool PLAIN>
    [[gnu::always_inline]] void clock_secondary(double time) {
        if constexpr (!DIODES) {
            wiring_.drive_secondary(secondary_, circuit, time);
            if (PLAIN || lives_[1] == Life::RUNNING) clock_core(secondary_, 1, time, !PLAIN && meter.record);
            else if (lives_[1] == Life::NO_CLOCK && wiring_.guard_closes(circuit))
                follow_outputs(1, circuit.tank.bridge(1).low_switches(), time);
        }
    }

    [[gnu::noinline]] void run_secondary_edges() {
        const double next_primary_edge = (circuit.clocks + 1) * circuit.period;
        for (double edge; (edge = secondary_clocks_ * secondary_period_) < next_primary_edge; secondary_clocks_++) {
            // Splitting the tank's step is slow, and matters only where the comparator or a gate can change.
            if (circuit.comparator.may_switch(-circuit.tank.x[J2])) circuit.advance_to(edge);
            sense(edge);
            clock_secondary<false>(edge);
        }
    }

    // A regulating core chooses its own density, and shows it on a port.
    template <class Core>
    static double density_of(const Core& core) {
        if constexpr (TAKES_DENSITY<Core>) return core.now.density / 65536.0;
        else if constexpr (std::is_same_v<Core, PrimaryCore>) return core.d1() / 65536.0;
        else return core.d2() / 65536.0;
    }

    template <class Core>
    [[gnu::always_inline]] static unsigned outputs_of(const Core& core) {
        return gates_of(core) | core.state() << 4 | core.locked() << 6 | core.faulted() << 7;
    }

    template <class Core>
    [[gnu::always_inline]] void clock_core(Core& core, int side, double time, bool record) {
        if (record && core.half_cycle()) record_half_cycle(core, side, time);  // this edge samples the density
        if constexpr (HAS_IDEAL_SENSORS<Core>) {
            const auto milli = [](double value) { return int64_t(std::clamp(1e3 * value, -2e9, 2e9)); };
            core.set_tank_current(milli(side ? -circuit.tank.x[J2] : circuit.tank.x[J1]));
            core.set_tank_amplitude(milli(meter.last_peak(side)));
            core.set_output_voltage(milli(circuit.output_voltage()));
        }
        if (!core.clock()) return;
        const unsigned outputs = outputs_of(core);
        if (outputs != outputs_[side]) follow_outputs(side, outputs, time);
    }

    [[gnu::noinline]] void follow_outputs(int side, unsigned outputs, double time) {
        const unsigned changed = outputs ^ std::exchange(outputs_[side], outputs);
        if (changed & 0x0f) {
            circuit.advance_to(time);
            set_gates(gates ^ (changed & 0x0f) << 4 * side);
        }
        if (changed & 0xf0)
            meter.add_row(STATES_LOG,
                          {time, side + 1.0, double(outputs >> 4 & 3), double(outputs >> 6 & 1), double(outputs >> 7)});
    }

    template <class Core>
    [[gnu::noinline]] void record_half_cycle(const Core& core, int side, double time) {
        meter.add_row(HALF_CYCLES, {time, side + 1.0, double(core.state()), double(core.pulse()), density_of(core)});
    }

    [[gnu::noinline]] void record_waveform() {
        const Tank& tank = circuit.tank;
        meter.add_row(WAVEFORM, {circuit.time, tank.x[J1], -tank.x[J2], tank.x[V1], -tank.x[V2], tank.bridge_voltage(0),
                                 tank.bridge_voltage(1), tank.x[VO], double(gates), double(sensed_ & SENSE_ZC),
                                 tank.leg_voltage(0, 0), tank.leg_voltage(1, 0), circuit.load_current()});
    }
};
