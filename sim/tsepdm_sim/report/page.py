"""One self-contained HTML page with every experiment of the paper, run on the RTL for any spec."""

import base64
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from tsepdm import Design, Spec, __version__, format_spec
from tsepdm.circuit.corners import corners
from tsepdm.runtime.cache import Journal
from tsepdm.runtime.console import announce, is_shown, roughly
from tsepdm.runtime.files import StrPath, output_folder, write_text
from tsepdm.runtime.process import alongside, check_cancelled
from tsepdm.runtime.system import core_count, join_command
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.spec import coupling_range, given_keys, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_platforms.timing_report import spec_hash
from tsepdm_sim.cosim.run import cosim_library, pace, simulator_identity
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.cosim.simulation import keeping_runs, settling_run_time, without_regulator
from tsepdm_sim.experiments.charger import (
    measure_charge,
    measure_charger,
    measure_couplings,
    measure_loads,
    simulate_lift,
)
from tsepdm_sim.experiments.regulator import survey_regulator
from tsepdm_sim.faults.conditions import conditions_of
from tsepdm_sim.faults.results import CURRENT_MARGIN, PEAK_ALLOWANCE
from tsepdm_sim.faults.runner import stress, stress_time
from tsepdm_sim.parts import STRESSES, list_parts, lossiest_run
from tsepdm_sim.report import density_maps, paper_figures, regulator_figures
from tsepdm_sim.report.paper import TITLES, Experiments
from tsepdm_sim.report.plots import plot_start_up, png_bytes
from tsepdm_sim.report.sweeps import Sweep, rival_designs
from tsepdm_sim.report.verdict import judge, smoother_modulator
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


def write_report(
    spec: Spec | None = None, out: StrPath = "build/report", *, tuned: bool = True, builds: StrPath = "build"
) -> Path:
    """Write `report.html` and `parts.csv` into `out`, and return the path of the page.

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


def _write_page(spec: Spec, design: Design, rivals: dict[str, Design], folder: Path, builds: StrPath) -> Path:
    paper = Experiments(rivals, spec.modulator.ntf)
    designs, own = paper.designs, paper.designs[spec.modulator.ntf]
    announce("Report: density sweeps")
    _, nominal = alongside(lambda: [cosim_library(each) for each in paper.mistuned.values()], lambda: paper.nominal)
    off_notch = paper.off_notch
    grid = density_maps.sweep_both_sides(own)
    regulated = is_regulated(spec)
    charge = measure_charge(design) if regulated else None
    survey = survey_regulator(design) if role_of(spec, "secondary").regulates and not charge else None
    loads = measure_loads(design) if role_of(spec, "primary").has_ceiling else None
    lift = simulate_lift(design) if design.transmitter else None
    against_k = measure_couplings(design)
    faults, parts, charger = stress(design), list_parts(design), measure_charger(design)

    def draw() -> dict[str, str]:
        figures = {
            "both_sides": density_maps.both_sides_map(grid),
            "soft_switching": density_maps.soft_switching_map(grid),
            **{f"fig{number}": paper.draw(number) for number in TITLES},
            "start_up": plot_start_up(own),
        }
        figures["against_k"] = regulator_figures.plot_couplings(against_k)
        if charge:
            figures["charge"] = regulator_figures.plot_charge(charge)
        if lift:
            figures["lift"] = regulator_figures.plot_lift(lift)
        if survey:
            figures["regulation"] = regulator_figures.plot_regulation(survey)
            figures["loop_gain"] = regulator_figures.plot_loop_gain(survey.loop_gain)
        return {name: _data_address(figure) for name, figure in figures.items()}

    announce("Report: maps over density and coupling")
    # Matplotlib can use one core only, so it draws while the longest sweep runs.
    images, coupling_map = alongside(draw, lambda: density_maps.sweep_couplings(designs, nominal))
    images["comparison"] = _data_address(density_maps.fluctuation_map(coupling_map))
    lowest, highest = coupling_range(spec)
    in_range = Sweep((*nominal.points, *(point for point in coupling_map.points if lowest <= point.k <= highest)))
    verdict = judge(design, in_range.where(ntf=spec.modulator.ntf), faults)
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
        current_margin=CURRENT_MARGIN,
        peak_allowance=PEAK_ALLOWANCE,
        smoother=smoother_modulator(verdict, in_range),
        parts=parts.parts,
        stresses=STRESSES,
        lossiest=lossiest_run(parts),
        charger=charger,
        grid=grid,
        regulation=survey and regulator_figures.summarise(survey),
        loop_gain=survey and survey.loop_gain,
        charge=charge,
        loads=loads,
        time_unit=regulator_figures.time_unit,
        last_side=len(switched_sides(spec)),
        sine_frequency=paper_figures.sine_frequency(design),
        spec_text=format_spec(spec),
        facts=design.to_dict(),
        operating_point=design.operating_point,
        designs=designs,
        nominal=nominal,
        coupling_map=coupling_map,
        off_notch=off_notch,
        sine_share=paper_figures.SINE_VOLTAGE_SHARE,
        images=images,
        builds=_find_builds(Path(builds), spec),
    )
    parts.write_csv(folder / "parts.csv")
    return write_text(folder / "report.html", page)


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
