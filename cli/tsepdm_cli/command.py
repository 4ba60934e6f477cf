"""What every subcommand is made of. It leaves the simulator unloaded, so that `design` and `ctl` start at once."""

import argparse
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Protocol

import numpy as np

from tsepdm import Design, InputError, Spec, load_spec, make_design
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.keys import Count
from tsepdm.spec.reader import read_bytes
from tsepdm.spec.sections import DENSITY
from tsepdm.spec.units import Quantity

LIST_FORMS = "A,B,C or FIRST:LAST:COUNT"
_LONGEST_LIST = 20_000


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds a similar flag.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -50mA is a value and not a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"tsepdm: {message}; see `{self.prog} --help`\n")


@dataclass(frozen=True)
class Outcome:
    """`data` is printed with --json, and `text` without. `warnings` go to standard error, after an `opening`."""

    data: Mapping[str, Any]
    text: str
    warnings: Sequence[str] = ()
    status: int = 0
    opening: str = ""


class Command(Protocol):
    def add_arguments(self, parser: Parser) -> None: ...

    def run(self, arguments: argparse.Namespace) -> Outcome | None:
        """None if the command has done its own printing."""


def table(rows: Iterable[Sequence[object]]) -> str:
    """Left-aligned columns."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def add_overrides(parser: Parser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="override one key of the spec; you can repeat this",
    )


def add_spec(parser: Parser, out: str | None, *, board: bool = True) -> None:
    parser.add_argument(
        "spec", nargs="?", metavar="SPEC", help="the TOML file that describes your link; default: the paper's tank"
    )
    add_overrides(parser)
    if board:
        meaning = "work at this board's clock, as `build` does; short for --set board.name=BOARD"
        parser.add_argument(
            "--board", dest="set", action="append", type="board.name={}".format, metavar="BOARD", help=meaning
        )
    if out:
        parser.add_argument("--out", metavar="DIR", default=out, help=f"the folder for the results; default: {out}")


def spec_from(arguments: argparse.Namespace) -> Spec:
    return load_spec(arguments.spec, arguments.set)


def design_of(spec: Spec) -> Design:
    """As `tsepdm_sim.make_design`, which is loaded only for a spec that asks for a search."""
    if "tuned" not in (spec.modulator.ntf, spec.timing.soft_switching):
        return make_design(spec)
    import tsepdm_sim

    return tsepdm_sim.make_design(spec)


def bytes_to_rewrite(arguments: argparse.Namespace, done: str) -> bytes | None:
    """With --write, the SPEC as it is before the work. `done` is what that work does to the tank."""
    if not arguments.write:
        return None
    if arguments.set or not arguments.spec:
        raise InputError(
            f"--write needs a SPEC and no --set or --board, so that the file holds the tank that was {done}"
        )
    return read_bytes(Path(arguments.spec))


def densities_from(arguments: argparse.Namespace) -> Sequence[float]:
    return PAPER_DENSITIES if arguments.densities is None else parse_list("densities", arguments.densities, DENSITY)


def parse_list(key: str, text: str, kind: Quantity) -> list[float]:
    match text.split(":"):
        case [listed]:
            return [kind.parse(key, item) for item in listed.split(",")]
        case [first, last, count]:
            length = Count(1, _LONGEST_LIST, "45").parse(f"the count in {key}", count)
            return [
                float(f"{value:.9g}")
                for value in np.linspace(kind.parse(key, first), kind.parse(key, last), length).tolist()
            ]
    raise bad_value(key, text, f"write {LIST_FORMS}")
