"""The spec: every key with its unit, range, default and meaning. Parser, template and docs derive from it."""

import math
from dataclasses import astuple, dataclass
from typing import Literal, get_args

from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.bridges import BRIDGE_KINDS
from tsepdm.spec.clocks import CUSTOM_BOARD, FPGAS, LISTED_BOARDS, OTHER_FPGAS, find_device
from tsepdm.spec.codes import DANGERS, WARNINGS
from tsepdm.spec.keys import Choice, Codes, Count, Flag, Name, Polynomial, Section, derived_key, spec_key
from tsepdm.spec.units import Quantity, Resistance, format_quantity

Side = Literal["primary", "secondary"]
SIDES: tuple[Side, ...] = get_args(Side)

COUPLING = Quantity("", 0.001, 0.99, "0.15")
DENSITY = Quantity("", 0, 1, "0.963")
NOTCH = Quantity("", 0.005, 0.5, "0.075")
LOWEST_TUNED_DENSITY = 0.2  # where the paper's operating points begin
DEFAULT_CLOCK = 48e6
NTF_TERMS = ("numerator", "denominator", "low_denominator", "numerator2", "denominator2", "low_denominator2")
POLE_RADIUS = Quantity("", 0, 0.995, "0.9")
INDUCTANCE = Quantity("H", 1e-9, 0.1, "31.7uH")
CAPACITANCE = Quantity("F", 1e-12, 1e-3, "8.88nF")
_RESISTANCE = Quantity("Ohm", 0, 1e3, "100mOhm")
_PART_RESISTANCE = Quantity("Ohm", 0, 100, "15mOhm")
_SWITCHING_TIME = Quantity("s", 0, 1e-5, "10ns")
_GATE_CHARGE = Quantity("C", 0, 1e-4, "30nC")
_GATE_VOLTAGE = Quantity("V", 1, 40, "10V")
_DIODE_DROP = Quantity("V", 0, 20, "0.8V")
_THERMAL_RESISTANCE = Quantity("K/W", 0.001, 1e4, "40K/W")
_VOLTAGE = Quantity("V", 0.01, 1e5, "50V")
LOAD_RESISTANCE = Quantity("Ohm", 1e-3, 1e9, "14Ohm")
LOAD_CAPACITANCE = Quantity("F", 1e-9, 1, "47uF")
_QUALITY = Quantity("", 1, 1e5, "120")
_SWITCH_CAPACITANCE = Quantity("F", 0, 1e-6, "600pF")
_CURRENT = Quantity("A", 1e-6, 1e6, "20A")
_COIL_CURRENT = Quantity("A", 1e-6, 1e6, "8A")
_BANK_VOLTAGE = Quantity("V", 0.01, 1e6, "1kV")
_TOLERANCE = Quantity("", 0, 0.2, "0.02")
RESISTANCE_KEYS = ("R", "Q", "Rcoil", "Qcoil")  # with 1 or 2; a loop takes one of them
LOAD_PERIODS = 100  # the default output capacitor's R·C. A skipped half cycle then moves the output by 0.5 %
_POLARITY = Choice(("active-high", "active-low"))


def parse_side(side: object) -> Side:
    return "primary" if Choice(SIDES).parse("side", side) == "primary" else "secondary"


def _check_below(section: Section, key: str, ceiling: str) -> None:
    value, most = getattr(section, key), getattr(section, ceiling)
    if section.is_given(key) and section.is_given(ceiling) and value >= most:
        raise bad_value(
            f"{section.title}.{key}", value, f"it must be below {section.title}.{ceiling} = {most:g}; lower it"
        )


