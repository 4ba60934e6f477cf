"""What happens in a simulation, and how the real circuit differs from the designed one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from tsepdm import Design, InputError, LoadSpec, Side, Spec, TankSpec
from tsepdm.circuit.corners import Corner
from tsepdm.circuit.loads import Battery, ConstantPower, Load, LoadPart, Resistor
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.keys import kind_of
from tsepdm.spec.reader import match_name
from tsepdm.spec.roles import WHO_SENSES_SUPPLY, SideRole, is_regulated, role_of
from tsepdm.spec.sections import COUPLING, DENSITY, LOAD_CAPACITANCE, LOAD_RESISTANCE, NOTCH
from tsepdm.spec.units import Quantity
from tsepdm_sim.cosim.profile import MOMENT, Profile, Varying, is_series, parse_profile, parse_series


class LiveSetting(NamedTuple):
    """`name` is the one that `ctl set` takes on that side's board, which also checks the value."""

    side: Side
    name: str
    kind: Quantity


class _LoadResistance(Quantity):
    def parse(self, key: str, raw: object) -> float:
        return self.high if isinstance(raw, str) and raw.strip().lower() == "open" else super().parse(key, raw)


TRUE_COUPLING = Quantity("", 0, COUPLING.high, COUPLING.example)
LOAD = _LoadResistance(**vars(LOAD_RESISTANCE))
_SUPPLY = Quantity("V", 0, 1e5, "50V")
_TARGET = Quantity("V", 0, 1e5, "50V")
_LIMIT = Quantity("A", 0, 1e6, "3A")
_SENSE_ERROR = Quantity("V", -1e5, 1e5, "0.5V")
_POWER = Quantity("W", 0, 1e7, "150W")
_FOREIGN = Quantity("Ohm", 0, 1e4, "200mOhm")
_POWER_FROM = 0.8
_VARYING = (_POWER, _FOREIGN, DENSITY, TRUE_COUPLING, _TARGET, _LIMIT, _SENSE_ERROR)
_REGULATOR_OPTIONS = ("vo_target", "io_limit", "vo_sense_error", "adc_noise", "link_delay", "link_errors")
_TANK_KINDS = {key.name: kind_of(key) for key in fields(TankSpec)}
_LOAD_KINDS = {key.name: kind_of(key) for key in fields(LoadSpec) if key.name != "battery_min"}
# The option that stands in for each key of [load].
_LOAD_OPTIONS = {key: f"load_{key}" if key in ("resistance", "capacitance", "power") else key for key in _LOAD_KINDS}
_GAIN_ERROR = Quantity("", -0.9, 9, "0.05")
_DELAY = Quantity("s", 0, 1e-4, "50ns")
_TIME = Quantity("s", -1e-3, 1e-3, "100ns")
LIVE_SETTINGS = {
    "fs_trim": LiveSetting("primary", "fs_trim", Quantity("", -1, 1, "0.01")),
    "dead_time1": LiveSetting("primary", "dead_time", _TIME),
    "dead_time2": LiveSetting("secondary", "dead_time", _TIME),
    "notch1": LiveSetting("primary", "notch", NOTCH),
    "notch2": LiveSetting("secondary", "notch", NOTCH),
    "blanking": LiveSetting("secondary", "blanking", _TIME),
    "phase_lead": LiveSetting("secondary", "phase_lead", _TIME),
}
_OF_EACH_CORE = ("enable", "reset", "fault", "fault_low", "clear", "clock_off", "clock_frozen", "supply_off")
_REGULATOR_SIGNALS = (
    *("overvoltage", "overvoltage_low"),
    *(f"{sensor}_{failure}" for sensor in ("vo", "io") for failure in ("zero", "full", "stuck")),
    *("samples_off", "sample_high"),
    *("link_off", "link_low", "link_noise"),
)
_SENSING_SIGNALS = ("i1_zero", "i1_full", "i1_stuck", "i1_samples_off", "i1_sample_high")
_SUPPLY_SIGNALS = ("ig_zero", "ig_full", "ig_stuck")
_REPORT_SIGNALS = ("reports_stuck", "reports_foreign", "reports_stop")
SIGNALS = (
    *(f"{name}{side}" for name in _OF_EACH_CORE for side in (1, 2)),
    *("zc_high", "zc_low", "zc_inverted", "battery_off"),
    *_REGULATOR_SIGNALS,
    *_SENSING_SIGNALS,
    *_SUPPLY_SIGNALS,
    *_REPORT_SIGNALS,
)


