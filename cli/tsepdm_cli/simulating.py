"""simulate and tune."""

from argparse import Namespace
from pathlib import Path

from tsepdm import InputError, Spec, format_spec
from tsepdm.runtime.files import discard, is_input, output_folder, write_text
from tsepdm.spec.units import format_quantity
from tsepdm_cli.command import (
    Outcome,
    Parser,
    add_spec,
    bytes_to_rewrite,
    spec_from,
    table,
)
from tsepdm_cli.own_options import add_study_options, with_own_gateware
from tsepdm_cli.scenario_options import (
    TIME_HELP,
    add_scenario,
    scenario_from,
)
from tsepdm_sim import (
    Figures,
    Simulation,
    make_design,
    simulate,
    tune,
    write_tuning,
)
from tsepdm_sim.cosim.export import CSV_TABLES, write_spice, write_tables, write_vcd
from tsepdm_sim.cosim.figures import figure_rows
from tsepdm_sim.cosim.losses import side_losses
from tsepdm_sim.tuning.tuner import switching_findings


class Simulate:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, "build/simulate")
        parser.add_argument("--time", metavar="20ms", help=TIME_HELP)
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


def describe_figures(figures: Figures, spec: Spec) -> str:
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
    span = f"{format_quantity(figures.measured_from, 's', 3)} to {format_quantity(figures.time, 's', 3)}"
    ending = f"{'Settled' if figures.settled else 'Not settled'}; measured from {span}"
    return f"{table(rows)}\n{efficiency}{output}. {ending}."


def _loss_rows(figures: Figures, spec: Spec) -> list[tuple[str, ...]]:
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
            [finding.text for finding in switching_findings(soft)] if soft else (),
        )
