"""The report's maps: over the densities of both sides at once, and over density and true coupling."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tsepdm import Design, Side, Spec
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.sections import COUPLING
from tsepdm.spec.spec import coupling_range, switched_sides
from tsepdm_sim.cosim.scenario import Scenario, at_corner
from tsepdm_sim.experiments.charger import coupling_ends
from tsepdm_sim.report.plots import TOP_FLUCTUATION, hatch, heat_map, panels
from tsepdm_sim.report.sweeps import Sweep, SweepPoint, sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DENSITIES = (0.3, 0.45, 0.6, 0.75, 0.88, 0.93, 0.95, 0.97, 1.0)
_COUPLING_ERRORS = 0.1, 0.15
MAP_DENSITIES = (*PAPER_DENSITIES[:35:7], *PAPER_DENSITIES[35:])


@dataclass(frozen=True)
class DensityGrid:
    """For each d2, the runs over d1 at each of the `corners`, which are in words. Diodes have only d2 = 1."""

    rows: dict[float, tuple[SweepPoint, ...]]
    corners: list[str]

    def values(self, figure: str, worst: Callable[..., Any]) -> list[list[float]]:
        """The `worst` of the corners, such as `np.max`. It is NaN where a run tripped, or has no such figure."""
        cells = [[None if p.tripped else getattr(p.figures, figure) for p in row] for row in self.rows.values()]
        by_corner = np.array(cells, float).reshape(len(cells), len(self.corners), -1)
        return list(worst(by_corner, axis=1).tolist())

    def one_side_skipping(self) -> Iterator[SweepPoint]:
        yield from (point for point in self.rows[1.0] if point.density < 1)
        for d2, row in self.rows.items():
            yield from (replace(p, side="secondary", density=d2, other_density=1.0) for p in row if p.density == 1 > d2)

    def worst_near_full(self) -> float | None:
        """The most fluctuation with both densities from 0.9 to below 1."""
        near = [
            point
            for d2, row in self.rows.items()
            for point in row
            if min(d2, point.density) >= 0.9 and max(d2, point.density) < 1
        ]
        return max((point.figures.fluctuation for point in near), default=None)


def sweep_both_sides(design: Design) -> DensityGrid:
    secondary = _DENSITIES if "secondary" in switched_sides(design.spec) else (1.0,)
    spec, ends = design.spec, list(coupling_ends(design.spec).values())[::-1]

    def row(d2: float) -> tuple[SweepPoint, ...]:
        scenarios = (at_corner(Scenario(d2=d2), corner, spec) for corner in ends)
        runs = (sweep(design, densities=_DENSITIES, sides=["primary"], scenario=each) for each in scenarios)
        return tuple(point for each in runs for point in each.points)

    rows = dict(zip(secondary, parallel_map(row, secondary, "Sweeping both sides"), strict=True))
    return DensityGrid(rows, [corner.describe(spec) for corner in ends])


def both_sides_map(grid: DensityGrid, lowest: Mapping[Side, float]) -> "Figure":
    maps = {f"fluctuation of i{n}": grid.values(f"i{n}_fluctuation", np.max) for n in (1, 2)}
    return _draw(grid, lowest, maps, "YlOrRd", TOP_FLUCTUATION)


def soft_switching_map(grid: DensityGrid, lowest: Mapping[Side, float]) -> "Figure":
    maps = {"zero-voltage turn-ons of the primary": grid.values("zvs_share1", np.min)}
    if len(grid.rows) > 1:
        maps["of the secondary"] = grid.values("zvs_share2", np.min)
    return _draw(grid, lowest, maps, "YlOrRd_r", 1)


def _draw(
    grid: DensityGrid, lowest: Mapping[Side, float], maps: dict[str, list[list[float]]], colours: str, top: float
) -> "Figure":
    figure, axes = panels(1, len(maps), height=0.8 + 0.28 * len(grid.rows), sharey=True)
    for (title, values), panel in zip(maps.items(), axes.flat, strict=True):
        heat_map(panel, values, [f"{d:g}" for d in _DENSITIES], [f"{d:g}" for d in grid.rows], colours, top)
        hatch(panel.axvspan, -0.5, sum(d1 < lowest["primary"] for d1 in _DENSITIES) - 0.5)
        hatch(panel.axhspan, -0.5, sum(d2 < lowest.get("secondary", 0) for d2 in grid.rows) - 0.5)
        panel.set_title(title, fontsize=11)
        panel.set_xlabel("d1")
    axes[0, 0].set_ylabel("d2")
    return figure


def mapped_couplings(spec: Spec) -> list[float]:
    """Two on each side of the spec's k. They reach 15 % from it at least, and the ends of its range are among them."""
    k, found = spec.tank.k, []
    for way, end in zip((-1, 1), coupling_range(spec), strict=True):
        near, far = (min(k * (1 + way * error), COUPLING.high) for error in _COUPLING_ERRORS)
        found += [(k + end) / 2, end] if abs(end - k) > 0.99 * abs(far - k) else [near if end == k else end, far]
    return sorted(set(found))


def sweep_couplings(designs: Mapping[str, Design], nominal: Sweep) -> Sweep:
    wrong = sweep(designs, densities=MAP_DENSITIES, couplings=mapped_couplings(designs["notch"].spec))
    return Sweep((*wrong.points, *(point for point in nominal.points if point.density in MAP_DENSITIES)))


def fluctuation_map(result: Sweep) -> "Figure":
    figure, axes = panels(len(result.ntfs), 1, height=1.6, sharex=True)
    couplings, densities = (sorted({getattr(point, name) for point in result.points}) for name in ("k", "density"))
    for ntf, panel in zip(result.ntfs, axes.flat, strict=True):
        worst = [[result.where(ntf=ntf, k=k, density=density).worst() for density in densities] for k in couplings]
        values = [[np.nan if point.tripped else point.figures.fluctuation for point in row] for row in worst]
        image = heat_map(
            panel, values, [f"{d:.3f}" for d in densities], [f"{k:.3g}" for k in couplings], "YlOrRd", TOP_FLUCTUATION
        )
        panel.set_title(ntf, fontsize=11)
        panel.set_ylabel("true k")
    axes[-1, 0].set_xlabel("density")
    figure.colorbar(image, ax=axes, format="{x:.0%}", label="fluctuation", extend="max", aspect=40, pad=0.01)
    return figure
