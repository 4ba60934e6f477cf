"""The parts list: what carries the power, what watches it, and what each part must withstand."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tsepdm import Design, Spec
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.runtime.console import html_table
from tsepdm.runtime.files import StrPath, write_csv
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind, current_limits, has_ranges, loop_resistance, supply_range, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.losses import SideLosses, side_losses
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, Scenario, options_of, timeline
from tsepdm_sim.cosim.simulation import simulate
from tsepdm_sim.experiments.charger import fullest_battery, with_battery_at
from tsepdm_sim.faults.conditions import FULL_LOAD, LIGHT, conditions_of
from tsepdm_sim.faults.results import RMS_ALLOWANCE, StressCase, StressResults
from tsepdm_sim.faults.runner import stress

STRESSES = {
    "peak_voltage": "V",
    "rms_current": "A",
    "peak_current": "A",
    "rms_current_in_a_fault": "A",
    "loss": "W",
    "temperature_rise": "K",
}

LIVE = " (a live setting, made with `ctl set`)"
_RAIL_RIPPLE = 0.02
_LOWEST_DENSITY = 0.2

_FULL_SCALE = "this value must give the ADC's full scale"


class Worst(NamedTuple):
    """The most that a figure reaches, and the name of the case in which it does."""

    value: float
    case: str

    def times(self, factor: float) -> "Worst":
        return Worst(self.value * factor, self.case)


@dataclass(frozen=True, kw_only=True)
class SteadyRun:
    """`sides` holds the losses of the primary and of the secondary."""

    name: str
    simulation: Simulation
    sides: tuple[SideLosses, ...]

    @property
    def loss(self) -> float:
        return sum(side.total for side in self.sides)

    @property
    def options(self) -> tuple[str, ...]:
        """With these, `tsepdm simulate` repeats it."""
        return options_of(self.simulation.scenario)


@dataclass(frozen=True, kw_only=True)
class Part:
    """One line of the parts list.

    It stands for `count` equal parts of that `value`, which is in the SI `unit`. `details` says what else to look for.

    Each stress is that on one of them. It has a `value` and the `case` that set it, or is None if it does not apply.
    """

    name: str
    count: int = 1
    value: float | None = None
    unit: str = ""
    details: str = ""
    peak_voltage: Worst | None = None
    rms_current: Worst | None = None
    peak_current: Worst | None = None
    rms_current_in_a_fault: Worst | None = None
    loss: Worst | None = None
    temperature_rise: Worst | None = None

    def to_dict(self) -> dict[str, object]:
        """A row of the CSV file."""
        row: dict[str, object] = {"part": self.name, "count": self.count, "value": _short(self.value)}
        row |= {"unit": self.unit, "details": self.details.replace("×", "x")}  # spreadsheets guess the encoding
        stresses = {name: getattr(self, name) or (None, None) for name in STRESSES}
        row |= {f"{name}_{unit}": _short(stresses[name][0]) for name, unit in STRESSES.items()}
        return row | {f"{name}_set_by": case for name, (_, case) in stresses.items()}


@dataclass(frozen=True, kw_only=True)
class PartsList:
    """What to buy for a link, and what each part must withstand anywhere in the spec's ranges."""

    parts: tuple[Part, ...]
    _runs: tuple[SteadyRun, ...]

    def _repr_html_(self) -> str:
        rows = [
            (p.name, p.count, format_quantity(p.value, p.unit, 3) if p.value else "", p.details) for p in self.parts
        ]
        return html_table([("part", "count", "value", "details"), *rows])

    def write_csv(self, path: StrPath) -> Path:
        return write_csv(path, [part.to_dict() for part in self.parts])


def list_parts(design: Design) -> PartsList:
    """Work out the parts list, with the peaks from `stress` and the losses from runs at each corner and load."""
    faults, runs = stress(design), _steady_runs(design)
    parts = [part for n in (1, 2) for part in _PowerStage(design.spec, n, faults, runs).parts()]
    return PartsList(parts=(*parts, *_clamp_parts(faults), *_sensing_parts(design, faults)), _runs=tuple(runs))


def lossiest_run(parts: PartsList) -> SteadyRun:
    return max(parts._runs, key=lambda run: run.loss)


