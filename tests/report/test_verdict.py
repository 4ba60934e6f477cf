from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

from helpers import LINKS, TANKS, design_with
from tsepdm import load_spec
from tsepdm_sim import Report, Scenario, StressResults, make_report, simulate, stress, sweep
from tsepdm_sim.faults.results import limits_of
from tsepdm_sim.faults.runner import run_cases
from tsepdm_sim.report.density_maps import mapped_couplings
from tsepdm_sim.report.failures import find_failures
from tsepdm_sim.report.verdict import Failure, Verdict, judge, ranges_of, within

pytestmark = pytest.mark.slow
DENSITIES = [0.2, 0.5, 0.7, 0.85, 0.96]
NO_FAULTS = StressResults(cases=(), limits={})


@cache
def runs_of(spec=None):
    return sweep(design_with(spec=spec), densities=DENSITIES)


def verdict_on(spec=None, faults=NO_FAULTS):
    design, runs = design_with(spec=spec), runs_of(spec)
    failures = find_failures(load_spec(spec), design, simulate(design), faults, ranges_of(design, runs))
    return judge(design, runs, runs, faults, list(failures))


def test_the_ratings_cover_a_receiver_that_is_taken_away():
    lost = simulate(design_with(), Scenario(true_k="step:0.15:0:4ms"), time="5ms").figures
    ratings = stress(design_with()).ratings
    assert 1.05 * lost.vc1_peak < ratings["vc1_peak"].value < 1.25 * lost.vc1_peak
    assert ratings["i1_peak"].value == pytest.approx(25.0, abs=0.35) and "coils gone" in ratings["i1_peak"].case.name
    assert ratings["supply_peak"].value == 60 and "supply up" in ratings["supply_peak"].case.name


def test_the_papers_tank_passes_and_its_secondary_skips_as_that_keeps_zvs():
    verdict = verdict_on()
    assert verdict.ok and verdict.headline == "Pass: pulse density modulation suits this link."
    secondary, primary = verdict.ranges
    assert (secondary.side, secondary.lowest, primary.lowest) == ("secondary", 0.2, 0.2)
    assert min(secondary.zvs_shares) > 0.8 > 0.5 > min(primary.zvs_shares)


def test_a_danger_fails_the_link_and_hard_switching_is_named():
    design = design_with(spec=LINKS / "open-loop-drone.toml")
    runs = sweep(design, densities=[0.5, 0.72, 0.85, 0.96])
    verdict = verdict_on(LINKS / "open-loop-drone.toml")
    assert not verdict.ok and "suits" not in verdict.headline
    assert "overcharges its battery" in verdict.failures[0].problem and verdict.failures[0].cure
    (hard,) = [text for text in judge(design, runs, runs, NO_FAULTS, []).limits if "The primary switches hard" in text]
    assert "% at d1 = 0.72" in hard


def test_a_broken_limit_fails_the_link_with_a_cure_that_was_tried(monkeypatch):
    spec = load_spec(TANKS / "regulated.toml", ["regulator.link=false", "regulator.guard=false"])
    design = design_with("regulator.link=false", "regulator.guard=false", spec=TANKS / "regulated.toml")
    faults = StressResults(cases=tuple(run_cases(design, "secondary disabled, ")), limits=limits_of(design))
    monkeypatch.setattr("tsepdm_sim.report.failures.stress", lambda *_, **__: NO_FAULTS)
    (failure,) = find_failures(spec, replace(design, findings=()), simulate(design), faults, [])
    assert "the output reaches" in failure.problem and failure.options == faults.failures[0].options
    assert failure.cure == "regulator.guard = true cures this in a simulation."


def test_no_figure_comes_from_a_density_that_the_link_cannot_use():
    spec = LINKS / "detuned-15w.toml"
    usable = within(verdict_on(spec).ranges, runs_of(spec))
    assert [usable.where(side=side).values("density") for side in ("primary", "secondary")] == [[0.85, 0.96], DENSITIES]


@pytest.mark.parametrize(
    ("ends", "mapped"),
    [((0.15, 0.15), [0.1275, 0.135, 0.165, 0.1725]), ((0.1, 0.16), [0.1, 0.125, 0.16, 0.1725])],
)
def test_the_map_covers_the_range_of_k(ends, mapped):
    spec = load_spec(None, ["tank.k=0.15", f"tank.k_min={ends[0]}", f"tank.k_max={ends[1]}"])
    assert mapped_couplings(spec) == pytest.approx(mapped)


def test_a_primary_whose_skips_are_too_coarse_is_ruled_out():
    secondary, primary = verdict_on(LINKS / "step-down-1kw.toml").ranges
    assert (secondary.side, secondary.reason) == ("secondary", "") and "one skip" in primary.reason


def test_a_detuned_link_has_a_short_range_on_its_primary():
    assert [(span.side, span.lowest) for span in verdict_on(LINKS / "detuned-15w.toml").ranges] == [
        ("secondary", 0.2),
        ("primary", 0.85),
    ]


def test_a_much_smoother_modulator_is_advised_and_then_no_other():
    designs = {"first-order": design_with("modulator.ntf=first-order"), "notch": design_with()}
    runs = sweep(designs, densities=[0.5, 0.963])
    first, notch = (judge(each, runs.where(ntf=ntf), runs, NO_FAULTS, []).hints for ntf, each in designs.items())
    assert len(first) == 1 and first[0].startswith('modulator.ntf = "notch" would lower') and not notch


@pytest.mark.extended
@pytest.mark.parametrize(
    ("spec", "overrides", "words"),
    [
        (TANKS / "regulated.toml", [], "The loop gain measured on the RTL agrees"),
        (TANKS / "regulated.toml", ["regulator.link=false", "regulator.guard=false"], "Fail: do not build"),
        (TANKS / "charger.toml", ["load.battery_capacitance=1000F"], "min until the current is down to"),
        (TANKS / "wireless.toml", [], "The receiver is lifted off and put back"),
        (TANKS / "drone.toml", [], "The last column shows where soft switching is lost"),
        (None, ["bridges.primary=half", "bridges.secondary=diodes", "load.resistance=14"], "Let the primary skip"),
        (None, ["modulator.ntf=first-order"], "would lower the worst fluctuation from"),
    ],
    ids=["regulated", "no guard", "charger", "wireless", "drone", "half bridge into diodes and a load", "first-order"],
)
def test_the_report_of_other_kinds_of_link(spec, overrides, words, monkeypatch):
    if spec == TANKS / "charger.toml":  # no fault lasts long enough to charge 1000 F, so the example's cases serve
        monkeypatch.setattr("tsepdm_sim.report.page.stress", lambda _: stress(design_with(spec=spec)))
    assert words in make_report(load_spec(spec, overrides), tuned=False).page.read_text(encoding="utf-8")


@pytest.mark.parametrize("failures", [[], [Failure(problem="It trips.", cure="a = 1 would do.")]], ids=["pass", "fail"])
def test_the_command_prints_the_verdict_and_exits_with_it(failures, tsepdm, monkeypatch):
    verdict = Verdict(failures=failures, limits=[], hints=[], ranges=[])
    report = Report(page=Path("report.html"), parts=Path("parts.csv"), verdict=verdict)
    monkeypatch.setattr("tsepdm_cli.evidence.make_report", lambda *_, **__: report)
    ran = tsepdm("report")
    assert ran.status == len(failures) and ran.out.startswith("Fail" if failures else "Pass")
    assert ("Cure: a = 1" in ran.out) == bool(failures)
