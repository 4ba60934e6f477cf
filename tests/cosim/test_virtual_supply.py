"""Regulating boards: the host library against both controllers' RTL, the ADC model, the link and the tank."""

import io
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from helpers import TANKS, design_with
from stepped_boards import SteppedBoards
from tsepdm import CheckError, InputError
from tsepdm_cli.control import _condition
from tsepdm_platforms import BoardLink, log_sweep
from tsepdm_sim import Scenario

pytestmark = pytest.mark.slow

SETTLE = 0.015
# A fast port, since simulated time is dear.
BAUD = 1_000_000


def design(*overrides):
    return design_with(f"board.baud={BAUD}", *overrides, spec=TANKS / "regulated.toml")


@contextmanager
def started(*overrides):
    with (
        SteppedBoards(design(*overrides), Scenario(adc_noise=1.5)) as boards,
        BoardLink(boards.primary, baud=BAUD, timeout=20) as primary,
        BoardLink(boards.secondary, baud=BAUD, timeout=20) as secondary,
    ):
        secondary.arm(), primary.arm()
        boards.wait(SETTLE)
        yield SimpleNamespace(boards=boards, primary=primary, secondary=secondary)


@pytest.fixture
def supply():
    with started() as running:
        yield running


@pytest.fixture
def long_memory(monkeypatch):
    """The scope's peaks then cover the whole run."""
    monkeypatch.setattr("tsepdm_sim.cosim.virtual_boards._KEPT_BLOCKS", 10**6)


def output(supply):
    """Voltage and current as the board measures them, once they are steady."""
    supply.boards.wait(SETTLE)
    status = supply.secondary.status()
    return status.measured_voltage, status.measured_current


def test_voltage_and_current_are_set_and_measured_in_physical_units(supply):
    assert output(supply) == pytest.approx((50, 50 / 14), rel=0.005)
    assert supply.boards.figures().output_voltage == pytest.approx(50, rel=0.005)
    status = supply.secondary.set(voltage="40V", dead_time="80ns")
    assert (status.voltage, status.dead_time, status.current) == (pytest.approx(40, abs=0.01), 4 / 48e6, None)
    supply.boards.set_load("20Ohm")
    assert output(supply) == pytest.approx((40, 2), rel=0.005) and not supply.secondary.status().limiting
    assert supply.secondary.set(current="1.5A").current == pytest.approx(1.5, abs=0.001)
    assert output(supply) == pytest.approx((30, 1.5), rel=0.01) and supply.secondary.status().limiting
    assert supply.secondary.set(current="none").current is None

    transmitter = supply.primary.status()
    assert (transmitter.role, transmitter.link, transmitter.state) == ("transmitter", "power_requested", "run")
    assert 0 < transmitter.density < 1 and transmitter.voltage is None
    supply.secondary.set(voltage=0)
    supply.boards.wait(0.003)
    transmitter = supply.primary.status()
    assert (transmitter.armed, transmitter.link, transmitter.state) == (True, "idle", "off")

    supply.primary.disarm()
    supply.secondary.set(voltage="40V", current="1A")
    assert output(supply)[1] < 0.01 and not supply.secondary.status().limiting


def test_what_a_regulating_board_cannot_do_is_refused_and_changes_nothing(supply):
    for link, settings, cure in [
        (supply.secondary, {"voltage": "57V"}, "regulator.voltage"),
        (supply.secondary, {"voltage": -1}, "allows 0 V"),
        (supply.secondary, {"voltage": "3A"}, "unit must be V"),
        (supply.secondary, {"voltage": "40V", "current": "7A"}, "current=none"),
        (supply.secondary, {"voltage": "40V", "dead_time": "1ns"}, "dead_time"),
        (supply.secondary, {"density": 0.5}, "voltage="),
        (supply.primary, {"density": 0.5}, "voltage="),
        (supply.primary, {"voltage": "40V"}, "secondary"),
    ]:
        with pytest.raises(InputError, match=cure):
            link.set(**settings)
    with pytest.raises(InputError, match="chooses its own density"):
        log_sweep(supply.primary, "log.csv")
    assert supply.secondary.status().voltage == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(("mishap", "cause"), [("overvoltage", "overvoltage"), ("samples_off", "samples_lost")])
