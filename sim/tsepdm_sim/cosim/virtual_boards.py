"""The boards' controllers, UART and all, running around the tank behind serial ports."""

import ctypes
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from tsepdm import BoardSpec, Design, InputError, Side
from tsepdm.export.verilog import controller_modules, switched_side
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.system import LOOPBACK, open_pseudo_terminal
from tsepdm.spec.reader import match_name
from tsepdm.spec.roles import WHO_SENSES_SUPPLY, is_regulated, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import switched_sides
from tsepdm_sim.compiler.libraries import NATIVE, build_with_rtl
from tsepdm_sim.cosim.figures import Figures, measure
from tsepdm_sim.cosim.plant import Plant, plant_settings, profile_settings, side_number
from tsepdm_sim.cosim.run import regulated_settings
from tsepdm_sim.cosim.scenario import LOAD, TRUE_COUPLING, Scenario, profiles, require_fixed_circuit, true_load

_MISHAPS = (
    "overvoltage",
    "vo_zero",
    "samples_off",
    "zc_inverted",
    "link_off",
    "link_noise",
    "battery_off",
    "i1_zero",
    "i1_samples_off",
    "ig_zero",
    "reports_stuck",
    "reports_foreign",
    "reports_stop",
)

_SLICE_CLOCKS = 20_000
_KEPT_BLOCKS = 16
_MAX_BACKLOG = 4096
_PRESS_TIME = 0.05  # three of the debouncer's ticks at the least
_FUNCTIONS = {"boards_leds": 1, "boards_backlog": 1, "boards_send": 2, "boards_receive": 1}  # and their integers


class _Terminal:
    """A board's end of a pseudo-terminal. It never blocks: what nobody reads is lost, as on a real wire."""

    def __init__(self, ours: int, theirs: int, name: str) -> None:
        # The far end stays open here too, so that the port survives between the programs that use it.
        self._ours, self._theirs, self.name = ours, theirs, name

    def read(self, limit: int) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._ours, limit)
        return b""

    def write(self, data: bytes) -> None:
        with suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class _Socket:
    """Likewise, on a system with no pseudo-terminals. Of the programs that connect, the last to speak is answered."""

    def __init__(self) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.setblocking(False)
        self.name = f"socket://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self._clients: list[socket.socket] = []
        self._speaker: socket.socket | None = None

    def read(self, limit: int) -> bytes:
        with suppress(BlockingIOError, ConnectionError):
            client, _ = self._listener.accept()
            self._clients.append(client)
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)  # an answer comes a few bytes at a time
        for client in list(self._clients) if limit else ():
            try:
                data = client.recv(limit)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if data:
                self._speaker = client
                return data
            self._clients.remove(client)
            client.close()
        return b""

    def write(self, data: bytes) -> None:
        if self._speaker:
            with suppress(OSError):
                self._speaker.send(data)

    def close(self) -> None:
        for each in (self._listener, *self._clients):
            each.close()


def open_virtual_port() -> _Terminal | _Socket:
    terminal = open_pseudo_terminal()
    return _Terminal(*terminal) if terminal else _Socket()


def _powered_up(design: Design, scenario: Scenario) -> Plant:
    from tsepdm.rtl.board.controller import check_controller  # slow to import, and of no use to `simulate`

    require_fixed_circuit(scenario, design, "a virtual board")
    if (converter := design.spec.board.converter) != BoardSpec.converter:
        cure = f"the virtual boards model one ADC; rehearse with --set board.converter={BoardSpec.converter}"
        raise bad_value("board.converter", converter, cure)
    settings = plant_settings(design, scenario) | {"baud": design.spec.board.baud}
    if is_regulated(design.spec):
        if scenario.vo_target is not None or scenario.io_limit is not None:
            raise InputError("a virtual board takes no vo_target or io_limit; set voltage and current through its port")
        settings |= regulated_settings(design, scenario)
        settings |= profile_settings("vo_sense_error", profiles(scenario, design)["vo_sense_error"])
    rtl: dict[str, tuple[str, str]] = {}
    for side in switched_sides(design.spec):
        check_controller(design, side)
        rtl[side] = (f"tsepdm_{side}_controller", controller_modules(design, side))
    plant = Plant(build_with_rtl(NATIVE / "boards.cpp", rtl), settings)
    for name, integers in _FUNCTIONS.items():
        function = getattr(plant.native, name)
        function.restype, function.argtypes = ctypes.c_int64, [ctypes.c_void_p, *[ctypes.c_int64] * integers]
    return plant


