"""One run of the compiled cores around the plant, which can be taken further, or branched."""

import copy
import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

import tsepdm
import tsepdm_platforms
from tsepdm import CheckError, Design, InputError, Side
from tsepdm.design.design import own_logic, regulator_of
from tsepdm.design.live import LiveRange
from tsepdm.design.receiver.signal_path import SensorPath
from tsepdm.export.verilog import core_modules, switched_side
from tsepdm.protocol import BoardRole, core_constants
from tsepdm.runtime.cache import cache_root, source_digest
from tsepdm.runtime.console import task
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.process import check_cancelled
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import switched_sides
from tsepdm_platforms.host.changes import register_changes
from tsepdm_sim.compiler.libraries import NATIVE, build_with_rtl, compiler_identity
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.plant import TABLE_TYPES, Plant, Table, plant_settings, profile_settings, side_number
from tsepdm_sim.cosim.regulation import is_served, measure_regulation, power_load_warning, trips
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import LIVE_SETTINGS, Event, Scenario, profiles, timeline

# Builds regulated.cpp for a design, and gives it its settings.

_FOREIGN = 0.9, 0.3  # of the voltage and the current: another pad's receiver, which wants more of both

Change = tuple[int, dict[str, float]]
"""A clock, and the plant's settings that change before it."""

_CHUNK_CLOCKS = 1_000_000  # well under a second: how soon Ctrl-C is seen


def cosim_library(design: Design, *, live: bool = False) -> Path:
    """The design's cores around the plant. With `live`, they are as inside a board."""
    return _cosim_library(design, live, cache_root())


@lru_cache(maxsize=32)
def _cosim_library(design: Design, live: bool, root: Path) -> Path:
    cores: dict[str, str] = {side: role_of(design.spec, side).core for side in switched_sides(design.spec)}
    texts = {side: (f"tsepdm_{core}", core_modules(design, core, live=live)) for side, core in cores.items()}
    source = "regulated.cpp" if is_regulated(design.spec) else "cosim.cpp"
    return build_with_rtl(NATIVE / source, texts)


def regulated_settings(design: Design, scenario: Scenario) -> dict[str, float]:
    """What the sensors and the wire take from the design. The scenario's own options are the plant's settings."""
    regulation, secondary = regulator_of(design), role_of(design.spec, "secondary")
    settings = {
        "voltage_full_scale": regulation.scales.voltage_full_scale,
        "current_full_scale": regulation.scales.current_full_scale,
        "overvoltage_level": regulation.overvoltage,
        "sample_rate": regulation.sample_rate,
        "sample_delay": regulation.sensor_path.delay,
        **{f"sensor_lag{index}": lag for index, lag in enumerate(regulation.sensor_path.time_constants)},
        "crowbar": secondary.protects_battery,
        "guard": secondary.guards,
        "link_baud": regulation.logic.wire.baud,
        "has_wire": role_of(design.spec, "primary").wired,
        "has_reports": role_of(design.spec, "primary").hears_reports,
    }
    if sensing := design.transmitter:
        sensors = {"i1": (sensing.current_full_scale, sensing.sensor_time)}
        if sensing.supply_full_scale:
            sensors["ig"] = sensing.supply_full_scale, sensing.supply_sensor_time or 0.0
        for name, (full_scale, sensor_time) in sensors.items():
            lags = SensorPath.of(sensor_time, regulation.sample_rate).time_constants
            settings |= {f"{name}_lag{index}": lag for index, lag in enumerate(lags)}
            settings[f"{name}_full_scale"] = full_scale
    if asked := design.spec.regulator:
        settings |= {"report_interval": asked.report_interval, "foreign_vo": _FOREIGN[0] * asked.voltage}
        settings["foreign_io"] = _FOREIGN[1] * min(regulation.most_current, regulation.current or math.inf)
        settings |= {"boot_time": asked.boot_time or 0.0, "logic_from": asked.logic_from or 0.0}
    return settings


