"""Many co-simulations at once, over density, side, coupling, modulator and any other setting."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from tsepdm import Design, InputError, Side, Spec, override_spec
from tsepdm.design.coils import with_chosen_coils
from tsepdm.design.core import PAPER_DENSITIES
from tsepdm.design.design import own_logic
from tsepdm.runtime.console import html_table
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.files import StrPath, write_csv
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.keys import kind_of
from tsepdm.spec.reader import match_name, spec_key
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import DENSITY, INDUCTANCE, NTF_TERMS, SIDES, parse_side
from tsepdm.spec.spec import SECTIONS, given_keys, switched_sides
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.plant import side_number
from tsepdm_sim.cosim.run import cosim_library
from tsepdm_sim.cosim.scenario import TRUE_COUPLING, Scenario, settings_of, true_coupling
from tsepdm_sim.cosim.simulation import SIMULATED_TIME, simulate, without_regulator
from tsepdm_sim.tuning.tuner import make_design

MAX_SWEEP_POINTS = 20_000
MAX_SWEEP_TIME = 1000.0
MAX_SWEEP_DESIGNS = 200  # each may take seconds to compile
_OPTIONS = {option.name: option.metadata["kind"] for option in fields(Scenario) if option.metadata}
_OWN_AXES = {
    **dict.fromkeys(("d1", "d2"), "list the densities under --densities and --other-densities"),
    "true_k": "list the true couplings under --couplings",
    **dict.fromkeys((f"modulator.{key}" for key in ("ntf", *NTF_TERMS)), "list the modulators under --ntf"),
}


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One run of a sweep, in which `side` ran at `density`. `k` is the true coupling.

    `settings` has all that was set: both densities, each option of the scenario, and each key of the spec.
    """

    ntf: str
    side: Side
    k: float
    density: float
    tripped: bool
    secondary_locked: bool
    figures: Figures
    other_density: float = 1.0
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)

    def value(self, name: str) -> Any:
        """The field or the setting of that name."""
        return vars(self)[name] if name in vars(self) else self.settings.get(name)

    def to_dict(self) -> dict[str, Any]:
        own = {
            name: value for name, value in vars(self).items() if name not in ("figures", "settings", "other_density")
        }
        return own | self.figures.to_dict() | dict(self.settings)


