"""A board's registers in physical units."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any

from tsepdm import FULL_DENSITY, LoopFilter, Side, State, WordFormat
from tsepdm.design.receiver.logic import CODE_BITS, NO_LIMIT
from tsepdm.design.timing import CARRIER_FRACTION_BITS
from tsepdm.protocol import METER_FRACTION_BITS, METER_TICKS, BoardActivity, BoardRole, Cause, WireState, word_to_float
from tsepdm.spec.bridges import switched_bridge
from tsepdm.spec.sections import SIDES

Registers = Mapping[str, int]


@dataclass(frozen=True, kw_only=True)
class Status:
    """What a board reports of itself, in SI units.

    `notch` is a fraction of fs. It is None for a first-order modulator.

    `role` is "open_loop", "receiver" or "transmitter"; the last two choose their own `density`, so it is the measured
    one. Only a transmitter has a `link`: "silent", "idle" or "power_requested". Only a receiver has the fields after
    that: its target `voltage`, its `current` limit if any, and its readings, which are None while the ADC is missing.

    A sensing transmitter has `measured_i1`, and sends at most `burst_pulses` in a burst. Its `activity` is "resting",
    "pinging", "powering", "sensor_failed" or "bursting"; a receiver's is "constant_voltage", "constant_current",
    "charged", "retrying", "holding_short" or None. On both, `fault_record` says that `scope` has one to read.

    A transmitter that hears a diode receiver's reports has the receiver's fields and activities too. Its readings are
    those of the last report, and its `activity` is "wrong_reports" while it has stopped because power was sent and not
    received: there is foreign metal, or the reports are wrong.

    A transmitter that senses its supply current has `measured_ig`. Its `activity` is "no_supply_reading" while it only
    pings, because that sensor shows nothing, or stays at its full scale.
    """

    side: Side
    design_hash: str
    clock: float
    armed: bool
    state: str
    locked: bool
    fault: bool
    fault_cause: str | None
    density: float
    notch: float | None
    ntf_as_built: bool
    fs: float
    dead_time: float
    blanking: float | None
    phase_lead: float | None
    watchdog: float
    measured_frequency: float
    measured_density: float
    bridge: str = "full"
    role: str = "open_loop"
    link: str | None = None
    voltage: float | None = None
    current: float | None = None
    measured_voltage: float | None = None
    measured_current: float | None = None
    limiting: bool | None = None
    activity: str | None = None
    measured_i1: float | None = None
    burst_pulses: int | None = None
    fault_record: bool | None = None
    own_modulator: bool = False
    measured_ig: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def word_format(registers: Registers) -> WordFormat:
    names = ("shift", "integer_bits", "fraction_bits", "coefficient_fraction_bits")
    return WordFormat(**{name: registers[name] for name in names})


def half_period(registers: Registers) -> Fraction:
    return registers["half_period_min"] + Fraction(registers["half_period_extra"], 2**CARRIER_FRACTION_BITS)


def lead_clocks(registers: Registers) -> int:
    delay = registers["phase_delay"]
    return round(half_period(registers)) - delay if registers["phase_predict"] and delay else -delay


def tick_time(registers: Registers) -> float:
    return (1 << registers["tick_bits"]) / registers["clock_hz"]


def code_size(registers: Registers, quantity: str) -> float:
    """What one code of the "voltage", of the ADC's "current" or "supply", or of a "report"'s current is worth."""
    return word_to_float(registers[f"{quantity}_full_scale"]) / (1 << CODE_BITS)


def hears_reports(registers: Registers) -> bool:
    return registers["role"] == BoardRole.TRANSMITTER and bool(registers["voltage_full_scale"])


def load_current_size(registers: Registers) -> float:
    """What one code of `io_limit` is worth. A transmitter says that on its page 0."""
    return code_size(registers, "report" if hears_reports(registers) else "current")


def has_adc(registers: Registers) -> bool:
    """Only such a board has anything on its page 0 for a `Status`."""
    return bool(registers["current_full_scale"])


def _paged(registers: Registers) -> dict[str, Any]:
    if "activity" not in registers:
        return {}
    activity = BoardActivity(registers["activity"])
    return {
        "activity": activity.name.lower() if activity else None,
        "burst_pulses": (registers["has_recorder"] and registers["burst_pulses"]) or None,
        "fault_record": bool(registers["fault_unread"]),
    }


def _regulation(registers: Registers) -> dict[str, Any]:
    """The fields of a receiver or a transmitter."""
    found: dict[str, Any] = {}
    receiver, link = registers["role"] == BoardRole.RECEIVER, WireState(registers["link"])
    volts = registers["measured_vo"] * code_size(registers, "voltage") / (1 << METER_FRACTION_BITS)
    amperes = registers["measured_io"] * code_size(registers, "current") / (1 << METER_FRACTION_BITS)
    # A transmitter says the scale of the reported current on page 0, which a caller may not have read.
    reports = hears_reports(registers) and "reported_io" in registers
    if registers["role"] == BoardRole.TRANSMITTER:
        found["link"] = link.name.lower() if registers.get("has_wire", True) else None
        found["measured_i1"] = amperes if registers["sampling"] else None
    if registers.get("supply_full_scale") and registers["sampling"]:
        found["measured_ig"] = registers["measured_ig"] * code_size(registers, "supply")
    if receiver or reports:
        found["voltage"] = registers["vo_target"] * code_size(registers, "voltage")
        found["limiting"] = bool(registers["limiting"])
        if registers["io_limit"] != NO_LIMIT:
            found["current"] = registers["io_limit"] * load_current_size(registers)
    if receiver and registers["sampling"]:
        found.update(measured_voltage=volts, measured_current=amperes)
    if reports and link != WireState.SILENT:
        found.update(measured_voltage=volts, measured_current=registers["reported_io"] * load_current_size(registers))
    return found


def decode_status(registers: Registers) -> Status:
    clock, side, cause = registers["clock_hz"], SIDES[registers["side"]], Cause(registers["cause"])
    # Spare states have all their coefficients at 0.
    gains = [registers[f"gain_{index}"] for index in range(registers["order"])]
    feedback = [registers[f"feedback_{index}"] for index in range(registers["order"] - 1)]
    while feedback and not gains[-1] and not feedback[-1]:
        del gains[-1], feedback[-1]
    half_cycles = registers["measured_half_cycles"]
    measured_density = min(registers["measured_pulses"] / half_cycles, 1.0) if half_cycles else 0.0
    secondary, role = side == "secondary", BoardRole(registers["role"])
    bridge = replace(
        switched_bridge(half_bridge=registers["half_bridge"] == 1), whole_cycles=registers["half_bridge"] == 2
    )
    words = word_format(registers)
    notch = LoopFilter(words=words, gains=tuple(gains), feedback=tuple(feedback)).ntf.notch if gains else None
    return Status(
        side=side,
        design_hash=f"{registers['design_hash']:08x}",
        clock=float(clock),
        armed=bool(registers["armed"]),
        state=State(registers["state"]).name.lower(),
        locked=bool(registers["locked"]),
        fault=bool(registers["faulted"]),
        fault_cause=cause.name.lower() if cause else None,
        density=min(registers["density"] / FULL_DENSITY, 1.0) if role == BoardRole.OPEN_LOOP else measured_density,
        notch=notch and notch / bridge.half_cycles_per_step,
        ntf_as_built=bool(registers["ntf_as_built"]),
        fs=clock / 2 / float(half_period(registers)),
        dead_time=(registers["dead_time_min"] + registers["dead_time_extra"]) / clock,
        blanking=(registers["blanking_min"] + registers["blanking_extra"]) / clock if secondary else None,
        phase_lead=lead_clocks(registers) / clock if secondary else None,
        watchdog=registers["watchdog"] * tick_time(registers),
        measured_frequency=half_cycles / 2 / (METER_TICKS * tick_time(registers)),
        measured_density=measured_density,
        bridge=bridge.name,
        role=role.name.lower(),
        own_modulator=not gains,
        **_regulation(registers),
        **_paged(registers),
    )
