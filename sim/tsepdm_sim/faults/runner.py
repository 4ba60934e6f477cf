"""Simulates the cases. Those that are alike until their fault comes share the run up to there."""

import json
from dataclasses import asdict, replace
from pathlib import Path

from tsepdm import Design
from tsepdm.design.receiver.advice import USUAL_OVERVOLTAGE
from tsepdm.runtime.cache import Journal, cached_folder, is_cached
from tsepdm.runtime.console import announce, is_shown, roughly
from tsepdm.runtime.files import write_json
from tsepdm.runtime.process import parallel_map
from tsepdm.runtime.system import core_count
from tsepdm_sim.cosim.run import cosim_library, pace, simulator_identity, starting_settings
from tsepdm_sim.cosim.scenario import timeline
from tsepdm_sim.faults.cases import Case, case_in, cases_of, further_cases
from tsepdm_sim.faults.conditions import rounded
from tsepdm_sim.faults.quick import quick_limits, run_quick_cases
from tsepdm_sim.faults.results import StressCase, StressResults, limits_of
from tsepdm_sim.faults.watching import LOOKS, Look, WatchedRun, must_recover, watch

_WATCHES = 1.3  # the whole run simulates about this many times the `watch` of each first case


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
    return _time_for(design, _left(cases_of(design), Journal("stress_cases", inputs)))


def run_cases(design: Design, only: str = "", journal: Journal | None = None) -> list[StressCase]:
    """Those with `only` in their name. Any that the `journal` has are taken from it."""
    cases, run_ups = [case for case in cases_of(design) if only in case.name], dict[object, WatchedRun]()
    if is_shown():
        left = _left(cases, journal)
        kept = f", of which an earlier run has done {len(cases) - len(left)}" if left != cases else ""
        announce(f"Stress: {len(cases)} cases{kept}. This takes {roughly(_time_for(design, left))}.")

    def run(cases: list[Case], label: str) -> list[StressCase]:
        left = _left(cases, journal)
        usual = {case.condition: case_in(design, case.condition) for case in left if must_recover(design, case)}
        firsts = {_start_of(design, case): case for case in (*left, *usual.values())}
        new = [start for start in firsts if start not in run_ups]
        started = parallel_map(lambda start: _run_up(design, firsts[start]), new, "Stress: starting")
        run_ups.update(zip(new, started, strict=True))

        def judge(case: Case) -> StressCase:
            to_regain = run_ups[_start_of(design, usual[case.condition])].now if must_recover(design, case) else None
            return _judge(design, case, run_ups[_start_of(design, case)], to_regain)

        def result(case: Case) -> StressCase:
            return judge(case) if journal is None else journal.result((case.name, case.scenario), lambda: judge(case))

        return parallel_map(result, cases, label)

    results = run(cases, "Stress: running the cases")
    further = [case for case in further_cases(design, list(zip(cases, results, strict=True))) if only in case.name]
    return results + run(further, f"Stress: the worst faults in {len(further)} more cases")


def _left(cases: list[Case], journal: Journal | None) -> list[Case]:
    return [case for case in cases if journal is None or (case.name, case.scenario) not in journal]


def _time_for(design: Design, cases: list[Case]) -> float:
    simulated = _WATCHES * sum(case.times.watch for case in cases)
    return simulated and simulated * pace(design, cases[0].condition.scenario) / core_count()


def _start_of(design: Design, case: Case) -> tuple[object, ...]:
    """All that bears on a run before its fault comes."""
    earlier = [event for event in timeline(case.scenario) if event.time < case.onset - 1e-9]
    return (case.onset, *earlier, *starting_settings(design, case.scenario).items())


def _run_up(design: Design, case: Case) -> WatchedRun:
    step = case.times.watch / LOOKS
    run = WatchedRun(design, case.scenario, step)
    run.until(max(case.onset - 2 * step, 0))
    run.until(case.onset)
    return run


def _judge(design: Design, case: Case, run_up: WatchedRun, usual: Look | None) -> StressCase:
    result = watch(case, run_up.branch(case.scenario), usual)
    level = limits_of(design).get("output_voltage_peak", USUAL_OVERVOLTAGE * design.operating_point.output_voltage)
    needs_clamp = case.fault.beyond and result.output_voltage_peak > level
    return _with_clamp(design, case, result, rounded(level, 3)) if needs_clamp else result


def _with_clamp(design: Design, case: Case, result: StressCase, level: float) -> StressCase:
    """Runs it again with a clamp, and for long enough that a transmitter on the wire gives up."""
    run = WatchedRun(design, replace(case.scenario, clamp_voltage=level), case.times.watch)
    lasting, last = 2 * case.times.watch + case.times.reaction, case.times.watch / 4
    energies = []
    for time in (lasting - last, lasting):
        run.until(case.onset + time)
        energies.append(run.run.plant.reading("clamp_energy"))
    power = (energies[1] - energies[0]) / last
    return replace(result, clamp_voltage=level, clamp_energy=energies[1], clamp_power=power, clamp_time=lasting)
