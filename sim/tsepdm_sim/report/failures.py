"""Why a link fails its report, and for each failure a change of the spec that has been seen to cure it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from tsepdm import Design, InputError, Spec, override_spec
from tsepdm.runtime.console import announce
from tsepdm.spec.findings import Cure, assignments
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.spec import current_limits, switched_sides
from tsepdm.spec.units import counted
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import options_of
from tsepdm_sim.cosim.simulation import simulate
from tsepdm_sim.faults.conditions import rounded
from tsepdm_sim.faults.results import StressCase, StressResults
from tsepdm_sim.faults.runner import run_cases, stress
from tsepdm_sim.parts import case_name
from tsepdm_sim.report.sweeps import sweep
from tsepdm_sim.report.verdict import Failure, Range, ranges_of, sentence
from tsepdm_sim.tuning.tuner import make_design

_FEW_SKIPS = (0.85, 0.9, 0.96)
_ACCEPT = 'If it does not apply to your link, or you cover it yourself, add "{}" to protection.accept.'


def find_failures(
    spec: Spec, design: Design, usual: Simulation, faults: StressResults, ranges: list[Range]
) -> Iterator[Failure]:
    """All that `build` would refuse, and what `stress` fails. `usual` is the run at the user's own load."""
    cure = partial(_cure, spec, design)
    for danger in design.dangers:
        tried = danger.cure and f"{assignments(danger.cure)} {danger.outcome}."
        yield Failure(problem=sentence(danger.problem), cure=tried or _ACCEPT.format(danger.code))
    if usual.trip:
        yield Failure(
            problem=f"At your own load, {usual.trip}.",
            cure=cure(usual.trip, lambda changed: not simulate(changed, usual.scenario).tripped),
            options=options_of(usual.scenario),
        )
    if is_regulated(spec):
        failed = [case for case in stress(design, quick=True).failures if case.code not in spec.protection.accept]
        for code, cases in _grouped(failed, lambda case: case.code).items():
            found = cure(cases[0].broken[0], partial(_passes_quickly, code))
            yield _of_cases(cases, f"{found} {_ACCEPT.format(code)}")
    elif ranges[0].reason:
        reasons = " ".join(f"The {span.side} should not, as {span.reason}." for span in ranges)
        yield Failure(problem=f"No side can skip. {reasons}", cure=cure(reasons, _can_skip))
    for cases in _grouped(faults.failures, lambda case: " ".join(case.broken[0].split()[:2])).values():
        yield _of_cases(cases, cure(cases[0].broken[0], partial(_withstands, cases[0].fault)))


def _grouped(cases: list[StressCase], key: Callable[[StressCase], str]) -> dict[str, list[StressCase]]:
    return {name: [case for case in cases if key(case) == name] for name in dict.fromkeys(map(key, cases))}


def _of_cases(cases: list[StressCase], cure: str) -> Failure:
    """The worst comes first, and stands for all."""
    others = f" It is the worst of {counted(len(cases), 'such case')}." if cases[1:] else ""
    problem = f"In the case “{case_name(cases[0])}”, {' and '.join(cases[0].broken)}.{others}"
    return Failure(problem=problem, cure=cure, options=cases[0].options)


def _passes_quickly(code: str, design: Design) -> bool:
    """A start that fails hides the cases that follow it."""
    return not any(case.code in (code, "fails-to-serve") for case in stress(design, quick=True).failures)


def _withstands(fault: str, design: Design) -> bool:
    cases = [case for case in run_cases(design, f"{fault}, ") if case.fault == fault]
    return bool(cases) and not any(case.broken for case in cases)


def _can_skip(design: Design) -> bool:
    return not ranges_of(design, sweep(design, densities=_FEW_SKIPS))[0].reason


def _cure(spec: Spec, design: Design, problem: str, is_cured: Callable[[Design], bool]) -> str:
    """The first change that ends the `problem` in a simulation, and brings no new danger."""
    known, tried = {danger.code for danger in design.dangers}, list[str]()
    for change in _changes(design, problem):
        with suppress(InputError):  # this link cannot take that change
            changed = make_design(override_spec(spec, change))
            if all(danger.code in known for danger in changed.dangers):
                announce(f"Report: trying {assignments(change)}")
                if is_cured(changed):
                    return f"{assignments(change)} cures this in a simulation."
                tried += change
    keys = f", nor did a change of {' or '.join(dict.fromkeys(tried))}" if tried else ""
    return (
        f"No finding's cure ended this{keys}. Narrow the ranges of k and the supply, or guard against it in hardware."
    )


def _changes(design: Design, problem: str) -> Iterator[Cure]:
    """The likeliest come first."""
    spec, of_a_current = design.spec, any(words in problem for words in ("i1 ", "i2 ", "current passed"))
    yield from (finding.cure for finding in design.findings if finding.cure and finding.severity == "danger")
    if role_of(spec, "secondary").regulates and not spec.regulator.guard:
        yield {"regulator.guard": True}
    if "skip" in problem:
        yield from (finding.cure for finding in design.findings if finding.cure and finding.severity == "warning")
        for share in (0.7, 0.5):  # a skip's step falls with k
            yield {f"tank.{key}": rounded(share * getattr(spec.tank, key), 2) for key in ("k", "k_min", "k_max")}
    if of_a_current:
        for factor in (0.7, 1.5):  # a lower level stops the link sooner, and a higher one rides the event out
            levels = current_limits(spec)[: len(switched_sides(spec))]
            yield from ({f"protection.current_limit{n}": rounded(factor * each, 2)} for n, each in enumerate(levels, 1))
    if not design.regulator:
        return
    if "output" in problem or of_a_current:
        yield from ({"load.capacitance": rounded(factor * spec.load.capacitance, 2)} for factor in (2, 5, 22))
    if "output reaches" in problem:
        yield {"regulator.overvoltage": rounded(1.25 * design.regulator.overvoltage, 3)}
    if role_of(spec, "primary").hears_reports:
        yield {"regulator.report_interval": rounded(spec.regulator.report_interval / 2, 2)}
    elif role_of(spec, "secondary").regulates:
        yield {"transmitter.sensing": not spec.transmitter.sensing}
        yield {"regulator.link": not spec.regulator.link}
