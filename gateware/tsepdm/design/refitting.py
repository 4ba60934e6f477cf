"""Other coils for a link whose skips are too coarse, and another fs for given coils that do not suit their load."""

import math
from collections.abc import Iterator, Sequence

from tsepdm.circuit.corners import Corner, corners
from tsepdm.circuit.skipping import LARGEST_STEP, SMALL_STEP, analyse_skipping
from tsepdm.design.capacitors import following_of
from tsepdm.design.cures import two_digits
from tsepdm.design.receiver.working import D1Law, demands, working_point
from tsepdm.runtime.errors import InputError
from tsepdm.spec.findings import BETTER_FS, Cure, Finding
from tsepdm.spec.reader import override_spec
from tsepdm.spec.sections import Side
from tsepdm.spec.spec import Spec, required_current
from tsepdm.spec.units import format_quantity

FINER_COILS = "would give the same power in smaller steps"

_RESERVE = 1.25  # of the load's current at the weakest corner, which leaves room to detune the capacitors anew
_NEAR_LIMIT = 0.95  # of the largest step: coils that get under this need no wider gap
# These only define when advice is given.
_AMPLE_RESERVE = 1.6
_WORTH_A_CHANGE = 0.02  # of efficiency


def finer_coils(spec: Spec, sides: Sequence[Side]) -> Cure | None:
    """With which these sides can skip. No fs helps, as a step and its current both fall with it.

    The mutual inductance and each loop's net reactance stay, and so does the steady state. A skip moves its own side's
    current in inverse proportion to that coil, and the other side's in proportion to k.
    """
    tank, own, across = spec.tank, {"primary": 0.0, "secondary": 0.0}, 0.0
    for skipping in (analyse_skipping(corner.link(spec)) for corner in corners(spec)):
        if not skipping.full.i2_amplitude:
            return None
        for side in sides:
            skip, full = skipping.skips[side], skipping.full
            shares = skip.i1 / full.i1_amplitude, skip.i2 / full.i2_amplitude
            near, far = shares if side == "primary" else shares[::-1]
            own[side], across = max(own[side], near), max(across, far)
    least = max(across, math.sqrt(math.prod(own.values())))
    growth = least / SMALL_STEP if least > _NEAR_LIMIT * LARGEST_STEP else 1.0
    step = max(least / growth, SMALL_STEP)
    first = max(growth, own["primary"] / step) / max(own["secondary"] / step / growth, 1)
    cure, omega = dict[str, float](), math.tau * tank.fs
    for n, old, capacitor, factor in ((1, tank.L1, tank.C1, first), (2, tank.L2, tank.C2, growth**2 / first)):
        cure[f"tank.L{n}"] = coil = float(f"{old * factor:.3g}")
        if tank.is_given(f"C{n}"):
            cure[f"tank.C{n}"] = float(f"{1 / max(1 / capacitor + omega**2 * (coil - old), omega**2 * coil / 2):.4g}")
    couplings = [key for key in ("k", "k_min", "k_max") if tank.is_given(key) and growth > 1]
    return cure | {f"tank.{key}": float(f"{getattr(tank, key) / growth:.3g}") for key in couplings}


def suitable_fs(spec: Spec) -> Cure | None:
    """For a regulated link that has too little current or far too much. That current is inversely proportional to fs.

    Each capacitor that is given keeps its detuning.
    """
    if not (spec.regulator and required_current(spec)) or 1 <= (reserve := _reserve(spec)) < _AMPLE_RESERVE:
        return None
    tank, fs = spec.tank, two_digits(spec.tank.fs * reserve / _RESERVE)
    if not fs:
        return None
    given = [key for key in ("C1", "C2") if tank.is_given(key)]
    return {"tank.fs": fs} | {f"tank.{key}": float(f"{getattr(tank, key) * (tank.fs / fs) ** 2:.4g}") for key in given}


def fs_findings(spec: Spec, d1_law: D1Law | None) -> Iterator[Finding]:
    """`make_design` drops one whose cure does not hold."""
    if not (cure := suitable_fs(spec)):
        return
    reserve, fs = _reserve(spec), format_quantity(spec.tank.fs, "Hz")
    if reserve < 1:
        problem = f"at {fs} these coils give only {reserve:.0%} of the load's current at their weakest corner"
        yield Finding(BETTER_FS, problem, cure, "would give all of it")
        return
    try:
        # Capacitors that were chosen keep their detuning too, which spares a search for new ones.
        scale = (spec.tank.fs / float(cure["tank.fs"])) ** 2
        faster = override_spec(spec, {"tank.C1": spec.tank.C1 * scale, "tank.C2": spec.tank.C2 * scale, **cure})
    except InputError:  # past the range of a key
        return
    before, after = _efficiency(spec, d1_law), _efficiency(faster, following_of(faster))
    if after > before + _WORTH_A_CHANGE:
        problem = (
            f"at {fs} these coils can give {reserve:.1f} times the load's current, so the link skips most of its "
            f"pulses and its efficiency at full load is about {before:.0%}"
        )
        yield Finding(BETTER_FS, problem, cure, f"would raise that to about {after:.0%}")


def _reserve(spec: Spec) -> float:
    """The least current at any corner, over the required one."""
    least = min(analyse_skipping(corner.link(spec)).full.output_power for corner in corners(spec))
    return least / spec.regulator.voltage / required_current(spec)


def _efficiency(spec: Spec, d1_law: D1Law | None) -> float:
    return working_point(spec, Corner.of(spec), demands(spec)[0], d1_law).point.efficiency
