"""The receiver's `Loop`, the `PowerPath` that it acts on, and the highest gains that leave their margins everywhere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import chain, product

import numpy as np

from tsepdm.circuit.corners import corners
from tsepdm.circuit.loads import Battery, Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.tank import Reals, Response, slowest_beat
from tsepdm.design.loop_filter import DENSITY_FRACTION_BITS
from tsepdm.design.receiver.logic import CODE_BITS, LOOP_CLOCKS, LoopParameters, two_terms
from tsepdm.design.receiver.signal_path import I1Feedback, Margins, Modulation, Scales, SensorPath, margins_of
from tsepdm.design.receiver.tracking import Tracking

# What the manual promises of every loop, in degrees and decibels.
LEAST_PHASE_MARGIN, _LEAST_GAIN_MARGIN = 50, 6
MOST_STIFFNESS = 24
"""The proportional gain times the voltage. On the usual scale, one code of noise then moves d2 by 0.8 %."""

# Empirical, and bounded by test_a_load_step and test_the_example_has_its_margins_and_the_scales_of_the_manual.
_AIMED_PHASE_MARGIN = 55
_BEATS_PER_CROSSOVER = 5
_CROSSOVER_PER_ZERO = 9
# A sensing transmitter's filter takes phase away, and the proportional gain that would buy more back is what holds the
# output when the load goes. Empirical, and bounded by test_the_printed_margins_hold_with_the_real_transmitter.
_FOLLOWED_PHASE_MARGIN, _FOLLOWED_CROSSOVER_PER_ZERO = 51, 12
# Empirical, and bounded by test_every_load_keeps_the_margins and test_a_load_is_refused_with_a_value_that_would_do.
_SLOWER_ZEROS = (1, 2, 4, 8, 16)  # a supercapacitor is a second integrator, which only a lower zero keeps apart
_LEAST_KEPT_GAIN = 0.8
# Empirical, and bounded by test_it_starts_with_no_inrush_and_holds_the_current.
_NOISE_CODES = 16  # of the current, summed over samples, that do not yet hand the loop over
_RIPPLE_PULSES = 1.5  # the charge by which the pulses stray from their mean
_BAND = 0.007  # of the voltage, at least; see `LoopParameters.band_bits`
# Empirical, and bounded by test_the_loop_is_designed_for_the_states_in_which_it_has_control.
_LEAST_SLOPE = 0.3  # of that at light load; beyond, a detuned link is at the end of its power
_HEAVY_LOAD = 0.5  # of a state's current

_SAMPLES_PER_CROSSOVER = 20  # at least, so that holding a density for a sample costs 9° at most
_GAIN_BITS = 4  # of the smallest gain, from where two powers of two round it by a tenth at most
_LEAST_CHANGE_BITS = 5  # a glitch is then 16 codes or more, which is ten times an RMS noise of 1.5 codes
_DENSITIES = (0.0, 0.25, 0.5, 0.75, 0.95)  # at which the margins are judged
_RETREAT, _RETREATS = 0.87, 36  # the search lowers the crossover in fifths of an octave, over seven octaves


@dataclass(frozen=True, kw_only=True)
class Loop:
    """The receiver's loop in SI units."""

    logic: LoopParameters
    scales: Scales
    sample_rate: float
    delay: float
    sensor_path: SensorPath

    @property
    def proportional(self) -> float:
        """Density per volt."""
        return float(self.logic.proportional / 2**self.logic.fraction_bits / self.scales.volts(1))

    @property
    def zero(self) -> float:
        """In radians a second. Its inverse is the time constant with which the output approaches its target."""
        return self.logic.voltage_integral / self.logic.proportional * self.sample_rate

    def responses(self, frequencies: Reals) -> tuple[Response, Response]:
        """The fall of d2 per volt while the voltage rules, and per ampere in the current limit."""
        logic = self.logic
        late, share = np.exp(-2j * np.pi * frequencies / self.sample_rate), 2.0**-logic.filter_shift
        common = share / (1 - (1 - share) * late) * np.exp(-2j * np.pi * frequencies * self.delay)
        common *= self.sensor_path.response(frequencies) / 2**logic.fraction_bits
        per_volt = (logic.proportional + logic.voltage_integral / (1 - late)) / self.scales.volts(1)
        return common * per_volt, common * logic.current_integral / (1 - late) / self.scales.amperes(1)


