"""`stress --quick` passes a link that works, and each of its cases can fail."""

import shlex
from dataclasses import replace

import pytest

from helpers import LINKS, TANKS, design_with
from tsepdm_sim import simulate, stress
from tsepdm_sim.faults import quick

pytestmark = pytest.mark.slow

SUPPLY, PLAIN = TANKS / "regulated.toml", "regulator.link=false"
CONVERTER = ("load.resistance=open", "load.power=150W")  # on the wire, d1 cannot answer its step in time


def failed(design):
    return {case.code: case.broken[0] for case in stress(design, quick=True).failures}


def claiming(design, **figures):
    """The same gateware, of which the design says something else."""
    return replace(design, regulator=replace(design.regulator, **figures))


def test_a_supply_that_works_passes_and_gets_no_ratings(tsepdm):
    ran = tsepdm("stress", "--quick", SUPPLY, "--set", PLAIN)
    assert (ran.status, ran.out) == (0, "pass: all 4 cases hold.\n")
    results = stress(design_with(PLAIN, spec=SUPPLY), quick=True)
    assert {case.code for case in results.cases} == {"fails-to-serve", "fails-load-step", "fails-load-dump"}
    assert results.ok and results.ratings == {}


def test_a_dropped_load_fails_and_the_printed_command_repeats_it(tsepdm):
    ran = tsepdm("stress", "--quick", SUPPLY, "--set", CONVERTER[0], "--set", CONVERTER[1])
    sentence, command, verdict = ran.out.splitlines()
    assert ran.status == 1 and "40 V at which it switches off" in sentence and verdict.startswith("FAIL")
    (case,) = stress(design := design_with(*CONVERTER, spec=SUPPLY), quick=True).failures
    repeated = tsepdm(*shlex.split(command.replace("\\", "/"))[1:], "--json").json
    assert (repeated["i2_peak"], repeated["output_voltage_peak"]) == (case.i2_peak, case.output_voltage_peak)
    output = simulate(design, case.scenario, time=case.time).output
    assert output["vo_min"][output["time"] > case.scenario.load_power.back].min() < 40


def test_a_start_that_takes_longer_than_stated_fails():
    design = design_with(PLAIN, "load.capacitance=1mF", spec=SUPPLY)
    assert failed(design) == {}
    assert "after the settling time" in failed(claiming(design, settling_time=1e-3))["fails-to-serve"]


def test_a_load_dump_that_reaches_the_ovp_fails():
    found = failed(design_with(PLAIN, "regulator.overvoltage=54V", "load.capacitance=15uF", spec=SUPPLY))
    assert "above 54 V" in found["fails-load-dump"]


def test_currents_above_those_that_design_prints_fail():
    design = design_with(PLAIN, spec=SUPPLY)
    facts = design.to_dict()
    facts["operating_point"]["i2_amplitude"] = facts["worst_corners"]["i2_amplitude"]["value"] = 5.0
    (corner, _), *_ = quick.rounded_corners(design.spec)
    (sentence,) = quick._start(quick._Trial(design, facts, corner, "full load", (0, 0)))[0].broken
    assert sentence.startswith("i2 runs at 7.") and sentence.endswith("gives 5 A at most")


def test_a_charger_is_tried_at_each_corner_with_its_sensor_off_either_way():
    cases = stress(design_with(spec=TANKS / "charger.toml"), quick=True).cases
    starts = {(case.scenario.true_k.before, case.scenario.i1_gain_error) for case in cases if "cold" in case.name}
    assert starts == {(k, error) for k in (0.12, 0.17) for error in (-0.03, 0.03)}
    assert {case.code for case in cases} == {"fails-to-serve", "fails-load-dump", "fails-dead-receiver"}
    assert [case.name for case in cases if case.broken] == []


def test_pings_that_lift_a_dead_receiver_too_far_fail():
    design = design_with(spec=TANKS / "charger.toml")
    closer = replace(design, spec=replace(design.spec, tank=replace(design.spec.tank, k_max=0.3)))
    assert "above 57.5 V" in failed(closer)["fails-dead-receiver"]


def test_wrong_reports_fail_if_the_output_then_passes_its_level():
    design = design_with("tank.k_min=0.17", "tank.k=0.17", spec=LINKS / "regulated" / "diodes-charger.toml")
    assert failed(design) == {}
    assert "above 50.5 V" in failed(claiming(design, overvoltage=50.5))["fails-wrong-reports"]


def test_a_battery_current_that_lasts_for_50_ms_fails_although_it_ends():
    design = design_with(spec=TANKS / "charger.toml")
    (corner, _), *_ = quick.rounded_corners(design.spec)
    trial = quick._Trial(design, design.to_dict(), corner, "emptiest battery", (0, 0), io_limit="pulse:2:2.4:20ms:80ms")
    trial.until(0.14)
    assert "reaches 2.4 A, above 2.2 A" in trial.judged("a high limit", "fails-to-serve").broken[0]


def test_an_open_loop_spec_has_no_quick_test(tsepdm):
    ran = tsepdm("stress", "--quick")
    assert ran.status == 2 and "add [regulator]" in ran.err
