"""The default trip levels, and the findings about what would reach them: skips, a start, and coils that part."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tsepdm.circuit.corners import Corner, corner_links, corners
from tsepdm.circuit.harmonic import OperatingPoint
from tsepdm.circuit.loads import Load
from tsepdm.circuit.skipping import MOST_OVERCURRENT, Skipping, analyse_skipping, shorted_currents
from tsepdm.circuit.tank import Reals, Tank
from tsepdm.design.core import CoreDesign
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.modulator import modulate
from tsepdm.design.receiver.advice import PEAK_SHARE
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import Spec, bridge_kind, coupling_range, current_limits, has_ranges
from tsepdm.spec.units import format_quantity

# Empirical: a default level over the worst steady current. Bounded by
# test_the_worst_ring_takes_about_half_of_a_default_trip_level.
_TRANSIENT_ROOM = 1.5
_TRIP_FACTOR = _TRANSIENT_ROOM * MOST_OVERCURRENT
# Empirical: how far a real peak can lie above the solved one. Bounded by
# test_a_trip_is_foreseen_up_to_the_real_peak_and_little_further.
_TRIP_ROOM = 1.1
# Empirical: i1's ring over its share of i2. It is 2 in theory, but it is the crest of a ripple that trips the receiver,
# and that ripple is larger where both sides skip whole cycles. Bounded by
# test_the_default_trip_level_of_a_small_i1_is_within_the_reach_of_its_ring and
# test_two_half_bridges_need_a_higher_trip_level_in_the_receiver.
_SURE_RING, _SURE_RING_OF_HALF_BRIDGES = 1.1, 0.85
# Empirical: i2 fades while i1 rings up, so its mean is a little over half of the trip level. Bounded by
# test_the_capacitor_must_also_have_room_after_a_load_dump.
_FADING = 0.55
_CAPACITOR_ROOM = 1.2  # empirical, bounded from below by test_design_warns_where_it_cannot_and_the_cure_works
# Empirical: the secondary's own skips add to the ring of a start. Bounded from below by
# test_a_start_that_trips_is_foreseen_with_limits_that_do.
_START_ROOM = 1.25
_ROUNDING = 1.05  # rounding to two digits moves a level by up to 5 %
# Empirical: a share of the input voltage, as the secondary sees it. Bounded by
# test_a_start_rings_as_into_a_short_only_while_the_output_is_low.
_AS_GOOD_AS_EMPTY = 0.02
_MOST_STEPS = 8192  # a slower ramp lingers at the same densities, and shows nothing new

_PARTING = "parting-coils"
_PARTING_PROBLEM = (
    "if the coils part slowly at light load, i2 can go far past its trip level while the primary drives on"
)


def trip_levels(spec: Spec, skipping: Skipping) -> tuple[float, float]:
    """Three times each amplitude, or more where other densities or couplings, with skips, come near that."""
    amplitudes = skipping.full.i1_amplitude, skipping.full.i2_amplitude
    levels = [_TRIP_FACTOR * amplitude for amplitude in amplitudes]
    for each in (skipping, *map(analyse_skipping, corner_links(spec))):
        steps = sum(skip.i1 for skip in each.skips.values()), sum(skip.i2 for skip in each.skips.values())
        levels = [max(levels[n], _TRANSIENT_ROOM * (each.worst_currents[n] + steps[n])) for n in (0, 1)]
    if role_of(spec, "secondary").regulates:
        # A trip would undo the over-voltage short, in whose ring each coil takes the other's energy as well.
        turns = Tank.of(spec.tank).turns
        ring = _TRANSIENT_ROOM * (amplitudes[0] + amplitudes[1] / turns) * spec.tank.k / coupling_range(spec)[0]
        levels[1] = max(levels[1], ring * turns)
        # A sensing transmitter stops well below its trip level, and needs that room.
        most = math.inf if role_of(spec, "primary").senses_i1 else _rung_up_i1(spec, skipping.full, levels[1])
        levels[0] = max(levels[0], min(ring, most))
    return two_digits(levels[0]), two_digits(levels[1])


def trip_findings(spec: Spec, skipping: Skipping) -> Iterator[Finding]:
    for n, side in enumerate(SIDES, start=1):
        limit, level = current_limits(spec)[n - 1], trip_levels(spec, skipping)[n - 1]
        peaks = {"": skipping.peak_currents[n - 1]}
        for corner in corners(spec) if has_ranges(spec) else ():
            peaks[f" with {corner.describe(spec)}"] = analyse_skipping(corner.link(spec)).peak_currents[n - 1]
        where, peak = max(peaks.items(), key=lambda item: item[1])
        if limit < _TRIP_ROOM * peak:
            yield Finding(
                f"{side}-trips",
                f"the {side} will trip at {format_quantity(limit, 'A')}, as its current reaches about "
                f"{format_quantity(peak, 'A', 2)} at every start{where}",
                {f"protection.current_limit{n}": level},
                "would leave enough margin",
            )


def start_peaks(spec: Spec, primary: CoreDesign) -> list[float]:
    """How far the soft start rings i1 and i2 up.

    A regulating receiver starts shorted, and an empty output capacitor is as good as a short. Nothing damps the tank's
    modes then, and at strong coupling the modulator's first pulses can add up in them.
    """
    if not spec.load:
        return [0.0, 0.0]
    peaks = [_peaks(spec, primary, corner) for corner in {Corner.of(spec), *corners(spec)}]
    return [max(side) for side in zip(*peaks, strict=True)]


@lru_cache(maxsize=8)
def _soft_start(primary: CoreDesign) -> Reals:
    """The bridge's voltage in each half cycle, as a share of the rail."""
    increment = max(primary.soft_start_increment, FULL_DENSITY // _MOST_STEPS)
    pulses = modulate(primary.loop_filter, range(increment, FULL_DENSITY, increment))[0]
    halves = np.repeat(np.append(pulses, 1), primary.half_cycles_per_step)
    return np.asarray(halves * np.resize(primary.bridge.levels, len(halves)), float)


def _peaks(spec: Spec, primary: CoreDesign, corner: Corner) -> list[float]:
    tank, currents = spec.tank, shorted_currents(spec, corner, corner.Vg * _soft_start(primary))
    if not role_of(spec, "secondary").regulates:
        load = Load.of(spec)
        output = load.starting_voltage + np.cumsum(currents[1]) / (math.pi * tank.fs * load.capacitance)
        output = np.minimum(output, load.voltage_at(2 / math.pi * currents[1].max()))  # a flat battery stays a short
        currents = currents[:, output < _AS_GOOD_AS_EMPTY * tank.Vg / Tank.of(tank).turns]
    return [float(peak) for peak in currents.max(axis=1, initial=0)]


def start_findings(spec: Spec, peaks: list[float]) -> Iterator[Finding]:
    sides = list(zip(SIDES, peaks, current_limits(spec), strict=True))
    if tripping := [(side, peak, limit) for side, peak, limit in sides if peak > limit]:
        side, peak, limit = tripping[0]
        cure = {
            f"protection.current_limit{n}": rounded_up(_START_ROOM * peak)
            for n, (_, peak, limit) in enumerate(sides, start=1)
            if _START_ROOM * peak > limit
        }
        yield Finding(
            "start-trips",
            f"the {side} will trip at {format_quantity(limit, 'A')} as it starts: the first pulses make its current "
            f"overshoot to about {format_quantity(peak, 'A', 2)}",
            cure,
            "would do, if the parts can take that",
        )


def parting_findings(
    spec: Spec, voltage: float, dump_peak: float, overvoltage: float, *, stop_current: float | None, starting_i1: float
) -> Iterator[Finding]:
    """Whether a regulating receiver can stop the primary when the coils part slowly.

    i2 then rises, while a light load keeps i1 low. A receiver that trips opens its switches, so that i1 rings up to
    where the primary stops. But the guard shorts it again as soon as the output capacitor is full. `stop_current` is
    that of a sensing transmitter, and `starting_i1` a start's peak.
    """
    skipping, (limit1, limit2) = analyse_skipping(spec), current_limits(spec)
    key, stop = ("transmitter.stop_current", stop_current) if stop_current else ("protection.current_limit1", limit1)
    reach = _rung_up_i1(spec, skipping.full, limit2)
    if stop > _ROUNDING * reach:
        if trip_levels(spec, skipping)[0] * stop / limit1 <= _ROUNDING * reach and _ROUNDING * starting_i1 < reach:
            yield Finding(_PARTING, _PARTING_PROBLEM, {key: two_digits(reach)})
        else:  # the primary's own skips, or its start, need a higher level
            cure = {"protection.current_limit2": rounded_up(limit2 * stop / reach)}
            yield Finding(_PARTING, _PARTING_PROBLEM, cure, "would do, if the parts can take that")
    elif role_of(spec, "secondary").guards and spec.load.battery is None:
        # i1 rings by the energy that the open receiver takes, over i2 and the coils' mean inductance.
        energy = stop * limit2 * math.sqrt(spec.tank.L1 * spec.tank.L2)
        lifted = (voltage + PEAK_SHARE * (dump_peak - voltage)) / (1 - GAIN_ERROR)
        voltage /= 1 - GAIN_ERROR
        # With no wire, the primary drives on into an output that the loss of its load has already lifted.
        if not role_of(spec, "primary").wired:
            energy = max(energy, _FADING * energy + spec.load.capacitance * (lifted**2 - voltage**2) / 2)
        needed = 2 * energy / (overvoltage**2 - voltage**2)
        if spec.load.capacitance < needed:
            yield Finding(_PARTING, _PARTING_PROBLEM, {"load.capacitance": rounded_up(_CAPACITOR_ROOM * needed)})


def _rung_up_i1(spec: Spec, full: OperatingPoint, i2: float) -> float:
    """What i1 surely rings to once a receiver opens at that current. A primary that trips only later drives on."""
    whole_cycles = all(bridge_kind(spec, side).half_cycles_per_step > 1 for side in SIDES)
    ring = _SURE_RING_OF_HALF_BRIDGES if whole_cycles else _SURE_RING
    return ring * i2 * full.i1_amplitude / full.i2_amplitude if full.i2_amplitude else math.inf
