"""The design of a transmitter into diodes as a whole."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .._link import Corner, Load, rounded_up, slowest_beat
from .._regulation import (
    CODE_BITS,
    MISSED_SAMPLES,
    Charger,
    Regulator,
    SteadyState,
    Supply,
    battery_of,
    check_levels,
    check_reach,
    choose_scales,
    extremes_of,
    restart_voltage_of,
    wire_logic,
)
from .._spec import Finding, Refusal, RegulatorSpec, Spec
from .._transmitter import CeilingLogic, Levels, choose_levels, stop_findings
from .advice import (
    check_capacitor,
    check_load,
    check_tuning,
    check_window,
    dump_findings,
    ramp_findings,
    stiff_battery,
    stuck_report_findings,
)
from .logic import MISFITS_TO_STOP, REST_GROWTH_BITS, DiodeLogic, PortLogic
from .pings import Pings, design_pings
from .reports import TOP_ROOM, design_loop
from .window import Rated

_STILL_BEATS = 4
_TICKS_WHILE_QUIET = 8
_SETTLING_LAGS = 8


@dataclass(frozen=True, kw_only=True)
class DiodeRegulation(Regulator):
    """What a transmitter makes of the output behind diodes, over all of the spec's corners.

    With no reports, the output stays between `voltage` and `highest_voltage`. With them, `highest_voltage` is what it
    reaches when the load goes, and `droop` the share by which a step of the full load moves it until they correct that.
    `unseen_voltage` is what a supply reaches if its reports stick while the coils come closer. Otherwise it is 0.
    """

    logic: PortLogic
    report_interval: float | None
    highest_voltage: float
    unseen_voltage: float
    droop: float

    @property
    def highest_target(self) -> float:
        """The ceiling has the room for this, and no rise from here passes the over-voltage level."""
        return self.voltage * min(TOP_ROOM, self.overvoltage / max(self.highest_voltage, self.unseen_voltage))

    def to_dict(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("report_interval", "highest_voltage", "droop", "settling_time")}
        if not self.report_interval:
            return super().to_dict() | own | {"window": [self.voltage, self.highest_voltage]}
        stops = {"link_timeout": self.link_timeout, "misfit_time": MISFITS_TO_STOP * self.report_interval}
        return super().to_dict() | own | stops | {"window": None}


@dataclass(frozen=True, kw_only=True)
class DiodeTransmitter:
    """In SI units. d1 falls from 1 to 0 over `ceiling_span` of i1, up to `ceiling`, which is the highest top."""

    current_full_scale: float
    sensor_time: float
    stop_current: float
    ping_interval: float
    ceiling: float
    ceiling_span: float
    light_density: float
    """Below this it serves the load in bursts."""
    ping_time: float
    settling_time: float
    time_to_rest: float
    """From the last power that a load takes until the rests have grown to the whole ping interval."""
    logic: DiodeLogic
    findings: tuple[Finding, ...]

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("logic", "findings")}


def design_for_diodes(spec: Spec, clock: float) -> tuple[DiodeRegulation, DiodeTransmitter]:
    """`spec` must be complete. Raises `InputError`, with a value that would do, for what cannot be regulated."""
    asked, load = spec.regulator, Load.of(spec)
    assert asked
    check_load(spec, asked)
    check_levels(asked.voltage, asked.overvoltage or math.inf, asked.sample_rate, clock)
    battery = battery_of(load)
    extremes = extremes_of(SteadyState(spec=spec, corner=Corner.of(spec), voltage=asked.voltage, d1=1, d2=1))
    supply = Charger(spec, extremes, battery) if battery else Supply(spec, extremes)
    check_reach(extremes, supply.beside)
    supply.check_load()

    try:
        rated, levels, ceiling = _quantised(Rated.of(spec), asked)
    except Refusal:
        check_capacitor(spec)  # which would be the cause
        raise
    findings = [*supply.findings(), *ramp_findings(rated)]
    loop = design_loop(rated, asked) if asked.link else None
    top, crest, pings = _placed(rated, asked)
    light = rated.light_density(rated.needed_top)
    if loop:
        over_top, has_battery = crest - top, bool(battery)

        def peak_with(farads: float) -> float:
            return Rated.of(spec, farads).dump_peak(
                farads, asked.report_interval, over_top=over_top, battery=has_battery
            )

        highest = peak_with(load.capacitance)
        findings += dump_findings(rated, asked, peak_with, battery=has_battery)
    else:
        check_window(asked, highest := rated.highest_output(top, crest))
    unseen = _unseen_rise(rated) if loop and not battery else 0.0
    findings += stuck_report_findings(asked, unseen)

    scales = choose_scales(asked, max(2 / math.pi * link.wave / link.coupling for link in rated.links))
    if loop and loop.is_too_stiff(scales):
        findings.append(stiff_battery())
    tick_bits = max(math.floor(math.log2(pings.quiet * clock / _TICKS_WHILE_QUIET)), 2)
    tick, sample_clocks, interval = (
        2**tick_bits / clock,
        round(clock / asked.sample_rate),
        spec.transmitter.ping_interval,
    )
    logic = DiodeLogic(
        stop=levels.code(levels.stop),
        prediction_samples=levels.prediction_samples,
        movement_bits=levels.movement_bits,
        blind_pulses=max(levels.blind_pulses, math.floor(crest / rated.pulse)),
        sample_timeout_clocks=MISSED_SAMPLES * sample_clocks,
        tick_bits=tick_bits,
        still_ticks=math.ceil(max(_STILL_BEATS / slowest_beat(spec.tank), 2 * pings.sensor_wait) / tick),
        ceiling=ceiling,
        top=levels.code(top),
        crest=levels.code(crest),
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
        logic=PortLogic(wire=wire_logic(asked.link_timeout, clock), sample_clocks=sample_clocks),
        most_current=supply.most_current,
        settling_time=settling + (loop.settling_time + (asked.boot_time or 0) if loop else 0),
        findings=tuple(findings),
        report_interval=asked.report_interval if loop else None,
        highest_voltage=highest,
        unseen_voltage=unseen,
        droop=max(_droops(rated)),
    )
    transmitter = DiodeTransmitter(
        current_full_scale=levels.full_scale,
        sensor_time=spec.transmitter.sensor_time,
        stop_current=levels.stop,
        ping_interval=interval,
        ceiling=top,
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
    """The ceiling's top, and the crest and times of the pings. With reports, each is the highest that can be."""
    light = rated.light_density(rated.needed_top)
    check_tuning(rated.spec, light)
    loop = design_loop(rated, asked) if asked.link else None
    pings = design_pings(rated, light, (loop.first_top, loop.highest_top) if loop else None)
    return loop.highest_top if loop else rated.needed_top, pings.levels.highest, pings


def _quantised(rated: Rated, asked: RegulatorSpec) -> tuple[Rated, Levels, CeilingLogic]:
    """With the span that the gateware really has, which follows from the sensor's full scale."""
    levels = choose_levels(rated.spec, asked.sample_rate, max(_placed(rated, asked)[:2]))
    ceiling = rated.droop.logic(levels.full_scale, asked.sample_rate)
    span = ceiling.span * levels.full_scale / (1 << CODE_BITS)
    return replace(rated, droop=replace(rated.droop, span=span)), levels, ceiling


def _unseen_rise(rated: Rated) -> float:
    """The output of a light load whose reports have stuck while the coils come closer, so that i1 stays as it was."""
    couplings = [link.coupling for link in rated.links]
    return rated.voltage * max(couplings) / min(couplings)


def _droops(rated: Rated) -> Iterator[float]:
    for link in rated.links:
        yield link.loaded_voltage(rated.top_at(link)) / rated.voltage - 1
