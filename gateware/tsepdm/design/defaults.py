"""The defaults that follow from the tank. A value that the user gave stays as it is.

The times were found on the paper's link. A slower link stretches them, in coarse steps, so that measuring a tank
again does not change its gateware.
"""

import math
from dataclasses import replace

from tsepdm.circuit.corners import corner_links
from tsepdm.circuit.harmonic import solve_link
from tsepdm.circuit.loads import Load
from tsepdm.circuit.skipping import MOST_OVERCURRENT, analyse_skipping
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.cures import two_digits
from tsepdm.design.trips import trip_levels
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import Spec, bridge_kind

_PAPER = Spec()
_PAPER_BEAT = 20e3  # fs·(1 − 1/√(1 + k)), of the lower mode
_LONGEST_RAMP, _MOST_LOCK_COUNT, _WIDEST_LOCK_WINDOW = 0.1, 1024, 0.25  # the ends of those keys' ranges
_LONGEST_MIN_PULSE = 0.2  # of a period. The shortest half period is 0.375 of one, which leaves room for the dead time
_REPORTS_IN_TIMEOUT = 4  # so that two reports in a row can be lost
# Empirical, and bounded by test_the_default_lock_count_takes_no_stray_ringing_for_a_current.
_PAPER_LOCK_COUNT = 128
# A bootstrap capacitor must last for a period, so a slow link's is larger and takes longer to charge. The count is a
# convention, which the manual states.
_PRECHARGE_CYCLES = 6
# The tank's modes have half periods of √(1 ± k) times the usual one, which leave a window of 15 % at k = 0.28 and
# 0.32. That window is empirical. test_the_default_lock_window_lets_the_secondary_lock bounds both.
_STRONG_COUPLING = 0.3
# Empirical, and bounded from above by test_behind_diodes_the_default_ramp_is_nearly_the_slowest_that_the_ceiling_takes.
_CEILING_SLEW_BEATS = 2


def complete_spec(spec: Spec) -> Spec:
    """`spec` with the final value in every key that follows from the rest."""
    tank, skipping, links = spec.tank, analyse_skipping(spec), (spec, *corner_links(spec))
    beat = min(slowest_beat(link.tank) for link in links)
    slower, more_cycles = _stretch(_PAPER_BEAT / beat), _stretch(_PAPER_BEAT / _PAPER.tank.fs * tank.fs / beat)
    # A skip bends the half periods of i2 most at strong coupling, and where it lasts a whole cycle of the secondary.
    strong = any(link.tank.k > _STRONG_COUPLING for link in links)
    bent = strong or bridge_kind(spec, "secondary").half_cycles_per_step > 1
    usual = _PAPER.protection
    protection: dict[str, float] = {
        "precharge": usual.precharge * _stretch(_PRECHARGE_CYCLES / (usual.precharge * tank.fs)),
        "soft_start": min(max(usual.soft_start * slower, *map(charging_time, links)), _LONGEST_RAMP),
        "slew_time": min(usual.slew_time * slower, _LONGEST_RAMP),
        "lock_count": min(round(_PAPER_LOCK_COUNT * more_cycles), _MOST_LOCK_COUNT),
        "lock_window": _WIDEST_LOCK_WINDOW if bent else usual.lock_window,
    }
    if role_of(spec, "primary").has_ceiling:  # the ramp lies inside that loop, whose filter starts it softly
        protection |= dict.fromkeys(("soft_start", "slew_time"), two_digits(_CEILING_SLEW_BEATS / beat))
    for n, limit in enumerate(trip_levels(spec, skipping), start=1):
        protection[f"current_limit{n}"] = spec.protection.current_limit or limit
    # Poles further from the zeros than twice the notch frequency overload the quantiser. That is empirical, and
    # bounded by test_the_default_pole_radius_does_not_overload_the_quantiser.
    radius = max(_PAPER.modulator.pole_radius, min(round(1 - 2 * spec.notch, 3), 0.99))
    regulator = spec.regulator
    if role_of(spec, "primary").hears_reports:
        timeout = max(_PAPER.regulator.link_timeout, _REPORTS_IN_TIMEOUT * regulator.report_interval)
        regulator = regulator.with_derived(link_timeout=timeout)
    return replace(
        spec,
        tank=tank.with_derived(Vo=skipping.full.output_voltage),
        modulator=spec.modulator.with_derived(pole_radius=radius),
        timing=spec.timing.with_derived(
            min_pulse=min(_PAPER.timing.min_pulse, two_digits(_LONGEST_MIN_PULSE / tank.fs))
        ),
        protection=spec.protection.with_derived(**protection),
        regulator=regulator,
    )


def charging_time(spec: Spec) -> float:
    """The soft start that an empty output capacitor needs: none, unless the link is a stiff voltage source."""
    if not spec.load:
        return 0.0
    full, empty = solve_link(spec), solve_link(spec, output_voltage=Load.of(spec).starting_voltage)
    # The short pulses of a light load behind diodes are no measure for i2, and diodes have no trip level.
    pulsed = full.conduction_margin < 0 and not bridge_kind(spec, "secondary").switched
    usual_i2 = math.inf if pulsed else full.i2_amplitude or math.inf
    overcurrent = max(empty.i1_amplitude / full.i1_amplitude, empty.i2_amplitude / usual_i2)
    if overcurrent <= MOST_OVERCURRENT or not full.output_power:
        return 0.0
    # Charging then takes half as much current as the link gives in full.
    return two_digits(2 * spec.load.capacitance * full.output_voltage**2 / full.output_power)


def _stretch(ratio: float) -> float:
    """Rounded down to halves, and never below 1."""
    return max(math.floor(2 * ratio) / 2, 1)
