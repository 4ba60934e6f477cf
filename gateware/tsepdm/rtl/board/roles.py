"""A live core with what feeds, arms and measures it, on an open-loop board, a transmitter's and a receiver's."""

import math
from collections.abc import Mapping

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tsepdm.design.board_filter import FS_TRIM
from tsepdm.design.core import State
from tsepdm.design.design import Design, regulation_of, regulator_of
from tsepdm.design.live import LiveRange
from tsepdm.design.loop_filter import DENSITY_BITS, density_code
from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.design.timing import CARRIER_FRACTION_BITS
from tsepdm.design.transmitter.diodes import DiodeRegulation
from tsepdm.design.transmitter.logic import Activity
from tsepdm.protocol import (
    HOLD_TIME,
    IDENTITY,
    METER_FRACTION_BITS,
    METER_TICKS,
    BoardActivity,
    BoardRole,
    Cause,
    Command,
    WireState,
    core_constants,
    float_to_word,
)
from tsepdm.rtl.board.control_port import COMMANDS, READ_REGISTERS, Settings, add_payload
from tsepdm.rtl.board.instruments import (
    BURST_PATTERN,
    TRACE,
    BurstGenerator,
    EventCounter,
    SampleMean,
    burst_time,
    most_pulses,
)
from tsepdm.rtl.board.supervisor import ORDERS, WATCHDOG_BITS, Measurement, ReceiverSupervisor, Supervisor, tick_bits
from tsepdm.rtl.converters.converter import ADC_PINS, converter_of
from tsepdm.rtl.core import CORES
from tsepdm.rtl.gates import GATES
from tsepdm.rtl.primitives import forward
from tsepdm.rtl.receiver.core import ReceiverCore
from tsepdm.rtl.receiver.protection import REASONS, protection_says
from tsepdm.rtl.transmitter.core import TransmitterCore
from tsepdm.spec.roles import SideRole

GATE_PINS = wiring.Signature(dict.fromkeys(GATES, Out(1)))
_SECONDARY_ONLY = ("blanking_extra", "phase_delay", "phase_predict")
_TARGET_HEADROOM = 1.02  # a start may overshoot by this much


def commands_of(role: SideRole) -> list[Command]:
    """The commands that such a board answers."""
    only_if = {
        Command.REGULATE: role.has_set_points,
        Command.FETCH: role.chooses_density,
        Command.SCOPE: role.chooses_density,
        Command.RELEASE: role.chooses_density,
        Command.HOLD: role.senses_output,
        Command.BURST: role.sends_bursts,
    }
    return [command for command in Command if only_if.get(command, True)]


def protocol_of(design: Design, role: SideRole) -> int:
    return 2 if role.chooses_density or design.core(role.side).half_cycles_per_step > 1 else 1


