"""All that differs between Linux, macOS and Windows. Only Linux has been run; the rest follows their documentation."""

import ctypes
import io
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

WINDOWS = sys.platform == "win32"
MACOS = sys.platform == "darwin"

LOOPBACK = "127.0.0.1"  # where virtual boards listen, on a system with no pseudo-terminals
LIBRARY_SUFFIX = ".dll" if WINDOWS else ".so"  # macOS loads a library of any name
PROGRAM_SUFFIX = ".exe" if WINDOWS else ""
STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name))
# On Windows, Ctrl-C does not end a wait for a lock or a thread, so such waits are cut into pieces of this length.
POLL_SECONDS = 0.1

# From Windows' cfgmgr32.h and devpkey.h.
_SUCCESS = 0
_BY_ENUMERATOR, _PRESENT = 0x1, 0x100
_KEYS = {
    "FriendlyName": ("a45c254e-df1c-4efd-8020-67d146a850e0", 14),
    "Parent": ("4340a6c5-93fa-4706-972c-7b648008a5a7", 8),
    "BusReportedDeviceDesc": ("540b947e-8b40-45bc-a8a2-6a0b894cbda2", 4),
}
_LONGEST_TEXT = 512


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def wait_for_interrupt() -> NoReturn:
    while True:
        time.sleep(3600)  # the one long wait that Ctrl-C ends everywhere


def allow_background_reads() -> None:
    """A background job that reads its terminal would be stopped; this makes the read fail instead."""
    if hasattr(signal, "SIGTTIN"):
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)


def split_command(text: str) -> list[str]:
    """On Windows a backslash is part of a path, and escapes nothing."""
    return [word.strip('"') for word in shlex.split(text, posix=False)] if WINDOWS else shlex.split(text)


def join_command(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if WINDOWS else shlex.join(words)


def canonical_port(name: str) -> str:
    """The same for each way of naming one serial port."""
    if WINDOWS:
        return name.upper().removeprefix("\\\\.\\")  # resolving it as a path would open it
    path = os.path.realpath(name)
    return path.replace("/dev/tty.", "/dev/cu.") if MACOS else path


def is_placeholder(program: Path) -> bool:
    """A Mac has /usr/bin/c++ even with no developer tools, and all that it does then is to offer them."""
    if not MACOS or program.parent != Path("/usr/bin"):
        return False
    return subprocess.run(["xcode-select", "--print-path"], capture_output=True).returncode != 0


def install_hint(*, apt: str, brew: str, windows: str) -> str:
    return windows if WINDOWS else f"`brew install {brew}`" if MACOS else f"`sudo apt install {apt}`"


def usb_hint() -> str:
    """What keeps a board that is plugged in from showing up here, as a sentence to append."""
    wsl = " On WSL, attach it with usbipd-win first."
    return wsl if "WSL_DISTRO_NAME" in os.environ else ""


if sys.platform == "win32":
    TERMINAL_ERRORS: tuple[type[Exception], ...] = (OSError,)
    _STANDARD_OUTPUT, _VIRTUAL_TERMINAL_PROCESSING = -11, 4

    def allow_escape_codes() -> None:
        """The older of the two consoles prints them as text until it is asked not to."""
        if sys.stdout and sys.stdout.isatty():
            kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_uint32()
            kernel.GetStdHandle.restype = ctypes.c_void_p
            console = ctypes.c_void_p(kernel.GetStdHandle(_STANDARD_OUTPUT))
            if kernel.GetConsoleMode(console, ctypes.byref(mode)):
                kernel.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING)

    @contextmanager
    def child_process(command: Sequence[str | os.PathLike[str]], **options: Any) -> Iterator[subprocess.Popen[str]]:
        """It and its own children end with the block."""
        with subprocess.Popen(command, **options) as child:
            try:
                yield child
            finally:
                if child.poll() is None:
                    subprocess.run(["taskkill", "/T", "/F", "/PID", str(child.pid)], capture_output=True)

    def open_pseudo_terminal() -> tuple[int, int, str] | None:
        return None

    def open_for_locking(device: str) -> io.FileIO | None:
        """Windows lets one program at a time open a port, and has no other lock for it."""
        return None

    def try_lock(file: io.FileIO) -> bool:
        raise io.UnsupportedOperation

    def unlock(file: io.FileIO) -> None:
        raise io.UnsupportedOperation

