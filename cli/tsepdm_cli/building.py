"""boards, build, flash and registers."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict

from tsepdm import Design, InputError, Spec, c_header, register_page
from tsepdm.protocol import ALL_REGISTERS
from tsepdm.runtime.system import join_command
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import clock_of
from tsepdm_cli.command import Outcome, Parser, add_spec, design_of, spec_from, table
from tsepdm_cli.own_options import add_own_options, own_sides, simulate_words, with_own_gateware
from tsepdm_platforms import build, find_board, flash, list_boards
from tsepdm_platforms.boards import active_low_signals
from tsepdm_platforms.builder import discard_build


def _add_target(parser: Parser) -> None:
    add_spec(parser, None, board=False)
    parser.add_argument("--board", help='a board that `tsepdm boards` lists, or "custom"; default: board.name')
    parser.add_argument("--side", required=True, choices=SIDES, type=str.lower, help="the side that the board drives")
    parser.add_argument("--out", metavar="DIR", help="the folder of the bitstream; default: build/BOARD")
    add_own_options(parser)


def _designer(arguments: Namespace) -> Callable[[Spec], Design]:
    if (other := own_sides(arguments)) and arguments.side not in other:
        n = SIDES.index(arguments.side) + 1
        raise InputError(
            f"your modulator is the {other[0]}'s, but this board is the {arguments.side}; use --modulator{n}"
        )
    return lambda spec: with_own_gateware(design_of(spec), arguments)


class Boards:
    def add_arguments(self, parser: Parser) -> None:
        add_spec(parser, None, board=False)
        parser.add_argument(
            "--board", help="show only this board, with any pins that the spec moves; default: board.name"
        )

    def run(self, arguments: Namespace) -> Outcome:
        spec = spec_from(arguments)
        boards = [find_board(arguments.board, spec)] if arguments.board or spec.board.name else list_boards(spec)
        parts = []
        for board in boards:
            clocks = f"{board.oscillator / 1e6:g} MHz oscillator, {board.default_clock / 1e6:g} MHz clock by default"
            notes = dict.fromkeys(active_low_signals(spec, board), "active low")
            rows = [("", name, pin, board.wiring[name], notes.get(name, "")) for name, pin in board.pins.items()]
            wiring = table(rows)
            parts.append(f"{board.name}: {board.device} {board.package}, {clocks}\n{wiring}")
        if not is_regulated(spec):
            parts.append("Give a spec with [regulator] to see the pins for its ADC, OVP comparator and wire.")
        return Outcome({"boards": [board.to_dict() for board in boards]}, "\n\n".join(parts))


class Build:
    def add_arguments(self, parser: Parser) -> None:
        _add_target(parser)

    def run(self, arguments: Namespace) -> Outcome:
        from tsepdm_sim.building import with_simulated_dangers  # the other commands here need no simulator

        # Even a typo in the spec must not leave the last bitstream to be flashed in its name.
        if arguments.board or arguments.out:
            discard_build(arguments.board, arguments.side, arguments.out)
        spec, designer = spec_from(arguments), _designer(arguments)

        def tested(spec: Spec) -> Design:
            return with_simulated_dangers(designer(spec), simulate_words(arguments))

        result = build(spec, arguments.board, arguments.side, arguments.out, designer=tested)
        files = [f"Wrote {path}" for path in (result.bitstream, result.report, *result.logs) if path]
        dead_time = (
            f"The dead time is {result.dead_time * 1e9:.1f} ns, "
            f"of which {result.dead_time_at_pins * 1e9:.1f} ns is left at the pins."
        )
        lines = [result.headline(), dead_time, *files]
        if not math.isclose(clock := clock_of(spec) / 1e6, result.clock_mhz):
            lines.append(
                f"Other commands work on this spec at {clock:g} MHz, which is another design. To check the one that "
                f'was built, give them --board {result.board}, or write board.name = "{result.board}".'
            )
        return Outcome(result.to_dict(), "\n".join(lines), result.warnings, int(not result.timing_met))


class Flash:
    def add_arguments(self, parser: Parser) -> None:
        _add_target(parser)
        parser.add_argument("--permanent", action="store_true", help="write the board's flash memory, not its RAM")
        parser.add_argument(
            "--usb", metavar="BUS:DEVICE", help="choose one of several boards; its serial number works too"
        )
        parser.add_argument("--dry-run", action="store_true", help="print the command and do not run it")

    def run(self, arguments: Namespace) -> Outcome:
        spec = spec_from(arguments) if arguments.spec or arguments.set else None
        designer = _designer(arguments) if own_sides(arguments) else None
        options = {"permanent": arguments.permanent, "dry_run": arguments.dry_run, "usb": arguments.usb}
        command = flash(arguments.board, arguments.side, arguments.out, spec=spec, designer=designer, **options)
        programmed = "Programmed. The board starts disarmed, unless it was built with board.start_armed."
        text = join_command(command) if arguments.dry_run else programmed
        return Outcome({"command": command, "dry_run": arguments.dry_run}, text)


class Registers:
    def add_arguments(self, parser: Parser) -> None:
        parser.add_argument("--format", choices=("c", "markdown"), default="c", help="default: c, which is a C header")

    def run(self, arguments: Namespace) -> Outcome:
        text = c_header() if arguments.format == "c" else register_page()
        return Outcome({"registers": [asdict(register) for register in ALL_REGISTERS]}, text.rstrip("\n"))
