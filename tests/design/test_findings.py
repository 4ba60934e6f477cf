"""A cure is a promise: applied as `--set` would, it ends its finding, and no refusal or danger comes in its place.

A key that is left out is chosen so that it needs no cure.
"""

import math
from functools import cache

import numpy as np
import pytest

from helpers import LINKS, TANKS, codes, design_with
from tsepdm import InputError, load_spec, make_design
from tsepdm.design.advice import TRY_TUNING
from tsepdm.spec.codes import DANGERS, WARNINGS

OFF_CENTRE = LINKS / "regulated" / "vehicle-off-centre.toml"
LEFT_OUT = {
    *("protection.current_limit1", "protection.current_limit2", "transmitter.stop_current"),
    *("load.capacitance", "load.power_from", "timing.phase_lead"),
}
TRIPS = {"primary-trips", "secondary-trips", "start-trips", "short-trips-i1", "short-trips-i2", "parting-coils"}


def random_keys(seed):
    """Of a link that is open loop or regulated, with some keys far from where they should be."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    fs, k = float(random.choice([85e3, 150e3, 300e3])), float(random.choice([0.08, 0.15, 0.22, 0.35]))
    l1, vg = between(15, 120) / (2 * math.pi * fs), between(12, 400)
    l2 = l1 * between(0.3, 2)
    vo = vg * math.sqrt(l2 / l1) * between(0.4, 2)
    amperes = 8 / math.pi**2 * vg / (2 * math.pi * fs * k * math.sqrt(l1 * l2))
    keys = {"tank.L1": l1, "tank.L2": l2, "tank.Q1": between(60, 400), "tank.Q2": between(60, 400), "tank.k": k}
    keys |= {"tank.Vg": vg, "tank.Vo": vo, "tank.fs": fs}
    keys |= {f"tank.C{n}": between(0.96, 1.04) / (2 * math.pi * fs) ** 2 / coil for n, coil in ((1, l1), (2, l2))}
    loads = [
        {"load.resistance": vo / amperes * between(0.7, 4)},
        {"load.power": vo * amperes * between(0.3, 1.2)},
        {"load.battery": vo * between(0.3, 1.05)},
    ]
    keys |= loads[seed % 3] | {"load.capacitance": amperes / vo / fs * between(20, 3000)}
    sometimes = [
        {"tank.k_min": k * between(0.45, 1), "tank.k_max": k * between(1, 1.4)},
        {"bridges.Coss1": between(0.1e-9, 2e-9)},
        {"bridges.primary": "half"},
        {"protection.current_limit1": amperes * between(2, 12)},
        {"protection.current_limit2": amperes * between(2, 12)},
    ]
    if random.random() < 0.75:
        keys |= {"regulator.voltage": vo, "regulator.link": random.random() < 0.3}
        keys |= {"transmitter.sensing": random.random() < 0.5}
        sometimes += [
            {"regulator.current": amperes * between(0.2, 1.5), "regulator.end_current": amperes * between(0.002, 0.15)},
            {"regulator.overvoltage": vo * between(1.02, 1.3)},
            {"regulator.guard": False},
        ]
    for more in sometimes:
        keys |= more if random.random() < 0.35 else {}
    if random.random() < 0.2:
        keys |= {"tank.C_tolerance": between(0.005, 0.05), "tank.Vg_min": vg * between(0.8, 1)}
    return keys


def findings_of(keys):
    """And whether the spec was refused."""
    return outcome_of(*(f"{key}={value}" for key, value in keys.items()))


@cache
def outcome_of(*overrides):
    try:
        return make_design(load_spec(None, overrides)).findings, False
    except InputError as error:
        return (error.finding,), True


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.slow if seed < 24 else pytest.mark.extended) for seed in range(150)]
)
def test_each_cure_ends_its_finding(seed):
    keys = random_keys(seed)
    findings, was_refused = findings_of(keys)
    for finding in findings:
        assert finding.text and (was_refused or finding.code in DANGERS | WARNINGS)
        if finding.cure and finding.cure != TRY_TUNING:
            left, refused = findings_of(keys | dict(finding.cure))
            assert not refused and finding.code not in codes(left), finding.text
            assert codes(left) & set(DANGERS) <= codes(findings), finding.text


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.slow if seed < 12 else pytest.mark.extended) for seed in range(150)]
)
def test_no_danger_or_refusal_is_cured_by_a_key_that_was_left_out(seed):
    keys = {key: value for key, value in random_keys(seed).items() if key not in LEFT_OUT}
    for finding in findings_of(keys)[0]:
        assert not (finding.severity == "danger" and finding.cure and set(finding.cure) <= LEFT_OUT), finding.text
        assert finding.code not in TRIPS, finding.text


@pytest.mark.slow
def test_nearly_every_refusal_of_a_random_link_has_a_cure():
    outcomes = [findings_of(random_keys(seed)) for seed in range(24)]
    cured = [bool(findings[0].cure) for findings, refused in outcomes if refused]
    assert len(cured) >= 5 and sum(cured) >= 0.8 * len(cured)


def test_the_command_gives_findings_as_data_and_takes_their_cures(tsepdm):
    words = "design", "--set", "protection.current_limit1=8A", "--json"
    facts = tsepdm(*words).json
    (finding,) = facts["findings"]
    assert (finding["code"], [finding["text"]]) == ("primary-trips", facts["warnings"])
    assert tsepdm(*words, *(f"--set={key}={value}" for key, value in finding["cure"].items())).json["findings"] == []


@pytest.mark.slow
def test_a_refusal_is_a_finding_too(tsepdm):
    huge_trip = "protection.current_limit=2000A"
    ran = tsepdm("design", OFF_CENTRE, "--set", huge_trip, "--json")
    (finding,) = ran.json["findings"]
    assert ran.status == 2 and ran.err == f"tsepdm: {finding['text']}\n" and finding["code"] == "skip-too-faint"
    cure = (f"{key}={value}" for key, value in finding["cure"].items())
    assert design_with(huge_trip, *cure, spec=OFF_CENTRE).regulator


@pytest.mark.slow
def test_the_cure_of_one_refusal_covers_the_next():
    with pytest.raises(InputError) as refusal:
        design_with("regulator.overvoltage=51V", "load.capacitance=1uF", spec=TANKS / "regulated.toml")
    assert set(refusal.value.finding.cure) == {"regulator.overvoltage", "load.capacitance"}
