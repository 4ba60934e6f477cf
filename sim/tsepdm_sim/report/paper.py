"""The paper's experiments on the user's link, and their figures as pictures and as data."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tsepdm import Design, Side, Spec, make_design, override_spec
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.files import StrPath, discard, output_folder, save_figure, write_csv
from tsepdm.runtime.process import alongside, check_cancelled, parallel_map
from tsepdm.spec.sections import NOTCH
from tsepdm.spec.spec import switched_sides
from tsepdm_sim.cosim.plant import Table
from tsepdm_sim.cosim.run import cosim_library
from tsepdm_sim.cosim.simulation import without_regulator
from tsepdm_sim.report import paper_figures
from tsepdm_sim.report.plots import TOP_PERCENT, hatch, plot_sweep, png_bytes
from tsepdm_sim.report.sweeps import Sweep, rival_designs, sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("svg", "pdf", "png")
TITLES = {
    3: "the tank's response to the amplitude of a bridge voltage",
    5: "the modulator following a sine and a ramp",
    6: "the NTFs: gain, zeros and poles, waveform and spectra",
    7: "fluctuation over density",
    8: "waveforms at the worst density",
    9: "fluctuation with the notch 13 % off",
    10: "waveforms with the notch 13 % off",
    11: "the currents while the density follows a sine",
}
_NOTCH_ERRORS = 0.065 / 0.075, 0.085 / 0.075
_PRINT_DPI = 240  # over 300 across a journal's page
_PLAIN = str.maketrans("µ−\n", "u- ")  # spreadsheets guess the encoding
_COLUMNS = ("panel", "curve", "x_axis", "x", "y_axis", "y")


@dataclass(frozen=True, kw_only=True)
class PaperFigure:
    """One of the paper's figures. `figure` is Matplotlib's, and `files` are the picture and the CSV, if written.

    `data` is a NumPy record array with a row for each point that is drawn, and the columns of the CSV file.
    `note` says where this link's figure cannot be as the paper's.
    """

    title: str
    figure: "Figure"
    data: Table
    note: str = ""
    files: tuple[Path, ...] = ()

    def _repr_png_(self) -> bytes:
        return png_bytes(self.figure)


class Experiments:
    """`rivals` has "first-order", "notch" and the spec's `own` NTF at least. Each sweep runs when first needed."""

    def __init__(self, rivals: Mapping[str, Design], own: str, densities: Sequence[float] = PAPER_DENSITIES) -> None:
        self.designs = {ntf: without_regulator(rival) for ntf, rival in rivals.items()}
        self.shaped = self.designs["notch" if own == "first-order" else own]
        self.side = paper_figures.last_side(self.shaped)
        # The first-order peak is narrow, and the paper's densities hit it only at the paper's k.
        worst = [paper_figures.worst_density(self.shaped, side) for side in switched_sides(self.shaped.spec)]
        self.densities = sorted({*densities, *worst})

    @cached_property
    def mistuned(self) -> dict[str, Design]:
        """With the notch too low and too high. They are only simulated, so they need not pass as stable."""
        spec = self.designs["notch"].spec
        notches = [min(max(spec.notch * error, NOTCH.low), NOTCH.high) for error in _NOTCH_ERRORS]
        specs = {f"notch at {at:.3g} fs": override_spec(spec, {"modulator.notch": at}) for at in notches}
        return {name: make_design(each, allow_unstable=True) for name, each in specs.items()}

    @cached_property
    def nominal(self) -> Sweep:
        return sweep(self.designs, densities=self.densities)

    @cached_property
    def off_notch(self) -> Sweep:
        """With the notch too low, right and too high."""
        run, notch = partial(sweep, densities=self.densities, sides=[self.side]), self.designs["notch"]
        wrong, swept = run(self.mistuned), vars(self).get("nominal") or run({"notch": notch})
        name = f"notch at {notch.spec.notch:.3g} fs, as designed"
        right = [replace(point, ntf=name) for point in swept.where(ntf="notch", side=self.side).points]
        low, high = (wrong.where(ntf=ntf).points for ntf in self.mistuned)
        return Sweep((*low, *right, *high))

    def draw(self, number: int, lowest: Mapping[Side, float] | None = None) -> "Figure":
        """The sweeps are hatched below the `lowest` density that each side can use."""
        check_cancelled()
        drawings: dict[int, Callable[[], Figure]] = {
            3: lambda: paper_figures.responses(self.designs["first-order"]),
            5: lambda: paper_figures.tracking(self.shaped),
            6: lambda: paper_figures.ntf_comparison(self.designs),
            7: lambda: plot_sweep(self.nominal),
            8: lambda: paper_figures.beat_waveforms(self.designs, list(switched_sides(self.shaped.spec))),
            9: lambda: paper_figures.notch_errors(self.off_notch),
            10: lambda: paper_figures.beat_waveforms(self.mistuned, [self.side]),
            11: lambda: paper_figures.sine_response(self.designs),
        }
        figure = drawings[number]()
        if lowest and number in (7, 9):
            sides = switched_sides(self.shaped.spec) if number == 7 else [self.side]
            for panel, side in zip(figure.axes, itertools.cycle(sides)):
                hatch(panel.axvspan, self.densities[0], lowest[side])
        return figure

    def note(self, number: int) -> str:
        """Where that figure cannot be as the paper's."""
        notes = []
        if self.side == "primary" and number not in (5, 6):
            instead = "the panels in which it skips are left out" if number < 9 else "the primary skips in its place"
            notes.append(f"The secondary has no switches, so {instead}.")
        points = self.nominal.points if number == 7 else self.off_notch.points if number == 9 else ()
        if any(point.tripped for point in points):
            notes.append("A cross marks each density at which the link trips.")
        if unlocked := [point.density for point in points if not (point.secondary_locked or point.tripped)]:
            notes.append(
                f"The secondary has no lock in {len(unlocked)} of the runs, at densities up to {max(unlocked):g}."
            )
        if any(100 * point.figures.fluctuation > TOP_PERCENT for point in points if not point.tripped):
            notes.append(f"Where a current stops at times, its fluctuation lies above the axis' {TOP_PERCENT} %.")
        return " ".join(notes)


