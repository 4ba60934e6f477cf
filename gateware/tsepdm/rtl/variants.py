"""What the regulators add to an open-loop core, and what the receiver and the transmitter share."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from amaranth import Module, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.design import Design, regulation_of
from tsepdm.rtl.core import CORES, Core, PrimaryCore, SecondaryCore
from tsepdm.rtl.gates import GUARD, GuardedBridge
from tsepdm.rtl.ports import core_ports
from tsepdm.rtl.primitives import forward, joined
from tsepdm.runtime.errors import InputError
from tsepdm.spec.roles import exported_roles
from tsepdm.spec.sections import Side


class GatedCore(PrimaryCore):
    """A sensing transmitter's primary, which drops a pulse that it is told to `withhold` as the step before it ends.

    For measuring the tank, it also sends a pulse where `probe_pulse` was high at the step before.
    """

    _variant_ports = wiring.Signature({"withhold": In(1), "dropped": Out(1), "probe_pulse": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        asked = Signal()
        with m.If(self.step):
            m.d.sync += asked.eq(self.probe_pulse)
        with m.If(self.step_ends & (asked | self.withhold)):
            m.d.sync += self.pulse.eq(asked)
        m.d.sync += self.dropped.eq(self.step_ends & self.withhold & m.submodules.modulator.pulse)
        return m


class GuardedCore(SecondaryCore):
    """A receiver's secondary, which can short its coil in any state. Its density starts from 0, at the loop's slew.

    `close_low` closes the low switches, `halt` takes the core to OFF, and `tripped` is the fault latch a clock early.
    A pulse is left to the high switches' diodes with `low_switches_only`, and to all four with `diodes`. Its other
    ports are those of a `GuardedLeg`.
    """

    _bridge_type = GuardedBridge
    _inputs = dict.fromkeys(("close_low", "halt", "diodes", "low_switches_only"), In(1))
    _variant_ports = joined(GUARD, wiring.Signature(_inputs | {"tripped": Out(1)}))

    def __init__(self, design: Design, *, live: bool = False) -> None:
        timing = design.timing.with_slew(regulation_of(design).logic.slew_time)
        super().__init__(replace(design, timing=timing), live=live)
        self.rest_density = 0
        self._precharge_steps = self._design.regulated_precharge_steps

    def elaborate(self, platform: object) -> Module:
        m = super().elaborate(platform)
        bridge, sequencer = m.submodules.bridge, m.submodules.sequencer
        forward(m, self, bridge, GUARD.members)
        m.d.comb += self.tripped.eq(self.fault_latch.tripped)
        with m.If(ResetSignal(allow_reset_less=True)):  # which these legs ignore
            m.d.comb += bridge.shutdown.eq(1)
        with m.If(self.diodes | self.low_switches_only):
            m.d.comb += bridge.drive_high.eq(0)
        with m.If(self.diodes & self.pulse):
            m.d.comb += bridge.drive_low.eq(0)
        with m.If(self.close_low):
            m.d.comb += [bridge.pulse.eq(0), bridge.drive_low.eq(1)]
        with m.If(self.halt):
            m.d.comb += sequencer.permit.eq(0)
        return m


class RegulatingCore(wiring.Component):
    """Holds an open-loop core, and chooses its density. With `live`, it has that core's settings and `_live_ports`."""

    kind: str
    side: Side
    _live_ports: Mapping[str, wiring.Member] = {}
    _core_type: type[Core] | None = None

    def __init__(self, design: Design, *, live: bool = False) -> None:
        roles = exported_roles(design.spec)
        if self.kind not in roles:
            raise InputError(f"a {self.kind} needs a spec with a [regulator]; add one, or use the {self.side}'s core")
        self._role = roles[self.kind]
        core_type = GuardedCore if self._role.senses_output else self._core_type or CORES[self.side]
        self._core = core_type(design, live=live)
        live_ports = wiring.Signature(self._live_ports if live else {})
        super().__init__(joined(core_ports(self.kind, design), self._core.parts.signature, live_ports))

    def _add_core(self, m: Module, *, own_ports: Collection[str]) -> None:
        """Connect the ports that both have. The caller does so for `own_ports`, which mean more outside."""
        m.submodules.core = core = self._core
        shared = joined(core_ports(self.side).without("density", *own_ports), core.parts.signature)
        forward(m, self, core, shared.members)
