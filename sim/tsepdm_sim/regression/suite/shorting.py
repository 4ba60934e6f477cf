"""When the receiver closes its low switches, and what still opens them. Limits come from the spec's own seconds."""

import itertools
import math
from typing import Any

import cocotb
from cocotb.triggers import RisingEdge

from tsepdm import State
from tsepdm.design.design import regulation_of
from tsepdm.design.receiver.logic import FED_CODES, MISSED_SAMPLES, UNFED_CODES, encode_request
from tsepdm.spec.roles import role_of
from tsepdm_sim.regression.suite.bench import (
    OPEN,
    ROUNDING,
    Bench,
    bench_test,
    frame_clocks,
    give_sample,
    keep_sampling,
    leave_reset,
    listen,
)

LATCH_CLOCKS = 4
_LOOK_CLOCKS = 4
_RISE_TIME = 2e-3

_Edges = list[list[list[tuple[int, int]]]]


def low_closed(bench: Bench) -> tuple[int, ...]:
    return (0, 1, 0, int(len(bench.secondary.legs) > 1))


def closing_clocks(bench: Bench) -> int:
    """A high switch may finish its pulse, and the low one then waits out the dead time or its own gap."""
    timing = bench.design.spec.timing
    return (
        LATCH_CLOCKS + 3 + math.ceil((timing.min_pulse + max(timing.min_pulse, timing.dead_time)) * bench.timing.clock)
    )


async def assert_holds(bench: Bench, levels: tuple[int, ...], why: str) -> None:
    await bench.assert_holds(bench.secondary, levels, 6 * bench.half_period, why)


def watch_legs(bench: Bench) -> _Edges:
    return [[bench.watch(gate) for gate in leg] for leg in bench.secondary.legs]


def assert_dead_time(bench: Bench, edges: _Edges) -> None:
    least = bench.design.spec.timing.dead_time * bench.timing.clock * ROUNDING
    for high, low in edges:
        for (opened, was), (closed, now) in itertools.pairwise(sorted(high + low)):
            assert was != now and (not now or closed - opened >= least), f"no dead time at clock {closed}"


async def strobe(bench: Bench, signal: Any, wait: int) -> None:
    signal.value = 1
    await bench.clocks(1)
    signal.value = 0
    await bench.clocks(wait)


async def start_rectifying(bench: Bench) -> None:
    bench.drive_comparator([bench.half_period])
    await bench.reach(bench.secondary, State.RUN)
    await bench.within(
        bench.timing.clock * regulation_of(bench.design).settling_time, RisingEdge(bench.secondary.gate_ah), "a pulse"
    )
    await bench.clocks(1)


