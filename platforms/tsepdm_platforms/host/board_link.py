"""The host's end of a board's control port: the link, the search for boards, and a sweep of the density."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from serial import Serial

from tsepdm import BoardSpec, CheckError, InputError, Side, ToolError, TsepdmError
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.protocol import (
    ALL_REGISTERS,
    ARM_KEY,
    END,
    IDENTITY,
    MAPS,
    PAGE_BYTES,
    PAGED_REGISTERS,
    WRITTEN_REGISTERS,
    BoardRole,
    Command,
    decode_frame,
    encode_frame,
    pack,
    size_of,
    unpack,
)
from tsepdm.runtime.console import task
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.files import StrPath, output_folder, write_csv
from tsepdm.spec.reader import match_name
from tsepdm.spec.sections import DENSITY
from tsepdm.spec.units import Quantity
from tsepdm_platforms.host.changes import SETTINGS, register_changes
from tsepdm_platforms.host.instruments import Instruments, Record
from tsepdm_platforms.host.serial_port import SharedPort, UsbPort, usb_port, usb_ports
from tsepdm_platforms.host.status import Registers, Status, decode_status, has_adc, hears_reports

_POLL_SECONDS = 0.02
_NOT_ASKED = {
    "programming": "not asked: this channel programs the FPGA",
    "unknown": "not asked: unknown device; if it is a board, name it with --port",
}
_TRIES = 2  # every command may safely be sent twice
_LONGEST_FRAME = 2 * size_of(ALL_REGISTERS) + 8
_STILL_THERE: dict[str | None, str] = {
    "fault_input": "the fault input is still active; check the comparator, its wire and its polarity",
    "overvoltage": "the over-voltage input is still active; let the output fall, or check its wire and polarity",
    "samples_lost": "the ADC still gives no samples; check that it is plugged in and powered",
}


def _check_taken(registers: Registers, changes: Registers, settings: Mapping[str, object]) -> None:
    """Only the board knows its tank, so only it can refuse an fs."""
    for name in ("fs", "fs_trim"):
        if name in settings and registers["half_period_extra"] != changes["half_period_extra"]:
            cure = "the board refuses an fs so near a resonance of the tank, where no state is safe; trim it less"
            raise bad_value(name, settings[name], cure)


class BoardLink:
    """Controls a real or virtual board in physical units. It needs no spec: the board describes itself.

    Each method returns the status that the board reports once the command has taken effect. Several programs or
    threads can share a port.
    """

    def __init__(self, port: str, *, baud: int | str = BoardSpec.baud, timeout: float | str = 2.0) -> None:
        self._timeout = Quantity("s", 0.01, 600, "2s").parse("timeout", timeout)
        baud = BoardSpec().with_given(baud=baud).baud
        if (usb := usb_port(port)) and usb.use == "programming":
            raise ToolError(f"{port} is the channel that programs the FPGA; `tsepdm ctl ports` shows the control port")
        self._port = SharedPort(port, baud=baud, timeout=self._timeout, turn_timeout=2 * _TRIES * self._timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the port. The board goes on as it is, unless its watchdog is set."""
        self._port.close()

    def status(self) -> Status:
        """Read the board's state, settings and measurements. This changes nothing."""
        return self._command(Command.READ)

    def arm(self) -> Status:
        """Start switching. Raises `CheckError` if a latched fault prevents it.

        An over-voltage that came while a receiver was disarmed does not: it starts as soon as its output has fallen.
        """
        status = self._command(Command.ARM, ARM_KEY)
        if status.fault or not status.armed:
            condition = "holds its low switches closed" if status.armed else "is not armed"
            cause = status.fault_cause or "its button"
            raise CheckError(f"the {status.side} {condition}, because of {cause}; remove the cause, then clear")
        return status

    def disarm(self) -> Status:
        """Open the switches, unless a guard holds them. The command goes out even if a stuck program holds the port."""
        with self._port.turn(urgent=encode_frame(Command.DISARM)) as line:
            return self._status(line, self._exchange(line, Command.DISARM))

    def clear(self) -> Status:
        """Clear a latched fault, without arming. Raises `CheckError` if the fault is still there.

        A receiver that has stayed armed, after an over-voltage for one, regulates again.
        """
        status = self._command(Command.CLEAR)
        if status.fault:
            raise CheckError(_STILL_THERE.get(status.fault_cause, _STILL_THERE["fault_input"]))
        return status

    def set(self, /, **settings: float | str | tuple[float, ...]) -> Status:
        """Change settings, all at the same step of the modulator; if one is refused, none is sent.

        The names are density; notch or k, with pole_radius; ntf="first-order" or "built"; numerator with
        denominator; fs or fs_trim; dead_time; blanking; phase_lead; watchdog. A receiver, or a transmitter that hears
        reports, also takes voltage and current, which follow the others in a frame of their own; current="none" lifts
        the limit. Values are SI numbers or strings with units.
        """
        named = {match_name(name, SETTINGS, f"{name} = {value}"): value for name, value in settings.items()}
        if len(named) != len(settings) or not named:
            raise InputError(f"give each setting once, as in density=0.5; the choices are {', '.join(SETTINGS)}")
        with self._port.turn() as line:
            registers = self._exchange(line, Command.READ)
            paged = unpack(self._page(line, 0), PAGED_REGISTERS) if hears_reports(registers) else {}
            changes = register_changes(registers | paged, named)
            for command in (Command.RETUNE if "ntf_as_built" in changes else Command.WRITE, Command.REGULATE):
                written = WRITTEN_REGISTERS[command]
                if any(register.name in changes for register in written):
                    registers = self._exchange(line, command, pack(written, registers | changes))
                if command != Command.REGULATE:
                    _check_taken(registers, changes, named)
            return self._status(line, registers)

    def scope(
        self,
        trigger: str | None = None,
        *,
        interval: float | str | None = None,
        history: float | str = 0.25,
        wait: float | str | None = None,
    ) -> Record:
        """A record of a receiver or a transmitter, with a sample every `interval`; by default, every one.

        `trigger` is "now", "state" for its next change, "fault", or "kept" for the last fault's record. That is also
        what None and "fault" give while it is unread, unless there is an `interval`; otherwise None is "now".
        `history` is the share before the trigger, in eighths. Raises `CheckError` after `wait` seconds with no record.
        """
        return Instruments(self._send, self._fetch).scope(trigger, interval, history, wait)

    def burst(self, pulses: Sequence[int], *, fs: float | str | None = None) -> Record:
        """Ring the tank of a disarmed sensing transmitter, with a pulse in each of these steps, at `fs` for this once.

        The board ends the burst by itself, and stays disarmed. Time 0 is the start of step 0, to within a sample.
        """
        return Instruments(self._send, self._fetch).burst(pulses, fs)

    def hold_short(self) -> Status:
        """Have a disarmed receiver short its input for the next second, or until it is armed or disarmed."""
        registers = self._send(Command.READ)
        if registers["role"] != BoardRole.RECEIVER:
            raise InputError("this board cannot hold a short; build and flash the secondary with [regulator]")
        if registers["armed"]:
            raise InputError("the secondary is armed; disarm it before it holds a short")
        status = self._command(Command.HOLD)
        if status.activity != "holding_short":
            raise CheckError(f"the secondary holds no short, because of {status.fault_cause}; remove that, then clear")
        return status

    def _command(self, command: Command, payload: bytes = b"") -> Status:
        with self._port.turn() as line:
            return self._status(line, self._exchange(line, command, payload))

    def _send(self, command: Command, payload: bytes = b"") -> Registers:
        with self._port.turn() as line:
            return self._exchange(line, command, payload)

    def _fetch(self, page: int) -> bytes:
        with self._port.turn() as line:
            return self._page(line, page)

    def _status(self, line: Serial, registers: dict[str, int]) -> Status:
        paged = unpack(self._page(line, 0), PAGED_REGISTERS) if has_adc(registers) else {}
        return decode_status(registers | paged)

    def _page(self, line: Serial, page: int) -> bytes:
        number = bytes([page])
        return self._answer(line, Command.FETCH, number, lambda answer: answer[PAGE_BYTES:] == number)[:PAGE_BYTES]

    def _exchange(self, line: Serial, command: Command, payload: bytes = b"") -> dict[str, int]:
        no_mere_echo = self._answer(line, command, payload, lambda answer: len(answer) > len(payload))
        return self._check_identity(no_mere_echo)

    def _answer(self, line: Serial, command: Command, payload: bytes, fits: Callable[[bytes], bool]) -> bytes:
        for _ in range(_TRIES):
            line.reset_input_buffer()
            line.write(encode_frame(command, payload))
            received, deadline = b"", time.monotonic() + self._timeout
            while time.monotonic() < deadline:
                received = received[-_LONGEST_FRAME:] + line.read_until(bytes([END]), _LONGEST_FRAME)
                reply = decode_frame(received)
                if reply and reply[0] == command and fits(reply[1:]):
                    return reply[1:]
        raise ToolError(
            f"no answer from {self._port.name} in {_TRIES} tries of {self._timeout:g} s; check that the board "
            f"is powered and flashed, that this is its port, and the baud rate ({self._port.baud})"
        )

    def _check_identity(self, block: bytes) -> dict[str, int]:
        registers = unpack(block)
        if registers["identity"] != IDENTITY or len(block) != size_of(MAPS.get(registers["protocol_version"], ())):
            raise ToolError(f"{self._port.name} speaks no protocol that this tsepdm knows; flash it again")
        return registers


