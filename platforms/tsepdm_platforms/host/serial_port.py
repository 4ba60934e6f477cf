"""Serial ports: which of them are boards, and how several programs use one in turns."""

import io
import re
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Literal

import serial
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo
from serial.urlhandler import protocol_socket

from tsepdm import ToolError
from tsepdm.runtime.cache import cache_root
from tsepdm.runtime.files import output_folder
from tsepdm.runtime.system import (
    LOOPBACK,
    TERMINAL_ERRORS,
    WINDOWS,
    canonical_port,
    ftdi_com_ports,
    open_for_locking,
    try_lock,
    unlock,
    usb_hint,
)

# The three kinds of port, and how a program gets each to itself for a while.
# `try_take` is False if another program has the port, and `send_out_of_turn` if that cannot be done.


def line_to(port: serial.Serial, name: str) -> "_Terminal | _Exclusive | _Socket":
    """Raises OSError or ValueError if there is no such port."""
    if is_address(name):
        return _Socket(port, name)
    handle = open_for_locking(name)
    return _Terminal(handle) if handle else _Exclusive(port)


def is_address(name: str) -> bool:
    return "://" in name


class _Terminal:
    """Opening it with pyserial flushes the input of all who share it, so the lock is on a descriptor of its own."""

    def __init__(self, handle: io.FileIO) -> None:
        self._handle = handle
        if not handle.isatty():
            handle.close()
            raise ValueError("it is no serial port")

    def try_take(self) -> bool:
        return try_lock(self._handle)

    def give_back(self) -> None:
        unlock(self._handle)

    def send_out_of_turn(self, data: bytes) -> bool:
        # The holder has set the port up, and a short write is not split by another program's.
        return self._handle.write(data) == len(data)

    def close(self) -> None:
        self._handle.close()


class _Exclusive:
    """A COM port is open in one program at a time, so it is opened for each turn."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        if self.try_take():
            self.give_back()

    def try_take(self) -> bool:
        try:
            self._port.open()
        except serial.SerialException as error:
            if "PermissionError" in str(error):  # pyserial keeps only the text of the system's error
                return False
            raise
        return True

    def give_back(self) -> None:
        self._port.close()

    def send_out_of_turn(self, data: bytes) -> bool:
        return False

    def close(self) -> None:
        """It is closed between turns."""


class _Socket:
    """A virtual board. Each program has a connection of its own, and a lock file gives the turns."""

    def __init__(self, port: serial.Serial, name: str) -> None:
        from filelock import FileLock  # slow to import

        address = re.fullmatch(rf"socket://{re.escape(LOOPBACK)}:([0-9]+)", name)
        if not address:
            raise ValueError(f"the one kind of address is a virtual board's, socket://{LOOPBACK}:NUMBER")
        self._lock = FileLock(output_folder(cache_root() / "ports") / f"{int(address[1])}.lock", thread_local=False)
        self._port = port
        port.open()

    def try_take(self) -> bool:
        try:
            self._lock.acquire(blocking=False)
        except TimeoutError:
            return False
        return True

    def give_back(self) -> None:
        self._lock.release()

    def send_out_of_turn(self, data: bytes) -> bool:
        return self._port.write(data) == len(data)

    def close(self) -> None:
        """The connection is the port's to close."""


_READ_SECONDS = 0.05
_LOCK_POLL_SECONDS = 0.002
# A lock has no queue, so whoever has just had a turn stands back until those who wait have looked again. A new
# connection does so too, since the same program may have closed its last one a moment ago.
_REST_SECONDS = 5 * _LOCK_POLL_SECONDS
_URGENT_SECONDS = 0.5  # many exchanges long: a program that holds the port for this long is stuck


