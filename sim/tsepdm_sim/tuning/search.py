"""Searches the split NTFs of one order for the least worst-case fluctuation, on the fast model.

It is differential evolution with two things that SciPy's lacks. A trial is dropped the moment it is worse
than its parent, which saves most of the work. And the objective grows: a 1-bit loop has narrow bad
densities that no grid catches, so the leaders are probed at fresh ones, and the worst join the test.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tsepdm import Design, LoopFilter, Ntf, Spec
from tsepdm.circuit.corners import corner_links
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.circuit.tank import Tank
from tsepdm.design.advice import detuning
from tsepdm.design.board_filter import coefficient_bits
from tsepdm.design.core import CoreDesign
from tsepdm.design.word_lengths import chain_shift, coarsest_words
from tsepdm.runtime.process import check_cancelled
from tsepdm.spec.sections import LOWEST_TUNED_DENSITY, SIDES, Side
from tsepdm.spec.spec import bridge_kind, central_coupling, coupling_range, switched_sides
from tsepdm_sim.cosim.plant import Reals
from tsepdm_sim.tuning.fast_model import LANES, Batch, FastModel

HIGHEST_DENSITY = 0.995
ROUNDS = 16

_STEPS_PER_ROUND = 67_000
_PROBE_BATCHES = 48
_UNFIT = 1e3
_HIGHEST_MIN_DENSITY = 0.8
# A skip dips i2 by about Vo/(ω·L2) each way. With less current than this many times that, no pattern of
# pulses keeps the rectifier in continuous conduction.
_CONDUCTION_MARGIN = 1.6


@dataclass(frozen=True)
class Conditions:
    """The operating points that a modulator is judged on, and how much each counts.

    The modulator is for `only` that side, or else for all that have one.
    """

    design: Design
    only: Side | None = None

    @cached_property
    def sides(self) -> list[int]:
        """The numbers of the sides that skip."""
        return [SIDES.index(side) + 1 for side in ((self.only,) if self.only else switched_sides(self.design.spec))]

    @property
    def core(self) -> CoreDesign:
        return self.design.core(self.only or "primary")

    @property
    def couplings(self) -> tuple[float, ...]:
        """The ends come first."""
        k, (low, high) = central_coupling(self.design.spec), coupling_range(self.design.spec)
        return (high, low, k, (k + high) / 2, (k + low) / 2) if low < high else (k,)

    @cached_property
    def min_density(self) -> float:
        """The link's lowest usable density, and no lower than where a skip's dip would stop i2."""
        spec = self.design.spec
        lowest = max(map(_lowest_density, (spec, *corner_links(spec))))
        return spec.modulator.min_density or min(lowest, _HIGHEST_MIN_DENSITY)

    def weights(self, densities: Reals) -> Reals:
        """Below the range, the ripple in amperes counts; its share of so small a current would swamp all else."""
        return np.where(densities >= self.min_density, 1.0, 0.6 * densities / self.min_density)

    def batches(self, count: int, random: np.random.Generator) -> list[Batch]:
        """Random densities over the range, most of them near its ends, where the trouble is."""
        low = self.min_density
        knots = [low, low + 0.125 * (1 - low), 1 - 0.15 * (1 - low), 0.975, HIGHEST_DENSITY]
        batches = []
        for index in range(count):
            spread = (np.arange(LANES) + random.random(LANES)) / LANES
            densities = np.interp(spread, [0.03, 0.35, 0.6, 0.85, 0.97], np.sort(knots))
            turn, place = divmod(index, len(self.sides))
            batches.append(self.batch(self.sides[-1 - place], self.couplings[turn % len(self.couplings)], densities))
        return batches

    def extremes_batch(self) -> Batch:
        """Densities near 0 and 1. Soft start passes through them, so the loop has to be well behaved there too."""
        low = np.geomspace(0.002, 0.97 * self.min_density, LANES - 3)
        return self.batch(self.sides[-1], self.design.spec.tank.k, np.array([*low, 0.997, 0.9985, 0.9995]))

    def batch(self, side: int, k: float, densities: Reals) -> Batch:
        return Batch(side, k, densities, self.weights(densities))


def _lowest_density(spec: Spec) -> float:
    tank, skipping = spec.tank, analyse_skipping(spec)
    lowest = [LOWEST_TUNED_DENSITY, *(skipping.lowest_density(side) for side in switched_sides(spec))]
    if not (spec.load or detuning(spec, 1) or detuning(spec, 2)):  # only then does i2 follow d1 alone
        swing1, swing2 = (bridge_kind(spec, side).swing for side in SIDES)
        dip = swing2 * tank.Vo / (2 * math.pi * tank.fs * Tank.of(tank).leakage2)
        lowest.append(round(_CONDUCTION_MARGIN * dip / (swing1 * tank.nominal_currents[1]), 2))
    return max(lowest)


def search(conditions: Conditions, order: int, seed: int, advance: Callable[[float], object]) -> LoopFilter:
    """The best loop filter found. The same arguments give the same one. `advance` is called `ROUNDS` times."""
    design, random = conditions.design, np.random.default_rng([order, seed])
    notch = central_coupling(design.spec) / 2 * conditions.core.half_cycles_per_step
    beat, fallback_shift = math.pi * notch, chain_shift(notch)
    extra_bits = conditions.core.half_cycles_per_step - 1  # zeros at twice the angle take larger coefficients

    def decode(genes: Reals) -> LoopFilter:
        values = genes.tolist()
        zeros, *poles = values[: order - 1], values[order - 1 : -order], values[-order:]
        numerator = _product(_polynomial(zeros, beat, 0.0), (1, -1))
        high, low = (Ntf(numerator, _polynomial(part, beat, 0.1)) for part in poles)
        return LoopFilter.from_ntf(high, coarsest_words(high, fallback_shift), low)

    def costs_of(members: Reals, model: FastModel, cut_offs: Reals | float = _UNFIT) -> Reals:
        loops, found = [decode(genes) for genes in members], np.full(len(members), _UNFIT)
        fit = [
            n for n, loop in enumerate(loops) if coefficient_bits(loop) <= loop.words.live_coefficient_bits + extra_bits
        ]
        scores = model.scores_of([loops[n] for n in fit], np.broadcast_to(cut_offs, len(loops))[fit])
        found[fit] = np.minimum(scores.max(axis=(1, 2)), _UNFIT)
        return found

    population = _first_population(order, random)
    batches = [*conditions.batches(2 * min(len(conditions.couplings) + 1, 3), random), conditions.extremes_batch()]
    costs, added = np.zeros(len(population)), batches
    for _ in range(ROUNDS):
        model, newest = FastModel(design, batches), FastModel(design, added)
        costs = np.maximum(costs, costs_of(population, newest))
        # A weakly coupled tank beats slowly and takes more steps; the search's time stays the same.
        for _ in range(max(1, round(_STEPS_PER_ROUND / model.steps_per_trial))):
            check_cancelled()
            trials = _trials(population, costs, random)
            trial_costs = costs_of(trials, model, costs)
            better = (trial_costs <= costs) & (trial_costs < _UNFIT)
            population[better], costs[better] = trials[better], trial_costs[better]
        leaders = [decode(genes) for genes in population[np.argsort(costs, kind="stable")[:4]]]
        added = [_hardest_batch(conditions, leaders, random)]
        batches = added + batches
        advance(1)

    final = FastModel(design, [*batches, *conditions.batches(3 * _PROBE_BATCHES, random)])
    best, best_cost = leaders[0], math.inf
    for genes in population[np.argsort(costs, kind="stable")[: len(population) // 2]]:
        if (final_cost := float(costs_of(genes[None], final, best_cost)[0])) < best_cost:
            best, best_cost = decode(genes), final_cost
    return best


def _polynomial(values: list[float], beat: float, least_damping: float) -> tuple[float, ...]:
    """Genes run from 0 to 1. Each two are a natural frequency and a damping; one left over is a real root."""
    result: tuple[float, ...]
    result = (1.0, -math.exp(-beat * (least_damping / 3 + 4 * values[-1] ** 3))) if len(values) % 2 else (1.0,)
    for pitch, loss in zip(values[::2], values[1::2], strict=False):
        frequency, damping = beat * 4 ** (2 * pitch - 1), least_damping + 1.5 * loss**2
        radius, spread = math.exp(-frequency * damping), frequency * math.sqrt(abs(1 - damping**2))
        result = _product(result, (1, -2 * radius * (math.cos if damping < 1 else math.cosh)(spread), radius**2))
    return result


def _product(first: Sequence[float], second: Sequence[float]) -> tuple[float, ...]:
    """Of two polynomials. With so few terms, and so many calls, NumPy's overhead would be most of the search."""
    terms = [0.0] * (len(first) + len(second) - 1)
    for low, a in enumerate(first):
        for power, b in enumerate(second, start=low):
            terms[power] += a * b
    return tuple(terms)


