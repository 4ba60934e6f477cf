"""How well a run was regulated, with the pauses, pings and retries by which a link stops and starts itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsepdm import Design, State
from tsepdm.design.design import regulation_of, regulator_of
from tsepdm.design.transmitter.diodes import DiodeRegulation
from tsepdm.design.transmitter.logic import Activity
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import bridge_kind
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import Figures, switch_figures
from tsepdm_sim.cosim.plant import Table, of_side
from tsepdm_sim.cosim.scenario import Scenario, last_change, profiles, timeline, true_load

_RETRY_ROOM = 1.5

_HELD = 0.01
_FAR_BELOW = 0.2  # of the target
_SWINGING = 0.1  # of the target, either way; no design leaves so much ripple
_FULL_DRIVE = 0.98
_VERDICTS = {
    "voltage": "Regulated at constant voltage",
    "current limit": "Regulated at constant current",
    "window": "Regulated by the ceiling on i1",
    "weak link": "Not regulated, as the link is too weak for this load",
    "starved": "Not regulated, as the constant-power load holds the output down",
    "bursts": "Not regulated, as the transmitter runs in bursts that are too short for this load",
    "swinging": "Not regulated, as the output swings",
    "lost lock": "Not regulated, as the receiver loses its lock on i2",
    "pause": "At rest",
    "nothing": "Not regulated",
}
_STOP_THE_RECEIVER = ("reset2", "clock_off2", "supply_off2", "zc_high", "zc_low")

_BACKWARDS = "its zero-crossing comparator is wired backwards"
_MISTRUSTED = "the transmitter stopped at {}, as power was sent and not received: foreign metal, or wrong reports"
_IN_BURSTS = "i1 meets its ceiling before the output is up, so the transmitter takes the load for a light one"


def is_paused(activity: Table) -> bool:
    """Whether a sensing transmitter ends without a receiver to feed."""
    return bool(np.isin(activity["activity"][-1:], (Activity.RESTING, Activity.PINGING)).any())


def _has_no_reading(activity: Table) -> bool:
    """Whether a sensing transmitter ends with pings that show no current."""
    return bool((activity["activity"][-1:] == Activity.SENSOR_FAILED).any())


def is_idle(design: Design, activity: Table, now: float) -> bool:
    """Whether it is paused, and not just between two of the bursts with which it feeds a light load behind diodes."""
    if not is_paused(activity):
        return False
    return not (
        role_of(design.spec, "primary").has_ceiling and bursts(activity, now - design.spec.transmitter.ping_interval)
    )


def bursts(activity: Table, since: float) -> int:
    """How often a sensing transmitter has stopped powering its load."""
    return int((activity["time"][1:][activity["activity"][:-1] == Activity.POWERING] > since).sum())


def standby_power(design: Design, activity: Table, changed: float) -> float | None:
    """What the primary draws over the whole ping intervals since the inputs last `changed`, if there is one."""
    rested = activity[1:][
        (activity["activity"][:-1] == Activity.RESTING) & (activity["activity"][1:] == Activity.PINGING)
    ]
    # The ping at power-up charges the output, and is not like the others.
    pings = rested[rested["time"] > max(changed, design.spec.transmitter.ping_interval / 2)]
    # Into diodes, the first rests after a load are shorter.
    brief = np.flatnonzero(np.diff(pings["time"]) < design.spec.transmitter.ping_interval)
    pings = pings[brief[-1] + 1 :] if len(brief) else pings
    if len(pings) < 2:
        return None
    return float((pings["energy1"][-1] - pings["energy1"][0]) / (pings["time"][-1] - pings["time"][0]))


def retry_time(design: Design) -> float | None:
    """After which a receiver's over-current clears itself, if it does."""
    return design.regulator.retry if design.regulator else None


def trips(design: Design, states: Table) -> tuple[Table, Table]:
    """The rows in which a fault latch was set, in time: those that count as trips, and those that were retried."""
    lasting, retried = [], states[:0]
    for side in (1, 2):
        rows = of_side(states, side)
        latched = rows[np.diff(rows["faulted"], prepend=0) > 0]
        if side == 2 and retry_time(design):
            cleared = len(latched) - int(rows["faulted"][-1:].sum())
            retried, latched = latched[:cleared], latched[cleared:]
        lasting.append(latched)
    return np.sort(np.concatenate(lasting), order=["time", "side"]), retried


