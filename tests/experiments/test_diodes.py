"""The transmitter that regulates into diodes, on the generated RTL, with 1.5 codes of noise."""

from functools import partial

import numpy as np
import pytest

from helpers import TANKS, between, design_with, highest_current, into_diodes, span
from tsepdm.circuit.corners import corners
from tsepdm.design.transmitter.logic import Activity
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.cosim.scenario import at_corner
from tsepdm_sim.experiments.charger import measure_loads

pytestmark = pytest.mark.slow
extended = pytest.mark.extended
noisy = partial(Scenario, adc_noise=1.5)
late = partial(noisy, link_delay="5ms")
ENDS = [pytest.param(0.12, marks=extended), 0.17]
HALF_BRIDGE = ("bridges.primary=half", "tank.Vg=100V")


@pytest.mark.parametrize(("k", "volts", "efficiency"), [(0.12, 34.0, 0.925), (0.17, 49.3, 0.943)])
def test_with_no_feedback_it_delivers_100_watts(k, volts, efficiency):
    run = simulate(into_diodes("window"), noisy(true_k=k), time="30ms")
    assert span(between(run, 0.015)) == pytest.approx((volts, volts), abs=0.2)
    assert run.figures.efficiency == pytest.approx(efficiency, abs=0.003) and run.regulation.in_charge == "window"


@pytest.mark.parametrize(("error", "lowest"), [(0.03, 32), (-0.03, 32), (0.05, 31.9), (-0.05, 32)])
def test_the_window_allows_for_sensors_that_are_off(error, lowest):
    design = into_diodes("window")
    for k in (0.12, 0.17):
        scenario = noisy(true_k=k, i1_gain_error=error, ig_gain_error=-error, load_power="step:100:0:25ms")
        run = simulate(design, scenario, time="50ms")
        assert span(between(run, 0.016))[0] >= lowest
        assert run.figures.output_voltage_peak <= design.regulator.highest_voltage


@pytest.mark.parametrize("k", ENDS)
@pytest.mark.parametrize("bridge", [(), pytest.param(HALF_BRIDGE, marks=extended)], ids=["full", "half"])
def test_the_output_stays_in_its_window_down_to_no_load(k, bridge):
    design = into_diodes("window", *bridge, *(["regulator.overvoltage=90V"] if bridge else []))
    for watts in (50, 10, 3, 1, 0):
        run = simulate(design, noisy(true_k=k, load_power=f"step:100:{watts}:20ms"), time="70ms")
        lowest, highest = span(between(run, 0.015))
        assert lowest >= 32 and highest <= design.regulator.highest_voltage and not run.tripped, watts


@extended
def test_pings_do_not_pump_up_an_output_with_no_load():
    design = into_diodes("window")
    run = simulate(design, noisy(true_k=0.17, load_power=0, i1_gain_error=-0.03), time="1s")
    assert np.ptp(between(run, 0.5)["vo"]) < 0.5 and run.figures.output_voltage_peak < design.regulator.highest_voltage


def test_with_no_receiver_it_pings_at_little_cost():
    run = simulate(into_diodes("window"), noisy(true_k=0), time="65ms")
    pings = run.activity["time"][run.activity["activity"] == Activity.PINGING]
    assert np.diff(pings) == pytest.approx(20.5e-3, abs=0.3e-3) and len(pings) == 4
    assert run.regulation.standby_power == pytest.approx(0.043, abs=0.005)


def test_with_no_supply_current_it_only_pings():
    run = simulate(into_diodes("window"), noisy(events=["0:ig_zero=1"]), time="65ms")
    assert Activity.POWERING not in run.activity["activity"] and run.figures.input_power < 0.5
    assert "of the supply current shows nothing" in run.regulation.warnings[0]


@pytest.mark.parametrize("k", ENDS)
def test_a_receiver_that_is_put_back_is_served_again(k):
    run = simulate(into_diodes("window"), noisy(true_k=f"ramp:{k}:0:15ms:17ms:60ms:62ms"), time="100ms")
    assert between(run, 0.05, 0.06)["vo"].max() < 26 and span(between(run, 0.09))[0] > 32 and not run.tripped


@pytest.mark.parametrize(("name", "back"), [("supply", 0.25), ("charger", 0.2)])
def test_so_is_one_that_reports(name, back):
    design = into_diodes(name)
    run = simulate(design, late(true_k="ramp:0.17:0:50ms:52ms:100ms:102ms"), time=0.1 + back)
    assert run.regulation.in_charge in ("voltage", "current limit") or between(run, 0.09 + back)["io"].min() > 1.9
    assert run.figures.output_voltage_peak < design.regulator.overvoltage and not run.tripped


