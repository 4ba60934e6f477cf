"""The sensing transmitter and a receiver that retries, on the generated RTL, with 1.5 codes of noise."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from helpers import LINKS, TANKS, design_with
from random_chargers import random_charger
from tsepdm.design.transmitter.logic import Activity
from tsepdm_sim import Profile, Scenario, make_design, simulate

pytestmark = pytest.mark.slow
extended = pytest.mark.extended
noisy = partial(Scenario, adc_noise=1.5)


def wireless(*overrides):
    """With a smaller capacitor than the example's, it has started within 6 ms, and its output moves further."""
    return design_with("load.capacitance=47uF", *overrides, spec=TANKS / "wireless.toml")


def hasty():
    return wireless("protection.retry=0.5ms", "transmitter.ping_interval=5ms")


def after(run, time):
    return run.output[run.output["time"] > time]


def drawn(run, since):
    rows = after(run, since)
    return (rows["energy1"][-1] - rows["energy1"][0]) / np.ptp(rows["time"])


def activities(run):
    return [Activity(int(code)) for code in run.activity["activity"][1:]]


@pytest.mark.parametrize(("k", "least"), [(0.12, 0.96), (0.15, 0.97), (0.17, 0.97)])
@pytest.mark.parametrize(
    "loads", [(14, 22, 100), pytest.param(np.geomspace(14, 100, 12).tolist(), marks=extended)], ids=["few", "many"]
)
def test_it_regulates_efficiently(k, least, loads):
    """Over the second half of a run of 30 ms, at every load alike."""
    for load in loads:
        figures = simulate(wireless(), noisy(load_resistance=load, true_k=k), time="30ms").figures
        assert figures.output_voltage == pytest.approx(50, rel=5e-4) and figures.efficiency >= least, load
        ripples = figures.i1_amplitude * figures.i1_fluctuation, figures.i2_amplitude * figures.i2_fluctuation
        assert k != 0.15 or max(ripples) <= 1.5, load


@pytest.mark.parametrize("k", [0.12, 0.17])
@pytest.mark.parametrize("wire", ["false", pytest.param("true", marks=extended)])
def test_load_steps(k, wire):
    scenario = noisy(load_resistance=Profile.pulse(40, 14, 10e-3, 14e-3), true_k=k)
    rows = after(simulate(wireless(f"regulator.link={wire}"), scenario, time="17ms"), 9e-3)
    assert 0.92 * 50 <= rows["vo_min"].min() < 48 and 51.5 < rows["vo_max"].max() <= 1.08 * 50


def test_with_no_receiver_it_pings_at_little_cost():
    run = simulate(wireless(), noisy(true_k=0), time="62ms")
    pings = run.activity["time"][run.activity["activity"] == Activity.PINGING]
    assert np.diff(pings) == pytest.approx(20.9e-3, abs=0.3e-3) and len(pings) == 3
    assert drawn(run, 1e-3) < 0.05 and run.figures.i1_peak < 16.5 and not run.tripped


def test_a_receiver_that_is_snatched_away_does_not_trip_it():
    for moment in np.linspace(7e-3, 7.01e-3, 4):
        run = simulate(wireless(), noisy(true_k=Profile.step(0.15, 0, moment)), time="7.2ms")
        assert wireless().transmitter.stop_current < run.figures.i1_peak < 21.5 and not run.tripped
        assert activities(run)[-1] == Activity.RESTING


LIFTS = [
    pytest.param(k, load, low, time, marks=() if (k, load, low) == (0.17, 14, 0) else extended)
    for k in (0.12, 0.17)
    for load in (14, 100, "open")
    for low, time in ((0, 2e-3), (0.01, 50e-3), (0.03, 50e-3), (0.06, 2e-3))
]


@pytest.mark.parametrize(("k", "load", "low", "time"), LIFTS)
def test_a_receiver_is_lifted_and_put_back(k, load, low, time):
    away = 9e-3 + time
    back = away + 25e-3
    lift = f"ramp:{k}:{low}:9ms:{away}:{back}:{back + 2e-3}"
    run = simulate(wireless(), noisy(load_resistance=load, true_k=lift), time=back + 40e-3)
    assert run.figures.i1_peak < 21 and run.figures.i2_peak < 23.5 and run.figures.output_voltage_peak < 56
    assert after(run, back + 35e-3)["vo"].min() > 0.995 * 50


@pytest.mark.parametrize("k", [0.012, 0.02])
def test_a_half_lifted_receiver_does_not_pump_up_an_open_output(k):
    scenario = noisy(load_resistance="open", true_k=f"ramp:0.15:{k}:6ms:8ms")
    run = simulate(hasty(), scenario, time="30ms")
    assert run.figures.output_voltage_peak < 55


