"""The link's periodic steady state, with each bridge as a square wave whose height its density scales.

Both waves are summed over their harmonics, so detuned and strongly coupled links come out right too. The one unknown
is the phase at which the secondary switches, which follows its own current. Where the current of diodes stops, their
voltage is no square wave, and `discontinuous` takes over. The tests hold all of this against `simulate`.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tsepdm.circuit.discontinuous import solve_diodes
from tsepdm.circuit.loads import Load
from tsepdm.circuit.tank import Reals, Response, Tank
from tsepdm.spec.bridges import BridgeKind
from tsepdm.spec.sections import Side
from tsepdm.spec.spec import SENSING_CLOCKS, Spec, bridge_kind, clock_of

ZVS_LIMIT = 0.1
"""A turn-on counts as zero-voltage with less than this share of the rail across the switch."""

_STEPS = 32  # through a dead time; empirical, and bounded by test_the_solved_link_includes_a_long_dead_time
_THROUGH = np.linspace(0, 1, _STEPS)
_SHORT = 0.16  # radians; a dead time below this costs under 0.7 % of the voltage
_POINTS = (
    1024  # in a period; a current's harmonics fall with the square of their order, so the last is 4e-6 of the first
)
_HARMONICS = np.arange(1, _POINTS // 2, 2)
_SQUARE = 4 / (np.pi * _HARMONICS)
_LEAST_RESISTANCE = 1e-6  # a lossless tank has no steady state at resonance
# Where the diodes' capacitance moves a current by more than this share, a square wave with a late edge is too rough.
# Empirical, and bounded by test_design_prints_what_simulate_measures_or_no_figure.
_SMALL_SHIFT = 0.05


@dataclass(frozen=True)
class DeadTime:
    """What the primary's midpoint does while both switches of its leg are open.

    `angle` is the length of that, and `charge` takes a midpoint across the rail. Time is in radians of the carrier.
    """

    angle: float
    charge: float

    @classmethod
    def of(cls, spec: Spec) -> "DeadTime":
        clock, omega = clock_of(spec), 2 * math.pi * spec.tank.fs
        seconds = math.ceil(spec.timing.dead_time * clock - 1e-9) / clock
        return cls(omega * seconds, omega * 2 * spec.bridges.Coss1 * spec.tank.Vg)

    def left_across(self, i1: Reals) -> float:
        """The share of the rail that is still across a switch as it closes.

        `i1` is one period, from the middle of the voltage's rising edge.
        """
        if i1[0] >= 0:
            return 1.0
        inflow = self._inflow(i1)
        if not self.charge:
            return float(inflow.min() <= 0)
        moved = 0.0
        for charge in (inflow[1:] * self.angle / (_STEPS - 1)).tolist():
            moved = min(max(moved + charge, 0), self.charge)
        return 1 - moved / self.charge

    def reserve(self, i1: Reals) -> float:
        """By how many amperes the current could be lower, and still take the midpoint across without turning round."""
        inflow = self._inflow(i1)
        return float(min(inflow.mean() - (1 - ZVS_LIMIT) * self.charge / self.angle, inflow[-1]))

    def voltage_kept(self, i1: Reals) -> float:
        """The share of the bridge's fundamental that is left.

        A current that turns round in the dead time takes the midpoint back, which cuts a notch into the square wave.
        """
        amplitude = float(i1.max())
        lag = math.asin(min(max(-i1[0] / amplitude, -1), 1)) if amplitude > 0 else 0.0
        if self.angle < _SHORT or abs(lag) >= self.angle:
            return 1.0
        # Each row tries one moment, after the opening, at which the current turns round.
        turns, times = self.angle * _THROUGH[:, None], (np.arange(_STEPS) + 0.5) * self.angle / _STEPS
        pushed, returned = amplitude * (1 - np.cos(turns)), amplitude * (1 - np.cos(times - turns))
        moved = np.where(times < turns, pushed - returned, np.minimum(pushed, self.charge) - returned)
        across = np.clip(moved / self.charge, 0, 1) if self.charge else times < turns
        waves = np.exp(-1j * self.angle) + 1j * self.angle * (across * np.exp(-1j * times)).mean(axis=1)
        return float(np.interp(lag, np.maximum.accumulate(turns[:, 0] + np.angle(waves)), np.abs(waves)))

    def _inflow(self, i1: Reals) -> Reals:
        opening = -min(self.charge / -i1[0], self.angle) / 2 if i1[0] < 0 else -self.angle / 2
        shares = (opening + self.angle * _THROUGH) / (2 * math.pi) * len(i1)
        below = np.floor(shares).astype(int)
        return np.asarray(-(i1[below] + (shares - below) * (i1[below + 1] - i1[below])))


@dataclass(frozen=True, kw_only=True)
class OperatingPoint:
    """The solved steady state of a link, in SI units and fractions.

    The values are averaged over the skips. Amplitudes are the peaks of the real wave shapes.

    `commutation_current1` is positive where it carries the primary's midpoints across by itself. `conduction_margin`
    is how far the amplitude of i2 can dip before it stalls at its zero crossings. Below 0 the figures hold for
    diodes, but not for a secondary with switches, which cannot follow such a current.
    The powers count the loops' resistances, a rectifier's diodes and the primary's hard turn-ons.
    """

    i1_amplitude: float
    i2_amplitude: float
    vc1_peak: float
    vc2_peak: float
    input_power: float
    output_power: float
    output_voltage: float
    efficiency: float
    commutation_current1: float
    primary_soft: bool
    conduction_margin: float
    zvs_reserve1: float = 0.0
    """By how many amperes i1 could dip as the primary switches, and still give zero-voltage turn-ons."""
    turn_on_loss1: float = 0.0
    """The watts that the primary's hard turn-ons cost, in its switches' capacitance and switching time."""


def hard_turn_on_loss(spec: Spec, side: Side, density: float) -> float:
    """The watts that a bridge's capacitance takes if every switch closes on the whole rail."""
    farads, rail = (spec.bridges.Coss1, spec.tank.Vg) if side == "primary" else (spec.bridges.Coss2, spec.tank.Vo)
    return 2 * len(bridge_kind(spec, side).legs) * spec.tank.fs * density * farads * rail**2


