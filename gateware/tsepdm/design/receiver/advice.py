"""What a regulator refuses and warns of. Each message names a value that would do.

The factors inside a cure only step past its limit, since each cure is tried on the whole design before it is shown.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

from tsepdm.circuit.corners import corners
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.loads import ConstantPower, Load
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.receiver.logic import LOOP_CLOCKS
from tsepdm.design.receiver.loop import LEAST_PHASE_MARGIN, MOST_STIFFNESS, Tuned
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.design.refitting import FINER_COILS, finer_coils
from tsepdm.spec.findings import Cure, Finding, Refusal, refuse
from tsepdm.spec.roles import skipping_sides
from tsepdm.spec.spec import Spec, current_limits
from tsepdm.spec.units import format_quantity

USUAL_OVERVOLTAGE = 1.15
"""The manual's default level of the OVP, as a share of the set voltage."""
_LEAST_OVERVOLTAGE = 1.06  # just above the overshoot of 5 % to which test_a_load_step holds the loop

# Empirical, and bounded by test_a_refusal_names_a_value_that_would_do and test_other_specs_keep_the_margins.
_MOST_SHORTED_CURRENT = 4  # times that at full density
_WORST_DUMP = 0.3  # of the voltage; a loop that lets it rise further is none
# Empirical, and bounded by test_a_warning_names_a_value_that_ends_it and test_every_load_keeps_the_margins.
_LARGEST_SKIP = 0.8  # of i2
_LIGHTEST_DUMP = 0.5  # of d2, so that a light load in the spec does not excuse any capacitor
# Empirical, and bounded by test_a_load_is_refused_with_a_value_that_would_do and test_every_load_keeps_the_margins.
_MOST_POWER, _SAFE_POWER = 0.97, 0.75  # of what the link delivers
# Empirical, and bounded by test_live_fs_stops_short_of_a_step_that_would_ring_up_to_the_trip.
_RIPPLE_ROOM = 1.2

# The integrator takes a part of d2 away too. With its zero at a 12th of the crossover, a second-order loop peaks at
# 0.851 of what the proportional term alone would allow. The loop's lag adds to that, so a cure does not count on it.
PEAK_SHARE = 0.86

_SKIPPING_DENSITIES = (0.0, 0.3, 0.6)  # at which the currents are looked at
_ATTEMPTS = 5  # at a capacitor, each of which aims at the whole cure


def untuned(code: str, problem: str, spec: Spec) -> Refusal:
    """Of a link that cannot be regulated as far from resonance as it is."""
    tank, omega = spec.tank, 2 * math.pi * spec.tank.fs
    tuned = {f"tank.C{n}": float(f"{1 / (omega**2 * coil):.4g}") for n, coil in ((1, tank.L1), (2, tank.L2))}
    return Refusal(Finding(code, problem, tuned, "would tune it"))


def check_levels(voltage: float, overvoltage: float, sample_rate: float, clock: float) -> None:
    if overvoltage < _LEAST_OVERVOLTAGE * voltage:
        key, level = "regulator.overvoltage", float(f"{USUAL_OVERVOLTAGE * voltage:.3g}")
        problem = f"a load step would trip the OVP, as its level is under {_LEAST_OVERVOLTAGE:.0%} of regulator.voltage"
        raise refuse(key, format_quantity(overvoltage, "V"), Finding("overvoltage-too-low", problem, {key: level}))
    if clock / sample_rate < LOOP_CLOCKS:
        key, rate = "regulator.sample_rate", math.floor(clock / LOOP_CLOCKS / 1e3) * 1e3
        problem = f"the loop takes {LOOP_CLOCKS} clocks for a sample"
        raise refuse(key, format_quantity(sample_rate, "Hz"), Finding("samples-too-fast", problem, {key: rate}))


def check_reach(extremes: list[SteadyState], load: Load) -> None:
    """A start passes through d2 = 1, and stays there if that gives no current."""
    if all(state.current for state in extremes):
        return
    key, voltage = "regulator.voltage", extremes[0].voltage
    lower = (float(f"{voltage * 0.9**step:.2g}") for step in range(1, 100))
    held = (
        volts for volts in lower if all(replace(s, voltage=volts).current > 1.1 * load.current(volts) for s in extremes)
    )
    cure = {key: best} if (best := next(held, 0)) else None
    problem = "the link does not reach that voltage" + ("" if cure else "; check the tank")
    raise refuse(key, format_quantity(voltage, "V"), Finding("voltage-out-of-reach", problem, cure))