@dataclass(frozen=True, kw_only=True)
class TankSpec(Section):
    """The series-series tank. The mutual inductance M may stand in place of k."""

    title = "tank"
    L1: float = derived_key(
        INDUCTANCE, "The primary coil. If a spec with a [regulator] leaves it out, tsepdm chooses it."
    )
    L2: float = derived_key(INDUCTANCE, "The secondary coil, which tsepdm can also choose.")
    C1: float = derived_key(CAPACITANCE, "The primary's series capacitor. If you leave it out, tsepdm chooses it.")
    C2: float = derived_key(CAPACITANCE, "The secondary's series capacitor, which tsepdm can also choose.")
    C_tolerance: float = spec_key(_TOLERANCE, 'How far each capacitor may be off, either way, such as "2%".', 0.0)
    L_tolerance: float = spec_key(
        _TOLERANCE, "How far each coil may be off, including its change as the coils move.", 0.0
    )
    R1: float = derived_key(_RESISTANCE, "The resistance of the whole primary loop, including the closed switches.")
    R2: float = derived_key(_RESISTANCE, "The resistance of the whole secondary loop, including the closed switches.")
    Q1: float | None = spec_key(_QUALITY, "The quality factor of the whole primary loop at fs, in place of R1.", None)
    Q2: float | None = spec_key(_QUALITY, "The quality factor of the whole secondary loop at fs, in place of R2.", None)
    Rcoil1: float | None = spec_key(
        _RESISTANCE, "The resistance of the primary coil alone at fs, in place of R1.", None
    )
    Rcoil2: float | None = spec_key(
        _RESISTANCE, "The resistance of the secondary coil alone at fs, in place of R2.", None
    )
    Qcoil1: float | None = spec_key(
        _QUALITY, "The quality factor of the primary coil alone at fs, in place of R1.", None
    )
    Qcoil2: float | None = spec_key(
        _QUALITY, "The quality factor of the secondary coil alone at fs, in place of R2.", None
    )
    ESR1: float = spec_key(
        _PART_RESISTANCE,
        "The ESR of the whole of C1. It is added to the coil's own resistance, but R1 and Q1 already include it.",
        0.0,
    )
    ESR2: float = spec_key(_PART_RESISTANCE, "The ESR of the whole of C2, which counts in the same way.", 0.0)
    L_max: float | None = spec_key(Quantity("H", 1e-9, 0.1, "200uH"), "The largest coil that may be chosen.", None)
    coil_current1: float | None = spec_key(
        _COIL_CURRENT, "The most RMS current that your primary coil may carry.", None
    )
    coil_current2: float | None = spec_key(_COIL_CURRENT, "The same for your secondary coil.", None)
    capacitor_voltage1: float | None = spec_key(_BANK_VOLTAGE, "The most peak voltage that all of C1 may see.", None)
    capacitor_voltage2: float | None = spec_key(_BANK_VOLTAGE, "The same for C2.", None)
    piece_voltage: float = spec_key(
        _VOLTAGE,
        "The parts list builds C1 and C2 from several capacitors. This is the highest peak voltage that one of "
        "them may see.",
        500.0,
    )
    piece_current: float = spec_key(
        Quantity("A", 0.01, 1e4, "3A"), "The highest RMS current that one of those capacitors may carry.", 3.0
    )
    k: float = spec_key(COUPLING, "The coupling coefficient.")
    k_min: float = derived_key(
        COUPLING, "The lowest coupling to which the coils can move. The default is k, lowered by modulator.k_tolerance."
    )
    k_max: float = derived_key(
        COUPLING, "The highest coupling to which the coils can move. The default is k, raised by modulator.k_tolerance."
    )
    Vg: float = spec_key(_VOLTAGE, "The DC supply voltage.")
    Vg_min: float = derived_key(_VOLTAGE, "The lowest supply voltage. The default is Vg.")
    Vg_max: float = derived_key(_VOLTAGE, "The highest supply voltage. The default is Vg.")
    Vo: float = derived_key(_VOLTAGE, "The DC output voltage. Leave it out if the [load] sets it.")
    fs: float = spec_key(Quantity("Hz", 1e3, 50e6, "300kHz"), "The switching frequency.")

    def _check(self) -> None:
        for key in ("k", "Vg"):
            usual, least, most = (self.if_given(key + end) for end in ("", "_min", "_max"))
            if least and least > usual:
                raise bad_value(
                    f"tank.{key}_min", least, f"that is above {key} = {usual:.4g}; lower it, or leave it out"
                )
            if most and most < usual:
                raise bad_value(
                    f"tank.{key}_max", most, f"that is below {key} = {usual:.4g}; raise it, or leave it out"
                )
        for n in (1, 2):
            self._check_resistance(n)

    def _check_resistance(self, n: int) -> None:
        stated = {key: getattr(self, key) for name in RESISTANCE_KEYS if self.is_given(key := f"{name}{n}")}
        if not stated:
            raise InputError(f"[tank] lacks R{n}: add it, or the quality factor Q{n}, or the coil's own Qcoil{n}")
        if len(stated) > 1:
            (first, value), (second, other), *_ = stated.items()
            raise bad_value(f"tank.{second}", other, f"{first} = {value} is given too; keep one of them")

    @property
    def M(self) -> float:
        """The mutual inductance, in henries."""
        return self.k * math.sqrt(self.L1 * self.L2)

    @property
    def nominal_currents(self) -> tuple[float, float]:
        """Amplitudes of i1 and i2 at full density, were the tank lossless and tuned."""
        amperes_per_volt = 4 / math.pi / (2 * math.pi * self.fs * self.M)
        return self.Vo * amperes_per_volt, self.Vg * amperes_per_volt


