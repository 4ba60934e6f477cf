"""A regulator's design as a whole."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from tsepdm.circuit.corners import Corner
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.tank import Reals, Response, slowest_beat
from tsepdm.design.receiver.advice import (
    USUAL_OVERVOLTAGE,
    LoadDump,
    check_levels,
    check_reach,
    lock_findings,
    short_findings,
    step_findings,
)
from tsepdm.design.receiver.logic import (
    CROWBAR_PAUSE_BEATS,
    FRAMES_TO_START,
    RETRY_STRIKES,
    TRACKER_SHIFT,
    ReceiverParameters,
    RetryParameters,
    WireParameters,
    frame_time,
    wire_logic,
)
from tsepdm.design.receiver.loop import (
    Loop,
    PowerPath,
    band_bits,
    battery_of,
    extremes_of,
    following_states,
    states_of,
    tune,
)
from tsepdm.design.receiver.signal_path import I1Feedback, Modulation, NoiseShaping, Scales, SensorPath, choose_scales
from tsepdm.design.receiver.supply import (
    TIME_CONSTANTS,
    Charger,
    Charging,
    Supply,
    charge_logic,
    check_boot,
    restart_voltage_of,
    sign_of_life,
)
from tsepdm.design.receiver.tracking import Tracking
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import Spec, bridge_kind

_USUAL_WAIT = 20e-3  # the manual's default, before a receiver clears an over-current by itself
_TICKS_IN_TRIAL = 16  # at least, so that rounding up adds a sixteenth at most
# Each is a multiple of `locking_time`, which leaves out the ring-up of i2. Empirical, and bounded by
# test_a_fault_that_keeps_coming_back_at_once_latches and
# test_a_receiver_that_loses_lock_as_its_current_rises_still_gets_there.
_TRIAL_ROOM, _RELOCK_ROOM = 1.2, 1.4
# A faster swing of d2 lifts i2 further, and a slower one the output. Empirical, and bounded by test_a_load_step.
_SLEW_BEATS = 1.4
DRAINED = 1.5
"""Of `logic_from`: the voltage at which a receiver that boots stops showing its sign of life."""
_FULL_LOAD = 0.95  # of what the link delivers, at which the crossover is stated; at the very end a detuned one has none


class InputTiming(Protocol):
    """Of a regulating core's inputs."""

    @property
    def wire(self) -> WireParameters: ...

    @property
    def sample_clocks(self) -> int: ...


@dataclass(frozen=True, kw_only=True)
class Regulator:
    """The set points and levels of a design's output, in SI units."""

    voltage: float
    current: float | None
    end_current: float | None
    restart_voltage: float | None
    overvoltage: float
    retry: float | None = None
    link_timeout: float
    sample_rate: float
    scales: Scales
    logic: InputTiming
    charging: Charging | None = None
    most_current: float
    """What the link delivers at this voltage, at the worst coupling."""
    settling_time: float
    """Of the output voltage. Where d1 follows a receiver over the wire, that takes `tracking_time` more."""
    tracking_time: float = 0.0
    findings: tuple[Finding, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.text for finding in self.findings)

    @property
    def sensor_path(self) -> SensorPath:
        return SensorPath.of(0, self.sample_rate)

    @property
    def vo_target(self) -> int:
        return self.scales.voltage_code(self.voltage)

    @property
    def io_limit(self) -> int:
        return self.scales.current_code(self.current)

    def to_dict(self) -> dict[str, Any]:
        plain = ("voltage", "current", "overvoltage", "sample_rate", "vo_target", "io_limit", "most_current")
        figures = {name: getattr(self, name) for name in (*plain, "end_current", "restart_voltage", "retry")}
        return figures | asdict(self.scales) | {"link_baud": self.logic.wire.baud}


def retry_time(spec: Spec) -> float | None:
    """A sensing transmitter has no one to clear its receiver, which must be ready for the next ping."""
    usual = min(_USUAL_WAIT, spec.transmitter.ping_interval / 2)
    return spec.protection.retry or (usual if role_of(spec, "primary").senses_i1 else None)


def locking_time(spec: Spec, slew_time: float) -> float:
    """From a steady current in the receiver's short until it can be at any density."""
    return spec.protection.lock_count / (2 * spec.tank.fs) + spec.protection.precharge + slew_time


def retry_logic(spec: Spec, wait: float, slew_time: float, clock: float) -> RetryParameters:
    trial = _TRIAL_ROOM * locking_time(spec, slew_time)
    tick_bits = max(math.floor(math.log2(trial * clock / _TICKS_IN_TRIAL)), 1)
    wait_ticks, trial_ticks = (math.ceil(time * clock / 2**tick_bits) for time in (wait, trial))
    return RetryParameters(tick_bits=tick_bits, wait_ticks=wait_ticks, trial_ticks=trial_ticks, strikes=RETRY_STRIKES)


