"""What each fault did, and whether that is within the limits."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

from tsepdm import Design, State
from tsepdm.runtime.console import html_table
from tsepdm.spec.spec import current_limits, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import Scenario, milliseconds, options_of, scenario_of, true_load, true_supply

# Each fault was tried at one instant and at a few corners, and the pulse pattern is chaotic. These allowances cover
# what other instants and the rest of the ranges add, as a property test checks.
PEAK_ALLOWANCE, OUTPUT_ALLOWANCE, RMS_ALLOWANCE = 1.1, 1.03, 1.02

RATINGS = {
    "supply_peak": ("the supply's voltage", "V"),
    "output_voltage_peak": ("the output's voltage", "V"),
    "output_voltage_clamped": ("the same with a clamp", "V"),
    **{
        name: (label, unit)
        for n in (1, 2)
        for name, label, unit in (
            (f"i{n}_peak", f"peak of i{n}", "A"),
            (f"i{n}_rms", f"RMS of i{n}", "A"),
            (f"i{n}_rms_in_a_fault", f"RMS of i{n} while a fault lasts", "A"),
            (f"vc{n}_peak", f"peak voltage on C{n}", "V"),
        )
    },
}
"""The label and the unit of those that `stress` prints."""

_MOST_RIPPLE = 0.56  # of the coil's RMS current: π/(4·√2), for a tuned full bridge at a density of π²/16
_NOTICEABLY = 1.002  # a fault that adds less is not named as the cause

VOLTAGE_MARGIN, CURRENT_MARGIN, LOAD_MARGIN = 1.05, 1.15, 1.1
_MOST_REVERSE = 0.1  # of the load current's limit
FIGURES = {"output_voltage_peak": ("the output", "V"), "i1_peak": ("i1", "A"), "i2_peak": ("i2", "A")}
_LASTING = ("i1_rms", "i2_rms", "ripple_current1", "ripple_current2", "zvs_share1", "zvs_share2")
JUDGED = FIGURES | {"load_current": ("the lasting load current", "A")}


@dataclass(frozen=True, kw_only=True)
class StressCase:
    """One fault in one operating condition, in SI units. `simulate(design, case.scenario, time=case.time)` repeats it.

    `options` are the same run as arguments of `tsepdm simulate`. `broken` says which limits it passed, in words.
    `load_current` is that at the end, and None with a fixed output voltage. The RMS and ripple currents and the
    shares of zero-voltage turn-ons are also those at the end. `in_use` marks a case with no fault.

    A quick case has the `code` of the danger that its failure is. Its `load_current` is the highest mean over 50 ms.

    After a disturbance that ends, a regulated link must be at work again with no command. Where it is meant to wait
    for one, `needs_a_person_because` says why.

    If no gateware can cover it, `not_covered_because` says why. Where the output then rises too far, a clamp at
    `clamp_voltage` takes `clamp_energy` in the `clamp_time` after the fault, and from there on `clamp_power`.
    """

    name: str
    outcome: str
    output_voltage_peak: float
    i1_peak: float
    i2_peak: float
    vc1_peak: float
    vc2_peak: float
    supply_peak: float
    load_current: float | None
    broken: tuple[str, ...]
    options: tuple[str, ...]
    time: float
    not_covered_because: str | None = None
    clamp_voltage: float | None = None
    clamp_energy: float | None = None
    clamp_time: float | None = None
    clamp_power: float | None = None
    i1_rms: float = 0.0
    i2_rms: float = 0.0
    ripple_current1: float = 0.0
    ripple_current2: float = 0.0
    zvs_share1: float | None = None
    zvs_share2: float | None = None
    in_use: bool = False
    needs_a_person_because: str | None = None
    code: str = ""

    @property
    def covered(self) -> bool:
        """Whether the gateware should withstand this fault."""
        return not self.not_covered_because

    @property
    def fault(self) -> str:
        """The name of the fault alone, without the operating condition."""
        return self.name.partition(", ")[0]

    @property
    def scenario(self) -> Scenario:
        return scenario_of(self.options[:-2])

    def describe_clamp(self) -> str:
        if not (self.clamp_voltage and self.clamp_energy and self.clamp_time):
            if round(current := self.load_current or 0, 2) > 0:
                return f"needs no clamp, but the load goes on taking {format_quantity(current, 'A', 2)}"
            return "needs no clamp"
        energy, time = format_quantity(self.clamp_energy, "J", 2), format_quantity(self.clamp_time, "s", 2)
        rest = (
            f"{format_quantity(self.clamp_power, 'W', 2)} until the primary is stopped"
            if self.clamp_power
            else "no more"
        )
        return f"a clamp at {format_quantity(self.clamp_voltage, 'V', 3)} takes {energy} in {time}, and then {rest}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"covered": self.covered}


def case_of(name: str, run: Simulation, time: float, last: Figures, load_current: float) -> StressCase:
    """Not yet judged. `last` and `load_current` are of the run's end."""
    design, scenario = run.design, run.scenario
    stopped = [side for side in switched_sides(design.spec) if run.final_state(side) == State.OFF]
    ending = f"the {stopped[0]} ends stopped" if stopped else "it ends running"
    retried = "the receiver trips and retries" if run.retries else None
    said = run.trip, retried, "both sides end stopped" if stopped[1:] else ending
    return StressCase(
        name=name,
        outcome="; ".join(filter(None, said)),
        **{figure: getattr(run.figures, figure) for figure in (*FIGURES, "vc1_peak", "vc2_peak")},
        supply_peak=true_supply(scenario, design).highest,
        load_current=load_current if true_load(scenario, design) else None,
        **{figure: getattr(last, figure) for figure in _LASTING},
        broken=(),
        options=(*options_of(scenario), "--time", milliseconds(time)),
        time=time,
    )


