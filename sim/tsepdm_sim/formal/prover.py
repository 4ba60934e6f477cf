"""Unbounded proofs, by k-induction with Yosys' own SAT solver, on the generated Verilog."""

import math
import re
import tempfile
from functools import partial
from pathlib import Path

import jinja2

from tsepdm import Design
from tsepdm.design.design import refuse_study, regulator_of
from tsepdm.design.transmitter.logic import SUPPLY_READING, Activity
from tsepdm.export.verilog import controller_modules, core_modules
from tsepdm.protocol import HOLD_TIME, Command
from tsepdm.runtime.cache import cached_folder
from tsepdm.runtime.files import StrPath, copy_file, output_folder, write_json, write_text
from tsepdm.runtime.process import parallel_map
from tsepdm_platforms.tools import YOSYS
from tsepdm_sim.checks import Check, CheckResults
from tsepdm_sim.formal.claims import CLAIMS, SUBJECT_NAMES, Subject, subjects_of
from tsepdm_sim.formal.witness import reached_covers

_DECLARATION = (
    r"(?:// states: (?P<states>.*)\n(?: *(?:in|out)put .*\n)? *)?"
    r"(?:reg|wire)(?: signed)?(?: \[(?P<top_bit>\d+):0\])? \\?{name} ?(?: = (?P<initial>\S+))?;"
)
_MAX_DEPTH = 8
_SHORTEST_TICK = 1e-3
# Arithmetic, and a board's decoders: few claims care what comes out of them.
_CUT_AWAY = ("modulator", "ramp", "loop", "receiver", "debounce", "timebase", "settings", "targets", "adc")
_FLATTEN = (
    "read_verilog core.v top.v",
    "hierarchy -check -top top",
    "proc -norom",
    "flatten",
    "opt_clean",
    "write_verilog -noattr flat.v",
)
# In the place of the user's modulator, the covers are found with ours. Its `pulse` is a register, and is cut free.
_FREE_MODULATOR = ("select -set free t:$dff c:*modulator.* %i", "select -assert-any @free", "cutpoint @free")
_PREPARE = (
    "opt -keepdc -nodffe -nosdff",
    *(f"select -set {part} t:$dff c:*{part}.* %i" for part in _CUT_AWAY),
)


def discard_proofs(out: StrPath) -> Path:
    stale = [f"{name}.{claim}.vcd" for name in SUBJECT_NAMES for claim in CLAIMS]
    return output_folder(out, stale=("results.json", *stale))


def prove(design: Design, out: StrPath = "build/prove") -> CheckResults:
    """Prove the safety claims of the design's cores, as exported and as built into a board, and of the boards' logic.

    `out` gets `results.json` and, for each claim that fails, a VCD file. The output of a modulator of your own counts
    as a free input on every clock.
    """
    folder = discard_proofs(out)
    refuse_study(design)
    outcomes = parallel_map(partial(_prove_subject, out=folder), subjects_of(design), "Proving")
    results = CheckResults(tuple(check for checks in outcomes for check in checks))
    write_json(folder / "results.json", results.to_dict())
    return results


def unproven_claims(subject: Subject, claims: list[str], folder: Path) -> list[str]:
    """Each leaves a VCD file in `folder`. What a claim rests on is taken as given."""
    core = _verilog(subject)
    write_text(folder / "core.v", core)
    write_text(folder / "top.v", _properties(subject, core))
    # What holds with parts cut away, their outputs free, holds all the more with them, and is found much sooner.
    unproven = _induce(subject, folder, {claim: _what_matters_to(subject, claim) for claim in claims})
    # The longest induction succeeds wherever a shorter one would, so the second try makes only that.
    in_full = {claim: f"-initsteps {_MAX_DEPTH - 1} -show-ports -show-regs -dump_vcd {claim}.vcd" for claim in unproven}
    return _induce(subject, folder, in_full) if unproven else []


