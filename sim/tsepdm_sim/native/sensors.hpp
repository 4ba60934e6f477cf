// What the regulating cores learn of the circuit: from their own sensors, and over the wire from the receiver.
#pragma once
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <deque>
#include <utility>
#include <vector>

#include "peripherals.hpp"
#include "plant.hpp"

// Seeded noise. The standard library's distributions differ from one compiler to the next, and results should not.
class Noise {
public:
    explicit Noise(uint64_t seed) : state_(seed) {}

    // Between 0 and 1.
    double uniform() {
        state_ = state_ * 6364136223846793005ull + 1442695040888963407ull;
        return ((state_ >> 11) + 0.5) / 0x1p53;
    }

    double normal(double rms) {
        if (!rms) return 0;
        const double radius = std::sqrt(-2 * std::log(uniform()));
        return rms * (radius * std::cos(2 * M_PI * uniform()));
    }

private:
    uint64_t state_;
};

// First-order lags in a row, on a number or a Pair.
template <class Value>
class Filters {
public:
    static constexpr unsigned CLOCKS = 8;  // to a step; one on every clock would slow the whole simulation

    // The time constants are the settings `name`0, `name`1 and so on.
    void apply_settings(Settings& s, const std::string& name) {
        // With these shares each stage delays a ramp by exactly its time constant, however coarse the step.
        const double step = CLOCKS / s["clock"];
        shares_.clear();
        while (const double lag = s[name + std::to_string(shares_.size())]) shares_.push_back(step / (step + lag));
    }

    // To be asked on every clock. If true, they want to `follow` their input.
    [[gnu::always_inline]] bool due() { return clocks_++ % CLOCKS == 0; }

    void follow(Value input) {
        if (stages_.empty()) stages_.assign(shares_.size(), input);
        for (size_t n = 0; n < stages_.size(); n++) input = stages_[n] += shares_[n] * (input + FLOOR - stages_[n]);
        output_ = input;
    }

    Value output() const { return output_; }

private:
    static constexpr double FLOOR = 1e-30;  // a stage that decayed to 0 would pass through the slow denormal numbers
    std::vector<double> shares_;
    std::vector<Value> stages_;
    Value output_{};
    unsigned clocks_ = 0;
};

// One channel of 12 bits, and the ways in which it can fail.
class Converter {
public:
    void apply_settings(Settings& s, const std::string& name, double full_scale) {
        full_scale_ = full_scale;
        zero_ = s[name + "_zero"], full_ = s[name + "_full"], stuck_ = s[name + "_stuck"];
    }

    unsigned code(double value, double noise = 0) const {
        return std::clamp(std::nearbyint(4096 * (value / full_scale_) + noise), 0.0, 4095.0);
    }

    unsigned read(double value, double noise) {
        if (!stuck_) last_ = full_ ? code(full_scale_) : code(zero_ ? 0 : value, noise);
        return last_;
    }

private:
    double full_scale_ = 1;
    bool zero_ = false, full_ = false, stuck_ = false;
    unsigned last_ = 0;
};

PORT_TRAIT(HAS_ADC_PINS, adc_cs);

// A side's ADC of two channels. A board reads it at its pins, and a core is handed the codes after the same delay.
class Adc {
public:
    // `prefix` begins the names of its faults.
    void apply_settings(Settings& s, const std::string& prefix) {
        period_ = 1 / s["sample_rate"], delay_ = s["sample_delay"], clock_ = 1 / s["clock"];
        lost_ = s[prefix + "samples_off"], stuck_ = s[prefix + "sample_high"];
        chips_.plug_in(!lost_);
    }

