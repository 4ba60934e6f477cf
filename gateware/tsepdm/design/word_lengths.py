"""Chooses word lengths for an NTF, and checks by running it that the 1-bit loop is stable.

The numbers that are called empirical here are held by tests/design/test_word_lengths.py.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from tsepdm.design.loop_filter import DENSITY_FRACTION_BITS, FULL_DENSITY, SPLIT_CODE, Integers, LoopFilter, WordFormat
from tsepdm.design.modulator import step
from tsepdm.design.ntf import Ntf
from tsepdm.runtime.errors import InputError

# How far rounding may move the notch, as a fraction of it. The paper's Fig. 9 shows little harm even at 13 %.
_NOTCH_TOLERANCE = 0.005
# And a pole, as a fraction of its distance from the unit circle. The notch's width then changes by no more than that.
_POLE_TOLERANCE = 0.1
_ERROR_SLACK = 0.05  # empirical: rounding alone takes e less far than this out of the paper's range

# Rounding to 2^−8 of a pulse adds noise 48 dB below the quantiser's own, and the two roundings of a step 45 dB.
_SIGNIFICANT_BITS = 8
_MAX_SHIFT = 6  # that of the lowest notch, 0.005 fs
_MAX_COEFFICIENT_FRACTION_BITS = 22  # a board's registers have 24 bits, and span −2 to 2

# Empirical: a loop whose error stays under `_MAX_ERROR` for `_STEPS` steps of the trials stays so for longer, and its
# states stay within `_HEADROOM` times the peak that was found. One that diverges passes that error soon.
_MAX_ERROR = 12.0
_STEPS = 3072
_HEADROOM = 1.25
_WARM_UP_STEPS = 256  # five time constants of a pole at radius 0.98
_LONGEST_DWELL = 64  # steps on one side of the split; longer than the time constant of that pole
_TRIAL_SPACING = 331  # codes: 0.5 %, and a prime, so that no trial is a simple fraction with a short pattern
_TRIALS_NEAR_AN_END = 40  # about three to an octave, from one code to a density of 1/16

_TRIAL_INTEGER_BITS = 16  # before the states' peak is known: room for any
_UNSTABLE_INTEGER_BITS = 8  # as the manual states; the tuner takes no modulator that needs more


@dataclass(frozen=True)
class Stability:
    """The extreme values that the modulator's integer model reaches at densities from 0 to 1."""

    error_min: float
    error_max: float
    state_peak: float
    densities: int
    diverges: bool = False

    @property
    def error_in_range(self) -> bool:
        """Whether e = y − v stayed within (−1, 0], the paper's criterion, give or take 5 %."""
        return self.error_min > -1 - _ERROR_SLACK and self.error_max < _ERROR_SLACK


def chain_shift(notch: float) -> int:
    """The shift that gives all states of a notch filter about the same swing: 2^−shift ≈ |z − 1| at the notch."""
    return _nearest_shift(2 * math.sin(math.pi * notch / 2))


def _nearest_shift(gain: float) -> int:
    return max(round(-math.log2(max(gain, 2.0**-_MAX_SHIFT))), 0)


def coarsest_words(ntf: Ntf, fallback_shift: int) -> WordFormat:
    """The shortest fractions worth trying, with room for any state."""
    shift = fallback_shift
    if ntf.order > 1:
        # The slope of the numerator at z = 1 is the product of the other zeros' distances from there.
        distance = abs(sum(power * term for power, term in enumerate(ntf.numerator))) ** (1 / (ntf.order - 1))
        # The denominator there is the same for the poles. They count at half, where the zeros all lie near 1.
        shift = _nearest_shift(max(distance, abs(sum(ntf.denominator)) ** (1 / ntf.order) / 2))
    return WordFormat(
        shift=shift,
        integer_bits=_TRIAL_INTEGER_BITS,
        # Rounding in x[1] counts 2^shift times at the output. Above third order each state that rounds, but for
        # the first, adds a bit: the noise of a longer chain would move pulses that a search has timed.
        fraction_bits=min(_SIGNIFICANT_BITS + shift + (ntf.order > 3) * (ntf.order - 2), DENSITY_FRACTION_BITS),
        # A notch sets `feedback` by |z − 1|², which is about 2^(−2·shift).
        coefficient_fraction_bits=_SIGNIFICANT_BITS + 2 * shift,
    )


def is_faithful(loop: LoopFilter, ntf: Ntf) -> bool:
    """Whether rounding left the notch and the poles where they were asked for."""
    achieved = loop.ntf
    if ntf.notch is not None and abs((achieved.notch or 0) / ntf.notch - 1) > _NOTCH_TOLERANCE:
        return False
    return all(min(abs(achieved.poles - pole)) <= _POLE_TOLERANCE * _margin(pole) for pole in ntf.poles)


def _margin(pole: complex) -> float:
    """Its distance from the unit circle. One that is not inside it is only ever studied, and need not be exact."""
    # np.roots leaves a pole on the circle a little off it. There, 0.01 stands for a distance that rounding can meet.
    return 1 - abs(pole) if abs(pole) < 1 - 1e-9 else max(abs(pole) - 1, 0.01)


