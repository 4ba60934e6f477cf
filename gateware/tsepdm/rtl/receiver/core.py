"""The regulating secondary."""

from collections.abc import Mapping

from amaranth import Cat, Module, Mux, ResetInserter, ResetSignal, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out, connect

from tsepdm.design.core import State
from tsepdm.design.design import Design, regulation_of
from tsepdm.design.receiver.logic import REQUEST_SHIFT
from tsepdm.rtl.primitives import forward, synchronise
from tsepdm.rtl.receiver.charge_end import ChargeEnd
from tsepdm.rtl.receiver.loop import READINGS, ControlLoop, LoopGate
from tsepdm.rtl.receiver.polarity import PolarityTest
from tsepdm.rtl.receiver.protection import IN_FORCE, PROTECTION, Crowbar, Guard, Retry, Switches, Trips, protection_says
from tsepdm.rtl.receiver.tracker import Tracker
from tsepdm.rtl.variants import RegulatingCore
from tsepdm.rtl.wire import WireSender
from tsepdm.spec.sections import Side


class ReceiverCore(RegulatingCore):
    """Holds the output at `vo_target`, or at `io_limit`. Its ports are those of the exported Verilog.

    With `live`, the output `in_force` has a bit for each reason that its protection knows.
    """

    kind = "receiver"
    side: Side = "secondary"
    _live_ports: Mapping[str, wiring.Member] = {"in_force": Out(IN_FORCE)}

    def __init__(self, design: Design, *, live: bool = False) -> None:
        super().__init__(design, live=live)
        self._logic = regulation_of(design).logic

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, core = self._logic, self._core
        self._add_core(m, own_ports=("faulted",))
        in_force = self.in_force if "in_force" in self.signature.members else Signal(IN_FORCE, name="in_force")
        cleared = self._find_causes(m, in_force)

        # Opening must not wait for a register. Closing may, and that register has to work in reset too.
        close_low = Signal(reset_less=True)
        closing = [rule for rule in PROTECTION if rule.switches != Switches.OPEN]
        unwanted = Signal(init=1)
        asking = Signal()
        m.d.comb += [
            core.open_low.eq(protection_says(in_force, lambda rule: rule.switches == Switches.OPEN)),
            core.close_low.eq(close_low),
            core.halt.eq(unwanted),
        ]
        m.d.sync += [
            close_low.eq(protection_says(in_force, lambda rule: rule.switches == Switches.SHORTED, closing)),
            unwanted.eq(protection_says(in_force, lambda rule: not rule.asks_for_power)),
            asking.eq(~unwanted & self.vo_target.any()),
        ]

        m.submodules.gate = gate = LoopGate(logic)
        forward(m, self, gate.readings, READINGS.members)
        m.d.comb += [
            gate.resting.eq(protection_says(in_force, lambda rule: rule.switches != Switches.MODULATING)),
            gate.stopped.eq(unwanted),
        ]
        m.submodules.loop = loop = ControlLoop(logic.loop)
        connect(m, gate.taken, loop.readings)
        m.d.comb += [
            loop.idle.eq(gate.idle),
            core.density.eq(loop.density),
            self.d2.eq(loop.density),
            self.limiting.eq(loop.limiting),
        ]

        self._add_polarity_test(m, in_force, gate, cleared)

        if logic.charge:
            charge_end = ChargeEnd(logic.charge)
            starting = Signal(init=1)
            m.submodules.charge_end = ResetInserter(starting)(charge_end)
            m.d.sync += starting.eq(~self.enable | ~self.vo_target.any())
            m.d.comb += [
                charge_end.step.eq(loop.started),
                charge_end.io.eq(self.io),
                charge_end.shortfall.eq(loop.shortfall),
                in_force.charged.eq(charge_end.charged),
            ]

        tracker = Tracker(logic.tracker)
        m.submodules.tracker = ResetInserter(gate.idle if logic.tracker.starts_full else unwanted)(tracker)
        m.submodules.sender = sender = WireSender(logic.wire)
        m.d.comb += [
            tracker.step.eq(loop.updated),
            tracker.d2.eq(loop.density),
            sender.request.eq(Mux(asking, tracker.d1[REQUEST_SHIFT:], 0)),
            self.link_tx.eq(sender.tx),
        ]
        return m

    def _find_causes(self, m: Module, in_force: data.View) -> Value:
        """Returns what clears every latch."""
        core, reset, guarded = self._core, ResetSignal(allow_reset_less=True), self._role.guards
        overvoltage = synchronise(m, self.overvoltage, reset_less=guarded)
        m.submodules.trips = trips = Trips(self._logic.sample_timeout_clocks)
        cleared = self._add_retry(m, in_force, overvoltage)
        m.d.comb += [trips.sample.eq(self.sample), trips.enable.eq(self.enable), trips.cleared.eq(cleared)]
        m.d.comb += [trips.overvoltage.eq(overvoltage), core.leg_reset.eq(reset)]
        if guarded:
            m.submodules.guard = guard = Guard()
            m.d.comb += [
                guard.overvoltage.eq(overvoltage),
                guard.fault.eq(self.fault),
                guard.cleared.eq(cleared),
                guard.reset.eq(reset),
                guard.settled.eq(core.low_settled),
                core.leg_reset.eq(guard.leg_reset),
                in_force.guarding.eq(guard.holding),
            ]
            if self._role.protects_battery:
                m.submodules.crowbar = crowbar = Crowbar(self._logic.crowbar_pause_clocks)
                m.d.comb += [
                    crowbar.stopped.eq(in_force.stopped | core.tripped),
                    crowbar.new_fault.eq(guard.new_fault),
                    guard.crowbar.eq(crowbar.holding),
                    in_force.crowbar_on.eq(crowbar.holding),
                ]
        latched = Cat(trips.overvolted, trips.samples_lost, in_force.backwards).any()
        m.d.comb += [
            in_force.stopped.eq(reset | ~self.enable),
            in_force.overvolted.eq(overvoltage | trips.overvolted),
            in_force.samples_lost.eq(trips.overdue | trips.samples_lost),
            in_force.waiting.eq(~core.locked | ~core.state.matches(State.SOFT_START, State.RUN)),
            in_force.regulating.eq(1),
            self.overvolted.eq(trips.overvolted),
            self.samples_lost.eq(trips.samples_lost),
            self.faulted.eq(latched | core.faulted),
            self.shorted.eq(in_force.guarding | in_force.crowbar_on | (latched & ~core.faulted)),
        ]
        return cleared

    def _add_polarity_test(self, m: Module, in_force: data.View, gate: LoopGate, cleared: Value) -> None:
        core = self._core
        m.submodules.polarity = polarity = PolarityTest(self._logic.polarity)
        forward(m, self, polarity, ("sample", "vo", "io", "enable"))
        m.d.comb += [
            polarity.sent.eq(core.step & core.pulse),
            polarity.exhausted.eq(self.d2[-1]),
            polarity.idle.eq(gate.idle),
            gate.on_trial.eq(~polarity.passed),
            polarity.cleared.eq(cleared),
            core.diodes.eq(polarity.diodes),
            core.low_switches_only.eq(polarity.low_switches_only),
            in_force.backwards.eq(polarity.backwards),
        ]

    def _add_retry(self, m: Module, in_force: data.View, overvoltage: Value) -> Value:
        """Returns what clears every latch, since an over-current that opens the switches may end in an over-voltage."""
        core, latch = self._core, self._core.fault_latch
        if not self._logic.retry:
            m.d.comb += in_force.tripped.eq(core.tripped)
            return latch.cleared
        m.submodules.retry = retry = Retry(self._logic.retry)
        forward(m, self, retry.readings, READINGS.members)
        m.d.comb += [
            retry.latched.eq(core.faulted),
            retry.cleared.eq(latch.cleared),
            latch.retry.eq(retry.again),
            retry.overvoltage.eq(overvoltage),
            in_force.retrying.eq(core.tripped & ~retry.gave_up),
            in_force.tripped.eq(core.tripped & retry.gave_up),
        ]
        return latch.cleared | retry.again