    // `first` and `second` give each channel's code as a sample is taken. For a core, `hand_over` then gets both.
    template <class Rtl, class First, class Second, class HandOver>
    [[gnu::always_inline]] void drive(Rtl& rtl, double time, First first, Second second, HandOver hand_over) {
        if constexpr (HAS_ADC_PINS<Rtl>) chips_.drive(rtl, time - clock_, time, first, second);
        else if (__builtin_expect(time < next_, 1)) rtl.set_sample(stuck_);
        else rtl.set_sample((step(first, second, hand_over) && !lost_) || stuck_);
    }

private:
    PmodAd1 chips_;
    double period_ = 1, delay_ = 0, clock_ = 0, next_ = 0;
    int64_t samples_ = 0;
    unsigned first_ = 0, second_ = 0;
    bool lost_ = false, stuck_ = false, converting_ = false;

    template <class First, class Second, class HandOver>
    [[gnu::noinline]] bool step(First first, Second second, HandOver hand_over) {
        converting_ = !converting_;
        if (converting_) first_ = first(), second_ = second(), next_ = samples_ * period_ + delay_ - clock_ / 2;
        else hand_over(first_, second_), next_ = ++samples_ * period_ - clock_ / 2;
        return !converting_;
    }
};

// The receiver's sensors: two converters behind their filters, and the over-voltage comparator.
class OutputSensors {
public:
    void apply_settings(Settings& s) {
        vo_.apply_settings(s, "vo", s["voltage_full_scale"]), io_.apply_settings(s, "io", s["current_full_scale"]);
        filters_.apply_settings(s, "sensor_lag");
        noise_codes_ = s["adc_noise"];
        overvoltage_level_ = s["overvoltage"] ? -INFINITY : s["overvoltage_low"] ? INFINITY : s["overvoltage_level"];
    }

    // To be asked on every clock. If true, the filters want to `follow` the output.
    bool due() { return filters_.due(); }
    void follow(double volts, double amperes) { filters_.follow(Pair{volts, amperes}); }

    // Behind the filters.
    double voltage() const { return filters_.output()[0]; }
    double current() const { return filters_.output()[1]; }

    unsigned voltage_code(double volts) const { return vo_.code(volts); }
    unsigned current_code(double amperes) const { return io_.code(amperes); }

    unsigned read_voltage(double volts) { return vo_.read(volts, noise_.normal(noise_codes_)); }
    unsigned read_current(double amperes) { return io_.read(amperes, noise_.normal(noise_codes_)); }
    bool overvoltage(double volts) const { return volts > overvoltage_level_; }

private:
    Converter vo_, io_;
    Filters<Pair> filters_;
    double noise_codes_ = 0, overvoltage_level_ = INFINITY;
    Noise noise_{1};
};

// One of a transmitter's two: a converter behind its filters.
struct CurrentSensor {
    Noise noise;
    Converter converter{};
    Filters<double> filters{};
    double noise_codes = 0, gain = 1;

    void apply_settings(Settings& s, const std::string& name) {
        converter.apply_settings(s, name, s[name + "_full_scale"]), filters.apply_settings(s, name + "_lag");
        noise_codes = s["adc_noise"], gain = 1 + s[name + "_gain_error"];
    }

    unsigned read() { return converter.read(gain * filters.output(), noise.normal(noise_codes)); }
};

// i1 is rectified, and scaled to read a sine's amplitude. ig is all that the bridge draws from its rail.
class TransmitterSensors {
public:
    void apply_settings(Settings& s) {
        i1_.apply_settings(s, "i1"), ig_.apply_settings(s, "ig");
        senses_supply_ = s["ig_full_scale"];
    }

    // On every clock.
    [[gnu::always_inline]] void follow(const Circuit& circuit) {
        constexpr unsigned CLOCKS = Filters<double>::CLOCKS;
        sum_ += std::abs(circuit.tank.x[J1]);
        if (!i1_.filters.due()) return;
        i1_.filters.follow(M_PI / 2 / CLOCKS * std::exchange(sum_, 0));
        if (!senses_supply_) return;
        const double drawn = circuit.tank.energies.drawn[0], rail = circuit.tank.rail(0);
        const double energy = drawn - std::exchange(drawn_, drawn);
        ig_.filters.follow(rail ? energy / (rail * CLOCKS * circuit.period) : 0);
    }

