// A regulated link, closed around the plant: a receiver with any primary, or a transmitter that regulates into diodes.
#include "loop.hpp"
#include "rtl.hpp"  // generated: Primary, and Secondary unless that side is diodes
#include "sensors.hpp"

namespace {

#ifndef HAS_SECONDARY
using Secondary = NoCore;
#endif

PORT_TRAIT(TAKES_IG, set_ig);
PORT_TRAIT(HAS_SET_POINTS, set_vo_target);

// What a bare core needs beyond a board's wiring: its codes and set points. It also notes what the cores did.
class Wiring {
public:
    void apply_settings(Settings& s) { link_.apply_settings(s), guard_ = s["guard"], crowbar_ = s["crowbar"]; }

    void read_profiles(Settings& s) {
        link_.read_profiles(s);
        target_ = Profile::read(s, "vo_target"), limit_ = Profile::read(s, "io_limit");
    }

    bool guard_closes(const Circuit& circuit) const {
        return crowbar_ || (guard_ && link_.output.overvoltage(circuit.output_voltage()));
    }

    template <class Core>
    [[gnu::always_inline]] void drive_primary(Core& core, const Circuit& circuit, Meter& meter) {
        link_.drive_primary(core, circuit, [&](auto ig, auto i1) { feed_transmitter(core, ig, i1, circuit, meter); });
    }

    template <class Core>
    [[gnu::always_inline]] void drive_secondary(Core& core, const Circuit& circuit, double time) {
        link_.drive_secondary(core, circuit, time, [&](auto vo, auto io) { feed_receiver(core, vo, io, time); });
    }

    template <class Transmitter, class Receiver>
    double reading(const std::string& name, const Transmitter& primary, const Receiver& secondary) const {
        if constexpr (HAS_SET_POINTS<Receiver>) {
            if (name == "first_trip") return first_trip_;
            if (name == "limiting") return secondary.limiting();
        } else if constexpr (HAS_SET_POINTS<Transmitter>) {
            if (name == "limiting") return primary.limiting();
            if (name == "charged") return primary.charged();
            if (name == "mistrusted") return primary.mistrusted();
            if (name == "first_mistrust") return first_mistrust_;
        }
        // Nothing asks a plain primary for power, nor one whose diodes send no reports.
        if constexpr (HAS_SET_POINTS<Receiver> ? !TAKES_DENSITY<Transmitter> : HAS_SET_POINTS<Transmitter>)
            return name == "requested" && primary.requested();
        else return name == "requested";
    }

private:
    LinkWiring link_;
    Profile target_{}, limit_{};
    unsigned activity_ = 0;
    double first_mistrust_ = 0;
    int first_trip_ = 0;  // 1 over-voltage, 2 lost samples, 3 backward zc, 4 any of them after a fault
    bool guard_ = false, crowbar_ = false, was_faulted_ = false, sampled_ = false;

    template <class Core>
    void give_set_points(Core& core, double time) {
        core.set_vo_target(link_.output.voltage_code(target_.at(time)));
        core.set_io_limit(link_.output.current_code(limit_.at(time)));
    }

    template <class Core>
    void feed_transmitter(Core& core, unsigned ig, unsigned i1, const Circuit& circuit, Meter& meter) {
        core.set_i1(i1);
        if constexpr (TAKES_IG<Core>) core.set_ig(ig);
        if constexpr (HAS_SET_POINTS<Core>) {
            give_set_points(core, circuit.time);
            if (core.mistrusted() && !first_mistrust_) first_mistrust_ = circuit.time;
        }
        if (!std::exchange(sampled_, true)) meter.add_row(ACTIVITY, {0, 0, 0});  // it starts at rest
        if (core.activity() != activity_) meter.end_block(circuit.tank, circuit.time);  // for means over whole bursts
        if (core.activity() != std::exchange(activity_, core.activity()))
            meter.add_row(ACTIVITY, {circuit.time, double(activity_), circuit.tank.energies.drawn[0]});
    }

    template <class Core>
    void feed_receiver(Core& core, unsigned vo, unsigned io, double time) {
        core.set_vo(vo), core.set_io(io);
        give_set_points(core, time);
        // A new over-current opens the switches, so a new latch that shorts them and has no port is that of zc.
        const bool shorts = core.faulted() && core.shorted() && !was_faulted_;
        if (!first_trip_ && (core.overvolted() || core.samples_lost() || shorts))
            first_trip_ = was_faulted_ ? 4 : core.overvolted() ? 1 : core.samples_lost() ? 2 : 3;
        was_faulted_ = core.faulted();
    }
};

}  // namespace

Plant* make_plant() { return new Loop<Primary, Secondary, Wiring>; }
