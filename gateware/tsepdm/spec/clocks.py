"""The clock: what the PLL of each board can make, and which of those clocks suits a fast link.

A fast link has a diode receiver, and so high an fs that a half period has only a few clocks. Its primary skips whole
cycles, which gives the modulator twice the time, and every half period has the same whole number of clocks, as a clock
more or less would be a large step.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from tsepdm.runtime.errors import bad_value

_Span = tuple[float, float]

CUSTOM_BOARD = "custom"
OTHER_FPGAS = "For a Xilinx or any other FPGA, run `tsepdm verilog` and start from examples/xilinx_arty"
# Each one's family and oscillator.
LISTED_BOARDS = {
    "icebreaker": ("ice40", 12e6),
    "ice40-hx8k-evn": ("ice40", 12e6),
    **{f"ulx3s-{size}f": ("ecp5", 25e6) for size in (12, 25, 45, 85)},
    "ecpix5-45f": ("ecp5", 100e6),
}

FAST_FS = 3.5e6  # at 120 MHz, a half period that comes 15 % early has only FEWEST_CLOCKS at 3.6 MHz
# The synchroniser, blanking and the lock monitor need about this much of a half period, whatever the modulator.
FEWEST_CLOCKS = 14
FAST_FS_TOLERANCE = 15e3 / 6.78e6  # half the width of the ISM band
FAST_BOARD = "ulx3s-25f"  # its clocks are chosen from if the spec names no board; every listed ECP5 board makes them

_FEWEST_FAST_CLOCKS = 9  # a board's fastest modulator takes 17 or 18 for a step
# Empirical: what the gateware meets on an ECP5. test_the_cure_for_too_few_clocks_builds builds a board at this clock.
_HIGHEST_CLOCK = 150e6
HIGHEST_FAST_FS = _HIGHEST_CLOCK / (2 * _FEWEST_FAST_CLOCKS)
_DEAD_CLOCKS = 2  # the default, as the key's meaning states it
_ISM_BANDS = ((6.765e6, 6.795e6), (13.553e6, 13.567e6))  # Nos. 5.138 and 5.150 of the ITU Radio Regulations


@dataclass(frozen=True, kw_only=True)
class Fpga:
    """A family's parts, and the limits of its PLL, from IceStorm's icepll and Project Trellis's ecppll."""

    devices: Mapping[str, str]  # part name to nextpnr's name
    default_clock: float
    reference: _Span
    detector: _Span
    vco: _Span
    output: _Span
    input_dividers: range
    output_dividers: tuple[int, ...]


FPGAS = {
    "ice40": Fpga(
        # The 1K and smaller parts cannot hold the controller.
        devices={f"iCE40{part}": part.lower() for part in ("UP5K", "UP3K", "HX8K", "HX4K", "LP8K", "LP4K")}
        | {"iCE5LP4K": "u4k"},
        default_clock=48e6,
        reference=(10e6, 133e6),
        detector=(10e6, 133e6),
        vco=(533e6, 1066e6),
        output=(16e6, 275e6),
        input_dividers=range(1, 17),
        output_dividers=(2, 4, 8, 16, 32, 64),
    ),
    "ecp5": Fpga(
        devices={f"LFE5U-{size}F": f"{size}k" for size in (12, 25, 45, 85)}
        | {f"LFE5{kind}-{size}F": f"{kind.lower()}-{size}k" for kind in ("UM", "UM5G") for size in (25, 45, 85)},
        default_clock=120e6,
        reference=(10e6, 400e6),
        # ecppll goes down to 3.125 MHz, where the lock output is not dependable, and the gates rely on that output.
        detector=(10e6, 400e6),
        vco=(400e6, 800e6),
        output=(10e6, 400e6),
        input_dividers=range(1, 129),
        output_dividers=tuple(range(1, 129)),
    ),
}