class BoardLogic(wiring.Component):
    """What the three roles share: the core's settings, its supervisor, and its meters.

    The host and the button give `orders`. `written` strobes as the settings of a WRITE or a RETUNE take effect.
    `running` says that the board is `armed`, and that the watchdog has not stopped it. A role leaves open the pins
    that it has no use for.
    """

    fault: In(1)
    zc: In(1)
    overvoltage: In(1)
    link_rx: In(1, init=1)
    link_tx: Out(1, init=1)
    gates: Out(GATE_PINS)
    adc: Out(wiring.Signature(ADC_PINS))

    orders: In(ORDERS)
    commands: In(COMMANDS)
    tick: In(1)
    slow_tick: In(1)
    hold_counts: In(1)
    hold_means: In(1)

    registers: Out(READ_REGISTERS)
    trace: Out(TRACE)
    write_pending: Out(1)
    written: Out(1)
    armed: Out(1)
    running: Out(1)
    guarding: Out(1)

    def __init__(self, design: Design, role: SideRole, core: wiring.Component, supervisor: wiring.Component) -> None:
        self._design, self._role, self._live = design, role, LiveRange.of(design, role.side)
        self.core, self._supervisor = core, supervisor
        super().__init__()

    def _add_core(self, m: Module, code: BoardRole) -> None:
        m.submodules.core = core = self.core
        m.submodules.supervisor = supervisor = self._supervisor
        design, registers, trace = self._design, self.registers, self.trace
        forward(m, self.gates, core, GATES)
        connect(m, flipped(self.orders), supervisor.orders)
        m.d.comb += [
            core.fault.eq(self.fault),
            core.enable.eq(supervisor.armed),
            core.clear.eq(supervisor.clear_latch),
            self.armed.eq(supervisor.armed),
            self.running.eq(supervisor.armed & (supervisor.cause != Cause.WATCHDOG)),
            registers.identity.eq(IDENTITY),
            registers.protocol_version.eq(protocol_of(design, self._role)),
            registers.design_hash.eq(int(design.design_hash, 16)),
            registers.tick_bits.eq(tick_bits(design.timing.clock)),
            registers.role.eq(code),
            registers.armed.eq(supervisor.armed),
            registers.state.eq(core.state),
            registers.locked.eq(core.locked),
            trace.state.eq(core.state),
            trace.locked.eq(core.locked),
            trace.fault.eq(registers.faulted),
        ]
        self._show(m, core_constants(design, self._role.side))
        self._add_settings(m)
        self._add_counters(m)

    def _show(self, m: Module, values: Mapping[str, int | Value]) -> None:
        m.d.comb += [getattr(self.registers, name).eq(value) for name, value in values.items()]

    def _ticks(self, seconds: float) -> int:
        clock = self._design.timing.clock
        return math.ceil(seconds * clock / (1 << tick_bits(clock)))

    def _add_settings(self, m: Module) -> None:
        core, board, primary = self.core, self._design.spec.board, self._role.side == "primary"
        live = {
            name: Out(shape, init=init)
            for name, (shape, init) in self._live.fields.items()
            if not (primary and name in _SECONDARY_ONLY)
        }
        fields = dict(live, watchdog=Out(WATCHDOG_BITS, init=self._ticks(board.watchdog)))
        if not self._role.chooses_density:
            fields["density"] = Out(DENSITY_BITS, init=density_code(board.d1 if primary else board.d2))
        m.submodules.settings = settings = Settings(Command.RETUNE, wiring.Signature(fields), self._fs_limits())
        connect(m, flipped(self.commands.payload), settings.payload)
        forward(m, settings.values, core, live)
        m.d.comb += [
            settings.write.eq(self.commands.strobes[Command.WRITE]),
            settings.retune.eq(self.commands.strobes[Command.RETUNE]),
            settings.boundary.eq(core.step | (core.state == State.OFF)),
            core.retune.eq(settings.retuned),
            self.write_pending.eq(settings.pending),
            self.written.eq(settings.committed),
        ]
        self._show(m, {name: getattr(settings.values, name) for name in fields})

    def _fs_limits(self) -> dict[str, range]:
        """Near a mode of the tank a receiver has no safe state, so no host may take the primary's fs there."""
        live, unit = self._live, 2**CARRIER_FRACTION_BITS
        if live.fs_trim == FS_TRIM:
            return {}
        shortest, longest = (self._design.timing.half_period * unit / (1 + sign * live.fs_trim) for sign in (1, -1))
        floor = live.half_period_min * unit
        return {"half_period_extra": range(math.floor(shortest) - floor, math.ceil(longest) - floor + 1)}

    def _add_counters(self, m: Module) -> None:
        core, registers = self.core, self.registers
        bits = ((METER_TICKS << tick_bits(self._design.timing.clock)) // self._live.blanking_min).bit_length()
        sent = core.half_cycle & core.pulse & core.state.matches(State.SOFT_START, State.RUN)
        m.submodules.half_cycles = half_cycles = EventCounter(bits)
        m.submodules.pulses = pulses = EventCounter(bits)
        m.d.sync += [half_cycles.event.eq(core.half_cycle), pulses.event.eq(sent)]
        for counter in (half_cycles, pulses):
            m.d.comb += [counter.window.eq(self.slow_tick), counter.hold.eq(self.hold_counts)]
        m.d.comb += [registers.measured_half_cycles.eq(half_cycles.count), registers.measured_pulses.eq(pulses.count)]

    def _add_adc(self, m: Module) -> wiring.Component:
        """The converter's reader, whose second channel is measured and recorded."""
        m.submodules.adc = adc = converter_of(self._design).reader()
        forward(m, self.adc, adc, ADC_PINS)
        m.d.comb += [
            self.core.sample.eq(adc.sample),
            self.registers.sampling.eq(adc.sampling),
            self.registers.measured_io.eq(self._add_mean(m, adc.io, adc.sample)),
            self.trace.current.eq(adc.io),
        ]
        return adc

    def _add_mean(self, m: Module, value: Signal, sample: Value) -> Value:
        m.submodules[f"measured_{value.name}"] = meter = SampleMean()
        m.d.comb += [meter.value.eq(value), meter.sample.eq(sample), meter.hold.eq(self.hold_means)]
        return meter.mean

    def _add_targets(self, m: Module, highest: float, *, unwanted: Value | int = 0) -> None:
        """Feed the core the host's set points, up to the `highest` voltage, but a target of 0 while `unwanted`."""
        regulator, registers = regulator_of(self._design), self.registers
        fields = {
            "vo_target": Out(CODE_BITS, init=regulator.vo_target),
            "io_limit": Out(CODE_BITS, init=regulator.io_limit),
        }
        targets = add_payload(m, "targets", self.commands, Command.REGULATE, fields).values
        m.d.sync += self.core.vo_target.eq(Mux(unwanted, 0, targets.vo_target))
        m.d.comb += [
            self.core.io_limit.eq(targets.io_limit),
            registers.vo_target.eq(targets.vo_target),
            registers.io_limit.eq(targets.io_limit),
            registers.vo_target_max.eq(max(regulator.scales.voltage_code(highest), regulator.vo_target)),
            registers.voltage_full_scale.eq(float_to_word(regulator.scales.voltage_full_scale)),
            registers.limiting.eq(self.core.limiting),
        ]

    def _add_measurement(self, m: Module, seconds: float, start: Value, barred: Value) -> Value:
        """High for `seconds` from `start`, with the core enabled, unless the board is armed or anything stops it."""
        m.submodules.measurement = measurement = Measurement(self._ticks(seconds) + 1)
        m.d.comb += [
            measurement.start.eq(start),
            measurement.tick.eq(self.tick),
            measurement.stop.eq(Cat(self.armed, self.orders.disarm, self.orders.pressed, barred).any()),
        ]
        # The press that stops it must not also arm the board.
        with m.If(measurement.running):
            m.d.comb += [self.core.enable.eq(1), self._supervisor.orders.pressed.eq(0)]
        return measurement.running


class OpenLoopBoard(BoardLogic):
    """The host sets the density."""

    def __init__(self, design: Design, role: SideRole) -> None:
        super().__init__(design, role, CORES[role.side](design, live=True), Supervisor())

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, supervisor, registers = self.core, self._supervisor, self.registers
        self._add_core(m, BoardRole.OPEN_LOOP)
        if self._role.side == "secondary":
            m.d.comb += core.zc.eq(self.zc)
        m.d.comb += [
            core.density.eq(registers.density),
            supervisor.faulted.eq(core.faulted),
            registers.faulted.eq(core.faulted),
            registers.cause.eq(supervisor.cause),
        ]
        return m


class TransmitterBoard(BoardLogic):
    """Follows the wire, senses i1, or does both. With a diode receiver's reports, it holds the host's targets."""

    def __init__(self, design: Design, role: SideRole) -> None:
        super().__init__(design, role, TransmitterCore(design, live=True), Supervisor())

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, supervisor, registers = self.core, self._supervisor, self.registers
        self._add_core(m, BoardRole.TRANSMITTER)
        cause, activity = supervisor.cause, BoardActivity.NOTHING
        if self._role.wired:
            self._add_wire(m)
            # It stays armed through a silence, so that it starts again when its receiver is back.
            cause = _outranked(m, cause, Cause.LINK_SILENT, supervisor.armed & ~core.linked)
        if self._role.senses_i1:
            activity = self._add_sensing(m)
            cause = _outranked(m, cause, Cause.SAMPLES_LOST, core.activity == Activity.SENSOR_FAILED)
        if self._role.hears_reports:
            activity = self._add_reports(m, activity)
            cause = _outranked(m, cause, Cause.WRONG_REPORTS, core.mistrusted)
        m.d.comb += [
            supervisor.faulted.eq(core.faulted),
            registers.faulted.eq(core.faulted),
            registers.cause.eq(cause),
            registers.activity.eq(activity),
            self.trace.level.eq(core.reported_vo if self._role.hears_reports else activity),
            self.trace.density.eq(core.d1[-len(self.trace.density) :]),
        ]
        return m

    def _add_wire(self, m: Module) -> None:
        core = self.core
        link = Signal(range(len(WireState)))
        heard = Mux(core.requested, WireState.POWER_REQUESTED, WireState.IDLE)
        m.d.sync += link.eq(Mux(core.linked, heard, WireState.SILENT))
        m.d.comb += [core.link_rx.eq(self.link_rx), self.registers.link.eq(link), self.registers.has_wire.eq(1)]

    def _add_sensing(self, m: Module) -> Value:
        """Reads i1 on the converter's second channel, and ig on its first. Returns the board's activity."""
        assert self._design.transmitter
        core, adc = self.core, self._add_adc(m)
        full_scale = float_to_word(self._design.transmitter.current_full_scale)
        m.d.comb += [core.i1.eq(adc.io), self.registers.current_full_scale.eq(full_scale)]
        if self._role.sends_bursts:
            self._add_burst(m, barred=core.faulted | ~adc.sampling)
        activity = Signal(range(len(BoardActivity)))
        for each in Activity:
            with m.If(core.activity == each):
                m.d.sync += activity.eq(BoardActivity[each.name])
        if self._role.senses_supply:
            self._add_supply_sensor(m, adc.vo)
            with m.If(core.no_supply_reading):
                m.d.sync += activity.eq(BoardActivity.NO_SUPPLY_READING)
        with m.If(core.probing):
            m.d.sync += activity.eq(BoardActivity.BURSTING)
        return activity

    def _add_supply_sensor(self, m: Module, ig: Value) -> None:
        transmitter = self._design.transmitter
        assert transmitter and transmitter.supply_full_scale
        full_scale = float_to_word(transmitter.supply_full_scale)
        m.d.comb += [self.core.ig.eq(ig), self.registers.supply_full_scale.eq(full_scale)]
        with m.If(self.commands.strobes[Command.FETCH]):  # both of its bytes must come from one sample
            m.d.sync += self.registers.measured_ig.eq(ig)

    def _add_burst(self, m: Module, barred: Value) -> None:
        core = self.core
        m.submodules.burst = burst = BurstGenerator(self._design)
        fields = dict(BURST_PATTERN.members, half_period_extra=Out(len(core.half_period_extra)))
        payload = add_payload(m, "burst_payload", self.commands, Command.BURST, fields)
        running = self._add_measurement(m, burst_time(self._design), payload.committed, barred)
        forward(m, payload.values, burst.pattern, BURST_PATTERN.members)
        m.d.comb += [
            core.probing.eq(running),
            core.probe_pulse.eq(burst.pulse),
            burst.start.eq(payload.committed),
            burst.running.eq(running),
            burst.modulating.eq(core.state.matches(State.SOFT_START, State.RUN)),
            burst.step.eq(core.step),
            burst.i1.eq(core.i1),
            self.trace.burst_began.eq(burst.began),
            self.registers.burst_cut.eq(burst.cut),
            self.registers.burst_pulses.eq(most_pulses(self._design)),
        ]
        with m.If(running):
            m.d.comb += [core.half_period_extra.eq(payload.values.half_period_extra), payload.write.eq(0)]

    def _add_reports(self, m: Module, sensed: Value) -> Value:
        """Returns the board's activity, which says more than the one that is `sensed`."""
        core, registers, regulator = self.core, self.registers, regulator_of(self._design)
        assert isinstance(regulator, DiodeRegulation)
        self._add_targets(m, regulator.highest_target)
        shown_vo = Signal(CODE_BITS)
        with m.If(~self.hold_means):
            m.d.sync += shown_vo.eq(core.reported_vo)
        m.d.comb += [
            registers.measured_vo.eq(shown_vo.shift_left(METER_FRACTION_BITS)),
            registers.reported_io.eq(core.reported_io),
            registers.report_full_scale.eq(float_to_word(regulator.scales.current_full_scale)),
        ]

        activity = Signal(range(len(BoardActivity)))
        with m.If(core.mistrusted):
            m.d.sync += activity.eq(BoardActivity.WRONG_REPORTS)
        with m.Elif(core.charged):
            m.d.sync += activity.eq(BoardActivity.CHARGED)
        with m.Elif(sensed == BoardActivity.POWERING):
            m.d.sync += activity.eq(Mux(core.limiting, BoardActivity.CONSTANT_CURRENT, BoardActivity.CONSTANT_VOLTAGE))
        with m.Else():
            m.d.sync += activity.eq(sensed)
        return activity


def _outranked(m: Module, usual: Value, cause: Cause, condition: Value) -> Value:
    """A register with `cause` while the `condition` holds, and otherwise the `usual` one."""
    shown = Signal(range(len(Cause)))
    m.d.sync += shown.eq(Mux(condition, cause, usual))
    return shown


class ReceiverBoard(BoardLogic):
    """Regulates from its own ADC, to the host's targets."""

    def __init__(self, design: Design, role: SideRole) -> None:
        super().__init__(design, role, ReceiverCore(design, live=True), ReceiverSupervisor())

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, supervisor, registers = self.core, self._supervisor, self.registers
        regulation = regulation_of(self._design)
        self._add_core(m, BoardRole.RECEIVER)
        adc = self._add_adc(m)
        holding = self._add_measurement(m, HOLD_TIME, self.commands.strobes[Command.HOLD], supervisor.faulted)
        highest = (
            min((1 - GAIN_ERROR) * regulation.overvoltage, regulation.scales.voltage_full_scale) / _TARGET_HEADROOM
        )
        self._add_targets(m, highest, unwanted=supervisor.host_lost | holding)

        shown = Signal.like(core.in_force)
        asking = Signal()
        m.d.sync += shown.eq(core.in_force)
        m.d.sync += asking.eq(protection_says(shown, lambda rule: rule.asks_for_power) & core.vo_target.any())
        m.d.comb += [
            # Blind to its current, the core waits for lock with its input shorted.
            core.zc.eq(self.zc & ~holding),
            core.overvoltage.eq(self.overvoltage),
            core.vo.eq(adc.vo),
            core.io.eq(adc.io),
            self.link_tx.eq(core.link_tx),
            self.guarding.eq(core.in_force.guarding | core.in_force.crowbar_on),
            supervisor.in_force.eq(core.in_force),
            supervisor.low_gate.eq(core.gate_al),
            registers.faulted.eq(supervisor.faulted),
            registers.cause.eq(supervisor.cause),
            registers.link.eq(Mux(asking, WireState.POWER_REQUESTED, WireState.IDLE)),
            registers.activity.eq(self._activity(m, shown, holding)),
            registers.measured_vo.eq(self._add_mean(m, adc.vo, adc.sample)),
            registers.current_full_scale.eq(float_to_word(regulation.scales.current_full_scale)),
            self.trace.level.eq(adc.vo),
            self.trace.density.eq(core.d2[-len(self.trace.density) :]),
        ]
        return m

    def _activity(self, m: Module, in_force: data.View, holding: Value) -> Value:
        named = {
            "regulating": BoardActivity.CONSTANT_VOLTAGE,
            "charged": BoardActivity.CHARGED,
            "retrying": BoardActivity.RETRYING,
        }
        by_reason = Signal(range(len(BoardActivity)))
        activity = Signal(range(len(BoardActivity)))
        for reason in reversed(REASONS):
            with m.If(in_force[reason.name]):
                m.d.sync += by_reason.eq(named.get(reason.name, BoardActivity.NOTHING))
        with m.If(holding):
            m.d.sync += activity.eq(BoardActivity.HOLDING_SHORT)
        with m.Elif((by_reason == BoardActivity.CONSTANT_VOLTAGE) & self.core.limiting):
            m.d.sync += activity.eq(BoardActivity.CONSTANT_CURRENT)
        with m.Else():
            m.d.sync += activity.eq(by_reason)
        return activity


def board_logic(design: Design, role: SideRole) -> BoardLogic:
    if role.senses_output:
        return ReceiverBoard(design, role)
    return TransmitterBoard(design, role) if role.chooses_density else OpenLoopBoard(design, role)
