"""The primary that follows a receiver, or that regulates the output of one that is only diodes."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out, connect

from tsepdm.design.core import State
from tsepdm.design.design import Design, regulator_of
from tsepdm.design.receiver.logic import CODE_BITS, REPORT, REQUEST, REQUEST_SHIFT
from tsepdm.design.transmitter.logic import Activity, FollowingParameters, TransmitterParameters
from tsepdm.rtl.transmitter.diodes import CeilingLaw, ReportedLaw
from tsepdm.rtl.transmitter.following import FollowingLaw
from tsepdm.rtl.transmitter.limiter import Creep, Limiter
from tsepdm.rtl.transmitter.meter import PowerMeter
from tsepdm.rtl.transmitter.monitor import CurrentMonitor
from tsepdm.rtl.transmitter.supervisor import Law, Supervisor
from tsepdm.rtl.variants import GatedCore, RegulatingCore
from tsepdm.rtl.wire import WireListener
from tsepdm.spec.sections import Side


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
        if live and self._sensing and self._sensing.meter:
            self._live_ports["no_supply_reading"] = Out(1)
        self._core_type = GatedCore if self._sensing else None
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
        self, m: Module, logic: TransmitterParameters, allowed: Value, listener: WireListener | None
    ) -> Value:
        """Drives `d1`, and returns whether the bridge may run."""
        core, probing = self._core, self.probing if self._probes else Value.cast(0)
        clocks, tick = Signal(logic.tick_bits, name="clocks"), Signal(name="tick")
        m.d.sync += [clocks.eq(clocks + 1), tick.eq(clocks == 0)]

        m.submodules.monitor = monitor = CurrentMonitor(logic)
        m.submodules.limiter = limiter = Limiter(logic.limiter)
        m.submodules.creep = creep = Creep(logic.limiter)
        m.submodules.supervisor = supervisor = Supervisor(logic)
        m.submodules.law = law = self._law(m, logic, listener)
        connect(m, supervisor.phase, law.phase)
        connect(m, law.verdict, supervisor.verdict)
        phase, pulsed, samples_lost = supervisor.phase, core.step & core.pulse, Signal(name="samples_lost")
        stop, failed = monitor.too_high | monitor.stuck, samples_lost | monitor.failed
        readers: list[CurrentMonitor | Limiter | Law | PowerMeter] = [monitor, limiter, law]
        if logic.meter:
            m.submodules.meter = meter = PowerMeter(logic.meter)
            connect(m, meter.power, law.power)
            m.d.comb += [
                meter.ig.eq(self.ig),
                meter.running.eq(phase.running),
                meter.pinging.eq(phase.pinging),
                meter.pulsed.eq(pulsed),
                meter.needs_more.eq(law.needs_more),
                meter.overrun.eq(limiter.overrun & phase.powering),
            ]
            if self._probes:  # with no current in the tank, there is none from the supply either
                m.d.comb += self.no_supply_reading.eq(meter.failed & ~failed)
            stop, failed = stop | meter.blind, failed | meter.failed
            readers.append(meter)
        for part in readers:
            m.d.comb += [part.current.i1.eq(self.i1), part.current.sample.eq(self.sample)]
        m.d.comb += [
            *(part.tick.eq(tick) for part in (monitor, supervisor, law)),
            monitor.enable.eq(self.enable),
            monitor.running.eq(phase.running),
            monitor.pulsed.eq(pulsed),
            monitor.listening.eq(law.listening),
            monitor.cleared.eq(core.fault_latch.cleared | core.faulted),
            limiter.ceiling.eq(law.ceiling),
            limiter.lenient.eq(law.lenient),
            limiter.step.eq(core.step),
            limiter.pulsed.eq(pulsed),
            limiter.pinging.eq(phase.pinging),
            creep.pinging.eq(phase.pinging),
            creep.modulating.eq(law.modulating),
            creep.powering.eq(phase.powering),
            creep.withhold.eq(limiter.withhold),
            creep.dropped.eq(core.dropped),
            creep.wanted.eq(law.d1),
            law.modulating.eq(core.state.matches(State.SOFT_START, State.RUN)),
            law.moved.eq(monitor.moved),
            law.creeping.eq(creep.creeping),
            law.withheld.eq(limiter.withhold),
            supervisor.allowed.eq(allowed & law.wanted & ~self.faulted & ~probing),
            supervisor.stop.eq(stop),
            core.withhold.eq(limiter.withhold | monitor.unproven | (monitor.doubt & phase.pinging)),
            self.faulted.eq(core.faulted | samples_lost),
        ]
        working = Mux(phase.pinging, Activity.PINGING, Mux(phase.powering, Activity.POWERING, Activity.RESTING))
        m.d.sync += [
            samples_lost.eq(monitor.overdue | (samples_lost & ~core.fault_latch.cleared)),
            self.d1.eq(Mux(monitor.doubt | ~phase.running, 0, creep.d1)),
            self.activity.eq(Mux(failed, Activity.SENSOR_FAILED, working)),
        ]
        if not self._role.wired:
            m.d.comb += self.requested.eq(phase.running)

        running = phase.running & allowed
        if self._probes:
            cut = Signal()
            m.d.sync += cut.eq(probing & (cut | monitor.too_high))
            m.d.comb += core.probe_pulse.eq(self.probe_pulse & probing)
            running |= self.enable & probing & ~cut
        return running & ~Cat(monitor.too_high, monitor.stuck, samples_lost).any()

    def _law(self, m: Module, logic: TransmitterParameters, listener: WireListener | None) -> Law:
        """The one that suits the receiver, with the ports connected that only it has."""
        if isinstance(logic.law, FollowingParameters):
            return FollowingLaw(logic, logic.law)
        if not listener:
            return CeilingLaw(logic.law)
        law = ReportedLaw(logic.law)
        m.d.comb += [
            Cat(self.reported_vo, self.reported_io, law.asks).eq(listener.request[: 2 * CODE_BITS + 1]),
            law.readings.vo.eq(self.reported_vo),
            law.readings.io.eq(self.reported_io),
            law.readings.vo_target.eq(self.vo_target),
            law.readings.io_limit.eq(self.io_limit),
            law.report.eq(listener.accepted),
            law.enabled.eq(self.enable & ~self.faulted),
            law.linked.eq(listener.linked),
            law.requested.eq(listener.requested),
            self.limiting.eq(law.status.limiting),
            self.charged.eq(law.status.charged),
            self.mistrusted.eq(law.status.mistrusted),
            self._waking.eq(law.waking),
        ]
        return law
