"""The design of a transmitter into diodes, and what it refuses or warns of."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from tsepdm.circuit.corners import Corner
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.advice import check_levels, check_reach, step_findings, untuned
from tsepdm.design.receiver.logic import FRAMES_TO_START, wire_logic
from tsepdm.design.receiver.loop import battery_of, extremes_of
from tsepdm.design.receiver.regulator import Regulator
from tsepdm.design.receiver.signal_path import choose_scales
from tsepdm.design.receiver.supply import Charger, Supply, restart_voltage_of
from tsepdm.design.refitting import FINER_COILS, finer_coils
from tsepdm.design.transmitter.ceiling import Ceiling
from tsepdm.design.transmitter.levels import TransmitterDesign, choose_levels, creep_time
from tsepdm.design.transmitter.logic import MISFITS_TO_STOP, REST_GROWTH_BITS, PortParameters
from tsepdm.design.transmitter.reports import REPORT_LAG, TARGET_ROOM, ChargerReports, SupplyReports
from tsepdm.spec.findings import Finding, Refusal, refuse
from tsepdm.spec.sections import RegulatorSpec
from tsepdm.spec.spec import Spec
from tsepdm.spec.units import format_quantity

_STANDBY = 0.005  # of the rated power: the most that the default pings take
_LEAST_INTERVAL = 1e-3  # the end of that key's range
_CAPACITOR_STEP, _CAPACITOR_STEPS = 1.25, 40  # of the search for a cure
# Empirical, and bounded by the random links of test_every_kind.py.
_MOST_IDLE = 0.9  # of the full density
_LEAST_PULSES = 1.5  # under the ceiling of a ping
_WIDER_SPAN = 1.5
_MOST_UNSEEN = 0.25  # of the full load
_CALM_ROOM = 2.2  # a light load still damps a little
_SLOWEST_RAMP, _SETTLING_LAGS = 2, 8  # time constants of the ceiling's filter


@dataclass(frozen=True, kw_only=True)
class DiodeRegulation(Regulator):
    """What a transmitter makes of the output behind diodes, over all of the spec's corners.

    With no reports, the output stays between `voltage` and `highest_voltage`. With them, `highest_voltage` is what it
    reaches when the load goes, and `droop` the share by which a supply's falls when its full load comes to none.
    `unseen_voltage` is what a supply reaches if its reports stick while the coils come closer. Otherwise it is 0.
    """

    logic: PortParameters
    report_interval: float | None
    highest_voltage: float
    unseen_voltage: float
    droop: float

    @property
    def highest_target(self) -> float:
        """The ceiling has the room for this, and no rise from here passes the over-voltage level."""
        return self.voltage * min(TARGET_ROOM, self.overvoltage / max(self.highest_voltage, self.unseen_voltage))

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("report_interval", "highest_voltage", "droop", "settling_time")}
        if not self.report_interval:
            return super().to_dict() | own | {"window": [self.voltage, self.highest_voltage]}
        stops = {"link_timeout": self.link_timeout, "misfit_time": MISFITS_TO_STOP * self.report_interval}
        return super().to_dict() | own | stops | {"window": None}


def design_for_diodes(spec: Spec, clock: float) -> tuple[DiodeRegulation, TransmitterDesign]:
    """`spec` must be complete. Raises `InputError`, with a value that would do, for what cannot be regulated."""
    asked, battery = spec.regulator, battery_of(Load.of(spec))
    _check_load(spec, asked)
    check_levels(asked.voltage, asked.overvoltage or math.inf, asked.sample_rate, clock)
    extremes = extremes_of(SteadyState(spec=spec, corner=Corner.of(spec), voltage=asked.voltage, d1=1, d2=1))
    supply = Charger(spec, extremes, battery) if battery else Supply(spec, extremes)
    check_reach(extremes, supply.other_loads)
    supply.check_load()
    ceiling = Ceiling.of(spec)
    _check_ceiling(ceiling)
    room = TARGET_ROOM if asked.link else 1
    most_power = room**2 * ceiling.most_power if asked.link else ceiling.most_unreported_power
    levels = choose_levels(spec, room * ceiling.level, most_power)
    ceiling = ceiling.quantised(levels)
    link_current = max(link.rectified * link.fundamental / link.mutual_reactance for link in ceiling.links)
    scales, interval = choose_scales(asked, link_current), spec.transmitter.ping_interval
    findings = [*supply.findings(), *_ramp_findings(ceiling)]
    settling = ceiling.ping_time + _SETTLING_LAGS / ceiling.pole + (0 if battery else supply.arrival_time(None))

    reports = (ChargerReports if battery else SupplyReports)(ceiling, scales) if asked.link else None
    if reports:
        level, highest, unseen = reports.highest_level, reports.dump_peak, reports.unseen_peak
        settling += reports.settling_time + (asked.boot_time or 0)
        findings += _report_findings(reports)
    else:
        level, highest, unseen = ceiling.level, ceiling.highest_output, 0.0
        _check_window(asked, highest)
        if not spec.transmitter.is_given("ping_interval"):
            standby = _STANDBY * asked.voltage * ceiling.current
            interval = max(rounded_up(ceiling.ping_energy / standby), _LEAST_INTERVAL)
    ports = PortParameters(wire=wire_logic(asked.link_timeout, clock), sample_clocks=round(clock / asked.sample_rate))
    regulation = DiodeRegulation(
        voltage=asked.voltage,
        current=asked.current if reports else None,
        end_current=asked.end_current if reports else None,
        restart_voltage=restart_voltage_of(asked) if reports else None,
        overvoltage=asked.overvoltage or rounded_up(max(highest, unseen)),
        link_timeout=asked.link_timeout,
        sample_rate=asked.sample_rate,
        scales=scales,
        logic=ports,
        most_current=supply.most_current,
        settling_time=settling,
        findings=tuple(findings),
        report_interval=asked.report_interval if reports else None,
        highest_voltage=highest,
        unseen_voltage=unseen,
        droop=1 - reports.lowest_voltage / asked.voltage if reports and not battery else 0.0,
    )
    loop = reports.logic(levels) if reports else None
    holding = (reports or ceiling).holding_time
    transmitter = levels.transmitter(
        ceiling.logic(levels, level, loop),
        ceiling.meter(levels),
        ping=holding,
        creep=creep_time(spec, ceiling.idle_level),
        ping_interval=interval,
        above=ceiling.above,
        leeway=ceiling.leeway if reports and not battery else 0,
        ping_time=ceiling.ping_time - ceiling.holding_time + holding,
        ping_current=ceiling.idle_level,
        time_to_rest=interval * 2**REST_GROWTH_BITS,
        ceiling=level,
        ceiling_span=ceiling.span,
        least_load=ceiling.least_load(ceiling.idle_level),
        least_foreign_loss=reports.least_foreign_loss(levels, loop) if reports and loop else None,
    )
    return regulation, transmitter


def _check_load(spec: Spec, asked: RegulatorSpec) -> None:
    if spec.load.battery is not None and not asked.link:
        problem = (
            "without reports the transmitter knows neither a battery's current nor its voltage, and would overcharge "
            "it. Put a charger IC behind the diodes and give its power as load.power, or let the receiver report"
        )
        shown = format_quantity(spec.load.battery, "V")
        raise refuse("load.battery", shown, Finding("bare-battery", problem, {"regulator.link": True}))
    if asked.link and asked.link_timeout < (least := (FRAMES_TO_START - 0.5) * asked.report_interval):
        key, problem = "regulator.link_timeout", "one lost report would stop the transmitter"
        finding = Finding("timeout-too-short", problem, {key: rounded_up(1.2 * least)})
        raise refuse(key, format_quantity(asked.link_timeout, "s"), finding)


def _check_ceiling(ceiling: Ceiling) -> None:
    spec, i1 = ceiling.spec, max(link.carrying(ceiling.voltage, 0).i1 for link in ceiling.links)
    if max(link.idle_density(i1) for link in ceiling.links) > _MOST_IDLE:
        problem = "the primary is so far from resonance that it cannot hold the output's voltage at light load"
        raise untuned("too-detuned-for-diodes", problem, spec)
    if _LEAST_PULSES * ceiling.pulse > i1:
        problem = (
            f"one pulse adds {format_quantity(ceiling.pulse, 'A', 2)} to i1, and the output's voltage allows only "
            f"{format_quantity(i1, 'A', 2)}; PDM cannot regulate in such large steps"
        )
        raise Refusal(Finding("pulse-too-large", problem, finer_coils(spec, ["primary"]), FINER_COILS))
    # A small capacitor needs a wide span to stay damped, and that raises every level of i1.
    widest = _WIDER_SPAN * Ceiling.of(spec, math.inf).span
    if ceiling.span > widest:
        key, farads = (
            "load.capacitance",
            _least_capacitance(ceiling, lambda each: Ceiling.of(spec, each).span <= widest),
        )
        problem = "with so small a capacitor, the output would change faster than the transmitter can follow"
        finding = Finding("output-too-quick", problem, {key: farads} if farads else None)
        raise refuse(key, format_quantity(ceiling.capacitance, "F"), finding)


def _least_capacitance(ceiling: Ceiling, is_enough: Callable[[float], bool]) -> float | None:
    larger = (rounded_up(ceiling.capacitance * _CAPACITOR_STEP**step) for step in range(1, _CAPACITOR_STEPS))
    return next(filter(is_enough, larger), None)


def _check_window(asked: RegulatorSpec, highest: float) -> None:
    if asked.overvoltage and asked.overvoltage < highest:
        key, needed = "regulator.overvoltage", rounded_up(highest)
        problem = (
            f"an output that holds {format_quantity(asked.voltage, 'V')} at full load can reach "
            f"{format_quantity(highest, 'V', 3)} with none. A lower regulator.voltage, a narrower range of k, or "
            "reports with regulator.link = true would bring that down"
        )
        raise refuse(key, format_quantity(asked.overvoltage, "V"), Finding("window-too-narrow", problem, {key: needed}))


def _report_findings(reports: SupplyReports | ChargerReports) -> Iterator[Finding]:
    ceiling, spec = reports.ceiling, reports.ceiling.spec
    yield from _dump_findings(reports)
    yield from _stuck_report_findings(spec.regulator, reports.unseen_peak)
    if isinstance(reports, SupplyReports):
        cure = {"regulator.link": False}
        yield from step_findings(spec, reports.lowest_voltage, cure, "would give a converter its window")
        yield from _swing_findings(ceiling)
    elif reports.is_stiff:
        yield _stiff_battery()


def _dump_findings(reports: SupplyReports | ChargerReports) -> Iterator[Finding]:
    """For an over-voltage level that the output can pass before a report has come."""
    ceiling, asked, peak = reports.ceiling, reports.ceiling.spec.regulator, reports.dump_peak

    def peak_with(farads: float) -> float:
        return replace(reports, ceiling=Ceiling.of(ceiling.spec, farads)).dump_peak

    if not (limit := asked.overvoltage) or peak <= limit:
        return
    energy = limit * ceiling.current * REPORT_LAG * asked.report_interval
    problem = (
        f"{'losing the load' if ceiling.spec.load.battery is None else 'pulling the battery'} can lift the output to "
        f"{format_quantity(peak, 'V', 3)} before a report shows it. To stay under {format_quantity(limit, 'V')}, fit a "
        f"clamp at that voltage that can take {format_quantity(ceiling.current, 'A', 2)} and "
        f"{format_quantity(energy, 'J', 2)}"
    )
    farads = _least_capacitance(ceiling, lambda each: peak_with(each) <= limit)
    cure = {"load.capacitance": farads} if farads else {"regulator.overvoltage": rounded_up(peak)}
    yield Finding("load-dump-too-high", problem, cure)


def _swing_findings(ceiling: Ceiling) -> Iterator[Finding]:
    def is_calm(farads: float, room: float = 1) -> bool:
        other = Ceiling.of(ceiling.spec, farads)
        return other.pole <= room * other.calm_pole

    if not is_calm(ceiling.capacitance, _CALM_ROOM):
        problem = "with so small a capacitor, the detuned primary's current swings at light load, and the output dips"
        farads = _least_capacitance(ceiling, is_calm)
        yield Finding("light-load-dips", problem, {"load.capacitance": farads} if farads else None)
    elif ceiling.is_detuned and (unseen := ceiling.least_load(ceiling.idle_level)) > _MOST_UNSEEN * ceiling.received:
        problem = (
            f"a load under {format_quantity(unseen, 'W', 2)} cannot be told from the primary's own loss, and the pings "
            "that serve such a load cannot hold the output's voltage, because the primary is detuned"
        )
        yield Finding("light-load-dips", problem, {"regulator.link": False}, "would give a converter its window")


def _stuck_report_findings(asked: RegulatorSpec, unseen_voltage: float) -> Iterator[Finding]:
    if asked.overvoltage and asked.overvoltage < unseen_voltage:
        problem = (
            "if the reports stick at light load and the coils then come closer, the output can rise to "
            f"{format_quantity(unseen_voltage, 'V', 3)}. To stay under {format_quantity(asked.overvoltage, 'V')}, fit "
            "a clamp at that voltage, or narrow the range of k"
        )
        cure = {"regulator.overvoltage": rounded_up(unseen_voltage)}
        yield Finding("stuck-reports-too-high", problem, cure, "would do, if the parts can take that")


def _stiff_battery() -> Finding:
    problem = (
        "the battery's resistance is so low that its voltage hardly shows its current, so the transmitter cannot tell "
        "a reported voltage that sticks from a true one; the battery needs its own over-voltage protection"
    )
    return Finding("stiff-battery", problem)


def _ramp_findings(ceiling: Ceiling) -> Iterator[Finding]:
    for name in ("soft_start", "slew_time"):
        time, longest = getattr(ceiling.spec.protection, name), _SLOWEST_RAMP / ceiling.pole
        if ceiling.spec.protection.is_given(name) and time > longest:
            problem = (
                f"protection.{name} = {format_quantity(time, 's')} slows the ceiling on i1, which brings a soft start "
                "of its own, so the output can overshoot"
            )
            yield Finding(f"slow-{name.replace('_', '-')}", problem, {f"protection.{name}": two_digits(longest / 2)})
