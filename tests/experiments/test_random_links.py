"""With its defaults, any plausible link starts and runs, or `design` has said why not."""

import math

import numpy as np
import pytest

from helpers import codes
from tsepdm import LoadSpec, Spec, TankSpec, make_design, override_spec
from tsepdm.design.advice import link_findings
from tsepdm.design.defaults import complete_spec
from tsepdm_sim import Scenario, simulate

EXCUSES = {"no-power", "no-power-at-corner", "primary-trips", "secondary-trips", "start-trips", "stiff-source"}


def random_link(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    # Few values of fs and k, so that links share their gateware.
    fs, k = float(random.choice([85e3, 300e3])), float(random.choice([0.06, 0.15, 0.3, 0.55]))
    l1, vg = between(5, 200) / (2 * math.pi * fs), between(5, 400)
    l2 = l1 * between(0.05, 3)
    offsets = [(0, 0), random.uniform(-0.2, 0.2, 2), random.uniform(-0.7, 0) + random.uniform(-0.1, 0.1, 2)][seed % 3]
    c1, c2 = (1 / (2 * math.pi * fs * (1 + k * x)) ** 2 / coil for coil, x in zip((l1, l2), offsets, strict=True))
    vo = vg * math.sqrt(l2 / l1) * between(0.4, 1.6)
    tank = TankSpec(L1=l1, L2=l2, C1=c1, C2=c2, Q1=between(40, 400), Q2=between(40, 400), k=k, Vg=vg, Vo=vo, fs=fs)
    load = LoadSpec(resistance=2 * math.pi * fs * k * l2 * between(0.4, 3)) if random.random() < 0.5 else None
    bridges = {
        "bridges.primary": str(random.choice(["full", "full", "half"])),
        "bridges.secondary": str(random.choice(["full", "full", "half", "diodes"])),
    }
    return override_spec(Spec(tank=tank, load=load), bridges)


SEEDS = [pytest.param(seed, marks=pytest.mark.slow if seed < 6 else pytest.mark.extended) for seed in range(48)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_link_runs_or_design_says_why_not(seed):
    design = make_design(random_link(seed))
    facts, run = design.to_dict(), simulate(design)
    if EXCUSES & codes(design.findings):
        assert run.tripped or run.figures.output_power < 0.2 * run.figures.input_power, "a false alarm"
        return
    assert not run.tripped
    if "i2-stalls" not in codes(design.findings):
        assert run.secondary_locked
        for name in ("i1_amplitude", "i2_amplitude", "output_power", "output_voltage"):
            assert getattr(run.figures, name) == pytest.approx(facts["operating_point"][name], rel=0.08), name
    for side in facts["skipping_sides"]:
        n = 1 if side == "primary" else 2
        for density in (max(facts[f"lowest_density{n}"], 0.2), 0.95):
            time = design.timing.start_up_time + 1000 / design.timing.fs
            assert not simulate(design, Scenario(**{f"d{n}": density}), time=time).tripped, f"d{n} = {density}"


@pytest.mark.slow
def test_most_random_links_need_no_excuse():
    assert sum(not EXCUSES & codes(link_findings(complete_spec(random_link(n)))) for n in range(48)) > 40
