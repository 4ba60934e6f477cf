"""L1 and L2 for a regulated link, from what it must deliver.

The link's current is inversely proportional to its mutual inductance, and larger coils lose less in the switches. So
they are as large as the weakest corner allows. Their ratio then shares the loss between the two sides, and decides
how far one skipped pulse moves each current.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from tsepdm.circuit.corners import edge_corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.skipping import LARGEST_STEP, SMALL_STEP, analyse_skipping, ripple_current
from tsepdm.design.capacitors import essentials, following_of, has_soft_capacitors, with_chosen_capacitors
from tsepdm.design.cures import two_digits
from tsepdm.design.receiver.working import Demand, working_point
from tsepdm.runtime.errors import InputError
from tsepdm.spec.findings import Finding, Refusal
from tsepdm.spec.roles import role_of, skipping_sides
from tsepdm.spec.spec import (
    Spec,
    bridge_kind,
    coils_left_out,
    coupling_range,
    has_tolerances,
    required_current,
    switched_sides,
    with_board,
)
from tsepdm.spec.units import format_quantity

# These are empirical, and bounded by test_the_weakest_corner_reaches_the_current_with_small_skips.
_RESERVE = 1.1  # of the current at the weakest corner, for the regulator and for the losses of skipping
_NEAR_ENOUGH = 0.975  # of that reserve, with tolerances
_SKIP_PENALTY = 20  # a skip that is 1 % of the current above a small one weighs as much as 20 % more loss
_CEILING_ROOM = 1.4  # of i1 at light load with no reports; test_chosen_coils_keep_within_a_limit bounds it
# The steps and the limits of the search, which checks each pair of coils that it returns.
_RATIO_STEP, _STRIDE, _MOST_STEPS = 2**0.25, 3, 24  # L1 over L2 is tried in steps, and first in strides of them
_WORTH_A_MOVE = 0.997  # of the loss
_SIZING_ROUNDS, _DETUNED_ROUNDS, _SIZING_ERROR = 30, 10, 0.002
_FIRST_GUESS, _GENEROUS = 0.96, 0.7  # of the size that exact, resonant parts would allow
_RETREAT, _HOPELESS = 0.93, 0.4
_BEHIND = 1e9  # a cost above any loss
# First guesses at a cure, which `make_design` tries before it names it.
_SAFE_TOLERANCE = 0.1  # of the lowest k, for a coil's and a capacitor's together
_CURE_STEP = 0.7
_CURE_ROOM = 0.94  # rounding k to two digits can raise it by 5 %

_Coils = tuple[float, float]


@dataclass(frozen=True)
class _Candidate:
    """`loss` is the most at any corner, and `skip` the largest share of a current that one skip moves there.

    `strain` is the largest share of its limit that a capacitor sees, or 0 if the spec gives none.
    """

    coils: _Coils
    loss: float
    skip: float
    strain: float

    @property
    def cost(self) -> float:
        """Coils that pass a limit rank behind all that keep it, and behind them come those that cannot skip."""
        if self.strain and self.skip > LARGEST_STEP:
            return _BEHIND**2 * self.skip
        if self.strain > 1:
            return _BEHIND * self.strain
        return self.loss * (1 + _SKIP_PENALTY * max(self.skip - SMALL_STEP, 0))


def with_chosen_coils(spec: Spec) -> Spec:
    """They count as given from then on, so that no later change of a key replaces the tank."""
    if not (missing := coils_left_out(spec)):
        return spec
    # The choice starts afresh and in the middle of k's range, whatever the spec holds now.
    central = replace(essentials(spec).tank, k=sum(coupling_range(spec)) / 2)
    coils = _choose(replace(essentials(spec), tank=central), missing)
    search = _Search.of(with_board(spec, None), missing)  # every board is built for the same coils
    return _with_coils(spec, search.for_tolerances(coils) if has_tolerances(spec) else search.rounded(coils))


def chosen_keys(asked: Spec, final: Spec) -> dict[str, float]:
    """What freezes the tank of `final` in the spec that the user `asked` for. A resonant capacitor follows its coil."""
    keys, tank = ("L1", "L2", "C1", "C2") if has_tolerances(asked) else ("L1", "L2"), final.tank
    return {f"tank.{key}": getattr(tank, key) for key in keys if not asked.tank.is_given(key)}


def coil_notes(spec: Spec, chosen: tuple[int, ...]) -> list[str]:
    """Of a spec that has its coils by now."""
    if not chosen:
        return []
    coils = " and ".join(f"L{n} = {format_quantity(getattr(spec.tank, f'L{n}'), 'H')}" for n in chosen)
    current = format_quantity(required_current(spec), "A", 3)
    verb = "are" if len(chosen) > 1 else "is"
    return [f"{coils} {verb} chosen to deliver {current} at every corner; `tsepdm tune --write` freezes the choice"]


@lru_cache(maxsize=32)
def _choose(spec: Spec, missing: tuple[int, ...]) -> _Coils:
    """For exact parts."""
    search = _Search.of(spec, missing)
    if (skip := _least_skip(spec)) > LARGEST_STEP:
        raise _too_coarse(spec, skip)
    if not (best := search.best()):
        raise _too_weak(search)
    if best.skip > LARGEST_STEP:
        raise _misfit(search, best) or _too_coarse(spec, best.skip)
    return best.coils


def _least_skip(spec: Spec) -> float:
    """The share of the other side's current that one skip moves, with any coils and no losses."""
    return math.pi / 2 * coupling_range(spec)[1] / min(bridge_kind(spec, side).swing for side in skipping_sides(spec))


