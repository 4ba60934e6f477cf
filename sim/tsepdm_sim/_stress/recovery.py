"""Whether a regulated link is at work again after a disturbance has ended, or why it needs a person."""

from typing import NamedTuple, Self

from tsepdm import Design, State
from tsepdm._design import regulator_of
from tsepdm._diodes import REPORTS_TO_RETRY
from tsepdm._spec import is_regulated, role_of, switched_sides
from tsepdm._transmitter import Transmitter

from .._cosim import Simulation
from .._experiments import full_current
from .._plant import Table, of_side, side_number, timeline
from .._sensors import retry_time
from .cases import Case

_VOLTAGE_ERROR = 0.02  # of the link's voltage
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


class Output(NamedTuple):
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


def is_back(design: Design, case: Case, states: Table, now: Output, usual: Output) -> bool:
    """A battery's voltage hardly moves, so there the current tells."""
    primary = role_of(design.spec, "primary")
    if primary.has_ceiling and not primary.hears_reports:  # it has only a window to keep
        return now.voltage >= (1 - _VOLTAGE_ERROR) * min(usual.voltage, regulator_of(design).voltage)
    if _has_ended_the_charge(design, case, states, now):
        return True
    # Into diodes, a transmitter serves a light load in bursts, and is off between them.
    running = () if primary.has_ceiling else switched_sides(design.spec)
    if any(_last(states, side_number(side), "state") != State.RUN for side in running):
        return False
    if abs(now.voltage - usual.voltage) >= _VOLTAGE_ERROR * design.operating_point.output_voltage:
        return False
    shortfall = _CURRENT_SHORTFALL[0] * abs(usual.current) + _CURRENT_SHORTFALL[1] * full_current(design)
    return case.condition.load.battery is None or now.current > usual.current - shortfall


def _has_ended_the_charge(design: Design, case: Case, states: Table, now: Output) -> bool:
    """No current at the target voltage ends a charge. It begins again by itself, once the battery has run down."""
    restart = regulator_of(design).restart_voltage
    reads_no_current = any(event.signal in ("battery_off", "io_zero") for event in timeline(case.scenario))
    is_stopped = _last(states, 2, "state") == State.OFF and not any(_last(states, n, "faulted") for n in (1, 2))
    return restart is not None and now.voltage >= restart and reads_no_current and is_stopped


def time_to_recover(design: Design, case: Case) -> float:
    transmitter, regulator = design.transmitter, regulator_of(design)
    waiting = _PINGS * transmitter.ping_interval if transmitter else 0.0
    if isinstance(transmitter, Transmitter):
        waiting = max(waiting + _PINGS * transmitter.waking_time, transmitter.time_to_find_load)
    if design.spec.regulator and role_of(design.spec, "primary").hears_reports:
        waiting += REPORTS_TO_RETRY * design.spec.regulator.report_interval
    return max(waiting, retry_time(design) or 0) + max(_LEAST_TIME, 2 * case.watch, 2 * regulator.settling_time)


def is_latched(design: Design, states: Table, time: float) -> bool:
    """Whether nothing but a command can start the link again."""
    if _last(states, 1, "faulted"):
        return True
    receiver = of_side(states, 2)
    if not _last(states, 2, "faulted"):
        return False
    return not retry_time(design) or time > receiver["time"][-1] + _PINGS * (retry_time(design) or 0) + _LEAST_TIME


def why_a_person_is_needed(design: Design, case: Case, run: Simulation, *, came_back: bool) -> str | None:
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