def test_a_fault_that_keeps_coming_back_at_once_latches():
    def ends_at(gap):
        moments = [5e-3 + n * (0.52e-3 + gap) for n in range(12)]
        events = [f"{moment + 1e-6 * (1 - level)}:fault2={level}" for moment in moments for level in (1, 0)]
        return simulate(hasty(), noisy(events=events), time=moments[-1] + 12e-3).output["vo"][-1]

    assert ends_at(1e-3) == pytest.approx(50, rel=0.005)
    assert ends_at(0.1e-3) != pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("k", [0.12, 0.17])
@pytest.mark.parametrize("load", [100, "open"])
def test_it_stays_on_at_no_load_and_takes_a_step_from_there(k, load):
    """At some moments, the receiver's first pulses come nearer to stopping i2 than at others."""
    for moment in np.linspace(12e-3, 12.5e-3, 12):
        run = simulate(wireless(), noisy(true_k=k, load_resistance=f"step:{load}:14:{moment}"), time="18ms")
        assert activities(run) == [Activity.PINGING, Activity.POWERING] and after(run, 0.01)["vo_min"].min() > 40
        assert after(run, 0.017)["vo"] == pytest.approx(50, rel=0.005)


def test_it_takes_little_power_at_no_load():
    run = simulate(wireless(), noisy(load_resistance="step:14:open:12ms"), time="40ms")
    assert drawn(run, 0.02) < 0.005 * 50**2 / 14 and after(run, 0.02)["vo"].min() > 50


@pytest.mark.parametrize("load", [150, 1900, 2200])
def test_a_light_load_is_still_regulated(load):
    run = simulate(wireless(), noisy(load_resistance=load), time="30ms")
    output = after(run, 10e-3)["vo"]
    assert Activity.RESTING not in activities(run)
    assert output.mean() == pytest.approx(50, rel=0.001) and output == pytest.approx(50, rel=0.005)


@pytest.mark.parametrize("initial_vo", [0, 50])
def test_pings_do_not_take_a_dead_receiver_past_its_ovp_level(initial_vo):
    dead = noisy(true_k=0.17, load_resistance="open", initial_vo=initial_vo, events=["0:supply_off2=1"])
    run = simulate(hasty(), replace(dead, i1_gain_error=-0.03), time="200ms")
    assert Activity.POWERING not in activities(run) and activities(run).count(Activity.PINGING) > 30
    assert run.figures.output_voltage_peak < hasty().regulator.overvoltage


@extended
def test_a_load_that_takes_all_that_the_link_has_is_no_stuck_sensor():
    """Sampled in step with the carrier, such a current is perfectly still."""
    run = simulate(wireless("regulator.sample_rate=300kHz"), noisy(load_resistance=10), time="25ms")
    assert activities(run)[-1] == Activity.POWERING and run.figures.output_voltage > 44


@pytest.mark.parametrize("event", ["i1_zero", "i1_stuck", "i1_samples_off"])
def test_a_failed_sensor_stops_it(event):
    run = simulate(wireless(), noisy(events=[f"7ms:{event}=1"]), time="7.5ms")
    assert activities(run)[-1] == Activity.SENSOR_FAILED and run.final_state("primary") == 0


def test_a_blind_ping_with_no_receiver_ends_before_the_trip():
    run = simulate(wireless(), noisy(true_k=0, events=["0:i1_zero=1"]), time="1ms")
    assert activities(run)[-1] == Activity.SENSOR_FAILED and run.figures.i1_peak < 17


@pytest.mark.parametrize(
    ("supply", "back"), [("ramp:0:50:0ms:20ms", 20e-3), ("pulse:50:0:10ms:15ms", 15e-3), ("step:0:50:30ms", 30e-3)]
)
def test_it_regulates_soon_after_its_supply_is_back(supply, back):
    run = simulate(wireless(), noisy(true_Vg=supply), time=back + 32e-3)
    assert Activity.SENSOR_FAILED in activities(run) and not run.tripped
    assert after(run, back + 30e-3)["vo"] == pytest.approx(50, rel=0.005)


def test_it_powers_again_once_a_stuck_sensor_is_back():
    run = simulate(wireless(), noisy(events=["7ms:i1_stuck=1", "20ms:i1_stuck=0"]), time="38ms")
    assert activities(run)[2:] == [Activity.SENSOR_FAILED, Activity.RESTING, Activity.PINGING, Activity.POWERING]
    assert run.output["vo"][-1] == pytest.approx(50, rel=0.005)


@pytest.mark.parametrize(
    ("coil", "capacitor", "most"),
    [(0.95, 0.95, 0.4), (1, 0.88, 0.4), (1.12, 1, 0.4), (0.99, 0.98, 0.06), (1.01, 1.02, 0.06)],
)
def test_a_detuned_primary_with_no_receiver_rests(coil, capacitor, most):
    tank = wireless().spec.tank
    run = simulate(wireless(), noisy(true_k=0, true_L1=coil * tank.L1, true_C1=capacitor * tank.C1), time="50ms")
    assert run.regulation.standby_power < most and not run.tripped


