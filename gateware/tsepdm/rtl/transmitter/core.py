"""The primary that follows a receiver, or that regulates the output of one that is only diodes."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tsepdm.design.core import State
from tsepdm.design.design import Design, regulator_of
from tsepdm.design.receiver.logic import CODE_BITS, REPORT, REQUEST, REQUEST_SHIFT
from tsepdm.design.transmitter.logic import Activity, DiodeParameters, FollowingParameters
from tsepdm.rtl.transmitter.diodes import DiodeControl, ReportedControl
from tsepdm.rtl.transmitter.monitor import Control, CurrentMonitor
from tsepdm.rtl.transmitter.sensing import FollowingControl
from tsepdm.rtl.variants import ProbingCore, RegulatingCore
from tsepdm.rtl.wire import WireListener
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import Side


def _sends_lone_pulses(logic: FollowingParameters | DiodeParameters | None) -> bool:
    return isinstance(logic, DiodeParameters) or bool(logic and logic.waking)


class TransmitterCore(RegulatingCore):
    """Runs only for a receiver, at the density that suits its load. Its ports are those of the exported Verilog.

    It learns both over the wire, or with `transmitter.sensing` from its own current. A live sensing core has two more
    inputs: while `probing`, it sends a pulse exactly where `probe_pulse` was high at the `step` before.
    """

    kind = "transmitter"
    side: Side = "primary"

    def __init__(self, design: Design, *, live: bool = False) -> None:
        self._sensing = design.transmitter.logic if design.transmitter else None
        self._probes = live and bool(self._sensing)
        self._live_ports = {"probing": In(1), "probe_pulse": In(1)} if self._probes else {}
        if live and role_of(design.spec, self.side).senses_supply:
            self._live_ports["no_supply_reading"] = Out(1)
        self._core_type = ProbingCore if self._probes or _sends_lone_pulses(self._sensing) else None
        self._waking = Signal(name="waking")
        super().__init__(design, live=live)
        self._wire = regulator_of(design).logic.wire

    def elaborate(self, platform: object) -> Module:
        m = Module()
        self._add_core(m, own_ports=("enable", "faulted") if self._sensing else ("enable",))
        allowed, listener = self.enable, None
        if self._role.wired:
            frame = REPORT if self._role.hears_reports else REQUEST
            m.submodules.listener = listener = WireListener(self._wire, frame)
            m.d.comb += [
                listener.link_rx.eq(self.link_rx),
                self.linked.eq(listener.linked),
                self.requested.eq(listener.requested),
            ]
            allowed = self.enable & (listener.requested | self._waking)
        if self._sensing:
            allowed = self._add_sensing(m, self._sensing, allowed, listener)
        elif listener:
            m.d.comb += self.d1.eq(listener.request.shift_left(REQUEST_SHIFT))
        m.d.comb += [self._core.enable.eq(allowed), self._core.density.eq(self.d1)]
        return m

    def _add_sensing(
        self, m: Module, logic: FollowingParameters | DiodeParameters, allowed: Value, listener: WireListener | None
    ) -> Value:
        """Drives `d1`, and returns whether the bridge may run."""
        core, probing = self._core, self.probing if self._probes else Value.cast(0)
        clocks = Signal(logic.tick_bits)
        tick = Signal()
        m.d.sync += [clocks.eq(clocks + 1), tick.eq(clocks == 0)]

        m.submodules.monitor = monitor = CurrentMonitor(logic)
        m.submodules.control = control = self._control(m, logic, listener)
        samples_lost = Signal()
        for part in (monitor, control):
            m.d.comb += [part.current.i1.eq(self.i1), part.current.sample.eq(self.sample), part.tick.eq(tick)]
        m.d.comb += [
            control.bridge.step.eq(core.step),
            control.bridge.pulsed.eq(core.step & core.pulse),
            control.bridge.modulating.eq(core.state.matches(State.SOFT_START, State.RUN)),
            control.bridge.started.eq(core.state == State.RUN),
            control.allowed.eq(allowed & ~self.faulted & ~probing),
            control.stop.eq(monitor.too_high | monitor.stuck),
            control.moved.eq(monitor.moved),
            monitor.enable.eq(self.enable),
            monitor.running.eq(control.running),
            monitor.pulsed.eq(control.bridge.pulsed),
            monitor.should_move.eq(control.should_move),
            monitor.cleared.eq(core.fault_latch.cleared | core.faulted),
            self.faulted.eq(core.faulted | samples_lost),
        ]
        working = Mux(control.running, Mux(control.pinging, Activity.PINGING, Activity.POWERING), Activity.RESTING)
        m.d.sync += [
            samples_lost.eq(monitor.overdue | (samples_lost & ~core.fault_latch.cleared)),
            self.d1.eq(Mux(monitor.doubt | ~control.running, 0, control.d1)),
            self.activity.eq(Mux(samples_lost | monitor.failed, Activity.SENSOR_FAILED, working)),
        ]
        if not self._role.wired:
            m.d.comb += self.requested.eq(control.running)

        running, pulse = control.running & allowed, control.pulse
        if self._probes:
            cut = Signal()
            m.d.sync += cut.eq(probing & (cut | monitor.too_high))
            pulse |= self.probe_pulse & probing
            running |= self.enable & probing & ~cut
        if self._core_type:
            m.d.comb += core.probe_pulse.eq(pulse)
        return running & ~Cat(monitor.too_high, monitor.stuck, samples_lost).any()

    def _control(
        self, m: Module, logic: FollowingParameters | DiodeParameters, listener: WireListener | None
    ) -> Control:
        """The one that suits the receiver, with the ports connected that only it has."""
        if isinstance(logic, FollowingParameters):
            following = FollowingControl(logic)
            m.d.comb += following.high_gates.eq(Cat(self._core.gate_ah, self._core.gate_bh))
            return following
        if not listener:
            return DiodeControl(logic)
        control = ReportedControl(logic)
        m.d.comb += [
            Cat(self.reported_vo, self.reported_io, control.asks).eq(listener.request[: 2 * CODE_BITS + 1]),
            control.readings.vo.eq(self.reported_vo),
            control.readings.io.eq(self.reported_io),
            control.readings.vo_target.eq(self.vo_target),
            control.readings.io_limit.eq(self.io_limit),
            control.report.eq(listener.accepted),
            control.linked.eq(listener.linked),
            control.requested.eq(listener.requested),
            self.limiting.eq(control.status.limiting),
            self.charged.eq(control.status.charged),
            self.mistrusted.eq(control.status.mistrusted),
            self._waking.eq(control.waking),
        ]
        return control