@dataclass(frozen=True)
class Sweep:
    """The runs of `sweep`, from which `where` selects some. `warnings` are those of their designs."""

    points: tuple[SweepPoint, ...]
    varied: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def ntfs(self) -> list[str]:
        return list(dict.fromkeys(point.ntf for point in self.points))

    def values(self, name: str) -> list[Any]:
        """The values that a field or a setting takes, in rising order."""
        return sorted({point.value(name) for point in self.points} - {None})

    def grouped(self, *names: str) -> dict[tuple[Any, ...], "Sweep"]:
        """The points for each combination of values that these fields or settings take."""
        groups: dict[tuple[Any, ...], list[SweepPoint]] = {}
        for point in self.points:
            groups.setdefault(tuple(map(point.value, names)), []).append(point)
        return {values: replace(self, points=tuple(points)) for values, points in groups.items()}

    def where(self, **wanted: object) -> "Sweep":
        """The points with these values, as in `where(ntf="notch", d2=0.5)` or `where(**{"tank.k": 0.2})`."""
        for name in wanted.keys() - set(known := [key.name for key in fields(SweepPoint)]):
            if self.points and not any(name in point.settings for point in self.points):
                choices = ", ".join([*known, "d1", "d2", *self.varied])
                raise bad_value(name, wanted[name], f"a point has no such value; choose from {choices}")
        kept = (point for point in self.points if all(point.value(name) == value for name, value in wanted.items()))
        return replace(self, points=tuple(kept))

    def worst(self) -> SweepPoint:
        """The point with the most fluctuation. One that tripped is worse than any that did not."""
        if not self.points:
            raise InputError("this sweep has no points; ask `where` for values that were swept")
        return max(self.points, key=lambda point: (point.tripped, point.figures.fluctuation))

    def write_csv(self, path: StrPath) -> Path:
        rows = [point.to_dict() for point in self.points]
        blank = dict.fromkeys(name for row in rows for name in row)  # one modulator has keys that another lacks
        return write_csv(path, [blank | row for row in rows])

    def summary(self) -> list[tuple[object, ...]]:
        """A heading, and a row with the worst run of each modulator and side."""
        axes = [*(["other_density"] if self.values("other_density") != [1] else []), *self.varied]
        rows: list[tuple[object, ...]] = [
            ("modulator", "side", "worst", "at density", "and k", *axes, "tripped", "unlocked", "unsettled")
        ]
        for (ntf, side), part in self.grouped("ntf", "side").items():
            worst = part.worst()
            unsettled = sum(not (point.figures.settled or point.tripped) for point in part.points)
            counts = len(part.where(tripped=True).points), len(part.where(secondary_locked=False).points), unsettled
            swing = "trips" if worst.tripped else f"{worst.figures.fluctuation:.1%}"
            at = (f"{value:g}" if isinstance(value, float) else value for value in map(worst.value, axes))
            rows.append((ntf, side, swing, f"{worst.density:g}", f"{worst.k:.4g}", *at, *counts))
        return rows

    def _repr_html_(self) -> str:
        return html_table(self.summary(), self.warnings)

    def to_dict(self) -> dict[str, Any]:
        worst = {ntf: self.where(ntf=ntf).worst() for ntf in self.ntfs}
        return {
            "worst": {
                ntf: point.to_dict() | {"fluctuation": point.figures.fluctuation} for ntf, point in worst.items()
            },
            "points": [point.to_dict() for point in self.points],
        }


def rival_designs(spec: Spec, ntfs: Sequence[str], *, allow_unstable: bool = False) -> dict[str, Design]:
    """Design the same tank and timing with each of `ntfs`, which are values of `modulator.ntf`."""
    spec = with_chosen_coils(spec)
    if spec.timing.soft_switching == "tuned":
        spec = replace(spec, timing=make_design(spec).spec.timing)
    specs = [override_spec(spec, {"modulator.ntf": ntf}) for ntf in ntfs]
    return {rival.modulator.ntf: make_design(rival, allow_unstable=allow_unstable) for rival in specs}


def parse_axis(name: str) -> tuple[str, Any]:
    """The proper name of a spec key or of a scenario's option, and the kind that reads its values."""
    if "." in name or name.strip().lower().replace("-", "_") not in map(str.lower, _OPTIONS):
        title, key = spec_key(name, "...")
        kinds = {each.name: kind_of(each) for each in fields(SECTIONS[title])} | {"M": replace(INDUCTANCE, low=0)}
        name, kind = f"{title}.{key}", kinds[key]
    else:
        kind = _OPTIONS[name := match_name(name, _OPTIONS, name)]
    if name in _OWN_AXES:
        raise bad_value("vary", name, _OWN_AXES[name])
    return name, kind


