"""Runs the cocotb regression on the exported Verilog, or on what synthesis makes of it."""

import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from tsepdm import Design, Side
from tsepdm.design.design import own_logic, refuse_study
from tsepdm.export.verilog import verilog_under_test
from tsepdm.runtime.console import announce, task
from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.runtime.files import StrPath, copy_file, output_folder, write_json, write_text
from tsepdm.runtime.process import parallel_map, run, tail
from tsepdm.runtime.system import core_count
from tsepdm.spec.keys import Choice
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import switched_sides
from tsepdm_platforms.listings import FAMILIES
from tsepdm_platforms.toolchain import simulation_netlist
from tsepdm_sim.checks import Check, CheckResults
from tsepdm_sim.cosim.plant import plant_library
from tsepdm_sim.cosim.run import cosim_library
from tsepdm_sim.cosim.simulation import without_regulator, without_sensing
from tsepdm_sim.regression.alone import c_library, sides_alone, verilog_alone
from tsepdm_sim.regression.catalogue import (
    CHARGING_TESTS,
    JOB_FILE,
    REGULATED_TESTS,
    SENSING_TESTS,
    TESTS,
    Job,
    port_directions,
    ports,
    tests_for,
)
from tsepdm_sim.regression.simulators import (
    COVERAGE_FILES,
    SIMULATORS,
    Coverage,
    cocotb_environment,
    cocotb_has_verilator,
)

_MODULES = TESTS | REGULATED_TESTS | SENSING_TESTS | CHARGING_TESTS
_TRACED_CLOCKS = 20_000  # before a failure. The whole of a long test would take gigabytes.
_TRACE_FILE = "trace.vcd"

_Advance = Callable[[float], object]


@dataclass(frozen=True)
class _TestBench:
    design: Design
    cores: dict[Side, str]
    sources: dict[str, str]
    command: list[str]


@dataclass(frozen=True)
class _Outcome:
    """Of one test. `clocks` is how long it ran, unless the simulator crashed."""

    name: str
    problem: str | None
    log: str
    seconds: float = 0.0

    @property
    def clocks(self) -> int | None:
        ended = re.search(r"ended after (\d+) clocks", self.log)
        return int(ended[1]) if ended else None


def discard_regression(out: StrPath) -> Path:
    of_tests = (f"{name}.{suffix}" for name in _MODULES for suffix in ("log", "vcd", "failure.vcd"))
    return output_folder(out, stale=("results.json", "results.xml", *COVERAGE_FILES, *of_tests))


def verify(
    design: Design,
    out: StrPath = "build/verify",
    *,
    simulator: str = "verilator",
    netlist: str | None = None,
    waves: bool = False,
    only: str = "",
    coverage: bool = False,
) -> CheckResults:
    """Run the tests whose names contain `only`. `out` gets `results.json`, JUnit's `results.xml` and each test's log.

    `simulator` is "verilator" or "icarus". With `netlist`, "ice40" or "ecp5", the cores are synthesised first.
    `waves` writes a VCD file of all ports for each test. A test that fails always leaves one of all internal signals.
    `coverage` counts the lines that ran and the bits that toggled, and lists the others in `coverage.txt`.
    """
    folder = discard_regression(out)
    refuse_study(design)
    if own := own_logic(design, "primary") or own_logic(design, "secondary"):
        raise InputError(
            f"the regression holds the pulses to the spec's NTF, so it cannot judge your own {own.name}; run it "
            "without that, and check yours with `prove`, `simulate` and `stress`"
        )
    simulator = Choice(tuple(SIMULATORS)).parse("simulator", simulator)
    netlist = netlist and Choice(tuple(FAMILIES)).parse("netlist", netlist)
    if coverage and not (simulator == "verilator" and cocotb_has_verilator()):
        raise InputError("coverage needs Verilator, and these tests would run in Icarus; leave out coverage")
    names = [name for name in tests_for(design) if only in name]
    if not names:
        raise bad_value("only", only, f"no test has that in its name; they are {', '.join(tests_for(design))}")

    benches: dict[str, _TestBench] = {}
    for chosen, tested, cores in _groups(design, names):
        sources = _sources(tested, cores, netlist)
        command = SIMULATORS[simulator]({"top.v": top_module(cores, tested)} | sources, "coverage" * coverage)
        benches |= dict.fromkeys(chosen, _TestBench(tested, cores, sources, command))
    # Here and not inside a simulator, so that Ctrl-C reaches the compiler.
    if any("tank" in name for name in names):
        plant_library()
    if any(_MODULES[name] == "closed_loop" for name in names):
        cosim_library(without_regulator(design))
    if "modulator_alone" in names:
        for side in sides_alone(design):
            c_library(benches["modulator_alone"].design, side)

    counts = Coverage()
    with task("Testing", len(names)) as advance:
        batches = parallel_map(
            lambda batch: _run_batch(batch, benches[batch[0]], folder if waves else None, counts, advance),
            _batches(names),
        )
    outcomes = sorted((outcome for batch in batches for outcome in batch), key=lambda each: names.index(each.name))

    def check(outcome: _Outcome) -> Check:
        name, log = outcome.name, write_text(folder / f"{outcome.name}.log", outcome.log)
        waveform = trace_failure(outcome, benches[name], simulator, folder) if outcome.problem else None
        measured = "; ".join(re.findall(r"measured: (.*)", outcome.log))
        of_ports = folder / f"{name}.vcd" if waves else None
        return Check(name, not outcome.problem, outcome.problem or measured, waveform or of_ports, log)

    results = CheckResults(tuple(parallel_map(check, outcomes)), counts.write(folder) if coverage else None)
    write_json(folder / "results.json", results.to_dict())
    write_text(folder / "results.xml", _junit(outcomes))
    return results


