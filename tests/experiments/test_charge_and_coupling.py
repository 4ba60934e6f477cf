import math

import numpy as np
import pytest

from helpers import TANKS, design_with
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.experiments.charger import measure_charge, measure_couplings, simulate_lift

pytestmark = pytest.mark.slow


def wireless():
    return design_with(spec=TANKS / "wireless.toml")


@pytest.mark.extended
def test_a_charge_takes_the_time_of_its_constant_current_and_its_taper():
    curve = measure_charge(design_with("load.battery_capacitance=1000F", spec=TANKS / "charger.toml"))
    assert curve.currents[:3] == pytest.approx(2, rel=0.01) and curve.runs[-1].output_voltage == pytest.approx(
        50, abs=0.02
    )
    expected = 1000 * (49.6 - 42) / 2 + 1000 * 0.2 * math.log(2 / 0.375)
    assert curve.times[-1] == pytest.approx(expected, rel=0.02)


def test_there_is_no_charge_without_a_battery_or_with_a_full_one():
    assert measure_charge(wireless()) is None
    assert measure_charge(design_with("load.battery=50V", spec=TANKS / "charger.toml")) is None


def test_a_whole_charge_starts_at_the_emptiest_battery():
    curve = measure_charge(design_with("load.battery_min=36V", spec=TANKS / "charger.toml"))
    assert curve.open_circuit[0] == 36 and curve.currents[0] == pytest.approx(2, rel=0.01)


def test_simulate_says_that_a_charge_has_ended():
    run = simulate(design_with(spec=TANKS / "charger.toml"), Scenario(battery=49.99), time="60ms")
    assert run.regulation.charge_ended and run.warnings == run.design.warnings
    assert not simulate(run.design, time="8ms").regulation.charge_ended


def test_an_open_loop_link_gives_more_power_the_weaker_it_is_coupled():
    curve = measure_couplings(design_with())
    power = [run.figures.output_power for run in curve.runs]
    assert power * curve.couplings == pytest.approx(230 * 0.15, rel=0.02)


@pytest.mark.extended
def test_a_lift_is_no_trip_and_its_rests_show_no_current():
    run = simulate_lift(wireless())
    assert not run.tripped and run.output["vo"][-1] == pytest.approx(50, abs=0.25)
    resting = np.flatnonzero(run.activity["activity"][:-1] == 0)
    longest = resting[np.diff(run.activity["time"])[resting].argmax()]
    start, end = run.activity["time"][longest : longest + 2]
    during = run.envelope[(run.envelope["time"] > start + 5e-3) & (run.envelope["time"] < end - 1e-4)]
    assert during["peak"].max(initial=0) < 0.01


def test_standby_power_is_the_pings_energy_over_their_intervals():
    run = simulate(wireless(), Scenario(true_k=0))
    _at_power_up, first, *_, second = run.activity["time"][run.activity["activity"] == 1]  # no two pings are alike
    energy = np.diff(np.interp([first, second], run.output["time"], run.output["energy1"]))[0]
    assert run.regulation.standby_power == pytest.approx(energy / (second - first), rel=0.01) and energy > 0
    assert not run.tripped and run.warnings == run.design.warnings


def test_a_failed_sensor_is_named_as_the_cause():
    dead = simulate(wireless(), Scenario(events=["8ms:i1_zero=1"]), time="10ms")
    assert not dead.tripped and any("its current sensor shows nothing" in warning for warning in dead.warnings)
    assert "samples stopped" in simulate(wireless(), Scenario(events=["8ms:i1_samples_off=1"]), time="10ms").trip


def test_an_over_current_that_clears_itself_is_no_trip():
    run = simulate(wireless(), Scenario(events=["8ms:fault2=1", "8.01ms:fault2=0"]))
    assert (run.tripped, run.retries) == (False, 1) and run.figures.output_voltage == pytest.approx(50, abs=0.25)
