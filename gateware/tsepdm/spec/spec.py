"""The whole spec, resolved so that each key that was left out has a value, and what follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.bridges import BRIDGE_KINDS, BridgeKind, stepping_in_cycles
from tsepdm.spec.clocks import FAST_FS, FEWEST_CLOCKS, FPGAS, fast_clock, fast_dead_time, nearest_pll
from tsepdm.spec.keys import Section
from tsepdm.spec.sections import (
    COUPLING,
    DEFAULT_CLOCK,
    INDUCTANCE,
    LOAD_PERIODS,
    NO_LOAD,
    NO_REGULATOR,
    SIDES,
    BoardSpec,
    BridgesSpec,
    LoadSpec,
    ModulatorSpec,
    PinsSpec,
    ProtectionSpec,
    RegulatorSpec,
    Side,
    TankSpec,
    TimingSpec,
    TransmitterSpec,
    clock_source,
)
from tsepdm.spec.units import format_quantity

SECTIONS: dict[str, type[Section]] = {
    section.title: section
    for section in (
        TankSpec,
        BridgesSpec,
        LoadSpec,
        ModulatorSpec,
        TimingSpec,
        ProtectionSpec,
        RegulatorSpec,
        TransmitterSpec,
        BoardSpec,
        PinsSpec,
    )
}

SENSING_CLOCKS = 3.5  # from a crossing to the secondary's edge, on average: sampling, synchroniser, phase and gate

_ROUNDING = 1e-9  # of floating point
_COMPARATOR_DELAY = 40e-9  # of an ordinary one: the TLV3201-Q1, in TI's data sheet SBOS856A
_WHOLE_FALL = 1.25  # a fall time is from 90 to 10 % of a straight edge
_USUAL_TIMING, _USUAL_PROTECTION = TimingSpec(), ProtectionSpec()
# These are conventions, which the meaning of each key states.
_BATTERY_DROP = 0.01
_POWER_FROM = 0.8
_LOGIC_FROM = 0.2
_DEAD_TIME_ROOM = 1.2
# The default output capacitor of a regulated link, as R·C in periods. A transmitter answers later than a receiver.
# Empirical. test_a_random_supply_holds_its_voltage_and_loses_its_load_with_the_chosen_capacitor runs the result.
_RECEIVER_PERIODS, _TRANSMITTER_PERIODS = 300, 2000

PROTOTYPE_TANK = TankSpec(
    L1=31.7e-6, L2=29.7e-6, C1=8.88e-9, C2=9.47e-9, R1=0.1, R2=0.1, k=0.15, Vg=50, Vo=50, fs=300e3
)


@dataclass(frozen=True, kw_only=True)
class Spec:
    """Everything a user decides. `Spec()` is the paper's prototype.

    A key that is left out has the value that follows from the others, and a design's `spec` has its final one. `load`
    and `regulator` are false if the spec has no such section.
    """

    tank: TankSpec = PROTOTYPE_TANK
    bridges: BridgesSpec = field(default_factory=BridgesSpec)
    load: LoadSpec = NO_LOAD
    modulator: ModulatorSpec = field(default_factory=ModulatorSpec)
    timing: TimingSpec = field(default_factory=TimingSpec)
    protection: ProtectionSpec = field(default_factory=ProtectionSpec)
    regulator: RegulatorSpec = NO_REGULATOR
    transmitter: TransmitterSpec = field(default_factory=TransmitterSpec)
    board: BoardSpec = field(default_factory=BoardSpec)
    pins: PinsSpec = field(default_factory=PinsSpec)

    def __post_init__(self) -> None:
        sections = vars(self)
        for title, absent in (("load", NO_LOAD), ("regulator", NO_REGULATOR)):
            sections[title] = absent if sections[title] is None else sections[title]
        for title, kind in SECTIONS.items():
            if not isinstance(sections[title], kind):
                raise InputError(f"Spec.{title} must be a {kind.__name__}")
        if self.regulator:
            self._check_regulator(self.regulator)
        if self.transmitter.sensing:
            self._check_sensing()
        if not (self.load or self.tank.is_given("Vo")):
            raise InputError("[tank] lacks Vo: add it, or a [load] with its resistance or battery")
        for title, resolve in _RESOLVING:
            if sections[title]:
                sections[title] = sections[title].with_derived(**resolve(self))

    def _check_sensing(self) -> None:
        if not self.regulator:
            raise bad_value("transmitter.sensing", "true", "it follows a regulating receiver; give regulator.voltage")
        stop = self.transmitter.if_given("stop_current")
        trip = self.protection.if_given("current_limit1") or self.protection.current_limit
        if stop and trip and stop >= trip:
            raise bad_value("transmitter.stop_current", stop, f"it must be below the primary's trip level, {trip:g} A")

    def _check_regulator(self, regulator: RegulatorSpec) -> None:
        if not self.load:
            cure = "also give load.capacitance, the output capacitor, or any other key of [load]"
            raise bad_value("regulator.voltage", regulator.voltage, cure)
        if (emptiest := self.load.battery_min) and emptiest >= regulator.voltage:
            raise bad_value("load.battery_min", emptiest, f"it must be below regulator.voltage = {regulator.voltage:g}")
        if not (bridge_kind(self, "secondary").switched or self.transmitter.sensing):
            cure = "only the transmitter can then regulate, from its own current; set transmitter.sensing = true"
            raise bad_value("bridges.secondary", self.bridges.secondary, cure)

    @property
    def notch(self) -> float:
        """The requested notch frequency, as a fraction of fs."""
        return self.modulator.notch

    @property
    def current_limit(self) -> float:
        """The higher of the two trip levels."""
        return max(current_limits(self))


def _each_side(spec: Spec) -> dict[str, Any]:
    return {f"{key}{n}": getattr(spec.bridges, key) for key in ("diode_drop", "gate_voltage") for n in (1, 2)}


def _sense_delay(spec: Spec) -> dict[str, float]:
    """Open loop keeps the paper's ideal sensor."""
    return {"sense_delay": _COMPARATOR_DELAY if spec.regulator and bridge_kind(spec, "secondary").switched else 0.0}


