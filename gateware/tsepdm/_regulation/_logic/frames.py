"""The wire from receiver to transmitter: a UART, 8N1, that repeats one frame.

A frame is a receiver's request for d1, or the report of one that has only diodes, and then its CRC-16. It goes seven
bits to a byte, lowest first. Only the first byte has its top bit set, so frames are found with no regard to the pauses
that a radio puts between bytes.
"""

import binascii
import math
from dataclasses import dataclass

from ..._spec import Finding, format_quantity, refuse
from .logic import CODE_BITS, ONE_BITS, WireLogic

REQUEST_BITS = 12
REQUEST_SHIFT = ONE_BITS + 1 - REQUEST_BITS
"""A request is d1 in 2048ths, and 0 says stop."""
CHECK_BITS = 16
FRAMES_TO_START = 3
"""Random bytes spell a frame once in 2^20 tries, and this many in a row never."""

_BAUDS = (115200, 230400, 460800, 921600)
_SLOT_BITS = 10.4
_FRAMES_IN_TIMEOUT = 3
_LEAST_BIT_CLOCKS, _BAUD_ERROR = 8, 0.02
_SAFE_CLOCK = 48e6


@dataclass(frozen=True, kw_only=True)
class Frame:
    """A payload of `bits`. Any of its `asking` bits asks for power, and its `spare` bits must be 0."""

    bits: int
    asking: int
    spare: int = 0

    @property
    def size(self) -> int:
        """In bytes."""
        return (self.bits + CHECK_BITS) // 7

    def check_word(self, payload: int) -> int:
        return binascii.crc_hqx(payload.to_bytes(-(-self.bits // 8), "big"), 0xFFFF)

    def encode(self, payload: int) -> bytes:
        word = payload | self.check_word(payload) << self.bits
        return bytes(word >> 7 * index & 0x7F | (0 if index else 0x80) for index in range(self.size))


REQUEST = Frame(bits=REQUEST_BITS, asking=(1 << REQUEST_BITS) - 1)
REPORT = Frame(bits=2 * CODE_BITS + 2, asking=1 << 2 * CODE_BITS, spare=2 << 2 * CODE_BITS)
"""The codes of the output's voltage and current, and whether it asks for power."""
FRAME_BYTES = REQUEST.size
check_word, encode_request = REQUEST.check_word, REQUEST.encode


def encode_report(vo: int, io: int, *, asks: bool = True) -> bytes:
    return REPORT.encode(vo | io << CODE_BITS | (REPORT.asking if asks else 0))


def frame_time(baud: int) -> float:
    """With a byte's pause, in which a UART that joins midway finds the start bits."""
    return (FRAME_BYTES + 1) * _SLOT_BITS / baud


def wire_logic(timeout: float, clock: float) -> WireLogic:
    """The slowest rate at which a lost frame or two do not run out the time."""
    baud = next((baud for baud in _BAUDS if _FRAMES_IN_TIMEOUT * frame_time(baud) <= timeout), None)
    if baud is None:
        least = math.ceil(_FRAMES_IN_TIMEOUT * frame_time(_BAUDS[-1]) * 1e5) / 1e5
        key, problem = "regulator.link_timeout", f"that is too short for {_FRAMES_IN_TIMEOUT} frames on the wire"
        raise refuse(key, format_quantity(timeout, "s"), Finding("timeout-too-short", problem, {key: least}))
    bit_clocks = max(round(clock / baud), _LEAST_BIT_CLOCKS)
    if abs(clock / bit_clocks / baud - 1) > _BAUD_ERROR:
        finding = Finding(
            "clock-too-slow", f"that is too slow for the wire's {baud} baud", {"timing.clock": _SAFE_CLOCK}
        )
        raise refuse("timing.clock", format_quantity(clock, "Hz"), finding)
    # Two short counters in place of one that would be too long for a slow fabric.
    clocks = math.floor(timeout * clock)
    tick_bits = clocks.bit_length() // 2 - 1
    return WireLogic(
        baud=baud,
        bit_clocks=bit_clocks,
        slot_clocks=round(_SLOT_BITS * bit_clocks),
        tick_bits=tick_bits,
        timeout_ticks=clocks >> tick_bits,
    )
