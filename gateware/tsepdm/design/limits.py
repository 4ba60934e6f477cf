"""The limits of the user's own parts: each coil's RMS current, each capacitor's peak voltage, and the largest coil."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from tsepdm.circuit.corners import corners
from tsepdm.circuit.skipping import MOST_OVERCURRENT, analyse_skipping, ripple_current
from tsepdm.design.cures import rounded_down, rounded_up
from tsepdm.design.facts import loaded_points
from tsepdm.design.receiver.regulator import Regulator
from tsepdm.design.refitting import suitable_fs
from tsepdm.design.transmitter.levels import TransmitterDesign, stop_overshoot
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import Spec, bridge_kind, current_limits, switched_sides
from tsepdm.spec.units import format_quantity

IN_NORMAL_USE = ("coil1-current", "coil2-current", "capacitor1-voltage", "capacitor2-voltage")
"""The codes for which chosen coils are refused."""
RATING_KEYS = ("tank.coil_current", "tank.capacitor_voltage")

# Empirical: what the sensors' errors and the ripple add to a solved RMS current. Bounded by
# test_the_gateware_stays_within_the_figures_that_are_held_against_the_limits.
_RMS_ROOM = 1.05
_A_PART = "would do, with a part that is rated for it"


def limit_findings(spec: Spec, regulator: Regulator | None, transmitter: TransmitterDesign | None) -> Iterator[Finding]:
    tank = spec.tank
    if tank.L_max and (largest := max(tank.L1, tank.L2)) > tank.L_max:
        problem = f"a coil of {format_quantity(largest, 'H')} is larger than L_max = {format_quantity(tank.L_max, 'H')}"
        yield Finding("coil-too-large", f"{problem}; leave it out to have one chosen")
    for loop in (LoopStress(spec, n, regulator, transmitter) for n in (1, 2)):
        if amperes := getattr(tank, f"coil_current{loop.n}"):
            yield from loop.coil_findings(amperes)
        if volts := getattr(tank, f"capacitor_voltage{loop.n}"):
            yield from loop.capacitor_findings(volts)


@dataclass(frozen=True)
class LoopStress:
    """What the coil and the capacitor of side 1 or 2 have to take, over all of the spec's ranges."""

    spec: Spec
    n: int
    regulator: Regulator | None
    transmitter: TransmitterDesign | None

    def coil_findings(self, limit: float) -> Iterator[Finding]:
        n, (rms, where) = self.n, self.rms_current()
        if rms > limit:
            problem = (
                f"L{n} carries {format_quantity(rms, 'A', 3)} RMS {where}, and coil_current{n} allows "
                f"{format_quantity(limit, 'A')}"
            )
            stronger = Finding(f"coil{n}-current", problem, {f"tank.coil_current{n}": rounded_up(rms)}, _A_PART)
            cure = suitable_fs(self.spec)
            yield Finding(stronger.code, problem, cure, otherwise=stronger) if cure else stronger

    def capacitor_findings(self, limit: float) -> Iterator[Finding]:
        n, (peak, where), (surge, event, key) = self.n, self.peak_voltage(), self.surge_voltage()
        cure = {f"tank.capacitor_voltage{n}": rounded_up(max(peak, surge))}
        allowed = f"and capacitor_voltage{n} allows {format_quantity(limit, 'V')}"
        surging = f"up to {format_quantity(surge, 'V', 3)} for a few cycles {event}"
        if peak > limit:
            problem = f"C{n} sees {format_quantity(peak, 'V', 3)} {where}, {allowed}. It sees {surging}"
            yield Finding(f"capacitor{n}-voltage", problem, cure, _A_PART)
        elif surge > limit:
            stronger = Finding(f"capacitor{n}-surge", f"C{n} sees {surging}, {allowed}", cure, _A_PART)
            level = self._level() - (surge - limit) / self._reactance
            if key and level > self._worst(f"i{n}_amplitude")[0] + ripple_current(self.spec, n):
                yield Finding(stronger.code, stronger.problem, {key: rounded_down(level)}, otherwise=stronger)
            else:
                yield stronger

    def rms_current(self) -> tuple[float, str]:
        """In normal use, and where that is."""
        amplitude, where = self._worst(f"i{self.n}_amplitude")
        return _RMS_ROOM * amplitude / math.sqrt(2), where

    def peak_voltage(self) -> tuple[float, str]:
        """Likewise."""
        peak, where = self._worst(f"vc{self.n}_peak")
        return peak + ripple_current(self.spec, self.n) * self._reactance, where

    def surge_voltage(self) -> tuple[float, str, str | None]:
        """As the coils part, each current rises until its protection acts. This also names the event, and that key."""
        spec, n, level = self.spec, self.n, format_quantity(self._level(), "A", 2)
        late, key = ripple_current(spec, n), None
        if n == 1 and self.transmitter:
            late, key = late + stop_overshoot(spec), "transmitter.stop_current"
            event = f"if the receiver is lifted and i1 passes its stop level of {level}"
        elif SIDES[n - 1] in switched_sides(spec):
            key, event = f"protection.current_limit{n}", f"if the coils part and i{n} reaches its trip level of {level}"
        else:
            event = f"if the output is shorted and i2 rings to {level}"
        return self._bias + (self._level() + late) * self._reactance, event, key

    def _level(self) -> float:
        if self.n == 1 and self.transmitter:
            return self.transmitter.stop_current
        if SIDES[self.n - 1] in switched_sides(self.spec):
            return current_limits(self.spec)[self.n - 1]
        links = (corner.link(self.spec) for corner in corners(self.spec))
        return MOST_OVERCURRENT * max(analyse_skipping(link).worst_currents[1] for link in links)

    def _worst(self, figure: str) -> tuple[float, str]:
        point = max(loaded_points(self.spec, self.regulator), key=lambda point: point[figure])
        found = [(point[figure], f"at {point['corner']} ({point['load']})")]
        ceiling = self.transmitter.ceiling if self.transmitter and self.n == 1 else None
        if ceiling and not role_of(self.spec, "primary").hears_reports:  # nothing then lowers it at light load
            found.append((self._bias + ceiling * self._reactance if "vc" in figure else ceiling, "at light load"))
        return max(found)

    @property
    def _bias(self) -> float:
        tank = self.spec.tank
        return bridge_kind(self.spec, SIDES[self.n - 1]).mean * (tank.Vg_max, tank.Vo)[self.n - 1]

    @property
    def _reactance(self) -> float:
        """Of the capacitor, at the bottom of its tolerance."""
        tank = self.spec.tank
        return 1 / (math.tau * tank.fs * (tank.C1, tank.C2)[self.n - 1] * (1 - tank.C_tolerance))
