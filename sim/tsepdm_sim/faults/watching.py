"""Follows one case until its outcome is decided, and says how it ended."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from tsepdm import Design, State
from tsepdm.design.design import regulator_of
from tsepdm.design.transmitter.logic import Activity
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.spec import switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import measure
from tsepdm_sim.cosim.plant import of_side, side_number
from tsepdm_sim.cosim.profile import MAX_SIMULATED_TIME
from tsepdm_sim.cosim.regulation import retry_time
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.run import Run
from tsepdm_sim.cosim.scenario import Scenario, last_change, timeline
from tsepdm_sim.experiments.regulator import full_current
from tsepdm_sim.faults.cases import Case
from tsepdm_sim.faults.conditions import FULL_LOAD, START_UP
from tsepdm_sim.faults.faults import NO_FAULT, Duty
from tsepdm_sim.faults.results import StressCase, broken_limits, case_of, limits_of

LOOKS = 8  # in the time for which a case is watched
VOLTAGE_ERROR = 0.02  # of the link's voltage
RISING = 0.001  # of the voltage, from one look to the next
OVERLOAD_TIME = 50e-3  # for which the load may take more than its limit
_DRIFT = 0.01  # of a current at full density, from one look to the next
_MOST_WATCHES = 16  # for which an output that still rises is followed
_CURRENT_SHORTFALL = 0.1, 0.02  # of a charger's usual current, and of its full current
_PINGS, _PINGS_OF_A_CHARGER, _REPORTS, _LEAST_TIME = 3, 8, 40, 30e-3  # that a link gets to recover

_PRIMARY_TRIPPED = "the primary's over-current trip is latched, as a switch or a capacitor may have failed"
_RECEIVER_TRIPPED = "the receiver's over-current trip is latched; `protection.retry` would clear it"
_RETRIES_SPENT = "the receiver's over-current came back at every retry"
_OUTPUT_UNWATCHED = (
    "the receiver has latched an over-voltage or lost samples, after which its sensors cannot be trusted with the load"
)
_DISARMED = "a board that has restarted waits to be armed; `board.start_armed = true` would arm it"


class Look(NamedTuple):
    """A stretch of a run: the output's means and extremes, and the amplitudes that the RMS tank currents stand for."""

    voltage: float = 0.0
    current: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    i1: float = 0.0
    i2: float = 0.0


class WatchedRun:
    """A run that is taken on by stretches, of which `now` is the last. The meter writes a row every `row_time`."""

    def __init__(self, design: Design, scenario: Scenario, row_time: float) -> None:
        self.design, self.scenario, self.time, self.now = design, scenario, 0.0, Look()
        self.run = Run(design, scenario, block_time=row_time)
        self.run.plant.set({"output_interval": row_time})
        self.tables = self.run.tables()

    def branch(self, scenario: Scenario) -> Self:
        twin = copy.copy(self)
        twin.scenario, twin.run = scenario, self.run.branch(scenario)
        return twin

    def until(self, time: float) -> Look:
        start, self.time = self.time, min(round(time, 9), MAX_SIMULATED_TIME)
        seen = {name: len(table) for name, table in self.tables.items()}
        self.run.until(round(self.time * self.design.timing.clock))
        self.tables = self.run.tables()
        blocks, rows = (self.tables[name][seen[name] :] for name in ("blocks", "output"))
        if len(rows):
            spans = np.diff(rows["time"], prepend=start)
            voltage, current = (float(rows[name] @ spans / spans.sum()) for name in ("vo", "io"))
            i1, i2 = (math.sqrt(2 * blocks[f"squares{n}"].sum() / spans.sum()) for n in (1, 2))
            self.now = Look(voltage, current, float(rows["vo_min"].min()), float(rows["vo_max"].max()), i1, i2)
        return self.now

    def last(self, side: int, column: str) -> int:
        values = of_side(self.tables["states"], side)[column]
        return int(values[-1]) if len(values) else 0

    def ends(self, activity: Activity) -> bool:
        return activity in self.tables["activity"]["activity"][-1:]

    def has_rested(self, since: float) -> bool:
        activity = self.tables["activity"]
        return self.ends(Activity.RESTING) or Activity.RESTING in activity["activity"][activity["time"] > since]

    def result(self, name: str, lasting: float) -> tuple[Simulation, StressCase]:
        """The case is not yet judged. What it says of the run's end is measured within that much time."""
        tables = dict(self.tables)
        blocks = tables.pop("blocks")
        simulation = self.run.result(measure(blocks), tables)
        last = measure(blocks[blocks["end"] > self.time - lasting], self.time - lasting)
        # Only the bridge can take a current back. More is the error in a shorted battery's large, opposite currents.
        taken_back = min(last.output_power, 0) / last.output_voltage if last.output_voltage > 0 else 0.0
        return simulation, case_of(name, simulation, self.time, last, max(self.now.current, taken_back))


def must_recover(design: Design, case: Case) -> bool:
    return case.fault.ends and is_regulated(design.spec)


