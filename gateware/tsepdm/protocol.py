"""The control port's registers and frames, which the gateware, the host, the manual and the C header all read.

Protocol 2 is protocol 1 with more registers behind it. A board speaks it only if it needs them, so a host that knows
protocol 1 alone refuses the boards that it would misread, and no others.
"""

import binascii
import struct
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Literal

from tsepdm.design.design import Design, own_logic
from tsepdm.design.live import LiveRange
from tsepdm.design.ntf import MAX_ORDER
from tsepdm.design.receiver.logic import CODE_BITS, NO_LIMIT
from tsepdm.design.timing import CARRIER_FRACTION_BITS
from tsepdm.spec.sections import SIDES, Side

IDENTITY = int.from_bytes(b"TPDM", "little")
METER_TICKS = 8
POLE_RADIUS_SCALE = 10_000
METER_SAMPLES = 64
METER_FRACTION_BITS = 4

# A frame is START, a command, its payload, a CRC-16 and END.
START, END, ESCAPE = 0x7E, 0x7C, 0x7D
ESCAPE_MASK = 0x20
# Random bytes would spell a bare five-byte ARM frame once in 2^40 tries; the key makes that 2^56.
ARM_KEY = b"\xa5\xa5"

# What a regulating board has beyond its map. FETCH reads it, a page at a time.
PAGE_BYTES = 64
RECORD_SAMPLES = 1024
HISTORY_STEPS = 8
FAULT_HISTORY = 6
SKIP_BITS = 12
BURST_STEPS = 64
HOLD_TIME = 1.0

# From the lowest bit. `level` is vo, or the activity of a transmitter that does not know it; `current` is io or i1.
DENSITY_FRACTION_BITS = 8
SAMPLE_FIELDS = {
    "level": CODE_BITS,
    "current": CODE_BITS,
    "density": DENSITY_FRACTION_BITS + 1,
    "state": 2,
    "locked": 1,
    "fault": 1,
}
SAMPLE_BITS = sum(SAMPLE_FIELDS.values())
SCOPE_PAGES, FAULT_PAGES = 0x00, 0x80
_PARTS = RECORD_SAMPLES // PAGE_BYTES

Access = Literal["constant", "status", "setting", "coefficient", "target"]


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


class Cause(IntEnum):
    """Why a board last stopped by itself."""

    NONE = 0
    FAULT_INPUT = 1
    WATCHDOG = 2
    OVERVOLTAGE = 3
    SAMPLES_LOST = 4
    LINK_SILENT = 5
    WRONG_REPORTS = 6
    ZC_BACKWARDS = 7


class BoardRole(IntEnum):
    """Who chooses the density: the host, a receiver's regulator, or the receiver at the far end of the link."""

    OPEN_LOOP = 0
    RECEIVER = 1
    TRANSMITTER = 2


class WireState(IntEnum):
    """What a transmitter hears from its receiver, or a receiver says."""

    SILENT = 0
    IDLE = 1
    POWER_REQUESTED = 2


class Trigger(IntEnum):
    NOW = 0
    STATE = 1
    FAULT = 2
    BURST = 3


class BoardActivity(IntEnum):
    """What a sensing transmitter or a receiver is doing."""

    NOTHING = 0
    RESTING = 1
    PINGING = 2
    POWERING = 3
    SENSOR_FAILED = 4
    BURSTING = 5
    HOLDING_SHORT = 6
    CONSTANT_VOLTAGE = 7
    CONSTANT_CURRENT = 8
    CHARGED = 9
    RETRYING = 10
    WRONG_REPORTS = 11
    NO_SUPPLY_READING = 12


def _listed(codes: Iterable[IntEnum]) -> str:
    return ", ".join(f"{code.value} {code.name.lower().replace('_', ' ')}" for code in codes)


@dataclass(frozen=True)
class Register:
    """One register of the control port.

    It has `size` bytes at `offset`, with the lowest byte first, and exists from version `protocol` on.
    """

    name: str
    offset: int
    size: int
    access: Access
    meaning: str
    protocol: int = 1

    @property
    def signed(self) -> bool:
        return self.access == "coefficient"


_Table = dict[Access, list[tuple[str, int, str]]]


def _lay_out(*tables: _Table) -> tuple[Register, ...]:
    """One register after the other, from a table of names, sizes and meanings for each protocol."""
    registers, offset = [], 0
    for protocol, table in enumerate(tables, 1):
        for access, rows in table.items():
            for name, size, meaning in rows:
                registers.append(Register(name, offset, size, access, meaning, protocol))
                offset += size
    return tuple(registers)


