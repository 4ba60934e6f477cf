"""The spec's times as whole clocks, and the clocks that a modulator step takes."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from tsepdm.design.loop_filter import FULL_DENSITY, LoopFilter
from tsepdm.spec.clocks import FEWEST_CLOCKS, ism_band
from tsepdm.spec.findings import Finding, Refusal
from tsepdm.spec.sections import Side
from tsepdm.spec.spec import Spec, is_fast
from tsepdm.spec.units import format_quantity

CARRIER_FRACTION_BITS = 8  # fs then comes within 2⁻⁹ of a clock in each half period
MOST_BITS_PER_CLOCK = 4  # beyond this the adders' own stages take back what is gained
_FS_TOLERANCE = 1e-4  # bounded by test_mean_fs_needs_no_multiple_of_the_clock
_UNLOCK_PIPELINE_CLOCKS = 8  # from a time-out to open switches; the regression's signal_loss checks that they are


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What the gateware counts: clocks, half cycles (a full bridge's steps), and density codes per half cycle."""

    clock: float
    half_period: Fraction
    dead_clocks: int
    min_pulse_clocks: int
    blanking_clocks: int
    lead_clocks: int
    shortest_half_period: int
    longest_half_period: int
    timeout_clocks: int
    lock_count: int
    precharge_steps: int
    soft_start_increment: int
    slew_increment: int

    @property
    def fs(self) -> float:
        """The switching frequency that the clock really gives, in hertz."""
        return self.clock / 2 / float(self.half_period)

    @property
    def dead_time(self) -> float:
        """The dead time in seconds, after it has been rounded up to whole clocks."""
        return self.dead_clocks / self.clock

    @property
    def soft_start_steps(self) -> int:
        return math.ceil(FULL_DENSITY / self.soft_start_increment)

    @property
    def start_up_time(self) -> float:
        """From enabling both cores until both have left soft start, if the secondary locks at once."""
        steps = self.lock_count + self.precharge_steps_of("secondary") + self.soft_start_steps + 4
        return steps / (2 * self.fs)

    def precharge_steps_of(self, side: Side) -> int:
        # The secondary's low switches take turns, since closing both would short the rectifier.
        return self.precharge_steps * (1 if side == "primary" else 2)

    def with_slew(self, swing_time: float) -> "Timing":
        """The same, but a full density swing takes `swing_time` seconds, in soft start as well as after it."""
        increment = _increment(swing_time, self.fs)
        return replace(self, soft_start_increment=increment, slew_increment=increment)


def clocks_at_least(seconds: float, clock: float) -> int:
    # In decimal, so that 62.5 ns at 48 MHz is three clocks and not four.
    return math.ceil(Fraction(f"{seconds:.14e}") * Fraction(f"{clock:.14e}"))


def shortest_half_period(spec: Spec, clock: float) -> int:
    """In clocks: the earliest crossing that the secondary takes for a true one. A fast link has only diodes there."""
    if is_fast(spec):
        return round(clock / (2 * spec.tank.fs))
    return math.floor(clock / (2 * spec.tank.fs) * (1 - spec.protection.lock_window))


def derive_timing(spec: Spec, clock: float) -> Timing:
    """Raises `InputError`, with the numbers, for times that do not fit."""
    asked, protection = spec.timing, spec.protection
    exact, shortest = clock / (2 * spec.tank.fs), shortest_half_period(spec, clock)
    exact = shortest if is_fast(spec) else exact
    dead = clocks_at_least(asked.dead_time, clock)
    min_pulse = clocks_at_least(asked.min_pulse, clock)
    blanking = clocks_at_least(asked.blanking, clock) if asked.is_given("blanking") else round(exact / 2)
    lead = round(asked.phase_lead * clock)
    check_fit(clock, exact, shortest, dead=dead, min_pulse=min_pulse, blanking=blanking, lead=lead)

    longest = math.ceil(exact * (1 + protection.lock_window)) + 1
    # A comparator that sticks can make one last edge, and blanking can delay that. The switches must
    # still open within a period.
    timeout = math.floor(min(1.5 * exact, 2 * exact - blanking - _UNLOCK_PIPELINE_CLOCKS))
    slew = _increment(protection.slew_time, spec.tank.fs)
    return Timing(
        clock=clock,
        half_period=_in_band(_simplest_half_period(exact), spec.tank.fs, clock),
        dead_clocks=dead,
        min_pulse_clocks=min_pulse,
        blanking_clocks=blanking,
        lead_clocks=lead,
        shortest_half_period=shortest,
        longest_half_period=longest,
        timeout_clocks=max(timeout, longest + 1),
        lock_count=protection.lock_count,
        precharge_steps=math.ceil(protection.precharge * clock / (math.floor(exact) - dead)) + 1,
        soft_start_increment=min(_increment(protection.soft_start, spec.tank.fs), slew),
        slew_increment=slew,
    )


