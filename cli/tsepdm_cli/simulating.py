"""simulate, sweep, figures and tune, and the options that describe the real circuit and its inputs."""

from argparse import Namespace
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import tsepdm_sim
from tsepdm import InputError, Spec, format_spec
from tsepdm.export.verilog import switched_side
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.files import discard, is_input, output_folder, write_text
from tsepdm.spec.reader import split_assignment
from tsepdm.spec.sections import DENSITY, SIDES
from tsepdm.spec.units import Quantity, counted, format_quantity
from tsepdm_cli.command import (
    LIST_FORMS,
    Outcome,
    Parser,
    add_spec,
    bytes_to_rewrite,
    densities_from,
    parse_list,
    spec_from,
    table,
)
from tsepdm_cli.own_options import add_study_options, own_sides, with_own_gateware
from tsepdm_sim import (
    Scenario,
    Simulation,
    draw_figures,
    make_design,
    rival_designs,
    simulate,
    sweep,
    tune,
    write_sweep_plot,
    write_tuning,
)
from tsepdm_sim.cosim.export import CSV_TABLES, write_spice, write_tables, write_vcd
from tsepdm_sim.cosim.figures import figure_rows
from tsepdm_sim.cosim.losses import side_losses
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, SIGNALS, TRUE_COUPLING, flag_of
from tsepdm_sim.cosim.simulation import without_regulator
from tsepdm_sim.report.paper import FORMATS, discard_figures
from tsepdm_sim.report.sweeps import parse_axis
from tsepdm_sim.tuning.tuner import switching_findings

_TIME_HELP = "the time to simulate, from a cold start; default: until the currents have settled"
_SCENARIO_OPTIONS = [option for option in fields(Scenario) if option.metadata]


class Simulate:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/simulate")
        parser.add_argument("--time", metavar="20ms", help=_TIME_HELP)
        parser.add_argument(
            "--csv", action="store_true", help="write the currents' envelopes, the commutations and the gates as CSV"
        )
        parser.add_argument("--vcd", action="store_true", help="write waveform.vcd")
        parser.add_argument("--spice", action="store_true", help="write tank.cir, a netlist with the gate waveforms")
        parser.add_argument(
            "--waveform",
            metavar="1ms",
            default="1ms",
            help="how much of the run's end those files hold in full detail; default: 1ms",
        )
        add_scenario(parser)
        add_study_options(parser)

    def run(self, arguments: Namespace) -> Outcome:
        exports = arguments.csv or arguments.vcd or arguments.spice
        discard(arguments.out, ("waveform.vcd", "tank.cir", *(f"{name}.csv" for name in CSV_TABLES)))
        if exports:
            folder = output_folder(arguments.out)
        scenario, spec = scenario_from(arguments), spec_from(arguments)
        design = with_own_gateware(make_design(spec, allow_unstable=arguments.allow_unstable), arguments)
        waveform = arguments.waveform if exports else None
        run = simulate(design, scenario, time=arguments.time, record=arguments.csv, waveform=waveform)
        files = [write_spice(run, folder / "tank.cir")] if arguments.spice else []
        files += write_tables(run, folder) if arguments.csv else []
        files += [write_vcd(run, folder / "waveform.vcd")] if arguments.vcd else []
        text = "\n".join([_describe_run(run), *(f"Wrote {path}" for path in files)])
        return Outcome(run.to_dict() | {"files": files}, text, run.warnings)


def _describe_run(run: Simulation) -> str:
    if not run.trip:
        regulated = [run.regulation.verdict] if run.regulation else []
        return "\n".join([describe_figures(run.figures, run.design.spec), *regulated])
    highest = format_quantity(run.figures.output_voltage_peak, "V")
    peaks = table(figure_rows(run.figures, tripped=True))
    return f"TRIPPED: {run.trip}.\n{peaks}\nThe output reached {highest}. A run that trips has no steady figures."


def describe_figures(figures: tsepdm_sim.Figures, spec: Spec) -> str:
    rows = [*figure_rows(figures), *_loss_rows(figures, spec)]
    direction = ", from the secondary to the primary" if figures.input_power < 0 else ""
    efficiency = "" if figures.efficiency is None else f"Efficiency {figures.efficiency:.1%}{direction}. "
    mean, peak = (format_quantity(volts, "V") for volts in (figures.output_voltage, figures.output_voltage_peak))
    output = f"Output {mean}" + ("" if peak == mean else f", at most {peak}")
    output += (
        ""
        if figures.load_current is None
        else f", with {format_quantity(round(figures.load_current, 6), 'A')} into the load"
    )
    span = f"{format_quantity(figures.measured_from, 's', 3)} to {format_quantity(figures.measured_to, 's', 3)}"
    span += f", over {counted(figures.bursts, 'whole burst')}" if figures.bursts else ""
    ending = f"{'Settled' if figures.settled else 'Not settled'}; measured from {span}"
    return f"{table(rows)}\n{efficiency}{output}. {ending}."