def _steady_runs(design: Design) -> list[SteadyRun]:
    """One in each condition that `stress` starts its faults from. They show how much each part can lose."""
    spec, fullest, scenarios = design.spec, fullest_battery(design), dict[str, Scenario]()
    for condition in conditions_of(design):
        scenario = condition.scenario
        if fullest is not None:
            highest = condition.voltage if condition.name == LIGHT else fullest
            scenario = with_battery_at(scenario, spec, min(condition.voltage, highest))
        where = [condition.corner.describe(spec)] if has_ranges(spec) or spec.modulator.k_tolerance else []
        scenarios[", ".join(["no fault", condition.name, *where])] = scenario
        if condition.name == FULL_LOAD and not is_regulated(spec):
            for name, density in _lowest_densities(spec).items():
                lowered: dict[str, Any] = {name: density}
                scenarios[", ".join(["no fault", f"{name} = {density:g}", *where])] = replace(scenario, **lowered)

    def run(name: str) -> SteadyRun:
        simulation = simulate(design, scenarios[name])
        sides = tuple(side_losses(spec, simulation.figures, n) for n in (1, 2))
        return SteadyRun(name=name, simulation=simulation, sides=sides)

    return parallel_map(run, list(scenarios), "Finding each part's loss")


def _lowest_densities(spec: Spec) -> dict[str, float]:
    """Of each side that may skip. Its low switches work hardest there."""
    skipping = analyse_skipping(spec)
    return {f"d{SIDES.index(side) + 1}": max(skipping.lowest_density(side), _LOWEST_DENSITY) for side in skipping.sides}


def _worst_of(runs: list[SteadyRun], n: int, figure: Callable[[SideLosses], float]) -> Worst:
    """On side 1 or 2."""
    return max(Worst(figure(run.sides[n - 1]), run.name) for run in runs)


def _short(value: float | None) -> float | None:
    return value and float(f"{value:.4g}")


def case_name(case: StressCase) -> str:
    """It says so if the case takes a live setting, which a link that is left as built never sees."""
    return case.name + LIVE * any(event.signal in LIVE_SETTINGS for event in timeline(case.scenario))


def _rating_of(faults: StressResults, name: str) -> Worst:
    rating = faults.ratings[name]
    return Worst(rating.value, case_name(rating.case))


def _rail_voltage(faults: StressResults, n: int) -> Worst:
    """The output's is that with the clamp, if the list has one."""
    output = "output_voltage_clamped" if "output_voltage_clamped" in faults.ratings else "output_voltage_peak"
    return _rating_of(faults, "supply_peak" if n == 1 else output)


