"""The short specs of `init --kind`. Each states requirements, so that it still works once the user has changed them."""

from pathlib import Path

from tsepdm.runtime.files import StrPath
from tsepdm.spec.keys import Choice
from tsepdm.spec.reader import SPEC_FORMAT, Overrides, parse_spec
from tsepdm.spec.spec import given_keys
from tsepdm.spec.writer import with_key_written, write_new_file

_TANK = """\
[tank]
Vg = "48V"              # the DC supply
fs = "150kHz"           # the switching frequency
k = 0.2                 # the coupling, and how far it moves
k_min = 0.185
k_max = 0.215
Qcoil1 = 200            # each coil's quality factor at fs
Qcoil2 = 150
C_tolerance = "1%"      # tsepdm chooses capacitors that keep ZVS over this
# L1 = "47uH"           # give the coils if you have them; otherwise tsepdm chooses them
# L2 = "15uH"
# L_max = "100uH"       # the limits of your parts, if they have any; likewise with 2
# coil_current1 = "8A"
# capacitor_voltage1 = "1kV"

[transmitter]
sensing = true          # the primary measures its current, and stops when the receiver is gone
"""
_SWITCHES = """\
[bridges]
Rds_on1 = "20mOhm"      # of one switch on each side
Rds_on2 = "10mOhm"
Coss1 = "200pF"
Coss2 = "300pF"
"""
_DIODES = """\
[bridges]
secondary = "diodes"
diode_drop = "0.5V"
Rds_on1 = "20mOhm"      # of one primary switch
Coss1 = "200pF"
"""
_CHARGER = """\
[load]
battery = "25V"         # its open-circuit voltage as a simulation starts
battery_min = "21V"     # the emptiest that must get the full current
battery_resistance = "100mOhm"

[regulator]
voltage = "29.4V"       # CV
current = "4A"          # CC
end_current = "400mA"   # the charge ends below this
"""
_SUPPLY = """\
[load]
resistance = "6Ohm"     # the heaviest load; for a DC-DC converter, give its power instead

[regulator]
voltage = "24V"
"""
_CONVERTER = """\
[load]
power = "60W"           # what the converter behind the diodes draws

[regulator]
voltage = "24V"         # the least that it gets; `tsepdm design` shows the most
"""
_REPORTS = "link = true             # the receiver reports the battery's voltage and current by radio\n"

STARTERS = {
    "supply": ("A 24 V, 96 W supply, whose receiver has switches and regulates.", _SWITCHES, _SUPPLY),
    "charger": ("A 4 A charger for a 7S pack, whose receiver has switches and regulates.", _SWITCHES, _CHARGER),
    "diodes": ("A 60 W link whose receiver is only diodes, with a DC-DC converter behind them.", _DIODES, _CONVERTER),
    "diode-charger": (
        "A 4 A charger for a 7S pack, whose receiver has diodes and a radio.",
        _DIODES,
        _CHARGER + _REPORTS,
    ),
}


def write_starter(path: StrPath, kind: str, overrides: Overrides = ()) -> Path:
    """Write a short spec for a "supply", a "charger", "diodes" or a "diode-charger" to a new file. Never overwrites.

    `overrides` have the forms that `load_spec` takes.
    """
    title, bridges, output = STARTERS[Choice(tuple(STARTERS)).parse("kind", kind)]
    head = f"# {title}\n# Put in your own values. docs/spec.md lists every key.\nformat = {SPEC_FORMAT}\n"
    text = "\n".join([head, output, _TANK, bridges])
    usual, wanted = (given_keys(parse_spec(text, Path(path), each)) for each in ((), overrides))
    for key in usual | wanted:
        if usual.get(key) != wanted.get(key):
            text = with_key_written(text, key, wanted.get(key))
    return write_new_file(path, text)
