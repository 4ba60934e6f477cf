"""`stress` on a transmitter into diodes. The drone's whole run is with that of every example."""

import pytest

from helpers import TANKS, design_with, into_diodes
from tsepdm_sim import stress
from tsepdm_sim.faults.runner import run_cases

pytestmark = pytest.mark.extended


def test_the_window_withstands_every_fault_within_its_range_of_k():
    results = stress(into_diodes("window"))
    assert results.failures == [] and len(results.cases) > 250
    assert results.worst("output_voltage_peak").output_voltage_peak == pytest.approx(62.8, abs=1)
    beyond = {case.fault for case in results.cases if not case.covered}
    assert beyond == {"coils closer than k_max at once", "coils closer than k_max slowly"}


@pytest.mark.parametrize("name", ["supply", "charger"])
def test_reports_that_fail_break_no_limit(name):
    cases = run_cases(into_diodes(name), "report")
    assert [f"{case.name}: {case.broken}" for case in cases if case.broken] == []
    assert name != "supply" or max(case.output_voltage_peak for case in cases) == pytest.approx(67.4, abs=0.5)
    stopped = {case.fault for case in cases if "full load, running" in case.name and "ends stopped" in case.outcome}
    assert {"reports stop", "reports read 0", "reports come from another pad"} <= stopped


def test_wrong_reports_that_fit_the_first_power_of_a_start_stop_it_once_that_has_risen():
    design = design_with(spec=TANKS / "drone.toml")
    cases = run_cases(design, "reported vo stuck at 0, full load, in start-up")
    assert cases and not any(case.broken for case in cases)
    assert {case.outcome for case in cases} == {"the primary ends stopped"}
