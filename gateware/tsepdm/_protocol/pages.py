"""What a regulating board has beyond its map. FETCH reads it, a page at a time."""

from enum import IntEnum

from .._regulation import CODE_BITS
from .registers import Access, Register, listed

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


def pages_of(record: int, byte: int) -> range:
    """The pages that hold one byte of every sample, of the record at `SCOPE_PAGES` or `FAULT_PAGES`."""
    first = record + _PARTS * (1 + byte)
    return range(first, first + _PARTS)


class Trigger(IntEnum):
    NOW = 0
    STATE = 1
    FAULT = 2
    BURST = 3


class Doing(IntEnum):
    """What a sensing transmitter or a receiver is about."""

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


def _lay_out(access: Access, *rows: tuple[str, int, str]) -> tuple[Register, ...]:
    return tuple(
        Register(name, sum(row[1] for row in rows[:index]), size, access, meaning)
        for index, (name, size, meaning) in enumerate(rows)
    )


PAGED_REGISTERS = _lay_out(
    "status",
    ("activity", 1, f"What the board is doing: {listed(Doing)}."),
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
)
FETCH_PAYLOAD = _lay_out("setting", ("page", 1, "The number of the page to fetch."))
SCOPE_PAYLOAD = _lay_out(
    "setting",
    ("trigger", 1, f"The event to record: {listed(Trigger)}."),
    ("history", 1, f"The part of the record that lies before the trigger, in units of 1/{HISTORY_STEPS}."),
    ("skip", 2, "The number of samples to leave out after each one that is recorded."),
)
BURST_PAYLOAD = _lay_out(
    "setting",
    (
        "early_pulses",
        BURST_STEPS // 16,
        f"One bit for each of the first {BURST_STEPS // 2} steps, where 1 sends a pulse.",
    ),
    ("late_pulses", BURST_STEPS // 16, f"One bit for each of the next {BURST_STEPS // 2} steps."),
    ("half_period_extra", 4, "The value that the setting of this name takes during the burst."),
)


def unpack_page(page: bytes) -> dict[str, int]:
    return {r.name: int.from_bytes(page[r.offset : r.offset + r.size], "little") for r in PAGED_REGISTERS}