class SharedPort:
    """Nothing touches the port outside a `turn`, since its input and its baud rate are common to all who open it."""

    def __init__(self, name: str, *, baud: int, timeout: float, turn_timeout: float) -> None:
        """A write may take `timeout` seconds, and the wait for a turn `turn_timeout`."""
        self.name, self.baud, self._turn_timeout = name, baud, turn_timeout
        kind: type = protocol_socket.Serial if is_address(name) else serial.Serial
        self._serial: serial.Serial = kind(None, baud, timeout=_READ_SECONDS, write_timeout=timeout)
        try:
            self._serial.port = name
            self._line = line_to(self._serial, name)
        except (OSError, ValueError) as error:
            raise self._cannot_open(error) from None
        self._threads, self._closed = threading.Lock(), False
        self._rested_at = time.monotonic() + _REST_SECONDS

    def close(self) -> None:
        self._closed = True
        self._serial.close()
        self._line.close()

    @contextmanager
    def turn(self, *, urgent: bytes = b"") -> Iterator[serial.Serial]:
        """Sole use of the port. If the turn is long in coming, `urgent` is sent without it, where the system allows."""
        if self._closed:
            raise ToolError(f"the link to {self.name} is closed; make a new one")
        try:
            with ExitStack() as held:
                self._wait_for_turn(held, urgent)
                self._configure()
                yield self._serial
        except TERMINAL_ERRORS as error:
            raise ToolError(f"lost {self.name} ({error}); the board may still be armed") from None

    def _wait_for_turn(self, held: ExitStack, urgent: bytes) -> None:
        if (rest := self._rested_at - time.monotonic()) > 0:
            time.sleep(rest)
        start, sent = time.monotonic(), False
        while not self._try_lock():
            waited = time.monotonic() - start
            if urgent and not sent and waited >= min(_URGENT_SECONDS, self._turn_timeout):
                sent = self._line.send_out_of_turn(urgent)
            if waited >= self._turn_timeout:
                unconfirmed = "; the command was sent all the same, but its answer could not be read"
                unsent = "; the command could not be sent, so use the board's button" if urgent else ""
                raise ToolError(f"another program holds {self.name}; close it{unconfirmed if sent else unsent}")
            time.sleep(_LOCK_POLL_SECONDS)
        held.callback(self._unlock)

    def _try_lock(self) -> bool:
        # Threads that share a line share its lock too.
        if not self._threads.acquire(blocking=False):
            return False
        with ExitStack() as undo:
            undo.callback(self._threads.release)
            if taken := self._line.try_take():
                undo.pop_all()
        return taken

    def _unlock(self) -> None:
        try:
            self._line.give_back()
        finally:
            self._rested_at = time.monotonic() + _REST_SECONDS
            self._threads.release()

    def _configure(self) -> None:
        if self._serial.is_open:
            self._serial.baudrate = self.baud  # another program may have left its own
            return
        try:
            self._serial.open()
        except (OSError, ValueError) as error:
            raise self._cannot_open(error) from None

    def _cannot_open(self, reason: object) -> ToolError:
        if is_address(self.name):
            return ToolError(f"cannot open {self.name} ({reason}); give a port that a running `tsepdm board` printed")
        return ToolError(
            f"cannot open {self.name} ({reason}); check the cable, the port's name, and that you may use it "
            f"(on Linux, the dialout group).{usb_hint()}"
        )


# What a port is, judged by its USB description alone. Opening one raises DTR and RTS, which resets many devices.
# On a two-channel FTDI chip, the first channel's lines are those that program the FPGA.


_FTDI = 0x0403
# The USB product number and name of the listed boards that have a name of their own, and the channel of their UART.
_BOARDS = (
    (0x6010, "iCEBreaker", 1),
    (0x6010, "Lattice FTUSB Interface Cable", 1),
    (0x6015, "ULX3S", None),
)

Use = Literal["control", "programming", "unknown"]


@dataclass(frozen=True)
class UsbPort:
    name: str
    product: str
    location: str | None
    use: Use


def usb_ports() -> list[UsbPort]:
    found = sorted(port for port in comports() if port.vid is not None)
    from_windows = {name: (product, channel) for name, product, channel in ftdi_com_ports()} if WINDOWS else {}
    ports = []
    for port in found:
        product, channel = from_windows.get(port.device) or (port.product or "", _channel_of(port, found))
        ports.append(UsbPort(port.device, product, port.location, _use_of(port, product, channel)))
    return ports


def usb_port(name: str) -> UsbPort | None:
    return next((port for port in usb_ports() if canonical_port(port.name) == canonical_port(name)), None)


def _channel_of(port: ListPortInfo, found: Sequence[ListPortInfo]) -> int | None:
    # Linux ends the location of a chip with several channels in ":configuration.interface".
    if interface := re.search(r":\d+\.(\d+)$", port.location or ""):
        return int(interface[1])
    # macOS gives them one location, and names that differ in their last character alone.
    same_chip = sorted(other.device for other in found if port.location and other.location == port.location)
    if len(same_chip) == 2 and same_chip[0][:-1] == same_chip[1][:-1]:
        return same_chip.index(port.device)
    return None


def _use_of(port: ListPortInfo, product: str, channel: int | None) -> Use:
    for product_id, name, uart_channel in _BOARDS:
        if (port.vid, port.pid) == (_FTDI, product_id) and name in product:
            if uart_channel is None:
                return "control"
            if channel is not None:
                return "control" if channel == uart_channel else "programming"
    return "unknown"
