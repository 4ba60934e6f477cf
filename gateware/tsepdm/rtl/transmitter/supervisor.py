"""When a sensing transmitter rests, pings and powers, and the ports through which its law has a say in that."""

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.loop_filter import DENSITY_BITS
from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.transmitter.logic import REST_GROWTH_BITS, CeilingParameters, TransmitterParameters
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.transmitter.meter import POWER
from tsepdm.rtl.transmitter.monitor import CURRENT

PHASE = wiring.Signature(
    {"resting": Out(1), "running": Out(1), "pinging": Out(1), "powering": Out(1), "ping_is_over": Out(1)}
)
"""The supervisor's state. It is `running` while it pings or powers."""

VERDICT = wiring.Signature({"found": Out(1), "lost": Out(1), "present": Out(1), "absent": Out(1)})
"""What a law makes of the load. A ping goes on while a receiver is `present`, and ends at once if it is `absent`."""


class Law(wiring.Component):
    """Chooses `d1`, the `ceiling` that i1 is kept under, and the `verdict`. The bridge runs only while it is `wanted`.

    `moved` and `listening` are those of the `CurrentMonitor`, `withheld` is that of the `Limiter`, and
    `creeping` that of the `Creep`. `needs_more` is for the `PowerMeter`, and `lenient` for the `Limiter`.
    """

    current: In(CURRENT)
    power: In(POWER)
    phase: In(PHASE)
    tick: In(1)
    modulating: In(1)
    moved: In(1)
    withheld: In(1)
    creeping: In(1)
    d1: Out(DENSITY_BITS)
    ceiling: Out(CODE_BITS)
    verdict: Out(VERDICT)
    wanted: Out(1, init=1)
    listening: Out(1)
    needs_more: Out(1)
    lenient: Out(1)


class Supervisor(wiring.Component):
    """Runs the bridge while that is `allowed`. After a `stop` it rests for a whole ping interval, whatever happens.

    Into diodes, other rests begin short and grow. A light load is then served in bursts, however long that interval is.
    """

    tick: In(1)
    allowed: In(1)
    stop: In(1)
    verdict: In(VERDICT)
    phase: Out(PHASE)

    def __init__(self, logic: TransmitterParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, phase, verdict = self._logic, self.phase, self.verdict
        m.submodules.rest = rest = Countdown(logic.rest_ticks + 2)
        m.submodules.ping = ping = Countdown(logic.ping_ticks + 2)
        m.d.comb += [
            rest.restart.eq(~phase.resting),
            rest.enable.eq(self.tick),
            ping.restart.eq(~phase.pinging | verdict.present),
            ping.enable.eq(self.tick),
            phase.ping_is_over.eq(ping.done),
            phase.running.eq(phase.pinging | phase.powering),
        ]
        rested = rest.done | self._brief_rest(m) if isinstance(logic.law, CeilingParameters) else rest.done

        with m.FSM():
            # The bridge is off, and starts as soon as it is allowed to.
            with m.State("READY"), m.If(self.allowed):
                m.next = "PINGING"

            # The bridge runs, but i1 stays so low that a receiver with no load and no logic comes to no harm.
            with m.State("PINGING"):
                m.d.comb += phase.pinging.eq(1)
                with m.If(self.stop | verdict.absent):
                    m.next = "RESTING"
                with m.Elif(~self.allowed):
                    m.next = "READY"
                with m.Elif(verdict.found):
                    m.next = "POWERING"
                with m.Elif(ping.done):
                    m.next = "RESTING"

            # The law serves the load.
            with m.State("POWERING"):
                m.d.comb += phase.powering.eq(1)
                with m.If(self.stop | verdict.absent):
                    m.next = "RESTING"
                with m.Elif(~self.allowed):
                    m.next = "READY"
                with m.Elif(verdict.lost):
                    m.next = "PINGING"

            with m.State("RESTING"):
                m.d.comb += phase.resting.eq(1)
                with m.If(rested):
                    m.next = "READY"
        return m

    def _brief_rest(self, m: Module) -> Signal:
        # The ticks since it last powered a load. The top bit says that this is long ago.
        width = self._logic.rest_ticks.bit_length() + REST_GROWTH_BITS + 1
        idle = Signal(width, init=1 << width - 1)
        stopped = Signal()
        over = Signal()
        with m.If(self.phase.powering):
            m.d.sync += idle.eq(0)
        with m.Elif(self.tick & ~idle[-1]):
            m.d.sync += idle.eq(idle + 1)
        with m.If(self.phase.running):
            m.d.sync += stopped.eq(self.stop)
        m.submodules.brief_rest = timer = Countdown(2, extra_bits=width - REST_GROWTH_BITS)
        m.d.comb += [
            timer.restart.eq(~self.phase.resting),
            timer.enable.eq(self.tick),
            timer.extra.eq(idle[REST_GROWTH_BITS:]),
            over.eq(timer.done & ~stopped),
        ]
        return over