def _loss_rows(figures: tsepdm_sim.Figures, spec: Spec) -> list[tuple[str, ...]]:
    """Only those that the spec's parts give rise to."""
    columns = []
    itemised = spec.tank.ESR1 or spec.tank.ESR2 or spec.bridges.Rds_on1 or spec.bridges.Rds_on2
    for n in (1, 2):
        side = side_losses(spec, figures, n)
        columns.append(
            {
                ("loss in the coil" if itemised else "loss in R1 and R2", "W"): side.coil,
                ("loss in foreign metal", "W"): figures.foreign_loss if n == 1 else None,
                ("loss in the capacitor", "W"): side.capacitor,
                ("loss in Rds_on", "W"): sum(device.conduction for device in side.devices.values()),
                ("loss in hard turn-ons", "W"): getattr(figures, f"turn_on_loss{n}"),
                ("loss in turn-offs", "W"): getattr(figures, f"turn_off_loss{n}"),
                ("loss in diodes", "W"): getattr(figures, f"diode_loss{n}"),
                ("hottest switch or diode", "W"): side.hottest.loss,
                ("its temperature rise", "K"): side.temperature_rise,
                ("gate drive, not counted above", "W"): side.gate_drive,
            }
        )
    rows = {key: [column[key] and round(column[key], 6) for column in columns] for key in columns[0]}
    return [
        (label, *("-" if value is None else format_quantity(value, unit, 3) for value in values))
        for (label, unit), values in rows.items()
        if any(values)
    ]


class Tune:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/tune")
        parser.add_argument("--write", action="store_true", help="put the result into SPEC itself")

    def run(self, arguments: Namespace) -> Outcome:
        as_read = bytes_to_rewrite(arguments, "tuned for")
        path = Path(arguments.out, "tuned.toml")
        if not (arguments.write and is_input(path)):
            output_folder(path.parent, stale=(path.name,))
        result = tune(spec_from(arguments))
        if not arguments.write:
            write_text(path, format_spec(result.spec))
        else:
            try:
                path = write_tuning(arguments.spec, result, as_read=as_read)
            except InputError as error:
                if is_input(path):
                    raise
                write_text(path, format_spec(result.spec))
                raise InputError(f"{error}\nThe whole tuned spec is in {path}.") from None
        span = f"from density {result.min_density:g} to 0.995"
        if result.improved:
            verdict = (
                f"The worst fluctuation {span} is {result.fluctuation:.1%} with the tuned modulator, "
                f"and {result.notch_fluctuation:.1%} with the notch."
            )
        else:
            verdict = (
                "The search found nothing better than the notch, "
                f"whose worst fluctuation {span} is {result.notch_fluctuation:.1%}."
            )
        lines, soft = [verdict], result.soft_switching
        if soft and soft.min_density:
            dead_time, lead = format_quantity(soft.dead_time, "s"), format_quantity(soft.phase_lead, "s")
            lines.append(
                f"With a dead time of {dead_time} and a phase lead of {lead}, at least {soft.zvs_share:.1%} of the "
                f"turn-ons are at zero voltage from density {soft.min_density:g} to 1, "
                f"and the link delivers {format_quantity(soft.output_power, 'W', 3)}."
            )
        text = "\n".join([*lines, f"The result is in {path}."])
        return Outcome(
            result.to_dict() | {"spec": path},
            text,
            [finding.text for finding in switching_findings(result.spec, soft)] if soft else (),
        )


def add_scenario(parser: Parser, *, without: Collection[str] = ()) -> None:
    group = parser.add_argument_group(
        "the circuit and its inputs",
        "Write each value with its unit. The densities, --true-k, --true-Vg, the load's resistance and power, foreign "
        "metal, and the regulator's set points can also change in time. For that, write step:FROM:TO:TIME, "
        "pulse:FROM:TO:START:END, ramp:FROM:TO:START:END[:BACK:BACK_END], sine:MEAN:AMPLITUDE:FREQUENCY[:START], "
        "or points:TIME:VALUE:TIME:VALUE... for straight lines through those points.",
    )
    for option in _SCENARIO_OPTIONS:
        if option.name not in without:
            meaning, example = option.metadata["meaning"], option.metadata["kind"].example
            flags = dict.fromkeys(flag_of(name) for name in (option.name, option.name.lower()))
            group.add_argument(*flags, dest=option.name, metavar=example, help=meaning)
    if "events" not in without:
        meaning = f"at TIME, set one of {', '.join(SIGNALS)}; "
        meaning += f"or give a board's {', '.join(LIVE_SETTINGS)} a value; you can repeat this"
        group.add_argument("--event", dest="events", action="append", metavar="TIME:SIGNAL=0|1", help=meaning)


