"""A danger stops every export until it is cured or accepted, and no default is one."""

import ast
import pickle

import pytest

from helpers import LINKS, SOURCE_FOLDERS, TANKS, codes, design_with
from tsepdm import InputError, ProtectionSpec, core_verilog, format_spec, load_spec, make_design, write_verilog
from tsepdm.design.design import draft_design
from tsepdm.design.live import LiveRange
from tsepdm.export.verilog import verilog_under_test
from tsepdm.spec.codes import DANGERS, WARNINGS
from tsepdm.spec.reader import override_spec
from tsepdm_platforms import build

TRIPS = "protection.current_limit1=8A"
SLOW_SWITCHES = "bridges.switching_time1=120ns"


def test_the_commands_that_export_refuse_a_danger(tsepdm, tmp_path):
    ran = tsepdm("verilog", "--set", TRIPS, "--out", "out", "--json")
    assert ran.status == 2 and not list((tmp_path / "out").iterdir())
    assert "danger (primary-trips)" in ran.err and 'protection.accept = ["primary-trips"]' in ran.err
    assert [each["severity"] for each in ran.json["findings"]] == ["danger"]
    assert tsepdm("verilog", "--set", TRIPS, "--set", "protection.accept=overload").status == 2


def test_so_do_their_calls():
    design = design_with(TRIPS)
    for export in (
        write_verilog,
        lambda d: core_verilog(d, "primary"),
        lambda d: build(d.spec, "icebreaker", "primary"),
    ):
        with pytest.raises(InputError, match="not exported") as refusal:
            export(design)
        assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    assert "DANGERS: for a test bench only" in verilog_under_test(design, "primary")


def test_design_says_a_danger_first(tsepdm):
    ran = tsepdm("design", "--set", TRIPS, "--set", "transmitter.sensor_time=1us", "--json")
    assert ran.status == 0 and [each["severity"] for each in ran.json["findings"]] == ["danger", "warning"]
    assert [line.partition(":")[0] for line in ran.err.splitlines()] == ["danger (primary-trips)", "warning"]


def test_what_was_accepted_stands_in_the_header():
    design = design_with(TRIPS, "protection.accept=primary-trips,overload")
    assert codes(design.accepted) == {"primary-trips"} and not design.dangers
    assert "// Accepted dangers\n//   primary-trips: the primary will trip at 8 A" in core_verilog(design, "primary")
    assert "dangers" not in core_verilog(design_with(), "primary").lower()


def test_accept_is_read_in_every_form(tmp_path):
    both = ("no-guard", "overload")
    for text in ('["overload", "no-guard"]', "overload,no-guard", "[Overload, no_guard]", "'overload' 'no-guard'"):
        assert load_spec(None, [f"protection.accept={text}"]).protection.accept == both
    assert ProtectionSpec(accept=["overload", "no-guard"]).accept == both
    (tmp_path / "tank.toml").write_text(format_spec(spec := load_spec(None, {"protection.accept": both})))
    assert load_spec("tank.toml") == spec and override_spec(spec, {"tank.k": 0.2}).protection.accept == both


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (["parting-coil"], 'did you mean "parting-coils"'),
        ("all", "no danger"),
        (True, "write a list"),
        ([3], "no danger"),
    ],
)
def test_a_code_that_is_not_known_is_refused(value, complaint):
    with pytest.raises(InputError, match=f"protection.accept.*{complaint}"):
        load_spec(None, {"protection.accept": value})


def test_each_code_that_a_design_can_have_is_in_a_table():
    """A refusal's needs none. One that was forgotten would be a danger that cannot be accepted."""
    nodes = [
        node for top in SOURCE_FOLDERS for path in top.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    calls = [node.value for node in nodes if isinstance(node, ast.Yield) and isinstance(node.value, ast.Call)]
    firsts = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Finding" and call.args]
    written = {first.value for first in firsts if isinstance(first, ast.Constant)}
    assert len(written) > 30 and written <= {*DANGERS, *WARNINGS}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(TANKS.glob("*.toml")), ids=lambda path: path.stem)
def test_no_example_has_a_danger(path):
    keys = {"modulator.ntf": "notch"} if load_spec(path).modulator.ntf == "tuned" else {}
    design = draft_design(load_spec(path, keys | {"timing.soft_switching": "manual"}))
    assert not design.dangers and not design.accepted


@pytest.mark.parametrize("side", [1, 2])
def test_the_dead_time_follows_the_slower_switches(side):
    slow = f"bridges.switching_time{side}=120ns"
    design = design_with(slow)
    assert design.timing.dead_time >= 180e-9 and not design.dangers
    (danger,) = design_with(slow, "timing.dead_time=120ns").dangers
    assert (danger.code, danger.cure) == ("dead-time-too-short", {"timing.dead_time": 180e-9})


def test_no_live_setting_shortens_the_dead_time():
    shape, at_power_up = LiveRange.of(design_with(SLOW_SWITCHES)).fields["dead_time_extra"]
    assert not shape.signed and at_power_up == 0


def test_diodes_need_no_dead_time():
    assert design_with("bridges.secondary=diodes", "bridges.switching_time2=120ns").timing.dead_time == 62.5e-9


@pytest.mark.parametrize("name", ["megahertz", "low-frequency-2kw", "qi-5w"])
def test_the_default_precharge_is_enough_for_bootstrap_drivers(name):
    assert design_with(spec=LINKS / f"{name}.toml").to_dict()["precharge"] >= 100e-6


@pytest.mark.slow
def test_one_cure_gives_all_that_a_converter_behind_diodes_needs():
    buck = LINKS / "regulated" / "buck.toml"
    with pytest.raises(InputError) as refusal:
        make_design(load_spec(buck))
    cure = refusal.value.finding.cure
    assert cure == {"regulator.voltage": 48, "transmitter.sensing": True}
    assert not make_design(load_spec(buck, cure)).dangers


@pytest.mark.slow
def test_two_dangers_of_one_capacitor_each_name_a_value_that_cures_both():
    """With this trip level, the capacitor that cures the load dump is still too small for coils that part."""
    keys = "load.capacitance=120uF", "protection.current_limit2=36A"
    design = design_with(*keys, spec=LINKS / "regulated" / "parting.toml")
    assert codes(design.dangers) == {"load-dump-trips", "parting-coils"}
    assert not any(make_design(override_spec(design.spec, each.cure)).dangers for each in design.dangers)


def test_what_a_design_chose_is_chosen_anew_by_the_next():
    design = design_with(spec=LINKS / "megahertz.toml")
    assert design.timing.lead_clocks < 0 and not design.findings
    assert "the phase is left out" in " ".join(design.to_dict()["notes"])
    assert make_design(design.spec) == design
    assert codes(design_with("timing.phase_lead=0", spec=LINKS / "megahertz.toml").findings) == {"hard-switching"}