def rectifier_delay(spec: Spec) -> float:
    """From a zero crossing of i2 until the secondary opens its switches. Diodes need no time."""
    if not bridge_kind(spec, "secondary").switched:
        return 0.0
    clock = clock_of(spec)
    return (SENSING_CLOCKS - round(spec.timing.phase_lead * clock)) / clock + spec.bridges.sense_delay


def solve_link(spec: Spec, *, d1: float = 1.0, d2: float = 1.0, output_voltage: float | None = None) -> OperatingPoint:
    """Into the spec's load, or held at `output_voltage`. A regulated output is held at its set point."""
    if output_voltage is None and spec.regulator:
        output_voltage = spec.regulator.voltage
    elif output_voltage is None and not spec.load:
        output_voltage = spec.tank.Vo
    return _steady_state(_Circuit.of(spec, output_voltage), d1, d2)


@dataclass(frozen=True, kw_only=True)
class _Circuit:
    """All of a spec that bears on its steady state. Most cures leave this as it is, and so find their points solved."""

    tank: Tank
    fs: float
    supply: float
    inverter: BridgeKind
    rectifier: BridgeKind
    Coss1: float
    Coss2: float
    switching_time1: float
    drop: float
    dead_time1: DeadTime
    dead_time2: float
    opening: float
    output: Load | float
    """A load, or the voltage at which the output is held."""

    @classmethod
    def of(cls, spec: Spec, held_voltage: float | None) -> "_Circuit":
        rectifier = bridge_kind(spec, "secondary")
        return cls(
            tank=Tank.of(spec.tank).damped(_LEAST_RESISTANCE, _LEAST_RESISTANCE),
            fs=spec.tank.fs,
            supply=spec.tank.Vg,
            inverter=bridge_kind(spec, "primary"),
            rectifier=rectifier,
            Coss1=spec.bridges.Coss1,
            Coss2=spec.bridges.Coss2,
            switching_time1=spec.bridges.switching_time1,
            drop=rectifier.conducting_diodes * spec.bridges.diode_drop2,
            dead_time1=DeadTime.of(spec),
            dead_time2=spec.timing.dead_time,
            opening=rectifier_delay(spec),
            output=Load.of(spec) if held_voltage is None else held_voltage,
        )