def _first_population(order: int, random: np.random.Generator) -> Reals:
    """Genes are the zeros, the poles, and the poles for low density. Half of it lies around a notch at the beat."""
    zeros = {3: [0.5, 0.1], 4: [0.5, 0.1, 0.55], 5: [0.5, 0.1, 0.6, 0.45]}[order]
    poles = {3: [0.6, 0.7, 0.3], 4: [0.35, 0.8, 0.8, 0.7], 5: [0.55, 0.7, 0.8, 0.7, 0.2]}[order]
    population = random.random((6 * (2 * order - 1), 3 * order - 1))
    near = population[::2]
    near[:] = np.clip(random.normal(zeros + poles + poles, 0.1, near.shape), 0, 1)
    return population


def _trials(population: Reals, costs: Reals, random: np.random.Generator) -> Reals:
    """Each member moves towards one of the best fifth, and along the difference of two others."""
    size = len(population)
    elite = population[random.choice(np.argsort(costs, kind="stable")[: size // 5], size)]
    difference = population[random.permutation(size)] - population[random.permutation(size)]
    moved = population + random.uniform(0.4, 0.9, (size, 1)) * (elite - population + difference)
    moved = np.where(random.random(population.shape) < 0.9, moved, population)
    return np.where(moved < 0, population / 2, np.where(moved > 1, (population + 1) / 2, moved))


def _hardest_batch(conditions: Conditions, leaders: list[LoopFilter], random: np.random.Generator) -> Batch:
    probes = conditions.batches(_PROBE_BATCHES, random)
    model = FastModel(conditions.design, probes)
    scores = model.scores_of(leaders, math.inf).max(axis=0)
    worst = probes[int(scores.max(axis=1).argmax())]
    densities = np.concatenate([probe.densities for probe in probes])
    return conditions.batch(worst.side, worst.k, densities[np.argsort(-scores.ravel(), kind="stable")[:LANES]])
