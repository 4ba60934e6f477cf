"""One self-contained HTML page with every experiment of the paper, run on the RTL for any spec."""

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from tsepdm import Design, Spec, __version__
from tsepdm.circuit.corners import corners
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.runtime.cache import Journal
from tsepdm.runtime.console import announce, is_shown, roughly
from tsepdm.runtime.files import StrPath, output_folder, write_text
from tsepdm.runtime.process import alongside, check_cancelled
from tsepdm.runtime.system import core_count, join_command
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.spec import coupling_range, given_keys, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm.spec.writer import spec_assignment
from tsepdm_platforms.timing_report import spec_hash
from tsepdm_sim.cosim.run import cosim_library, pace, simulator_identity
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.cosim.simulation import keeping_runs, settling_run_time, simulate, without_regulator
from tsepdm_sim.experiments.charger import (
    measure_charge,
    measure_charger,
    measure_couplings,
    measure_loads,
    simulate_lift,
)
from tsepdm_sim.experiments.regulator import bench_scenario, survey_regulator
from tsepdm_sim.faults.conditions import conditions_of
from tsepdm_sim.faults.results import PEAK_ALLOWANCE
from tsepdm_sim.faults.runner import stress, stress_time
from tsepdm_sim.parts import LIVE, STRESSES, list_parts, lossiest_run
from tsepdm_sim.report import density_maps, paper_figures, regulator_figures
from tsepdm_sim.report.failures import find_failures
from tsepdm_sim.report.paper import TITLES, Experiments
from tsepdm_sim.report.plots import plot_start_up, png_bytes
from tsepdm_sim.report.sweeps import Sweep, rival_designs
from tsepdm_sim.report.verdict import Verdict, judge, ranges_of, within
from tsepdm_sim.tuning.tuner import is_tuned, make_design

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The work that is not simulation, as the clocks in open loop that take as long.
_DRAWING, _COMPILING_A_DESIGN, _SEARCHING = 3e8, 1e8, 1e9
_RUNS_OF_A_MODULATOR, _MISTUNED_RUNS, _GRID_DENSITIES, _REGULATED_RUNS = 105, 90, 9, 60


def _report_time(spec: Spec, design: Design, ntfs: Sequence[str], kept_runs: int) -> float:
    """About how long a report will take on this machine, in seconds.

    That is with `stress` and the search unless they are cached. `kept_runs` need not be run again.
    """
    plain, sides = without_regulator(design), len(switched_sides(spec))
    alongside(lambda: cosim_library(design), lambda: cosim_library(plain))
    plain_pace, couplings = pace(plain, Scenario()), {corner.k for corner in corners(design.spec)}
    runs = len(ntfs) * sides * _RUNS_OF_A_MODULATOR + _MISTUNED_RUNS + len(couplings) * _GRID_DENSITIES**sides
    work = max(runs - kept_runs, 0) * settling_run_time(plain, Scenario()) * plain_pace
    if is_regulated(spec) and kept_runs < runs:
        scenario = conditions_of(design)[0].scenario
        work += _REGULATED_RUNS * settling_run_time(design, scenario) * pace(design, scenario)
    clocks = _DRAWING + (0 if kept_runs else (len(ntfs) + 1) * _COMPILING_A_DESIGN)
    clocks += _SEARCHING if "tuned" in ntfs and not is_tuned(spec) else 0
    return (work + clocks * plain_pace / design.timing.clock) / core_count() + stress_time(design)


@dataclass(frozen=True, kw_only=True)
class Report:
    """The files that were written, and the `verdict`: its `ok`, its `headline`, and its `failures` with their cures."""

    page: Path
    parts: Path
    verdict: Verdict


def make_report(
    spec: Spec | None = None, out: StrPath = "build/report", *, tuned: bool = True, builds: StrPath = "build"
) -> Report:
    """Write `report.html` and `parts.csv` into `out`, whether the link passes or not.

    It lists the timing reports found up to two folders below `builds`.
    With `tuned` false, the search is left out unless the spec itself asks for it. So it is for a custom NTF, such as
    `tune --write` leaves. Each run is cached as it ends, and a report that was interrupted goes on from there.
    """
    spec, folder = spec or Spec(), output_folder(out, stale=("report.html", "parts.csv"))
    searches = tuned and spec.modulator.ntf != "custom"
    ntfs = list(dict.fromkeys(["first-order", "notch", *(["tuned"] if searches else []), spec.modulator.ntf]))
    design, journal = make_design(spec), Journal("report_runs", (given_keys(spec), simulator_identity()))
    if is_shown():
        announce("Report: compiling the cores")
        kept = f"An earlier one has done {len(journal)} of its runs. " if len(journal) else ""
        announce(f"Report: {kept}It takes {roughly(_report_time(spec, design, ntfs, len(journal)))}.")
    with keeping_runs(journal):
        return _write_page(spec, design, rival_designs(spec, ntfs), folder, builds)


def write_report(
    spec: Spec | None = None, out: StrPath = "build/report", *, tuned: bool = True, builds: StrPath = "build"
) -> Path:
    """As `make_report`, but returns only the path of the page."""
    return make_report(spec, out, tuned=tuned, builds=builds).page


