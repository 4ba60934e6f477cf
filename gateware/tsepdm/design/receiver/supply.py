"""All of a regulator's design that depends on what its output feeds: a supply's load, or a charger's battery."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from tsepdm.circuit.loads import Battery, Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.advice import USUAL_OVERVOLTAGE, check_power, overload_findings
from tsepdm.design.receiver.logic import BlindParameters, ChargeParameters, PolarityParameters
from tsepdm.design.receiver.loop import LEAST_PHASE_MARGIN, Loop, Tuned, battery_of, without_battery
from tsepdm.design.receiver.signal_path import Scales
from tsepdm.design.receiver.tracking import Tracking, choose_tracking
from tsepdm.spec.findings import Finding, refuse
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import RegulatorSpec
from tsepdm.spec.spec import Spec, emptiest_battery
from tsepdm.spec.units import format_quantity

TIME_CONSTANTS, _HOLDING_TIME_CONSTANTS = 6, 5  # after which 0.25 % and 0.7 % of a step are left
_USUAL_RESTART = 0.97  # the manual's default, as a share of the set voltage
_REACHED = 0.95  # of the most, so that rounding to two digits stays below it
_ATTEMPTS = 20  # each doubles the battery's resistance, which spans six decades

# These assume an RMS noise of 1.5 codes, as the simulations have it.
_NOISE_CODES = 8  # five times that, by which one sample of the voltage may be off
_LEAST_END_CODES = 16  # ten times that
_MOVEMENT_BITS = 5  # likewise, either way
_LEAST_WINDOW_BITS = 8  # the mean of so many samples has a tenth of a code of it
_PULSES_IN_WINDOW = 60  # at the end current, so that one more or less is under 2 %

# After a pause, the first pulses may show this late. Empirical, and bounded by test_polarity.py.
_UNSEEN_PULSES = 4

RISEN = 0.8
"""An output counts as risen at this share of the voltage to which a ping takes the heaviest load that needs an OVP."""
_FILTER_BEATS = 4  # twice the lag of the transmitter's filter of i1
# Empirical, and bounded by test_a_failed_current_sensor_keeps_the_limit.
_STILL_TIME = 2e-3
_RETREAT_PER_RISE = 4
# Empirical, and bounded by test_a_flat_battery_gets_its_full_current.
_CURRENT_ROOM = 1.08
_CHEAP_DENSITY = 0.6  # a floor up to here costs little efficiency, and only near the end of a charge


def check_boot(spec: Spec) -> None:
    asked, primary = spec.regulator, role_of(spec, "primary")
    if not (asked and asked.boot_time and asked.logic_from):
        return
    if primary.wired or not primary.senses_i1:
        problem = "only a sensing transmitter with no wire can wake a receiver whose logic runs from its output"
        cure = {"transmitter.sensing": True, "regulator.link": False}
        raise refuse(
            "regulator.boot_time", format_quantity(asked.boot_time, "s"), Finding("boot-needs-sensing", problem, cure)
        )
    if (emptiest := emptiest_battery(spec)) is not None and emptiest < asked.logic_from:
        problem = (
            f"a battery at {format_quantity(emptiest, 'V')} holds the output below that, so the receiver's logic would "
            "not start, and nothing would limit the current"
        )
        lower = {"regulator.logic_from": float(f"{0.9 * emptiest:.2g}")} if emptiest else None
        raise refuse(
            "regulator.logic_from",
            format_quantity(asked.logic_from, "V"),
            Finding("battery-below-logic", problem, lower),
        )


def sign_of_life(spec: Spec, most_current: float) -> float:
    """For how long of a ping a receiver keeps its short, to show a transmitter with no wire that its logic runs.

    Without that logic, an empty output has risen by then, and i1 with it, unless its load is too heavy to need an OVP.
    """
    primary = role_of(spec, "primary")
    if not primary.senses_i1 or primary.wired:
        return 0.0
    level = spec.regulator.overvoltage or USUAL_OVERVOLTAGE * spec.regulator.voltage
    filling = -math.log(1 - RISEN) * spec.load.capacitance * level / most_current
    return spec.protection.precharge + spec.protection.soft_start + filling + _FILTER_BEATS / slowest_beat(spec.tank)


@dataclass(frozen=True, kw_only=True)
class Charging:
    """The loop's pace into a battery, in seconds, at full d1."""

    hold_off: float
    """From a lock until the loop runs."""
    rise_time: float
    """From then until the current has reached its limit."""
    time_constant: float
    """Of the voltage."""
    limited_below: float
    """The open-circuit voltage up to which the current stays at its limit."""

    def settling_time(self, battery_voltage: float) -> float:
        holding = _HOLDING_TIME_CONSTANTS * self.time_constant if battery_voltage > self.limited_below else 0.0
        return self.hold_off + self.rise_time + holding


