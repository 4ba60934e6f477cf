"""The design of a transmitter into diodes, and what it refuses or warns of."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from tsepdm.circuit.corners import Corner
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.advice import check_levels, check_reach, untuned
from tsepdm.design.receiver.logic import CODE_BITS, FRAMES_TO_START, MISSED_SAMPLES, wire_logic
from tsepdm.design.receiver.loop import battery_of, extremes_of
from tsepdm.design.receiver.regulator import Regulator
from tsepdm.design.receiver.signal_path import choose_scales
from tsepdm.design.receiver.supply import Charger, Supply, restart_voltage_of
from tsepdm.design.transmitter.ceiling import CeilingParameters
from tsepdm.design.transmitter.levels import STILL_BEATS, Levels, TransmitterDesign, choose_levels, stop_findings
from tsepdm.design.transmitter.logic import MISFITS_TO_STOP, REST_GROWTH_BITS, DiodeParameters, PortParameters
from tsepdm.design.transmitter.reports import I1_LIMIT_ROOM, design_loop
from tsepdm.design.transmitter.window import REPORT_LAG, Pings, Rated, design_pings
from tsepdm.spec.findings import Finding, Refusal, refuse
from tsepdm.spec.sections import RegulatorSpec
from tsepdm.spec.spec import Spec
from tsepdm.spec.units import format_quantity

_MOST_IDLE = 0.9  # of the full density
_CAPACITOR_STEP, _CAPACITOR_STEPS = 1.25, 40
_WIDER_SPAN = 1.5
_SLOWEST_RAMP = 2  # time constants of the ceiling's filter
_TICKS_WHILE_QUIET = 8
_SETTLING_LAGS = 8


@dataclass(frozen=True, kw_only=True)
class DiodeRegulation(Regulator):
    """What a transmitter makes of the output behind diodes, over all of the spec's corners.

    With no reports, the output stays between `voltage` and `highest_voltage`. With them, `highest_voltage` is what it
    reaches when the load goes, and `droop` the share by which a step of the full load moves it until they correct that.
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
        return self.voltage * min(I1_LIMIT_ROOM, self.overvoltage / max(self.highest_voltage, self.unseen_voltage))

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("report_interval", "highest_voltage", "droop", "settling_time")}
        if not self.report_interval:
            return super().to_dict() | own | {"window": [self.voltage, self.highest_voltage]}
        stops = {"link_timeout": self.link_timeout, "misfit_time": MISFITS_TO_STOP * self.report_interval}
        return super().to_dict() | own | stops | {"window": None}


@dataclass(frozen=True, kw_only=True)
class DiodeTransmitter(TransmitterDesign):
    """d1 falls from 1 to 0 over `ceiling_span` of i1, up to `ceiling`, which is the highest i1 limit."""

    ceiling: float
    ceiling_span: float
    light_density: float
    """Below this it serves the load in bursts."""
    logic: DiodeParameters


