"""measure, and board --virtual."""

import json
import sys
from argparse import Namespace
from contextlib import suppress

from tsepdm import InputError, Spec
from tsepdm.runtime.system import allow_background_reads, wait_for_interrupt
from tsepdm.spec.sections import parse_side
from tsepdm.spec.units import format_quantity
from tsepdm_cli.command import Outcome, Parser, add_spec, bytes_to_rewrite, spec_from, table
from tsepdm_cli.simulating import add_scenario, describe_figures, scenario_from
from tsepdm_sim import LinkMeasurement, VirtualBoards, make_design, measure_link

_ROWS = {
    "k": ("coupling k", ""),
    "f1": ("primary's resonance f1", "Hz"),
    "f2": ("secondary's resonance f2", "Hz"),
    "Q1": ("primary's Q1", ""),
}

_WORDS = "scope, press SIDE, fault SIDE, k VALUE, load VALUE, start FAILURE, end FAILURE, quit"
_FAULT_TIME = 1e-5


class Measure:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, None)
        parser.add_argument("--primary", metavar="PORT", required=True, help="the port of a transmitter that senses i1")
        parser.add_argument(
            "--secondary",
            metavar="PORT",
            help="the receiver's port, which is needed to find k; without it, take that coil away",
        )
        parser.add_argument("--supply", metavar="5V", help="the primary's supply now, if it is not the spec's Vg")
        parser.add_argument(
            "--timeout", default="2s", help="how long each of two tries waits for an answer; default: 2s"
        )
        parser.add_argument("--write", action="store_true", help="put the result into SPEC itself")

    def run(self, arguments: Namespace) -> Outcome:
        as_read = bytes_to_rewrite(arguments, "measured")
        found = measure_link(
            spec_from(arguments),
            arguments.primary,
            arguments.secondary,
            supply=arguments.supply,
            timeout=arguments.timeout,
        )
        data, lines = found.to_dict(), [_describe_measurement(found)]
        if arguments.write:
            try:
                data["written"] = found.write(arguments.spec, as_read=as_read)
            except (InputError, OSError) as error:
                values = ", ".join(f"{name} = {data[name]:.5g}" for name in found.uncertainties)
                raise InputError(f"measured {values}, but the spec is as it was: {error}") from None
            lines.append(f"Wrote {', '.join(data['written'])} into {arguments.spec}.")
        lines += [f"Next: {advice}." for advice in found.advice] or ["The link is as the spec says."]
        return Outcome(data, "\n".join(lines))


def _describe_measurement(found: LinkMeasurement) -> str:
    def shown(value: float, unit: str, digits: int) -> str:
        return format_quantity(value, unit, digits) if unit else f"{float(f'{value:.{digits}g}'):g}"

    rows = [
        (label, shown(getattr(found, name), unit, 5 if unit else 3), f"± {shown(found.uncertainties[name], unit, 1)}")
        for name, (label, unit) in _ROWS.items()
        if name in found.uncertainties
    ]
    return table([*rows, ("sensor's gain", f"{found.sensor_gain:.2f}", "if the supply and L1 are as given")])


class Board:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, None)
        parser.add_argument(
            "--virtual", action="store_true", required=True, help="simulate the boards; this is the only mode"
        )
        add_scenario(parser, without=("d1", "d2", "vo_target", "io_limit", "secondary_ppm", "events"))

    def run(self, arguments: Namespace) -> None:
        scenario, design = scenario_from(arguments), make_design(spec_from(arguments))
        with VirtualBoards(design, scenario) as boards, suppress(KeyboardInterrupt):
            print(json.dumps({"primary": boards.primary, "secondary": boards.secondary}), flush=True)
            print(f"In another terminal, try `tsepdm ctl --port {boards.primary} status`.", file=sys.stderr)
            print(f"In this one, you can type {_WORDS}.", file=sys.stderr)
            allow_background_reads()
            with suppress(OSError):
                for line in sys.stdin or ():
                    if line.strip() == "quit":
                        return
                    _obey(boards, design.spec, line, arguments.json)
            wait_for_interrupt()  # with no input, the boards run until a signal comes


def _obey(boards: VirtualBoards, spec: Spec, line: str, as_json: bool) -> None:
    try:
        match line.split():
            case [] | ["scope"]:
                figures = boards.figures()
                print(json.dumps(figures.to_dict()) if as_json else describe_figures(figures, spec), flush=True)
            case ["press", side]:
                boards.press_button(parse_side(side))
            case ["fault", side]:
                boards.set_fault(parse_side(side), True)
                boards.wait(_FAULT_TIME)
                boards.set_fault(parse_side(side), False)
            case ["k", value]:
                boards.set_coupling(value)
            case ["load", *value] if value:
                boards.set_load(" ".join(value))
            case ["start" | "end" as word, mishap]:
                boards.set_mishap(mishap, word == "start")
            case _:
                raise InputError(f"{line.strip()[:40]!r} is unknown; type one of {_WORDS}")
    except InputError as error:
        print(f"tsepdm: {error}", file=sys.stderr)
