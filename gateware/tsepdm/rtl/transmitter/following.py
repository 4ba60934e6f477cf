"""The law of a transmitter that follows a regulating receiver by its own current, pings for it and wakes it."""

from collections.abc import Callable

from amaranth import Const, Module, Mux, ResetInserter, Signal, Value

from tsepdm.design.loop_filter import DENSITY_BITS, FULL_DENSITY
from tsepdm.design.receiver.logic import LOOP_CLOCKS, NO_LIMIT
from tsepdm.design.transmitter.logic import (
    LEAP_ABOVE,
    FollowingParameters,
    ListeningParameters,
    PingParameters,
    TransmitterParameters,
    WakingParameters,
)
from tsepdm.rtl.pipeline import Pipeline, Term, at_least
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.start_up import Ramp
from tsepdm.rtl.transmitter.monitor import low_pass
from tsepdm.rtl.transmitter.supervisor import Law

_COARSE_BITS = 12  # d1 in sixteenths


class FollowingLaw(Law):
    """d1 is proportional to i1, which puts both coils' currents in the ratio of the least loss at any load.

    A receiver with no load shorts its coil, which keeps i1 low. With no receiver i1 is high, so a supply's transmitter
    can tell the two apart, and stays on.
    """

    def __init__(self, logic: TransmitterParameters, law: FollowingParameters) -> None:
        self._rest_ticks, self._law = logic.rest_ticks, law
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        law, pipeline = self._law, Pipeline(m, self.current.sample)
        mean = low_pass(m, pipeline, pipeline.capture("read", self.current.i1), law.filter_shifts, self.phase.running)

        def above(name: str, level: int) -> Value:
            return pipeline.store(Signal(name=name), mean.value > level, mean).value

        d1 = self._density(pipeline, mean)
        unbounded = self.phase.powering if law.ping else self.phase.running  # a ping has a ceiling of its own
        gone = self._lasted(m, "overload", unbounded & above("overloaded", law.overload), law.overload_ticks)
        if law.listening:
            loaded, charging = above("loaded", law.listening.light), above("charging", law.listening.charging)
            d1, charged = self._listen(m, law.listening, d1, loaded=loaded, charging=charging)
            gone |= charged
        if law.ping:
            gone |= self._ping(m, law.ping, above)
            d1 = Mux(self.phase.pinging, law.ping.density, Mux(self.needs_more, FULL_DENSITY, d1))
        else:
            m.d.comb += [self.ceiling.eq(NO_LIMIT), self.verdict.found.eq(self.phase.ping_is_over)]
        m.d.comb += self.d1.eq(d1)
        m.d.sync += self.verdict.absent.eq(gone)
        return m

    def _density(self, pipeline: Pipeline, mean: Term) -> Value:
        law = self._law
        if not law.skips:
            return Const(FULL_DENSITY)
        full, d1 = Signal(name="full"), Signal(DENSITY_BITS, name="following", init=law.lowest)
        heavy = pipeline.follow("heavy", mean.value > law.full_above, mean)
        eased = pipeline.follow("eased", mean.value < law.full_until, mean)
        floored = pipeline.follow("floored", mean.value <= law.lowest // law.gain, mean)
        decided = pipeline.store(full, Mux(full, ~eased.value, heavy.value), heavy)
        in_ratio = pipeline.scale("in_ratio", mean, law.gain)
        chosen = Mux(full, FULL_DENSITY, Mux(floored.value, law.lowest, in_ratio.value[: DENSITY_BITS - 1]))
        assert pipeline.store(d1, chosen, decided, in_ratio).ready <= LOOP_CLOCKS
        return d1

    def _ping(self, m: Module, ping: PingParameters, above: Callable[[str, int], Value]) -> Value:
        """Until its logic runs, a receiver is only diodes, with no OVP. Returns whether the ping has failed."""
        phase, verdict, high = self.phase, self.verdict, above("high", ping.shorted)
        keeps_its_short = self._lasted(m, "pause", phase.pinging & ~high, ping.pause_ticks)
        m.d.comb += self.ceiling.eq(Mux(phase.pinging, ping.ceiling, NO_LIMIT))
        m.d.comb += verdict.found.eq(keeps_its_short)
        if not ping.boot_ticks:  # or the logic may still come
            return self._lasted(m, "open", phase.pinging & high, ping.ring_ticks)
        if ping.waking:
            unsafe = above("unsafe", ping.waking.unsafe)
            self._wake(m, ping, ping.waking, high=high, unsafe=unsafe, has_paused=keeps_its_short)
        return Const(0)

    def _wake(
        self, m: Module, ping: PingParameters, logic: WakingParameters, *, high: Value, unsafe: Value, has_paused: Value
    ) -> None:
        """With no battery, the output feeds that logic only while it is up, and the receiver's own short drains it.

        So a loaded receiver shows a brief dip of i1, and takes power again. That may have reset its logic, and so may a
        shorted output at any time, which looks like no load. Until power has shown for a boot time, the output could be
        that of diodes, and i1 must not pass the level that is `unsafe` for those.
        """
        phase, loaded = self.phase, self.power.loaded
        was_high, has_dipped, is_alive = (Signal(name=name) for name in ("was_high", "has_dipped", "is_alive"))
        was_booted = Signal()
        was_unsafe = Signal()
        shows_life = has_paused | (has_dipped & loaded)
        dips = self._lasted(m, "dip", was_high & ~high, logic.dip_ticks)
        is_light = self._lasted(m, "no_power", phase.powering & ~loaded, ping.pause_ticks)
        is_up = (loaded & phase.powering) | (high & ~is_light & ~self.needs_more)
        # In a ping the output is so low that even the dip of a new lock may have reset the logic.
        is_down = self._lasted(m, "down", ~is_up, logic.refill_ticks) | (phase.pinging & dips)
        booted = self._lasted(m, "boot", ~is_down, ping.boot_ticks)
        m.d.sync += [
            was_high.eq(phase.running & (was_high | high)),
            has_dipped.eq(phase.running & (has_dipped | dips)),
            is_alive.eq(phase.running & (is_alive | shows_life)),
            # The bridge stops and pings anew. With d1 only slewing down, the output would go on rising.
            self.wanted.eq(~(phase.powering & unsafe & loaded & ~booted)),
            # At a low d1, a step of the load would take i1 past that level. So it waits for one at d1 = 1.
            self.needs_more.eq(phase.powering & ~booted & (self.needs_more | is_light | was_booted)),
            was_booted.eq(booted),
            was_unsafe.eq(~self.wanted | (was_unsafe & ~phase.resting & ~phase.powering)),
        ]
        m.d.comb += self.verdict.present.eq(shows_life & ~is_alive)
        # The receiver needs that current to fill its output, so this time the boot is waited for.
        with m.If(was_unsafe):
            m.d.comb += self.verdict.found.eq(0)
        with m.If(is_alive & (booted | phase.ping_is_over)):
            m.d.comb += self.verdict.found.eq(1)

    def _listen(
        self, m: Module, logic: ListeningParameters, d1: Value, *, loaded: Value, charging: Value
    ) -> tuple[Value, Value]:
        """At d1 = 1, only a receiver that takes pulses moves i1. Returns the density, and whether none was heard."""
        light = Signal()
        checking = Signal()
        has_heard = Signal()
        # A primary that does not skip must disturb its density to test its sensor, and that ring looks like a load.
        busy = loaded if self._law.skips else self._lasted(m, "load", loaded, logic.settle_ticks)
        more = max(self._rest_ticks - logic.light_ticks, 0)
        m.submodules.light_time = light_time = Countdown(logic.light_ticks + 2, extra_bits=more.bit_length())
        settled = self._lasted(m, "settle", checking, logic.settle_ticks)
        heard = settled & (self.moved | loaded | charging)
        m.d.comb += [
            light_time.restart.eq(~light),
            light_time.enable.eq(self.tick),
            light_time.extra.eq(Mux(has_heard, more, 0)),
            self.listening.eq(checking),
        ]
        m.d.sync += [
            light.eq(self.phase.powering & ~busy & ~checking),
            checking.eq(self.phase.powering & ~busy & ~heard & (checking | (light & light_time.done & ~loaded))),
            has_heard.eq(self.phase.powering & ~loaded & (has_heard | heard)),
        ]
        silent = self._lasted(m, "listen", settled, logic.listen_ticks)
        if not logic.ramp:
            return Mux(checking, FULL_DENSITY, d1), silent

        lowest, leap = self._law.lowest, round(LEAP_ABOVE * FULL_DENSITY)
        ramp = Ramp(rest=lowest, increment=logic.ramp[0], gentle_increment=logic.ramp[1])
        is_raised = Signal()
        m.submodules.ramp = ResetInserter(~is_raised)(ramp)
        m.d.sync += is_raised.eq(checking | (is_raised & self.phase.powering & ~loaded))
        m.d.comb += [ramp.step.eq(self.tick), ramp.target.eq(Mux(checking, leap, lowest)), ramp.gentle.eq(~checking)]
        leaps = at_least(ramp.density[_COARSE_BITS:], leap >> _COARSE_BITS)
        return Mux(is_raised, Mux(leaps, FULL_DENSITY, ramp.density), d1), silent

    def _lasted(self, m: Module, name: str, condition: Value, ticks: int) -> Value:
        """Whether `condition` has held for at least `ticks`."""
        m.submodules[f"{name}_time"] = timer = Countdown(ticks + 2)
        m.d.comb += [timer.restart.eq(~condition), timer.enable.eq(self.tick)]
        return timer.done & condition
