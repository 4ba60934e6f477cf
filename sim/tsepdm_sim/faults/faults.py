"""Every single fault, each as the changes to a scenario that cause it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

from tsepdm import Design, InputError
from tsepdm.circuit.tank import nominal_beat
from tsepdm.design.core import beat_density
from tsepdm.design.design import regulator_of
from tsepdm.design.live import LiveRange
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.spec.roles import SideRole, is_regulated, role_of
from tsepdm.spec.sections import COUPLING, NOTCH
from tsepdm.spec.spec import coupling_range, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.plant import side_number
from tsepdm_sim.cosim.run import live_changes
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, Event
from tsepdm_sim.faults.conditions import (
    POWER_UP,
    QUICK_LIFT,
    RUNNING,
    SLOW_LIFT,
    START_UP,
    Changes,
    Onset,
    rounded,
)

_UNDER_WAY = (RUNNING, START_UP)
_ANY_TIME = (*_UNDER_WAY, POWER_UP)

_FROZEN = "an exported core cannot act without its clock"
_OBEYED = "an exported core cannot tell a wrong current limit on its port from one that is meant"
_UNSEEN = "behind diodes the output rises with k, and the transmitter cannot see k"
_DEAD = "no switch can close without a supply"

_HALVINGS = 8
_METAL_SHARE = 1 / 3  # of the power at full density, at the i1 that flows then


class Duty(Enum):
    """What a sensing transmitter must do, besides keeping the limits."""

    WAIT = "not trip"
    STOP = "stop"
    DISBELIEVE = "stop at least once, if it was at full load"


@dataclass(frozen=True)
class Fault:
    """It comes at each of `moments`, and most often at the first. `beyond` says why no gateware can cover it.

    After one that `ends`, a regulated link must come back by itself, unless a latch holds it or the fault `disarms`
    a board. If it is `ordinary`, a latch is no excuse for a sensing transmitter's link.
    """

    name: str
    changes: Callable[[Onset], Changes]
    moments: tuple[str, ...] = _UNDER_WAY
    beyond: str = ""
    must: Duty | None = None
    ends: bool = False
    ordinary: bool = False
    disarms: bool = False
    in_the_circuit: bool = False


def stuck(
    name: str,
    signal: str,
    level: float = 1,
    moments: tuple[str, ...] = _UNDER_WAY,
    *,
    beyond: str = "",
    must: Duty | None = None,
) -> Fault:
    return Fault(name, lambda at: {"events": [at.event(signal, level)]}, moments, beyond, must)


def passing(name: str, signal: str, length: str, level: int = 1, *, disarms: bool = False) -> Fault:
    def changes(at: Onset) -> Changes:
        return {"events": [at.event(signal, level), at.event(signal, 1 - level, after=length)]}

    return Fault(name, changes, ends=True, disarms=disarms)


def everyday(name: str, changes: Callable[[Onset], Changes], moments: tuple[str, ...] = _UNDER_WAY) -> Fault:
    return Fault(name, changes, moments, ends=True, ordinary=True)


def faults_of(design: Design) -> Iterator[Fault]:
    for fault in (*_OF_THE_CIRCUIT, *_of_closer_coils(design), *_of_the_load(design)):
        yield replace(fault, in_the_circuit=True)
    for side in switched_sides(design.spec):
        role = role_of(design.spec, side)
        yield from _of_a_core(role)
        if not role.chooses_density:
            yield from _of_a_density(design, role)
        if side == "secondary":
            yield from _OF_THE_ZERO_CROSSING
        if role.senses_output:
            yield from _OF_THE_SENSORS
        if role.has_set_points:
            yield from _of_the_set_points(design)
        if role.wired and side == "primary":
            yield from _OF_THE_WIRE
        if role.hears_reports:
            yield from _of_the_reports(design)
        if role.senses_i1:
            yield from _of_a_sensing_transmitter()
        if role.senses_supply:
            yield from _of_the_supply_current(design, role)


NO_FAULT = Fault("no fault", lambda at: {}, (RUNNING,))
_OF_THE_CIRCUIT = (
    Fault("supply up by 20 %", lambda at: {"true_Vg": at.step(at.supply, 1.2 * at.supply)}),
    Fault("supply down to half", lambda at: {"true_Vg": at.step(at.supply, at.supply / 2)}),
    Fault("supply away", lambda at: {"true_Vg": at.step(at.supply, 0)}),
    Fault("supply fades away", lambda at: {"true_Vg": at.ramp(at.supply, 0)}),
    everyday("supply away and back", lambda at: {"true_Vg": at.pulse(at.supply, 0)}),
    Fault("coils further at once", lambda at: {"true_k": at.step(at.k, 0.6 * at.k)}),
    Fault("coils further slowly", lambda at: {"true_k": at.ramp(at.k, 0.6 * at.k)}),
    Fault("coils gone at once", lambda at: {"true_k": at.step(at.k, 0)}),
    Fault("coils gone slowly", lambda at: {"true_k": at.ramp(at.k, 0)}),
    Fault("load shorted", lambda at: at.condition.stand_in | {"load_resistance": at.step(at.resistance, at.short)}),
)


def _of_closer_coils(design: Design) -> Iterator[Fault]:
    """Behind diodes the output follows k at once, so there only the spec's own range can be covered."""

    def faults(name: str, closest: float, beyond: str = "") -> Iterator[Fault]:
        def closer(at: Onset) -> float:
            return min(4 / 3 * at.k, closest)

        yield Fault(f"{name} at once", lambda at: {"true_k": at.step(at.k, closer(at))}, beyond=beyond)
        yield Fault(f"{name} slowly", lambda at: {"true_k": at.ramp(at.k, closer(at))}, beyond=beyond)

    if role_of(design.spec, "primary").has_ceiling:
        yield from faults("coils closer", coupling_range(design.spec)[1])
        yield from faults("coils closer than k_max", COUPLING.high, _UNSEEN)
    else:
        yield from faults("coils closer", COUPLING.high)


