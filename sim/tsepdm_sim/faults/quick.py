"""The few cases that decide whether a regulated link works and is safe, with sensors as far off as real ones."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from tsepdm import Design, LoadSpec
from tsepdm.circuit.corners import Corner
from tsepdm.design.design import regulator_of
from tsepdm.design.receiver.working import LIGHT_LOAD
from tsepdm.design.transmitter.logic import Activity
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.roles import role_of
from tsepdm.spec.units import format_quantity
from tsepdm_sim.cosim.figures import measure
from tsepdm_sim.cosim.plant import Table
from tsepdm_sim.cosim.profile import MAX_SIMULATED_TIME
from tsepdm_sim.cosim.run import Run
from tsepdm_sim.cosim.scenario import Event, at_corner
from tsepdm_sim.experiments.regulator import bench_scenario, settled_by
from tsepdm_sim.faults.conditions import FULL_LOAD, LIGHT, Changes, load_opened, rounded, rounded_corners
from tsepdm_sim.faults.results import LOAD_MARGIN, StressCase, broken_limits, case_of
from tsepdm_sim.faults.watching import OVERLOAD_TIME, RISING, VOLTAGE_ERROR

# The gain errors of the sensors of i1 and of the supply current, named after what they make the transmitter do.
_SENDS_LEAST, _SENDS_MOST, _MISSES_A_LOAD = (0.03, 0.03), (-0.03, -0.03), (0.03, -0.03)
_NO_LOAD, _EMPTIEST = "no load", "emptiest battery"
_WINDOW_ERROR = 0.01  # as `simulate` judges it
_SHORTFALL = 0.1  # of the current's limit
_NEARLY_FULL = 0.97  # of the voltage, at full current: the most work that is still judged by the current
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


class _Trial:
    """A run from a cold start at one corner. `facts` are the figures that `design` prints."""

    def __init__(
        self, design: Design, facts: dict[str, Any], corner: Corner, load: str, errors: tuple[float, float], **more: Any
    ) -> None:
        self.design, self.facts, self.asked = design, facts, regulator_of(design)
        primary, transmitter = role_of(design.spec, "primary"), design.transmitter
        self.highest_voltage = getattr(self.asked, "highest_voltage", math.inf)  # which is printed behind diodes
        sensors = {"i1": primary.senses_i1, "ig": primary.senses_supply}
        off = {name: error for name, error in zip(sensors, errors, strict=True) if sensors[name]}
        readings = (f"{name} read {100 * error:+g} %" for name, error in off.items())
        self.load, self.wanted_current = corner.load, self.asked.current or math.inf
        if self.load.battery is not None:  # `design` warns if this is less than the limit
            self.wanted_current = min(self.wanted_current, self.asked.most_current)
        if load == LIGHT:
            power = self.load.power and rounded(self.load.power / LIGHT_LOAD)
            self.load = replace(self.load, resistance=rounded(LIGHT_LOAD * self.load.resistance), power=power)
        elif load == FULL_LOAD and self.load.battery is not None:
            nearly_full = _NEARLY_FULL * self.asked.voltage - self.wanted_current * self.load.battery_resistance
            self.load = replace(self.load, battery=max(rounded(nearly_full, 4), self.load.battery))
        more |= {f"{name}_gain_error": error for name, error in off.items()}
        more |= load_opened(self.load, 0) if load == _NO_LOAD else {}
        scenario = at_corner(bench_scenario(design, None), replace(corner, load=self.load), design.spec)
        self.where = ", ".join([load, replace(corner, load=LoadSpec()).describe(design.spec), *readings])
        self.scenario, self.time = replace(scenario, **more), 0.0
        self.settling = rounded(settled_by(design, self.scenario), 3)
        self.time_to_rest = transmitter.time_to_rest if transmitter else 0.0
        self.ping_period = transmitter.ping_interval + transmitter.ping_time if transmitter else 0.0
        # For this long the load must be served, which gives a transmitter that overlooks it the time to rest.
        self.hold = max(self.settling / 4, min(self.time_to_rest, OVERLOAD_TIME))
        self.row_time = max(self.settling, self.ping_period / 8) / _ROWS
        self.run = Run(design, self.scenario, block_time=self.row_time)
        self.run.plant.set({"output_interval": self.row_time})

    def branch(self, changes: Changes) -> Self:
        twin = copy.copy(self)
        twin.scenario = replace(self.scenario, **changes)
        twin.run = self.run.branch(twin.scenario)
        return twin

    def advance(self, duration: float) -> Table:
        """The rows of the output in that much more time."""
        start, self.time = self.time, min(rounded(self.time + duration), MAX_SIMULATED_TIME)
        self.run.until(round(self.time * self.design.timing.clock))
        self.tables = self.run.tables()
        output = self.tables["output"]
        return output[min(np.searchsorted(output["time"], start + self.row_time / 2), len(output) - 1) :]

    def follow_rise(self, step: float) -> None:
        highest = -math.inf
        for _ in range(_MOST_STEPS):
            before, highest = highest, self.advance(step)["vo_max"].max()
            if highest > self.asked.overvoltage or highest - before < RISING * self.asked.voltage:
                break

    def service(self) -> Iterator[str]:
        """Waits for the settling time, and says what is then amiss."""
        self.advance(self.settling)
        since, looks = self.time, [self.advance(self.hold / 4) for _ in range(4)]
        asked, primary = self.asked, role_of(self.design.spec, "primary")
        window = primary.has_ceiling and not primary.hears_reports
        lowest, highest = asked.voltage, self.highest_voltage if window else asked.voltage
        error, late = _WINDOW_ERROR if window else VOLTAGE_ERROR, format_quantity(self.settling, "s", 3)
        for rows in looks:
            volts, amperes = rows["vo"].mean(), rows["io"].mean()
            is_up = volts >= min((1 - error) * lowest, asked.restart_voltage or math.inf)
            is_over = volts > (1 + error) * highest or amperes > LOAD_MARGIN * (asked.current or math.inf)
            if is_over or not (is_up or amperes >= (1 - _SHORTFALL) * self.wanted_current):
                wanted = " to ".join(dict.fromkeys(map(_volts, (lowest, highest))))
                wanted += f" or {_amperes(self.wanted_current)}" if asked.current else ""
                got = f"{_volts(volts)} and {_amperes(amperes)}"
                yield f"the load gets {got} after the settling time of {late}, and should get {wanted}"
        yield from self.dropout(np.concatenate(looks))
        blocks = self.tables["blocks"]
        steady = measure(blocks[blocks["end"] > since])
        points = [self.facts["operating_point"], *self.facts["coupling_ends"]]
        for current, rms in (("i1", steady.i1_rms), ("i2", steady.i2_rms)):
            name = f"{current}_amplitude"
            printed = [self.facts["worst_corners"][name]["value"], *(point[name] for point in points)]
            amplitude, most = math.sqrt(2) * rms, max(filter(None, printed), default=math.inf)
            if amplitude > _ABOVE_PRINTED * most:
                yield f"{current} runs at {_amperes(amplitude)}, where `design` gives {_amperes(most)} at most"

    def dropout(self, rows: Table) -> Iterator[str]:
        load, lowest = self.load, rows["vo_min"].min()
        usual = min(self.asked.voltage, self.wanted_current * load.resistance)
        needed = max(load.power_from if load.power else _DROPPED * usual, self.design.spec.regulator.logic_from or 0)
        if load.battery is None and lowest < needed:
            yield f"the load is dropped, as the output falls to {_volts(lowest)} and must stay above {_volts(needed)}"

    def overshoot(self) -> Iterator[str]:
        printed, peak = self.highest_voltage, self.tables["blocks"]["vo_peak"].max()
        if peak > (1 + _WINDOW_ERROR) * printed:
            yield f"the output reaches {_volts(peak)}, where `design` gives {_volts(printed)} at most"

    def result(self, name: str, code: str, *amiss: str) -> StressCase:
        """Any case also fails if it passes a limit or trips. Only the gravest reason is kept."""
        tables = dict(self.tables)
        blocks, output = tables.pop("blocks"), tables["output"]
        run = self.run.result(measure(blocks), tables)
        # The load's highest mean current over the time for which it may take too much.
        times = np.concatenate([[0], output["time"]])
        charge, span = np.cumsum([0, *(output["io"] * np.diff(times))]), min(OVERLOAD_TIME, self.time)
        current = float((charge - np.interp(times - span, times, charge)).max() / span)
        case = case_of(f"{name}, {self.where}", run, self.time, measure(blocks[-2:]), current)
        trips = [run.trip, "the receiver trips and retries" if run.retries else None]
        reasons = [*broken_limits(case, quick_limits(self.design)), *filter(None, trips), *amiss]
        return replace(case, broken=tuple(reasons[:1]), code=code)

    def start(self) -> StressCase:
        return self.result("cold start", "fails-to-serve", *self.service(), *self.overshoot())


def run_quick_cases(design: Design) -> list[StressCase]:
    """The starts come at every corner. What follows them comes where each end of k gives the most power."""
    primary, has_battery = role_of(design.spec, "primary"), design.spec.load.battery is not None
    facts, jobs = design.to_dict(), list[tuple[Callable[[_Trial], Iterator[StressCase]], Callable[[], _Trial]]]()
    for corner, is_main in rounded_corners(design.spec):
        at = partial(_Trial, design, facts, corner)
        if has_battery:
            job = _wrong_reports if is_main and primary.hears_reports else _start
            jobs.append((job, partial(at, _EMPTIEST, _SENDS_MOST)))
        else:
            jobs.append((_start, partial(at, LIGHT, _MISSES_A_LOAD)))
            jobs.append((_load_step, partial(at, _NO_LOAD, _MISSES_A_LOAD)))
        if is_main:
            jobs.append((_load_dump, partial(at, FULL_LOAD, _SENDS_MOST)))
        if primary.senses_i1 or not is_main:
            jobs.append((_start, partial(at, FULL_LOAD, _SENDS_LEAST)))
        if is_main and primary.senses_i1 and not primary.has_ceiling:
            for volts in (None, regulator_of(design).voltage):
                jobs.append((_dead_receiver, partial(at, _NO_LOAD, _SENDS_MOST, initial_vo=volts)))
    jobs.sort(key=lambda job: job[0] is _start)  # the short ones last, so that no core waits for another
    found = parallel_map(lambda job: list(job[0](job[1]())), jobs, "Stress: trying the link")
    return [case for cases in found for case in cases]


def _start(trial: _Trial) -> Iterator[StressCase]:
    yield trial.start()


def _load_dump(trial: _Trial) -> Iterator[StressCase]:
    yield (started := trial.start())
    if started.broken:
        return
    pulled = {"load opened": load_opened(trial.load, trial.time)}
    if trial.load.battery is not None and role_of(trial.design.spec, "primary").hears_reports:
        events = [*pulled["load opened"]["events"], Event(trial.time, "reports_stuck", 1)]
        pulled["reports stuck and load opened"] = pulled["load opened"] | {"events": events}
    for name, changes in pulled.items():
        after = trial.branch(changes)
        # Behind diodes, each ping can add to the output.
        after.follow_rise(max(trial.hold, role_of(trial.design.spec, "primary").has_ceiling * trial.ping_period))
        if name == "load opened":
            yield after.result(name, "fails-load-dump", *after.overshoot())
        else:
            yield after.result(name, "fails-wrong-reports")


def _wrong_reports(trial: _Trial) -> Iterator[StressCase]:
    yield (started := trial.start())
    for name, signals in () if started.broken else _WRONG_REPORTS.items():
        after = trial.branch({"events": [Event(trial.time, signal, 1) for signal in signals]})
        after.advance(max(trial.settling, 2 * OVERLOAD_TIME))
        yield after.result(name, "fails-wrong-reports")


def _load_step(trial: _Trial) -> Iterator[StressCase]:
    """If the transmitter rests with no load, the step comes at the worst moment, just as a rest begins."""
    trial.advance(trial.settling + trial.time_to_rest)
    activity = trial.tables["activity"]
    if (activity["activity"][activity["time"] > trial.settling] == Activity.RESTING).any() or _is_resting(trial):
        for _ in range(2 * _ROWS):
            trial.advance(trial.ping_period / _ROWS)
            if len(trial.tables["activity"]) > len(activity) and _is_resting(trial):
                break
    after = trial.branch(load_opened(trial.load, 0, trial.time))
    amiss, output = list(after.service()), after.tables["output"]
    dropped = after.dropout(output[output["time"] >= trial.time - trial.row_time])
    yield after.result("load switched on", "fails-load-step", *dropped, *amiss, *after.overshoot())


def _is_resting(trial: _Trial) -> bool:
    return Activity.RESTING in trial.tables["activity"]["activity"][-1:]


def _dead_receiver(trial: _Trial) -> Iterator[StressCase]:
    after = trial.branch({"events": [*trial.scenario.events, Event(0, "supply_off2", 1)]})
    after.follow_rise(trial.ping_period)
    output = "a charged" if trial.scenario.initial_vo else "an empty"
    yield after.result(f"pings into {output} output with the receiver's logic off", "fails-dead-receiver")


def _volts(value: float) -> str:
    return format_quantity(value, "V", 3)


def _amperes(value: float) -> str:
    return format_quantity(round(value, 6), "A", 3)
