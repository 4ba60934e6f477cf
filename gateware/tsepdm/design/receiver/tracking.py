"""Where the receiver asks the transmitter to run, for the best efficiency."""

import math
from dataclasses import dataclass, replace

from tsepdm.circuit.harmonic import ZVS_LIMIT, DeadTime, rectifier_delay
from tsepdm.circuit.phasor import SteadyState
from tsepdm.circuit.skipping import analyse_skipping
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.logic import MEAN_BITS, RATIO_BITS, TrackerParameters, two_terms
from tsepdm.spec.spec import bridge_kind, has_tolerances

# Empirical, and bounded by test_the_transmitter_tracks_the_best_efficiency. With both sides skipping above the first
# density their rings add, and efficiency is flat there, so d1 goes to 1.
_MOST_SHARED_DENSITY, _LOWEST_DENSITY = 0.85, 0.3
# Empirical, and bounded by test_a_delay_of_5_ms_leaves_it_stable.
_HYSTERESIS = 0.83  # of the load, between going to 1 and leaving it
_LEAST_MEAN_TIME = 250e-6  # which gives the tracker a time constant of 8 ms
_MEAN_PERIODS = 0.25  # of the voltage loop's crossover, at least
# Empirical, and bounded by test_the_tracker_keeps_i2_flowing_and_the_loop_in_control and the test after it.
_SKIP_ROOM = 1.25  # i2 at the lowest d1, over the step of one skip
_RAMP_DIP = 0.115  # of i2 at d1 = 1, while d2 slews up from 0: 1 / 2π over the beats that this takes
_RIPPLE_ROOM = 1.1  # likewise, of the primary; bounded by the random links of test_every_kind.py
_DENSITY_ROOM = 0.1  # above the primary's lowest usable density
_LEAST_TRACKING_SLOPE = 0.6  # of the slope at light load
# Empirical, and bounded by test_the_chosen_capacitors_keep_both_bridges_soft_at_every_corner.
_COMMUTATION_DIP = 0.35  # of one skip's step
_MOST_FOR_ZVS = 0.15  # by which d1 is raised for it
_MOST_RATIO = 16  # bounds the search; d2 is then under 1/16 wherever d1 is below 1
_RATIO_STEP = 1.25  # of that search; two powers of two hold a ratio only to a tenth


@dataclass(frozen=True, kw_only=True)
class Tracking:
    """d1 is `ratio` times d2, but at least `lowest`, and 1 once d2 passes `full_above`."""

    ratio: float
    lowest: float

    @property
    def full_above(self) -> float:
        return _MOST_SHARED_DENSITY / max(self.ratio, 1)

    @property
    def full_until(self) -> float:
        """With d1 at 1, d2 is the product that the load sets. So this threshold is one of load, and cannot hunt."""
        return _HYSTERESIS * self.full_above * self.d1_for(self.full_above)

    def d1_for(self, d2: float) -> float:
        return max(self.ratio * d2, self.lowest)

    def at_least(self, lowest: float) -> "Tracking":
        lowest = max(math.ceil(100 * lowest) / 100, self.lowest)
        return replace(self, lowest=lowest if lowest <= _MOST_SHARED_DENSITY else 1.0)

    def logic(self, sample_rate: float, crossover: float, *, starts_full: bool) -> TrackerParameters:
        """It stays well below the voltage loop, which has to keep the product of the densities as the load needs it."""
        mean_time = max(_LEAST_MEAN_TIME, _MEAN_PERIODS / crossover)
        return TrackerParameters(
            mean_shift=max(math.ceil(math.log2(mean_time * sample_rate) - 0.2), 0),  # up to 13 % short will do
            ratio=sum(two_terms(self.ratio * 2**RATIO_BITS)),
            lowest=round(self.lowest * FULL_DENSITY),
            full_above=math.floor(self.full_above * 2**MEAN_BITS),
            full_until=round(self.full_until * 2**MEAN_BITS),
            starts_full=starts_full,
        )


def choose_tracking(strongest: SteadyState) -> Tracking:
    """`strongest` is the link at full density and at its highest coupling, where i2 is least."""
    spec, tank = strongest.spec, strongest.spec.tank
    # The loss is least where both loops lose the same.
    ratio = strongest.voltage * bridge_kind(spec, "secondary").swing / (tank.Vg * bridge_kind(spec, "primary").swing)
    ramp_dip = _RAMP_DIP * ratio * math.sqrt(tank.L1 / tank.L2)
    ratio *= math.sqrt(tank.R1 / tank.R2) if tank.R1 and tank.R2 else 1
    ratio = min(max(ratio, 1 / _MOST_RATIO), _MOST_RATIO)
    # A detuned link gives way as d2 rises against d1, and the loop must keep its grip.
    shorted = replace(strongest, d2=0)
    while ratio < _MOST_RATIO and replace(strongest, d2=1 / ratio).slope < _LEAST_TRACKING_SLOPE * shorted.slope:
        ratio *= _RATIO_STEP

    # One skip of the secondary must not stop its current, or it loses lock and its diodes charge the output.
    skipping = analyse_skipping(spec)
    skip = skipping.skips["secondary"].i2 / shorted.i2_amplitude
    lowest = max(_SKIP_ROOM * skip, skipping.lowest_density1 + _DENSITY_ROOM)
    if spec.transmitter.sensing and spec.load.battery is None:  # nor may it as a load comes, which would drop that
        lowest = max(lowest, skip + ramp_dip)
    # Nor must the ripple of the primary's own skips, which nothing damps while the receiver is shorted.
    lowest = max(lowest, _RIPPLE_ROOM * skipping.skips["primary"].i2 / shorted.i2_amplitude)
    if has_tolerances(spec):  # then both bridges are promised ZVS, as far as a little more d1 buys it
        soft = (_commutating_i2(strongest) + _COMMUTATION_DIP * skipping.skips["secondary"].i2) / shorted.i2_amplitude
        lowest = soft if lowest < soft < max(lowest, _LOWEST_DENSITY) + _MOST_FOR_ZVS else lowest
    lowest = max(round(lowest, 2), _LOWEST_DENSITY)
    if lowest > _MOST_SHARED_DENSITY or skipping.is_too_coarse("primary"):
        lowest = 1.0
    return Tracking(ratio=sum(two_terms(ratio * 2**RATIO_BITS)) / 2**RATIO_BITS, lowest=lowest)


def _commutating_i2(state: SteadyState) -> float:
    """The least amplitude that takes the secondary's midpoints across within the dead time."""
    spec, omega = state.spec, 2 * math.pi * state.spec.tank.fs
    opening = omega * rectifier_delay(spec)
    swept = math.cos(max(opening, 0)) - math.cos(max(opening + DeadTime.of(spec).angle, 0))
    charge = (1 - ZVS_LIMIT) * 2 * spec.bridges.Coss2 * state.voltage
    return omega * charge / swept if swept > 0 else math.inf
