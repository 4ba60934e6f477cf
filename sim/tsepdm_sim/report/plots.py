"""Plots that more than one command draws, and the look that all of them share."""

import io
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tsepdm import Design, Side
from tsepdm.runtime.files import StrPath, save_figure
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.plant import of_side, side_number
from tsepdm_sim.cosim.regulation import lock_losses
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.cosim.simulation import simulate
from tsepdm_sim.report.sweeps import Sweep, parse_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOP_FLUCTUATION = 0.6  # of a map's colours
TOP_PERCENT = 120  # of a curve's axis: only a current that stops at times fluctuates more
_WIDTH = 9  # inches: across both columns of a journal's page, the 10-point text becomes 8-point
_DOTS_PER_INCH = 100
# Told apart with any colour vision.
CURRENT_COLOURS = "#0072B2", "#E69F00"
_COLOURS = {"first-order": "#D55E00", "notch": "#0072B2", "tuned": "#009E73", "custom": "#CC79A7"}
_OTHER_COLOURS = ("#E69F00", "#56B4E9", "#555555")
_TITLE_LETTERS = 104  # that fit across a figure
_MARKERS = "os^Dv"  # for print without colour
_TRACES = {"u1": "V", "i1": "A", "u2": "V", "i2": "A"}
_POINTS_PER_PERIOD = 32
_MOST_CELLS, _MOST_CURVES, _MOST_MAPS = 20, 12, 4  # that can still be read


def colour(ntf: str, index: int = 0) -> str:
    return _COLOURS.get(ntf, _OTHER_COLOURS[index % len(_OTHER_COLOURS)])


def percent(share: float, _position: int) -> str:
    """The label of a tick."""
    return f"{100 * share:g}%"


def panels(rows: int, columns: int, *, height: float = 2.6, **layout: Any) -> tuple["Figure", Any]:
    """A figure and its two-dimensional array of axes."""
    from matplotlib.figure import Figure  # slow to import, and most commands draw nothing

    figure = Figure(figsize=(_WIDTH, 0.3 + height * rows), dpi=_DOTS_PER_INCH, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **layout)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def name_panels(group: Sequence[Any], index: int, *phrases: str) -> None:
    """These make up one of a figure's parts (a), (b) and so on."""
    letter = ascii_lowercase[index % len(ascii_lowercase)]
    columns = group[0].get_subplotspec().get_geometry()[1]
    lines = [f"({letter}) {phrases[0]}"]
    for phrase in filter(None, phrases[1:]):
        if len(lines[-1] + phrase) < _TITLE_LETTERS / columns:
            lines[-1] += f", {phrase}"
        else:
            lines.append(phrase)
    group[0].set_title("\n".join(lines), fontsize=10, parse_math=False)
    for panel in group:
        panel.set_label(letter)


def add_legend(figure: "Figure", group: Iterable[Any], *, columns: int = 4) -> None:
    """Of the curves in these panels. It lies under the figure, where it covers nothing."""
    lines = {line.get_label(): line for panel in group for line in panel.get_legend_handles_labels()[0]}
    legend = figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def png_bytes(figure: "Figure") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=1.5 * figure.dpi, metadata={"Software": None})
    return image.getvalue()


def heat_map(
    panel: Any, shares: ArrayLike, columns: Sequence[str], rows: Sequence[str], colours: str, top: float
) -> Any:
    """Each cell has its share in percent, or a cross for NaN, if there is room. Returns the image."""
    from matplotlib import colormaps

    values, scale = np.asarray(shares, float), colormaps[colours].with_extremes(bad="0.25")
    image = panel.imshow(values, origin="lower", aspect="auto", cmap=scale, vmin=0, vmax=top)
    for (row, column), value in np.ndenumerate(values if max(values.shape) <= _MOST_CELLS else []):
        ink = "w" if sum(scale(value / top)[:3]) < 1.3 else "k"
        label = "×" if np.isnan(value) else f"{100 * value:.0f}"
        panel.text(column, row, label, ha="center", va="center", fontsize=7, color=ink, in_layout=False)
    panel.grid(False)
    up, across = (math.ceil(count / _MOST_CELLS) for count in values.shape)
    panel.set_yticks(range(0, len(rows), up), rows[::up], fontsize=8)
    panel.set_xticks(range(0, len(columns), across), columns[::across], fontsize=8, rotation=90 * (len(columns) > 9))
    return image


def hatch(span: Callable[..., object], start: float, end: float) -> None:
    """Marks the densities that the link cannot use. `span` is a panel's `axvspan` or `axhspan`."""
    if start < end:
        span(start, end, hatch="///", fill=False, edgecolor="0.65", lw=0)


