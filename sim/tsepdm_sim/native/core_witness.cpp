// Drives a core and its property monitor from power-up, to show that each cover can be reached.
#include <algorithm>
#include <cstdint>

#include "rtl.hpp"  // generated: Monitor

// As `Scene` in scenes.py, with its cover as a mask.
struct Scene {
    int64_t until, clocks, resets, i1, wobble, ig, frame;
};

// As `_Stimulus` in witness.py. What a core has no use for is 0.
struct Stimulus {
    int64_t clocks, wanted, half_period, sample_clocks, bit_clocks, slot_clocks, frame, stop_frame, time_out;
    int64_t stop_level, pause_clocks, retry_clocks, charge_clocks, disable_clocks;
    int64_t frame_bytes, collapse_clocks, prediction_samples, wobble, ig;
};

namespace {

enum { FAULT, DISABLE, RESET, CHATTER, OVERVOLTAGE, COLLAPSE, SILENCE, STOP, RELAPSES, CHARGED, BACKWARDS, GUARDED };
constexpr int NONE = GUARDED + 6;
constexpr int TARGET = 2048, DENSITY = 40000;
// Of the comparator, in clocks. It ends with its latch, after a time that grows with the output capacitor.
constexpr int64_t LONGEST_TEST = 1 << 28;

// The bytes of the frame, lowest first, and a pause.
bool link_level(const Stimulus& s, int64_t frame, int64_t time) {
    const int64_t slot = time / s.slot_clocks % (s.frame_bytes + 1), bit = time % s.slot_clocks / s.bit_clocks;
    return slot == s.frame_bytes || bit > 8 || (bit && frame >> (8 * slot + bit - 1) & 1);
}

int64_t frame_clocks(const Stimulus& s) { return (s.frame_bytes + 1) * s.slot_clocks; }

// Chatter flips a bit of each frame. After a stop come one good frame and a flipped one, which breaks the row.
int64_t frame_for(const Stimulus& s, int upset, int64_t frames_left) {
    if (upset == STOP && frames_left > 1) return s.stop_frame;
    return s.frame ^ (upset == CHATTER || (upset == STOP && frames_left == 0));
}

// Each of the six GUARDED upsets has a short over-voltage. The first three have a fault, a disable or a reset
// throughout. In the others a fault, a clear while disabled or a reset comes halfway, and releases the guard.
int beside_guard(int upset, bool late) { return upset < GUARDED + 3 || late ? (upset - GUARDED) % 3 : NONE; }

// A transmitter loses its samples and its wire at different times.
int no_samples(const Stimulus& s) { return s.stop_level ? OVERVOLTAGE : SILENCE; }

int64_t length_of(const Stimulus& s, int upset) {
    if (upset >= GUARDED) return 16 * s.half_period;
    if (upset == RELAPSES) return s.retry_clocks;
    if (upset == CHARGED) return s.charge_clocks;
    if (upset == BACKWARDS) return s.sample_clocks && !s.stop_level ? LONGEST_TEST : 0;
    if (upset == DISABLE) return 4 * s.half_period + s.disable_clocks;
    if (upset == FAULT) return 4 * s.half_period + s.pause_clocks;
    if (s.bit_clocks && (upset == CHATTER || upset == STOP)) return 3 * frame_clocks(s);
    if (upset == COLLAPSE) return 4 * s.half_period + s.collapse_clocks;
    return 4 * s.half_period + (upset == SILENCE || upset == no_samples(s) ? s.time_out : 0);
}

// Returns the covers that were seen. The current rises no faster than the stop level lets it, unless it is to reach that.
int64_t play(const Stimulus& s, const Scene* scenes, int64_t count) {
    Monitor top;
    int64_t seen = 0, since_reset = 0, time = 0, i1 = 0, frame = s.frame;
    // Under a lower target, the first ceiling of a coarse link would leave no room for one pulse.
    top.set_enable(1), top.set_vo_target(3 * TARGET / 2), top.set_io_limit(4095);
    for (const Scene* scene = scenes; scene != scenes + count; scene++) {
        if (scene->resets) since_reset = i1 = 0;
        for (int64_t clocks = 0; clocks < scene->clocks && !(since_reset & scene->until); clocks++, time++) {
            const bool resets = scene->resets && !clocks, sample = time % s.sample_clocks == 0;
            if (sample) {
                const int64_t level = scene->i1 + time / s.sample_clocks % 2 * scene->wobble;
                const int64_t highest = i1 + (s.stop_level - 1 - i1) / (s.prediction_samples + 1);
                i1 = scene->i1 < s.stop_level ? std::min(level, highest) : s.stop_level;
            }
            if (s.bit_clocks && time % frame_clocks(s) == 0) frame = scene->frame ? scene->frame : s.frame;
            if (s.bit_clocks) top.set_link_rx(link_level(s, frame, time));
            top.set_rst(resets), top.set_sample(sample), top.set_i1(i1), top.set_ig(scene->ig);
            top.clock();
            if (!resets) since_reset |= top.covers();
        }
        seen |= since_reset;
    }
    return seen;
}

}  // namespace

