"""A key that is left out follows the others. One that is given stays, by whichever way it was given."""

import pickle
from dataclasses import fields, replace

import pytest

from helpers import TANKS, design_with
from tsepdm import InputError, Spec, load_spec, make_design, override_spec, write_spec
from tsepdm.spec.spec import SECTIONS, given_keys

WEAK = {"tank.k": 0.04}


@pytest.mark.parametrize(("key", "usual"), [("soft_start", "2.5e-3"), ("lock_count", "128")])
def test_replace_gives_a_key_even_at_its_usual_value(key, usual):
    spec, value = load_spec(None, WEAK), int(usual) if usual.isdigit() else float(usual)
    assert getattr(make_design(spec).spec.protection, key) > value
    changed = replace(spec, protection=replace(spec.protection, **{key: value}))
    assert getattr(make_design(changed).spec.protection, key) == value
    assert given_keys(changed).keys() - given_keys(spec).keys() == {f"protection.{key}"}


def test_replace_leaves_the_other_keys_out_even_after_pickling():
    spec = pickle.loads(pickle.dumps(load_spec(None, {"tank.C1": None})))
    faster = replace(spec, tank=replace(spec.tank, fs=600e3)).tank
    assert pytest.approx((spec.tank.C1 / 4, spec.tank.C2)) == (faster.C1, faster.C2)


def test_a_designs_spec_holds_plain_values_and_knows_what_was_asked_for():
    asked = load_spec(TANKS / "tolerant.toml")
    final = design_with(spec=TANKS / "tolerant.toml").spec
    numbers = [getattr(getattr(final, title), key.name) for title, kind in SECTIONS.items() for key in fields(kind)]
    assert {type(value) for value in numbers if isinstance(value, int | float)} == {bool, int, float}
    assert final.tank.C1 != asked.tank.C1 and override_spec(final, ()) == asked


def test_a_section_that_is_left_out_is_false_and_cannot_be_changed():
    spec = Spec(load=None, regulator=None)
    assert spec == Spec() and not spec.load and not spec.regulator
    for section, change in ((spec.load, {"resistance": 10}), (spec.regulator, {"current": 2})):
        with pytest.raises(InputError, match="has no"):
            replace(section, **change)


def test_a_key_that_always_has_a_value_holds_it_and_follows_the_others():
    spec = load_spec(None, {"modulator.k_tolerance": 0.2, "board.name": "ulx3s-25f"})
    for tank, k in ((spec.tank, 0.15), (replace(spec, tank=replace(spec.tank, k=0.3)).tank, 0.3)):
        assert (tank.k_min, tank.k_max, tank.Vg_min, tank.Vg_max) == pytest.approx((0.8 * k, 1.2 * k, 50, 50))
    assert (spec.modulator.notch, spec.timing.clock, spec.timing.blanking) == (0.075, 120e6, 1 / 1.2e6)
    assert spec.protection.accept == () and load_spec(write_spec("tank.toml", spec)) == spec


def test_none_leaves_out_any_key_that_has_a_default():
    keys = {"protection.accept": "overload", "bridges.primary": "half", "tank.k_min": 0.1}
    assert override_spec(load_spec(None, keys), dict.fromkeys(keys)) == Spec()
