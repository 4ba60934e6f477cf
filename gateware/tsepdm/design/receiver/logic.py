"""All that the regulating cores' RTL depends on, beside their open-loop cores: parameters, and the wire's frames."""

import binascii
import math
from dataclasses import dataclass

from tsepdm.design.loop_filter import DENSITY_FRACTION_BITS, FULL_DENSITY
from tsepdm.spec.findings import Finding, refuse
from tsepdm.spec.units import format_quantity

CODE_BITS = 12
NO_LIMIT = (1 << CODE_BITS) - 1
SATURATION_CODES = 1 << CODE_BITS - 2
"""A sensor at its last code may be anywhere beyond it, and counts as this much higher."""

LOOP_CLOCKS = 24
"""From a sample to its density, and so the least time between two samples."""
MISSED_SAMPLES = 16
CROWBAR_PAUSE_BEATS = 10  # a primary that an open receiver overloads trips within one
RETRY_STRIKES = 8
WINDUP_SHIFT = 3
"""The integrator may pass 0 and 1 by an eighth. Clipped at them, it would rectify noise and lift an unloaded output."""
EXHAUSTED = FULL_DENSITY + (FULL_DENSITY >> WINDUP_SHIFT + 1)
"""A loop that asks for this much gets all that the link has."""

# An output counts as fed from a 32nd of full scale, and as unfed below a quarter of that, which is far above the noise.
FED_CODES, UNFED_CODES = 128, 32
POLARITY_STRIKES = 3

MEAN_BITS = 8  # the tracker sees d2 in 256ths
RATIO_BITS = DENSITY_FRACTION_BITS - MEAN_BITS
TRACKER_SHIFT = 5  # d1 takes 32 of the tracker's steps to follow


@dataclass(frozen=True, kw_only=True)
class BlindParameters:
    """A current sensor is doubted once it has stayed within a signed word of `movement_bits` for `still_samples`."""

    movement_bits: int
    still_samples: int
    density_shift: int
    """The current limit's code, shifted left by this, is a density in 4096ths that keeps any link within that limit."""
    retreat: int
    """By how much each sample lowers the integrator while the density is above that."""


@dataclass(frozen=True, kw_only=True)
class LoopParameters:
    """Gains are densities per code, scaled by 2^`fraction_bits`. Each is a sum or difference of two powers of two."""

    fraction_bits: int
    proportional: int
    voltage_integral: int
    current_integral: int
    change_bits: int
    """The signed width of a change of voltage. More than the capacitor allows is a glitch, and is spread out."""
    filter_shift: int
    balance_bits: int
    """The signed width of the sum that decides between the voltage and the current limit."""
    band_bits: int | None = None
    """With a battery, the signed width of the voltage's error. A greater shortfall is clipped, so that the current
    rises gently, and a greater excess cuts d2 to 0, since the battery has gone."""
    blind: BlindParameters | None = None

    @property
    def integrator_range(self) -> tuple[int, int]:
        one = 1 << self.fraction_bits
        return -(one >> WINDUP_SHIFT), one + (one >> WINDUP_SHIFT) - 1


@dataclass(frozen=True, kw_only=True)
class TrackerParameters:
    """The tracker steps once in 2^`mean_shift` samples, which is also the time constant of its mean of d2."""

    mean_shift: int
    ratio: int
    """The best d1 / d2, scaled by 2^`RATIO_BITS`."""
    lowest: int
    full_above: int
    """d1 goes to 1 when the mean of d2 is above this, and stays until it is below `full_until`."""
    full_until: int
    starts_full: bool = False
    """A leap of d1 from `lowest` to 1 would pass a battery's limit, so there d1 comes down from 1."""

    @property
    def highest(self) -> int:
        """Where d1 goes on from when it leaves 1. A slow drift through the densities between would ring the tank."""
        return max(self.ratio * self.full_above, self.lowest)


@dataclass(frozen=True, kw_only=True)
class WireParameters:
    baud: int
    bit_clocks: int
    slot_clocks: int
    """From one byte to the next."""
    tick_bits: int
    timeout_ticks: int

    @property
    def timeout_clocks(self) -> int:
        return self.timeout_ticks << self.tick_bits


@dataclass(frozen=True, kw_only=True)
class ChargeParameters:
    """The end of a charge is judged on the means of 2^`window_bits` samples. Levels are in codes."""

    window_bits: int
    end_current: int
    restart_shortfall: int
    """How far below its target the voltage may fall, so that this follows a target that is set live."""
    band_bits: int
    """The signed width to which the voltage's error is clipped for its mean."""


@dataclass(frozen=True, kw_only=True)
class RetryParameters:
    """Times are ticks of 2^`tick_bits` clocks."""

    tick_bits: int
    wait_ticks: int
    trial_ticks: int
    """A fault within this time of a retry has come back at once."""
    strikes: int


@dataclass(frozen=True, kw_only=True)
class PolarityParameters:
    """A trial of the switches counts only the samples that follow a pulse."""

    reads_voltage: bool
    """A battery keeps the voltage up, so there only the current shows whether the output is fed."""
    failing_samples: int
    """A trial fails when so many in a row show an unfed output."""
    turn_samples: int
    """A trial that lasts so long has passed. The switches and the diodes take an empty output in turns of as many."""


@dataclass(frozen=True, kw_only=True)
class ReceiverParameters:
    loop: LoopParameters
    tracker: TrackerParameters
    wire: WireParameters
    polarity: PolarityParameters
    sample_clocks: int
    slew_time: float
    """Of a full swing of d2. The spec's own is far too slow to lie inside a loop."""
    guard: bool
    hold_off_samples: int = 0
    """The loop waits this long after a lock, for the primary's soft start."""
    relock_samples: int = 0
    """A battery's loop keeps its density through a loss of lock that is no longer than this."""
    brief_samples: int = 0
    """With this, the hold-off is a sign of life, and begins again only after a longer loss of lock."""
    drained: tuple[int, int] = (0, 0)
    """It ends early if vo is in this range, as the logic runs from that. Any lower, the logic has another supply."""
    crowbar_pause_clocks: int = 0
    """How long an over-current opens the switches of a receiver that protects a battery."""
    charge: ChargeParameters | None = None
    retry: RetryParameters | None = None

    @property
    def sample_timeout_clocks(self) -> int:
        return MISSED_SAMPLES * self.sample_clocks


def two_terms(gain: float) -> tuple[int, int]:
    """The power of two and the signed power of two, or 0, whose sum is nearest to `gain`. One adder applies them."""
    powers = [1 << bit for bit in range(max(round(gain), 1).bit_length() + 1)]
    pairs = [(high, 0) for high in powers]
    pairs += [(high, sign * low) for sign in (1, -1) for high in powers for low in powers if low < high]
    return min(pairs, key=lambda pair: abs(sum(pair) - gain))


# The wire from receiver to transmitter: a UART, 8N1, that repeats one frame.
#
# A frame is a receiver's request for d1, or the report of one that has only diodes, and then its CRC-16. It goes seven
# bits to a byte, lowest first. Only the first byte has its top bit set, so frames are found with no regard to the
# pauses that a radio puts between bytes.

REQUEST_BITS = 12
REQUEST_SHIFT = DENSITY_FRACTION_BITS + 1 - REQUEST_BITS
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


def wire_logic(timeout: float, clock: float) -> WireParameters:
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
    return WireParameters(
        baud=baud,
        bit_clocks=bit_clocks,
        slot_clocks=round(_SLOT_BITS * bit_clocks),
        tick_bits=tick_bits,
        timeout_ticks=clocks >> tick_bits,
    )
