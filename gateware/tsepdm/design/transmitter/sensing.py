"""The design of a transmitter that follows a regulating receiver by its own current."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from tsepdm.circuit.corners import Corner, at_coupling, corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.skipping import analyse_skipping, skip_steps
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.cures import two_digits
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.logic import LOOP_CLOCKS, two_terms
from tsepdm.design.receiver.regulator import Regulation
from tsepdm.design.receiver.signal_path import I1Feedback, Modulation, SensorPath
from tsepdm.design.transmitter.ceiling import HIGHEST_Q, filter_shifts
from tsepdm.design.transmitter.levels import (
    STILL_BEATS,
    USE_THE_WIRE,
    Levels,
    TransmitterDesign,
    choose_levels,
    stop_findings,
)
from tsepdm.design.transmitter.logic import FULL_ABOVE, FULL_UNTIL, LEAP_ABOVE, FollowingParameters
from tsepdm.design.transmitter.waking import choose_waking, waking_findings
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import Spec, bridge_kind, coupling_range, emptiest_battery, supply_range
from tsepdm.spec.units import format_quantity

_FILTER_RADIANS = 6.5  # of the beat, for each of two poles. A faster filter would feed the ring, and a slower one dips
_TICKS_WHILE_STILL = 12
_LEAST_TICK_BITS = 4  # the listening ramp takes 8 clocks for a step
_LIGHT_SHARE = 1 / 8  # of the ping interval
_LIGHT_DENSITY = 0.3  # a primary that does not skip calls a load light if it would ask for less
_EARLY_DENSITY = 0.35  # until the soft start is here, no receiver draws a heavy load's i1
_BRIEF_PINGS = 7
_ROUNDING = 0.95
_ABOVE_IDLE = 1.3
_SAG = 0.9  # of the voltage: a step of the load takes the output, and i1 with it, this low

# For the overload level
_DETUNING = 0.12  # of L·C, either way
_SURELY_SEEN = 0.94  # of a current, with the sensor's error
_ABOVE_NEED, _ABOVE_REFERENCE = 1.2, 1.1
_TIME_ROOM = 2

# For listening
_RING_DOWN = 5
_MOST_SHARE = 1 / 8  # of the ping interval
_DROOP = 0.05  # of the voltage, between two pings, from a load too light to be heard
_HARMONICS = 0.085  # of one skip's step: what the sensor reads of the harmonics that the square wave drives
_LEVEL_ROOM, _SURELY = 1.3, 1.1
_NOISE_CODES = 5
_STEADY_RING = 0.5  # of a lone pulse's ring: the last of a charge takes pulses too often and too evenly to ring as much
_CURRENT_EXCESS, _FALL_ROOM = 0.04, 0.8


@dataclass(frozen=True, kw_only=True)
class FollowingTransmitter(TransmitterDesign):
    """d1 is i1 over `reference_current`, and at least `lowest_density`."""

    reference_current: float
    lowest_density: float
    overload_current: float = math.inf
    """It also rests when i1 stays above this, which finds a missing receiver with L1·C1 off by `most_detuning`."""
    most_detuning: float = 0.0
    lowest_battery: float | None = None
    """A battery below this voltage looks like a short, and gets only the pings."""
    waking_time: float = 0.0
    """For up to this long a ping holds i1 under `waking_current`, while the receiver's logic boots."""
    waking_current: float | None = None
    waking_output: float | None = None
    """The least that the logic gets meanwhile, with the spec's load."""
    logic: FollowingParameters

    @property
    def time_to_find_load(self) -> float:
        """From the moment that even the lightest load comes until a ping has stayed on for it."""
        return (self.logic.brief_pings + 1) * (self.ping_interval + self.ping_time) + self.time_to_rest


