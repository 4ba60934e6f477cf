"""The ports of the exported cores, which the components, the Verilog's header and the test benches all read."""

from amaranth import Shape
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.core import State
from tsepdm.design.design import Design
from tsepdm.design.loop_filter import DENSITY_BITS
from tsepdm.design.receiver.logic import CODE_BITS, LOOP_CLOCKS, MISSED_SAMPLES, NO_LIMIT
from tsepdm.design.transmitter.logic import Activity
from tsepdm.spec.roles import exported_roles


class Ports(wiring.Signature):
    """A signature in which each port has its meaning beside it."""

    def __init__(self, **ports: tuple[wiring.Member, str]) -> None:
        self._ports = ports
        self.meanings = {name: meaning for name, (_, meaning) in ports.items()}
        super().__init__({name: member for name, (member, _) in ports.items()})

    def extended(self, **ports: tuple[wiring.Member, str]) -> "Ports":
        """A port that is named again keeps its place, and takes the new meaning."""
        return Ports(**(self._ports | ports))

    def without(self, *names: str) -> "Ports":
        return Ports(**{name: port for name, port in self._ports.items() if name not in names})


SECONDARY = Ports(
    enable=(In(1), "0 opens all four switches; synchronous to clk"),
    density=(In(DENSITY_BITS), "65536 is 1.0, anything larger counts as 1.0; synchronous to clk"),
    fault=(In(1), "asynchronous, active high, latched until cleared or reset"),
    clear=(In(1), "a rising edge clears the fault latch; tie to 0 if unused"),
    zc=(In(1), "asynchronous; 1 while tank current flows into leg A's midpoint"),
    gate_ah=(Out(1), "leg A, high switch; 1 is on"),
    gate_al=(Out(1), "leg A, low switch"),
    gate_bh=(Out(1), "leg B, high switch; 0 on a half bridge"),
    gate_bl=(Out(1), "leg B, low switch; 0 on a half bridge"),
    state=(Out(State), ", ".join(f"{state.value} {state.name.lower()}" for state in State)),
    faulted=(Out(1), "the fault latch"),
    locked=(Out(1), "it follows the zero crossings of its current; always 1 on the primary"),
    half_cycle=(Out(1), "high for the first clock of each half cycle; density is sampled as a step begins"),
    pulse=(Out(1), "this step carries a pulse (the paper's y), if state is 2 or 3"),
)
PRIMARY = SECONDARY.without("zc")

RECEIVER = SECONDARY.without("density").extended(
    enable=(In(1), "0 opens all four switches, unless the guard holds; synchronous to clk"),
    vo=(In(CODE_BITS), "output voltage; 4096 would be full scale"),
    io=(In(CODE_BITS), "load current, behind the output capacitor; 4096 would be full scale"),
    sample=(In(1), f"high for one clock when vo and io are new; at least {LOOP_CLOCKS} clocks apart"),
    vo_target=(In(CODE_BITS), "the voltage to hold, in the codes of vo; 0 also tells the transmitter to stop"),
    io_limit=(In(CODE_BITS), f"the load current's limit, in the codes of io; {NO_LIMIT} is no limit"),
    overvoltage=(In(1), "asynchronous, active high, latched; closes the low switches"),
    link_tx=(Out(1, init=1), "to the transmitter's link_rx, or open; idle high"),
    faulted=(Out(1), "any latch is set: fault, overvolted, samples_lost, or that of a zc wired backwards"),
    overvolted=(Out(1), "the over-voltage latch"),
    samples_lost=(Out(1), f"latched after {MISSED_SAMPLES} missing samples; closes the low switches too"),
    shorted=(Out(1), "the low switches are held closed, by the guard or by one of the last three latches"),
    limiting=(Out(1), "the link is in CC: the load current is held at its limit"),
    d2=(Out(DENSITY_BITS), "the density that the loop asks for; 65536 is 1.0"),
)

TRANSMITTER = PRIMARY.without("density").extended(
    link_rx=(In(1, init=1), "asynchronous, from the receiver's link_tx"),
    linked=(Out(1), "a good frame has come within the time-out"),
    requested=(Out(1), "a receiver asks for power; the bridge runs only then"),
    d1=(Out(DENSITY_BITS), "the density that the receiver asks for; 65536 is 1.0"),
)

SENSING_TRANSMITTER = TRANSMITTER.extended(
    i1=(In(CODE_BITS), "amplitude of the primary's current; 4096 would be full scale"),
    sample=(In(1), f"high for one clock when i1 is new; at least {LOOP_CLOCKS} clocks apart"),
    link_rx=(In(1, init=1), "asynchronous, from the receiver's link_tx; unused without regulator.link"),
    faulted=(Out(1), "the fault latch is set, or samples were lost"),
    requested=(Out(1), "the wire asks for power; with no wire, it is pinging or powering"),
    d1=(Out(DENSITY_BITS), "the density that the transmitter has chosen; 65536 is 1.0"),
    activity=(
        Out(range(len(Activity))),
        ", ".join(f"{a.value} {a.name.lower().replace('_', ' ')}" for a in Activity),
    ),
)

REPORTED_TRANSMITTER = SENSING_TRANSMITTER.extended(
    link_rx=(In(1, init=1), "asynchronous; the receiver's reports"),
    vo_target=(In(CODE_BITS), "the output voltage to hold, in the reports' codes; 0 stops the power"),
    io_limit=(In(CODE_BITS), f"the load current's limit, in the reports' codes; {NO_LIMIT} is no limit"),
    reported_vo=(Out(CODE_BITS), "the output voltage in the last good report"),
    reported_io=(Out(CODE_BITS), "the load current in the last good report"),
    limiting=(Out(1), "the link is in CC: the load current is held at its limit"),
    charged=(Out(1), "the charge has ended"),
    mistrusted=(Out(1), "it has stopped, as power is sent and not received: foreign metal or wrong reports"),
)

_SUPPLY_SENSOR = {
    "sample": (In(1), f"high for one clock when i1 and ig are new; at least {LOOP_CLOCKS} clocks apart"),
    "ig": (In(CODE_BITS), "the bridge's DC supply current; 4096 would be full scale"),
}


def core_ports(core: str, design: Design | None = None) -> Ports:
    """Of the exported core of that name. With no `design`, a transmitter has the ports that every one has."""
    if core == "transmitter" and design and (role := exported_roles(design.spec)[core]).senses_i1:
        ports = REPORTED_TRANSMITTER if role.hears_reports else SENSING_TRANSMITTER
        return ports.extended(**_SUPPLY_SENSOR) if role.senses_supply else ports
    return {"primary": PRIMARY, "secondary": SECONDARY, "receiver": RECEIVER, "transmitter": TRANSMITTER}[core]


def port_width(member: wiring.Member) -> int:
    return int(Shape.cast(member.shape).width)
