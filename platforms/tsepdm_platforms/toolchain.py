"""From Verilog to a bitstream: constraints, Yosys, nextpnr and the packer, each cached by content."""

import gzip
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tsepdm import Design, Side, Spec, ToolError
from tsepdm.export.verilog import core_modules, core_name
from tsepdm.runtime.cache import cached_folder
from tsepdm.runtime.console import roughly, task
from tsepdm.runtime.files import copy_file, write_text
from tsepdm.runtime.process import tail
from tsepdm.runtime.system import POLL_SECONDS
from tsepdm.spec.clocks import FPGAS
from tsepdm_platforms.boards import Board, active_low_signals, held_pins, wired_signals
from tsepdm_platforms.listings import ECP5, FAMILIES, ICE40, LISTINGS, LOOSE_LEVELS, Family
from tsepdm_platforms.packages import database_name
from tsepdm_platforms.tools import YOSYS

# The router prints a row for each 1000 arcs that it has tried. Its fourth column is how many are left to route.
_ARCS_LEFT = re.compile(r"^Info: +\d+ \|[ \d]+\|[ \d]+\| *(\d+)\|", re.MULTILINE)
_STUCK_ROWS = 50
# Before it places anything, nextpnr lists how many cells of each kind the design needs, and how many the part has.
_USAGE = re.compile(r"^Info:\s+(\w+): +(\d+)/ *(\d+) +\d+%", re.MULTILINE)
# Empirical. Up to this share of the cells, a placement takes under a minute, and logs a line every few seconds.
_EASY_SHARE = 0.75
_SILENT_SECONDS, _PLACEMENT_SECONDS = 60, 480
_USUAL_ITERATIONS = 35  # lines in the log of a placement
_ICE40_FLIP_FLOPS = ("DFF_?", "DFFE_?P", "DFF_?P?", "DFFE_?P?P", "SDFF_?P?", "SDFFCE_?P?P")  # as Yosys names them


def _is_ultra_plus(board: Board) -> bool:
    return board.device.startswith("iCE40UP")


def _part_arguments(board: Board) -> list[str]:
    family = FAMILIES[board.family]
    arguments = [f"--{FPGAS[board.family].devices[board.device]}", "--package", database_name(family, board.package)]
    # A ring oscillator is a loop on purpose. Amaranth refuses any other.
    if board.needs_ring:
        arguments.append("--ignore-loops")
    # The UltraPlus is slow and its RAM far apart, so timing must count for more against the length of the wires.
    if _is_ultra_plus(board):
        arguments += ["--placer-heap-timingweight", "30", "--placer-heap-critexp", "4"]
    return arguments if board.family == "ice40" else [*arguments, "--speed", str(board.speed)]


def constraint_file(spec: Spec, side: Side, board: Board) -> str:
    """A PCF or LPF file. Only the oscillator is constrained: nextpnr derives the PLL's output itself."""
    from tsepdm_platforms.top import held_port  # Amaranth is slow to import

    ports = [(signal, board.pins[signal], pull) for signal, pull in _pulls(spec, side, board).items()]
    ports += [(held_port(pin), pin, pull) for pin, pull in held_pins(board).items()]
    megahertz, lines = board.oscillator / 1e6, []
    for port, pin, pull in ports:
        if board.family == "ice40":
            lines.append(f"set_io {'-pullup yes ' if pull == 'UP' else ''}{port} {pin}")
        else:
            lines.append(f'LOCATE COMP "{port}" SITE "{pin}";')
            lines.append(f'IOBUF PORT "{port}" IO_TYPE=LVCMOS33 PULLMODE={pull};')
    lines.append(
        f"set_frequency clk {megahertz}" if board.family == "ice40" else f'FREQUENCY PORT "clk" {megahertz} MHZ;'
    )
    return "\n".join(lines) + "\n"


def pull_warnings(spec: Spec, side: Side, board: Board) -> list[str]:
    return [
        f"the {board.device} has no pull-downs: fit 10 kΩ from {signal} (pin {board.pins[signal]}) to ground, "
        "or a loose wire reads as anything"
        for signal, pull in _pulls(spec, side, board).items()
        if pull == "DOWN" and board.family == "ice40"
    ]


