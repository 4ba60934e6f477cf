"""Whether the board makes the clock and the modulator keeps up at it, and what a fast link's coarse steps cost."""

import math
from dataclasses import replace

from tsepdm.circuit.harmonic import OperatingPoint, solve_link
from tsepdm.design.board_filter import half_period_for_a_board, on_a_board
from tsepdm.design.core import half_cycles_per_step
from tsepdm.design.loop_filter import LoopFilter
from tsepdm.design.timing import MOST_BITS_PER_CLOCK, Timing, clocks_needed, modulator_clocks, shortest_half_period
from tsepdm.spec.clocks import (
    CUSTOM_BOARD,
    FAST_BOARD,
    FAST_FS,
    FAST_FS_TOLERANCE,
    HIGHEST_FAST_FS,
    LISTED_BOARDS,
    fast_clock,
    fs_error,
    leaves_band,
    meets_fs,
)
from tsepdm.spec.findings import Cure, Finding, Refusal, refuse
from tsepdm.spec.sections import DEFAULT_CLOCK, Side, clock_source
from tsepdm.spec.spec import Spec, clock_of, is_fast, switched_sides, with_board
from tsepdm.spec.units import counted, format_quantity
from tsepdm.spec.writer import spec_assignment

_FINE_CLOCK = 500e6  # stands for a dead time that can be set freely
_CLOCK_TOLERANCE = 0.02  # a board's clock that is further from timing.clock is not the one that was meant
# Clocks that the listed boards make exactly and meet with the fastest modulator, and where.
_CLOCKS = {DEFAULT_CLOCK: "", 120e6: ", on an ECP5 board", 150e6: ", on an ECP5 board"}


def check_board_clock(spec: Spec) -> None:
    asked, clock = spec.timing.clock, clock_of(spec)
    if abs(clock / asked - 1) > _CLOCK_TOLERANCE:
        problem = f"the nearest that the PLL of {spec.board.name} makes is {format_quantity(clock, 'Hz', 6)}"
        finding = Finding("no-such-clock", problem, {"timing.clock": clock})
        raise refuse("timing.clock", format_quantity(asked, "Hz"), finding)


def check_speed(spec: Spec, clock: float, loops: dict[Side, LoopFilter]) -> None:
    if is_fast(spec):
        _check_fast_link(spec, loops["primary"])
        return
    shortest = shortest_half_period(spec, clock)
    needed = max(clocks_needed(loop, half_cycles_per_step(spec, side), live=False) for side, loop in loops.items())
    if shortest < needed:
        on_a_board = half_period_for_a_board(spec, loops)
        raise too_few_clocks(spec, clock, shortest=shortest, needed=needed, needed_on_a_board=on_a_board)


def too_few_clocks(spec: Spec, clock: float, *, shortest: int, needed: int, needed_on_a_board: float) -> Refusal:
    """The refusal of a half period of `shortest` clocks. Its cure is one that `build` takes too.

    `needed_on_a_board` is the nominal half period, in clocks, that a board needs.
    """
    fs = spec.tank.fs
    highest = {faster: faster / (2 * needed_on_a_board) for faster in _CLOCKS}
    key, shown, code = "tank.fs", format_quantity(fs, "Hz"), "too-few-clocks"
    problem = (
        f"a half period is {clock / (2 * fs):.1f} clocks at {format_quantity(clock, 'Hz')}, or {shortest} when "
        f"it comes early, and the gateware needs {needed}"
    )
    if enough := [faster for faster in _CLOCKS if faster > clock and fs < highest[faster]]:
        return refuse(key, shown, Finding(code, problem, {"timing.clock": enough[0]}, f"would do{_CLOCKS[enough[0]]}"))
    diodes = "secondary" not in switched_sides(spec)
    if diodes and FAST_FS < fs <= HIGHEST_FAST_FS:
        cure, outcome = {"timing.clock": fast_clock(fs)}, "would do, on an ECP5 board, as it skips whole cycles"
        return refuse(key, shown, Finding(code, problem, cure, outcome))
    fastest = max(_CLOCKS)
    digit = 10 ** (math.floor(math.log10(highest[fastest])) - 2)
    limit = format_quantity((math.ceil(highest[fastest] / digit) - 1) * digit, "Hz")
    with_clock = f"{spec_assignment('timing.clock', fastest)}{_CLOCKS[fastest]}"
    if not diodes:
        with_clock += f'; with bridges.secondary = "diodes" it is {format_quantity(HIGHEST_FAST_FS, "Hz", 3)}'
    return refuse(
        key, shown, Finding(code, f"{problem}; the highest fs that can be built is {limit}, with {with_clock}")
    )


