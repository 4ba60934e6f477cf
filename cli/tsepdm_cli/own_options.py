"""The options that put the user's own gateware into a design."""

import argparse
import importlib.util
import sys
from collections.abc import Iterable
from pathlib import Path

from tsepdm import Design, InputError, Side
from tsepdm.export.own_logic import with_core, with_modulator
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.sections import SIDES
from tsepdm_cli.command import Parser

_OWN_PARTS = {"modulator": with_modulator, "core": with_core}


def add_own_options(parser: Parser, parts: Iterable[str] = ("modulator",)) -> None:
    group = parser.add_argument_group(
        "your own gateware",
        "NAME is an Amaranth component in that Python file, or a class or function that makes one. The file is run.",
    )
    for part in parts:
        for n, side in enumerate(SIDES, start=1):
            group.add_argument(f"--{part}{n}", metavar="FILE.py:NAME", help=f"use this in place of the {side}'s {part}")


def add_study_options(parser: Parser) -> None:
    add_own_options(parser, _OWN_PARTS)
    parser.add_argument("--allow-unstable", action="store_true", help="simulate an NTF that fails the stability check")


def _given(arguments: argparse.Namespace, n: int) -> dict[str, str]:
    return {part: text for part in _OWN_PARTS if (text := getattr(arguments, f"{part}{n}", None))}


def own_sides(arguments: argparse.Namespace) -> list[Side]:
    return [side for n, side in enumerate(SIDES, start=1) if _given(arguments, n)]


def simulate_words(arguments: argparse.Namespace) -> list[str]:
    """The `simulate` command for the same design, to be printed before a case's options."""
    overrides = [word for override in arguments.set for word in ("--set", override)]
    own = [f"--{part}{n}={text}" for n in (1, 2) for part, text in _given(arguments, n).items()]
    return ["tsepdm", "simulate", *filter(None, [arguments.spec]), *overrides, *own]


def with_own_gateware(design: Design, arguments: argparse.Namespace) -> Design:
    for n, side in enumerate(SIDES, start=1):
        given = _given(arguments, n)
        if len(given) > 1:
            raise InputError(f"--core{n} replaces the modulator too; leave out --modulator{n}")
        for part, text in given.items():
            design = _OWN_PARTS[part](design, side, _loaded(f"--{part}{n}", text))
    return design


def _loaded(flag: str, text: str) -> object:
    file, _, name = text.rpartition(":")
    path = Path(file)
    found = importlib.util.spec_from_file_location(f"_own_{path.stem}", path) if path.is_file() else None
    if not (found and found.loader):
        raise bad_value(flag, text, "write a Python file that exists and a name in it, as in mine.py:MyModulator")
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    sys.path.insert(0, str(path.parent))  # for the files beside it, as when it is run as a script
    try:
        found.loader.exec_module(module)
    finally:
        sys.path.remove(str(path.parent))
    if not hasattr(module, name):
        raise bad_value(flag, text, "that file has nothing of that name")
    return getattr(module, name)
