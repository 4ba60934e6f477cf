"""Puts the user's own Amaranth component into a design."""

import inspect
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from tsepdm.design.core import OwnLogic
from tsepdm.design.design import Design, own_logic, with_own_logic
from tsepdm.runtime.cache import digest
from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import Side, parse_side
from tsepdm.spec.spec import bridge_kind, switched_sides

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component, Signature


def with_modulator(design: Design, side: Side, modulator: Any) -> Design:
    """`design`, with your Amaranth `modulator` in that side's core. The rest of that core stays, with its protection.

    `modulator` is a `wiring.Component`, or a class or function that makes one. That is given the design if it has a
    parameter named `design`. The ports are `step: In(1)`, `density: In(17)` and `pulse: Out(1)`. It may also have
    ideal sensors as inputs: `tank_current` and `tank_amplitude` in mA, and `output_voltage` in mV. With any of those
    it can be simulated, but not exported or built.
    """
    return _with_own(design, side, modulator, whole_core=False)


def with_core(design: Design, side: Side, core: Any) -> Design:
    """Return `design` with your own Amaranth core in place of that side's. It can be simulated, but not built.

    Give the core in any of the forms that `with_modulator` takes. It needs only the ports of the gates.
    """
    return _with_own(design, side, core, whole_core=True)


def _with_own(design: Design, side: Side, given: Any, *, whole_core: bool) -> Design:
    from amaranth.back import rtlil
    from amaranth.hdl import AlreadyElaborated, CombinationalCycle, DomainError, DriverConflict

    from tsepdm.rtl.own import Elaborated

    if (side := parse_side(side)) not in switched_sides(design.spec):
        raise bad_value("side", side, "a diode rectifier has no gates, and so no core; choose the primary")
    made = _made(given, design)
    name = type(made).__name__.encode("unicode_escape").decode()  # it goes into Verilog's comments
    try:
        component = Elaborated(made)
        netlist = digest(rtlil.convert(component, emit_src=False))
    except AlreadyElaborated as error:
        raise InputError(f"{name} has been used already ({error}); give a new one, or its class") from None
    except (CombinationalCycle, DomainError, DriverConflict) as error:
        raise InputError(f"Amaranth refuses {name}: {error}") from None
    except RecursionError:
        raise InputError(f"the logic of {name} is too deep for Amaranth to convert; put a register into it") from None
    own = OwnLogic(side=side, whole_core=whole_core, name=name, digest=netlist, component=component)
    _check(design, own)
    return with_own_logic(design, replace(own, obstacle=_obstacle(design, own)))


def _obstacle(design: Design, own: OwnLogic) -> str | None:
    from tsepdm.rtl.own import obstacle_in

    if own.whole_core:
        return "a whole core has none of the proven protection; put it into an Amaranth design of your own"
    if role_of(design.spec, own.side).senses_i1:
        return (
            "this transmitter limits its pings and its current through the density, which your modulator need not "
            "obey; use the spec's NTF on this side"
        )
    return obstacle_in(own.component)


def with_stand_ins(design: Design) -> Design:
    """For the proofs, which leave its output free: the spec's modulator, wired in wherever the user's is."""
    from tsepdm.rtl.modulator import Modulator
    from tsepdm.rtl.own import Elaborated

    for side in switched_sides(design.spec):
        if own := own_logic(design, side):
            core = design.core(side)
            component = Elaborated(Modulator(core.loop_filter, bits_per_clock=core.bits_per_clock))
            design = with_own_logic(design, replace(own, name="stand-in", digest="", component=component))
    return design


def _made(given: Any, design: Design) -> "Component":
    from amaranth.lib.wiring import Component

    if callable(given) and not isinstance(given, Component):
        parameters, name = inspect.signature(given).parameters, getattr(given, "__name__", "it")
        arguments = {"design": design} if "design" in parameters else {}
        try:
            inspect.signature(given).bind(**arguments)
        except TypeError as error:
            raise InputError(f"{name} cannot be called as it is ({error}); give that argument a default") from None
        given = given(**arguments)
    if not isinstance(given, Component):
        raise bad_value("component", given, "give an amaranth.lib.wiring.Component, or a function that makes one")
    return given


def _core_ports(design: Design, side: Side) -> "Signature":
    from tsepdm.rtl.ports import core_ports

    return core_ports(role_of(design.spec, side).core, design)


def _check(design: Design, own: OwnLogic) -> None:
    from tsepdm.rtl.own import MODULATOR, check_ports

    if own.whole_core:
        check_ports(own, _core_ports(design, own.side), required=bridge_kind(design.spec, own.side).gates)
    else:
        check_ports(own, MODULATOR, required=MODULATOR.members)


def studied_core(design: Design, own: OwnLogic, ours: Any) -> "Component":
    """That side as it is simulated. `ours` makes the core that the design would have without `own`."""
    from tsepdm.rtl.own import StudiedCore

    _check(design, own)  # again, since a sweep takes the regulator and its ports away
    if own.whole_core:
        return StudiedCore(own.component, own, _core_ports(design, own.side))
    core = ours()
    return StudiedCore(core, own, core.signature)