def regulated_settling_time(design: Design, scenario: Scenario) -> float:
    """After a start or a change: the request crosses the link, and the tracker needs a round trip or two more."""
    regulation = regulator_of(design)
    following = design.transmitter.settling_time if design.transmitter else 0.0
    settling, charging = regulation.settling_time, regulation.charging
    if charging and isinstance(scenario.battery, float):
        settling = max(settling, charging.settling_time(scenario.battery))
    return settling + max(regulation.tracking_time + 3 * scenario.link_delay, following)


def live_changes(design: Design, events: Iterable[Event]) -> list[Change]:
    """The events that are live settings, as values on the ports of the core inside a board.

    Raises `InputError` for what `ctl set` would refuse.
    """
    if not (live := [event for event in events if event.signal in LIVE_SETTINGS]):
        return []
    for side in SIDES:
        if (own := own_logic(design, side)) and own.whole_core:
            raise InputError(f"your own {own.name} has no live settings; leave out the events that change those")
    boards = {side: _registers(design, side) for side in switched_sides(design.spec)}
    changes = [(0, _ports(side, registers)) for side, registers in boards.items()]
    for event in live:
        side, name, _ = LIVE_SETTINGS[event.signal]
        written = register_changes(boards[switched_side(design.spec, side)], {name: event.value})
        if name == "fs_trim" and abs(event.value) > (most := LiveRange.of(design, side).fs_trim):
            cure = f"a board refuses an fs so near a resonance of the tank; keep it within ±{most:g}"
            raise bad_value(name, event.value, cure)
        boards[side] |= written
        clock, retuned = round(event.time * design.timing.clock), "ntf_as_built" in written
        changes += [(clock, _ports(side, written | {"retune": retuned}))]
        if retuned:
            changes.append((clock + 1, _ports(side, {"retune": 0})))
    return changes


def _ports(side: Side, registers: dict[str, int]) -> dict[str, float]:
    return {f"live{side_number(side)}.{name}": value for name, value in registers.items()}


def _registers(design: Design, side: Side) -> dict[str, int]:
    """Those of that side's board at power-up that bear on its timing and its modulator."""
    settings = {name: value for name, (_, value) in LiveRange.of(design, side).fields.items()}
    return settings | core_constants(design, side) | {"role": BoardRole.OPEN_LOOP}


def starting_settings(design: Design, scenario: Scenario) -> dict[str, float]:
    """Scenarios that agree in these run alike, until an event comes or a profile moves."""
    settings = plant_settings(design, scenario) | {"enable1": 1, "enable2": 1}
    settings |= {name: profile.before for name, profile in profiles(scenario, design).items()}
    settings["live"] = any(event.signal in LIVE_SETTINGS for event in timeline(scenario))
    return settings | (regulated_settings(design, scenario) if is_regulated(design.spec) else {})


