import pytest

from tsepdm.protocol import PAGE_BYTES, PAGED_REGISTERS, BoardActivity, BoardRole, float_to_word, unpack
from tsepdm_cli.control import _describe
from tsepdm_platforms.host.status import decode_status


@pytest.mark.parametrize("flag", [0, 1])
def test_a_receiver_shows_its_own_flag_for_cc_and_no_link(stand_in, flag):
    registers = unpack(stand_in("secondary").registers) | {"role": BoardRole.RECEIVER, "link": 2, "limiting": flag}
    status = decode_status(registers)
    assert (status.limiting, status.link) == (bool(flag), None)


def transmitter(stand_in, **values):
    """Its page 0 ends in zeros, as that of a board with no supply-current sensor does, whatever its release."""
    registers = unpack(stand_in("primary").registers) | unpack(bytes(PAGE_BYTES), PAGED_REGISTERS)
    sensing = {"role": BoardRole.TRANSMITTER, "armed": 1, "sampling": 1, "current_full_scale": float_to_word(20)}
    return decode_status(registers | sensing | values)


def test_a_transmitter_with_no_supply_sensor_shows_no_supply_current(stand_in):
    status = transmitter(stand_in, activity=BoardActivity.POWERING)
    assert status.measured_ig is None and "supply" not in _describe(status)


def test_a_transmitter_that_only_pings_says_why_and_gives_the_cure(stand_in):
    sensor = {"supply_full_scale": float_to_word(8), "measured_ig": 2}
    status = transmitter(stand_in, activity=BoardActivity.NO_SUPPLY_READING, has_wire=1, **sensor)
    assert (status.activity, status.measured_ig) == ("no_supply_reading", 8 * 2 / 4096)
    assert "its supply current reads 0, or stays at its full scale; check the supply-current" in _describe(status)
