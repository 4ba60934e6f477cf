// The parts of plant.hpp that are compiled once for all libraries, and the C interface that plant.py calls.
#include <algorithm>
#include <cstdint>
#include <utility>

#include "plant.hpp"

void Comparator::set_flaws(double delay, double offset, double hysteresis, double chatter) {
    delay_ = delay, offset_ = offset, hysteresis_ = hysteresis, chatter_ = chatter;
    choose_threshold();
    steady_until_ = 0;
}

void Comparator::choose_threshold() { threshold_ = offset_ + (ideal_ ? -hysteresis_ : hysteresis_) / 2; }

void Comparator::cross(double before, double after, double time, double dt) {
    const double since = after == before ? 0 : dt * (after - threshold_) / (after - before);
    pending_.push_back(time - (since >= 0 && since <= dt ? since : 0) + delay_);
    steady_until_ = std::min(steady_until_, pending_.back());
    ideal_ = !ideal_;
    choose_threshold();
}

bool Comparator::changing_output(double time) {
    while (!pending_.empty() && pending_.front() <= time) {
        last_edge_ = pending_.front();
        level_ = !level_;
        pending_.pop_front();
    }
    const double age = time - last_edge_;
    if (age >= chatter_) steady_until_ = pending_.empty() ? INFINITY : pending_.front();
    if (age >= chatter_ || age < CHATTER_SLOT) return level_;
    // A hash of the time and not a generator, so the noise does not depend on how often it is read.
    uint64_t noise = uint64_t(time / CHATTER_SLOT) * 0x9E3779B97F4A7C15ull;
    noise = (noise ^ noise >> 31) * 0xBF58476D1CE4E5B9ull;
    return noise >> 63;
}

Profile Profile::read(Settings& s, const std::string& name) {
    const auto term = [&](const std::string& key) { return s[name + "." + key]; };
    Profile profile{term("before"),    term("after"),     term("start"), term("end"),
                    term("amplitude"), term("frequency"), term("back"),  term("back_end")};
    profile.steady_from = profile.amplitude || std::isfinite(profile.back) ? INFINITY : profile.end;
    for (int index = 0, points = term("points"); index < points; index++) {
        profile.times.push_back(term("time" + std::to_string(index)));
        profile.values.push_back(term("value" + std::to_string(index)));
    }
    return profile;
}

double Profile::moved(double time) const {
    if (!times.empty()) {
        const size_t next = std::upper_bound(times.begin(), times.end(), time) - times.begin(), last = next - 1;
        if (next == times.size()) return after;
        return values[last] + (values[next] - values[last]) * (time - times[last]) / (times[next] - times[last]);
    }
    if (time >= back) return time >= back_end ? before : after + (before - after) * (time - back) / (back_end - back);
    const double level = time >= end ? after : before + (after - before) * (time - start) / (end - start);
    return amplitude ? level + amplitude * std::sin(2 * M_PI * frequency * (time - start)) : level;
}

void Meter::add_row(Table table, std::initializer_list<double> row) { tables[table].insert(tables[table].end(), row); }

void Meter::gates_changed(const Tank& tank, unsigned before, unsigned after, double time) {
    if (record) add_row(GATES_LOG, {time, double(after)});
    share_squares(tank);
    for (int index = 0; index < 4; index++) {
        const unsigned was = before >> 2 * index & 3, is = after >> 2 * index & 3;
        const int side = index / 2, leg_b = index % 2;
        const double inflow = leg_b ? tank.x[side] : -tank.x[side];
        Opening& opening = openings_[index];
        if (was && was != is) opening = {was, time, inflow};
        if (is && was != is) turn_on(tank, side, leg_b, is == GATE_AH, time);
        if (!is || was == is || opening.gate != (3 ^ is) || time - opening.time > half_period / 2) continue;
        const bool rising = is == GATE_AH;
        const double at_off = rising ? opening.inflow : -opening.inflow, at_on = rising ? inflow : -inflow;
        const bool soft = at_off > 0 && at_on > 0;
        Block& block = sides_[side].block;
        block.commutations++;
        block.soft += soft;
        block.commutation_sum += at_off;
        if (record)
            add_row(COMMUTATIONS, {time, side + 1.0, double(leg_b), double(rising), at_off, at_on, double(soft)});
    }
}

