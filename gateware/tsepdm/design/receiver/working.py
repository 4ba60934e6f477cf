"""Where a link really runs: the densities at which it carries a given load, and the steady state there."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from tsepdm.circuit.corners import Corner
from tsepdm.circuit.harmonic import OperatingPoint, density_into_diodes, hard_turn_on_loss, solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import PhasorLink, SteadyState
from tsepdm.circuit.skipping import skip_steps
from tsepdm.design.receiver.loop import without_battery
from tsepdm.design.receiver.tracking import Tracking
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import Spec, coupling_range, emptiest_battery

D1Law = Callable[[SteadyState], float]
"""The d1 that a transmitter chooses in that state."""

# These define the points that are shown.
LIGHT_LOAD = 7
"""A light load draws this many times less than the rated one."""
_UNSTATED_LOAD = 0.8  # of what the link gives, where nothing says how much is wanted
_REACHED = 0.995  # of a demand, so that the rest does not show in three digits
_MOST_DENSITY = 0.92  # with no reports, which leaves the ceiling some room

# How far the ripple lowers i1 as the primary switches, in steps of one skip times the density. Empirical, and bounded
# by test_softly_is_said_only_of_the_densities_that_are_soft. That bounds it from above only.
_RING = 0.2


@dataclass(frozen=True)
class Demand:
    """What the load takes from a regulated link."""

    name: str
    voltage: float
    current: float


@dataclass(frozen=True, kw_only=True)
class WorkingPoint:
    """A link that falls short of its `demand` is shown at full density."""

    corner: Corner
    demand: Demand | None
    d1: float
    d2: float
    point: OperatingPoint
    ripple: float
    """By how many amperes the skips lower i1 as the primary switches."""
    hard_loss: float
    """The most watts that the primary's turn-ons cost if it is not soft. Among skips, each may be wholly hard."""

    @property
    def current(self) -> float:
        return self.point.output_power / self.point.output_voltage if self.point.output_power else 0.0

    @property
    def falls_short(self) -> bool:
        wanted = self.demand.current if self.demand else 0.0
        return min(self.d1, self.d2) == 1 and self.current < _REACHED * wanted

    @property
    def is_soft(self) -> bool:
        """Whether the primary turns on at zero voltage, whatever the skips do to its current."""
        return self.point.zvs_reserve1 >= self.ripple if self.ripple else self.point.primary_soft


def demands(spec: Spec) -> list[Demand]:
    """The rated load, the emptiest battery if there is one, and a light load. There are none in open loop."""
    if not (asked := spec.regulator):
        return []
    load, battery, limit = Load.of(spec), emptiest_battery(spec), asked.current or math.inf
    rated = limit if battery is not None else min(load.current(asked.voltage), limit)
    if not 0 < rated < math.inf:
        rated = _UNSTATED_LOAD * solve_link(spec).output_power / asked.voltage or 1e-6
    found = [Demand("full load", asked.voltage, rated)]
    if battery is not None and spec.load.battery_resistance:
        terminals = battery + spec.load.battery_resistance * (rated - without_battery(load).current(battery))
        found += [Demand("emptiest battery", terminals, rated)] if 0 < terminals < asked.voltage else []
    return [*found, Demand("light load", asked.voltage, rated / LIGHT_LOAD)]


def by_tracking(tracking: Tracking) -> D1Law:
    return lambda state: 1.0 if state.d2 > tracking.full_above else min(tracking.d1_for(state.d2), 1.0)


def working_point(spec: Spec, corner: Corner, demand: Demand | None, d1_law: D1Law | None) -> WorkingPoint:
    """With no `demand` it is that at full density, and with no `d1_law` the primary does not skip for it."""
    if demand and role_of(spec, "primary").has_ceiling:
        return _behind_diodes(spec, corner, demand)
    link, d1, d2 = corner.link(spec), 1.0, 1.0
    if demand:
        state = SteadyState(spec=spec, corner=corner, voltage=demand.voltage, d1=1, d2=1)
        state = state.balanced(d1_law, demand.current) if d1_law else state.carrying(demand.current)
        d1, d2 = (round(state.d1, 2), state.d2)

    def solved() -> OperatingPoint:
        return solve_link(link, d1=d1, d2=d2, output_voltage=demand.voltage if demand else None)

    point = solved()
    if demand and point.output_power:
        short = demand.voltage * demand.current / point.output_power
        if abs(short - 1) > 1 - _REACHED:
            d1, d2 = (1.0, 1.0) if d2 * short >= 1 else (d1, d2 * short)
            point = solved()
    return _with_ripple(link, corner, demand, d1, d2, point)


def _behind_diodes(spec: Spec, corner: Corner, demand: Demand) -> WorkingPoint:
    link, phasors = corner.link(spec), PhasorLink.at(spec, corner)
    if not role_of(spec, "primary").hears_reports:
        demand = _under_the_ceiling(spec, phasors, demand)
    # The fundamental wave gives the density nearly, and the whole solution then corrects it.
    d1 = min(phasors.carrying(demand.voltage, demand.current).d1, 1.0)
    first = solve_link(link, d1=d1, output_voltage=demand.voltage)
    if first.conduction_margin < 0:
        d1 = min(density_into_diodes(link, demand.voltage, demand.current), 1.0)
    else:
        lacking = demand.current - first.output_power / demand.voltage
        d1 = min(max(d1 + lacking / phasors.amperes_per_density(demand.voltage, demand.current), d1 / 2), 1.0)
    return _with_ripple(link, corner, demand, d1, 1.0, solve_link(link, d1=d1, output_voltage=demand.voltage))


def _under_the_ceiling(spec: Spec, phasors: PhasorLink, demand: Demand) -> Demand:
    """With no reports the voltage rises with the coupling, as far as the link can feed the load there."""
    load, volts = Load.of(spec), demand.voltage * phasors.corner.k / coupling_range(spec)[0]

    def current(volts: float) -> float:
        return demand.current * (load.current(volts) / usual if (usual := load.current(demand.voltage)) else 1)

    while volts > demand.voltage and phasors.carrying(volts, current(volts)).d1 > _MOST_DENSITY:
        volts = max(_MOST_DENSITY * volts, demand.voltage)
    return replace(demand, voltage=volts, current=current(volts))


def at_densities(spec: Spec, corner: Corner, d1: float, d2: float) -> WorkingPoint:
    """Of a link in open loop."""
    link = corner.link(spec)
    return _with_ripple(link, corner, None, d1, d2, solve_link(link, d1=d1, d2=d2))


def _with_ripple(
    link: Spec, corner: Corner, demand: Demand | None, d1: float, d2: float, point: OperatingPoint
) -> WorkingPoint:
    steps = skip_steps(link, point.output_voltage)
    ripple = _RING * math.hypot(*(steps[side].i1 * d for side, d in zip(SIDES, (d1, d2), strict=True) if d < 1))
    hard_loss = max(point.turn_on_loss1, hard_turn_on_loss(link, "primary", d1) if ripple else 0.0)
    return WorkingPoint(corner=corner, demand=demand, d1=d1, d2=d2, point=point, ripple=ripple, hard_loss=hard_loss)