@dataclass(frozen=True)
class PowerPath:
    """All that lies in the loop between d2 and the load, at each steady state that it must hold."""

    nominal: SteadyState
    states: list[SteadyState]
    modulation: Modulation

    @property
    def is_followed(self) -> bool:
        return any(state.i1_feedback for state in self.states)

    @cached_property
    def follows_into_a_resistor(self) -> bool:
        """With a charger's battery pulled, only a heavy load beside it can raise d1 to where it follows i1."""
        load = Load.of(self.nominal.spec)
        others = without_battery(load).current(self.nominal.voltage) if battery_of(load) else math.inf
        return any(state.i1_feedback and others > _HEAVY_LOAD * state.current for state in self.states)

    @cached_property
    def pulse_charge(self) -> float:
        """What one pulse gives the output at full d1."""
        return replace(self.nominal, d2=0).slope / self.modulation.step_rate

    def source(self, state: SteadyState, capacitance: float, frequencies: Reals) -> tuple[Response, Response]:
        """As the load sees it: the amperes per unit of d2, and the admittance with the output capacitor."""
        gain, admittance = state.norton(frequencies)
        return gain * self.modulation.response(
            frequencies, state.d2
        ), admittance + 2j * np.pi * frequencies * capacitance

    @cached_property
    def frequencies(self) -> Reals:
        """At which the margins are judged."""
        spec = self.nominal.spec
        beat = slowest_beat(spec.tank)
        highest = 0.45 * min(spec.regulator.sample_rate, self.modulation.step_rate)  # just under the Nyquist frequency
        near_beat = np.geomspace(beat / 2.5, 3 * beat, 700)  # 0.3 % apart, for its sharp peak
        frequencies = np.union1d(np.geomspace(1e-3, highest, 250), near_beat)
        return np.asarray(frequencies[frequencies <= highest])

    @cached_property
    def sources(self) -> list[tuple[Response, Response]]:
        """The `source` at each state and with no capacitor, which a search for the capacitor needs many times."""
        pulses = cache(partial(self.modulation.response, self.frequencies))
        nortons = [(state.d2, *state.norton(self.frequencies)) for state in self.states]
        return [(gain * pulses(d2), admittance) for d2, gain, admittance in nortons]

    def volts(self, state: SteadyState, load: Load, gain: Response, admittance: Response) -> list[Response]:
        """Per unit of d2, across each load that the loop must hold at this state, which has that source.

        The first load is the resistor that draws the state's current, which also stands for a battery that has been
        pulled. The others are `load`, as far as it is no resistor.
        """
        admittance = admittance + 2j * np.pi * self.frequencies * load.capacitance
        conductance = state.current / state.voltage
        loads: list[Response | float] = [conductance]
        if (negative := min((Load(0, (part,)).conductance(state.voltage) for part in load.parts), default=0)) < 0:
            loads.append(max(negative, -conductance))
        if battery_of(load):
            loads.append(load.admittance(state.voltage, self.frequencies))
        if state.i1_feedback and not self.follows_into_a_resistor:
            loads = loads[-1:] if battery_of(load) else []
        return [gain / (admittance + each) for each in loads]


def battery_of(load: Load) -> Battery | None:
    return next((part for part in load.parts if isinstance(part, Battery)), None)


def without_battery(load: Load) -> Load:
    return replace(load, parts=tuple(part for part in load.parts if not isinstance(part, Battery)))


def states_of(extremes: list[SteadyState], tracking: Tracking | None) -> list[SteadyState]:
    """From no load to all that the link delivers, at each corner, at full d1 and where the tracker takes it."""
    densities = [(1.0, d2) for d2 in _DENSITIES]
    if tracking:
        densities += [(tracking.d1_for(d2), d2) for d2 in (tracking.full_above * part for part in (0, 0.4, 0.7, 1))]
    states = [extreme.at_densities(d1, d2) for extreme in extremes for d1, d2 in densities]
    return [state for state in states if state.slope >= _LEAST_SLOPE * state.at_densities(state.d1, 0).slope]


def following_states(extremes: list[SteadyState], i1_feedback: I1Feedback) -> list[SteadyState]:
    """At each corner, over the range in which d1 moves with i1."""
    states = []
    for extreme, d1 in product(extremes, np.linspace(i1_feedback.lowest, i1_feedback.full_above, 3).tolist()):
        trials = [replace(extreme, d1=d1, d2=d2) for d2 in np.linspace(0, 1, 6).tolist()]
        currents = [trial.i1_amplitude for trial in trials if trial.i2_amplitude]
        if currents and currents[0] < d1 * i1_feedback.reference < currents[-1]:
            d2 = float(np.interp(d1 * i1_feedback.reference, currents, [trial.d2 for trial in trials[: len(currents)]]))
            states.append(replace(extreme, d1=d1, d2=d2, i1_feedback=i1_feedback))
    return states if i1_feedback.lowest < i1_feedback.full_above else []