def test_with_reports_a_supply_stays_on_at_no_load():
    run = simulate(into_diodes("supply"), late(true_k=0.12, load_resistance="open"))
    assert Activity.RESTING not in run.activity["activity"][1:] and run.figures.time < 0.5
    assert 50 < run.figures.output_voltage < 54  # nothing drains what the start overshoots


@pytest.mark.parametrize("name", ["charger", pytest.param("supply", marks=extended)])
def test_foreign_metal_stops_it_until_that_is_taken_away(name):
    design = into_diodes(name)
    settled, loss = design.regulator.settling_time, design.transmitter.least_foreign_loss
    ohms = loss / simulate(design, late(true_k=0.17), time=settled).figures.i1_rms ** 2
    metal = f"pulse:0:{ohms}:{settled}:{settled + 0.15}"
    run = simulate(design, late(true_k=0.17, foreign_resistance=metal), time=2 * settled + 0.3)
    assert np.ptp(between(run, settled + 0.1, settled + 0.15)["energy1"]) == 0
    assert "foreign metal" in run.regulation.warnings[0] and run.regulation.in_charge in ("voltage", "current limit")


@pytest.mark.parametrize(("stuck", "pulled"), [(20, 25), (24, 24), (35, 40), (60, 50), (95, 100), (70, 130)])
def test_stuck_reports_do_not_take_an_output_whose_battery_is_pulled_past_its_level(stuck, pulled):
    design, events = into_diodes("charger"), [f"{stuck}ms:reports_stuck=1", f"{pulled}ms:battery_off=1"]
    # The transmitter tries again 200 ms after it has stopped.
    run = simulate(design, late(true_k=0.17, events=events), time=f"{pulled + (500 if stuck == 20 else 60)}ms")
    assert run.figures.output_voltage_peak < min(design.regulator.overvoltage, 72)
    assert highest_current(run) < 1.1 * 2 and run.activity["activity"][-1] == Activity.RESTING


@pytest.mark.parametrize(("k", "dip", "rise"), [pytest.param(0.12, 0.078, 0.084, marks=extended), (0.17, 0.123, 0.14)])
def test_reports_hold_the_voltage_through_load_steps(k, dip, rise):
    run = simulate(into_diodes("supply"), late(true_k=k, load_resistance="pulse:17:50:180ms:270ms"), time="360ms")
    for end in (0.18, 0.27, 0.36):
        assert span(between(run, end - 0.01, end)) == pytest.approx((50, 50), rel=0.005)
    lowest, highest = span(between(run, 0.17))
    assert (1 - lowest / 50, highest / 50 - 1) == pytest.approx((dip, rise), abs=0.008)


@extended
@pytest.mark.parametrize(
    ("k", "load", "ripple"), [(0.12, 17, 0.01), (0.17, 17, 0.01), (0.12, 100, 0.06), (0.17, 100, 0.025)]
)
def test_reports_hold_the_voltage_of_a_half_bridge(k, load, ripple):
    """Its pulses are twice as large."""
    run = simulate(into_diodes("supply", *HALF_BRIDGE), late(true_k=k, load_resistance=load), time="260ms")
    assert span(between(run, 0.2)) == pytest.approx((50, 50), rel=ripple)


@extended
@pytest.mark.parametrize(("name", "k"), [("supply", 0.12), ("charger", 0.17)])
def test_slow_reports_still_work(name, k):
    design = into_diodes(name, "regulator.report_interval=100ms")
    settled = design.regulator.settling_time
    run = simulate(design, noisy(true_k=k, link_delay="100ms"), time=settled + 0.3)
    rows = between(run, settled)
    if name == "supply":
        assert span(rows) == pytest.approx((50, 50), rel=0.01)
    else:
        assert rows["io"].mean() == pytest.approx(2, rel=0.02) and highest_current(run) < 2.1


