import math

import pytest

from helpers import LINKS, TANKS
from tsepdm import InputError, format_spec, load_spec, make_design, override_spec
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.advice import link_findings
from tsepdm.design.cures import is_ours_to_choose
from tsepdm.design.defaults import complete_spec
from tsepdm.design.facts import link_facts
from tsepdm.spec.spec import current_limits


def link(name, *overrides):
    return complete_spec(load_spec(LINKS / f"{name}.toml", overrides))


def test_the_papers_tank_keeps_its_design():
    design = make_design()
    assert (design.timing.lead_clocks, current_limits(design.spec), design.warnings) == (0, (22, 22), ())


def test_a_tuned_lossless_link_is_a_current_source():
    spec = load_spec(overrides=["tank.R1=0", "tank.R2=0", "tank.k=0.02", "bridges.secondary=diodes"])
    spec = override_spec(
        spec, {f"tank.C{n}": 1 / (2 * math.pi * 300e3) ** 2 / coil for n, coil in ((1, 31.7e-6), (2, 29.7e-6))}
    )
    point = solve_link(spec, d1=0.5)
    assert point.i2_amplitude == pytest.approx(spec.tank.nominal_currents[1] / 2, rel=0.01)
    assert point.efficiency == pytest.approx(1, abs=1e-3)


def test_a_published_link_into_a_resistor_gives_its_published_output():
    spec = link("step-down-1kw", "load.resistance=5.8Ohm", "bridges.secondary=diodes")
    point = solve_link(spec)
    assert point.output_voltage == pytest.approx(82.6, rel=0.03)


def test_a_half_bridge_is_a_full_one_on_half_the_voltage():
    half, full = solve_link(link("detuned-15w", "bridges.primary=half", "tank.Vg=23")), solve_link(link("detuned-15w"))
    assert half.output_power == pytest.approx(full.output_power)
    assert half.vc1_peak == pytest.approx(full.vc1_peak + 11.5)


def test_each_side_has_its_own_trip_level():
    assert current_limits(link("unequal-coils")) == (5.4, 30)
    assert current_limits(link("unequal-coils", "protection.current_limit=7A")) == (7, 7)
    assert current_limits(link("unequal-coils", "protection.current_limit=7A", "protection.current_limit2=9A")) == (
        7,
        9,
    )


GIVEN = {
    "protection.soft_start": 2.5e-3,
    "protection.slew_time": 0.6e-3,
    "protection.precharge": 20e-6,
    "protection.lock_count": 128,
    "protection.lock_window": 0.15,
    "modulator.pole_radius": 0.9,
    "timing.min_pulse": 200e-9,
}
TANK_THAT_MOVES = {"lock_window": ["tank.k=0.5"], "min_pulse": ["tank.fs=2MHz"]}


@pytest.mark.parametrize(("key", "value"), GIVEN.items())
def test_a_default_follows_the_tank_but_a_given_value_stays(key, value, tmp_path):
    """Even one that equals the paper's default, and even after the spec was written out."""
    title, name = key.split(".")
    spec = load_spec(LINKS / "low-frequency-2kw.toml", TANK_THAT_MOVES.get(name, ["tank.k=0.04"]))
    assert getattr(getattr(complete_spec(spec), title), name) != value
    (tmp_path / "given.toml").write_text(format_spec(override_spec(spec, {key: value})))
    assert getattr(getattr(complete_spec(load_spec("given.toml")), title), name) == value


def test_a_default_is_chosen_anew_when_the_tank_changes():
    weak = make_design(load_spec(overrides=["tank.k=0.02"]))
    assert weak.stability.error_in_range and weak.spec.modulator.pole_radius == 0.98
    assert make_design(override_spec(weak.spec, ["tank.k=0.15"])).design_hash == make_design().design_hash


def test_the_usable_densities():
    assert 0.7 < link_facts(link("detuned-15w"))["lowest_density1"] < 0.8
    assert 0.12 < link_facts(complete_spec(load_spec()))["lowest_density1"] < 0.2
    assert analyse_skipping(link("step-down-1kw")).sides == ["secondary"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("qi-5w", "would tune it, but that costs 62% of the power"),
        ("detuned-15w", "usable density is 0.77 to 1"),
        (
            "step-down-1kw",
            "nearly all of its 8.8 A, whatever the modulator or the soft start; so the primary should not",
        ),
        ("low-frequency-2kw", "no ZVS"),
        ("megahertz", "no ZVS"),
    ],
)
def test_what_is_wrong_with_a_link_is_said(name, words):
    assert any(words in finding.text for finding in link_findings(link(name)))


@pytest.mark.parametrize("path", sorted(TANKS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_need_no_advice(path):
    """`design` takes a cure by itself where the example leaves its keys out."""
    spec = load_spec(path)
    assert all(each.cure and is_ours_to_choose(spec, each.cure) for each in link_findings(complete_spec(spec)))


def test_what_was_left_out_is_said(tsepdm, tmp_path):
    tank = 'L1 = "31.7uH"\nL2 = "29.7uH"\nQ1 = 600\nQ2 = 560\nk = 0.15\nVg = 50\nfs = "300kHz"'
    (tmp_path / "short.toml").write_text(f"[tank]\n{tank}\n[load]\nresistance = 11")
    assert "C1 is left out, and taken as resonant at fs: 8.878 nF" in tsepdm("design", "short.toml").out
    point = tsepdm("design", "short.toml", "--json").json["operating_point"]
    assert point["output_voltage"] == pytest.approx(50.5, rel=0.01)
    assert pytest.approx(0.0996, rel=1e-3) == load_spec("short.toml").tank.R1


def test_soft_switching_needs_the_simulator():
    with pytest.raises(InputError, match=r"tsepdm_sim\.make_design"):
        make_design(load_spec(overrides=["timing.soft_switching=tuned"]))