    unsigned read_i1() { return i1_.read(); }
    unsigned read_ig() { return senses_supply_ ? ig_.read() : 0; }

private:
    CurrentSensor i1_{Noise(3)}, ig_{Noise(5)};
    double sum_ = 0, drawn_ = 0;
    bool senses_supply_ = false;
};

// The wire from the receiver to the transmitter, with a radio's delay and its faults.
class Wire {
public:
    void apply_settings(Settings& s) {
        delay_ = s["link_delay"], bit_time_ = 1 / s["link_baud"], cut_ = s["link_off"], low_ = s["link_low"];
        error_rate_ = s["link_noise"] ? 0.5 : s["link_errors"];
        inverted_ = false, steady_until_ = 0;
    }

    [[gnu::always_inline]] void send(bool level, double time) {
        if (level == sent_) return;
        sent_ = level;
        queue(time + delay_);
    }

    // A wire that is cut idles high, unless it picks up noise.
    [[gnu::always_inline]] bool receive(double time) { return time < steady_until_ ? level_ : follow(time); }

private:
    double delay_ = 0, bit_time_ = 1, error_rate_ = 0, next_draw_ = 0, steady_until_ = 0;
    bool cut_ = false, low_ = false, sent_ = true, arrived_ = true, inverted_ = false, level_ = true;
    std::deque<double> edges_;
    Noise noise_{2};

    [[gnu::noinline]] void queue(double edge) { edges_.push_back(edge), steady_until_ = std::min(steady_until_, edge); }

    [[gnu::noinline]] bool follow(double time) {
        for (; !edges_.empty() && edges_.front() <= time; edges_.pop_front()) arrived_ = !arrived_;
        if (error_rate_ && time >= next_draw_) {
            next_draw_ = time + bit_time_;
            inverted_ = noise_.uniform() < error_rate_;
        }
        steady_until_ = std::min(edges_.empty() ? HUGE_VAL : edges_.front(), error_rate_ ? next_draw_ : HUGE_VAL);
        return level_ = (arrived_ || cut_) != inverted_ && !low_;
    }
};

// The microcontroller of a receiver that is only diodes. It averages its two readings, and reports them on the wire.
class Reporter {
public:
    void apply_settings(Settings& s) {
        sensors_.apply_settings(s), boot_.apply_settings(s);
        interval_ = s["report_interval"], bit_time_ = 1 / s["link_baud"];
        asks_ = !s["reports_stop"], stuck_ = s["reports_stuck"], foreign_ = s["reports_foreign"];
        foreign_vo_ = s["foreign_vo"], foreign_io_ = s["foreign_io"];
        off_ = s["samples_off"];
    }

    // To be asked on every clock. If true, it wants to `sample`.
    [[gnu::always_inline]] bool due() { return !--until_sample_; }

    // `error` adds to the voltage that it reads.
    [[gnu::noinline]] void sample(const Circuit& circuit, double error, Wire& wire) {
        until_sample_ = SAMPLE_CLOCKS;
        const double time = circuit.time, volts = circuit.output_voltage();
        if (off_ || !(boot_.follow(time, volts) || foreign_)) {
            due_ = time + interval_, vo_sum_ = io_sum_ = count_ = 0;
            return;
        }
        vo_sum_ += sensors_.read_voltage(volts + error), io_sum_ += sensors_.read_current(circuit.load_current());
        count_++;
        if (!due_) due_ = interval_;
        if (time < due_) return;
        if (foreign_) {  // its readings wander a little, as a real receiver's do
            vo_ = sensors_.voltage_code(foreign_vo_ * (1 + noise_.normal(WANDER)));
            io_ = sensors_.current_code(foreign_io_ * (1 + noise_.normal(WANDER)));
        } else if (!stuck_) {
            vo_ = (vo_sum_ + count_ / 2) / count_, io_ = (io_sum_ + count_ / 2) / count_;
        }
        due_ += interval_, vo_sum_ = io_sum_ = count_ = 0;
        send(time, wire);
    }

private:
    static constexpr int SAMPLE_CLOCKS = 251;  // a prime, so that the samples fall all over the switching ripple
    static constexpr double WANDER = 0.002;

