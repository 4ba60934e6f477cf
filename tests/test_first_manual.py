"""What followed the first manual keeps working. tests/stored/first_manual has its names, specs, commands and programs.

Those of its examples that still stand unchanged in examples/ are not stored again. test_examples.py runs their HDL.
"""

import hashlib
import importlib
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from helpers import ROOT, design_with
from stepped_boards import SteppedBoards
from tsepdm import load_spec
from tsepdm_cli.program import command_parser
from tsepdm_platforms import find_board

MANUAL = ROOT / "tests" / "stored" / "first_manual"
COMMANDS = [line.removeprefix("tsepdm ") for line in (MANUAL / "commands.txt").read_text().splitlines()]
slow, extended = pytest.mark.slow, pytest.mark.extended


def marks_of(command):
    """None for one that needs boards, or that takes minutes and is run by a test of its own."""
    name = command.split()[0]
    if name in ("ctl", "measure", "board", "report") or "--permanent" in command or command.startswith("tune dock"):
        return None
    if name in ("init", "boards", "doctor", "design", "verilog"):
        return slow
    compiles = any(word in command for word in ("--set", "--modulator", ".toml"))
    return slow if name == "simulate" and not compiles else extended


@pytest.fixture
def readers_folder():
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copytree(MANUAL, ".", dirs_exist_ok=True)
    shutil.copy("examples/tanks/robot-dock.toml", "dock.toml")


def test_every_public_name_is_still_there():
    for paragraph in (MANUAL / "names.txt").read_text().split("\n\n"):
        package, *names = paragraph.split()
        module = importlib.import_module(package)
        assert [name for name in names if name not in module.__all__ or not hasattr(module, name)] == []


def test_an_example_that_has_changed_is_stored():
    for digest, path in map(str.split, (MANUAL / "unchanged.txt").read_text().splitlines()):
        is_unchanged = hashlib.sha256((ROOT / path).read_text("utf-8").encode()).hexdigest().startswith(digest)
        assert is_unchanged or (MANUAL / path).exists(), f"keep the former {path} in {MANUAL}, and test it here"


def test_every_command_parses():
    assert len(COMMANDS) > 60
    for name, *words in map(shlex.split, COMMANDS):
        command_parser(name)[1].parse_intermixed_args(words)


@pytest.mark.parametrize(
    "command", [pytest.param(command, marks=marks_of(command)) for command in COMMANDS if marks_of(command)]
)
def test_a_command_runs(command, readers_folder, tsepdm):
    words = shlex.split(command)
    if words[0] == "init":
        Path(words[1]).unlink(missing_ok=True)
    elif "tuned.toml" in words:
        tsepdm("init", "tuned.toml")
    elif words[0] == "flash":
        assert words[-1] == "--dry-run"
        tsepdm("build", *words[1:-1])
    ran = tsepdm(*words)
    assert ran.status == 0 and ran.out, ran.err


@extended
@pytest.mark.parametrize("ports", [("$PORT",), ("$PRIMARY", "$SECONDARY")], ids=["open loop", "regulated"])
def test_ctl_drives_virtual_boards(ports, readers_folder, tsepdm):
    design = design_with(spec=None if "$PORT" in ports else ROOT / "examples" / "tanks" / "charger.toml")
    # 5 A is more than this charger has, and a record needs a trigger.
    commands = [each for each in COMMANDS if not any(word in each for word in ("=5A", "scope"))]
    commands = [words for words in map(shlex.split, commands) if words[0] == "ctl" and set(ports) & set(words)]
    assert len(commands) > 4
    with SteppedBoards(design) as boards:
        for _, _, port, *action in commands:
            address = boards.secondary if port == "$SECONDARY" else boards.primary
            ran = tsepdm("ctl", "--port", address, "--timeout", "60s", *action)
            assert ran.status == 0, f"{action}: {ran.err}"


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=extended if "soft" in path.name else slow)
        for path in sorted(MANUAL.rglob("*.toml"))
        if path.stem not in ("robot-dock", "6.78MHz", "wireless", "transmitter")  # the commands design the first two
    ],
    ids=lambda path: path.stem,
)
def test_a_spec_is_designed_with_no_danger(path):
    assert not design_with(spec=path).dangers


@slow
@pytest.mark.parametrize("name", ["examples/tanks/wireless.toml", "transmitter.toml"])
def test_a_former_supply_with_no_wire_is_told_the_capacitor_that_keeps_its_coil_safe(name):
    (cure,) = [each.cure for each in design_with(spec=MANUAL / name).dangers if each.code == "parting-coils"]
    assert not design_with(f"load.capacitance={cure['load.capacitance']}", spec=MANUAL / name).dangers


def test_the_custom_board_is_found():
    assert find_board("custom", load_spec(MANUAL / "boards.toml")).pins["gate_ah"] == "C6"


@extended
def test_the_python_script_runs(capsys):
    runpy.run_path(str(MANUAL / "script.py"))
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(0.08, rel=0.005)
