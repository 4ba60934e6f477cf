"""Each slip of a first-time caller gives the right answer, or one InputError that says what to do."""

import importlib
import inspect
import math
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import tsepdm
import tsepdm_sim as sim
from helpers import design_with
from rtl_bench import trace
from tsepdm import Design, InputError, Ntf, Spec, density_code, load_spec, modulate, rtl

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")


def loop(design):
    return design.core("primary").loop_filter


SLIPS = {
    "fractions for codes": (lambda d: modulate(loop(d), [0.5] * 9), "density_code"),
    "full density for a code": (lambda d: tsepdm.ramp_densities(d, "primary", np.ones(9)), "density_code"),
    "one code": (lambda d: modulate(loop(d), 32768), "each step"),
    "a design for its filter": (lambda d: modulate(d, [0]), "loop_filter"),
    "codes for densities": (lambda d: sim.reference_modulator(d.spec, [32768] * 9), "from 0 to 1"),
    "per cent": (lambda d: density_code(96.3), "per cent"),
    "NaN": (lambda d: density_code([0.5, math.nan]), "from 0 to 1"),
    "NaN in a profile": (lambda d: sim.Profile.step(0.5, math.nan, 1e-3), "plain number"),
    "hertz for the tank": (lambda d: sim.amplitude_response(d, "primary", [22500]), "fraction of fs"),
    "hertz for a notch": (lambda d: Ntf.notched(22500), "fraction of fs"),
    "hertz for an NTF": (lambda d: loop(d).ntf.response(22500), "fraction of fs"),
    "a short denominator": (lambda d: Ntf((1, -1), (1,)), "as many terms"),
    "seconds for clocks": (lambda d: rtl.Bridge(dead_clocks=50e-9, min_pulse_clocks=8), "whole number"),
    "seconds for a carrier": (lambda d: rtl.Carrier(1.6e-6), "clocks"),
    "a word for a flag": (lambda d: sim.make_design(allow_unstable="no"), "True or False"),
    "half an enable": (lambda d: sim.Event(0, "enable1", 0.5), "0 or 1"),
    "a dict for a scenario": (lambda d: sim.simulate(d, {"d1": 0.5}), "Scenario"),
    "a file for a folder": (lambda d: tsepdm.write_verilog(d, "core.v"), "folder"),
    "another format": (lambda d: tsepdm.write_spec("tank.json"), "toml"),
    "an empty selection": (lambda d: sim.write_sweep_plot(sim.Sweep(()), "a.png"), "no points"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_refused_with_its_cure_and_writes_nothing(slip):
    call, words = SLIPS[slip]
    with pytest.raises(InputError, match=words):
        call(design_with())
    assert not list(Path().iterdir())


@pytest.mark.parametrize("package", ["tsepdm", "tsepdm.rtl", "tsepdm_sim", "tsepdm_platforms"])
def test_every_call_tells_a_spec_a_design_and_a_path_apart(package):
    module, design, tried = importlib.import_module(package), design_with(), 0
    for call in (getattr(module, name) for name in module.__all__):
        if not (inspect.isfunction(call) or (inspect.isclass(call) and hasattr(call.__init__, "__wrapped__"))):
            continue
        parameters = inspect.signature(call if inspect.isfunction(call) else call.__init__).parameters
        first, *rest = [each for name, each in parameters.items() if name != "self"] or [None]
        if first and first.annotation in (Design, Spec, Spec | None):
            others = {each.name: "primary" for each in rest if each.default is each.empty}
            for wrong in ("tank.toml", design.spec if first.annotation is Design else design):
                with pytest.raises(InputError, match=r"load_spec\(path\)"):
                    call(wrong, **others)
                tried += 1
    assert tried


def test_an_array_of_densities_gives_its_pulses():
    codes = density_code(np.full(1000, 0.3))
    assert codes.tolist() == [density_code("30%")] * 1000 and isinstance(density_code(np.float32(0.5)), int)
    assert modulate(loop(design_with()), codes)[0][500:].mean() == pytest.approx(0.3, abs=0.005)


def test_one_item_stands_for_a_list():
    assert load_spec(overrides="tank.k=0.2").tank.k == 0.2
    assert list(sim.rival_designs(Spec(), "notch")) == ["notch"]
    assert sim.Scenario(events="1ms:enable1=0").events == (sim.Event(1e-3, "enable1", "0"),)


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert tsepdm.write_spec("~/tank.toml") == tmp_path / "home" / "tank.toml"


def test_a_carrier_keeps_a_period_that_is_no_binary_fraction():
    (edge,) = trace(rtl.Carrier(Fraction(16, 3)), {"extra": [0] * 480}, ["edge"])
    assert sum(edge) == pytest.approx(90, abs=1)


def test_a_checked_call_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(sim.simulate)) is sim.simulate


@pytest.mark.slow
def test_a_plot_is_in_the_format_of_its_suffix():
    result = sim.sweep(design_with(), densities=0.5, sides="primary", time="1ms")
    for name, start in (("a.pdf", b"%PDF"), ("a.SVG", b"<?xml"), ("a.png", b"\x89PNG")):
        assert sim.write_sweep_plot(result, name).read_bytes().startswith(start)
    with pytest.raises(InputError, match="svg"):
        sim.write_sweep_plot(result, "a.csv")


def test_a_callers_own_name_does_not_turn_the_checks_off():
    with pytest.raises(InputError, match="load_spec"):
        exec("make_design('tank.toml')", {"__name__": "tsepdm_trials", "make_design": tsepdm.make_design})