class VirtualBoards:
    """Two simulated boards around the simulated tank.

    Until you call `close`, `primary` and `secondary` are serial ports for `BoardLink` or `tsepdm ctl`.

    A diode rectifier has no board, so its `secondary` is None. Simulated time runs several times slower than the
    wall clock. Of `scenario`, the true parts, the sensors, the wire and the load are used.
    """

    def __init__(self, design: Design, scenario: Scenario | None = None) -> None:
        self._design, self._scenario = design, scenario or Scenario()
        self._plant = _powered_up(design, self._scenario)
        self._plant.run(_SLICE_CLOCKS)
        self._plant.end_block()
        self._blocks = self._plant.take("blocks")

        self._ports = [open_virtual_port() for _ in switched_sides(design.spec)]
        self.primary, *others = (port.name for port in self._ports)
        self.secondary = others[0] if others else None
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End the simulation, and close both serial ports."""
        self._closing.set()
        self._thread.join()
        while self._ports:
            self._ports.pop().close()

    @property
    def time(self) -> float:
        """Simulated seconds since power-up."""
        return self._plant.clocks / self._design.timing.clock

    def wait(self, seconds: float) -> None:
        """Return after `seconds` of simulated time."""
        end = self.time + seconds
        while self.time < end:
            if not self._thread.is_alive():
                raise InputError("these virtual boards are closed; make new ones")
            time.sleep(0.002)

    def figures(self) -> Figures:
        """What a scope would show: the last 2048 switching periods."""
        return measure(self._blocks)

    def leds(self, side: Side) -> tuple[bool, bool]:
        """Whether the run and the fault LED are lit."""
        index = SIDES.index(switched_side(self._design.spec, side))
        with self._lock:
            lit = self._plant.native.boards_leds(self._plant.handle, index)
        return bool(lit & 1), bool(lit & 2)

    def press_button(self, side: Side) -> None:
        """Press and release the button of that side's board."""
        for level in (False, True, False):
            self._set_pin("button", side, level)
            self.wait(_PRESS_TIME)

    def set_fault(self, side: Side, active: bool) -> None:
        """Force the fault pin, which otherwise follows the over-current comparator."""
        self._set_pin("fault", side, active)

    def set_break(self, side: Side, active: bool) -> None:
        """Hold the board's receive line low, which a pseudo-terminal cannot do."""
        self._set_pin("break", side, active)

    def set_coupling(self, k: float | str) -> None:
        """Move the coils; 0 takes the secondary away."""
        self._change_circuit("k", replace(self._scenario, true_k=TRUE_COUPLING.parse("k", k)))

    def set_load(self, resistance: float | str) -> None:
        """Change the resistor behind the output capacitor; "open" takes it away."""
        if not true_load(self._scenario, self._design):
            raise InputError("the output is a fixed Vo, with no load to change; add [load] to the spec")
        self._change_circuit("load_resistance", replace(self._scenario, load_resistance=LOAD.parse("load", resistance)))

    def set_mishap(self, name: str, active: bool) -> None:
        """Break a part of a regulated converter, or mend it. The names are those of `simulate`'s events.

        "overvoltage" forces that comparator, "vo_zero" makes the voltage read 0, "samples_off" unplugs the ADC,
        "link_off" cuts the wire, and "link_noise" drowns it. "battery_off" pulls the battery, and "zc_inverted" wires
        the zero-crossing comparator backwards. On a sensing transmitter "i1_zero" and "ig_zero" make i1 and the supply
        current read 0, and "i1_samples_off" unplugs the ADC. A diode receiver repeats itself with "reports_stuck", is
        another pad's with "reports_foreign", and asks for no power with "reports_stop".
        """
        name, spec = match_name(name, _MISHAPS, f"mishap = {name}"), self._design.spec
        needs = {
            "battery": ("set load.battery", spec.load.battery is not None),
            "link": ("set regulator.link = true", role_of(spec, "primary").wired),
            "i1": ("set transmitter.sensing = true", role_of(spec, "primary").senses_i1),
            "ig": (WHO_SENSES_SUPPLY, role_of(spec, "primary").senses_supply),
        }
        if (primary := role_of(spec, "primary")).has_ceiling:
            needs |= dict.fromkeys(("vo", "samples"), needs["link"])
            needs |= dict.fromkeys(("overvoltage", "zc"), ("diodes have no comparator", False))
        needs["reports"] = ("only a receiver of diodes reports, with regulator.link = true", primary.hears_reports)
        cure, present = needs.get(name.partition("_")[0], ("add [regulator] to the spec", is_regulated(spec)))
        if not present:
            raise InputError(f"these boards have nothing for {name} to break; {cure}")
        with self._lock:
            self._plant.set({name: active})

    def _change_circuit(self, name: str, scenario: Scenario) -> None:
        value = plant_settings(self._design, scenario)[name]
        with self._lock:
            self._scenario = scenario
            self._plant.set({name: value})

    def _set_pin(self, name: str, side: Side, level: bool) -> None:
        number = side_number(switched_side(self._design.spec, side))
        with self._lock:
            self._plant.set({f"{name}{number}": level})

    def _run(self) -> None:
        start = time.monotonic()
        # Never ahead of the wall clock, and with a pause in which other threads can take the lock.
        while not self._closing.wait(max(self.time - (time.monotonic() - start), 1e-5)):
            with self._lock:
                for side, port in enumerate(self._ports):
                    self._pass_requests(side, port)
                    if reply := self._replies(side):
                        port.write(reply)
                self._advance()

    def _advance(self) -> None:
        self._plant.run(_SLICE_CLOCKS)
        if len(blocks := self._plant.take("blocks")):
            self._blocks = np.concatenate([self._blocks, blocks])[-_KEPT_BLOCKS:]

    def _backlog(self, side: int) -> int:
        return int(self._plant.native.boards_backlog(self._plant.handle, side))

    def _pass_requests(self, side: int, port: _Terminal | _Socket) -> None:
        for byte in port.read(_MAX_BACKLOG - self._backlog(side)):
            self._plant.native.boards_send(self._plant.handle, side, byte)

    def _replies(self, side: int) -> bytes:
        return bytes(iter(lambda: self._plant.native.boards_receive(self._plant.handle, side), -1))
