"""Simulates the cases. Those that are alike until their fault comes share the run up to there."""

import json
from dataclasses import asdict, replace
from pathlib import Path

from tsepdm import Design
from tsepdm.design.design import regulator_of
from tsepdm.design.receiver.advice import USUAL_OVERVOLTAGE
from tsepdm.runtime.cache import Journal, cached_folder, is_cached
from tsepdm.runtime.console import announce, is_shown, roughly
from tsepdm.runtime.files import write_json
from tsepdm.runtime.process import parallel_map
from tsepdm.runtime.system import core_count
from tsepdm.spec.roles import role_of
from tsepdm_sim.cosim.plant import BLOCK_PERIODS
from tsepdm_sim.cosim.run import Run, cosim_library, pace, simulator_identity, starting_settings
from tsepdm_sim.cosim.scenario import Scenario, last_change, timeline
from tsepdm_sim.faults.cases import FURTHER_SHARE, Case, cases_of, further_cases, undisturbed
from tsepdm_sim.faults.conditions import RUNNING
from tsepdm_sim.faults.quick import quick_limits, run_quick_cases
from tsepdm_sim.faults.results import StressCase, StressResults, limits_of
from tsepdm_sim.faults.watching import LOOKS, MeanOutput, must_recover, output_at_onset, watch

_WATCHES = 1.5  # a case lasts about this many times its `watch`, as some go on while the link recovers


def stress(design: Design, *, quick: bool = False) -> StressResults:
    """Run the design's RTL around its circuit through every single fault.

    With `quick`, run only the cases that decide whether a regulated link works and is safe. They give no ratings.
    The results are cached, and a whole run that was interrupted goes on from the cases that it had ended.
    """
    inputs, limits = (design, simulator_identity()), (quick_limits if quick else limits_of)(design)

    def fill(folder: Path) -> None:
        announce("Stress: compiling the cores")
        cosim_library(design)
        cases = run_quick_cases(design) if quick else run_cases(design, journal=Journal("stress_cases", inputs))
        write_json(folder / "cases.json", {"cases": [asdict(case) for case in cases]})

    folder = cached_folder("quick_stress" if quick else "stress", inputs, fill)
    stored = json.loads((folder / "cases.json").read_text(encoding="utf-8"))
    cases = (StressCase(**case | {key: tuple(case[key]) for key in ("broken", "options")}) for case in stored["cases"])
    return StressResults(cases=tuple(cases), limits=limits, quick=quick)


def stress_time(design: Design) -> float:
    """About how many seconds `stress` will take on this machine, given what is cached."""
    inputs = (design, simulator_identity())
    if is_cached("stress", inputs):
        return 0.0
    cases = cases_of(design)
    return _time_for(design, cases, _left(cases, Journal("stress_cases", inputs)))


def run_cases(design: Design, only: str = "", journal: Journal | None = None) -> list[StressCase]:
    """Those with `only` in their name. Any that the `journal` has are taken from it."""
    cases = [case for case in cases_of(design) if only in case.name]
    if is_shown() and cases:
        left = _left(cases, journal)
        kept = f", of which an earlier run has done {len(cases) - len(left)}" if left != cases else ""
        announce(f"Stress: {len(cases)} cases{kept}. This takes {roughly(_time_for(design, cases, left))}.")
    results = _run(design, cases, journal, "Stress: running the cases")
    further = [case for case in further_cases(design, list(zip(cases, results, strict=True))) if only in case.name]
    label = f"Stress: the worst {len(further)} again, at other corners and loads"
    return results + _run(design, further, journal, label)


def _left(cases: list[Case], journal: Journal | None) -> list[Case]:
    return [case for case in cases if journal is None or _key(case) not in journal]


def _key(case: Case) -> tuple[str, Scenario]:
    return case.name, case.scenario


def _time_for(design: Design, cases: list[Case], left: list[Case]) -> float:
    """The further cases are not known yet, so they count as a share of the others."""

    def simulated(some: list[Case]) -> float:
        watched = (max(last_change(case.scenario, design) - case.onset, 0) + _WATCHES * case.watch for case in some)
        return sum(watched) + sum({case.condition: case.onset for case in some if case.moment == RUNNING}.values())

    has_further = any(not case.condition.is_main for case in cases)
    total = simulated(left) + (FURTHER_SHARE * simulated(cases) if has_further else 0)
    return total * pace(design, cases[0].condition.scenario) / core_count()


def _run(design: Design, cases: list[Case], journal: Journal | None, label: str) -> list[StressCase]:
    left = _left(cases, journal)
    recovering = dict.fromkeys(case.condition for case in left if must_recover(design, case))
    references = {condition: undisturbed(design, condition) for condition in recovering}
    starts = {_key(case): _start_of(design, case) for case in (*left, *references.values())}
    firsts = {starts[_key(case)]: case for case in reversed([*left, *references.values()])}
    run_ups = parallel_map(lambda case: _run_up(design, case), firsts.values(), "Stress: starting")
    shared = dict(zip(firsts, run_ups, strict=True))
    usual = {where: output_at_onset(case, shared[starts[_key(case)]]) for where, case in references.items()}

    def judge(case: Case) -> StressCase:
        to_regain = usual[case.condition] if must_recover(design, case) else None
        return _judge(design, case, shared[starts[_key(case)]], to_regain)

    def result(case: Case) -> StressCase:
        return judge(case) if journal is None else journal.result(_key(case), lambda: judge(case))

    return parallel_map(result, cases, label)


def _start_of(design: Design, case: Case) -> tuple[object, ...]:
    """All that bears on a run before its fault comes."""
    scenario = case.scenario
    earlier = [event for event in timeline(scenario) if event.time < case.onset - 1e-9]
    return (case.onset, *earlier, *starting_settings(design, scenario).items())


def _run_up(design: Design, case: Case) -> Run:
    block_time = min(BLOCK_PERIODS / design.timing.fs, case.watch / 32)
    run = Run(design, case.scenario, block_time=block_time)
    run.plant.set({"output_interval": block_time})
    run.until(round(case.onset * design.timing.clock))
    return run


def _judge(design: Design, case: Case, run_up: Run, usual: MeanOutput | None) -> StressCase:
    result = watch(design, case, run_up.branch(case.scenario), usual)
    level = limits_of(design).get("output_voltage_peak", USUAL_OVERVOLTAGE * design.operating_point.output_voltage)
    needs_clamp = case.fault.beyond and result.output_voltage_peak > level
    return _with_clamp(design, case, result, level) if needs_clamp else result


def _with_clamp(design: Design, case: Case, result: StressCase, level: float) -> StressCase:
    """Runs it again with a clamp, and for long enough that a transmitter on the wire gives up."""
    level = float(f"{level:.3g}")
    run = _run_up(design, replace(case, scenario=replace(case.scenario, clamp_voltage=level)))
    lasting = 2 * case.watch + (regulator_of(design).link_timeout if role_of(design.spec, "primary").wired else 0)
    energies = []
    for time in (lasting - case.watch / LOOKS, lasting):
        run.until(round((case.onset + time) * design.timing.clock))
        energies.append(run.plant.reading("clamp_energy"))
    power = (energies[1] - energies[0]) / (case.watch / LOOKS)
    return replace(result, clamp_voltage=level, clamp_energy=energies[1], clamp_power=power, clamp_time=lasting)