def mishap(run: Simulation, since: float) -> str:
    """For a title: why the run shows something other than its modulator's work, if it does."""
    if run.tripped:
        return "trips"
    return "loses lock" if lock_losses(run.states, since) or not run.secondary_locked else ""


def plot_currents(runs: Mapping[str, Simulation]) -> "Figure":
    """Both bridge voltages and both currents over the kept waveform, to one scale for all runs."""
    columns = len(runs) if len(runs) % 2 else 2
    figure, axes = panels(len(_TRACES) * len(runs) // columns, columns, height=1.05, sharex=True, sharey="row")
    groups = [group for band in np.split(axes, len(runs) // columns) for group in band.T]
    for index, ((title, run), group) in enumerate(zip(runs.items(), groups, strict=True)):
        timing, times = run.design.timing, (run.waveform["time"] - run.waveform["time"][0]) * 1e6
        stride = max(round(timing.clock / timing.fs / _POINTS_PER_PERIOD), 1)
        for (trace, unit), panel in zip(_TRACES.items(), group, strict=True):
            values = run.waveform[trace]
            kept = np.arange(len(values)) % stride == 0
            if unit == "V":  # and both ends of every edge
                edges = np.flatnonzero(abs(np.diff(values)) > 0.01 * np.ptp(values))
                kept[edges] = kept[edges + 1] = True
            shade = "0.25" if unit == "V" else colour(run.design.spec.modulator.ntf)
            panel.plot(times[kept], values[kept], color=shade, lw=0.6, label=trace)
            extremes = [pick(each.waveform[trace]) for each in runs.values() for pick in (np.min, np.max)]
            margin = 0.05 * np.ptp(extremes) or 1
            panel.set(xlim=(0, times[-1]), ylim=(min(extremes) - margin, max(extremes) + margin))
            panel.set_ylabel("" if index % columns else f"{trace} ({unit})")
        swings = f"i1 ±{run.figures.i1_fluctuation:.0%}, i2 ±{run.figures.i2_fluctuation:.0%}"
        name_panels(group, index, title, mishap(run, run.figures.measured_from) or swings)
    for panel in axes[-1]:
        panel.set_xlabel("time (µs)")
    figure.align_ylabels()
    return figure


def plot_start_up(design: Design, lowest: Mapping[Side, float]) -> "Figure":
    """To full density, and to the `lowest` that each side can use."""
    cases = dict.fromkeys([(1.0, 1.0), (lowest["primary"], 1.0), (1.0, lowest.get("secondary", 1.0))])
    figure, axes = panels(1, len(cases), sharey=True)
    for (d1, d2), panel in zip(cases, axes.flat, strict=True):
        run = simulate(design, Scenario(d1=d1, d2=d2), time=1.4 * design.timing.start_up_time, record=True)
        for n, shade in enumerate(CURRENT_COLOURS, start=1):
            rows = of_side(run.envelope, n)
            panel.plot(rows["time"] * 1e3, rows["peak"], color=shade, lw=0.6, label=f"i{n}")
        peak = max(run.figures.i1_peak, run.figures.i2_peak)
        panel.set_title(f"d1 = {d1:g}, d2 = {d2:g}: {'TRIPS at' if run.tripped else 'peak'} {peak:.3g} A", fontsize=11)
        panel.set_xlabel("time (ms)")
    axes[0, 0].set_ylabel("amplitude (A)")
    axes[0, 0].legend(frameon=False)
    return figure


def _unit(axis: str) -> str:
    return "" if axis in ("k", "density", "other_density") else getattr(parse_axis(axis)[1], "unit", "")


def _setting(axis: str, value: Any) -> str:
    shown = format_quantity(value, _unit(axis)) if isinstance(value, float) else value
    return f"{axis.replace('other_', 'other ')} = {shown}"


def _cases(result: Sweep, shown: Sequence[str], most: int) -> tuple[str, dict[str, Sweep]]:
    """What all points share, and the points of each case by its name. `shown` are the axes of the plot itself.

    Too many cases to show are left as one.
    """
    axes = ["density", "other_density", *result.varied, "k"]
    if all(point.k == point.value("tank.k") for point in result.points) and "tank.k" in axes:
        axes.remove("k")
    if result.values("other_density") == [1]:
        axes.remove("other_density")
    values = {axis: result.values(axis) for axis in axes if axis not in shown}
    shared = [_setting(axis, each[0]) for axis, each in values.items() if len(each) == 1]
    differing = [axis for axis, each in values.items() if len(each) > 1]
    cases = {", ".join(map(_setting, differing, key)): runs for key, runs in result.grouped(*differing).items()}
    if len(cases) > most:
        return ", ".join([*shared, f"the worst of {len(cases)} cases of {' and '.join(differing)}"]), {"": result}
    return ", ".join(shared), cases


def _worst_fluctuation(runs: Sweep | None, n: int) -> float:
    """A run that trips has none."""
    if not runs or runs.worst().tripped:
        return math.nan
    return float(max(getattr(point.figures, f"i{n}_fluctuation") for point in runs.points))


def limit_fluctuation(panel: Any) -> None:
    panel.set_ylim(0, min(1.04 * panel.get_ylim()[1], TOP_PERCENT))


def draw_fluctuations(pair: Sequence[Any], runs: Sweep, axis: str, **style: Any) -> None:
    """One curve over `axis` in each of two panels, for i1 and i2. A cross at the top marks a run that tripped."""
    values, at = runs.values(axis), runs.grouped(axis)
    places = values if isinstance(values[0], float) else list(map(str, values))
    for n, panel in enumerate(pair, start=1):
        shares = np.array([_worst_fluctuation(at[value,], n) for value in values])
        marker = _MARKERS[len(panel.get_legend_handles_labels()[0]) % len(_MARKERS)]
        panel.plot(places, 100 * shares, marker=marker, ms=3, lw=1.1, **style)
        if trips := list(itertools.compress(places, np.isnan(shares))):
            panel.plot(trips, [0.97] * len(trips), "x", color=style["color"], transform=panel.get_xaxis_transform())
        panel.set_ylabel(f"fluctuation of i{n} (%)")
    side = side_number(runs.points[0].side)
    names = {"density": f"density d{side}", "other_density": f"density d{3 - side}", "k": "true k"}
    pair[1].tick_params(labelbottom=True)
    pair[1].set_xlabel(names.get(axis, f"{axis} ({_unit(axis)})".removesuffix(" ()")))


def plot_sweep(result: Sweep) -> "Figure":
    """Fluctuation over the first axis that has several values, with a curve for each case of the others."""
    from matplotlib import colormaps

    axes = ["density", "other_density", *result.varied, "k"]
    along = next((axis for axis in axes if len(result.values(axis)) > 1), "density")
    if along == "density" and len(result.values("other_density")) > 1:
        return _plot_grid(result)
    shared, cases = _cases(result, [along], _MOST_CURVES)
    # With several cases the colours tell them apart, so each modulator needs panels of its own.
    bands = [[ntf] for ntf in result.ntfs] if len(cases) > 1 else [result.ntfs]
    sides = result.values("side")
    figure, grid = panels(2 * len(bands), len(sides), height=2.2, sharex="col", sharey=True)
    for index, ((row, ntfs), (column, side)) in enumerate(itertools.product(enumerate(bands), enumerate(sides))):
        pair = grid[2 * row : 2 * row + 2, column]
        for (n, ntf), (m, (case, runs)) in itertools.product(enumerate(ntfs), enumerate(cases.items())):
            shade = colormaps["viridis"](0.9 * m / (len(cases) - 1)) if len(cases) > 1 else colour(ntf, n)
            if (own := runs.where(side=side, ntf=ntf)).points:
                draw_fluctuations(pair, own, along, color=shade, label=case if len(cases) > 1 else ntf)
        name_panels(pair, index, f"the {side} skips", ntfs[0] if len(cases) > 1 else "", shared)
    limit_fluctuation(grid[0, 0])
    add_legend(figure, grid[0], columns=max(1, min(4, 100 // (10 + max(map(len, cases))))))
    return figure


def _plot_grid(result: Sweep) -> "Figure":
    """A map over both densities for each current, modulator and case."""
    shared, cases = _cases(result, ["density", "other_density"], _MOST_MAPS)
    across, up = result.values("density"), result.values("other_density")
    columns, rows = ([f"{density:.3g}" for density in each] for each in (across, up))
    maps = list(itertools.product(result.ntfs, result.values("side"), cases))
    figure, axes = panels(len(maps), 2, height=3)
    for index, ((ntf, side, case), pair) in enumerate(zip(maps, axes, strict=True)):
        cells = cases[case].where(ntf=ntf, side=side).grouped("density", "other_density")
        for n, panel in enumerate(pair, start=1):
            shares = [[_worst_fluctuation(cells.get((density, other)), n) for density in across] for other in up]
            image = heat_map(panel, shares, columns, rows, "YlOrRd", TOP_FLUCTUATION)
            panel.set(xlabel=f"density d{side_number(side)}", ylabel=f"density d{3 - side_number(side)}")
            name_panels([panel], 2 * index + n - 1, f"i{n}", ntf, shared, case)
    figure.colorbar(image, ax=axes, format="{x:.0%}", label="fluctuation", extend="max", aspect=40, pad=0.02)
    return figure


def write_sweep_plot(result: Sweep, path: StrPath) -> Path:
    """Plot the fluctuation over what was swept, as PNG, SVG or PDF by the suffix of `path`."""
    result.worst()  # refuses a sweep with no points
    return save_figure(plot_sweep(result), path)