def draw_figures(
    spec: Spec | None = None,
    out: StrPath | None = None,
    *,
    only: Sequence[int | str] | None = None,
    format: str = "svg",
) -> dict[int, PaperFigure]:
    """The paper's Figs. 3 and 5 to 11 for this link, or `only` some of them, by their numbers.

    With `out`, each is also written into that folder as `fig3.svg` and `fig3.csv`. `format` may be "pdf" or "png" too.
    They compare the first-order modulator with the notch, and with the spec's own if that is another.
    """
    spec, numbers, suffix = spec or Spec(), discard_figures(out, only, format), format.lower()
    folder = None if out is None else output_folder(out)
    ntfs = list(dict.fromkeys(["first-order", "notch", spec.modulator.ntf]))
    experiments = Experiments(rival_designs(spec, ntfs), spec.modulator.ntf)
    compiled = [*experiments.designs.values(), *(experiments.mistuned.values() if {9, 10} & set(numbers) else ())]
    parallel_map(cosim_library, compiled, "Compiling the cores")

    def finish(number: int) -> PaperFigure:
        figure, files = experiments.draw(number), list[Path]()
        data = _drawn_data(figure)
        if folder:
            files.append(save_figure(figure, folder / f"fig{number}.{suffix}", _PRINT_DPI))
            rows = [dict(zip(_COLUMNS, row, strict=True)) for row in data.tolist()]
            files.append(write_csv(folder / f"fig{number}.csv", rows))
        note = experiments.note(number)
        return PaperFigure(title=TITLES[number], figure=figure, data=data, note=note, files=tuple(files))

    # Matplotlib can use one core only, so it draws the other figures while the sweeps run.
    drawn, _ = alongside(
        lambda: {number: finish(number) for number in numbers if number not in (7, 9)},
        lambda: (7 in numbers and experiments.nominal, 9 in numbers and experiments.off_notch),
    )
    return {number: drawn.get(number) or finish(number) for number in numbers}


def discard_figures(out: StrPath | None, only: Sequence[int | str] | None, format: str) -> list[int]:
    """Delete the files that these figures will replace, and return their numbers."""
    if format.lower() not in FORMATS:
        raise bad_value("format", format, f"choose from {', '.join(FORMATS)}")
    asked = {str(each).strip().lower().removeprefix("fig") for each in (TITLES if only is None else only)}
    numbers = [number for number in TITLES if str(number) in asked]
    if not asked or len(numbers) < len(asked):
        raise bad_value("only", ",".join(map(str, only or ())), f"choose from {','.join(map(str, TITLES))}")
    if out is not None:
        discard(out, [f"fig{number}.{suffix}" for number in numbers for suffix in (format.lower(), "csv")])
    return numbers


def _drawn_data(figure: "Figure") -> Table:
    """Read back from the named curves, so that the data cannot differ from the picture."""
    rows: list[tuple[Any, ...]] = []
    for panel in figure.axes:
        # Of the panels that share an axis, only one may show its name.
        x_axis = panel.get_xlabel() or max(a.get_xlabel() for a in panel.get_shared_x_axes().get_siblings(panel))
        y_axis = panel.get_ylabel() or max(a.get_ylabel() for a in panel.get_shared_y_axes().get_siblings(panel))
        for line in panel.lines:
            if not (curve := str(line.get_label())).startswith("_"):
                points = ((float(f"{x:.7g}"), float(f"{y:.7g}")) for x, y in np.asarray(line.get_xydata()).tolist())
                name, across, up = (text.translate(_PLAIN) for text in (curve, x_axis, y_axis))
                rows += [(panel.get_label(), name, across, x, up, y) for x, y in points]
    return np.array(rows, [(name, float if name in ("x", "y") else object) for name in _COLUMNS])