@dataclass(frozen=True, kw_only=True)
class Regulation(Regulator):
    """A receiver's regulator, in SI units, degrees and decibels.

    `crossover` is at the spec's coupling and current, into a resistor, with d1 = 1.
    The margins are the least over the range of k and all loads,
    in constant voltage and constant current, and `crossover_range` covers the same.
    """

    logic: ReceiverParameters
    loop: Loop
    modulation: Modulation
    tracking: Tracking
    crossover: float
    crossover_range: tuple[float, float]
    phase_margin: float
    gain_margin: float
    margins_by_coupling: tuple[dict[str, float], ...] = field(hash=False)
    i1_feedback: I1Feedback | None = None
    dump_peak: float = field(repr=False)
    """The output's estimated peak when the whole load goes."""

    @property
    def sensor_path(self) -> SensorPath:
        return self.loop.sensor_path

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            **{name: getattr(self, name) for name in ("crossover", "phase_margin", "gain_margin")},
            "margins_by_coupling": list(self.margins_by_coupling),
            "crossover_min": self.crossover_range[0],
            "crossover_max": self.crossover_range[1],
            "proportional_gain": self.loop.proportional,
            "integral_gain": self.loop.proportional * self.loop.zero,
            "best_density_ratio": self.tracking.ratio,
            "lowest_requested_density": self.tracking.lowest,
        }


def design_regulator(
    spec: Spec, clock: float, ntfs: Sequence[tuple[float, NoiseShaping]], i1_feedback: I1Feedback | None = None
) -> Regulation:
    """`spec` must have a regulator, and `ntfs` are the secondary's, as in `Modulation`.

    Raises `InputError`, with a value that would do, for what cannot be regulated.
    """
    asked, battery = spec.regulator, battery_of(Load.of(spec))
    overvoltage = asked.overvoltage or float(f"{USUAL_OVERVOLTAGE * asked.voltage:.6g}")
    check_levels(asked.voltage, overvoltage, asked.sample_rate, clock)
    check_boot(spec)
    wire = wire_logic(asked.link_timeout, clock)
    nominal = SteadyState(spec=spec, corner=Corner.of(spec), voltage=asked.voltage, d1=1, d2=1)
    extremes = extremes_of(nominal)
    supply = Charger(spec, extremes, battery) if battery else Supply(spec, extremes)
    check_reach(extremes, supply.other_loads)
    supply.check_load()
    findings = [*short_findings(spec, overvoltage / asked.voltage), *lock_findings(spec)]
    findings += supply.findings()

    load, slope, followed = supply.load, replace(nominal, d2=0).slope, role_of(spec, "primary").chooses_density
    scales, tracking = choose_scales(asked, _current_for_scale(nominal)), supply.tracking()
    modulation = Modulation(2 * spec.tank.fs / bridge_kind(spec, "secondary").half_cycles_per_step, tuple(ntfs))
    states = states_of(extremes, tracking if followed else None)
    path = PowerPath(nominal, states + (following_states(extremes, i1_feedback) if i1_feedback else []), modulation)
    band = band_bits(path, load.capacitance, scales)
    charge = charge_logic(asked, load, scales, pulse_charge=path.pulse_charge, band_bits=band)
    rated = nominal.carrying(min(supply.drawn, _FULL_LOAD * supply.most_current))
    tune_for = partial(tune, path, rated=rated, scales=scales, clock=clock)
    # What the receiver can hold alone is never refused for the transmitter's sake.
    tuned = tune_for(load) if i1_feedback else supply.tuned(tune_for)
    dump = LoadDump(
        spec=spec,
        voltage=asked.voltage,
        overvoltage=overvoltage,
        sensor_time=asked.sensor_time,
        d2=_dumped_density(extremes[-1], supply.drawn, i1_feedback, followed=followed),
        tune=lambda capacitance: tune_for(replace(supply.other_loads, capacitance=capacitance)),
    )
    findings += dump.advise(load.capacitance, tuned) if i1_feedback else dump.judge(load.capacitance, tuned)

    loop, crossovers = tuned.loop, [margins.crossover for margins in tuned.voltage_margins]
    charging = supply.charging(loop, slope)
    hold_off = charging.hold_off if charging else supply.hold_off
    beat, retry = slowest_beat(spec.tank), retry_time(spec)
    slew_time = float(f"{_SLEW_BEATS / beat:.2g}")
    relock = round(_RELOCK_ROOM * locking_time(spec, slew_time) * asked.sample_rate)
    logic_from = asked.logic_from if asked.boot_time and not battery else 0.0
    logic = ReceiverParameters(
        loop=replace(loop.logic, blind=supply.blind_logic(loop)),
        tracker=tracking.logic(asked.sample_rate, max(crossovers), starts_full=bool(battery)),
        wire=wire,
        polarity=supply.polarity_logic(loop, modulation.step_rate, tracking.lowest),
        sample_clocks=round(clock / asked.sample_rate),
        slew_time=slew_time,
        guard=asked.guard,
        hold_off_samples=round(hold_off * asked.sample_rate),
        relock_samples=relock if charging else 0,
        brief_samples=relock if sign_of_life(spec, supply.most_current) else 0,
        drained=(scales.voltage_code(logic_from / DRAINED), scales.voltage_code(logic_from * DRAINED)),
        crowbar_pause_clocks=round(CROWBAR_PAUSE_BEATS / beat * clock)
        if role_of(spec, "secondary").protects_battery
        else 0,
        charge=charge,
        retry=retry_logic(spec, retry, slew_time, clock) if retry else None,
    )
    tracker_time = 2 ** (logic.tracker.mean_shift + TRACKER_SHIFT) / asked.sample_rate
    if followed and not battery and not role_of(spec, "primary").senses_i1:
        lacking = max(supply.drawn - tracking.lowest * supply.most_current, 0)
        lowest = max(asked.voltage - lacking * tracker_time / load.capacitance, 0)
        findings += step_findings(spec, lowest, {"transmitter.sensing": True}, "would follow far sooner")
    return Regulation(
        voltage=asked.voltage,
        current=asked.current,
        end_current=asked.end_current,
        restart_voltage=restart_voltage_of(asked),
        retry=retry,
        charging=charging,
        overvoltage=overvoltage,
        link_timeout=asked.link_timeout,
        sample_rate=asked.sample_rate,
        scales=scales,
        logic=logic,
        loop=loop,
        modulation=modulation,
        tracking=tracking,
        crossover=tuned.rated_crossover,
        crossover_range=(min(crossovers), max(crossovers)),
        phase_margin=tuned.phase_margin,
        gain_margin=tuned.gain_margin,
        margins_by_coupling=tuple(tuned.least_at(k) for k in sorted(set(tuned.couplings))),
        most_current=supply.most_current,
        settling_time=supply.arrival_time(charging) + TIME_CONSTANTS / loop.zero,
        tracking_time=(FRAMES_TO_START + 1) * frame_time(wire.baud) + 3 * tracker_time if asked.link else 0.0,
        findings=tuple(findings),
        i1_feedback=i1_feedback,
        dump_peak=asked.voltage + dump.rise(tuned),
    )


