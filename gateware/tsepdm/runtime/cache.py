"""A cache of folders named after their inputs, safe under concurrent and interrupted runs, and against damage."""

import ast
import hashlib
import os
import pickle
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from platformdirs import user_cache_path

from tsepdm.runtime.files import output_folder, replacing, when_free

Result = TypeVar("Result")

MAX_CACHE_BYTES = 2 * 10**9
_IN_USE_SECONDS = 3600  # for this long after an entry was handed out, a running command may still open it
_TRIM_SECONDS = 600  # between two counts of the whole cache
# It marks a folder as ours, and holds the checksum of a finished one. Its time is that of the last use.
_SEAL = ".tsepdm-seal"
_CODE = (".py", ".hpp", ".cpp")


def cache_root() -> Path:
    return Path(os.environ.get("TSEPDM_CACHE") or user_cache_path("tsepdm")).absolute()


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def source_digest(folder: Path, *, without: tuple[str, ...] = ()) -> str:
    """Stands for the code below `folder`, apart from Python's comments, docstrings and layout.

    `without` names the files and folders in it that have no bearing on the result.
    """
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.suffix in _CODE}
    sources = {name: paths[name].read_bytes() for name in sorted(paths) if not name.startswith(without)}

    def fill(entry: Path) -> None:
        code = {name: _syntax_of(text) if name.endswith(".py") else text for name, text in sources.items()}
        (entry / "digest").write_text(digest(code), encoding="ascii")

    # Parsing a package takes most of a second.
    checksums = {name: hashlib.sha256(text).digest() for name, text in sources.items()}
    return (cached_folder("sources", (checksums,), fill) / "digest").read_text(encoding="ascii")


def _syntax_of(source: bytes) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node, clean=False):
            del node.body[0]
    return ast.dump(tree)


def is_cached(kind: str, inputs: tuple[object, ...]) -> bool:
    return _is_whole(cache_root() / kind / digest(*inputs))


def cached_folder(kind: str, inputs: tuple[object, ...], fill: Callable[[Path], object]) -> Path:
    """Return the folder that `fill` makes from `inputs`, making it if it is missing or damaged.

    A folder gets its final name only when it is complete. The lock is the operating system's, so it
    dies with its process, and the next run clears away what that one left. Its files are never changed again, so a
    library in it can stay loaded.
    """
    entry = cache_root() / kind / digest(*inputs)
    if _is_whole(entry):
        return entry

    from filelock import FileLock  # slow to import, and a warm run never gets here

    output_folder(entry.parent)
    with FileLock(entry.with_suffix(".lock")):
        if not _is_whole(entry):
            scratch = entry.with_suffix(".part")
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            try:
                (scratch / _SEAL).touch()
                fill(scratch)
                (scratch / _SEAL).write_bytes(_checksum(scratch))
                if entry.is_dir():
                    when_free(lambda: shutil.rmtree(entry))
                entry.unlink(missing_ok=True)
                when_free(lambda: scratch.rename(entry))
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
    _trim()
    return entry


def _checksum(folder: Path) -> bytes:
    """Of the entry's name, and of each file's name, contents and right to be run."""
    files = [
        (path.relative_to(folder).as_posix(), hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mode & 0o100)
        for path in sorted(folder.rglob("[!.]*"))
        if path.is_file()
    ]
    return digest(folder.stem, files).encode()


def _is_whole(entry: Path) -> bool:
    _note_use(entry)
    try:
        return (entry / _SEAL).read_bytes() == _checksum(entry)
    except OSError:
        return False


def _note_use(entry: Path) -> None:
    with suppress(OSError):  # it may be missing, or in a cache that is only read
        os.utime(entry / _SEAL)


def _trim() -> None:
    """Delete the entries that have gone unused for longest, until the rest are within the limit."""
    stamp = cache_root() / ".tsepdm-trimmed"
    if stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _TRIM_SECONDS:
        return
    with suppress(OSError):
        stamp.touch()
    entries = []
    for seal in cache_root().glob(f"*/{'[0-9a-f]' * 24}*/{_SEAL}"):
        with suppress(OSError):  # another run has just moved it
            size = sum(path.lstat().st_size for path in seal.parent.rglob("*"))
            entries.append((seal.stat().st_mtime, size, seal.parent))
    excess = sum(size for _, size, _ in entries) - MAX_CACHE_BYTES
    for used, size, entry in sorted(entries):
        if excess <= 0 or used > time.time() - _IN_USE_SECONDS:
            break
        with suppress(OSError):  # it is being made, or has gone, or Windows has it open
            _evict(entry, used)
            excess -= size


def _evict(entry: Path, used: float) -> None:
    from filelock import FileLock

    with FileLock(entry.with_suffix(".lock"), timeout=0):
        # A reader notes its use and then checks the entry. So either its note shows here, or it waits for the lock.
        moved = entry.rename(entry.with_suffix(".gone"))
        if (moved / _SEAL).stat().st_mtime == used:
            shutil.rmtree(moved)
        else:
            moved.rename(entry)


class Journal:
    """The finished parts of a long job, each in a file of its own, so that an interrupted job goes on from there."""

    def __init__(self, kind: str, inputs: tuple[object, ...]) -> None:
        self._folder = cache_root() / kind / digest(*inputs)

    def __len__(self) -> int:
        return sum(self._read(path) is not None for path in self._folder.glob("*.pickle"))

    def __contains__(self, key: object) -> bool:
        return self._read(self._path(key)) is not None

    def result(self, key: object, compute: Callable[[], Result]) -> Result:
        """The one that was kept under `key`, or a new one if that is missing or damaged."""
        path = self._path(key)
        if (data := self._read(path)) is not None:
            kept: Result = pickle.loads(data)
            return kept
        result = compute()
        with replacing(path) as scratch:
            (self._folder / _SEAL).touch()
            scratch.write_bytes(self._sealed(path, pickle.dumps(result)))
        _trim()
        return result

    def _path(self, key: object) -> Path:
        return self._folder / f"{digest(key)}.pickle"

    def _sealed(self, path: Path, data: bytes) -> bytes:
        return hashlib.sha256(f"{self._folder.name}/{path.name}".encode() + data).digest() + data

    def _read(self, path: Path) -> bytes | None:
        _note_use(self._folder)
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        data = stored[hashlib.sha256().digest_size :]
        return data if stored == self._sealed(path, data) else None
