"""From the meter's blocks to the figures of a run: finds where it has settled, and measures from there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tsepdm.runtime.console import html_table
from tsepdm.spec.sections import SIDES
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.plant import PER_SWITCH, PLACES, Table

_MIN_BLOCKS = 4
_BAND_MARGIN = 0.002
_MEAN_DRIFT = 0.005
_SWING_DRIFT = 0.002
_SWING_SCATTER = 0.25  # the pulse pattern is chaotic, so its largest swing varies from stretch to stretch
_BURST_SCATTER = 0.05  # of the mean power
_OVERDUE = 2  # times the longest burst with its pause


class SwitchFigures(NamedTuple):
    """Of one switch with its diode: its mean squared current, its turn-ons in a second, and its losses in watts."""

    squares: float
    turn_ons: float
    turn_on_loss: float
    turn_off_loss: float
    diode_loss: float


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What was measured in one run, in SI units and fractions.

    The peaks cover the whole run. Everything else covers the stretch from `measured_from` to `measured_to`.

    That stretch ends with the run, at `time`, unless the link runs in bursts. It then holds a whole number of `bursts`,
    each with the pause that follows it. An amplitude is then the mean of the bursts' highest peaks, and the fluctuation
    is that of these peaks.

    If `settled` is false, the currents or the output were still drifting, and the second half of the run was
    measured; or the run tripped, lost lock, missed its set point, or left a constant-power load without its power.

    Losses are in watts. A resistive loss is that in all of R1 or R2, and `foreign_loss` is that in foreign metal.

    `clamp_energy` is what a clamp took in the whole run, and `load_current` what flows on from
    the output capacitor, if there is one. A ripple current is the RMS current in that side's DC capacitor, if the
    supply or the load takes none of it. Both powers are negative while power flows from the secondary to the primary,
    and `efficiency` is then that of this direction.
    """

    time: float
    settled: bool
    measured_from: float
    i1_amplitude: float
    i2_amplitude: float
    i1_fluctuation: float
    i2_fluctuation: float
    i1_peak: float
    i2_peak: float
    vc1_peak: float
    vc2_peak: float
    input_power: float
    output_power: float
    efficiency: float | None
    output_voltage: float
    commutation_current1: float | None
    commutation_current2: float | None
    soft_share1: float | None
    soft_share2: float | None
    output_voltage_peak: float
    zvs_share1: float | None
    zvs_share2: float | None
    turn_on_loss1: float
    turn_on_loss2: float
    diode_loss1: float
    diode_loss2: float
    clamp_energy: float = 0.0
    load_current: float | None = None
    i1_rms: float
    i2_rms: float
    ripple_current1: float
    ripple_current2: float
    turn_off_loss1: float
    turn_off_loss2: float
    resistive_loss1: float
    resistive_loss2: float
    foreign_loss: float
    measured_to: float
    bursts: int
    _switches: tuple[SwitchFigures, ...] = field(repr=False)  # in the order of GATE_NAMES

    @property
    def fluctuation(self) -> float:
        """The fluctuation of whichever current fluctuates more."""
        return max(self.i1_fluctuation, self.i2_fluctuation)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_switches"}

    def _repr_html_(self) -> str:
        return html_table(figure_rows(self), [] if self.settled else ["The run has not settled."])


def figure_rows(figures: Figures, *, tripped: bool = False) -> list[tuple[str, ...]]:
    """A table with a column for each side. A run that has `tripped` has only its peaks."""
    peaks = [
        _both(figures, "peak current, whole run", "i{}_peak", "A"),
        _both(figures, "peak capacitor voltage", "vc{}_peak", "V"),
    ]
    if tripped:
        return [("", *SIDES), *peaks]
    return [
        ("", *SIDES),
        _both(figures, "amplitude of a burst" if figures.bursts else "current amplitude", "i{}_amplitude", "A"),
        _both(figures, "RMS current", "i{}_rms", "A"),
        _both(figures, "fluctuation", "i{}_fluctuation", ""),
        *peaks,
        _both(figures, "mean commutation current", "commutation_current{}", "A"),
        _both(figures, "commutations of the right sign", "soft_share{}", ""),
        _both(figures, "zero-voltage turn-ons", "zvs_share{}", ""),
        ("DC power", format_quantity(figures.input_power, "W"), format_quantity(figures.output_power, "W")),
    ]