class _PowerStage:
    """Of side 1 or 2. Peaks come from the `faults`, and losses from the steady `runs`."""

    def __init__(self, spec: Spec, n: int, faults: StressResults, runs: list[SteadyRun]) -> None:
        self._spec, self._n, self._faults, self._runs = spec, n, faults, runs
        self._side, self._rail = SIDES[n - 1], _rail_voltage(faults, n)
        self._peak, self._capacitor_voltage = _rating_of(faults, f"i{n}_peak"), _rating_of(faults, f"vc{n}_peak")
        steady = max(Worst(getattr(run.simulation.figures, f"i{n}_rms"), run.name) for run in runs)
        self._rms = max(_rating_of(faults, f"i{n}_rms"), steady.times(RMS_ALLOWANCE))
        self._rms_in_a_fault = max(_rating_of(faults, f"i{n}_rms_in_a_fault"), self._rms)

    def parts(self) -> Iterator[Part]:
        yield self._coil()
        yield from self._bank()
        yield from self._bridge()
        yield self._dc_capacitor()

    def _coil(self) -> Part:
        tank, n = self._spec.tank, self._n
        inductance, resistance = getattr(tank, f"L{n}"), loop_resistance(tank, self._spec.bridges, n).coil
        details = [f"at most {format_quantity(resistance, 'Ohm', 3)} at {format_quantity(tank.fs, 'Hz')}"]
        details += [f"which is a Q of {math.tau * tank.fs * inductance / resistance:.0f}"] if resistance else []
        return Part(
            name=f"coil L{n}",
            value=inductance,
            unit="H",
            details=", ".join([*_within(tank.L_tolerance), *details]),
            # The bridge's voltage can stand in series with the capacitor's.
            peak_voltage=Worst(self._capacitor_voltage.value + self._rail.value, self._capacitor_voltage.case),
            loss=_worst_of(self._runs, n, lambda side: side.coil),
            **self._currents(1),
        )

    def _bank(self) -> Iterator[Part]:
        tank, n = self._spec.tank, self._n
        capacitance, tolerance, esr = getattr(tank, f"C{n}"), tank.C_tolerance, getattr(tank, f"ESR{n}")
        bank = choose_bank(
            capacitance,
            voltage_share=tank.piece_voltage / self._capacitor_voltage.value,
            current_share=tank.piece_current / self._rms.value if self._rms.value else math.inf,
            tolerance=tolerance,
        )
        loss = _worst_of(self._runs, n, lambda side: side.capacitor) if esr else None
        details = [f"built as {bank.describe()}"]
        details += [f"with an ESR of at most {format_quantity(esr, 'Ohm', 3)} in all"] if esr else []
        yield Part(
            name=f"capacitor bank C{n}",
            value=capacitance,
            unit="F",
            details=", ".join(details),
            peak_voltage=self._capacitor_voltage,
            loss=loss,
            **self._currents(1),
        )
        strings = [bank.piece] * bank.parallel + list(bank.trimmers)
        for piece in dict.fromkeys(strings):
            share = bank.current_share(piece, tolerance)
            yield Part(
                name=f"piece of C{n}",
                count=bank.series * strings.count(piece),
                value=piece,
                unit="F",
                details=", ".join([*_within(tolerance), "C0G ceramic or polypropylene"]),
                peak_voltage=self._capacitor_voltage.times(bank.voltage_share(tolerance)),
                loss=loss and loss.times(share * bank.voltage_share(tolerance)),
                **self._currents(share),
            )

    def _bridge(self) -> Iterator[Part]:
        """All of a bridge's devices are rated as its hottest, which skipped pulses make a low one."""
        bridges, n, kind = self._spec.bridges, self._n, bridge_kind(self._spec, self._side)
        stated = {"Coss": (f"Coss{n}", "F"), "forward drop": (f"diode_drop{n}", "V")}
        if kind.switched:
            stated = {"Coss": (f"Coss{n}", "F"), "switching time": (f"switching_time{n}", "s")}
            stated |= {"gate charge": (f"gate_charge{n}", "C"), "body diode": (f"diode_drop{n}", "V")}
        stated["thermal resistance"] = f"thermal_resistance{n}", "K/W"
        details = [
            f"{label} {format_quantity(value, unit, 3)}"
            for label, (key, unit) in stated.items()
            if (value := getattr(bridges, key))
        ]
        on_resistance = getattr(bridges, f"Rds_on{n}") if kind.switched else 0.0
        loss = _worst_of(self._runs, n, lambda side: side.hottest.loss)
        thermal = getattr(bridges, f"thermal_resistance{n}")
        current = _worst_of(self._runs, n, lambda side: max(device.rms_current for device in side.devices.values()))
        yield Part(
            name=f"{self._side} {'switch' if kind.switched else 'diode'}",
            count=2 * len(kind.legs),
            value=on_resistance or None,
            unit="Ohm" if on_resistance else "",
            details=", ".join(details),
            peak_voltage=self._rail,
            rms_current=current.times(RMS_ALLOWANCE),
            peak_current=self._peak,
            # A fault can leave the low switches closed, and they then carry both half waves.
            rms_current_in_a_fault=self._rms_in_a_fault.times(1 if kind.switched else math.sqrt(0.5)),
            loss=loss if loss.value else None,
            temperature_rise=loss.times(thermal) if thermal else None,
        )
        if kind.switched:
            drive = _worst_of(self._runs, n, lambda side: (side.gate_drive or 0.0) / len(kind.legs))
            volts = getattr(bridges, f"gate_voltage{n}")
            unknown = (
                "" if volts else f"; take its voltage from the switch's data sheet, and give bridges.gate_voltage{n}"
            )
            yield Part(
                name=f"{self._side} gate driver",
                count=len(kind.legs),
                value=volts,
                unit="V" if volts else "",
                details=f"for one leg, with a high side and a low side{unknown}",
                peak_voltage=self._rail,
                loss=drive if drive.value else None,
            )

    def _dc_capacitor(self) -> Part:
        spec, n = self._spec, self._n
        if n == 2 and spec.load:
            capacitance, details = spec.load.capacitance, "as load.capacitance"
        else:
            pulse_charge = math.sqrt(2) * self._rms.value / (math.pi * spec.tank.fs)
            rail = supply_range(spec)[0] if n == 1 else spec.tank.Vo
            capacitance = float(f"{pulse_charge / (_RAIL_RIPPLE * rail):.2g}")
            details = f"or more, so that one pulse moves the rail by at most {100 * _RAIL_RIPPLE:g} %"
        return Part(
            name="input capacitor" if n == 1 else "output capacitor",
            value=capacitance,
            unit="F",
            details=f"{details}; its RMS current is the ripple current",
            peak_voltage=self._rail,
            rms_current=_rating_of(self._faults, f"ripple_current{n}"),
            peak_current=self._peak,
        )

    def _currents(self, share: float) -> dict[str, Any]:
        currents = {"rms_current": self._rms, "peak_current": self._peak}
        currents["rms_current_in_a_fault"] = self._rms_in_a_fault
        return {name: current.times(share) for name, current in currents.items()}