@dataclass(frozen=True)
class Event:
    """A change during a run: at `time`, one of `SIGNALS` or `LIVE_SETTINGS` takes `value`.

    Both enables start at 1, and the other signals at 0.
    """

    time: float
    signal: str
    value: bool | float

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", MOMENT.parse("event", self.time))
        object.__setattr__(self, "signal", _signal_named(self.signal))
        if live := LIVE_SETTINGS.get(self.signal):
            object.__setattr__(self, "value", live.kind.parse(self.signal, self.value))
        elif (spelt := _spelt(self.value)) in ("0", "1"):
            object.__setattr__(self, "value", spelt == "1")
        else:
            raise bad_value(self.signal, self.value, "write 0 or 1")

    @classmethod
    def series(cls, signal: str, times: ArrayLike, values: ArrayLike) -> list["Event"]:
        """One event for each time, at which the signal or live setting takes the next of `values`."""
        moments, given = parse_series(signal, (times, values))
        return [cls.parse(f"{time!r}:{signal}={_spelt(value)}") for time, value in zip(moments, given, strict=True)]

    @classmethod
    def parse(cls, text: str) -> "Event":
        """From text such as `5ms:enable1=0` or `5ms:dead_time1=100ns`."""
        time, _, assignment = text.partition(":")
        signal, _, value = assignment.partition("=")
        if value and (live := LIVE_SETTINGS.get(_signal_named(signal))):
            return cls(MOMENT.parse("event", time), signal, live.kind.parse(signal, value))
        if value.strip() not in ("0", "1"):
            raise bad_value("event", text, "write TIME:SIGNAL=0 or 1, as in 5ms:enable1=0")
        return cls(MOMENT.parse("event", time), signal, value.strip() == "1")


def _signal_named(name: str) -> str:
    return match_name(str(name), (*SIGNALS, *LIVE_SETTINGS), f"event = {name}")


def _spelt(value: object) -> str:
    return str(int(value == 1)) if value in (0, 1) else str(value)


def _option(kind: object, meaning: str, default: object = None) -> Any:
    return field(default=default, metadata={"kind": kind, "meaning": meaning})


