"""What several test files and the benchmark share."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from tsepdm import load_spec
from tsepdm.circuit.corners import Corner
from tsepdm.spec.spec import coupling_range, supply_range
from tsepdm_sim import make_design

ROOT = Path(__file__).parent.parent
SOURCE_FOLDERS = [ROOT / top for top in ("gateware", "platforms", "sim", "cli")]
TANKS = ROOT / "examples" / "tanks"
LINKS = ROOT / "tests" / "tanks"  # detuned, unequal, slow and fast ones
COMMAND = [sys.executable, "-m", "tsepdm_cli"]
# A split modulator that needs no search: the paper's notch, with its poles at radius 0.85 for low densities.
SPLIT = (
    "modulator.numerator=[1, -2.94474, 2.94474, -1]",
    "modulator.denominator=[1, -2.65027, 2.38524, -0.729]",
    "modulator.low_denominator=[1, -2.50303, 2.12757, -0.614125]",
)


@cache
def design_with(*overrides, spec=None):
    return make_design(load_spec(spec, overrides))


def into_diodes(name, *overrides):
    """The paper's tank with a receiver of diodes, as a "window", a "supply" or a "charger"."""
    return design_with(*overrides, spec=LINKS / "regulated" / f"diodes-{name}.toml")


def failures(results):
    return [f"{check.name}: {check.detail}" for check in results.checks if not check.passed]


def has_recorder(utilisation):
    """Told by its block RAM, on an iCE40 or an ECP5."""
    return not {"ICESTORM_RAM", "DP16KD"}.isdisjoint(utilisation)


def run_ngspice(netlist):
    """Time, i1 and i2."""
    raw = netlist.with_suffix(".raw")
    subprocess.run(["ngspice", "-b", "-r", raw.name, netlist.name], cwd=netlist.parent, check=True, capture_output=True)
    time, i1, j2, _ = np.frombuffer(raw.read_bytes().partition(b"Binary:\n")[2]).reshape(-1, 4).T
    return time, i1, -j2


def amplitude_and_fluctuation(current):
    """From samples, independently of the product's meter."""
    crossings = np.flatnonzero(np.diff(np.signbit(current))) + 1
    peaks = np.maximum.reduceat(np.abs(current), crossings)[:-1]
    return peaks.mean(), np.ptp(peaks) / (2 * peaks.mean())


def codes(findings):
    return {finding.code for finding in findings}


def random_corner(spec, random):
    """Anywhere inside the ranges, with each part on its own."""
    tank, load = spec.tank, spec.load
    parts = {
        key: float(getattr(tank, key) * (1 + getattr(tank, f"{key[0]}_tolerance") * random.uniform(-1, 1)))
        for key in ("L1", "C1", "L2", "C2")
    }
    if load.battery is not None and load.battery_min:
        load = replace(load, battery=float(random.uniform(min(load.battery_min, load.battery), load.battery)))
    k, supply = (float(random.uniform(*ends)) for ends in (coupling_range(spec), supply_range(spec)))
    return Corner(k=k, **parts, Vg=supply, load=load)


def between(run, start, end=np.inf):
    return run.output[(run.output["time"] > start) & (run.output["time"] <= end)]


def span(rows):
    return rows["vo_min"].min(), rows["vo_max"].max()


def highest_current(run, end=np.inf):
    """Of the means over half a millisecond, so that single pulses do not count."""
    count = max(round(0.5e-3 * len(run.output) / run.figures.time), 1)
    return np.convolve(between(run, 0, end)["io"], np.ones(count) / count).max()
