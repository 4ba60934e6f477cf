"""The charger's figures in the manual, on the generated RTL, with 1.5 codes of noise on the samples."""

from functools import cache

import numpy as np
import pytest

from helpers import LINKS, TANKS, design_with
from results.regulator import PRIMARIES, mean_current
from tsepdm_sim import Scenario, simulate

pytestmark = pytest.mark.slow
extended = pytest.mark.extended

every_primary = pytest.mark.parametrize(
    "primary", ["sensing", *(pytest.param(n, marks=extended) for n in ("fixed primary", "wire"))]
)


@cache
def charger(primary, *overrides):
    return design_with(*PRIMARIES[primary], *overrides, spec=TANKS / "charger.toml")


def run(design, time, **options):
    wired = {"link_delay": "1ms"} if design.spec.regulator.link else {}
    simulation = simulate(design, Scenario(adc_noise=1.5, **wired, **options), time=time)
    return simulation, simulation.output


def after(output, time):
    return output[output["time"] > time]


@every_primary
@pytest.mark.parametrize(("battery", "k"), [(42, 0.12), (42, 0.15), (42, 0.17), (49.3, 0.12)])
def test_it_starts_with_no_inrush_and_holds_the_current(primary, battery, k):
    simulation, output = run(charger(primary), "16ms", battery=battery, true_k=k)
    assert mean_current(output).max() <= 1.08 * 2
    assert after(output, 13e-3)["io"].mean() == pytest.approx(2, rel=0.003)
    assert simulation.regulation.current_limited and not simulation.tripped


@pytest.mark.parametrize(("battery", "k"), [(5, 0.17), (10, 0.12), (15, 0.17)])
def test_a_flat_battery_gets_its_full_current(battery, k):
    """The transmitter raises d1 to listen for it, once in these 45 ms."""
    _, output = run(charger("sensing"), "45ms", battery=battery, true_k=k)
    assert mean_current(output).max() <= 1.08 * 2 and after(output, 18e-3)["io"].mean() == pytest.approx(2, rel=0.01)


@extended
def test_the_lowest_battery_that_design_names_starts():
    design = charger("sensing")
    for k in (0.12, 0.17):
        _, output = run(design, "60ms", battery=design.transmitter.lowest_battery, true_k=k)
        assert after(output, 20e-3)["io"].mean() == pytest.approx(2, rel=0.01)


@extended
def test_a_flat_battery_is_found_after_a_time_with_no_load():
    _, output = run(charger("sensing"), "350ms", battery=5, events=["0:enable2=0", "60ms:enable2=1"])
    assert after(output, 0.33)["io"].mean() == pytest.approx(2, rel=0.01)


@extended
@pytest.mark.parametrize("soft_start", ["0.5ms", "10ms"])
def test_no_soft_start_brings_an_inrush(soft_start):
    design = charger("fixed primary", f"protection.soft_start={soft_start}")
    _, output = run(design, design.spec.protection.soft_start + 8e-3)
    assert 2 < mean_current(output).max() <= 1.08 * 2


def test_a_primary_that_runs_already_brings_none():
    _, output = run(charger("fixed primary"), "14ms", events=["0:reset2=1", "4ms:reset2=0"])
    assert 2 < mean_current(output).max() <= 1.08 * 2 and mean_current(output)[output["time"] < 6e-3].max() < 0.01


@every_primary
def test_a_whole_charge(primary):
    """Of a battery so small that it takes 60 ms."""
    simulation, output = run(charger(primary), "75ms", battery=49, battery_capacitance=0.05)
    current = mean_current(output)
    assert current.max() <= 1.08 * 2 and output["vo_max"].max() <= 1.006 * 50
    end = output["time"][output["io"] > 0.05].max()
    assert 0.15 < np.interp(end - 0.2e-3, output["time"], current) < 0.3
    rest = after(output, end + 0.2e-3)
    assert len(rest) > 1000 and np.abs(rest["io"]).max() < 1e-3 and rest["vo"][-1] == pytest.approx(50, abs=0.08)
    assert simulation.regulation.charge_ended and not simulation.tripped


@every_primary
def test_it_begins_again_below_the_restart_voltage(primary):
    """A resistor drains 25 mV a millisecond, also while it waits for a ping and starts."""
    _, output = run(charger(primary), "105ms", battery=50.1, battery_capacitance=0.008, load_resistance=250)
    lowest = output["vo"].argmin()
    assert 47.8 < output["vo"][lowest] < 48.5 and output["vo"][lowest:].max() > 50
    assert np.abs(output["io"][(output["time"] > 1e-3) & (output["time"] < 60e-3)]).max() < 0.02


