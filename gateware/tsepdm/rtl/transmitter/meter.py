"""The power that leaves the primary, from its supply current and its own loss, and whether that is a load."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS, LOOP_CLOCKS
from tsepdm.design.transmitter.logic import SUPPLY_READING, MeterParameters
from tsepdm.rtl.pipeline import Pipeline, Term, at_least
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.transmitter.monitor import CURRENT
from tsepdm.rtl.transmitter.serial import multiply

POWER = wiring.Signature({"surplus": Out(signed(CODE_BITS + 1)), "loaded": Out(1)})
"""`surplus` is the supply current beyond the most that the primary itself can take. It lags by one sample."""


class PowerMeter(wiring.Component):
    """It is `loaded` once the surplus has added up to more than the tank can store, and until it has lost that again.

    While the law `needs_more`, a light load does not count.
    An `overrun` of i1 shows sooner that the load has gone, and ig is then ignored until its filter has caught up.
    It is `blind` if the pulses of a ping do not show in `ig`, or if that stays at its full scale. It has `failed` from
    then until `ig` shows something else.
    """

    current: In(CURRENT)
    ig: In(CODE_BITS)
    running: In(1)
    pinging: In(1)
    pulsed: In(1)
    overrun: In(1)
    needs_more: In(1)
    power: Out(POWER)
    blind: Out(1)
    failed: Out(1)

    def __init__(self, logic: MeterParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, pipeline = self._logic, Pipeline(m, self.current.sample)
        floor = Mux(self.pinging, logic.ping_floor, logic.floor) if logic.ping_floor else logic.floor
        surplus = pipeline.capture("over_floor", self.ig - floor)
        if logic.loss_gain:
            read = pipeline.capture("read", self.current.i1[2:])
            square = multiply(m, "square", read.value, self.current.i1[4:], self.current.sample)
            loss = pipeline.scale("loss", square, logic.loss_gain)
            most = logic.loss_gain << len(square.value) >> logic.fraction_bits
            loss = Term(loss.value[logic.fraction_bits :][: most.bit_length()], loss.ready)
            surplus = pipeline.subtract("over_loss", surplus, loss)
            if logic.floor + most > 1 << CODE_BITS:  # a primary can lose more than the scale of ig
                surplus = pipeline.clip("on_scale", surplus, CODE_BITS + 1)
        surplus = pipeline.store(self.power.surplus, surplus.value, surplus)

        credit = Signal(range(logic.stored))
        if logic.light:
            needs_more = pipeline.capture("needs_more", self.needs_more)
            surplus = pipeline.subtract("over_light", surplus, Term(Mux(needs_more.value, logic.light, 0), 1))
        total = pipeline.add("total", Term(credit, 0), surplus)
        spent = total.value[-1]
        full = pipeline.follow("full", ~spent & at_least(total.value[:-1], logic.stored), total)
        assert full.ready < LOOP_CLOCKS
        m.submodules.tail = tail = Countdown(logic.tail_samples + 1)
        m.d.comb += [tail.restart.eq(self.overrun), tail.enable.eq(self.current.sample)]
        with m.If(~self.running | ~tail.done | (pipeline.strobe(full.ready) & spent)):
            m.d.sync += [credit.eq(0), self.power.loaded.eq(0)]
        with m.Elif(pipeline.strobe(full.ready) & full.value):
            m.d.sync += self.power.loaded.eq(1)
        with m.Elif(pipeline.strobe(full.ready)):
            m.d.sync += credit.eq(total.value)

        # The count goes on from one ping to the next, as a ping with no receiver needs only a few pulses.
        m.submodules.unshown = unshown = Countdown(logic.blind_pulses + 1)
        shows, has_shown = pipeline.capture("shows", at_least(self.ig, SUPPLY_READING)).value, Signal(name="has_shown")
        if logic.pegged_samples:
            m.submodules.pegged = pegged = Countdown(logic.pegged_samples + 1)
            m.d.comb += [pegged.restart.eq(self.current.sample & ~self.ig.all()), pegged.enable.eq(self.current.sample)]
        m.d.comb += [
            unshown.restart.eq(has_shown | unshown.done),
            unshown.enable.eq(self.pulsed & self.pinging),
            self.blind.eq(unshown.done | pegged.done if logic.pegged_samples else unshown.done),
        ]
        m.d.sync += [
            has_shown.eq(self.pinging & (has_shown | shows)),
            self.failed.eq(self.blind | (self.failed & ~shows)),
        ]
        return m