def _axes(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise bad_value("vary", vary, 'give each key its values, as in {"tank.k": [0.1, 0.2]}')
    axes = {}
    for written, values in vary.items():
        name, kind = parse_axis(str(written))
        listed = values if np.iterable(values) and not isinstance(values, str) else [values]
        axes[name] = [kind.parse(name, value) for value in listed]
    return axes


def _redesigned(design: Design, keys: Mapping[str, Any], allow_unstable: bool) -> Design:
    for key in keys:
        if any(own_logic(design, side) for side in SIDES):
            raise bad_value("vary", key, "your own gateware was made for one design; sweep each value by itself")
        unused = key.partition(".")[0] in ("load", "regulator", "transmitter") and key != "regulator.voltage"
        if unused and is_regulated(design.spec):
            raise bad_value("vary", key, "a sweep holds a regulated output at its set point; use `simulate` for this")
    return make_design(override_spec(design.spec, keys), allow_unstable=allow_unstable) if keys else design


def sweep(
    designs: Design | Mapping[str, Design],
    *,
    densities: Sequence[float] = PAPER_DENSITIES,
    other_densities: Sequence[float] | None = None,
    sides: Sequence[Side] | None = None,
    couplings: Sequence[float] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    scenario: Scenario | None = None,
    time: float | str | None = None,
    allow_unstable: bool = False,
) -> Sweep:
    """Simulate every combination, on all cores. `scenario` gives all else.

    By default each side that has switches takes its turn at the `densities`. `other_densities` make a grid with the
    other side, which is then the secondary by default. `vary` gives more axes. For a spec key such as "tank.k" the
    gateware is designed again at each value, and for an option of the scenario such as "true_C1" it is not.
    A regulated design is swept in open loop, at its set point.
    """
    named = {designs.spec.modulator.ntf: designs} if isinstance(designs, Design) else designs
    base, axes = scenario or Scenario(), _axes(vary or {})
    keys = {name: values for name, values in axes.items() if name not in _OPTIONS}
    options = {name: values for name, values in axes.items() if name in _OPTIONS}
    if couplings is not None:
        options["true_k"] = [TRUE_COUPLING.parse("couplings", k) for k in couplings]
    others = [None] if other_densities is None else [DENSITY.parse("other_densities", d) for d in other_densities]
    if (count := len(named) * math.prod(map(len, keys.values()))) > MAX_SWEEP_DESIGNS and keys:
        raise InputError(f"a sweep takes up to {MAX_SWEEP_DESIGNS} designs, and this one has {count}; vary less")
    variants = [(ntf, each) for ntf in named for each in _combinations(keys)]
    built = [_redesigned(named[ntf], each, allow_unstable) for ntf, each in variants]
    switched = [side for side in SIDES if all(side in switched_sides(design.spec) for design in built)]
    if other_densities is not None and len(switched) < len(SIDES):
        raise InputError("a grid of both densities needs switches on both sides; leave out the other densities")
    if sides is None:
        sides = switched if other_densities is None else switched[:1]
    count *= math.prod(map(len, (densities, others, sides, *options.values())))
    if not 0 < count <= MAX_SWEEP_POINTS:
        raise InputError(f"a sweep takes 1 to {MAX_SWEEP_POINTS} points, and this one has {count}; change its lists")
    duration = {} if time is None else {"asked_time": SIMULATED_TIME.parse("time", time)}
    if count * sum(duration.values()) > MAX_SWEEP_TIME:
        raise bad_value("time", time, f"{count} such runs are over the limit of {MAX_SWEEP_TIME:g} s; shorten them")
    plain = [without_regulator(design) for design in built]
    cases = itertools.product(
        range(len(built)),
        [parse_side(side) for side in sides],
        _combinations(options),
        others,
        [DENSITY.parse("densities", density) for density in densities],
    )

    def run(case: tuple[int, Side, dict[str, Any], float | None, float]) -> SweepPoint:
        index, side, changes, other, density = case
        (ntf, changed_keys), n = variants[index], side_number(side)
        changes = changes | {f"d{n}": density} | ({} if other is None else {f"d{3 - n}": other})
        result = simulate(plain[index], replace(base, **changes), time=time)
        settings: dict[str, Any] = {"d1": 1.0, "d2": 1.0} | settings_of(result.scenario) | changes | duration
        return SweepPoint(
            ntf=ntf,
            side=side,
            k=true_coupling(result.scenario, result.design).after,
            density=density,
            other_density=settings[f"d{3 - n}"],
            tripped=result.tripped,
            secondary_locked=result.secondary_locked,
            figures=result.figures,
            settings=settings | given_keys(built[index].spec) | changed_keys,
        )

    parallel_map(cosim_library, plain, "Compiling the cores" if keys else None)
    warnings = dict.fromkeys(warning for design in built for warning in design.warnings)
    return Sweep(tuple(parallel_map(run, cases, "Sweeping")), tuple(axes), tuple(warnings))


def _combinations(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
