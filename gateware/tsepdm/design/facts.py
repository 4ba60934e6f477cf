"""What `design` says of the link, and of the points at which it really works."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

from tsepdm.circuit.corners import Corner, at_coupling, corners
from tsepdm.circuit.harmonic import OperatingPoint
from tsepdm.circuit.loads import Load
from tsepdm.circuit.skipping import analyse_skipping, skip_steps
from tsepdm.design.advice import detuning
from tsepdm.design.receiver.regulator import Regulation, Regulator
from tsepdm.design.receiver.working import D1Law, WorkingPoint, at_densities, by_tracking, demands, working_point
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.sections import Side
from tsepdm.spec.spec import (
    Spec,
    bridge_kind,
    coils_move,
    coupling_range,
    current_limits,
    has_tolerances,
)
from tsepdm.spec.units import format_quantity
from tsepdm.spec.unused import VO_CURE

_SOLVED = {each.name for each in fields(OperatingPoint)} - {"conduction_margin"} | {
    "output_current",
    "trip_margin1",
    "trip_margin2",
}
_DENSITIES = (0.9, 0.6, 0.3)  # the rows of an open-loop link's table
# Each figure, and whether its highest or its lowest is the worst.
_WORST: dict[str, Callable[..., Any]] = {
    "i1_amplitude": max,
    "i2_amplitude": max,
    "vc1_peak": max,
    "vc2_peak": max,
    "efficiency": min,
    "zvs_reserve1": min,
}


def link_facts(spec: Spec) -> dict[str, Any]:
    """`spec` must be complete."""
    skipping, (limit1, limit2) = analyse_skipping(spec), current_limits(spec)
    return {
        "operating_point": _shown(spec, asdict(skipping.full)),
        "one_skip": {side: asdict(skip) for side, skip in skipping.skips.items()},
        "lowest_density1": skipping.lowest_density1,
        "lowest_density2": skipping.lowest_density2,
        "skipping_sides": skipping.sides,
        "current_limit1": limit1,
        "current_limit2": limit2,
        "load": Load.of(spec).describe() if spec.load else None,
        "coupling_ends": _coupling_ends(spec),
        "notes": _notes(spec),
    }


def _shown(spec: Spec, figures: dict[str, Any]) -> dict[str, Any]:
    """With None for each figure that the solver cannot vouch for, and then with the reason as `no_figure`."""
    stalls = figures["conduction_margin"] < 0
    if stalls and bridge_kind(spec, "secondary").switched:
        reason = "no figures are given where i2 is not continuous, as the secondary cannot follow it"
        figures = figures | {"no_figure": reason}
    if "no_figure" in figures:
        return figures | dict.fromkeys(_SOLVED.intersection(figures))
    if stalls and spec.bridges.Coss2:
        reason = "no amplitude is given for an i2 that is not continuous, as it rings with Coss2"
        return figures | {"i2_amplitude": None, "no_figure": reason}
    return figures


def _notes(spec: Spec) -> list[str]:
    """What was taken for the parts that the spec leaves out."""
    tank, notes = spec.tank, []
    for n in (1, 2):
        capacitance, resistance = getattr(tank, f"C{n}"), getattr(tank, f"R{n}")
        if not tank.is_given(f"C{n}"):
            how = "chosen for the tolerances" if has_tolerances(spec) else "taken as resonant at fs"
            notes.append(f"C{n} is left out, and {how}: {format_quantity(capacitance, 'F')}")
        if not tank.is_given(f"R{n}"):
            source = f"Q{n}" if getattr(tank, f"Q{n}") else "the coil, the capacitor and the closed switches"
            notes.append(f"R{n} follows from {source}: {format_quantity(resistance, 'Ohm')}")
    if spec.load and not spec.load.is_given("capacitance"):
        notes.append(f"the output capacitor is left out, and taken as {format_quantity(spec.load.capacitance, 'F', 2)}")
    if "power_from" in spec.load.chosen:
        start = format_quantity(spec.load.power_from, "V", 3)
        notes.append(f"power_from is left out, and taken as {start}, where the link can start that load")
    for n, limit in enumerate(current_limits(spec), start=1):
        if f"current_limit{n}" in spec.protection.chosen:
            level = format_quantity(limit, "A")
            notes.append(f"current_limit{n} is left out, and this link needs {level}; see that the parts can take that")
    if spec.bridges.sense_delay and not spec.bridges.is_given("sense_delay"):
        delay = format_quantity(spec.bridges.sense_delay, "s")
        notes.append(f"the comparator's sense_delay is left out, and taken as {delay}, that of an ordinary part")
    if "phase_lead" in spec.timing.chosen:
        lag = format_quantity(-spec.timing.phase_lead, "s", 3)
        notes.append(f"the phase is left out, and taken as a lag of {lag}, which gives the primary ZVS")
    if spec.load.battery_resistance and not spec.load.is_given("battery_resistance"):
        resistance = format_quantity(spec.load.battery_resistance, "Ohm", 2)
        notes.append(f"the battery's resistance is left out, and taken as {resistance}")
    if spec.load and tank.is_given("Vo"):
        ruler = "regulator" if is_regulated(spec) else "load"
        cure = f"; {VO_CURE}" if spec.load.battery is None else ""
        notes.append(f"the {ruler} sets the output voltage, so Vo = {format_quantity(tank.Vo, 'V')} is not used{cure}")
    return notes


def working_facts(spec: Spec, regulation: Regulator | None) -> dict[str, Any]:
    """`working_points` are for nominal parts at the ends of k, and `worst_corners` cover every range.

    `rated_point` is that of the spec's own load, with every value nominal.
    """
    ends, nominal = [Corner.of(spec, k=k) for k in sorted(set(coupling_range(spec)))], Corner.of(spec)
    points = {corner: _points(spec, regulation, corner) for corner in {nominal, *ends, *corners(spec)}}
    ranged = [each for corner in corners(spec) for each in points[corner]]
    worst = {name: _worst(spec, ranged, name, pick) for name, pick in _WORST.items()}
    full = [_facts(spec, "full density", at_densities(spec, corner, 1, 1)) for corner in corners(spec)]
    worst["output_power"] = _worst(spec, full, "output_power", min)
    shown = [_shown(spec, each) for corner in ends for each in points[corner]]
    return {"rated_point": _shown(spec, points[nominal][0]), "working_points": shown, "worst_corners": worst}


def loaded_points(spec: Spec, regulation: Regulator | None) -> list[dict[str, Any]]:
    """The figures of each load at each corner."""
    return [point for corner in corners(spec) for point in _points(spec, regulation, corner)]


def _worst(spec: Spec, points: list[dict[str, Any]], name: str, pick: Callable[..., Any]) -> dict[str, Any]:
    point = _shown(spec, pick(points, key=lambda point: point[name]))
    reason = {"no_figure": point["no_figure"]} if point[name] is None else {}
    return {"value": point[name], "corner": point["corner"], "load": point["load"], **reason}


def _points(spec: Spec, regulation: Regulator | None, corner: Corner) -> list[dict[str, Any]]:
    if wanted := demands(spec):
        d1_law = d1_law_of(spec, regulation)
        return [_facts(spec, each.name, working_point(spec, corner, each, d1_law)) for each in wanted]
    skipping, found = analyse_skipping(spec), [_facts(spec, "full density", at_densities(spec, corner, 1, 1))]
    for side in skipping.sides[:1]:
        for density in sorted({max(each, skipping.lowest_density(side)) for each in _DENSITIES}, reverse=True):
            d1, d2 = (density, 1.0) if side == "primary" else (1.0, density)
            at = at_densities(spec, corner, d1, d2)
            found.append(_facts(spec, f"{side} skipping", at) | _misaveraged(corner.link(spec), side, at.point))
    return found


def _misaveraged(link: Spec, side: Side, point: OperatingPoint) -> dict[str, str]:
    """The solver averages over the skips. A tuned link is linear in them, but a detuned one only in small ones."""
    step = skip_steps(link, point.output_voltage)[side].i2
    if point.conduction_margin >= step or not (detuning(link, 1) or detuning(link, 2)):
        return {}
    return {"no_figure": "no figures are given where one skip of a detuned link can leave i2 not continuous"}


def d1_law_of(spec: Spec, regulation: Regulator | None) -> D1Law | None:
    if not (isinstance(regulation, Regulation) and role_of(spec, "primary").chooses_density):
        return None
    return regulation.i1_feedback.d1_in if regulation.i1_feedback else by_tracking(regulation.tracking)


def _facts(spec: Spec, load: str, at: WorkingPoint) -> dict[str, Any]:
    return vars(at.point) | {
        "load": load,
        "corner": at.corner.describe(spec),
        "k": at.corner.k,
        "d1": at.d1,
        "d2": at.d2,
        "output_current": at.current,
        "falls_short": at.falls_short,
        "primary_soft": at.is_soft,
        "turn_on_loss1": 0.0 if at.is_soft else at.hard_loss,
        "zvs_reserve1": at.point.zvs_reserve1 - at.ripple,
    }


def _coupling_ends(spec: Spec) -> list[dict[str, Any]]:
    """`spec` must be complete. A trip margin is the share by which the level lies above that side's peak."""
    return [_shown(spec, _coupling_end(at_coupling(spec, k))) for k in coupling_range(spec)] if coils_move(spec) else []


def _coupling_end(end: Spec) -> dict[str, Any]:
    skipping = analyse_skipping(end)
    margins = (limit / peak - 1 for limit, peak in zip(current_limits(end), skipping.peak_currents, strict=True))
    return {
        "k": end.tank.k,
        **asdict(skipping.full),
        "lowest_density1": skipping.lowest_density1,
        "lowest_density2": skipping.lowest_density2,
        **{f"trip_margin{n}": margin for n, margin in enumerate(margins, start=1)},
    }
