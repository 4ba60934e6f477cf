"""The choice of modulator, and each refusal about clocks or timing with its cure applied."""

import gc
import re
import warnings

import pytest

from helpers import LINKS, design_with
from tsepdm import InputError, load_spec, make_design, override_spec
from tsepdm.design.live import LiveRange
from tsepdm.spec.sections import SIDES
from tsepdm_platforms import build

slow, extended = pytest.mark.slow, pytest.mark.extended
MEGAHERTZ, AIRFUEL = LINKS / "megahertz.toml", LINKS / "airfuel.toml"
RESONANT = dict.fromkeys(("tank.C1", "tank.C2"))  # left out
# A spec that is too fast for its clock, and a board that the cure allows.
TOO_FAST = {
    "slow clock": (MEGAHERTZ, {"timing.clock": "24MHz"}, "icebreaker"),
    "too slow for a board alone": (MEGAHERTZ, {"timing.clock": "36MHz"}, "icebreaker"),
    "2.5 MHz": (MEGAHERTZ, RESONANT | {"tank.fs": "2.5MHz"}, "ulx3s-12f"),
    "airfuel": (AIRFUEL, RESONANT, "ulx3s-12f"),
}


def refusal(spec):
    with pytest.raises(InputError) as refused:
        LiveRange.of(make_design(spec))
    return str(refused.value)


def cured(name):
    path, changes, _ = TOO_FAST[name]
    spec = load_spec(path, changes)
    message = refusal(spec)
    cure = {"timing.clock": re.search(r'timing\.clock = "(.+?)"', message)[1]}
    if highest := re.search(r"the highest fs that can be built is (.+?),", message):
        cure["tank.fs"] = highest[1]
    return override_spec(spec, cure)


@pytest.mark.parametrize(
    ("clock", "core", "board"), [("48MHz", 1, 1), ("16MHz", 1, 2), ("14.1MHz", 2, 3), ("12.6MHz", 2, 4)]
)
def test_the_smallest_modulator_that_fits_is_used(clock, core, board):
    design = design_with(f"timing.clock={clock}")
    assert (design.core("primary").bits_per_clock, LiveRange.of(design).bits_per_clock) == (core, board)
    assert design.core("primary").step_clocks <= design.timing.shortest_half_period
    assert design.loop_filter == design_with().loop_filter


def test_the_cure_that_is_built_for_airfuel_has_the_highest_clock():
    assert cured("airfuel").timing.clock == 150e6


def test_a_half_bridge_has_a_whole_cycle_for_its_step():
    design = design_with("timing.clock=14.4MHz", "bridges.secondary=half")
    assert [design.core(side).bits_per_clock for side in SIDES] == [2, 1]


@slow
def test_a_board_keeps_up_when_fs_is_trimmed_up():
    design = design_with("timing.clock=16.8MHz", "protection.lock_window=0.02")
    live = LiveRange.of(design)
    assert (design.timing.shortest_half_period, live.half_period_min, live.bits_per_clock) == (27, 25, 2)


@slow
@pytest.mark.parametrize("name", TOO_FAST)
def test_the_cure_for_too_few_clocks_gives_a_design_for_a_board(name):
    assert LiveRange.of(make_design(cured(name))).bits_per_clock > 1


@slow
def test_just_above_the_highest_fs_is_refused():
    spec = cured("airfuel")
    assert "the highest fs" in refusal(override_spec(spec, {"tank.fs": spec.tank.fs * 1.01, "timing.dead_time": 1e-8}))


@extended
@pytest.mark.parametrize(
    ("name", "side"),
    [("slow clock", "primary"), ("too slow for a board alone", "secondary"), ("airfuel", "secondary")]
    + [("2.5 MHz", side) for side in SIDES],
)
def test_the_cure_for_too_few_clocks_builds(name, side):
    assert build(cured(name), TOO_FAST[name][2], side).timing_met


@slow
@pytest.mark.parametrize("clock", ["24MHz", "36MHz"])
def test_a_refused_build_leaks_no_warning(clock):
    with warnings.catch_warnings(record=True) as leaked:
        warnings.simplefilter("always")
        with pytest.raises(InputError, match=r'timing\.clock = "48MHz" would do'):
            build(load_spec(MEGAHERTZ, {"timing.clock": clock}), "icebreaker", "secondary")
        gc.collect()
    assert [str(each.message) for each in leaked if "never used" in str(each.message)] == []


@slow
@pytest.mark.parametrize(
    ("key", "value", "pattern", "cure"),
    [
        ("dead_time", 2e-6, r"shorten them by [^(]+\((\d+) clocks", lambda clocks: 96 - clocks),
        ("blanking", 1.6e-6, r"keep it below [^(]+\((\d+) clocks", lambda clocks: clocks - 1),
        ("phase_lead", 1e-6, r"and [^(]+\((\d+) clocks", lambda clocks: clocks),
        ("phase_lead", -1e-6, r"between [^(]+\((-\d+) clocks", lambda clocks: clocks),
    ],
)
def test_a_time_that_does_not_fit_is_refused_with_the_one_that_just_does(key, value, pattern, cure):
    def spec_with(seconds):
        return load_spec(overrides={f"timing.{key}": seconds})

    clocks = cure(int(re.search(pattern, refusal(spec_with(value)))[1]))
    assert LiveRange.of(make_design(spec_with((clocks - 0.01) / 48e6)), "secondary")
    assert key in refusal(spec_with((clocks + (1 if clocks > 0 else -1) - 0.01) / 48e6))
