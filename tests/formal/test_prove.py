import pytest

from helpers import TANKS, design_with, failures, into_diodes
from tsepdm.export.verilog import core_modules
from tsepdm_sim import prove
from tsepdm_sim.formal.claims import CLAIMS, Subject, subjects_of

pytestmark = pytest.mark.slow
EXAMPLES = sorted(path.stem for path in TANKS.glob("*.toml"))


def test_the_paper_design_is_proven(tsepdm):
    ran = tsepdm("prove", "--json")
    assert (ran.status, ran.json["passed"], ran.json["failed"]) == (0, 46, 0)


@pytest.mark.parametrize(
    ("kind", "claims"), [pytest.param("receiver", 20, marks=pytest.mark.extended), ("transmitter", 14)]
)
def test_a_regulating_core_is_proven(monkeypatch, kind, claims):
    monkeypatch.setattr("tsepdm_sim.formal.prover.subjects_of", lambda design: [Subject(design, kind, None)])
    results = prove(design_with(spec=TANKS / "regulated.toml"))
    assert failures(results) == []
    assert len(results.checks) == claims


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "wireless" else pytest.mark.extended) for name in EXAMPLES]
)
def test_an_example_is_proven(name):
    results = prove(design_with(spec=TANKS / f"{name}.toml"))
    assert failures(results) == [] and len(results.checks) >= 23


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("window", ()),
        ("supply", ("bridges.primary=half", "tank.Vg=100V")),
        ("charger", ("regulator.boot_time=30ms",)),
    ],
    ids=["window", "half", "waking charger"],
)
def test_a_transmitter_into_diodes_is_proven(name, overrides):
    results = prove(into_diodes(name, *overrides))
    assert failures(results) == []
    assert {"transmitter.ceiling", "transmitter.ping_ceiling"} <= {check.name for check in results.checks}


@pytest.mark.extended
def test_a_charger_with_retry_is_proven(monkeypatch):
    monkeypatch.setattr("tsepdm_sim.formal.prover.subjects_of", lambda design: [Subject(design, "receiver", None)])
    results = prove(design_with("protection.retry=2ms", spec=TANKS / "charger.toml"))
    assert failures(results) == []
    assert len(results.checks) == 27


@pytest.mark.extended
def test_a_receivers_controller_is_proven(monkeypatch):
    design = design_with(spec=TANKS / "regulated.toml")
    subjects = [subject for subject in subjects_of(design) if subject.name == "secondary_controller"]
    monkeypatch.setattr("tsepdm_sim.formal.prover.subjects_of", lambda _: subjects)
    results = prove(design)
    assert failures(results) == []
    assert len(results.checks) == 10


def test_a_claim_rests_only_on_earlier_ones_and_on_all_that_they_rest_on():
    """Or else two claims could prove each other."""
    earlier = set()
    for name, claim in CLAIMS.items():
        assert set(claim.rests_on) <= earlier
        assert all(set(CLAIMS[given].rests_on) <= set(claim.rests_on) for given in claim.rests_on)
        earlier.add(name)


def test_a_claim_fails_with_one_that_it_rests_on(monkeypatch):
    def unproven(subject, claims, folder):
        (folder / "flat.v").touch()
        (folder / "good_frames.vcd").touch()
        return ["good_frames"]

    monkeypatch.setattr("tsepdm_sim.formal.prover.subjects_of", lambda design: [Subject(design, "transmitter", None)])
    monkeypatch.setattr("tsepdm_sim.formal.prover.unproven_claims", unproven)
    monkeypatch.setattr("tsepdm_sim.formal.prover.reached_covers", lambda subject, _: set(subject.covers))
    failed = {c.name: c.detail for c in prove(design_with(spec=TANKS / "regulated.toml")).checks if not c.passed}
    assert len(failed) == 6
    assert failed["transmitter.stops_when_told"] == (
        "not proven that a good frame that says stop opens all switches, as that rests on good_frames"
    )


@pytest.mark.extended
@pytest.mark.parametrize(
    ("tank", "overrides"),
    [
        ("vehicle", ("timing.clock=120MHz", "timing.phase_lead=100ns")),
        ("paper", ("modulator.ntf=first-order", "timing.dead_time=1ns", "timing.min_pulse=1ns", "timing.blanking=1ns")),
        ("paper", ("timing.dead_time=400ns", "timing.phase_lead=-40ns", "protection.soft_start=0")),
        ("paper", ("modulator.ntf=tuned", "modulator.k_tolerance=0.15")),
        ("paper", ("bridges.primary=half", "bridges.secondary=diodes")),
        ("charger", ("protection.retry=2ms", "regulator.guard=false")),
        ("regulated", ("transmitter.sensing=true", "transmitter.ping_interval=20ms")),
        ("wireless", ("regulator.boot_time=30ms", "board.start_armed=true")),
        ("regulated", ("board.watchdog=1ms", "board.baud=9600")),
        ("regulated", ("regulator.guard=false", "regulator.link=false")),
        ("regulated", ("timing.dead_time=1ns", "timing.min_pulse=1ns", "regulator.link_timeout=200us")),
        ("regulated", ("bridges.secondary=half", "load.resistance=28", "load.capacitance=2mF", "regulator.link=false")),
    ],
    ids=str,
)
def test_other_specs_are_proven(tank, overrides):
    assert failures(prove(design_with(*overrides, spec=TANKS / f"{tank}.toml"))) == []


@pytest.mark.extended
def test_broken_and_vacuous_gateware_fail(monkeypatch):
    """The primary's dead time is a clock short, and the secondary can never be enabled."""

    def sabotaged(design, side, live):
        if side == "primary":
            return core_modules(design_with("timing.dead_time=40ns"), side)
        verilog = core_modules(design, side, live=live)
        return verilog.replace("= ~ enable;", "= 1'h1;") if side == "secondary" else verilog

    monkeypatch.setattr("tsepdm_sim.formal.prover.core_modules", sabotaged)
    monkeypatch.setattr("tsepdm_sim.formal.prover.subjects_of", lambda design: subjects_of(design)[:2])
    checks = {check.name: check for check in prove(design_with()).checks}
    assert not checks["primary.dead_time"].passed
    assert "gate_ah" in checks["primary.dead_time"].waveform.read_text()
    assert checks["primary.no_overlap"].passed
    assert "vacuous" in checks["secondary.no_overlap"].detail and not checks["secondary.no_overlap"].passed