def _both(figures: Figures, label: str, pattern: str, unit: str) -> tuple[str, ...]:
    values = [getattr(figures, pattern.format(n)) for n in (1, 2)]
    values = [value and round(value, 6) for value in values]  # picowatts are rounding errors
    return label, *("-" if v is None else format_quantity(v, unit) if unit else f"{v:.1%}" for v in values)


def measure(blocks: Table, quiet_from: float = 0.0, load_time: float = 0.0, starts: Sequence[float] = ()) -> Figures:
    """`quiet_from` is when the inputs, and the ramps that follow them, stopped changing. `load_time` is R·C.

    `starts` are the times at which a transmitter's bursts have begun since. The meter starts a block at each.
    """
    if bursts := _whole_bursts(blocks, starts):
        earlier, bursts = bursts[: len(bursts) // 2], bursts[len(bursts) // 2 :]
        window = np.concatenate(bursts)
        settled = len(bursts) > 1 and _bursts_agree(np.concatenate(earlier), window)
    else:
        window, settled = _steady_stretch(blocks, quiet_from, load_time)
    duration = window["end"][-1] - window["start"][0]
    drawn, delivered = (float(sign * window[f"energy{n}"].sum() / duration) + 0.0 for n, sign in ((1, 1), (2, -1)))
    per_side: dict[str, Any] = {}
    switches: list[SwitchFigures] = []
    for n in (1, 2):
        crests = [float(burst[f"largest{n}"].max()) for burst in bursts]
        mean, swing = (sum(crests) / len(crests), max(crests) - min(crests)) if bursts else _mean_and_swing(window, n)
        commutations = window[f"commutations{n}"].sum()
        per_side |= {
            f"i{n}_amplitude": mean,
            f"i{n}_fluctuation": swing / (2 * mean) if mean else 0.0,
            f"i{n}_peak": float(blocks[f"peak{n}"].max()),
            f"vc{n}_peak": float(blocks[f"voltage{n}"].max()),
        }
        for name, column in (("commutation_current", "commutation_sum"), ("soft_share", "soft")):
            per_side[f"{name}{n}"] = float(window[f"{column}{n}"].sum() / commutations) if commutations else None
        totals = window[f"switches{n}"].sum(axis=0)
        switches += map(SwitchFigures._make, (totals / duration + 0.0).tolist())
        turn_ons = totals[:, PER_SWITCH.index("turn_ons")].sum()
        per_side[f"zvs_share{n}"] = float(window[f"zvs{n}"].sum() / turn_ons) if turn_ons else None
        for name in ("turn_on_loss", "turn_off_loss", "diode_loss"):
            per_side[f"{name}{n}"] = sum(getattr(switch, name) for switch in switches[-4:])
        per_side[f"i{n}_rms"] = math.sqrt(window[f"squares{n}"].sum() / duration)
        per_side[f"resistive_loss{n}"] = float(window[f"heat{n}"].sum() / duration)
        per_side[f"ripple_current{n}"] = _ripple_current(window, n, duration)
    return Figures(
        time=float(blocks["end"][-1]),
        settled=settled,
        measured_from=float(window["start"][0]),
        measured_to=float(window["end"][-1]),
        bursts=len(bursts),
        input_power=drawn,
        output_power=delivered,
        efficiency=_efficiency(drawn, delivered),
        output_voltage=_mean_output(window),
        output_voltage_peak=float(blocks["vo_peak"].max()),
        foreign_loss=float(window["foreign_heat"].sum() / duration),
        _switches=tuple(switches),
        **per_side,
    )


def _steady_stretch(blocks: Table, quiet_from: float, load_time: float) -> tuple[Table, bool]:
    """The blocks to measure, and whether they have settled."""
    candidates = blocks[blocks["start"] >= quiet_from]
    settled = len(candidates) >= _MIN_BLOCKS and all(_is_steady(candidates, side) for side in (1, 2))
    if settled and _output_is_steady(candidates, load_time):
        return candidates[max(_first_typical_block(candidates, side) for side in (1, 2)) :], True
    window = candidates if len(candidates) else blocks
    return window[len(window) // 2 :], False


def _whole_bursts(blocks: Table, starts: Sequence[float]) -> list[Table]:
    """The blocks from each start to the next. There are none if the bursts have long given way to something else."""
    if len(starts) < 2 or blocks["end"][-1] - starts[-1] > _OVERDUE * np.diff(starts).max():
        return []
    return np.split(blocks, np.searchsorted(blocks["start"], starts))[1:-1]


def _bursts_agree(earlier: Table, later: Table) -> bool:
    """Bursts differ, so their mean output is uncertain by a part of its ripple. The power shows rests that grow."""
    drift = abs(_mean_output(later) - _mean_output(earlier))
    steady_output = drift <= _MEAN_DRIFT * _mean_output(later) + 0.02 * np.ptp(later["vo"])
    before, drawn = (each["energy1"].sum() / (each["end"][-1] - each["start"][0]) for each in (earlier, later))
    return bool(steady_output and math.isclose(before, drawn, rel_tol=_BURST_SCATTER))


def _mean_output(blocks: Table) -> float:
    return float(np.average(blocks["vo"], weights=blocks["end"] - blocks["start"]))


def _efficiency(drawn: float, delivered: float) -> float | None:
    """None if both rails feed the tank, or if it gives back more than it gets, as while it rings down."""
    given, taken = (drawn, delivered) if drawn > 0 else (-delivered, -drawn)
    return taken / given if given > 0 and 0 <= taken <= given else None


def switch_figures(figures: Figures, side: int) -> dict[str, SwitchFigures]:
    """Of side 1 or 2, by place in the bridge: "ah" is leg A's high switch."""
    return dict(zip(PLACES, figures._switches[len(PLACES) * (side - 1) :], strict=False))


def _ripple_current(blocks: Table, side: int, duration: float) -> float:
    rail = blocks["vg" if side == 1 else "vo"]
    mean = np.divide(blocks[f"energy{side}"], rail, out=np.zeros(len(rail)), where=rail != 0).sum() / duration
    return math.sqrt(max(blocks[f"rail_squares{side}"].sum() / duration - mean**2, 0))


def _mean_and_swing(blocks: Table, side: int) -> tuple[float, float]:
    waves = blocks[f"waves{side}"].sum()
    if not waves:
        return 0.0, 0.0
    swing = blocks[f"largest{side}"].max() - blocks[f"smallest{side}"].min()
    return float(blocks[f"sum{side}"].sum() / waves), float(swing)


def _scale(blocks: Table) -> float:
    """A current that has died away counts as steady, so tolerances have a floor."""
    return 0.02 * float(max(blocks["peak1"].max(), blocks["peak2"].max()))


def _is_steady(blocks: Table, side: int) -> bool:
    """Whether the last two thirds of the run agree with each other."""
    _, middle, last = np.array_split(blocks, 3)
    (mean_before, swing_before), (mean, swing) = _mean_and_swing(middle, side), _mean_and_swing(last, side)
    scale = max(mean, _scale(blocks))
    # A stretch holds a whole number of pulses, so its mean is uncertain by a part of the swing.
    steady_mean = abs(mean - mean_before) <= _MEAN_DRIFT * scale + 0.02 * swing
    return steady_mean and abs(swing - swing_before) <= _SWING_DRIFT * scale + _SWING_SCATTER * swing


def _output_is_steady(blocks: Table, load_time: float) -> bool:
    """A slow load creeps too little to show in the currents, and has its slope times R·C still to go."""
    _, middle, last = np.array_split(blocks, 3)
    slope = (last["vo"].mean() - middle["vo"].mean()) / (last["start"].mean() - middle["start"].mean())
    return bool(abs(slope) * load_time <= _MEAN_DRIFT * max(last["vo"].mean(), 0.02 * blocks["vo_peak"].max()))


def _first_typical_block(blocks: Table, side: int) -> int:
    """The first block whose extremes and mean lie within those of the run's second half."""
    late = blocks[len(blocks) // 2 :]
    margin = _BAND_MARGIN * max(_mean_and_swing(late, side)[0], _scale(blocks))
    means = blocks[f"sum{side}"] / np.maximum(blocks[f"waves{side}"], 1)
    late_means = means[len(blocks) // 2 :]
    typical = (
        (blocks[f"largest{side}"] <= late[f"largest{side}"].max() + margin)
        & (blocks[f"smallest{side}"] >= late[f"smallest{side}"].min() - margin)
        & (late_means.min() - margin <= means)
        & (means <= late_means.max() + margin)
    )
    return int(typical.argmax())
