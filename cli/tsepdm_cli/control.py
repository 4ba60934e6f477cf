"""ctl."""

import itertools
import json
import sys
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from tsepdm import BoardSpec, InputError
from tsepdm.runtime.files import output_folder
from tsepdm.runtime.system import usb_hint
from tsepdm.spec.reader import split_assignment
from tsepdm.spec.units import Quantity, format_quantity
from tsepdm_cli.command import LIST_FORMS, Outcome, Parser, densities_from, table
from tsepdm_platforms import BoardLink, Status, log_sweep
from tsepdm_platforms.host.board_link import Port, list_ports
from tsepdm_platforms.host.changes import SETTINGS
from tsepdm_platforms.host.instruments import TRIGGERS


class Ctl:
    def add_arguments(self, parser: Parser) -> None:
        parser.add_argument(
            "action",
            choices=("ports", "status", "set", "arm", "disarm", "clear", "watch", "sweep", "scope"),
            help="`ports` finds the boards, `arm` starts the switching, `clear` resets a fault, `watch` shows live "
            "readings, `sweep` logs a run through many densities, and `scope` fetches a record of the samples",
        )
        parser.add_argument(
            "settings", nargs="*", default=[], metavar="KEY=VALUE", help=f"the keys of `set` are {', '.join(SETTINGS)}"
        )
        parser.add_argument("--port", help="the board's serial port, such as COM4 or /dev/ttyUSB1; `ports` finds it")
        parser.add_argument("--baud", default=BoardSpec.baud, help="the port's speed, if the spec sets board.baud")
        parser.add_argument(
            "--timeout", help="how long each of two tries waits for an answer; default: 2s, or 0.25s for `ports`"
        )
        parser.add_argument(
            "--interval", help="the time between readings; default: 0.2s for `watch`, and one sample for `scope`"
        )
        parser.add_argument("--count", type=int, help="`watch` stops after this many readings; default: at Ctrl-C")
        parser.add_argument(
            "--densities", metavar="LIST", help=f"the densities of `sweep`, as {LIST_FORMS}; default: the paper's 45"
        )
        parser.add_argument("--dwell", default="1s", help="how long `sweep` stays at each density; default: 1s")
        parser.add_argument(
            "--csv", metavar="FILE", help="the file that `sweep` or `scope` writes; default: build/ctl/ACTION.csv"
        )
        parser.add_argument(
            "--trigger",
            choices=TRIGGERS,
            help="the event that `scope` records; default: the last fault if its record is unread, and otherwise now",
        )
        parser.add_argument(
            "--history", default="0.25", help="the share of the record that lies before the trigger; default: 0.25"
        )
        parser.add_argument("--wait", help="`scope` gives up after this long with no trigger; default: at Ctrl-C")

    def run(self, arguments: Namespace) -> Outcome | None:
        if arguments.settings and arguments.action != "set":
            raise InputError(f"{arguments.action} takes no {arguments.settings[0]}; use `set` for settings")
        settings = dict(split_assignment(text, "density=0.5") for text in arguments.settings)
        if len(settings) < len(arguments.settings):
            raise InputError(f"{' '.join(arguments.settings)}: a key is given twice; keep one")
        options = {"baud": arguments.baud} | ({} if arguments.timeout is None else {"timeout": arguments.timeout})
        if arguments.action == "ports":
            return _ports(list_ports(arguments.port, **options))
        if arguments.port is None:
            raise InputError(f"{arguments.action} needs --port; `tsepdm ctl ports` lists them")
        csv = f"build/ctl/{arguments.action}.csv" if arguments.csv is None else arguments.csv
        with BoardLink(arguments.port, **options) as link:
            if arguments.action == "scope":
                return _scope(link, Path(csv), arguments)
            if arguments.action == "watch":
                _watch(link, arguments)
                return None
            if arguments.action == "sweep":
                rows = len(log_sweep(link, csv, densities=densities_from(arguments), dwell=arguments.dwell))
                return Outcome({"csv": csv, "rows": rows}, f"Wrote {csv}: {rows} densities.")
            status = getattr(link, arguments.action)(**settings)
        return Outcome(status.to_dict(), _describe(status))


def _scope(link: BoardLink, csv: Path, arguments: Namespace) -> Outcome:
    if csv.is_dir() or csv.suffix.lower() == ".png":
        raise InputError(f"--csv {csv}: give the name of a CSV file; the plot goes beside it")
    plot = csv.with_suffix(".png")
    output_folder(csv.parent, stale=(csv.name, plot.name))
    record = link.scope(arguments.trigger, interval=arguments.interval, history=arguments.history, wait=arguments.wait)
    record.write_csv(csv), record.plot(plot)
    rows = len(record.columns["time"])
    facts = {"csv": str(csv), "plot": str(plot), "rows": rows, "trigger": record.trigger, "interval": record.interval}
    what = "around a fault" if record.trigger == "fault" else f"with the trigger {record.trigger}"
    apart = format_quantity(record.interval, "s")
    return Outcome(facts, f"Wrote {csv} and {plot}: {rows} samples {what}, {apart} apart.")


def _ports(ports: list[Port]) -> Outcome:
    def finding(port: Port) -> str:
        return port.note or f"{port.side}, design {port.design_hash}, {'armed' if port.armed else 'disarmed'}"

    rows = [(port.port, port.product or "-", port.usb_location or "-", finding(port)) for port in ports]
    text = (
        table([("port", "device", "USB", "board"), *rows])
        if rows
        else f"No USB serial port was found. Check the cable.{usb_hint()}"
    )
    return Outcome({"ports": [port.to_dict() for port in ports]}, text)


