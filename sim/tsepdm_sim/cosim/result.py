"""A finished run, and what limits its figures."""

from dataclasses import dataclass, field
from typing import Any

from tsepdm import Design, Side, State
from tsepdm.design.transmitter.logic import Activity
from tsepdm.runtime.console import html_table
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind, coupling_range, current_limits
from tsepdm.spec.units import counted, format_quantity
from tsepdm_sim.cosim.figures import Figures, figure_rows
from tsepdm_sim.cosim.losses import loss_facts, losses_by_part
from tsepdm_sim.cosim.plant import Table, of_side, side_number
from tsepdm_sim.cosim.regulation import (
    RegulationFigures,
    is_paused,
    is_starved,
    lock_losses,
    power_load_warning,
    trips,
)
from tsepdm_sim.cosim.scenario import Scenario, timeline, true_coupling, true_load

_BY_AN_EVENT = "an event raised"
_RINGING = 0.5  # of the full amplitude; the skips of both sides together make less
_NEARLY = 1.01
_COILS_GONE = 0.25  # of the lowest k: no loop would help


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A finished run. The tables are NumPy record arrays, with side 1 the primary and 2 the secondary.

    `states` is always filled; `output` with a load; `envelope`, `commutations`, `turn_ons`, `gates` and
    `half_cycles` with `record`; and `waveform` for the stretch asked for. A table's `dtype.names` are its columns.
    `regulation` is there for a spec with a regulator, and `activity` has each change of a sensing transmitter's.
    """

    design: Design
    scenario: Scenario
    figures: Figures
    states: Table
    envelope: Table
    commutations: Table
    gates: Table
    half_cycles: Table
    waveform: Table
    output: Table
    turn_ons: Table
    regulation: RegulationFigures | None
    activity: Table
    _steady: bool = field(repr=False)  # a run can stand still, and yet not serve its load

    @property
    def tripped(self) -> bool:
        """Whether a fault latch was set at any time, other than one that `protection.retry` has cleared."""
        return bool(len(trips(self.design, self.states)[0]))

    @property
    def retries(self) -> int:
        """How often `protection.retry` has cleared a trip."""
        return len(trips(self.design, self.states)[1])

    @property
    def trip(self) -> str | None:
        """The first trip in words: which side, when and why."""
        if not self.tripped:
            return None
        first = trips(self.design, self.states)[0][0]
        side = int(first["side"])
        limit = current_limits(self.design.spec)[side - 1]
        raised = {event.signal for event in timeline(self.scenario) if event.value and event.time <= first["time"]}
        if f"fault{side}" in raised:
            cause = f"{_BY_AN_EVENT} its fault input"
        elif side == 2 and "overvoltage" in raised:
            cause = f"{_BY_AN_EVENT} its overvoltage input"
        elif side == 1 and Activity.SENSOR_FAILED in self.activity["activity"] and self.figures.i1_peak <= limit:
            cause = "its current sensor's samples stopped"
        elif side == 2 and self.regulation and self.regulation.trip_cause:
            cause = self.regulation.trip_cause
        else:
            cause = f"its current passed protection.current_limit{side} = {format_quantity(limit, 'A')}"
        return f"the {SIDES[side - 1]} tripped at {format_quantity(float(first['time']), 's')}: {cause}"

    @property
    def secondary_locked(self) -> bool:
        """Whether the secondary was driving its bridge at the end. Diodes need no lock, and count as locked."""
        return not bridge_kind(self.design.spec, "secondary").switched or self.final_state("secondary") != State.OFF

    @property
    def losses(self) -> dict[str, float]:
        """Watts in each coil, capacitor, switch and diode. Once it has settled, they add up to input less output."""
        return losses_by_part(self.design.spec, self.figures)

    def final_state(self, side: Side) -> State:
        """Return the state that this side's core was in at the end of the run."""
        changes = of_side(self.states, side_number(side))
        return State(int(changes["state"][-1])) if len(changes) else State.OFF

    @property
    def warnings(self) -> tuple[str, ...]:
        """The design's, and what limits the figures of this run."""
        if self.trip:
            return (*self.design.warnings, self.trip, *self._coupling_warnings())
        found = [*self.design.warnings, *(self.regulation.warnings if self.regulation else ())]
        found += self._coupling_warnings()
        if self.retries:
            found.append(f"the receiver tripped and started again by itself, {counted(self.retries, 'time')}")
        this_run = self.design, self.scenario, self.figures, self.output
        if unserved := power_load_warning(*this_run):
            found.append(unserved)
        ended = self.regulation and self.regulation.charge_ended
        if ended or is_paused(self.design, self.activity, self.figures.time):
            return tuple(found)
        secondary = of_side(self.states, 2)
        measured = secondary["time"] > self.figures.measured_from
        if losses := lock_losses(self.states, self.figures.measured_from):
            return (*found, f"the secondary lost lock {counted(losses, 'time')} while the figures were measured")
        if not self.secondary_locked and self.regulation:
            found.append("the receiver ends unlocked or disabled, and does not regulate")
        elif not self.secondary_locked:
            found.append("the secondary ends unlocked or disabled, rectifying through its diodes; d2 has no effect")
        elif measured.any():
            found.append("the secondary was still starting while the figures were measured; simulate for longer")
        if not (self._steady or is_starved(*this_run)):
            load = true_load(self.scenario, self.design)
            slow = load and not self.regulation and load.settling_time > self.figures.time
            cure = ", or start the output near its final voltage with initial_vo" if slow else ""
            found.append(f"the {'output' if slow else 'currents'} had not settled; simulate for longer{cure}")
        return tuple(found)

    def _coupling_warnings(self) -> list[str]:
        """For a loop that rings or trips at a coupling which it was not designed for."""
        figures, point, (first, _) = self.figures, self.design.operating_point, trips(self.design, self.states)
        coupling = true_coupling(self.scenario, self.design)
        k = float(coupling.at(first["time"][0] if len(first) else figures.time))
        lowest, highest = coupling_range(self.design.spec)
        passing = self.design.transmitter and k != coupling.at(figures.time)  # such a link is meant to be lifted
        if not self.regulation or passing or k < _COILS_GONE * lowest or lowest / _NEARLY <= k <= highest * _NEARLY:
            return []
        swing = max(figures.i1_fluctuation * figures.i1_amplitude, figures.i2_fluctuation * figures.i2_amplitude)
        rings = swing > _RINGING * max(point.i1_amplitude, point.i2_amplitude)
        if not (_BY_AN_EVENT not in self.trip if self.trip else rings):
            return []
        designed = f"{lowest:.3g} to {highest:.3g}" if highest > lowest else f"{lowest:.3g}"
        key = "tank.k_min" if k < lowest else "tank.k_max"
        return [
            f"the link {'trips' if self.trip else 'oscillates'} at k = {k:.3g}, and the loop was designed for k = "
            f"{designed}; if the coils can stand so, set {key} = {k:.3g}"
        ]

    def _repr_html_(self) -> str:
        verdict = [self.regulation.verdict] if self.regulation and not self.tripped else []
        return html_table(figure_rows(self.figures, tripped=self.tripped), [*verdict, *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        outcome = {name: getattr(self, name) for name in ("tripped", "trip", "secondary_locked", "retries")}
        outcome |= loss_facts(self.design.spec, self.figures)
        regulation = {"regulation": self.regulation.to_dict()} if self.regulation else {}
        return self.figures.to_dict() | outcome | regulation | {"warnings": list(self.warnings)}
