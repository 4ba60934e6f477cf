"""Finds the subcommand, runs it, and turns its outcome into output and an exit status."""

import argparse
import importlib
import json
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tsepdm import CheckError, TsepdmError, show_progress
from tsepdm.runtime.console import prepare_console
from tsepdm.runtime.files import sparing
from tsepdm.runtime.system import STOP_SIGNALS
from tsepdm.spec.findings import DangerText, Refusal
from tsepdm.version import __version__
from tsepdm_cli.command import Command, Parser

# Name: module and summary. Only the module of the command that runs is imported.
COMMANDS = {
    "demo": ("evidence", "do the whole job on one link: figure, Verilog, regression and bitstreams"),
    "init": ("designing", "write a commented spec file to start from"),
    "design": ("designing", "show whether the link works, its operating points and its timing"),
    "tune": ("simulating", "search for the best modulator for this tank, and for ZVS"),
    "verilog": ("designing", "write the Verilog of each core"),
    "modulator": ("designing", "write the modulator alone, as short Verilog and as C, with test vectors"),
    "simulate": ("simulating", "simulate the gateware of both sides around the tank"),
    "sweep": ("simulating", "simulate many densities, couplings, modulators or values of any key"),
    "figures": ("simulating", "draw the paper's figures for this link, with their data"),
    "stress": ("evidence", "simulate every single fault, and work out the ratings of the parts"),
    "report": ("evidence", "write one HTML page with a verdict, a parts list and the paper's experiments"),
    "verify": ("evidence", "run the cocotb regression on this spec's Verilog"),
    "prove": ("evidence", "prove the gate timing and the protection for every sequence of inputs"),
    "boards": ("building", "list the FPGA boards and their pins"),
    "build": ("building", "make a bitstream and a timing report"),
    "flash": ("building", "program a board with openFPGALoader"),
    "ctl": ("control", "start, adjust and watch a running board through its serial port"),
    "measure": ("bench", "use the boards to measure the real link's coupling, resonances and Q"),
    "board": ("bench", "run a simulated pair of boards behind two serial ports"),
    "registers": ("building", "print the control port's register map as a C header"),
    "doctor": ("evidence", "show which tools were found, and how to get the others"),
}
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 for success, 1 for a failed check, and 2 for bad input or a missing tool."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        name = _top_parser().parse_args(words[:1] or ["--help"]).command
        with _as_a_program():
            return _run(name, words[1:])
    except SystemExit as stop:  # argparse has printed the help or its complaint
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("tsepdm: interrupted", file=sys.stderr)
        return _INTERRUPTED


@contextmanager
def _as_a_program() -> Iterator[None]:
    """Each request to stop acts as Ctrl-C does, and any text can be printed."""
    prepare_console()
    previous = {number: signal.signal(number, signal.default_int_handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _top_parser() -> Parser:
    listing = "\n".join(f"  {name:<11}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = Parser(
        prog="tsepdm",
        usage="tsepdm COMMAND [SPEC] [options]",
        description=f"Gateware for pulse density modulation in wireless power transfer.\n\ncommands:\n{listing}",
        epilog="`tsepdm COMMAND --help` lists a command's options. With no SPEC, the paper's prototype is used.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"tsepdm {__version__}")
    return parser


def command_parser(name: str) -> tuple[Command, Parser]:
    module, summary = COMMANDS[name]
    command: Command = getattr(importlib.import_module(f".{module}", __package__), name.title())()
    parser = Parser(prog=f"tsepdm {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    command.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, in SI units and fractions")
    return command, parser


def _run(name: str, words: list[str]) -> int:
    command, parser = command_parser(name)
    arguments = parser.parse_intermixed_args(words)
    try:
        with show_progress(), sparing(getattr(arguments, "spec", None)):
            outcome = command.run(arguments)
        if outcome is None:
            return 0
        if outcome.opening and not arguments.json:
            print(outcome.opening, flush=True)
        for warning in outcome.warnings:
            print(f"{warning.label if isinstance(warning, DangerText) else 'warning'}: {warning}", file=sys.stderr)
        print(json.dumps(outcome.data, indent=2, default=str) if arguments.json else outcome.text, flush=True)
        return outcome.status
    except BrokenPipeError:  # the reader has seen enough; keep Python from complaining as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except TsepdmError as error:
        print(f"tsepdm: {error}", file=sys.stderr)
        if arguments.json and isinstance(error, Refusal):
            print(json.dumps({"refused": True, "findings": [each.to_dict() for each in error.findings]}, indent=2))
        return 1 if isinstance(error, CheckError) else 2
    except OSError as error:
        print(f"tsepdm: {error}; check the path, its permissions and the free space", file=sys.stderr)
        return 2
