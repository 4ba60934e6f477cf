"""A design in words, for `design`."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from tsepdm import Design
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import NTF_TERMS, SIDES
from tsepdm.spec.spec import has_tolerances, supply_range, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_cli.command import table

_WORST_FIGURES = {
    "i1_amplitude": ("highest i1", "A"),
    "i2_amplitude": ("highest i2", "A"),
    "vc1_peak": ("highest voltage on C1", "V"),
    "vc2_peak": ("highest voltage on C2", "V"),
    "output_power": ("least power available", "W"),
    "efficiency": ("lowest efficiency", ""),
    "zvs_reserve1": ("least spare current for ZVS", "A"),
}


def verdict(design: Design, facts: dict[str, Any]) -> str:
    """Whether the link works, and what it gives the spec's own load."""
    point, warnings = facts["rated_point"], sum(each.severity == "warning" for each in design.findings)
    counts = {"danger": len(design.dangers), "accepted danger": len(design.accepted), "warning": warnings}
    found = " and ".join(f"{count} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)
    coarse = {f"coarse-{side}-skips" for side in SIDES}
    if design.dangers:
        judged = "does not work safely as it stands"
    elif point["output_voltage"] is None or point["falls_short"]:
        judged = "may not work" if point["output_voltage"] is None else "falls short of its load"
    elif not facts["skipping_sides"] or any(each.code in coarse and each.cure for each in design.findings):
        judged = "runs, but PDM does not suit it"
    else:
        judged = "works"
    lines = [f"This link {judged}. It has {found}." if found else f"This link {judged}."]
    if point["output_voltage"] is not None:
        show = partial(_shown, point)
        lines.append(
            f"At {point['load']} and k = {point['k']:.4g} it delivers {show('output_voltage', 'V')} and "
            f"{show('output_current', 'A')}, or {show('output_power', 'W')}, at an efficiency of "
            f"{point['efficiency']:.1%}."
        )
    if design.regulator and not design.dangers:
        lines.append("That is calculated; `tsepdm stress --quick` tries it on the gateware.")
    return "\n".join(lines)


def describe_design(design: Design, facts: dict[str, Any], *, coefficients: bool) -> str:
    spec, point = design.spec, facts["rated_point"]
    parts = [_describe_link(design, facts), _describe_working_points(facts["working_points"])]
    if design.regulator:
        densities = "density", f"{point['d1']:.2g}", f"{point['d2']:.2g}" if len(switched_sides(spec)) > 1 else "-"
        parts.insert(0, table([*_point_rows(design, "at full load", point), densities]))
    if has_tolerances(spec) or len(set(supply_range(spec))) > 1:
        parts.append(_describe_worst_corners(facts["worst_corners"]))
    if facts["coupling_ends"]:
        parts.append(_describe_ends(design, facts))
    if design.regulator:
        describe = _describe_diode_output if role_of(spec, "primary").has_ceiling else _describe_regulator
        parts.append(describe(facts["regulator"]))
    if design.transmitter:
        parts.append(_describe_transmitter(facts["transmitter"]))
    parts.append(_describe_gateware(design, facts))
    return "\n\n".join([*parts, _describe_coefficients(design, facts)] if coefficients else parts)


def _describe_gateware(design: Design, facts: dict[str, Any]) -> str:
    timing, times = design.timing, ("dead_time", "min_pulse", "blanking", "phase_lead")
    notch = f", notch at {facts['notch']:.5f} fs" if facts["notch"] else ""
    return table(
        [
            ("modulator", f"{facts['ntf']}, order {facts['order']}{notch}"),
            ("clock", format_quantity(timing.clock, "Hz", 7)),
            ("fs", f"{format_quantity(timing.fs, 'Hz', 7)} ({facts['half_period_clocks']:g} clocks a half period)"),
            *((name.replace("_", " "), format_quantity(facts[name], "s")) for name in times),
            ("start-up", format_quantity(timing.start_up_time, "s", 3)),
            ("design hash", facts["design_hash"]),
        ]
    )


def _describe_coefficients(design: Design, facts: dict[str, Any]) -> str:
    loop, words, stability = design.loop_filter, design.loop_filter.words, design.stability
    gains = f"{facts['gains']} or, at low density, {facts['low_gains']}" if loop.low else facts["gains"]
    error = f"{stability.error_min:.2f} to {stability.error_max:.2f}"
    states = f"{words.state_bits} bits, {words.fraction_bits} fractional"
    return table(
        [
            *((key.replace("_", " "), " ".join(f"{t:.6g}" for t in facts[key])) for key in NTF_TERMS if facts.get(key)),
            ("coefficients", f"gains {gains}, feedback {facts['feedback']}, over 2^{words.coefficient_fraction_bits}"),
            ("states", f"{states}; {facts['step_clocks']} clocks a step"),
            ("stability", f"the quantisation error stays from {error} at {stability.densities} densities"),
        ]
    )


def _describe_working_points(points: list[dict[str, Any]]) -> str:
    def row(point: dict[str, Any]) -> tuple[str, ...]:
        if point["output_voltage"] is None:
            return point["load"], f"{point['k']:.4g}", "-", "-", "-", "-"
        volts, amperes = (
            format_quantity(point["output_voltage"], "V", 3),
            format_quantity(point["output_current"], "A", 3),
        )
        return (
            point["load"],
            f"{point['k']:.4g}",
            f"{volts} and {'only ' if point['falls_short'] else ''}{amperes}",
            f"{point['d1']:.2g} and {point['d2']:.2g}",
            f"{point['efficiency']:.1%}",
            turn_ons(point),
        )

    def turn_ons(point: dict[str, Any]) -> str:
        if point["primary_soft"]:
            return "softly"
        how, loss = "maybe hard" if point["commutation_current1"] > 0 else "hard", point["turn_on_loss1"]
        return f"{how}, at up to {format_quantity(loss, 'W', 2)}" if loss else how

    return table([("operating point", "k", "output", "d1 and d2", "efficiency", "primary turns on"), *map(row, points)])


def _describe_worst_corners(worst: dict[str, dict[str, Any]]) -> str:
    rows = [("over all ranges", "", "at", "with")]
    for name, (label, unit) in _WORST_FIGURES.items():
        rows.append((label, _figure(worst[name]["value"], unit), worst[name]["corner"], worst[name]["load"]))
    return table(rows)


def _figure(value: float | None, unit: str, decimals: int = 1) -> str:
    """With no unit it is a percentage."""
    if value is None:
        return "-"
    return format_quantity(value, unit, 3) if unit else f"{value:.{decimals}%}"


def _sides_with_ocp(design: Design) -> list[int]:
    """Diodes have no comparator, so a trip level would promise a protection that is not there."""
    return [n for n, side in enumerate(SIDES, 1) if side in switched_sides(design.spec)]


def _describe_ends(design: Design, facts: dict[str, Any]) -> str:
    ends, loop = facts["coupling_ends"], []
    if "margins_by_coupling" in (facts["regulator"] or {}):
        at = {each["k"]: each for each in facts["regulator"]["margins_by_coupling"]}
        margins = ("{phase_margin:.0f}° and {gain_margin:.1f} dB".format_map(at[end["k"]]) for end in ends)
        loop.append(("least margins of the loop", *margins))

    def row(label: str, unit: str, *names: str) -> tuple[str, ...]:
        return label, *(" and ".join(_figure(end[name], unit) for name in names) for end in ends)

    return table(
        [
            ("at full density and each end of k", *(f"k = {end['k']:.4g}" for end in ends)),
            row("output voltage", "V", "output_voltage"),
            row("output power", "W", "output_power"),
            row("i1 and i2", "A", "i1_amplitude", "i2_amplitude"),
            row("capacitor voltages", "V", "vc1_peak", "vc2_peak"),
            (
                "margins to the trip levels",
                *(
                    " and ".join(_figure(end[f"trip_margin{n}"], "", 0) for n in _sides_with_ocp(design))
                    for end in ends
                ),
            ),
            ("lowest usable d1", *(f"{end['lowest_density1']:g}" for end in ends)),
            *loop,
        ]
    )


def _set_point_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    show = partial(_shown, facts)
    limit = f"limited to {show('current', 'A')}" if facts["current"] else "with no current limit"
    rows = [("regulated", f"{show('voltage', 'V')}, {limit}; over-voltage at {show('overvoltage', 'V')}")]
    if facts["end_current"]:
        rows.append(
            ("charge", f"ends below {show('end_current', 'A')}, begins again below {show('restart_voltage', 'V')}")
        )
    return rows


def _scale_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        ("full scales", f"{_shown(facts, 'voltage_full_scale', 'V')} and {_shown(facts, 'current_full_scale', 'A')}"),
        ("set points", f"vo_target = {facts['vo_target']}, io_limit = {facts['io_limit']}"),
        ("wire", f"{facts['link_baud']:.0f} baud"),
    ]


