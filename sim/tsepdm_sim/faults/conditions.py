"""The operating conditions that a fault comes in: each corner, each load, and the moments of a run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from tsepdm import Design, Spec
from tsepdm.circuit.corners import Corner, corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.design import regulator_of
from tsepdm.design.receiver.logic import FRAMES_TO_START, frame_time
from tsepdm.design.receiver.working import LIGHT_LOAD
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.sections import LOAD_CAPACITANCE, LOAD_PERIODS, LoadSpec
from tsepdm_sim.cosim.plant import side_number
from tsepdm_sim.cosim.profile import Profile
from tsepdm_sim.cosim.scenario import LOAD, Event, Scenario, at_corner
from tsepdm_sim.experiments.regulator import bench_scenario, full_current

POWER_UP, START_UP, RUNNING = "from power-up", "in start-up", "running"
FULL_LOAD, LIGHT = "full load", "light load"
_LIGHT_DENSITY = 0.3
_REPORTS_WATCHED = 10  # wrong or missing reports take several to show
_HOTTER = 1.01
_BEYOND = 1.03  # of the limit or of what the link gives, so that this rules and the voltage does not
_LONGEST_SETTLING = 10  # start-up times; a slower output is charged beforehand

Changes = dict[str, Any]
"""Options of a `Scenario`."""

_GLITCH_CLOCKS = 4  # enough to pass a synchroniser
_SHORT_CLOCKS = 10  # R·C of a shorted output: nearly the least that can be simulated
QUICK_LIFT, SLOW_LIFT = 2e-3, 50e-3


def rounded(value: float, digits: int = 6) -> float:
    """So that a case's command line is short."""
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True, kw_only=True)
class Condition:
    """A link with no fault, which `scenario` runs. Its output settles at `voltage`.

    `load` is the corner's. A fixed voltage can be neither opened nor shorted, so there it is a resistor that draws the
    same, which the options `stand_in` put in its place.

    It is `like` full load or light load, and gets the faults that did most there. Every fault comes in some of the main
    conditions.
    """

    name: str
    like: str
    corner: Corner
    scenario: Scenario
    voltage: float
    load: LoadSpec
    stand_in: dict[str, Any] = field(default_factory=dict, hash=False)
    is_main: bool = False


def rounded_corners(spec: Spec) -> Iterator[tuple[Corner, bool]]:
    """Each with whether it is a main one, which gives the most power at its end of k."""
    couplings = set()
    for corner in corners(spec):
        changes: dict[str, Any] = {key: rounded(value) for key, value in corner.changes(spec).items()}
        yield replace(corner, **changes), corner.k not in couplings
        couplings.add(corner.k)


@lru_cache(maxsize=4)
def conditions_of(design: Design) -> list[Condition]:
    of_corner = _regulated if is_regulated(design.spec) else _open_loop
    every = ((each, is_main) for corner, is_main in rounded_corners(design.spec) for each in of_corner(design, corner))
    return [replace(each, is_main=is_main and each.name == each.like) for each, is_main in every]


def _regulated(design: Design, corner: Corner) -> Iterator[Condition]:
    """Each part of a light load draws a seventh, and its battery is nearly full."""
    load, asked = corner.load, regulator_of(design)

    def condition(name: str, lighter: int, most: float, *, topped_up: bool) -> Condition:
        resistance = rounded(lighter * max(load.resistance, rounded(asked.voltage / most, 3)), 4)
        parts, voltage = replace(load, resistance=resistance), asked.voltage
        if load.power:
            parts = replace(parts, power=rounded(load.power / lighter, 4))
        if load.battery is not None and load.battery_resistance:
            current = max(most / lighter, 1.5 * (asked.end_current or 0))
            voltage = max(rounded(asked.voltage - current * load.battery_resistance, 5), 0)
            voltage = voltage if topped_up else min(load.battery, voltage)
            parts = replace(parts, battery=rounded(voltage))
        loaded = replace(corner, load=parts)
        scenario = at_corner(bench_scenario(design, None), loaded, design.spec)
        like = LIGHT if name == LIGHT else FULL_LOAD
        return Condition(name=name, like=like, corner=loaded, scenario=scenario, voltage=voltage, load=parts)

    yield (full := condition(FULL_LOAD, 1, full_current(design), topped_up=False))
    yield condition(LIGHT, LIGHT_LOAD, full_current(design), topped_up=True)
    # Full load is what every corner holds with room to spare. This one may give more, and a charger works hardest
    # where constant current gives way to constant voltage.
    given = solve_link(corner.link(design.spec)).output_power / asked.voltage
    most = max(_BEYOND * min(given, asked.current or given), full_current(design))
    if (heaviest := condition("heaviest load", 1, most, topped_up=True)).load != full.load:
        yield heaviest


