"""What `design` says of parts with tolerances and of working points, held against the RTL."""

import numpy as np
import pytest

from helpers import LINKS, TANKS, codes, design_with, random_corner
from results.regulator import at_every_corner
from tsepdm import override_spec
from tsepdm.circuit.corners import FIGURES, corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm_platforms.builder import spec_on_board
from tsepdm_sim import Scenario, make_design, measure_loop_gain, simulate

pytestmark = pytest.mark.slow

TOLERANT, DOCK = TANKS / "tolerant.toml", LINKS / "regulated" / "given-dock.toml"
RESONANT = ("tank.C1=8.88nF", "tank.C2=9.47nF")


def finding(design, code):
    return next(each for each in design.findings if each.code == code)


def test_the_chosen_capacitors_keep_both_bridges_soft_at_every_corner():
    design = design_with(spec=TOLERANT)
    tank = design.spec.tank
    assert design.warnings == () and tank.C1 > 1.02 * 8.88e-9 and tank.C2 < 0.98 * 9.47e-9
    runs = at_every_corner(design)
    assert min(min(each.zvs_share1, each.zvs_share2) for each in runs) >= 0.98
    assert max(abs(each.output_voltage - 50) for each in runs) <= 0.1
    assert min(each.efficiency for each in runs) == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize("k", [0.12, 0.17])
def test_a_transmitter_hears_a_faint_load_through_a_detuned_tank(k):
    design = design_with(spec=TOLERANT)
    parts = {"true_C1": 0.98 * design.spec.tank.C1, "true_C2": 1.02 * design.spec.tank.C2}
    run = simulate(design, Scenario(true_k=k, load_resistance=700, adc_noise=1.5, **parts), time="50ms")
    assert run.output["vo_min"][run.output["time"] > 20e-3].min() > 49.5


def test_resonant_capacitors_switch_hard_at_a_corner_and_the_finding_names_better_ones():
    design = design_with(*RESONANT, spec=TOLERANT)
    cure = finding(design, "tolerances").cure
    assert set(cure) == {"tank.C1", "tank.C2"}
    assert "tolerances" not in codes(make_design(override_spec(design.spec, cure)).findings)
    assert simulate(design, Scenario(true_C1=0.98 * 8.88e-9, true_C2=1.02 * 9.47e-9)).figures.zvs_share1 < 0.1


def test_where_no_capacitors_work_the_finding_names_a_tolerance_that_does():
    assert 0 < finding(design_with("tank.C_tolerance=5%", spec=TOLERANT), "tolerances").cure["tank.C_tolerance"] < 0.05


def test_every_board_is_built_for_the_capacitors_that_design_chose():
    spec = design_with(spec=TOLERANT).spec
    on_board = make_design(spec_on_board(spec, "ulx3s-85f")).spec.tank
    named = design_with("board.name=ulx3s-85f", spec=TOLERANT).spec.tank
    assert (on_board.C1, on_board.C2) == (named.C1, named.C2) == (spec.tank.C1, spec.tank.C2)


@pytest.mark.parametrize(
    ("spec", "overrides"),
    [
        (TOLERANT, ("tank.L_tolerance=0.5%", "tank.Vg_min=48V", "tank.Vg_max=55V", *RESONANT)),
        (LINKS / "open-loop-drone.toml", ("tank.C_tolerance=5%", "tank.Vg_min=20V", "load.battery_min=12V")),
    ],
    ids=["supply", "drone"],
)
def test_no_point_inside_the_ranges_is_worse_than_the_chosen_corners(spec, overrides):
    spec, random = design_with(*overrides, spec=spec).spec, np.random.default_rng(27)
    chosen = [solve_link(corner.link(spec)) for corner in corners(spec)]
    inside = [solve_link(random_corner(spec, random).link(spec)) for _ in range(300)]
    assert len(chosen) <= 9
    for name, figure in FIGURES.items():
        worst = max(map(figure, chosen))
        assert max(map(figure, inside)) <= worst + 0.01 * abs(worst), name


def test_the_worst_corner_of_each_figure_is_named(tsepdm):
    worst = design_with(spec=TOLERANT).to_dict()["worst_corners"]
    assert worst["output_power"]["corner"] == "k = 0.17, C1 +2 %, C2 -2 %"
    assert worst["i1_amplitude"]["corner"].startswith("k = 0.12") and worst["zvs_reserve1"]["value"] > -0.05
    assert worst["output_power"]["corner"] in tsepdm("design", TOLERANT).out


def test_each_working_point_of_a_charger_is_what_the_rtl_gives():
    design = design_with("load.battery=20V", spec=DOCK)
    for point in design.to_dict()["working_points"]:
        if point["load"] == "emptiest battery":
            figures = simulate(design, Scenario(true_k=point["k"])).figures
            assert figures.efficiency == pytest.approx(point["efficiency"], abs=0.006)
            assert figures.load_current == pytest.approx(point["output_current"], rel=0.01)


@pytest.mark.parametrize(
    ("spec", "overrides"), [(LINKS / "open-loop-drone.toml", ()), (None, ("bridges.sense_delay=20ns",))]
)
def test_softly_is_said_only_of_the_densities_that_are_soft(spec, overrides):
    design = design_with(*overrides, spec=spec)
    points = design.to_dict()["working_points"]
    shares = [simulate(design, Scenario(true_k=each["k"], d1=each["d1"])).figures.zvs_share1 for each in points]
    assert [each["primary_soft"] for each in points] == [share > 0.95 for share in shares]


def test_a_charge_current_that_the_link_cannot_give_is_a_finding():
    assert "charge-current-too-high" not in codes(design_with(spec=DOCK).findings)
    found = finding(design_with("regulator.current=20A", spec=DOCK), "charge-current-too-high")
    assert found.cure == {"regulator.current": 11} and "at k = 0.35" in found.text


def test_the_solved_link_includes_a_long_dead_time():
    design = design_with(spec=LINKS / "long-dead-time.toml")
    assert design.operating_point.output_power == pytest.approx(simulate(design).figures.output_power, rel=0.02)


@pytest.mark.parametrize(("k", "ohms"), [(0.12, 33), pytest.param(0.17, 45, marks=pytest.mark.extended)])
def test_the_printed_margins_hold_with_the_real_transmitter(k, ohms):
    design = design_with(spec=TANKS / "wireless.toml")
    gain = measure_loop_gain(design, ["800Hz", "1.5kHz", "2.5kHz", "4kHz"], ohms, Scenario(true_k=k, adc_noise=1.5))
    assert gain.agrees and gain.phase_error < 4
    assert 50 <= design.regulator.phase_margin <= gain.measured_margins.phase_margin < 65