def extremes_of(nominal: SteadyState) -> list[SteadyState]:
    """That state, and the same at each corner, by rising k."""
    every = dict.fromkeys([nominal.corner, *corners(nominal.spec)])
    return [replace(nominal, corner=corner) for corner in sorted(every, key=lambda corner: corner.k)]


@dataclass(frozen=True)
class Tuned:
    """A loop, with its margins at each corner: holding the voltage across each load, and the current."""

    loop: Loop
    voltage_margins: tuple[Margins, ...]
    current_margins: tuple[Margins, ...]
    couplings: tuple[float, ...]
    """Of each of the voltage's margins, and then of the current's."""
    rated_crossover: float
    gives_way: bool = False
    """The margins were bought with too much of the proportional gain."""

    @property
    def phase_margin(self) -> float:
        return min(margins.phase_margin for margins in self.voltage_margins + self.current_margins)

    @property
    def gain_margin(self) -> float:
        return min(margins.gain_margin for margins in self.voltage_margins + self.current_margins)

    def least_at(self, k: float) -> dict[str, float]:
        found = [
            m for m, at in zip(self.voltage_margins + self.current_margins, self.couplings, strict=True) if at == k
        ]
        return {"k": k} | {name: min(getattr(m, name) for m in found) for name in ("phase_margin", "gain_margin")}

    @property
    def has_margin(self) -> bool:
        return self.phase_margin >= LEAST_PHASE_MARGIN and self.gain_margin >= _LEAST_GAIN_MARGIN and not self.gives_way


def tune(path: PowerPath, load: Load, *, rated: SteadyState, scales: Scales, clock: float) -> Tuned:
    designer, battery = _LoopDesigner(path, load, scales, clock), battery_of(load)
    crossover_per_zero = _FOLLOWED_CROSSOVER_PER_ZERO if path.follows_into_a_resistor else _CROSSOVER_PER_ZERO
    if not (battery and battery.capacitance):
        return designer.tuned(designer.choose(crossover_per_zero), rated)
    # The proportional gain must stay, as it is what holds the output when the battery is pulled.
    alone = _LoopDesigner(path, without_battery(load), scales, clock).choose(crossover_per_zero)
    for slower in _SLOWER_ZEROS:
        tuned = designer.tuned(designer.choose(crossover_per_zero * slower), rated)
        tuned = replace(tuned, gives_way=tuned.loop.proportional < _LEAST_KEPT_GAIN * alone.proportional)
        if tuned.has_margin:
            break
    return tuned


def band_bits(path: PowerPath, capacitance: float, scales: Scales) -> int:
    """The signed width of a voltage's error that ripple alone does not reach."""
    ripple = _RIPPLE_PULSES * path.pulse_charge / capacitance
    codes = max(_BAND * path.nominal.voltage, ripple) / scales.volts(1)
    return min(math.ceil(math.log2(codes)) + 1, CODE_BITS)


