"""A charger on the bench: its battery's voltages, a whole charge, other couplings, and light loads behind diodes."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from tsepdm import Design, Spec
from tsepdm.circuit.corners import Corner, corners, worst_corners
from tsepdm.circuit.loads import Load
from tsepdm.design.design import regulator_of
from tsepdm.design.receiver.working import demands
from tsepdm.runtime.process import parallel_map
from tsepdm.spec.roles import is_regulated
from tsepdm.spec.sections import COUPLING
from tsepdm.spec.spec import coupling_range, emptiest_battery
from tsepdm_sim.cosim.figures import Figures
from tsepdm_sim.cosim.plant import Reals
from tsepdm_sim.cosim.profile import MAX_SIMULATED_TIME, Profile
from tsepdm_sim.cosim.regulation import retry_time
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import Scenario, at_corner
from tsepdm_sim.cosim.simulation import MAX_RECORDED_HALF_CYCLES, simulate
from tsepdm_sim.experiments.regulator import bench_scenario, settled_by

_HUGE_CAPACITANCE = 1e8  # farads, so that a battery's voltage stays during a run
_VOLTAGES = 3  # of the battery, from the emptiest to the fullest
_STILL_LIMITED = 0.985  # of the set voltage; nearer to it, the current already tapers

_STATES_OF_CHARGE = 4  # at constant current, and again at constant voltage
_LAST_SHARE = 0.1  # of the current, where a charge that never ends is left
_ABOVE_THE_END = 1.25  # a run at `end_current` itself would end

_COUPLINGS = 5  # over the range of k
_SPREAD = 0.15  # of k, for a spec that names no range
_LIFT_TIME, _TIME_AWAY = 10e-3, 40e-3

_SHARES = (1, 0.5, 0.25, 0.1, 0.03)  # of the full load, behind diodes
_LEAST_OF_A_CHARGE = 0.25


@dataclass(frozen=True, kw_only=True)
class ChargerPoint:
    """`battery` is the open-circuit voltage."""

    battery: float
    k: float
    run: Simulation


def fullest_battery(design: Design) -> float | None:
    """The highest voltage at which it still takes the full current. It is None unless the design is a charger."""
    asked, load = design.spec.regulator, design.spec.load
    if not (asked and load.battery is not None and load.battery_resistance):
        return None
    current = asked.current or design.operating_point.output_power / asked.voltage
    return float(f"{max(_STILL_LIMITED * asked.voltage - current * load.battery_resistance, 0):.4g}")


def with_battery_at(scenario: Scenario, spec: Spec, voltage: float) -> Scenario:
    return replace(scenario, battery=voltage, battery_capacitance=spec.load.battery_capacitance and _HUGE_CAPACITANCE)


def measure_charger(design: Design) -> list[ChargerPoint]:
    """At full current, over the battery's voltage and the coupling. Only a charger has any points."""
    spec, fullest = design.spec, fullest_battery(design)
    if fullest is None:
        return []
    spread = np.linspace(min(emptiest_battery(spec) or 0, fullest), fullest, _VOLTAGES)
    voltages = sorted({float(f"{voltage:.4g}") for voltage in spread})

    def measured(point: tuple[float, float]) -> ChargerPoint:
        battery, k = point
        scenario = with_battery_at(replace(bench_scenario(design, None), true_k=k), spec, battery)
        return ChargerPoint(battery=battery, k=k, run=simulate(design, scenario))

    points = list(product(voltages, sorted({spec.tank.k, *coupling_range(spec)})))
    return parallel_map(measured, points, "Charging at each coupling")


@dataclass(frozen=True, kw_only=True)
class ChargeCurve:
    """One run for each open-circuit voltage. `times` is None for a battery with no capacitance."""

    open_circuit: Reals
    currents: Reals
    runs: tuple[Figures, ...]
    times: Reals | None


def measure_charge(design: Design) -> ChargeCurve | None:
    """A whole charge takes hours, so it is drawn from steady runs. None if there is no battery, or a full one."""
    asked, load = regulator_of(design), design.spec.load
    if not (load.battery is not None and (resistance := load.battery_resistance)):
        return None
    # What the other loads leave, where the battery's own share is 0.
    other_loads = Load.of(replace(design.spec, load=replace(load, battery=asked.voltage))).current(asked.voltage)
    most = min(design.operating_point.output_power / asked.voltage, asked.current or np.inf) - other_loads
    least = _ABOVE_THE_END * max((asked.end_current or 0) - other_loads, 0) or _LAST_SHARE * most
    if not 0 < least < most:
        return None
    tapering = asked.voltage - resistance * np.geomspace(most, least, _STATES_OF_CHARGE + 1)
    empty = emptiest_battery(design.spec) or 0.0
    steady = np.linspace(empty, tapering[0], _STATES_OF_CHARGE) if empty < tapering[0] else [empty]
    voltages = np.array([*steady, *tapering[1:][tapering[1:] > empty]])
    if len(voltages) < 2:
        return None

    def run(voltage: float) -> Figures:
        return simulate(design, with_battery_at(bench_scenario(design, None), design.spec, voltage)).figures

    runs = tuple(parallel_map(run, voltages.tolist(), "Charging"))
    currents = (np.array([figures.output_voltage for figures in runs]) - voltages) / resistance
    times = None
    if load.battery_capacitance and (currents > 0).all():
        # The current falls in a line with the voltage, so the mean that gives the time is the logarithmic one.
        ratios = np.log(currents[:-1] / currents[1:])
        means = currents[1:] * np.divide(np.expm1(ratios), ratios, out=np.ones_like(ratios), where=ratios != 0)
        times = np.cumsum([0, *(load.battery_capacitance * np.diff(voltages) / means)])
    return ChargeCurve(open_circuit=voltages, currents=currents, runs=runs, times=times)


