"""How a sensing transmitter tells a light load from none: it runs at full density, and listens for the receiver.

A receiver with no load stays shorted, and i1 is then small and steady. Each pulse that a receiver takes rings i1. A
flat battery takes a steady pattern of small pulses that hardly rings, so there the level of i1 counts too.
"""

import math
from dataclasses import dataclass

from .._link import Corner, analyse_skipping, corners, skip_steps, two_digits
from .._regulation import Regulation, SteadyState
from .._spec import Spec, bridge_kind, emptiest_battery, supply_range
from .levels import Levels

LEAP_ABOVE = 15 / 16
"""A slow ramp through the densities just below 1 would ring the tank, so d1 leaps over them."""

_RING_DOWN, _HIGHEST_Q = 5, 1000
_MOST_SHARE = 1 / 8  # of the ping interval
_DROOP = 0.05  # of the voltage, between two pings, from a load too light to be heard
_HARMONICS = 0.085  # of one skip's step: what the sensor reads of the harmonics that the square wave drives
_LEVEL_ROOM, _SURELY = 1.3, 1.1
_NOISE_CODES = 5
_STEADY_RING = 0.5  # of a lone pulse's ring: the last of a charge takes pulses too often and too evenly to ring as much
_CURRENT_EXCESS, _FALL_ROOM = 0.04, 0.8


@dataclass(frozen=True, kw_only=True)
class Listening:
    """In SI units. It listens for `time`, once d1 has been rising or at 1 for `settling_time`."""

    idle_current: float
    """The most i1 that a shorted receiver leaves."""
    movement_bits: int
    settling_time: float
    time: float
    rates: tuple[float, float] | None
    """How fast d1 may rise and fall, in a second, while the receiver holds a battery's current."""
    faint_current: float | None
    """Above this, a battery is taking current. One at `lowest_battery` is sure to get there."""
    lowest_battery: float | None


def choose_listening(spec: Spec, regulation: Regulation, levels: Levels) -> Listening:
    idles = [_idle_current(spec, regulation, corner) for corner in corners(spec)]
    faint, lowest_battery = _flat_battery(spec, regulation, idles) if regulation.charging else (None, None)
    rates = _rates(regulation)
    rising = (LEAP_ABOVE - regulation.tracking.lowest) / rates[0] if rates else 0.0
    return Listening(
        idle_current=max(idles),
        movement_bits=_movement_bits(spec, regulation, levels, idles),
        settling_time=rising + spec.protection.slew_time + _RING_DOWN * _ring_time(spec),
        time=0.0 if regulation.charging else _time_for_a_pulse(spec, regulation),
        rates=rates,
        faint_current=faint,
        lowest_battery=lowest_battery,
    )


def _movement_bits(spec: Spec, regulation: Regulation, levels: Levels, idles: list[float]) -> int:
    """Above the sensor's ripple with no load, but never so high that a load goes unheard, which would starve it."""
    ripple = 2 * max(idles) / math.hypot(1, 4 * math.pi * spec.tank.fs * spec.transmitter.sensor_time)
    quiet = math.ceil(math.log2(levels.code(ripple) + _NOISE_CODES)) + 1
    faintest = math.inf
    for corner, idle in zip(corners(spec), idles, strict=True):
        step = skip_steps(corner.link(spec), regulation.voltage)["secondary"].i1
        # A detuned tank's idle current is reactive, so a pulse adds to it at a right angle.
        moved = math.hypot(idle, step) - idle
        faintest = min(
            faintest, moved / math.hypot(1, math.pi * corner.k * spec.tank.fs * spec.transmitter.sensor_time)
        )
    if regulation.charging:
        faintest *= _STEADY_RING
    audible = math.floor(math.log2(max(levels.code(faintest), 1))) + 1
    return max(min(quiet, audible), levels.movement_bits)


def _idle_current(spec: Spec, regulation: Regulation, corner: Corner) -> float:
    shorted = SteadyState(spec=spec, corner=corner, voltage=regulation.voltage, d1=1, d2=0)
    step = skip_steps(corner.link(spec), 0)["primary"].i1 * bridge_kind(spec, "primary").swing
    return math.hypot(shorted.i1_amplitude, _HARMONICS * step / (1 - corner.k**2))


def _flat_battery(spec: Spec, regulation: Regulation, idles: list[float]) -> tuple[float, float]:
    """The faint current and the lowest battery. Charging the emptiest battery comes before resting at every corner."""
    current = min(regulation.current or math.inf, regulation.most_current)
    per_volt = 2 * current / (bridge_kind(spec, "primary").fundamental * supply_range(spec)[1])
    needed = per_volt * (emptiest_battery(spec) or 0)
    faint = max(min(_LEVEL_ROOM * max(idles), needed / _SURELY), _LEVEL_ROOM * min(idles))
    return faint, two_digits(_SURELY * faint / per_volt)


def _rates(regulation: Regulation) -> tuple[float, float] | None:
    charging, lowest, loop = regulation.charging, regulation.tracking.lowest, regulation.loop
    if not charging or lowest == 1:
        return None
    per_code = loop.logic.current_integral / 2**loop.logic.fraction_bits * regulation.sample_rate
    crossover = per_code * regulation.most_current / regulation.scales.amperes(1)
    # The receiver cuts d2 at the speed of its current loop, but raises it no faster than in a start.
    rise = _CURRENT_EXCESS * crossover * lowest**2
    return rise, min(_FALL_ROOM * lowest**2 / charging.rise_time, rise)


def _ring_time(spec: Spec) -> float:
    """The time constant with which the tank's modes decay while the receiver is shorted."""
    tank = spec.tank
    return 4 / max(tank.R1 / tank.L1 + tank.R2 / tank.L2, 4 * math.pi * tank.fs / _HIGHEST_Q)


def _time_for_a_pulse(spec: Spec, regulation: Regulation) -> float:
    """A receiver that takes no pulse for this long has a load that its output can feed until the next ping."""
    assert spec.load
    pulse_charge = analyse_skipping(spec).full.i2_amplitude / (math.pi * spec.tank.fs)
    spare_charge = _DROOP * regulation.voltage * spec.load.capacitance
    return spec.transmitter.ping_interval * min(pulse_charge / spare_charge, _MOST_SHARE)