def _ranges(spec: Spec) -> dict[str, float]:
    k, supply, tolerance = spec.tank.k, spec.tank.Vg, spec.modulator.k_tolerance
    couplings = {"k_min": k * (1 - tolerance), "k_max": min(k * (1 + tolerance), COUPLING.high)}
    return couplings | {"Vg_min": supply, "Vg_max": supply}


def _first_coils(spec: Spec) -> dict[str, float]:
    """Those of a lossless, tuned and matched link. The design starts its search from them."""
    tank, regulator, load = spec.tank, spec.regulator, spec.load
    if not (missing := coils_left_out(spec)):
        return {}
    names = ", ".join(f"L{n}" for n in missing)
    if not regulator:
        raise InputError(f"[tank] lacks {names}: add each, or a [regulator] with the output to choose the coils for")
    if not (regulator.current or (load.battery is None and (load.power or load.resistance < math.inf))):
        raise InputError(f"[tank] lacks {names}: add each, or regulator.current, for which the coils are then chosen")
    omega = 2 * math.pi * tank.fs
    for n in missing:
        if capacitance := tank.if_given(f"C{n}"):
            coil = format_quantity(1 / (omega**2 * capacitance), "H", 3).replace(" ", "")
            cure = f'it only suits one coil; also write L{n} = "{coil}", or leave both out to have them chosen'
            raise bad_value(f"tank.C{n}", format_quantity(capacitance, "F"), cure)
    current = regulator.current or regulator.voltage / load.resistance + (load.power or 0) / regulator.voltage
    swing1, swing2 = (bridge_kind(spec, side).swing for side in SIDES)
    mean = 8 / math.pi**2 * swing1 * swing2 * tank.Vg / (omega * current * (tank.if_given("k_max") or tank.k))
    turns = swing1 * tank.Vg / (swing2 * regulator.voltage)
    coils = {"L1": mean * turns, "L2": mean / turns}
    return {key: min(max(coil, INDUCTANCE.low), INDUCTANCE.high) for key, coil in coils.items()}


