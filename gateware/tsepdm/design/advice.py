"""Findings about the link and its modulator. Each cure is tried on the steady state before it is named."""

import math
from collections.abc import Iterator

from tsepdm.circuit.corners import corner_links, corners
from tsepdm.circuit.harmonic import DeadTime, OperatingPoint, solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.skipping import MOST_OVERCURRENT, Skipping, analyse_skipping
from tsepdm.circuit.tank import Tank, nominal_beat
from tsepdm.design.core import UNSTABLE
from tsepdm.design.cures import power_change, rounded_up, two_digits, with_key, zvs_price
from tsepdm.design.defaults import charging_time
from tsepdm.design.refitting import FINER_COILS, finer_coils
from tsepdm.design.trips import trip_findings
from tsepdm.design.word_lengths import Stability
from tsepdm.spec.findings import Finding, refuse
from tsepdm.spec.roles import is_regulated, role_of, skipping_sides
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import (
    Spec,
    bridge_kind,
    central_coupling,
    clock_of,
    coils_move,
    coupling_range,
    default_dead_time,
    has_ranges,
    has_tolerances,
    is_fast,
    reference_clock,
    shortest_dead_time,
)
from tsepdm.spec.units import format_quantity

HARD_SWITCHING = "hard-switching"

_DETUNING_LIMIT = 0.1  # of k. That moves a mode by a tenth of the beat, which is as far as a notch reaches
_LOW_FIGURE_OF_MERIT = 5  # kQ, at which no load gives more than (kQ)²/(1 + √(1 + (kQ)²))² = 67 % efficiency
# Empirical, and bounded from below by test_a_converter_that_undamps_a_voltage_source_is_warned_of_with_a_cure.
_DAMPING_ROOM = 2.5
# These only define when advice is given.
_DETUNING_FOR_ZVS = 0.25  # of k; up to here, a detuning to which the primary owes its ZVS is no fault
_NARROW_RANGE = 0.45  # the lowest usable density
_MOST_POWER_CHANGE = 0.2  # that a cure for hard switching may cost
# The steps in which cures are tried. Each is checked on the steady state before it is named.
_OTHER_STARTS = (0.9, 1.1, 0.8, 0.7, 0.6, 0.5)  # of a power_from that is left out
_LOWER_POWER, _LOWER_VOLTAGE = 0.85, 0.8
_STEPS = 50  # a part moves by up to k in so many
_TIME_STEPS = 200  # in a half period


def link_findings(spec: Spec) -> list[Finding]:
    """`spec` must be complete."""
    skipping = analyse_skipping(spec)
    # With a tolerance the tank is detuned on purpose, and its capacitors are judged at every corner by the design.
    exact = not has_tolerances(spec)
    found = [*_shoot_through(spec), *(_detuning(spec, skipping.full) if exact else ()), *_losses(spec)]
    if not skipping.full.output_power:
        return [*found, _no_power(spec)]
    found += [*trip_findings(spec, skipping), *_stiff_source(spec), *_ranges(spec, skipping)]
    found += _hard_switching(spec, skipping.full) if exact else ()
    return [*found, *_load_findings(spec), *_corner_findings(spec)]


def _shoot_through(spec: Spec) -> Iterator[Finding]:
    built, least = DeadTime.of(spec).angle / (2 * math.pi * spec.tank.fs), shortest_dead_time(spec)
    if round(built, 13) < round(least, 13):
        problem = (
            f"the dead time is {format_quantity(built, 's', 3)}, and a switch takes {format_quantity(least, 's', 3)} "
            "to open fully, so each leg shoots through at every edge"
        )
        yield Finding("dead-time-too-short", problem, {"timing.dead_time": default_dead_time(spec)})


def detuning(spec: Spec, side: int) -> float:
    """How far side 1 or 2 resonates from fs, as a share of it; 0 if that is too little to matter."""
    tank = spec.tank
    offset = Tank.of(tank).loops[side - 1].resonance / tank.fs - 1
    return offset if abs(offset) > _DETUNING_LIMIT * tank.k else 0.0


