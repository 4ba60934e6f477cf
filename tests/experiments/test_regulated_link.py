"""The regulator's figures in the manual, on the generated RTL, with 1.5 codes of noise on the samples."""

from functools import cache, partial

import numpy as np
import pytest

from helpers import LINKS, TANKS, design_with
from tsepdm import InputError
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm_sim import Profile, Scenario, simulate
from tsepdm_sim.experiments.regulator import (
    at_full_d1,
    measure_efficiency,
    measure_loop_gain,
    simulate_load_step,
    simulate_start_up,
    survey_regulator,
)

pytestmark = pytest.mark.slow
extended = pytest.mark.extended
noisy = partial(Scenario, adc_noise=1.5)


def linked(*overrides):
    return design_with(*overrides, spec=TANKS / "regulated.toml")


def plain():
    return at_full_d1(linked())


def highest_current(simulation):
    return max(simulation.figures.i1_peak, simulation.figures.i2_peak)


def tail(simulation, column="vo"):
    return simulation.output[column][-len(simulation.output) // 10 :].mean()


def assert_starts(design, load, most_current):
    start = simulate_start_up(design, load)
    assert start.overshoot <= 0.02
    assert tail(start.simulation) == pytest.approx(design.regulator.voltage, rel=0.005)
    assert highest_current(start.simulation) < most_current and not start.simulation.tripped


@pytest.mark.parametrize("load", [11.5, 12, 14, 40, 100, "open"])
def test_it_starts_from_empty_and_holds_the_voltage(load):
    assert_starts(at_full_d1(design_with("bridges.sense_delay=0", spec=TANKS / "regulated.toml")), load, 10)


@pytest.mark.parametrize("load", [12, 14, "open"])
def test_with_an_ordinary_comparator_a_start_stays_within_two_skips_of_the_full_current(load):
    design = plain()
    skip = analyse_skipping(design.spec).skips["secondary"].i2
    assert_starts(design, load, design.operating_point.i2_amplitude + 2 * skip)


@pytest.mark.parametrize("load", [11.5, 100, "open"])
def test_it_starts_over_the_link_too(load):
    assert_starts(linked(), load, 10)


@pytest.mark.parametrize("loads", [(14, 40), (40, 14)], ids=str)
def test_a_load_step(loads):
    step = simulate_load_step(plain(), *loads)
    assert 0.01 < max(step.overshoot, step.dip) <= 0.05
    assert step.recovery_time <= 2e-3 and highest_current(step.simulation) < 10


@pytest.mark.parametrize("load", [11.5, 14])
def test_a_load_dump(load):
    dump = simulate_load_step(plain(), load, "open").simulation
    assert 51 < dump.figures.output_voltage_peak < 54
    assert highest_current(dump) < 10 and not dump.tripped


@pytest.mark.parametrize("load", [0.5, 10, 16])
def test_the_current_limit_holds_at_any_voltage(load):
    run = simulate(plain(), noisy(io_limit=3, load_resistance=load), time="10ms")
    assert tail(run, "io") == pytest.approx(3, rel=0.02)
    assert run.regulation.current_limited and highest_current(run) < 10


def test_the_limit_takes_over_smoothly_and_lets_go():
    load = Profile.pulse(40, 10, 6e-3, 12e-3)
    output = simulate(plain(), noisy(io_limit=3, load_resistance=load), time="18ms").output
    limited = output[(output["time"] > 6.01e-3) & (output["time"] < 12e-3)]
    assert limited["io"].min() > 0.98 * 3 and limited["io"][-100:].mean() == pytest.approx(3, rel=0.02)
    assert output["vo_max"].max() < 1.01 * 50 and output["vo"][-100:].mean() == pytest.approx(50, rel=0.005)


@pytest.mark.parametrize("design", [plain, linked])
def test_it_holds_while_k_moves(design):
    run = simulate(design(), noisy(true_k="sine:0.15:0.02:50Hz:8ms", load_resistance=20), time="30ms")
    moving = run.output[run.output["time"] > 8e-3]
    assert np.abs(moving["vo"] / 50 - 1).max() <= 0.01
    assert highest_current(run) < 10.5 and not run.tripped


@pytest.mark.parametrize("load", [14, "open"])
@pytest.mark.parametrize("moment", ["0", "5ms"])
def test_the_comparator_saves_an_output_with_no_sensor(load, moment):
    run = simulate(plain(), noisy(load_resistance=load, events=[f"{moment}:vo_zero=1"]), time="8ms")
    assert 57.5 < run.figures.output_voltage_peak < 59
    assert "regulator.overvoltage" in run.regulation.trip_cause and run.final_state("primary") != 0


def test_lost_samples_short_it_until_clear():
    events = ["5ms:samples_off=1", "6ms:samples_off=0", "9ms:clear2=1"]
    run = simulate(plain(), noisy(events=events), time="17ms")
    assert "samples" in run.regulation.trip_cause
    assert np.interp(8.9e-3, run.output["time"], run.output["vo"]) < 1
    assert tail(run) == pytest.approx(50, rel=0.005) and run.figures.output_voltage_peak < 51


def test_a_start_into_a_charged_output_does_not_trip():
    run = simulate(plain(), noisy(load_resistance="open", initial_vo=50), time="5ms")
    assert run.figures.output_voltage_peak < 51.5 and not run.tripped


def test_the_measured_loop_gain_is_the_designed_one():
    gain = measure_loop_gain(linked(), ["1kHz", "3.5kHz", "5kHz", "10kHz", "14kHz"])
    assert gain.agrees and gain.gain_error < 1 and gain.phase_error < 5
    assert gain.measured_margins.phase_margin >= 50
    assert gain.measured_margins.crossover == pytest.approx(linked().regulator.crossover, rel=0.05)


MANY_LOADS = np.geomspace(12, 100, 25).tolist()
LOADS = [12, 17.5, 40, 100, *(pytest.param(load, marks=extended) for load in MANY_LOADS[1:-1])]


@cache
def tracked(load):
    return simulate(linked(), noisy(load_resistance=load, link_delay="1ms"), record=True)


@pytest.mark.parametrize("load", LOADS)
def test_the_transmitter_tracks_the_best_efficiency(load):
    figures = tracked(load).figures
    assert figures.efficiency >= 0.97 and figures.output_voltage == pytest.approx(50, rel=0.005)
    assert max(figures.i1_amplitude * figures.i1_fluctuation, figures.i2_amplitude * figures.i2_fluctuation) <= 1.8
    assert max(figures.i1_peak, figures.i2_peak) < linked().spec.current_limit / 2


def skips_in_the_peak(run):
    """How far i2 rises above its value at full density, in steps of one skipped half cycle, 2·Vo/(ω·L2).

    Each skip rings the tank at its beat. The receiver's first two skips come about one beat apart, so their rings add
    up, by as much as their timing happens to allow. From then on the notch places the skips so that the rings cancel.
    """
    tank, highest = run.design.spec.tank, run.envelope[np.argmax(run.envelope["peak"])]
    volts = np.interp(highest["time"], run.output["time"], run.output["vo"])
    return (highest["peak"] - run.design.operating_point.i2_amplitude) / (volts / (np.pi * tank.fs * tank.L2))


@pytest.mark.parametrize("load", LOADS)
def test_a_start_over_the_wire_peaks_less_than_two_skips_above_the_full_current(load):
    assert skips_in_the_peak(tracked(load)) < 2


def test_a_start_into_the_heaviest_load_peaks_one_to_two_skips_above_the_full_current():
    """The peak is a matter of chance, so this tries many that are nearly alike."""
    loads = np.linspace(13.8, 14.2, 24)
    skips = [
        skips_in_the_peak(simulate(plain(), noisy(load_resistance=load), time="5ms", record=True)) for load in loads
    ]
    assert min(skips) > 1 and max(skips) < 2


def test_an_output_that_is_still_up_does_not_wait_after_a_lost_lock():
    run = simulate(plain(), noisy(events=["8ms:zc_low=1", "8.01ms:zc_low=0"]), time="10.5ms")
    assert run.output["vo"][run.output["time"] > 8e-3].min() > 25 and run.output["vo"][-1] > 48


def test_full_d1_wastes_a_tenth_of_a_light_load():
    (figures,) = measure_efficiency(plain(), [100]).full_d1
    assert figures.efficiency == pytest.approx(0.90, abs=0.005)


def test_a_step_over_the_link():
    step = simulate_load_step(linked(), 40, 14)
    assert step.recovery_time <= 10e-3 and step.overshoot <= 0.02 and highest_current(step.simulation) < 10


@pytest.mark.parametrize("load", [18, *(pytest.param(load, marks=extended) for load in (12, 17, 17.5, 22, 40, 100))])
def test_a_delay_of_5_ms_leaves_it_stable(load):
    run = simulate(linked(), noisy(load_resistance=load, link_delay="5ms"), time="100ms")
    late = run.output[run.output["time"] > 50e-3]
    assert np.abs(late["vo"] / 50 - 1).max() <= 0.005
    assert run.figures.efficiency >= 0.97 and run.figures.i2_amplitude * run.figures.i2_fluctuation <= 1.8


@pytest.mark.parametrize("fault", ["link_off", "link_noise"])
def test_the_transmitter_stops_when_the_link_fails(fault):
    run = simulate(linked(), noisy(events=[f"6ms:{fault}=1"]), time="30ms")
    primary = run.states[run.states["side"] == 1]
    assert primary["state"][-1] == 0 and primary["time"][-1] == pytest.approx(26e-3, abs=0.6e-3)
    assert any("no request for power" in warning for warning in run.warnings)


def test_an_open_loop_design_is_refused():
    with pytest.raises(InputError, match=r"add \[regulator\]"):
        simulate_start_up(design_with())


@extended
def test_the_capacitor_that_is_advised_survives_a_load_dump():
    with pytest.raises(InputError) as refusal:
        linked("load.capacitance=1uF")
    design = linked("load.capacitance=" + str(refusal.value).split('"')[-2])
    assert_starts(design, 14, 10)
    assert not simulate_load_step(design, 14, "open").simulation.tripped


OTHER_LINKS = {
    "vehicle": (TANKS / "vehicle.toml", "regulator.voltage=400V", "load.resistance=34", "load.capacitance=100uF"),
    "half bridges": (TANKS / "regulated.toml", "bridges.primary=half", "bridges.secondary=half", "load.resistance=56"),
    "half secondary": (TANKS / "regulated.toml", "bridges.secondary=half", "load.resistance=28"),
}


@extended
@pytest.mark.parametrize("name", OTHER_LINKS)
def test_other_links_meet_the_same_figures(name):
    path, *overrides = OTHER_LINKS[name]
    design = design_with(*overrides, "regulator.link=true", spec=path)
    voltage, heavy, k = design.regulator.voltage, design.spec.load.resistance, design.spec.tank.k
    skip = design.to_dict()["one_skip"]["secondary"]  # a start peaks less than two of these above the full current
    most_current = max(getattr(design.operating_point, f"{name}_amplitude") + 2 * skip[name] for name in ("i1", "i2"))
    for load in (heavy, 7 * heavy, "open"):
        assert_starts(design, load, most_current)

    survey = survey_regulator(at_full_d1(design))
    assert survey.loop_gain.agrees and survey.loop_gain.measured_margins.phase_margin >= 50
    *steps, dump = survey.load_steps
    assert all(max(step.overshoot, step.dip) <= 0.05 and step.recovery_time <= 2e-3 for step in steps)
    assert dump.overshoot <= 0.08 and all(start.overshoot <= 0.02 for start in survey.start_ups)
    tracking = measure_efficiency(design, [8 * heavy]).tracking[0]
    assert tracking.efficiency > survey.efficiency.full_d1[-1].efficiency + 0.03
    assert simulate_load_step(design, 3 * heavy, heavy).recovery_time <= 10e-3

    limit = 0.8 * voltage / heavy
    assert tail(simulate(design, noisy(io_limit=limit)), "io") == pytest.approx(limit, rel=0.02)
    moving = simulate(design, noisy(true_k=Profile.sine(k, 0.12 * k, 25, 20e-3)), time="60ms").output
    assert np.abs(moving["vo"][moving["time"] > 20e-3] / voltage - 1).max() <= 0.01
    blind = simulate(design, noisy(load_resistance=3 * heavy, events=["20ms:vo_zero=1"]), time="30ms")
    assert 1.15 < blind.figures.output_voltage_peak / voltage < 1.18


@extended
@pytest.mark.parametrize("load", [30, "open"])
def test_the_short_holds_on_a_detuned_tank(load):
    overrides = ("regulator.voltage=12V", "load.resistance=12", "load.capacitance=100uF")
    design = design_with(*overrides, spec=LINKS / "detuned-15w.toml")
    run = simulate(design, noisy(load_resistance=load, events=["10ms:vo_zero=1"]), time="30ms", record=True)
    assert run.figures.output_voltage_peak < 1.18 * 12
    # No over-current trip has opened the low switches, or stopped the primary.
    assert int(run.gates["gates"][-1]) >> 4 == 0b1010 and run.final_state("primary") != 0


@pytest.mark.parametrize("part", [{"true_C1": "8.6nF"}, {"true_C2": "9.9nF"}], ids=str)
def test_the_short_holds_when_the_real_tank_is_off_tune(part):
    run = simulate(plain(), noisy(load_resistance=40, events=["5ms:vo_zero=1"], **part), time="9ms", record=True)
    assert run.figures.output_voltage_peak < 59 and int(run.gates["gates"][-1]) >> 4 == 0b1010