def _clamp_parts(faults: StressResults) -> Iterator[Part]:
    """One, if a fault that gateware cannot cover takes the output too far."""
    if not (cases := [case for case in faults.cases if case.clamp_voltage]):
        return
    hottest = max(cases, key=lambda case: (round(case.clamp_power or 0), case.clamp_energy or 0))
    yield Part(
        name="output clamp",
        value=hottest.clamp_voltage,
        unit="V",
        details=f"{hottest.describe_clamp()}; the secondary's voltage ratings hold only with it",
        peak_voltage=_rail_voltage(faults, 2),
        peak_current=_rating_of(faults, "i2_peak"),
        loss=Worst(hottest.clamp_power or 0.0, hottest.name),
    )


def _within(tolerance: float) -> list[str]:
    return [f"within {100 * tolerance:g} %"] if tolerance else []


def _sensing_parts(design: Design, faults: StressResults) -> Iterator[Part]:
    """Comparators with their levels, and sensors with their scales. A stress is that on the part's input."""
    spec = design.spec
    for side in switched_sides(spec):
        n = SIDES.index(side) + 1
        yield Part(
            name=f"{side} over-current comparator",
            value=current_limits(spec)[n - 1],
            unit="A",
            details=f"trips when the magnitude of i{n} passes this level",
            peak_current=_rating_of(faults, f"i{n}_peak"),
        )
    if "secondary" in switched_sides(spec):
        delay = format_quantity(spec.bridges.sense_delay, "s", 3)
        yield Part(
            name="zero-crossing comparator",
            value=0.0,
            unit="A",
            details=f"gives the sign of i2; the design allows {delay} for it and the gate driver together",
            peak_current=_rating_of(faults, "i2_peak"),
        )
    if design.regulator and role_of(spec, "secondary").senses_output:
        yield Part(
            name="over-voltage comparator",
            value=design.regulator.overvoltage,
            unit="V",
            details="trips when the output passes this level; give it a divider of its own",
            peak_voltage=_rail_voltage(faults, 2),
        )
        yield from _output_sensors(design, faults, _FULL_SCALE)
    elif role_of(spec, "primary").hears_reports:
        yield from _output_sensors(design, faults, "the receiver's firmware reports in 4096ths of this value")
    if transmitter := design.transmitter:
        time = format_quantity(transmitter.sensor_time, "s", 3)
        yield Part(
            name="primary current sensor",
            value=transmitter.current_full_scale,
            unit="A",
            details=f"reads the amplitude of i1, through a rectifier and a filter of {time}; {_FULL_SCALE}",
            peak_current=_rating_of(faults, "i1_peak"),
        )
    if transmitter and transmitter.supply_full_scale:
        time = format_quantity(transmitter.supply_sensor_time or 0.0, "s", 3)
        yield Part(
            name="supply current sensor",
            value=transmitter.supply_full_scale,
            unit="A",
            details=f"reads the DC current into the primary's bridge, through a filter of {time}; {_FULL_SCALE}",
            peak_voltage=_rail_voltage(faults, 1),
        )


