"""Links of bought parts, whose primaries are detuned, on the generated RTL with 1.5 codes of noise."""

from dataclasses import replace

import pytest

from helpers import LINKS, between, design_with, highest_current, span
from tsepdm.circuit.corners import corners
from tsepdm_sim import simulate
from tsepdm_sim.cosim.scenario import at_corner
from tsepdm_sim.experiments.regulator import bench_scenario, settled_by

pytestmark = pytest.mark.slow
extended = pytest.mark.extended


def link(name):
    return design_with(spec=LINKS / "regulated" / f"{name}.toml")


def at_both_ends(design, **options):
    """The first and the last corner have the least and the most k."""
    first, *_, last = sorted(corners(design.spec), key=lambda corner: corner.k)
    return [replace(at_corner(bench_scenario(design, None), each, design.spec), **options) for each in (first, last)]


@pytest.mark.parametrize("name", ["sensor-supply", "coarse-supply", "slow-start", "e-bike", "agv"])
def test_it_is_served_in_the_time_that_design_gives(name):
    design = link(name)
    asked = design.regulator
    assert not design.dangers
    for scenario in at_both_ends(design):
        settled = settled_by(design, scenario)
        run = simulate(design, scenario, time=settled + 0.03)
        rows = between(run, settled)
        assert not run.tripped and run.figures.output_voltage_peak <= asked.overvoltage
        if asked.current:
            assert rows["io"].mean() == pytest.approx(asked.current, rel=0.03)
        elif asked.report_interval:
            assert rows["vo"].mean() == pytest.approx(asked.voltage, rel=0.01)
        else:
            assert span(rows)[0] >= asked.voltage


@pytest.mark.parametrize("moment", ["0ms", "40ms", "120ms"])
def test_a_dead_current_sensor_does_not_overfeed_the_e_bike(moment):
    """The least k and the highest supply give the most current."""
    design = link("e-bike")
    scenario = replace(bench_scenario(design, None), true_k=0.18, true_Vg=52, events=[f"{moment}:io_zero=1"])
    run = simulate(design, scenario, time="200ms")
    assert highest_current(run) < 1.1 * 4 and "not received" in run.regulation.warnings[0]


@pytest.mark.parametrize("share", [0.005, *(pytest.param(each, marks=extended) for each in (0.02, 0.1, 0.3)), 0.05])
@pytest.mark.parametrize("name", ["diodes-window", "sensor-supply", "diodes-supply"])
def test_a_light_load_is_served(name, share):
    """Below `least_load` that is in bursts, which ripple the output."""
    design = link(name)
    asked, load = design.regulator, design.spec.load
    lighter = {"load_power": share * load.power} if load.power else {"load_resistance": load.resistance / share}
    for scenario in at_both_ends(design, **lighter):
        rows = between(simulate(design, scenario, time=asked.settling_time + 0.1), asked.settling_time)
        if asked.report_interval:
            assert rows["vo"].mean() == pytest.approx(asked.voltage, rel=0.01)
            assert span(rows) == pytest.approx((asked.voltage, asked.voltage), rel=0.08)
        else:
            assert 0.95 * asked.voltage < span(rows)[0] < span(rows)[1] <= asked.highest_voltage


def test_the_default_pings_take_up_to_half_a_percent_of_the_rated_power():
    design = link("sensor-supply")
    ends = at_both_ends(design, true_k=0, i1_gain_error=-0.03)
    assert 0.002 < max(simulate(design, each).regulation.standby_power for each in ends) / 16.5 <= 0.005
