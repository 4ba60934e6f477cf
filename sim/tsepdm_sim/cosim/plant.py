"""Python's handle on the native plant, with the settings that it reads and the tables that it fills; see plant.hpp."""

import copy
import ctypes
import math
import weakref
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsepdm import Design, InputError, Side
from tsepdm.circuit.harmonic import ZVS_LIMIT
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.sections import SIDES, parse_side
from tsepdm.spec.spec import bridge_kind, current_limits
from tsepdm.spec.units import format_quantity
from tsepdm_sim.compiler.libraries import NATIVE, build_library
from tsepdm_sim.cosim.profile import Profile
from tsepdm_sim.cosim.scenario import (
    Event,
    Scenario,
    TrueLoad,
    circuit_changes,
    foreign_metal,
    timeline,
    true_coupling,
    true_load,
    true_supply,
)

Table = NDArray[Any]
Reals = NDArray[np.float64]

_PER_SIDE = (
    "waves",
    "sum",
    "smallest",
    "largest",
    "peak",
    "voltage",
    "energy",
    "commutations",
    "soft",
    "commutation_sum",
    "zvs",
    "squares",
    "rail_squares",
    "heat",
    "switches",
)
PLACES = ("ah", "al", "bh", "bl")
# A column `switches` holds a table of its own: these values, for each of a side's four switches.
PER_SWITCH = ("squares", "turn_ons", "turn_on_loss", "turn_off_loss", "diode_loss")
_SHAPES = {f"switches{side}": (len(PLACES), len(PER_SWITCH)) for side in (1, 2)}
# The tables that the native meter fills, in the order of `Table` in plant.hpp.
_COLUMNS = {
    "blocks": (
        *("start", "end", "vo", "vo_peak", "vg", "foreign_heat"),
        *(f"{name}{side}" for side in (1, 2) for name in _PER_SIDE),
    ),
    "states": ("time", "side", "state", "locked", "faulted"),
    "envelope": ("time", "side", "peak"),
    "commutations": ("time", "side", "leg_b", "rising", "current_at_turn_off", "current_at_turn_on", "soft"),
    "gates": ("time", "gates"),
    "half_cycles": ("time", "side", "state", "pulse", "density"),
    "waveform": ("time", "i1", "i2", "vc1", "vc2", "u1", "u2", "vo", "gates", "zc", "va1", "va2", "io"),
    "output": ("time", "vo", "vo_min", "vo_max", "io", "energy1", "energy2"),
    "turn_ons": ("time", "side", "leg_b", "high", "voltage", "rail"),
    "activity": ("time", "activity", "energy1"),
}
TABLE_TYPES = {
    name: np.dtype([(column, np.float64, _SHAPES.get(column, ())) for column in columns])
    for name, columns in _COLUMNS.items()
}

# Bit n of a `gates` column.
GATE_NAMES = tuple(f"{side}_{gate}" for side in ("primary", "secondary") for gate in PLACES)

BLOCK_PERIODS = 128
_FASTEST_FLOAT = 30  # radians a clock; tank.hpp divides the clock while a leg floats

_STATE_NAMES = ("j1", "j2", "v1", "v2", "vg", "vo")

_HANDLE, _INTEGER, _REAL = ctypes.c_void_p, ctypes.c_int64, ctypes.c_double
_FUNCTIONS = {
    "plant_create": (_HANDLE,),
    "plant_copy": (_HANDLE, _HANDLE),
    "plant_destroy": (None, _HANDLE),
    "plant_set": (None, _HANDLE, ctypes.c_char_p, _REAL),
    "plant_apply": (None, _HANDLE),
    "plant_read_profiles": (None, _HANDLE),
    "plant_run": (None, _HANDLE, _INTEGER),
    "plant_set_gates": (None, _HANDLE, _INTEGER),
    "plant_sense": (_INTEGER, _HANDLE),
    "plant_shoot_through": (_INTEGER, _HANDLE),
    "plant_state": (_REAL, _HANDLE, _INTEGER),
    "plant_reading": (_REAL, _HANDLE, ctypes.c_char_p),
    "plant_keep_waveform": (None, _HANDLE, _INTEGER),
    "plant_end_block": (None, _HANDLE),
    "plant_table_size": (_INTEGER, _HANDLE, _INTEGER),
    "plant_take_table": (None, _HANDLE, _INTEGER, _HANDLE),
    "plant_quiet_clocks": (_INTEGER, _HANDLE, _INTEGER),
    "plant_system_matrix": (None, _HANDLE, _HANDLE),
}


