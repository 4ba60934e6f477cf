"""The conditions that a spec's ranges allow, and the few among them that are the worst for some figure."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, Self

import numpy as np

from tsepdm.circuit.harmonic import OperatingPoint, solve_link
from tsepdm.circuit.tank import Tank, TankLoop
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import LoadSpec
from tsepdm.spec.spec import Spec, coupling_range, has_ranges, has_tolerances, supply_range
from tsepdm.spec.units import format_quantity

_PARTS = ("L1", "C1", "L2", "C2")
_TANK_KEYS = ("k", *_PARTS, "Vg")
_LOOPS_ONLY = dict.fromkeys(("Q1", "Q2", "Rcoil1", "Rcoil2", "Qcoil1", "Qcoil2"))
_NO_RANGES = {"k_min": None, "k_max": None, "Vg_min": None, "Vg_max": None, "C_tolerance": 0.0, "L_tolerance": 0.0}

FIGURES: dict[str, Callable[[OperatingPoint], float]] = {
    "highest i1": lambda point: point.i1_amplitude,
    "highest i2": lambda point: point.i2_amplitude,
    "highest voltage on C1": lambda point: point.vc1_peak,
    "highest voltage on C2": lambda point: point.vc2_peak,
    "most power": lambda point: point.output_power,
    "least power": lambda point: -point.output_power,
    "lowest efficiency": lambda point: -point.efficiency,
    "least lag of i1": lambda point: -point.commutation_current1 / point.i1_amplitude,
}
"""Each is the worse, the higher it is."""

# Of a figure: a corner that comes this near to the worst can stand in for it. Empirical, and bounded by
# test_no_point_inside_the_ranges_is_worse_than_the_chosen_corners.
_AS_BAD = 0.004


@dataclass(frozen=True, kw_only=True)
class Corner:
    """The coupling, the tank's parts, the supply and the load, as they really are."""

    k: float
    L1: float
    L2: float
    C1: float
    C2: float
    Vg: float
    load: LoadSpec

    @classmethod
    def of(cls, spec: Spec, **changes: float) -> Self:
        """The spec's nominal values, but for `changes`."""
        return cls(**{key: getattr(spec.tank, key) for key in _TANK_KEYS} | changes, load=spec.load)

    def changes(self, spec: Spec) -> dict[str, float]:
        """The keys of [tank] in which it differs from the spec."""
        return {key: value for key in _TANK_KEYS if (value := getattr(self, key)) != getattr(spec.tank, key)}

    def tank(self, spec: Spec) -> Tank:
        return Tank(TankLoop(spec.tank.R1, self.L1, self.C1), TankLoop(spec.tank.R2, self.L2, self.C2), self.k)

    def link(self, spec: Spec) -> Spec:
        """The spec with these values as its own, and no ranges."""
        parts: dict[str, Any] = {key: getattr(self, key) for key in _TANK_KEYS}
        parts |= _NO_RANGES | _LOOPS_ONLY | {"R1": spec.tank.R1, "R2": spec.tank.R2}
        tank = spec.tank.with_given(**parts)
        load = replace(self.load, battery_min=None) if self.load.battery_min else self.load
        modulator = replace(spec.modulator, k_tolerance=0.0) if spec.modulator.k_tolerance else spec.modulator
        return replace(spec, tank=tank, load=load, modulator=modulator)

    def describe(self, spec: Spec) -> str:
        """Its k, and all else in which it differs from the spec."""
        changes, words = self.changes(spec), [f"k = {self.k:.6g}"]
        words += [
            f"{key} {100 * (changes[key] / getattr(spec.tank, key) - 1):+.2g} %" for key in _PARTS if key in changes
        ]
        if "Vg" in changes:
            words.append(f"Vg = {format_quantity(self.Vg, 'V', 3)}")
        if self.load.battery_min and self.load.battery == self.load.battery_min:
            words.append(f"battery at {format_quantity(self.load.battery_min, 'V', 3)}")
        return ", ".join(words)


def at_coupling(spec: Spec, k: float) -> Spec:
    return Corner.of(spec, k=k).link(spec)


@lru_cache(maxsize=32)
def corners(spec: Spec) -> list[Corner]:
    """Those that `design`, `tune`, `stress` and the report cover, by rising k and then by falling power.

    The first has the lowest k and the last the highest.
    """
    every = edge_corners(spec)
    if len(every) <= len(set(coupling_range(spec))):
        return every
    chosen, power = set(worst_corners(spec).values()), {corner: point.output_power for corner, point in _solved(spec)}
    # An opened load rises furthest at the highest k and supply, which no steady state shows.
    for k in coupling_range(spec):
        if not any(corner.k == k and corner.Vg == supply_range(spec)[1] for corner in chosen):
            chosen.add(max((corner for corner in every if corner.k == k), key=lambda each: (each.Vg, power[each])))
    return sorted(chosen, key=lambda corner: (corner.k, -power[corner], every.index(corner)))


def corner_links(spec: Spec) -> list[Spec]:
    """The link at each corner. There are none if the spec states no range."""
    return [corner.link(spec) for corner in corners(spec)] if has_ranges(spec) else []


def worst_corners(spec: Spec) -> dict[str, Corner]:
    """By the name of each of `FIGURES`, at full density. One corner serves for as many as it can."""
    solved, worst = _solved(spec), dict[str, Corner]()
    for name, figure in FIGURES.items():
        values = {corner: figure(point) for corner, point in solved}
        top = max(values, key=values.__getitem__)
        bar = values[top] - _AS_BAD * abs(values[top])
        worst[name] = next((corner for corner in worst.values() if values[corner] >= bar), top)
    return worst


def edge_corners(spec: Spec) -> list[Corner]:
    """Every combination of the ranges' ends, and the same with each loop as near to resonance as its parts allow."""
    every = product(coupling_range(spec), _loop_parts(spec, 1), _loop_parts(spec, 2), supply_range(spec), _loads(spec))
    found = (Corner(k=k, **first, **second, Vg=supply, load=load) for k, first, second, supply, load in every)
    return list(dict.fromkeys(found))


@lru_cache(maxsize=32)
def _solved(spec: Spec) -> list[tuple[Corner, OperatingPoint]]:
    return [(corner, solve_link(corner.link(spec))) for corner in edge_corners(spec)]


def _loop_parts(spec: Spec, n: int) -> list[dict[str, float]]:
    """A loop's L and C are furthest from resonance when both err the same way."""
    tank = spec.tank
    coil, capacitor = getattr(tank, f"L{n}"), getattr(tank, f"C{n}")
    if not has_tolerances(spec):
        return [{f"L{n}": coil, f"C{n}": capacitor}]
    too_low = 1 / ((2 * np.pi * tank.fs) ** 2 * coil * capacitor) - 1
    resonant = round(too_low / (tank.L_tolerance + tank.C_tolerance), 1)
    ways = (-1.0, 1.0, resonant) if abs(resonant) < 1 else (-1.0, 1.0)
    return [
        {f"L{n}": coil * (1 + way * tank.L_tolerance), f"C{n}": capacitor * (1 + way * tank.C_tolerance)}
        for way in ways
    ]


def _loads(spec: Spec) -> list[LoadSpec]:
    """A regulated link is solved at its set voltage, where it has most to do, so only its start needs a battery."""
    load = spec.load
    if not (load.battery is not None and load.battery_min and load.battery_min < load.battery):
        return [load]
    emptiest = replace(load, battery=load.battery_min)
    return [emptiest] if is_regulated(spec) else [emptiest, load]
