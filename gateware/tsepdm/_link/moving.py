"""The link at both ends of its range of coupling, for a spec that gives `k_min` or `k_max`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from .._spec import (
    SIDES,
    Finding,
    Spec,
    coils_move,
    coupling_range,
    current_limits,
    format_quantity,
    has_ranges,
    has_tolerances,
)
from ._circuit import analyse_skipping, at_coupling, corners
from .commutation import HARD_SWITCHING


def end_facts(spec: Spec) -> list[dict[str, Any]]:
    """`spec` must be complete. A trip margin is the share by which the level lies above that side's peak."""
    return [_facts(at_coupling(spec, k)) for k in coupling_range(spec)] if coils_move(spec) else []


def _facts(end: Spec) -> dict[str, Any]:
    skipping = analyse_skipping(end)
    margins = (limit / peak - 1 for limit, peak in zip(current_limits(end), skipping.peak_currents, strict=True))
    return {
        "k": end.tank.k,
        **asdict(skipping.full),
        "lowest_density1": skipping.lowest_density1,
        "lowest_density2": skipping.lowest_density2,
        **{f"trip_margin{n}": margin for n, margin in enumerate(margins, start=1)},
    }


def corner_findings(spec: Spec) -> Iterator[Finding]:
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
            problem = "the primary has no ZVS at full density"
            yield Finding(HARD_SWITCHING, f'{where} {problem}; try soft_switching = "tuned", or {advice}')