class Rating(NamedTuple):
    """`value` is what `case` reached, with its allowance."""

    value: float
    case: StressCase


def _ratings_of(cases: Sequence[StressCase]) -> dict[str, Rating]:
    in_use = [case for case in cases if case.in_use] or cases
    ratings = {"supply_peak": _worst(cases, "supply_peak", 1)}
    ratings["output_voltage_peak"] = max(map(_output_rating, cases), key=lambda rating: rating.value)
    if any(case.clamp_voltage for case in cases):
        case = max(cases, key=lambda case: case.clamp_voltage or 0)
        ratings["output_voltage_clamped"] = Rating(OUTPUT_ALLOWANCE * (case.clamp_voltage or 0), case)
    for n in (1, 2):
        ratings |= {figure: _worst(cases, figure, PEAK_ALLOWANCE) for figure in (f"i{n}_peak", f"vc{n}_peak")}
        ratings[f"i{n}_rms"] = _worst(in_use, f"i{n}_rms", RMS_ALLOWANCE)
        ratings[f"i{n}_rms_in_a_fault"] = _worst(cases, f"i{n}_rms", PEAK_ALLOWANCE)
        # The ripple can be greatest at a density between those that were run.
        rms, ripple = ratings[f"i{n}_rms"], _worst(in_use, f"ripple_current{n}", PEAK_ALLOWANCE)
        ratings[f"ripple_current{n}"] = max(ripple, Rating(_MOST_RIPPLE * rms.value, rms.case), key=lambda r: r.value)
    return ratings


def _output_rating(case: StressCase) -> Rating:
    """Where no comparator of its own stops the output, it ends where i1 happens to trip, and varies as that does."""
    return Rating((OUTPUT_ALLOWANCE if case.covered else PEAK_ALLOWANCE) * case.output_voltage_peak, case)


def _worst(cases: Sequence[StressCase], figure: str, allowance: float) -> Rating:
    most = max(getattr(case, figure) for case in cases)
    near = [case for case in cases if _NOTICEABLY * getattr(case, figure) >= most]
    return Rating(allowance * most, max(near, key=lambda case: (case.in_use, getattr(case, figure))))


def limits_of(design: Design) -> dict[str, float]:
    """By the name of the figure. An open-loop spec has no over-voltage level, and diodes have no trip level."""
    limits = {"output_voltage_peak": VOLTAGE_MARGIN * design.regulator.overvoltage} if design.regulator else {}
    if design.regulator and design.regulator.current:
        limits["load_current"] = LOAD_MARGIN * design.regulator.current
    levels = current_limits(design.spec)[: len(switched_sides(design.spec))]
    return limits | {f"i{n}_peak": CURRENT_MARGIN * level for n, level in enumerate(levels, start=1)}