@lru_cache(maxsize=4096)
def _steady_state(circuit: _Circuit, d1: float, d2: float) -> OperatingPoint:
    solver, omega = _Solver(circuit, d1, d2), 2 * math.pi * circuit.fs
    # Switches that open early leave the current in their diodes, until it turns or the dead time ends.
    opening, dead_time = circuit.opening, circuit.dead_time2
    lag = omega * (opening if opening > 0 else min(opening + dead_time, 0))
    point, switched, shift = solver.solve(lag), circuit.rectifier.switched, 0.0
    if circuit.Coss2 and point.i2_amplitude:
        # The midpoints then take a while to cross, and the edge counts from the middle of that.
        charge = 2 * circuit.Coss2 * point.output_voltage * omega / point.i2_amplitude
        crossing = math.acos(max(math.cos(lag) - charge, -1)) - lag
        longest = 2 * omega * dead_time if switched else math.pi
        lag += min(crossing, longest) / 2
        before, point = point, solver.solve(lag)
        shift = max(
            abs(point.i1_amplitude / before.i1_amplitude - 1), abs(point.i2_amplitude / before.i2_amplitude - 1)
        )
    if not switched and (point.conduction_margin < 0 or shift > _SMALL_SHIFT):
        margin, point = point.conduction_margin, solver.solve_diodes(point.conduction_margin)
        return solver.solve_diodes(margin) if solver.allow_for_dead_time() else point
    return solver.solve(lag) if solver.allow_for_dead_time() else point


def density_into_diodes(spec: Spec, volts: float, amperes: float) -> float:
    """The d1 for that output. Above 1, the link cannot carry it.

    Ideal diodes into a resistor scale with their drive, so one solution gives it.
    """
    clamp = volts + bridge_kind(spec, "secondary").conducting_diodes * spec.bridges.diode_drop2
    tank = Tank.of(spec.tank).damped(_LEAST_RESISTANCE, _LEAST_RESISTANCE)
    drive, load = bridge_kind(spec, "primary").swing * spec.tank.Vg, amperes / clamp
    omega = 2 * math.pi * spec.tank.fs
    found = solve_diodes(tank, omega, drive, spec.bridges.Coss2, lambda current, own: current / (own + load))
    d1 = clamp / found.clamp
    return d1 / DeadTime.of(spec).voltage_kept(d1 * _waveform(found.i1))


