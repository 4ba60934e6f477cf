"""A receiver whose logic boots from its own output, on the generated RTL, with 1.5 codes of noise."""

import itertools
from functools import partial

import pytest

from helpers import TANKS, between, codes, design_with
from tsepdm import InputError
from tsepdm.circuit.corners import corners
from tsepdm.design.transmitter.logic import Activity
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.cosim import run as run_module
from tsepdm_sim.cosim.scenario import at_corner

pytestmark = pytest.mark.slow
extended = pytest.mark.extended
noisy = partial(Scenario, adc_noise=1.5)
both_ends = pytest.mark.parametrize("k", [0.12, 0.17])


def booting(*overrides, name="wireless"):
    return design_with("regulator.boot_time=30ms", *overrides, spec=TANKS / f"{name}.toml")


@both_ends
@pytest.mark.parametrize("load", [14, "open", *(pytest.param(r, marks=extended) for r in (25, 40, 100, 300, 2000))])
def test_it_wakes_and_then_regulates(k, load):
    """At 2 kΩ and k = 0.17 the receiver loses lock now and then, whether it has to boot or not."""
    design = booting()
    run = simulate(design, noisy(true_k=k, load_resistance=load), time="85ms")
    first_lock = run.states["time"][(run.states["side"] == 2) & (run.states["locked"] == 1)][0]
    assert 30e-3 < first_lock < 35e-3 and run.figures.output_voltage_peak < 51 and not run.tripped
    assert (
        between(run, 5e-3, 80e-3)["vo_min"].min() > design.transmitter.waking_output > design.spec.regulator.logic_from
    )
    assert between(run, design.transmitter.waking_time)["vo"] == pytest.approx(50, rel=0.02 if load == 2000 else 0.012)


@pytest.mark.parametrize("load", [5, 11, pytest.param(7, marks=extended), pytest.param(10, marks=extended)])
def test_a_load_that_keeps_taking_the_logic_down_gets_no_over_voltage(load):
    """At 11 Ω the logic boots, and is reset by the short with which it locks."""
    run = simulate(booting("load.capacitance=47uF"), noisy(true_k=0.12, load_resistance=load), time="160ms")
    assert run.figures.output_voltage_peak < 45 and not run.tripped


@pytest.mark.parametrize(
    ("k", "load", "error", "peak"), [(0.12, 100, 0, 56), (0.17, 100, 0, 56), (0.17, "open", -0.03, 57.5)]
)
def test_a_short_that_has_taken_the_logic_down_ends_in_a_new_boot(k, load, error, peak):
    scenario = noisy(true_k=k, load_resistance=f"pulse:{load}:0.02:70ms:71ms", i1_gain_error=error)
    run = simulate(booting(), scenario, time="150ms")
    assert Activity.PINGING in run.activity["activity"][2:] and run.figures.output_voltage_peak < peak
    assert load == "open" or between(run, 0.145)["vo"] == pytest.approx(50, rel=0.005)


@both_ends
@pytest.mark.parametrize("load", [100, "open"])
def test_a_step_of_the_load_does_not_interrupt_it(k, load):
    run = simulate(booting(), noisy(true_k=k, load_resistance=f"step:{load}:14:80ms"), time="90ms")
    assert run.activity["time"][-1] < 0.07 and between(run, 0.07)["vo_min"].min() > 42.5
    assert between(run, 0.085)["vo"] == pytest.approx(50, rel=0.005)


@pytest.mark.parametrize("initial_vo", [0, 50])
def test_logic_that_never_boots_is_not_pinged_past_its_ovp_level(initial_vo):
    dead = {"load_resistance": "open", "initial_vo": initial_vo, "events": ["0:supply_off2=1"]}
    run = simulate(booting(), noisy(true_k=0.17, i1_gain_error=-0.03, **dead), time="170ms")
    assert Activity.POWERING not in run.activity["activity"]
    assert booting().spec.regulator.logic_from < run.figures.output_voltage_peak < booting().regulator.overvoltage


