"""The ports of the cores. The components, the Verilog header and the regression all read this table."""

from amaranth import Shape
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..._design import DENSITY_BITS, State
from ..._spec import Side

# Name, direction and width, meaning.
PORTS: dict[str, tuple[wiring.Member, str]] = {
    "enable": (In(1), "0 opens all four switches; synchronous to clk"),
    "density": (In(DENSITY_BITS), "65536 is 1.0, anything larger counts as 1.0; synchronous to clk"),
    "fault": (In(1), "asynchronous, active high, latched until cleared or reset"),
    "clear": (In(1), "a rising edge clears the fault latch; tie to 0 if unused"),
    "zc": (In(1), "asynchronous; 1 while tank current flows into leg A's midpoint"),
    "gate_ah": (Out(1), "leg A, high switch; 1 is on"),
    "gate_al": (Out(1), "leg A, low switch"),
    "gate_bh": (Out(1), "leg B, high switch; 0 on a half bridge"),
    "gate_bl": (Out(1), "leg B, low switch; 0 on a half bridge"),
    "state": (Out(range(len(State))), ", ".join(f"{state.value} {state.name.lower()}" for state in State)),
    "faulted": (Out(1), "the fault latch"),
    "locked": (Out(1), "it follows the zero crossings of its current; always 1 on the primary"),
    "half_cycle": (Out(1), "high for the first clock of each half cycle; density is sampled as a step begins"),
    "pulse": (Out(1), "this step carries a pulse (the paper's y), if state is 2 or 3"),
}


def ports_of(side: Side) -> dict[str, tuple[wiring.Member, str]]:
    return {name: port for name, port in PORTS.items() if name != "zc" or side == "secondary"}


def port_width(member: wiring.Member) -> int:
    return int(Shape.cast(member.shape).width)