def design_for_diodes(spec: Spec, clock: float) -> tuple[DiodeRegulation, DiodeTransmitter]:
    """`spec` must be complete. Raises `InputError`, with a value that would do, for what cannot be regulated."""
    asked, load = spec.regulator, Load.of(spec)
    _check_load(spec, asked)
    check_levels(asked.voltage, asked.overvoltage or math.inf, asked.sample_rate, clock)
    battery = battery_of(load)
    extremes = extremes_of(SteadyState(spec=spec, corner=Corner.of(spec), voltage=asked.voltage, d1=1, d2=1))
    supply = Charger(spec, extremes, battery) if battery else Supply(spec, extremes)
    check_reach(extremes, supply.other_loads)
    supply.check_load()

    try:
        rated, levels, ceiling = _quantised(Rated.of(spec), asked)
    except Refusal:
        _check_capacitor(spec)  # which would be the cause
        raise
    findings = [*supply.findings(), *_ramp_findings(rated)]
    loop = design_loop(rated, asked) if asked.link else None
    i1_limit, ping_peak, pings = _placed(rated, asked)
    light = rated.light_density(rated.needed_limit)
    if loop:
        peak_offset, has_battery = ping_peak - i1_limit, bool(battery)

        def peak_with(farads: float) -> float:
            return Rated.of(spec, farads).dump_peak(
                farads, asked.report_interval, peak_offset=peak_offset, battery=has_battery
            )

        highest = peak_with(load.capacitance)
        findings += _dump_findings(rated, asked, peak_with, battery=has_battery)
    else:
        _check_window(asked, highest := rated.highest_output(i1_limit, ping_peak))
    unseen = _unseen_rise(rated) if loop and not battery else 0.0
    findings += _stuck_report_findings(asked, unseen)

    scales = choose_scales(asked, max(2 / math.pi * link.fundamental / link.mutual_reactance for link in rated.links))
    if loop and loop.is_too_stiff(scales):
        findings.append(_stiff_battery())
    tick_bits = max(math.floor(math.log2(pings.quiet * clock / _TICKS_WHILE_QUIET)), 2)
    tick, sample_clocks = 2**tick_bits / clock, round(clock / asked.sample_rate)
    interval = spec.transmitter.ping_interval
    logic = DiodeParameters(
        stop=levels.code(levels.stop),
        prediction_samples=levels.prediction_samples,
        movement_bits=levels.movement_bits,
        blind_pulses=max(levels.blind_pulses, math.floor(ping_peak / rated.pulse)),
        sample_timeout_clocks=MISSED_SAMPLES * sample_clocks,
        tick_bits=tick_bits,
        still_ticks=math.ceil(max(STILL_BEATS / slowest_beat(spec.tank), 2 * pings.sensor_wait) / tick),
        ceiling=ceiling,
        i1_limit=levels.code(i1_limit),
        ping_peak=levels.code(ping_peak),
        pulse=levels.code(rated.pulse),
        gap=pings.levels.gap_pulses * levels.code(rated.pulse),
        gate_gain=pings.levels.gate_gain,
        light=math.ceil(light * ceiling.span),
        sensor_clocks=math.ceil(pings.sensor_wait * clock),
        quiet_ticks=round(pings.quiet / tick),
        ping_ticks=round(pings.length / tick),
        rest_ticks=math.ceil(interval / tick),
        reports=loop.logic(scales, levels, ceiling.span, tick) if loop else None,
    )
    settling = _SETTLING_LAGS / rated.droop.pole + pings.length + (0 if battery else supply.arrival_time(None))
    regulation = DiodeRegulation(
        voltage=asked.voltage,
        current=asked.current if loop else None,
        end_current=asked.end_current if loop else None,
        restart_voltage=restart_voltage_of(asked) if loop else None,
        overvoltage=asked.overvoltage or rounded_up(max(highest, unseen)),
        link_timeout=asked.link_timeout,
        sample_rate=asked.sample_rate,
        scales=scales,
        logic=PortParameters(wire=wire_logic(asked.link_timeout, clock), sample_clocks=sample_clocks),
        most_current=supply.most_current,
        settling_time=settling + (loop.settling_time + (asked.boot_time or 0) if loop else 0),
        findings=tuple(findings),
        report_interval=asked.report_interval if loop else None,
        highest_voltage=highest,
        unseen_voltage=unseen,
        droop=max(link.loaded_voltage(rated.i1_limit_at(link)) for link in rated.links) / rated.voltage - 1,
    )
    transmitter = DiodeTransmitter(
        current_full_scale=levels.full_scale,
        sensor_time=spec.transmitter.sensor_time,
        supply_full_scale=spec.transmitter.supply_full_scale or levels.full_scale / 2,
        supply_sensor_time=spec.transmitter.supply_sensor_time,
        stop_current=levels.stop,
        ping_interval=interval,
        ceiling=i1_limit,
        ceiling_span=rated.droop.span,
        light_density=light,
        ping_time=pings.length,
        settling_time=0.0,
        time_to_rest=interval * 2**REST_GROWTH_BITS,
        logic=logic,
        findings=tuple(stop_findings(spec, levels)),
    )
    return regulation, transmitter


def _placed(rated: Rated, asked: RegulatorSpec) -> tuple[float, float, Pings]:
    """The i1 limit, and the peak and times of the pings. With reports, each is the highest that can be."""
    light = rated.light_density(rated.needed_limit)
    _check_tuning(rated.spec, light)
    loop = design_loop(rated, asked) if asked.link else None
    pings = design_pings(rated, light, (loop.first_limit, loop.highest_limit) if loop else None)
    return loop.highest_limit if loop else rated.needed_limit, pings.levels.highest, pings


