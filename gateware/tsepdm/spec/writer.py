"""Writes a spec as commented TOML."""

import inspect
import json
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from pathlib import Path
from typing import Any

from tsepdm.runtime.errors import InputError
from tsepdm.runtime.files import StrPath, rewrite_file, write_text
from tsepdm.spec.keys import Choice, Name, kind_of
from tsepdm.spec.reader import SPEC_FORMAT, edited_bytes, parse_spec, plain_text, read_bytes
from tsepdm.spec.sections import NTF_TERMS, ModulatorSpec
from tsepdm.spec.spec import SECTIONS, Spec
from tsepdm.spec.units import OPEN, Quantity, format_quantity

_ALWAYS_SHOWN = ("ntf", "dead_time")
_ZERO_WITHOUT_THEIR_PART = ("battery_resistance", "power_from", "logic_from")
_REMOVED = "tsepdm-removes-this-key"
_ASSIGNMENT_WIDTH, _MEANING_WIDTH = 36, 81


def format_spec(spec: Spec) -> str:
    """Return TOML text that reads back as `spec`. Keys at their default appear as comments."""
    lines = [
        '# A tsepdm spec. A quantity is a number in SI units, or a string with a unit: "31.7uH".',
        f"format = {SPEC_FORMAT}",
    ]
    for title, kind in SECTIONS.items():
        lines += ["", f"# {inspect.getdoc(kind)}", f"[{title}]"]
        section = getattr(spec, title)
        for key in fields(kind):
            given = bool(section) and section.is_given(key.name)
            value = getattr(section, key.name) if section else None if key.default is MISSING else key.default
            if key.name in _ZERO_WITHOUT_THEIR_PART:
                value = value or None
            unused = key.name in NTF_TERMS and spec.modulator.ntf != "custom"
            shown = key.name in _ALWAYS_SHOWN and value == key.metadata["usual"]
            active = (shown or (given and value != key.default)) and not unused
            assignment = f"{'' if active else '# '}{key.name} = {toml_value(key, value, exact=given)}"
            for part in textwrap.wrap(key.metadata["meaning"], _MEANING_WIDTH, break_on_hyphens=False):
                lines.append(f"{assignment:<{_ASSIGNMENT_WIDTH}} # {part}")
                assignment = ""
    return "\n".join(lines) + "\n"


def write_spec(path: StrPath, spec: Spec | None = None) -> Path:
    """Write `spec`, by default the paper's prototype, to a new file. Never overwrites."""
    return write_new_file(path, format_spec(spec or Spec()))


def write_new_file(path: StrPath, text: str) -> Path:
    if Path(path).exists() or Path(path).is_symlink():
        raise InputError(f"{path} exists already and was left as it is; choose another name")
    return write_text(path, text)


def write_coefficients(path: StrPath, modulator: ModulatorSpec) -> Path:
    """Put the NTF of `modulator` into an existing spec file, keeping its comments and all its other keys."""
    return write_keys(path, {f"modulator.{key}": getattr(modulator, key) for key in ("ntf", *NTF_TERMS)})


def write_keys(path: StrPath, values: Mapping[str, object], *, as_read: bytes | None = None) -> Path:
    """Put `values`, by `section.key`, into an existing spec file, and change no other byte of it.

    A value of None removes its key. It is refused if the file no longer holds the bytes `as_read`, or would not read
    back. The message then has the values.
    """
    target = Path(path)
    try:
        data = read_bytes(target)
        if as_read not in (None, data):
            raise InputError(f"{target} was edited in the meantime")
        text = plain_text(data, target)
        parse_spec(text, target)
        for dotted, value in values.items():
            text = with_key_written(text, dotted, value)
        parse_spec(text, target)
        rewrite_file(target, edited_bytes(data, text, target))
    except (InputError, OSError) as error:
        raise not_written(error, values) from None
    return target


def not_written(reason: object, values: Mapping[str, object]) -> InputError:
    result = "".join(f"\n  {spec_assignment(key, value)}" for key, value in values.items() if value is not None)
    return InputError(f"{reason}. Nothing was written into it. The result is:{result}")


def with_key_written(text: str, dotted: str, value: object) -> str:
    import tomlkit  # slow to import, and seldom needed

    title, key = dotted.split(".")
    document = tomlkit.parse(text)
    if tomlkit.dumps(document) != text:
        raise InputError("the spec has a section in several pieces, which would be moved; put each under one heading")
    places = [
        (table, name)
        for heading, table in document.items()
        if heading.strip().lower() == title
        for name in table
        if name.strip().lower().replace("-", "_") == key.lower()
    ]
    if value is None:
        for table, name in places:
            table[name] = _REMOVED
        return _without_removed(tomlkit.dumps(document))
    literal = toml_value(_key_named(dotted), value)
    if places:
        table, name = places[0]
        table[name] = tomlkit.value(literal)
        return tomlkit.dumps(document)
    # After the section's last key and the rest of its comment. tomlkit would put it after the next heading's comments.
    keys = r"(?:(?:\n[ \t]*(?:#.*)?$)*+\n[ \t]*[^\s#\[].*)*+(?:\n[ \t]+#.*)*"
    if section := re.search(rf"(?im)^[ \t]*\[ *{title} *\].*{keys}", text):
        return f"{text[: section.end()]}\n{key} = {literal}{text[section.end() :]}"
    if heading := next((heading for heading in document if heading.strip().lower() == title), None):
        document[heading][key] = tomlkit.value(literal)
        return tomlkit.dumps(document)
    return f"{text}\n[{title}]\n{key} = {literal}\n"


def _without_removed(text: str) -> str:
    """A comment beside such a key stays, where tomlkit would delete it."""
    assignment = rf"""[\w."'-]+[ \t]*=[ \t]*["']{_REMOVED}["'][ \t]*"""
    return re.sub(rf"(?m)^[ \t]*{assignment}$\n?|,[ \t]*{assignment}|{assignment},?", "", text)


def spec_assignment(dotted: str, value: object) -> str:
    """`section.key = value`, as it can be pasted into a spec."""
    return f"{dotted} = {toml_value(_key_named(dotted), value)}"


def _key_named(dotted: str) -> Field[Any]:
    title, name = ("tank.L1" if dotted == "tank.M" else dotted).split(".")  # M is no field, but has that one's kind
    return next(key for key in fields(SECTIONS[title]) if key.name == name)


def toml_value(key: Field[Any], value: Any, *, exact: bool = True) -> str:
    """`value` as TOML, or the key's example if it has none."""
    kind = kind_of(key)
    has_unit = isinstance(kind, Quantity) and kind.unit
    if value in (None, ()):
        return json.dumps(kind.example) if has_unit or isinstance(kind, Choice | Name) else kind.example
    if value == math.inf:
        return json.dumps(OPEN)
    if isinstance(kind, Quantity) and has_unit:
        short = format_quantity(value, kind.unit, 15 if exact else 4).replace(" ", "")
        if not exact or float(f"{value:.15g}") == value:  # not parsed, as a cure that was tried may be out of range
            return json.dumps(short)
    return json.dumps(value if exact or not isinstance(value, float) else float(f"{value:.4g}"))