class _LoopDesigner:
    """Holds the link's response at every corner, to try many loops against it."""

    def __init__(self, path: PowerPath, load: Load, scales: Scales, clock: float) -> None:
        spec = path.nominal.spec
        self._path, self._load, self._capacitance, self._scales = path, load, load.capacitance, scales
        self._sample_rate, self._beat = spec.regulator.sample_rate, slowest_beat(spec.tank)
        self._sensor_path = SensorPath.of(spec.regulator.sensor_time, self._sample_rate)
        self._light_slope = replace(path.nominal, d2=0).slope
        self._delay = LOOP_CLOCKS / clock + 0.5 / self._sample_rate  # a density is held until the next sample
        self._frequencies = path.frequencies
        # The heaviest loads come first, since they are the likeliest to rule a loop out.
        sources = list(zip(path.states, path.sources, strict=True))[::-1]
        volts = [(state.corner.k, each) for state, source in sources for each in path.volts(state, load, *source)]
        self._volts, self._amperes = [each for _, each in volts], [gain for _, (gain, _) in sources]
        self._couplings = (*(k for k, _ in volts), *(state.corner.k for state, _ in sources))

    def choose(self, crossover_per_zero: float) -> Loop:
        """The first with the margins aimed at, or else the one that comes nearest."""
        fastest = min(
            2 * math.pi * min(self._beat / _BEATS_PER_CROSSOVER, self._sample_rate / _SAMPLES_PER_CROSSOVER),
            MOST_STIFFNESS / self._path.nominal.voltage * self._light_slope / self._capacitance,
        )
        # The filter turns the phase at the beat to where the loop damps the tank, and keeps ripple out of d2.
        shift = round(math.log2(self._sample_rate / (2 * math.pi * self._beat)))
        shifts = sorted({max(shift + change, 0) for change in (-1, 0, 1, 2, 3)})
        aim = _FOLLOWED_PHASE_MARGIN if self._path.follows_into_a_resistor else _AIMED_PHASE_MARGIN

        def loops_at(retreats: float) -> list[Loop]:
            crossover = fastest * _RETREAT**retreats
            return [self._loop(crossover, crossover / crossover_per_zero, shift) for shift in shifts]

        for retreats in range(_RETREATS):
            if found := self._best(loops_at(retreats), aim):
                return (self._best(loops_at(retreats - 0.5), aim) if retreats else None) or found
        every = [loop for retreats in range(_RETREATS) for loop in loops_at(retreats)]
        return self._best(every, 0) or every[0]

    def _best(self, loops: list[Loop], bar: float) -> Loop | None:
        """The first with the highest merit, if that reaches the `bar`."""
        best = None
        for loop in loops:
            if (merit := self._merit(loop, bar)) >= bar:
                best, bar = loop, math.nextafter(merit, math.inf)
        return best

    def tuned(self, loop: Loop, rated: SteadyState) -> Tuned:
        voltage, current = tuple(self.voltage_margins(loop)), tuple(self.current_margins(loop))
        return Tuned(loop, voltage, current, self._couplings, self.margins_at(loop, rated).crossover)

    def voltage_margins(self, loop: Loop) -> Iterator[Margins]:
        per_volt = loop.responses(self._frequencies)[0]
        for volts in self._volts:
            gain = per_volt * volts
            # A constant power makes the output run away by itself, which shows as more than 180° of lag at the start.
            yield margins_of(self._frequencies, gain, unstable_poles=int(volts[0].real < 0 < gain[0].imag))

    def current_margins(self, loop: Loop) -> Iterator[Margins]:
        per_ampere = loop.responses(self._frequencies)[1]
        for amperes in self._amperes:
            yield margins_of(self._frequencies, per_ampere * amperes)

    def margins_at(self, loop: Loop, state: SteadyState) -> Margins:
        response = self._path.volts(state, self._load, *self._path.source(state, 0, self._frequencies))[0]
        return margins_of(self._frequencies, loop.responses(self._frequencies)[0] * response)

    def _merit(self, loop: Loop, bar: float) -> float:
        """The least phase margin, or less where the gain margin falls short. It stops looking once below the `bar`."""
        least = 180.0
        for margins in chain(self.voltage_margins(loop), self.current_margins(loop)):
            least = min(least, margins.phase_margin, 180 * (margins.gain_margin >= _LEAST_GAIN_MARGIN))
            if least < max(bar, LEAST_PHASE_MARGIN):
                break
        return least

    def _loop(self, crossover: float, zero: float, filter_shift: int) -> Loop:
        """`crossover` and `zero` are in radians a second."""
        scales, period = self._scales, 1 / self._sample_rate
        per_volt = crossover * self._capacitance / self._light_slope
        proportional = per_volt * scales.volts(1)
        voltage_integral = proportional * zero * period
        current_integral = per_volt / self._capacitance * period * scales.amperes(1)
        if self._path.is_followed:  # d1 then moves with d2, which doubles the current that each change of d2 makes
            current_integral /= 2
        bits = max(
            DENSITY_FRACTION_BITS, math.ceil(_GAIN_BITS - 1 - math.log2(min(voltage_integral, current_integral)))
        )
        fastest_change = 2 * self._light_slope / self._capacitance * period / scales.volts(1)
        # The capacitor keeps the pulses' ripple from a resistor's current, but not from a battery's.
        battery = battery_of(self._load)
        ripple = _RIPPLE_PULSES * self._path.pulse_charge / period / scales.amperes(1) if battery else 0
        logic = LoopParameters(
            fraction_bits=bits,
            proportional=sum(two_terms(proportional * 2**bits)),
            voltage_integral=sum(two_terms(voltage_integral * 2**bits)),
            current_integral=sum(two_terms(current_integral * 2**bits)),
            change_bits=min(max(math.ceil(fastest_change).bit_length() + 1, _LEAST_CHANGE_BITS), CODE_BITS),
            filter_shift=filter_shift,
            balance_bits=math.ceil(max(_NOISE_CODES, ripple) * current_integral * 2**bits).bit_length() + 1,
            band_bits=band_bits(self._path, self._capacitance, scales) if battery else None,
        )
        return Loop(
            logic=logic, scales=scales, sample_rate=self._sample_rate, delay=self._delay, sensor_path=self._sensor_path
        )
