"""How well a run was regulated, with the pauses, pings and retries by which a link stops and starts itself."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsepdm import Design, State
from tsepdm.design.design import regulator_of
from tsepdm.design.transmitter.logic import Activity
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import bridge_kind
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import Figures, switch_figures
from tsepdm_sim.cosim.plant import Table, of_side
from tsepdm_sim.cosim.scenario import Scenario, last_change, profiles, timeline, true_load

_RETRY_ROOM = _PING_ROOM = 1.5
_FED = 0.1  # of the power of the pings: a load that takes more is served by them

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
    "swinging": "Not regulated, as the output swings",
    "lost lock": "Not regulated, as the receiver loses its lock on i2",
    "pause": "At rest",
    "nothing": "Not regulated",
}
_STOP_THE_RECEIVER = ("reset2", "clock_off2", "supply_off2", "zc_high", "zc_low")

_BACKWARDS = "its zero-crossing comparator is wired backwards"
_MISTRUSTED = "the transmitter stopped at {}, as power was sent and not received: foreign metal, or wrong reports"


def is_paused(design: Design, activity: Table, now: float) -> bool:
    """Whether a sensing transmitter ends without a receiver to feed. A ping goes on only for one that is there."""
    if not (design.transmitter and len(activity)):
        return False
    doing, lasted = activity["activity"][-1], now - activity["time"][-1]
    is_brief = lasted < _PING_ROOM * design.transmitter.ping_time
    return bool(doing == Activity.RESTING or (doing == Activity.PINGING and is_brief))


def is_idle(design: Design, activity: Table, now: float) -> bool:
    """Whether it only pings. It is then neither stopped for good, nor between two bursts that feed a light load."""
    interval = design.spec.transmitter.ping_interval
    if not is_paused(design, activity, now) or now - activity["time"][-1] > _PING_ROOM * interval:
        return False
    return not (role_of(design.spec, "primary").has_ceiling and _stops(activity, now - interval))


def _stops(activity: Table, since: float) -> int:
    """How often a sensing transmitter has stopped powering its load."""
    return int((activity["time"][1:][activity["activity"][:-1] == Activity.POWERING] > since).sum())


def burst_starts(design: Design, activity: Table, since: float, now: float) -> list[float]:
    """When the transmitter began to power its load or, if it has only pinged, to ping.

    There are none for a receiver with switches that is being fed, as its pings are over.
    """
    if not (role_of(design.spec, "primary").has_ceiling or is_paused(design, activity, now)):
        return []
    rows = activity[activity["time"] >= since]
    kind = Activity.POWERING if Activity.POWERING in rows["activity"] else Activity.PINGING
    return list(rows["time"][rows["activity"] == kind])


def standby_power(design: Design, activity: Table, changed: float) -> float | None:
    """What the primary draws over the whole ping intervals since the inputs last `changed`, if there is one."""
    interval, doing = design.spec.transmitter.ping_interval, activity["activity"]
    pings = activity[1:][(doing[:-1] == Activity.RESTING) & (doing[1:] == Activity.PINGING)]
    # The ping at power-up charges the output, and is not like the others.
    pings = pings[pings["time"] > max(changed, interval / 2)]
    # Into diodes, the first rests after a load are shorter.
    brief = np.flatnonzero(np.diff(pings["time"]) < interval)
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
    "swinging", "lost lock" or "nothing" if the set point is missed for another reason. A transmitter that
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
    """Over the stretch that is measured. `error` is a share of the voltage's `target`, or if `limited` of the limit.

    With a `window`, it is by how much the output leaves that.
    """

    target: float
    current: float
    lowest: float
    highest: float
    last: float
    limited: bool
    error: float
    swings: bool
    window: tuple[float, float] | None


def is_served(regulation: RegulationFigures) -> bool:
    """Whether the load gets what it should. A rest is in order only while the output is up."""
    if regulation.in_charge == "pause":
        return regulation.charge_ended or regulation.regulation_error > -_FAR_BELOW
    return regulation.in_charge in ("voltage", "current limit", "window")


def _output_figures(design: Design, scenario: Scenario, figures: Figures, output: Table, *, limited: bool) -> _Output:
    inputs, asked = profiles(scenario, design), regulator_of(design)
    if not len(output):  # the run was shorter than a period
        output = np.zeros(1, output.dtype)
    rows = output[output["time"] >= min(figures.measured_from, output["time"][-1])]
    rows = rows[rows["time"] <= figures.measured_to] if figures.bursts else rows
    voltage, current = float(rows["vo"].mean()), float(rows["io"].mean())
    target, limit = (float(inputs[name].at(rows["time"]).mean()) for name in ("vo_target", "io_limit"))
    value, wanted = (current, limit) if limited else (voltage, target)
    error = (value - wanted) / (wanted or asked.voltage)
    lowest, highest = float(rows["vo_min"].min()), float(rows["vo_max"].max())
    wobbled = any(profile.amplitude for profile in inputs.values())
    swings = figures.settled and not wobbled and highest - lowest > 2 * _SWINGING * target
    primary, window = role_of(design.spec, "primary"), None
    if primary.has_ceiling and not primary.hears_reports:
        window, swings = (asked.voltage, asked.overvoltage), False
        error = min(lowest / window[0] - 1, 0) or max(highest / window[1] - 1, 0)
    return _Output(target, current, lowest, highest, float(output["vo"][-1]), limited, error, swings, window)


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
    output = _output_figures(design, scenario, figures, tables["output"], limited=bool(reading("limiting")))
    level = format_quantity(regulator_of(design).overvoltage, "V")
    causes = {1: f"the output passed regulator.overvoltage = {level}", 2: "its samples stopped coming", 3: _BACKWARDS}
    cause, requested = causes.get(int(reading("first_trip"))), bool(reading("requested"))
    activity, receiver = tables["activity"], of_side(tables["states"], 2)
    ended = bool(reading("charged")) or _has_charge_ended(design, scenario, receiver, output.last - output.target)
    standby = standby_power(design, activity, last_change(scenario, design))
    fed = min(figures.output_power, output.current * output.last)
    if standby and (fed > _FED * standby or not is_paused(design, activity, figures.time)):
        standby = None

    in_charge, warning = "nothing", None
    if reading("mistrusted") or cause:
        pass
    elif ended or standby is not None:
        in_charge = "pause"
    elif (activity["activity"][-1:] == Activity.SENSOR_FAILED).any():
        either = " of i1 or of the supply current" if role_of(design.spec, "primary").senses_supply else ""
        warning = f"the transmitter only pings, as its current sensor{either} shows nothing or its supply is away"
    elif not requested and role_of(design.spec, "primary").wired:
        warning = "the transmitter ends stopped: no request for power reaches it"
    else:
        in_charge, warning = _what_holds(design, scenario, figures, tables, output)
    stopped_at = reading("first_mistrust")
    mistrust = _MISTRUSTED.format(format_quantity(stopped_at, "s", 3)) if stopped_at else None
    return RegulationFigures(
        vo_target=output.target,
        output_current=output.current,
        output_ripple=(output.highest - output.lowest) / 2,
        regulation_error=output.error,
        current_limited=output.limited,
        power_requested=requested,
        trip_cause=cause,
        warnings=tuple(filter(None, (mistrust, warning))),
        standby_power=standby,
        charge_ended=ended,
        in_charge=in_charge,
        window=output.window,
    )


def _what_holds(
    design: Design, scenario: Scenario, figures: Figures, tables: Mapping[str, Table], output: _Output
) -> tuple[str, str | None]:
    """What is in charge of a link that has not stopped for good, and a warning if it misses its set point."""
    error, activity, is_held = output.error, tables["activity"], abs(output.error) <= _HELD
    missed = f"the output is {error:+.1%} from its {'window' if output.window else 'set point'}: "
    if is_idle(design, activity, figures.time) and not (is_held and output.window):
        warning = "the transmitter ends resting or pinging; its standby power takes two ping intervals to measure"
        return "pause" if is_held else "nothing", warning
    if lock_losses(tables["states"], figures.measured_from):
        return "lost lock", None
    if is_held:
        held = "window" if output.window else "current limit" if output.limited else "voltage"
        return "swinging" if output.swings else held, None
    if error < 0 and is_starved(design, scenario, figures, tables["output"]):
        return "starved", None
    if error < 0 and _stops(activity, figures.measured_from) > 1:
        return "nothing", f"{missed}the transmitter keeps stopping and starting again"
    if not figures.settled:
        return "nothing", None
    if bridge_kind(design.spec, "secondary").switched and not of_side(tables["states"], 2)["state"][-1:].any():
        return "nothing", f"{missed}the receiver is not switching"
    if output.swings:
        return "swinging", f"{missed}the loop does not hold it still"
    if error < 0:
        return "weak link", missed + _why_too_weak(design, figures)
    load = true_load(scenario, design)
    if load and not output.limited and output.current * figures.time < error * output.target * load.capacitance:
        return "nothing", f"{missed}nothing drains the output capacitor"
    return "nothing", f"{missed}the loop does not hold it"


def _has_charge_ended(design: Design, scenario: Scenario, receiver: Table, above_target: float) -> bool:
    """A receiver has no port for it. One that has run, and stands still at a full output for no other reason, has."""
    asked, signals = regulator_of(design), {event.signal: event.value for event in timeline(scenario)}
    if not (asked.restart_voltage and (receiver["state"] == State.RUN).any()):
        return False
    stopped = not signals.get("enable2", True) or any(signals.get(name) for name in _STOP_THE_RECEIVER)
    is_full = asked.voltage + above_target >= asked.restart_voltage
    return is_full and not (stopped or receiver["state"][-1] or receiver["faulted"][-1])