def quantise(
    ntf: Ntf, low: Ntf | None, fallback_shift: int, *, allow_unstable: bool = False
) -> tuple[LoopFilter, Stability]:
    """The smallest faithful loop filter for `ntf` and `low`. Raises `InputError` if none is, or it is unstable."""
    words = coarsest_words(ntf, fallback_shift)
    while not all(is_faithful(LoopFilter.from_ntf(part, words), part) for part in (ntf, low) if part):
        if words.coefficient_fraction_bits >= _MAX_COEFFICIENT_FRACTION_BITS:
            raise InputError(f"the NTF needs more than {_MAX_COEFFICIENT_FRACTION_BITS} coefficient bits")
        words = replace(words, coefficient_fraction_bits=words.coefficient_fraction_bits + 1)
    loop = LoopFilter.from_ntf(ntf, words, low)
    try:
        stability = check_stability(loop)
    except InputError:
        if not allow_unstable:
            raise
        return _saturating(loop)
    # The serial multiplier takes one state bit per coefficient fraction bit.
    integer_bits = max(integer_bits_for(stability), words.coefficient_fraction_bits - words.fraction_bits)
    return replace(loop, words=replace(words, integer_bits=integer_bits)), stability


def _saturating(loop: LoopFilter) -> tuple[LoopFilter, Stability]:
    """An unstable loop, whose states stop at the ends of their words, and its extremes with that."""
    words = loop.words
    integer_bits = max(_UNSTABLE_INTEGER_BITS, words.coefficient_fraction_bits - words.fraction_bits)
    loop, trials = replace(loop, words=replace(words, integer_bits=integer_bits)), _trial_densities(split=False)
    errors = _run(loop, trials[1:], saturate=True)[1] / FULL_DENSITY
    return loop, Stability(float(errors.min()), float(errors.max()), 2.0**integer_bits, trials.shape[1], diverges=True)


def integer_bits_for(stability: Stability) -> int:
    return math.ceil(math.log2(stability.state_peak * _HEADROOM))


@lru_cache(maxsize=64)
def check_stability(loop: LoopFilter) -> Stability:
    """Run the integer model without saturation. No theory covers 1-bit loops above second order."""
    if (radius := max(max(abs(part.ntf.poles)) for part in (loop, loop.low) if part)) >= 1:
        raise InputError(f"the modulator is unstable, with a pole at radius {radius:.4g}")
    trials = _trial_densities(split=bool(loop.low))
    densities = trials[-1]
    history, errors = _run(loop, trials, saturate=False)

    worst = np.abs(errors).max(axis=0) / FULL_DENSITY
    if worst.max() > _MAX_ERROR:
        diverged = densities[worst > _MAX_ERROR] / FULL_DENSITY
        raise InputError(
            f"the modulator is unstable: its error passes {_MAX_ERROR:g} at {len(diverged)} of "
            f"{len(densities)} densities, such as {diverged[np.abs(diverged - 0.5).argmin()]:.4g}"
        )
    history[:, 0] >>= loop.words.guard_bits
    bound = max(_state_bound(part, centred=bool(loop.low)) for part in (loop, loop.low) if part)
    peak = max(np.abs(history).max() / 2**loop.words.fraction_bits, bound)
    return Stability(
        float(errors.min() / FULL_DENSITY), float(errors.max() / FULL_DENSITY), float(peak), len(densities)
    )


def _run(loop: LoopFilter, trials: Integers, *, saturate: bool) -> tuple[Integers, Integers]:
    """The states and the errors after each step, with one column for each trial."""
    history, errors = np.empty((len(trials), loop.order, trials.shape[1]), np.int64), np.empty_like(trials)
    x = [np.zeros_like(trials[0])] * loop.order
    for index, d in enumerate(trials):
        x, _, errors[index] = step(loop, x, d, trials[max(index - 1, 0)], saturate=saturate)
        history[index] = x
    return history, errors


def _trial_densities(*, split: bool) -> Integers:
    """One row of codes for each step, and one column for each trial."""
    near_zero = np.array(sorted({int(code) for code in np.geomspace(1, FULL_DENSITY / 16, _TRIALS_NEAR_AN_END)}))
    held = np.concatenate(
        [near_zero, np.arange(_TRIAL_SPACING, FULL_DENSITY, _TRIAL_SPACING), FULL_DENSITY - near_zero]
    )
    steps = np.arange(_STEPS)[:, None]
    # From rest, a density near 0 or 1 would take too long to give its first pulse. Jumping there from
    # mid-range is quicker, and harsher than anything the slew limit lets through. The roll, by over a third of the
    # trials, makes the jumps go both ways.
    warm_up = np.roll(np.linspace(0.3, 0.7, len(held)) * FULL_DENSITY, 100).astype(np.int64)
    trials = np.where(steps < _WARM_UP_STEPS, warm_up, held)
    if not split:
        return trials
    # Two stable loops can make an unstable one by taking turns, as they do for a density that hovers at the split.
    return np.hstack([trials, SPLIT_CODE - steps // np.arange(1, _LONGEST_DWELL + 1) % 2])


def _state_bound(loop: LoopFilter, *, centred: bool) -> float:
    """The largest value any state can take, for any input, while e stays within (−1, 0]."""
    unit = 2.0**loop.words.coefficient_fraction_bits
    # With d − y = −e − Σ gains·x, the states are a linear system driven by e alone.
    transition = np.eye(loop.order) + np.eye(loop.order, k=-1) * 2.0**-loop.words.shift
    transition[0] -= np.array(loop.gains) / unit
    transition[1:2, 1:] += np.array(loop.feedback) / unit
    impulse = np.eye(loop.order, 1)
    for _ in range(13):  # each pass doubles the response's length, to eight time constants at radius 0.999
        impulse = np.hstack([impulse, transition @ impulse])
        transition = transition @ transition
    rise, fall = impulse.clip(min=0).sum(axis=1), -impulse.clip(max=0).sum(axis=1)
    return float(np.max((rise + fall) / 2 if centred else np.maximum(rise, fall)))
