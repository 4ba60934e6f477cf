"""The steady state of a link into diodes whose current stops in each half cycle.

The rectifier's voltage u2 is then no square wave. It is clamped to the output while a pair of diodes conducts, and
follows the tank while none does. So each sample of u2 is an unknown, and at each of them a pair of diodes has either no
current or no reverse voltage. That is a linear complementarity problem. The tank is passive, so an interior-point
method solves it with no guess of when or how often the diodes conduct.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsepdm.circuit.tank import Reals, Response, Tank

# Empirical, and bounded by test_a_light_load_behind_diodes_is_what_ngspice_gives and the random links beside it.
_SAMPLES = 64  # in a half cycle
_CENTRING = 0.1  # the share of the diodes' remaining loss that each step aims at
_TO_THE_BOUND = 0.99  # of the step that would take a current or a reverse voltage to zero
_TOLERANCE = 1e-5
_MOST_STEPS = 80

_HARMONICS = np.arange(1, _SAMPLES, 2)
_TURNS = np.exp(1j * np.pi / _SAMPLES * np.outer(np.arange(_SAMPLES) + 0.5, _HARMONICS))
_TO_PHASORS = 2j / _SAMPLES * _TURNS.conj().T
_SQUARE = _TO_PHASORS.sum(axis=1)
# s/ω. Exact derivatives would ring at each edge, and the diodes would rectify that. So the harmonics have those of
# the second-order backward difference, which keeps the tank passive.
_BACKWARD = 1 - np.exp(-1j * np.pi / _SAMPLES * _HARMONICS)
_DERIVATIVE = np.where(_HARMONICS == 1, 1j, (_BACKWARD + _BACKWARD**2 / 2) * _SAMPLES / np.pi)


class Conduction(NamedTuple):
    """`i1` and `i2` are the phasors of the first odd harmonics. `current` is the rectified mean."""

    i1: Response
    i2: Response
    clamp: float
    current: float


def solve_diodes(
    tank: Tank, omega: float, drive: float, capacitance: float, clamp_for: Callable[[float, float], float]
) -> Conduction:
    """For a square wave of amplitude `drive`, with `capacitance` across the rectifier's input.

    `clamp_for(current, conductance)` is the voltage at which the diodes clamp u2, if such a Norton source feeds them.
    """
    s, u1 = np.asarray(omega * _DERIVATIVE, complex), drive * _SQUARE
    own1, own2, across = tank.admittances(s)
    shorted, admittance = across * u1, own2 + s * capacitance
    u2, clamp, current = shorted / admittance, clamp_for(0.0, 0.0), 0.0
    if (crest := float(np.abs(_samples(u2)).max())) > clamp:
        # The imaginary part of a product, in two real ones, which are too small to wake the threads of BLAS.
        turned = _TURNS * admittance
        matrix = turned.real @ _TO_PHASORS.imag + turned.imag @ _TO_PHASORS.real
        samples, clamp, current = _clamped(_samples(shorted), matrix, crest, clamp_for)
        u2 = _TO_PHASORS @ samples
    return Conduction(own1 * u1 - across * u2, shorted - own2 * u2, clamp, current)


def _samples(phasors: Response) -> Reals:
    return np.asarray((_TURNS @ phasors).imag)


def _clamped(
    shorted: Reals, admittance: Reals, crest: float, clamp_for: Callable[[float, float], float]
) -> tuple[Reals, float, float]:
    """u2, its clamp and the rectified current, where the diodes' current is `shorted` − `admittance`·u2."""
    scale = float(np.abs(shorted).max())
    # One row for each pair of diodes.
    currents, reverse = np.full((2, _SAMPLES), scale), np.full((2, _SAMPLES), crest)
    polarity, unmet = np.array([[1.0], [-1.0]]), 1.0
    for _ in range(_MOST_STEPS):
        # Newton's step on current·reverse = loss makes each diode a conductance and a source.
        loss = float((currents * reverse).mean())
        slopes, sources = currents / reverse, currents + _CENTRING * loss / reverse
        drives = np.column_stack([shorted - sources[0] + sources[1], slopes[0] - slopes[1]])
        fixed, per_volt = np.linalg.solve(admittance + np.diag(slopes.sum(axis=0)), drives).T
        norton = (sources + slopes * polarity * fixed).sum(axis=0), (slopes * (1 - polarity * per_volt)).sum(axis=0)
        clamp = clamp_for(float(norton[0].mean()), float(norton[1].mean()))
        u2 = fixed + clamp * per_volt
        next_reverse = clamp - polarity * u2
        next_currents = sources - slopes * next_reverse
        fall = 1 - min((next_currents / currents).min(), (next_reverse / reverse).min())
        step = _TO_THE_BOUND / max(fall, _TO_THE_BOUND)
        currents, reverse = currents + step * (next_currents - currents), reverse + step * (next_reverse - reverse)
        current, unmet = float(currents.sum(axis=0).mean()), unmet * (1 - step)
        if unmet < _TOLERANCE and loss < _TOLERANCE * clamp * max(current, _TOLERANCE * scale):
            break
    return u2, clamp, current
