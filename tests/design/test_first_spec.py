"""What a new user meets: a short spec, the verdict, and other coils or another fs where the link needs them."""

import re
from pathlib import Path

import pytest

from helpers import LINKS, TANKS, codes, design_with
from random_links import random_link
from tsepdm import InputError, load_spec, make_design, override_spec, write_starter
from tsepdm.circuit.corners import corners
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.design import draft_design
from tsepdm.design.refitting import finer_coils, suitable_fs
from tsepdm.spec.sections import SIDES
from tsepdm.spec.starters import STARTERS
from tsepdm_sim import simulate, stress

BUCK = LINKS / "regulated" / "buck.toml"
REGULATED = TANKS / "regulated.toml"
# What `tune --write` froze for a link at k = 0.23. Its quantisation error reaches 0.11.
FROZEN = (
    "modulator.numerator=[1.0, -4.1748046875, 7.185546875, -6.3896484375, 2.9534912109375, -0.5745849609375]",
    "modulator.denominator=[1, -3.4296875, 4.722289085388184, -3.2642126083374, 1.1330757141113, -0.158231616020202]",
    "modulator.low_denominator=[1, -3.232421875, 4.2112436294555, -2.8057947158813, 0.971294403076, -0.141504406929]",
)


@pytest.mark.slow
@pytest.mark.parametrize("kind", STARTERS)
def test_each_kind_is_short_and_has_no_finding(kind, tsepdm):
    assert tsepdm("init", "--kind", kind).status == 0 and len(Path("tank.toml").read_text().splitlines()) < 45
    ran = tsepdm("design", "tank.toml")
    assert ran.out.startswith("This link works.\nAt full load") and not ran.err


@pytest.mark.extended
@pytest.mark.parametrize("kind", STARTERS)
def test_each_kind_passes_the_quick_cases(kind):
    results = stress(make_design(load_spec(write_starter("tank.toml", kind))), quick=True)
    assert results.cases and not results.failures


def test_a_starter_takes_overrides_and_never_overwrites(tsepdm):
    assert tsepdm("init", "--kind", "Charger", "--set", "tank.Vg=24V", "--set", "tank.R1=0.2").status == 0
    text, tank = Path("tank.toml").read_text(), load_spec("tank.toml").tank
    assert (tank.Vg, tank.R1, tank.Qcoil1) == (24, 0.2, None) and "# the DC supply" in text
    assert tsepdm("init", "--kind", "supply").status == 2 and Path("tank.toml").read_text() == text
    assert tsepdm("init", "other.toml", "--kind", "supply", "--set", "tank.k=2").status == 2
    with pytest.raises(InputError, match=r'kind = "buck".*"diode-charger"'):
        write_starter("other.toml", "buck")
    assert not Path("other.toml").exists()


def test_design_opens_with_the_verdict_and_the_users_own_load(tsepdm):
    charger = TANKS / "charger.toml"
    opening, point, *_ = tsepdm("design", charger).out.split("\n\n")
    assert re.search(r"k = 0.15 it delivers 50 V and 2(.01)? A, or 100 W", opening) and point.startswith("at full load")
    assert tsepdm("design", charger, "--json").json["rated_point"]["output_power"] == pytest.approx(100, rel=0.01)
    for key, words in [
        ("protection.current_limit1=8A", "does not work safely as it stands. It has 1 danger."),
        ("tank.k=0.5", "runs, but PDM does not suit it."),
    ]:
        assert tsepdm("design", "--set", key).out.startswith(f"This link {words}")
    assert "falls short" in tsepdm("design", charger, "--set", "regulator.current=6A").out


def test_the_coefficients_come_on_request(tsepdm):
    assert "numerator" not in tsepdm("design").out and "numerator" in tsepdm("design", "--coefficients").out
    assert tsepdm("design", "--json").json["numerator"]


def test_a_frozen_modulator_gets_no_warning_but_another_that_overloads_does():
    frozen = design_with("tank.k=0.23", *FROZEN)
    assert not frozen.stability.error_in_range and not frozen.findings
    assert codes(design_with("modulator.pole_radius=0.8").findings) == {"quantiser-overloads"}


