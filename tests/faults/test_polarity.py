"""A zero-crossing comparator that is wired backwards stops a receiver, and nothing else is taken for one."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import TANKS, design_with
from random_chargers import random_charger
from results.regulator import PRIMARIES
from tsepdm import make_design
from tsepdm.spec.spec import coupling_range, current_limits
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.faults.results import broken_limits, limits_of
from tsepdm_sim.faults.runner import run_cases

pytestmark = pytest.mark.slow
extended = pytest.mark.extended

BACKWARDS = "0ms:zc_inverted=1"


def charger(primary="sensing", *overrides):
    return design_with(*PRIMARIES[primary], *overrides, spec=TANKS / "charger.toml")


def supply():
    return design_with(spec=TANKS / "regulated.toml")


def run(design, time, *events, **options):
    return simulate(design, Scenario(adc_noise=1.5, events=events, **options), time=time)


def assert_stopped(result, share_of_trip_level):
    peaks = result.figures.i1_peak, result.figures.i2_peak
    assert "wired backwards" in str(result.trip) and not result.retries
    assert max(np.divide(peaks, current_limits(result.design.spec))) < share_of_trip_level
    assert abs(result.output["io"][-10:].mean()) < 0.01 * result.design.regulator.most_current


@pytest.mark.parametrize("primary", ["sensing", *(pytest.param(n, marks=extended) for n in ("fixed primary", "wire"))])
@pytest.mark.parametrize(
    "options",
    [{"true_k": 0.12}, {"true_k": 0.17}, {"battery": 49.9}, {"battery": 0}, {"battery_resistance": 0.01}],
    ids=str,
)
def test_a_charger_stops_long_before_its_trip_level(primary, options):
    assert_stopped(run(charger(primary), "10ms", BACKWARDS, **options), 0.75)


@pytest.mark.parametrize("load", [0.1, 14, "open"])
def test_a_supply_stops_before_it_has_an_output(load):
    result = run(supply(), "14ms", BACKWARDS, load_resistance=load)
    assert_stopped(result, 0.5)
    assert result.output["vo_min"].min() > -0.2 and result.figures.output_voltage_peak < 5


@pytest.mark.parametrize("load", [14, 100])
def test_a_charged_output_is_not_emptied_into_the_tank(load):
    assert_stopped(run(supply(), "45ms", BACKWARDS, initial_vo=50, load_resistance=f"step:open:{load}:6ms"), 0.75)


@pytest.mark.parametrize("seed", [7, *(pytest.param(seed, marks=extended) for seed in range(2, 7))])
def test_a_random_charger_stops_only_if_it_is_wired_backwards(seed):
    design = make_design(random_charger(seed))
    time = design.timing.start_up_time + 2 * design.regulator.settling_time
    for k in coupling_range(design.spec):
        assert_stopped(run(design, time, BACKWARDS, true_k=k), 0.9)
        right = run(design, time, true_k=k)
        assert not right.tripped and right.figures.output_power > 0


def test_it_charges_again_once_it_is_rewired_and_cleared():
    result = run(charger(), "45ms", BACKWARDS, "8ms:zc_inverted=0", "9ms:clear2=1")
    assert "wired backwards" in result.regulation.trip_cause
    assert result.output["io"][-100:].mean() == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (charger, {"battery": 49.99}),
        (charger, {"true_k": 0}),
        (charger, {"true_Vg": "sine:25:25:500"}),
        (charger, {"events": ["0ms:io_zero=1"]}),
        (charger, {"events": ["0ms:battery_off=1"]}),
        (charger, {"battery_resistance": 0.005, "io_limit": 0.05}),
        (charger, {"adc_noise": 8, "io_limit": 0.1}),
        (supply, {"true_Vg": "ramp:0:2:0ms:20ms"}),
        (supply, {"true_Vg": "sine:1.5:1.5:500"}),
        (supply, {"events": ["0ms:io_zero=1"], "initial_vo": 50, "load_resistance": "sine:100:85:1000"}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_nothing_else_is_taken_for_it(design, options):
    assert not simulate(design(), Scenario(**{"adc_noise": 1.5} | options), time="25ms").tripped


def test_stress_tries_it_and_would_see_a_battery_that_drives_the_link():
    design = charger()
    cases = run_cases(design, "zc wired backwards")
    assert len(cases) >= 4 and all("wired backwards" in case.outcome and not case.broken for case in cases)
    assert "driving the link" in broken_limits(replace(cases[0], load_current=-0.5), limits_of(design))[0]
