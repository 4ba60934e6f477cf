"""When a charge ends, and when it begins again."""

import math

from .._link import Load, rounded_up, two_digits
from .._spec import Finding, RegulatorSpec, format_quantity, refuse
from ._logic import ChargeLogic
from ._loop import Scales, battery_of

_USUAL_RESTART = 0.97
_LEAST_END_CODES = 16
_NOISE_CODES = 8  # that one sample of the voltage may be off
_PULSES_IN_WINDOW = 60  # at the end current, so that one more or less is no matter
_LEAST_WINDOW_BITS = 8


def restart_voltage_of(asked: RegulatorSpec) -> float | None:
    return asked.end_current and (asked.restart_voltage or float(f"{_USUAL_RESTART * asked.voltage:.6g}"))


def charge_logic(
    asked: RegulatorSpec, load: Load, scales: Scales, *, pulse_charge: float, band_bits: int
) -> ChargeLogic | None:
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
    return ChargeLogic(
        window_bits=max(math.ceil(math.log2(samples)), _LEAST_WINDOW_BITS),
        end_current=scales.current_code(end),
        restart_shortfall=scales.voltage_code(asked.voltage) - scales.voltage_code(restart),
        band_bits=band_bits,
    )