def _true_part(name: str) -> Any:
    return _option(_TANK_KINDS[name], f"the real {name}, where it differs from the spec's")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The real circuit and its inputs during one run. The defaults are the spec's circuit at full density.

    Every value is a number in SI units, or a string with a unit.

    `d1`, `d2`, `true_k`, `true_Vg`, `load_resistance`, `load_power`, `foreign_resistance`, `vo_target`, `io_limit` and
    `vo_sense_error` also take a `Profile`, its text form, or a pair of arrays, (times, values).
    """

    d1: Varying = _option(DENSITY, "the primary's density", 1.0)
    d2: Varying = _option(DENSITY, "the secondary's density", 1.0)
    true_k: Varying | None = _option(TRUE_COUPLING, "the real coupling, where it differs from the spec's")
    true_L1: float | None = _true_part("L1")
    true_L2: float | None = _true_part("L2")
    true_C1: float | None = _true_part("C1")
    true_C2: float | None = _true_part("C2")
    true_R1: float | None = _true_part("R1")
    true_R2: float | None = _true_part("R2")
    foreign_resistance: Varying | None = _option(
        _FOREIGN, "foreign metal, as the resistance that it adds in series with the primary coil"
    )
    true_Vg: Varying | None = _option(_SUPPLY, "the real Vg, where it differs from the spec's")
    true_Vo: float | None = _option(_TANK_KINDS["Vo"], "a fixed output voltage, in place of the spec's Vo or load")
    comparator_delay: float | None = _option(
        _DELAY, "the delay of the zero-crossing comparator, in place of bridges.sense_delay"
    )
    comparator_offset: float = _option(
        Quantity("A", -1e4, 1e4, "50mA"), "the current at which the zero-crossing comparator switches", 0.0
    )
    comparator_hysteresis: float = _option(
        Quantity("A", 0, 1e4, "100mA"), "the difference between that comparator's two thresholds", 0.0
    )
    comparator_chatter: float = _option(
        _DELAY, "the time after each edge for which that comparator's output is random", 0.0
    )
    secondary_ppm: float = _option(Quantity("", -1e5, 1e5, "100"), "the error of the secondary's clock, in ppm", 0.0)
    load_resistance: Varying | None = _option(LOAD, "the load resistor, in place of the spec's; `open` takes it away")
    load_capacitance: float | None = _option(LOAD_CAPACITANCE, "the output capacitor, in place of the spec's")
    load_power: Varying | None = _option(_POWER, "the constant power that the load draws, in place of the spec's")
    power_from: float | None = _option(
        _LOAD_KINDS["power_from"], "the output voltage at which that constant power switches on"
    )
    battery: float | None = _option(
        _LOAD_KINDS["battery"], "the battery's voltage at the start, in place of the spec's"
    )
    battery_resistance: float | None = _option(_LOAD_KINDS["battery_resistance"], "the battery's internal resistance")
    battery_capacitance: float | None = _option(
        _LOAD_KINDS["battery_capacitance"], "the charge that raises the battery's voltage by one volt"
    )
    initial_vo: float | None = _option(
        Quantity("V", 0, 1e5, "45V"),
        "the output capacitor's voltage at the start; default: 0, or the battery's voltage",
    )
    clamp_voltage: float | None = _option(
        _TANK_KINDS["Vo"], "put an ideal clamp at this voltage across the output capacitor"
    )
    vo_target: Varying | None = _option(_TARGET, "the regulator's CV set point, in place of the spec's")
    io_limit: Varying | None = _option(_LIMIT, "the regulator's CC set point, in place of the spec's")
    vo_sense_error: Varying | None = _option(_SENSE_ERROR, "the offset of the regulator's voltage sensor")
    adc_noise: float = _option(Quantity("", 0, 1000, "1.5"), "the RMS noise of every ADC, in codes", 0.0)
    i1_gain_error: float = _option(_GAIN_ERROR, "the relative gain error of a transmitter's sensor of i1", 0.0)
    ig_gain_error: float = _option(_GAIN_ERROR, "the relative gain error of its supply-current sensor", 0.0)
    link_delay: float = _option(
        Quantity("s", 0, 0.1, "1ms"), "the delay of the wire from the receiver to the transmitter", 0.0
    )
    link_errors: float = _option(Quantity("", 0, 1, "0.001"), "the share of that wire's bits that arrive inverted", 0.0)
    events: Sequence[Event | str] = ()

    def __post_init__(self) -> None:
        for option in fields(self):
            raw, kind = getattr(self, option.name), option.metadata.get("kind")
            if kind and (raw is not None or option.default is not None):
                varies = kind in _VARYING or (kind in (LOAD, _SUPPLY) and _has_shape(raw))
                value = parse_profile(option.name, raw, kind) if varies else kind.parse(option.name, raw)
                object.__setattr__(self, option.name, value)
        if isinstance(self.events, str | Event | None):
            object.__setattr__(self, "events", (self.events,) if self.events else ())
        object.__setattr__(self, "events", tuple(timeline(self)))


def _has_shape(raw: object) -> bool:
    return isinstance(raw, Profile) or is_series(raw) or ":" in str(raw)


class TrueLoad(NamedTuple):
    """All that stands side by side behind the output capacitor. No resistor is a very large one."""

    resistance: Profile
    capacitance: float
    power: Profile
    power_from: float
    battery: float | None
    battery_resistance: float | None
    battery_capacitance: float | None

    def at(self, time: float, battery: float | None = None) -> Load:
        """As the design knows loads, with the battery at that voltage if one is given."""
        parts: list[LoadPart] = [Resistor(float(self.resistance.at(time)))]
        if self.battery is not None and self.battery_resistance:
            volts = self.battery if battery is None else battery
            parts.append(Battery(volts, self.battery_resistance, self.battery_capacitance))
        if watts := float(self.power.at(time)):
            parts.append(ConstantPower(watts, self.power_from))
        return Load(self.capacitance, tuple(parts))

    @property
    def time_constant(self) -> float:
        """R·C at the end. Whatever feeds the load can only shorten it, and a battery's charge counts as steady."""
        ends_at = self.resistance.before if math.isfinite(self.resistance.back) else self.resistance.after
        return min(ends_at, self.battery_resistance or math.inf) * self.capacitance

    @property
    def settling_time(self) -> float:
        """Of a run whose last two thirds are to agree within 0.1 %."""
        return 21 * self.time_constant


def modulating(side: int, density: Varying, **options: Any) -> Scenario:
    """The paper's experiment: one side, 1 or 2, skips pulses, and the other is at full density."""
    options[f"d{side}"] = density
    return Scenario(**options)


def at_corner(scenario: Scenario, corner: Corner, spec: Spec) -> Scenario:
    """`scenario`, with the circuit as it is at that corner of the spec."""
    changes: dict[str, Any] = {f"true_{key}": value for key, value in corner.changes(spec).items()}
    if corner.load != spec.load:
        parts = ((option, getattr(corner.load, key), getattr(spec.load, key)) for key, option in _LOAD_OPTIONS.items())
        changes |= {option: value for option, value, usual in parts if value != usual}
    return replace(scenario, **changes)