@dataclass(frozen=True)
class _Search:
    """For the `missing` coils, of a link that is to deliver `current` at the regulator's voltage."""

    spec: Spec
    missing: tuple[int, ...]
    current: float

    @classmethod
    def of(cls, spec: Spec, missing: tuple[int, ...]) -> "_Search":
        return cls(spec, missing, required_current(spec))

    def best(self) -> _Candidate | None:
        """With exact parts. The loss jumps where a transmitter goes to full density, so all ratios are scanned."""
        if not (start := self.largest((self.spec.tank.L1, self.spec.tank.L2))):
            return None
        tried = {0: self._judged(start)}

        def cost(steps: int) -> float:
            if steps not in tried and (coils := self._turned(start, steps)):
                with suppress(InputError):  # a coil or its capacitor would be out of range
                    tried[steps] = self._judged(coils)
            return tried[steps].cost if steps in tried else math.inf

        for way in (-_STRIDE, _STRIDE):
            steps = way
            while cost(steps) < math.inf and tried[steps].skip <= max(SMALL_STEP, tried[steps - way].skip):
                steps += way
        least = min(map(cost, tried))
        at = min((steps for steps in tried if _WORTH_A_MOVE * cost(steps) <= least), key=abs)
        while cost(better := min(at - 1, at + 1, key=cost)) < _WORTH_A_MOVE * cost(at):
            at = better
        return tried[at]

    def largest(self, coils: _Coils) -> _Coils | None:
        """The missing ones, scaled until exact parts just have the reserve. None if no size gives that much."""
        with suppress(InputError):
            for _ in range(_SIZING_ROUNDS):
                share = self._reserve(self._exact(coils)) / _RESERVE
                if 1 <= share < 1 + 4 * _SIZING_ERROR:
                    return coils
                coils = self._scaled(coils, max(share, 0.5) * (1 - _SIZING_ERROR))
        return None

    def for_tolerances(self, coils: _Coils) -> _Coils:
        """Smaller ones, since the capacitors will be detuned, and the parts stray from that too."""
        generous, coils = self._scaled(coils, _GENEROUS), self._scaled(coils, _FIRST_GUESS)
        for _ in range(_DETUNED_ROUNDS):
            trial = _with_coils(self.spec, coils := self.rounded(coils))
            # If even generous coils do not switch softly, the tolerances are at fault, and the design says so.
            may_help = not has_soft_capacitors(trial) and math.prod(coils) > math.prod(generous)
            if may_help and has_soft_capacitors(_with_coils(self.spec, generous)):
                coils = self._scaled(coils, _RETREAT)
            elif (share := self._reserve(with_chosen_capacitors(trial)) / _RESERVE) >= _NEAR_ENOUGH:
                return coils
            elif share < _HOPELESS:
                break
            else:
                coils = self._scaled(coils, share)
        raise _too_detuned(self.spec)

    def _turned(self, start: _Coils, steps: int) -> _Coils | None:
        """At another ratio. Beside a given coil the other can only shrink, which gives more current."""
        if abs(steps) > _MOST_STEPS:
            return None
        if len(self.missing) == 2:
            turns = _RATIO_STEP ** (steps / 2)
            return self.largest((start[0] * turns, start[1] / turns))
        with suppress(InputError):
            coils = self._scaled(start, _RATIO_STEP ** (steps / 2))
            return coils if steps < 0 and self._reserve(self._exact(coils)) >= _RESERVE else None
        return None

    def _scaled(self, coils: _Coils, mutual: float) -> _Coils:
        """With that many times the mutual inductance."""
        factor = mutual ** (2 / len(self.missing))
        first, second = (coil * factor if n in self.missing else coil for n, coil in enumerate(coils, 1))
        return first, second

    def _within_l_max(self, coils: _Coils) -> _Coils:
        """Smaller coils give more current than is needed, which the regulator skips away."""
        share = (self.spec.tank.L_max or math.inf) / max(coils[n - 1] for n in self.missing)
        return self._scaled(coils, share ** (len(self.missing) / 2)) if share < 1 else coils

    def rounded(self, coils: _Coils) -> _Coils:
        most = self.spec.tank.L_max or math.inf
        first, second = (min(float(f"{L:.3g}"), most) if n in self.missing else L for n, L in enumerate(coils, 1))
        return first, second

    def _exact(self, coils: _Coils) -> Spec:
        tank = replace(self.spec.tank, C_tolerance=0.0, L_tolerance=0.0)
        return _with_coils(replace(self.spec, tank=tank), coils)

    def _reserve(self, spec: Spec) -> float:
        """The least current at any corner, over the required one."""
        points = (solve_link(corner.link(spec)) for corner in edge_corners(spec))
        return min(point.output_power / point.output_voltage for point in points) / self.current

    def _judged(self, coils: _Coils) -> _Candidate:
        spec = self._exact(coils := self._within_l_max(coils))
        demand = Demand("full load", spec.regulator.voltage, self.current)
        # At full load, a sensing transmitter finds i1 as high as the weakest corner needs it, and so does not skip.
        following = None if role_of(spec, "primary").senses_i1 else following_of(spec)
        points = [working_point(spec, corner, demand, following).point for corner in edge_corners(spec)]
        skippings = [analyse_skipping(corner.link(spec)) for corner in edge_corners(spec)]
        return _Candidate(
            coils,
            loss=max(point.input_power - point.output_power for point in points),
            skip=max(skipping.step_share(side) for skipping in skippings for side in skipping_sides(spec)),
            strain=max(self._strain(spec, n, demand) for n in (1, 2)),
        )

    def _strain(self, exact: Spec, n: int, demand: Demand) -> float:
        """An estimate. The design judges the coils that come of it."""
        tank, primary = self.spec.tank, role_of(exact, "primary")
        if not (limit := (tank.capacitor_voltage1, tank.capacitor_voltage2)[n - 1]):
            return 0.0
        points = [working_point(exact, each, demand, following_of(exact)).point for each in edge_corners(exact)]
        room = 1 + (tank.C_tolerance + tank.L_tolerance) / tank.k_min / 2
        room *= _CEILING_ROOM if n == 1 and primary.has_ceiling and not primary.hears_reports else 1
        ripple = ripple_current(exact, n) * math.tau * tank.fs * (exact.tank.L1, exact.tank.L2)[n - 1]
        return (room * max((point.vc1_peak, point.vc2_peak)[n - 1] for point in points) + ripple) / limit