@bench_test
async def receiver_overvoltage(bench: Bench) -> None:
    receiver, closing = bench.secondary, closing_clocks(bench)
    edges = watch_legs(bench)
    await leave_reset(bench)
    keep_sampling(bench, 0)
    await strobe(bench, receiver.overvoltage, closing)
    await assert_holds(bench, low_closed(bench), "after an over-voltage with no lock")
    assert receiver.overvolted.value, "it does not latch with no lock"
    await strobe(bench, receiver.clear, closing)

    for delay in range(0, 2 * bench.half_period, bench.half_period // 3):
        await start_rectifying(bench)
        await bench.clocks(delay + 1)
        await strobe(bench, receiver.overvoltage, closing)
        await assert_holds(bench, low_closed(bench), f"after an over-voltage {delay} clocks into a pulse")
        assert receiver.faulted.value and receiver.overvolted.value and receiver.shorted.value, "no latch shows"
        states = bench.watch(receiver.state)
        await strobe(bench, receiver.clear, 3 * bench.half_period)
        assert states and states[0][1] == State.PRECHARGE, "clear does not restart it through precharge"

    assert_dead_time(bench, edges)

    receiver.overvoltage.value = 1
    await bench.clocks(closing)
    await strobe(bench, receiver.clear, closing)
    await assert_holds(bench, low_closed(bench), "after a clear while the over-voltage lasts")
    receiver.overvoltage.value = 0
    await bench.clocks(LATCH_CLOCKS)
    await strobe(bench, receiver.fault, LATCH_CLOCKS)
    await assert_holds(bench, OPEN, "after an over-current in that short")


@bench_test
async def receiver_guard(bench: Bench) -> None:
    """Fault, disable and reset open all four. An over-voltage then closes the low ones, if there is a guard."""
    receiver, closing, edges = bench.secondary, closing_clocks(bench), watch_legs(bench)
    guarded = regulation_of(bench.design).logic.guard
    held = low_closed(bench) if guarded else OPEN
    await leave_reset(bench)
    keep_sampling(bench, 0)
    stops = [(receiver.fault, 1, "a fault"), (receiver.enable, 0, "disable"), (bench.dut.rst, 1, "reset")]
    # With a battery they open only just after a fault; see `receiver_crowbar`.
    for port, level, why in stops[:1] if role_of(bench.design.spec, "secondary").protects_battery else stops:
        await start_rectifying(bench)
        port.value = level
        await bench.clocks(LATCH_CLOCKS)
        await assert_holds(bench, OPEN, f"in {why}")
        await strobe(bench, receiver.overvoltage, closing)
        await assert_holds(bench, held, f"after an over-voltage in {why}")
        assert receiver.shorted.value or not guarded, f"the short does not show in {why}"
        await strobe(bench, receiver.clear, closing)
        await assert_holds(bench, OPEN, f"after clear in {why}")

        # The shortest over-voltage, cleared at once, still makes a whole pulse.
        await strobe(bench, receiver.overvoltage, LATCH_CLOCKS - 1)
        await strobe(bench, receiver.clear, 2 * closing)
        (closed, _), (opened, _) = edges[0][1][-2:]
        least = bench.design.spec.timing.min_pulse * bench.timing.clock * ROUNDING
        assert not guarded or opened - closed >= least, f"a pulse of {opened - closed} clocks in {why}"

        receiver.overvoltage.value = 1
        await bench.clocks(closing)
        port.value = 1 - level
        await bench.clocks(closing)
        port.value = level
        await bench.clocks(LATCH_CLOCKS)
        await assert_holds(bench, held, f"when {why} comes during an over-voltage")
        receiver.overvoltage.value, port.value = 0, 1 - level
        await bench.clocks(closing)
        await strobe(bench, receiver.clear, closing)
    assert_dead_time(bench, edges)


@bench_test
async def receiver_samples(bench: Bench) -> None:
    receiver, frames = bench.secondary, []
    period = round(bench.timing.clock / regulation_of(bench.design).sample_rate)
    listen(bench, lambda _, frame: frames.append(frame))
    await leave_reset(bench)
    sampling = keep_sampling(bench, 0)
    await start_rectifying(bench)
    await bench.clocks(2 * frame_clocks(bench))
    assert frames[-1] != encode_request(0), "it asks for no power"

    await RisingEdge(receiver.sample)
    await bench.clocks(2)
    sampling.cancel()
    await bench.clocks((MISSED_SAMPLES - 1) * period)
    assert not receiver.faulted.value, "a short pause in the samples trips it"
    await bench.clocks(period + closing_clocks(bench))
    keep_sampling(bench, 0)
    await assert_holds(bench, low_closed(bench), "after the samples stopped")
    assert receiver.faulted.value and receiver.samples_lost.value and not receiver.overvolted.value, "the wrong latch"
    await bench.clocks(2 * frame_clocks(bench))
    assert frames[-1] == encode_request(0), "it still asks for power"

    await strobe(bench, receiver.clear, 2 * frame_clocks(bench))
    await start_rectifying(bench)
    assert frames[-1] != encode_request(0), "it asks for no power after clear"
    for port, why in ((receiver.vo_target, "with a target of 0"), (receiver.enable, "while disabled")):
        before, port.value = port.value, 0
        await bench.clocks(2 * frame_clocks(bench))
        assert frames[-1] == encode_request(0), f"it asks for power {why}"
        port.value = before


@bench_test
async def receiver_unlocked(bench: Bench) -> None:
    """With no lock it cannot skip pulses, and its diodes would pass the link's whole current."""
    receiver, period = bench.secondary, 2 * bench.half_period
    await leave_reset(bench)
    keep_sampling(bench, 0)
    await bench.clocks(closing_clocks(bench))
    await assert_holds(bench, low_closed(bench), "before any lock")
    logic = regulation_of(bench.design).logic
    await bench.clocks((logic.hold_off_samples + 1) * logic.sample_clocks)  # until then the loop waits in any case
    assert not int(receiver.d2.value), "the loop winds up before the lock"
    await start_rectifying(bench)
    bench.drive_comparator([])
    await bench.clocks(period + closing_clocks(bench))
    await assert_holds(bench, low_closed(bench), "after the signal was lost")
    assert not receiver.faulted.value, "it latched"
    await start_rectifying(bench)


@bench_test
async def receiver_polarity(bench: Bench) -> None:
    """An output that only the diodes feed stops it. One that nothing feeds does not, nor one that the switches feed."""
    receiver, logic, frames = bench.secondary, regulation_of(bench.design).logic, []
    step = bench.half_period * bench.design.core("secondary").half_cycles_per_step
    turn = logic.polarity.turn_samples * max(logic.sample_clocks, step)
    patience = 2 * turn + round(_RISE_TIME * bench.timing.clock)
    feeding: list[str] = []

    async def sense() -> None:
        """The load's current shows what the last pulse did. Only diodes pass a pulse with every switch open."""
        current, open_for, until_sample = 0, 0, logic.sample_clocks
        while True:
            open_for = open_for + _LOOK_CLOCKS if receiver.levels() == OPEN else 0
            if receiver.gate_ah.value or open_for > bench.half_period // 2:
                current = FED_CODES * (("switches" if receiver.gate_ah.value else "diodes") in feeding)
            until_sample -= _LOOK_CLOCKS
            if until_sample > 0:
                await bench.clocks(_LOOK_CLOCKS)
            else:
                until_sample += logic.sample_clocks
                await give_sample(bench, UNFED_CODES * (not logic.polarity.reads_voltage), current, _LOOK_CLOCKS)

    listen(bench, lambda _, frame: frames.append(frame))
    edges = watch_legs(bench)
    await leave_reset(bench)
    cocotb.start_soon(sense())
    await start_rectifying(bench)
    await bench.clocks(patience)
    assert not receiver.faulted.value, "an output that nothing feeds stops it"

    feeding[:] = ["diodes"]
    await bench.within(patience, RisingEdge(receiver.faulted), "a stop")
    await bench.clocks(2 * frame_clocks(bench))
    await assert_holds(bench, low_closed(bench), "with the comparator backwards")
    assert receiver.shorted.value and not (receiver.overvolted.value or receiver.samples_lost.value), "the wrong latch"
    assert receiver.faulted.value and frames[-1] == encode_request(0), "it does not latch, or still asks for power"

    feeding[:] = ["diodes", "switches"]
    await strobe(bench, receiver.clear, closing_clocks(bench))
    await start_rectifying(bench)
    await bench.clocks(patience)
    await bench.within(turn, RisingEdge(receiver.gate_ah), "a pulse once the switches feed the output")
    assert not receiver.faulted.value, "it stops although the switches feed the output"
    assert_dead_time(bench, edges)