def timeline(scenario: Scenario) -> list[Event]:
    events = (event if isinstance(event, Event) else Event.parse(str(event)) for event in scenario.events)
    return sorted(events, key=lambda event: event.time)


def true_coupling(scenario: Scenario, design: Design) -> Profile:
    return parse_profile("true_k", design.spec.tank.k if scenario.true_k is None else scenario.true_k, TRUE_COUPLING)


def true_supply(scenario: Scenario, design: Design) -> Profile:
    return parse_profile("true_Vg", design.spec.tank.Vg if scenario.true_Vg is None else scenario.true_Vg, _SUPPLY)


def foreign_metal(scenario: Scenario) -> Profile:
    return parse_profile("foreign_resistance", scenario.foreign_resistance or 0, _FOREIGN)


def true_load(scenario: Scenario, design: Design) -> TrueLoad | None:
    """None for a fixed output voltage."""
    spec = design.spec
    given = {key: value for key, option in _LOAD_OPTIONS.items() if (value := getattr(scenario, option)) is not None}
    if not given and (scenario.true_Vo is not None or not spec.load):
        if is_regulated(spec):
            raise bad_value("true_Vo", scenario.true_Vo, "a fixed output cannot be regulated; leave it out")
        return None
    parts: dict[str, Any] = {key: getattr(spec.load, key) if spec.load else None for key in _LOAD_OPTIONS} | given
    if parts["capacitance"] is None or all(parts[key] is None for key in ("resistance", "battery", "power")):
        raise InputError(
            "the spec has no [load], so give both load_capacitance and one of load_resistance, battery and load_power"
        )
    for key, part in (("battery_resistance", "battery"), ("battery_capacitance", "battery"), ("power_from", "power")):
        if key in given and parts[part] is None:
            raise bad_value(key, given[key], f"also give {_LOAD_OPTIONS[part]}, or leave this out")
    if parts["battery"] is not None and not parts["battery_resistance"]:
        raise bad_value("battery", parts["battery"], "the spec has none, so give battery_resistance too")
    resistance = LOAD.high if parts["resistance"] in (None, math.inf) else parts["resistance"]
    return TrueLoad(
        resistance=parse_profile("load_resistance", resistance, LOAD),
        power=parse_profile("load_power", parts["power"] or 0, _POWER),
        power_from=parts["power_from"] or _POWER_FROM * spec.tank.Vo,
        **{key: parts[key] for key in ("capacitance", "battery", "battery_resistance", "battery_capacitance")},
    )


def profiles(scenario: Scenario, design: Design) -> dict[str, Profile]:
    """Every input that can change in time, by the name that the plant knows."""
    found = {name: parse_profile(name, getattr(scenario, name), DENSITY) for name in ("d1", "d2")}
    found |= {"k": true_coupling(scenario, design), "Vg": true_supply(scenario, design)}
    found["foreign_resistance"] = foreign_metal(scenario)
    if load := true_load(scenario, design):
        found |= {"load_resistance": load.resistance, "load_power": load.power}
    signals = [event.signal for event in timeline(scenario)]
    if "battery_off" in signals and (not load or load.battery is None):
        raise InputError("battery_off needs a battery; give load.battery in the spec, or leave it out")
    primary, given = role_of(design.spec, "primary"), [name for name, value in vars(scenario).items() if value]
    sensed = [name for name in (*signals, *given) if name in (*_SENSING_SIGNALS, "i1_gain_error")]
    if sensed and not primary.senses_i1:
        raise InputError(f"{sensed[0]} is for a sensing transmitter; set transmitter.sensing, or leave it out")
    supplied = [name for name in (*signals, *given) if name in (*_SUPPLY_SIGNALS, "ig_gain_error")]
    if supplied and not primary.senses_supply:
        raise InputError(f"{supplied[0]} has no sensor to act on, as {WHO_SENSES_SUPPLY}; leave it out")
    _check_reports(primary, [*signals, *given])
    if regulator := design.spec.regulator:
        found["vo_target"] = parse_profile("vo_target", scenario.vo_target or regulator.voltage, _TARGET)
        found["io_limit"] = parse_profile("io_limit", scenario.io_limit or regulator.current or _LIMIT.high, _LIMIT)
        found["vo_sense_error"] = parse_profile("vo_sense_error", scenario.vo_sense_error or 0, _SENSE_ERROR)
        for name in ("d1", "d2") if primary.chooses_density else ("d2",):
            if found[name] != Profile.constant(1):
                raise InputError(f"the regulator chooses {name}; leave it out, or take [regulator] out of the spec")
    else:
        unused = [name for name in _REGULATOR_OPTIONS if getattr(scenario, name)]
        unused += [name for name in signals if name in _REGULATOR_SIGNALS]
        if unused:
            raise InputError(f"{unused[0]} is for a regulated converter; add [regulator] to the spec, or leave it out")
    return found