def side_number(side: Side) -> int:
    """As in the `side` columns, and in names such as d1 and i2."""
    return SIDES.index(parse_side(side)) + 1


def of_side(table: Table, side: int) -> Table:
    """The rows of side 1, the primary, or 2."""
    rows: Table = table[table["side"] == side]
    return rows


def plant_settings(design: Design, scenario: Scenario) -> dict[str, float]:
    """The true circuit at time zero: the design's, with whatever the scenario says is different."""
    spec, bridges = design.spec, design.spec.bridges
    settings = {name: value for name, value in asdict(spec.tank).items() if value is not None}
    settings |= circuit_changes(scenario)
    settings |= {"fs": design.timing.fs, "clock": design.timing.clock, "block_time": BLOCK_PERIODS / design.timing.fs}
    for n, side in enumerate(SIDES, start=1):
        settings[f"switches{n}"] = (1 << len(bridge_kind(spec, side).gates)) - 1  # as gate bits
        settings |= {f"{key}{n}": getattr(bridges, f"{key}{n}") for key in ("Coss", "diode_drop", "switching_time")}
    settings["zvs_limit"] = ZVS_LIMIT
    settings["current_limit1"], settings["current_limit2"] = current_limits(spec)
    if scenario.comparator_delay is None:
        settings["comparator_delay"] = bridges.sense_delay
    settings["k"] = (coupling := true_coupling(scenario, design)).before
    settings["Vg"] = true_supply(scenario, design).before
    settings["foreign_resistance"] = (metal := foreign_metal(scenario)).before

    # Crossings are found by looking once a clock, so nothing may swing much faster than that.
    leakage = 1 - coupling.highest
    rates = {f"L{n} and C{n}": 1 / math.sqrt(settings[f"L{n}"] * leakage * settings[f"C{n}"]) for n in (1, 2)}
    rates |= {f"L{n} and R{n}": settings[f"R{n}"] / (settings[f"L{n}"] * leakage) for n in (1, 2)}
    rates["L1 and foreign_resistance"] = metal.highest / (settings["L1"] * leakage)
    if load := true_load(scenario, design):
        settings |= _load_settings(load, scenario)
        rates["the battery's resistance and the load's C"] = 1 / (
            (load.battery_resistance or math.inf) * load.capacitance
        )
        rates["the load's R and C"] = 1 / (load.resistance.lowest * load.capacitance)
        rates["L2 and the load's C"] = 1 / math.sqrt(settings["L2"] * leakage * load.capacitance)
    for name in () if load else ("initial_vo", "clamp_voltage"):
        if value := getattr(scenario, name):
            raise bad_value(name, value, "the output is a fixed Vo; give a load, or leave it out")
    for parts, rate in rates.items():
        if rate > design.timing.clock:
            raise InputError(
                f"{parts} give a time constant of {format_quantity(1 / rate, 's')}, shorter than a clock, which "
                "cannot be simulated; check their values and units"
            )
    for n in (1, 2):
        least = 1 / (settings[f"L{n}"] * leakage * (_FASTEST_FLOAT * design.timing.clock) ** 2)
        if 0 < (capacitance := settings[f"Coss{n}"]) < least:
            cure = f"under {format_quantity(least, 'F', 2)} it rings too fast to simulate; check its unit, or write 0"
            raise bad_value(f"bridges.Coss{n}", format_quantity(capacitance, "F"), cure)
    return settings


