import pytest

from helpers import LINKS, TANKS, design_with
from tsepdm.runtime.system import join_command
from tsepdm_sim import simulate, stress
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, SIGNALS, options_of, scenario_of
from tsepdm_sim.faults.cases import cases_of
from tsepdm_sim.faults.conditions import RUNNING
from tsepdm_sim.faults.faults import Duty, Fault
from tsepdm_sim.faults.runner import run_cases

EXAMPLE, PLAIN = TANKS / "regulated.toml", "regulator.link=false"
HALF = ("bridges.primary=half", "bridges.secondary=half", "load.resistance=56")
ROOM_TO_RING = "protection.current_limit2=13A"  # the cure that `design` names for two half bridges
HALF_SECONDARY = ("bridges.secondary=half", "load.resistance=28")
VEHICLE = ("regulator.voltage=400V", "load.resistance=34", "load.capacitance=100uF")
PEAKS = ("output_voltage_peak", "i1_peak", "i2_peak", "vc1_peak", "vc2_peak")
slow, extended = pytest.mark.slow, pytest.mark.extended


def broken(results):
    return [f"{case.name}: {case.broken}" for case in results.failures]


@slow
def test_the_example_withstands_every_fault_that_gateware_can_cover():
    results = stress(design_with(PLAIN, spec=EXAMPLE))
    assert broken(results) == [] and results.ok and len(results.cases) > 280
    assert results.limits["output_voltage_peak"] == pytest.approx(1.05 * 57.5)
    assert results.worst("output_voltage_peak").output_voltage_peak == pytest.approx(57.6, abs=0.2)
    assert {case.outcome for case in results.cases if case.name.startswith("no fault")} == {"it ends running"}
    beyond = {case.name.split(",")[0] for case in results.cases if not case.covered}
    dead = "secondary's logic has no supply"
    assert beyond == {"secondary's clock stops unnoticed", dead, f"{dead} for a while"}


@slow
def test_a_dead_receiver_is_given_a_clamp_that_takes_what_the_load_leaves():
    design = design_with(PLAIN, spec=EXAMPLE)
    (case,) = [
        case for case in stress(design).cases if case.name == "secondary's logic has no supply, light load, running"
    ]
    assert case.output_voltage_peak == pytest.approx(150, rel=0.02) and case.clamp_voltage == 60.4
    assert case.clamp_power == pytest.approx(60.4 * (design.regulator.most_current - 60.4 / 98), rel=0.03)
    assert case.clamp_energy == pytest.approx(case.clamp_power * case.clamp_time, rel=0.03)


@slow
def test_a_printed_line_gives_the_very_same_figures(tsepdm):
    ran = tsepdm("stress", EXAMPLE, "--set", PLAIN, "--json")
    cases = ran.json["cases"]
    assert ran.status == 0 and {"name", "covered", "outcome", *PEAKS} <= set(cases[0])
    for case in [*cases[::37], cases[-1]]:
        repeated = tsepdm("simulate", EXAMPLE, "--set", PLAIN, *case["options"], "--json").json
        assert case["command"].endswith(join_command(case["options"]))
        assert [repeated[name] for name in PEAKS] == [case[name] for name in PEAKS], case["name"]
    assert (
        max(cases, key=lambda case: case["i1_peak"] * case["covered"])["command"]
        in tsepdm("stress", EXAMPLE, "--set", PLAIN).out
    )


@slow
def test_an_open_loop_spec_is_judged_by_its_currents_and_an_opened_load_needs_a_clamp():
    results = stress(design := design_with())
    assert results.ok and set(results.limits) == {"i1_peak", "i2_peak"}
    (opened,) = results.not_covered
    assert opened.name.startswith("load opened") and opened.output_voltage_peak == pytest.approx(151, rel=0.02)
    assert simulate(design, opened.scenario, time=opened.time).figures.output_voltage_peak == opened.output_voltage_peak


@slow
def test_a_broken_limit_is_shown_and_exits_1(tsepdm):
    ran = tsepdm("stress", "--set", "protection.current_limit1=1A")
    assert ran.status == 1 and "BROKEN: i1 reaches" in ran.out and "above 1.15 A" in ran.out


@slow
def test_every_signal_and_setting_is_tried_at_both_ends_of_k():
    everything = ("tank.k_min=0.13", "tank.k_max=0.17", "regulator.link=true", "transmitter.sensing=true")
    cases = cases_of(design_with(*everything, spec=TANKS / "charger.toml"))
    assert len({case.name for case in cases}) == len(cases)
    of_diodes = {signal for signal in SIGNALS if signal.startswith(("reports_", "ig_"))}
    into_diodes = cases_of(design_with(spec=LINKS / "regulated" / "diodes-charger.toml"))
    assert of_diodes <= {event.signal for case in into_diodes for event in case.scenario.events}
    under_way = {*SIGNALS, *LIVE_SETTINGS} - of_diodes - {"zc_inverted"}  # wiring is wrong from power-up
    for k, condition in (
        (0.13, "full load, running"),
        (0.17, "light load, running"),
        (0.17, "full load, in start-up"),
    ):
        scenarios = [case.scenario for case in cases if case.name.endswith(f"{condition}, k = {k}")]
        assert {event.signal for each in scenarios for event in each.events} == under_way
        assert {each.true_k.before for each in scenarios} == {k}
    assert sum(case.name.startswith("coils gone slowly") and case.moment == RUNNING for case in cases) == 4