class Run:
    """Runs a plant in chunks, applies the scenario's events on time, and collects the tables."""

    def __init__(self, design: Design, scenario: Scenario, *, block_time: float, record: bool = False) -> None:
        self._design, self._scenario = design, scenario
        self._changes = self._scheduled()
        settings = starting_settings(design, scenario) | self._profile_settings()
        library = cosim_library(design, live=bool(settings["live"]))
        self.plant = Plant(library, settings | {"block_time": block_time, "record": record})
        self._rows: dict[str, Table] = {name: np.empty(0, kind) for name, kind in TABLE_TYPES.items()}

    def branch(self, scenario: Scenario) -> "Run":
        """This run, going on as `scenario` says. If the two were alike so far, it is exactly that scenario's run."""
        twin = copy.copy(self)
        twin._scenario, twin._rows = scenario, dict(self._rows)
        twin._changes = [change for change in twin._scheduled() if change[0] >= self.plant.clocks]
        twin.plant = self.plant.branch(twin._profile_settings())
        return twin

    def _scheduled(self) -> list[Change]:
        events, clock = timeline(self._scenario), self._design.timing.clock
        signals = [(round(e.time * clock), {e.signal: e.value}) for e in events if e.signal not in LIVE_SETTINGS]
        return sorted([*live_changes(self._design, events), *signals], key=lambda change: change[0])

    def _profile_settings(self) -> dict[str, float]:
        named = profiles(self._scenario, self._design).items()
        return {key: value for name, profile in named for key, value in profile_settings(name, profile).items()}

    def until(self, last_clock: int, *, waveform_from: int | None = None) -> None:
        plant, waveform_from = self.plant, last_clock if waveform_from is None else waveform_from
        self._rows["waveform"] = np.empty(0, TABLE_TYPES["waveform"])
        with task("Simulating", last_clock - plant.clocks) as advance:
            while plant.clocks < last_clock:
                check_cancelled()
                while self._changes and self._changes[0][0] <= plant.clocks:
                    plant.set(self._changes.pop(0)[1])
                stops = [last_clock, plant.clocks + _CHUNK_CLOCKS, *(clock for clock, _ in self._changes[:1])]
                if plant.clocks < waveform_from:
                    stops.append(waveform_from)
                plant.keep_waveform(plant.clocks >= waveform_from)
                clocks = min(stops) - plant.clocks
                plant.run(clocks)
                advance(clocks)
        if plant.shoot_through:
            own = [each.name for side in SIDES if (each := own_logic(self._design, side)) and each.whole_core]
            cure = f"check the gates of {' and '.join(own)}" if own else "do not use this gateware, and report it"
            raise CheckError(f"both switches of a leg were on at once; {cure}")

    def tables(self) -> dict[str, Table]:
        self.plant.end_block()
        for name, rows in self._rows.items():
            # As plain numbers, since NumPy would compare the columns of both pieces, one by one.
            self._rows[name] = np.concatenate([rows.view(float), self.plant.take(name).view(float)]).view(rows.dtype)
        return dict(self._rows)

    def result(self, figures: Figures, tables: dict[str, Table]) -> Simulation:
        """`figures` are those of the blocks, and `tables` all the others."""
        design, scenario, reading = self._design, self._scenario, self.plant.reading
        settled = figures.settled and not len(trips(design, tables["states"])[0])
        output = tables["output"]
        measured = (figures.measured_from < output["time"]) & (output["time"] <= figures.measured_to)
        spans = np.diff(output["time"], prepend=0)[measured]
        current = float(np.average(output["io"][measured], weights=spans)) if measured.any() else None
        figures = replace(figures, settled=settled, clamp_energy=reading("clamp_energy"), load_current=current)
        regulated = is_regulated(design.spec)
        regulation = measure_regulation(design, scenario, figures, tables, reading) if regulated else None
        served = not power_load_warning(design, scenario, figures, output)
        served &= regulation is None or is_served(regulation)
        figures = replace(figures, settled=settled and served)
        return Simulation(
            design=design, scenario=scenario, figures=figures, regulation=regulation, _steady=settled, **tables
        )


def pace(design: Design, scenario: Scenario) -> float:
    """The seconds that one core of this machine now takes for a simulated second, from a short trial."""
    plant = Run(design, scenario, block_time=1e-3).plant
    plant.run(min(round(2 * design.timing.start_up_time * design.timing.clock), _CHUNK_CLOCKS))
    start = time.perf_counter()
    plant.run(_CHUNK_CLOCKS)
    return (time.perf_counter() - start) / _CHUNK_CLOCKS * design.timing.clock


def simulator_identity() -> tuple[object, ...]:
    """All that a run's result depends on, apart from the design and the scenario."""
    return (
        source_digest(Path(tsepdm.__file__).parent),
        source_digest(
            Path(tsepdm_platforms.__file__).parent, without=("builder", "flashing", "timing_report", "toolchain")
        ),
        source_digest(Path(__file__).parents[1], without=("formal/", "measuring/", "regression/", "report/")),
        compiler_identity(),
    )
