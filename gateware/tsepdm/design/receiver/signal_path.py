"""The blocks around the power path in a regulator's loop: sensors, scales, the modulator and a sensing transmitter."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.tank import Reals, Response
from tsepdm.design.receiver.logic import CODE_BITS, NO_LIMIT
from tsepdm.spec.findings import Finding, refuse
from tsepdm.spec.sections import RegulatorSpec
from tsepdm.spec.units import format_quantity

GAIN_ERROR = 0.03
"""Of each sensor with its ADC, either way."""
_CODES = 1 << CODE_BITS
# The manual's default scales, which test_the_example_has_its_margins_and_the_scales_of_the_manual holds. The set
# voltage reads three quarters of its scale, which leaves room above the OVP, and the link's most current seven tenths.
_HEADROOM, _LINK_CURRENT_HEADROOM = 1.32, 1.43
# A set point has 256 codes or more below it, so that one is 0.4 %, and 120 above it, where the loop sees an excess.
_USABLE_SHARE = (1 / 16, 0.97)
# Assumed of the Pmod AD1, here and in the simulator: its input filter has two poles at 500 kHz, and a board has shifted
# a sample in after 1.4 µs. Together they cost a loop 3° at 4 kHz.
_ADC_FILTER = (1 / (2 * math.pi * 500e3),) * 2
_ADC_DELAY = 1.4e-6


@dataclass(frozen=True, kw_only=True)
class Margins:
    """`crossover` is the lowest one, in hertz. The margins, in degrees and decibels, are the least at any frequency."""

    crossover: float
    phase_margin: float
    gain_margin: float


def margins_of(frequencies: Reals, loop_gain: Response, *, unstable_poles: int = 0) -> Margins:
    """The tank's beat can lift the gain past 1 again, so every crossing counts. An unstable loop has no margin."""
    crossings = []
    for n in _changes(np.abs(loop_gain) > 1):
        first, second = loop_gain[n : n + 2].tolist()
        step = cmath.log(second / first)
        part = -math.log(abs(first)) / step.real
        frequency = float(frequencies[n] * (frequencies[n + 1] / frequencies[n]) ** part)
        crossings.append((frequency, abs(math.degrees(cmath.phase(-first * cmath.exp(part * step))))))
    if not crossings:
        return Margins(crossover=0.0, phase_margin=0.0, gain_margin=0.0)

    # Nyquist: the curve may cross the real axis beyond −1 only if it crosses back, but once for each unstable pole.
    below = np.signbit(loop_gain.imag)
    opposed = [
        (math.log(abs(loop_gain[n])), -1 if below[n] else 1) for n in _changes(below) if loop_gain[n + 1].real < 0
    ]
    if sum(way for level, way in opposed if level > 0) != unstable_poles:
        return Margins(crossover=crossings[0][0], phase_margin=0.0, gain_margin=0.0)
    gain_margin = 20 / math.log(10) * min([math.log(1000), *(abs(level) for level, _ in opposed)])
    return Margins(
        crossover=crossings[0][0], phase_margin=min(phase for _, phase in crossings), gain_margin=gain_margin
    )