def _quantised(rated: Rated, asked: RegulatorSpec) -> tuple[Rated, Levels, CeilingParameters]:
    """With the span that the gateware really has, which follows from the sensor's full scale."""
    levels = choose_levels(rated.spec, asked.sample_rate, max(_placed(rated, asked)[:2]))
    ceiling = rated.droop.logic(levels.full_scale, asked.sample_rate)
    span = ceiling.span * levels.full_scale / (1 << CODE_BITS)
    return replace(rated, droop=replace(rated.droop, span=span)), levels, ceiling


def _unseen_rise(rated: Rated) -> float:
    """The output of a light load whose reports have stuck while the coils come closer, so that i1 stays as it was."""
    couplings = [link.mutual_reactance for link in rated.links]
    return rated.voltage * max(couplings) / min(couplings)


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


def _check_capacitor(spec: Spec) -> None:
    """A small one needs a ceiling with a wide span to stay damped, and that raises every level of i1."""
    capacitance, widest = Load.of(spec).capacitance, _WIDER_SPAN * Rated.of(spec, math.inf).droop.span
    if Rated.of(spec).droop.span > widest:
        farads = next((each for each in _larger(capacitance) if Rated.of(spec, each).droop.span <= widest), None)
        key = "load.capacitance"
        problem = "with so small a capacitor, the output would change faster than the transmitter can follow"
        finding = Finding("output-too-quick", problem, {key: farads} if farads else None)
        raise refuse(key, format_quantity(capacitance, "F"), finding)


def _larger(capacitance: float) -> Iterator[float]:
    return (rounded_up(capacitance * _CAPACITOR_STEP**step) for step in range(1, _CAPACITOR_STEPS))


def _check_tuning(spec: Spec, light_density: float) -> None:
    if light_density > _MOST_IDLE:
        problem = "the primary is so far from resonance that its current would not show when the load has gone"
        raise untuned("too-detuned-for-diodes", problem, spec)


def _check_window(asked: RegulatorSpec, highest: float) -> None:
    if asked.overvoltage and asked.overvoltage < highest:
        key, needed = "regulator.overvoltage", rounded_up(highest)
        problem = (
            f"an output that holds {format_quantity(asked.voltage, 'V')} at full load can reach "
            f"{format_quantity(highest, 'V', 3)} with none. A lower regulator.voltage, a narrower range of k, or "
            "reports with regulator.link = true would bring that down"
        )
        raise refuse(key, format_quantity(asked.overvoltage, "V"), Finding("window-too-narrow", problem, {key: needed}))


def _dump_findings(
    rated: Rated, asked: RegulatorSpec, peak_with: Callable[[float], float], *, battery: bool
) -> Iterator[Finding]:
    """For an over-voltage level that the output can pass before a report has come, `peak_with` its capacitor."""
    capacitance, interval, limit = Load.of(rated.spec).capacitance, asked.report_interval, asked.overvoltage
    if not limit or (peak := peak_with(capacitance)) <= limit:
        return
    energy = limit * rated.current * REPORT_LAG * interval
    problem = (
        f"{'pulling the battery' if battery else 'losing the load'} can lift the output to "
        f"{format_quantity(peak, 'V', 3)} before a report shows it. To stay under {format_quantity(limit, 'V')}, fit a "
        f"clamp at that voltage that can take {format_quantity(rated.current, 'A', 2)} and "
        f"{format_quantity(energy, 'J', 2)}, or a larger capacitor"
    )
    farads = next((each for each in _larger(capacitance) if peak_with(each) <= limit), None)
    yield Finding("load-dump-too-high", problem, {"load.capacitance": farads} if farads else None)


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


def _ramp_findings(rated: Rated) -> Iterator[Finding]:
    for name in ("soft_start", "slew_time"):
        time, longest = getattr(rated.spec.protection, name), _SLOWEST_RAMP / rated.droop.pole
        if rated.spec.protection.is_given(name) and time > longest:
            problem = (
                f"protection.{name} = {format_quantity(time, 's')} slows the ceiling on i1, which brings a soft start "
                "of its own, so the output can overshoot"
            )
            yield Finding(f"slow-{name.replace('_', '-')}", problem, {f"protection.{name}": two_digits(longest / 2)})