def _detuning(spec: Spec, full: OperatingPoint) -> Iterator[Finding]:
    tank = spec.tank
    for n, side in enumerate(SIDES, start=1):
        if offset := detuning(spec, n):
            key, resonant = f"tank.C{n}", float(f"{getattr(tank, f'C{n}') * (1 + offset) ** 2:.4g}")
            tuned = solve_link(with_key(spec, key, resonant))
            if full.primary_soft and not tuned.primary_soft and abs(offset) < _DETUNING_FOR_ZVS * tank.k:
                continue
            yield Finding(
                f"{side}-detuned",
                f"the {side} is detuned: it resonates at {format_quantity(tank.fs * (1 + offset), 'Hz')}, "
                f"{offset:+.1%} from fs, so the beat is not at k/2",
                {key: resonant},
                "would tune it" + power_change(full, tuned),
            )


def _losses(spec: Spec) -> Iterator[Finding]:
    tank = spec.tank
    reactance = 2 * math.pi * tank.fs * tank.M
    if reactance < _LOW_FIGURE_OF_MERIT * math.sqrt(tank.R1 * tank.R2):
        yield Finding(
            "lossy-tank",
            f"R1 and R2 are large beside the coupling reactance, {format_quantity(reactance, 'Ohm')}: "
            "little power will reach the output; check their units",
        )


def _no_power(spec: Spec) -> Finding:
    key, voltage = "tank.Vo", spec.tank.Vo
    if spec.regulator:
        key, voltage = "regulator.voltage", spec.regulator.voltage
    elif spec.load.battery:
        key, voltage = "load.battery", spec.load.battery
    lower = (two_digits(voltage * _LOWER_VOLTAGE**step) for step in range(1, 40))
    best = max(lower, key=lambda volts: solve_link(spec, output_voltage=volts).output_power)
    power = format_quantity(solve_link(spec, output_voltage=best).output_power, "W", 3)
    return Finding(
        "no-power",
        f"next to no power reaches the output: the secondary's induced voltage is too low for "
        f"{format_quantity(voltage, 'V')}",
        {key: best},
        f"would give {power}",
    )


def _stiff_source(spec: Spec) -> Iterator[Finding]:
    if (
        spec.load
        and not role_of(spec, "primary").has_ceiling
        and (needed := charging_time(spec)) > spec.protection.soft_start
    ):
        smaller = two_digits(0.9 * spec.load.capacitance * spec.protection.soft_start / needed)
        yield Finding(
            "stiff-source",
            "this link is a stiff voltage source, and may trip while it charges the output capacitor within the soft "
            "start",
            {"load.capacitance": smaller},
            "would be charged in time",
        )


def _ranges(spec: Spec, skipping: Skipping) -> Iterator[Finding]:
    full, lowest1, lowest2 = skipping.full, skipping.lowest_density1, skipping.lowest_density2
    coarse = [side for side in skipping.skips if skipping.is_too_coarse(side)]
    for side in coarse:
        n, skip = SIDES.index(side) + 1, skipping.skips[side]
        steps = {"i1": (skip.i1, full.i1_amplitude), "i2": (skip.i2, full.i2_amplitude)}
        name, (step, amplitude) = max(steps.items(), key=lambda item: item[1][0] / item[1][1])
        share = "nearly all" if 0.85 < step / amplitude <= 1 else f"{step / amplitude:.0%}"
        problem = (
            f"one skip of the {side} moves {name} by {format_quantity(step, 'A', 2)}, {share} of its "
            f"{format_quantity(amplitude, 'A', 2)}, whatever the modulator or the soft start; so the {side} should "
            "not skip: "
        )
        if skipping.sides and not role_of(spec, side).regulates:
            yield Finding(f"coarse-{side}-skips", f"{problem}keep d{n} = 1, and let the {skipping.sides[0]} skip")
        else:
            coils = finer_coils(spec, skipping_sides(spec) or list(skipping.skips))
            yield Finding(f"coarse-{side}-skips", f"{problem}PDM does not suit these coils", coils, FINER_COILS)
    locks = "secondary" in skipping.skips
    if full.conduction_margin < 0:
        outcome = "the secondary may lose lock" if locks else "the output follows the crest of the induced voltage"
        yield Finding("i2-stalls", f"i2 is not continuous even at full density, so {outcome}")
    elif lowest1 > _NARROW_RANGE and "primary" not in coarse:
        left = format_quantity(solve_link(spec, d1=lowest1).output_power, "W", 2)
        cure = "; for less power, let the secondary skip" if "secondary" in skipping.sides else ""
        lock = ", and the secondary loses lock" if locks else ""
        yield Finding(
            "narrow-primary-range",
            f"the primary's usable density is {lowest1:g} to 1, where the power falls to {left}: below that i2 is not "
            f"continuous{lock}{cure}",
        )
    if "secondary" in skipping.skips and lowest2 > 0:
        problem = f"the secondary's usable density is {lowest2:g} to 1: below that its skips more than double a current"
        yield Finding("narrow-secondary-range", problem)
    elif "secondary" in skipping.skips and not skipping.secondary_lowers_power:
        problem = "skipping on the secondary raises this link's power before it lowers it, so it makes a poor control"
        yield Finding("poor-secondary-control", problem)


