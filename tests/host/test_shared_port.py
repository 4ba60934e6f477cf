"""Two users of one port. A descriptor of the test's own plays the other program."""

import fcntl
import os
import select
import socket
import subprocess
import sys
import termios
import threading
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from tsepdm import ToolError
from tsepdm.protocol import Command
from tsepdm_platforms import BoardLink
from tsepdm_platforms.host import serial_port
from tsepdm_sim.cosim import virtual_boards as virtual_ports

READINGS = 8


def test_a_newcomer_leaves_the_answer_and_the_baud_rate_of_the_one_whose_turn_it_is(stand_in):
    board = stand_in()
    fcntl.flock(board.end._theirs, fcntl.LOCK_EX)
    before = termios.tcgetattr(board.end._theirs)
    board.end.write(b"answer")
    assert select.select([board.end._theirs], [], [], 60)[0]
    with BoardLink(board.port, baud=9600, timeout=0.01) as link, pytest.raises(ToolError, match="another program"):
        link.status()
    os.set_blocking(board.end._theirs, False)
    assert os.read(board.end._theirs, 100) == b"answer" and termios.tcgetattr(board.end._theirs) == before
    assert board.heard.empty()


def test_each_turn_has_its_own_baud_rate(stand_in):
    board = stand_in()
    with BoardLink(board.port, timeout=60) as fast, BoardLink(board.port, baud=9600, timeout=60) as slow:
        for link, speed in [(fast, termios.B115200), (slow, termios.B9600)] * 2:
            link.status()
            assert termios.tcgetattr(board.end._theirs)[tty.OSPEED] == speed


def test_disarm_reaches_the_board_while_a_stuck_program_holds_the_port(stand_in):
    board = stand_in()
    fcntl.flock(board.end._theirs, fcntl.LOCK_EX)
    with BoardLink(board.port, timeout=0.01) as link:
        with pytest.raises(ToolError, match="close it; the command was sent all the same"):
            link.disarm()
        assert board.next_command() == Command.DISARM
    with BoardLink(board.port, timeout=60) as link, ThreadPoolExecutor() as pool:
        waiting = pool.submit(link.disarm)
        assert board.next_command() == Command.DISARM and not waiting.done()
        fcntl.flock(board.end._theirs, fcntl.LOCK_UN)
        assert not waiting.result().armed


def test_a_busy_link_leaves_the_port_free_for_longer_than_a_waiting_one_sleeps(stand_in, monkeypatch):
    board, sleeps = stand_in(), []

    def sleep(seconds):
        fcntl.flock(board.end._theirs, fcntl.LOCK_UN)
        fcntl.flock(board.end._theirs, fcntl.LOCK_EX | fcntl.LOCK_NB)  # raises unless the link has let go
        if sleeps:
            fcntl.flock(board.end._theirs, fcntl.LOCK_UN)
        sleeps.append(seconds)

    monkeypatch.setattr(serial_port, "time", SimpleNamespace(monotonic=lambda: 0.0, sleep=sleep))
    with BoardLink(board.port, timeout=60) as link:
        link.status(), link.status()
    as_a_newcomer, waiting, standing_back = sleeps
    assert standing_back == as_a_newcomer > 2 * waiting


def test_threads_that_share_a_link_take_turns_too(stand_in):
    port = serial_port.SharedPort(stand_in().port, baud=115200, timeout=60, turn_timeout=0.01)
    with port.turn(), ThreadPoolExecutor() as pool, pytest.raises(ToolError, match="holds"):
        pool.submit(port.turn().__enter__).result()
    port.close()


def test_what_is_no_open_port_is_refused_and_left_alone(stand_in):
    Path("notes.txt").write_text("notes")
    with pytest.raises(ToolError, match="no serial port"):
        BoardLink("notes.txt")
    assert Path("notes.txt").read_text() == "notes"
    with BoardLink(stand_in().port) as link:
        pass
    with pytest.raises(ToolError, match="closed"):
        link.status()


class ComPort(serial.Serial):
    """Open in one place at a time, and refused elsewhere in the words of pyserial's serialwin32.py."""

    in_use = threading.Lock()

    def open(self):
        if not self.in_use.acquire(blocking=False):
            refusal = PermissionError(13, "Zugriff verweigert", None, 5)
            raise serial.SerialException(f"could not open port {self.portstr!r}: {refusal!r}")
        super().open()

    def close(self):
        if self.is_open:
            super().close()
            self.in_use.release()


@pytest.fixture(params=["terminal", "socket", "COM port"])
def board(request, stand_in, monkeypatch):
    monkeypatch.setattr(serial_port, "comports", list)  # the search takes long enough to pass for a rest
    if request.param == "socket":
        monkeypatch.setattr(virtual_ports, "open_pseudo_terminal", lambda: None)
    if request.param == "COM port":
        monkeypatch.setattr(serial_port, "open_for_locking", lambda name: None)
        monkeypatch.setattr(serial, "Serial", ComPort)
    return stand_in()


@pytest.mark.slow
def test_watch_gets_its_turns_under_load_while_another_program_connects_again_and_again(board, tsepdm):
    answer, done = board.answer, threading.Event()
    board.answer = lambda frame: (time.sleep(0.01), answer(frame))[1]

    def connect_again_and_again():
        with ExitStack() as links:  # pyserial takes 0.3 s to close a socket, which would be a rest too
            while not done.is_set():
                links.enter_context(BoardLink(board.port, timeout=60)).disarm()
                if not serial_port.is_address(board.port):
                    links.close()

    with ExitStack() as running:
        for _ in range(2):
            running.callback(running.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"])).kill)
        other = running.enter_context(ThreadPoolExecutor()).submit(connect_again_and_again)
        running.callback(done.set)
        board.next_command()
        ran = tsepdm("ctl", "watch", "--port", board.port, "--interval", 0, "--count", READINGS, "--timeout", 60)
        commands = [board.next_command() for _ in range(board.heard.qsize())]
    other.result()
    assert ran.status == 0 and len(ran.out.splitlines()) == commands.count(Command.READ) == READINGS
    first, last = commands.index(Command.READ), len(commands) - commands[::-1].index(Command.READ)
    assert 1.2 * READINGS < last - first < 3 * READINGS, "they take turns"


def test_disarm_says_whether_it_got_past_a_stuck_program(board):
    stuck = serial_port.SharedPort(board.port, baud=115200, timeout=60, turn_timeout=60)
    with stuck.turn(), BoardLink(board.port, timeout=0.05) as link:
        with pytest.raises(ToolError, match="another program holds") as refusal:
            link.disarm()
        if serial.Serial is ComPort:
            assert "could not be sent" in str(refusal.value) and board.heard.empty()
        else:
            assert "sent all the same" in str(refusal.value) and board.next_command() == Command.DISARM
    stuck.close()


def test_a_socket_listens_on_the_loopback_address_and_no_other_kind_of_address_is_taken(stand_in, monkeypatch):
    monkeypatch.setattr(virtual_ports, "open_pseudo_terminal", lambda: None)
    board = stand_in()
    assert board.end._listener.getsockname()[0] == "127.0.0.1" and board.end._listener.family == socket.AF_INET
    for name in (board.port.replace("socket", "rfc2217"), f"{board.port}?logging=debug", "loop://"):
        with pytest.raises(ToolError, match="the one kind of address"):
            BoardLink(name)
    assert board.heard.empty()