def _check_fast_link(spec: Spec, loop: LoopFilter) -> None:
    """Raises a `Refusal` unless fs is met, and a board's modulator keeps up."""
    fs, clock = spec.tank.fs, clock_of(spec)
    best, clocks = fast_clock(fs, clock_source(spec.board)), round(clock / (2 * fs))
    needed = modulator_clocks(on_a_board(loop), MOST_BITS_PER_CLOCK, live=True)
    at_clock = f"at {format_quantity(clock, 'Hz', 7)}"
    if fs > HIGHEST_FAST_FS * (1 + FAST_FS_TOLERANCE) and (not spec.timing.is_given("clock") or 2 * clocks < needed):
        limit = format_quantity(HIGHEST_FAST_FS, "Hz", 3)
        raise _refusal(spec, f"the modulator cannot keep up; the highest fs that can be built is {limit}")
    if 2 * clocks < needed:
        problem = f"a cycle is {counted(2 * clocks, 'clock')} {at_clock}, and this modulator needs {needed}"
        if clock == best:
            raise _refusal(spec, problem, {"modulator.ntf": "notch" if loop.order > 3 else "first-order"})
        raise _wrong_clock(spec, problem, best)
    if not meets_fs(fs, clock):
        achieved = format_quantity(fs * (1 + fs_error(fs, clock)), "Hz")
        problem = (
            f"a half period must be whole clocks at so high an fs, and {clocks} of them {at_clock} give {achieved}"
        )
        raise _wrong_clock(spec, problem + ", which is outside the ISM band" * leaves_band(fs, clock), best)


def _wrong_clock(spec: Spec, problem: str, best: float) -> Refusal:
    """`best` is the best clock of the spec's board. If even that misses fs, only other hardware helps."""
    fs, source = spec.tank.fs, clock_source(spec.board)
    if not source or meets_fs(fs, best):
        return _refusal(spec, problem, {"timing.clock": best})
    family, oscillator = LISTED_BOARDS[FAST_BOARD]
    problem += f"; this board's PLL makes no clock that fits from its {format_quantity(source[1], 'Hz')} oscillator"
    clock = {"timing.clock": fast_clock(fs)} if spec.timing.is_given("clock") else {}
    if spec.board.name != CUSTOM_BOARD:
        return _refusal(spec, problem, {"board.name": FAST_BOARD, **clock}, f"would do, or --board {FAST_BOARD}")
    if source[0] == family:
        return _refusal(spec, problem, {"board.oscillator": oscillator, **clock}, "would do, once you have fitted it")
    return _refusal(spec, f"{problem}; use an ECP5 with a {format_quantity(oscillator, 'Hz')} oscillator")


def _refusal(spec: Spec, problem: str, cure: Cure | None = None, outcome: str = "would do") -> Refusal:
    finding = Finding("too-few-clocks", problem, cure, outcome if spec.board.name else f"{outcome}, on an ECP5 board")
    return refuse("tank.fs", format_quantity(spec.tank.fs, "Hz"), finding)


def fast_link_notes(spec: Spec, timing: Timing) -> list[str]:
    if not is_fast(spec):
        return []
    tried = (steps / _FINE_CLOCK for steps in range(1, round(_FINE_CLOCK / (6 * timing.fs)) + 1))
    fine = (spec.timing.with_given(clock=_FINE_CLOCK, dead_time=time) for time in tried)
    points = {each.dead_time: solve_link(replace(with_board(spec, None), timing=each)) for each in fine}
    best = max(points, key=lambda time: (round(points[time].efficiency or 0, 3), points[time].output_power))
    clocks, offset = int(timing.half_period), format_quantity(abs(timing.fs - spec.tank.fs), "Hz", 2)
    step, own, freely = (format_quantity(time, "s", 3) for time in (1 / timing.clock, timing.dead_time, best))
    return [
        f"a half period is only {clocks} clocks, so the primary skips whole cycles, fs is {offset} from the spec's, "
        f"and the dead time comes in steps of {step}, or {180 / clocks:.0f}°",
        f"with its dead time of {own} the link {_outcome(solve_link(spec))}; if the dead time could be set freely, the "
        f"best would be {freely}, at which it {_outcome(points[best])}",
    ]


def _outcome(point: OperatingPoint) -> str:
    power, switching = format_quantity(point.output_power, "W", 3), "with" if point.primary_soft else "without"
    return f"delivers {power} at {point.efficiency or 0:.1%} efficiency, {switching} ZVS"