def check_fit(
    clock: float, half_period: float, shortest: int, *, dead: int, min_pulse: int, blanking: int, lead: int
) -> None:
    """Refuse times, in clocks, that do not fit into the shortest half period the secondary accepts."""

    def show(clocks: float) -> str:
        return f"{format_quantity(clocks / clock, 's')} ({clocks:.4g} clocks)"

    room = f"the shortest half period, {show(shortest)}"
    if dead + min_pulse > shortest:
        problem = (
            f"dead_time = {show(dead)} plus min_pulse = {show(min_pulse)} is longer than {room}; "
            f"shorten them by {show(dead + min_pulse - shortest)} in all"
        )
        raise Refusal(Finding("dead-time-too-long", problem))
    if blanking >= shortest:
        problem = f"blanking = {show(blanking)} would hide true crossings; keep it below {room}"
        raise Refusal(Finding("blanking-too-long", problem))
    most_lead = min(half_period / 4, math.floor(half_period) - blanking)
    most_lag = min(half_period / 4, blanking - 1)
    if not -most_lag <= lead <= most_lead:
        problem = f"phase_lead = {show(lead)}: keep it between {show(-most_lag)} and {show(most_lead)}"
        raise Refusal(Finding("phase-out-of-range", problem))


def phase_delay(half_period: Fraction, lead_clocks: int) -> int:
    """Clocks from a crossing to the shifted edge. A lead is timed from the crossing before."""
    return round(half_period) - lead_clocks if lead_clocks > 0 else -lead_clocks


def _simplest_half_period(exact: float) -> Fraction:
    """Fewer fractional bits mean less logic, and no jitter at all when the clock is a multiple of fs."""
    for bits in range(CARRIER_FRACTION_BITS + 1):
        half_period = Fraction(round(exact * 2**bits), 2**bits)
        if abs(half_period / exact - 1) <= _FS_TOLERANCE:
            break
    return half_period


def _in_band(half_period: Fraction, fs: float, clock: float) -> Fraction:
    """Rounding must not take an fs at the edge of an ISM band out of it."""
    if not (band := ism_band(fs)):
        return half_period
    steps = 2**CARRIER_FRACTION_BITS
    longest, shortest = (clock / (2 * edge) * steps for edge in band)
    return min(max(half_period, Fraction(math.ceil(shortest), steps)), Fraction(math.floor(longest), steps))


def _increment(swing_time: float, fs: float) -> int:
    return max(1, math.floor(FULL_DENSITY / max(1, swing_time * 2 * fs)))


def adder_tree_delay(order: int) -> int:
    """The clocks that a modulator step gains when its coefficients are registers."""
    return 1 + (order - 1).bit_length()


def merge_delay(bits_per_clock: int) -> int:
    """The clocks that it gains by adding up the products of several bits."""
    return (bits_per_clock - 1).bit_length()


def modulator_clocks(loop: LoopFilter, bits_per_clock: int, *, live: bool) -> int:
    """From one step to the earliest next.

    The small modulator multiplies one bit of each state per clock. A faster one takes several, with that many times the
    adders, and gives the same pulses.
    """
    words = loop.words
    pipeline = words.step_clocks - words.state_bits + merge_delay(bits_per_clock) + live * adder_tree_delay(loop.order)
    return math.ceil(words.state_bits / bits_per_clock) + pipeline


def fewest_bits_per_clock(loop: LoopFilter, clocks: int, *, live: bool) -> int | None:
    """That of the smallest modulator that steps in `clocks`, if any does."""
    choices = range(1, MOST_BITS_PER_CLOCK + 1)
    return next((bits for bits in choices if modulator_clocks(loop, bits, live=live) <= clocks), None)


def clocks_needed(loop: LoopFilter, half_cycles_per_step: int, *, live: bool) -> int:
    """The shortest half period in which the fastest modulator keeps up."""
    step = modulator_clocks(loop, MOST_BITS_PER_CLOCK, live=live)
    return max(math.ceil(step / half_cycles_per_step), FEWEST_CLOCKS)