def _with_coils(spec: Spec, coils: _Coils) -> Spec:
    return replace(spec, tank=spec.tank.with_given(L1=coils[0], L2=coils[1]))


def _free_choice(search: _Search) -> dict[str, float] | None:
    """What a given coil would be if it were chosen too, with the capacitor that goes with it."""
    if len(search.missing) == 2:
        return None
    n, tank = 3 - search.missing[0], search.spec.tank
    free = tank.with_given(L1=None, L2=None, C1=None, C2=None)
    best = _Search(replace(search.spec, tank=free), (1, 2), search.current).best()
    if not best or best.skip > LARGEST_STEP:
        return None
    cure = {f"tank.L{n}": (coil := float(f"{best.coils[n - 1]:.3g}"))}
    if tank.is_given(f"C{n}"):
        cure[f"tank.C{n}"] = float(f"{1 / ((math.tau * tank.fs) ** 2 * coil):.4g}")
    return cure


def _too_weak(search: _Search) -> Refusal:
    spec = search.spec
    output = f"{format_quantity(search.current, 'A', 3)} at {format_quantity(spec.regulator.voltage, 'V')}"
    if cure := _free_choice(search):
        problem = f"beside the coil that is given, no L{search.missing[0]} gives {output}"
        return Refusal(Finding("no-coils", problem, cure))
    problem = (
        f"no coils give {output}, as the loops' resistances would take too much of the power; that needs a higher "
        "tank.Vg or tank.k_min, or coils and switches with less resistance"
    )
    for current in (two_digits(search.current * _CURE_STEP**step) for step in range(1, 12)):
        if replace(search, current=current).largest((spec.tank.L1, spec.tank.L2)):
            return Refusal(Finding("no-coils", problem, {"regulator.current": current}, "is within reach"))
    return Refusal(Finding("no-coils", problem))


