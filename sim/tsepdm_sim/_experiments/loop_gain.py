"""The voltage loop's gain, measured as on a bench: with a sine in series with the voltage sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsepdm import Design
from tsepdm._design import regulation_of
from tsepdm._link import slowest_beat
from tsepdm._regulation import Margins, Response, designed_loop_gain, margins_of
from tsepdm._runtime import parallel_map
from tsepdm._spec import Quantity, role_of

from .._cosim import simulate
from .._plant import LOAD, Profile, Reals, Scenario, true_coupling
from .conditions import at_full_d1, heaviest_load, resistive, settled_by, without_wire

_POINTS = 12
_SWING = 0.06  # of d2: well above the modulator's noise, and clear of both ends
_MOST_INJECTED = 0.03  # of the voltage
_LEAST_CYCLES, _LEAST_PERIODS = 6, 3000
_NO_LIMIT = 1e6
_LOAD_SHARE = 0.75  # of the heaviest load, which leaves d2 room to swing
_FOLLOWED_SHARE = 0.45  # likewise for a sensing transmitter's d1
_TOLERANCE_DECIBELS, _TOLERANCE_DEGREES = 1.0, 5.0


@dataclass(frozen=True, kw_only=True)
class LoopGain:
    """The regulator's complex loop gain, as `measured` on the RTL and as `designed` for the same frequencies and load.

    A sensing transmitter takes part in the loop. Any other is held at d1 = 1, as the wire is too slow to matter.
    """

    resistance: float
    frequencies: Reals
    measured: Response
    designed: Response

    @property
    def measured_margins(self) -> Margins:
        """The margins of the measured gain. Few frequencies are measured, so the gain margin means little."""
        return margins_of(self.frequencies, self.measured)

    @property
    def designed_margins(self) -> Margins:
        """The margins of the designed gain, worked out from the same frequencies."""
        return margins_of(self.frequencies, self.designed)

    @property
    def gain_error(self) -> float:
        """The largest difference between the measured and the designed gain, in decibels."""
        return float(np.abs(20 * np.log10(np.abs(self.measured / self.designed))).max())

    @property
    def phase_error(self) -> float:
        """The largest difference between the measured and the designed phase, in degrees."""
        return float(np.abs(np.angle(self.measured / self.designed, deg=True)).max())

    @property
    def agrees(self) -> bool:
        """Whether the crossover is within 1 dB of the designed one, and the phase margin within 5°."""
        measured, designed = self.measured_margins, self.designed_margins
        return (
            measured.crossover * designed.crossover > 0
            and abs(20 * math.log10(measured.crossover / designed.crossover)) <= _TOLERANCE_DECIBELS
            and abs(measured.phase_margin - designed.phase_margin) <= _TOLERANCE_DEGREES
        )


def measure_loop_gain(
    design: Design,
    frequencies: Sequence[float | str] | None = None,
    resistance: float | str | None = None,
    scenario: Scenario | None = None,
) -> LoopGain:
    """Measure the regulator's loop gain on the RTL, with one run for each frequency.

    By default the frequencies reach from well below the crossover to half the tank's beat.
    """
    regulation = regulation_of(design)
    load = (
        float(f"{heaviest_load(design) / (_FOLLOWED_SHARE if regulation.follower else _LOAD_SHARE):.3g}")
        if resistance is None
        else LOAD.parse("resistance", resistance)
    )
    if frequencies is None:
        highest = min(5 * regulation.crossover, slowest_beat(design.spec.tank) / 2, regulation.sample_rate / 5)
        points = np.geomspace(regulation.crossover / 8, highest, _POINTS)
    else:
        kind = Quantity("Hz", 1, min(design.timing.fs, regulation.sample_rate) / 4, "1kHz")
        points = np.sort([kind.parse("frequencies", frequency) for frequency in frequencies])
    scenario = replace(resistive(design, scenario), load_resistance=load, io_limit=_NO_LIMIT)
    design = design if regulation.follower else at_full_d1(design)
    scenario = scenario if role_of(design.spec, "primary").wired else without_wire(scenario)
    designed = designed_loop_gain(
        design.spec, regulation, points, resistance=load, k=true_coupling(scenario, design).after
    )
    density_per_volt = np.abs(regulation.loop.responses(points)[0] / (1 + designed))
    amplitudes = np.minimum(_SWING / density_per_volt, _MOST_INJECTED * regulation.voltage)
    start = settled_by(design, scenario)

    def measure(sine: tuple[float, float]) -> complex:
        frequency, amplitude = sine
        window = max(_LEAST_CYCLES / frequency, _LEAST_PERIODS / design.timing.fs)
        injected = Profile.sine(0, amplitude, frequency, start)
        run = simulate(design, replace(scenario, vo_sense_error=injected), time=start + 1.5 * window)
        # Each row is a mean, and stands at the end of the time that it covers.
        spans = np.diff(run.output["time"], prepend=0)
        late = run.output["time"] > start + window / 2
        angle = 2 * np.pi * frequency * (run.output["time"] - spans / 2 - start)[late]
        basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
        in_phase, quadrature, _ = np.linalg.lstsq(basis, run.output["vo"][late], rcond=None)[0]
        output = complex(in_phase, quadrature) / float(np.sinc(frequency * spans.mean()))
        return -output / (output + amplitude)

    measured = parallel_map(measure, zip(points.tolist(), amplitudes.tolist(), strict=True), "Measuring the loop gain")
    return LoopGain(resistance=load, frequencies=points, measured=np.array(measured), designed=designed)
