"""Follows one case until it is over, and says how it ended."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from tsepdm import Design, State
from tsepdm.design.design import regulator_of
from tsepdm.design.transmitter.logic import REPORTS_TO_RETRY, Activity
from tsepdm.design.transmitter.sensing import FollowingTransmitter
from tsepdm.spec.roles import is_regulated, role_of
from tsepdm.spec.spec import current_limits, switched_sides
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import measure
from tsepdm_sim.cosim.plant import Table, of_side, side_number
from tsepdm_sim.cosim.regulation import retry_time
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.run import Run
from tsepdm_sim.cosim.scenario import last_change, timeline
from tsepdm_sim.experiments.regulator import full_current
from tsepdm_sim.faults.cases import Case
from tsepdm_sim.faults.conditions import FULL_LOAD
from tsepdm_sim.faults.faults import Duty
from tsepdm_sim.faults.results import StressCase, broken_limits, case_of, limits_of

VOLTAGE_ERROR = 0.02  # of the link's voltage
_CURRENT_SHORTFALL = 0.1, 0.02  # of a charger's usual current, and of its full current
_PINGS = 3
_LEAST_TIME = 30e-3

_PRIMARY_TRIPPED = "the primary's over-current trip is latched, as a switch or a capacitor may have failed"
_RECEIVER_TRIPPED = "the receiver's over-current trip is latched; `protection.retry` would clear it"
_RETRIES_SPENT = "the receiver's over-current came back at every retry"
_OUTPUT_UNWATCHED = (
    "the receiver has latched an over-voltage or lost samples, after which its sensors cannot be trusted with the load"
)
_DISARMED = "a board that has restarted waits to be armed; `board.start_armed = true` would arm it"

LOOKS = 4  # in the time for which a case is watched

_MOST_LOOKS = 16 * LOOKS
RISING = 0.002  # of the voltage, from one look to the next
_AT_REST = 1e-3  # of the trip level
OVERLOAD_TIME = 50e-3  # for which the load may take more than its limit


class MeanOutput(NamedTuple):
    """The means over a stretch of a run."""

    voltage: float
    current: float

    @classmethod
    def of(cls, blocks: Table, output: Table, start: float, end: float) -> Self:
        currents = output["io"][(output["time"] > start) & (output["time"] <= end)]
        voltage = blocks["vo"][(blocks["end"] > start) & (blocks["start"] < end)].mean()
        return cls(float(voltage), float(currents.mean()) if len(currents) else 0.0)


def must_recover(design: Design, case: Case) -> bool:
    return case.fault.ends and is_regulated(design.spec)


def _is_back(design: Design, case: Case, states: Table, now: MeanOutput, usual: MeanOutput) -> bool:
    """A battery's voltage hardly moves, so there the current tells."""
    primary = role_of(design.spec, "primary")
    if primary.has_ceiling and not primary.hears_reports:  # it has only a window to keep
        return now.voltage >= (1 - VOLTAGE_ERROR) * min(usual.voltage, regulator_of(design).voltage)
    if _has_ended_the_charge(design, case, states, now):
        return True
    # Into diodes, a transmitter serves a light load in bursts, and is off between them.
    running = () if primary.has_ceiling else switched_sides(design.spec)
    if any(_last(states, side_number(side), "state") != State.RUN for side in running):
        return False
    if abs(now.voltage - usual.voltage) >= VOLTAGE_ERROR * design.operating_point.output_voltage:
        return False
    shortfall = _CURRENT_SHORTFALL[0] * abs(usual.current) + _CURRENT_SHORTFALL[1] * full_current(design)
    return case.condition.load.battery is None or now.current > usual.current - shortfall


def _has_ended_the_charge(design: Design, case: Case, states: Table, now: MeanOutput) -> bool:
    """No current at the target voltage ends a charge. It begins again by itself, once the battery has run down."""
    restart = regulator_of(design).restart_voltage
    reads_no_current = any(event.signal in ("battery_off", "io_zero") for event in timeline(case.scenario))
    is_stopped = _last(states, 2, "state") == State.OFF and not any(_last(states, n, "faulted") for n in (1, 2))
    return restart is not None and now.voltage >= restart and reads_no_current and is_stopped


def _time_to_recover(design: Design, case: Case) -> float:
    transmitter, regulator = design.transmitter, regulator_of(design)
    waiting = _PINGS * transmitter.ping_interval if transmitter else 0.0
    if isinstance(transmitter, FollowingTransmitter):
        waiting = max(waiting + _PINGS * transmitter.waking_time, transmitter.time_to_find_load)
    if design.spec.regulator and role_of(design.spec, "primary").hears_reports:
        waiting += REPORTS_TO_RETRY * design.spec.regulator.report_interval
    return max(waiting, retry_time(design) or 0) + max(_LEAST_TIME, 2 * case.watch, 2 * regulator.settling_time)


def _is_latched(design: Design, states: Table, time: float) -> bool:
    """Whether nothing but a command can start the link again."""
    if _last(states, 1, "faulted"):
        return True
    receiver = of_side(states, 2)
    if not _last(states, 2, "faulted"):
        return False
    return not retry_time(design) or time > receiver["time"][-1] + _PINGS * (retry_time(design) or 0) + _LEAST_TIME