def _too_detuned(spec: Spec) -> Refusal:
    tank, lowest = spec.tank, coupling_range(spec)[0]
    factor = min(_SAFE_TOLERANCE * lowest / (tank.C_tolerance + tank.L_tolerance), 0.5)
    tolerances = {"tank.C_tolerance": tank.C_tolerance, "tank.L_tolerance": tank.L_tolerance}
    problem = (
        f"no coils reach the current at k = {lowest:.3g}, as the tolerances take the tank too far from resonance. "
        "Trim the capacitors, or couple the coils more closely"
    )
    cure = {key: two_digits(factor * value) for key, value in tolerances.items() if value}
    return Refusal(Finding("no-coils", problem, cure))


def _misfit(search: _Search, best: _Candidate) -> Refusal | None:
    """If it is the given coil that makes the skips too large."""
    problem = f"the coil that is given does not suit PDM here: {_describe_skip(best.skip)}"
    return Refusal(Finding("coils-too-coarse", problem, cure)) if (cure := _free_choice(search)) else None


def _too_coarse(spec: Spec, skip: float) -> Refusal:
    """The skip is proportional to k."""
    lowest, highest = coupling_range(spec)
    couplings = {"tank.k": spec.tank.k} | ({"tank.k_min": lowest, "tank.k_max": highest} if lowest < highest else {})
    problem = f"PDM suits no coils that are coupled as strongly as k = {highest:.3g}: {_describe_skip(skip)}"
    problem += ". Widen the gap"
    if any(bridge_kind(spec, side).swing < 1 for side in switched_sides(spec)):
        problem += ", or use full bridges, which halve that step"
    cure = {key: two_digits(k * _CURE_ROOM * LARGEST_STEP / skip) for key, k in couplings.items()}
    return Refusal(Finding("coils-too-coarse", problem, cure))


def _describe_skip(skip: float) -> str:
    return f"one skipped pulse would move a current by {skip:.0%} of its amplitude"