def _changes(flags: NDArray[np.bool_]) -> list[int]:
    """Where the next flag differs. There are few, and plain Python handles a few numbers sooner than NumPy."""
    return list((flags[1:] != flags[:-1]).nonzero()[0].tolist())


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The voltage and the current that would read 4096."""

    voltage_full_scale: float
    current_full_scale: float

    def voltage_code(self, volts: float) -> int:
        return min(max(round(volts / self.voltage_full_scale * _CODES), 0), _CODES - 1)

    def current_code(self, amperes: float | None) -> int:
        """Of a limit, where None is none."""
        if amperes is None:
            return NO_LIMIT
        return min(max(round(amperes / self.current_full_scale * _CODES), 0), NO_LIMIT)

    def volts(self, code: float) -> float:
        return code * self.voltage_full_scale / _CODES

    def amperes(self, code: float) -> float:
        return code * self.current_full_scale / _CODES


def choose_scales(asked: RegulatorSpec, link_current: float) -> Scales:
    """`link_current` is the most that the link delivers."""
    voltage = float(f"{_HEADROOM * asked.voltage:.4g}")
    current = float(f"{_LINK_CURRENT_HEADROOM * link_current:.2g}")
    if asked.current and not _is_usable(asked.current, current):
        current = float(f"{(_HEADROOM if asked.current > link_current else 4) * asked.current:.2g}")
    for name, unit, value, given, default in (
        ("voltage", "V", asked.voltage, asked.voltage_full_scale, voltage),
        ("current", "A", asked.current, asked.current_full_scale, current),
    ):
        if value and given and not _is_usable(value, given):
            key = f"regulator.{name}_full_scale"
            low, high = _USABLE_SHARE
            problem = f"{format_quantity(value, unit)} must read between {low:.0%} and {high:.0%} of it"
            raise refuse(key, format_quantity(given, unit), Finding(f"{name}-scale", problem, {key: default}))
    return Scales(
        voltage_full_scale=asked.voltage_full_scale or voltage, current_full_scale=asked.current_full_scale or current
    )


def _is_usable(value: float, full_scale: float) -> bool:
    return _USABLE_SHARE[0] <= value / full_scale <= _USABLE_SHARE[1]


@dataclass(frozen=True, kw_only=True)
class SensorPath:
    """In seconds: first-order lags in a row, and the `delay` from taking a sample to the core's strobe."""

    time_constants: tuple[float, ...]
    delay: float

    @classmethod
    def of(cls, sensor_time: float, sample_rate: float) -> "SensorPath":
        own = (sensor_time,) if sensor_time else ()
        # A converter that samples faster than that delay must also be quicker.
        return cls(time_constants=(*own, *_ADC_FILTER), delay=min(_ADC_DELAY, 0.9 / sample_rate))

    @property
    def lag(self) -> float:
        """By which a ramp comes late."""
        return sum(self.time_constants) + self.delay

    def response(self, frequencies: Reals) -> Response:
        s = 2j * np.pi * frequencies
        return np.asarray(np.exp(-s * self.delay) / np.prod([1 + s * lag for lag in self.time_constants], axis=0))


class NoiseShaping(Protocol):
    """An NTF, in rising powers of 1/z."""

    @property
    def numerator(self) -> tuple[float, ...]: ...
    @property
    def denominator(self) -> tuple[float, ...]: ...


@dataclass(frozen=True)
class Modulation:
    """`ntfs` holds each NTF behind the density from which it runs, in rising order."""

    step_rate: float
    ntfs: Sequence[tuple[float, NoiseShaping]]

    def response(self, frequencies: Reals, density: float) -> Response:
        """From the density asked for to that of the pulses.

        It is not 1, as it would be if the quantiser's error were noise. The error's mean follows the density, by 1 plus
        the second term of the NTF's impulse response, and the NTF passes that on: a lead, and a peak beside the notch.
        """
        ntf = [ntf for start, ntf in self.ntfs if start <= density][-1]
        late = np.exp(-2j * np.pi * frequencies / self.step_rate)
        shaping = np.polyval(ntf.numerator[::-1], late) / np.polyval(ntf.denominator[::-1], late)
        following = min(max(1 + ntf.numerator[1] - ntf.denominator[1], 0), 1)
        # A density is sampled a step before its pulse, and that lasts another.
        return np.asarray(late**1.5 / (1 - following * shaping), complex)


@dataclass(frozen=True, kw_only=True)
class I1Feedback:
    """d1 is i1 over `reference`, and at least `lowest`. It is 1 from `full_above` up, and back down to `full_until`."""

    reference: float
    lowest: float
    full_above: float
    full_until: float
    filter_shifts: tuple[int, ...]
    sample_rate: float
    delay: float
    sensor_path: SensorPath
    modulation: Modulation

    def d1_for(self, i1: float, *, was_full: bool) -> float:
        share = i1 / self.reference
        return 1.0 if share >= (self.full_until if was_full else self.full_above) else max(share, self.lowest)

    def d1_in(self, state: SteadyState) -> float:
        return self.d1_for(state.i1_amplitude, was_full=state.d1 == 1)

    def response(self, frequencies: Reals, d1: float) -> Response:
        """Of the pulses' density, for each ampere of i1."""
        late = np.exp(-2j * np.pi * frequencies / self.sample_rate)
        filters = np.prod([2.0**-shift / (1 - (1 - 2.0**-shift) * late) for shift in self.filter_shifts], axis=0)
        path = filters * self.sensor_path.response(frequencies) * self.modulation.response(frequencies, d1)
        return np.asarray(path * np.exp(-2j * np.pi * frequencies * self.delay) / self.reference)
