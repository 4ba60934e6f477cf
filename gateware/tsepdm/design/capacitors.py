"""C1 and C2 for parts with a tolerance.

The primary's current lags by X1·I1² − X2·I2², where X is a loop's reactance. So a larger C1 and a smaller C2 both help
it to turn on at zero voltage, and too much of either costs power.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

from tsepdm.circuit.corners import Corner, edge_corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.phasor import SteadyState
from tsepdm.design.cures import zvs_price
from tsepdm.design.receiver.tracking import choose_tracking
from tsepdm.design.receiver.working import D1Law, Demand, WorkingPoint, by_tracking, demands, working_point
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import RegulatorSpec, TransmitterSpec
from tsepdm.spec.spec import Spec, clock_of, coupling_range, has_tolerances
from tsepdm.spec.units import format_quantity

# These define what counts as enough power.
_POWER_ROOM = 1.02  # a regulator needs some density left
_POWER_KEPT = 0.75  # of what exact, resonant parts give, where nothing else says how much is wanted
# The steps and the limits of the search, which checks each pair at every corner.
_SPLITS = ((1, 1), (1, 0.5), (0.5, 1), (1, 0), (0, 1))  # of the detuning, between C1 and C2
_STEPS_IN_K = 50
_MOST_DETUNING = 0.8  # of the lowest k, beyond the tolerances
_NARROWER = (0.75, 0.5, 0.25, 0.0)
_LONGER_DEAD_TIMES = (1, 1.5, 2, 3, 5)
_LONGEST_DEAD_TIME = 0.05  # of a period
_ANY_CAPACITANCE = 1e-3  # a regulated link's steady state does not depend on its output capacitor

_Capacitors = tuple[float, float]
_Check = tuple[int, Demand | None]


@dataclass(frozen=True)
class _Failure:
    at: WorkingPoint
    is_weak: bool


def with_chosen_capacitors(spec: Spec) -> Spec:
    """Those that it leaves out are detuned just enough. With no tolerance they stay resonant."""
    tank = spec.tank
    if not has_tolerances(spec) or (tank.is_given("C1") and tank.is_given("C2")):
        return spec
    # If none switch softly, what is left is to keep the power.
    chosen = _least_detuned(spec, light=True) or _least_detuned(spec, light=False) or _resonant(spec)
    return replace(spec, tank=tank.with_chosen(C1=chosen[0], C2=chosen[1]))


def has_soft_capacitors(spec: Spec) -> bool:
    """Whether any can be chosen with which the primary switches softly at every corner and load."""
    return bool(_least_detuned(spec, light=True))


def essentials(spec: Spec) -> Spec:
    """The part of a spec that decides its tank. The searches are cached by it, so a cure seldom repeats one."""
    (lowest, highest), asked = coupling_range(spec), spec.regulator
    return Spec(
        tank=spec.tank.with_given(k_min=lowest, k_max=highest),
        bridges=spec.bridges,
        timing=spec.timing,
        load=replace(spec.load, capacitance=_ANY_CAPACITANCE) if asked else spec.load,
        regulator=asked and RegulatorSpec(voltage=asked.voltage, current=asked.current, link=asked.link),
        transmitter=TransmitterSpec(sensing=spec.transmitter.sensing),
    )


def _least_detuned(spec: Spec, *, light: bool) -> _Capacitors | None:
    resonant = essentials(_with_capacitors(spec, _resonant(spec)))
    # The search for the timing comes later, so it is given capacitors that suit some dead time.
    factors = _LONGER_DEAD_TIMES if spec.timing.soft_switching == "tuned" else (1,)
    times = [spec.timing.dead_time * each for each in factors]
    timed = [replace(resonant, timing=replace(spec.timing, dead_time=time)) for time in times]
    timed = [timed[0], *(each for each in timed[1:] if each.timing.dead_time * spec.tank.fs < _LONGEST_DEAD_TIME)]
    kept = spec.tank.if_given("C1"), spec.tank.if_given("C2")
    found = [pair for each in timed if (pair := _search(each, kept, light=light))]
    return min(found, key=lambda pair: pair[0] / pair[1], default=None)


def capacitor_findings(spec: Spec) -> Iterator[Finding]:
    """Whether the primary switches softly, and the link reaches its power, with any parts inside the tolerances."""
    if not has_tolerances(spec):
        return
    tank, resonant = spec.tank, essentials(_with_capacitors(spec, _resonant(spec)))
    # They were chosen for any board, and are judged on this one.
    resonant = replace(resonant, timing=spec.timing.with_given(clock=clock_of(spec))) if spec.board.name else resonant
    if not (failure := _failure(resonant, (tank.C1, tank.C2))):
        return
    code, problem = "tolerances", _describe(spec, failure)
    if found := _search(resonant, (None, None), light=True):
        yield Finding(code, problem, {"tank.C1": found[0], "tank.C2": found[1]})
        return
    for share in _NARROWER:
        narrower = {key: round(share * getattr(tank, key), 4) for key in ("C_tolerance", "L_tolerance")}
        if found := _search(replace(resonant, tank=replace(resonant.tank, **narrower)), (None, None), light=True):
            cure = {f"tank.{key}": value for key, value in narrower.items() if getattr(tank, key)}
            if tank.is_given("C1") or tank.is_given("C2") or not share:
                cure |= {"tank.C1": found[0], "tank.C2": found[1]}
            yield Finding(code, f"{problem}, and no capacitors work with so wide a tolerance", cure)
            return
    advice = 'a longer dead time may help, as timing.soft_switching = "tuned" finds it'
    if failure.is_weak:
        advice = "the link needs a lower k, a higher supply or smaller coils"
    yield Finding(code, f"{problem}, and no capacitors would cure that even if they were exact; {advice}")


@lru_cache(maxsize=64)
def _failure(resonant: Spec, pair: _Capacitors) -> _Failure | None:
    return _Judge(resonant, light=True).failure(pair)


def _describe(spec: Spec, failure: _Failure) -> str:
    at = failure.at
    where = f"at {at.corner.describe(spec)}"
    if failure.is_weak:
        return f"{where}, the link gives only {format_quantity(at.point.output_power, 'W', 3)}"
    load = f"with the {at.demand.name}" if at.demand else "at full density"
    return f"{where}, the primary loses its zero-voltage turn-ons {load} {zvs_price(at.hard_loss, 'up to')}"


@lru_cache(maxsize=64)
def _search(resonant: Spec, kept: tuple[float | None, ...], *, light: bool) -> _Capacitors | None:
    """The least detuning that works. `kept` holds each capacitor that must stay as it is."""
    tank, judge, lowest = resonant.tank, _Judge(resonant, light=light), coupling_range(resonant)[0]
    step = lowest / _STEPS_IN_K
    count = math.ceil((2 * (tank.C_tolerance + tank.L_tolerance) + _MOST_DETUNING * lowest) / step)
    for first, second in _SPLITS if kept == (None, None) else _SPLITS[:1]:
        for detuning in (n * step for n in range(count)):
            moved = tank.C1 * (1 + first * detuning), tank.C2 / (1 + second * detuning)
            pair = kept[0] or float(f"{moved[0]:.4g}"), kept[1] or float(f"{moved[1]:.4g}")
            if not (failure := judge.failure(pair)):
                return pair
            if failure.is_weak and detuning > tank.C_tolerance + tank.L_tolerance:
                break  # more would only lose more
    return None


class _Judge:
    """Tries capacitors at every edge of the ranges. `resonant` is the spec with capacitors that resonate at fs."""

    def __init__(self, resonant: Spec, *, light: bool) -> None:
        self._resonant, wanted = resonant, demands(resonant)
        # Behind diodes a light load is a low d1, at which no capacitor keeps the primary soft.
        light = light and role_of(resonant, "secondary").regulates
        self._demands: list[Demand | None] = [*(wanted if light else wanted[:-1])] or [None]
        self._d1_law = following_of(resonant)
        self._last: _Check | None = None
        self._exact_power: dict[Corner, float] = {}

    def failure(self, pair: _Capacitors) -> _Failure | None:
        spec = _with_capacitors(self._resonant, pair)
        if (found := self._first_failure(spec)) or not self._d1_law:
            return found
        # The lowest d1 rises with the detuning. It is slow to find, so that is done for a pair that has passed.
        self._d1_law = following_of(spec) or self._d1_law
        return self._first_failure(spec)

    def _first_failure(self, spec: Spec) -> _Failure | None:
        every = edge_corners(spec)
        checks: list[_Check] = list(product(range(len(every)), self._demands))
        # What ruled out one pair is likely to rule out the next.
        for index, demand in sorted(checks, key=lambda check: check != self._last):
            if found := self._failure_at(spec, every[index], demand):
                self._last = index, demand
                return found
        return None

    def _failure_at(self, spec: Spec, corner: Corner, demand: Demand | None) -> _Failure | None:
        at = working_point(spec, corner, demand, self._d1_law)
        if demand is self._demands[0] and (not demand or max(at.d1 * at.d2, at.d2) * _POWER_ROOM**3 > 1):
            full = working_point(spec, corner, None, None) if demand else at
            if full.point.output_power < self._least_power(corner, demand):
                return _Failure(full, is_weak=True)
        return None if at.is_soft else _Failure(at, is_weak=False)

    def _least_power(self, corner: Corner, demand: Demand | None) -> float:
        """A load that is too much even for exact parts has a finding of its own."""
        exact = replace(Corner.of(self._resonant, k=corner.k, Vg=corner.Vg), load=corner.load)
        if exact not in self._exact_power:
            self._exact_power[exact] = solve_link(exact.link(self._resonant)).output_power
        wanted = _POWER_ROOM * demand.voltage * demand.current if demand else math.inf
        return wanted if wanted <= self._exact_power[exact] else _POWER_KEPT * self._exact_power[exact]


def following_of(spec: Spec) -> D1Law | None:
    """How the transmitter will choose d1, if it follows the receiver."""
    if not (role_of(spec, "primary").chooses_density and role_of(spec, "secondary").regulates):
        return None
    corner, voltage = Corner.of(spec, k=coupling_range(spec)[1]), demands(spec)[0].voltage
    strongest = SteadyState(spec=spec, corner=corner, voltage=voltage, d1=1, d2=1)
    return by_tracking(choose_tracking(strongest)) if strongest.current else None


def _resonant(spec: Spec) -> _Capacitors:
    omega = 2 * math.pi * spec.tank.fs
    return 1 / (omega**2 * spec.tank.L1), 1 / (omega**2 * spec.tank.L2)


def _with_capacitors(spec: Spec, pair: _Capacitors) -> Spec:
    return replace(spec, tank=spec.tank.with_given(C1=pair[0], C2=pair[1]))
