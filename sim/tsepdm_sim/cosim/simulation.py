"""The fast co-simulation: the generated RTL of both cores, compiled, closed around the tank."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np

from tsepdm import FULL_DENSITY, Design, State, TransmitterSpec
from tsepdm.circuit.tank import nominal_beat
from tsepdm.design.core import beat_density
from tsepdm.design.design import regulation_of
from tsepdm.runtime.cache import Journal
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import open_loop
from tsepdm.spec.units import Quantity, format_quantity
from tsepdm_sim.cosim.figures import measure
from tsepdm_sim.cosim.plant import BLOCK_PERIODS, Table, of_side
from tsepdm_sim.cosim.profile import MAX_SIMULATED_TIME
from tsepdm_sim.cosim.regulation import (
    burst_starts,
    is_idle,
    is_paused,
    is_served,
    lock_losses,
    may_retry,
    retry_time,
    standby_power,
    trips,
)
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.run import Run, regulated_settling_time
from tsepdm_sim.cosim.scenario import Scenario, last_change, modulating, profiles, true_load

SIMULATED_TIME = Quantity("s", 1e-6, MAX_SIMULATED_TIME, "20ms")
MAX_RECORDED_HALF_CYCLES = 1_000_000
_MAX_WAVEFORM_CLOCKS = 5_000_000

_MAX_BLOCKS = 2048
_MAX_OUTPUT_ROWS = 16384
_SETTLING_BLOCKS = 24
_SETTLING_DOUBLINGS = 5
_SETTLING_REPORTS = 9
_PAUSES = 4  # ping intervals and retries that a run waits for
_SHOWN_BEATS = 3
_journal: ContextVar[Journal | None] = ContextVar("journal", default=None)


def without_regulator(design: Design) -> Design:
    """The same modulators and timing, with the densities as inputs and the output held at the set point."""
    return replace(design, spec=open_loop(design.spec), regulator=None, transmitter=None)


def without_sensing(design: Design) -> Design:
    """The same receiver, against a primary that does not sense its current."""
    regulator = design.regulator and replace(regulation_of(design), i1_feedback=None)
    spec = replace(design.spec, transmitter=TransmitterSpec())
    return replace(design, spec=spec, regulator=regulator, transmitter=None)


def simulate(
    design: Design,
    scenario: Scenario | None = None,
    *,
    time: float | str | None = None,
    record: bool = False,
    waveform: float | str | None = None,
) -> Simulation:
    """Simulate the gateware around the tank from a cold start, for `time` or else until it has settled or tripped.

    `record` keeps a row for each half wave, half cycle, gate edge and commutation. `waveform` keeps a row
    for each clock of that much time at the end of the run. With neither, memory does not grow with time.
    """
    scenario, journal = scenario or Scenario(), _journal.get()
    if journal is None or record or waveform is not None:
        return _simulate(design, scenario, time, record, waveform)

    def results() -> dict[str, Any]:
        run = _simulate(design, scenario, time, record, waveform)
        return {name: value for name, value in vars(run).items() if name not in ("design", "scenario")}

    return Simulation(design=design, scenario=scenario, **journal.result((design, scenario, time), results))


@contextmanager
def keeping_runs(journal: Journal) -> Iterator[None]:
    """Within this, a run is taken from `journal` or added to it. Recorded ones are large, and are not kept."""
    token = _journal.set(journal)
    try:
        yield
    finally:
        _journal.reset(token)


def settling_run_time(design: Design, scenario: Scenario) -> float:
    """How long a run with no `time` lasts, if it has settled when it is first looked at."""
    return _quiet_from(design, scenario) + _SETTLING_BLOCKS * BLOCK_PERIODS / design.timing.fs


def _quiet_from(design: Design, scenario: Scenario) -> float:
    """When start-up and the last change of an input should have died away."""
    timing = design.timing
    slew_time = FULL_DENSITY / timing.slew_increment / (2 * timing.fs)
    quiet_from = max(timing.start_up_time, last_change(scenario, design) + slew_time)
    if is_regulated(design.spec):
        quiet_from += regulated_settling_time(design, scenario)
    # Into diodes the first rest comes at once, so only a run that ends in one has to wait for them to grow.
    waits_for_a_rest = not role_of(design.spec, "primary").has_ceiling
    return quiet_from + design.transmitter.time_to_rest if design.transmitter and waits_for_a_rest else quiet_from


def _simulate(
    design: Design, scenario: Scenario, time: float | str | None, record: bool, waveform: float | str | None
) -> Simulation:
    timing, regulated = design.timing, is_regulated(design.spec)
    block_time = BLOCK_PERIODS / timing.fs
    changed, quiet_from = last_change(scenario, design), _quiet_from(design, scenario)
    resting = design.transmitter.time_to_rest if design.transmitter else 0.0
    has_ceiling = role_of(design.spec, "primary").has_ceiling
    slowest = min((p.frequency for p in profiles(scenario, design).values() if p.amplitude), default=np.inf)
    observation = max(_SETTLING_BLOCKS * block_time, 3 / slowest)
    end = SIMULATED_TIME.parse("time", min(quiet_from + observation, SIMULATED_TIME.high) if time is None else time)
    longest = min(SIMULATED_TIME.high, MAX_RECORDED_HALF_CYCLES / (2 * timing.fs) if record else np.inf)
    if end > longest:
        raise bad_value(
            "time", time or end, f"a recorded run is limited to {format_quantity(longest, 's')}; shorten it"
        )
    kept = 0 if waveform is None else round(min(SIMULATED_TIME.parse("waveform", waveform), end) * timing.clock)
    if kept > _MAX_WAVEFORM_CLOCKS:
        limit = format_quantity(_MAX_WAVEFORM_CLOCKS / timing.clock, "s")
        raise bad_value("waveform", waveform, f"a waveform is limited to {limit}; shorten it")

    run = Run(design, scenario, block_time=max(min(block_time, end / 32), end / _MAX_BLOCKS), record=record)

    load = true_load(scenario, design)
    drifting = None if regulated else load  # a regulator is faster than R·C
    load_time = drifting.time_constant if drifting else 0.0
    # A slow load doubles the run further, unless it could never settle within the longest, as an open one.
    load_timeout = 2 * drifting.settling_time if drifting and drifting.settling_time < longest else 0.0
    pauses = _PAUSES * ((design.transmitter.ping_interval if design.transmitter else 0) + (retry_time(design) or 0))
    pauses += 2 * resting if has_ceiling else 0
    longest = min(longest, quiet_from + max(1.01 * 2**_SETTLING_DOUBLINGS * observation, load_timeout) + pauses)
    while True:
        if load:
            interval = max(1 / timing.fs, 0 if record else end / _MAX_OUTPUT_ROWS)
            run.plant.set({"output_interval": interval - 0.5 / timing.clock})
        last_clock = round(end * timing.clock)
        run.until(last_clock, waveform_from=last_clock - kept)
        tables = run.tables()
        started = max(quiet_from, _started(tables["states"], changed, end))
        result = _judged(design, run, tables, started, load_time)
        lasting, _ = trips(design, tables["states"])
        if may_retry(design, lasting, end):
            done, end = False, end + observation
        elif is_idle(design, tables["activity"], end):
            done = standby_power(design, tables["activity"], changed) is not None
            end += design.spec.transmitter.ping_interval / 2
        else:
            done, end = result._steady and end - started >= observation / 2, 2 * end - quiet_from
        if (
            done
            or (len(lasting) and not may_retry(design, lasting, result.figures.time))
            or time is not None
            or end > longest
        ):
            break
    # A cycle of losing lock and starting again can look steady, but it is no steady state.
    paused = is_paused(design, tables["activity"], result.figures.time)
    if lock_losses(tables["states"], result.figures.measured_from) and not paused:
        return replace(result, figures=replace(result.figures, settled=False), _steady=False)
    return result


def _judged(design: Design, run: Run, tables: dict[str, Table], started: float, load_time: float) -> Simulation:
    """An output that misses its set point may still be on its way there, more slowly than the currents show."""
    blocks = tables.pop("blocks")
    bursts = burst_starts(design, tables["activity"], started, float(blocks["end"][-1]))
    result = run.result(measure(blocks, started, load_time, bursts), tables)
    regulation = result.regulation
    if not (result._steady and regulation) or is_served(regulation):
        return result
    load, asked = true_load(result.scenario, design), design.spec.regulator
    assert load
    figures = measure(blocks, started, load.time_constant if regulation.in_charge == "weak link" else 0.0, bursts)
    if role_of(design.spec, "primary").hears_reports:
        # Nothing moves between two reports.
        watched = figures.time - started >= _SETTLING_REPORTS * asked.report_interval
        figures = replace(figures, settled=figures.settled and watched)
    return run.result(figures, tables)


def _started(states: Table, changed: float, end: float) -> float:
    """When both sides had finished their soft start. One that waited for a lock or a clear finishes late.

    A side's first start after the inputs last `changed` counts, however late. Further ones in the run's second half
    come of losing lock again and again, which is part of what is measured.
    """
    finished = [0.0]
    for side in (1, 2):
        rows = of_side(states, side)
        times = rows["time"][rows["state"] == State.RUN]
        finished += [*times[times < end / 2], *times[times >= changed][:1]]
        begun = rows[(rows["state"] == State.PRECHARGE) & (rows["time"] >= changed)]
        if len(begun) == 1 and rows["state"][-1] in (State.PRECHARGE, State.SOFT_START):
            finished.append(end)
    return float(max(finished))


def simulate_beat(design: Design, side: int) -> Simulation:
    """The paper's worst case, with side 1 or 2 at the density where first-order skips fall on the beat."""
    k = design.spec.tank.k
    scenario = modulating(side, beat_density(nominal_beat(k) * design.core(SIDES[side - 1]).half_cycles_per_step))
    return simulate(design, scenario, record=True, waveform=_SHOWN_BEATS * 2 / (k * design.timing.fs))
