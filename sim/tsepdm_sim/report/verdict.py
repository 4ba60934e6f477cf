"""What the report opens with: whether the link passes, what cures each failure, and which side should skip."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean

from tsepdm import Design, Side
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import switched_sides
from tsepdm_sim.faults.results import StressResults
from tsepdm_sim.report.sweeps import Sweep, SweepPoint

_MOST_FLUCTUATION = 0.5
_SOFT, _WHOLLY_HARD = 0.9, 0.25  # of the turn-ons
# Findings that only say how the link could be smoother, or that the table of densities says again.
_MINOR = {"narrow-notch", "notch-ignores-range", "strong-coupling", "narrow-primary-range", "narrow-secondary-range"}
_MINOR |= {"unused-key", "unused-without-tuning", "notch-kept"}
_WIDE_RANGE = 0.4
_WORTH_A_CHANGE = 0.75  # of the fluctuation


@dataclass(frozen=True, kw_only=True)
class Range:
    """From `lowest` to 1, no run of this side tripped or lost lock. `reason` is why it should not skip, if so.

    `zvs_shares` has the share of zero-voltage turn-ons at each density, in the worse bridge and the worst run.
    """

    side: Side
    lowest: float
    fluctuation: float
    least_power: float
    zvs_shares: list[float]
    reason: str

    @property
    def merit(self) -> float:
        """The width of the range, of which only the share that switches softly counts."""
        return round((1 - self.lowest) * fmean(self.zvs_shares), 1)


@dataclass(frozen=True, kw_only=True)
class Failure:
    """Both are sentences. With the `options`, if there are any, `tsepdm simulate` shows it."""

    problem: str
    cure: str
    options: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A link passes if it has no `failures`. `limits` are what a user must live with, and `hints` what could be better.

    `ranges` has the side that should skip first.
    """

    failures: list[Failure]
    limits: list[str]
    hints: list[str]
    ranges: list[Range]

    @property
    def ok(self) -> bool:
        return not self.failures

    @property
    def headline(self) -> str:
        if self.failures:
            return "Fail: do not build this link as the spec stands."
        return f"Pass: pulse density modulation suits this link{' within limits' if self.limits else ''}."


def ranges_of(design: Design, runs: Sweep) -> list[Range]:
    """The better side comes first. `runs` are the design's own, with one side skipping at a time."""
    skipping, ranges = analyse_skipping(design.spec), []
    for side in skipping.skips:
        falling = sorted(runs.where(side=side).grouped("density").items(), reverse=True)
        allowed = [each for (density,), each in falling if density >= skipping.lowest_density(side)]
        good = list(itertools.takewhile(_keeps_running, allowed))
        shown, reason = good or [falling[0][1]], ""
        lowest = shown[-1].points[0].density
        if skipping.is_too_coarse(side):
            reason = "one skip moves a current by most of its amplitude, whatever the modulator"
        elif side == "secondary" and not skipping.secondary_lowers_power:
            reason = "its skips do not lower the power"
        elif not good or lowest > 0.9:
            reason = "with only a few skips, the link trips or i2 stalls"
        ranges.append(
            Range(
                side=side,
                lowest=lowest,
                fluctuation=max(each.worst().figures.fluctuation for each in shown),
                least_power=max(point.figures.output_power for point in shown[-1].points),
                zvs_shares=[min(map(_zvs_share, each.points)) for each in shown],
                reason=reason,
            )
        )
    return sorted(ranges, key=lambda span: (bool(span.reason), -span.merit, span.fluctuation))


def _keeps_running(runs: Sweep) -> bool:
    return all(point.secondary_locked and not point.tripped for point in runs.points)


def _zvs_share(point: SweepPoint) -> float:
    shares = point.figures.zvs_share1, point.figures.zvs_share2
    return min((share for share in shares if share is not None), default=0.0)


def within(ranges: list[Range], runs: Sweep) -> Sweep:
    """The runs at densities that the link can use."""
    lowest = {span.side: span.lowest for span in ranges if not span.reason}
    return Sweep(tuple(point for point in runs.points if point.density >= lowest.get(point.side, 2)))


def judge(design: Design, own: Sweep, rivals: Sweep, faults: StressResults, failures: list[Failure]) -> Verdict:
    """The sweeps cover the range of k, with one side skipping at a time. A regulator chooses its densities itself."""
    ranges = ranges_of(design, own)
    advised = [] if is_regulated(design.spec) or ranges[0].reason else ranges[:1]
    warnings = [finding for finding in design.findings if finding.severity == "warning"]
    limits = [f"Accepted danger: {finding.text}." for finding in design.accepted]
    limits += [sentence(finding.text) for finding in warnings if finding.code not in _MINOR]
    limits += _of_the_switching(design, within(advised, own), faults)
    hints = [sentence(finding.text) for finding in warnings if finding.code in _MINOR]
    for best in advised:
        if best.lowest > _WIDE_RANGE:
            limits.append(f"The {best.side} can use only the densities from {best.lowest:.2g} to 1.")
        if best.fluctuation > _MOST_FLUCTUATION:
            limits.append(f"The currents fluctuate by up to {best.fluctuation:.0%} while the {best.side} skips.")
        hints += _smoother_modulator(design.spec.modulator.ntf, within(advised, rivals))
    return Verdict(failures=failures, limits=limits, hints=hints, ranges=ranges)


def sentence(text: str) -> str:
    """A key of the spec keeps its case."""
    return f"{text}." if "." in text.split()[0] else f"{text[0].upper()}{text[1:]}."


def _smoother_modulator(own: str, rivals: Sweep) -> Iterator[str]:
    """The rival that does best, if that is much better and never fails."""
    worst = {ntf: runs.worst().figures.fluctuation for (ntf,), runs in rivals.grouped("ntf").items()}
    best = min((ntf for ntf in worst if _keeps_running(rivals.where(ntf=ntf))), key=worst.__getitem__, default=None)
    if best and worst[best] < _WORTH_A_CHANGE * worst.get(own, 0):
        yield f'modulator.ntf = "{best}" would lower the worst fluctuation from {worst[own]:.0%} to {worst[best]:.0%}.'


def _of_the_switching(design: Design, advised: Sweep, faults: StressResults) -> Iterator[str]:
    """Switches with no capacitance lose nothing by turning on hard."""
    for side in switched_sides(design.spec):
        n = SIDES.index(side) + 1
        if not getattr(design.spec.bridges, f"Coss{n}"):
            continue
        name = f"zvs_share{n}"
        hard = [point for point in advised.points if _is_hard(getattr(point.figures, name))]
        cases = [case for case in faults.cases if case.in_use and _is_hard(getattr(case, name))]
        if hard:
            density = f"d{SIDES.index(hard[0].side) + 1}"
            wholly = [point for point in hard if getattr(point.figures, name) < _WHOLLY_HARD]
            firsts = {p.density: p for p in (max(each, key=lambda p: p.density) for each in (hard, wholly) if each)}
            shares = ", and ".join(
                f"{getattr(point.figures, name):.0%} at {density} = {point.density:.2g} and k = {point.k:.3g}"
                for point in firsts.values()
            )
            yield f"The {side} switches hard as {density} falls. Its share of zero-voltage turn-ons is {shares}."
        elif cases and not advised.points:
            worst = min(cases, key=lambda case: getattr(case, name))
            yield (
                f"The {side} switches hard in the case “{worst.name}”: there {getattr(worst, name):.0%} of its "
                "turn-ons are at zero voltage. The parts list includes that loss."
            )


def _is_hard(zvs_share: float | None) -> bool:
    return zvs_share is not None and zvs_share < _SOFT