def scenario_from(arguments: Namespace) -> Scenario:
    given = {option.name: getattr(arguments, option.name, None) for option in fields(Scenario)}
    return Scenario(**{name: value for name, value in given.items() if value is not None})


class Figures:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/figures")
        parser.add_argument("--only", metavar="3,7", help="the paper's numbers of the figures; default: 3 and 5 to 11")
        parser.add_argument("--format", default="svg", metavar="|".join(FORMATS), help="default: svg")

    def run(self, arguments: Namespace) -> Outcome:
        only = None if arguments.only is None else arguments.only.split(",")
        discard_figures(arguments.out, only, arguments.format)
        spec = spec_from(arguments)
        warnings = make_design(spec).warnings
        drawn = draw_figures(spec, arguments.out, only=only, format=arguments.format)
        lines = [table((each.files[0], each.title) for each in drawn.values())]
        for note in dict.fromkeys(each.note for each in drawn.values() if each.note):
            lines.append(f"Fig. {', '.join(str(n) for n, each in drawn.items() if each.note == note)}: {note}")
        lines.append("The data of each picture is beside it, as CSV. All of it is simulated.")
        listed = [
            {"number": n, "title": each.title, "picture": each.files[0], "csv": each.files[1], "note": each.note}
            for n, each in drawn.items()
        ]
        return Outcome({"figures": listed, "warnings": warnings}, "\n".join(lines), warnings)


class Sweep:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/sweep")
        parser.add_argument("--densities", metavar="LIST", help=f"{LIST_FORMS}; default: the paper's 45")
        parser.add_argument(
            "--couplings", metavar="LIST", help="the real values of k, in the same form; default: the spec's"
        )
        parser.add_argument(
            "--other-densities", metavar="LIST", help="the other side's densities, for a grid of both; default: 1"
        )
        parser.add_argument(
            "--vary",
            action="append",
            default=[],
            metavar="KEY=LIST",
            help="one more axis: a spec key such as tank.k, or an option below such as true-C1; you can repeat this",
        )
        parser.add_argument("--side", choices=SIDES, type=str.lower, help="the side that skips; default: each in turn")
        parser.add_argument("--ntf", metavar="A,B", help="modulators to compare; default: first-order and the spec's")
        parser.add_argument("--time", metavar="20ms", help=_TIME_HELP)
        add_scenario(parser)
        add_study_options(parser)

    def run(self, arguments: Namespace) -> Outcome:
        folder = output_folder(arguments.out, stale=("sweep.csv", "sweep.png"))
        spec, scenario = spec_from(arguments), scenario_from(arguments)
        densities, vary, others = densities_from(arguments), _axes(arguments.vary), arguments.other_densities
        couplings = None if arguments.couplings is None else parse_list("couplings", arguments.couplings, TRUE_COUPLING)
        ntfs = arguments.ntf.split(",") if arguments.ntf else ["first-order", spec.modulator.ntf]
        designs = rival_designs(spec, ntfs, allow_unstable=arguments.allow_unstable)
        if own := own_sides(arguments):
            design = without_regulator(make_design(spec, allow_unstable=arguments.allow_unstable))
            designs["own"] = with_own_gateware(design, arguments)
        result = sweep(
            designs,
            densities=densities,
            other_densities=None if others is None else parse_list("other-densities", others, DENSITY),
            sides=[switched_side(spec, arguments.side)] if arguments.side else own or None,
            couplings=couplings,
            vary=vary,
            scenario=scenario,
            time=arguments.time,
            allow_unstable=arguments.allow_unstable,
        )
        files = {
            "csv": result.write_csv(folder / "sweep.csv"),
            "plot": write_sweep_plot(result, folder / "sweep.png"),
        }
        text = f"{table(result.summary())}\nWrote {files['csv']} and {files['plot']}: {len(result.points)} runs."
        return Outcome(result.to_dict() | files | {"warnings": result.warnings}, text, result.warnings)


def _axes(assignments: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for assignment in assignments:
        written, values = split_assignment(assignment, "tank.k=0.1,0.15,0.2")
        name, kind = parse_axis(written)
        if name in axes:
            raise bad_value(name, values, "this is varied twice; give all its values in one list")
        axes[name] = parse_list(name, values, kind) if isinstance(kind, Quantity) else values.split(",")
    return axes