def _of_the_load(design: Design) -> Iterator[Fault]:
    load = design.spec.load
    battery = load and load.battery is not None
    if battery:
        yield Fault("battery at 0 V", lambda at: {"battery": 0}, (POWER_UP,))
    if not (load and is_regulated(design.spec)):
        beyond = "an open-loop core does not see the output, as one with [regulator] does"
        yield Fault("load opened", Onset.opened, beyond=beyond)
        return

    def put_on(at: Onset) -> Changes:
        return {"events": [Event(0, "battery_off", 1), at.event("battery_off", 0)]}

    def overload(at: Onset) -> Changes:
        too_heavy = rounded(min(at.full_power_resistance, at.resistance) / 3, 2)
        return {"load_resistance": at.pulse(at.resistance, too_heavy)}

    yield everyday("supply ramps up", lambda at: {"true_Vg": at.ramp(0, at.supply)}, (POWER_UP,))
    yield everyday("supply comes late", lambda at: {"true_Vg": at.late(0, at.supply)}, (POWER_UP,))
    yield everyday("supply fades and returns", lambda at: {"true_Vg": at.fade(at.supply, 0)}, (RUNNING,))
    if battery:
        above = rounded((regulator_of(design).voltage + regulator_of(design).overvoltage) / 2)
        yield Fault("battery above the target", lambda at: {"battery": above}, (POWER_UP,))
        yield everyday("battery put on", put_on)
        yield stuck("battery pulled", "battery_off")
        yield replace(passing("battery pulled for a while", "battery_off", "a while"), ordinary=True)
    else:  # with nothing to drain the output, the guard holds its short however far i2 rises
        name, low = "load switched off, and coils gone slowly", dict[str, float]()
        if role_of(design.spec, "secondary").regulates:  # a sensor that reads low leaves the least room under the OVP
            low["vo_sense_error"] = rounded(-GAIN_ERROR * regulator_of(design).voltage)
        yield Fault(name, lambda at: at.opened() | low | {"true_k": at.ramp(at.k, 0)}, (RUNNING,))
    if load.power:
        too_much = rounded(2 * design.operating_point.output_power, 2)
        yield everyday("power drawn stops for a while", lambda at: {"load_power": at.pulse(at.power, 0)})
        yield Fault("power drawn too high", lambda at: {"load_power": at.step(at.power, too_much)})
    yield Fault("load opened", Onset.opened)
    yield everyday("load shorted for a while", lambda at: {"load_resistance": at.pulse(at.resistance, at.short)})
    yield everyday("load too heavy for a while", overload)


