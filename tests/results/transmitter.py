import itertools
from functools import partial

import numpy as np

from helpers import TANKS, design_with
from tsepdm.runtime.process import parallel_map
from tsepdm_sim import Profile, Scenario, simulate

from . import percent

noisy = partial(Scenario, adc_noise=1.5)


def three_ways():
    capacitor = "load.capacitance=82uF"
    sensing, wired = (design_with(capacitor, spec=TANKS / name) for name in ("wireless.toml", "regulated.toml"))
    fixed = design_with(capacitor, "regulator.link=false", spec=TANKS / "regulated.toml")
    columns = [_column(sensing, noisy), _column(wired, partial(noisy, link_delay="1ms")), _column(fixed, noisy)]
    labels = (
        "efficiency at 14 Ω",
        "efficiency at 100 Ω",
        "largest swing of either coil's amplitude, from 14 to 100 Ω",
        "dip of the output when the load steps from 40 to 14 Ω",
        "rise of the output when it steps back to 40 Ω",
    )
    return [("", "sensing", "wire", "fixed primary"), *zip(labels, *columns, strict=True)]


def _column(design, scenario):
    steady = parallel_map(lambda load: simulate(design, scenario(load_resistance=load)).figures, (14, 22, 40, 100))
    ripple = max(max(f.i1_amplitude * f.i1_fluctuation, f.i2_amplitude * f.i2_fluctuation) for f in steady)
    output = simulate(design, scenario(load_resistance=Profile.pulse(40, 14, 0.04, 0.08)), time=0.09).output
    output = output[output["time"] > 0.04]
    moves = 1 - output["vo_min"].min() / 50, output["vo_max"].max() / 50 - 1
    return percent(steady[0].efficiency), percent(steady[-1].efficiency), f"{ripple:.1f} A", *map(percent, moves)


def moving_coils():
    design = design_with(spec=TANKS / "wireless.toml")
    ends = list(itertools.product((0.12, 0.17), (14, 18, 40, 100)))
    steady = parallel_map(lambda end: simulate(design, noisy(true_k=end[0], load_resistance=end[1])).figures, ends)

    def lift(case):
        k, load, low, time = case
        back = 9e-3 + time + 45e-3
        scenario = noisy(load_resistance=load, true_k=f"ramp:{k}:{low}:9ms:{9e-3 + time}:{back}:{back + 2e-3}")
        run = simulate(design, scenario, time=back + 35e-3)
        return run.figures, run.output["time"][run.output["vo"] < 0.99 * 50].max() - back - 2e-3

    lifts = parallel_map(lift, itertools.product((0.12, 0.17), (14, 100, "open"), (0, 0.03), (2e-3, 50e-3)))
    i1, i2, volts = (max(getattr(f, f"{name}_peak") for f, _ in lifts) for name in ("i1", "i2", "output_voltage"))

    def drawn(**options):
        rows = simulate(design, noisy(**options), time=0.13).output
        rows = rows[rows["time"] > 0.03]
        return f"{(rows['energy1'][-1] - rows['energy1'][0]) / np.ptp(rows['time']):.2f} W"

    return [
        ("k from 0.12 to 0.17, 14 to 100 Ω", "worst"),
        ("error of the output voltage", percent(max(abs(f.output_voltage / 50 - 1) for f in steady), 2)),
        ("efficiency", percent(min(f.efficiency for f in steady))),
        ("peaks of i1, i2 and the output in a lift", f"{i1:.1f} A, {i2:.1f} A, {volts:.1f} V"),
        ("time until it regulates again once it is put back", f"{1e3 * max(time for _, time in lifts):.0f} ms"),
        ("power drawn with no receiver", drawn(true_k=0)),
        ("power drawn with a receiver that has no load", drawn(load_resistance="open")),
    ]