def broken_limits(figures: object, limits: dict[str, float]) -> tuple[str, ...]:
    found = []
    for figure, limit in limits.items():
        name, unit = JUDGED[figure]
        if not (peak := getattr(figures, figure)) <= limit:
            digits = 3 if peak > 1.01 * limit else 5  # so that the two differ
            reached, allowed = (format_quantity(value, unit, digits) for value in (peak, limit))
            found.append(f"{name} reaches {reached}, above {allowed}")
        elif figure == "load_current" and peak < -_MOST_REVERSE * limit:
            found.append(f"the load goes on driving the link, with {format_quantity(-peak, unit, 3)}")
    return tuple(found)


@dataclass(frozen=True, kw_only=True)
class StressResults:
    """All the cases of `stress`, and the ratings that follow from them.

    `limits` holds the most that a covered case may reach, by the name of its figure. `quick` cases give no ratings.
    """

    cases: tuple[StressCase, ...]
    limits: dict[str, float]
    quick: bool = False

    @property
    def failures(self) -> list[StressCase]:
        """The covered cases that break a limit, the worst first."""
        return sorted((case for case in self.cases if case.covered and case.broken), key=self._share, reverse=True)

    @property
    def ok(self) -> bool:
        """Whether every case that gateware covers stays within the limits."""
        return bool(self.cases) and not self.failures

    @property
    def not_covered(self) -> list[StressCase]:
        """The worst cases that no gateware can cover.

        For each reason, the list has the case that asks most of a clamp. If another case lifts the output much further,
        it has that one too.
        """
        found: list[StressCase] = []
        for reason in dict.fromkeys(case.not_covered_because for case in self.cases if not case.covered):
            cases = [case for case in self.cases if case.not_covered_because == reason]
            hottest = max(cases, key=lambda c: (round(c.clamp_power or 0), c.clamp_energy or 0, c.load_current or 0))
            highest = max(cases, key=lambda case: case.output_voltage_peak)
            rises_further = highest.output_voltage_peak > VOLTAGE_MARGIN * hottest.output_voltage_peak
            found += [highest, hottest] if rises_further else [hottest]
        return found

    @property
    def needing_a_person(self) -> dict[str, list[StressCase]]:
        """The cases in which the link stays stopped after the disturbance has ended, grouped by the reason."""
        found: dict[str, list[StressCase]] = {}
        for case in self.cases:
            if case.needs_a_person_because:
                found.setdefault(case.needs_a_person_because, []).append(case)
        return found

    @cached_property
    def ratings(self) -> dict[str, Rating]:
        """What the parts must withstand anywhere in the spec's ranges, by the name of the figure.

        Each has its `value` and the `case` that set it. The peaks cover every case, and `output_voltage_clamped` holds
        if the output has the clamp that the cases beyond gateware ask for. The RMS and ripple currents are those of
        normal use, and `i1_rms_in_a_fault` and `i2_rms_in_a_fault` the most that a fault leaves flowing.
        """
        return _ratings_of(self.cases) if self.cases and not self.quick else {}

    def worst(self, figure: str) -> StressCase:
        """The covered case in which that figure, such as "i1_peak", is highest."""
        return max((case for case in self.cases if case.covered), key=lambda case: getattr(case, figure))

    def rating_rows(self) -> list[tuple[str, ...]]:
        """The `ratings` as a table with a heading."""
        rows: list[tuple[str, ...]] = [("the parts must withstand", "", "set by")]
        for name, (label, unit) in RATINGS.items():
            if rating := self.ratings.get(name):
                rows.append((label, format_quantity(rating.value, unit, 3), rating.case.name))
        return rows

    def _repr_html_(self) -> str:
        return html_table(self.rating_rows(), [f"{len(self.failures)} of {len(self.cases)} cases break a limit."])

    def _share(self, case: StressCase) -> float:
        return float(max(getattr(case, figure) / limit for figure, limit in self.limits.items()))

    def to_dict(self) -> dict[str, Any]:
        cases = [case.to_dict() for case in self.cases]
        return {
            "ok": self.ok,
            "failed": len(self.failures),
            "limits": self.limits,
            "ratings": {name: rating.value for name, rating in self.ratings.items()},
            "ratings_set_by": {name: rating.case.name for name, rating in self.ratings.items()},
            "cases": cases,
        }