def design_transmitter(spec: Spec, regulation: Regulation, clock: float) -> FollowingTransmitter:
    """`spec` must be complete. Raises `InputError` if this link cannot work by sensing."""
    asked, lowest, reference = spec.transmitter, regulation.tracking.lowest, _choose_reference(spec, regulation)
    levels = choose_levels(spec, regulation.sample_rate, _most_working_i1(spec))
    protection, beat = spec.protection, slowest_beat(spec.tank)
    # The receiver must lock once the ramp gives it a current, and its loop must begin to take some.
    locking = protection.precharge + protection.lock_count / spec.tank.fs
    charging = regulation.charging
    taking = charging.hold_off + charging.rise_time if charging else 3 / regulation.loop.zero
    ping = protection.precharge + lowest * protection.soft_start + locking + taking
    still = STILL_BEATS / beat
    light = max(_LIGHT_SHARE * asked.ping_interval, ping)
    listening = _choose_listening(spec, regulation, levels)
    settle, listen, rates = listening.settling_time, max(listening.time, still), listening.rates
    overload = _choose_overload(spec, regulation, reference, levels.stop)

    tick_bits = max(math.floor(math.log2(still * clock / _TICKS_WHILE_STILL)), _LEAST_TICK_BITS)
    times = {
        "rest": asked.ping_interval,
        "ping": ping,
        "light": light,
        "settle": settle,
        "listen": listen,
        "still": still,
        "overload": overload.time,
        "early": protection.precharge + (charging.hold_off if charging else _EARLY_DENSITY * protection.soft_start),
    }
    ticks = {f"{name}_ticks": math.ceil(time * clock / 2**tick_bits) for name, time in times.items()}
    shifts = filter_shifts(_FILTER_RADIANS / (2 * math.pi * beat) * regulation.sample_rate)
    wake = choose_waking(spec, regulation, sum(1 << shift for shift in shifts) / regulation.sample_rate)
    unskipped_light = max(_LIGHT_DENSITY * reference, _ABOVE_IDLE * listening.idle_current)
    gain = _gain(levels.code(reference))

    def per_tick(rate: float) -> int:
        return math.ceil(rate * FULL_DENSITY * (1 << tick_bits) / clock)

    logic = FollowingParameters(
        filter_shifts=shifts,
        waking=wake.logic(levels, regulation.sample_rate, clock, (1 << tick_bits) / clock) if wake else None,
        gain=gain,
        lowest=round(lowest * FULL_DENSITY),
        light=round(lowest * FULL_DENSITY) // gain if lowest < 1 else levels.code(unskipped_light),
        charging_level=levels.code(listening.charging_level) if listening.charging_level else None,
        listening_bits=listening.movement_bits,
        overload=levels.code(overload.current),
        blind_pulses=levels.blind_pulses,
        # A flat battery draws too little i1 for a ping to show it.
        brief_pings=_BRIEF_PINGS if charging else 0,
        listening_ramp=rates and (per_tick(rates[0]), per_tick(rates[1])),
        full_above=math.floor(FULL_ABOVE * FULL_DENSITY / gain),
        full_until=round(FULL_UNTIL * FULL_DENSITY / gain),
        stop=levels.code(levels.stop),
        prediction_samples=levels.prediction_samples,
        movement_bits=levels.movement_bits,
        sample_timeout_clocks=regulation.logic.sample_timeout_clocks,
        tick_bits=tick_bits,
        **ticks,
    )
    waking_time = wake.time if wake else 0.0
    return FollowingTransmitter(
        current_full_scale=levels.full_scale,
        sensor_time=asked.sensor_time,
        supply_full_scale=(asked.supply_full_scale or levels.full_scale / 2) if spec.regulator.boot_time else None,
        supply_sensor_time=asked.supply_sensor_time if spec.regulator.boot_time else None,
        stop_current=levels.stop,
        ping_interval=asked.ping_interval,
        reference_current=levels.full_scale / levels.code(levels.full_scale) * FULL_DENSITY / gain,
        lowest_density=lowest,
        ping_time=ping + waking_time,
        waking_time=waking_time,
        waking_current=wake.ping_peak if wake else None,
        waking_output=wake.lowest_output if wake else None,
        settling_time=regulation.settling_time / lowest + waking_time,
        time_to_rest=light + settle + listen,
        logic=logic,
        overload_current=overload.current,
        most_detuning=overload.detuning,
        lowest_battery=listening.lowest_battery,
        findings=(
            *_findings(spec, levels, listening.lowest_battery),
            *_overload_findings(spec, overload),
            *waking_findings(spec, wake),
        ),
    )


def _gain(reference: int) -> int:
    """Rounded up where the nearest would be much too low, since that would starve the receiver."""
    exact = FULL_DENSITY / reference
    nearest = sum(two_terms(exact))
    return nearest if nearest > 0.97 * exact else sum(two_terms(1.12 * exact))


def _most_working_i1(spec: Spec) -> float:
    """With a receiver that takes all it can, at the lowest k."""
    return solve_link(at_coupling(spec, coupling_range(spec)[0])).i1_amplitude


def _choose_reference(spec: Spec, regulation: Regulation) -> float:
    """The i1 at which d1 would be 1: that of the least loss, unless the receiver would then not get enough.

    It has the least say at the highest k and the lowest voltage, as i1 is proportional to Vo / k.
    """
    tank, strongest = spec.tank, at_coupling(spec, coupling_range(spec)[1])
    best = solve_link(spec).i2_amplitude * (math.sqrt(tank.R2 / tank.R1) if tank.R1 and tank.R2 else 1)
    needs = [(_SAG * regulation.voltage, 1.0)]
    emptiest, needed = emptiest_battery(spec), min((regulation.current or math.inf) / regulation.most_current, 1)
    if emptiest is not None and needed > regulation.tracking.lowest:
        needs.append((_SAG * max(emptiest, regulation.voltage / 2), needed))
    reach = min(solve_link(strongest, output_voltage=volts).i1_amplitude / d1 for volts, d1 in needs)
    return min(best, reach / max(regulation.tracking.ratio, 1))


