"""Child processes and worker threads that end when the caller is interrupted or killed."""

import os
import subprocess
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, TypeVar

from tsepdm.runtime.console import count_as_one_step, show_progress, task
from tsepdm.runtime.errors import ToolError
from tsepdm.runtime.files import StrPath
from tsepdm.runtime.system import POLL_SECONDS, child_process, core_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_stop_requests: ContextVar[tuple[threading.Event, ...]] = ContextVar("stop_requests", default=())


def check_cancelled() -> None:
    """Long loops call this: Ctrl-C reaches only the main thread, which then asks workers to stop."""
    if any(request.is_set() for request in _stop_requests.get()):
        raise CancelledError


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item], label: str | None = None) -> list[Result]:
    """Map over all cores with threads, for work that runs in native code or child processes."""
    stop = threading.Event()

    def work(item: Item) -> Result:
        _stop_requests.set((*_stop_requests.get(), stop))
        if label:
            count_as_one_step()
        check_cancelled()
        return function(item)

    with ThreadPoolExecutor(core_count()) as pool:
        try:
            futures = [pool.submit(copy_context().run, work, item) for item in items]
            results = []
            with task(label, len(futures)) as advance:
                for future in futures:
                    while not future.done():
                        wait([future], POLL_SECONDS)
                    results.append(future.result())
                    advance(1)
            return results
        finally:
            stop.set()


def alongside(background: Callable[[], Item], foreground: Callable[[], Result]) -> tuple[Item, Result]:
    """Both at once, so that one fills the cores that the other leaves idle. Only `foreground` shows its progress."""
    calls: list[Callable[[], Any]] = [show_progress(False)(background), foreground]
    first, second = parallel_map(lambda call: call(), calls)
    return first, second


def run(
    command: Sequence[StrPath],
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    check: bool = True,
    on_poll: Callable[[], None] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run `command` without a shell; `stdout` of the result holds both of its output streams."""
    starting = child_process(
        command,
        cwd=cwd,
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
    with ExitStack() as running:
        try:
            child = running.enter_context(starting)
        except OSError as error:
            raise ToolError(f"cannot run {command[0]}: {error.strerror}; see `tsepdm doctor`") from None
        output = None
        while output is None:
            with suppress(subprocess.TimeoutExpired):
                output, _ = child.communicate(timeout=POLL_SECONDS)
            check_cancelled()
            if on_poll:
                on_poll()
    if check and child.returncode:
        raise ToolError(f"{Path(command[0]).name} failed with status {child.returncode}:\n{tail(output)}")
    return subprocess.CompletedProcess(command, child.returncode, output)


def tail(log: str) -> str:
    return "\n".join(log.strip().splitlines()[-12:])
