"""What a sensing transmitter has with either law: its design record, its stop level, and its sensors."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any

from tsepdm.circuit.phasor import phasor_links
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.logic import CODE_BITS, MISSED_SAMPLES, two_terms
from tsepdm.design.receiver.signal_path import GAIN_ERROR, SensorPath
from tsepdm.design.transmitter.logic import (
    CREEP_BITS,
    CeilingParameters,
    FollowingParameters,
    LimiterParameters,
    MeterParameters,
    TransmitterParameters,
)
from tsepdm.spec.findings import Finding, Refusal, refuse
from tsepdm.spec.spec import Spec, bridge_kind, clock_of, current_limits, supply_range
from tsepdm.spec.units import format_quantity

USE_THE_WIRE = {"transmitter.sensing": False, "regulator.link": True}

# A stop level leaves room below the trip level and on the sensor's scale. Empirical, and bounded by test_no_wire.py.
_MOST_STOP = 0.7  # of the trip level
_SCALE_PER_STOP, _HIGHEST_READING = 4 / 3, 0.97
_MOST_FORESEEN_RIPPLE = 0.2
_MOVEMENT, _MOST_MOVEMENT = 0.03, 0.15  # of one skip's step
_LEAST_MOVEMENT_CODES = 6  # four times the noise that the simulations assume
_STILL_BEATS = 4
_TICKS_WHILE_STILL, _LEAST_TICK_BITS = 12, 4  # the listening ramp takes 8 clocks for a step
# A pulse counts as unseen for longer than the sensor lags, since it fades from the sum at once, and the sensor's delay
# comes first. What counts as usual changes much more slowly still.
_UNSEEN_LAGS, _USUAL_BITS = 1.2, 3
_CREEP_ROOM = 4  # with 2, the density would just reach one pulse in the sensor's lag
_RELEASE_BEATS = 3  # a quicker rise of d1 would ring the tank
_TAIL_LAGS = 4  # after which 2 % of a current is left in the filter of ig
_SUPPLY_ROOM = 1.5  # on the scale of ig, above the most that the link draws
_HIGHEST_OUTPUT = 2  # times the voltage: the top of a window at a wide range of k
_STORED_ROOM = 1.3  # for both sensors' gains, and the filter's lag
_LEAST_FLOOR = 2  # codes: noise cannot read below zero, so it adds up


@dataclass(frozen=True, kw_only=True)
class TransmitterDesign:
    """In SI units. What does not apply to this link is None."""

    current_full_scale: float
    sensor_time: float
    supply_full_scale: float | None
    supply_sensor_time: float | None
    stop_current: float
    ping_interval: float
    ping_time: float
    ping_current: float | None = None
    """A ping keeps i1 under this."""
    settling_time: float = 0.0
    """What following the load adds to the regulator's."""
    time_to_rest: float = 0.0
    """From the last power that a load takes until the transmitter rests for whole ping intervals, if it does."""
    reference_current: float | None = None
    """For a regulating receiver, d1 is i1 over this, and at least `lowest_density`."""
    lowest_density: float | None = None
    overload_current: float | None = None
    """It also rests when i1 stays above this, which finds a missing receiver with L1·C1 off by `most_detuning`."""
    most_detuning: float | None = None
    lowest_battery: float | None = None
    """A battery below this voltage looks like a short, and gets only the pings."""
    step_voltage: float | None = None
    """The lowest output of a regulating receiver when its full load comes to none."""
    waking_time: float = 0.0
    """For up to this long a ping goes on while the receiver's logic boots."""
    waking_output: float | None = None
    """The least that the logic gets meanwhile, with the spec's load."""
    ceiling: float | None = None
    """Into diodes, d1 falls from 1 to 0 over `ceiling_span` of i1, up to this at the most."""
    ceiling_span: float | None = None
    least_load: float | None = None
    """The power from which a load is sure to keep it on."""
    least_foreign_loss: float | None = None
    """The loss beside the coil that is sure to be found, at any load."""
    logic: TransmitterParameters
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("logic", "findings")}


