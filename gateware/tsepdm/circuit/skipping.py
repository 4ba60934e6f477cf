"""What skipping pulses does to a link: the step that one skip makes, and the densities that can be used."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from tsepdm.circuit.corners import Corner
from tsepdm.circuit.harmonic import OperatingPoint, solve_link
from tsepdm.circuit.tank import Reals, Tank
from tsepdm.spec.roles import skipping_sides
from tsepdm.spec.sections import Side
from tsepdm.spec.spec import Spec, bridge_kind, switched_sides

MOST_OVERCURRENT = 2.0
"""A density counts as usable while no current is above this many times its amplitude at full density."""
_DENSITIES = np.linspace(1, 0, 21).tolist()
_LOOKS = 12  # in each half cycle, which miss a crest by under 1 %
# A side counts as a control if its usable densities reach below the first, and their middle leaves less than the second
# of the power.
_USEFUL_DENSITY, _LOWERED_POWER = 0.9, 0.97

# Of one skip's step: how far the ripple takes i2 below its mean. Empirical, and bounded by test_the_usable_densities
# and test_the_stated_range_of_density_holds_and_the_secondary_goes_lower.
_LOW_DENSITY_DIP = 0.15
# Of a current's amplitude; beyond it a skip all but stops or doubles that current. Empirical, and bounded by
# test_what_is_wrong_with_a_link_is_said and test_the_examples_need_no_advice.
LARGEST_STEP = 0.6
SMALL_STEP = 0.5  # at which coils are aimed; bounded by test_the_weakest_corner_reaches_the_current_with_small_skips


@dataclass(frozen=True)
class Skip:
    """How far one skipped pulse moves each amplitude, in amperes, whatever the modulator."""

    i1: float
    i2: float


@dataclass(frozen=True, kw_only=True)
class Skipping:
    """Each range holds with the other side at full density. `worst_currents` covers both of them."""

    spec: Spec
    full: OperatingPoint
    skips: dict[Side, Skip]

    @cached_property
    def lowest_density1(self) -> float:
        dip = _LOW_DENSITY_DIP * self.skips["primary"].i2
        return _lowest(lambda d1: solve_link(self.spec, d1=d1).conduction_margin >= dip)

    @cached_property
    def lowest_density2(self) -> float:
        def is_moderate(d2: float) -> bool:
            point = solve_link(self.spec, d2=d2)
            return point.i1_amplitude <= MOST_OVERCURRENT * self.full.i1_amplitude and (
                0 < point.i2_amplitude <= MOST_OVERCURRENT * self.full.i2_amplitude
            )

        return _lowest(is_moderate) if "secondary" in self.skips else 1.0

    @cached_property
    def worst_currents(self) -> tuple[float, float]:
        # Every start takes the primary through all of its densities.
        points = [solve_link(self.spec, d1=d) for d in _DENSITIES[::2]]
        densities = set(np.linspace(self.lowest_density2, 1, 4, endpoint=False).tolist()) - {1.0}
        points += [solve_link(self.spec, d2=d) for d in densities]
        return max(p.i1_amplitude for p in points), max(p.i2_amplitude for p in points)

    @cached_property
    def secondary_lowers_power(self) -> bool:
        halfway = solve_link(self.spec, d2=(1 + self.lowest_density2) / 2).output_power
        return halfway < _LOWERED_POWER * self.full.output_power

    def step_share(self, side: Side) -> float:
        """The larger of one skip's two steps, as a share of that current."""
        skip, full = self.skips[side], self.full
        return max(skip.i1 / full.i1_amplitude, skip.i2 / full.i2_amplitude) if full.i2_amplitude else math.inf

    @property
    def peak_currents(self) -> tuple[float, float]:
        """What i1 and i2 reach at every start."""
        skip = self.skips["primary"]
        return self.worst_currents[0] + skip.i1 / 2, self.worst_currents[1] + skip.i2 / 2

    def lowest_density(self, side: Side) -> float:
        return self.lowest_density1 if side == "primary" else self.lowest_density2

    def is_too_coarse(self, side: Side) -> bool:
        return self.step_share(side) > LARGEST_STEP

    @property
    def sides(self) -> list[Side]:
        """Those that should skip, the better one first."""
        able = [side for side in self.skips if side == "primary" or self.secondary_lowers_power]
        fit = [side for side in able if not self.is_too_coarse(side) and self.lowest_density(side) < _USEFUL_DENSITY]
        return sorted(fit, key=lambda side: (round(self.lowest_density(side) * 2), round(self.step_share(side), 1)))


def pulse_step(spec: Spec, side: Side, volts: float, reactance: float) -> float:
    """What one step of that side's modulator, sent or skipped, does to the amplitude of a current.

    Each of a pulse's two edges moves it by `volts` over the loop's `reactance`. A whole cycle has two pulses.
    """
    return 2 * (1 + bridge_kind(spec, side).whole_cycles) * volts / reactance


def skip_steps(spec: Spec, output_voltage: float) -> dict[Side, Skip]:
    """The missing volt-seconds change that side's own current at once, and the beat hands that energy to the other."""
    tank = spec.tank
    omega, turns = 2 * math.pi * tank.fs, Tank.of(tank).turns
    step1 = pulse_step(spec, "primary", tank.Vg, omega * tank.L1)
    step2 = pulse_step(spec, "secondary", output_voltage, omega * tank.L2)
    return {"primary": Skip(step1, step1 * turns), "secondary": Skip(step2 / turns, step2)}


def ripple_current(spec: Spec, n: int) -> float:
    """How far the skips lift i1 or i2 above its mean amplitude: by half a step of each side that skips."""
    steps, sides = skip_steps(spec, spec.tank.Vo), skipping_sides(spec) or switched_sides(spec)
    return sum((steps[side].i1, steps[side].i2)[n - 1] for side in sides) / 2


@lru_cache(maxsize=64)
def analyse_skipping(spec: Spec) -> Skipping:
    full = solve_link(spec)
    skips = skip_steps(spec, full.output_voltage)
    return Skipping(spec=spec, full=full, skips={side: skips[side] for side in switched_sides(spec)})


def _lowest(holds: Callable[[float], bool]) -> float:
    """The lowest density, in hundredths, from which it holds all the way up; 1 if it fails even there."""
    failed = next((density for density in _DENSITIES if not holds(density)), None)
    if failed is None:
        return 0.0
    finer = (round(failed + step / 100, 2) for step in range(1, 6))
    return next((density for density in finer if density <= 1 and holds(density)), 1.0)


def shorted_currents(spec: Spec, corner: Corner, volts: Reals) -> Reals:
    """The peaks of i1 and of i2, as two rows, in each half cycle of a primary that applies these `volts` from rest.

    The secondary is shorted, so only the tank's resistance damps them.
    """
    poles, currents = corner.tank(spec).step_response()
    turns = np.exp(np.outer(np.arange(1, _LOOKS + 1) / (2 * spec.tank.fs * _LOOKS), poles))
    # Each mode holds the sum of all steps so far, as it has turned them.
    swings = np.outer(np.diff(volts, prepend=0), np.ones_like(poles))
    for span in 2 ** np.arange(len(volts).bit_length()):  # each pass doubles how far back those sums reach
        swings[span:] += swings[:-span] * turns[-1] ** span
    # A matrix product of this size would wake the threads of BLAS, which then spin for longer than all of this takes.
    return np.array([np.abs(np.einsum("hm,lm->lh", swings, turns * row).real).max(axis=0) for row in currents])