def may_retry(design: Design, lasting: Table, now: float) -> bool:
    """Whether the only trip is so young that it may still clear itself."""
    retry = retry_time(design)
    return bool(retry and lasting["side"].tolist() == [2] and now < lasting["time"][0] + _RETRY_ROOM * retry)


def lock_losses(states: Table, since: float) -> int:
    """How often the secondary has lost its lock on i2."""
    secondary = of_side(states, 2)
    return int(((secondary["time"] > since) & (np.diff(secondary["locked"], prepend=0) < 0)).sum())


def _rows_without_power(design: Design, scenario: Scenario, figures: Figures, output: Table) -> Table:
    """The measured rows in which a constant-power load was off at some time, though it asked for power.

    Under its threshold it switches off, which can look like a steady state.
    """
    load, rows = true_load(scenario, design), output[output["time"] > figures.measured_from]
    return rows[(rows["vo_min"] < load.power_from) & (load.power.at(rows["time"]) > 0)] if load else rows[:0]


def is_starved(design: Design, scenario: Scenario, figures: Figures, output: Table) -> bool:
    """Whether that load keeps pulling the output back under its threshold. A rising output passes that only once."""
    load, rows = true_load(scenario, design), _rows_without_power(design, scenario, figures, output)
    return bool(load and np.count_nonzero(rows["vo_max"] >= load.power_from) > 2)


def power_load_warning(design: Design, scenario: Scenario, figures: Figures, output: Table) -> str | None:
    load, rows = true_load(scenario, design), _rows_without_power(design, scenario, figures, output)
    if not (load and len(rows)):
        return None
    watts, threshold = float(load.power.at(rows["time"][-1])), format_quantity(load.power_from, "V", 3)
    name = f"the constant-power load of {format_quantity(watts, 'W', 3)}"
    if not is_starved(design, scenario, figures, output):
        return f"{name} gets nothing while the output is under power_from = {threshold}"
    current, asked = figures.output_power / figures.output_voltage, design.spec.regulator
    # The link is a current source, so the same current is more power at a higher voltage.
    would_carry = asked and current >= load.at(figures.time).current(asked.voltage)
    given = format_quantity(figures.output_power, "W", 3)
    return (
        f"{name} is starved: at power_from = {threshold} the link gives {given} in all, "
        f"so that load keeps switching off; {'raise power_from' if would_carry else 'lower the load'}"
    )


@dataclass(frozen=True, kw_only=True)
class RegulationFigures:
    """How well the output was regulated, in SI units, over the same stretch as the run's other figures.

    `regulation_error` is a share of the voltage's target or, while `current_limited`, of the current's limit.
    `output_ripple` is half of peak to peak, in volts. `trip_cause` names the latch that shorted the receiver,
    unless its `fault` input tripped it first. `standby_power` is what a sensing transmitter that rests draws, over
    whole ping intervals.

    `in_charge` says what sets the output: "voltage" or "current limit" if that set point is held within 1 %,
    "weak link" if the link cannot deliver what the load takes, "pause" after a charge or between pings, and "starved",
    "bursts", "swinging", "lost lock" or "nothing" if the set point is missed for another reason. A transmitter that
    gets no reports has no set point, so it is "window" while the output stays in that `window` of voltages.
    """

    vo_target: float
    output_current: float
    output_ripple: float
    regulation_error: float
    current_limited: bool
    power_requested: bool
    trip_cause: str | None
    warnings: tuple[str, ...]
    standby_power: float | None
    charge_ended: bool
    in_charge: str
    window: tuple[float, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "warnings"}

    @property
    def verdict(self) -> str:
        """One sentence that says what sets the output, and how well it is held."""
        return f"{_VERDICTS[self.in_charge]}: {self.describe()}."

    def describe(self) -> str:
        pauses = ["the charge has ended"] if self.charge_ended else []
        if self.standby_power is not None:
            pauses.append(f"the transmitter rests at {format_quantity(self.standby_power, 'W', 2)}")
        if pauses:
            return ", and ".join(pauses)
        held = "its current limit" if self.current_limited else f"its target of {format_quantity(self.vo_target, 'V')}"
        place = f"{self.regulation_error:+z.2%} from {held}"
        if self.window:
            window = f"its window of {' to '.join(format_quantity(volts, 'V') for volts in self.window)}"
            place = f"{self.regulation_error:+.1%} from {window}" if self.regulation_error else f"inside {window}"
        return (
            f"{place}, at {format_quantity(self.output_current, 'A', 3)}, "
            f"with ±{format_quantity(self.output_ripple, 'V', 2)} of ripple"
        )


