"""From the bytes of a spec file, however they were saved, to TOML tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from .._runtime import InputError

MAX_SPEC_BYTES = 1 << 20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SPEC_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; `tsepdm init` writes a spec") from None
    if len(data) > MAX_SPEC_BYTES:
        raise InputError(f"{path} is over the limit of 1 MiB; a spec is a short TOML file")
    return re.sub(r"\r\n?", "\n", _decode(data, path)).replace("\ufeff", "").replace("\xa0", " ")


def parse_tables(text: str, path: Path) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    if not tables:
        raise InputError(f"{path} holds no settings; `tsepdm init` writes a spec to start from")
    return tables


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding or b"\0" in data:
            raise InputError(f"{path} is not a text file; save it as UTF-8") from None
    # A Windows code page. They agree on µ; any other letter either sits in a comment or fails
    # as a unit, so a wrong guess cannot change a value.
    return data.decode("cp1252", errors="replace")


def _explain(complaint: str, text: str) -> str:
    lines = text.split("\n")
    place = re.search(r"line (\d+)", complaint)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = "".join(char for char in lines[number - 1] if char.isprintable()).strip()[:120]
    cure = f"this is not valid TOML ({complaint}); write [section] or key = value"
    if "overwrite" in complaint or "twice" in complaint:
        cure = "this is given twice; keep one"
    elif assignment := re.fullmatch(r"([\w.]+)\s*=\s*([^#\[]+?)\s*(#.*)?", line):
        key, value, _ = assignment.groups()
        bare = value.strip("\"'“”„‘’")
        cure = f'put the value in plain quotes: {key} = "{bare}"'
    return f"line {number}, {line}: {cure}"
