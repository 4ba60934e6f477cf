"""Seeded regulated links of every kind, from 5 W to 3 kW and from 85 kHz to 1 MHz, made of parts that can be bought."""

import math

import numpy as np

from tsepdm import LoadSpec, Spec, TankSpec, make_design, override_spec
from tsepdm.spec.findings import Refusal

KINDS = ("window", "reported supply", "diode charger", "supply", "charger", "waking")
_E12 = (1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2, 10.0)


def kind_of(seed):
    return KINDS[seed % len(KINDS)]


def _bought(value):
    """The next lower standard value."""
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{max(each for each in _E12 if each * decade <= value) * decade:.2g}")


def random_link(seed):
    random, kind = np.random.default_rng(seed), kind_of(seed)

    def between(low, high):
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    power, k, fs = between(5, 3000), between(0.1, 0.28), between(85e3, 1e6)
    supply = float(f"{min(math.sqrt(power * between(10, 50)), 400):.2g}")
    voltage, spread = float(f"{supply * between(0.5, 1.3):.2g}"), between(1.03, 1.25)
    current = float(f"{power / voltage:.2g}")
    # The link has some power to spare where it has the least, which is at the highest k.
    mutual = 8 / math.pi**2 * supply * voltage / (between(1.25, 1.8) * power) / (2 * math.pi * fs) / spread
    turns = voltage / supply * between(0.75, 1.35)
    coils = {"L1": _bought(mutual / k / turns), "L2": _bought(mutual / k * turns)}
    coils |= {"Q1": between(80, 400), "Q2": between(70, 400), "C_tolerance": float(random.choice([0.01, 0.02]))}
    tank = TankSpec(**coils, k=k, k_min=round(k / spread, 3), k_max=round(k * spread, 3), Vg=supply, fs=fs)

    has_battery = "charger" in kind or (kind == "waking" and random.uniform() < 0.5)
    if has_battery:
        load = {"battery": 0.86 * voltage, "battery_min": 0.75 * voltage}
        load["battery_resistance"] = between(0.005, 0.03) * voltage / current
    else:
        load = {"power": voltage * current} if random.uniform() < 0.5 else {"resistance": voltage / current}
    capacitance = _bought(between(0.5e-3, 10e-3) * current / voltage)
    # Each switch takes about a hundredth of a period to swing at the rated current.
    keys = {"bridges.Coss1": between(0.001, 0.004) * power / supply**2 / fs, "timing.dead_time": 0.02 / fs}
    keys |= {"regulator.voltage": voltage, "transmitter.sensing": True}
    if kind in KINDS[:3]:
        keys |= {"bridges.secondary": "diodes", "bridges.diode_drop": 0.5, "regulator.link": kind != "window"}
    if has_battery:
        keys |= {"regulator.current": current, "regulator.end_current": current / 10}
    if kind == "waking":
        keys |= {"regulator.boot_time": between(10e-3, 50e-3), "board.start_armed": True}
    if random.uniform() < 0.4:
        keys |= {"tank.Vg_min": 0.95 * supply, "tank.Vg_max": 1.05 * supply}
    return override_spec(Spec(tank=tank, load=LoadSpec(capacitance=capacitance, **load)), keys)


def cured_design(seed):
    """The design after one round of the cures that it names, or None if it is then refused or has a danger."""
    spec = random_link(seed)
    for _ in range(2):
        try:
            design = make_design(spec)
            if not (dangers := design.dangers):
                return design
        except Refusal as refusal:
            dangers = refusal.findings
        spec = override_spec(spec, {key: value for each in dangers for key, value in (each.cure or {}).items()})
    return None
