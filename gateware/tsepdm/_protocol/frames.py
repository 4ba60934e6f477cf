"""Frames of the control port: START, command, payload, CRC-16, END."""

import binascii
from enum import IntEnum

from .pages import BURST_PAYLOAD, FETCH_PAYLOAD, HOLD_TIME, PAGE_BYTES, SCOPE_PAYLOAD
from .registers import Register, registers_with, size_of

START, END, ESCAPE = 0x7E, 0x7C, 0x7D
ESCAPE_MASK = 0x20
# Random bytes would spell a bare five-byte ARM frame once in 2^40 tries; the key makes that 2^56.
ARM_KEY = b"\xa5\xa5"


class Command(IntEnum):
    READ = 0x01
    ARM = 0x02
    DISARM = 0x03
    CLEAR = 0x04
    WRITE = 0x05
    RETUNE = 0x06
    REGULATE = 0x07
    FETCH = 0x08
    SCOPE = 0x09
    RELEASE = 0x0A
    HOLD = 0x0B
    BURST = 0x0C


MEANINGS = {
    Command.READ: "It changes nothing.",
    Command.ARM: f"It starts the core, unless a fault is latched. The payload is the key {ARM_KEY.hex(' ').upper()}.",
    Command.DISARM: "It opens all four switches, except for those that a receiver's guard holds closed.",
    Command.CLEAR: "It clears the fault latch and its cause, but does not arm the board.",
    Command.WRITE: "It writes every setting. The payload holds them in the order of the map.",
    Command.RETUNE: "It writes every setting and every coefficient, and restarts the modulator.",
    Command.REGULATE: "It writes both targets. Only a board that has set points answers.",
    Command.FETCH: f"It reads a page. The answer is the page's {PAGE_BYTES} bytes and its number, in place of the map.",
    Command.SCOPE: "It starts a record.",
    Command.RELEASE: "It marks the last fault's record as read.",
    Command.HOLD: f"It makes a disarmed receiver close its low switches for {HOLD_TIME:g} s.",
    Command.BURST: "It makes a disarmed sensing transmitter send a few pulses, and then let the tank ring.",
}
WRITTEN_REGISTERS: dict[Command, tuple[Register, ...]] = {
    Command.WRITE: registers_with("setting"),
    Command.RETUNE: registers_with("setting", "coefficient"),
    Command.REGULATE: registers_with("target"),
    Command.FETCH: FETCH_PAYLOAD,
    Command.SCOPE: SCOPE_PAYLOAD,
    Command.BURST: BURST_PAYLOAD,
}


def payload_size(command: Command) -> int:
    return len(ARM_KEY) if command == Command.ARM else size_of(WRITTEN_REGISTERS.get(command, ()))


def _crc(body: bytes) -> int:
    return binascii.crc_hqx(body, 0xFFFF)


def encode_frame(command: int, payload: bytes = b"") -> bytes:
    body = bytes([command]) + payload
    frame = [START]
    for byte in body + _crc(body).to_bytes(2, "big"):
        frame += [ESCAPE, byte ^ ESCAPE_MASK] if byte in (START, END, ESCAPE) else [byte]
    return bytes([*frame, END])


def decode_frame(received: bytes) -> bytes | None:
    """Command and payload of the frame that `received` ends with, if that is whole and correct."""
    _, start, escaped = received.rpartition(bytes([START]))
    if not start or not escaped.endswith(bytes([END])):
        return None
    body, *after_escapes = escaped[:-1].split(bytes([ESCAPE]))
    if not all(after_escapes):
        return None
    body += b"".join(bytes([run[0] ^ ESCAPE_MASK]) + run[1:] for run in after_escapes)
    return body[:-2] if len(body) > 2 and _crc(body) == 0 else None