else:
    import fcntl
    import termios
    import tty

    TERMINAL_ERRORS: tuple[type[Exception], ...] = (OSError, termios.error)

    def allow_escape_codes() -> None:
        """Every terminal here obeys them."""

    @contextmanager
    def child_process(command: Sequence[str | os.PathLike[str]], **options: Any) -> Iterator[subprocess.Popen[str]]:
        """It and its own children end with the block, or with this process even if that is killed outright.

        They join the group of a shell that waits on a pipe from here, and that kills its group when the pipe closes.
        """
        with (
            subprocess.Popen("read _; kill -s KILL 0", shell=True, stdin=subprocess.PIPE, process_group=0) as leader,
            subprocess.Popen(command, process_group=leader.pid, **options) as child,
        ):
            try:
                yield child
            finally:
                with suppress(ProcessLookupError, PermissionError):  # macOS gives the second if all have ended
                    os.killpg(leader.pid, signal.SIGKILL)

    def open_pseudo_terminal() -> tuple[int, int, str] | None:
        """Our end, which never blocks, the far end, and its name. None if the system has none to give."""
        try:
            ours, theirs = os.openpty()
        except OSError:
            return None
        os.set_blocking(ours, False)
        tty.setraw(theirs)
        return ours, theirs, os.ttyname(theirs)

    def open_for_locking(device: str) -> io.FileIO | None:
        """The device as it is, with nothing flushed or set."""
        return io.FileIO(os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK), "r+")

    def try_lock(file: io.FileIO) -> bool:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(file: io.FileIO) -> None:
        fcntl.flock(file, fcntl.LOCK_UN)


def ftdi_com_ports() -> Iterator[tuple[str, str, int | None]]:
    """Each port's name, its USB product name, and its channel if the chip has several.

    On Windows, pyserial does not give these. No device is opened.
    """
    manager = _configuration_manager()
    for device in _devices(manager, "FTDIBUS"):
        port = re.search(r"\((COM\d+)\)", _text(manager, device, "FriendlyName"))
        # Above the port is the USB device or, with several channels, first the interface.
        above = _text(manager, device, "Parent")
        if interface := re.search(r"&MI_(\d\d)", above, re.IGNORECASE):
            above = _text(manager, above, "Parent")
        if port and above:
            yield port[1], _text(manager, above, "BusReportedDeviceDesc"), int(interface[1]) if interface else None


def _configuration_manager() -> Any:
    return ctypes.CDLL("cfgmgr32")  # 64-bit Windows has one calling convention


def _devices(manager: Any, enumerator: str) -> list[str]:
    length, flags = ctypes.c_uint32(), _BY_ENUMERATOR | _PRESENT
    if manager.CM_Get_Device_ID_List_SizeW(ctypes.byref(length), enumerator, flags) != _SUCCESS:
        return []
    names = ctypes.create_unicode_buffer(length.value)
    if manager.CM_Get_Device_ID_ListW(enumerator, names, length, flags) != _SUCCESS:
        return []
    return [name for name in ctypes.wstring_at(names, length.value).split("\0") if name]


def _text(manager: Any, device: str, name: str) -> str:
    """Empty if the device has gone, or has no such property."""
    node, kind, text = ctypes.c_uint32(), ctypes.c_uint32(), ctypes.create_unicode_buffer(_LONGEST_TEXT)
    if not device or manager.CM_Locate_DevNodeW(ctypes.byref(node), device, 0) != _SUCCESS:
        return ""
    category, number = _KEYS[name]
    key, size = uuid.UUID(category).bytes_le + number.to_bytes(4, "little"), ctypes.c_uint32(ctypes.sizeof(text))
    status = manager.CM_Get_DevNode_PropertyW(node, key, ctypes.byref(kind), text, ctypes.byref(size), 0)
    return text.value if status == _SUCCESS else ""


def is_own_file(status: os.stat_result) -> bool:
    """Whether a new file of ours would have the same owner and group."""
    if sys.platform == "win32":
        return True
    return (status.st_uid, status.st_gid) == (os.geteuid(), os.getegid())