def _shown(facts: dict[str, Any], name: str, unit: str) -> str:
    return format_quantity(facts[name], unit, 3)


def _describe_diode_output(facts: dict[str, Any]) -> str:
    show = partial(_shown, facts)
    if not facts["report_interval"]:
        window = f"{show('voltage', 'V')} to {show('highest_voltage', 'V')}"
        return table([("output window", f"{window}, from full load to none, over all corners")])
    step = f"from no load to the full load, the output falls by up to {facts['droop']:.0%}"
    rows = [
        ("reports", f"every {show('report_interval', 's')}, and each may be late by that much"),
        ("settling", f"{show('settling_time', 's')} from a start; a change of the load takes about half of that"),
        *([("load step", f"{step} until the reports correct it")] if facts["droop"] else []),
        ("load dump", f"up to {show('highest_voltage', 'V')} before a report stops the power"),
        (
            "stops",
            f"after {show('link_timeout', 's')} of silence, "
            f"or {show('misfit_time', 's')} of reports that do not fit the power that the transmitter sends",
        ),
    ]
    return table([*_set_point_rows(facts), *rows, *_scale_rows(facts)])


def _describe_regulator(facts: dict[str, Any]) -> str:
    show = partial(_shown, facts)
    crossovers = f"{show('crossover_min', 'Hz')} to {show('crossover_max', 'Hz')}"
    retry = [("retry", f"{show('retry', 's')} after an over-current")] if facts["retry"] else []
    return table(
        [
            *_set_point_rows(facts),
            *retry,
            ("crossover", f"{show('crossover', 'Hz')}; {crossovers} over k and load"),
            (
                "loop margins",
                f"{facts['phase_margin']:.0f}° of phase and {facts['gain_margin']:.1f} dB of gain, at worst",
            ),
            *_scale_rows(facts),
        ]
    )


