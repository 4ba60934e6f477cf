// The series-series tank between two switching events, where it is linear.
// Every simulation uses these equations. A test holds the design's own model of the tank against them.
#pragma once
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

// Currents J flow out of leg A's midpoint on both sides. V are the capacitors; VG and VO the DC rails.
enum { J1, J2, V1, V2, VG, VO, STATES };
using Vector = std::array<double, STATES>;

// The same quantity on both sides, which the processor works on at once.
using Pair = double __attribute__((vector_size(16)));

inline Pair pair_at(const Vector& x, int first) {
    Pair pair;
    std::memcpy(&pair, &x[first], sizeof pair);
    return pair;
}

inline void set_pair(Vector& x, int first, Pair pair) { std::memcpy(&x[first], &pair, sizeof pair); }

// How a bridge joins the tank to its rail. Up to PLUS, the value is the bridge's voltage in half rails. A leg that
// floats on its switches' capacitance counts as half way up, since it draws half of its current from the rail.
enum Path { MINUS = -2, MINUS_HALF, ZERO, PLUS_HALF, PLUS, BOTH_FLOATING, BLOCKED };
constexpr int PATHS = BLOCKED - MINUS + 1;
using Mode = std::array<Path, 2>;

constexpr double level_of(Path path) { return path > PLUS ? 0 : path / 2.0; }
constexpr int floating_legs(Path path) { return path == BOTH_FLOATING ? 2 : path & 1; }

struct Components {
    double L1 = 1, L2 = 1, C1 = 1, C2 = 1, R1 = 0, R2 = 0, k = 0;
    double load_resistance = 0, load_capacitance = 0;  // both 0 for a fixed output voltage
    std::array<double, 2> switch_capacitance{};
    std::array<double, 2> diode_drop{};
    std::array<double, 2> switching_time{};
    double foreign_resistance = 0;  // metal near the primary coil, in series with R1

    double mutual() const { return k * std::sqrt(L1 * L2); }

    bool has_load() const { return load_capacitance > 0; }
    double resistor_current(double vo) const { return has_load() ? vo / load_resistance : 0; }

    // The resonant capacitor, in series with two switches' capacitance for each leg that floats.
    double series_capacitance(int side, Path path) const {
        const double own = side ? C2 : C1;
        return floating_legs(path) ? 1 / (1 / own + floating_legs(path) / (2 * switch_capacitance[side])) : own;
    }

    // V1 and V2 stand here for the voltage across `series_capacitance`, with any diode's drop in it.
    [[gnu::always_inline]] Vector derivative(const Vector& x, Mode mode) const {
        const bool open1 = mode[0] == BLOCKED, open2 = mode[1] == BLOCKED;
        const double e1 = level_of(mode[0]) * x[VG] - (R1 + foreign_resistance) * x[J1] - x[V1];
        const double e2 = level_of(mode[1]) * x[VO] - R2 * x[J2] - x[V2];
        const double m = mutual(), determinant = L1 * L2 - m * m;
        Vector rate{};
        if (!open1) rate[J1] = open2 ? e1 / L1 : (L2 * e1 - m * e2) / determinant;
        if (!open2) rate[J2] = open1 ? e2 / L2 : (L1 * e2 - m * e1) / determinant;
        rate[V1] = x[J1] / series_capacitance(0, mode[0]);
        rate[V2] = x[J2] / series_capacitance(1, mode[1]);
        if (has_load()) rate[VO] = -(level_of(mode[1]) * x[J2] + x[VO] / load_resistance) / load_capacitance;
        return rate;
    }

    // The exact solution: the matrix exponential's series, summed to rounding.
    [[gnu::noinline]] Vector propagate(const Vector& x, Mode mode, double dt) const {
        Vector sum = x, term = x;
        for (int n = 1; n < 30; n++) {
            term = derivative(term, mode);
            double size = 0, scale = 0;
            for (int i = 0; i < STATES; i++) {
                term[i] *= dt / n;
                sum[i] += term[i];
                size += std::abs(term[i]);
                scale += std::abs(sum[i]);
            }
            if (size <= 1e-13 * scale) break;
        }
        return sum;
    }
};

// One step of some length in some mode, as a matrix product.
class Step {
public:
    Step() = default;

    [[gnu::noinline]] Step(const Components& parts, Mode mode, double dt) : moves_rail_(parts.has_load()) {
        for (int column = 0; column < STATES; column++) {
            Vector unit{};
            unit[column] = 1;
            const Vector response = parts.propagate(unit, mode, dt);
            for (int row = 0; row < STATES; row++)
                terms_[row / 2][column / 2][row % 2 != column % 2][row % 2] = response[row];
        }
    }

    [[gnu::always_inline]] void apply(Vector& x) const {
        const Pair currents = pair_at(x, J1), capacitors = pair_at(x, V1), rails = pair_at(x, VG);
        const auto rows = [&](int first) {
            const auto part = [&](int column, Pair values) {
                const Pair* terms = terms_[first / 2][column / 2];
                return terms[0] * values + terms[1] * Pair{values[1], values[0]};
            };
            return part(J1, currents) + part(V1, capacitors) + part(VG, rails);
        };
        const Pair next_currents = rows(J1), next_capacitors = rows(V1);
        if (moves_rail_) set_pair(x, VG, rows(VG));
        set_pair(x, J1, next_currents), set_pair(x, V1, next_capacitors);
    }

private:
    // The matrix in blocks of two by two: how each side acts on itself, and how the other side acts on it.
    Pair terms_[3][3][2];
    bool moves_rail_ = false;
};

// The steps of one length in each mode, worked out when first needed.
class StepTable {
public:
    void reset(double length) { length_ = length, known_ = 0; }

    double length() const { return length_; }

    const Step& of(const Components& parts, Mode mode) {
        const int index = PATHS * (mode[0] - MINUS) + mode[1] - MINUS;
        if (!(known_ >> index & 1)) steps_[index] = Step(parts, mode, length_), known_ |= 1ull << index;
        return steps_[index];
    }

private:
    double length_ = 0;
    uint64_t known_ = 0;
    std::array<Step, PATHS * PATHS> steps_;
};