@extended
@pytest.mark.parametrize(
    "spec",
    sorted({*LINKS.glob("*.toml"), *TANKS.glob("*.toml")} - {LINKS / "airfuel.toml", LINKS / "megahertz.toml"}),
    ids=lambda path: path.stem,
)
def test_any_link_withstands_every_fault(spec):
    design = design_with(spec=spec)
    results = stress(design)
    assert len(results.cases) >= len(cases_of(design)) > 100
    assert broken(results) == []
    if not design.regulator:
        # The faults really come: the link runs without one, and parting its coils drives i1 up to the trip level.
        assert {case.outcome for case in results.cases if case.name.startswith("no fault")} == {"it ends running"}
        assert results.worst("i1_peak").i1_peak > design.spec.protection.current_limit1


@slow
def test_the_readmes_example_withstands_every_fault():
    assert broken(stress(design_with(spec=TANKS / "wireless.toml"))) == []


def test_a_case_is_printed_as_the_options_that_give_its_scenario():
    cases = cases_of(design_with("load.power=20W", "load.resistance=100", spec=TANKS / "charger.toml"))
    assert [case.name for case in cases if scenario_of(options_of(case.scenario)) != case.scenario] == []


@extended
def test_diodes_have_no_faults_and_no_trip_level_of_their_own():
    results = stress(design_with("bridges.secondary=diodes", "load.resistance=14"))
    assert results.ok and list(results.limits) == ["i1_peak"]
    assert not any(case.name.startswith(("secondary", "zc")) for case in results.cases)


@extended
@pytest.mark.parametrize(
    ("spec", "overrides"),
    [
        (EXAMPLE, ("transmitter.sensing=true", "transmitter.ping_interval=20ms")),
        (EXAMPLE, (PLAIN, "load.resistance=open", "load.power=150W")),
        (EXAMPLE, (*HALF, ROOM_TO_RING)),
        (EXAMPLE, (*HALF, ROOM_TO_RING, PLAIN)),
        (EXAMPLE, HALF_SECONDARY),
        (EXAMPLE, (*HALF_SECONDARY, PLAIN)),
        (TANKS / "vehicle.toml", VEHICLE),
        (TANKS / "vehicle.toml", (*VEHICLE, "regulator.link=true")),
    ],
    ids=[
        "wire and sensing",
        "constant power",
        "half bridges, wire",
        "half bridges",
        "half secondary, wire",
        "half secondary",
        "vehicle",
        "vehicle, wire",
    ],
)
def test_other_links_withstand_them_too(spec, overrides):
    assert broken(stress(design_with(*overrides, spec=spec))) == []


@extended
def test_with_the_wire_a_clamp_takes_energy_only_until_the_transmitter_gives_up():
    (case,) = run_cases(design_with(spec=EXAMPLE), "secondary's logic has no supply, full load, running")
    assert case.clamp_power == 0 and case.clamp_energy < 20e-3 * 280


@extended
def test_without_the_guard_it_exits_1_and_shows_the_150_volts(tsepdm):
    words = ("stress", EXAMPLE, "--set", PLAIN, "--set", "regulator.guard=false")
    ran = tsepdm(*words)
    assert ran.status == 1 and "BROKEN: the output reaches 15" in ran.out
    assert max(
        case["output_voltage_peak"] for case in tsepdm(*words, "--json").json["cases"] if case["covered"]
    ) == pytest.approx(151, rel=0.02)


@extended
@pytest.mark.parametrize(
    ("rule", "changes", "words"),
    [
        ({"ends": True}, lambda at: {"true_k": at.step(at.k, 0)}, "it is not regulating"),
        ({"must": Duty.WAIT}, lambda at: {"events": [at.event("fault1")]}, "the primary trips"),
        ({"must": Duty.STOP}, lambda at: {"events": [at.event("clear1")]}, "the transmitter drives on"),
    ],
)
def test_a_duty_that_is_not_done_breaks_the_case(rule, changes, words, monkeypatch):
    fault = Fault("a fault that it cannot answer", changes, (RUNNING,), **rule)
    monkeypatch.setattr("tsepdm_sim.faults.cases.faults_of", lambda design: [fault])
    (case,) = run_cases(design_with(spec=TANKS / "wireless.toml"), "answer, full load, running, k = 0.12")
    assert words in " ".join(case.broken)


@extended
def test_a_battery_that_is_put_on_is_the_same_run_as_simulates():
    design = design_with(spec=TANKS / "charger.toml")
    for case in run_cases(design, "battery put on"):
        figures = simulate(design, case.scenario, time=case.time).figures
        assert [getattr(figures, name) for name in PEAKS] == [getattr(case, name) for name in PEAKS]
