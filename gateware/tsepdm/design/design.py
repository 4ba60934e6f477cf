"""From a spec to a design: every number that the gateware is built from."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tsepdm.circuit.harmonic import OperatingPoint, solve_link
from tsepdm.design.advice import TRY_TUNING, check_load, link_findings, modulator_findings, modulator_notes
from tsepdm.design.capacitors import capacitor_findings, with_chosen_capacitors
from tsepdm.design.coils import coil_notes, with_chosen_coils
from tsepdm.design.core import UNSTABLE, CoreDesign, OwnLogic, design_filter, half_cycles_per_step, has_mixed_bridges
from tsepdm.design.cures import is_ours_to_choose, with_choice
from tsepdm.design.defaults import complete_spec
from tsepdm.design.facts import d1_law_of, link_facts, working_facts
from tsepdm.design.limits import IN_NORMAL_USE, RATING_KEYS, limit_findings
from tsepdm.design.loop_filter import FULL_DENSITY, SPLIT_DENSITY, Integers, LoopFilter, parse_codes
from tsepdm.design.ntf import Ntf
from tsepdm.design.receiver.regulator import Regulation, Regulator, design_regulator
from tsepdm.design.receiver.signal_path import Modulation
from tsepdm.design.refitting import fs_findings, suitable_fs
from tsepdm.design.speed import check_board_clock, check_speed, fast_link_notes
from tsepdm.design.timing import Timing, derive_timing
from tsepdm.design.transmitter.diodes import design_for_diodes
from tsepdm.design.transmitter.following import design_transmitter, i1_feedback_of
from tsepdm.design.transmitter.levels import TransmitterDesign
from tsepdm.design.trips import parting_findings, start_findings, start_peaks
from tsepdm.design.word_lengths import Stability
from tsepdm.runtime.cache import digest
from tsepdm.runtime.console import html_table
from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.findings import BETTER_FS, Cure, Dangerous, DangerText, Finding, Refusal, assignments
from tsepdm.spec.reader import override_spec
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import Side, parse_side
from tsepdm.spec.spec import Spec, bridge_kind, clock_of, coils_left_out, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm.spec.unused import unused_key_findings
from tsepdm.spec.writer import spec_assignment

# Before it starts, the primary sends no pulses, and the secondary's diodes pass them all.
REST_DENSITY: dict[Side, int] = {"primary": 0, "secondary": FULL_DENSITY}
_TOO_WEAK = ("power-too-high", "voltage-out-of-reach")
_RATED_KEYS = ("protection.current_limit", "regulator.overvolt", *RATING_KEYS)
_MOST_CHOICES, _ATTEMPTS = 8, 8  # these only end a chain of cures that each lead to another


@dataclass(frozen=True, kw_only=True)
class Design:
    """All the numbers that tsepdm works out from a spec. They never change.

    The RTL of a side depends only on `core(side)`.

    `spec` is the one given, with the final value in each key that follows from the tank. `loop_filter` and
    `stability` are the primary's, and the secondary's too unless one bridge is full and the other half.
    """

    spec: Spec
    timing: Timing
    loop_filter: LoopFilter
    stability: Stability
    regulator: Regulator | None = None
    _secondary: tuple[LoopFilter, Stability] | None = None
    transmitter: TransmitterDesign | None = None
    findings: tuple[Finding, ...] = ()
    """The `warnings` as data, each with its `code`, `severity`, `text` and `cure`. Dangers come first."""
    _chosen_coils: tuple[int, ...] = field(default=(), repr=False, compare=False)
    _own_logic: tuple[OwnLogic, ...] = ()

    def core(self, side: Side) -> CoreDesign:
        """Return the part of the design from which that side's core is built."""
        side = parse_side(side)
        loop, stability = (side == "secondary" and self._secondary) or (self.loop_filter, self.stability)
        kind = bridge_kind(self.spec, side)
        return CoreDesign(
            side=side,
            half_bridge=len(kind.legs) == 1,
            whole_cycles=kind.whole_cycles,
            timing=self.timing,
            loop_filter=loop,
            stability=stability,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each finding."""
        return tuple(_text(self.spec, finding) for finding in self.findings)

    @property
    def dangers(self) -> tuple[Finding, ...]:
        """The findings that stop an export: each danger that `protection.accept` does not list."""
        return tuple(each for each in self.findings if each.severity == "danger" and each not in self.accepted)

    @property
    def accepted(self) -> tuple[Finding, ...]:
        """The dangers that this design has, and that `protection.accept` lists."""
        return tuple(each for each in self.findings if _is_accepted(self.spec, each))

    @property
    def design_hash(self) -> str:
        """Eight hexadecimal digits that tell one design's gateware from another's."""
        cores = [self.core(side) for side in switched_sides(self.spec)]
        parts: list[object] = [self.timing, self.loop_filter]
        if any(core.half_bridge for core in cores):
            parts += [(core.half_bridge, core.loop_filter) for core in cores]
        parts += [each.logic for each in (self.regulator, self.transmitter) if each]
        parts += sorted((own.side, own.digest) for own in self._own_logic)
        return digest(*parts)[:8]

    @cached_property
    def operating_point(self) -> OperatingPoint:
        """The link's steady state at full density, solved and not simulated."""
        return solve_link(self.spec)

    def _repr_html_(self) -> str:
        tank, timing, notch = self.spec.tank, self.timing, self.core("primary").notch
        modulator = f"{self.spec.modulator.ntf}, order {self.loop_filter.order}"
        pairs = {"L1, L2": (tank.L1, tank.L2, "H"), "C1, C2": (tank.C1, tank.C2, "F")}
        pairs["fs, clock"] = timing.fs, timing.clock, "Hz"
        power = link_facts(self.spec)["operating_point"]["output_power"]
        rows = [
            ("design", self.design_hash),
            ("bridges", f"{self.spec.bridges.primary}, {self.spec.bridges.secondary}"),
            *(
                (name, f"{format_quantity(a, unit)}, {format_quantity(b, unit)}")
                for name, (a, b, unit) in pairs.items()
            ),
            ("k", f"{tank.k:.4g}"),
            ("modulator", modulator + (f", at {notch:.3g} fs" if notch else "")),
            ("dead time", format_quantity(timing.dead_time, "s")),
            ("power at full density", "-" if power is None else format_quantity(power, "W", 3)),
        ]
        return html_table(rows, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Return the values that the design achieves, in SI units unless the key names another."""
        timing, loop, ntf = self.timing, self.loop_filter, self.loop_filter.ntf
        primary, other = self.core("primary"), self._secondary and self._secondary[0]
        link = link_facts(self.spec)
        return {
            "ntf": self.spec.modulator.ntf,
            "order": ntf.order,
            "notch": primary.notch,
            "numerator": list(ntf.numerator),
            "denominator": list(ntf.denominator),
            "gains": list(loop.gains),
            "feedback": list(loop.feedback),
            "low_denominator": loop.low and list(loop.low.ntf.denominator),
            "low_gains": loop.low and list(loop.low_gains),
            "numerator2": other and list(other.ntf.numerator),
            "denominator2": other and list(other.ntf.denominator),
            "low_denominator2": other and other.low and list(other.low.ntf.denominator),
            "word_lengths": asdict(loop.words) | {"state_bits": loop.words.state_bits},
            "step_rate": primary.step_rate,
            "step_clocks": primary.step_clocks,
            "bits_per_clock": primary.bits_per_clock,
            "stability": asdict(self.stability),
            "clock": timing.clock,
            "fs": timing.fs,
            "half_period_clocks": float(timing.half_period),
            "dead_time": timing.dead_time,
            "dead_time_clocks": timing.dead_clocks,
            "min_pulse": timing.min_pulse_clocks / timing.clock,
            "blanking": timing.blanking_clocks / timing.clock,
            "phase_lead": timing.lead_clocks / timing.clock,
            "signal_timeout": timing.timeout_clocks / timing.clock,
            "precharge": timing.precharge_steps / (2 * timing.fs),
            "soft_start": timing.soft_start_steps / (2 * timing.fs),
            **link,
            **working_facts(self.spec, self.regulator),
            "notes": [
                *coil_notes(self.spec, self._chosen_coils),
                *link["notes"],
                *modulator_notes(self.spec),
                *fast_link_notes(self.spec, timing),
            ],
            "regulator": self.regulator and self.regulator.to_dict(),
            "transmitter": self.transmitter and self.transmitter.to_dict(),
            "design_hash": self.design_hash,
            "tank": {key: getattr(self.spec.tank, key) for key in ("L1", "L2", "C1", "C2", "R1", "R2")},
            "warnings": list(self.warnings),
            "findings": [finding.to_dict() for finding in self.findings],
            "accepted": [finding.code for finding in self.accepted],
        }


def make_design(spec: Spec | None = None, *, allow_unstable: bool = False) -> Design:
    """Design the gateware for `spec`, by default the paper's prototype.

    `ntf = "tuned"` takes a search, which `tsepdm_sim.make_design` runs before it calls this.
    With `allow_unstable`, an NTF that fails the stability check gives a design that can only be simulated.
    """
    spec = spec or Spec()
    try:
        design = draft_design(spec, allow_unstable=allow_unstable)
    except Refusal as refusal:
        raise Refusal(_Trials(spec, (), allow_unstable).tried_refusal(refusal.finding)) from None
    trials = _Trials(spec, design.findings, allow_unstable)
    tried = [trials.tried(finding) for finding in design.findings]
    return with_findings(design, [each for each in tried if each.cure or each.code != BETTER_FS])


def draft_design(spec: Spec, *, allow_unstable: bool = False) -> Design:
    """As `make_design`, but the cures of its findings have not been tried. That is quicker, for a search."""
    check_board_clock(spec)
    design = _within_limits(with_chosen_capacitors(with_chosen_coils(override_spec(spec, ()))), allow_unstable)
    for finding in design.dangers if coils_left_out(spec) else ():
        if finding.code in IN_NORMAL_USE:
            raise Refusal(_of_chosen_coils(finding))
    return with_coils_of(design, spec)


def _within_limits(trial: Spec, allow_unstable: bool) -> Design:
    """A protective level that the user left out is lowered to spare a part, if the link still works with that."""
    design = _with_choices(trial, allow_unstable)
    for finding in _limit_findings(design):
        if finding.cure and is_ours_to_choose(trial, finding.cure):
            with suppress(Refusal):
                lowered = _with_choices(lower := with_choice(trial, finding.cure), allow_unstable)
                is_cured = finding.code not in (each.code for each in _limit_findings(lowered))
                if is_cured and _faults(lowered) <= _faults(design):
                    trial, design = lower, lowered
    left = [
        each.otherwise if each.otherwise and each.cure and is_ours_to_choose(trial, each.cure) else each
        for each in _limit_findings(design)
    ]
    return with_findings(design, [*design.findings, *left])


def _limit_findings(design: Design) -> list[Finding]:
    return list(limit_findings(design.spec, design.regulator, design.transmitter))


def _with_choices(trial: Spec, allow_unstable: bool) -> Design:
    """Where the cure of a finding has only keys that the user left out, it is taken."""
    designs, seen = list[Design](), list[Cure]()
    while True:
        try:
            designs.append(_design(trial, allow_unstable))
            findings = designs[-1].findings
        except Refusal as error:
            refusal, findings = error, error.findings
        cures = [each.cure for each in findings if each.cure and each.cure not in seen]
        cure = next((each for each in cures if is_ours_to_choose(trial, each)), None)
        if not cure or len(seen) == _MOST_CHOICES:
            break
        seen.append(cure)
        trial = with_choice(trial, cure)
    if not designs:
        raise refusal
    return min(designs, key=_faults)


def _of_chosen_coils(finding: Finding) -> Finding:
    problem = f"no coils were found that keep within your parts' limits. With the nearest, {finding.problem}"
    return replace(finding, problem=problem, otherwise=finding.otherwise and _of_chosen_coils(finding.otherwise))


def _faults(design: Design) -> tuple[int, int]:
    return sum(each.severity == "danger" for each in design.findings), len(design.findings)


def _design(spec: Spec, allow_unstable: bool) -> Design:
    if spec.timing.soft_switching == "tuned":
        raise bad_value("timing.soft_switching", "tuned", "this takes a search; use tsepdm_sim.make_design")
    check_load(spec)
    spec = complete_spec(spec)
    clock = clock_of(spec)
    sides = switched_sides(spec) if has_mixed_bridges(spec) else switched_sides(spec)[:1]
    filters = {side: design_filter(spec, side, allow_unstable=allow_unstable) for side in sides}
    loops = {side: loop for side, (loop, _) in filters.items()}
    check_speed(spec, clock, loops)
    loop_filter, stability = filters["primary"]
    timing = derive_timing(spec, clock)
    regulator, transmitter = _regulate(spec, clock, loops)
    if transmitter:
        spec = replace(spec, transmitter=spec.transmitter.with_derived(ping_interval=transmitter.ping_interval))
    stop_current = transmitter.stop_current if transmitter else None
    least_stable = min(
        (each for _, each in filters.values()), key=lambda each: (not each.diverges, each.error_in_range)
    )
    design = Design(
        spec=spec,
        timing=timing,
        loop_filter=loop_filter,
        stability=stability,
        regulator=regulator,
        transmitter=transmitter,
        _secondary=filters.get("secondary"),
    )
    findings = [*unused_key_findings(spec), *link_findings(spec), *capacitor_findings(spec)]
    findings += modulator_findings(spec, least_stable)
    findings += [finding for each in (regulator, transmitter) if each for finding in each.findings]
    findings += fs_findings(spec, d1_law_of(spec, regulator))
    peaks = start_peaks(spec, design.core("primary"))
    if isinstance(regulator, Regulation):
        output = regulator.voltage, regulator.dump_peak, regulator.overvoltage
        findings += parting_findings(spec, *output, stop_current=stop_current, starting_i1=peaks[0])
    if {"primary-trips", "secondary-trips"}.isdisjoint(finding.code for finding in findings):
        findings += start_findings(spec, peaks)
    return with_findings(design, findings)


def _regulate(
    spec: Spec, clock: float, loops: dict[Side, LoopFilter]
) -> tuple[Regulator | None, TransmitterDesign | None]:
    def ntfs(side: Side) -> tuple[tuple[float, Ntf], ...]:
        loop = loops.get(side, loops["primary"])
        return ((0.0, loop.low.ntf), (SPLIT_DENSITY, loop.ntf)) if loop.low else ((0.0, loop.ntf),)

    if role_of(spec, "primary").has_ceiling:
        return design_for_diodes(spec, clock)
    regulator = design_regulator(spec, clock, ntfs("secondary")) if spec.regulator else None
    if not (regulator and role_of(spec, "primary").senses_i1):
        return regulator, None
    # The transmitter's levels do not depend on the receiver's gains, but its answer to d2 is a part of their loop.
    modulation = Modulation(2 * spec.tank.fs / half_cycles_per_step(spec, "primary"), ntfs("primary"))
    i1_feedback = i1_feedback_of(design_transmitter(spec, regulator), regulator, modulation, clock)
    regulator = design_regulator(spec, clock, ntfs("secondary"), i1_feedback)
    return regulator, design_transmitter(spec, regulator)


class _Trials:
    """A cure is a promise, so each is tried on the whole design before a user sees it. `before` are its findings."""

    def __init__(self, spec: Spec, before: Sequence[Finding], allow_unstable: bool) -> None:
        self._spec, self._before, self._allow_unstable = spec, {each.code for each in before}, allow_unstable
        self._drafts: dict[str, Design] = {}  # by their cure, which several findings often share

    def tried_refusal(self, finding: Finding) -> Finding:
        found, left_out = self.tried(finding), coils_left_out(self._spec)
        if finding.code in IN_NORMAL_USE and not found.cure:  # the usual coils may do, with the ratings that they need
            free = with_chosen_coils(override_spec(self._spec, {f"tank.capacitor_voltage{n}": None for n in (1, 2)}))
            return self.tried(replace(finding, cure={f"tank.L{n}": getattr(free.tank, f"L{n}") for n in left_out}))
        if finding.code not in _TOO_WEAK or left_out:
            return found
        # A load that is too much for given coils may be served at a lower fs.
        slower = self.tried(replace(finding, cure=suitable_fs(with_chosen_capacitors(self._spec))))
        if not (found.cure and slower.cure):
            return slower if slower.cure else found
        return replace(found, outcome=f"{found.outcome}, and so would {assignments(slower.cure)}")

    def tried(self, finding: Finding) -> Finding:
        """With a cure that ends it, and brings no refusal or new danger. The cure of each obstacle joins the first."""
        if not (cure := finding.cure) or cure == TRY_TUNING:  # the search ends the finding, whatever it finds
            return finding
        if all(key.startswith(RATING_KEYS) for key in cure) and not coils_left_out(self._spec):
            return finding  # it was worked out on this very design, and changes nothing in it
        for _ in range(_ATTEMPTS):
            cure = self._with_its_coils(cure)
            if not (obstacle := self._obstacle(finding, cure)):
                cure = self._needed(finding, cure)
                raises_a_level = any(key.startswith(_RATED_KEYS) for key in cure)
                outcome = "would do, if the parts can take that" if raises_a_level else "would do"
                return finding if cure == finding.cure else replace(finding, cure=cure, outcome=outcome)
            tried, cure = cure, {**cure, **(obstacle.cure or {})}
            if cure == tried or obstacle.cure == TRY_TUNING:
                break
        assert obstacle
        if finding.otherwise:
            return self.tried(finding.otherwise)
        if obstacle.code == finding.code:
            return Finding(finding.code, f"{finding.problem}, and no setting was found that cures this")
        problem = f"{finding.problem}; {assignments(tried)} would only lead to this: {obstacle.problem}"
        return Finding(finding.code, problem)

    def _with_its_coils(self, cure: Cure) -> Cure:
        """A capacitor or a rating suits only the coil that it was found for."""
        left_out = coils_left_out(self._spec)
        if not any(key.startswith((f"tank.C{n}", *RATING_KEYS)) for key in cure for n in left_out):
            return cure
        tank = with_chosen_coils(self._spec).tank
        return {**{f"tank.L{n}": getattr(tank, f"L{n}") for n in left_out}, **cure}

    def _obstacle(self, finding: Finding, cure: Cure) -> Finding | None:
        """An old danger counts too if it asks for more of the same key, so that two cures do not undo each other."""
        try:
            if (key := repr(cure)) not in self._drafts:
                self._drafts[key] = draft_design(override_spec(self._spec, cure), allow_unstable=self._allow_unstable)
        except Refusal as refusal:
            return refusal.finding
        except InputError as error:
            return Finding("bad-value", str(error))
        cured = self._drafts[key]
        left = [each for each in cured.findings if each.code == finding.code]
        left += [each for each in cured.dangers if each.code not in self._before]
        left += [each for each in cured.dangers if each.cure and set(each.cure) <= set(cure)]
        return next(iter(left), None)

    def _needed(self, finding: Finding, cure: Cure) -> Cure:
        """Without the keys that make no difference. The parts of the tank were found together, and stay so."""
        for key in [key for key in cure if not key.startswith("tank.")]:
            fewer = {other: value for other, value in cure.items() if other != key}
            if fewer and not self._obstacle(finding, fewer):
                cure = fewer
        return cure


def with_findings(design: Design, findings: Sequence[Finding]) -> Design:
    spec = design.spec
    ordered = tuple(sorted(findings, key=lambda each: (each.severity != "danger", _is_accepted(spec, each))))
    return replace(design, findings=ordered)


def _is_accepted(spec: Spec, finding: Finding) -> bool:
    return finding.severity == "danger" and finding.code in spec.protection.accept


def _text(spec: Spec, finding: Finding) -> str:
    if finding.severity == "warning":
        return finding.text
    text = DangerText(finding.text)
    text.label = f"{'accepted ' if _is_accepted(spec, finding) else ''}danger ({finding.code})"
    return text


def with_coils_of(design: Design, spec: Spec) -> Design:
    """`design`, knowing which coils the user's own `spec` left out."""
    return replace(design, _chosen_coils=coils_left_out(spec))


def with_own_logic(design: Design, own: OwnLogic) -> Design:
    return replace(design, _own_logic=(*(each for each in design._own_logic if each.side != own.side), own))


def own_logic(design: Design, side: Side) -> OwnLogic | None:
    return next((each for each in design._own_logic if each.side == side), None)


def own_modulator_warnings(design: Design) -> list[str]:
    return [
        f"the {own.side} has your own modulator {own.label}. Dead time and protection hold whatever it does, but the "
        "design's figures and findings are those of the spec's NTF; check yours with `simulate` and `stress`"
        for own in design._own_logic
        if not own.whole_core
    ]


def require_buildable(design: Design) -> None:
    """Refuse a design from which nothing that can reach a real bridge may be made."""
    refuse_study(design)
    if dangers := design.dangers:
        codes = sorted({*design.spec.protection.accept, *(each.code for each in dangers)})
        lines = [
            "a design with a danger is not exported",
            *(f"danger ({each.code}): {each.text}" for each in dangers),
            "Cure each danger. If it does not apply to your link, or you cover it yourself, write "
            + spec_assignment("protection.accept", codes),
        ]
        raise Dangerous(dangers, "\n".join(lines))


def refuse_study(design: Design) -> None:
    """Refuse a design that is only for study. One that has a danger can still be verified and proved."""
    for own in design._own_logic:
        if own.obstacle:
            raise InputError(f"your own {own.name} on the {own.side} can only be simulated, as {own.obstacle}")
    if any(finding.code == UNSTABLE for finding in design.findings):
        raise InputError("the modulator is unstable, so it can only be simulated; move its poles nearer to its zeros")


def regulator_of(design: Design) -> Regulator:
    """For what makes sense of a regulated design alone."""
    if not design.regulator:
        raise InputError("this needs a regulated converter; add [regulator] and [load] to the spec")
    return design.regulator


def regulation_of(design: Design) -> Regulation:
    """For what makes sense of a regulating receiver alone."""
    if not isinstance(regulator := regulator_of(design), Regulation):
        raise InputError('this needs a receiver that regulates; set bridges.secondary to "full" or "half"')
    return regulator


def ramp_densities(design: Design, side: Side, codes: Iterable[int]) -> Integers:
    """What the modulator sees of the `density` port: one code per step, from the start of soft start.

    A step is a half cycle of a full bridge, and a whole cycle of a half bridge.
    """
    core = design.core(side)
    value = REST_DENSITY[core.side]
    ramped = []
    for step, code in enumerate(parse_codes(codes)):
        most = core.soft_start_increment if step < core.soft_start_steps else core.slew_increment
        value += max(-most, min(most, min(code, FULL_DENSITY) - value))
        ramped.append(value)
    return np.array(ramped, np.int64)