@dataclass(frozen=True, kw_only=True)
class BridgesSpec(Section):
    """The power stage. A half bridge is leg A alone, with the tank's other end on the negative rail."""

    title = "bridges"
    primary: str = spec_key(
        Choice(tuple(name for name, kind in BRIDGE_KINDS.items() if kind.switched)),
        'The inverter is a "full" or a "half" bridge.',
        "full",
    )
    secondary: str = spec_key(
        Choice(tuple(BRIDGE_KINDS)),
        'The rectifier is a "full" or a "half" bridge, or a full bridge of "diodes".',
        "full",
    )
    Coss1: float = spec_key(_SWITCH_CAPACITANCE, "The charge-equivalent output capacitance of one primary switch.", 0.0)
    Coss2: float = spec_key(
        _SWITCH_CAPACITANCE, "The charge-equivalent capacitance of one secondary switch or diode.", 0.0
    )
    diode_drop: float = spec_key(_DIODE_DROP, "The forward voltage of a body or rectifier diode, on both sides.", 0.0)
    diode_drop1: float = derived_key(
        _DIODE_DROP, "That of the primary alone. For GaN, give the drop in reverse conduction."
    )
    diode_drop2: float = derived_key(_DIODE_DROP, "That of the secondary alone.")
    sense_delay: float = derived_key(
        Quantity("s", 0, 1e-4, "40ns"),
        "The delay of the secondary's zero-crossing comparator and gate driver together. The default is 40 ns in a "
        "regulating receiver, and otherwise 0.",
        0.0,
    )
    Rds_on1: float = spec_key(
        _PART_RESISTANCE,
        "The resistance of one primary switch when it is hot. It is added to the coil's own resistance, but R1 "
        "and Q1 already include it.",
        0.0,
    )
    Rds_on2: float = spec_key(
        _PART_RESISTANCE, "The resistance of one secondary switch, which counts in the same way.", 0.0
    )
    switching_time1: float = spec_key(_SWITCHING_TIME, "The fall time of a primary switch, with your gate driver.", 0.0)
    switching_time2: float = spec_key(_SWITCHING_TIME, "The fall time of a secondary switch.", 0.0)
    gate_charge1: float = spec_key(_GATE_CHARGE, "The total gate charge of one primary switch.", 0.0)
    gate_charge2: float = spec_key(_GATE_CHARGE, "The total gate charge of one secondary switch.", 0.0)
    gate_voltage: float | None = spec_key(
        _GATE_VOLTAGE, "The voltage swing of the gate drivers on both sides. It has no default.", None
    )
    gate_voltage1: float | None = spec_key(_GATE_VOLTAGE, "That of the primary alone.", None)
    gate_voltage2: float | None = spec_key(_GATE_VOLTAGE, "That of the secondary alone.", None)
    thermal_resistance1: float | None = spec_key(
        _THERMAL_RESISTANCE, "The thermal resistance of one primary switch, from junction to ambient.", None
    )
    thermal_resistance2: float | None = spec_key(
        _THERMAL_RESISTANCE, "The thermal resistance of one secondary switch or diode.", None
    )


