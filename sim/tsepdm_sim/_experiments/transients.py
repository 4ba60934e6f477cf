"""The output after a start, and after a step of the load."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tsepdm import Design

from .._cosim import Simulation, simulate
from .._plant import LOAD, Profile, Scenario, Table, profiles
from .conditions import heaviest_load, resistive, settled_by

RECOVERY_BAND = 0.01


@dataclass(frozen=True, kw_only=True)
class Transient:
    """A run in which the load is `before` until `start`, and `after` from then on.

    The overshoot and the dip are shares of the target voltage.
    """

    simulation: Simulation
    before: float
    after: float
    start: float

    @property
    def output(self) -> Table:
        """The rows of `Simulation.output` from `start` on."""
        rows: Table = self.simulation.output[self.simulation.output["time"] > self.start]
        return rows

    @property
    def target(self) -> float:
        return profiles(self.simulation.scenario, self.simulation.design)["vo_target"].after

    @property
    def overshoot(self) -> float:
        """How far the output's highest instant lies above the target, as a share of the target."""
        return float(self.output["vo_max"].max()) / self.target - 1

    @property
    def dip(self) -> float:
        """How far the output's lowest instant lies below the target, as a share of the target."""
        return 1 - float(self.output["vo_min"].min()) / self.target

    @property
    def recovery_time(self) -> float:
        """The time from `start` until each period's mean stays within 1 %. It is infinite if that never happens."""
        outside = np.abs(self.output["vo"] / self.target - 1) > RECOVERY_BAND
        if outside[-len(outside) // 10 :].any():
            return math.inf
        return float(self.output["time"][outside].max(initial=self.start)) - self.start


def simulate_start_up(
    design: Design, resistance: float | str | None = None, scenario: Scenario | None = None
) -> Transient:
    """Simulate a start with an empty output capacitor into `resistance`, which may be "open"."""
    load = heaviest_load(design) if resistance is None else LOAD.parse("resistance", resistance)
    scenario = replace(resistive(design, scenario), load_resistance=load)
    simulation = simulate(design, scenario, time=1.3 * settled_by(design, scenario))
    return Transient(simulation=simulation, before=load, after=load, start=0.0)


def simulate_load_step(
    design: Design, before: float | str, after: float | str, scenario: Scenario | None = None
) -> Transient:
    """Simulate a step from one load resistance to another, once the first has settled. "open" gives a load dump."""
    scenario = resistive(design, scenario)
    loads, start = (LOAD.parse("before", before), LOAD.parse("after", after)), settled_by(design, scenario)
    scenario = replace(scenario, load_resistance=Profile.step(*loads, start))
    simulation = simulate(design, scenario, time=settled_by(design, scenario))
    return Transient(simulation=simulation, before=loads[0], after=loads[1], start=start)