def _waveform(phasors: Response) -> Reals:
    """One period of the sum of sines with these first odd harmonics, for each row of them."""
    spectrum = np.zeros((*phasors.shape[:-1], _POINTS // 2 + 1), np.complex128)
    spectrum[..., 1 : 2 * phasors.shape[-1] : 2] = phasors * (-0.5j * _POINTS)
    return np.fft.irfft(spectrum)


@lru_cache(maxsize=64)
def _square_wave_currents(tank: Tank, omega: float) -> list[Response]:
    """What a square wave of 1 V drives in its own loop, and in the other."""
    return [_SQUARE * each for each in tank.admittances(np.asarray(1j * omega * _HARMONICS, np.complex128))]


class _Solver:
    def __init__(self, circuit: _Circuit, d1: float, d2: float) -> None:
        self._circuit, self._output, self._dead_time = circuit, circuit.output, circuit.dead_time1
        self._tank, self._omega, self._drop = circuit.tank, 2 * math.pi * circuit.fs, circuit.drop
        self._s = np.asarray(1j * self._omega * _HARMONICS, np.complex128)
        self._own1, self._own2, self._across = _square_wave_currents(self._tank, self._omega)
        inverter, rectifier = circuit.inverter, circuit.rectifier
        self._drive, self._ratio = d1 * inverter.swing * circuit.supply, d2 * rectifier.swing
        self._turn_ons = 2 * len(inverter.legs) * circuit.fs * d1  # of the primary, in a second
        self._biases = d1 * inverter.mean, d2 * rectifier.mean  # of each capacitor, as shares of its rail

    def solve(self, lag: float) -> OperatingPoint:
        """`lag` is the angle from the zero crossing of i2 to the secondary's edge."""
        # For each phase of that edge: the mean rectified current, and i2 where it should be crossing zero.
        driven_mean = _waveform(0.5j * _SQUARE * self._across) * self._drive
        own_mean = float(np.sum(_SQUARE * self._own2.real)) / 2
        if isinstance(self._output, Load):
            shorted = self._ratio * (driven_mean - own_mean * self._drop)
            voltages = self._output.voltages_fed_by(shorted, self._ratio**2 * own_mean)
        else:
            voltages = np.full(_POINTS, self._output)
        heights = self._ratio * voltages + self._drop
        earlier = np.exp(-1j * _HARMONICS * lag)
        means = driven_mean - own_mean * heights
        # An i2 that stalls has no crossing to switch at. That of its fundamental then gives a rough answer.
        for counted in (earlier, earlier * (_HARMONICS == 1)):
            miss = _waveform(self._across * counted) * self._drive - heights * np.sum((self._own2 * counted).imag)
            roots = np.flatnonzero((np.signbit(miss) != np.signbit(np.roll(miss, -1))) & (means > 0))
            if len(roots):
                break
        else:
            return self._blocked()
        before = roots[means[roots].argmax()]
        after = (before + 1) % _POINTS
        part = miss[before] / (miss[before] - miss[after])
        voltage, mean = (float(x[before] + part * (x[after] - x[before])) for x in (voltages, means))

        height, turn = self._ratio * voltage + self._drop, np.exp(-2j * np.pi * _HARMONICS * (before + part) / _POINTS)
        i1 = self._own1 * self._drive - self._across * height * turn
        i2 = self._across * self._drive - self._own2 * height * turn
        # The series gives the mean of the slopes to both sides of the edge, which takes half its step off that.
        slope = float(np.sum(_HARMONICS * (i2 / turn).real))
        margin = slope / max(math.cos(lag), 0.1)  # finite at any lag
        margin -= height / (self._omega * self._tank.leakage2)
        if counted is not earlier:
            margin = -abs(margin)
        return self._point(i1, i2, voltage, max(self._ratio * mean, 0.0), margin)

    def solve_diodes(self, margin: float) -> OperatingPoint:
        """With u2 of any shape. The conduction `margin` is the one that the square wave has shown."""

        def clamp_for(current: float, conductance: float) -> float:
            if not isinstance(self._output, Load):
                return self._output + self._drop
            shorted = np.array([current - conductance * self._drop])
            return float(self._output.voltages_fed_by(shorted, conductance)[0]) + self._drop

        found = solve_diodes(self._tank, self._omega, self._drive, self._circuit.Coss2, clamp_for)
        i1, i2 = (np.pad(each, (0, len(_HARMONICS) - len(each))) for each in (found.i1, found.i2))
        return self._point(i1, i2, found.clamp - self._drop, found.current, margin)

    def allow_for_dead_time(self) -> bool:
        """Lowers the drive by what the dead time takes at the last solution, and tells whether it takes any."""
        kept = self._dead_time.voltage_kept(self._i1)
        self._drive *= kept
        return kept < 1

    def _blocked(self) -> OperatingPoint:
        """The induced voltage does not reach the output's, so the primary rings by itself."""
        i1 = np.asarray(_SQUARE * self._drive / self._tank.primary.impedance(self._s), np.complex128)
        voltage = self._output.voltage_at(0.0) if isinstance(self._output, Load) else self._output
        return self._point(i1, 0 * i1, voltage, 0.0, -math.inf)

    def _point(self, i1: Response, i2: Response, voltage: float, current: float, margin: float) -> OperatingPoint:
        supply, (first, second) = self._circuit.supply, self._tank.loops
        waves = _waveform(np.array([i1, i2, i1 / (self._s * first.capacitance), i2 / (self._s * second.capacitance)]))
        primary, peaks = waves[0], waves.max(axis=1).tolist()
        self._i1 = primary
        drawn = self._drive * float(np.sum(_SQUARE * i1.real)) / 2
        left = self._dead_time.left_across(primary)
        charging = self._turn_ons * self._circuit.Coss1 * (left * supply) ** 2
        overlap = self._turn_ons * max(float(primary[0]), 0) * supply * self._circuit.switching_time1 / 2
        drawn += charging
        return OperatingPoint(
            i1_amplitude=peaks[0],
            i2_amplitude=peaks[1],
            vc1_peak=peaks[2] + self._biases[0] * supply,
            vc2_peak=peaks[3] + self._biases[1] * voltage,
            input_power=drawn,
            output_power=voltage * current,
            output_voltage=voltage,
            efficiency=voltage * current / drawn if drawn > 0 else 0.0,
            commutation_current1=float(-primary[0]),
            primary_soft=left < ZVS_LIMIT,
            zvs_reserve1=self._dead_time.reserve(primary),
            turn_on_loss1=charging + overlap,
            conduction_margin=max(margin, -peaks[0]),
        )