def _load_settings(load: TrueLoad, scenario: Scenario) -> dict[str, float]:
    settings = {"load_resistance": load.resistance.before, "load_capacitance": load.capacitance}
    settings |= {"load_power": load.power.before, "power_from": load.power_from}
    settings |= {key: getattr(load, key) or 0.0 for key in ("battery", "battery_resistance", "battery_capacitance")}
    if scenario.initial_vo is None and Event(0, "battery_off", True) not in timeline(scenario):
        settings["initial_vo"] = settings["battery"]
    return settings


def profile_settings(name: str, profile: Profile) -> dict[str, float]:
    """What `Profile::read` in plant.hpp reads."""
    terms = {term: value for term, value in vars(profile).items() if not isinstance(value, tuple)}
    for index, (time, value) in enumerate(zip(profile.times, profile.values, strict=True)):
        terms |= {f"time{index}": time, f"value{index}": value}
    return {f"{name}.{term}": value for term, value in (terms | {"points": len(profile.times)}).items()}


@cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.PyDLL(str(path))
    # Only the long call lets go of the GIL. After each short one, getting it back from a busy thread would take longer.
    library.plant_run = ctypes.CDLL(str(path)).plant_run  # type: ignore[attr-defined]
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


def plant_library() -> Path:
    return build_library(NATIVE / "bare_plant.cpp")


class Plant:
    """One native plant, of whichever kind the `library` makes. `run` releases the GIL."""

    def __init__(self, library: Path, settings: Mapping[str, float]) -> None:
        self.native = _load(library)
        self._own(self.native.plant_create())
        self.clocks = 0
        self.set(settings)

    def _own(self, handle: int) -> None:
        self.handle = handle
        weakref.finalize(self, self.native.plant_destroy, handle).atexit = False

    def _store(self, settings: Mapping[str, float]) -> None:
        for name, value in settings.items():
            self.native.plant_set(self.handle, name.encode(), value)

    def set(self, settings: Mapping[str, float]) -> None:
        self._store(settings)
        self.native.plant_apply(self.handle)

    def branch(self, profiles: Mapping[str, float]) -> "Plant":
        """A copy in the very same state, whose inputs go on as these settings of profiles say."""
        twin = copy.copy(self)
        twin._own(self.native.plant_copy(self.handle))
        twin._store(profiles)
        self.native.plant_read_profiles(twin.handle)
        return twin

    def run(self, clocks: int) -> None:
        self.native.plant_run(self.handle, clocks)
        self.clocks += clocks

    def set_gates(self, gates: int) -> None:
        self.native.plant_set_gates(self.handle, gates)

    def sense(self) -> int:
        """Bit 0 is zc; bits 1 and 2 are the primary's and the secondary's over-current comparator."""
        return int(self.native.plant_sense(self.handle))

    def quiet_clocks(self, limit: int) -> int:
        return int(self.native.plant_quiet_clocks(self.handle, limit))

    def state(self, name: str) -> float:
        return float(self.native.plant_state(self.handle, _STATE_NAMES.index(name)))

    def reading(self, name: str) -> float:
        """What the library's own wiring tells under that name."""
        return float(self.native.plant_reading(self.handle, name.encode()))

    @property
    def shoot_through(self) -> bool:
        return bool(self.native.plant_shoot_through(self.handle))

    def keep_waveform(self, keep: bool) -> None:
        self.native.plant_keep_waveform(self.handle, keep)

    def end_block(self) -> None:
        self.native.plant_end_block(self.handle)

    def take(self, name: str) -> Table:
        """The rows that a table has gained since it was last taken."""
        index = list(TABLE_TYPES).index(name)
        values = np.empty(self.native.plant_table_size(self.handle, index))
        self.native.plant_take_table(self.handle, index, values.ctypes.data)
        return values.view(TABLE_TYPES[name])
