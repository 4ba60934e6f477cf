"""The searches that a spec can ask for, cached, and the design that follows from their results."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tsepdm
from tsepdm import Design, Spec, load_spec, override_spec
from tsepdm.circuit.harmonic import hard_turn_on_loss
from tsepdm.design.advice import HARD_SWITCHING, TRY_TUNING
from tsepdm.design.capacitors import with_chosen_capacitors
from tsepdm.design.coils import chosen_keys, with_chosen_coils
from tsepdm.design.cures import zvs_price
from tsepdm.design.design import with_coils_of, with_findings
from tsepdm.runtime.cache import cached_folder, is_cached, source_digest
from tsepdm.runtime.console import html_table
from tsepdm.runtime.files import StrPath, write_json
from tsepdm.spec.findings import UNUSED_WITHOUT_TUNING, Finding
from tsepdm.spec.reader import read_bytes
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import LOWEST_TUNED_DENSITY, NTF_TERMS
from tsepdm.spec.spec import clock_of, given_keys, has_tolerances, open_loop, switched_sides
from tsepdm.spec.writer import not_written, write_keys
from tsepdm_sim.tuning.selection import select_modulator
from tsepdm_sim.tuning.soft_switching import SoftSwitching, search_soft_switching

# Code that a search never runs. Any other counts until it is known not to.
_UNUSED_GATEWARE = ("runtime/", "rtl/board/", "rtl/converters/", "rtl/receiver/", "rtl/transmitter/")
# The folders of this package that it can import.
_USED_FOLDERS = ("tuning", "cosim", "compiler", "native")


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The result of `tune`.

    `spec` holds the best modulator as explicit coefficients, or the notch if nothing `improved` on it.

    The fluctuations are the worst that the RTL showed from `min_density` to 0.995, over the range of k. If the spec
    asked for `soft_switching`, that is searched too, and `spec` holds its dead time and phase.
    """

    spec: Spec
    improved: bool
    fluctuation: float
    notch_fluctuation: float
    min_density: float
    soft_switching: SoftSwitching | None = None
    _asked: Spec | None = field(default=None, repr=False, compare=False)

    def _repr_html_(self) -> str:
        rows = [("modulator", f"worst fluctuation from density {self.min_density:g}")]
        rows += [("notch", f"{self.notch_fluctuation:.1%}"), ("tuned", f"{self.fluctuation:.1%}")][: 1 + self.improved]
        return html_table(rows)

    def to_dict(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name not in ("spec", "_asked")}
        figures["soft_switching"] = self.soft_switching and asdict(self.soft_switching)
        return figures | {key: getattr(self.spec.modulator, key) for key in NTF_TERMS}


def tune(spec: Spec) -> Tuning:
    """Search for the modulator with the least worst-case fluctuation on this tank. The result is cached."""
    tuning = replace(_tune_modulator(with_chosen_coils(spec)), _asked=spec)
    if spec.timing.soft_switching != "tuned":
        return tuning
    found = _tune_switching(tuning.spec)
    return replace(tuning, spec=override_spec(tuning.spec, _timing_keys(found)), soft_switching=found)


def write_tuning(path: StrPath, tuning: Tuning, *, as_read: bytes | None = None) -> Path:
    """Freeze a result in an existing spec file, with the tank that it was found for. No other byte changes.

    It is refused if the file describes another link than the one that was tuned, or no longer holds the bytes
    `as_read`.
    """
    keys: dict[str, object] = {f"modulator.{key}": getattr(tuning.spec.modulator, key) for key in ("ntf", *NTF_TERMS)}
    keys |= _timing_keys(tuning.soft_switching) if tuning.soft_switching else {}
    asked, free = tuning._asked or load_spec(path), ("board.", "pins.", *keys)
    keys |= chosen_keys(asked, with_chosen_capacitors(tuning.spec))
    if as_read is None:
        as_read, now, then = read_bytes(Path(path)), given_keys(load_spec(path)), given_keys(asked)
        for key in now | then:
            if not key.startswith(free) and now.get(key) not in (then.get(key), keys.get(key, then.get(key))):
                raise not_written(f"{path} has another {key} than the spec that was tuned", keys)
    return write_keys(path, keys, as_read=as_read)


