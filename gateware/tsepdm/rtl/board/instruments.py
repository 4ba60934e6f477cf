"""What a board measures for the host: meters, bursts into the tank, and the recorder."""

import math

from amaranth import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tsepdm.design.board_filter import FS_TRIM
from tsepdm.design.design import Design, regulator_of
from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.protocol import (
    BURST_STEPS,
    FAULT_HISTORY,
    FAULT_PAGES,
    HISTORY_STEPS,
    METER_FRACTION_BITS,
    METER_SAMPLES,
    PAGE_BYTES,
    PAGED_REGISTERS,
    RECORD_SAMPLES,
    SAMPLE_BITS,
    SAMPLE_FIELDS,
    SKIP_BITS,
    Command,
    Trigger,
    size_of,
)
from tsepdm.rtl.board.control_port import COMMANDS, PAGE, READ_REGISTERS, add_payload, bytes_of
from tsepdm.rtl.primitives import Countdown
from tsepdm.spec.spec import current_limits

_CUT_LEVEL = 0.45  # of the trip level
_PRECHARGE = 200e-6  # bootstrap drivers swallow a pulse for up to 50 µs after their supply is up
_COUPLING_MARGIN = 0.95  # the same energy is more current in coupled coils: by 1/√(1 − k²), at k = 0.3
_INDEX_BITS = (PAGE_BYTES - 1).bit_length()
_PART_BITS = (RECORD_SAMPLES // PAGE_BYTES - 1).bit_length()

BURST_PATTERN = wiring.Signature({"early_pulses": Out(BURST_STEPS // 2), "late_pulses": Out(BURST_STEPS // 2)})
# What the recorder sees: the fields of a sample, and the one trigger that is not among them.
TRACE = wiring.Signature({name: Out(bits) for name, bits in (*SAMPLE_FIELDS.items(), ("burst_began", 1))})


class EventCounter(wiring.Component):
    """`count` is the number of `event` strobes between the last two `window` strobes, unless `hold` kept it."""

    def __init__(self, bits: int) -> None:
        super().__init__({"event": In(1), "window": In(1), "hold": In(1), "count": Out(bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        running = Signal.like(self.count)
        with m.If(self.window):
            m.d.sync += running.eq(self.event)
        with m.Elif(self.event):
            m.d.sync += running.eq(running + 1)
        with m.If(self.window & ~self.hold):
            m.d.sync += self.count.eq(running)
        return m


class SampleMean(wiring.Component):
    """`mean` is that of the last block of `METER_SAMPLES` values, from two clocks after its last `sample` on.

    `hold` keeps it still while its bytes are sent.
    """

    value: In(CODE_BITS)
    sample: In(1)
    hold: In(1)
    mean: Out(CODE_BITS + METER_FRACTION_BITS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        samples = Signal(range(METER_SAMPLES))
        block_ended = Signal()
        total = Signal(CODE_BITS + len(samples))
        m.d.sync += Cat(samples, block_ended).eq(samples + self.sample)
        with m.If(block_ended):
            m.d.sync += total.eq(0)
        with m.Elif(self.sample):
            m.d.sync += total.eq(total + self.value)
        with m.If(block_ended & ~self.hold):
            m.d.sync += self.mean.eq(total[-len(self.mean) :])
        return m


def _trip_level(design: Design) -> float:
    """The i1 whose energy would trip either side."""
    tank, (limit1, limit2) = design.spec.tank, current_limits(design.spec)
    return min(limit1, limit2 * math.sqrt(tank.L2 / tank.L1))


def most_pulses(design: Design) -> int:
    """So many stay under half the trip level whatever the sensor says: each edge adds at most Vg/Z0."""
    tank = design.spec.tank
    per_pulse = 2 * tank.Vg / math.sqrt(tank.L1 / tank.C1)
    return min(math.floor(_COUPLING_MARGIN * _trip_level(design) / 2 / per_pulse), BURST_STEPS)


def idle_steps(design: Design) -> int:
    """A burst begins with these skips, which keep the low switches closed until the drivers are surely ready."""
    core = design.core("primary")
    return max(math.ceil(_PRECHARGE * (1 + FS_TRIM) * core.step_rate) - core.precharge_steps, 1)


def burst_time(design: Design) -> float:
    """Enough for the precharge, the pulses and a record, at the lowest fs."""
    steps = design.core("primary").precharge_steps + idle_steps(design) + BURST_STEPS + 4
    return 1.2 * steps / design.timing.fs + RECORD_SAMPLES / regulator_of(design).sample_rate


class BurstGenerator(wiring.Component):
    """Sends a few pulses into a tank at rest, from whose ring the host finds the real link.

    While `running`, `pulse` offers the core one bit of the `pattern` at each `step`, once that has been `modulating`
    for `idle_steps`.

    `began` strobes as the first bit is sent. `cut` says that a pulse was held back: one too many, or after a high `i1`.
    """

    pattern: In(BURST_PATTERN)
    start: In(1)
    running: In(1)
    modulating: In(1)
    step: In(1)
    i1: In(CODE_BITS)
    pulse: Out(1)
    began: Out(1)
    cut: Out(1)

    def __init__(self, design: Design) -> None:
        assert design.transmitter
        self._most, self._idle_steps = most_pulses(design), idle_steps(design)
        codes = 1 << CODE_BITS
        self._level = min(
            int(_CUT_LEVEL * _trip_level(design) / design.transmitter.current_full_scale * codes), codes - 1
        )
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        steps = Signal(range(2 * BURST_STEPS))
        sent = Signal(range(self._most + 1))
        within, late, over = steps[:-2], steps[-2], steps[-1]
        halves = Signal(2)
        wanted = Signal()
        too_high = Signal()
        spent = Signal()
        m.d.sync += [
            halves.eq(
                Cat(half.bit_select(within, 1) for half in (self.pattern.early_pulses, self.pattern.late_pulses))
            ),
            wanted.eq(Mux(late, halves[1], halves[0]) & ~over),
            too_high.eq(self.i1 >= self._level),
            spent.eq(spent | too_high | (sent == self._most)),
            self.began.eq(self.step & (steps == 1)),
        ]
        m.submodules.idle = idle = Countdown(self._idle_steps + 1)
        m.d.comb += [idle.restart.eq(~self.running), idle.enable.eq(self.step & self.modulating)]
        ready = idle.done & self.modulating
        m.d.comb += self.pulse.eq(wanted & ~spent & ready & self.running)
        with m.If(self.step & ready & ~over):
            m.d.sync += [steps.eq(steps + 1), sent.eq(sent + self.pulse), self.cut.eq(self.cut | (wanted & spent))]
        with m.If(~self.running):
            m.d.sync += [steps.eq(0), sent.eq(0), spent.eq(0), self.cut.eq(self.cut & ~self.start)]
        return m


class Recorder(wiring.Component):
    """Stores `word` in a ring a clock after each `strobe`, from a `restart` until it is `done`.

    It is `ready` for a `trigger` once it has `history` of the record's `HISTORY_STEPS` parts. When done, `address`
    is that of the oldest sample. There is a ring for each bank. `data` follows `read` by a clock.
    """

    def __init__(self, *, banks: int) -> None:
        self._banks = banks
        super().__init__(
            {
                "word": In(SAMPLE_BITS),
                "strobe": In(1),
                "bank": In(range(banks)),
                "restart": In(1),
                "trigger": In(1),
                "history": In(range(HISTORY_STEPS)),
                "ready": Out(1),
                "done": Out(1),
                "address": Out(range(RECORD_SAMPLES)),
                "read": In(range(banks * RECORD_SAMPLES)),
                "data": Out(SAMPLE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Nothing reads the place that is being written, so Yosys need not add slow logic for that case.
        ram = memory.Memory(shape=SAMPLE_BITS, depth=self._banks * RECORD_SAMPLES, init=[], attrs={"no_rw_check": 1})
        m.submodules.ram = ram
        writer, reader = ram.write_port(), ram.read_port()
        m.d.comb += [writer.addr.eq(Cat(self.address, self.bank)), writer.data.eq(self.word), reader.addr.eq(self.read)]
        m.d.comb += self.data.eq(reader.data)

        # The samples that will be part of the record: it stops counting with the history, until the trigger.
        count = Signal(range(2 * RECORD_SAMPLES))
        triggered = Signal()
        parts = count[: len(self.address)][-len(self.history) :]
        m.d.comb += self.done.eq(count[-1])
        m.d.sync += [
            writer.en.eq(self.strobe & ~self.done),
            self.ready.eq((parts == self.history) & ~triggered),
            triggered.eq(triggered | (self.ready & self.trigger)),
        ]
        with m.If(writer.en):
            m.d.sync += self.address.eq(self.address + 1)
        with m.If(writer.en & ~self.ready):
            m.d.sync += count.eq(count + 1)
        with m.If(self.restart):
            m.d.sync += [count.eq(0), triggered.eq(0), self.ready.eq(0)]
        return m


class Pages(wiring.Component):
    """Answers FETCH with page 0 of the `registers`, the host's record of the `trace`, or that of the last fault.

    The page's number follows its last byte. Without a `recorder` there is only page 0. Nothing leads from here to the
    core.
    """

    commands: In(COMMANDS)
    registers: In(READ_REGISTERS)
    trace: In(TRACE)
    page: In(PAGE)

    def __init__(self, *, sample_clocks: int, recorder: bool) -> None:
        self._sample_clocks, self._recorder = sample_clocks, recorder
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        index = self.page.index
        number = add_payload(m, "fetch_payload", self.commands, Command.FETCH, {"page": Out(8)}).values.page
        shown = READ_REGISTERS.flip().create()
        connect(m, flipped(self.registers), shown)
        m.d.comb += shown.sample_clocks.eq(self._sample_clocks)
        sample = Signal(SAMPLE_BITS, reset_less=True)
        recorded = Signal(8, reset_less=True)
        register = Signal(8, reset_less=True)
        if self._recorder:
            m.submodules.pace = pace = Countdown(self._sample_clocks)
            word = Cat(getattr(self.trace, name) for name in SAMPLE_FIELDS)
            tripped = Signal()
            fault_before = Signal()
            m.d.sync += [fault_before.eq(self.trace.fault), tripped.eq(self.trace.fault & ~fault_before)]
            address = Cat(index[:_INDEX_BITS], number[:_PART_BITS])
            scope = self._add_scope(m, shown, pace.done, tripped, address)
            faults = self._add_fault_recorder(m, shown, pace.done, tripped, address)
            m.d.comb += [
                pace.restart.eq(pace.done),
                scope.word.eq(word),
                faults.word.eq(word),
                shown.has_recorder.eq(1),
            ]
            m.d.sync += sample.eq(Mux((number & FAULT_PAGES).any(), faults.data, scope.data))

        place, plane = index[: size_of(PAGED_REGISTERS).bit_length()], number[_PART_BITS:-1]
        planes = Array([0, *(sample[low : low + 8] for low in range(0, SAMPLE_BITS, 8))])
        at_registers = Signal(reset_less=True)
        m.d.sync += [
            recorded.eq(planes[plane]),
            register.eq(Array(bytes_of(shown, PAGED_REGISTERS))[place]),
            at_registers.eq(Cat(number, index[len(place) :]) == 0),
            self.page.byte.eq(Mux(index[-1], number, Mux(at_registers, register, recorded))),
        ]
        return m

    def _add_scope(
        self, m: Module, shown: wiring.PureInterface, pace: Value, tripped: Value, address: Value
    ) -> Recorder:
        """The record that SCOPE begins."""
        m.submodules.scope = scope = Recorder(banks=1)
        fields = {"trigger": Out(range(len(Trigger))), "history": Out(range(HISTORY_STEPS)), "skip": Out(SKIP_BITS)}
        payload = add_payload(m, "scope_payload", self.commands, Command.SCOPE, fields)
        asked, trace = payload.values, self.trace
        state_before = Signal.like(trace.state)
        changed = Signal()
        events = {Trigger.NOW: 1, Trigger.STATE: changed, Trigger.FAULT: tripped, Trigger.BURST: trace.burst_began}
        skipped = Signal(SKIP_BITS)
        due = Signal()
        m.d.sync += [
            state_before.eq(trace.state),
            changed.eq(trace.state != state_before),
            scope.trigger.eq(Array(events[trigger] for trigger in Trigger)[asked.trigger]),
            scope.restart.eq(payload.committed),  # a clock late, as the trigger's choice is
            due.eq(skipped == asked.skip),
        ]
        with m.If(scope.restart | (pace & due)):
            m.d.sync += skipped.eq(0)
        with m.Elif(pace):
            m.d.sync += skipped.eq(skipped + 1)
        m.d.comb += [
            scope.strobe.eq(pace & due),
            scope.history.eq(asked.history),
            scope.read.eq(address),
            shown.scope_done.eq(scope.done),
            shown.scope_oldest.eq(scope.address),
        ]
        return scope

    def _add_fault_recorder(
        self, m: Module, shown: wiring.PureInterface, pace: Value, tripped: Value, address: Value
    ) -> Recorder:
        """One bank records while the other keeps the last fault, through a lost PLL too."""
        m.submodules.faults = faults = Recorder(banks=2)
        records = Signal(4, reset_less=True)
        unread = Signal(reset_less=True)
        oldest = Signal.like(faults.address, reset_less=True)
        m.d.sync += faults.trigger.eq(tripped | (faults.trigger & ~faults.ready))
        with m.If(faults.done):
            m.d.sync += [records.eq(records + 1), oldest.eq(faults.address), unread.eq(1)]
        with m.Elif(self.commands.strobes[Command.RELEASE]):
            m.d.sync += unread.eq(0)
        m.d.comb += [
            faults.strobe.eq(pace),
            faults.history.eq(FAULT_HISTORY),
            faults.bank.eq(records[0]),
            faults.restart.eq(faults.done),
            faults.read.eq(Cat(address, ~records[0])),
            shown.fault_records.eq(records),
            shown.fault_oldest.eq(oldest),
            shown.fault_unread.eq(unread),
        ]
        return faults
