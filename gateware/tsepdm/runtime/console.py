"""What a terminal, a pipe or a notebook shows: text that stays readable, the progress of long work, and tables."""

import codecs
import io
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape

from tsepdm.runtime.system import allow_escape_codes

_HANDLER = "tsepdm-spell-out"
_SPELLINGS = {"Ω": "ohm", "µ": "u", "μ": "u", "×": "x", "·": "*", "−": "-", "–": "-", "±": "+-", "°": " deg", "≈": "~"}

_QUIET_SECONDS = 0.5  # work that ends sooner prints nothing
_LINE_SECONDS = 5.0
_enabled: ContextVar[bool] = ContextVar("progress", default=False)
_counted: ContextVar[bool] = ContextVar("counted", default=False)


def prepare_console() -> None:
    """From now on, a unit that the output's encoding lacks is written as a spec may write it.

    A file or a pipe on Windows is not UTF-8.
    """
    allow_escape_codes()
    codecs.register_error(_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(char) or ascii(char)[1:-1] for char in lacking), error.end


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Report the progress of long calls made inside this block on standard error."""
    token = _enabled.set(enabled)
    try:
        yield
    finally:
        _enabled.reset(token)


def announce(message: str) -> None:
    if _enabled.get():
        print(message, file=sys.stderr, flush=True)


def is_shown() -> bool:
    return _enabled.get()


def roughly(seconds: float) -> str:
    """A wait in words, no more exact than it can be known."""
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} s"
    return f"about {round(seconds / 60)} minutes" if seconds < 5400 else f"about {round(seconds / 3600)} hours"


def count_as_one_step() -> None:
    """The rest of this thread's work is one step of a task that is on show, so its own tasks stay silent."""
    _counted.set(True)


@contextmanager
def task(label: str | None, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the amount of work just done. A terminal gets a bar, and a pipe some lines."""
    if label is None or _counted.get() or not _enabled.get():
        yield lambda amount: None
    elif sys.stderr.isatty():
        from tqdm import tqdm

        layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
        with tqdm(desc=label, total=total, delay=_QUIET_SECONDS, leave=False, bar_format=layout) as bar:
            yield lambda amount: bar.update(min(amount, total - bar.n))
    else:
        done, due = 0.0, time.monotonic() + _QUIET_SECONDS

        def advance(amount: float) -> None:
            nonlocal done, due
            done += amount
            if time.monotonic() >= due:
                announce(f"{label}: {min(done / total, 1):.0%}")
                due = time.monotonic() + _LINE_SECONDS

        yield advance


def html_table(rows: Iterable[Sequence[object]], remarks: Iterable[str] = ()) -> str:
    """The first row is the heading. Each of the `remarks` is a paragraph under the table."""
    lines = [
        "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row)
        for index, row in enumerate(rows)
        for tag in ["td" if index else "th"]
    ]
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    labelled = (f"{label}: {text}" if (label := getattr(text, "label", "")) else text for text in remarks)  # a danger
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in labelled)
    # These classes keep a notebook from reading text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{paragraphs}</div>'