@dataclass(frozen=True, kw_only=True)
class CouplingCurve:
    """One run into the spec's load for each true k. In open loop both densities are 1."""

    couplings: Reals
    runs: tuple[Simulation, ...]


def measure_couplings(design: Design) -> CouplingCurve:
    lowest, highest = coupling_range(design.spec)
    if lowest == highest:
        lowest, highest = (1 - _SPREAD) * lowest, min((1 + _SPREAD) * highest, COUPLING.high)
    couplings, scenario = (
        np.linspace(lowest, highest, _COUPLINGS),
        bench_scenario(design, None) if is_regulated(design.spec) else Scenario(),
    )
    runs = parallel_map(lambda k: simulate(design, replace(scenario, true_k=k)), couplings.tolist(), "Moving the coils")
    return CouplingCurve(couplings=couplings, runs=tuple(runs))


def simulate_lift(design: Design) -> Simulation:
    """From cold, with the receiver lifted off once the output has settled, and put back. It is recorded."""
    scenario = bench_scenario(design, None)
    settled = settled_by(design, scenario)
    moments = np.cumsum([settled, _LIFT_TIME, _TIME_AWAY, _LIFT_TIME]).tolist()
    scenario = replace(scenario, true_k=Profile.there_and_back(design.spec.tank.k, 0, *moments))
    waiting = design.spec.transmitter.ping_interval + (retry_time(design) or 0)
    longest = min(MAX_RECORDED_HALF_CYCLES / (2 * design.timing.fs), MAX_SIMULATED_TIME)
    return simulate(design, scenario, time=min(moments[-1] + waiting + settled, longest), record=True)


@dataclass(frozen=True, kw_only=True)
class LoadPoint:
    """At a `share` of the full load. `in_bursts` says that the transmitter paused, which ripples the output."""

    corner: str
    share: float
    lowest_voltage: float
    highest_voltage: float
    current: float
    efficiency: float | None
    zvs_share: float | None
    in_bursts: bool


def coupling_ends(spec: Spec) -> dict[float, Corner]:
    """At each end of k, the corner that is nearest to hard switching if it lies there, or that of the most power."""
    least_lag = worst_corners(spec)["least lag of i1"]
    return {corner.k: corner for corner in reversed(corners(spec))} | {least_lag.k: least_lag}


def measure_loads(design: Design) -> list[LoadPoint]:
    """The output behind diodes, from full load to a very light one, at each end of the coupling."""
    spec, ends = design.spec, coupling_ends(design.spec)
    shares = [share for share in _SHARES if fullest_battery(design) is None or share >= _LEAST_OF_A_CHARGE]

    def measured(point: tuple[Corner, float]) -> LoadPoint:
        corner, share = point
        scenario = _lighter(design, at_corner(bench_scenario(design, None), corner, spec), share)
        run = simulate(design, scenario)
        rows = run.output[run.output["time"] > run.figures.measured_from]
        return LoadPoint(
            corner=corner.describe(spec),
            share=share,
            lowest_voltage=float(rows["vo_min"].min()),
            highest_voltage=float(rows["vo_max"].max()),
            current=run.figures.load_current or 0.0,
            efficiency=run.figures.efficiency,
            zvs_share=run.figures.zvs_share1,
            in_bursts=bool(run.figures.bursts),
        )

    return parallel_map(measured, list(product([ends[k] for k in sorted(ends)], shares)), "Loading the output")


def _lighter(design: Design, scenario: Scenario, share: float) -> Scenario:
    """A battery takes what it is given, so there the limit is lowered."""
    load, full = design.spec.load, demands(design.spec)[0].current
    if load.battery is not None:
        return replace(scenario, io_limit=share * full)
    if load.power:
        return replace(scenario, load_power=share * load.power, load_resistance=min(load.resistance / share, 1e9))
    return replace(scenario, load_resistance=min(regulator_of(design).voltage / (share * full), 1e9))