def _prove_subject(subject: Subject, out: Path) -> list[Check]:
    checks = []
    with tempfile.TemporaryDirectory(prefix="tsepdm-") as scratch:
        folder = Path(scratch)
        unproven = unproven_claims(subject, subject.claims, folder)
        reached = reached_covers(subject, (folder / "flat.v").read_text(encoding="utf-8"))
        for claim in subject.claims:
            name, meaning, covers = f"{subject.name}.{claim}", subject.meaning_of(claim), subject.covers_of(claim)
            if claim in unproven:
                waveform = copy_file(folder / f"{claim}.vcd", out / f"{name}.vcd")
                checks.append(Check(name, False, f"not proven that {meaning}", waveform))
            elif lacking := [given for given in subject.given_for(claim) if given in unproven]:
                checks.append(Check(name, False, f"not proven that {meaning}, as that rests on {lacking[0]}"))
            elif missed := [cover for cover in covers if cover not in reached]:
                checks.append(
                    Check(name, False, f"{meaning}, but that may be vacuous: cover {missed[0]} was not reached")
                )
            else:
                checks.append(Check(name, True, f"{meaning} (covered: {', '.join(covers)})"))
    return checks


def _verilog(subject: Subject) -> str:
    if subject.controller:
        return controller_modules(subject.design, subject.side)
    return core_modules(subject.design, subject.kind, live=bool(subject.live))


def _what_matters_to(subject: Subject, claim: str) -> str:
    """A Yosys selection: all that the claim depends on, up to the registers of the parts that it is not about."""
    outputs = f"w:holds_{claim}" + "".join(f" w:holds_{given} %u" for given in subject.given_for(claim))
    return f"{outputs} %ci*" + "".join(f":@{part}" for part in _CUT_AWAY if part != CLAIMS[claim].about)


def _induce(subject: Subject, folder: Path, arguments: dict[str, str]) -> list[str]:
    """Try each claim, with its further arguments to `sat`, and return those that are not proven.

    The outcome is cached by the very text that is proven, since many designs have a core in common.
    """
    script = [*_FLATTEN, *_FREE_MODULATOR * subject.has_own_modulator, *_PREPARE]
    for claim, more in arguments.items():
        goal = "".join(f"-set holds_{given} 1 " for given in subject.given_for(claim)) + f"-prove holds_{claim} 1"
        script.append(f"tee -q -o {claim}.log sat -tempinduct -maxsteps {_MAX_DEPTH} {goal} {more}")
    sources = {name: (folder / name).read_text(encoding="utf-8") for name in ("core.v", "top.v")}

    def fill(entry: Path) -> None:
        for name, text in sources.items():
            write_text(entry / name, text)
        YOSYS.run("-q", "-p", "; ".join(script), cwd=entry, output=f"{claim}.log")
        for log in list(entry.glob("*.log")):
            if "Induction step proven: SUCCESS" in log.read_text(encoding="utf-8"):
                log.with_suffix(".proven").touch()
            log.unlink()

    entry = cached_folder("proofs", (sources, script, YOSYS.version()), fill)
    for path in (entry / "flat.v", *entry.glob("*.vcd")):
        copy_file(path, folder / path.name)
    return [claim for claim in arguments if not (entry / f"{claim}.proven").exists()]


def _ports(subject: Subject) -> list[str]:
    from tsepdm.rtl.converters.converter import ADC_PINS  # Amaranth is slow to import
    from tsepdm.rtl.gates import GATES
    from tsepdm.rtl.ports import core_ports

    if not subject.controller:
        probes = ["probing", "probe_pulse"] if subject.role.senses_i1 and subject.live else []
        shown = ["no_supply_reading"] if subject.role.senses_supply and subject.live else []
        return [*core_ports(subject.kind, subject.design).members, *probes, *shown]
    has = {"zc": subject.side == "secondary", "overvoltage": subject.role.senses_output, "link_rx": subject.listens}
    has |= dict.fromkeys(ADC_PINS, subject.role.has_adc)
    return [*GATES, "fault", "button", "uart_rx", *(pin for pin in has if has[pin])]