@pytest.mark.parametrize("k", ENDS)
def test_a_battery_is_charged_to_its_end_and_again_once_it_is_drained(k):
    """A small capacitance stands in for its charge, and a resistor that comes later drains it."""
    battery = {"battery": 49.3, "battery_capacitance": 0.8, "load_resistance": "step:open:4:550ms"}
    run = simulate(into_diodes("charger"), late(true_k=k, **battery), time="660ms")
    assert between(run, 0.1, 0.13)["io"].mean() == pytest.approx(2, rel=0.02)
    assert between(run, 0.2, 0.35)["vo"].mean() == pytest.approx(50, rel=0.003)
    assert between(run, 0, 0.55)["vo"].max() < 1.003 * 50
    assert between(run, 0.5, 0.55)["io"].max() < 0.01 and between(run, 0.5, 0.55)["vo"].min() > 49.9
    assert between(run, 0.65)["io"].mean() > 1.9 and highest_current(run, 0.55) < 2.1


@pytest.mark.parametrize(
    ("k", "battery", "amperes", "pulled"),
    [
        (0.17, 49.5, 2, 66.2),
        *(pytest.param(*each, marks=extended) for each in [(0.12, 49.5, 2, 61.2), (0.17, 42, 2, 58.3)]),
        *(pytest.param(k, 49.8, 1, volts, marks=extended) for k, volts in [(0.12, 57.8), (0.17, 61.8)]),
    ],
)
def test_cc_and_cv_and_then_the_battery_is_pulled(k, battery, amperes, pulled):
    design = into_diodes("charger")
    run = simulate(design, late(true_k=k, battery=battery, events=["230ms:battery_off=1"]), time="280ms")
    rows = between(run, 0.2, 0.23)
    assert rows["vo"].mean() == pytest.approx(battery + 0.2 * amperes, rel=3e-4)
    assert run.figures.output_voltage_peak == pytest.approx(pulled, abs=1.5)
    assert run.figures.output_voltage_peak <= design.regulator.highest_voltage < 75


@pytest.mark.parametrize("move", ["step:0.17:0.12:150ms", pytest.param("ramp:0.17:0.12:150ms:200ms", marks=extended)])
def test_coils_that_part_do_not_overfeed_a_battery(move):
    run = simulate(into_diodes("charger"), late(true_k=move), time="290ms")
    assert highest_current(run) < 1.1 * 2 and between(run, 0.27)["io"].mean() == pytest.approx(2, rel=0.02)


@extended
def test_a_stiff_battery_is_believed():
    run = simulate(into_diodes("charger", "load.battery_resistance=3mOhm"), late(true_k=0.17), time="220ms")
    assert between(run, 0.18)["io"].mean() == pytest.approx(2, rel=0.01) and not run.regulation.warnings


@extended
def test_a_half_bridge_charges_a_battery():
    for k in (0.12, 0.17):
        run = simulate(into_diodes("charger", *HALF_BRIDGE), late(true_k=k), time="260ms")
        assert between(run, 0.22)["io"].mean() == pytest.approx(2, rel=0.02) and highest_current(run) < 1.1 * 2


@extended
def test_a_receiver_that_runs_from_its_output_is_woken():
    design = into_diodes("supply", "regulator.boot_time=100ms", "regulator.logic_from=10V")
    for k, load in ((0.12, 17), (0.17, 1000)):
        run = simulate(design, late(true_k=k, load_resistance=load), time="450ms")
        assert between(run, 0.4)["vo"].mean() == pytest.approx(50, rel=0.04 if load > 100 else 0.005)
        assert run.figures.output_voltage_peak < design.regulator.overvoltage


@extended
def test_the_drone_is_charged_at_3_amperes_and_switches_softly_at_every_corner():
    design = design_with(spec=TANKS / "drone.toml")
    for corner in corners(design.spec):
        run = simulate(design, at_corner(late(), corner, design.spec), time="200ms")
        assert between(run, 0.15)["io"].mean() == pytest.approx(3, rel=0.02), corner
        assert highest_current(run) < 1.1 * 3 and run.figures.zvs_share1 > 0.9, corner


@extended
def test_the_drones_pings_find_a_nearly_full_pack_at_the_weakest_coupling():
    run = simulate(design_with(spec=TANKS / "drone.toml"), late(true_k=0.15, battery=16.76), time="250ms")
    assert between(run, 0.2)["vo"].mean() == pytest.approx(16.8, rel=5e-4)


@extended
def test_the_loads_of_the_report_show_where_soft_switching_is_lost():
    chosen, resonant = (
        measure_loads(design_with(f"tank.C_tolerance={tolerance}", spec=TANKS / "drone.toml"))
        for tolerance in (0.01, 0)
    )
    assert min(point.zvs_share for point in chosen) > 0.9 > min(point.zvs_share for point in resonant)