@dataclass(frozen=True, kw_only=True)
class Port:
    """A serial port that `list_ports` found.

    If no board answered there, `side`, `design_hash` and `armed` are None, and `note` says why.
    """

    port: str
    product: str | None
    usb_location: str | None
    side: Side | None = None
    design_hash: str | None = None
    armed: bool | None = None
    note: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def list_ports(port: str | None = None, *, baud: int | str = BoardSpec.baud, timeout: float | str = 0.25) -> list[Port]:
    """Every USB serial port, or `port` alone, with the side of the board that answers there.

    Unless it is named, a port is opened only if its USB description is that of a listed board's control port. The
    one frame that is sent changes nothing.
    """
    if port is not None:
        return [_ask(port, usb_port(port), baud, timeout)]
    return [
        _ask(usb.name, usb, baud, timeout) if usb.use == "control" else _row(usb.name, usb, note=_NOT_ASKED[usb.use])
        for usb in usb_ports()
    ]


def _ask(name: str, usb: UsbPort | None, baud: int | str, timeout: float | str) -> Port:
    try:
        with BoardLink(name, baud=baud, timeout=timeout) as link:
            status = link.status()
    except ToolError as error:
        return _row(name, usb, note=str(error))
    return _row(name, usb, side=status.side, design_hash=status.design_hash, armed=status.armed)