def _properties(subject: Subject, core: str) -> str:
    """The module `top`, which holds the Verilog `core` and states its claims. The templates lie in tsepdm/rtl."""
    from tsepdm.rtl.board.instruments import burst_time, most_pulses  # Amaranth is slow to import

    top = f"tsepdm_{subject.name if subject.controller else subject.kind}"

    def instance(path: str) -> str:
        """Amaranth numbers a submodule that shares its name with a signal."""
        numbered = r"\.".join(rf"{re.escape(name)}(?:\$\d+)?" for name in path.split("."))
        found = re.search(rf"module \\{top}\.({numbered}) ", core)
        return found[1] if found else path

    def body(module: str) -> str:
        heading = f"module \\{top}.{module} " if module else f"module {top}("
        return core.partition(heading)[2].partition("endmodule")[0]

    def pipeline_clocks(module: str) -> list[str]:
        """The strobes of its one `Pipeline`, in order."""
        count = len(re.findall(r"reg clock_\d+ ", body(instance(module))))
        return [f"clock_{number + 1}" for number in range(count)]

    def declaration(path: str) -> re.Match[str]:
        module, _, name = path.rpartition(".")
        if found := re.search(_DECLARATION.format(name=re.escape(name)), body(module)):
            return found
        raise LookupError(f"the lemmas refer to {path}, which the core does not have")

    def encoding(path: str) -> dict[str, int]:
        module, dot, name = path.rpartition(".")
        if not (states := declaration(instance(module) + dot + name)["states"]):
            raise LookupError(f"the lemmas name a state of {path}, which is neither an enum nor an FSM's state")
        return {state: int(value) for value, state in re.findall(r"(\d+) ([^,]+)", states)}

    design, live = subject.design, subject.live
    settings = [
        (name, shape.width, value % 2**shape.width) for name, (shape, value) in (live.fields if live else {}).items()
    ]
    extra_dead = 2 ** live.fields["dead_time_extra"][0].width - 1 if live else 0
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader("tsepdm", "rtl"), jinja2.PackageLoader("tsepdm_sim", "formal")])
    templates = jinja2.Environment(
        loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    templates.globals.update(
        module=top,
        instance=instance,
        encoding=encoding,
        pipeline_clocks=pipeline_clocks,
        drives=lambda module, port: f"output {port};" in body(instance(module)),
        commands=Command,
        measurement_ticks=math.ceil((burst_time(design) if subject.role.senses_i1 else HOLD_TIME) / _SHORTEST_TICK) + 1,
        most_pulses=most_pulses(design) if subject.role.senses_i1 else 0,
        activities=Activity,
        supply_reading=SUPPLY_READING,
        sensing=design.transmitter and design.transmitter.logic,
        kind=subject.kind,
        traits=subject.traits,
        inner="core." if subject.role.chooses_density else "",
        ports=_ports(subject),
        frame=subject.frame,
        logic=regulator_of(design).logic if subject.role.chooses_density else None,
        longest_dead=design.timing.dead_clocks + extra_dead,
        side=subject.side,
        claims=subject.claims,
        covers=subject.covers,
        width=lambda path: int(declaration(path)["top_bit"] or 0) + 1,
        initial=lambda path: declaration(path)["initial"],
        timing=design.timing,
        settings=[*settings, ("retune", 1, 0)] if live else [],
        legs=subject.legs,
        order=(live or design.core(subject.side)).loop_filter.order,
        blanking=live.blanking_min if live else design.timing.blanking_clocks,
        shifted=bool(live or design.timing.lead_clocks),
    )
    probes = templates.get_template("probes.v.j2").module
    templates.globals.update({name: macro for name, macro in vars(probes).items() if not name.startswith("_")})
    claims = templates.get_template("board/controller.v.j2" if subject.controller else "core.v.j2")
    return f"{probes}\n{claims.render()}"
