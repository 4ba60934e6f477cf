"""The design of a transmitter that follows a regulating receiver by its own current."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from tsepdm.circuit.corners import Corner, at_coupling, corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.skipping import skip_steps
from tsepdm.circuit.tank import HIGHEST_Q, slowest_beat
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.advice import step_findings
from tsepdm.design.receiver.logic import LOOP_CLOCKS, two_terms
from tsepdm.design.receiver.regulator import Regulation, locking_time
from tsepdm.design.receiver.signal_path import I1Feedback, Modulation, SensorPath
from tsepdm.design.transmitter.levels import (
    USE_THE_WIRE,
    Levels,
    TransmitterDesign,
    choose_levels,
    filter_shifts,
)
from tsepdm.design.transmitter.logic import (
    FULL_ABOVE,
    FULL_UNTIL,
    LEAP_ABOVE,
    FollowingParameters,
    ListeningParameters,
)
from tsepdm.design.transmitter.pings import Ping
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import Spec, bridge_kind, clock_of, coupling_range, emptiest_battery, supply_range
from tsepdm.spec.units import format_quantity

# All of these are empirical, and bounded by test_no_wire.py and by the random links of test_every_kind.py.
_FILTER_RADIANS = 6.5  # of the beat, for each of two poles. A faster filter would feed the ring, and a slower one dips
_LIGHT_DENSITY = 0.3  # a primary that does not skip calls a load light if it would ask for less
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
_HARMONICS = 0.085  # of one skip's step: what the sensor reads of the harmonics that the square wave drives
_LEVEL_ROOM, _SURELY = 1.3, 1.1
_NOISE_CODES = 5
_STEADY_RING = 0.5  # of a lone pulse's ring: the last of a charge takes pulses too often and too evenly to ring as much
_CURRENT_EXCESS, _FALL_ROOM = 0.04, 0.8


def design_transmitter(spec: Spec, regulation: Regulation) -> TransmitterDesign:
    """`spec` must be complete. Raises `InputError` if this link cannot work by sensing."""
    role, protection, lowest = role_of(spec, "primary"), spec.protection, regulation.tracking.lowest
    weakest = solve_link(at_coupling(spec, coupling_range(spec)[0]))  # where a receiver can take the most
    levels = choose_levels(spec, weakest.i1_amplitude, weakest.input_power if role.senses_supply else None)
    reference = _choose_reference(spec, regulation)
    gain, overload = _gain(levels.code(reference)), _choose_overload(spec, regulation, reference, levels.stop)
    shifts = filter_shifts(_FILTER_RADIANS / (2 * math.pi * slowest_beat(spec.tank)) * regulation.sample_rate)
    lag = sum(1 << shift for shift in shifts) / regulation.sample_rate
    # A wire shows that the receiver's logic runs, and when its charge has ended.
    ping = None if role.wired else Ping.of(spec, regulation, reference, lag)
    listening = _Listening.of(levels, regulation, reference) if regulation.charging and not role.wired else None
    law = FollowingParameters(
        filter_shifts=shifts,
        gain=gain,
        lowest=round(lowest * FULL_DENSITY),
        full_above=math.floor(FULL_ABOVE * FULL_DENSITY / gain),
        full_until=round(FULL_UNTIL * FULL_DENSITY / gain),
        overload=levels.code(overload.current),
        overload_ticks=levels.ticks(overload.time),
        ping=ping.logic(levels) if ping else None,
        listening=listening.logic if listening else None,
    )
    ping_time = ping.time if ping else protection.precharge + lowest * protection.soft_start
    step_voltage = None if regulation.charging else regulation.voltage - _dip(spec, regulation, lag)
    waking_time = 2 * ping_time if spec.regulator.boot_time else 0.0
    return levels.transmitter(
        law,
        ping.meter(levels) if ping and role.senses_supply else None,
        ping=ping_time,
        creep=ping.creep_time if ping else 0,
        ping_interval=spec.transmitter.ping_interval,
        listening_bits=listening.movement_bits if listening else 0,
        findings=chain(
            _overload_findings(spec, overload),
            _step_findings(spec, step_voltage),
            *(each.findings() for each in (ping, listening) if each),
        ),
        ping_time=waking_time or ping_time,
        ping_current=ping.ceiling if ping and ping.is_safe else None,
        settling_time=regulation.settling_time / lowest + waking_time,
        time_to_rest=listening.time if listening else 0.0,
        reference_current=levels.full_scale / levels.code(levels.full_scale) * FULL_DENSITY / gain,
        lowest_density=lowest,
        overload_current=overload.current,
        most_detuning=overload.detuning,
        lowest_battery=listening and listening.lowest_battery,
        step_voltage=step_voltage,
        waking_time=waking_time,
        waking_output=ping.lowest_output if ping and waking_time else None,
    )


def _dip(spec: Spec, regulation: Regulation, lag: float) -> float:
    """The receiver's loop answers a step as it does a dump, and the capacitor gives the rest until d1 has risen."""
    drawn = _heaviest_load(spec, regulation)
    if spec.load.power:  # which takes more as the output falls
        drawn = max(drawn, Load.of(spec).current(spec.load.power_from))
    lacking = max(min(drawn / regulation.most_current, 1) - regulation.tracking.lowest, 0)
    charge = lacking * regulation.most_current * (lag + lacking * spec.protection.slew_time / 2)
    return min(regulation.dump_peak - regulation.voltage + charge / spec.load.capacitance, regulation.voltage)