def _why_a_person_is_needed(design: Design, case: Case, run: Simulation, *, came_back: bool) -> str | None:
    """None if no person is needed, and also if that is no excuse."""
    if came_back:
        return _DISARMED if case.fault.disarms and not design.spec.board.start_armed else None
    if case.fault.ordinary and role_of(design.spec, "primary").senses_i1:
        return None
    if _last(run.states, 1, "faulted"):
        return _PRIMARY_TRIPPED
    if not _last(run.states, 2, "faulted"):
        return None
    if run.regulation and run.regulation.trip_cause:
        return _OUTPUT_UNWATCHED
    return _RETRIES_SPENT if retry_time(design) else _RECEIVER_TRIPPED


def _last(states: Table, side: int, column: str) -> int:
    values = of_side(states, side)[column]
    return int(values[-1]) if len(values) else 0


def output_at_onset(case: Case, run_up: Run) -> MeanOutput:
    tables = run_up.branch(case.scenario).tables()
    return MeanOutput.of(tables["blocks"], tables["output"], case.onset - case.watch / LOOKS, case.onset)


def watch(design: Design, case: Case, run: Run, usual: MeanOutput | None) -> StressCase:
    """Until nothing can change any more, or else for the case's time and as long as the output rises.

    A link that must come back to its `usual` output is given the time for that, and so is a load current
    that must come back to its limit. A wrong report can fit the low power of a start, so that is followed to its end.
    """
    changed, step = max(last_change(case.scenario, design), case.onset), case.watch / LOOKS
    volts, allowed = design.operating_point.output_voltage, _time_to_recover(design, case) if usual else 0.0
    most_current = limits_of(design).get("load_current", np.inf)
    must_disbelieve = case.fault.must == Duty.DISBELIEVE and case.condition.name == FULL_LOAD
    look, before = 0, np.inf
    while True:
        look += 1
        time = float(f"{changed + look * step:.5g}")
        run.until(round(time * design.timing.clock))
        tables = run.tables()
        blocks = tables.pop("blocks")
        now, states = MeanOutput.of(blocks, tables["output"], time - step, time), tables["states"]
        voltage, current = now
        rising, before = bool(voltage - before > RISING * volts), voltage
        is_away = usual is not None and not (_is_back(design, case, states, now, usual) or _is_full(design, case, run))
        waiting = is_away and not _is_latched(design, states, time)
        overloaded = current > most_current and not case.fault.beyond and (look + 1) * step <= OVERLOAD_TIME
        over = _is_over(design, blocks[-2:], states)
        watched = look * step >= allowed if waiting else look >= (_MOST_LOOKS if rising else LOOKS)
        starting = must_disbelieve and time < regulator_of(design).settling_time
        if over or (watched and not overloaded and not starting):
            break
    simulation = run.result(measure(blocks), tables)
    reason = _why_a_person_is_needed(design, case, simulation, came_back=not is_away) if usual else None
    missed = []
    if is_away and not reason:
        missed.append(f"it is not regulating {format_quantity(time - changed, 's', 2)} after the disturbance has ended")
    if case.fault.must == Duty.WAIT and of_side(states, 1)["faulted"].any():
        missed.append("the primary trips")
    if case.fault.must == Duty.STOP and Activity.POWERING in simulation.activity["activity"][-1:]:
        missed.append("the transmitter drives on")
    if must_disbelieve and _has_driven_on(case, simulation):
        missed.append("the transmitter believes the reports")
    last = measure(blocks[-2:] if over else blocks[blocks["end"] > time - 2 * step])
    ended = case_of(case.name, simulation, time, last, current)
    outcome = ended.outcome + "; the output still rises" * (rising and not over)
    ended = replace(ended, outcome=outcome, in_use=case.fault.in_use, not_covered_because=case.fault.beyond or None)
    return replace(ended, broken=(*broken_limits(ended, limits_of(design)), *missed), needs_a_person_because=reason)


def _is_full(design: Design, case: Case, run: Run) -> bool:
    """Whether reports have ended the charge of a battery that is too full for another one."""
    restart = regulator_of(design).restart_voltage
    if not (restart and role_of(design.spec, "primary").hears_reports):
        return False
    return case.condition.voltage > restart and bool(run.plant.reading("charged"))


def _has_driven_on(case: Case, run: Simulation) -> bool:
    """Whether it ends powering, and has never stopped since the fault came."""
    since = run.activity["activity"][run.activity["time"] > case.onset]
    return Activity.POWERING in run.activity["activity"][-1:] and Activity.RESTING not in since


def _is_over(design: Design, blocks: Table, states: Table) -> bool:
    """Whether the primary has latched its fault, and the tank has rung down."""
    levels = enumerate(current_limits(design.spec), start=1)
    at_rest = all(blocks[f"largest{n}"].max() < _AT_REST * level for n, level in levels)
    return at_rest and bool(of_side(states, 1)["faulted"][-1:].any())