def top_module(cores: dict[Side, str], design: Design | None = None, *, traced: bool = False) -> str:
    """Those cores on one clock, with each port brought out under its side's name.

    Beside each open-loop core stands its modulator alone. If it is `traced`, all signals are recorded from the time
    that its input `tracing` rises.
    """
    from tsepdm.rtl.ports import port_width  # Amaranth is slow to import

    declared, body, modules = ["input clk", "input rst"], [], ""
    for side, core in cores.items():
        for name, member in ports(core, design).items():
            width = port_width(member)
            bits = f"[{width - 1}:0] " if width > 1 else ""
            declared.append(f"{member.flow.name.lower()}put {bits}{side}_{name}")
        wires = "".join(f", .{name}({side}_{name})" for name in ports(core, design))
        body.append(f"  tsepdm_{core} {side} (.clk(clk), .rst(rst){wires});\n")
        if design and core in sides_alone(design):
            further, instance, module = verilog_alone(design, side)
            declared, body, modules = declared + further, [*body, instance], modules + module
    if traced:
        declared.append("input tracing")
        body.append(f'  always @(posedge tracing) begin $dumpfile("{_TRACE_FILE}"); $dumpvars(0, top); end\n')
    return f"`timescale 1ps/1ps\nmodule top ({', '.join(declared)});\n{''.join(body)}endmodule\n{modules}"


def _groups(design: Design, names: list[str]) -> Iterator[tuple[list[str], Design, dict[Side, str]]]:
    """The tests that share a test bench, the design that is built for them, and its core on each side."""
    open_loop: dict[Side, str] = {side: side for side in switched_sides(design.spec)}
    regulating = {side: "transmitter" if side == "primary" else "receiver" for side in open_loop}
    has_receiver = role_of(design.spec, "secondary").regulates
    for tests, tested, cores in (
        (TESTS, without_regulator(design), open_loop),
        (REGULATED_TESTS, without_sensing(design) if has_receiver else design, regulating),
        (SENSING_TESTS | CHARGING_TESTS, design, regulating),
    ):
        if chosen := [name for name in names if name in tests]:
            yield chosen, tested, cores


def _sources(design: Design, cores: dict[Side, str], netlist: str | None) -> dict[str, str]:
    sources = {}
    for core in cores.values():
        verilog, top = verilog_under_test(design, core), f"tsepdm_{core}"
        sources[f"{top}.v"] = simulation_netlist(verilog, top, FAMILIES[netlist]) if netlist else verilog
    return sources


def _batches(names: list[str]) -> list[list[str]]:
    """The tests of each simulator process, which takes longer to start than most tests take to run.

    A reset starts an open-loop core afresh, so its tests share one process for each processor. A regulating core keeps
    its protection through a reset, so each of its tests starts from power-up.
    """
    shared = [name for name in names if name in TESTS]
    count = min(core_count(), len(shared))
    return [*([name] for name in names if name not in TESTS), *(shared[first::count] for first in range(count))]


