"""The few cases that decide whether a regulated link works and is safe, with sensors as far off as real ones."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from tsepdm import Design, LoadSpec
from tsepdm.circuit.corners import Corner
from tsepdm.design.design import regulation_of, regulator_of
from tsepdm.design.receiver.working import LIGHT_LOAD
from tsepdm.design.transmitter.logic import Activity
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.roles import role_of
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.scenario import Event, at_corner
from tsepdm_sim.experiments.regulator import bench_scenario, settled_by
from tsepdm_sim.faults.conditions import FULL_LOAD, LIGHT, Changes, load_opened, rounded, rounded_corners
from tsepdm_sim.faults.results import LOAD_MARGIN, StressCase, broken_limits
from tsepdm_sim.faults.watching import OVERLOAD_TIME, RISING, VOLTAGE_ERROR, WatchedRun

# The gain errors of the sensors of i1 and of the supply current, named after what they make the transmitter do.
_SENDS_LEAST, _SENDS_MOST, _MISSES_A_LOAD = (0.03, 0.03), (-0.03, -0.03), (0.03, -0.03)
_NO_LOAD, _EMPTIEST = "no load", "emptiest battery"
_WINDOW_ERROR = 0.01  # as `simulate` judges it
_SHORTFALL = 0.1  # of the current's limit
_NEARLY_FULL = 0.97  # of the voltage, at full current: the most work that is still judged by the current
_NEARLY_TOO_HIGH = 0.995  # of the OVP level; pings that lift the output from here would get there in the end
_DROPPED = 0.8  # of the voltage, for a load that has no threshold of its own
_ABOVE_PRINTED = 1.15  # `design` gives amplitudes for exact sensors, and without the ripple of the skips
_ROWS = 64  # of the meter, in a settling time
_MOST_STEPS = 8  # for which an output that still rises is followed
_WRONG_REPORTS = {
    "reports read 0 A": ("io_zero",),
    "reports read 0": ("vo_zero", "io_zero"),
    "reports stuck": ("reports_stuck",),
    "reports come from another pad": ("reports_foreign",),
}


def quick_limits(design: Design) -> dict[str, float]:
    asked = regulator_of(design)
    limits = {"output_voltage_peak": asked.overvoltage}
    return limits | ({"load_current": LOAD_MARGIN * asked.current} if asked.current else {})


class _Trial(WatchedRun):
    """A run from a cold start at one corner. `facts` are the figures that `design` prints."""

    def __init__(
        self, design: Design, facts: dict[str, Any], corner: Corner, load: str, errors: tuple[float, float], **more: Any
    ) -> None:
        primary, transmitter = role_of(design.spec, "primary"), design.transmitter
        self.facts, self.asked, self.load = facts, regulator_of(design), corner.load
        self.highest_voltage = getattr(self.asked, "highest_voltage", math.inf)  # which is printed behind diodes
        self.wanted_current = self.asked.current or math.inf
        if self.load.battery is not None:  # `design` warns if this is less than the limit
            self.wanted_current = min(self.wanted_current, self.asked.most_current)
        if load == LIGHT:
            power = self.load.power and rounded(self.load.power / LIGHT_LOAD)
            self.load = replace(self.load, resistance=rounded(LIGHT_LOAD * self.load.resistance), power=power)
        elif load == FULL_LOAD and self.load.battery is not None:
            nearly_full = _NEARLY_FULL * self.asked.voltage - self.wanted_current * self.load.battery_resistance
            self.load = replace(self.load, battery=max(rounded(nearly_full, 4), self.load.battery))
        elif load == _NO_LOAD:
            more |= load_opened(self.load, 0)
        self.where = f"{load}, {replace(corner, load=LoadSpec()).describe(design.spec)}"
        for sensor, is_there, error in ("i1", primary.senses_i1, errors[0]), ("ig", primary.senses_supply, errors[1]):
            if is_there:
                more[f"{sensor}_gain_error"] = error
                self.where += f", {sensor} read {100 * error:+g} %"
        scenario = at_corner(bench_scenario(design, None), replace(corner, load=self.load), design.spec)
        self.settling = rounded(settled_by(design, scenario), 3)
        self.time_to_rest = transmitter.time_to_rest if transmitter and not primary.hears_reports else 0.0
        self.ping_period = rounded(transmitter.ping_interval + transmitter.ping_time, 3) if transmitter else 0.0
        # For this long the load must be served, which gives a transmitter that overlooks it the time to rest.
        self.hold = rounded(max(self.settling / 4, min(self.time_to_rest, OVERLOAD_TIME)), 2)
        super().__init__(design, replace(scenario, **more), max(self.settling, self.ping_period / 8) / _ROWS)

    def changed(self, changes: Changes, *signals: str) -> Self:
        """A branch, in which the `signals` go high now."""
        events = [*changes.get("events", self.scenario.events), *(Event(self.time, each, 1) for each in signals)]
        return self.branch(replace(replace(self.scenario, **changes), events=events))

    def follow_rise(self, step: float) -> None:
        for count in range(_MOST_STEPS):
            before, highest = self.now.highest, self.until(self.time + step).highest
            if highest > self.asked.overvoltage or (count and highest - before < RISING * self.asked.voltage):
                break

    def service(self, *, may_drop: bool = False) -> Iterator[str]:
        """Waits for the settling time, and says what is amiss. An output that was up must not drop meanwhile."""
        asked, primary = self.asked, role_of(self.design.spec, "primary")
        was_running, settling = self.time > 0 and not may_drop, self.until(self.time + self.settling)
        looks = [self.until(self.time + self.hold / 4) for _ in range(4)]
        lowest = min(look.lowest for look in ([settling, *looks] if was_running else looks))
        usual = min(asked.voltage, self.wanted_current * self.load.resistance)
        # `design` says how far a step of the load takes the output before a transmitter has followed.
        stated = (self.facts["transmitter"] or {}).get("step_voltage") or math.inf
        sagged = min(_DROPPED * usual * (1 - getattr(asked, "droop", 0)), stated)
        if primary.wired and not primary.senses_i1:  # it stays at its lowest density until it is asked for more
            sagged *= regulation_of(self.design).tracking.lowest
        needed = self.load.power_from if self.load.power else sagged
        needed = max(needed, self.design.spec.regulator.logic_from or 0)
        if self.load.battery is None and lowest < needed and (was_running or looks[0].highest > needed):
            fall = f"to {_volts(lowest)} and must stay above {_volts(needed)}"
            if self.load.power and needed == self.load.power_from:  # which then holds the output just there
                fall = f"to the {_volts(needed)} at which it switches off"
            yield f"the load is dropped, as the output falls {fall}"

        window = primary.has_ceiling and not primary.hears_reports
        top, error = (self.highest_voltage, _WINDOW_ERROR) if window else (asked.voltage, VOLTAGE_ERROR)
        for look in looks:
            is_up = look.voltage >= min((1 - error) * asked.voltage, asked.restart_voltage or math.inf)
            is_over = look.voltage > (1 + error) * top or look.current > LOAD_MARGIN * (asked.current or math.inf)
            if is_over or not (is_up or look.current >= (1 - _SHORTFALL) * self.wanted_current):
                wanted = _volts(asked.voltage) + f" to {_volts(top)}" * window
                wanted += f" or {_amperes(self.wanted_current)}" if asked.current else ""
                got, late = f"{_volts(look.voltage)} and {_amperes(look.current)}", format_quantity(self.settling, "s")
                yield f"the load gets {got} after the settling time of {late}, and should get {wanted}"

        for current in ("i1", "i2"):
            name, points = f"{current}_amplitude", [self.facts["operating_point"], *self.facts["coupling_ends"]]
            printed = [self.facts["worst_corners"][name]["value"], *(point[name] for point in points)]
            printed += [self.facts["transmitter"]["ceiling"]] if current == "i1" and primary.has_ceiling else []
            most = max(filter(None, printed), default=math.inf)
            if (amplitude := max(getattr(look, current) for look in looks)) > _ABOVE_PRINTED * most:
                yield f"{current} runs at {_amperes(amplitude)}, where `design` gives {_amperes(most)} at most"

    def judged(self, name: str, code: str, *amiss: str) -> StressCase:
        """Any case also fails if it passes a limit or trips. Only the gravest reason is kept."""
        run, case = self.result(f"{name}, {self.where}", self.hold)
        times = np.append(0, run.output["time"])
        charge, span = np.append(0, np.cumsum(run.output["io"] * np.diff(times))), min(OVERLOAD_TIME, self.time)
        case = replace(case, load_current=float((charge - np.interp(times - span, times, charge)).max() / span))
        reasons = [
            *broken_limits(case, quick_limits(self.design)),
            *([case.outcome] if run.trip or run.retries else []),
        ]
        reasons += amiss
        peak, printed = case.output_voltage_peak, self.highest_voltage
        if code != "fails-wrong-reports" and peak > (1 + _WINDOW_ERROR) * printed:
            reasons.append(f"the output reaches {_volts(peak)}, where `design` gives {_volts(printed)} at most")
        return replace(case, broken=tuple(reasons[:1]), code=code)


def run_quick_cases(design: Design) -> list[StressCase]:
    """The starts come at every corner. What follows them comes where each end of k gives the most power."""
    primary, facts = role_of(design.spec, "primary"), design.to_dict()
    starts, longer = list[Callable[[], list[StressCase]]](), list[Callable[[], list[StressCase]]]()
    for corner, is_main in rounded_corners(design.spec):
        at = partial(_Trial, design, facts, corner)
        if design.spec.load.battery is None:
            starts.append(partial(_start, at(LIGHT, _MISSES_A_LOAD)))
            longer.append(partial(_load_step, at(_NO_LOAD, _MISSES_A_LOAD)))
        elif is_main and primary.hears_reports:
            longer.insert(0, partial(_start, at(_EMPTIEST, _SENDS_MOST), _wrong_reports))
        else:
            starts.append(partial(_start, at(_EMPTIEST, _SENDS_MOST)))
        if is_main:
            longer.append(partial(_start, at(FULL_LOAD, _SENDS_MOST), _load_dump))
        if primary.senses_i1 or not is_main:
            starts.append(partial(_start, at(FULL_LOAD, _SENDS_LEAST)))
        if is_main and primary.senses_i1 and not primary.has_ceiling:
            for volts in (None, rounded(_NEARLY_TOO_HIGH * regulator_of(design).overvoltage, 4)):
                longer.append(partial(_dead_receiver, at(_NO_LOAD, _SENDS_MOST, initial_vo=volts)))
    found = parallel_map(lambda job: job(), [*longer, *starts], "Stress: trying the link")
    return [case for cases in found for case in cases]


def _start(trial: _Trial, then: Callable[[_Trial], Iterator[StressCase]] | None = None) -> list[StressCase]:
    started = trial.judged("cold start", "fails-to-serve", *trial.service())
    return [started, *then(trial)] if then and not started.broken else [started]


def _load_dump(trial: _Trial) -> Iterator[StressCase]:
    primary, opened = role_of(trial.design.spec, "primary"), load_opened(trial.load, trial.time)
    dumps = [("load opened", "fails-load-dump", trial.changed(opened))]
    if trial.load.battery is not None and primary.hears_reports:
        dumps.append(("reports stuck and load opened", "fails-wrong-reports", trial.changed(opened, "reports_stuck")))
    for name, code, after in dumps:
        after.follow_rise(max(trial.hold, primary.has_ceiling * trial.ping_period))  # diodes take from each ping
        yield after.judged(name, code)


def _wrong_reports(trial: _Trial) -> Iterator[StressCase]:
    for name, signals in _WRONG_REPORTS.items():
        after = trial.changed({}, *signals)
        after.until(trial.time + max(trial.settling, 2 * OVERLOAD_TIME))
        yield after.judged(name, "fails-wrong-reports")


def _load_step(trial: _Trial) -> list[StressCase]:
    """If the transmitter rests with no load, the step comes at the worst moment, just as a rest begins."""
    trial.until(trial.settling + rounded(trial.time_to_rest, 3))
    changes = len(trial.tables["activity"])
    for _ in range(2 * _ROWS if trial.has_rested(trial.settling) else 0):
        trial.until(trial.time + trial.ping_period / _ROWS)
        if len(trial.tables["activity"]) > changes and trial.ends(Activity.RESTING):
            break
    after = trial.changed(load_opened(trial.load, 0, trial.time))
    primary = role_of(trial.design.spec, "primary")
    if blind := primary.has_ceiling and not primary.hears_reports:  # it cannot tell such a receiver from none
        after.until(after.time + after.ping_period)
    return [after.judged("load switched on", "fails-load-step", *after.service(may_drop=blind))]


def _dead_receiver(trial: _Trial) -> list[StressCase]:
    after, output = trial.changed({}, "supply_off2"), "a charged" if trial.scenario.initial_vo else "an empty"
    after.follow_rise(trial.ping_period)
    return [after.judged(f"pings into {output} output with the receiver's logic off", "fails-dead-receiver")]


def _volts(value: float) -> str:
    return format_quantity(round(value, 3) + 0.0, "V", 3)


def _amperes(value: float) -> str:
    return format_quantity(round(value, 6) + 0.0, "A", 3)