def test_with_no_supply_current_it_only_pings():
    run = simulate(booting(), noisy(events=["0:ig_zero=1"]), time="80ms")
    assert Activity.POWERING not in run.activity["activity"] and "only pings" in run.regulation.warnings[0]


def test_with_no_receiver_it_never_hands_over():
    run = simulate(booting(), noisy(true_k=0), time="110ms")
    assert Activity.POWERING not in run.activity["activity"] and run.figures.i1_peak < 9


@extended
@both_ends
def test_a_battery_that_feeds_the_logic_is_spared_the_wait(k):
    run = simulate(booting(name="charger"), noisy(true_k=k), time="25ms")
    assert between(run, 20e-3, 25e-3)["io"].mean() == pytest.approx(2, rel=0.01)


@extended
@pytest.mark.parametrize("load", [8, 16, "open", "pulse:16:0.02:80ms:120ms"])
def test_no_corner_of_a_detuned_link_gets_an_over_voltage(load):
    design = booting("tank.C_tolerance=1%", "load.capacitance=100uF")
    for k, first, second in itertools.product((0.12, 0.17), (0.99, 1.01), (0.99, 1.01)):
        parts = {"true_k": k, "true_C1": first * design.spec.tank.C1, "true_C2": second * design.spec.tank.C2}
        run = simulate(design, noisy(load_resistance=load, **parts), time="0.13s" if "pulse" in str(load) else "85ms")
        assert run.figures.output_voltage_peak < design.regulator.overvoltage, parts
        assert load not in (16, "open") or run.output["vo"][-1] == pytest.approx(50, rel=0.03), parts


@extended
def test_a_link_with_wide_tolerances_wakes_at_every_corner():
    design = booting(name="tolerant")
    for corner in corners(design.spec):
        run = simulate(design, at_corner(noisy(), corner, design.spec), time=design.transmitter.waking_time + 0.03)
        assert run.figures.output_voltage_peak < design.regulator.overvoltage, corner
        assert run.output["vo"][-1] == pytest.approx(design.regulator.voltage, rel=0.01), corner


@extended
def test_a_long_boot_does_not_pump_up_an_open_output():
    run = simulate(booting("regulator.boot_time=300ms"), noisy(true_k=0.17, load_resistance="open"), time="0.3s")
    assert 40 < run.figures.output_voltage_peak < 55


def test_fs_cannot_be_trimmed():
    with pytest.raises(InputError, match="fs"):
        simulate(booting(), noisy(events=["1ms:fs_trim=0.03"]), time="2ms")


def test_design_says_when_a_load_is_too_heavy_to_wake_with():
    assert not booting().findings and codes(booting("regulator.logic_from=30V").dangers) == {"too-heavy-to-wake"}
    design = booting("regulator.logic_from=13V", "load.capacitance=47uF")
    (danger,) = [each for each in design.dangers if each.code == "too-heavy-to-wake"]
    run = simulate(design, noisy(true_k=0.12), time="40ms")
    assert design.transmitter.waking_output < between(run, 5e-3, 40e-3)["vo_min"].min() < 13
    cured = booting("regulator.logic_from=13V", f"load.capacitance={danger.cure['load.capacitance']}")
    assert between(simulate(cured, noisy(true_k=0.12), time="40ms"), 8e-3, 40e-3)["vo_min"].min() > 13


@pytest.mark.parametrize(
    ("name", "overrides", "complaint"),
    [
        ("regulated", (), "can wake a receiver"),
        ("charger", ("load.battery=8V",), "holds the output below that"),
    ],
)
def test_what_cannot_be_woken_is_refused(name, overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        booting(*overrides, name=name)


def test_logic_that_runs_from_a_bench_supply_is_served_without_a_boot(monkeypatch):
    usual = run_module.regulated_settings
    always_on = {"boot_time": 0.0, "logic_from": 0.0}
    monkeypatch.setattr(run_module, "regulated_settings", lambda *given: usual(*given) | always_on)
    run = simulate(booting(), noisy(), time="25ms")
    assert between(run, 15e-3)["vo"] == pytest.approx(50, rel=0.01)
