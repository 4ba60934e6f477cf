"""The FPGA families and boards that we know: their signals, our choice of wiring, and what else their pins lead to."""

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from tsepdm import Side, Spec
from tsepdm.spec.roles import SideRole, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind
from tsepdm_platforms.tools import ECPPACK, ICEPACK, NEXTPNR_ECP5, NEXTPNR_ICE40, Tool

LEGS = {"a": ("gate_ah", "gate_al"), "b": ("gate_bh", "gate_bl")}
GATE_PINS = (*LEGS["a"], *LEGS["b"])
LEDS = ("led_run", "led_fault")
# What a person or a computer works the board by. A custom board may do without most of it.
PANEL = ("button", *LEDS, "uart_rx", "uart_tx")
ADC = ("adc_cs", "adc_vo", "adc_io", "adc_sclk")  # in the order of a PMOD's pins
SENSING = (*ADC, "overvoltage")
LINK = ("link_tx", "link_rx")
OPEN_LOOP = ("clk", *GATE_PINS, "fault", "zc", *PANEL)
INPUTS = ("clk", "fault", "zc", "button", "uart_rx", "adc_vo", "adc_io", "overvoltage", "link_rx")

# The logic level that a loose wire must read as: a trip, a released button, an idle line, an ADC that gives no sample.
LOOSE_LEVELS = {"fault": 1, "overvoltage": 1, "button": 0, "uart_rx": 1, "link_rx": 1, "adc_vo": 1, "adc_io": 1}

_BRIDGE = (*GATE_PINS, "fault", "zc")
_REGULATOR = (*SENSING, *LINK)
_ESP32_TAKES_OVER = "while it is low, the ESP32's stock firmware may load its own design into the FPGA"


@dataclass(frozen=True, kw_only=True)
class Family:
    name: str
    placer: Tool
    constraints_flag: str
    routed_flag: str
    packer: Tool
    packer_flags: tuple[str, ...]
    suffix: str
    logic_cell: str


ICE40 = Family(
    name="ice40",
    placer=NEXTPNR_ICE40,
    constraints_flag="--pcf",
    routed_flag="--asc",
    packer=ICEPACK,
    packer_flags=(),
    suffix=".bin",
    logic_cell="ICESTORM_LC",
)
ECP5 = Family(
    name="ecp5",
    placer=NEXTPNR_ECP5,
    constraints_flag="--lpf",
    routed_flag="--textcfg",
    packer=ECPPACK,
    packer_flags=("--compress",),
    suffix=".bit",
    logic_cell="TRELLIS_COMB",
)
FAMILIES = {family.name: family for family in (ICE40, ECP5)}


def signals_of(spec: Spec, *sides: Side) -> list[str]:
    """The signals of a board on any of `sides`, by default on either."""
    present = {signal for side in sides or SIDES for signal in _signals_of(role_of(spec, side))}
    return [signal for signal in (*OPEN_LOOP, *SENSING, *LINK) if signal in present]


def _signals_of(role: SideRole) -> list[str]:
    secondary = role.side == "secondary"
    has = dict.fromkeys(OPEN_LOOP, True) | dict.fromkeys(ADC, role.has_adc) | {"overvoltage": role.senses_output}
    has |= {"zc": secondary, "link_tx" if secondary else "link_rx": role.wired}
    return [signal for signal in has if has[signal]]


def required_signals(spec: Spec, side: Side) -> list[str]:
    optional = (*PANEL, *(gate for gate in GATE_PINS if gate not in bridge_kind(spec, side).gates))
    return [signal for signal in signals_of(spec, side) if signal not in optional]


@dataclass(frozen=True)
class Fitted:
    """A part on the board, such as "uart 0 rx". `direction` is as the FPGA sees it: "i", "o" or "io"."""

    name: str
    direction: str
    active_low: bool


@dataclass(frozen=True, kw_only=True)
class Listing:
    """The pin numbers come from amaranth-boards, by its names for connectors and for fitted parts.

    `held` gives the pull, and the reason, for pins that must not be left to the FPGA's default.
    """

    platform_name: str
    logic_cells: int
    headers: Mapping[tuple[str, int], str]  # each connector's label, with {} for the position
    on_headers: Mapping[str, tuple[str, int, str]]
    on_board: Mapping[str, tuple[str, str]]  # a label, and the name of what is fitted
    programmer: str
    loads_to_ram: bool = True
    held: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @cached_property
    def platform(self) -> Any:
        module, _, class_name = self.platform_name.partition(".")
        return getattr(importlib.import_module(f"amaranth_boards.{module}"), class_name)()

    @cached_property
    def header_labels(self) -> dict[str, str]:
        """Where each package pin that reaches a header is found."""
        return {
            pin: _position_label(label, position)
            for connector, label in self.headers.items()
            for position, pin in self.platform.connectors[connector].mapping.items()
        }

    @cached_property
    def fitted(self) -> list[tuple[str, Fitted]]:
        """Each package pin that leads to a part on the board, with that part."""
        resources = self.platform.resources.values()
        return [entry for resource in resources for entry in _parts(f"{resource.name} {resource.number}", resource)]

    def wiring(self) -> Iterator[tuple[str, str, str]]:
        """Each signal, its package pin, and where that is found."""
        for signal, (name, number, position) in self.on_headers.items():
            pin = self.platform.connectors[name, number].mapping[position]
            yield signal, pin, self.header_labels[pin]
        on_board = {
            "clk": ("oscillator", f"{self.platform.default_clk} 0"),
            "uart_rx": ("USB serial port", "uart 0 rx"),
            "uart_tx": ("USB serial port", "uart 0 tx"),
            **self.on_board,
        }
        for signal, (label, name) in on_board.items():
            yield signal, next(pin for pin, part in self.fitted if part.name == name), label