def _hard_switching(spec: Spec, full: OperatingPoint) -> Iterator[Finding]:
    if full.primary_soft:
        return
    problem = f"the primary has no ZVS at full density {zvs_price(full.turn_on_loss1)}: its current " + (
        "has already reversed when a switch opens"
        if full.commutation_current1 <= 0
        else "does not carry the midpoint across and hold it there through the dead time"
    )
    for key, values in _soft_switching_cures(spec):
        soft_before = False
        for value in values:
            changed = with_key(spec, key, value)
            point = solve_link(changed)
            # A step beyond the first value that would do, for a margin.
            if soft_before and point.primary_soft and _is_sound(changed, point, full):
                yield Finding(HARD_SWITCHING, problem, {key: value}, f"would cure it{power_change(full, point)}")
                return
            soft_before = point.primary_soft
    yield Finding(HARD_SWITCHING, f"{problem}, and no one setting cures that at this power")


def _is_sound(spec: Spec, point: OperatingPoint, before: OperatingPoint) -> bool:
    """Whether it is still the same link, and stays soft through the jitter of one clock."""
    late = with_key(spec, "timing.dead_time", spec.timing.dead_time + 1 / reference_clock(spec))
    same_power = abs(point.output_power / before.output_power - 1) < _MOST_POWER_CHANGE
    return same_power and point.conduction_margin > 0 and solve_link(late).primary_soft


def _soft_switching_cures(spec: Spec) -> Iterator[tuple[str, list[float]]]:
    """Keys to try, with settings before parts. Each has its values, from the smallest change up."""
    tank, timing = spec.tank, spec.timing
    clock, half_period = clock_of(spec), 0.5 / tank.fs
    step = max(round(half_period * clock / _TIME_STEPS), 1) / clock
    if spec.bridges.Coss1:
        longer = (math.floor((timing.dead_time + n * step) * clock) / clock for n in range(1, _STEPS))
        yield "timing.dead_time", [math.floor(time * 1e9) / 1e9 for time in longer if time < half_period / 6]
    if bridge_kind(spec, "secondary").switched:
        most = min(half_period / 4, timing.blanking) - 2 / clock
        step = max(step, 1 / reference_clock(spec))  # so that a faster clock leaves the same margin
        leads = (round(timing.phase_lead - n * step, 9) for n in range(1, _STEPS))
        yield "timing.phase_lead", [lead for lead in leads if -lead < most]
    moves = ("fs", 0.5), ("C1", 1), ("C2", -1), ("C2", 1)
    # Behind diodes a higher fs detunes the secondary against the primary, further than a ceiling on i1 can work with.
    # A fast link must stay in its band.
    for name, pace in moves[1:] if role_of(spec, "primary").has_ceiling or is_fast(spec) else moves:
        changes = (1 + pace * tank.k * n / _STEPS for n in range(1, _STEPS))
        yield f"tank.{name}", [float(f"{getattr(tank, name) * change:.4g}") for change in changes]


