"""Which cases are run: each fault in a few conditions, and then the worst faults in all the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from tsepdm import Design
from tsepdm.circuit.corners import corners
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.faults.conditions import FULL_LOAD, LIGHT, RUNNING, Condition, Onset, Times, conditions_of, rounded
from tsepdm_sim.faults.faults import NO_FAULT, Fault, faults_of, live_faults
from tsepdm_sim.faults.results import StressCase

_RANKED_BY = ("output_voltage_peak", "i1_peak", "i2_peak", "vc1_peak", "vc2_peak", "i1_rms", "i2_rms", "load_current")
_WORST_OF_EACH = 2  # faults, as the worst in one condition is often only the second in another


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    fault: Fault
    condition: Condition
    moment: str
    scenario: Scenario
    times: Times

    @property
    def onset(self) -> float:
        return self.times.onsets[self.moment]


def case_in(design: Design, condition: Condition, fault: Fault = NO_FAULT, moment: str = RUNNING) -> Case:
    times, scenario = Times(design, condition), condition.scenario
    if times.is_slow and moment == RUNNING:
        scenario = replace(scenario, initial_vo=rounded(condition.voltage))
    scenario = replace(scenario, **fault.changes(Onset(design, condition, times.onsets[moment], times.watch)))
    where = [condition.corner.describe(design.spec)] if len(corners(design.spec)) > 1 else []
    name = ", ".join([fault.name, condition.name, moment, *where])
    return Case(name=name, fault=fault, condition=condition, moment=moment, scenario=scenario, times=times)


def cases_of(design: Design) -> list[Case]:
    """Those that are known before any has run.

    Each fault meets both loads and both ends of k. What a fault in the circuit does depends on both, so it meets every
    pair of them.
    """
    conditions = list(conditions_of(design))
    heavy = [each for each in conditions if each.is_main and each.name == FULL_LOAD]
    light = [each for each in conditions if each.is_main and each.name == LIGHT] or heavy
    cases = [case_in(design, condition) for condition in conditions]
    for fault in (*faults_of(design), *live_faults(design)):
        first = [*heavy, *light] if fault.in_the_circuit else [heavy[0], light[-1]]
        for moment, chosen in zip(fault.moments, (first, heavy[-1:], light[:1]), strict=False):
            cases += [case_in(design, condition, fault, moment) for condition in chosen]
    return _distinct(cases)


def further_cases(design: Design, done: Sequence[tuple[Case, StressCase]]) -> list[Case]:
    """The faults that did most at each load, in every condition like it. Each has shown whether the link recovers."""
    cases = [case for case, _ in done]
    for load in (FULL_LOAD, LIGHT):
        results = [(case, result) for case, result in done if case.condition.like == load and not result.in_use]
        for fault, moment in _worst(results):
            alike = (condition for condition in conditions_of(design) if condition.like == load)
            cases += [case_in(design, condition, replace(fault, ends=False), moment) for condition in alike]
    return _distinct(cases)[len(done) :]


def _worst(results: Sequence[tuple[Case, StressCase]]) -> list[tuple[Fault, str]]:
    """For each figure, the faults that raise it most, each at its worst moment."""
    chosen = list[tuple[Fault, str]]()
    for covered, figures in ((True, _RANKED_BY), (False, ("output_voltage_peak", "i1_peak"))):
        for figure in figures:
            ranked = sorted(results, key=lambda pair: getattr(pair[1], figure) or 0, reverse=True)
            moments = dict[Fault, str]()
            for case, result in ranked:
                if result.covered == covered:
                    moments.setdefault(case.fault, case.moment)
            chosen += list(moments.items())[:_WORST_OF_EACH]
    return list(dict.fromkeys(chosen))


def _distinct(cases: Iterable[Case]) -> list[Case]:
    by_scenario: dict[Scenario, Case] = {}
    for case in cases:
        by_scenario.setdefault(case.scenario, case)
    return list(by_scenario.values())