@dataclass(frozen=True, kw_only=True)
class Levels:
    """In amperes. A sensor that changes by `movement` is alive. `supply_scale` is None with no sensor of ig."""

    spec: Spec
    stop: float
    highest_stop: float
    full_scale: float
    supply_scale: float | None
    movement: float
    prediction_samples: int

    def code(self, amperes: float) -> int:
        return round(amperes / self.full_scale * (1 << CODE_BITS))

    def supply_codes(self, watts: float, volts: float) -> float:
        assert self.supply_scale
        return watts / volts / self.supply_scale * (1 << CODE_BITS)

    @property
    def movement_bits(self) -> int:
        return round(math.log2(self.code(self.movement))) + 1

    @property
    def still_time(self) -> float:
        """After a pulse, a working sensor moves within this."""
        return max(_STILL_BEATS / slowest_beat(self.spec.tank), 4 * sensor_lag(self.spec))

    @property
    def tick_bits(self) -> int:
        return max(math.floor(math.log2(self.still_time * clock_of(self.spec) / _TICKS_WHILE_STILL)), _LEAST_TICK_BITS)

    def ticks(self, time: float) -> int:
        return math.ceil(time * clock_of(self.spec) / (1 << self.tick_bits))

    def meter(
        self, *, peak: float, floor: float, light: float = 0, loss_gain: int = 0, fraction_bits: int = 0
    ) -> MeterParameters:
        """For a tank that rings at up to `peak` amperes, and takes `floor` watts beside its loss."""
        spec, supply = self.spec, supply_range(self.spec)[0]
        stored = _STORED_ROOM * spec.tank.L1 * (1 + spec.tank.L_tolerance) * peak**2 / 2
        lag = spec.transmitter.supply_sensor_time + sensor_lag(spec)
        assert self.supply_scale
        filling = spec.load.capacitance * (_HIGHEST_OUTPUT * spec.regulator.voltage) ** 2 / (self.supply_scale * supply)
        return MeterParameters(
            loss_gain=loss_gain,
            fraction_bits=fraction_bits,
            floor=math.ceil(self.supply_codes(floor, supply)) + _LEAST_FLOOR,
            light=round(self.supply_codes(light, supply)),
            stored=math.ceil(self.supply_codes(stored * spec.regulator.sample_rate, supply)),
            tail_samples=math.ceil(_TAIL_LAGS * lag * spec.regulator.sample_rate),
            blind_pulses=math.ceil(peak / largest_pulse(spec) + lag * step_rate(spec)),
            pegged_samples=0 if spec.regulator.link else math.ceil(_SUPPLY_ROOM * filling * spec.regulator.sample_rate),
        )

    def transmitter(
        self,
        law: FollowingParameters | CeilingParameters,
        meter: MeterParameters | None,
        *,
        ping: float,
        creep: float,
        ping_interval: float,
        above: float = 0,
        leeway: float = 0,
        listening_bits: int = 0,
        findings: Iterable[Finding] = (),
        **figures: Any,
    ) -> TransmitterDesign:
        """The times and currents are those of `TransmitterParameters` and `LimiterParameters`, in SI units."""
        spec, asked = self.spec, self.spec.transmitter
        unseen_shift = max(math.ceil(math.log2(_UNSEEN_LAGS * sensor_lag(spec) * step_rate(spec))), 1)
        release = max(round(_RELEASE_BEATS / slowest_beat(spec.tank) * clock_of(spec)) >> CREEP_BITS, 2)
        logic = TransmitterParameters(
            tick_bits=self.tick_bits,
            stop=self.code(self.stop),
            prediction_samples=self.prediction_samples,
            movement_bits=self.movement_bits,
            listening_bits=listening_bits,
            sample_timeout_clocks=MISSED_SAMPLES * round(clock_of(spec) / spec.regulator.sample_rate),
            still_ticks=self.ticks(self.still_time),
            ping_ticks=self.ticks(ping),
            rest_ticks=self.ticks(ping_interval),
            limiter=LimiterParameters(
                pulse=self.code(largest_pulse(spec)),
                unseen_shift=unseen_shift,
                usual_shift=unseen_shift + _USUAL_BITS,
                above=self.code(above),
                leeway=self.code(leeway),
                creep_clocks=max(round(creep * clock_of(spec)) >> CREEP_BITS, release),
                release_clocks=release,
            ),
            meter=meter,
            law=law,
        )
        return TransmitterDesign(
            current_full_scale=self.full_scale,
            sensor_time=asked.sensor_time,
            supply_full_scale=self.supply_scale,
            supply_sensor_time=asked.supply_sensor_time if self.supply_scale else None,
            stop_current=self.stop,
            ping_interval=ping_interval,
            logic=logic,
            findings=(*_stop_findings(self), *findings),
            **figures,
        )