def _loops(spec: Spec) -> dict[str, float]:
    """Resonant capacitors, and each loop's resistance from its quality factor or from its parts."""
    tank, omega, values = spec.tank, 2 * math.pi * spec.tank.fs, {}
    for n, coil, quality in ((1, tank.L1, tank.Q1), (2, tank.L2, tank.Q2)):
        values[f"C{n}"] = 1 / (omega**2 * coil)
        parts = loop_resistance(tank, spec.bridges, n)
        values[f"R{n}"] = omega * coil / quality if quality else sum(parts)
    return values


def _ideal_output(spec: Spec) -> tuple[float, float]:
    """The output's voltage and current, with the link as an ideal current source."""
    tank, load = spec.tank, spec.load
    amplitude = 4 / math.pi / (2 * math.pi * tank.fs * tank.M) * tank.Vg
    current = 2 / math.pi * (amplitude * math.prod(bridge_kind(spec, side).swing for side in SIDES))
    if spec.regulator:
        return spec.regulator.voltage, current
    if load.battery is None and load.resistance < math.inf:
        alone = current * load.resistance
        return (alone + math.sqrt(max(alone**2 - 4 * (load.power or 0) * load.resistance, 0))) / 2, current
    return load.battery or tank.Vg * math.sqrt(tank.L2 / tank.L1), current


def _load_parts(spec: Spec) -> dict[str, float]:
    load, fs, (voltage, current) = spec.load, spec.tank.fs, _ideal_output(spec)
    if spec.regulator:
        periods = _RECEIVER_PERIODS if bridge_kind(spec, "secondary").switched else _TRANSMITTER_PERIODS
        capacitance = float(f"{periods * current / (fs * voltage):.2g}")
    else:
        resistance = load.resistance if load.battery is None and load.resistance < math.inf else voltage / current
        capacitance = LOAD_PERIODS / (fs * resistance)
    return {
        "capacitance": capacitance,
        "battery_resistance": 0.0 if load.battery is None else _BATTERY_DROP * voltage / current,
        "power_from": _POWER_FROM * voltage if load.power else 0.0,
    }


# Each step gives the values for keys of one section that are left out, and can use those of the steps before it.
_RESOLVING: tuple[tuple[str, Callable[[Spec], dict[str, Any]]], ...] = (
    ("bridges", _each_side),
    ("bridges", _sense_delay),
    ("tank", _ranges),
    ("modulator", lambda spec: {"notch": central_coupling(spec) / 2}),
    ("timing", lambda spec: {"clock": clock_of(spec), "blanking": 1 / (4 * spec.tank.fs)}),
    ("timing", lambda spec: {"dead_time": default_dead_time(spec)}),
    ("timing", lambda spec: {"phase_lead": -_added_lag(spec) / clock_of(spec)}),
    ("regulator", lambda spec: {"logic_from": _LOGIC_FROM * spec.regulator.voltage * bool(spec.regulator.boot_time)}),
    ("load", lambda spec: {"resistance": math.inf}),
    ("tank", _first_coils),
    ("tank", _loops),
    ("tank", lambda spec: {"Vo": spec.tank.Vo or _ideal_output(spec)[0]}),
    ("load", _load_parts),
)


class LoopResistance(NamedTuple):
    """`coil` includes whatever else R1 or Q1 covers and the spec does not itemise, such as wiring."""

    coil: float
    capacitor: float
    switches: float