def _condition(status: Status) -> str:
    state = status.state.replace("_", " ") if status.locked else "waiting for a steady current"
    if status.fault_cause == "zc_backwards":
        cure = "swap the sensor's wires or change board.zc_polarity, and then clear"
        cause = "FAULT: the zero-crossing comparator is wired backwards"
        return f"{'armed, low switches closed' if status.armed else 'disarmed'}, {cause}; {cure}"
    if status.fault:
        state = "low switches closed" if status.role == "receiver" else "stopped"
    elif status.fault_cause == "overvoltage":
        armed = "armed, low switches closed until the output falls"
        return armed if status.armed else "disarmed, and its output rose to the over-voltage level; arm it to regulate"
    elif status.activity == "sensor_failed" and status.armed:
        return "armed, sensor failed: its pings show no current; check the bridge's supply and the sensor of i1"
    elif status.activity == "wrong_reports":
        cure = "take any metal off the pad, or check the receiver's sensors and radio channel"
        return f"armed, stopped: power is sent and not received, because of foreign metal or wrong reports; {cure}"
    elif status.activity == "no_supply_reading" and status.armed:
        reading = "its supply current reads 0, or stays at its full scale"
        cure = "check the supply-current sensor, and its wire to the AD1's input A0"
        return f"armed, only pinging: the transmitter sends no power because {reading}; {cure}"
    elif status.link and status.link != "power_requested":
        state = "waiting for the receiver to ask for power"
    elif status.activity and (status.armed or status.activity in ("bursting", "holding_short")):
        doing = "charge ended" if status.activity == "charged" else status.activity.replace("_", " ")
        if not status.armed:
            return f"disarmed, {doing}"
        state = f"{state}, {doing}" if status.state != "off" else doing
    cause = f", {'FAULT' if status.fault else 'stopped by'}: {status.fault_cause}" if status.fault_cause else ""
    return (f"armed, {state}" if status.armed else "disarmed") + cause.replace("link_", "wire ").replace("_", " ")


def _density(status: Status) -> str:
    chosen = f"{status.density:.4f} set, " if status.role == "open_loop" else ""
    return f"{chosen}{status.measured_density:.4f} measured"


def _output(status: Status) -> list[tuple[str, str]]:
    """The output's voltage and current, as set and as measured or reported, and a sensing transmitter's currents."""

    def measured(value: float | None, unit: str) -> str:
        return "no samples from the ADC" if value is None else f"{format_quantity(value, unit)} measured"

    def reported(value: float | None, unit: str) -> str:
        return "no reports" if value is None else f"{format_quantity(value, unit)} reported"

    senses = status.role == "transmitter" and status.activity
    own, shown = ([("i1", measured(status.measured_i1, "A"))], reported) if senses else ([], measured)
    if status.measured_ig is not None:
        own.append(("supply current", measured(status.measured_ig, "A")))
    if status.voltage is None:
        return own
    limit = "no limit" if status.current is None else f"{format_quantity(status.current, 'A')} limit"
    return [
        ("voltage", f"{format_quantity(status.voltage, 'V')} set, {shown(status.measured_voltage, 'V')}"),
        ("current", f"{limit}{' reached' if status.limiting else ''}, {shown(status.measured_current, 'A')}"),
        *own,
    ]


def _describe(status: Status) -> str:
    times = {name: getattr(status, name) for name in ("dead_time", "blanking", "phase_lead", "watchdog")}
    ntf = "as built" if status.ntf_as_built else "changed; ntf=built goes back"
    rows = [
        (
            status.side,
            f"{status.bridge} bridge, design {status.design_hash} at {format_quantity(status.clock, 'Hz', 6)}",
        ),
        ("state", _condition(status)),
        *([("wire", status.link.replace("_", " "))] if status.link else []),
        *([("record", "a fault was recorded and is unread; `scope` fetches it")] if status.fault_record else []),
        *_output(status),
        ("density", _density(status)),
        (
            "fs",
            f"{format_quantity(status.fs, 'Hz', 6)} set, {format_quantity(status.measured_frequency, 'Hz')} measured",
        ),
        ("modulator", "your own" if status.own_modulator else ntf),
        ("notch", f"{status.notch:.5f} fs" if status.notch else "none"),
        *(
            (name.replace("_", " "), format_quantity(value, "s") if value else "off")
            for name, value in times.items()
            if value is not None
        ),
    ]
    return table(rows)


def _line(status: Status) -> str:
    if status.measured_voltage is None or status.measured_current is None:
        readings = f"density {_density(status)}, {format_quantity(status.measured_frequency, 'Hz')}"
        if status.measured_i1 is not None:
            readings = f"i1 {format_quantity(status.measured_i1, 'A')}, {readings}"
    else:
        output = f"{format_quantity(status.measured_voltage, 'V')}, {format_quantity(status.measured_current, 'A')}"
        readings = f"{output}{' (limit)' if status.limiting else ''}, density {status.measured_density:.4f}"
    return f"{readings}; {_condition(status)}"


def _watch(link: BoardLink, arguments: Namespace) -> None:
    """One line that is redrawn on a terminal; elsewhere, and with --json, a line for each reading."""
    interval = Quantity("s", 0, 3600, "0.2s").parse("interval", arguments.interval or "0.2s")
    in_place = sys.stdout.isatty() and not arguments.json
    with suppress(KeyboardInterrupt):
        for number in itertools.count() if arguments.count is None else range(arguments.count):
            time.sleep(interval if number else 0)
            status = link.status()
            text = json.dumps(status.to_dict()) if arguments.json else _line(status)
            print(f"\r\x1b[K{text}" if in_place else text, end="" if in_place else "\n", flush=True)
    if in_place:
        print()