def find_device(written: str) -> tuple[str, str]:
    """The family and the vendor's spelling of a part."""
    for family, fpga in FPGAS.items():
        for device, short in fpga.devices.items():
            if written.lower() in (device.lower(), short):
                return family, device
    known = ", ".join(device for fpga in FPGAS.values() for device in fpga.devices)
    raise bad_value("board.device", written, f"choose one of {known}. {OTHER_FPGAS}")


@dataclass(frozen=True)
class Pll:
    """clock = reference / input_divider · multiplier / output_divider"""

    reference: float
    input_divider: int
    multiplier: int
    output_divider: int

    @property
    def detector(self) -> float:
        return self.reference / self.input_divider

    @property
    def vco(self) -> float:
        return self.reference * self.multiplier / self.input_divider

    @property
    def clock(self) -> float:
        return self.reference * self.multiplier / (self.input_divider * self.output_divider)


def _legal_plls(family: str, oscillator: float) -> Iterator[Pll]:
    fpga = FPGAS[family]
    for input_divider in fpga.input_dividers:
        if not _within(oscillator / input_divider, fpga.detector):
            continue
        for multiplier in range(1, 129):
            if _within(oscillator * multiplier / input_divider, fpga.vco):
                settings = (Pll(oscillator, input_divider, multiplier, divider) for divider in fpga.output_dividers)
                yield from (pll for pll in settings if _within(pll.clock, fpga.output))


@lru_cache(maxsize=64)
def nearest_pll(family: str, oscillator: float, clock: float) -> Pll:
    middle = sum(FPGAS[family].vco) / 2
    return min(
        _legal_plls(family, oscillator),
        key=lambda pll: (round(abs(pll.clock - clock)), pll.input_divider, abs(pll.vco - middle)),
    )


def _within(frequency: float, span: _Span) -> bool:
    return span[0] <= frequency <= span[1]


def fs_error(fs: float, clock: float) -> float:
    """As a share of `fs`, with the nearest whole number of clocks in a half period."""
    return clock / (2 * max(round(clock / (2 * fs)), 1)) / fs - 1


def ism_band(fs: float) -> tuple[float, float] | None:
    return next((band for band in _ISM_BANDS if _within(fs, band)), None)


def leaves_band(fs: float, clock: float) -> bool:
    """Whether `fs` lies in an ISM band, and what that clock makes of it does not."""
    band = ism_band(fs)
    return band is not None and not _within(fs * (1 + fs_error(fs, clock)), band)


def allowed_fs_error(fs: float) -> float:
    """As a share of `fs`: the tolerance, unless no clock comes that near."""
    return max(FAST_FS_TOLERANCE, abs(fs_error(fs, fast_clock(fs))))


def meets_fs(fs: float, clock: float) -> bool:
    return abs(fs_error(fs, clock)) <= allowed_fs_error(fs) and not leaves_band(fs, clock)


@lru_cache(maxsize=64)
def fast_clock(fs: float, source: tuple[str, float] | None = None) -> float:
    """The highest clock that keeps fs within its tolerance, as that has the finest dead time; or else the nearest.

    Staying in an ISM band comes first. `source` is a board's family and oscillator.
    """
    counts = range(_FEWEST_FAST_CLOCKS, FEWEST_CLOCKS)
    clocks = sorted({pll.clock for pll in _legal_plls(*(source or LISTED_BOARDS[FAST_BOARD]))})
    usable = [clock for clock in clocks if clock <= _HIGHEST_CLOCK and round(clock / (2 * fs)) in counts]
    if source and fast_clock(fs) in usable:  # so that these boards share one design
        return fast_clock(fs)

    def rank(clock: float) -> tuple[bool, float, int, float]:
        error = abs(fs_error(fs, clock))
        return leaves_band(fs, clock), max(error, FAST_FS_TOLERANCE), -round(clock / (2 * fs)), error

    return min(usable, key=rank, default=_HIGHEST_CLOCK)


def fast_dead_time(clock: float) -> float:
    """The default, in tenths of a nanosecond."""
    return math.floor(1e10 * _DEAD_CLOCKS / clock) / 1e10
