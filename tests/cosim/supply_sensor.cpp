// A bare plant with a transmitter's sensors, whose codes go to a stand-in for the core.
#include "../../sim/tsepdm_sim/native/sensors.hpp"

struct Core {
    void set_i1(unsigned) {}
    void set_sample(bool) {}
};

class Sensed : public Plant {
    LinkWiring wiring_;
    Core core_;
    double ig_ = 0;

    void apply_settings() override { Plant::apply_settings(), wiring_.apply_settings(settings); }

    void run(int64_t clocks) override {
        const auto hand_over = [&](unsigned ig, unsigned) { ig_ = ig; };
        while (clocks--) wiring_.drive_primary(core_, circuit, hand_over), finish_clock();
    }

    double reading(const std::string&) override { return ig_; }
};

Plant* make_plant() { return new Sensed; }
