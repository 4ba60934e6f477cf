from functools import partial

import numpy as np

from helpers import between, highest_current, into_diodes
from tsepdm.runtime.process import parallel_map
from tsepdm_sim import Scenario, simulate

from . import percent

LABELS = (
    "no feedback: output at 100 W",
    "no feedback: efficiency at 100 W",
    "no feedback: highest output after a load dump",
    "no feedback: power drawn with no receiver, and pings 20 ms apart",
    "50 V supply: largest error at 17 and 50 Ω, ripple included",
    "50 V supply: rise from 17 to 50 Ω, and dip back",
    "2 A charger: CC",
    "2 A charger: highest mean over 0.5 ms",
    "2 A charger: highest output when a nearly full battery is pulled",
)


def figures():
    return [("", "k = 0.12", "k = 0.17"), *zip(LABELS, *parallel_map(_column, (0.12, 0.17)), strict=True)]


def _column(k):
    noisy, window = partial(Scenario, adc_noise=1.5, true_k=k), into_diodes("window")
    full = simulate(window, noisy(), time="30ms").figures
    dump = simulate(window, noisy(load_power="step:100:0:20ms"), time="70ms").figures
    alone = simulate(window, noisy(true_k=0), time="65ms").regulation

    late = partial(noisy, link_delay="5ms")
    supply = simulate(into_diodes("supply"), late(load_resistance="pulse:17:50:180ms:270ms"), time="360ms")
    steady, stepped = (
        np.concatenate([between(supply, end - 0.01, end) for end in (0.27, 0.36)]),
        between(supply, 0.17, 1),
    )
    charger = simulate(into_diodes("charger"), late(battery=49.5, events=["230ms:battery_off=1"]), time="280ms")
    return (
        f"{full.output_voltage:.1f} V",
        percent(full.efficiency),
        f"{dump.output_voltage_peak:.0f} V",
        f"{alone.standby_power:.2f} W",
        percent(max(steady["vo_max"].max() / 50 - 1, 1 - steady["vo_min"].min() / 50)),
        f"{percent(stepped['vo_max'].max() / 50 - 1, 0)}, {percent(1 - stepped['vo_min'].min() / 50, 0)}",
        f"{between(charger, 0.2, 0.23)['io'].mean():.2f} A",
        f"{highest_current(charger):.2f} A",
        f"{charger.figures.output_voltage_peak:.0f} V",
    )
