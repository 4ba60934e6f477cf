"""The output capacitor and all that lies across it: a resistor, a battery and a constant power."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tsepdm.circuit.tank import Reals, Response
from tsepdm.spec.spec import Spec
from tsepdm.spec.units import format_quantity

_ENDLESS = 1e12  # volts
_MOST_NEWTON_STEPS = 60  # halving would come down from there to a microvolt in as many


class LoadPart(ABC):
    @abstractmethod
    def current(self, voltage: Reals) -> Reals:
        """What it draws at the start of a run. Between `thresholds` that must be smooth and convex."""

    @abstractmethod
    def conductance(self, voltage: Reals) -> Reals:
        """The slope of `current`."""

    @abstractmethod
    def netlist(self, node: str) -> list[str]:
        """As SPICE elements from `node` to ground."""

    @abstractmethod
    def describe(self) -> str: ...

    def admittance(self, voltage: float, frequencies: Reals) -> Response:
        """For small changes around `voltage`."""
        return np.full(np.shape(frequencies), self.conductance(np.asarray(voltage, float)), complex)

    @property
    def starting_voltage(self) -> float:
        """At which it holds the output before the link runs."""
        return 0.0

    @property
    def thresholds(self) -> tuple[float, ...]:
        """Voltages from which on its current is higher by a step."""
        return ()


@dataclass(frozen=True)
class Resistor(LoadPart):
    resistance: float

    def current(self, voltage: Reals) -> Reals:
        return voltage / self.resistance

    def conductance(self, voltage: Reals) -> Reals:
        return np.full_like(voltage, 1 / self.resistance)

    def netlist(self, node: str) -> list[str]:
        return [f"RO {node} 0 {self.resistance:.9g}"]

    def describe(self) -> str:
        return format_quantity(self.resistance, "Ohm")


@dataclass(frozen=True)
class Battery(LoadPart):
    """Or a supercapacitor: a voltage behind a resistance, which rises with its charge if it has a capacitance."""

    voltage: float
    resistance: float
    capacitance: float | None = None

    def current(self, voltage: Reals) -> Reals:
        return (voltage - self.voltage) / self.resistance

    def conductance(self, voltage: Reals) -> Reals:
        return np.full_like(voltage, 1 / self.resistance)

    def admittance(self, voltage: float, frequencies: Reals) -> Response:
        if not self.capacitance:
            return super().admittance(voltage, frequencies)
        stored = 2j * np.pi * frequencies * self.capacitance
        return np.asarray(stored / (1 + stored * self.resistance), complex)

    @property
    def starting_voltage(self) -> float:
        return self.voltage

    def netlist(self, node: str) -> list[str]:
        source = f"CB cell 0 {self.capacitance:.9g} IC=" if self.capacitance else "VB cell 0 "
        return [f"RB {node} cell {self.resistance:.9g}", f"{source}{self.voltage:.9g}"]

    def describe(self) -> str:
        size = f" and {format_quantity(self.capacitance, 'F')}" if self.capacitance else ""
        behind = format_quantity(self.resistance, "Ohm", 3)
        return f"a battery of {format_quantity(self.voltage, 'V')}{size} behind {behind}"


@dataclass(frozen=True)
class ConstantPower(LoadPart):
    """A converter, which draws the same power at any voltage from its under-voltage threshold up, and none below."""

    power: float
    lowest_voltage: float

    def current(self, voltage: Reals) -> Reals:
        return np.where(voltage >= self.lowest_voltage, self.power / np.maximum(voltage, self.lowest_voltage), 0.0)

    def conductance(self, voltage: Reals) -> Reals:
        return -self.current(voltage) / np.maximum(voltage, self.lowest_voltage)

    @property
    def thresholds(self) -> tuple[float, ...]:
        return (self.lowest_voltage,)

    def netlist(self, node: str) -> list[str]:
        lowest = f"{self.lowest_voltage:.9g}"
        return [f"BP {node} 0 I=u(V({node})-{lowest})*{self.power:.9g}/max(V({node}),{lowest})"]

    def describe(self) -> str:
        return f"{format_quantity(self.power, 'W')} from {format_quantity(self.lowest_voltage, 'V', 3)} up"


@dataclass(frozen=True)
class Load:
    """Currents and admittances are those of the parts, as a sensor behind the capacitor sees them."""

    capacitance: float
    parts: tuple[LoadPart, ...] = ()

    @classmethod
    def of(cls, spec: Spec) -> "Load":
        """`spec` must have a [load]."""
        asked, parts = spec.load, list[LoadPart]()
        if asked.resistance < math.inf:
            parts.append(Resistor(asked.resistance))
        if asked.battery is not None:
            parts.append(Battery(asked.battery, asked.battery_resistance, asked.battery_capacitance))
        if asked.power:
            parts.append(ConstantPower(asked.power, asked.power_from))
        return cls(asked.capacitance, tuple(parts))

    @property
    def starting_voltage(self) -> float:
        return max((part.starting_voltage for part in self.parts), default=0.0)

    @property
    def thresholds(self) -> list[float]:
        """Voltages from which on the current is higher by a step."""
        return sorted(voltage for part in self.parts for voltage in part.thresholds)

    def current(self, voltage: float) -> float:
        """Negative where a battery is above `voltage`."""
        return float(self._current(np.asarray(voltage, float)))

    def conductance(self, voltage: float) -> float:
        """The slope of `current`; a constant power's is negative."""
        return float(self._conductance(np.asarray(voltage, float)))

    def admittance(self, voltage: float, frequencies: Reals) -> Response:
        """For small changes around `voltage`."""
        return sum((part.admittance(voltage, frequencies) for part in self.parts), np.zeros(len(frequencies), complex))

    def time_constant(self, voltage: float) -> float:
        """With which the output settles near `voltage` when a current feeds it; infinite if it does not."""
        conductance = self.conductance(voltage)
        return self.capacitance / conductance if conductance > 0 else math.inf

    def voltage_at(self, current: float) -> float:
        """The lowest at which it takes all of `current`; infinite if there is none."""
        voltage = float(self.voltages_fed_by(np.array([current], float), 0.0)[0])
        return voltage if voltage < _ENDLESS else math.inf

    def voltages_fed_by(self, currents: Reals, conductance: float) -> Reals:
        """Where the output comes to rest as it rises, for each of `currents` from a source with this `conductance`."""

        def excess(voltages: Reals) -> Reals:
            return self._current(voltages) + conductance * voltages - currents

        found = np.full_like(currents, _ENDLESS)
        for lowest, beyond in reversed(list(pairwise([0.0, *self.thresholds, _ENDLESS]))):
            voltages = np.full_like(currents, np.nextafter(beyond, 0))
            stuck = excess(np.full_like(currents, lowest)) >= 0
            within = (excess(voltages) > 0) & ~stuck
            # From above, Newton's method never passes the root of a convex function. SciPy has one too, but
            # importing it would take longer than most designs do.
            for _ in range(_MOST_NEWTON_STEPS):
                step = within * excess(voltages) / np.where(within, self._conductance(voltages) + conductance, 1)
                voltages = np.maximum(voltages - step, lowest)
                if (abs(step) <= 1e-9 * voltages).all():
                    break
            found = np.where(stuck, lowest, np.where(within, voltages, found))
        return found

    def describe(self) -> str:
        return " beside ".join(part.describe() for part in self.parts) or "no load"

    def _current(self, voltages: Reals) -> Reals:
        return sum((part.current(voltages) for part in self.parts), np.zeros_like(voltages))

    def _conductance(self, voltages: Reals) -> Reals:
        return sum((part.conductance(voltages) for part in self.parts), np.zeros_like(voltages))