class Supply:
    """`extremes` are the link at full density, at each corner. Currents are those at the set voltage."""

    def __init__(self, spec: Spec, extremes: list[SteadyState]) -> None:
        self.spec, self.asked, self.extremes = spec, spec.regulator, extremes
        self.load = Load.of(spec)
        self.other_loads = without_battery(self.load)
        self.limit = self.asked.current or math.inf
        self.most_current = min(state.current for state in extremes)
        self.available = min(self.most_current, self.limit)

    @property
    def drawn(self) -> float:
        return min(self.other_loads.current(self.asked.voltage), self.limit)

    @property
    def where_weakest(self) -> str:
        weakest = min(self.extremes, key=lambda state: state.current)
        return f" at {weakest.corner.describe(self.spec)}" if len(self.extremes) > 1 else ""

    @property
    def hold_off(self) -> float:
        """Before an empty output is filled. A sensing transmitter's d1 stays low until the receiver takes power."""
        sensing = role_of(self.spec, "primary").senses_i1
        return sign_of_life(self.spec, self.most_current) if sensing else self.spec.protection.soft_start

    def blind_logic(self, loop: Loop) -> BlindParameters | None:
        """The voltage loop bounds the current of any load but a battery."""
        return None

    def polarity_logic(self, loop: Loop, step_rate: float, lowest_d1: float) -> PolarityParameters:
        """A trial passes once backward pulses would have emptied the fullest output twice, and the sensor shown it."""
        battery, capacitance, lag = battery_of(self.load), self.load.capacitance, loop.sensor_path.lag
        volts = battery.resistance * loop.scales.current_full_scale if battery else self.asked.voltage
        emptying = capacitance * volts / (lowest_d1 * self.most_current / step_rate)
        # A stiff battery takes each pulse so quickly that slow samples miss most of them.
        showing = battery.resistance * capacitance + lag + 1 / step_rate if battery else math.inf
        failing = math.ceil(_UNSEEN_PULSES * max(2 / (showing * loop.sample_rate), 1))
        passing = math.ceil(2 * (emptying + failing) + TIME_CONSTANTS * lag * loop.sample_rate)
        return PolarityParameters(reads_voltage=not battery, failing_samples=failing, turn_samples=passing)

    def check_load(self) -> None:
        check_power(self.extremes, self.load, self.limit)

    def findings(self) -> Iterator[Finding]:
        asked, others = self.asked, self.other_loads.current(self.asked.voltage)
        yield from overload_findings(asked.voltage, self.most_current, min(others, self.limit), self.where_weakest)
        if asked.end_current and others >= asked.end_current:
            problem = (
                f"the charge never ends, as the sensor also sees the {format_quantity(others, 'A', 3)} of "
                f"{self.other_loads.describe()}"
            )
            if 1.3 * others < (asked.current or self.most_current):
                cure = {"regulator.end_current": rounded_up(1.2 * others)}
                yield Finding("endless-charge", problem, cure, "would end it")
            else:
                yield Finding("endless-charge", f"{problem}; leave end_current out")

    def tracking(self) -> Tracking:
        return choose_tracking(self.extremes[-1])

    def tuned(self, tune: Callable[[Load], Tuned]) -> Tuned:
        return tune(self.load)

    def charging(self, loop: Loop, slope: float) -> Charging | None:
        """`slope` is the link's amperes for each unit of d2."""
        return None

    def arrival_time(self, charging: Charging | None) -> float:
        """From a start until the output is near its target."""
        voltage = self.asked.voltage
        filling = self.load.capacitance * voltage / max(self.available - self.drawn, 0.2 * self.drawn)
        return self.hold_off + min(filling, TIME_CONSTANTS * self.load.time_constant(voltage))


