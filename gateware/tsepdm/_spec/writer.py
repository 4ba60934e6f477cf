"""Writes a spec as commented TOML."""

import inspect
import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from pathlib import Path
from typing import Any

from .._runtime import InputError, StrPath, write_text
from ._keys import OPEN, Automatic, Choice, Name, Quantity, format_quantity, is_given, kind_of
from .reader import SPEC_FORMAT, load_spec, parse_spec
from .sections import NTF_TERMS, ModulatorSpec
from .text import read_text
from .whole import SECTIONS, Spec

_ALWAYS_SHOWN = ("ntf", "dead_time")
_ASSIGNMENT_WIDTH, _MEANING_WIDTH = 36, 81


def format_spec(spec: Spec) -> str:
    """Return TOML text that reads back as `spec`. Keys at their default appear as comments."""
    lines = [
        '# A tsepdm spec. A quantity is a number in SI units, or a string with a unit: "31.7uH".',
        f"format = {SPEC_FORMAT}",
    ]
    for title, kind in SECTIONS.items():
        lines += ["", f"# {inspect.getdoc(kind)}", f"[{title}]"]
        for key in fields(kind):
            value = getattr(getattr(spec, title), key.name, None if key.default is MISSING else key.default)
            if isinstance(value, float) and not is_given(value) and value < 0:  # no value until its section is there
                value = None
            unused = key.name in NTF_TERMS and spec.modulator.ntf != "custom"
            as_default = value == key.default and not isinstance(key.default, Automatic)
            shown = key.name in _ALWAYS_SHOWN and value == key.default
            active = (shown or (is_given(value) and not as_default)) and not unused
            assignment = f"{'' if active else '# '}{key.name} = {toml_value(key, value)}"
            for part in textwrap.wrap(key.metadata["meaning"], _MEANING_WIDTH, break_on_hyphens=False):
                lines.append(f"{assignment:<{_ASSIGNMENT_WIDTH}} # {part}")
                assignment = ""
    return "\n".join(lines) + "\n"


def write_spec(path: StrPath, spec: Spec | None = None) -> Path:
    """Write `spec`, by default the paper's prototype, to a new file. Never overwrites."""
    if Path(path).exists() or Path(path).is_symlink():
        raise InputError(f"{path} exists already and was left as it is; choose another name")
    return write_text(path, format_spec(spec or Spec()))


def write_coefficients(path: StrPath, modulator: ModulatorSpec) -> Path:
    """Put the NTF of `modulator` into an existing spec file, keeping its comments and all its other keys."""
    return write_keys(path, {f"modulator.{key}": getattr(modulator, key) for key in ("ntf", *NTF_TERMS)})


def write_keys(path: StrPath, values: Mapping[str, object]) -> Path:
    """Put `values`, by `section.key`, into an existing spec file.

    A value of None removes its key. What would not read back is refused.
    """
    import tomlkit  # slow to import, and seldom needed

    target = Path(path).resolve()
    load_spec(target)
    document = tomlkit.parse(read_text(target))
    for dotted, value in values.items():
        title, key = dotted.split(".")
        table = document.setdefault(next((name for name in document if name.lower() == title), title), tomlkit.table())
        written = next((name for name in table if name.lower().replace("-", "_") == key.lower()), key)
        if value is None:
            table.pop(written, None)
        else:
            table[written] = tomlkit.value(toml_value(_key_named(dotted), value))
    text = tomlkit.dumps(document)
    parse_spec(text, target)
    write_text(target, text)
    return Path(path)


def spec_assignment(dotted: str, value: object) -> str:
    """`section.key = value`, as it can be pasted into a spec."""
    return f"{dotted} = {toml_value(_key_named(dotted), value)}"


def _key_named(dotted: str) -> Field[Any]:
    title, name = ("tank.L1" if dotted == "tank.M" else dotted).split(".")  # M is no field, but has that one's kind
    return next(key for key in fields(SECTIONS[title]) if key.name == name)


def toml_value(key: Field[Any], value: Any) -> str:
    """`value` as TOML, or the key's example if it has none."""
    kind = kind_of(key)
    has_unit = isinstance(kind, Quantity) and kind.unit
    if value is None:
        return json.dumps(kind.example) if has_unit or isinstance(kind, Choice | Name) else kind.example
    if value == math.inf:
        return json.dumps(OPEN)
    if isinstance(kind, Quantity) and has_unit:
        short = format_quantity(value, kind.unit, 15 if is_given(value) else 4).replace(" ", "")
        if not is_given(value) or kind.parse(key.name, short) == value:
            return json.dumps(short)
    return json.dumps(value)
