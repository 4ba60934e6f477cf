"""The limits of the user's own parts."""

import pytest

from helpers import LINKS, TANKS, codes, design_with
from random_links import random_link
from tsepdm import InputError, load_spec, make_design, override_spec
from tsepdm.design.design import draft_design
from tsepdm.design.limits import LoopStress
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.faults.runner import run_cases

DOCK = TANKS / "robot-dock.toml"
EXACT = "tank.C_tolerance=0"
WINDOW = LINKS / "regulated" / "diodes-window.toml"


def stresses(design):
    return [LoopStress(design.spec, n, design.regulator, design.transmitter) for n in (1, 2)]


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ("tank.coil_current1=5A", "coil1-current"),
        ("tank.coil_current2=5A", "coil2-current"),
        ("tank.capacitor_voltage1=450V", "capacitor1-voltage"),
        ("tank.capacitor_voltage2=410V", "capacitor2-voltage"),
        ("tank.capacitor_voltage1=600V", "capacitor1-surge"),
    ],
)
def test_passing_a_limit_is_a_danger_with_a_cure(limit, code):
    (danger,) = design_with(limit).dangers
    assert danger.code == code and not make_design(override_spec(design_with(limit).spec, danger.cure)).findings


def test_a_given_coil_above_l_max_is_a_danger():
    assert codes(design_with("tank.L_max=30uH").dangers) == {"coil-too-large"}


def test_limits_that_are_kept_change_nothing():
    kept = design_with("tank.coil_current1=6A", "tank.capacitor_voltage2=2kV", "tank.L_max=31.7uH")
    assert not kept.findings and kept.spec.protection == design_with().spec.protection


def test_a_trip_level_is_lowered_to_spare_a_capacitor_unless_it_is_given():
    design = design_with("tank.capacitor_voltage1=1kV")
    lifted = simulate(design, Scenario(true_k="step:0.15:0:5ms"), time="6ms")
    assert not design.findings and lifted.tripped and design.spec.protection.current_limit1 < 17
    (danger,) = design_with("tank.capacitor_voltage1=1kV", "protection.current_limit1=22A").dangers
    assert danger.cure == {"protection.current_limit1": design.spec.protection.current_limit1}


def test_a_coil_that_carries_too_much_at_too_low_an_fs_is_given_a_higher_one():
    limit = "regulator.current=0.8A", "regulator.end_current=80mA", "tank.coil_current2=3A"
    (danger,) = design_with(*limit, spec=TANKS / "charger.toml").dangers
    assert danger.code == "coil2-current" and danger.cure["tank.fs"] > 300e3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "keys"),
    [(DOCK, [EXACT]), (DOCK, []), (WINDOW, ["tank.L1=", "tank.L2=", "tank.C1=", "tank.C2=", "regulator.overvoltage="])],
    ids=["exact", "tolerances", "window"],
)
def test_chosen_coils_keep_within_a_limit(spec, keys):
    asked = load_spec(spec, {key: value or None for key, value in (each.split("=") for each in keys)})
    free = draft_design(asked)
    volts, henries = 0.9 * stresses(free)[0].peak_voltage()[0], 0.777 * max(free.spec.tank.L1, free.spec.tank.L2)
    assert (
        stresses(draft_design(override_spec(asked, {"tank.capacitor_voltage1": volts})))[0].peak_voltage()[0] <= volts
    )
    small = draft_design(override_spec(asked, {"tank.L_max": henries})).spec.tank
    assert 0.8 * henries < max(small.L1, small.L2) <= henries


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["tank.capacitor_voltage1=100V", "tank.coil_current2=8A"])
def test_coils_that_cannot_keep_a_limit_are_refused_with_what_would_do(limit):
    spec = load_spec(DOCK, [EXACT, limit])
    with pytest.raises(InputError, match="no coils were found") as refusal:
        make_design(spec)
    assert not make_design(override_spec(spec, refusal.value.finding.cure)).dangers


@pytest.mark.parametrize(
    "seed",
    [pytest.param(None, marks=pytest.mark.slow), *(pytest.param(n, marks=pytest.mark.extended) for n in (2, 3, 4))],
)
def test_the_gateware_stays_within_the_figures_that_are_held_against_the_limits(seed):
    design = design_with() if seed is None else draft_design(random_link(seed))
    in_use, events = run_cases(design, "no fault"), run_cases(design, "coils gone") + run_cases(design, "load shorted,")
    for n, loop in enumerate(stresses(design), start=1):
        assert 0.85 < max(getattr(case, f"i{n}_rms") for case in in_use) / loop.rms_current()[0] <= 1
        assert 0.5 < max(getattr(case, f"vc{n}_peak") for case in in_use + events) / loop.surge_voltage()[0] <= 1