// Plays the scenes, and then upsets the core for `clocks`, or until all of `wanted` have been seen. Returns those that were.
EXPORT int64_t witness(const Stimulus* stimulus, const Scene* scenes, int64_t count) {
    const Stimulus& s = *stimulus;
    Monitor top;
    int64_t seen = play(s, scenes, count), running_for = 0, frame = 0, upset_end = length_of(s, OVERVOLTAGE);
    int last_upset = OVERVOLTAGE, vo = TARGET;  // the first comes before any lock
    int64_t open_for = 0;
    bool fed = false;
    top.set_density(DENSITY), top.set_io_limit(4095), top.set_ig(s.ig);
    for (int64_t time = 0, end = s.clocks; time < end && seen != s.wanted; time++) {
        running_for = top.state() == 3 ? running_for + 1 : 0;
        if (running_for > 64 * s.half_period && time > upset_end && top.gate_ah()) {
            last_upset = (last_upset + 1) % NONE;
            upset_end = time + length_of(s, last_upset);
        }
        if (last_upset == BACKWARDS && top.faulted()) upset_end = std::min(upset_end, time);
        const int upset = time < upset_end ? last_upset : NONE;
        end += upset == BACKWARDS;
        const int64_t halves_left = (upset_end - time) / s.half_period;
        const bool guarded = upset >= GUARDED && upset != NONE, late = halves_left < 8;
        const int stop = guarded ? beside_guard(upset, late) : upset;
        top.set_fault(stop == FAULT || (upset == RELAPSES && !top.faulted()));
        top.set_clear(top.faulted() && time % 2 && (upset == NONE || (guarded && late && stop == DISABLE)));
        // A disable begins the test of the comparator anew.
        top.set_enable(stop != DISABLE && !(upset == BACKWARDS && upset_end - time > LONGEST_TEST - 4));
        top.set_rst(stop == RESET);
        top.set_zc(upset == CHATTER ? time : time / s.half_period);
        top.set_overvoltage(upset == OVERVOLTAGE || (guarded && halves_left == 14));
        if (s.bit_clocks) {
            if (time % frame_clocks(s) == 0) frame = frame_for(s, upset, (upset_end - time - 1) / frame_clocks(s));
            top.set_link_rx(upset == SILENCE || link_level(s, frame, time));
        }
        const bool sample = s.sample_clocks && upset != no_samples(s) && time % s.sample_clocks == 0;
        // An output that moves so as to keep the density in the middle.
        if (sample) vo += top.d2() > DENSITY ? vo < TARGET : -(vo > 0);
        // After the last relapse the output is above its target, with no load.
        const bool idle = upset == RELAPSES && upset_end - time < s.retry_clocks / 8;
        top.set_sample(sample), top.set_io(upset == CHARGED || idle ? 0 : 4000), top.set_vo_target(idle ? 0 : TARGET);
        const bool runs_down = upset == CHARGED && upset_end - time < 2 * s.sample_clocks;
        top.set_vo(upset == COLLAPSE || runs_down ? 0 : upset == CHARGED ? TARGET : vo);
        // Only a pulse that is left to the diodes feeds the output.
        open_for = top.gate_ah() || top.gate_al() ? 0 : open_for + 1;
        fed = !top.gate_ah() && (fed || open_for > s.half_period / 2);
        if (upset == BACKWARDS) top.set_vo(0), top.set_io(fed ? TARGET : 0);
        if (sample) top.set_i1(time / s.sample_clocks % 2 * s.wobble);
        top.clock();
        seen |= top.covers();
    }
    return seen;
}
