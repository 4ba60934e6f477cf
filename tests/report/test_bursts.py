import pytest

from helpers import into_diodes
from tsepdm.design.transmitter.logic import Activity
from tsepdm_sim import Scenario, simulate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "load", "watts"), [("window", {"load_power": 3}, 3), ("supply", {"load_resistance": 1000}, 2.5)]
)
def test_the_figures_of_a_light_load_are_means_over_whole_bursts(name, load, watts):
    run = simulate(into_diodes(name), Scenario(adc_noise=1.5, **load))
    figures, starts = run.figures, run.activity[run.activity["activity"] == Activity.POWERING]
    starts = starts[(figures.measured_from <= starts["time"]) & (starts["time"] <= figures.measured_to)]
    first, last = starts[[0, -1]]
    assert (first["time"], last["time"], len(starts)) == (
        figures.measured_from,
        figures.measured_to,
        figures.bursts + 1,
    )
    assert figures.input_power == pytest.approx((last["energy1"] - first["energy1"]) / (last["time"] - first["time"]))
    assert figures.output_power == pytest.approx(watts, rel=0.05)
    assert figures.i1_amplitude > figures.i1_rms and figures.i2_amplitude > figures.i2_rms and figures.fluctuation < 0.5
