import pytest

from helpers import TANKS, design_with, failures, into_diodes
from tsepdm_sim import verify
from tsepdm_sim.regression.catalogue import REGULATED_TESTS, TESTS

pytestmark = pytest.mark.slow
REGULATED = TANKS / "regulated.toml"


@pytest.mark.parametrize("only", ["receiver", "transmitter_noise"])
def test_the_example_passes(only):
    assert failures(verify(design_with(spec=REGULATED), only=only)) == []


@pytest.mark.parametrize(
    "overrides",
    [
        ("transmitter.ping_interval=5ms", "protection.retry=0.5ms"),
        pytest.param(("regulator.boot_time=5ms", "transmitter.ping_interval=5ms"), marks=pytest.mark.extended),
        pytest.param(("regulator.link=true",), marks=pytest.mark.extended),
        pytest.param(
            ("bridges.primary=half", "bridges.secondary=half", "load.resistance=56"), marks=pytest.mark.extended
        ),
    ],
    ids=lambda overrides: overrides[0],
)
def test_a_sensing_transmitter_passes(overrides):
    assert failures(verify(design_with(*overrides, spec=TANKS / "wireless.toml"), only="transmitter")) == []


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "overrides", "count"),
    [("window", (), 8), ("charger", (), 9), ("supply", ("bridges.primary=half", "tank.Vg=100V"), 10)],
    ids=["window", "charger", "half bridge"],
)
def test_a_transmitter_into_diodes_passes(name, overrides, count):
    results = verify(into_diodes(name, *overrides), only="transmitter")
    assert failures(results) == [] and len(results.checks) == count


@pytest.mark.extended
def test_the_command_runs_the_open_loop_tests_too(tsepdm):
    ran = tsepdm("verify", REGULATED, "--json")
    assert (ran.status, ran.json["passed"], ran.json["failed"]) == (0, len(TESTS) + len(REGULATED_TESTS), 0)


@pytest.mark.extended
@pytest.mark.parametrize(
    "overrides",
    [
        ("bridges.primary=half", "bridges.secondary=half", "load.resistance=56", "regulator.link_timeout=0.5ms"),
        ("timing.clock=120MHz", "regulator.sample_rate=170kHz", "regulator.link=false", "regulator.link_timeout=2ms"),
    ],
    ids=["half bridges", "other rates"],
)
def test_other_specs_pass(overrides):
    design = design_with(*overrides, spec=REGULATED)
    assert failures(verify(design, only="receiver")) + failures(verify(design, only="transmitter")) == []


@pytest.mark.extended
@pytest.mark.needs("iverilog")
@pytest.mark.parametrize(
    "how", [{"simulator": "icarus", "waves": True}, {"netlist": "ice40"}], ids=["icarus", "netlist"]
)
def test_other_simulations_pass(how):
    for only in ("receiver_model", "receiver_overvoltage", "transmitter_noise"):
        assert failures(verify(design_with(spec=REGULATED), only=only, **how)) == []