def _open_loop(design: Design, corner: Corner) -> Iterator[Condition]:
    """A light load is a low density here, on the side that should skip."""
    spec, skipping = design.spec, analyse_skipping(design.spec)
    densities: dict[str, dict[str, Any]] = {FULL_LOAD: {}}
    for side in skipping.sides[:1]:
        densities[LIGHT] = {f"d{side_number(side)}": round(max(skipping.lowest_density(side), _LIGHT_DENSITY), 2)}
    hotter = _hotter_densities(design, corner, list(densities.values()))
    for name, chosen in (densities | hotter).items():
        point, load, stand_in = solve_link(spec, **chosen), corner.load, {}
        voltage = rounded(point.output_voltage, 4)
        if not load:
            resistance = rounded(min(voltage**2 / max(point.output_power, 1e-9), LOAD.high), 4)
            capacitance = rounded(max(LOAD_PERIODS / spec.tank.fs / resistance, LOAD_CAPACITANCE.low), 2)
            load = LoadSpec(resistance=resistance, capacitance=capacitance)
            stand_in = {"load_capacitance": capacitance, "initial_vo": voltage}
        yield Condition(
            name=name,
            corner=corner,
            scenario=at_corner(Scenario(**chosen), corner, spec),
            voltage=voltage,
            load=load,
            stand_in=stand_in,
            like=LIGHT if name in hotter else name,
        )


