"""The phasor model: the link by its fundamental wave, and by the two side bands of a slow change in its amplitude.

    u1 = z1·i1 − jωM·i2        u2 = jωM·i1 − z2·i2

Phases count from i2, which u2 follows by the rectifier's lag. The model takes i2 as continuous.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from tsepdm.circuit.corners import Corner, edge_corners
from tsepdm.circuit.harmonic import rectifier_delay
from tsepdm.circuit.skipping import pulse_step
from tsepdm.circuit.tank import HIGHEST_Q, Reals, Response, Tank
from tsepdm.spec.spec import Spec, bridge_kind

_DENSITIES = np.linspace(0, 1, 21)  # between which the current is interpolated
_ROUNDS = 7  # each about halves the error of d1, which leaves under the hundredth to which it is shown


class Drive(NamedTuple):
    """What the primary must do for some output."""

    i1: float
    d1: float
    """Above 1, the link cannot carry that load."""


@dataclass(frozen=True, kw_only=True)
class PhasorLink:
    """The link at one corner and at fs."""

    corner: Corner
    tank: Tank
    z1: complex
    z2: complex
    mutual_reactance: float
    fundamental: float
    """The amplitude of u1 at full density."""
    u2_per_volt: float
    """Likewise of u2, for each volt of the output."""
    lag: float
    """Of u2 behind i2, in radians."""
    drop: float
    """Across the diodes that conduct."""
    pulse: float
    """What one pulse adds to i1 while the primary rings by itself."""

    @classmethod
    def at(cls, spec: Spec, corner: Corner) -> Self:
        tank, omega, rectifier = corner.tank(spec), 2 * math.pi * spec.tank.fs, bridge_kind(spec, "secondary")
        tank = tank.damped(*(omega * loop.inductance / HIGHEST_Q for loop in tank.loops))
        return cls(
            corner=corner,
            tank=tank,
            z1=tank.primary.impedance(1j * omega),
            z2=tank.secondary.impedance(1j * omega),
            mutual_reactance=omega * tank.mutual,
            fundamental=bridge_kind(spec, "primary").fundamental * corner.Vg,
            u2_per_volt=rectifier.fundamental,
            lag=omega * max(rectifier_delay(spec), 0),
            drop=rectifier.conducting_diodes * spec.bridges.diode_drop2,
            pulse=pulse_step(spec, "primary", corner.Vg, math.sqrt(corner.L1 / corner.C1)),
        )

    @property
    def rectified(self) -> float:
        """The output's current for each ampere of i2, at full density."""
        return self.u2_per_volt / 2 * math.cos(self.lag)

    def primary_phasors(self, i2: float, u2: float) -> tuple[complex, complex]:
        """i1 and u1, for these amplitudes on the secondary."""
        i1 = (self.z2 * i2 + u2 * cmath.exp(-1j * self.lag)) / (1j * self.mutual_reactance)
        return i1, self.z1 * i1 - 1j * self.mutual_reactance * i2

    def i2_amplitudes(self, u1: float, u2: Reals) -> Reals:
        """The same equations solved for i2, from the amplitudes of both voltages."""
        per_ampere, per_volt = self.primary_phasors(1, 0)[1], self.primary_phasors(0, 1)[1]
        shorted, opposed = u1 / abs(per_ampere), per_volt / per_ampere * u2
        return np.asarray(np.maximum(np.sqrt(np.maximum(shorted**2 - opposed.imag**2, 0)) - opposed.real, 0))

    def carrying(self, volts: float, amperes: float) -> Drive:
        """For this output, with the secondary at full density."""
        i1, u1 = self.primary_phasors(amperes / self.rectified, self.u2_per_volt * (volts + self.drop))
        return Drive(abs(i1), abs(u1) / self.fundamental)

    def amperes_per_density(self, volts: float, amperes: float) -> float:
        """The slope of the output current against d1 there. Detuning makes it steep at light load."""
        less, more = (self.carrying(volts, share * amperes).d1 for share in (0.9, 1.1))
        return 0.2 * amperes / max(more - less, 1e-9)

    def loaded_voltage(self, i1: float) -> float:
        """At a load just heavy enough to keep i2 continuous."""
        return self.mutual_reactance * i1 / self.u2_per_volt - self.drop

    def unloaded_voltage(self, i1: float) -> float:
        """With no load at all, diodes charge the output to the crest of the induced voltage."""
        return self.mutual_reactance * i1 - self.drop

    def idle_density(self, i1: float) -> float:
        """What the primary needs by itself to carry `i1`."""
        return abs(self.z1) * i1 / self.fundamental


def phasor_links(spec: Spec) -> list[PhasorLink]:
    """At every edge of the spec's ranges, and at its nominal values."""
    return [PhasorLink.at(spec, corner) for corner in dict.fromkeys([Corner.of(spec), *edge_corners(spec)])]


class EnvelopeGains(NamedTuple):
    """How a small change in the amplitude of each bridge's fundamental moves that of each current, in A/V."""

    i1_by_u1: Response
    i2_by_u1: Response
    i1_by_u2: Response
    i2_by_u2: Response