void Meter::end_block(const Tank& tank, double time) {
    if (time <= block_start_) return;
    end_output_row(tank, time);
    share_squares(tank);
    add_row(BLOCKS, {block_start_, time, block_output_.mean(), block_output_.highest, tank.rail(0),
                     std::exchange(foreign_heat_, 0)});
    block_output_ = {};
    for (int side = 0; side < 2; side++) {
        Block& b = sides_[side].block;
        const Energies &now = tank.energies, &before = energies_before_;
        add_row(BLOCKS, {b.waves, b.sum, b.smallest, b.largest, std::max(b.largest, +wave_peaks_[side]),
                         voltage_peaks_[side], now.drawn[side] - before.drawn[side], b.commutations, b.soft,
                         b.commutation_sum, b.zvs, b.squares, b.rail_squares, b.heat});
        for (int gate = 0; gate < 4; gate++) {
            const SwitchLosses &lost = now.lost[4 * side + gate], &earlier = before.lost[4 * side + gate];
            add_row(BLOCKS, {b.switch_squares[gate], b.turn_ons[gate], lost.turn_on - earlier.turn_on,
                             lost.turn_off - earlier.turn_off, lost.diode - earlier.diode});
        }
        b = Block{};
    }
    energies_before_ = tank.energies, voltage_peaks_ = Pair{};
    block_start_ = time;
}

// An open leg counts half to each of its switches. That is exact for a rectifier, and a dead time is short.
void Meter::share_squares(const Tank& tank) {
    const Pair squares = std::exchange(squares_, Pair{}) * tank.usual_step();
    foreign_heat_ += squares[0] * tank.parts().foreign_resistance;
    for (int side = 0; side < 2; side++) {
        const auto& legs = tank.bridge(side).legs;
        Block& block = sides_[side].block;
        block.squares += squares[side];
        block.heat += squares[side] * (side ? tank.parts().R2 : tank.parts().R1);
        for (int index = 0; index < 2; index++) {
            const double high = legs[index].open ? 0.5 : legs[index].place == Leg::HIGH;
            block.switch_squares[2 * index] += high * squares[side];
            block.switch_squares[2 * index + 1] += (1 - high) * squares[side];
        }
        const int open = legs[0].open + legs[1].open;
        block.rail_squares += squares[side] * (open ? open / 2.0 : legs[0].place != legs[1].place);
    }
}

void Meter::end_rows(const Tank& tank, double time) {
    if (output_interval_ && time >= output_start_ + output_interval_) end_output_row(tank, time);
    if (time >= block_start_ + block_time_) end_block(tank, time);
    next_row_ = block_start_ + block_time_;
    if (output_interval_) next_row_ = std::min(next_row_, output_start_ + output_interval_);
}

void Meter::end_output_row(const Tank& tank, double time) {
    if (!tank.parts().has_load()) output_.add(tank.x[VO]);
    if (!output_.count) return;
    const double vo = output_.mean();
    const double charge = tank.loads.charge - std::exchange(charge_before_, tank.loads.charge);
    const double io = tank.parts().resistor_current(vo) + (charge ? charge / (time - output_start_) : 0);
    if (output_interval_)
        add_row(OUTPUT,
                {time, vo, output_.lowest, output_.highest, io, tank.energies.drawn[0], -tank.energies.drawn[1]});
    block_output_.add(output_);
    output_ = {};
    output_start_ = time;
}

void Meter::turn_on(const Tank& tank, int side, int leg_b, bool high, double time) {
    const double rail = tank.rail(side), midpoint = tank.leg_voltage(side, leg_b);
    const double across = high ? rail - midpoint : midpoint;
    sides_[side].block.turn_ons[2 * leg_b + !high]++;
    sides_[side].block.zvs += across < zvs_limit * rail;
    if (record) add_row(TURN_ONS, {time, side + 1.0, double(leg_b), double(high), across, rail});
}

void Meter::cross_zero(Pair currents, double time) {
    for (int side = 0; side < 2; side++)
        if ((currents * signs_)[side] < 0) end_half_wave(side, time);
    wave_peaks_ = larger(wave_peaks_, currents * signs_);
}

void Meter::end_half_wave(int side, double time) {
    Side& s = sides_[side];
    signs_[side] = -signs_[side];
    // A switching edge can kick a small current back across zero. That wiggle is no half wave.
    if (time - s.wave_start < half_period / 4) return;
    const double peak = s.last_peak = wave_peaks_[side];
    s.block.waves++;
    s.block.sum += peak;
    s.block.smallest = std::min(s.block.smallest, peak);
    s.block.largest = std::max(s.block.largest, peak);
    // A wave that a rest interrupts ends only with the next start.
    if (record) add_row(PEAKS, {std::max((s.wave_start + time) / 2, time - 2 * half_period), side + 1.0, peak});
    s.wave_start = time;
    wave_peaks_[side] = 0;
}

