"""What a user waits for, beside the last release, and the simulator beside a plain Verilator loop, cocotb and ngspice.

python tests/benchmark.py                  every part, which takes many hours
python tests/benchmark.py PATTERN          the parts in whose names this regular expression is found
python tests/benchmark.py --list PATTERN   only their names

Run it on an idle machine, in a clone with the history. Times are the processor's, with those of all child processes.
"""

import argparse
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from helpers import COMMAND, ROOT, SOURCE_FOLDERS, TANKS, amplitude_and_fluctuation, design_with, run_ngspice
from random_links import random_link
from tsepdm import core_verilog, format_spec
from tsepdm_sim import Scenario, simulate, verify, write_spice
from tsepdm_sim.regression.runner import top_module
from tsepdm_sim.regression.simulators import Verilator
from tsepdm_sim.regression.suite.closed_loop import run_time

RELEASE = "09323e8"
EXAMPLES = sorted(path.stem for path in TANKS.glob("*.toml"))
SEEDS = (229, 23, 18, 9, 14, 4)  # one of each kind, from 85 kHz to 1 MHz
LINKS = [*EXAMPLES, *(f"random-{seed}" for seed in SEEDS)]

# Each command's arguments, and its Python call. `spec`, `primary` and `secondary` are a file and two ports.
DESIGNED = "sim.make_design(load_spec(spec))"
TARGET = "--board ulx3s-25f --side primary"
JOBS = {
    "design": ("{spec}", f"{DESIGNED}.to_dict()"),
    "verilog": ("{spec}", f"write_verilog({DESIGNED})"),
    "modulator": ("{spec}", f"write_modulator({DESIGNED})"),
    "simulate": ("{spec}", f"sim.simulate({DESIGNED})"),
    "sweep": ("{spec}", "s = load_spec(spec); sim.sweep(sim.rival_designs(s, ['first-order', s.modulator.ntf]))"),
    "figures": ("{spec}", "sim.draw_figures(load_spec(spec), 'figures')"),
    "tune": ("{spec}", "sim.tune(load_spec(spec))"),
    "stress --quick": ("{spec}", f"sim.stress({DESIGNED}, quick=True)"),
    "stress": ("{spec}", f"sim.stress({DESIGNED})"),
    "report": ("{spec}", "sim.write_report(load_spec(spec))"),
    "verify": ("{spec}", f"sim.verify({DESIGNED})"),
    "prove": ("{spec}", f"sim.prove({DESIGNED})"),
    "demo": ("{spec}", "sim.demo(load_spec(spec))"),
    "build": (f"{{spec}} {TARGET}", "hw.build(load_spec(spec), 'ulx3s-25f', 'primary', designer=sim.make_design)"),
    "flash": (f"{{spec}} {TARGET} --dry-run", "hw.flash('ulx3s-25f', 'primary', spec=load_spec(spec), dry_run=True)"),
    "board": ("{spec} --virtual", f"with sim.VirtualBoards({DESIGNED}): pass"),
    "ctl": ("status --port {primary} --timeout 60", "with hw.BoardLink(primary, timeout=60) as link: link.status()"),
    "measure": (
        "{spec} --primary {primary} --secondary {secondary} --timeout 60",
        "sim.measure_link(load_spec(spec), primary, secondary, timeout=60)",
    ),
}
JOBS_WITH_NO_LINK = {
    "init": ("", "write_spec('tank.toml')"),
    "boards": ("", "hw.list_boards()"),
    "registers": ("", "c_header()"),
    "doctor": ("", "sim.doctor()"),
}
PACKAGES = {"sim": "tsepdm_sim", "hw": "tsepdm_platforms"}