def _of_a_core(role: SideRole) -> tuple[Fault, ...]:
    side, n = role.side, side_number(role.side)
    # Any other bridge is safe with its gates open, or as they stand.
    frozen, dead = (_FROZEN, _DEAD) if role.senses_output else ("", "")

    def glitch_and_clear(at: Onset) -> Changes:
        fault = f"fault{n}"
        return {"events": [at.event(fault), at.event(fault, 0, after="clocks"), at.event(f"clear{n}", after="a while")]}

    return (
        stuck(f"{side} disabled", f"enable{n}", 0, _ANY_TIME),
        passing(f"{side} disabled for a while", f"enable{n}", "a while", 0),
        passing(f"{side}'s enable glitches", f"enable{n}", "clocks", 0),
        stuck(f"{side} held in reset", f"reset{n}", 1, _ANY_TIME),
        passing(f"{side} reset for a while", f"reset{n}", "a while"),
        passing(f"{side}'s reset glitches", f"reset{n}", "clocks"),
        stuck(f"{side}'s fault stuck high", f"fault{n}", 1, _ANY_TIME),
        stuck(f"{side}'s fault stuck low", f"fault_low{n}"),
        passing(f"{side}'s fault glitches", f"fault{n}", "clocks"),
        Fault(f"{side}'s fault glitches and is cleared", glitch_and_clear),
        stuck(f"{side}'s clear stuck high", f"clear{n}"),
        passing(f"{side}'s clear glitches", f"clear{n}", "clocks"),
        stuck(f"{side}'s board loses its clock", f"clock_off{n}", 1, _ANY_TIME),
        passing(f"{side}'s board loses its clock for a while", f"clock_off{n}", "a while", disarms=True),
        stuck(f"{side}'s clock stops unnoticed", f"clock_frozen{n}", 1, _ANY_TIME, beyond=frozen),
        stuck(f"{side}'s logic has no supply", f"supply_off{n}", 1, _ANY_TIME, beyond=dead),
        replace(
            passing(f"{side}'s logic has no supply for a while", f"supply_off{n}", "a while", disarms=True), beyond=dead
        ),
    )


def _of_a_density(design: Design, role: SideRole) -> tuple[Fault, ...]:
    d, steps = f"d{side_number(role.side)}", design.core(role.side).half_cycles_per_step

    def usual(at: Onset) -> float:
        return float(getattr(at.condition.scenario, d).before)

    return (
        Fault(f"{d} stuck at 0", lambda at: {d: at.step(usual(at), 0)}),
        Fault(f"{d} at 0 for a while", lambda at: {d: at.pulse(usual(at), 0)}),
        Fault(f"{d} stuck at 1", lambda at: {d: at.step(usual(at), 1)}),
        Fault(
            f"{d} stuck where its skips fall on the beat",
            lambda at: {d: at.step(usual(at), beat_density(nominal_beat(at.k) * steps))},
        ),
    )


_OF_THE_ZERO_CROSSING = (
    stuck("zc stuck high", "zc_high", 1, _ANY_TIME),
    stuck("zc stuck low", "zc_low", 1, _ANY_TIME),
    passing("zc glitches high", "zc_high", "a period"),
    passing("zc glitches low", "zc_low", "a period"),
    passing("zc lost for a while", "zc_low", "a while"),
)

_OF_THE_SENSORS = (
    stuck("zc wired backwards", "zc_inverted", 1, (POWER_UP,)),
    stuck("overvoltage stuck high", "overvoltage", 1, _ANY_TIME),
    stuck("overvoltage stuck low", "overvoltage_low"),
    passing("overvoltage glitches", "overvoltage", "clocks"),
    *(
        fault
        for sensor in ("vo", "io")
        for fault in (
            stuck(f"{sensor} stuck", f"{sensor}_stuck"),
            stuck(f"{sensor} stuck at 0", f"{sensor}_zero", 1, _ANY_TIME),
            stuck(f"{sensor} stuck at full scale", f"{sensor}_full"),
            passing(f"{sensor} at 0 for a while", f"{sensor}_zero", "a while"),
            passing(f"{sensor} glitches to 0", f"{sensor}_zero", "a sample"),
            passing(f"{sensor} glitches to full scale", f"{sensor}_full", "a sample"),
        )
    ),
    stuck("samples lost", "samples_off", 1, _ANY_TIME),
    passing("samples lost for a while", "samples_off", "a while"),
    passing("one sample lost", "samples_off", "a sample"),
    stuck("sample stuck high", "sample_high"),
)


