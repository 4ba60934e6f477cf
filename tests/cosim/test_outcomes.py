"""What a run says of trips, locks and late starts."""

import pytest

from helpers import ROOT, TANKS, design_with
from tsepdm_sim import Scenario, simulate

REGULATED = TANKS / "regulated.toml"


def own_warnings(*overrides, spec=None, time=None, **scenario):
    run = simulate(design_with(*overrides, spec=spec), Scenario(**scenario), time=time)
    return " ".join(run.warnings[len(run.design.warnings) :])


def test_a_trip_is_the_first_line_and_no_steady_figures_follow(tsepdm):
    words = ("simulate", "--true-k", "step:0.15:0:5ms", "--set", "protection.current_limit1=15A")
    first, *rest = tsepdm(*words).out.splitlines()
    assert first.startswith("TRIPPED: the primary tripped at 5.0") and "current_limit1 = 15 A" in first
    assert not any(word in " ".join(rest) for word in ("fluctuation", "Settled", "power"))
    data = tsepdm(*words, "--json").json
    assert data["tripped"] and not data["settled"] and 15 < data["i1_peak"] < 17 and "i1_fluctuation" in data


def test_each_side_trips_at_its_own_limit():
    run = simulate(design_with("protection.current_limit2=5A"), time="5ms")
    assert "the secondary tripped" in run.trip and "current_limit2 = 5 A" in run.trip
    assert not run.states["faulted"][run.states["side"] == 1].any()


def test_a_forced_fault_is_not_blamed_on_the_current():
    assert "an event" in simulate(design_with(), Scenario(events=["4ms:fault2=1"]), time="5ms").trip


@pytest.mark.parametrize("late", [["0s:zc_low=1", "9ms:zc_low=0"], ["0s:enable2=0", "15ms:enable2=1"]])
def test_a_late_start_is_waited_for(late):
    assert own_warnings(events=late) == ""


@pytest.mark.extended
def test_a_fast_link_that_locks_late_has_not_lost_lock():
    assert own_warnings("timing.clock=62MHz", spec=ROOT / "tests" / "tanks" / "megahertz.toml") == ""


def test_a_run_that_ends_in_the_soft_start_says_so_and_the_cure_helps():
    assert "still starting" in own_warnings(time="0.8ms")
    assert "lost lock" not in own_warnings(time="3.5ms") and own_warnings(time="8ms") == ""


@pytest.mark.slow
def test_a_lock_that_is_lost_is_told():
    assert "lost lock" in own_warnings(d1="sine:0.5:0.5:100Hz", time="32.5ms")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "options", "in_charge", "words"),
    [
        ("regulated.toml", (), "voltage", "Regulated at constant voltage"),
        ("regulated.toml", ("--io-limit", "2"), "current limit", "Regulated at constant current"),
        ("regulated.toml", ("--load-resistance", "8"), "weak link", "Not regulated, as the link is too weak"),
        ("regulated.toml", ("--time", "2ms"), "nothing", "Not regulated: "),
    ],
)
def test_a_run_says_what_is_in_charge(tsepdm, spec, options, in_charge, words):
    command = ("simulate", ROOT / "examples" / "tanks" / spec, *options)
    assert tsepdm(*command).out.splitlines()[-1].startswith(words)
    assert tsepdm(*command, "--json").json["regulation"]["in_charge"] == in_charge


@pytest.mark.slow
def test_a_run_that_keeps_losing_lock_has_not_settled():
    run = simulate(design_with(), Scenario(d1="sine:0.5:0.5:100Hz"))
    assert "lost lock" in " ".join(run.warnings) and not run.figures.settled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "load", "words"),
    [
        (None, {"load_power": 400, "load_resistance": 30, "load_capacitance": 2e-5}, "keeps switching off; lower"),
        (None, {"load_power": 400, "load_capacitance": 2e-5}, "keeps switching off; lower"),
        (None, {"load_power": 20, "load_resistance": 5, "load_capacitance": 2e-5}, "gets nothing"),
        (REGULATED, {"load_power": 400}, "keeps switching off; lower"),
        (REGULATED, {"load_power": 200, "load_resistance": "open"}, "keeps switching off; raise power_from"),
    ],
)
def test_a_constant_power_that_is_not_served_has_not_settled(spec, load, words):
    run = simulate(design_with(spec=spec), Scenario(**load))
    assert not run.figures.settled and words in run.warnings[-1] and "cannot deliver" not in str(run.warnings)
    assert not spec or run.regulation.in_charge == "starved"


@pytest.mark.slow
def test_raising_power_from_cures_what_it_is_said_to():
    run = simulate(design_with(spec=REGULATED), Scenario(load_power=200, load_resistance="open", power_from=46))
    assert run.figures.settled and run.figures.output_power == pytest.approx(200, rel=0.01)


@pytest.mark.slow
def test_only_an_output_that_stands_still_blames_the_link():
    def run(**options):
        return simulate(design_with(spec=REGULATED), Scenario(**options))

    weak, filling = run(load_resistance=8), run(load_capacitance=0.5, initial_vo=30)
    assert not weak.figures.settled and weak.warnings[-1].endswith("cannot deliver what the load takes")
    assert not filling.figures.settled and filling.regulation.in_charge == "nothing"
    assert "simulate for longer" in filling.warnings[-1]