def test_a_primary_that_its_receiver_leaves_detuned_rests():
    run = simulate(wireless(), noisy(true_k="ramp:0.15:0:8ms:10ms", true_L1=0.9 * wireless().spec.tank.L1), time="14ms")
    assert activities(run)[-2:] == [Activity.POWERING, Activity.RESTING]


def test_the_ring_of_a_coarse_link_does_not_end_its_first_ping():
    design = make_design(random_charger(4))
    for k in np.linspace(design.spec.tank.k_min, design.spec.tank.k_max, 13):
        run = simulate(design, noisy(true_k=k), time=design.transmitter.ping_time)
        assert activities(run) == [Activity.PINGING, Activity.POWERING], k


@extended
def test_the_wires_stop_still_holds():
    run = simulate(wireless("regulator.link=true"), noisy(vo_target="step:50:0:8ms"), time="10ms")
    assert activities(run)[-2:] == [Activity.POWERING, Activity.RESTING]


OTHER_LINKS = {
    # Tuned, as `design` asks. With one notch this receiver loses lock now and then at light load, and dips by 3 %.
    "half bridges": (
        *("wireless.toml", "bridges.primary=half", "bridges.secondary=half"),
        *("load.resistance=56", "modulator.ntf=tuned"),
    ),
    "vehicle": (
        *("vehicle.toml", "regulator.voltage=400V", "load.resistance=34", "load.capacitance=100uF"),
        *("tank.k_min=0.16", "tank.k_max=0.227", "transmitter.sensing=true", "transmitter.ping_interval=20ms"),
    ),
}


@extended
@pytest.mark.parametrize("name", OTHER_LINKS)
def test_other_links_do_the_same_in_proportion(name):
    file, *overrides = OTHER_LINKS[name]
    design = design_with(*overrides, spec=TANKS / file)
    tank, voltage, heavy = design.spec.tank, design.regulator.voltage, design.spec.load.resistance
    limits = [design.to_dict()[f"current_limit{n}"] for n in (1, 2)]
    for k in (tank.k_min, tank.k_max):
        run = simulate(
            design, noisy(true_k=k, load_resistance=Profile.pulse(2.86 * heavy, heavy, 0.05, 0.065)), time=0.08
        )
        assert after(run, 0.045)["vo"] == pytest.approx(voltage, rel=0.08)
        assert run.output["vo"][-200:].mean() == pytest.approx(voltage, rel=0.005)
        for load, time in ((heavy, 2e-3), (7 * heavy, 50e-3)):
            lift = f"ramp:{k}:0:30ms:{0.03 + time}:0.11:0.112"
            run = simulate(design, noisy(true_k=lift, load_resistance=load), time=0.17)
            assert run.figures.i1_peak < limits[0] and run.figures.i2_peak < 1.14 * limits[1]
            assert run.figures.output_voltage_peak < design.regulator.overvoltage
            assert after(run, 0.162)["vo"] == pytest.approx(voltage, rel=0.01)
    standby = 0.2 / 230 * design.operating_point.output_power
    assert drawn(simulate(design, noisy(true_k=0), time=0.067), 0.003) < standby


@extended
@pytest.mark.parametrize("k", [0.22, 0.26])
def test_a_detuned_charger_hears_the_last_of_a_charge_and_rests_after_it(k):
    """Around 2 A, the dock's i1 is no higher than it can be with no load, and the receiver hardly rings it."""
    design = design_with(spec=TANKS / "robot-dock.toml")

    def rests(amperes):
        run = simulate(design, noisy(true_k=k, battery=29.2 - 0.03 * amperes), time="60ms")
        return Activity.RESTING in activities(run)

    assert [amperes for amperes in (-1, 1.5, 1.7, 1.9, 2.1, 2.3) if rests(amperes)] == [-1]


@extended
@pytest.mark.parametrize("seed", [*range(8), "vehicle-off-centre", "strong-coupling"])
def test_chargers_of_every_size_work_with_no_wire(seed):
    if isinstance(seed, int):
        design = make_design(random_charger(seed))
    else:
        design = design_with(
            "transmitter.sensing=true", "regulator.link=false", spec=LINKS / "regulated" / f"{seed}.toml"
        )
    tank, asked, ping = design.spec.tank, design.regulator, design.transmitter.ping_time
    for k in (tank.k_min, tank.k_max or tank.k):
        run = simulate(design, noisy(true_k=k), time=4 * ping)
        assert after(run, 3 * ping)["io"].mean() == pytest.approx(asked.current, rel=0.02) and not run.tripped
    for events in ([], ["0:i1_zero=1"]):
        run = simulate(design, noisy(true_k=0, events=events), time=ping)
        assert run.final_state("primary") == 0 and not run.tripped
    run = simulate(design, noisy(battery=1.004 * asked.voltage), time=1.1 * (ping + design.transmitter.time_to_rest))
    assert activities(run)[:3] == [Activity.PINGING, Activity.POWERING, Activity.RESTING] and not run.tripped
