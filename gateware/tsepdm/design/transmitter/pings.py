"""How a transmitter with no wire pings a regulating receiver, and wakes one whose logic runs from its own output.

Until that logic runs, the receiver is a rectifier of diodes, and only a ceiling on i1 bounds its output. The
transmitter lifts that ceiling once the receiver has shorted its coil for longer than an empty output could seem to.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import PhasorLink, SteadyState, phasor_links
from tsepdm.design.cures import rounded_up, two_digits
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.loop import without_battery
from tsepdm.design.receiver.regulator import Regulation, locking_time
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.design.receiver.supply import RISEN, sign_of_life
from tsepdm.design.transmitter.ceiling import LOSS_ROOM
from tsepdm.design.transmitter.levels import Levels, creep_time, largest_pulse, reading_ripple, sensor_lag, step_rate
from tsepdm.design.transmitter.logic import MeterParameters, PingParameters, WakingParameters
from tsepdm.spec.findings import Finding
from tsepdm.spec.spec import Spec
from tsepdm.spec.units import format_quantity

# Empirical, and bounded by the random links of test_every_kind.py.
_SHORTED_RIPPLE = 0.6  # pulses: the mean i1 that the primary's own skips leave while the receiver is shorted
_HELD_BELOW = 0.9  # pulses: how far the mean of i1 stays below a ceiling that holds it
_COARSE_PULSES = 2.5  # under the ceiling; with fewer, a shorted receiver rings for long
_LEAST_PULSES = 2  # likewise; with fewer and a slow sensor, that ring never ends
_MOST_UNSEEN = 6  # pulses in the sensor's lag; with more, it counts as slow
_BRIEF_RING, _LONG_RING = 1 / 8, 1  # of the pause
_ROOM = 1.15  # between two levels of i1 that are to be told apart
_ENOUGH = 1.4  # beyond that
# Lower and higher ones ring the tank. A simple fraction leaves i1 so still that the monitor would test its sensor.
_DENSITIES = [each / 32 for each in range(7, 24, 2)]
_BOOT_ROOM, _DIP_ROOM = 1.03, 1.6
_LEAST_DIP = 0.2  # of the time to lock
_HIGHER_LEVELS = (1.1, 1.2, 1.3, 1.4, 1.5, 1.75, 2, 2.5)
_HIGHEST_PING = 1.75  # of the voltage. A higher OVP level is not used up, as i1 would then near its stop level
_SAG_ROOM = 1.2  # after the lock, the receiver's loop has yet to rise


@dataclass(frozen=True, kw_only=True)
class Ping:
    """In SI units, and with the meanings of `PingParameters`. Unless it `is_safe`, the ping has no ceiling."""

    spec: Spec
    regulation: Regulation
    links: list[PhasorLink]
    lag: float
    """Of the filtered i1."""
    ceiling: float
    density: float
    shorted: float
    least_power: float
    """More than this shows that the output is above `logic_from`."""
    least_full_power: float
    """Likewise at d1 = 1."""
    is_safe: bool

    @classmethod
    def of(cls, spec: Spec, regulation: Regulation, reference: float, lag: float) -> Self:
        links, pulse, lowest = phasor_links(spec), largest_pulse(spec), regulation.tracking.lowest
        level = min(regulation.overvoltage, _HIGHEST_PING * regulation.voltage)
        crest = min((link.u2_per_volt * math.pi / 4 * level + link.drop) / link.mutual_reactance for link in links)
        ceiling = crest * (1 - GAIN_ERROR) * (1 - reading_ripple(spec))
        held = (ceiling - _HELD_BELOW * pulse) / _ROOM
        # For each unit of d1: the i1 of a shorted receiver, and that behind the heaviest load that needs an OVP.
        idle = max(_shorted(spec, link).i1_amplitude for link in links)
        risen = RISEN * (1 - GAIN_ERROR) * min(link.carrying(regulation.overvoltage, 0).i1 for link in links)

        def needed(density: float) -> float:
            return _ROOM * math.hypot(idle * density, _SHORTED_RIPPLE * pulse)

        if regulation.charging:  # whose output has no load once its battery has gone, and so rises sooner
            risen *= -math.log(1 - RISEN) / RISEN / _ROOM
        if spec.regulator.boot_time and not regulation.charging:
            # It must feed the load. A brief dip counts here, and `unsafe` catches a load that was taken for a short.
            fitting = [each for each in _DENSITIES if needed(each) <= held and each <= max(held / risen, lowest)]
            density = max(fitting, default=_DENSITIES[0])
            shorted = math.sqrt(needed(density) * max(held, 0))
        else:  # the lowest that leaves room, as withheld pulses would ring a shorted receiver
            density = max(_DENSITIES, key=lambda each: min(min(held, risen * each) / needed(each), _ENOUGH))
            shorted = min(held, risen * density)
        # A ring then reaches the ceiling, and a sensor that lags withholds the pulses that would have ended it.
        rings = ceiling < _LEAST_PULSES * pulse and sensor_lag(spec) * step_rate(spec) > _MOST_UNSEEN
        light = min(max(lowest, idle * lowest / reference), 1)
        volts = spec.regulator.logic_from or 0
        powers = [(1 + GAIN_ERROR) * max(_power_at(spec, link, d1, volts) for link in links) for d1 in (light, 1)]
        return cls(
            spec=spec,
            regulation=regulation,
            links=links,
            lag=lag,
            ceiling=ceiling,
            density=density,
            shorted=shorted,
            least_power=powers[0],
            least_full_power=powers[1],
            is_safe=shorted >= needed(density) and not rings,
        )

    @property
    def creep_time(self) -> float:
        return max(creep_time(self.spec, self.ceiling), self.spec.protection.soft_start) if self.is_safe else 0.0

    @property
    def pause(self) -> float:
        return sign_of_life(self.spec, self.regulation.most_current)

    @property
    def boot_time(self) -> float:
        asked = self.spec.regulator.boot_time
        return _BOOT_ROOM * asked + _DIP_ROOM * self._locking + self.lag if asked else 0.0

    @property
    def time(self) -> float:
        """By which a receiver has shown its sign of life, if it does."""
        return 2 * _ROOM * self.pause + self.boot_time

    @property
    def _locking(self) -> float:
        return locking_time(self.spec, self.regulation.logic.slew_time)

    @property
    def loaded_output(self) -> float:
        """Of a receiver that boots, with the spec's load."""
        load = without_battery(Load.of(self.spec))
        held = self.ceiling / (1 + GAIN_ERROR) - _HELD_BELOW * largest_pulse(self.spec)
        fed = (
            load.voltage_at(self.density * link.rectified * _shorted(self.spec, link).i2_amplitude)
            for link in self.links
        )
        return max(min(*fed, *(link.loaded_voltage(held) for link in self.links)), 0)

    @property
    def lowest_output(self) -> float:
        """The same, once it has shorted its coil to lock."""
        load, volts = without_battery(Load.of(self.spec)), self.loaded_output
        if self.regulation.charging:
            return max(volts, self.spec.load.battery_min or 0)
        return volts and volts * math.exp(-_SAG_ROOM * self._locking * load.current(volts) / (load.capacitance * volts))

    def logic(self, levels: Levels) -> PingParameters | None:
        if not self.is_safe:
            return None
        refill = min(
            link.loaded_voltage(self.shorted) * link.mutual_reactance / link.fundamental / link.rectified
            for link in self.links
        )
        # Such a ring reaches the ceiling, and the pulses that are then withheld keep it going for a while.
        is_coarse = self.ceiling < _COARSE_PULSES * largest_pulse(self.spec)
        waking = WakingParameters(
            refill_ticks=levels.ticks(max(refill, 0) * self.spec.load.capacitance),
            dip_ticks=levels.ticks(_LEAST_DIP * self._locking),
            unsafe=levels.code(self._unsafe()),
        )
        return PingParameters(
            ceiling=levels.code(self.ceiling),
            density=round(self.density * FULL_DENSITY),
            shorted=levels.code(self.shorted),
            pause_ticks=levels.ticks(self.pause) - 2,
            ring_ticks=levels.ticks(self.pause * (_LONG_RING if is_coarse else _BRIEF_RING)),
            boot_ticks=levels.ticks(self.boot_time),
            waking=waking if self.boot_time and not self.regulation.charging else None,
        )

    def meter(self, levels: Levels) -> MeterParameters:
        """In a ping, any power beyond the primary's own loss counts. Afterwards it must show that the output is up."""
        meter = levels.meter(peak=self.ceiling, floor=self.least_power, light=self.least_full_power - self.least_power)
        own = levels.meter(peak=self.ceiling, floor=2 * LOSS_ROOM * self.spec.tank.R1 * self.ceiling**2 / 2)
        return replace(meter, ping_floor=min(own.floor, meter.floor))

    def _unsafe(self) -> float:
        """Diodes go on charging the output while the mean of i1 catches up, and then take the tank's energy too."""
        level, found = self.regulation.overvoltage, []
        for link in self.links:
            full = SteadyState(spec=self.spec, corner=link.corner, voltage=level, d1=1, d2=1)
            energy = (link.corner.L1 * full.i1_amplitude**2 + link.corner.L2 * full.i2_amplitude**2) / 2
            rise = (full.current * (self.lag + sensor_lag(self.spec)) + energy / level) / self.spec.load.capacitance
            found.append(link.carrying(max(level - rise, 0), 0).i1)
        return (1 - GAIN_ERROR) * min(found)

    def _step_current(self) -> float:
        """What i1 can read at d1 = 1, after a step to the full load.

        A converter switches on before the output is full, so the receiver then takes all that it can. A ping cannot
        feed it, and so cannot wait out the boot time in its place.
        """
        volts, amperes = self.regulation.voltage, Load.of(self.spec).current(self.regulation.voltage)
        full = (SteadyState(spec=self.spec, corner=link.corner, voltage=volts, d1=1, d2=1) for link in self.links)
        states = (state if self.spec.load.power else state.carrying(amperes) for state in full)
        return (1 + GAIN_ERROR) * max(state.i1_amplitude for state in states)

    def _higher_level(self, is_enough: Callable[["Ping"], bool]) -> dict[str, float] | None:
        """The lowest OVP level that cures a finding, if there is one that parts would stand."""
        for level in (rounded_up(share * self.regulation.overvoltage) for share in _HIGHER_LEVELS):
            if is_enough(Ping.of(self.spec, replace(self.regulation, overvoltage=level), math.inf, self.lag)):
                return {"regulator.overvoltage": level}
        return None

    def findings(self) -> Iterator[Finding]:
        asked, load = self.spec.regulator, self.spec.load
        cure: dict[str, float] | None
        if not self.is_safe:
            problem = (
                "one pulse moves i1 so far, or the tank is so far detuned, that a ping cannot be kept low, and it can "
                "take a receiver whose logic is off past the OVP level. A clamp at that level would prevent this"
            )
            cure = self._higher_level(lambda ping: ping.is_safe) if asked.boot_time else {"regulator.link": True}
            yield Finding("ping-too-high", problem, cure)
        elif asked.boot_time and not self.regulation.charging and self._unsafe() < self.shorted:
            problem = "while the receiver boots, its output can pass the OVP level before the transmitter sees it rise"
            yield Finding("ping-too-high", problem, {"load.capacitance": rounded_up(2 * load.capacitance)})
        elif asked.boot_time and not self.regulation.charging and (needed := self._step_current()) > self._unsafe():
            problem = (
                "when the full load comes, i1 rises as high as it would if the receiver's logic had been reset and its "
                "output were at the OVP level, so the transmitter stops and wakes it again"
            )
            yield Finding("step-drops-load", problem, self._higher_level(lambda ping: ping._unsafe() > needed))
        if self.is_safe and asked.boot_time and (lowest := self.lowest_output) < asked.logic_from:
            problem = (
                f"the load is too heavy to wake with: it pulls the output down to {format_quantity(lowest, 'V', 2)} "
                f"as the receiver starts, and the logic needs {format_quantity(asked.logic_from, 'V')}. Switch the "
                "load on after the boot, or fit a larger output capacitor"
            )
            cure = {"regulator.logic_from": two_digits(0.9 * lowest)} if lowest else None
            if self.loaded_output > _SAG_ROOM * asked.logic_from:  # then the sag alone is the cause
                sag, allowed = (math.log(self.loaded_output / low) for low in (lowest, asked.logic_from))
                cure = {"load.capacitance": rounded_up(_SAG_ROOM * load.capacitance * sag / allowed)}
            yield Finding("too-heavy-to-wake", problem, cure)


def _shorted(spec: Spec, link: PhasorLink) -> SteadyState:
    return SteadyState(spec=spec, corner=link.corner, voltage=0, d1=1, d2=1)


def _power_at(spec: Spec, link: PhasorLink, density: float, volts: float) -> float:
    """What the primary draws while diodes feed an output at `volts`."""
    state = replace(_shorted(spec, link), d1=density, voltage=volts + link.drop)
    losses = (spec.tank.R1 * state.i1_amplitude**2 + spec.tank.R2 * state.i2_amplitude**2) / 2
    return state.current * state.voltage + losses