def _write_page(spec: Spec, design: Design, rivals: dict[str, Design], folder: Path, builds: StrPath) -> Report:
    ntf, regulated = spec.modulator.ntf, is_regulated(spec)
    # A regulated link never runs in open loop, so a coarser look at that will do.
    paper = Experiments(rivals, ntf, density_maps.MAP_DENSITIES if regulated else PAPER_DENSITIES)
    announce("Report: density sweeps")
    _, nominal = alongside(lambda: [cosim_library(each) for each in paper.mistuned.values()], lambda: paper.nominal)
    grid = density_maps.sweep_both_sides(paper.designs[ntf])
    announce("Report: maps over density and coupling")
    coupling_map = density_maps.sweep_couplings(paper.designs, nominal)
    k_min, k_max = coupling_range(spec)
    in_range = Sweep((*nominal.points, *(point for point in coupling_map.points if k_min <= point.k <= k_max)))
    own = Sweep((*in_range.where(ntf=ntf).points, *grid.one_side_skipping()))
    ranges, off_notch = ranges_of(design, own), paper.off_notch
    lowest = {span.side: 1.0 if span.reason else span.lowest for span in ranges}
    coupling_map = within(ranges, coupling_map)

    usual = simulate(design, bench_scenario(design, None) if regulated else Scenario())
    charge = measure_charge(design) if regulated else None
    survey = survey_regulator(design) if role_of(spec, "secondary").regulates and not charge else None
    lift = simulate_lift(design) if design.transmitter else None
    against_k = measure_couplings(design)

    def draw() -> dict[str, str]:
        figures = {
            "both_sides": density_maps.both_sides_map(grid, lowest) if lowest.get("secondary") else None,
            "soft_switching": density_maps.soft_switching_map(grid, lowest),
            "comparison": density_maps.fluctuation_map(coupling_map) if coupling_map.points else None,
            **{f"fig{number}": paper.draw(number, lowest) for number in TITLES},
            "start_up": None if regulated else plot_start_up(design, lowest),
            "against_k": regulator_figures.plot_couplings(against_k),
            "charge": charge and regulator_figures.plot_charge(charge),
            "lift": lift and regulator_figures.plot_lift(lift),
            "regulation": survey and regulator_figures.plot_regulation(survey),
            "loop_gain": survey and regulator_figures.plot_loop_gain(survey.loop_gain),
        }
        return {name: _data_address(figure) for name, figure in figures.items() if figure}

    # Matplotlib can use one core only, so it draws while the faults run.
    images, faults = alongside(draw, lambda: stress(design))
    parts = list_parts(design)
    verdict = judge(design, own, in_range, faults, list(find_failures(spec, design, usual, faults, ranges)))
    templates = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=templates, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {
        "quantity": format_quantity,
        "shell": join_command,
        "percent": lambda share: f"{100 * share:.1f} %",
    }
    page = environment.get_template("page.html.j2").render(
        version=__version__,
        spec=design.spec,
        regulated=regulated,
        primary=role_of(spec, "primary"),
        verdict=verdict,
        usual=usual,
        faults=faults,
        lowest=lowest,
        peak_allowance=PEAK_ALLOWANCE,
        parts=parts.parts,
        live=LIVE,
        stresses=STRESSES,
        lossiest=lossiest_run(parts),
        charger=measure_charger(design),
        grid=grid,
        regulation=survey and regulator_figures.summarise(survey),
        loop_gain=survey and survey.loop_gain,
        charge=charge,
        loads=measure_loads(design) if role_of(spec, "primary").has_ceiling else None,
        time_unit=regulator_figures.time_unit,
        last_side=len(switched_sides(spec)),
        sine_frequency=paper_figures.sine_frequency(design),
        spec_text="\n".join(spec_assignment(key, value) for key, value in given_keys(spec).items()),
        facts=design.to_dict(),
        designs=paper.designs,
        nominal=within(ranges, nominal),
        coupling_map=coupling_map,
        off_notch=within(ranges, off_notch),
        images=images,
        builds=_find_builds(Path(builds), spec),
    )
    return Report(
        parts=parts.write_csv(folder / "parts.csv"), page=write_text(folder / "report.html", page), verdict=verdict
    )


def _data_address(figure: "Figure") -> str:
    check_cancelled()
    return "data:image/png;base64," + base64.b64encode(png_bytes(figure)).decode()


def _find_builds(folder: Path, spec: Spec) -> list[dict[str, Any]]:
    found = []
    for path in sorted(path for depth in range(3) for path in folder.glob("*/" * depth + "tsepdm_*_timing.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):  # a damaged report is not worth losing the page for
            report = json.loads(path.read_text(encoding="utf-8"))
            row = {key: float(report[key]) for key in ("clock_mhz", "fmax_mhz", "slack_ns", "logic_cells")}
            labels = {key: report[key] for key in ("board", "side", "timing_met")}
            origin = "this spec" if report["spec_hash"] == spec_hash(spec) else "another spec"
            # Defaults change between releases, and with them both the design and the hash of its spec.
            found.append(
                row | labels | {"origin": origin if report.get("version") == __version__ else "another release"}
            )
    return found
