"""The cocotb tests that `verify` runs. They see the cores' ports only, so they fit netlists too."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tsepdm import Design, Side
from tsepdm.design.design import regulation_of
from tsepdm.design.transmitter.logic import CeilingParameters, ChargerParameters, FollowingParameters
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import switched_sides

if TYPE_CHECKING:
    from amaranth.lib.wiring import Member

JOB_FILE = "job.pickle"

# Each test and its module, the longest first. A name with no test behind it fails.
_MODULES = {
    "modulation": ("float_reference", "float_reference_low"),
    "closed_loop": ("tank_full_density", "tank_primary_skipping", "tank_secondary_skipping"),
}
TESTS = {name: module for module, names in _MODULES.items() for name in names}
TESTS |= {f"stream_{shape}": "modulation" for shape in ("constant", "ramp", "sine", "step", "random", "rails")}
TESTS["modulator_alone"] = "modulation"
TESTS |= dict.fromkeys(
    ("reset_and_idle", "gate_timing", "precharge", "fault", "disable", "locking", "signal_loss", "blanking"),
    "protection",
)
# These run on the transmitter and the receiver, in the places of the primary and the secondary.
REGULATED_TESTS = dict.fromkeys(("receiver_tank", "receiver_model"), "regulation")
REGULATED_TESTS |= dict.fromkeys(
    ("receiver_polarity", "receiver_overvoltage", "receiver_guard", "receiver_samples", "receiver_unlocked"), "shorting"
)
REGULATED_TESTS |= dict.fromkeys(("transmitter_follows", "transmitter_noise"), "wire")
# And these on a sensing transmitter, which stands for the one that needs the wire.
_SENSING = ("tank", "misfit", "wire", "wakes", "dead_i1", "pings", "stop", "listens", "unloaded", "overload", "model")
SENSING_TESTS = {f"transmitter_{name}": "sensing" for name in (*_SENSING, "dead_ig", "samples")}
# And these on a receiver that has the feature.
CHARGING_TESTS = dict.fromkeys(("receiver_charge_end", "receiver_crowbar"), "charging")
_NEED_A_SECONDARY_CORE = ("locking", "signal_loss", "blanking", "tank_secondary_skipping")


def tests_for(design: Design) -> list[str]:
    """Those that have a core to test."""
    diodes = "secondary" not in switched_sides(design.spec)
    names = [name for name in TESTS if not (diodes and name in _NEED_A_SECONDARY_CORE)]
    sensing = _sensing_tests(design)
    secondary = role_of(design.spec, "secondary")
    if not secondary.regulates:
        return [*sensing, *names]
    features = regulation_of(design).logic.charge, secondary.protects_battery
    charging = (name for name, present in zip(CHARGING_TESTS, features, strict=True) if present)
    regulated = (name for name, module in REGULATED_TESTS.items() if module != "wire" or not sensing)
    return [*sensing, *regulated, *charging, *names]


def _sensing_tests(design: Design) -> list[str]:
    if not design.transmitter:
        return []
    logic = design.transmitter.logic
    following = logic.law if isinstance(logic.law, FollowingParameters) else None
    reports = logic.law.reports if isinstance(logic.law, CeilingParameters) else None
    has = {
        "misfit": reports,
        "wire": role_of(design.spec, "primary").wired,
        "wakes": following and following.ping and following.ping.waking,
        "pings": not following or following.ping,
        "listens": following and following.listening,
        "unloaded": not following,
        "overload": following,
        "model": not isinstance(
            reports, ChargerParameters
        ),  # whose ceiling and limit never hold still, and have no port
        "dead_ig": logic.meter,
    }
    return [name for name in SENSING_TESTS if has.get(name.removeprefix("transmitter_"), True)]


def port_directions(cores: dict[Side, str], design: Design) -> dict[Side, dict[str, bool]]:
    """Of the core on each side."""
    return {
        side: {name: port.flow.name == "In" for name, port in ports(core, design).items()}
        for side, core in cores.items()
    }


def ports(core: str, design: Design | None = None) -> "dict[str, Member]":
    from tsepdm.rtl.ports import core_ports

    return dict(core_ports(core, design).members)


@dataclass(frozen=True)
class Job:
    design: Design
    # Each port, and whether it is an input. Read here, so that no simulator has to load Amaranth.
    is_input: dict[Side, dict[str, bool]]
    waves: Path | None = None  # the folder for a VCD file of each test's ports
    trace_from: int | None = None  # the clock from which a traced top module records all signals
