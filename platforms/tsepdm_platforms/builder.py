"""From a spec to a bitstream and its timing report."""

import gzip
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tsepdm import Design, Side, Spec, ToolError, make_design, override_spec
from tsepdm.design.capacitors import with_chosen_capacitors
from tsepdm.design.coils import chosen_keys, with_chosen_coils
from tsepdm.design.design import own_logic, own_modulator_warnings, require_buildable
from tsepdm.design.speed import check_board_clock
from tsepdm.export.conversion import cached_trace, trace
from tsepdm.export.verilog import switched_side
from tsepdm.runtime.console import announce
from tsepdm.runtime.files import StrPath, copy_file, output_folder, write_json, write_text
from tsepdm.spec.clocks import nearest_pll
from tsepdm.spec.sections import parse_side
from tsepdm.spec.spec import bridge_kind, clock_of, with_board
from tsepdm_platforms.boards import board_name, find_board, wired_signals
from tsepdm_platforms.critical_path import critical_path
from tsepdm_platforms.listings import FAMILIES, LEGS
from tsepdm_platforms.timing_report import (
    REQUIRED_MARGIN,
    BuildResult,
    fingerprint,
    pin_delays,
    skew_warnings,
    spec_hash,
    system_clock,
)
from tsepdm_platforms.toolchain import NoRoomError, constraint_file, place, pull_warnings, synthesise
from tsepdm_platforms.tools import YOSYS

_SEEDS = range(1, 9)
_LOGS = ("_yosys.log", "_nextpnr.log")
_HOPELESS = 0.8  # of the required Fmax; no other seed would close that gap


def build_folder(board: str | None, out: StrPath | None) -> Path:
    return Path("build", board_name(board, None)) if out is None else Path(out)


def discard_build(board: str | None, side: Side, out: StrPath | None = None) -> None:
    """Delete an earlier build's bitstream, report and logs, so that a failed rebuild leaves nothing to flash."""
    folder = build_folder(board, out)
    if folder.is_dir():
        endings = (*(family.suffix for family in FAMILIES.values()), "_timing.txt", "_timing.json", *_LOGS)
        output_folder(folder, stale=tuple(f"tsepdm_{parse_side(side)}{ending}" for ending in endings))


def spec_on_board(spec: Spec, board: str) -> Spec:
    """Return `spec` with the clock that the board's PLL really gives."""
    spec = with_board(spec, find_board(board, spec).name)
    check_board_clock(spec)
    # The tank is chosen first, so that every board is built for the same parts.
    chosen = with_chosen_capacitors(with_chosen_coils(spec))
    pinned = override_spec(chosen, keys) if (keys := chosen_keys(spec, chosen)) else spec
    return replace(pinned, timing=replace(spec.timing, clock=clock_of(spec)))


def build(
    spec: Spec,
    board: str | None = None,
    side: Side | None = None,
    out: StrPath | None = None,
    *,
    designer: Callable[[Spec], Design] = make_design,
) -> BuildResult:
    """Make a bitstream and a timing report in `out`, which is `build/<board>` by default.

    `board` may be left out if the spec has `board.name`. `side` is always needed.

    Check `timing_met` of the result, because a build that misses its timing leaves no bitstream. The logs of Yosys
    and nextpnr are kept in `out`, even if one of them fails.

    `ntf = "tuned"` needs `designer=tsepdm_sim.make_design`. For a modulator of your own, give a `designer` whose
    design has been through `with_modulator`.
    """
    from tsepdm.rtl.board.controller import check_controller  # Amaranth is slow to import
    from tsepdm_platforms.top import Top

    board, side = board_name(board, spec), parse_side(side)
    discard_build(board, side, out)
    side = switched_side(spec, side)
    target = find_board(board, spec)
    signals = wired_signals(spec, target, side)
    family = FAMILIES[target.family]
    design = designer(with_board(spec, board))
    require_buildable(design)
    check_controller(design, side)
    pll = nearest_pll(target.family, target.oscillator, design.timing.clock)
    stem = output_folder(build_folder(board, out)) / f"tsepdm_{side}"
    yosys_log, nextpnr_log = (Path(f"{stem}{ending}") for ending in _LOGS)

    announce(f"{target.name} {side}: synthesising")
    top = partial(Top, design, side, target, pll)
    if own_logic(design, side):  # whose source the cache cannot watch
        verilog = trace(top(), "top")
    else:
        verilog = cached_trace(top, "top", (design, side, target), Path(__file__).parent)
    netlist = synthesise(verilog.text, "top", family, target, yosys_log)
    pins = constraint_file(spec, side, target)

    required = pll.clock / 1e6 * (1 + REQUIRED_MARGIN)
    attempts: list[tuple[float, int, Path, dict[str, Any]]] = []
    for seed in _SEEDS:
        announce(f"{target.name} {side}: placing and routing, seed {seed}")
        try:
            placed = place(netlist, pins, target, seed, nextpnr_log)
        except NoRoomError:
            if not attempts:
                raise
            break  # an earlier placement has a timing report to give
        if not placed:
            continue
        report: dict[str, Any] = json.loads((placed / "report.json").read_text(encoding="utf-8"))
        clock_name, fmax = system_clock(report, pll.clock)
        attempts.append((fmax, seed, placed, report))
        if not _HOPELESS * required < fmax < required:
            break
    if not attempts:
        problem = f"none of {len(_SEEDS)} placements on the {target.device} could be routed"
        raise ToolError(f"{problem}; try a larger part\nSee {nextpnr_log}")
    fmax, seed, placed, report = max(attempts)
    copy_file(placed / "log", nextpnr_log)  # the best placement need not be the last

    legs = [LEGS[leg] for leg in bridge_kind(spec, side).legs]
    sdf = gzip.decompress((placed / "delays.sdf.gz").read_bytes()).decode()

    result = BuildResult(
        board=target.name,
        device=target.device,
        side=side,
        design_hash=design.design_hash,
        spec_hash=spec_hash(spec),
        bitstream=None,
        report=Path(f"{stem}_timing.txt"),
        clock_mhz=pll.clock / 1e6,
        fmax_mhz=fmax,
        fs=design.timing.fs,
        dead_time=design.timing.dead_time,
        logic_cells=report["utilization"][family.logic_cell]["used"],
        utilisation={cell: use for cell, use in report["utilization"].items() if use["used"]},
        critical_path=critical_path(report, clock_name, netlist, verilog),
        pins={name: f"{target.pins[name]} ({target.wiring[name]})" for name in signals},
        seed=seed,
        tools={tool.name: tool.version() for tool in (YOSYS, family.placer)},
        warnings=(*design.warnings, *own_modulator_warnings(design), *pull_warnings(spec, side, target)),
        clock_to_pin_ns=pin_delays(sdf, legs, target),
        own_modulator=own.label if (own := own_logic(design, side)) else None,
        start_armed=spec.board.start_armed,
        accepted=tuple(finding.to_dict() for finding in design.accepted),
        logs=(yosys_log, nextpnr_log),
    )
    result = replace(result, warnings=(*result.warnings, *skew_warnings(result)))
    if result.timing_met:
        bitstream = copy_file(placed / "bitstream", stem.with_suffix(family.suffix))
        size, sha256 = fingerprint(bitstream)
        result = replace(result, bitstream=bitstream, bitstream_bytes=size, bitstream_sha256=sha256)
    write_text(result.report, result.to_text())
    write_json(result.report.with_suffix(".json"), result.to_dict())
    return result