def _row(name: str, usb: UsbPort | None, **found: Any) -> Port:
    return Port(port=name, product=usb.product if usb else None, usb_location=usb.location if usb else None, **found)


def log_sweep(
    link: BoardLink, csv: StrPath, *, densities: Sequence[float] = PAPER_DENSITIES, dwell: float | str = 1.0
) -> list[Status]:
    """Hold each density for `dwell` seconds, log the status to `csv`, and restore the first density.

    The board must be armed. If the sweep ends early, its rows go to `<name>.partial.csv`.
    """
    dwell = Quantity("s", 0, 3600, "1s").parse("dwell", dwell)
    densities = [DENSITY.parse("densities", density) for density in densities]
    before = link.status()
    if before.role != "open_loop":
        raise InputError(f"the {before.side} chooses its own density; sweep a board that was built without [regulator]")
    _require_armed(before, "arm it first")
    path = Path(csv)
    partial = path.with_suffix(".partial.csv")
    output_folder(path.parent, stale=(path.name, partial.name))
    log: list[Status] = []
    rows = []
    start = time.monotonic()
    try:
        with task("Sweeping", len(densities)) as advance:
            for density in densities:
                link.set(density=density)
                deadline = time.monotonic() + dwell
                stopped = f"the sweep stopped at density {density}; rows so far are in {partial}"
                # Polling feeds the watchdog, and notices a trip at once.
                while (status := _require_armed(link.status(), stopped)) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
                log.append(status)
                rows.append({"time": round(time.monotonic() - start, 3)} | status.to_dict())
                advance(1)
    finally:
        write_csv(path if len(rows) == len(densities) else partial, rows)
        with suppress(TsepdmError):  # a lost link has raised its own error already
            link.set(density=before.density)
    return log


def _require_armed(status: Status, advice: str) -> Status:
    if not status.armed:
        cause = f" ({status.fault_cause})" if status.fault_cause else ""
        raise CheckError(f"the {status.side} is not armed{cause}; {advice}")
    return status