def watch(case: Case, run: WatchedRun, usual: Look | None) -> StressCase:
    """Until the link is steady and has done what it must, or else for the case's time and while the output rises.

    A link that must come back to its `usual` output is given the time for that, and so is a load current
    that must come back to its limit. Power that is sent and not received may show only once the loop has settled.
    """
    design, times, limits = run.design, case.times, limits_of(run.design)
    changed, step = max(last_change(case.scenario, design), case.onset), times.watch / LOOKS
    answered = max(changed, times.onsets[START_UP]) + times.reaction + 1.5 * step
    allowed, point = _time_to_recover(design, case) if usual else 0.0, design.operating_point
    run.until(changed)
    overloaded = 0.0  # in all, since an excess may begin late or come and go
    while run.time < MAX_SIMULATED_TIME:
        before, now = run.now, run.until(run.time + step)
        elapsed, undone = run.time - changed + step / 2, _undone_duty(case, run)
        rising = now.voltage - before.voltage > RISING * point.output_voltage
        drift = max(abs(now.i1 - before.i1) / point.i1_amplitude, abs(now.i2 - before.i2) / point.i2_amplitude)
        is_away = usual is not None and not _is_back(case, run, usual)
        is_overloaded = now.current > limits.get("load_current", math.inf) and not case.fault.beyond
        overloaded += step * is_overloaded
        if is_away and not _is_latched(run):
            time_out = allowed
        elif rising:
            time_out = _MOST_WATCHES * times.watch
        elif undone and case.fault.must == Duty.DISBELIEVE:
            time_out = max(times.watch, regulator_of(design).settling_time)
        elif is_overloaded:
            time_out = elapsed + OVERLOAD_TIME - overloaded
        else:
            time_out = times.watch if undone or drift > _DRIFT or run.time < answered else 0
        if elapsed >= time_out:
            break
    simulation, ended = run.result(case.name, 4 * step)
    reason = _why_a_person_is_needed(case, run, simulation, came_back=not is_away) if usual else None
    missed = [undone] if undone else []
    if is_away and not reason:
        missed.append(f"it is not regulating {format_quantity(elapsed, 's', 2)} after the disturbance has ended")
    return replace(
        ended,
        outcome=ended.outcome + "; the output still rises" * rising,
        broken=(*broken_limits(ended, limits), *missed),
        in_use=case.fault is NO_FAULT,
        not_covered_because=case.fault.beyond or None,
        needs_a_person_because=reason,
    )


def _undone_duty(case: Case, run: WatchedRun) -> str | None:
    must, is_powering = case.fault.must, run.ends(Activity.POWERING)
    if must == Duty.WAIT and run.last(1, "faulted"):
        return "the primary trips"
    if must == Duty.STOP and is_powering:
        return "the transmitter drives on"
    if must == Duty.DISBELIEVE and case.condition.name == FULL_LOAD and is_powering and not run.has_rested(case.onset):
        return "the transmitter does not notice, and never stops"
    return None


def _is_back(case: Case, run: WatchedRun, usual: Look) -> bool:
    """A battery's voltage hardly moves, so there the current tells."""
    design, now, primary = run.design, run.now, role_of(run.design.spec, "primary")
    if primary.has_ceiling and not primary.hears_reports:  # it has only a window to keep
        return now.voltage >= (1 - VOLTAGE_ERROR) * min(usual.voltage, regulator_of(design).voltage)
    if _has_ended_the_charge(case, run):
        return True
    # Into diodes, a transmitter serves a light load in bursts, and is off between them.
    running = () if primary.has_ceiling else switched_sides(design.spec)
    if any(run.last(side_number(side), "state") != State.RUN for side in running):
        return False
    if abs(now.voltage - usual.voltage) >= VOLTAGE_ERROR * design.operating_point.output_voltage:
        return False
    shortfall = _CURRENT_SHORTFALL[0] * abs(usual.current) + _CURRENT_SHORTFALL[1] * full_current(design)
    return case.condition.load.battery is None or now.current > usual.current - shortfall


def _has_ended_the_charge(case: Case, run: WatchedRun) -> bool:
    """No current at the target voltage ends a charge. It begins again by itself, once the battery has run down."""
    if run.now.voltage < (regulator_of(run.design).restart_voltage or math.inf):
        return False
    if role_of(run.design.spec, "primary").hears_reports and run.run.plant.reading("charged"):
        return True
    reads_no_current = any(event.signal in ("battery_off", "io_zero") for event in timeline(case.scenario))
    return reads_no_current and run.last(2, "state") == State.OFF and not any(run.last(n, "faulted") for n in (1, 2))


def _time_to_recover(design: Design, case: Case) -> float:
    waiting, pings = 0.0, _PINGS if case.condition.load.battery is None else _PINGS_OF_A_CHARGER
    if transmitter := design.transmitter:
        waiting = pings * (transmitter.ping_interval + transmitter.ping_time)
    if role_of(design.spec, "primary").hears_reports:
        waiting += _REPORTS * design.spec.regulator.report_interval
    settling = max(_LEAST_TIME, 2 * case.times.watch, 2 * regulator_of(design).settling_time)
    return max(waiting, retry_time(design) or 0) + settling


def _is_latched(run: WatchedRun) -> bool:
    """Whether nothing but a command can start the link again."""
    if run.last(1, "faulted") or not run.last(2, "faulted"):
        return bool(run.last(1, "faulted"))
    retry = retry_time(run.design)
    return not retry or run.time > of_side(run.tables["states"], 2)["time"][-1] + _PINGS * retry + _LEAST_TIME


def _why_a_person_is_needed(case: Case, run: WatchedRun, ended: Simulation, *, came_back: bool) -> str | None:
    """None if no person is needed, and also if that is no excuse."""
    spec = run.design.spec
    if came_back:
        return _DISARMED if case.fault.disarms and not spec.board.start_armed else None
    if case.fault.ordinary and role_of(spec, "primary").senses_i1:
        return None
    if run.last(1, "faulted"):
        return _PRIMARY_TRIPPED
    if not run.last(2, "faulted"):
        return None
    if ended.regulation and ended.regulation.trip_cause:
        return _OUTPUT_UNWATCHED
    return _RETRIES_SPENT if retry_time(run.design) else _RECEIVER_TRIPPED
