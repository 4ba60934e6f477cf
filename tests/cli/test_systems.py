"""The command on other systems, as far as Linux can play them."""

import json
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from helpers import COMMAND, ROOT, SOURCE_FOLDERS

LIKE_WINDOWS = [sys.executable, ROOT / "tests" / "like_windows.py"]
SOURCES = [path for top in SOURCE_FOLDERS for path in top.rglob("*")]


def like_windows(*words, **options):
    ran = subprocess.run([*LIKE_WINDOWS, *words], capture_output=True, timeout=600, **options)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.decode("cp1252")


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def test_what_differs_between_systems_is_in_one_place():
    own_ways = re.compile(
        r"sys\.platform|os\.name\b|import (fcntl|termios|tty|pty)\b|signal\.SIG[A-Z]|killpg|openpty|shlex\."
        r"|\.(so|dll)\"|visibility\(|(read_text|write_text)\(\)"
    )
    found = {
        path.name for path in SOURCES if path.suffix in (".py", ".cpp", ".hpp") and own_ways.search(path.read_text())
    }
    assert found == {"system.py", "prelude.hpp"}


@pytest.mark.slow
def test_output_that_is_not_utf_8_spells_its_units_out():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "5 µohm \\u7dda.toml" in like_windows("init", "5 µΩ 線.toml", env=environment)
    assert Path("5 µΩ 線.toml").is_file()


@pytest.mark.slow
def test_with_no_pseudo_terminal_ctl_drives_virtual_boards_through_the_address_that_they_print():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*LIKE_WINDOWS, "board", "--virtual"], **pipes, text=True) as boards:
        try:
            ports = json.loads(boards.stdout.readline())
            for side, port in ports.items():
                assert re.fullmatch(r"socket://127\.0\.0\.1:\d+", port)
                status = json.loads(like_windows("ctl", "arm", "--port", port, "--timeout", "60", "--json"))
                assert (status["side"], status["armed"]) == (side, True)
            boards.stdin.write("quit\n")
            boards.stdin.flush()
            assert boards.wait(60) == 0
        finally:
            boards.kill()


@pytest.mark.parametrize(
    ("command", "stop"),
    [
        (COMMAND, signal.SIGINT),
        (COMMAND, signal.SIGTERM),
        pytest.param(LIKE_WINDOWS, signal.SIGINT, marks=pytest.mark.slow),
    ],
)
def test_an_interrupt_leaves_no_child_and_no_broken_cache(command, stop, tmp_path):
    pid_file = tmp_path / "pid"
    compiler = script(
        tmp_path / "slow", f"echo $$ > '{pid_file}.new'\nmv '{pid_file}.new' '{pid_file}'\nexec sleep 100"
    )
    script(tmp_path / "taskkill", '[ "$1 $2 $3" = "/T /F /PID" ] && kill -KILL "$4"')
    environment = os.environ | {"CXX": str(compiler), "TSEPDM_CACHE": str(tmp_path / "cache")}
    environment["PATH"] += f"{os.pathsep}{tmp_path}"

    # After `&` in a script SIGINT is ignored, and a child would inherit that. A handler is not inherited.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = subprocess.Popen([*command, "sweep", "--ntf", "notch"], env=environment, stderr=subprocess.PIPE)
    finally:
        signal.signal(signal.SIGINT, inherited)
    with process:
        while not pid_file.exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(stop)
        assert process.communicate(timeout=30)[1].endswith(b"tsepdm: interrupted\n")
    with pytest.raises(ProcessLookupError):
        os.kill(int(pid_file.read_text()), 0)
    assert not [path for path in Path(tmp_path, "cache", "cosim").iterdir() if path.is_dir()]


def test_a_tool_and_its_children_end_when_the_caller_is_killed_outright(tmp_path):
    os.mkfifo("alive")
    tool = script(tmp_path / "tool", "exec 3> alive\nsleep 100 &\necho started >&3\nwait")
    program = "import sys; from tsepdm.runtime.process import run; run(sys.argv[1:])"
    with subprocess.Popen([sys.executable, "-c", program, tool]) as caller, Path("alive").open() as alive:
        assert alive.readline() == "started\n"
        caller.kill()
        # The pipe ends once no process is left to hold it.
        assert select.select([alive], [], [], 30)[0] and alive.read() == ""


@pytest.mark.slow
@pytest.mark.needs("iverilog")
def test_where_cocotb_has_no_library_for_verilator_verify_uses_icarus(tsepdm, monkeypatch):
    from cocotb_tools import config

    real = config.lib_name_path
    monkeypatch.setattr(config, "lib_name_path", lambda *kind: Path("none") if "verilator" in kind else real(*kind))
    ran = tsepdm("verify", "--only", "reset_and_idle", "--json")
    assert ran.json["passed"] == 1 and "Using Icarus" in ran.err

    monkeypatch.setenv("PATH", "")
    ran = tsepdm("verify", "--only", "reset_and_idle")
    assert ran.status == 2 and "Icarus Verilog is missing" in ran.err and "cannot use Verilator" in ran.err


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_the_command_starts_no_threads_for_blas(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    script = "import os, tsepdm_cli; print(len(os.listdir('/proc/self/task')))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "1"