_COEFFICIENT = "A coefficient from -2 to just below 2, in units of 2^-coefficient_fraction_bits."
_MEAN = f"as the mean of {METER_SAMPLES} samples, in 1/{1 << METER_FRACTION_BITS} code"
_PROTOCOL_1: _Table = {
    "constant": [
        ("identity", 4, 'The letters "TPDM".'),
        ("protocol_version", 1, "2 on a board that regulates or skips whole cycles, and otherwise 1."),
        ("side", 1, "0 on a primary, and 1 on a secondary."),
        ("design_hash", 4, "The hash that `tsepdm design` prints for the board's clock."),
        ("clock_hz", 4, "The frequency that the board's clock really has."),
        ("tick_bits", 1, "Long times are counted in ticks, and a tick is 2^tick_bits clocks."),
        (
            "order",
            1,
            "The number of the modulator's states, or 0 for your own. Higher coefficients read 0.",
        ),
        ("shift", 1, "The right shift from each of the modulator's states to the next."),
        ("integer_bits", 1, "The integer bits of each of the modulator's states."),
        ("fraction_bits", 1, "The fractional bits of each of the modulator's states."),
        ("coefficient_fraction_bits", 1, "The fractional bits of the modulator's coefficients."),
        ("pole_radius", 2, f"The spec's pole radius, in units of 1/{POLE_RADIUS_SCALE}."),
        ("half_period_nominal", 4, "The designed half period, in 1/256 clock."),
        ("half_period_min", 3, "The shortest half period that can be set, in clocks."),
        (
            "half_period_shortest",
            3,
            "The shortest half period that the secondary accepts, in clocks. It takes shorter ones for noise.",
        ),
        ("dead_time_min", 2, "The shortest dead time that can be set, in clocks."),
        ("blanking_min", 3, "The shortest blanking time that can be set, in clocks."),
        ("min_pulse", 3, "The minimum pulse, in clocks."),
    ],
    "status": [
        ("armed", 1, "1 while the board is armed."),
        ("state", 1, "The core's state: 0 off, 1 precharge, 2 soft start, 3 run."),
        (
            "locked",
            1,
            "1 while the secondary follows the zero crossings of its current. It is always 1 on the primary.",
        ),
        ("faulted", 1, "1 while a fault is latched and needs CLEAR. `cause` says which."),
        ("cause", 1, f"The cause of the last stop: {_listed(Cause)}."),
        ("measured_half_cycles", 3, f"The number of half cycles that were counted in {METER_TICKS} ticks."),
        ("measured_pulses", 3, "The number of pulses that were sent in those half cycles."),
    ],
    "setting": [
        ("density", 3, "The density in 17 bits, where 65536 is 1.0. It reads 0 on a regulating board."),
        (
            "half_period_extra",
            4,
            "The time that is added to half_period_min, in 1/256 clock. It may move fs by 10 %, or by less with a "
            "regulator.",
        ),
        ("dead_time_extra", 2, "The clocks that are added to dead_time_min, up to a quarter of half_period_min."),
        ("blanking_extra", 3, "The clocks that the secondary adds to blanking_min."),
        ("phase_delay", 3, "The clocks from a zero crossing until the secondary switches. 0 means no shift."),
        ("phase_predict", 1, "1 if that switching leads the next zero crossing, and 0 if it lags the last one."),
        ("watchdog", 2, "The board stops after this many ticks with no valid frame. 0 turns the watchdog off."),
    ],
    "coefficient": [
        (
            "ntf_as_built",
            1,
            "1 selects the modulator that was built, with its low_denominator. 0 selects the coefficients below.",
        ),
        *((f"gain_{index}", 3, _COEFFICIENT) for index in range(MAX_ORDER)),
        *((f"feedback_{index}", 3, _COEFFICIENT) for index in range(MAX_ORDER - 1)),
    ],
}
_PROTOCOL_2: _Table = {
    "constant": [
        (
            "half_bridge",
            1,
            "1 on a half bridge, and 2 on a full bridge that also skips whole cycles. The modulator of either "
            "steps at fs.",
        ),
        ("role", 1, f"The board's role: {_listed(BoardRole)}."),
        (
            "voltage_full_scale",
            4,
            f"The output voltage at which a receiver's ADC would read {1 << CODE_BITS}, as an IEEE 754 float.",
        ),
        (
            "current_full_scale",
            4,
            f"The current at which the ADC would read {1 << CODE_BITS}, as such a float. It is the load current on "
            "a receiver, and i1 on a sensing transmitter.",
        ),
        ("vo_target_max", 2, "A receiver's highest vo_target that stays clear of the OVP level."),
    ],
    "status": [
        ("link", 1, f"What a transmitter hears on the wire, or what a receiver sends: {_listed(WireState)}."),
        ("sampling", 1, "1 while the ADC answers."),
        ("limiting", 1, "1 while a receiver is in CC."),
        ("measured_vo", 2, f"A receiver's output voltage, {_MEAN}."),
        ("measured_io", 2, f"A receiver's load current or a sensing transmitter's i1, {_MEAN}."),
    ],
    "target": [
        ("vo_target", 2, "A receiver's CV set point, as a code of the ADC. 0 stops the power."),
        ("io_limit", 2, f"A receiver's CC set point, as a code of the ADC. {NO_LIMIT} means no limit."),
    ],
}
_PAGE_0 = [
    ("activity", 1, f"What the board is doing: {_listed(BoardActivity)}."),
    ("has_wire", 1, "1 if a transmitter listens to `link_rx`."),
    ("has_recorder", 1, "1 if the board has a recorder, and 0 if its FPGA has too little RAM for one."),
    ("sample_clocks", 3, "The clocks from one sample to the next."),
    ("burst_pulses", 1, "The most pulses that a BURST sends."),
    ("burst_cut", 1, "1 if the last BURST left out a pulse to keep i1 low."),
    ("scope_done", 1, "1 once the record that SCOPE began is complete."),
    ("scope_oldest", 2, "The place in the ring of that record's first sample."),
    ("fault_records", 1, "The number of faults that have been recorded, modulo 16."),
    ("fault_oldest", 2, "The place in the ring of the first sample of the last fault's record."),
    ("fault_unread", 1, "1 from the recording of a fault until RELEASE."),
    ("report_full_scale", 4, "The load current at which a diode receiver's reports would read 4096, as a float."),
    ("reported_io", 2, "The load current in the last good report."),
    ("supply_full_scale", 4, "The supply current at which a transmitter's ADC would read 4096, as a float, or 0."),
    ("measured_ig", 2, "That current, as the code of the last sample before this FETCH."),
]
_FETCH_PAYLOAD = [("page", 1, "The number of the page to fetch.")]
_SCOPE_PAYLOAD = [
    ("trigger", 1, f"The event to record: {_listed(Trigger)}."),
    ("history", 1, f"The part of the record that lies before the trigger, in units of 1/{HISTORY_STEPS}."),
    ("skip", 2, "The number of samples to leave out after each one that is recorded."),
]
_BURST_PAYLOAD = [
    (
        "early_pulses",
        BURST_STEPS // 16,
        f"One bit for each of the first {BURST_STEPS // 2} steps, where 1 sends a pulse.",
    ),
    ("late_pulses", BURST_STEPS // 16, f"One bit for each of the next {BURST_STEPS // 2} steps."),
    ("half_period_extra", 4, "The value that the setting of this name takes during the burst."),
]

ALL_REGISTERS = _lay_out(_PROTOCOL_1, _PROTOCOL_2)
MAPS = {protocol: tuple(r for r in ALL_REGISTERS if r.protocol <= protocol) for protocol in (1, 2)}
REGISTERS = MAPS[1]  # those that every board has
PAGED_REGISTERS = _lay_out({"status": _PAGE_0})
WRITTEN_REGISTERS = {
    Command.WRITE: tuple(r for r in ALL_REGISTERS if r.access == "setting"),
    Command.RETUNE: tuple(r for r in ALL_REGISTERS if r.access in ("setting", "coefficient")),
    Command.REGULATE: tuple(r for r in ALL_REGISTERS if r.access == "target"),
    Command.FETCH: _lay_out({"setting": _FETCH_PAYLOAD}),
    Command.SCOPE: _lay_out({"setting": _SCOPE_PAYLOAD}),
    Command.BURST: _lay_out({"setting": _BURST_PAYLOAD}),
}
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


def pages_of(record: int, byte: int) -> range:
    """The pages that hold one byte of every sample, of the record at `SCOPE_PAGES` or `FAULT_PAGES`."""
    first = record + _PARTS * (1 + byte)
    return range(first, first + _PARTS)


def size_of(registers: Iterable[Register]) -> int:
    return sum(register.size for register in registers)


def pack(registers: Iterable[Register], values: Mapping[str, int]) -> bytes:
    return b"".join(values[r.name].to_bytes(r.size, "little", signed=r.signed) for r in registers)


def unpack(block: bytes, registers: Iterable[Register] = ALL_REGISTERS) -> dict[str, int]:
    """Registers beyond the end of `block` read 0, which is what they mean on a board of protocol 1."""
    words = {register: block[register.offset : register.offset + register.size] for register in registers}
    return {r.name: int.from_bytes(word, "little", signed=r.signed) for r, word in words.items()}


def float_to_word(value: float) -> int:
    return int.from_bytes(struct.pack("<f", value), "little")


def word_to_float(word: int) -> float:
    return float(struct.unpack("<f", word.to_bytes(4, "little"))[0])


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


def core_constants(design: Design, side: Side) -> dict[str, int]:
    """The constant registers from which a host works out that side's settings."""
    live, timing, core = LiveRange.of(design, side), design.timing, design.core(side)
    return {
        **asdict(live.loop_filter.words),
        "side": SIDES.index(side),
        "half_bridge": core.half_bridge + 2 * core.whole_cycles,
        "order": 0 if own_logic(design, side) else live.loop_filter.order,
        "pole_radius": round(design.spec.modulator.pole_radius * POLE_RADIUS_SCALE),
        "clock_hz": round(timing.clock),
        "half_period_nominal": int(timing.half_period * 2**CARRIER_FRACTION_BITS),
        "half_period_min": live.half_period_min,
        "half_period_shortest": timing.shortest_half_period,
        "dead_time_min": timing.dead_clocks,
        "blanking_min": live.blanking_min,
        "min_pulse": timing.min_pulse_clocks,
    }
