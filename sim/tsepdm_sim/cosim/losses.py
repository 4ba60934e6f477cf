"""Where a run's power goes, part by part, and how warm that makes the switches."""

import math
from dataclasses import dataclass
from typing import Any

from tsepdm import Spec
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind, loop_resistance
from tsepdm_sim.cosim.figures import Figures, switch_figures


@dataclass(frozen=True, kw_only=True)
class Device:
    """A switch with its body diode, or one diode of a rectifier. Losses are in watts."""

    rms_current: float
    conduction: float
    switching: float
    diode: float

    @property
    def loss(self) -> float:
        return self.conduction + self.switching + self.diode


@dataclass(frozen=True, kw_only=True)
class SideLosses:
    """In watts. `devices` go by their place in the bridge, where "ah" is leg A's high switch.

    The gate drivers have a supply of their own, so `gate_drive` is no part of the `total`. It is None if the spec
    gives no gate voltage.
    """

    coil: float
    capacitor: float
    devices: dict[str, Device]
    switched: bool
    gate_drive: float | None
    thermal_resistance: float | None

    @property
    def total(self) -> float:
        return self.coil + self.capacitor + sum(device.loss for device in self.devices.values())

    @property
    def hottest(self) -> Device:
        return max(self.devices.values(), key=lambda device: device.loss)

    @property
    def temperature_rise(self) -> float | None:
        """Of the hottest device's junction, in kelvin."""
        return self.thermal_resistance and self.thermal_resistance * self.hottest.loss


def side_losses(spec: Spec, figures: Figures, n: int) -> SideLosses:
    """Of side 1 or 2, in a run of that spec. Where the true R differs from the spec's, the coil has the difference."""
    bridges, kind = spec.bridges, bridge_kind(spec, SIDES[n - 1])
    resistance, squares = loop_resistance(spec.tank, bridges, n), getattr(figures, f"i{n}_rms") ** 2
    measured = {place: each for place, each in switch_figures(figures, n).items() if place[0] in kind.legs}
    devices = {
        place: Device(
            rms_current=math.sqrt(each.squares),
            conduction=each.squares * resistance.switches / len(kind.legs),
            switching=each.turn_on_loss + each.turn_off_loss,
            diode=each.diode_loss,
        )
        for place, each in measured.items()
    }
    turn_ons = sum(each.turn_ons for each in measured.values())
    gate_voltage = getattr(bridges, f"gate_voltage{n}")
    return SideLosses(
        coil=max(getattr(figures, f"resistive_loss{n}") - squares * (resistance.capacitor + resistance.switches), 0.0),
        capacitor=squares * resistance.capacitor,
        devices=devices,
        switched=kind.switched,
        gate_drive=gate_voltage and gate_voltage * turn_ons * getattr(bridges, f"gate_charge{n}"),
        thermal_resistance=getattr(bridges, f"thermal_resistance{n}"),
    )


def losses_by_part(spec: Spec, figures: Figures) -> dict[str, float]:
    """Watts, by names such as "coil1", "capacitor2", "switch1_ah", "diode2_bl" and, if there is any, "metal"."""
    watts = {"metal": figures.foreign_loss} if figures.foreign_loss else {}
    for n in (1, 2):
        side = side_losses(spec, figures, n)
        watts |= {f"coil{n}": side.coil, f"capacitor{n}": side.capacitor}
        for place, device in side.devices.items():
            if side.switched:
                watts[f"switch{n}_{place}"] = device.conduction + device.switching
            watts[f"diode{n}_{place}"] = device.diode if side.switched else device.loss
    return watts


def loss_facts(spec: Spec, figures: Figures) -> dict[str, Any]:
    """For a run's JSON."""
    facts: dict[str, Any] = {"losses": losses_by_part(spec, figures)}
    for n in (1, 2):
        side = side_losses(spec, figures, n)
        facts |= {f"gate_drive{n}": side.gate_drive, f"temperature_rise{n}": side.temperature_rise}
    return facts