@dataclass(frozen=True, kw_only=True)
class LoadSpec(Section):
    """A resistor, a battery and a constant power, in parallel. Without this section the output is a fixed Vo."""

    title = "load"
    resistance: float = derived_key(
        Resistance(*astuple(LOAD_RESISTANCE)), 'A load resistor. The default is "open", which means that there is none.'
    )
    capacitance: float = derived_key(LOAD_CAPACITANCE, "The output capacitor. If you leave it out, tsepdm chooses it.")
    battery: float | None = spec_key(
        Quantity("V", 0, 1e5, "42V"), "The open-circuit voltage of a battery at the start.", None
    )
    battery_min: float | None = spec_key(
        Quantity("V", 0.01, 1e5, "36V"),
        "The voltage of the emptiest battery that must get the full charge current. The default is the value of "
        "battery.",
        None,
    )
    battery_resistance: float = derived_key(
        Quantity("Ohm", 1e-4, 1e4, "200mOhm"),
        "The battery's internal resistance. By default, it drops 1 % of the voltage at the link's full current.",
    )
    battery_capacitance: float | None = spec_key(
        Quantity("F", 1e-6, 1e8, "2F"),
        "The charge that raises the battery's voltage by one volt. If you leave it out, that voltage stays constant.",
        None,
    )
    power: float | None = spec_key(
        Quantity("W", 1e-6, 1e7, "150W"), "A load that draws a constant power, such as a DC-DC converter.", None
    )
    power_from: float = derived_key(
        Quantity("V", 0.01, 1e5, "40V"),
        "The voltage at which that load switches on. The default is 80 % of the output voltage, if the link can "
        "start it there.",
    )

    def _check(self) -> None:
        for part, key in (
            ("battery", "battery_min"),
            ("battery", "battery_resistance"),
            ("battery", "battery_capacitance"),
            ("power", "power_from"),
        ):
            if self.is_given(key) and not self.is_given(part):
                raise bad_value(f"load.{key}", getattr(self, key), f"also give load.{part}, or leave this out")

    def __bool__(self) -> bool:
        return self.capacitance != math.inf


@dataclass(frozen=True, kw_only=True)
class ModulatorSpec(Section):
    """The noise transfer function (NTF) of the delta-sigma modulator."""

    title = "modulator"
    ntf: str = spec_key(
        Choice(("notch", "first-order", "tuned", "custom")),
        'Choose "notch", "first-order", "custom", or "tuned", which searches for the best NTF for this tank.',
        "notch",
    )
    notch: float = derived_key(
        NOTCH,
        "The notch's frequency, as a fraction of fs. The default is k/2, but it is kept near the middle of the "
        "range of k.",
    )
    pole_radius: float = derived_key(
        POLE_RADIUS, "The radius of the notch NTF's three poles. The default follows from k.", 0.9
    )
    k_tolerance: float = spec_key(
        Quantity("", 0, 0.5, "0.15"), 'The relative error in k that a "tuned" modulator must withstand.', 0.0
    )
    min_density: float | None = spec_key(
        Quantity("", 0.05, 0.9, "0.2"),
        'The lowest density for which the modulator is "tuned". The default is 0.2, or more at strong coupling.',
        None,
    )
    numerator: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -1]"), 'The numerator of a "custom" NTF, in rising powers of 1/z.', None
    )
    denominator: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -0.5]"), 'The denominator of a "custom" NTF, in rising powers of 1/z.', None
    )
    low_denominator: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -0.6]"), "An optional second denominator, which is used at densities below 9/16.", None
    )
    numerator2: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -1]"), "The secondary's own numerator, if only one side is a half bridge.", None
    )
    denominator2: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -0.5]"), "The secondary's own denominator in that case.", None
    )
    low_denominator2: tuple[float, ...] | None = spec_key(
        Polynomial("[1, -0.6]"), "The secondary's own second denominator in that case.", None
    )

    def _check(self) -> None:
        if self.ntf == "custom" and not (self.numerator and self.denominator):
            raise bad_value("modulator.ntf", self.ntf, "also give modulator.numerator and denominator")