def _pulls(spec: Spec, side: Side, board: Board) -> dict[str, str]:
    active_low = active_low_signals(spec, board)
    pulls = {signal: "UP" if level != (signal in active_low) else "DOWN" for signal, level in LOOSE_LEVELS.items()}
    return {signal: pulls.get(signal, "NONE") for signal in ("clk", *wired_signals(spec, board, side))}


@dataclass(frozen=True)
class CoreSize:
    """The size of an exported core on an iCE40 UP5K, after packing."""

    logic_cells: int
    ram_blocks: int
    dsp_blocks: int


def synthesise(verilog: str, top: str, family: Family, board: Board | None = None, log: Path | None = None) -> Path:
    """The path of a JSON netlist, shaped for the speed of the part on `board` if one is given."""
    steps = [f"synth_{family.name} -top {top}"]
    if board and _is_ultra_plus(board):
        # Eight cells share a clock enable and a reset. A rarely used one scatters its logic over slow wires, and in a
        # full part the placer finds no tile left for it. So those become plain logic.
        synth, cells = f"{steps[0]} -device u -run", " ".join(f"-cell $_{name}_ 0" for name in _ICE40_FLIP_FLOPS)
        steps = [f"{synth} :map_ffs", f"dfflegalize {cells} -mince 12 -minsrst 8", f"{synth} map_ffs:"]
    if board and family is ECP5:
        # A block RAM takes 5.8 ns without its output register, which Yosys never uses. The only ones are the
        # recorders', whose bytes then come a clock later, and have a whole character on the serial port to do so.
        steps.append('setparam -set REGMODE_A "OUTREG" -set REGMODE_B "OUTREG" t:DP16KD')
    script = "; ".join(["read_verilog design.v", *steps, "write_json netlist.json"])
    return _run_yosys(verilog, script, "netlist.json", log)


def simulation_netlist(verilog: str, top: str, family: Family) -> str:
    """The synthesised design as Verilog, each cell replaced by Yosys' simulation model of it."""
    models = f"+/{family.name}/cells_sim.v" if family is ICE40 else "+/lattice/cells_sim_ecp5.v"
    script = (
        f"read_verilog design.v; synth_{family.name} -top {top}; "
        "blackbox =A:whitebox; delete =A:blackbox; "
        f"read_verilog -defer -DNO_ICE40_DEFAULT_ASSIGNMENTS {models}; hierarchy -check -top {top}; "
        "proc; flatten -wb; opt_expr; opt_clean -purge; splitnets; opt_clean -purge; "
        "write_verilog -noattr netlist.v"
    )
    return _run_yosys(verilog, script, "netlist.v").read_text(encoding="utf-8")


def _cached_run(kind: str, inputs: tuple[object, ...], fill: Callable[[Path], None], log: Path | None) -> Path:
    """The cache folder of a tool's run. Its file `log` is copied to `log`, whether it ran now, ran before or failed."""

    def keep_log(folder: Path) -> Path | None:
        return copy_file(folder / "log", log) if log and (folder / "log").is_file() else None

    def attempt(folder: Path) -> None:
        try:
            fill(folder)
        except ToolError as error:
            raise type(error)(f"{error}\nSee {log}" if keep_log(folder) else str(error)) from None

    folder = cached_folder(kind, inputs, attempt)
    keep_log(folder)
    return folder


def _run_yosys(verilog: str, script: str, output: str, log: Path | None = None) -> Path:
    arguments = ("-q", "-L", "log", "-p", script)

    def fill(folder: Path) -> None:
        write_text(folder / "design.v", verilog)
        YOSYS.run(*arguments, cwd=folder, output=output)

    return _cached_run("synthesis", (verilog, arguments, YOSYS.version()), fill, log) / output


def core_size(design: Design, side: str) -> CoreSize:
    """Synthesise and pack one exported core by itself. `side` may also be "receiver" or "transmitter"."""
    side = core_name(design, side)
    netlist = synthesise(core_modules(design, side), f"tsepdm_{side}", ICE40)

    def pack(folder: Path) -> None:
        copy_file(netlist, folder / "netlist.json")
        arguments = "--up5k --package sg48 --json netlist.json --pack-only --report report.json"
        ICE40.placer.run(*arguments.split(), cwd=folder, output="report.json")

    folder = cached_folder("packing", (netlist.parent.name, ICE40.placer.version()), pack)
    used = json.loads((folder / "report.json").read_text(encoding="utf-8"))["utilization"]
    return CoreSize(*(used[cell]["used"] for cell in (ICE40.logic_cell, "ICESTORM_RAM", "ICESTORM_DSP")))