def loop_resistance(tank: TankSpec, bridges: BridgesSpec, n: int) -> LoopResistance:
    """Of side 1 or 2."""
    capacitor, quality, coil = (getattr(tank, f"{key}{n}") for key in ("ESR", "Qcoil", "Rcoil"))
    switches = BRIDGE_KINDS[getattr(bridges, SIDES[n - 1])].closed_switches * getattr(bridges, f"Rds_on{n}")
    reactance = 2 * math.pi * tank.fs * getattr(tank, f"L{n}")
    if quality:
        coil = reactance / quality
    elif coil is None:
        loop_quality = getattr(tank, f"Q{n}")
        whole = reactance / loop_quality if loop_quality else getattr(tank, f"R{n}")
        if capacitor + switches > whole * (1 + _ROUNDING):
            key = f"R{n}" if tank.is_given(f"R{n}") else f"Q{n}"
            total, parts = (format_quantity(ohms, "Ohm", 3) for ohms in (whole, capacitor + switches))
            problem = f"the whole loop then has {total}, but ESR{n} and the closed switches alone have {parts}"
            cure = f"if it is the coil's own, call it {key[0]}coil{n}"
            raise bad_value(f"tank.{key}", getattr(tank, key), f"{problem}; {cure}")
        coil = max(whole - capacitor - switches, 0.0)
    return LoopResistance(coil, capacitor, switches)


def required_current(spec: Spec) -> float:
    """What a chosen tank must deliver: the limit, or else all that the load can take. It is 0 if neither says."""
    regulator, load = spec.regulator, spec.load
    if regulator.current or load.battery is not None:
        return regulator.current or 0.0
    return regulator.voltage / load.resistance + (load.power / load.power_from if load.power else 0)


def current_limits(spec: Spec) -> tuple[float, float]:
    """The primary's and the secondary's trip level."""
    protection = spec.protection
    both = protection.current_limit or 3 * max(spec.tank.nominal_currents)
    return protection.current_limit1 or both, protection.current_limit2 or both


def coupling_range(spec: Spec) -> tuple[float, float]:
    """The lowest and the highest k that the design must suit."""
    return spec.tank.k_min, spec.tank.k_max


def supply_range(spec: Spec) -> tuple[float, float]:
    return spec.tank.Vg_min, spec.tank.Vg_max


def emptiest_battery(spec: Spec) -> float | None:
    """The lowest voltage at which the battery is to take its full current. It is None if there is no battery."""
    return spec.load.battery_min or spec.load.battery


def coils_left_out(spec: Spec) -> tuple[int, ...]:
    """The sides, 1 and 2, whose coil is still to be chosen."""
    return tuple(n for n in (1, 2) if not spec.tank.is_given(f"L{n}"))


def coils_move(spec: Spec) -> bool:
    """Whether the spec gives a range of k. `k_tolerance` alone only widens what is designed for."""
    return spec.tank.is_given("k_min") or spec.tank.is_given("k_max")


def has_tolerances(spec: Spec) -> bool:
    return bool(spec.tank.C_tolerance or spec.tank.L_tolerance)


def has_ranges(spec: Spec) -> bool:
    """Whether the spec says in any way how far the real circuit strays."""
    supply_moves = spec.tank.is_given("Vg_min") or spec.tank.is_given("Vg_max")
    return bool(coils_move(spec) or has_tolerances(spec) or supply_moves or spec.load.battery_min)


def central_coupling(spec: Spec) -> float:
    """The spec's k, or the nearest in the middle third of its range: a notch that is further out fails the far end."""
    tank = spec.tank
    if not coils_move(spec):
        return tank.k
    low, high = coupling_range(spec)
    return min(max(tank.k, (2 * low + high) / 3), (low + 2 * high) / 3)


def bridge_kind(spec: Spec, side: Side) -> BridgeKind:
    kind = BRIDGE_KINDS[getattr(spec.bridges, side)]
    return stepping_in_cycles(kind) if side == "primary" and is_fast(spec) else kind


def is_fast(spec: Spec) -> bool:
    """Whether this is a fast link, as clocks.py describes it. A clock that is high enough makes it an ordinary one."""
    few_clocks = (spec.timing.if_given("clock") or 0) < 2 * spec.tank.fs * FEWEST_CLOCKS
    return spec.tank.fs > FAST_FS and few_clocks and not BRIDGE_KINDS[spec.bridges.secondary].switched