def make_design(spec: Spec | None = None, *, allow_unstable: bool = False) -> Design:
    """As `tsepdm.make_design`, but first runs the searches that "tuned" asks for in the spec."""
    asked, findings, outdated = spec or Spec(), list[Finding](), []
    # A search holds for the coils that it ran on.
    spec = with_chosen_coils(asked) if "tuned" in (asked.modulator.ntf, asked.timing.soft_switching) else asked
    if searched := spec.modulator.ntf == "tuned":
        tuning = _tune_modulator(spec)
        outdated.append(UNUSED_WITHOUT_TUNING)
        if tuning.improved:
            spec = replace(spec, modulator=replace(tuning.spec.modulator, ntf="tuned"))
        else:
            tolerance = spec.modulator.k_tolerance if is_regulated(spec) else 0.0
            spec = override_spec(tuning.spec, {"modulator.k_tolerance": tolerance})
        findings += _modulator_findings(spec, tuning)
    if spec.timing.soft_switching == "tuned":
        found = _tune_switching(spec)
        spec = override_spec(spec, _timing_keys(found))
        outdated.append(UNUSED_WITHOUT_TUNING)
        if found.min_density:  # the RTL has had the last word
            outdated.append(HARD_SWITCHING)
        findings += switching_findings(spec, found)
    design = with_coils_of(tsepdm.make_design(spec, allow_unstable=allow_unstable), asked)
    current = [each for each in design.findings if each.code not in outdated]
    return with_findings(design, [*findings, *(each for each in current if not (searched and each.cure == TRY_TUNING))])


def switching_findings(spec: Spec, found: SoftSwitching) -> Iterator[Finding]:
    price = zvs_price(sum(hard_turn_on_loss(spec, side, 1) for side in switched_sides(spec)), "at most")
    if found.min_density is None:
        yield Finding(
            "no-soft-timing",
            "no dead time and phase give soft switching with a margin, even at full density, where the best has "
            f"{found.zvs_share:.0%} of its turn-ons at zero voltage {price}",
        )
    elif found.min_density > found.wanted_density:
        span = f"from density {found.min_density:g} up" if found.min_density < 1 else "at full density"
        problem = f"soft switching holds only {span}; below, some switches turn on hard at any dead time and phase"
        yield Finding("hard-at-low-density", f"{problem} {price}")


def _modulator_findings(spec: Spec, tuning: Tuning) -> Iterator[Finding]:
    if not tuning.improved:
        problem = f"the search found nothing better than the notch ({tuning.notch_fluctuation:.1%} at worst)"
        yield Finding("notch-kept", f"{problem}, so that is used")
    elif not spec.modulator.min_density and tuning.min_density > LOWEST_TUNED_DENSITY:
        problem = f"tuned for densities from {tuning.min_density:g} up, as i2 is barely continuous below"
        yield Finding("narrow-tuned-range", f"{problem}; see min_density")


def _timing_keys(found: SoftSwitching) -> dict[str, object]:
    return {
        "timing.dead_time": found.dead_time,
        "timing.phase_lead": found.phase_lead,
        "timing.soft_switching": "manual",
    }


def is_tuned(spec: Spec) -> bool:
    """Whether the search for its modulator has run before."""
    return is_cached("tuning", _search_inputs(_with_the_notch(with_chosen_coils(spec)))[1])


def _with_the_notch(spec: Spec) -> Spec:
    no_terms: dict[str, Any] = dict.fromkeys(NTF_TERMS)
    return replace(spec, modulator=replace(spec.modulator, ntf="notch", **no_terms))


def _tune_modulator(spec: Spec) -> Tuning:
    notch = _with_the_notch(spec)
    found = _cached("tuning", notch, select_modulator)
    terms = found.pop("terms")
    return Tuning(spec=override_spec(notch, terms), improved=bool(terms), **found)


def _tune_switching(spec: Spec) -> SoftSwitching:
    return SoftSwitching(**_cached("soft_switching", spec, search_soft_switching))


def _search_inputs(spec: Spec) -> tuple[Spec, tuple[object, ...]]:
    """The link in open loop, with its timing as given, and all that a search on it depends on."""
    fixed: dict[str, object] = {"timing.soft_switching": "manual", "timing.clock": clock_of(spec)}
    if has_tolerances(spec):
        tank = with_chosen_capacitors(spec).tank
        fixed |= {"tank.C1": float(tank.C1), "tank.C2": float(tank.C2)}
    plain = override_spec(open_loop(spec), fixed)
    keys = {key: value for key, value in given_keys(plain).items() if not key.startswith(("board.", "pins."))}
    if plain.modulator.ntf == "tuned":  # so that `tune` and a design share their result
        keys["modulator.ntf"] = "custom"
    gateware = source_digest(Path(tsepdm.__file__).parent, without=_UNUSED_GATEWARE)
    simulator = [source_digest(Path(__file__).parents[1] / name) for name in _USED_FOLDERS]
    return plain, (keys, gateware, simulator, version("amaranth"))


def _cached(kind: str, spec: Spec, search: Callable[[Design], Any]) -> dict[str, Any]:
    plain, inputs = _search_inputs(spec)

    def fill(folder: Path) -> None:
        write_json(folder / "result.json", asdict(search(tsepdm.make_design(plain))))

    folder = cached_folder(kind, inputs, fill)
    found: dict[str, Any] = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    return found