@dataclass(frozen=True, kw_only=True)
class _Overload:
    """It rests after `time` above `current`. That finds a missing receiver with L·C off by up to `detuning`.

    A tuned primary with no receiver rings up to the stop level. A detuned one settles lower, where its reactance holds
    it, and looks like a heavy load. So the transmitter also rests when i1 stays above what the heaviest load needs.
    """

    current: float
    time: float
    detuning: float


def _choose_overload(spec: Spec, regulation: Regulation, reference: float, stop: float) -> _Overload:
    tank, omega = spec.tank, 2 * math.pi * spec.tank.fs
    coil, capacitor = omega * tank.L1, 1 / (omega * tank.C1)
    fundamental = _SURELY_SEEN * bridge_kind(spec, "primary").fundamental * supply_range(spec)[0]
    most_reactance = max(coil * (1 + _DETUNING) - capacitor, capacitor / (1 - _DETUNING) - coil)

    links = [SteadyState(spec=spec, corner=each, voltage=regulation.voltage, d1=1, d2=1) for each in corners(spec)]
    drawn = _heaviest_load(spec, regulation)
    needed = max(link.carrying(drawn).i1_amplitude for link in links)
    # Below the reference, a primary with no receiver would lower its density and never get here.
    current = max(fundamental / most_reactance, _ABOVE_NEED * needed, _ABOVE_REFERENCE * reference)
    current = min(current, stop)

    reactance = fundamental / current
    detuning = min((capacitor + reactance) / coil - 1, 1 - capacitor / (coil + reactance))
    following = max(_TIME_ROOM * spec.protection.slew_time, spec.protection.soft_start / _TIME_ROOM)
    filling = _TIME_ROOM * max(_filling_time(spec, link, current, drawn) for link in links)
    return _Overload(current=current, time=max(following, filling), detuning=max(detuning, 0))


def _heaviest_load(spec: Spec, regulation: Regulation) -> float:
    if regulation.current or spec.load.battery is not None:
        return regulation.current or math.inf
    return Load.of(spec).current(regulation.voltage) or regulation.most_current


def _filling_time(spec: Spec, link: SteadyState, current: float, drawn: float) -> float:
    """While the output capacitor fills, the receiver takes all that it can, and i1 rises with the voltage."""
    if spec.load.battery is not None or link.i1_amplitude <= current:
        return 0.0
    charge = spec.load.capacitance * link.voltage * (1 - current / link.i1_amplitude)
    return charge / max(link.current - drawn, (_ABOVE_NEED - 1) * link.current)


def _overload_findings(spec: Spec, overload: _Overload) -> Iterator[Finding]:
    tolerance = spec.tank.L_tolerance + spec.tank.C_tolerance
    if tolerance > overload.detuning and not role_of(spec, "primary").wired:
        yield Finding(
            "detuned-standby",
            f"the tolerances let L1·C1 be {tolerance:.1%} off, and beyond {overload.detuning:.1%} a primary with no "
            f"receiver looks like a working link, so that it drives on at up to "
            f"{format_quantity(overload.current, 'A', 2)}",
            {"regulator.link": True},
            "would stop it",
        )


@dataclass(frozen=True, kw_only=True)
class _Listening:
    """To tell a light load from none, it listens for `time`, once d1 has been rising or at 1 for `settling_time`.

    A receiver with no load stays shorted, and i1 is then small and steady. Each pulse that a receiver takes rings i1. A
    flat battery takes a steady pattern of small pulses that hardly rings, so there the level of i1 counts too.
    """

    idle_current: float
    """The most i1 that a shorted receiver leaves."""
    movement_bits: int
    settling_time: float
    time: float
    rates: tuple[float, float] | None
    """How fast d1 may rise and fall, in a second, while the receiver holds a battery's current."""
    charging_level: float | None
    """Above this, a battery is taking current. One at `lowest_battery` is sure to get there."""
    lowest_battery: float | None


