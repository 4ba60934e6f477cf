import re

import numpy as np
import pytest

from helpers import LINKS, TANKS, design_with
from tsepdm import InputError, Spec, load_spec
from tsepdm.design.live import LiveRange
from tsepdm.design.receiver.logic import encode_request, two_terms
from tsepdm.design.receiver.signal_path import margins_of
from tsepdm.spec.spec import open_loop

REGULATED = TANKS / "regulated.toml"


def regulated(*overrides):
    return design_with(*overrides, spec=REGULATED)


def cures_in(message):
    """The assignments after the last semicolon, as overrides."""
    found = re.findall(r'(\w+\.\w+) = "?([\w.]+)"?', str(message).rpartition(";")[2])
    assert found, message
    return [f"{key}={value}" for key, value in found]


def test_the_example_has_its_margins_and_the_scales_of_the_manual():
    facts = regulated().to_dict()["regulator"]
    assert facts["phase_margin"] >= 50 and facts["gain_margin"] >= 6
    assert facts["crossover_min"] < facts["crossover"] <= facts["crossover_max"] < 22.5e3 / 4
    scales = [facts[key] for key in ("voltage_full_scale", "current_full_scale", "vo_target", "io_limit")]
    assert scales == [66, 6.6, 3103, 4095]
    assert regulated().regulator.warnings == ()
    assert design_with().regulator is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ("modulator.k_tolerance=0.3", "load.resistance=20"),
        ("modulator.ntf=first-order",),
        ("load.capacitance=10mF",),
        ("regulator.sample_rate=50kHz",),
        ("tank.R1=0", "tank.R2=0"),
        ("tank.fs=310kHz",),
    ],
    ids=str,
)
def test_other_specs_keep_the_margins(overrides):
    regulation = regulated(*overrides).regulator
    assert regulation.phase_margin >= 50 and regulation.gain_margin >= 6


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (("load.capacitance=1uF",), "too small to regulate"),
        (("regulator.overvoltage=51V",), "a load step would trip the OVP"),
        (("regulator.sample_rate=5MHz",), "24 clocks for a sample"),
        (("regulator.link_timeout=0.1ms",), "too short for 3 frames"),
        (("regulator.voltage_full_scale=50V",), "must read between"),
        (("regulator.current=3A", "regulator.current_full_scale=100A"), "must read between"),
        (("regulator.voltage=5kV",), "does not reach that"),
        pytest.param(("tank.fs=325kHz", "regulator.voltage=40V"), "voltage source", marks=pytest.mark.slow),
        pytest.param(
            ("regulator.link_timeout=0.2ms", "regulator.sample_rate=200kHz", "timing.clock=10.6MHz"),
            "too slow for the wire",
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_refusal_names_a_value_that_would_do(overrides, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        regulated(*overrides)
    assert regulated(*overrides, *cures_in(refusal.value)).regulator.phase_margin >= 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        (("load.capacitance=15uF",), "losing the load"),
        (("regulator.overvoltage=53V",), "losing the load"),
        (("load.resistance=10",), "will sag"),
        (("protection.current_limit2=12A",), "open the switches while they protect"),
        (("protection.current_limit1=8A",), "stop the primary"),
        (("regulator.voltage=250V", "load.resistance=70"), "own skips can stop i2"),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_warning_names_a_value_that_ends_it(overrides, complaint):
    (warning,) = [text for text in regulated(*overrides).warnings if complaint in text]
    assert not any(complaint in text for text in regulated(*overrides, *cures_in(warning)).warnings)


CHARGER = ("load.resistance=open", "load.battery=42V", "regulator.current=2A", "regulator.link=false")
SUPERCAPACITOR = (*CHARGER, "load.battery_capacitance=5F")


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        ("load.resistance=open",),
        ("load.resistance=open", "load.power=183W", "regulator.link=false"),
        ("load.resistance=100", "load.power=20W", "load.capacitance=22uF"),
        (*CHARGER, "load.battery=0V", "load.battery_resistance=1mOhm"),
        (*CHARGER, "load.battery_resistance=20Ohm"),
        (*SUPERCAPACITOR, "load.battery_resistance=20mOhm"),
        (*SUPERCAPACITOR, "load.power=50W"),
        (*CHARGER, "load.battery_capacitance=1mF", "load.battery_resistance=10mOhm"),
    ],
    ids=lambda overrides: " ".join(overrides[-2:]),
)
def test_every_load_keeps_the_margins(overrides):
    regulation = regulated(*overrides).regulator
    assert regulation.phase_margin >= 50 and regulation.gain_margin >= 6 and regulation.warnings == ()
    assert 0 < regulation.settling_time < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ((*SUPERCAPACITOR, "load.battery_resistance=2mOhm"), "no loop holds this battery"),
        ((*CHARGER, "load.capacitance=1uF"), "too small to regulate"),
        ((*CHARGER, "regulator.end_current=5mA"), "too small to read"),
        ((*CHARGER, "regulator.end_current=1A", "load.battery_resistance=2Ohm"), "a new one would begin"),
        ((*CHARGER, "regulator.end_current=1A", "load.battery_resistance=40Ohm"), "a new one would begin"),
        (("load.resistance=open", "load.power=240W"), "would collapse"),
        (("load.resistance=100", "regulator.current=2A", "load.power=90W"), "would collapse"),
        (("load.resistance=open", "load.power=150W", "load.power_from=20V"), "rise no further"),
        (("load.resistance=open", "load.power=218W", "load.power_from=40V"), "rise no further"),
    ],
    ids=lambda value: value[-1] if isinstance(value, tuple) else "",
)
def test_a_load_is_refused_with_a_value_that_would_do(overrides, complaint):
    test_a_refusal_names_a_value_that_would_do(overrides, complaint)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ((*CHARGER, "load.battery=51V"), "nothing charges it"),
        (("load.resistance=open", "load.battery=42V"), "the link's whole"),
        ((*CHARGER, "regulator.guard=false"), "without the guard"),
        ((*CHARGER, "regulator.end_current=0.3A", "load.resistance=100"), "never ends"),
    ],
    ids=lambda value: value[-1] if isinstance(value, tuple) else "",
)
def test_a_chargers_warning_names_a_value_that_ends_it(overrides, complaint):
    test_a_warning_names_a_value_that_ends_it(overrides, complaint)