def _current_for_scale(nominal: SteadyState) -> float:
    """Users build their sensor to the default scale, so it rests on no delay but one that they have given."""
    spec = nominal.spec
    bridges = spec.bridges.with_given(sense_delay=spec.bridges.if_given("sense_delay") or 0)
    return replace(nominal, spec=replace(spec, bridges=bridges), d2=0).slope


def _dumped_density(weakest: SteadyState, current: float, i1_feedback: I1Feedback | None, *, followed: bool) -> float:
    """The highest d2 from which the load can go. A transmitter that follows carries the same load at a higher d2."""
    d2 = weakest.carrying(current).d2
    if i1_feedback:
        rising = weakest.balanced(lambda state: i1_feedback.d1_for(state.i1_amplitude, was_full=False), current)
        return min(rising.d2, d2**0.5)
    return float(d2**0.5) if followed else d2


def designed_loop_gain(
    spec: Spec, regulation: Regulation, frequencies: Reals, *, resistance: float, k: float, d1: float = 1.0
) -> Response:
    """The voltage loop's gain into this resistor alone. A sensing transmitter chooses its own d1."""
    full = SteadyState(spec=spec, corner=Corner.of(spec, k=k), voltage=regulation.voltage, d1=d1, d2=1)
    current = regulation.voltage / resistance
    i1_feedback = regulation.i1_feedback
    state = full.balanced(i1_feedback.d1_in, current) if i1_feedback else full.carrying(current)
    if i1_feedback and i1_feedback.lowest < i1_feedback.d1_in(state) < 1:
        state = replace(state, i1_feedback=i1_feedback)
    gain, admittance = PowerPath(full, [], regulation.modulation).source(state, spec.load.capacitance, frequencies)
    return regulation.loop.responses(frequencies)[0] * gain / (admittance + state.current / state.voltage)
