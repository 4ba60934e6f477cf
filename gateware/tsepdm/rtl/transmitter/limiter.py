"""How a ping keeps the peak of i1 under a ceiling: by a density that creeps up to it, and by withholding pulses."""

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.loop_filter import DENSITY_BITS
from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.transmitter.logic import CREEP_BITS, LimiterParameters
from tsepdm.rtl.pipeline import Pipeline, Term, at_least
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.transmitter.monitor import CURRENT


class Limiter(wiring.Component):
    """Says to `withhold` the next pulse if it could take i1 past `ceiling`. It is `overrun` when i1 is far past that.

    The sensor lags, so this adds the pulses that it cannot show yet. Their usual number is left out of that sum: a load
    or a detuned tank takes those without a rise of i1. Only a ping withholds pulses: under load, that rings the tank.

    While it is `lenient`, both levels are higher by the ripple of i1, so that a ping feeds a load as the ceiling does.
    """

    current: In(CURRENT)
    ceiling: In(CODE_BITS)
    step: In(1)
    pulsed: In(1)
    pinging: In(1)
    lenient: In(1)
    withhold: Out(1)
    overrun: Out(1)

    def __init__(self, logic: LimiterParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, pipeline = self._logic, Pipeline(m, self.step)
        room = Signal(signed(CODE_BITS + 1))
        ceiling = self.ceiling
        if logic.leeway:
            ceiling = Signal(CODE_BITS, name="lenient_ceiling")
            m.d.sync += ceiling.eq(self.ceiling + Mux(self.lenient, logic.leeway, 0))
        with m.If(self.current.sample):
            m.d.sync += room.eq(ceiling - self.current.i1)

        unseen = Signal(range((logic.pulse + 1 << logic.unseen_shift) + 1))
        usual = Signal(len(unseen) + logic.usual_shift)
        sent = pipeline.capture("sent", self.pulsed)
        growth = pipeline.follow("growth", Mux(sent.value, logic.pulse, 0) - unseen[logic.unseen_shift :], sent)
        excess = pipeline.subtract("excess", pipeline.accumulate(unseen, growth), Term(usual[logic.usual_shift :], 0))
        pipeline.accumulate(usual, Term(excess.value, 0))  # still that of the step before

        fall = pipeline.follow("fall", ~(excess.value + (logic.pulse - 1)), excess)  # of the room: -(excess + pulse)
        m.d.sync += [
            # Just after a heavy load, the usual number is so large that it would excuse a pulse above the ceiling.
            self.withhold.eq(self.pinging & (room[-1] | ~room.any() | (room + fall.value)[-1])),
            self.overrun.eq(room[-1] & at_least(~room[:-1], logic.above)),
        ]
        return m


class Creep(wiring.Component):
    """`d1` is the `wanted` density, up to a limit that each ping starts from 0, and that is lifted once it is over.

    The limit rises slowly until pulses are to be withheld, and falls for each one that is `dropped`. A detuned primary
    with no load then holds its current by itself. Any quick feedback would make that current swing. It is
    `creeping` until i1 first comes near its ceiling, or the limit reaches 1.
    """

    wanted: In(DENSITY_BITS)
    pinging: In(1)
    powering: In(1)
    modulating: In(1)
    withhold: In(1)
    dropped: In(1)
    creeping: Out(1, init=1)
    d1: Out(DENSITY_BITS)

    def __init__(self, logic: LimiterParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, shift = self._logic, DENSITY_BITS - 1 - CREEP_BITS
        slower = logic.creep_clocks - logic.release_clocks
        m.submodules.pace = pace = Countdown(logic.release_clocks, extra_bits=slower.bit_length())
        limit = Signal(CREEP_BITS + 1)
        was_powering = Signal()
        limits = Signal()
        m.d.comb += [
            pace.restart.eq(pace.done),
            pace.extra.eq(Mux(self.powering, 0, slower)),
            self.d1.eq(Mux(limits, limit << shift, self.wanted)),
        ]
        m.d.sync += [was_powering.eq(self.powering), limits.eq(limit < self.wanted[shift:])]
        with m.If(self.withhold | limit[-1]):
            m.d.sync += self.creeping.eq(0)
        with m.If(~self.modulating | (self.pinging & was_powering)):
            m.d.sync += [limit.eq(0), self.creeping.eq(1)]
        with m.Elif(Mux(self.dropped, limit.any(), pace.done & ~self.withhold & ~limit[-1])):
            m.d.sync += limit.eq(limit + Mux(self.dropped, -1, 1))
        return m