def largest_pulse(spec: Spec) -> float:
    """With no receiver, each pulse adds its whole step to i1."""
    return max(link.pulse for link in phasor_links(spec))


def creep_time(spec: Spec, ceiling: float) -> float:
    """For a ping's density to creep from 0 to 1. A tuned primary then reaches `ceiling` with one pulse unseen."""
    unseen = max(sensor_lag(spec) * step_rate(spec), 2)
    steps = _CREEP_ROOM * ceiling / largest_pulse(spec) * unseen**2
    return max(steps / step_rate(spec), _RELEASE_BEATS / slowest_beat(spec.tank))


def step_rate(spec: Spec) -> float:
    return 2 * spec.tank.fs / bridge_kind(spec, "primary").half_cycles_per_step


def sensor_lag(spec: Spec) -> float:
    """From a pulse until the samples of i1 show it."""
    rate = spec.regulator.sample_rate
    return SensorPath.of(spec.transmitter.sensor_time, rate).lag + 0.5 / rate


def reading_ripple(spec: Spec) -> float:
    """What the filter leaves of the rectified sine's ripple, as a share of the reading."""
    return _ripple(spec, 0)


def filter_shifts(samples: float) -> tuple[int, int]:
    """Of a filter whose two poles each have a time constant of about so many samples."""
    both = max(round(2 * math.log2(samples)), 0)
    return both // 2, both - both // 2


def gain_at_most(gain: float) -> int:
    return next(each for each in range(max(math.floor(gain), 1), 0, -1) if sum(two_terms(each)) == each)


def gain_at_least(gain: float) -> int:
    return next(each for each in range(math.ceil(gain), 2 * math.ceil(gain) + 1) if sum(two_terms(each)) == each)


def choose_levels(spec: Spec, working_i1: float, most_power: float | None) -> Levels:
    """`working_i1` is the highest amplitude of a link that works, without the ripple of its skips.

    `most_power` is the most that it draws, if it has a sensor for that.
    """
    asked, step = spec.transmitter, analyse_skipping(spec).skips["primary"].i1
    stop, highest_stop = _stop_levels(spec, working_i1)
    full_scale = asked.current_full_scale or two_digits(_SCALE_PER_STOP * stop)
    seen_step = step / math.hypot(1, math.pi * spec.tank.k * spec.tank.fs * asked.sensor_time)
    levels = Levels(
        spec=spec,
        stop=stop,
        highest_stop=highest_stop,
        full_scale=full_scale,
        supply_scale=most_power and _supply_scale(spec, most_power / supply_range(spec)[0]),
        movement=max(_MOVEMENT * seen_step, _least_movement(full_scale)),
        prediction_samples=_prediction_samples(spec),
    )
    if stop > _HIGHEST_READING * full_scale or levels.movement > _MOST_MOVEMENT * seen_step:
        _refuse_scale(levels, seen_step)
    return levels


def _supply_scale(spec: Spec, most: float) -> float:
    given, usual = spec.transmitter.supply_full_scale, two_digits(_SUPPLY_ROOM * most)
    if given and not (1 + GAIN_ERROR) * most <= given <= 4 * usual:
        key = "transmitter.supply_full_scale"
        problem = f"the sensor must both reach {format_quantity(most, 'A', 2)} and resolve the primary's own loss"
        raise refuse(key, format_quantity(given, "A"), Finding("supply-scale", problem, {key: usual}))
    return given or usual