class Charger(Supply):
    """A supply whose load has a battery, which takes all that it is given."""

    def __init__(self, spec: Spec, extremes: list[SteadyState], battery: Battery) -> None:
        super().__init__(spec, extremes)
        self._battery = battery

    @property
    def drawn(self) -> float:
        return self.available

    def check_load(self) -> None:
        """The battery feeds a constant power that the link cannot."""

    def findings(self) -> Iterator[Finding]:
        yield from super().findings()
        asked, most = self.asked, self.most_current
        if self._battery.voltage > asked.voltage:
            problem = "the battery starts above regulator.voltage, so nothing charges it"
            cure = {"load.battery": float(f"{0.85 * asked.voltage:.3g}")}
            yield Finding("battery-full", problem, cure, "would show a charge")
        if not asked.current:
            problem = f"the battery takes the link's whole {format_quantity(most, 'A', 3)}, and needs its own limit"
            yield Finding("no-current-limit", problem, {"regulator.current": two_digits(most / 2)}, "is an example")
        elif asked.current > most:
            problem = (
                f"the link cannot give the charge current of {format_quantity(asked.current, 'A', 3)}, as it delivers "
                f"only {format_quantity(most, 'A', 3)}{self.where_weakest}"
            )
            cure = {"regulator.current": two_digits(_REACHED * most)}
            yield Finding("charge-current-too-high", problem, cure, "is what it gives at every corner")
        if not asked.guard:
            problem = "without the guard, a receiver that is stopped passes the link's whole current into the battery"
            yield Finding("no-guard", f"{problem}, at any voltage", {"regulator.guard": True}, "would prevent that")

    def tracking(self) -> Tracking:
        """A flat battery draws little i1, so a sensing transmitter charges it at its lowest density."""
        tracking, needed = super().tracking(), _CURRENT_ROOM * self.available / self.most_current
        is_flat = (emptiest_battery(self.spec) or 0) < self.asked.voltage / 2
        if role_of(self.spec, "primary").senses_i1 and (is_flat or needed <= _CHEAP_DENSITY):
            return tracking.at_least(needed)
        return tracking

    def blind_logic(self, loop: Loop) -> BlindParameters:
        assert loop.logic.band_bits
        strongest = max(replace(state, d2=0).slope for state in self.extremes)
        return BlindParameters(
            movement_bits=_MOVEMENT_BITS,
            still_samples=max(round(_STILL_TIME * self.asked.sample_rate), 2),
            density_shift=math.floor(math.log2(loop.scales.current_full_scale / strongest)),
            retreat=_RETREAT_PER_RISE * loop.logic.voltage_integral << loop.logic.band_bits - 1,
        )

    def tuned(self, tune: Callable[[Load], Tuned]) -> Tuned:
        tuned, resistance = tune(self.load), self._battery.resistance
        if tuned.has_margin or not tune(self.other_loads).has_margin:
            return tuned
        for _ in range(_ATTEMPTS):
            resistance = rounded_up(2 * resistance)
            parts = (*self.other_loads.parts, replace(self._battery, resistance=resistance))
            if tune(replace(self.load, parts=parts)).has_margin:
                break
        key = "load.battery_resistance"
        problem = (
            f"with so little, no loop holds this battery's voltage with {LEAST_PHASE_MARGIN}° of margin; count it "
            "into load.capacitance if it is a capacitor, or count its leads in"
        )
        shown = format_quantity(self._battery.resistance, "Ohm", 3)
        raise refuse(key, shown, Finding("battery-too-stiff", problem, {key: resistance}))

    def charging(self, loop: Loop, slope: float) -> Charging:
        assert loop.logic.band_bits
        resistance, protection = self._battery.resistance, self.spec.protection
        band, stiffness = loop.scales.volts(1 << loop.logic.band_bits - 1), loop.proportional * slope
        time_constant = (1 + 1 / (stiffness * resistance)) / loop.zero
        pause = sign_of_life(self.spec, self.most_current)
        return Charging(
            hold_off=pause + protection.slew_time if pause else protection.soft_start,
            rise_time=time_constant * self.available * resistance / band,
            time_constant=time_constant,
            limited_below=self.asked.voltage - self.available * resistance - band,
        )

    def arrival_time(self, charging: Charging | None) -> float:
        assert charging
        return charging.settling_time(self._battery.voltage)


def restart_voltage_of(asked: RegulatorSpec) -> float | None:
    return asked.end_current and (asked.restart_voltage or float(f"{_USUAL_RESTART * asked.voltage:.6g}"))


def charge_logic(
    asked: RegulatorSpec, load: Load, scales: Scales, *, pulse_charge: float, band_bits: int
) -> ChargeParameters | None:
    """None if the charge never ends."""
    end, restart, battery = asked.end_current, restart_voltage_of(asked), battery_of(load)
    if not (end and restart):
        return None
    if scales.current_code(end) < _LEAST_END_CODES:
        key, least = "regulator.end_current", rounded_up(scales.amperes(_LEAST_END_CODES))
        problem = f"that is too small to read on a full scale of {format_quantity(scales.current_full_scale, 'A')}"
        raise refuse(key, format_quantity(end, "A"), Finding("end-current-too-small", problem, {key: least}))
    resting = asked.voltage - end * (battery.resistance if battery else 0) - scales.volts(_NOISE_CODES)
    if restart > resting:
        key = "regulator.restart_voltage"
        problem = f"the output falls to {format_quantity(resting, 'V', 4)} as the charge ends, so a new one would begin"
        cure = {key: float(f"{0.99 * resting:.3g}")}
        if battery and resting < asked.voltage / 2:
            lower = two_digits(0.2 * asked.voltage / battery.resistance)
            cure = {"regulator.end_current": lower, key: two_digits(0.75 * asked.voltage)}
        raise refuse(key, format_quantity(restart, "V"), Finding("restarts-at-once", problem, cure))
    samples = _PULSES_IN_WINDOW * pulse_charge / end * asked.sample_rate
    return ChargeParameters(
        window_bits=max(math.ceil(math.log2(samples)), _LEAST_WINDOW_BITS),
        end_current=scales.current_code(end),
        restart_shortfall=scales.voltage_code(asked.voltage) - scales.voltage_code(restart),
        band_bits=band_bits,
    )