def _choose_listening(spec: Spec, regulation: Regulation, levels: Levels) -> _Listening:
    idles = [_idle_current(spec, regulation, corner) for corner in corners(spec)]
    charging_level, lowest_battery = _flat_battery(spec, regulation, idles) if regulation.charging else (None, None)
    rates = _rates(regulation)
    rising = (LEAP_ABOVE - regulation.tracking.lowest) / rates[0] if rates else 0.0
    return _Listening(
        idle_current=max(idles),
        movement_bits=_movement_bits(spec, regulation, levels, idles),
        settling_time=rising + spec.protection.slew_time + _RING_DOWN * _ring_time(spec),
        time=0.0 if regulation.charging else _time_for_a_pulse(spec, regulation),
        rates=rates,
        charging_level=charging_level,
        lowest_battery=lowest_battery,
    )


def _movement_bits(spec: Spec, regulation: Regulation, levels: Levels, idles: list[float]) -> int:
    """Above the sensor's ripple with no load, but never so high that a load goes unheard, which would starve it."""
    ripple = 2 * max(idles) / math.hypot(1, 4 * math.pi * spec.tank.fs * spec.transmitter.sensor_time)
    quiet = math.ceil(math.log2(levels.code(ripple) + _NOISE_CODES)) + 1
    smallest = math.inf
    for corner, idle in zip(corners(spec), idles, strict=True):
        step = skip_steps(corner.link(spec), regulation.voltage)["secondary"].i1
        # A detuned tank's idle current is reactive, so a pulse adds to it at a right angle.
        moved = math.hypot(idle, step) - idle
        smallest = min(
            smallest, moved / math.hypot(1, math.pi * corner.k * spec.tank.fs * spec.transmitter.sensor_time)
        )
    if regulation.charging:
        smallest *= _STEADY_RING
    audible = math.floor(math.log2(max(levels.code(smallest), 1))) + 1
    return max(min(quiet, audible), levels.movement_bits)


def _idle_current(spec: Spec, regulation: Regulation, corner: Corner) -> float:
    shorted = SteadyState(spec=spec, corner=corner, voltage=regulation.voltage, d1=1, d2=0)
    step = skip_steps(corner.link(spec), 0)["primary"].i1 * bridge_kind(spec, "primary").swing
    return math.hypot(shorted.i1_amplitude, _HARMONICS * step / (1 - corner.k**2))


def _flat_battery(spec: Spec, regulation: Regulation, idles: list[float]) -> tuple[float, float]:
    """The charging level and the lowest battery. Charging the emptiest battery comes before resting at every corner."""
    current = min(regulation.current or math.inf, regulation.most_current)
    per_volt = 2 * current / (bridge_kind(spec, "primary").fundamental * supply_range(spec)[1])
    needed = per_volt * (emptiest_battery(spec) or 0)
    charging_level = max(min(_LEVEL_ROOM * max(idles), needed / _SURELY), _LEVEL_ROOM * min(idles))
    return charging_level, two_digits(_SURELY * charging_level / per_volt)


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
    return 4 / max(tank.R1 / tank.L1 + tank.R2 / tank.L2, 4 * math.pi * tank.fs / HIGHEST_Q)


def _time_for_a_pulse(spec: Spec, regulation: Regulation) -> float:
    """A receiver that takes no pulse for this long has a load that its output can feed until the next ping."""
    pulse_charge = analyse_skipping(spec).full.i2_amplitude / (math.pi * spec.tank.fs)
    spare_charge = _DROOP * regulation.voltage * spec.load.capacitance
    return spec.transmitter.ping_interval * min(pulse_charge / spare_charge, _MOST_SHARE)


def _findings(spec: Spec, levels: Levels, lowest_battery: float | None) -> Iterator[Finding]:
    yield from stop_findings(spec, levels)
    emptiest = emptiest_battery(spec)
    if lowest_battery and emptiest is not None and emptiest < _ROUNDING * lowest_battery:
        problem = (
            f"below about {format_quantity(lowest_battery, 'V')} a battery looks like a short to a sensing "
            "transmitter, and only the pings charge it"
        )
        yield Finding("battery-too-flat", problem, USE_THE_WIRE, "would charge it at full speed")


def i1_feedback_of(
    transmitter: FollowingTransmitter, regulation: Regulation, modulation: Modulation, clock: float
) -> I1Feedback:
    """What the receiver's loop must know of the transmitter. `modulation` is the primary's."""
    rate = regulation.sample_rate
    return I1Feedback(
        reference=transmitter.reference_current,
        lowest=transmitter.lowest_density,
        full_above=FULL_ABOVE,
        full_until=FULL_UNTIL,
        filter_shifts=transmitter.logic.filter_shifts,
        sample_rate=rate,
        delay=LOOP_CLOCKS / clock + 0.5 / rate,
        sensor_path=SensorPath.of(transmitter.sensor_time, rate),
        modulation=modulation,
    )