def check_power(extremes: list[SteadyState], load: Load, limit: float) -> None:
    """A constant power that gets too little does not sag: it pulls the output down to where it drops out."""

    def available(voltage: float) -> float:
        return min(limit, *(replace(state, voltage=voltage).current for state in extremes))

    target = extremes[0].voltage
    for part in load.parts:
        if not isinstance(part, ConstantPower):
            continue
        others = replace(load, parts=tuple(other for other in load.parts if other is not part))
        if (spare := available(target) - others.current(target)) <= 0:
            return  # the rest alone overloads it, which is warned of
        if part.power > _MOST_POWER * spare * target:
            most = spare * target
            problem = f"the output would collapse, as only {format_quantity(most, 'W', 3)} can reach that load"
            finding = Finding("power-too-high", problem, {"load.power": two_digits(_SAFE_POWER * most)})
            raise refuse("load.power", format_quantity(part.power, "W"), finding)
        start = part.lowest_voltage
        if load.current(start) > available(start):
            taken, given = (format_quantity(amperes, "A", 3) for amperes in (load.current(start), available(start)))
            problem = (
                f"at that voltage the load takes {taken} and gets only {given}, so the output would rise no further"
            )
            cure = {"load.power_from": float(f"{part.power / spare * 1.015:.3g}")}
            raise refuse("load.power_from", format_quantity(start, "V"), Finding("power-too-early", problem, cure))


def overload_findings(voltage: float, most_current: float, drawn: float, where: str) -> Iterator[Finding]:
    if drawn > most_current:
        yield Finding(
            "overload",
            f"the load takes {format_quantity(drawn, 'A', 3)}, and the link delivers "
            f"{format_quantity(most_current, 'A', 3)}{where}, so the output will sag",
            {"load.resistance": rounded_up(1.03 * voltage / most_current)},
            "is a load that it can supply",
        )


def step_findings(spec: Spec, lowest: float, cure: Cure, outcome: str = "would do") -> Iterator[Finding]:
    """For a supply whose output falls to `lowest` when the full load comes to none."""
    if spec.load.power and lowest < spec.load.power_from:
        problem = (
            f"when the full load comes, the output falls to {format_quantity(lowest, 'V', 3)} before the transmitter "
            f"has followed, and the load switches off under {format_quantity(spec.load.power_from, 'V', 3)}"
        )
        yield Finding("step-drops-load", problem, cure, outcome)


def lock_findings(spec: Spec) -> Iterator[Finding]:
    skipping = analyse_skipping(spec)
    share = skipping.skips["secondary"].i2 / skipping.full.i2_amplitude
    if share > _LARGEST_SKIP:
        yield Finding(
            "skips-stop-i2",
            "the regulator's own skips can stop i2, so that it loses lock over and over, and the output ripples",
            finer_coils(spec, skipping_sides(spec)),
            FINER_COILS,
        )


@lru_cache(maxsize=32)
def safe_fs_trim(spec: Spec, most: float) -> float:
    """How far, in whole percent up to `most`, fs may move either way before a shorted receiver takes too much current.

    Nearer to a mode of the tank it has no safe state: open, its output rises, and shorted, its current passes the trip
    level while the primary's does not.

    A receiver that boots allows none: its detuned short would look to the transmitter like an output that is up.
    """
    if spec.regulator.boot_time:
        return 0.0

    def shorted(link: Spec, trim: float) -> float:
        return solve_link(replace(link, tank=replace(link.tank, fs=link.tank.fs * (1 + trim))), d2=0).i2_amplitude

    def is_safe(trim: float) -> bool:
        # A step of fs rings the current as far beyond its new amplitude as that is from the old one.
        steps = ((shorted(link, 0), shorted(link, way * trim)) for way in (-1, 1) for link in links)
        return _RIPPLE_ROOM * max(new + abs(new - old) for old, new in steps) <= current_limits(spec)[1]

    links = [corner.link(spec) for corner in corners(spec)]
    trims = (percent / 100 for percent in range(1, round(100 * most) + 1))
    return max(takewhile(is_safe, trims), default=0.0)