def _prediction_samples(spec: Spec) -> int:
    samples_late = spec.transmitter.sensor_time * spec.regulator.sample_rate
    samples = 1 << math.floor(math.log2(samples_late)) if samples_late >= 1 else 0
    return samples if _ripple(spec, samples) <= _MOST_FORESEEN_RIPPLE else 0


def _least_movement(full_scale: float) -> float:
    return _LEAST_MOVEMENT_CODES * full_scale / (1 << CODE_BITS)


def _ripple(spec: Spec, prediction_samples: int) -> float:
    """What is left of the rectified sine's ripple in the stop's reading, as a share of it."""
    omega = 4 * math.pi * spec.tank.fs
    turn = omega / spec.regulator.sample_rate
    ahead = math.hypot(1 + prediction_samples * (1 - math.cos(turn)), prediction_samples * math.sin(turn))
    return 2 / 3 * ahead / math.hypot(1, omega * spec.transmitter.sensor_time)


def _readings(spec: Spec, working_i1: float) -> tuple[float, float]:
    """The most that a working link reads, and how far i1 passes the stop level once the receiver is lost."""
    step, predicted = analyse_skipping(spec).skips["primary"].i1, _prediction_samples(spec)
    return (working_i1 + step) * (1 + _ripple(spec, predicted)) * (1 + GAIN_ERROR), stop_overshoot(spec)


def stop_overshoot(spec: Spec) -> float:
    """With no receiver each pulse adds its whole step to i1, and the last one comes after the sample."""
    late = sensor_lag(spec) + (0.5 - _prediction_samples(spec)) / spec.regulator.sample_rate
    return analyse_skipping(spec).skips["primary"].i1 * (late * step_rate(spec) + 0.5)


def _stop_levels(spec: Spec, working_i1: float) -> tuple[float, float]:
    """One above all that a working link needs, and the highest from which a lost receiver does not lead to a trip."""
    asked, (working, overshoot) = spec.transmitter, _readings(spec, working_i1)
    trip = current_limits(spec)[0]
    usual, highest = float(f"{_MOST_STOP * trip:.2g}"), float(f"{trip - overshoot:.2g}")
    stop = asked.stop_current or min(usual, highest)
    reading = f"i1 reads up to {format_quantity(working, 'A', 2)} in normal use"
    if asked.stop_current and stop < working:
        key = "transmitter.stop_current"
        finding = Finding("stop-too-low", f"{reading}, which would stop the transmitter", {key: rounded_up(working)})
        raise refuse(key, format_quantity(stop, "A"), finding)
    if stop < working:
        problem = (
            f"a sensing transmitter has no room to stop below its trip level: {reading}, and once the receiver has "
            f"gone it rises by {format_quantity(overshoot, 'A', 2)} more before the sensor shows that"
        )
        limit = rounded_up(1.05 * max(working / _MOST_STOP, working + overshoot))
        raise Refusal(Finding("no-stop-level", problem, {"protection.current_limit1": limit}))
    return stop, highest


def _refuse_scale(levels: Levels, seen_step: float) -> None:
    key, usual = "transmitter.current_full_scale", two_digits(_SCALE_PER_STOP * levels.stop)
    if _least_movement(usual) > _MOST_MOVEMENT * seen_step:
        problem = "one skip moves i1 so little that the transmitter could not tell a stuck sensor from a working one"
        raise refuse("transmitter.sensing", "true", Finding("skip-too-faint", problem, USE_THE_WIRE))
    problem = f"the sensor must both reach {format_quantity(levels.stop, 'A')} and resolve the ripple of one skip"
    raise refuse(key, format_quantity(levels.full_scale, "A"), Finding("i1-scale", problem, {key: usual}))


def _stop_findings(levels: Levels) -> Iterator[Finding]:
    if levels.stop > levels.highest_stop:
        trip = format_quantity(current_limits(levels.spec)[0], "A")
        problem = f"if the receiver is snatched away, i1 can trip the OCP at {trip} before the transmitter has stopped"
        yield Finding(
            "stop-too-high", problem, {"transmitter.stop_current": levels.highest_stop}, "would stop it in time"
        )
