"""What `design` says of a transmitter that regulates into diodes."""

import re

import pytest

from helpers import LINKS, TANKS, codes, design_with, into_diodes
from tsepdm import InputError


def cured(name, cure, *overrides):
    return into_diodes(name, *overrides, *(f"{key}={value}" for key, value in cure.items()))


def test_the_window_is_printed(tsepdm):
    spec = LINKS / "regulated" / "diodes-window.toml"
    assert tsepdm("design", spec, "--json").json["regulator"]["window"] == [32, pytest.approx(71.6, abs=0.2)]
    assert "32 V to 71.6 V" in tsepdm("design", spec).out


def test_no_trip_level_is_printed_for_the_diodes(tsepdm):
    printed = tsepdm("design", LINKS / "regulated" / "diodes-supply.toml").out
    rows = [" ".join(line.split()) for line in printed.splitlines()]
    assert any(re.fullmatch(r"trip level \d+ A -", row) for row in rows)


@pytest.mark.parametrize(
    ("name", "override", "code"),
    [
        ("charger", "regulator.link=false", "bare-battery"),
        ("window", "regulator.overvoltage=60V", "window-too-narrow"),
        ("supply", "load.capacitance=10uF", "output-too-quick"),
        ("supply", "regulator.link_timeout=6ms", "timeout-too-short"),
    ],
)
def test_a_refusal_names_a_cure_that_works(name, override, code):
    with pytest.raises(InputError) as refusal:
        into_diodes(name, override)
    finding = refusal.value.finding
    assert finding.code == code and code not in codes(cured(name, finding.cure, override).findings)


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (("regulator.overvoltage=56V",), "regulator.overvoltage"),
        (("regulator.overvoltage=75V", "load.capacitance=22uF"), "load.capacitance"),
    ],
)
def test_a_lower_limit_for_a_pulled_battery_names_the_clamp_and_a_cure(overrides, key):
    """The ceiling alone bounds the output, whatever the reports say, so a capacitor only takes off the overshoot."""
    (finding,) = (each for each in into_diodes("charger", *overrides).findings if each.code == "load-dump-too-high")
    assert "clamp at that voltage that can take 2 A and 1." in finding.text and set(finding.cure) == {key}
    regulator = cured("charger", finding.cure, *overrides).regulator
    assert regulator.highest_voltage <= regulator.overvoltage


def test_a_limit_that_stuck_reports_can_pass_is_warned_of():
    lower, code = "regulator.overvoltage=68V", "stuck-reports-too-high"
    (finding,) = (each for each in into_diodes("supply", lower).findings if each.code == code)
    assert "can rise to 83.5 V" in finding.text
    assert code not in codes([*cured("supply", finding.cure, lower).findings, *into_diodes("supply").findings])


@pytest.mark.parametrize("overrides", [(), ("regulator.overvoltage=87V",)])
def test_a_live_target_leaves_room_for_a_load_dump_and_for_stuck_reports(overrides):
    regulator = into_diodes("supply", *overrides).regulator
    highest = max(regulator.highest_voltage, regulator.unseen_voltage)
    assert 80 < highest * regulator.highest_target / 50 == pytest.approx(regulator.overvoltage)


def test_the_cost_of_slow_reports_is_printed(tsepdm):
    printed = tsepdm("design", LINKS / "regulated" / "diodes-supply.toml", "--set", "regulator.report_interval=100ms")
    slow, quick = into_diodes("supply", "regulator.report_interval=100ms").regulator, into_diodes("supply").regulator
    assert 15 < slow.settling_time / quick.settling_time < 20 and slow.highest_voltage >= quick.highest_voltage
    assert f"{slow.settling_time:.3g} s from a start" in printed.out and "500 ms of reports that" in printed.out


def test_a_stiff_battery_is_warned_of():
    assert "stiff-battery" in codes(into_diodes("charger", "load.battery_resistance=3mOhm").findings)
    assert "stiff-battery" not in codes(into_diodes("charger").findings)


@pytest.mark.slow
@pytest.mark.parametrize("quality", [70, 200])
def test_ordinary_coils_tell_a_load_from_none(quality):
    coils = f"tank.Qcoil1={quality}", f"tank.Qcoil2={quality}"
    design = design_with("bridges.secondary=diodes", "regulator.link=true", *coils, spec=TANKS / "robot-dock.toml")
    assert design.regulator.most_current > 10 and design.transmitter.least_load < 0.35 * 29.2 * 10
