"""No run inside a spec's ranges passes a rating, and the verdict covers all that can be harmed."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import LINKS, TANKS, design_with, random_corner
from tsepdm.circuit.corners import corners
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.roles import is_regulated
from tsepdm_sim import simulate, stress
from tsepdm_sim.cosim.plant import side_number
from tsepdm_sim.faults.cases import cases_of
from tsepdm_sim.faults.conditions import POWER_UP, RUNNING, Onset, Times, _open_loop, _regulated
from tsepdm_sim.faults.faults import Fault, faults_of
from tsepdm_sim.faults.runner import run_cases

pytestmark = pytest.mark.slow
extended = pytest.mark.extended

DRONE = LINKS / "open-loop-drone.toml"
LOOSE = ("tank.C_tolerance=2%", "tank.L_tolerance=1%")
PEAKS = ("output_voltage_peak", "i1_peak", "i2_peak", "vc1_peak", "vc2_peak")
LASTING = ("i1_rms", "i2_rms", "ripple_current1", "ripple_current2")


def random_run(design, random):
    """Anywhere in the ranges, at any load. Half have a fault, at any instant, and mostly one that sets a rating."""
    corner, regulated = random_corner(design.spec, random), is_regulated(design.spec)
    conditions = list((_regulated if regulated else _open_loop)(design, corner))
    condition = conditions[random.integers(len(conditions))]
    scenario, times = condition.scenario, Times(design, condition)
    if not regulated:
        skipping = analyse_skipping(design.spec)
        side = skipping.sides[random.integers(len(skipping.sides))]
        density = random.uniform(max(skipping.lowest_density(side), 0.05), 1)
        scenario = replace(scenario, **{"d1": 1, "d2": 1, f"d{side_number(side)}": density})
    elif condition.load.battery is None:
        scenario = replace(scenario, load_resistance=condition.load.resistance * random.uniform(1, 2.5))
    if random.random() < 0.5:
        return "no fault", scenario, times.onsets[RUNNING] + times.watch
    faults = [fault for fault in faults_of(design) if RUNNING in fault.moments]
    harsh = {rating.case.name.split(", full")[0].split(", light")[0] for rating in stress(design).ratings.values()}
    if random.random() < 0.7:
        faults = [fault for fault in faults if fault.name in harsh]
    fault, onset = faults[random.integers(len(faults))], round(times.onsets[RUNNING] * random.uniform(0.3, 1.2), 9)
    changes = fault.changes(Onset(design, replace(condition, scenario=scenario), onset, times.watch))
    return fault.name, replace(scenario, **changes), onset + 2.5 * times.watch


@pytest.mark.parametrize(
    ("spec", "overrides", "runs"),
    [
        (DRONE, (), 40),
        pytest.param(
            DRONE, (*LOOSE, "tank.Vg_min=21V", "tank.Vg_max=26V", "load.battery_min=12V"), 300, marks=extended
        ),
        pytest.param(TANKS / "paper.toml", (*LOOSE, "tank.k_min=0.12", "tank.k_max=0.17"), 200, marks=extended),
        pytest.param(TANKS / "tolerant.toml", (), 200, marks=extended),
        pytest.param(TANKS / "charger.toml", (*LOOSE, "tank.Vg_min=45V", "load.battery_min=36V"), 200, marks=extended),
        pytest.param(TANKS / "robot-dock.toml", (), 100, marks=extended),
        pytest.param(TANKS / "drone.toml", (), 60, marks=extended),
    ],
    ids=["drone", "drone with every range", "paper's tank", "supply", "charger", "robot dock", "charger behind diodes"],
)
def test_no_run_inside_the_ranges_passes_a_rating(spec, overrides, runs):
    design, random = design_with(*overrides, spec=spec), np.random.default_rng(27)
    ratings = stress(design).ratings

    def passed(run):
        name, scenario, time = run
        figures = simulate(design, scenario, time=time).figures
        shares = {each: getattr(figures, each) / ratings[each].value for each in PEAKS + LASTING * (name == "no fault")}
        return [(name, each, round(share, 3), scenario) for each, share in shares.items() if share > 1]

    assert [
        each for found in parallel_map(passed, [random_run(design, random) for _ in range(runs)]) for each in found
    ] == []


def test_the_ratings_are_those_of_the_worst_coupling(tsepdm):
    found = tsepdm("stress", DRONE, "--json").json
    ratings = found["ratings"]
    assert (ratings["i1_rms"], ratings["i2_rms"]) == pytest.approx((4.86, 6.22), rel=0.015)
    assert found["ratings_set_by"]["i1_rms"] == "no fault, full load, running, k = 0.15"
    assert ratings["output_voltage_peak"] == pytest.approx(72.6, rel=0.015)
    assert [round(case.output_voltage_peak) for case in stress(design_with(spec=DRONE)).not_covered] == [66, 39]


@extended
def test_tolerances_add_corners_but_few_cases():
    exact = design_with(spec=TANKS / "wireless.toml")
    loose = design_with(spec=TANKS / "tolerant.toml")
    cases = stress(loose).cases
    assert len(cases_of(exact)) < len(cases) < 1.4 * len(cases_of(exact))
    for corner in corners(loose.spec):
        assert sum(case.name.endswith(corner.describe(loose.spec)) for case in cases) > 10


def case_of(monkeypatch, design, fault):
    monkeypatch.setattr("tsepdm_sim.faults.cases.faults_of", lambda design: [fault])
    return run_cases(design, f"{fault.name}, full load, {fault.moments[0]}")[0]


def test_a_load_current_that_stays_above_its_limit_breaks_the_case(monkeypatch):
    fault = Fault("a limit that is too high", lambda at: {"io_limit": 2.4}, (POWER_UP,))
    case = case_of(monkeypatch, design_with(spec=TANKS / "charger.toml"), fault)
    assert case.broken == ("the lasting load current reaches 2.4 A, above 2.2 A",) and case.time > 45e-3


def test_a_charger_has_not_resumed_until_its_current_is_back(monkeypatch):
    fault = Fault("half the current", lambda at: {"io_limit": at.step(2, 1)}, (RUNNING,), ends=True)
    case = case_of(monkeypatch, design_with(spec=TANKS / "charger.toml"), fault)
    assert "not regulating" in " ".join(case.broken)
