"""A transmitter's sensor of its supply current, and the foreign metal that it is there to find."""

from pathlib import Path

import numpy as np
import pytest

from helpers import design_with, into_diodes
from tsepdm import InputError
from tsepdm.spec.roles import role_of
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.compiler.libraries import build_library
from tsepdm_sim.cosim.figures import measure
from tsepdm_sim.cosim.plant import Plant
from tsepdm_sim.cosim.run import starting_settings

FULL_SCALE, VG, HALF_PERIOD, DEAD = 8, 50, 80, 3
SENSING = ("load.resistance=14", "regulator.voltage=50V", "transmitter.sensing=true")


def bridge(*overrides, **options):
    design = into_diodes("window", f"transmitter.supply_full_scale={FULL_SCALE}", *overrides)
    settings = starting_settings(design, Scenario(load_resistance=10, load_capacitance=2e-6, **options))
    return Plant(build_library(Path(__file__).with_name("supply_sensor.cpp")), settings)


def drive(plant, periods, gates=(0b1001, 0b0110)):
    """The sensor's reading after each half period, in amperes."""
    codes = []
    for closed in gates * periods:
        plant.set_gates(0), plant.run(DEAD), plant.set_gates(closed), plant.run(HALF_PERIOD - DEAD)
        codes.append(plant.reading("ig"))
    return np.array(codes) * FULL_SCALE / 4096


@pytest.mark.parametrize(
    ("overrides", "options", "gain"),
    [
        ((), {}, 1),
        ((), {"true_Vg": 35, "ig_gain_error": 0.05, "adc_noise": 3}, 1.05),
        (("bridges.Coss1=1nF",), {"true_C1": "7nF", "true_k": 0}, 1),  # most goes into hard turn-ons
    ],
    ids=["plain", "flawed", "hard-switched"],
)
def test_the_mean_reading_is_the_power_drawn_over_the_supply_voltage(overrides, options, gain):
    plant = bridge(*overrides, **options)
    drive(plant, 1500), plant.end_block(), plant.take("blocks")
    reading = drive(plant, 512).mean()
    plant.end_block()
    found = measure(plant.take("blocks"))
    assert reading == pytest.approx(gain * found.input_power / options.get("true_Vg", VG), rel=0.003, abs=0.002)
    assert found.turn_on_loss1 > found.input_power / 2 if overrides else reading > 1


def test_the_reading_decays_with_the_filters_time_constant():
    plant = bridge("transmitter.supply_sensor_time=100us")
    drive(plant, 1000)
    readings = drive(plant, 40, gates=(0b1010, 0b1010))
    assert readings[70] / readings[10] == pytest.approx(np.exp(-1), rel=0.01)


def test_current_back_into_the_supply_reads_0():
    plant = bridge("transmitter.supply_sensor_time=5us", true_k=0)
    drive(plant, 30)
    assert not drive(plant, 10, gates=(0, 0))[10:].any()


@pytest.mark.parametrize("signal", ["ig_zero", "ig_full", "ig_stuck"])
def test_the_sensor_fails_as_told(signal):
    plant = bridge()
    last = drive(plant, 300)[-1]
    plant.set({signal: 1})
    (reading,) = set(drive(plant, 30, gates=(0b1010, 0b1010))[2:])
    assert reading == pytest.approx({"ig_zero": 0, "ig_full": FULL_SCALE, "ig_stuck": last}[signal], rel=0.01)


def test_only_a_transmitter_for_diodes_or_for_a_receiver_that_boots_has_the_sensor():
    assert role_of(into_diodes("window").spec, "primary").senses_supply
    assert role_of(design_with(*SENSING, "regulator.boot_time=5ms").spec, "primary").senses_supply
    design = design_with(*SENSING, "transmitter.supply_full_scale=5A")
    assert design.transmitter.supply_full_scale is None
    assert any("supply_full_scale" in warning and "not used" in warning for warning in design.warnings)
    for scenario in (Scenario(ig_gain_error=0.03), Scenario(events=["1ms:ig_zero=1"])):
        with pytest.raises(InputError, match="has no sensor to act on"):
            simulate(design, scenario)


@pytest.mark.parametrize("metal", [0.8, "step:0:0.8:1ms"])
def test_foreign_metal_takes_what_is_sent_and_not_received(metal):
    run = simulate(design_with(), Scenario(foreign_resistance=metal, true_R1=0.25, true_R2=0.05))
    found, losses = run.figures, run.losses
    assert losses["metal"] == found.foreign_loss == pytest.approx(0.8 * found.i1_rms**2)
    assert (losses["coil1"], losses["coil2"]) == pytest.approx((0.25 * found.i1_rms**2, 0.05 * found.i2_rms**2))
    assert sum(losses.values()) == pytest.approx(found.input_power - found.output_power, rel=0.002)


def test_metal_that_has_gone_takes_nothing():
    run = simulate(design_with(), Scenario(foreign_resistance="pulse:0:0.8:1ms:2ms"))
    assert run.figures.settled and run.figures.foreign_loss == 0 and "metal" not in run.losses