def _sentence(note: str) -> str:
    """A key of the spec keeps its spelling at the start."""
    return f"{note}." if "_" in note.split()[0] else f"{note[0].upper()}{note[1:]}."


def _describe_transmitter(facts: dict[str, Any]) -> str:
    show = partial(_shown, facts)
    if facts["ceiling"]:
        ceiling, span = show("ceiling", "A"), show("ceiling_span", "A")
        law = f"keeps i1 under {ceiling}, by lowering d1 as i1 comes within {span} of its ceiling"
    elif facts["lowest_density"] == 1:
        law = "d1 is 1 after the soft start, as the primary should not skip on this link"
    else:
        law = f"d1 is i1 divided by {show('reference_current', 'A')}, and at least {facts['lowest_density']:g}"
    further = []
    if facts["ping_current"]:
        further.append(("ping", f"holds i1 under {show('ping_current', 'A')} for up to {show('ping_time', 's')}"))
    if facts["least_load"]:
        further.append(("light load", f"under {show('least_load', 'W')}, a load may be served by the pings alone"))
    if facts["least_foreign_loss"]:
        further.append(("foreign metal", f"a loss of {show('least_foreign_loss', 'W')} is sure to stop it"))
    if facts["overload_current"] and facts["overload_current"] < facts["stop_current"]:
        found = f"which finds a missing receiver with L1·C1 up to {facts['most_detuning']:.0%} off"
        further.append(("overload", f"rests if i1 stays above {show('overload_current', 'A')}, {found}"))
    if facts["step_voltage"]:
        further.append(
            ("load step", f"from no load to the full load, the output stays above {show('step_voltage', 'V')}")
        )
    if facts["waking_output"]:
        further.append(("waking", f"a ping gives the receiver's logic at least {show('waking_output', 'V')}"))
    if facts["lowest_battery"]:
        further.append(("flat battery", f"the lowest that is sure to start is {show('lowest_battery', 'V')}"))
    return table(
        [
            ("transmitter", law),
            *(
                (label, f"{show(scale, 'A')} at full scale, with a filter of {show(time, 's')}")
                for label, scale, time in (
                    ("i1 sensor", "current_full_scale", "sensor_time"),
                    ("supply sensor", "supply_full_scale", "supply_sensor_time"),
                )
                if facts[scale]
            ),
            ("no receiver", f"stops at {show('stop_current', 'A')}, and pings every {show('ping_interval', 's')}"),
            *further,
        ]
    )


def _both(label: str, values: Iterable[float | None], unit: str) -> tuple[str, ...]:
    return label, *(_figure(value, unit) for value in values)


def _point_rows(design: Design, title: str, point: dict[str, Any]) -> list[tuple[str, ...]]:
    return [
        (title, *SIDES),
        _both("DC voltage", (design.spec.tank.Vg, point["output_voltage"]), "V"),
        _both("DC power", (point["input_power"], point["output_power"]), "W"),
        _both("current amplitude", (point["i1_amplitude"], point["i2_amplitude"]), "A"),
        _both("capacitor voltage", (point["vc1_peak"], point["vc2_peak"]), "V"),
    ]


def _describe_link(design: Design, facts: dict[str, Any]) -> str:
    point, skips = facts["operating_point"], facts["one_skip"]
    trip_levels = [facts[f"current_limit{n}"] if n in _sides_with_ocp(design) else None for n in (1, 2)]
    ranges = [f"{facts[f'lowest_density{n}']:g} to 1" if side in skips else "-" for n, side in enumerate(SIDES, 1)]
    rows = [
        *_point_rows(design, "at full density", point),
        *(_both(f"one skip of the {side} moves", skip.values(), "A") for side, skip in skips.items()),
        _both("trip level", trip_levels, "A"),
        ("usable density", *ranges),
    ]
    dashed = [point, *facts["coupling_ends"], *facts["worst_corners"].values()]
    dashed += [each for each in facts["working_points"] if each["output_voltage"] is None]
    reasons = {f"{each['no_figure']}; use `simulate` there" for each in dashed if "no_figure" in each}
    notes = [_sentence(note) for note in (*reasons, *facts["notes"])]
    efficiency = "" if point["efficiency"] is None else f", where the efficiency is {point['efficiency']:.1%}"
    load = f" The output feeds {facts['load']}." if facts["load"] else ""
    return "\n".join(
        [
            table(rows),
            f"That is at k = {design.spec.tank.k:.4g}{efficiency}.{load}",
            *notes,
        ]
    )
