"""What both sensing transmitters share: the design record, the stop level, and the scale of the sensor of i1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from tsepdm.circuit.corners import corners
from tsepdm.circuit.skipping import analyse_skipping, skip_steps
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.receiver.signal_path import SensorPath
from tsepdm.spec.findings import Finding, Refusal, refuse
from tsepdm.spec.spec import Spec, bridge_kind, current_limits
from tsepdm.spec.units import format_quantity

USE_THE_WIRE = {"transmitter.sensing": False, "regulator.link": True}
STILL_BEATS = 4
_MOST_STOP = 0.7  # of the trip level
_SCALE_PER_STOP = 4 / 3
_HIGHEST_READING = 0.97
_MOST_FORESEEN_RIPPLE = 0.2
_MOVEMENT = 0.03  # of one skip's step
_MOST_MOVEMENT = 0.15  # likewise
_LEAST_MOVEMENT_CODES = 6  # above the noise
_BLIND_SHARE = 0.85  # of the trip level


@dataclass(frozen=True, kw_only=True)
class TransmitterDesign:
    """In SI units."""

    current_full_scale: float
    sensor_time: float
    supply_full_scale: float | None
    supply_sensor_time: float | None
    """Both are None for a transmitter that does not sense its supply current."""
    stop_current: float
    ping_interval: float
    ping_time: float
    settling_time: float
    """What following the load adds to the regulator's."""
    time_to_rest: float
    """From the last power that a load takes until the transmitter rests for whole ping intervals."""
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("logic", "findings")}


@dataclass(frozen=True, kw_only=True)
class Levels:
    """In amperes. A sensor that changes by `movement` is alive."""

    stop: float
    highest_stop: float
    full_scale: float
    movement: float
    blind_pulses: int
    prediction_samples: int

    def code(self, amperes: float) -> int:
        return round(amperes / self.full_scale * (1 << CODE_BITS))

    @property
    def movement_bits(self) -> int:
        return round(math.log2(self.code(self.movement))) + 1


def choose_levels(spec: Spec, sample_rate: float, working_i1: float) -> Levels:
    """`working_i1` is the highest amplitude of a link that works, without the ripple of its skips."""
    asked, step = spec.transmitter, analyse_skipping(spec).skips["primary"].i1
    prediction_samples = _prediction_samples(spec, sample_rate)
    stop, highest_stop = _stop_levels(spec, sample_rate, working_i1)
    full_scale = asked.current_full_scale or float(f"{_SCALE_PER_STOP * stop:.2g}")
    seen_step = step / math.hypot(1, math.pi * spec.tank.k * spec.tank.fs * asked.sensor_time)
    # With no receiver each pulse adds its whole step to i1.
    largest_step = max(skip_steps(corner.link(spec), 0)["primary"].i1 for corner in corners(spec))
    levels = Levels(
        stop=stop,
        highest_stop=highest_stop,
        full_scale=full_scale,
        movement=max(_MOVEMENT * seen_step, _least_movement(full_scale)),
        blind_pulses=max(math.floor(_BLIND_SHARE * current_limits(spec)[0] / largest_step), 1),
        prediction_samples=prediction_samples,
    )
    if stop > _HIGHEST_READING * full_scale or levels.movement > _MOST_MOVEMENT * seen_step:
        _refuse_scale(levels, seen_step)
    return levels


def sensor_wait(spec: Spec, sample_rate: float, lags: float) -> float:
    """From a pulse until a sample has shown it, with the sensor given so many of its time constants."""
    path = SensorPath.of(spec.transmitter.sensor_time, sample_rate)
    return lags * sum(path.time_constants) + path.delay + 1 / sample_rate + 1 / spec.tank.fs


def _prediction_samples(spec: Spec, sample_rate: float) -> int:
    samples_late = spec.transmitter.sensor_time * sample_rate
    samples = 1 << math.floor(math.log2(samples_late)) if samples_late >= 1 else 0
    return samples if _ripple(spec, sample_rate, samples) <= _MOST_FORESEEN_RIPPLE else 0


def _least_movement(full_scale: float) -> float:
    return _LEAST_MOVEMENT_CODES * full_scale / (1 << CODE_BITS)


def _ripple(spec: Spec, sample_rate: float, prediction_samples: int) -> float:
    """What is left of the rectified sine's ripple in the stop's reading, as a share of it."""
    omega = 4 * math.pi * spec.tank.fs
    turn = omega / sample_rate
    ahead = math.hypot(1 + prediction_samples * (1 - math.cos(turn)), prediction_samples * math.sin(turn))
    return 2 / 3 * ahead / math.hypot(1, omega * spec.transmitter.sensor_time)


def _readings(spec: Spec, sample_rate: float, working_i1: float) -> tuple[float, float]:
    """The most that a working link reads, and how far i1 passes the stop level once the receiver is lost."""
    step, predicted = analyse_skipping(spec).skips["primary"].i1, _prediction_samples(spec, sample_rate)
    late = SensorPath.of(spec.transmitter.sensor_time, sample_rate).lag + (1 - predicted) / sample_rate
    # With no receiver each pulse adds its whole step, and the last one comes after the sample.
    overshoot = step * (late * 2 * spec.tank.fs / bridge_kind(spec, "primary").half_cycles_per_step + 0.5)
    return (working_i1 + step) * (1 + _ripple(spec, sample_rate, predicted)), overshoot


def _stop_levels(spec: Spec, sample_rate: float, working_i1: float) -> tuple[float, float]:
    """One above all that a working link needs, and the highest from which a lost receiver does not lead to a trip."""
    asked, (working, overshoot) = spec.transmitter, _readings(spec, sample_rate, working_i1)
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


def stop_findings(spec: Spec, levels: Levels) -> Iterator[Finding]:
    if levels.stop > levels.highest_stop:
        trip = format_quantity(current_limits(spec)[0], "A")
        problem = f"if the receiver is snatched away, i1 can trip the OCP at {trip} before the transmitter has stopped"
        yield Finding(
            "stop-too-high", problem, {"transmitter.stop_current": levels.highest_stop}, "would stop it in time"
        )