@pytest.mark.parametrize("keys", [("tank.C1=8.6nF", "bridges.switching_time1=30ns"), ()], ids=str)
def test_lost_zvs_has_the_price_that_the_gateware_pays(keys):
    design = design_with("bridges.Coss1=2nF", "timing.phase_lead=0", *keys)
    (text,) = (each.text for each in design.findings if each.code == "hard-switching")
    watts = float(re.search(r"costs about ([\d.]+) W", text)[1])
    assert watts == pytest.approx(simulate(design).figures.turn_on_loss1, rel=0.25)


def outcome(spec):
    try:
        return {each.code: each for each in make_design(spec).findings}
    except InputError as error:
        return {error.finding.code: error.finding}


@pytest.mark.parametrize(
    ("spec", "keys", "code"),
    [
        (BUCK, ("regulator.voltage=12", "transmitter.sensing=true", "load.power=20"), "pulse-too-large"),
        (REGULATED, ("regulator.voltage=200", "load.resistance=70"), "skips-stop-i2"),
        (None, ("tank.k=0.5",), "coarse-secondary-skips"),
    ],
    ids=["pulse", "lock", "both-sides"],
)
def test_a_link_that_pdm_cannot_serve_is_given_coils(spec, keys, code):
    asked = load_spec(spec, keys)
    cure = outcome(asked)[code].cure
    cured = make_design(override_spec(asked, cure))
    assert {"tank.L1", "tank.L2"} <= set(cure) and not any("coarse" in each for each in codes(cured.findings))
    assert cured.operating_point.output_power == pytest.approx(analyse_skipping(asked).full.output_power, rel=0.05)


@pytest.mark.parametrize("seed", [3, 4, 9, 10, 15, 16])
@pytest.mark.parametrize("turns", [1 / 4, 4])
def test_finer_coils_suit_any_link(seed, turns):
    tank = random_link(seed).tank
    spec = override_spec(
        random_link(seed), {"tank.L1": tank.L1 * turns, "tank.L2": tank.L2 / turns, "tank.C_tolerance": 0}
    )
    cured = override_spec(spec, finer_coils(spec, SIDES))
    assert not any(analyse_skipping(each.link(cured)).is_too_coarse(side) for each in corners(cured) for side in SIDES)
    assert pytest.approx(tank.M, rel=0.01) == cured.tank.M


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 8])
def test_given_coils_are_told_a_better_fs(seed):
    spec = random_link(seed)
    assert "better-fs" not in codes(draft_design(spec).findings)
    slow, fast = (override_spec(spec, {"tank.fs": spec.tank.fs * factor}) for factor in (1 / 3, 2))
    for asked in (slow, fast):
        finding = outcome(asked)["better-fs"]
        assert 0.8 < finding.cure["tank.fs"] / spec.tank.fs < 1.7
        point = draft_design(override_spec(asked, finding.cure)).to_dict()["rated_point"]
        promised = re.search(r"to about (\d+)%", finding.text)
        assert not point["falls_short"] and bool(promised) == (asked is slow)
        assert not promised or point["efficiency"] == pytest.approx(int(promised[1]) / 100, abs=0.02)


@pytest.mark.slow
def test_no_fs_is_named_that_would_lose_more():
    """Where both sides skip, spare current costs little, and the coils' resistance rises with fs."""
    slow = draft_design(override_spec(random_link(3), {"tank.fs": random_link(3).tank.fs / 3}))
    faster = draft_design(override_spec(random_link(3), suitable_fs(slow.spec)))
    before, after = (each.to_dict()["rated_point"]["efficiency"] for each in (slow, faster))
    assert after < before and "better-fs" not in codes(slow.findings)


def test_a_load_that_is_too_much_for_given_coils_is_told_a_lower_fs():
    with pytest.raises(InputError, match=r'load.power = "\d+W".* and so would tank.fs = "\d\dkHz"'):
        design_with("regulator.voltage=48", "transmitter.sensing=true", "load.power=150", spec=BUCK)
