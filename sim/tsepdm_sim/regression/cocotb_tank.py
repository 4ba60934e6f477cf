"""The switch-level tank inside a cocotb test.

cocotb is imported where it is used, since every program that uses `tsepdm_sim` loads this module.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsepdm import Design, InputError
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind
from tsepdm_sim.cosim.figures import Figures, measure
from tsepdm_sim.cosim.plant import Plant, Table, plant_library, plant_settings
from tsepdm_sim.cosim.run import regulated_settings
from tsepdm_sim.cosim.scenario import Scenario, require_fixed_circuit

Handle = Any  # a one-bit signal of the design under test

_LOOK_AHEAD_CLOCKS = 256


def _now() -> int:
    """In the simulator's own steps."""
    from cocotb.simtime import get_sim_time

    return int(get_sim_time("step"))


class CocotbTank:
    """The simulated tank, for your own cocotb test.

    It follows the gates of both bridges, and drives `zc` and the fault inputs. Python runs only when one changes.

    Each list of gates is `ah, al, bh, bl`; a half bridge may leave out the last two, and a secondary of diodes needs
    neither gates nor `zc`. One period of `clock` counts as one of the design's clock, whatever its simulated length.
    Of `scenario`, the true parts, the comparator, the load and the errors of a transmitter's sensors are used.
    """

    def __init__(
        self,
        design: Design,
        *,
        clock: Handle,
        primary_gates: Sequence[Handle],
        secondary_gates: Sequence[Handle] = (),
        zc: Handle | None = None,
        primary_fault: Handle | None = None,
        secondary_fault: Handle | None = None,
        scenario: Scenario | None = None,
    ) -> None:
        scenario = scenario or Scenario()
        require_fixed_circuit(scenario, design, "a CocotbTank")
        for side, gates in zip(SIDES, (primary_gates, secondary_gates), strict=True):
            if len(gates) not in (len(bridge_kind(design.spec, side).gates), 4):
                raise InputError(f"give four gates for the {side}, in the order ah, al, bh, bl")
        if zc is None and bridge_kind(design.spec, "secondary").switched:
            raise InputError("give zc, the secondary's comparator input; only diodes need none")
        sensors = regulated_settings(design, scenario) if design.transmitter else {}
        self._plant = Plant(plant_library(), plant_settings(design, scenario) | sensors | {"record": True})
        self._clock, self._gates = clock, dict(enumerate(primary_gates)) | dict(enumerate(secondary_gates, 4))
        self._sensors = [zc, primary_fault, secondary_fault]
        self._gate_bits = self._origin = self._period = 0
        self._sensing: Any = None  # a cocotb task
        self._rows: dict[str, list[Table]] = {}

    async def start(self) -> None:
        """Watch the running clock for two edges, and return. The edge after that is time zero of the tank."""
        from cocotb import start_soon
        from cocotb.triggers import RisingEdge

        self._write_sensors()
        await RisingEdge(self._clock)
        first = _now()
        await RisingEdge(self._clock)
        self._period = _now() - first
        self._origin = first + 2 * self._period
        for index, gate in self._gates.items():
            start_soon(self._follow(index, gate))
        self._plan_sensing()

    @property
    def i1(self) -> float:
        """The current that flows out of the primary's leg A, in amperes."""
        self._catch_up()
        return self._plant.state("j1")

    @property
    def i2(self) -> float:
        """The current that flows into the secondary's leg A, in amperes."""
        self._catch_up()
        return -self._plant.state("j2")

    @property
    def output_voltage(self) -> float:
        self._catch_up()
        return self._plant.state("vo")

    @property
    def load_current(self) -> float:
        """The current that flows from the output capacitor into the load, in amperes."""
        self._catch_up()
        return self._plant.reading("load_current")

    def sample_currents(self) -> tuple[int, int]:
        """The codes for a sensing transmitter's `i1` and `ig`, behind their filters. Each is 0 with no such sensor."""
        self._catch_up()
        return int(self._plant.reading("i1")), int(self._plant.reading("ig"))

    @property
    def shoot_through(self) -> bool:
        """Whether both switches of a leg have ever been on at once."""
        return self._plant.shoot_through

    def figures(self, since: float = 0.0) -> Figures:
        """The figures so far, leaving out at least the first `since` seconds."""
        self._catch_up()
        self._plant.end_block()
        return measure(self._table("blocks"), since)

    @property
    def gates(self) -> Table:
        """A table of the gates' changes so far, like `Simulation.gates`."""
        return self._table("gates")

    @property
    def envelope(self) -> Table:
        """A table of the peak of each half wave so far, like `Simulation.envelope`."""
        return self._table("envelope")

    def _table(self, name: str) -> Table:
        self._rows.setdefault(name, []).append(self._plant.take(name))
        return np.concatenate(self._rows[name])

    def _catch_up(self, ahead: int = 0) -> None:
        edge = (_now() - self._origin) // self._period + ahead
        if edge > self._plant.clocks:
            self._plant.run(edge - self._plant.clocks)

    async def _follow(self, index: int, gate: Handle) -> None:
        while True:
            self._catch_up()
            # X or Z counts as off, as a driver's pull-down would have it.
            self._gate_bits = self._gate_bits & ~(1 << index) | (str(gate.value) == "1") << index
            self._plant.set_gates(self._gate_bits)
            self._plan_sensing()
            await gate.value_change

    def _plan_sensing(self) -> None:
        from cocotb import start_soon

        if self._sensing:
            self._sensing.cancel()
        self._sensing = start_soon(self._sense())

    async def _sense(self) -> None:
        """Sleep until a comparator changes, and write it half a clock before the edge that samples it."""
        from cocotb.triggers import Timer

        while True:
            edge = self._plant.clocks + self._plant.quiet_clocks(_LOOK_AHEAD_CLOCKS)
            await Timer(self._origin + edge * self._period - self._period // 2 - _now(), "step")
            self._catch_up(ahead=1)
            self._write_sensors()

    def _write_sensors(self) -> None:
        sensed = self._plant.sense()
        for bit, sensor in enumerate(self._sensors):
            if sensor is not None:
                sensor.value = sensed >> bit & 1