def test_a_receiver_stays_armed_to_hold_its_short_until_it_is_cleared(long_memory, supply, mishap, cause):
    supply.boards.set_mishap(mishap, True)
    supply.boards.wait(0.003)
    status = supply.secondary.status()
    assert (status.armed, status.fault, status.fault_cause) == (True, True, cause)
    assert (status.measured_voltage is None) == (mishap == "samples_off")
    assert supply.boards.leds("secondary")[1] and supply.primary.status().link == "idle"
    with pytest.raises(CheckError, match="still"):
        supply.secondary.clear()
    supply.boards.set_mishap(mishap, False)
    with pytest.raises(CheckError, match="holds its low switches closed"):
        supply.secondary.arm()
    assert supply.secondary.clear().fault_cause is None
    assert output(supply)[0] == pytest.approx(50, rel=0.005)
    assert supply.boards.figures().output_voltage_peak < 52


def test_a_receiver_names_a_backward_comparator_and_works_once_it_is_rewired(long_memory, supply):
    supply.secondary.disarm()
    supply.boards.set_mishap("zc_inverted", True)
    supply.secondary.arm()
    supply.boards.wait(0.05)
    status = supply.secondary.status()
    assert (status.armed, status.fault, status.fault_cause) == (True, True, "zc_backwards")
    assert "wired backwards" in _condition(status) and supply.primary.status().link == "idle"
    supply.boards.set_mishap("zc_inverted", False)
    assert supply.secondary.clear().fault_cause is None
    assert output(supply)[0] == pytest.approx(50, rel=0.005)


def test_the_fault_input_disarms_a_receiver_even_in_its_short_and_no_latch_lets_it_arm(supply):
    supply.boards.set_mishap("overvoltage", True)
    supply.boards.set_fault("secondary", True)
    status = supply.secondary.status()
    assert (status.armed, status.fault_cause) == (False, "fault_input")
    supply.boards.set_fault("secondary", False)
    with pytest.raises(CheckError, match="over-voltage input"):
        supply.secondary.clear()
    with pytest.raises(CheckError, match="not armed, because of overvoltage"):
        supply.secondary.arm()


def test_a_receiver_s_watchdog_stops_the_power_and_leaves_the_switches_in_control(supply):
    supply.secondary.set(watchdog="8ms")
    supply.boards.wait(0.014)
    status = supply.secondary.set(watchdog=0)
    assert (status.armed, status.fault_cause, supply.primary.status().link) == (True, "watchdog", "idle")
    assert status.measured_voltage < 5
    assert supply.secondary.arm().fault_cause is None
    assert output(supply)[0] == pytest.approx(50, rel=0.005)


def test_a_transmitter_reports_a_silent_link_and_starts_again_when_it_is_back(supply):
    supply.boards.set_mishap("link_off", True)
    supply.boards.wait(0.022)
    status = supply.primary.status()
    assert (status.armed, status.state, status.link, status.fault_cause) == (True, "off", "silent", "link_silent")
    supply.boards.set_mishap("link_off", False)
    assert output(supply)[0] == pytest.approx(50, rel=0.005) and supply.primary.status().fault_cause is None


def test_the_command_shows_the_output(supply, tsepdm):
    def ctl(port, *words):
        return tsepdm("ctl", "--port", port, "--baud", BAUD, "--timeout", 20, *words).out

    shown = ctl(supply.boards.secondary, "set", "voltage=48V", "current=4A")
    assert "48 V set" in shown and "3.999 A limit" in shown
    assert " V, 3." in ctl(supply.boards.secondary, "watch", "--count", 1)
    assert "power requested" in ctl(supply.boards.primary, "status")


def test_the_board_command_changes_the_load_and_breaks_parts(tsepdm, monkeypatch):
    lines = ["load 100 Ohm", "load open", "start link_off", "end link_off", "load 3V", "start fire", "quit"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines)))
    monkeypatch.setattr("signal.signal", lambda *handler: None)
    ran = tsepdm("board", TANKS / "regulated.toml", "--virtual", "--set", f"board.baud={BAUD}")
    complaints = [line for line in ran.err.splitlines() if line.startswith("tsepdm: ")]
    assert ran.status == 0 and len(complaints) == 2 and "Ohm" in complaints[0] and "samples_off" in complaints[1]


@pytest.mark.extended
@pytest.mark.parametrize("overrides", [(), ("timing.clock=120MHz",)], ids=str)
def test_with_no_link_the_short_alone_keeps_a_blind_receiver_safe(long_memory, overrides):
    with started("regulator.link=false", *overrides) as supply:
        assert supply.primary.status().role == "open_loop" and output(supply)[0] == pytest.approx(50, rel=0.005)
        supply.boards.set_load("100Ohm")
        supply.boards.set_mishap("vo_zero", True)
        supply.boards.wait(0.005)
        assert supply.secondary.status().fault_cause == "overvoltage" and supply.primary.status().state == "run"
        assert 57.5 < supply.boards.figures().output_voltage_peak < 59
        with pytest.raises(InputError, match=r"regulator\.link"):
            supply.boards.set_mishap("link_off", True)