    OutputSensors sensors_;
    Boot boot_;
    Noise noise_{4};
    double interval_ = 1, bit_time_ = 1, foreign_vo_ = 0, foreign_io_ = 0, due_ = 0;
    bool asks_ = true, stuck_ = false, foreign_ = false, off_ = false;
    uint64_t vo_sum_ = 0, io_sum_ = 0, count_ = 0;
    unsigned vo_ = 0, io_ = 0;
    int until_sample_ = 1;

    // The frame as the manual states it, written apart from the gateware's own encoder.
    void send(double time, Wire& wire) const {
        const uint64_t payload = vo_ | io_ << 12 | asks_ << 24;
        uint16_t check = 0xffff;
        for (int bit = 31; bit >= 0; bit--) check = check << 1 ^ ((check >> 15 ^ payload >> bit) & 1 ? 0x1021 : 0);
        const uint64_t word = payload | uint64_t(check) << 26;
        for (int index = 0; index < 6; index++) {
            const unsigned byte = (word >> 7 * index & 0x7f) | (index ? 0 : 0x80);
            for (int bit = 0; bit < 10; bit++, time += bit_time_) wire.send((0x200 | byte << 1) >> bit & 1, time);
        }
    }
};

PORT_TRAIT(TAKES_I1, set_i1);
PORT_TRAIT(HAS_LINK_RX, set_link_rx);
PORT_TRAIT(IS_RECEIVER, set_overvoltage);

// All of that, wired to each side's core or board by the ports that it has. `drive_*` comes just before each edge of
// that side's clock, and `hand_over` is the ADC's.
class LinkWiring {
public:
    OutputSensors output;

    void apply_settings(Settings& s) {
        output.apply_settings(s), transmitter_.apply_settings(s), wire_.apply_settings(s), reporter_.apply_settings(s);
        primary_adc_.apply_settings(s, "i1_"), secondary_adc_.apply_settings(s, "");
        has_wire_ = s["has_wire"], has_reports_ = s["has_reports"];
    }

    void read_profiles(Settings& s) { sense_error_ = Profile::read(s, "vo_sense_error"); }

    template <class Rtl, class HandOver = std::nullptr_t>
    [[gnu::always_inline]] void drive_primary(Rtl& rtl, const Circuit& circuit, HandOver hand_over = {}) {
        if constexpr (HAS_LINK_RX<Rtl>)
            if (has_wire_) rtl.set_link_rx(wire_.receive(circuit.time));
        if constexpr (TAKES_I1<Rtl> || HAS_ADC_PINS<Rtl>) {
            transmitter_.follow(circuit);
            const auto ig = [&] { return transmitter_.read_ig(); };
            const auto i1 = [&] { return transmitter_.read_i1(); };
            primary_adc_.drive(rtl, circuit.time, ig, i1, hand_over);
            if (has_reports_ && reporter_.due()) reporter_.sample(circuit, sense_error_.at(circuit.time), wire_);
        }
    }

    template <class Rtl, class HandOver = std::nullptr_t>
    [[gnu::always_inline]] void drive_secondary(Rtl& rtl, const Circuit& circuit, double time,
                                                HandOver hand_over = {}) {
        if constexpr (IS_RECEIVER<Rtl>) {
            if (has_wire_) wire_.send(rtl.link_tx(), time);
            rtl.set_overvoltage(output.overvoltage(circuit.output_voltage()));
            if (output.due()) output.follow(circuit.output_voltage() + sense_error_.at(time), circuit.load_current());
            const auto vo = [&] { return output.read_voltage(output.voltage()); };
            const auto io = [&] { return output.read_current(output.current()); };
            secondary_adc_.drive(rtl, time, vo, io, hand_over);
        }
    }

private:
    TransmitterSensors transmitter_;
    Adc primary_adc_, secondary_adc_;
    Wire wire_;
    Reporter reporter_;
    Profile sense_error_{};
    bool has_wire_ = false, has_reports_ = false;
};