def _hotter_densities(design: Design, corner: Corner, taken: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The usable densities at which i1 or i2 is highest, unless one of those `taken` comes near. They are by name."""
    link, skipping = corner.link(design.spec), analyse_skipping(design.spec)
    usable = [
        {f"d{side_number(side)}": round(density, 2)}
        for side in skipping.sides
        for density in np.linspace(max(skipping.lowest_density(side), 0.05), 1, 6, endpoint=False).tolist()
    ]
    points = [(chosen, solve_link(link, **chosen)) for chosen in [*taken, *usable]]
    found: dict[str, dict[str, Any]] = {}
    for figure in ("i1_amplitude", "i2_amplitude"):
        values = [getattr(point, figure) for _, point in points]
        if max(values) > _HOTTER * max(values[: len(taken)]):
            chosen = points[values.index(max(values))][0]
            found |= {f"{key} = {density:g}": chosen for key, density in chosen.items()}
    return found


class Times:
    """`onsets` are the moments at which a fault can come. What follows it is watched for `watch`, unless it is steady
    sooner. A transmitter on the wire may take `reaction` to answer it.
    """

    def __init__(self, design: Design, condition: Condition) -> None:
        start_up, delay = design.timing.start_up_time, condition.scenario.link_delay
        primary, asked = role_of(design.spec, "primary"), design.spec.regulator
        settling = following = first_request = booting = self.reaction = 0.0
        if is_regulated(design.spec):
            regulation = regulator_of(design)
            settling, booting = regulation.settling_time, asked.boot_time or 0.0
            if regulation.charging:  # a battery settles the more slowly the fuller it is
                settling = max(settling, regulation.charging.settling_time(condition.voltage))
            if primary.wired:
                following, self.reaction = regulation.tracking_time + 3 * delay, regulation.link_timeout + delay
                first_request = delay + (FRAMES_TO_START + 1) * frame_time(regulation.logic.wire.baud)
        elif design.spec.load:
            settling = 5 * Load.of(design.spec).time_constant(design.operating_point.output_voltage)
        if design.transmitter:
            following = max(following, design.transmitter.settling_time - booting)
        # Behind diodes, a charged output would not stay where it is put.
        self.is_slow = settling > _LONGEST_SETTLING * start_up and not primary.has_ceiling
        settled = start_up + (_LONGEST_SETTLING * start_up if self.is_slow else settling)
        starting, running = start_up / 2 + first_request, 1.2 * settled + following + booting
        self.watch = rounded(settled + min(following, _LONGEST_SETTLING * start_up) / 3, 2)
        if primary.hears_reports:  # nothing starts before the first good ones
            interval = asked.report_interval
            starting, running = delay + (FRAMES_TO_START + 2.5) * interval + booting, settling + 3 * delay
            self.watch = rounded(delay + max(_REPORTS_WATCHED * interval, 2 * regulation.link_timeout), 2)
            self.reaction = delay + interval
        self.onsets = {POWER_UP: 0.0, START_UP: rounded(starting, 2), RUNNING: rounded(running, 2)}


@dataclass(frozen=True)
class Onset:
    """A fault comes at `time`, in that `condition`. A slow one takes `watch`."""

    design: Design
    condition: Condition
    time: float
    watch: float

    def after(self, delay: float) -> float:
        """To the nanosecond."""
        return round(self.time + delay, 9)

    def lasts(self, length: str) -> float:
        """The end of a fault that lasts for "clocks", "a period", "a sample", "a while" or "many reports"."""
        timing = self.design.timing
        if length == "a sample":
            return self.after(1 / regulator_of(self.design).sample_rate)
        lengths = {
            "clocks": _GLITCH_CLOCKS / timing.clock,
            "a period": 1 / timing.fs,
            "a while": rounded(timing.start_up_time / 2, 2),
            "many reports": self.watch,
        }
        return self.after(lengths[length])

    def event(self, signal: str, value: float = 1, after: str = "") -> Event:
        return Event(self.lasts(after) if after else self.time, signal, value)

    def step(self, before: float, after: float) -> Profile:
        return Profile.step(rounded(before), rounded(after), self.time)

    def pulse(self, before: float, after: float) -> Profile:
        return Profile.pulse(rounded(before), rounded(after), self.time, self.lasts("a while"))

    def ramp(self, before: float, after: float) -> Profile:
        return Profile.ramp(rounded(before), rounded(after), self.time, self.after(self.watch))

    def late(self, before: float, after: float) -> Profile:
        return Profile.step(rounded(before), rounded(after), self.lasts("a while"))

    def fade(self, before: float, after: float) -> Profile:
        """Slowly there, and slowly back."""
        delays = 0, self.watch, self.watch, 2 * self.watch
        return Profile.there_and_back(rounded(before), rounded(after), *map(self.after, delays))

    def lift(self, to: float, lift_time: float) -> Profile:
        """Of k, which is put back quickly."""
        delays = 0, lift_time, lift_time + self.watch, lift_time + self.watch + QUICK_LIFT
        return Profile.there_and_back(rounded(self.k), rounded(to), *map(self.after, delays))

    @property
    def k(self) -> float:
        return self.condition.corner.k

    @property
    def supply(self) -> float:
        return self.condition.corner.Vg

    @property
    def resistance(self) -> float:
        return min(self.condition.load.resistance, LOAD.high)

    @property
    def power(self) -> float:
        return self.condition.load.power or 0.0

    @property
    def full_power_resistance(self) -> float:
        full = self.design.operating_point
        return min(full.output_voltage**2 / full.output_power, LOAD.high) if full.output_power else LOAD.high

    @property
    def short(self) -> float:
        fastest = _SHORT_CLOCKS / self.design.timing.clock / self.condition.load.capacitance
        return rounded(max(self.full_power_resistance / 1000, fastest, LOAD.low), 2)

    def opened(self) -> Changes:
        return self.condition.stand_in | load_opened(self.condition.load, self.time)


def load_opened(load: LoadSpec, time: float, back: float = math.inf) -> Changes:
    """Every part of the load goes at `time`, and all but a battery come `back`."""
    changes: Changes = {"events": [] if load.battery is None else [Event(time, "battery_off", 1)]}
    if math.isfinite(load.resistance):
        changes["load_resistance"] = Profile.pulse(rounded(load.resistance), LOAD.high, time, back)
    if load.power:
        changes["load_power"] = Profile.pulse(rounded(load.power), 0, time, back)
    return changes
