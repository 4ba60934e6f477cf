"""The one board of a link into diodes, through its control port."""

import re
from contextlib import contextmanager

import numpy as np
import pytest

from helpers import into_diodes
from stepped_boards import SteppedBoards
from tsepdm import InputError
from tsepdm_platforms import BoardLink
from tsepdm_sim import Scenario

pytestmark = pytest.mark.extended

BAUD = 3_000_000


@contextmanager
def armed(name):
    with (
        SteppedBoards(into_diodes(name, f"board.baud={BAUD}"), Scenario(adc_noise=1.5)) as boards,
        BoardLink(boards.primary, baud=BAUD, timeout=20) as board,
    ):
        board.arm()
        yield boards, board


def test_a_charger_shows_its_reports_takes_set_points_and_stops_for_wrong_reports(tsepdm):
    with armed("charger") as (boards, board):
        boards.wait(0.15)
        status = board.status()
        assert status.activity == "constant_current"
        assert (status.measured_voltage, status.measured_current) == pytest.approx((42.4, 2), rel=0.02)
        printed = tsepdm("ctl", "--port", boards.primary, "--baud", BAUD, "--timeout", 20, "status").out
        assert "constant current" in printed and re.search(r"42\.[34]\d* V", printed)

        board.set(current="1A"), boards.wait(0.1)
        assert board.status().measured_current == pytest.approx(1, rel=0.03)
        with pytest.raises(InputError, match="voltage"):
            board.set(voltage="60V")
        record = board.scope("now", interval="10us").columns
        assert record["vo"] == pytest.approx(42.2, rel=0.005) and 4 < record["i1"].mean() < 8

        boards.set_mishap("reports_foreign", True), boards.wait(0.005)
        board.disarm(), board.arm(), boards.set_coupling(0), boards.wait(0.06)
        status = board.status()
        assert (status.armed, status.activity, status.state) == (True, "wrong_reports", "off")


def test_a_board_with_no_reports_serves_a_receiver_that_is_put_back():
    with armed("window") as (boards, board):
        boards.wait(0.02)
        assert (board.status().activity, board.status().measured_voltage) == ("powering", None)
        boards.set_coupling(0), boards.wait(0.01)
        assert board.status().activity in ("resting", "pinging")
        boards.set_coupling(0.15), boards.wait(0.04)
        assert board.status().activity == "powering" and 32 < boards.figures().output_voltage < 72


def test_a_board_reads_its_supply_current_on_a0_and_i1_on_a1(tsepdm):
    with armed("window") as (boards, board):
        boards.wait(0.03)
        readings, found = [board.status() for _ in range(20)], boards.figures()
        assert np.mean([each.measured_ig for each in readings]) == pytest.approx(found.input_power / 50, rel=0.03)
        assert np.mean([each.measured_i1 for each in readings]) == pytest.approx(found.i1_amplitude, rel=0.03)
        printed = tsepdm("ctl", "--port", boards.primary, "--baud", BAUD, "--timeout", 20, "status").out
        assert re.search(r"supply current +\d\.\d+ A measured", printed)
        boards.set_mishap("ig_zero", True)
        assert board.status().measured_ig < 0.02 * found.input_power / 50
        boards.wait(0.03)
        printed = tsepdm("ctl", "--port", boards.primary, "--baud", BAUD, "--timeout", 20, "status").out
        assert "only pinging" in printed and "its supply current reads 0" in printed