def _of_the_set_points(design: Design) -> Iterator[Fault]:
    asked = regulator_of(design)
    volts, amperes = asked.scales.voltage_full_scale, asked.scales.current_full_scale

    def faults(option: str, usual: float, full_scale: float, beyond: str = "") -> Iterator[Fault]:
        yield Fault(f"{option} stuck at 0", lambda at: {option: at.step(usual, 0)})
        yield Fault(f"{option} at 0 for a while", lambda at: {option: at.pulse(usual, 0)}, ends=True)
        yield Fault(f"{option} stuck at full scale", lambda at: {option: at.step(usual, full_scale)}, beyond=beyond)

    yield from faults("vo_target", asked.voltage, volts)
    yield from faults("io_limit", asked.current or amperes, amperes, _OBEYED if asked.current else "")


_OF_THE_WIRE = (
    stuck("link_rx stuck high", "link_off"),
    stuck("link_rx stuck low", "link_low"),
    stuck("link_rx drowned in noise", "link_noise"),
    passing("link_rx lost for a while", "link_off", "a while"),
)


def _of_the_reports(design: Design) -> Iterator[Fault]:
    """Of a receiver that is only diodes. A reading that sticks is wrong only once the output has changed."""

    def wrong(name: str, *signals: str, moments: tuple[str, ...] = _ANY_TIME) -> Fault:
        return Fault(name, lambda at: {"events": [at.event(each) for each in signals]}, moments, must=Duty.DISBELIEVE)

    def with_coils(signal: str, k: float, at: Onset) -> Changes:
        return {"events": [at.event(signal)], "true_k": at.ramp(at.k, k) if k else at.step(at.k, k)}

    def with_no_load(at: Onset) -> Changes:
        opened = at.opened()
        return opened | {"events": [*opened["events"], at.event("reports_stuck")]}

    yield stuck("reports stop", "samples_off", 1, _ANY_TIME, must=Duty.STOP)
    yield stuck("reports ask for no power", "reports_stop", 1, _ANY_TIME, must=Duty.STOP)
    yield wrong("reports read 0", "vo_zero", "io_zero")
    yield wrong("reports come from another pad", "reports_foreign")
    yield stuck("reports stuck", "reports_stuck")
    yield Fault("reports stuck and load opened", with_no_load, (RUNNING,), must=Duty.STOP)
    yield Fault("reports stuck and coils closer", partial(with_coils, "reports_stuck", coupling_range(design.spec)[1]))
    yield Fault("reports from another pad and no receiver", partial(with_coils, "reports_foreign", 0), must=Duty.STOP)
    for sensor in ("vo", "io"):
        yield stuck(f"reported {sensor} stuck", f"{sensor}_stuck")
        yield wrong(f"reported {sensor} stuck at 0", f"{sensor}_zero")
        yield wrong(f"reported {sensor} stuck at full scale", f"{sensor}_full", moments=_UNDER_WAY)
    for name, signal in (
        ("stop", "samples_off"),
        ("read 0 V", "vo_zero"),
        ("come from another pad", "reports_foreign"),
    ):
        yield replace(passing(f"reports {name} for a while", signal, "many reports"), ordinary=True)