def _parts(name: str, resource: Any) -> Iterator[tuple[str, Fitted]]:
    for io in resource.ios:
        if hasattr(io, "ios"):
            yield from _parts(f"{name} {io.name}", io)
        else:
            pins = io.names if hasattr(io, "names") else [*io.p.names, *io.n.names]
            yield from ((pin, Fitted(name, io.dir, io.invert)) for pin in pins)


def _position_label(label: str, position: str) -> str:
    if position[-1] in "+-":  # the two pins of a ULX3S pair
        number = int(position[:-1])
        return label.format(f"J{1 + (number > 13)}, G{'P' if position[-1] == '+' else 'N'}{number}")
    # Pins 5 and 6 of a PMOD are its supply, so its eight signals are pins 1 to 4 and 7 to 10.
    return label.format(position, from_zero=int(position) - (1 if int(position) < 5 else 3))


def _place(signals: tuple[str, ...], name: str, number: int, positions: str) -> dict[str, tuple[str, int, str]]:
    return {signal: (name, number, position) for signal, position in zip(signals, positions.split(), strict=True)}


def _ulx3s(size: int) -> Listing:
    return Listing(
        platform_name=f"ulx3s.ULX3S_{size}F_Platform",
        logic_cells=1000 * size,
        headers={("gpio", 0): "header {}"},
        on_headers=_place(_BRIDGE, "gpio", 0, "0+ 1+ 2+ 3+ 4+ 5+")
        | _place(_REGULATOR, "gpio", 0, "24+ 23+ 22+ 21+ 25+ 26+ 27+"),
        on_board={
            "button": ("button FIRE1", "button_fire 0"),
            "led_run": ("LED 2", "led 2"),
            "led_fault": ("LED 0", "led 0"),
        },
        programmer="ulx3s",
        # Pulled and not driven: on the other revision, L2 and F1 lead to pins that the ESP32 or a jumper may drive.
        held={
            "L2": ("UP", f"on v3.0 it is the ESP32's GPIO0; {_ESP32_TAKES_OVER}"),
            "F1": ("UP", f"on v3.1 it is the ESP32's GPIO0; {_ESP32_TAKES_OVER}"),
            "J5": ("UP", "on v3.1 it is the ESP32's reset"),
            "M4": ("UP", "it leads to PROGRAMN, which reloads the FPGA"),
            "G16": ("DOWN", "it switches the board's power off"),
        },
    )


LISTINGS = {
    "icebreaker": Listing(
        platform_name="icebreaker.ICEBreakerPlatform",
        logic_cells=5280,
        headers={("pmod", number): f"PMOD {name}, pin {{}}" for number, name in enumerate(("1A", "1B", "2"))},
        on_headers=_place(_BRIDGE, "pmod", 0, "1 2 3 4 7 8") | _place(_REGULATOR, "pmod", 1, "1 2 3 4 7 8 9"),
        on_board={
            "button": ("user button", "button 0"),
            "led_run": ("green LED", "led_g 0"),
            "led_fault": ("red LED", "led_r 0"),
        },
        programmer="ice40_generic",
        loads_to_ram=False,
    ),
    "ice40-hx8k-evn": Listing(
        platform_name="ice40_hx8k_b_evn.ICE40HX8KBEVNPlatform",
        logic_cells=7680,
        headers={("j", number): f"header J{number}, pin {{}}" for number in range(1, 5)},
        on_headers=_place((*_BRIDGE, "button", *_REGULATOR), "j", 2, "9 10 11 12 13 14 17 18 19 20 21 22 25 26"),
        on_board={"led_run": ("LED D2", "led 0"), "led_fault": ("LED D9", "led 7")},
        programmer="ice40_generic",
    ),
    **{f"ulx3s-{size}f": _ulx3s(size) for size in (12, 25, 45, 85)},
    # Published pin lists disagree on this board's push button, so the button goes on the header.
    "ecpix5-45f": Listing(
        platform_name="ecpix5.ECPIX545Platform",
        logic_cells=45000,
        headers={("pmod", number): f"PMOD {number}, pin {{}} (the maker's {{from_zero}})" for number in range(8)},
        on_headers=_place((*_BRIDGE, "button"), "pmod", 0, "1 2 3 4 7 8 9")
        | _place(_REGULATOR, "pmod", 1, "1 2 3 4 7 8 9"),
        on_board={"led_run": ("RGB LED, green", "rgb_led 0 g"), "led_fault": ("RGB LED, red", "rgb_led 0 r")},
        programmer="ecpix5",
        held={"T22": ("UP", "it is the blue of the status LED, which a pull-down would light")},
    ),
}
