"""`stress` and the report keep what they have finished, and say how long the rest will take."""

import re
from pathlib import Path

import pytest

from helpers import design_with
from tsepdm import Ntf, load_spec, show_progress
from tsepdm.runtime.cache import Journal
from tsepdm.runtime.console import roughly
from tsepdm_sim import Scenario, simulate, stress
from tsepdm_sim.cosim import simulation
from tsepdm_sim.cosim.simulation import keeping_runs
from tsepdm_sim.faults import runner
from tsepdm_sim.report import page


class StoppedError(Exception):
    pass


def test_a_journal_computes_each_result_once_and_mends_a_short_file(tmp_path, monkeypatch):
    monkeypatch.setenv("TSEPDM_CACHE", str(tmp_path))
    assert [Journal("job", (1,)).result("a", lambda n=n: n) for n in (5, 6)] == [5, 5]
    journal = Journal("job", (1,))
    assert "a" in journal and "b" not in journal and len(journal) == 1 and "a" not in Journal("job", (2,))
    next(tmp_path.rglob("*.pickle")).write_bytes(b"")
    assert journal.result("a", lambda: 7) == 7


def test_a_wait_is_given_roughly():
    assert [roughly(s) for s in (1, 43, 200, 7000)] == ["about 5 s", "about 45 s", "about 3 minutes", "about 2 hours"]


@pytest.mark.slow
def test_stress_goes_on_where_it_was_stopped(tmp_path, monkeypatch, capsys):
    design, judged, judge = design_with(), [], runner._judge
    cases = [case for case in runner.cases_of(design) if "supply" in case.name][:6]
    monkeypatch.setattr(runner, "cases_of", lambda _: cases)
    monkeypatch.setattr(runner, "simulator_identity", lambda: (tmp_path,))  # so that nothing is cached yet

    def stopping(design, case, *rest):
        if case is cases[-1] and case not in judged:
            judged.append(case)
            raise StoppedError
        judged.append(case)
        return judge(design, case, *rest)

    monkeypatch.setattr(runner, "_judge", stopping)
    with pytest.raises(StoppedError):
        stress(design)
    with show_progress():
        resumed = stress(design)
    assert [judged.count(case) for case in cases] == [1, 1, 1, 1, 1, 2]
    assert re.search(r"6 cases, of which an earlier run has done 5\. This takes about \d+ s", capsys.readouterr().err)
    assert list(resumed.cases) == runner.run_cases(design) and runner.stress_time(design) == 0


@pytest.mark.slow
def test_a_kept_run_is_the_run_itself(tmp_path, monkeypatch):
    design, scenario = design_with(), Scenario(d1=0.9)
    with keeping_runs(Journal("report_runs", (tmp_path,))):
        first = simulate(design, scenario)
        other = simulate(design, Scenario(d1=0.8))
        monkeypatch.setattr(simulation, "Run", None)
        again = simulate(design, scenario)
    assert again.to_dict() == first.to_dict() != other.to_dict() and (again.states == first.states).all()


@pytest.mark.slow
def test_the_report_does_not_search_for_a_spec_that_has_its_coefficients(monkeypatch):
    asked, ntf = [], Ntf.notched(0.075)
    monkeypatch.setattr(page, "rival_designs", lambda _, ntfs: asked.append(ntfs))
    monkeypatch.setattr(page, "_write_page", lambda *_: None)
    page.make_report()
    page.make_report(load_spec(None, {"modulator.numerator": ntf.numerator, "modulator.denominator": ntf.denominator}))
    assert asked == [["first-order", "notch", "tuned"], ["first-order", "notch", "custom"]]


@pytest.mark.extended
def test_a_second_report_repeats_no_run_but_the_recorded_ones(tsepdm, monkeypatch):
    assert "It takes about" in tsepdm("report", "--no-tuned").err
    first, run, recorded = Path("build/report/report.html").read_text(), simulation._simulate, []

    def watched(design, scenario, time, record, waveform):
        recorded.append(record or waveform is not None)
        return run(design, scenario, time, record, waveform)

    monkeypatch.setattr(simulation, "_simulate", watched)
    assert "An earlier one has done" in tsepdm("report", "--no-tuned").err
    assert all(recorded) and Path("build/report/report.html").read_text() == first