def _of_a_sensing_transmitter() -> Iterator[Fault]:
    def lifted(share: float, lift_time: float, at: Onset) -> Changes:
        return {"true_k": at.lift(share * at.k, lift_time)}

    yield Fault("no receiver", lambda at: {"true_k": 0}, (POWER_UP,), must=Duty.WAIT)
    for how, share in (("off", 0), ("partly", 1 / 3)):
        for time in (QUICK_LIFT, SLOW_LIFT):
            name = f"receiver lifted {how} in {1e3 * time:g} ms and put back"
            yield replace(everyday(name, partial(lifted, share, time), (RUNNING,)), must=Duty.WAIT)
    yield stuck("i1 stuck", "i1_stuck", must=Duty.STOP)
    yield stuck("i1 stuck at 0", "i1_zero", 1, _ANY_TIME, must=Duty.STOP)
    yield stuck("i1 stuck at full scale", "i1_full", must=Duty.STOP)
    yield passing("i1 stuck for a while", "i1_stuck", "a while")
    yield passing("i1 glitches to 0", "i1_zero", "a sample")
    yield passing("i1 glitches to full scale", "i1_full", "a sample")
    yield stuck("samples of i1 lost", "i1_samples_off", 1, _ANY_TIME, must=Duty.STOP)
    yield stuck("primary's sample stuck high", "i1_sample_high")


def _of_the_supply_current(design: Design, role: SideRole) -> Iterator[Fault]:
    """Only reports tell what is received, so without them foreign metal looks like a load."""
    full = design.operating_point
    metal = rounded(2 * _METAL_SHARE * full.input_power / full.i1_amplitude**2, 2)
    must = Duty.DISBELIEVE if role.hears_reports else None
    yield Fault("foreign metal", lambda at: {"foreign_resistance": at.step(0, metal)}, _ANY_TIME, must=must)
    yield stuck("ig stuck", "ig_stuck")
    yield stuck("ig stuck at 0", "ig_zero", 1, _ANY_TIME, must=Duty.STOP)
    yield stuck("ig stuck at full scale", "ig_full", must=Duty.STOP)
    yield passing("ig glitches to 0", "ig_zero", "a sample")
    yield passing("ig glitches to full scale", "ig_full", "a sample")


def live_faults(design: Design) -> Iterator[Fault]:
    """Each live setting that this design's boards have, at the ends of what `ctl set` accepts."""
    timing, notch = design.timing, design.spec.notch
    half_period, blanking = 0.5 / timing.fs, timing.blanking_clocks / timing.clock
    trim = LiveRange.of(design).fs_trim if _is_accepted(design, "fs_trim", 0) else 0.0
    trims = (trim / 2, min(nominal_beat(design.spec.tank.k), trim), trim)  # a mode of the tank is worse than an end
    highest = trim if _is_accepted(design, "fs_trim", trim) else 0.0  # a fast link's fs can only be lowered
    for first, then in ((-trim, highest), (highest, -trim)) if trim else ():
        yield Fault(f"primary's fs_trim from {first:g} to {then:g}", partial(_trimmed_twice, first, then))
    # The setting, a value that it can take, and those to go towards.
    for signal, usual, ends in (
        ("fs_trim", 0.0, [sign * each for sign in (-1, 1) for each in trims]),
        ("dead_time1", timing.dead_time, (half_period / 2,)),
        ("dead_time2", timing.dead_time, (half_period / 2,)),
        ("blanking", blanking, (0.0, half_period)),
        ("phase_lead", 0.0, (-half_period / 4, half_period / 4)),
        ("notch1", notch, (NOTCH.low, NOTCH.high)),
        ("notch2", notch, (NOTCH.low, NOTCH.high)),
    ):
        if not _is_accepted(design, signal, usual):
            continue
        side, name, kind = LIVE_SETTINGS[signal]
        for end in dict.fromkeys(_furthest(design, signal, usual, end) for end in ends):
            yield stuck(f"{side}'s {name} set to {format_quantity(end, kind.unit, 12)}", signal, rounded(end, 12))


def _trimmed_twice(first: float, then: float, at: Onset) -> Changes:
    return {"events": [at.event("fs_trim", first), Event(at.after(at.watch), "fs_trim", then)]}


def _is_accepted(design: Design, signal: str, value: float) -> bool:
    try:
        live_changes(design, [Event(0, signal, value)])
    except InputError:
        return False
    return True


def _furthest(design: Design, signal: str, accepted: float, end: float) -> float:
    """From a value that is `accepted` towards `end`, to three digits."""
    tried = end
    for _ in range(_HALVINGS + 1):
        tried = float(f"{tried:.3g}")
        if tried == accepted:
            break
        if not _is_accepted(design, signal, tried):
            end = tried
        elif tried == float(f"{end:.3g}"):
            return tried
        else:
            accepted = tried
        tried = (accepted + end) / 2
    return accepted