@dataclass(frozen=True, kw_only=True)
class TimingSpec(Section):
    """Gate timing. Protective times are rounded up to whole clocks."""

    title = "timing"
    clock: float = derived_key(
        Quantity("Hz", 1e6, 500e6, "48MHz"),
        "The FPGA's clock. The default is 48 MHz, or the board's own. For an fs above 3.5 MHz, tsepdm chooses the "
        "clock.",
    )
    dead_time: float = derived_key(
        Quantity("s", 1e-10, 1e-4, "60ns"),
        "The time for which both switches of a leg are open. For an fs above 3.5 MHz, the default is two clocks. "
        "It is never under 1.5 times a switching_time.",
        60e-9,
    )
    blanking: float = derived_key(
        Quantity("s", 1e-9, 1e-3, "833ns"),
        "The time after each zero crossing for which the secondary ignores its comparator. The default is a "
        "quarter of a period.",
    )
    min_pulse: float = derived_key(
        Quantity("s", 1e-9, 1e-3, "200ns"),
        "The shortest time for which a gate is on or off. For an fs above 1 MHz, the default is shorter.",
        200e-9,
    )
    phase_lead: float = derived_key(
        Quantity("s", -1e-4, 1e-4, "40ns"),
        "The secondary switches this much earlier than it sees the zero crossing. A negative time makes it lag. "
        "The default is the lag that the primary needs for ZVS.",
        0.0,
    )
    soft_switching: str = spec_key(
        Choice(("manual", "tuned")),
        'With "tuned", tsepdm searches for a phase and a dead time that give ZVS. It never makes the dead time '
        "shorter than you gave it.",
        "manual",
    )


@dataclass(frozen=True, kw_only=True)
class ProtectionSpec(Section):
    """Start-up, trips and loss of signal. The defaults follow from the tank, and are shown for the paper's."""

    # The two ramps are empirical, and bounded by test_the_default_ramps_overshoot_little. The precharge is what
    # test_the_default_precharge_is_enough_for_bootstrap_drivers asks for.
    title = "protection"
    precharge: float = derived_key(
        Quantity("s", 0, 0.1, "100us"),
        "The low switches charge the bootstrap capacitors for this long at each start.",
        100e-6,
    )
    soft_start: float = derived_key(
        Quantity("s", 0, 0.1, "2.5ms"),
        "The time that the density takes to ramp through its whole range at a start.",
        2.5e-3,
    )
    slew_time: float = derived_key(
        Quantity("s", 0, 0.1, "0.6ms"),
        "The time that the density takes to ramp through its whole range later on.",
        0.6e-3,
    )
    # It has no usual value: `replace` could not tell a user's 128 from that one, as Python has only one.
    lock_count: int = derived_key(
        Count(4, 1024, "128"), "The secondary starts switching after this many plausible half periods in a row."
    )
    lock_window: float = derived_key(
        Quantity("", 0.02, 0.25, "0.15"),
        "A half period is plausible if its length is off by no more than this fraction.",
        0.15,
    )
    current_limit: float | None = spec_key(
        _CURRENT, "The trip level of the OCP comparators on both sides. Set yours to match.", None
    )
    current_limit1: float | None = spec_key(_CURRENT, "The trip level of the primary alone.", None)
    current_limit2: float | None = spec_key(_CURRENT, "The trip level of the secondary alone.", None)
    retry: float | None = spec_key(
        Quantity("s", 1e-4, 10, "20ms"),
        "A receiver clears an OCP trip by itself after this time. By default, it does so only if the transmitter "
        "senses its current.",
        None,
    )
    accept: tuple[str, ...] = spec_key(
        Codes((*DANGERS, *WARNINGS), '["parting-coils"]'),
        "The codes of dangers that do not apply to this link, or that you cover yourself. Any other danger stops "
        "`verilog`, `build` and `flash`.",
        (),
    )


