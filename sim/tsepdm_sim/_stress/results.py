"""What each fault did, and whether that is within the limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tsepdm import Design
from tsepdm._spec import current_limits, format_quantity, role_of, switched_sides

from .outcome import StressCase
from .ratings import Rating, ratings_of

VOLTAGE_MARGIN, CURRENT_MARGIN, LOAD_MARGIN = 1.05, 1.15, 1.1
REPORTED_LOAD_MARGIN = 1.25  # a transmitter knows its own power too roughly to notice a smaller error of the reports
FIGURES = {"output_voltage_peak": ("output", "V"), "i1_peak": ("i1", "A"), "i2_peak": ("i2", "A")}
JUDGED = FIGURES | {"load_current": ("the lasting load current", "A")}


def limits_of(design: Design) -> dict[str, float]:
    """By the name of the figure. An open-loop spec has no over-voltage level, and diodes have no trip level."""
    limits = {"output_voltage_peak": VOLTAGE_MARGIN * design.regulator.overvoltage} if design.regulator else {}
    if design.regulator and design.regulator.current:
        margin = REPORTED_LOAD_MARGIN if role_of(design.spec, "primary").hears_reports else LOAD_MARGIN
        limits["load_current"] = margin * design.regulator.current
    levels = current_limits(design.spec)[: len(switched_sides(design.spec))]
    return limits | {f"i{n}_peak": CURRENT_MARGIN * level for n, level in enumerate(levels, start=1)}


def broken_limits(figures: object, limits: dict[str, float]) -> tuple[str, ...]:
    found = []
    for figure, limit in limits.items():
        name, unit = JUDGED[figure]
        if not (peak := getattr(figures, figure)) <= limit:
            found.append(f"{name} reaches {format_quantity(peak, unit, 3)}, above {format_quantity(limit, unit, 3)}")
    return tuple(found)


@dataclass(frozen=True, kw_only=True)
class StressResults:
    """All the cases of `stress`, and the ratings that follow from them.

    `limits` holds the most that a covered case may reach, by the name of its figure.
    """

    cases: tuple[StressCase, ...]
    limits: dict[str, float]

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
        return ratings_of(self.cases)

    def worst(self, figure: str) -> StressCase:
        """The covered case in which that figure, such as "i1_peak", is highest."""
        return max((case for case in self.cases if case.covered), key=lambda case: getattr(case, figure))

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