class _Output(NamedTuple):
    """Over the stretch that is measured. `error` is a share of the voltage's `target`, or if `limited` of the limit."""

    target: float
    current: float
    lowest: float
    highest: float
    last: float
    limited: bool
    error: float
    swings: bool


def is_served(regulation: RegulationFigures) -> bool:
    """Whether the load gets what it should. A rest is in order only while the output is up."""
    if regulation.in_charge == "pause":
        return regulation.charge_ended or regulation.regulation_error > -_FAR_BELOW
    return regulation.in_charge in ("voltage", "current limit", "window")


def _output_figures(design: Design, scenario: Scenario, figures: Figures, output: Table, *, limited: bool) -> _Output:
    inputs = profiles(scenario, design)
    if not len(output):  # the run was shorter than a period
        output = np.zeros(1, output.dtype)
    rows = output[output["time"] >= min(figures.measured_from, output["time"][-1])]
    voltage, current = float(rows["vo"].mean()), float(rows["io"].mean())
    target, limit = (float(inputs[name].at(rows["time"]).mean()) for name in ("vo_target", "io_limit"))
    value, wanted = (current, limit) if limited else (voltage, target)
    error = (value - wanted) / (wanted or regulator_of(design).voltage)
    lowest, highest = float(rows["vo_min"].min()), float(rows["vo_max"].max())
    wobbled = any(profile.amplitude for profile in inputs.values())
    swings = figures.settled and not wobbled and highest - lowest > 2 * _SWINGING * target
    return _Output(target, current, lowest, highest, float(output["vo"][-1]), limited, error, swings)


def _why_too_weak(design: Design, figures: Figures) -> str:
    """Why a steady output is low, with the density if the primary does not send all of its pulses."""
    pulses = sum(switch.turn_ons for place, switch in switch_figures(figures, 1).items() if place.endswith("h"))
    d1 = pulses / (len(bridge_kind(design.spec, "primary").legs) * design.timing.fs)
    held = "the ceiling on i1 holds it" if role_of(design.spec, "primary").has_ceiling else "it runs"
    drive = "" if d1 > _FULL_DRIVE else f", while {held} at d1 = {d1:.2f}"
    return f"the link cannot deliver what the load takes{drive}"


def measure_regulation(
    design: Design, scenario: Scenario, figures: Figures, tables: Mapping[str, Table], reading: Callable[[str], float]
) -> RegulationFigures:
    regulation = regulation_of(design)
    output = _output_figures(design, scenario, figures, tables["output"], limited=bool(reading("limiting")))
    error, limited = output.error, output.limited

    level = format_quantity(regulation.overvoltage, "V")
    causes = (
        None,
        f"the output passed regulator.overvoltage = {level}",
        "its samples stopped coming",
        _BACKWARDS,
        None,
    )
    cause, requested = causes[int(reading("first_trip"))], bool(reading("requested"))
    activity, receiver = tables["activity"], of_side(tables["states"], 2)
    standby = standby_power(design, activity, last_change(scenario, design))
    ended = _has_charge_ended(design, scenario, receiver, output.last - output.target)
    warnings, in_charge = [], "nothing"
    if ended or standby is not None:
        in_charge = "pause"
    elif is_paused(activity):
        in_charge = "pause" if abs(error) <= _HELD else "nothing"
        warnings.append(
            "the transmitter ends resting or pinging; its standby power takes two ping intervals to measure"
        )
    elif _has_no_reading(activity) and not cause:
        warnings.append("the transmitter only pings, as its current sensor shows nothing or its supply is away")
    elif not requested and not cause:
        warnings.append("the transmitter ends stopped: no request for power reaches it")
    elif cause:
        pass
    elif lock_losses(tables["states"], figures.measured_from):
        in_charge = "lost lock"
    elif abs(error) <= _HELD:
        in_charge = "swinging" if output.swings else "current limit" if limited else "voltage"
    elif error < 0 and is_starved(design, scenario, figures, tables["output"]):
        in_charge = "starved"
    elif figures.settled:
        if not receiver["state"][-1:].any():
            why = "the receiver is not switching"
        elif output.swings:
            why, in_charge = "the loop does not hold it still", "swinging"
        elif error < 0:
            why, in_charge = _why_too_weak(design, figures), "weak link"
        elif not limited and output.current * figures.time < error * output.target * _capacitance(scenario, design):
            why = "nothing drains the output capacitor"
        else:
            why = "the loop does not hold it"
        warnings.append(f"the output is {error:+.1%} from its set point: {why}")
    return RegulationFigures(
        vo_target=output.target,
        output_current=output.current,
        output_ripple=(output.highest - output.lowest) / 2,
        regulation_error=error,
        current_limited=limited,
        power_requested=requested,
        trip_cause=cause,
        warnings=tuple(warnings),
        standby_power=standby,
        charge_ended=ended,
        in_charge=in_charge,
    )