def _corner_findings(spec: Spec) -> Iterator[Finding]:
    """What holds at the spec's own k, but not at an end. The trip levels are judged over the whole range elsewhere."""
    usual = analyse_skipping(spec)
    for corner in corners(spec) if has_ranges(spec) else ():
        skipping, where = analyse_skipping(corner.link(spec)), f"at {corner.describe(spec)}"
        full, advice = skipping.full, "narrow the spec's ranges"
        if corner.k != spec.tank.k:
            advice = "raise tank.k_min" if corner.k < spec.tank.k else "lower tank.k_max"
        if not full.output_power:
            voltage = format_quantity(full.output_voltage, "V", 3)
            problem = f"next to no power reaches the output, as the induced voltage is below {voltage}"
            yield Finding("no-power-at-corner", f"{where} {problem}; {advice}")
            continue
        if full.conduction_margin < 0 <= usual.full.conduction_margin:
            yield Finding("i2-stalls-at-corner", f"{where} i2 is not continuous even at full density; {advice}")
        for side in SIDES:
            if side in usual.skips and skipping.is_too_coarse(side) and not usual.is_too_coarse(side):
                problem = f"one skip of the {side} moves a current by {skipping.step_share(side):.0%} of it"
                yield Finding("coarse-skips-at-corner", f"{where} {problem}; {advice}")
        if usual.full.primary_soft and not (full.primary_soft or has_tolerances(spec)):
            problem = f"the primary has no ZVS at full density {zvs_price(full.turn_on_loss1)}"
            yield Finding(HARD_SWITCHING, f'{where} {problem}; try soft_switching = "tuned", or {advice}')


def _load_findings(spec: Spec) -> Iterator[Finding]:
    if not spec.load or is_regulated(spec):
        return
    if spec.load.battery is not None:
        yield Finding(
            "unregulated-charge",
            "this link overcharges its battery: nothing ends this charge, and the figures are those of its start. The "
            "battery's voltage and i1 rise until the primary trips; give regulator.voltage",
        )
    if spec.load.capacitance < (least := _damping_capacitance(spec)):
        problem = "a constant power takes away this link's damping, so the output and the currents will oscillate"
        yield Finding("undamped", problem, {"load.capacitance": rounded_up(_DAMPING_ROOM * least)}, "would damp them")


def _damping_capacitance(spec: Spec) -> float:
    """A voltage source follows its load as slowly as the mode nearest to fs decays, and so acts as an inductor."""
    poles, _ = Tank.of(spec.tank).step_response()
    nearest = min(poles, key=lambda pole: abs(pole.imag - 2 * math.pi * spec.tank.fs))
    return float(Load.of(spec).conductance(solve_link(spec).output_voltage) / min(nearest.real, -1))


def check_load(spec: Spec) -> None:
    """Refuse a load on which an unregulated link finds no steady state, at any corner."""
    for link in (spec, *corner_links(spec)):
        _check_load(link, "" if link is spec else f" at k = {link.tank.k:.3g}")


def _check_load(spec: Spec, where: str) -> None:
    if not spec.load or is_regulated(spec) or _settles(spec):
        return
    power = spec.load.power
    if power and (start := spec.load.power_from) and not spec.load.is_given("power_from"):
        for volts in (float(f"{share * start:.3g}") for share in _OTHER_STARTS):
            if _settles(with_key(spec, "load.power_from", volts)):
                problem = f"the link cannot start the load at that voltage{where}"
                finding = Finding("power-too-early", problem, {"load.power_from": volts})
                raise refuse("load.power_from", format_quantity(start, "V", 3), finding)
    lower = (two_digits(power * _LOWER_POWER**step) for step in range(1, 25)) if power else ()
    if power and (less := next((watts for watts in lower if _settles(with_key(spec, "load.power", watts))), None)):
        threshold = format_quantity(Load.of(spec).thresholds[0], "V", 3)
        problem = f"that is more than the link has to spare at {threshold}{where}, so the load would keep switching off"
        finding = Finding("power-too-high", problem, {"load.power": less}, "would run")
        raise refuse("load.power", format_quantity(power, "W"), finding)
    cure = {"regulator.voltage": two_digits(spec.tank.Vo)}
    if not bridge_kind(spec, "secondary").switched:
        cure["transmitter.sensing"] = True
    outcome = "would regulate it, or else give load.battery or load.resistance"
    if power:
        problem = f"the link is a current source{where}, on which a constant power has no steady voltage"
        raise refuse("load.power", format_quantity(power, "W"), Finding("unsteady-load", problem, cure, outcome))
    problem = "with no load the output rises until the primary trips"
    raise refuse("load.resistance", "open", Finding("unsteady-load", problem, cure, outcome))