def _step_findings(spec: Spec, lowest: float | None) -> Iterator[Finding]:
    load, voltage = spec.load, spec.regulator.voltage
    if lowest is not None and load.power_from < voltage:
        farads = rounded_up(_ABOVE_NEED * load.capacitance * (voltage - lowest) / (voltage - load.power_from))
        yield from step_findings(spec, lowest, {"load.capacitance": farads})


def _gain(reference: int) -> int:
    """Rounded up where the nearest would be much too low, since that would starve the receiver."""
    exact = FULL_DENSITY / reference
    nearest = sum(two_terms(exact))
    return nearest if nearest > 0.97 * exact else sum(two_terms(1.12 * exact))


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
    """To tell the last of a charge from none, it listens once d1 has risen to 1, and rests after `time` in all.

    A receiver with no load stays shorted, and i1 is then small and steady. Each pulse that a receiver takes rings i1. A
    flat battery takes a steady pattern of small pulses that hardly rings, so there the level of i1 counts too.
    """

    spec: Spec
    logic: ListeningParameters
    movement_bits: int
    time: float
    lowest_battery: float

    @classmethod
    def of(cls, levels: Levels, regulation: Regulation, reference: float) -> "_Listening":
        spec, lowest, charging = levels.spec, regulation.tracking.lowest, regulation.charging
        assert charging
        idles = [_idle_current(spec, regulation, corner) for corner in corners(spec)]
        charging_level, lowest_battery = _flat_battery(spec, regulation, idles)
        rates = _rates(regulation)
        rising = (LEAP_ABOVE - lowest) / rates[0] if rates else 0.0
        settle = rising + spec.protection.slew_time + _RING_DOWN * _ring_time(spec)
        # The receiver may have locked only once the ping was over.
        locking = locking_time(spec, spec.protection.slew_time)
        light_time = locking + charging.hold_off + _TIME_ROOM * charging.rise_time
        light = lowest * reference if lowest < 1 else max(_LIGHT_DENSITY * reference, _ABOVE_IDLE * max(idles))
        per_tick = FULL_DENSITY * 2**levels.tick_bits / clock_of(spec)
        logic = ListeningParameters(
            light=levels.code(light),
            charging=levels.code(charging_level),
            light_ticks=levels.ticks(light_time),
            settle_ticks=levels.ticks(settle),
            listen_ticks=levels.ticks(levels.still_time),
            ramp=rates and (math.ceil(rates[0] * per_tick), math.ceil(rates[1] * per_tick)),
        )
        return cls(
            spec=spec,
            logic=logic,
            movement_bits=_movement_bits(spec, regulation, levels, idles),
            time=max(light_time, spec.transmitter.ping_interval) + settle + levels.still_time,
            lowest_battery=lowest_battery,
        )

    def findings(self) -> Iterator[Finding]:
        if (emptiest_battery(self.spec) or 0) < _ROUNDING * self.lowest_battery:
            problem = (
                f"below about {format_quantity(self.lowest_battery, 'V')} a battery looks like a short to a sensing "
                "transmitter, and only the pings charge it"
            )
            yield Finding("battery-too-flat", problem, USE_THE_WIRE, "would charge it at full speed")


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
    audible = math.floor(math.log2(max(levels.code(_STEADY_RING * smallest), 1))) + 1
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


def i1_feedback_of(
    transmitter: TransmitterDesign, regulation: Regulation, modulation: Modulation, clock: float
) -> I1Feedback:
    """What the receiver's loop must know of the transmitter. `modulation` is the primary's."""
    rate = regulation.sample_rate
    assert transmitter.reference_current and transmitter.lowest_density
    return I1Feedback(
        reference=transmitter.reference_current,
        lowest=transmitter.lowest_density,
        full_above=FULL_ABOVE,
        full_until=FULL_UNTIL,
        filter_shifts=transmitter.logic.law.filter_shifts,
        sample_rate=rate,
        delay=LOOP_CLOCKS / clock + 0.5 / rate,
        sensor_path=SensorPath.of(transmitter.sensor_time, rate),
        modulation=modulation,
    )