@dataclass(frozen=True, kw_only=True)
class RegulatorSpec(Section):
    """A regulated output. It needs a [load]."""

    title = "regulator"
    voltage: float = spec_key(_VOLTAGE, "The output voltage to hold (CV).")
    current: float | None = spec_key(
        Quantity("A", 1e-6, 1e6, "3A"), "The limit of the load current (CC). By default there is none.", None
    )
    end_current: float | None = spec_key(
        Quantity("A", 1e-6, 1e6, "300mA"),
        "A charge ends when the current falls below this in CV. By default it never ends.",
        None,
    )
    restart_voltage: float | None = spec_key(
        Quantity("V", 0.01, 1e5, "48.5V"),
        "A new charge begins when the output falls below this, and at every start. The default is 97 % of the voltage.",
        None,
    )
    overvoltage: float | None = spec_key(
        Quantity("V", 0.01, 1e5, "57.5V"),
        "The OVP level. Set your comparator to match. The default is 115 % of the voltage. Diodes have no OVP, so "
        "for them this is the most that your parts can take.",
        None,
    )
    voltage_full_scale: float | None = spec_key(
        Quantity("V", 0.01, 1e6, "66V"),
        "The output voltage at the ADC's full scale. The default is 132 % of the voltage.",
        None,
    )
    current_full_scale: float | None = spec_key(
        Quantity("A", 1e-6, 1e6, "6.6A"),
        "The load current at the ADC's full scale. The default follows from the tank.",
        None,
    )
    sample_rate: float = spec_key(
        Quantity("Hz", 1e3, 10e6, "500kHz"), "The rate at which the ADC samples the voltage and the current.", 500e3
    )
    sensor_time: float = spec_key(
        Quantity("s", 0, 0.01, "5us"), "The time constant of your filters ahead of the ADC.", 0.0
    )
    guard: bool = spec_key(
        Flag(),
        "If true, the OVP closes the low switches even while the receiver is tripped, disabled or in reset.",
        True,
    )
    link: bool = spec_key(Flag(), "If true, a wire or a radio carries data from the receiver to the primary.", False)
    report_interval: float = spec_key(
        Quantity("s", 1e-3, 0.25, "5ms"),
        "The time between the reports of a diode receiver. It must be at least as long as the radio's delay.",
        5e-3,
    )
    link_timeout: float = derived_key(
        Quantity("s", 1e-4, 1, "20ms"),
        "The primary stops if the wire has been silent for this long.",
        20e-3,
    )
    boot_time: float | None = spec_key(
        Quantity("s", 1e-4, 10, "100ms"),
        "If the receiver's logic is supplied from the output, give the time that it needs to start.",
        None,
    )
    logic_from: float = derived_key(
        Quantity("V", 0.01, 1e5, "10V"),
        "The output voltage above which that logic runs. The default is 20 % of the voltage.",
    )

    def _check(self) -> None:
        _check_below(self, "end_current", "current")
        _check_below(self, "restart_voltage", "voltage")
        _check_below(self, "logic_from", "voltage")
        if self.is_given("logic_from") and not self.boot_time:
            raise bad_value("regulator.logic_from", self.logic_from, "also give regulator.boot_time, or leave this out")

    def __bool__(self) -> bool:
        return self.voltage != math.inf