class NoRoomError(ToolError):
    """The part is too small for the design, or too full to be placed in time."""


class _RouterStuckError(Exception):
    pass


def place(netlist: Path, pins: str, board: Board, seed: int, log: Path | None = None) -> Path | None:
    """A cache folder with nextpnr's `report.json` and `delays.sdf.gz`, and the packed `bitstream`.

    None if this seed's placement cannot be routed.
    """
    family = FAMILIES[board.family]
    arguments = [*_part_arguments(board), "--seed", str(seed), "--timing-allow-fail", "--report", "report.json"]
    arguments += ["--json", "netlist.json", family.constraints_flag, "pins", family.routed_flag, "routed"]
    arguments += ["--sdf", "delays.sdf", "--log", "log"]

    def fill(folder: Path) -> None:
        copy_file(netlist, folder / "netlist.json")
        write_text(folder / "pins", pins)
        try:
            with task("Placing and routing", 1) as advance:
                watch = _PlacementWatch(folder / "log", board, advance)
                ran = family.placer.run(*arguments, cwd=folder, check=False, on_poll=watch.poll)
        except _RouterStuckError:
            (folder / "netlist.json").unlink()
            return
        if ran.returncode or not (folder / "routed").is_file():
            complaint = next((line for line in ran.stdout.splitlines() if "ERROR" in line), tail(ran.stdout))
            raise ToolError(f"place and route failed for the {board.device}:\n{complaint}")
        family.packer.run(*family.packer_flags, "routed", "bitstream", cwd=folder, output="bitstream")
        (folder / "delays.sdf.gz").write_bytes(gzip.compress((folder / "delays.sdf").read_bytes(), 1))
        for bulky in ("netlist.json", "routed", "delays.sdf"):
            (folder / bulky).unlink()

    folder = _cached_run("placement", (netlist.parent.name, pins, arguments, family.placer.version()), fill, log)
    return folder if (folder / "bitstream").is_file() else None


class _PlacementWatch:
    """Reads nextpnr's log as it grows, shows the progress, and stops a run that leads nowhere."""

    def __init__(self, log: Path, board: Board, advance: Callable[[float], object]) -> None:
        self._log, self._board, self._advance = log, board, advance
        self._text, self._done = "", 0.0
        # Time is counted in polls, so that a computer which has slept is not taken for a tool that hangs.
        self._seconds = self._last_news = 0.0

    def poll(self) -> None:
        self._seconds += POLL_SECONDS
        text = self._log.read_text(encoding="utf-8", errors="replace") if self._log.is_file() else ""
        if text != self._text:
            self._text, self._last_news = text, self._seconds
        usage = {cell: (int(used), int(room)) for cell, used, room in _USAGE.findall(text)}
        for cell, (used, room) in usage.items():
            if used > room:
                raise self._no_room(cell, used, room, "the design does not fit")

        # On a rare placement the router rips up the same few arcs for ever.
        left = [int(count) for count in _ARCS_LEFT.findall(text)]
        if left and len(left) - left.index(min(left)) > _STUCK_ROWS:
            raise _RouterStuckError

        if self._seconds > min(self._last_news + _SILENT_SECONDS, _PLACEMENT_SECONDS):
            problem = f"nextpnr was stopped after {roughly(self._seconds)} with no result"
            cell = FAMILIES[self._board.family].logic_cell
            raise self._no_room(cell, *usage[cell], problem) if cell in usage else ToolError(problem)

        routed = 1 - min(left) / (max(left) + 1) if left else 0
        placed = 1 if left else min(text.count("at iteration") / _USUAL_ITERATIONS, 1)
        self._advance((placed + routed) / 2 - self._done)
        self._done = (placed + routed) / 2

    def _no_room(self, cell: str, used: int, room: int, problem: str) -> NoRoomError:
        cure = "Choose a larger part"
        if cell == FAMILIES[self._board.family].logic_cell:
            cell, wanted = "logic cells", max(used / _EASY_SHARE, room + 1)
            if name := next((name for name, each in LISTINGS.items() if each.logic_cells >= wanted), None):
                cure = f"`--board {name}` has room, with {LISTINGS[name].logic_cells}"
        return NoRoomError(f"{problem}: it needs {used} {cell}, and the {self._board.device} has {room}. {cure}.")
