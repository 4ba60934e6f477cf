"""A receiver whose current is too high can stop the primary only by making that trip too."""

import re

import pytest

from helpers import TANKS, design_with
from tsepdm_sim import Profile, Scenario, simulate
from tsepdm_sim.faults.runner import run_cases

PLAIN, LOW = "regulator.link=false", ("regulator.voltage=25V", "load.resistance=7")
SENSING = (PLAIN, "transmitter.sensing=true")
slow, extended = pytest.mark.slow, pytest.mark.extended


def regulated(*overrides):
    return design_with(*overrides, spec=TANKS / "regulated.toml")


def cures(design):
    found = (re.search(r'(\S+) = "(.+?)" would', text) for text in design.warnings if "coils part" in text)
    return [f"{cure[1]}={cure[2]}" for cure in found]


def most_i2(design, fault="gone slowly"):
    """Over its trip level."""
    return max(case.i2_peak for case in run_cases(design, fault)) / design.spec.protection.current_limit2


@slow
@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ((PLAIN, *LOW), "load.capacitance"),
        pytest.param((*SENSING, "load.capacitance=22uF"), "load.capacitance", marks=extended),
        pytest.param(LOW, "load.capacitance", marks=extended),
        pytest.param((PLAIN, "load.capacitance=22uF"), "load.capacitance", marks=extended),
        pytest.param(
            (PLAIN, *LOW, "load.capacitance=200uF", "protection.current_limit=22A"),
            "protection.current_limit1",
            marks=extended,
        ),
    ],
    ids=str,
)
def test_design_warns_where_it_cannot_and_the_cure_works(overrides, key):
    (cure,) = cures(regulated(*overrides))
    cured = regulated(*overrides, cure)
    assert cure.startswith(key) and not cured.warnings
    assert most_i2(regulated(*overrides)) > 1.15 and most_i2(cured) < 1.05


@pytest.mark.parametrize(
    "overrides",
    [
        pytest.param((PLAIN, "bridges.secondary=half", "load.resistance=28"), marks=slow),
        pytest.param((*SENSING, "load.capacitance=47uF"), marks=extended),
        pytest.param(
            (PLAIN, *LOW, "load.resistance=open", "load.battery=22V", "load.battery_resistance=0.1Ohm"), marks=extended
        ),
    ],
    ids=str,
)
def test_where_design_does_not_warn_it_can(overrides):
    assert not cures(regulated(*overrides)) and most_i2(regulated(*overrides)) < 1.05


def test_the_default_trip_level_of_a_small_i1_is_within_the_reach_of_its_ring():
    protection = regulated("bridges.secondary=half", "load.resistance=28").spec.protection
    assert (protection.current_limit1, protection.current_limit2) == (12, 22)


@extended
def test_two_half_bridges_need_a_higher_trip_level_in_the_receiver():
    half = (PLAIN, "bridges.primary=half", "bridges.secondary=half", "load.resistance=56")
    chosen, low = regulated(*half), regulated(*half, "protection.current_limit2=11A")
    assert chosen.spec.protection.current_limit2 == 13 and not cures(chosen)
    assert cures(low) == ["protection.current_limit2=13A"]

    def worst(design):
        """Whether the primary stops depends on the pulses at that moment, so the coils part at many speeds."""
        partings = [Profile.ramp(0.15, 0.03, 0.01, 0.01 + time / 100) for time in range(2, 14)]
        runs = (
            simulate(design, Scenario(adc_noise=1.5, load_resistance=400, true_k=k), time=k.end + 0.02)
            for k in partings
        )
        return max(run.figures.i2_peak for run in runs) / design.spec.protection.current_limit2

    assert worst(low) > 1.15 and worst(chosen) < 1.05


@pytest.mark.parametrize("name", [pytest.param("wireless", marks=slow), pytest.param("tolerant", marks=extended)])
def test_the_capacitor_must_also_have_room_after_a_load_dump(name):
    small, usual = (design_with(*each, spec=TANKS / f"{name}.toml") for each in (["load.capacitance=47uF"], []))
    assert cures(small)[0].startswith("load.capacitance") and not cures(usual)
    assert most_i2(small, "switched off") > 2 and most_i2(usual, "switched off") < 1.05