def _has_charge_ended(design: Design, scenario: Scenario, receiver: Table, above_target: float) -> bool:
    """No port says so. A receiver that has run, and stands still at a full output for no other reason, has ended it."""
    asked, signals = regulation_of(design), {event.signal: event.value for event in timeline(scenario)}
    if not (asked.restart_voltage and (receiver["state"] == State.RUN).any()):
        return False
    stopped = not signals.get("enable2", True) or any(signals.get(name) for name in _STOP_THE_RECEIVER)
    is_full = asked.voltage + above_target >= asked.restart_voltage
    return is_full and not (stopped or receiver["state"][-1] or receiver["faulted"][-1])


def _capacitance(scenario: Scenario, design: Design) -> float:
    load = true_load(scenario, design)
    assert load
    return load.capacitance


def measure_diodes(
    design: Design, scenario: Scenario, figures: Figures, tables: Mapping[str, Table], reading: Callable[[str], float]
) -> RegulationFigures:
    """With no reports, `regulation_error` is by how much the output leaves its window."""
    regulation, activity = regulator_of(design), tables["activity"]
    assert isinstance(regulation, DiodeRegulation)
    output = _output_figures(design, scenario, figures, tables["output"], limited=bool(reading("limiting")))
    error, window = output.error, None
    if not regulation.report_interval:
        window = regulation.voltage, regulation.overvoltage
        below, above = output.lowest / window[0] - 1, output.highest / window[1] - 1
        error = below if below < 0 else max(above, 0.0)

    standby, ended = standby_power(design, activity, last_change(scenario, design)), bool(reading("charged"))
    warnings, in_charge = [], "nothing"
    missed = f"the output is {error:+.1%} from its {'window' if window else 'set point'}"
    if (stopped_at := reading("first_mistrust")) > 0:
        warnings.append(_MISTRUSTED.format(format_quantity(stopped_at, "s", 3)))
    if ended or standby is not None:
        in_charge = "pause"
    elif not reading("requested"):
        warnings.append("the transmitter ends stopped: no report that asks for power reaches it")
    elif reading("mistrusted"):
        pass
    elif abs(error) <= _HELD and output.swings and not window:
        in_charge = "swinging"
    elif abs(error) <= _HELD:
        in_charge = "window" if window else "current limit" if output.limited else "voltage"
    elif error > 0 and not output.limited and is_paused(activity):
        in_charge = "pause"
        warnings.append(f"{missed}: nothing drains the output capacitor")
    elif is_idle(design, activity, figures.time):
        warnings.append("the transmitter ends resting or pinging; its standby power takes longer to measure")
    elif error < 0 and is_starved(design, scenario, figures, tables["output"]):
        in_charge = "starved"
    elif error < 0 and bursts(activity, figures.measured_from) > 1:
        in_charge = "bursts"
        warnings.append(f"{missed}: {_IN_BURSTS}")
    elif figures.settled:
        in_charge = "weak link" if error < 0 else "nothing"
        why = _why_too_weak(design, figures) if error < 0 else "the ceiling does not hold it"
        warnings.append(f"{missed}: {why}")
    rows, due = tables["output"], last_change(scenario, design) + regulation.settling_time
    low = rows["time"][(rows["vo"] < (1 - _FAR_BELOW) * output.target) & (rows["time"] > due)]
    if in_charge == "voltage" and len(low) and bursts(activity, due) - bursts(activity, low[-1]) > 1:
        late, expected = (format_quantity(float(time), "s", 2) for time in (low[-1], due))
        warnings.append(f"the output was still low at {late}, and should have settled by {expected}: {_IN_BURSTS}")
    return RegulationFigures(
        vo_target=output.target,
        output_current=output.current,
        output_ripple=(output.highest - output.lowest) / 2,
        regulation_error=error,
        current_limited=output.limited,
        power_requested=bool(reading("requested")),
        trip_cause=None,
        warnings=tuple(warnings),
        standby_power=standby,
        charge_ended=ended,
        in_charge=in_charge,
        window=window,
    )