@dataclass(frozen=True, kw_only=True)
class TransmitterSpec(Section):
    """A primary that measures its own current and acts on it."""

    title = "transmitter"
    sensing: bool = spec_key(Flag(), "If true, the primary measures i1, and needs no wire from the receiver.", False)
    current_full_scale: float | None = spec_key(
        _CURRENT, "The amplitude of i1 at the ADC's full scale. The default follows from the tank.", None
    )
    sensor_time: float = spec_key(
        Quantity("s", 0, 0.01, "5us"), "The time constant of the rectifier and filter in your sensor of i1.", 5e-6
    )
    stop_current: float | None = spec_key(
        Quantity("A", 1e-6, 1e6, "15A"),
        "The transmitter stops when i1 reaches this amplitude. The default lies below the trip level.",
        None,
    )
    supply_full_scale: float | None = spec_key(
        Quantity("A", 1e-6, 1e6, "10A"),
        "The bridge's DC supply current at the ADC's full scale. The default follows from the link.",
        None,
    )
    supply_sensor_time: float = spec_key(
        Quantity("s", 0, 0.01, "50us"), "The time constant of the filter in your sensor of that current.", 50e-6
    )
    ping_interval: float = derived_key(
        Quantity("s", 1e-3, 10, "200ms"),
        "A transmitter that has stopped looks for a receiver this often. The default follows from the link.",
        0.2,
    )

    def _check(self) -> None:
        _check_below(self, "stop_current", "current_full_scale")


@dataclass(frozen=True, kw_only=True)
class BoardSpec(Section):
    """The logic that `build` puts around the core. The last five keys describe the board named "custom"."""

    title = "board"
    name: str | None = spec_key(
        Choice((*LISTED_BOARDS, CUSTOM_BOARD), OTHER_FPGAS),
        'A board that `tsepdm boards` lists, or "custom". Every command then works at its clock, and needs no --board.',
        None,
    )
    d1: float = spec_key(DENSITY, "The primary's density at power-up.", 1.0)
    d2: float = spec_key(DENSITY, "The secondary's density at power-up.", 1.0)
    gate_polarity: str = spec_key(
        _POLARITY, 'The polarity of the four gate pins, which is "active-high" or "active-low".', "active-high"
    )
    fault_polarity: str = spec_key(_POLARITY, "The polarity of the pin from the OCP comparator.", "active-high")
    zc_polarity: str = spec_key(_POLARITY, "The polarity of the pin from the zero-crossing comparator.", "active-high")
    overvoltage_polarity: str = spec_key(_POLARITY, "The polarity of the pin from the OVP comparator.", "active-high")
    link_polarity: str = spec_key(
        _POLARITY, 'The polarity of the wire\'s pins. Use "active-low" for a fibre that inverts.', "active-high"
    )
    button_polarity: str | None = spec_key(
        _POLARITY, "The polarity of the button. The default is the board's own.", None
    )
    led_polarity: str | None = spec_key(_POLARITY, "The polarity of the LEDs. The default is the board's own.", None)
    baud: int = spec_key(Count(9600, 3_000_000, "115200"), "The baud rate of the control port.", 115200)
    watchdog: float = spec_key(
        Quantity("s", 0, 60, "500ms"), "The board stops if the computer is silent for this long. 0 turns this off.", 0.0
    )
    start_armed: bool = spec_key(
        Flag(), "If true, the board arms itself at power-up, and again after it has lost its clock.", False
    )
    converter: str = spec_key(
        Name("pmod_ad1"), "The kind of ADC, named after its file in tsepdm/rtl/converters.", "pmod_ad1"
    )
    device: str | None = spec_key(Name("iCE40UP5K"), "The FPGA's part number.", None)
    package: str | None = spec_key(Name("SG48"), "The FPGA's package.", None)
    speed: int | None = spec_key(Count(6, 8, "6"), "The speed grade of an ECP5. The default is 6.", None)
    oscillator: float | None = spec_key(Quantity("Hz", 1e6, 400e6, "12MHz"), "The frequency at the clk pin.", None)
    programmer: str | None = spec_key(Name("ice40_generic"), "The name by which openFPGALoader knows the board.", None)

    def _check(self) -> None:
        for key in ("device", "package", "speed", "oscillator"):
            if self.name in LISTED_BOARDS and (value := getattr(self, key)) is not None:
                raise bad_value(f"board.{key}", value, f'{self.name} has its own; remove it, or use the board "custom"')
        if source := clock_source(self):
            family, oscillator = source
            low, high = FPGAS[family].reference
            if not low <= oscillator <= high:
                span = f"{format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')}"
                cure = f"the PLL of the {self.device} takes {span}; fit another oscillator"
                raise bad_value("board.oscillator", format_quantity(oscillator, "Hz"), cure)


