"""A stand-in for nextpnr prints the router's table as version 0.11 does."""

import sys
from pathlib import Path

import pytest

from tsepdm import Spec, ToolError
from tsepdm.export.conversion import TracedVerilog
from tsepdm.runtime.console import show_progress
from tsepdm_platforms import build, builder, find_board, toolchain
from tsepdm_platforms.listings import ICE40
from tsepdm_platforms.toolchain import place, synthesise

ROUTER = """#!{python}
import sys, time
from pathlib import Path
if "--version" in sys.argv:
    sys.exit(print("stand-in"))
with open("log", "w") as log:
    print("Info: \\t         ICESTORM_LC:    {cells}/   5280    96%", file=log)
    for row, left in enumerate({rows}, start=1):
        print(f"Info: {{1000 * row:10}} |   315284       6119 | 1000     0 | {{left:9}}|  0.16  61.07|", file=log)
time.sleep({seconds})
for name in ("routed", "delays.sdf", "report.json"):
    Path(name).touch()
"""
STUCK, SLOW = [8000, 5000] + [2352, 2353] * 30, [left for left in (900, 600, 300) for _ in range(40)]


@pytest.fixture
def router(tmp_path, monkeypatch):
    def install(rows, seconds, cells=2000):
        scripts = {"NEXTPNR_ICE40": ROUTER.format(python=sys.executable, rows=rows, seconds=seconds, cells=cells)}
        for variable, text in (scripts | {"ICEPACK": '#!/bin/sh\ncp "$1" "$2"\n'}).items():
            (tmp_path / variable).write_text(text)
            (tmp_path / variable).chmod(0o755)
            monkeypatch.setenv(variable, str(tmp_path / variable))
        monkeypatch.setenv("TSEPDM_CACHE", str(tmp_path / "cache"))
        (tmp_path / "netlist.json").touch()
        return tmp_path / "netlist.json"

    return install


def test_a_router_that_gets_nowhere_is_stopped_and_not_run_again(router):
    assert place(router(STUCK, 60), "", find_board("icebreaker"), 1) is None
    assert place(router(SLOW, 0), "", find_board("icebreaker"), 1) is None


def test_a_router_that_gains_slowly_is_left_to_finish(router):
    assert place(router(SLOW, 0.5), "", find_board("icebreaker"), 1)


@pytest.mark.parametrize(("cells", "board"), [(5342, "ice40-hx8k-evn"), (7000, "ulx3s-12f")])
def test_a_design_that_does_not_fit_is_refused_with_a_board_that_has_room(router, cells, board):
    with pytest.raises(ToolError, match=f"does not fit: it needs {cells} logic cells.* has 5280. `--board {board}`"):
        place(router([], 60, cells), "", find_board("icebreaker"), 1)


@pytest.mark.parametrize("limit", ["_SILENT_SECONDS", "_PLACEMENT_SECONDS"])
def test_a_placement_that_stalls_shows_progress_is_stopped_and_may_be_tried_again(router, limit, monkeypatch, capsys):
    monkeypatch.setattr(toolchain, limit, 1.5)
    with show_progress(), pytest.raises(ToolError, match=r"was stopped.* 5102 logic cells.*--board ice40-hx8k-evn"):
        place(router([1000, 500], 60, 5102), "", find_board("icebreaker"), 1)
    assert "Placing and routing: " in capsys.readouterr().err
    monkeypatch.setattr(toolchain, limit, 60)
    assert place(router([1000, 500], 0, 5102), "", find_board("icebreaker"), 1)


def test_a_build_tries_every_seed_and_then_says_so(router, monkeypatch):
    netlist = router(STUCK, 60)
    monkeypatch.setattr(builder, "cached_trace", lambda *_: TracedVerilog("", {}, {}, {}))
    monkeypatch.setattr(builder, "synthesise", lambda *_: netlist)
    with pytest.raises(ToolError, match="none of 8 placements"):
        build(Spec(), "icebreaker", "primary")
    (log,) = Path("build/icebreaker").iterdir()
    assert log.name == "tsepdm_primary_nextpnr.log" and "2353" in log.read_text()


def test_a_placer_that_fails_leaves_its_log(router):
    with pytest.raises(ToolError, match=r"(?s)place and route failed.*See kept\.log"):
        place(router([77], "'it crashes here'"), "", find_board("icebreaker"), 1, Path("kept.log"))
    assert "77|" in Path("kept.log").read_text()


@pytest.mark.slow
def test_a_synthesis_that_fails_leaves_its_log():
    with pytest.raises(ToolError, match=r"See kept\.log"):
        synthesise("module top(; endmodule", "top", ICE40, log=Path("kept.log"))
    assert "syntax error" in Path("kept.log").read_text()
