"""The law of a transmitter into diodes: a ceiling on its current, which is a ceiling on their voltage."""

from amaranth import Const, Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import In, Out, connect, flipped

from tsepdm.design.loop_filter import DENSITY_BITS, FULL_DENSITY
from tsepdm.design.receiver.logic import CODE_BITS, LOOP_CLOCKS
from tsepdm.design.transmitter.logic import WAKE_PHASES, CeilingParameters, ChargerParameters, ReportParameters
from tsepdm.rtl.pipeline import Pipeline, Term, at_least
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.transmitter.monitor import low_pass
from tsepdm.rtl.transmitter.reports import READINGS, STATUS, ChargerLoop, SupplyLoop
from tsepdm.rtl.transmitter.supervisor import Law


class CeilingLaw(Law):
    """d1 is in proportion to the filtered distance of i1 below the ceiling, up to a limit. That starts from 0, softly.

    With no load, diodes charge the output to the crest of their voltage, 4/π times as high, so the ceiling is lower.
    """

    def __init__(self, law: CeilingParameters) -> None:
        self._law = law
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        law, pipeline = self._law, Pipeline(m, self.current.sample)
        slack = Signal(signed(CODE_BITS + 1))  # the headroom beyond the drive's limit
        limit, is_there = self._add_limits(m, slack)
        m.d.comb += [
            self.verdict.found.eq(self.power.loaded),
            self.verdict.lost.eq(~self.power.loaded),
            # A light load would let the diodes raise the output.
            self.needs_more.eq(self.power.loaded & slack[-1] & ~self.lenient),
        ]
        m.d.sync += self.verdict.present.eq(self.creeping | is_there)  # an empty output takes little power at first

        room = pipeline.capture("room", self.ceiling - self.current.i1)
        headroom = low_pass(m, pipeline, room, law.filter_shifts, self.phase.running & self.modulating)
        over = pipeline.subtract("over", headroom, Term(limit, 0))
        m.d.comb += slack.eq(over.value)
        chosen = Mux(headroom.value[-1], 0, Mux(over.value[-1], headroom.value, limit))
        drive = pipeline.store(Signal(range(law.span + 1), name="drive"), chosen, over)
        scaled = pipeline.scale("scaled", drive, law.gain)
        wide = Signal(DENSITY_BITS)
        m.d.comb += wide.eq(scaled.value)
        assert pipeline.store(self.d1, Mux(wide[-1], FULL_DENSITY, wide), scaled).ready <= LOOP_CLOCKS
        return m

    def _add_limits(self, m: Module, slack: Value) -> tuple[Value, Value]:
        """Drives the ceiling, and returns the limit of the drive, and whether a receiver is known to be there."""
        m.d.sync += self.ceiling.eq(Mux(self.phase.powering, self._law.ceiling, self._law.idle_ceiling))
        return Const(self._law.most_drive), Const(0)


class ReportedLaw(CeilingLaw):
    """The receiver's reports move the ceiling and the drive's limit.

    `report` strobes when the `readings` are new. `linked`, `asks` and `requested` say what the wire has heard: any good
    report, the last one, and enough in a row. It is to run while power is requested, or while it is `waking` a silent
    receiver. It forgets what the reports have shown unless it is `enabled`.
    """

    readings: In(READINGS)
    report: In(1)
    enabled: In(1)
    linked: In(1)
    asks: In(1)
    requested: In(1)
    status: Out(STATUS)
    waking: Out(1)

    def _add_limits(self, m: Module, slack: Value) -> tuple[Value, Value]:
        logic = self._law.reports
        assert logic
        loop = ChargerLoop(self._law, logic) if isinstance(logic, ChargerParameters) else SupplyLoop(self._law, logic)
        m.submodules.loop = loop
        m.submodules.spacing = spacing = Countdown(logic.spacing_ticks + 1)
        connect(m, flipped(self.readings), loop.readings)
        connect(m, flipped(self.power), loop.power)
        connect(m, flipped(self.phase), loop.phase)
        connect(m, loop.status, flipped(self.status))
        has_targets = Signal()
        is_booting = self._add_waking(m, logic) if logic.wake_ticks else 0
        m.d.comb += [
            spacing.restart.eq(loop.report),
            spacing.enable.eq(self.tick),
            loop.sample.eq(self.current.sample),
            loop.slack.eq(slack),
            loop.withheld.eq(self.withheld),
            loop.waking.eq(self.waking),
            self.lenient.eq(loop.lightly_loaded),
        ]
        m.d.sync += [
            # An input that changes while the loop works out a step can take it past its own cap.
            self.ceiling.eq(Mux(at_least(loop.ceiling, self._law.ceiling), self._law.ceiling, loop.ceiling)),
            has_targets.eq(self.readings.vo_target.any() & self.readings.io_limit.any()),
            loop.report.eq(self.report & spacing.done),
            loop.forget.eq(~(self.enabled & self.requested & has_targets)),
            self.wanted.eq(has_targets & loop.wanted & ~self.status.charged & ~self.status.mistrusted),
        ]
        return loop.limit, loop.present | is_booting

    def _add_waking(self, m: Module, logic: ReportParameters) -> Value:
        """A silent receiver's logic may have no supply yet, so it gets the first ceiling for a part of the time.

        One that has just fallen silent waits for a part first, and one that says stop gets nothing. Returns whether a
        receiver has taken power in this part.
        """
        m.submodules.wake_time = timer = Countdown(logic.wake_ticks + 1)
        phase = Signal(range(WAKE_PHASES))
        has_begun = Signal()
        m.d.comb += [timer.restart.eq(timer.done | self.requested), timer.enable.eq(self.tick & has_begun)]
        with m.If(self.requested):
            m.d.sync += [phase.eq(WAKE_PHASES - 1), has_begun.eq(1)]
        with m.Elif(timer.done):
            m.d.sync += [phase.eq(phase + 1), has_begun.eq(phase != WAKE_PHASES - 1)]
        with m.Elif(self.phase.powering):
            m.d.sync += has_begun.eq(1)
        m.d.comb += self.waking.eq((phase == 0) & (self.asks | ~self.linked))
        return self.waking & has_begun