void Circuit::advance_to(double until) {
    if (until <= time) return;
    const double before = tank.x[J2], dt = until - time;
    tank.advance(dt);
    comparator.observe(-before, -tank.x[J2], time = until, dt);
    between_edges = true;
}

Plant::Plant() = default;
Plant::~Plant() = default;

void Plant::apply_settings() {
    auto& s = settings;
    circuit.tank.set_parts({s["L1"], s["L2"], s["C1"], s["C2"], s["R1"], s["R2"], s["k"], s["load_resistance"],
                            s["load_capacitance"], {s["Coss1"], s["Coss2"]}, {s["diode_drop1"], s["diode_drop2"]},
                            {s["switching_time1"], s["switching_time2"]}, s["foreign_resistance"]});
    circuit.tank.loads.apply_settings(s);
    circuit.tank.x[VG] = s["Vg"];
    if (!s["load_capacitance"]) circuit.tank.x[VO] = s["Vo"];
    else if (!circuit.clocks) circuit.tank.x[VO] = s["initial_vo"];
    circuit.period = 1 / s["clock"];
    circuit.tank.set_usual_step(circuit.period);
    circuit.tank.bridge(0).switches = s["switches1"], circuit.tank.bridge(1).switches = s["switches2"];
    circuit.tank.set_gates(gates);
    circuit.current_limit = {s["current_limit1"], s["current_limit2"]};
    circuit.comparator.set_flaws(s["comparator_delay"], s["comparator_offset"], s["comparator_hysteresis"],
                                 s["comparator_chatter"]);
    circuit.zc_inverted = s["zc_inverted"];
    meter.half_period = 0.5 / s["fs"];
    meter.set_intervals(s["block_time"], s["output_interval"]);
    meter.zvs_limit = s["zvs_limit"];
    meter.record = s["record"];
}

void Plant::run(int64_t clocks) {
    while (clocks--) finish_clock();
}

void Plant::change_gates(unsigned next) {
    meter.gates_changed(circuit.tank, gates, next, circuit.time);
    circuit.tank.set_gates(gates = next);
}

EXPORT Plant* plant_create() { return make_plant(); }
EXPORT Plant* plant_copy(Plant* plant) { return plant->copy(); }
EXPORT void plant_destroy(Plant* plant) { delete plant; }
EXPORT void plant_set(Plant* plant, const char* name, double value) { plant->settings[name] = value; }
EXPORT void plant_apply(Plant* plant) { plant->apply_settings(); }
EXPORT void plant_read_profiles(Plant* plant) { plant->read_profiles(); }
EXPORT void plant_run(Plant* plant, int64_t clocks) { plant->run(clocks); }
EXPORT void plant_set_gates(Plant* plant, int64_t gates) { plant->set_gates(gates); }
EXPORT int64_t plant_sense(Plant* plant) { return plant->circuit.sense(plant->circuit.time); }
EXPORT int64_t plant_shoot_through(Plant* plant) { return plant->circuit.tank.shoot_through; }
EXPORT double plant_state(Plant* plant, int64_t index) { return plant->circuit.tank.x[index]; }
EXPORT double plant_reading(Plant* plant, const char* name) { return plant->reading(name); }
EXPORT void plant_keep_waveform(Plant* plant, int64_t keep) { plant->meter.waveform = keep; }
EXPORT void plant_end_block(Plant* plant) { plant->meter.end_block(plant->circuit.tank, plant->circuit.time); }
EXPORT int64_t plant_table_size(Plant* plant, int64_t table) { return plant->meter.tables[table].size(); }

EXPORT void plant_take_table(Plant* plant, int64_t table, double* out) {
    auto& values = plant->meter.tables[table];
    std::copy(values.begin(), values.end(), out);
    values.clear();
}

// Clocks until a comparator changes if the gates stay as they are, or `limit`.
EXPORT int64_t plant_quiet_clocks(Plant* plant, int64_t limit) {
    Circuit future = plant->circuit;
    const unsigned now = future.sense(future.time);
    int64_t clocks = 0;
    do future.finish_clock();
    while (++clocks < limit && future.sense(future.time) == now);
    return clocks;
}

// The system matrix with both bridges at +1, row by row. Its last two columns are the input matrix.
EXPORT void plant_system_matrix(Plant* plant, double* out) {
    for (int column = 0; column < STATES; column++) {
        Vector unit{};
        unit[column] = 1;
        const Vector rate = plant->circuit.tank.parts().derivative(unit, {PLUS, PLUS});
        for (int row = 0; row < STATES; row++) out[row * STATES + column] = rate[row];
    }
}