def _check_reports(primary: SideRole, used: list[str]) -> None:
    """`used` has the names of a scenario's signals and options."""
    needing = [*_REPORT_SIGNALS, *((*_REGULATOR_SIGNALS, *_REGULATOR_OPTIONS) if primary.has_ceiling else ())]
    for name in used:
        if primary.has_ceiling and name in ("overvoltage", "overvoltage_low", "sample_high"):
            raise InputError(f"{name} is an input of a receiver's gateware, and diodes have none; leave it out")
        if name in needing and name != "adc_noise" and not primary.hears_reports:
            raise InputError(f"{name} is for a receiver of diodes that reports, with regulator.link; leave it out")


def last_change(scenario: Scenario, design: Design) -> float:
    """After this time the inputs are constant or periodic."""
    ends = (profile.last_change for profile in profiles(scenario, design).values())
    return max(*ends, *(event.time for event in timeline(scenario)))


def circuit_changes(scenario: Scenario) -> dict[str, float]:
    """All that is constant in time, by the names that the plant knows."""
    given = {name: value for name, value in vars(scenario).items() if isinstance(value, float)}
    return {name.removeprefix("true_"): value for name, value in given.items()}


def require_fixed_circuit(scenario: Scenario, design: Design, user: str) -> None:
    changing = (p.lowest != p.highest for name, p in profiles(scenario, design).items() if name not in ("d1", "d2"))
    if any(changing) or scenario.secondary_ppm or scenario.clamp_voltage or scenario.events:
        raise InputError(
            f"{user} takes no events, secondary_ppm, clamp_voltage, or changing true_k, true_Vg, foreign_resistance "
            "or load; use simulate for those"
        )


def flag_of(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def options_of(scenario: Scenario) -> tuple[str, ...]:
    """The options of `tsepdm simulate` for all that differs from the defaults. Nothing is rounded."""
    return tuple(word for pair in _pairs(scenario) for word in pair)


def settings_of(scenario: Scenario) -> dict[str, float | str]:
    """The same by name, for a table. What changes in time stays text."""
    found: dict[str, float | str] = {}
    for flag, text in _pairs(scenario):
        name = flag.removeprefix("--").replace("-", "_")
        if name == "event":
            found["events"] = f"{found.get('events', '')} {text}".strip()
        else:
            found[name] = text if ":" in text or text == "open" else float(text)
    return found


def scenario_of(options: Sequence[str]) -> Scenario:
    """The inverse of `options_of`."""
    names = {flag_of(option.name): option.name for option in fields(Scenario)}
    pairs = list(zip(options[::2], options[1::2], strict=True))
    given: dict[str, Any] = {names[flag]: value for flag, value in pairs if flag != "--event"}
    return Scenario(**given, events=[value for flag, value in pairs if flag == "--event"])


def milliseconds(time: float) -> str:
    return f"{Decimal(repr(time)).scaleb(3).normalize():f}ms"


def _pairs(scenario: Scenario) -> Iterator[tuple[str, str]]:
    usual = Scenario()
    for option in fields(Scenario):
        value = getattr(scenario, option.name)
        if option.metadata and repr(value) != repr(getattr(usual, option.name)):
            yield flag_of(option.name), _text(value, opens=option.metadata["kind"] is LOAD)
    for event in timeline(scenario):
        yield "--event", f"{milliseconds(event.time)}:{event.signal}={_number(event.value)}"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("+", "")


def _text(value: Profile | float, *, opens: bool) -> str:
    def level(number: float) -> str:
        return "open" if opens and number == LOAD.high else _number(number)

    if not isinstance(value, Profile):
        return level(value)
    if value.times:
        points = zip(value.times, value.values, strict=True)
        return ":".join(["points", *(f"{milliseconds(time)}:{level(each)}" for time, each in points)])
    if value.amplitude:
        terms = level(value.before), level(value.amplitude), _number(value.frequency), milliseconds(value.start)
        return ":".join(["sine", *terms])
    if value == Profile.constant(value.before):
        return level(value.before)
    returns, at_once = math.isfinite(value.back), value.start == value.end and not value.back_end
    if at_once:
        shape, times = ("pulse", [value.start, value.back]) if returns else ("step", [value.start])
    else:
        shape, times = "ramp", [value.start, value.end, *([value.back, value.back_end] if returns else [])]
    return ":".join([shape, level(value.before), level(value.after), *map(milliseconds, times)])
