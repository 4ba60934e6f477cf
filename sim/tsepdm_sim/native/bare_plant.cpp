// The plant by itself, for a simulator that runs the cores elsewhere.
#include "sensors.hpp"

namespace {

// It also has a sensing transmitter's sensors, if their settings are given.
class BarePlant : public Plant {
public:
    Plant* copy() const override { return new BarePlant(*this); }

    void apply_settings() override {
        Plant::apply_settings();
        sensors_.apply_settings(settings), senses_ = settings["i1_full_scale"];
    }

    void run(int64_t clocks) override {
        if (!senses_) return Plant::run(clocks);
        while (clocks--) finish_clock(), sensors_.follow(circuit);
    }

    double reading(const std::string& name) override {
        if (name == "i1") return senses_ ? sensors_.read_i1() : 0;
        return name == "ig" ? sensors_.read_ig() : Plant::reading(name);
    }

private:
    TransmitterSensors sensors_;
    bool senses_ = false;
};

}  // namespace

Plant* make_plant() { return new BarePlant; }
