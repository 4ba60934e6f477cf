"""The list of ports. The system's own list is replaced, so that only the tests' pseudo-terminals can be opened."""

import os
import uuid
from pathlib import Path

import pytest
from serial.tools.list_ports_common import ListPortInfo

from tsepdm.protocol import Command
from tsepdm.runtime import system as windows_devices
from tsepdm_platforms.host import serial_port

DEVICES = {
    "flash channel": (0x0403, 0x6010, "iCEBreaker V1.0e", "1-2:1.0"),
    "primary": (0x0403, 0x6010, "iCEBreaker V1.0e", "1-2:1.1"),
    "secondary": (0x0403, 0x6015, "ULX3S FPGA 85K v3.0.3", "1-3"),
    "channel unknown": (0x0403, 0x6010, "iCEBreaker V1.0e", "20-1"),
    "bare chip": (0x0403, 0x6010, "Dual RS232-HS", "1-4:1.1"),
    "power supply": (0x0403, 0x6015, None, "1-5"),
    "built in": (None, None, None, None),
}


@pytest.fixture
def desk(stand_in, monkeypatch):
    boards = {name: stand_in("secondary" if name == "secondary" else "primary") for name in DEVICES}
    listed = [ListPortInfo(board.port) for board in boards.values()]
    for info, description in zip(listed, DEVICES.values(), strict=True):
        info.vid, info.pid, info.product, info.location = description
    monkeypatch.setattr(serial_port, "comports", lambda: listed)
    return boards


@pytest.fixture
def opened(desk, monkeypatch):
    paths, real_open = set(), os.open
    monkeypatch.setattr(os, "open", lambda path, *more: (paths.add(path), real_open(path, *more))[1])
    return lambda: {name for name, board in desk.items() if board.port in paths}


def test_only_the_control_port_of_a_known_board_is_opened_and_it_is_only_read(tsepdm, desk, opened):
    rows = {row["port"]: row for row in tsepdm("ctl", "ports", "--timeout", 60, "--json").json["ports"]}
    assert opened() == {"primary", "secondary"}
    for side in opened():
        assert rows[desk[side].port]["side"] == side
        assert desk[side].next_command() == Command.READ and desk[side].heard.empty()
    assert "programs" in rows[desk["flash channel"].port]["note"] and desk["built in"].port not in rows
    assert "secondary, design a6e10133, armed" in tsepdm("ctl", "ports", "--timeout", 60).out


def test_an_unknown_device_is_asked_once_it_is_named(tsepdm, desk, opened):
    (row,) = tsepdm("ctl", "ports", "--port", desk["bare chip"].port, "--timeout", 60, "--json").json["ports"]
    assert row["side"] == "primary" and opened() == {"bare chip"}


def test_the_programming_channel_is_not_opened_even_by_name(tsepdm, desk, opened):
    Path("by-id").symlink_to(desk["flash channel"].port)
    for words in (["--port", "by-id"], []):
        ran = tsepdm("ctl", "status", *words)
        assert ran.status and "tsepdm ctl ports" in ran.err
    assert not opened()


def test_a_silent_board_is_a_row_and_no_error(tsepdm, desk):
    desk["primary"].answer = lambda frame: b""
    ran = tsepdm("ctl", "ports", "--timeout", 0.01)
    assert ran.status == 0 and f"no answer from {desk['primary'].port}" in ran.out


def listed(name, product_id, product=None, location=None):
    info = ListPortInfo(name, skip_link_detection=True)
    info.vid, info.pid, info.product, info.location = 0x0403, product_id, product, location
    return info


def test_on_a_mac_the_channels_of_a_chip_are_told_apart_by_their_names(monkeypatch):
    ports = [listed(f"/dev/cu.usbserial-ib5A{channel}", 0x6010, "iCEBreaker V1.0e", "0-1") for channel in (1, 0)]
    monkeypatch.setattr(serial_port, "comports", lambda: ports)
    assert [(port.name[-1], port.use) for port in serial_port.usb_ports()] == [("0", "programming"), ("1", "control")]


class ConfigurationManager:
    """The functions of cfgmgr32.h that are used, on a tree of devices."""

    NAME, PARENT, PRODUCT = (
        uuid.UUID(fields=fields).bytes_le + number.to_bytes(4, "little")
        for fields, number in [
            ((0xA45C254E, 0xDF1C, 0x4EFD, 0x80, 0x20, 0x67D146A850E0), 14),
            ((0x4340A6C5, 0x93FA, 0x4706, 0x97, 0x2C, 0x7B648008A5A7), 8),
            ((0x540B947E, 0x8B40, 0x45BC, 0xA8, 0xA2, 0x6A0B894CBDA2), 4),
        ]
    )

    def __init__(self):
        self.tree = {}

    def plug_in(self, port, product, channel=None):
        above = chip = f"USB\\VID_0403&PID_6010\\{len(self.tree)}"
        self.tree[chip] = {self.PRODUCT: product} if product else {}
        if channel is not None:
            above = f"USB\\VID_0403&PID_6010&MI_0{channel}\\{port}"
            self.tree[above] = {self.PARENT: chip}
        self.tree[f"FTDIBUS\\{port}\\0000"] = {self.NAME: f"USB Serial Port ({port})", self.PARENT: above}

    def _names(self, enumerator):
        return "".join(f"{name}\0" for name in self.tree if name.startswith(enumerator)) + "\0"

    def CM_Get_Device_ID_List_SizeW(self, length, enumerator, flags):
        length._obj.value = len(self._names(enumerator))
        return 0

    def CM_Get_Device_ID_ListW(self, enumerator, names, length, flags):
        names[:] = self._names(enumerator)
        return 0

    def CM_Locate_DevNodeW(self, node, name, flags):
        node._obj.value = list(self.tree).index(name)
        return 0

    def CM_Get_DevNode_PropertyW(self, node, key, kind, text, size, flags):
        text.value = list(self.tree.values())[node.value].get(key, "")
        return 0 if text.value else 0x25


def test_on_windows_the_product_and_the_channel_come_from_the_device_tree(monkeypatch):
    manager = ConfigurationManager()
    desk = {
        "COM3": (0x6010, "iCEBreaker V1.0e", 0, "programming"),
        "COM4": (0x6010, "iCEBreaker V1.0e", 1, "control"),
        "COM5": (0x6015, "ULX3S FPGA 85K v3.0.3", None, "control"),
        "COM6": (0x6015, "Bench supply", None, "unknown"),
        "COM12": (0x6015, None, None, "unknown"),
    }
    for port, (_, product, channel, _) in desk.items():
        manager.plug_in(port, product, channel)
    monkeypatch.setattr(windows_devices, "_configuration_manager", lambda: manager)
    monkeypatch.setattr(serial_port, "WINDOWS", True)
    monkeypatch.setattr(serial_port, "comports", lambda: [listed(port, facts[0]) for port, facts in desk.items()])
    uses = {port.name: port.use for port in serial_port.usb_ports()}
    assert uses == {port: facts[-1] for port, facts in desk.items()}