def _simulate(names: list[str], command: list[str], job: Job, folder: Path, advance: _Advance) -> list[_Outcome]:
    """One process. If it crashes, the only outcome is that of the test which was running."""
    (folder / JOB_FILE).write_bytes(pickle.dumps(job))
    # They run module by module. `protection` begins with the test that looks for X after power-up.
    modules = sorted({_MODULES[name] for name in names}, key=lambda module: (module != "protection", module))
    environment = cocotb_environment([f"tsepdm_sim.regression.suite.{each}" for each in modules], folder / "junit.xml")
    environment["COCOTB_TEST_FILTER"] = rf"\.({'|'.join(names)})$"

    def show_progress() -> None:
        for mark in folder.glob("*.done"):
            mark.unlink()
            advance(1)

    process = run(command, cwd=folder, env=environment, check=False, on_poll=show_progress)

    preamble, *parts = re.split(r"(?m)^(?=.* running \S+\.(\w+) \(\d+/\d+\))", process.stdout)
    logs = {name: preamble + log for name, log in zip(parts[::2], parts[1::2], strict=True)}
    cases = read_cases(folder / "junit.xml")
    if process.returncode or not cases:
        name = list(logs)[-1] if logs else names[0]
        problem = f"the simulator ended with status {process.returncode} and no result:\n{tail(process.stdout)}"
        return [_Outcome(name, problem, logs.get(name, preamble))]
    verdicts = {name: cases.get(name, ("the test did not run", 0.0)) for name in names}
    return [_Outcome(name, problem, logs.get(name, preamble), seconds) for name, (problem, seconds) in verdicts.items()]


def _run_batch(
    names: list[str], bench: _TestBench, waves: Path | None, counts: Coverage, advance: _Advance
) -> list[_Outcome]:
    """A crash fails the test that was running, and the others run again without it."""
    job = Job(bench.design, port_directions(bench.cores, bench.design), waves and waves.absolute())
    outcomes: dict[str, _Outcome] = {}
    while left := [name for name in names if name not in outcomes]:
        with tempfile.TemporaryDirectory(prefix="tsepdm-") as scratch:
            folder = Path(scratch)
            outcomes |= {each.name: each for each in _simulate(left, bench.command, job, folder, advance)}
            counts.add(folder, bench.sources)
    return list(outcomes.values())


def trace_failure(outcome: _Outcome, bench: _TestBench, simulator: str, out: Path) -> Path | None:
    """Repeat a failed test with all signals recorded. They are left out at first, as they slow every test."""
    if outcome.clocks is None:
        return None
    announce(f"Repeating {outcome.name} for its waveform")
    top = top_module(bench.cores, bench.design, traced=True)
    command = SIMULATORS[simulator]({"top.v": top} | bench.sources, "trace")
    job = Job(bench.design, port_directions(bench.cores, bench.design), None, max(outcome.clocks - _TRACED_CLOCKS, 1))
    with tempfile.TemporaryDirectory(prefix="tsepdm-") as scratch:
        _simulate([outcome.name], command, job, Path(scratch), lambda _: None)
        trace = Path(scratch, _TRACE_FILE)
        return copy_file(trace, out / f"{outcome.name}.failure.vcd") if trace.exists() else None


def read_cases(results: Path) -> dict[str, tuple[str | None, float]]:
    """From cocotb's results: why each test did not pass, and its seconds. A simulator's exit status says nothing."""
    try:
        cases = list(ElementTree.parse(results).iter("testcase"))
    except (OSError, ElementTree.ParseError):
        return {}

    def problem_of(case: ElementTree.Element) -> str | None:
        for outcome in case:
            if outcome.tag in ("failure", "error", "skipped"):
                return (outcome.get("message") or outcome.get("error_msg") or outcome.tag).splitlines()[0]
        return None

    return {case.get("name", ""): (problem_of(case), float(case.get("time", 0))) for case in cases}


def _junit(outcomes: list[_Outcome]) -> str:
    root = ElementTree.Element("testsuites")
    totals = {"tests": len(outcomes), "failures": sum(bool(each.problem) for each in outcomes), "errors": 0}
    suite = ElementTree.SubElement(root, "testsuite", {key: str(n) for key, n in totals.items()}, name="tsepdm verify")
    for each in outcomes:
        module, time = _MODULES[each.name], f"{each.seconds:.3f}"
        case = ElementTree.SubElement(suite, "testcase", classname=module, name=each.name, time=time)
        if each.problem:
            ElementTree.SubElement(case, "failure", message=each.problem.splitlines()[0]).text = each.log
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"
