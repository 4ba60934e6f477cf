"""Bounds on the empirical numbers behind the defaults and the advice, most of them from the RTL."""

import pytest

from helpers import TANKS, codes, design_with, into_diodes
from tsepdm import LoopFilter
from tsepdm.design.board_filter import on_a_board
from tsepdm.design.trips import start_peaks
from tsepdm.design.word_lengths import check_stability, integer_bits_for
from tsepdm.spec.spec import current_limits
from tsepdm_sim import Scenario, simulate
from tsepdm_sim.cosim.regulation import lock_losses

slow = pytest.mark.slow
BEAT = 0.963  # the density at which the paper's tank is excited most


@slow
def test_the_worst_ring_takes_about_half_of_a_default_trip_level():
    design = design_with("modulator.ntf=first-order")
    figures = simulate(design, Scenario(d1=BEAT)).figures
    for peak, limit in zip((figures.i1_peak, figures.i2_peak), current_limits(design.spec), strict=True):
        assert 0.5 < peak / limit < 0.65


@slow
def test_a_trip_is_foreseen_up_to_the_real_peak_and_little_further():
    peak = simulate(design_with(), Scenario(d1=BEAT)).figures.i1_peak
    assert "primary-trips" in codes(design_with(f"protection.current_limit1={peak}").findings)
    assert not design_with(f"protection.current_limit1={1.2 * peak}").findings


@slow
@pytest.mark.parametrize("d1", [1, "step:0.3:1:8ms"], ids=["soft start", "slew"])
def test_the_default_ramps_overshoot_little(d1):
    design = design_with()
    assert simulate(design, Scenario(d1=d1)).figures.i1_peak < 1.16 * design.operating_point.i1_amplitude


@slow
def test_a_notch_is_called_narrow_where_the_fluctuation_has_grown():
    def fluctuation(error):
        runs = (simulate(design_with(), Scenario(d1=BEAT, true_k=0.15 * (1 + way * error))) for way in (-1, 1))
        return max(run.figures.fluctuation for run in runs)

    for error, narrow in ((0.09, False), (0.19, True)):
        design = design_with(f"tank.k_min={0.15 * (1 - error)}", f"tank.k_max={0.15 * (1 + error)}")
        assert ("narrow-notch" in codes(design.findings)) == narrow == (fluctuation(error) > 1.25 * fluctuation(0))


@pytest.mark.parametrize("notch", [0.0375, 0.15])
def test_a_board_has_room_for_a_notch_at_half_or_twice_its_frequency(notch):
    words = on_a_board(design_with().loop_filter).words
    moved = LoopFilter.from_ntf(design_with(f"modulator.notch={notch}").loop_filter.ntf, words)
    assert integer_bits_for(check_stability(moved)) <= words.integer_bits


@pytest.mark.parametrize("k", [0.02, 0.04, 0.08])
def test_the_default_pole_radius_does_not_overload_the_quantiser(k):
    assert design_with(f"tank.k={k}").stability.error_in_range


@slow
def test_the_default_lock_count_takes_no_stray_ringing_for_a_current():
    stalling, design = Scenario(d1=0.05), design_with()
    assert lock_losses(simulate(design_with("protection.lock_count=8"), stalling, time="5ms").states, 0) > 10
    run = simulate(design, stalling, time="5ms")
    assert not run.secondary_locked and not lock_losses(run.states, 0)
    assert locks(design, Scenario(), time=design.spec.protection.soft_start / 3)


@slow
@pytest.mark.parametrize("key", ["tank.k=0.3", "tank.k=0.42", "bridges.secondary=half"])
def test_the_default_lock_window_lets_the_secondary_lock(key):
    assert locks(design_with(key), Scenario(d1=0.4))
    if key == "tank.k=0.42":
        assert not locks(design_with(key, "protection.lock_window=0.15"), Scenario(d1=0.4))


def locks(design, scenario, time="15ms"):
    """Once, and for good."""
    run = simulate(design, scenario, time=time)
    return run.secondary_locked and not lock_losses(run.states, 0)


@slow
def test_a_start_rings_as_into_a_short_only_while_the_output_is_low():
    def foreseen_and_real_i1(*load):
        design = design_with("bridges.secondary=diodes", "tank.k=0.35", "protection.current_limit=500A", *load)
        return start_peaks(design.spec, design.core("primary"))[0], simulate(design, time="3ms").figures.i1_peak

    foreseen, real = foreseen_and_real_i1("load.battery=0.3V", "load.battery_resistance=10mOhm")
    assert real < foreseen < 1.25 * real
    foreseen, real = foreseen_and_real_i1("load.resistance=14", "load.capacitance=47uF")
    assert foreseen < real


@slow
def test_a_load_dump_is_judged_with_a_sensor_that_reads_low():
    """With an exact sensor, 21 µF would do."""

    def supply(farads):
        return design_with("regulator.link=false", f"load.capacitance={farads}", spec=TANKS / "regulated.toml")

    def trips(design, error):
        scenario = Scenario(vo_sense_error=error * 57.5, load_resistance="step:14:open:12ms", adc_noise=1.5)
        return simulate(design, scenario, time="14ms").tripped

    small = supply(21e-6)
    (danger,) = (each for each in small.findings if each.code == "load-dump-trips")
    assert trips(small, -0.03) and not trips(small, 0)
    assert not trips(supply(danger.cure["load.capacitance"]), -0.03)


@slow
def test_behind_diodes_the_default_ramp_is_nearly_the_slowest_that_the_ceiling_takes():
    usual = into_diodes("supply").spec.protection.slew_time
    once, twice = (codes(into_diodes("supply", f"protection.slew_time={n * usual}").findings) for n in (1, 2))
    assert twice - once == {"slow-slew-time"}
