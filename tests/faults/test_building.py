"""No bitstream is made for a regulated link that fails `stress --quick`."""

import shlex
from pathlib import Path

import pytest

from helpers import TANKS, codes, design_with
from tsepdm import InputError, load_spec
from tsepdm_sim import build, building

pytestmark = pytest.mark.slow

SUPPLY, BOARD = TANKS / "regulated.toml", "board.name=icebreaker"
# On the wire, d1 cannot answer a step in time for a converter. `design` foresees that, and is overruled.
CONVERTER = ("load.resistance=open", "load.power=150W")
DROPS_ITS_LOAD = (*CONVERTER, 'protection.accept=["step-drops-load"]')


def test_the_command_refuses_and_prints_the_run_that_failed(tsepdm):
    keys = [word for each in DROPS_ITS_LOAD for word in ("--set", each)]
    ran = tsepdm("build", SUPPLY, *keys, "--board", "icebreaker", "--side", "secondary")
    assert ran.status == 2 and "danger (fails-load-step)" in ran.err
    assert '["fails-load-step", "step-drops-load"]' in ran.err and not list(Path().rglob("*.bin"))
    (command,) = [line for line in ran.err.splitlines() if "tsepdm simulate" in line]
    repeated = tsepdm(*shlex.split(command.replace("\\", "/"))[1:], "--json")
    assert repeated.status == 0 and "--load-power pulse:150:0" in command


def test_the_python_call_refuses_too(tmp_path):
    with pytest.raises(InputError, match=r"fails-load-step.*the load is dropped"):
        build(load_spec(SUPPLY, DROPS_ITS_LOAD), "icebreaker", "primary", tmp_path)


def test_an_accepted_failure_stays_with_the_design_and_a_link_that_works_gains_none():
    accepting = design_with(*CONVERTER, BOARD, 'protection.accept=["step-drops-load", "fails-load-step"]', spec=SUPPLY)
    tested = building.with_simulated_dangers(accepting)
    assert not tested.dangers and codes(tested.accepted) == {"step-drops-load", "fails-load-step"}
    assert tested.design_hash == accepting.design_hash
    working = design_with("regulator.link=false", BOARD, spec=SUPPLY)
    assert building.with_simulated_dangers(working) == working


def test_neither_an_open_loop_nor_a_refused_design_is_simulated(monkeypatch):
    monkeypatch.setattr(building, "stress", None)
    assert building.with_simulated_dangers(design_with()) == design_with()
    with pytest.raises(InputError, match="parting-coils"):
        building.with_simulated_dangers(design_with("regulator.link=false", "load.capacitance=22uF", spec=SUPPLY))