def test_a_supply_gets_none_of_a_chargers_logic():
    logic = regulated().regulator.logic
    assert not (logic.charge or logic.retry or logic.relock_samples or logic.crowbar_pause_clocks)
    assert not (logic.loop.band_bits or logic.loop.blind or logic.tracker.starts_full)


def test_an_unstable_load_needs_enough_gain():
    frequencies = np.geomspace(1e-2, 1e5, 4000)
    s = 2j * np.pi * frequencies

    def phase_margin(gain):
        return margins_of(frequencies, gain * (1 + 10 / s) / (s - 100), unstable_poles=1).phase_margin

    assert phase_margin(1000) == pytest.approx(83.7, abs=0.1) and phase_margin(50) == 0


def test_margins_of_a_known_loop():
    """An integrator with a delay crosses over at its gain, and loses that delay's angle."""
    frequencies = np.geomspace(1, 1e5, 4000)

    def margins(crossover):
        return margins_of(frequencies, crossover / (1j * frequencies) * np.exp(-2j * np.pi * frequencies * 25e-6))

    found = margins(2000)
    assert (found.crossover, found.phase_margin) == pytest.approx((2000, 90 - 18), rel=1e-3)
    assert found.gain_margin == pytest.approx(20 * np.log10(10000 / 2000), abs=0.05)
    assert margins(20000).phase_margin == 0, "an unstable loop has no margin"


def test_gains_are_rounded_by_a_tenth_at_most():
    assert max(abs(sum(two_terms(gain)) / gain - 1) for gain in np.geomspace(6, 1e6, 300)) <= 0.1


def test_frames_stay_as_released():
    """A transmitter and a receiver may come from different releases."""
    assert [encode_request(request).hex() for request in (0, 1024, 2048)] == ["8060430e", "80687268", "8050294a"]


@pytest.mark.parametrize(
    ("spec", "overrides", "most"),
    [
        ("regulated.toml", (), 0.04),
        ("wireless.toml", (), 0.03),
        ("vehicle.toml", ("regulator.voltage=400V", "load.resistance=34", "load.capacitance=100uF"), 0.05),
    ],
)
def test_live_fs_stops_short_of_a_step_that_would_ring_up_to_the_trip(spec, overrides, most):
    assert LiveRange.of(design_with(*overrides, spec=TANKS / spec), "primary").fs_trim == most


def test_only_a_regulating_receiver_is_given_an_ordinary_comparator():
    assumed, ideal = regulated(), regulated("bridges.sense_delay=0")
    assert assumed.spec.bridges.sense_delay == open_loop(assumed.spec).bridges.sense_delay == 40e-9
    assert assumed.operating_point == regulated("bridges.sense_delay=40ns").operating_point != ideal.operating_point
    assert [any("40 ns" in note for note in each.to_dict()["notes"]) for each in (assumed, ideal)] == [True, False]
    diodes = load_spec(LINKS / "regulated" / "diodes-supply.toml")
    assert not any(spec.bridges.sense_delay for spec in (Spec(), ideal.spec, diodes, open_loop(diodes)))