def clock_source(board: BoardSpec) -> tuple[str, float] | None:
    """The FPGA family and the oscillator of the board that is named."""
    if board.name != CUSTOM_BOARD:
        return LISTED_BOARDS[board.name] if board.name else None
    if not (board.device and board.oscillator):
        raise bad_value("board.name", board.name, "also give board.device and board.oscillator, which set its clock")
    return find_device(board.device)[0], board.oscillator


@dataclass(frozen=True, kw_only=True)
class PinsSpec(Section):
    """Package pins, to move a signal of a listed board or to wire a custom one."""

    title = "pins"
    clk: str | None = spec_key(Name("35"), "The oscillator.", None)
    gate_ah: str | None = spec_key(Name("4"), "The high switch of leg A.", None)
    gate_al: str | None = spec_key(Name("2"), "The low switch of leg A.", None)
    gate_bh: str | None = spec_key(Name("47"), "The high switch of leg B.", None)
    gate_bl: str | None = spec_key(Name("45"), "The low switch of leg B.", None)
    fault: str | None = spec_key(Name("3"), "The OCP comparator.", None)
    zc: str | None = spec_key(Name("48"), "The secondary's zero-crossing comparator.", None)
    button: str | None = spec_key(Name("10"), "The button that arms the board, disarms it, and clears a fault.", None)
    led_run: str | None = spec_key(
        Name("37"), "The LED that is lit while the board switches, and blinks while it is armed and waits.", None
    )
    led_fault: str | None = spec_key(Name("11"), "The LED that is lit after a fault.", None)
    uart_rx: str | None = spec_key(Name("6"), "The control port's line into the FPGA.", None)
    uart_tx: str | None = spec_key(Name("9"), "The control port's line out of the FPGA.", None)
    adc_cs: str | None = spec_key(
        Name("43"), "The chip select of the Pmod AD1, on a receiver or a sensing transmitter.", None
    )
    adc_vo: str | None = spec_key(
        Name("38"), "The AD1's line D0, which carries the output voltage, or a transmitter's supply current.", None
    )
    adc_io: str | None = spec_key(
        Name("34"), "The AD1's line D1, which carries the load current, or i1 on a transmitter.", None
    )
    adc_sclk: str | None = spec_key(Name("31"), "The AD1's clock.", None)
    overvoltage: str | None = spec_key(Name("42"), "The receiver's OVP comparator.", None)
    link_tx: str | None = spec_key(Name("36"), "The receiver's end of the wire, with regulator.link.", None)
    link_rx: str | None = spec_key(Name("32"), "The transmitter's end of the wire, with regulator.link.", None)


# What a spec holds in place of these two sections. Both are false. A fixed Vo is an infinite output capacitor.
NO_LOAD = LoadSpec(capacitance=1)._copy(
    capacitance=math.inf, resistance=math.inf, battery_resistance=0.0, power_from=0.0
)
NO_REGULATOR = RegulatorSpec(voltage=1)._copy(voltage=math.inf, logic_from=0.0)