def short_findings(spec: Spec, overvoltage_share: float) -> Iterator[Finding]:
    """A skipped pulse is a short, and so is the over-voltage trip. Only a current source takes that well."""
    full, skipping = solve_link(spec), [solve_link(spec, d2=d2) for d2 in _SKIPPING_DENSITIES]
    i1, i2 = (max(getattr(point, name) for point in (full, *skipping)) for name in ("i1_amplitude", "i2_amplitude"))
    if i2 > _MOST_SHORTED_CURRENT * full.i2_amplitude:
        before, after = (format_quantity(amperes, "A", 2) for amperes in (full.i2_amplitude, i2))
        problem = f"this link is a voltage source at fs: skipping pulses lifts i2 from {before} to {after}"
        raise untuned("voltage-source", f"{problem}, so the secondary cannot regulate it", spec)
    # As the short begins, the primary's energy swings over into the secondary.
    ring = i2 + overvoltage_share * full.i1_amplitude * math.sqrt(spec.tank.L1 / spec.tank.L2)
    outcomes = (
        "so a light load would stop the primary",
        "which would open the switches while they protect the output",
    )
    for n, (peak, limit, outcome) in enumerate(zip((i1, ring), current_limits(spec), outcomes, strict=True), start=1):
        if _RIPPLE_ROOM * peak > limit:
            yield Finding(
                f"short-trips-i{n}",
                f"with the secondary's low switches closed, i{n} reaches about {format_quantity(peak, 'A', 2)}. With "
                f"its ripple it can trip the OCP at {format_quantity(limit, 'A')}, {outcome}",
                {f"protection.current_limit{n}": rounded_up(_RIPPLE_ROOM**2 * peak)},
                "would leave enough margin",
            )


@dataclass(frozen=True, kw_only=True)
class LoadDump:
    """When the load goes, the output rises until the proportional term has taken all of `d2` away."""

    spec: Spec
    voltage: float
    overvoltage: float
    sensor_time: float
    d2: float
    tune: Callable[[float], Tuned]

    def judge(self, capacitance: float, tuned: Tuned) -> list[Finding]:
        """Refuses the capacitor, or returns what there is to warn of."""
        rise = self.rise(tuned)
        usable = tuned.has_margin and rise <= _WORST_DUMP * self.voltage
        if usable and self.peak(tuned) <= self.overvoltage:
            return []
        cure = self._cure(capacitance, tuned)
        if not usable:
            shown = format_quantity(capacitance, "F")
            slow = self.sensor_time
            filters = f" through filters of {format_quantity(slow, 's')}" if slow else ""
            finding = Finding("capacitor-too-small", f"that is too small to regulate on this tank{filters}", cure)
            raise refuse("load.capacitance", shown, finding)
        return [self._trips(tuned, cure)]

    def advise(self, capacitance: float, tuned: Tuned) -> list[Finding]:
        """The same for a loop with a sensing transmitter in it, which gets findings in place of a refusal."""
        try:
            return self.judge(capacitance, tuned)
        except Refusal as refusal:
            cure = refusal.finding.cure
        found = [self._trips(tuned, cure)] if self.peak(tuned) > self.overvoltage else []
        cause = "because the sensing transmitter answers each change of d2 late"
        if not tuned.phase_margin:
            found.append(Finding("unstable-loop", f"the loop oscillates, {cause}", cure))
        elif not tuned.has_margin:
            margins = f"{tuned.phase_margin:.0f}° and {tuned.gain_margin:.1f} dB of margin"
            found.append(Finding("low-margin", f"the loop keeps only {margins}, {cause}", cure))
        return found

    def _trips(self, tuned: Tuned, cure: Cure | None) -> Finding:
        peak, error = format_quantity(self.peak(tuned), "V", 3), f"{100 * GAIN_ERROR:g} %"
        problem = f"losing the load can lift the output to {peak} if its sensor reads {error} low, and trip the OVP"
        return Finding("load-dump-trips", problem, cure)

    def rise(self, tuned: Tuned) -> float:
        return max(self.d2, _LIGHTEST_DUMP) / tuned.loop.proportional

    def peak(self, tuned: Tuned) -> float:
        return (self.voltage + PEAK_SHARE * self.rise(tuned)) / (1 - GAIN_ERROR)

    def _cure(self, capacitance: float, tuned: Tuned) -> Cure:
        usual = USUAL_OVERVOLTAGE * self.voltage
        room = min(self.overvoltage, usual) * (1 - GAIN_ERROR) - self.voltage
        if room <= self.voltage / MOST_STIFFNESS:  # no capacitor would do
            return {"regulator.overvoltage": float(f"{usual:.3g}")}
        for _ in range(_ATTEMPTS):
            capacitance = rounded_up(capacitance * max(1.1 * self.rise(tuned) / room, 1.2))
            tuned = self.tune(capacitance)
            if tuned.has_margin and self.rise(tuned) <= room:
                return {"load.capacitance": capacitance}
        problem = f"no loop holds this link with {LEAST_PHASE_MARGIN}° of margin, whatever the output capacitor"
        raise untuned("no-margin", problem, self.spec)
