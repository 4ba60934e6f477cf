"""The choice of coils. tests/experiments/test_chosen_coils.py runs such links on the RTL."""

import shutil

import pytest

from helpers import TANKS
from tsepdm import InputError, load_spec, make_design, override_spec
from tsepdm.circuit.corners import edge_corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.capacitors import with_chosen_capacitors
from tsepdm.design.coils import with_chosen_coils
from tsepdm.design.design import _Trials, draft_design
from tsepdm.design.facts import d1_law_of
from tsepdm.design.receiver.working import demands, working_point
from tsepdm.spec.findings import Finding
from tsepdm.spec.sections import SIDES
from tsepdm_platforms import spec_on_board

DOCK = TANKS / "robot-dock.toml"
EXACT = {"tank.C_tolerance": 0}
WEAK = EXACT | {"tank.k_min": 0.1, "tank.k": 0.13, "tank.k_max": 0.16}
slow, extended = pytest.mark.slow, pytest.mark.extended


def chosen(overrides):
    return with_chosen_capacitors(with_chosen_coils(load_spec(DOCK, overrides)))


def links(spec):
    return [corner.link(spec) for corner in edge_corners(spec)]


def least_current(spec):
    return min(solve_link(link).output_power for link in links(spec)) / spec.regulator.voltage


def worst_loss(spec):
    """With the densities that the finished design's own transmitter chooses."""
    following = d1_law_of(spec, draft_design(spec).regulator)
    points = [working_point(spec, corner, demands(spec)[0], following).point for corner in edge_corners(spec)]
    return max(point.input_power - point.output_power for point in points)


@pytest.mark.parametrize(
    "overrides",
    [
        EXACT,
        EXACT | {"tank.Vg_min": "40V"},
        EXACT | {"tank.L1": "30uH"},
        EXACT | {"tank.L2": "12uH", "tank.C2": "211nF"},
        WEAK | {"bridges.primary": "half", "tank.R1": "50mOhm", "tank.Rcoil2": "20mOhm"},
        pytest.param({"tank.C_tolerance": "3%", "tank.L_tolerance": "1%"}, marks=slow),
    ],
    ids=str,
)
def test_the_weakest_corner_reaches_the_current_with_small_skips(overrides):
    spec, asked = chosen(overrides), load_spec(DOCK, overrides)
    # Beside a given coil, a smaller one than the current asks for keeps the skips small.
    assert 10.6 < least_current(spec) < (14 if {"tank.L1", "tank.L2"} & set(overrides) else 11.6)
    exact = links(override_spec(spec, EXACT | {"tank.L_tolerance": 0}))
    assert not any(analyse_skipping(link).is_too_coarse(side) for link in exact for side in SIDES)
    assert all(getattr(spec.tank, key[5:]) == getattr(asked.tank, key[5:]) for key in overrides if key[-1] in "12")


@pytest.mark.parametrize(
    "control",
    [
        pytest.param({}, marks=slow),
        pytest.param({"transmitter.sensing": False}, marks=extended),
        pytest.param({"transmitter.sensing": False, "regulator.link": True}, marks=extended),
    ],
    ids=str,
)
def test_no_other_coils_that_reach_the_current_lose_less(control):
    spec = chosen(WEAK | control | {"tank.Qcoil2": 60})
    rivals = [
        override_spec(spec, {"tank.L1": spec.tank.L1 * size * turns, "tank.L2": spec.tank.L2 * size / turns})
        for size in (0.9, 0.99, 1.1)
        for turns in (0.5, 0.7, 0.9, 1.1, 1.4)
    ]
    able = [rival for rival in rivals if least_current(rival) >= 11]
    small = [rival for rival in able if max(map(analyse_skipping(links(rival)[-1]).step_share, SIDES)) <= 0.5]
    assert len(small) > 5 and worst_loss(spec) <= 1.015 * min(map(worst_loss, small))


def test_the_choice_depends_on_the_requirements_alone():
    coils = chosen(EXACT).tank.L1, chosen(EXACT).tank.L2
    others = EXACT | {"tank.k": 0.19, "load.battery": "21V", "modulator.ntf": "first-order"}
    on_a_board = spec_on_board(load_spec(DOCK, EXACT), "ulx3s-12f")
    for spec in (chosen(others), on_a_board, override_spec(chosen(EXACT), {"regulator.current": "5A"})):
        assert coils == (spec.tank.L1, spec.tank.L2)


def test_a_design_says_what_it_chose_and_its_spec_gives_the_same_design():
    design = make_design(load_spec(DOCK, EXACT))
    facts = design.to_dict()
    assert facts["notes"][0].startswith(f"L1 = {facts['tank']['L1'] * 1e6:.3g} uH and L2 = ")
    assert make_design(design.spec).design_hash == design.design_hash


@slow
@pytest.mark.parametrize(
    ("overrides", "code", "key"),
    [
        ({"tank.k_max": 0.5}, "coils-too-coarse", "tank.k_max"),
        pytest.param(
            {"tank.k_min": 0.5, "tank.k": 0.7, "tank.k_max": 0.9}, "coils-too-coarse", "tank.k", marks=extended
        ),
        pytest.param({"tank.C_tolerance": "20%"}, "no-coils", "tank.C_tolerance", marks=extended),
        ({"tank.L1": "200uH"}, "coils-too-coarse", "tank.L1"),
        ({"bridges.Rds_on1": "1Ohm"}, "no-coils", "regulator.current"),
    ],
    ids=str,
)
def test_a_refusal_says_what_to_change(overrides, code, key):
    spec = load_spec(DOCK, EXACT | overrides)
    with pytest.raises(InputError, match=f"{key} = ") as refusal:
        make_design(spec)
    assert refusal.value.finding.code == code
    cured = make_design(override_spec(spec, refusal.value.finding.cure)).spec
    assert least_current(cured) > cured.regulator.current


@slow
def test_a_cure_that_names_a_capacitor_also_names_its_coil():
    spec = load_spec(DOCK, EXACT)
    finding = Finding("any", "something is amiss", {"tank.C1": 1.03 * chosen(EXACT).tank.C1})
    cure = _Trials(spec, (), allow_unstable=False).tried(finding).cure
    assert cure["tank.L1"] == with_chosen_coils(spec).tank.L1


@extended
def test_tune_freezes_the_choice(tsepdm):
    shutil.copy(DOCK, "dock.toml")
    before = tsepdm("design", "dock.toml", "--json").json["tank"]
    assert tsepdm("tune", "dock.toml", "--write").status == 0
    after = tsepdm("design", "dock.toml", "--json", "--set", "regulator.current=5A", "--set", "tank.C_tolerance=2%")
    assert after.json["tank"] == before and not any("chosen" in note for note in after.json["notes"])
