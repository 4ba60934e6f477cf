"""The main job, end to end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tsepdm import Design, Spec, write_verilog
from tsepdm.circuit.tank import nominal_beat
from tsepdm.design.core import beat_density
from tsepdm.export.verilog import discard_verilog
from tsepdm.runtime.console import announce, show_progress
from tsepdm.runtime.files import StrPath, output_folder, save_figure
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import switched_sides
from tsepdm_platforms import BuildResult, list_boards
from tsepdm_platforms.builder import discard_build
from tsepdm_sim.building import build
from tsepdm_sim.checks import CheckResults
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.simulation import simulate_beat, without_regulator
from tsepdm_sim.regression.runner import discard_regression, verify
from tsepdm_sim.report.plots import plot_currents
from tsepdm_sim.report.sweeps import rival_designs
from tsepdm_sim.tuning.tuner import make_design

_BOARDS = ("icebreaker", "ulx3s-25f")
_PLOT, _REGRESSION = "currents.png", "verify"


@dataclass(frozen=True, kw_only=True)
class Demo:
    """The results and files of `demo`.

    `figures` holds each NTF's co-simulation with the primary at `density`, the worst case of first-order.
    """

    design: Design
    verilog: dict[str, Path]
    density: float
    figures: dict[str, Figures]
    plot: Path
    regression: CheckResults
    builds: tuple[BuildResult, ...]

    @property
    def ok(self) -> bool:
        """Whether every test passed and every build met its timing."""
        return self.regression.ok and all(result.timing_met for result in self.builds)

    def to_dict(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "design": self.design.to_dict(),
            "verilog": {side: str(path) for side, path in self.verilog.items()},
            "density": self.density,
            "figures": {ntf: figures.to_dict() for ntf, figures in self.figures.items()},
            "plot": str(self.plot),
            "regression": self.regression.to_dict(),
            "builds": [result.to_dict() for result in self.builds],
        }


def discard_demo(out: StrPath) -> Path:
    folder = output_folder(out, stale=(_PLOT,))
    if (folder / _REGRESSION).is_dir():
        discard_regression(folder / _REGRESSION)
    for board in (*(listed.name for listed in list_boards()), "custom"):
        for side in SIDES:
            discard_build(board, side, folder / board)
    return discard_verilog(folder)


def _simulate_rivals(spec: Spec) -> dict[str, Simulation]:
    ntfs = ["first-order", "notch" if spec.modulator.ntf == "first-order" else spec.modulator.ntf]
    return {ntf: simulate_beat(without_regulator(rival), 1) for ntf, rival in rival_designs(spec, ntfs).items()}


def demo(spec: Spec | None = None, out: StrPath = "build/demo") -> Demo:
    """Write the Verilog, plot first-order against the notch, run the cocotb regression, and build two bitstreams.

    The primary is built for an iCE40 and the secondary for an ECP5, or both for the spec's board if it names one.
    The default spec is the paper's link. Check `ok` of the result.
    """
    folder = discard_demo(out)
    spec = spec or Spec()
    design = make_design(spec)
    verilog = write_verilog(design, folder)

    boards = (spec.board.name,) * 2 if spec.board.name else _BOARDS
    targets = dict.fromkeys(zip(boards, (SIDES[0], switched_sides(spec)[-1]), strict=True))
    # The builds go first, since each keeps only one processor busy, and the regression can fill the rest.
    jobs: list[Callable[[], Any]] = [
        *(partial(build, spec, board, side, folder / board) for board, side in targets),
        partial(verify, design, folder / _REGRESSION),
        partial(_simulate_rivals, spec),
    ]
    announce("On a new machine this takes a few minutes, while the tools prepare themselves.")
    *builds, regression, runs = parallel_map(
        lambda job: show_progress(False)(job)(), jobs, "Building, testing and simulating"
    )
    return Demo(
        design=design,
        verilog=verilog,
        density=beat_density(nominal_beat(spec.tank.k) * design.core("primary").half_cycles_per_step),
        figures={ntf: run.figures for ntf, run in runs.items()},
        plot=save_figure(plot_currents(runs), folder / _PLOT),
        regression=regression,
        builds=tuple(builds),
    )