def clock_of(spec: Spec) -> float:
    """With `board.name`, it is the one that this board's PLL really gives."""
    source = clock_source(spec.board)
    asked = spec.timing.if_given("clock") or (fast_clock(spec.tank.fs, source) if is_fast(spec) else None)
    if not source:
        return asked or DEFAULT_CLOCK
    return nearest_pll(*source, asked or FPGAS[source[0]].default_clock).clock


def with_board(spec: Spec, name: str | None) -> Spec:
    return replace(spec, board=replace(spec.board, name=name))


def reference_clock(spec: Spec) -> float:
    """The slowest of the usual clocks that is fast enough for this fs. A faster one is to switch as that one does."""
    shortest_half_period = (1 - _USUAL_PROTECTION.lock_window) / (2 * spec.tank.fs)
    enough = DEFAULT_CLOCK * shortest_half_period >= FEWEST_CLOCKS
    return min(clock_of(spec), DEFAULT_CLOCK if enough else FPGAS["ecp5"].default_clock)


def _added_lag(spec: Spec) -> int:
    """In clocks. The secondary's delay makes i1 lag, which the primary needs for ZVS, and a faster clock has less.

    i1 must not turn round before the dead time ends, so the lag also makes up for one that is rounded further up.
    """
    if not bridge_kind(spec, "secondary").switched:
        return 0
    clock, slower = clock_of(spec), reference_clock(spec)
    dead, slower_dead = (math.ceil(spec.timing.dead_time * each - 1e-9) / each for each in (clock, slower))
    lag = (SENSING_CLOCKS / slower + max(dead - slower_dead, 0)) * clock - SENSING_CLOCKS
    longest = min(1 / (8 * spec.tank.fs), spec.timing.blanking) * clock - 1
    return max(min(math.ceil(lag - 1e-9), math.floor(longest)), 0)


def shortest_dead_time(spec: Spec) -> float:
    """With less, a switch closes while the other one of its leg still conducts."""
    falls = (getattr(spec.bridges, f"switching_time{SIDES.index(side) + 1}") for side in switched_sides(spec))
    return float(_WHOLE_FALL * max(falls))


def default_dead_time(spec: Spec) -> float:
    usual = fast_dead_time(clock_of(spec)) if is_fast(spec) else _USUAL_TIMING.dead_time
    return max(usual, round(_DEAD_TIME_ROOM * shortest_dead_time(spec), 10))


def switched_sides(spec: Spec) -> tuple[Side, ...]:
    """The sides that have gates to drive."""
    return tuple(side for side in SIDES if bridge_kind(spec, side).switched)


def open_loop(spec: Spec) -> Spec:
    """The same link with no regulator: its output is a fixed Vo at the set point."""
    if not spec.regulator:
        return spec
    chosen = ("L1", "L2", "C1", "C2") if has_tolerances(spec) else ("L1", "L2")
    parts = {key: getattr(spec.tank, key) for key in chosen}
    return replace(
        spec,
        tank=spec.tank.with_given(**parts, Vo=spec.regulator.voltage),
        bridges=spec.bridges.with_given(sense_delay=spec.bridges.sense_delay or None),
        load=NO_LOAD,
        regulator=NO_REGULATOR,
        transmitter=TransmitterSpec(),
    )


def given_tables(spec: Spec) -> dict[str, dict[str, Any]]:
    """The request that `spec` was resolved from, by section and key."""
    return {title: section.given() for title in SECTIONS if (section := getattr(spec, title))}


def given_keys(spec: Spec) -> dict[str, object]:
    """The same by `section.key`."""
    return {f"{title}.{key}": value for title, table in given_tables(spec).items() for key, value in table.items()}


def changed_keys(spec: Spec) -> dict[str, object]:
    """Those of them that differ from their usual value."""
    usual = {f"{title}.{key.name}": key.metadata["usual"] for title, kind in SECTIONS.items() for key in fields(kind)}
    return {name: value for name, value in given_keys(spec).items() if value != usual[name]}