@every_primary
@pytest.mark.parametrize("k", [0.12, 0.17])
def test_pulling_the_battery_at_full_current(primary, k):
    simulation, output = run(charger(primary), "27ms", battery=49.55, true_k=k, events=["25ms:battery_off=1"])
    assert np.interp(24.9e-3, output["time"], mean_current(output)) > 1.9
    assert 50.5 < output["vo_max"].max() < 51.9 and not simulation.tripped


@every_primary
@pytest.mark.parametrize("event", ["0:io_zero=1", "20ms:io_zero=1", "7ms:io_stuck=1"])
def test_a_failed_current_sensor_keeps_the_limit(primary, event):
    simulation, output = run(charger(primary), "40ms", true_k=0.12, events=[event])
    assert mean_current(output)[output["time"] > 28e-3].max() < 1.05 * 2 and not simulation.tripped


def test_the_full_current_returns_with_the_sensor():
    _, output = run(charger("sensing"), "45ms", true_k=0.17, events=["18ms:io_zero=1", "30ms:io_zero=0"])
    assert after(output, 42e-3)["io"].mean() == pytest.approx(2, rel=0.005)


@extended
def test_a_live_sensor_with_no_ripple_is_believed():
    _, output = run(charger("fixed primary", "load.capacitance=2.2mF"), "60ms", true_k=0.17)
    current = after(output, 40e-3)["io"]
    assert current.mean() == pytest.approx(1.97, abs=0.01)
    assert (current.min(), current.max()) == pytest.approx((1.91, 2.01), abs=0.015)


@extended
@pytest.mark.parametrize("k", [0.2866, 0.35, 0.4173, 0.45, 0.6263])
def test_a_receiver_that_loses_lock_as_its_current_rises_still_gets_there(k):
    """Its own first pulses ring i2 down to nothing."""
    design = design_with(spec=LINKS / "regulated" / "strong-coupling.toml")
    simulation = simulate(design, Scenario(true_k=k), time="60ms")
    assert after(simulation.output, 35e-3)["io"].mean() == pytest.approx(0.7, rel=0.01)


@extended
def test_a_weak_link_does_not_end_the_charge():
    """Its current is below `end_current`, and the output within 0.3 % of its target."""
    simulation, output = run(
        charger("fixed primary", "regulator.end_current=1.8A"), "40ms", battery=49.6, true_Vg="15V"
    )
    assert 1 < after(output, 37e-3)["io"].mean() < 1.5 and not simulation.regulation.charge_ended


@pytest.mark.parametrize("event", ["fault2=1", "reset2=1", "enable2=0"])
def test_a_stopped_receiver_does_not_charge(event):
    simulation, output = run(charger("fixed primary"), "11ms", events=[f"8ms:{event}"])
    assert np.abs(after(output, 8.7e-3)["io"]).max() < 1e-3 and simulation.final_state("primary") != 0


@every_primary
def test_a_supercapacitor_charges_at_its_limit(primary):
    design = charger(primary, "load.battery=30V", "load.battery_resistance=50mOhm", "load.battery_capacitance=5F")
    simulation, output = run(design, "24ms")
    assert design.regulator.phase_margin >= 50 and mean_current(output).max() <= 1.1 * 2
    assert simulation.regulation.output_current == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize(
    "primary", ["fixed primary", *(pytest.param(name, marks=extended) for name in ("wire", "sensing"))]
)
def test_a_constant_power_starts_and_is_held(primary):
    """The link delivers 229 W."""
    mode = (
        "regulator.link=" + str(primary == "wire").lower(),
        "transmitter.sensing=" + str(primary == "sensing").lower(),
    )
    design = design_with(*mode, "load.resistance=open", "load.power=183W", spec=TANKS / "regulated.toml")
    simulation, output = run(design, "25ms")
    assert design.regulator.phase_margin >= 50 and not simulation.tripped and output["vo_max"].max() < 1.02 * 50
    assert np.abs(after(output, 20e-3)["vo"] / 50 - 1).max() < 0.005


def test_a_charge_goes_on_at_its_density_after_a_brief_loss_of_lock():
    simulation, output = run(charger("fixed primary"), "21ms", events=["20ms:zc_high=1", "20.01ms:zc_high=0"])
    assert not after(simulation.states, 20e-3)["locked"].all()
    assert after(output, 20.5e-3)["io"].mean() == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("hysteresis", [0, pytest.param(0.1, marks=extended)])
def test_a_receiver_that_has_left_its_dock_does_not_ring_from_its_battery(hysteresis):
    design = design_with(spec=TANKS / "robot-dock.toml")
    simulation, output = run(design, "70ms", true_k="ramp:0.22:0:30ms:35ms", comparator_hysteresis=hysteresis)
    receiver = simulation.states[simulation.states["side"] == 2]
    assert receiver["time"][-1] < 55e-3 and not receiver["state"][-1]
    assert np.abs(after(output, 55e-3)["io"]).max() < 1e-6
