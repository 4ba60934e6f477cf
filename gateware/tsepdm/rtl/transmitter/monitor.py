"""What watches the primary's current: its stop level, the health of its sensor, and its filter."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.transmitter.logic import TransmitterParameters
from tsepdm.rtl.pipeline import Pipeline, Term, at_least, exceeds
from tsepdm.rtl.primitives import Countdown

CURRENT = wiring.Signature({"i1": Out(CODE_BITS), "sample": Out(1)})
"""The amplitude of the primary's current. `sample` strobes when it is new."""


def low_pass(m: Module, pipeline: Pipeline, term: Term, shifts: tuple[int, int], enable: Value) -> Term:
    """Two poles, which are 0 without `enable`. Each goes 1 / 2^shift of the way to its input with every sample.

    Each also complements its input, since a sum takes half the cells of a difference. So the first rests at -1.
    """
    for index, shift in enumerate(shifts):
        stage = Signal(signed(CODE_BITS + 1 + shift), name=f"stage_{index}", reset_less=True)
        gap = pipeline.follow(f"gap_{index}", ~(term.value + stage.shift_right(shift)), term)
        term = Term(stage.shift_right(shift), pipeline.accumulate(stage, gap).ready)
        with m.If(~enable):
            m.d.sync += stage.eq(index - 1)
    return term


class CurrentMonitor(wiring.Component):
    """`too_high` follows each sample by two clocks, and is high a few later too if the next ones would be.

    A start is `unproven` from its first pulse until the reading has `moved`, and is to send no second one meanwhile.
    Skips ring the tank, so a live sensor then moves again and again. One that stays still, though pulses were sent and
    the law is not `listening`, is put in `doubt`, which is to disturb the density. If it stays so, it is `stuck`.

    It has `failed` from then until it moves again or is `cleared`. A supply that is away looks just the same.
    """

    current: In(CURRENT)
    tick: In(1)
    enable: In(1)
    running: In(1)
    pulsed: In(1)
    listening: In(1)
    cleared: In(1)
    too_high: Out(1)
    moved: Out(1)
    unproven: Out(1)
    doubt: Out(1)
    stuck: Out(1)
    failed: Out(1)
    overdue: Out(1)

    def __init__(self, logic: TransmitterParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, pipeline = self._logic, Pipeline(m, self.current.sample)
        m.submodules.sample_age = sample_age = Countdown(logic.sample_timeout_clocks)
        m.d.comb += [sample_age.restart.eq(self.current.sample | ~self.enable), self.overdue.eq(sample_age.done)]

        read = pipeline.capture("read", self.current.i1)
        foreseen = Signal()
        m.d.sync += self.too_high.eq((read.value >= logic.stop) | foreseen)
        if logic.prediction_samples:
            rise = pipeline.subtract("rise", read, pipeline.capture("previous", read.value))
            ahead = pipeline.add("ahead", read, pipeline.scale("further", rise, logic.prediction_samples))
            pipeline.store(foreseen, ~ahead.value[-1] & at_least(ahead.value[:-1], logic.stop), ahead)

        anchor = Signal(CODE_BITS)
        drift = pipeline.subtract("drift", read, Term(anchor, 0))
        has_left = exceeds(drift.value, logic.movement_bits)
        if logic.listening_bits > logic.movement_bits:
            has_left = Mux(self.listening, exceeds(drift.value, logic.listening_bits), has_left)
        m.d.sync += self.moved.eq(pipeline.strobe(drift.ready) & has_left)
        with m.If(self.moved):
            m.d.sync += anchor.eq(read.value)

        m.submodules.stillness = stillness = Countdown(logic.still_ticks + 1)
        owed, proven = Signal(name="owed"), Signal(name="proven")  # a movement is owed for a pulse
        m.d.comb += [
            stillness.restart.eq(~owed | stillness.done),
            stillness.enable.eq(self.tick),
            self.unproven.eq(owed & ~proven),
        ]
        m.d.sync += [
            owed.eq(self.running & ~self.listening & ~self.moved & (owed | self.pulsed)),
            proven.eq(self.running & (proven | (owed & self.moved))),
            self.doubt.eq(owed & (self.doubt | stillness.done)),
            self.stuck.eq(owed & stillness.done & (self.doubt | ~proven)),
            self.failed.eq(self.stuck | (self.failed & ~self.moved & ~self.cleared)),
        ]
        return m