class Feedback(Protocol):
    def response(self, frequencies: Reals, d1: float) -> Response:
        """Of the primary's density, for each ampere of i1."""


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """The link at these densities, with its output at `voltage`. With `i1_feedback`, d1 moves with i1."""

    spec: Spec
    corner: Corner
    voltage: float
    d1: float
    d2: float
    i1_feedback: Feedback | None = None

    @cached_property
    def link(self) -> PhasorLink:
        return PhasorLink.at(self.spec, self.corner)

    @property
    def u2(self) -> float:
        return self.link.u2_per_volt * self.d2 * self.voltage

    @property
    def i1_amplitude(self) -> float:
        return abs(self.link.primary_phasors(self.i2_amplitude, self.u2)[0])

    @cached_property
    def i2_amplitude(self) -> float:
        return float(self.link.i2_amplitudes(self.d1 * self.link.fundamental, np.array(self.u2)))

    @property
    def current(self) -> float:
        """Into the output capacitor and the load."""
        return self.link.rectified * self.d2 * self.i2_amplitude

    @property
    def slope(self) -> float:
        """Of that current against d2. It is the same at every d2 only if the tank is tuned."""
        return float(self.norton(np.zeros(1))[0][0].real) if self.i2_amplitude else 0.0

    def at_densities(self, d1: float, d2: float) -> Self:
        """As `replace`, but it keeps the `link`, which takes longer to work out than a state."""
        state = replace(self, d1=d1, d2=d2)
        vars(state)["link"] = self.link
        return state

    def carrying(self, current: float) -> Self:
        """At the lowest d2 that delivers `current`, or that comes nearest."""
        return self._carrying(self.d1, current)

    def _carrying(self, d1: float, current: float) -> Self:
        link = self.link
        i2 = link.i2_amplitudes(d1 * link.fundamental, link.u2_per_volt * _DENSITIES * self.voltage)
        currents = link.rectified * _DENSITIES * i2
        rising = slice(int(currents.argmax()) + 1)
        return self.at_densities(d1, float(np.interp(current, currents[rising], _DENSITIES[rising])))

    def balanced(self, d1_law: Callable[["SteadyState"], float], current: float) -> Self:
        """Where both sides come to rest with this load after a start at full power, if `d1_law` chooses d1."""
        state = self._carrying(1.0, current)
        for _ in range(_ROUNDS):
            # A lower d1 raises d2 and i1 as much, so half of each step is the right one.
            state = self._carrying(math.sqrt(state.d1 * d1_law(state)), current)
        return state

    def envelope_gains(self, frequencies: Reals) -> EnvelopeGains:
        """The generalised state-space average (GSSA), linearised here, with the output's voltage held."""
        link, fs = self.link, self.spec.tank.fs
        upper, lower = (
            link.tank.admittances(np.asarray(2j * np.pi * (fs + way * frequencies), complex)) for way in (1, -1)
        )
        i1, u1 = link.primary_phasors(self.i2_amplitude, self.u2)

        def envelope(admittance: str, phase: float) -> tuple[Response, Response]:
            """The current's change in phase with itself, and across it, for a voltage that leads it by `phase`."""
            above, below = (getattr(side, admittance) * cmath.exp(1j * phase) for side in (upper, lower))
            return (above + below.conj()) / 2, (above - below.conj()) / 2j

        u1_on_i1, u1_on_i2 = envelope("own1", cmath.phase(u1) - cmath.phase(i1)), envelope("across", cmath.phase(u1))
        u2_on_i1, u2_on_i2 = envelope("across", -link.lag - cmath.phase(i1)), envelope("own2", -link.lag)
        # The rectifier follows the phase of its current, which turns the quadrature part back into amplitude.
        turning = self.u2 / (self.i2_amplitude + u2_on_i2[0] * self.u2)
        return EnvelopeGains(
            i1_by_u1=u1_on_i1[0] + u2_on_i1[1] * u1_on_i2[1] * turning,
            i2_by_u1=u1_on_i2[0] + u2_on_i2[1] * u1_on_i2[1] * turning,
            i1_by_u2=-u2_on_i1[0] - u2_on_i1[1] * u2_on_i2[1] * turning,
            i2_by_u2=-u2_on_i2[0] - u2_on_i2[1] * u2_on_i2[1] * turning,
        )

    def norton(self, frequencies: Reals) -> tuple[Response, Response]:
        """The rectifier as a source: its amperes per unit of d2, and its admittance."""
        link, gains = self.link, self.envelope_gains(frequencies)
        i2_by_u2 = gains.i2_by_u2
        if self.i1_feedback:
            u1_by_i1 = link.fundamental * self.i1_feedback.response(frequencies, self.d1)
            i2_by_u2 = i2_by_u2 + gains.i2_by_u1 * u1_by_i1 * gains.i1_by_u2 / (1 - u1_by_i1 * gains.i1_by_u1)
        gain = link.rectified * (self.i2_amplitude + i2_by_u2 * self.u2)
        return gain, -link.rectified * link.u2_per_volt * self.d2**2 * i2_by_u2