def _output_sensors(design: Design, faults: StressResults, scaling: str) -> Iterator[Part]:
    assert design.regulator
    scales = design.regulator.scales
    yield Part(
        name="output voltage sensor",
        value=scales.voltage_full_scale,
        unit="V",
        details=scaling,
        peak_voltage=_rail_voltage(faults, 2),
    )
    yield Part(
        name="load current sensor",
        value=scales.current_full_scale,
        unit="A",
        details=f"behind the output capacitor; {scaling}",
        rms_current=max(Worst(case.load_current or 0, case.name) for case in faults.cases if case.in_use),
        rms_current_in_a_fault=max(Worst(case.load_current or 0, case_name(case)) for case in faults.cases),
    )


# Capacitors that can be bought: a tank capacitor as a bank of E12 values, and the pieces that trim one.


_E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2)
_VALUES = tuple(float(f"{step}e{decade}") for decade in range(-13, 0) for step in _E12)
BANK_ERROR = 0.002  # far inside the tolerance of any capacitor that can be bought
_MOST_TRIMMERS = 2


@dataclass(frozen=True, kw_only=True)
class Bank:
    """Strings in parallel, each of `series` equal pieces.

    There are `parallel` strings of the value `piece`, and one string of each of the smaller `trimmers`.
    """

    series: int
    parallel: int
    piece: float
    trimmers: tuple[float, ...]

    @property
    def capacitance(self) -> float:
        return (self.parallel * self.piece + sum(self.trimmers)) / self.series

    @property
    def strings(self) -> int:
        return self.parallel + len(self.trimmers)

    @property
    def pieces(self) -> int:
        return self.series * self.strings

    def voltage_share(self, tolerance: float) -> float:
        """Of the piece that takes most: one at the bottom of its tolerance, in a string of others at the top."""
        return 1 / (1 + (self.series - 1) * (1 - tolerance) / (1 + tolerance))

    def current_share(self, piece: float, tolerance: float) -> float:
        """Of a string of that value at the top of its tolerance, beside others at the bottom."""
        own = piece * (1 + tolerance)
        return own / (own + (self.capacitance * self.series - piece) * (1 - tolerance))

    def describe(self) -> str:
        values = [format_quantity(value, "F") for value in (self.piece, *self.trimmers)]
        side_by_side = " + ".join([f"{self.parallel} × {values[0]}", *(f"1 × {value}" for value in values[1:])])
        if self.series == 1:
            return f"{side_by_side} in parallel" if self.strings > 1 else side_by_side
        if self.strings == 1:
            return f"{self.series} × {values[0]} in series"
        return f"{side_by_side} in parallel, where each is a string of {self.series} such pieces in series"


def choose_bank(capacitance: float, *, voltage_share: float, current_share: float, tolerance: float = 0.0) -> Bank:
    """The one of the fewest pieces, in which no piece takes more than these shares of the voltage and the current."""

    def fitting(series: int) -> Iterator[Bank]:
        for piece in _VALUES:
            total = capacitance * series
            if parallel := math.floor(total * (1 + BANK_ERROR) / piece):
                trimmers = e12_pieces(total - parallel * piece, BANK_ERROR * total)
                bank = Bank(series=series, parallel=parallel, piece=piece, trimmers=trimmers)
                if (
                    abs(bank.capacitance / capacitance - 1) <= BANK_ERROR
                    and bank.voltage_share(tolerance) <= voltage_share
                    and bank.current_share(piece, tolerance) <= current_share
                ):
                    yield bank

    shortest = max(math.floor(1 + (1 / voltage_share - 1) * (1 + tolerance) / (1 - tolerance)), 1)
    least = (series for series in itertools.count(shortest) if any(fitting(series)))
    banks = (bank for series in itertools.islice(least, 2) for bank in fitting(series))
    return min(banks, key=lambda bank: (bank.pieces, len(bank.trimmers), abs(bank.capacitance - capacitance)))


def e12_pieces(capacitance: float, within: float) -> tuple[float, ...]:
    """As few values as add up to it `within` that many farads, or else the two that come nearest. Largest first."""
    usable = [value for value in _VALUES if within / 2 < value <= capacitance + within][::-1]
    best: tuple[float, ...] = ()
    for count in range(1, _MOST_TRIMMERS + 1):
        if abs(sum(best) - capacitance) <= within:
            break
        choices = [best, *itertools.combinations_with_replacement(usable, count)]
        best = min(choices, key=lambda pieces: abs(sum(pieces) - capacitance))
    return best