def _settles(spec: Spec) -> bool:
    load, point = Load.of(spec), solve_link(spec)
    if point.output_voltage in load.thresholds:
        return False
    if load.conductance(math.inf) > 0:
        return True
    # Only a voltage source holds such a load. Another link comes to rest where its own losses take nearly all.
    return bool(load.thresholds and point.output_power) and (
        point.efficiency > 0.5
        and point.i1_amplitude < MOST_OVERCURRENT * solve_link(spec, output_voltage=load.thresholds[-1]).i1_amplitude
    )


# Whether the spec's modulator suits its tank.


TRY_TUNING = {"modulator.ntf": "tuned"}
# Empirical: a beat further off than this share of the notch's frequency fluctuates by a quarter more. Bounded by
# test_a_notch_is_called_narrow_where_the_fluctuation_has_grown.
_NOTCH_REACH = 0.1
_REGULATED_REACH = 0.201  # a regulator holds its figures for k ± 20 %, with more ripple
_STRONG_COUPLING = 0.25  # the modes lie at fs/√(1 ± k), and here both beats are 15 % or more from k/2
_TUNED_OVERLOAD = 2  # pulses. The search counts each as 30 % of fluctuation, and no candidate wins against 60 %


def modulator_notes(spec: Spec) -> list[str]:
    return [_narrow_notch(spec).text] if _NOTCH_REACH < _furthest_beat(spec) <= _reach(spec) else []


def modulator_findings(spec: Spec, stability: Stability) -> Iterator[Finding]:
    tank, modulator = spec.tank, spec.modulator
    if modulator.ntf == "notch" and tank.k > _STRONG_COUPLING and not (detuning(spec, 1) or detuning(spec, 2)):
        problem = f"at k = {tank.k:.3g} the tank's two resonances are far from fs·(1 ± k/2), and one notch helps little"
        yield Finding("strong-coupling", problem, TRY_TUNING, "searches for a better modulator")
    if modulator.ntf == "notch" and abs(2 * spec.notch / central_coupling(spec) - 1) > 2 * _NOTCH_REACH:
        problem = f"the notch at {spec.notch:.4g} is far from the tank's beat at k/2 = {nominal_beat(tank.k):.4g}"
        yield Finding("notch-off", problem, {"modulator.notch": float(f"{central_coupling(spec) / 2:.4g}")})
    if _furthest_beat(spec) > _reach(spec):
        yield _narrow_notch(spec)
    if modulator.ntf == "notch" and modulator.k_tolerance and not coils_move(spec):
        yield Finding("notch-ignores-range", "the notch ignores k_tolerance", TRY_TUNING, "uses it")
    if stability.diverges:
        problem = "the modulator is unstable at some densities, where its states saturate"
        yield Finding(UNSTABLE, f"{problem}; this design can be simulated, but not built")
    elif not (stability.error_in_range or _is_tuned(spec, stability)):
        yield Finding(
            "quantiser-overloads",
            f"the quantiser overloads at some densities: its error ranges from {stability.error_min:.2f} to "
            f"{stability.error_max:.2f}, and should stay within −1 to 0. The modulator is still stable, but its pulses "
            "can come in groups; poles nearer to the zeros cure that",
        )


def _is_tuned(spec: Spec, stability: Stability) -> bool:
    """The search gives two sets of poles, and takes some overload for a quieter tank. `tune --write` keeps both."""
    overload = max(-1 - stability.error_min, stability.error_max)
    return spec.modulator.ntf == "tuned" or (bool(spec.modulator.low_denominator) and overload < _TUNED_OVERLOAD)


def _reach(spec: Spec) -> float:
    """A half bridge's ring is twice as deep, and at light load it then costs a receiver its lock now and then."""
    return (
        _REGULATED_REACH
        if role_of(spec, "secondary").regulates and bridge_kind(spec, "secondary").half_cycles_per_step == 1
        else _NOTCH_REACH
    )


def _furthest_beat(spec: Spec) -> float:
    """From the notch, as a share of it, over the range of k. It is 0 without a notch or a range."""
    ends = coupling_range(spec) if spec.modulator.ntf == "notch" and coils_move(spec) else ()
    return max((abs(nominal_beat(k) / spec.notch - 1) for k in ends), default=0.0)


def _narrow_notch(spec: Spec) -> Finding:
    low, high = coupling_range(spec)
    problem = (
        f"one notch is too narrow for k from {low:.3g} to {high:.3g}, and the currents fluctuate more near those ends"
    )
    return Finding("narrow-notch", problem, TRY_TUNING, "covers the range")