# Programs that do `size` times some work.
GROWTHS = {
    "simulated time": "sim.simulate(sim.make_design(), sim.Scenario(d1=0.963), time=0.3 * size)",
    "events": "events = [sim.Event(n * 1e-5 / size, 'clear1', n % 2) for n in range(2000 * size)]\n"
    "sim.simulate(sim.make_design(), sim.Scenario(events=events), time=0.02)",
    "points of a sweep": "sim.sweep(sim.make_design(), densities=[0.5 + n / 50 / size for n in range(20 * size)])",
}
# In seconds on the clock. Each starts from a cache that another design has used, as after a change of the spec.
WAITS = {"simulate": 5, "tune": 20, "verify": 30, "stress": 45, "report": 30}
# A child's peak memory starts at its parent's, so a small program stands between. Its input is for `board`.
METER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], input=b"quit\\n", capture_output=True).returncode
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print([usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), status])
"""
DESIGN, SCENARIO = design_with(), Scenario(d1=0.963)
REAL_SWITCHES = design_with("bridges.Coss1=600pF", "bridges.Coss2=600pF", "bridges.diode_drop=0.8V")
RUNS = {
    "simulate": (DESIGN, SCENARIO),
    "simulate, real switches": (REAL_SWITCHES, SCENARIO),
    "simulate, two clocks": (DESIGN, Scenario(d1=0.963, secondary_ppm=100)),
    "simulate, diodes": (design_with("bridges.secondary=diodes", "bridges.diode_drop=0.8V"), SCENARIO),
    "simulate, regulated": (design_with(spec=TANKS / "regulated.toml"), Scenario()),
    "simulate, wireless": (design_with(spec=TANKS / "wireless.toml"), Scenario()),
}


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    status: int

    def __str__(self):
        return f"exit {self.status}" if self.status else f"{self.seconds:.2f} s"


class Target(NamedTuple):
    label: str
    value: float
    relation: str
    limit: float

    @property
    def is_met(self):
        return self.value > self.limit if self.relation == ">" else self.value < self.limit


def environment(tree, cache_folder):
    path = os.pathsep.join(str(tree / folder.name) for folder in SOURCE_FOLDERS)
    return os.environ | {"PYTHONPATH": path, "TSEPDM_CACHE": str(Path(cache_folder).absolute())}


def usage_of(words, tree=ROOT, cache_folder="cache", cwd=None):
    printed = subprocess.check_output(
        [sys.executable, "-c", METER, *words], cwd=cwd, env=environment(tree, cache_folder)
    )
    return Usage(*json.loads(printed))


def succeeding(words):
    usage = usage_of(words)
    assert usage.status == 0, words
    return usage


def python(call, **names):
    """A program that imports what the call needs, and no more."""
    lines = [f"import {package} as {name}" for name, package in PACKAGES.items() if f"{name}." in call]
    lines += ["from tsepdm import *", *(f"{name} = {value!r}" for name, value in names.items()), call]
    return [sys.executable, "-c", "\n".join(lines)]


@cache
def release_tree():
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall("release", filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", "release"], check=True)
    return Path("release").absolute()


def spec_file(link):
    if link in EXAMPLES:
        return TANKS / f"{link}.toml"
    path = Path(f"{link}.toml").absolute()
    path.write_text(format_spec(random_link(int(link.removeprefix("random-")))), encoding="utf-8")
    return path


@contextmanager
def prepared(job, spec, tree, folder):
    """Gives a job the bitstream or the running boards that it needs, and yields their ports."""
    if job == "flash":
        usage_of([*COMMAND, "build", spec, *TARGET.split()], tree, cwd=folder)
    if job not in ("ctl", "measure"):
        yield {}
        return
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, "board", spec, "--virtual"], env=environment(tree, "cache"), **options) as boards:
        try:
            yield json.loads(boards.stdout.readline() or '{"primary": "none", "secondary": "none"}')
        finally:
            boards.terminate()


def empty_and_warm(job, link, way, tree):
    arguments, call = (JOBS | JOBS_WITH_NO_LINK)[job]
    spec = str(spec_file(link)) if link else ""
    with tempfile.TemporaryDirectory(dir=".") as folder, prepared(job, spec, tree, folder) as ports:
        words = [*COMMAND, *job.split(), *(word.format(spec=spec, **ports) for word in arguments.split())]
        if way == "call":
            words = python(call, spec=spec, **ports)
        for _ in range(2):
            Path(folder, "tank.toml").unlink(missing_ok=True)  # `init` overwrites nothing
            yield usage_of(words, tree, Path(folder, "cache"), cwd=folder)


def side_by_side(job, link, way):
    """A link that a job does not suit, or that the release cannot read, shows as the exit status."""
    now, then = (list(empty_and_warm(job, link, way, tree)) for tree in (ROOT, release_tree()))
    for name, new, old in zip(("empty", "warm"), now, then, strict=True):
        gain = "" if new.status or old.status else f"{old.seconds / new.seconds:6.1f} times as fast"
        print(f"  {name + ' cache':<12}{new!s:>10} now{old!s:>10} in {RELEASE}{gain}")
    limits = {"design": 1 if link == "paper" else 2}
    if link in EXAMPLES:
        limits["stress --quick"] = 2 * 20  # 20 s on two cores
    if job not in limits:
        return []
    return [Target("s from an empty cache", float("inf") if now[0].status else now[0].seconds, "<", limits[job])]


def tenfold(program):
    _compiling, small, large = (succeeding(python(program, size=size)) for size in (1, 1, 10))
    print(f"  {small} and {small.megabytes:.0f} MB, then {large} and {large.megabytes:.0f} MB")
    yield Target("times the time", large.seconds / small.seconds, "<", 10)
    yield Target("times the memory", large.megabytes / small.megabytes, "<", 1.1)


def at_once(*words):
    yield Target("s from a warm cache", min(succeeding([*COMMAND, *words]).seconds for _ in range(3)), "<", 1)


def waits():
    """The report finds the results of `tune` and `stress` in the cache."""
    shutil.rmtree("cache", ignore_errors=True)
    succeeding([*COMMAND, "verify", "--set", "timing.dead_time=80ns", "--only", "tank_full"])
    lines = [[name] for name in WAITS]
    lines += [[name, f"{link}.toml"] for link in ("regulated", "wireless") for name in ("stress", "report")]
    for (name, *specs), limit in [*((line, WAITS[line[0]]) for line in lines), (["sweep"], 20)]:
        start = time.perf_counter()
        succeeding([*COMMAND, name, *(TANKS / spec for spec in specs)])
        yield Target(f"s on the clock for `{' '.join([name, *specs])}`", time.perf_counter() - start, "<", limit)


def timed(work, *, repeats=3):
    """The least time, which leaves out compiling, and the result."""
    times = []
    for _ in range(repeats):
        start = sum(os.times()[:4])
        result = work()
        times.append(sum(os.times()[:4]) - start)
    return min(times), result


def real_time(link):
    design = design_with(spec=spec_file(link))
    yield Target("times real time", 0.5 / timed(lambda: simulate(design, SCENARIO, time=0.5))[0], ">", 1)


def simulators():
    """Name, seconds, simulated seconds and the amplitude of i1."""
    for name, case in RUNS.items():
        seconds, run = timed(lambda case=case: simulate(*case, time=0.5))
        yield name, seconds, 0.5, run.figures.i1_amplitude

    cores = {side: side for side in ("primary", "secondary")}
    sources = {"top.v": top_module(cores)} | {f"{side}.v": core_verilog(DESIGN, side) for side in cores}
    program = Verilator.find().build("the baseline", sources, ROOT / "tests" / "plain_loop.cpp", optimise="-O3")
    seconds, printed = timed(lambda: subprocess.check_output([program, str(round(0.1 * DESIGN.timing.clock))]))
    yield "Verilator with Runge-Kutta", seconds, 0.1, float(printed)

    for simulator in ("verilator", "icarus")[: 2 if shutil.which("iverilog") else 1]:
        seconds, results = timed(lambda name=simulator: verify(DESIGN, simulator=name, only="tank_primary"), repeats=2)
        yield (
            f"cocotb, {simulator}",
            seconds,
            run_time(DESIGN),
            float(re.search(r"I1 (\S+)", results.checks[0].detail)[1]),
        )

    if shutil.which("ngspice"):
        netlist = write_spice(simulate(DESIGN, SCENARIO, time="6ms", waveform="1ms"), Path("tank.cir").absolute())
        seconds, (_, i1, _) = timed(lambda: run_ngspice(netlist), repeats=1)
        yield "ngspice, recorded gates", seconds, 1e-3, amplitude_and_fluctuation(i1)[0]


def beside_other_simulators():
    speeds = {}
    for name, seconds, simulated, amplitude in simulators():
        speeds[name] = simulated * DESIGN.timing.clock / seconds
        print(f"  {name:<28}{speeds[name]:>12,.0f} clocks a second, I1 = {amplitude:.2f} A")
    yield Target("times the plain loop", speeds["simulate"] / speeds["Verilator with Runge-Kutta"], ">", 10)


def parts():
    """By name. Each prints its figures, and gives its targets."""
    found = {"simulators": beside_other_simulators, "waits for a new design": waits}
    found |= {f"real time {link}": partial(real_time, link) for link in ("vehicle", "consumer", "paper")}
    found |= {f"tenfold {name}": partial(tenfold, program) for name, program in GROWTHS.items()}
    found |= {f"at once {line}": partial(at_once, *line.split()) for line in ("--help", "simulate --time 10us")}
    for way in ("command", "call"):
        found |= {f"{way} {job}": partial(side_by_side, job, None, way) for job in JOBS_WITH_NO_LINK}
        found |= {f"{way} {job} {link}": partial(side_by_side, job, link, way) for job in JOBS for link in LINKS}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--list", action="store_true")
    arguments = parser.parse_args()
    if not (chosen := {name: part for name, part in parts().items() if re.search(arguments.pattern, name)}):
        parser.error(f"no part matches {arguments.pattern!r}; --list shows their names")
    missed = 0
    for name, part in chosen.items():
        print(name, flush=True)
        for target in () if arguments.list else part():
            missed += not target.is_met
            verdict = "met" if target.is_met else "MISSED"
            print(f"  {verdict:<8}{target.value:6.2f} {target.label} (target {target.relation} {target.limit})")
    return int(bool(missed))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        sys.exit(main())
