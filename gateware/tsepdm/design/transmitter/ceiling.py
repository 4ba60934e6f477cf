"""A ceiling on the primary's current, which is a ceiling on the voltage of a rectifier of diodes.

Under load that voltage is π/4·ωM·I1, and with none it is ωM·I1. Currents are amplitudes of i1 as it is read.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from tsepdm.circuit.corners import corners
from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import PhasorLink, phasor_links
from tsepdm.circuit.tank import slowest_beat
from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.logic import CODE_BITS, two_terms
from tsepdm.design.receiver.loop import battery_of
from tsepdm.design.receiver.signal_path import GAIN_ERROR
from tsepdm.design.receiver.working import demands
from tsepdm.design.transmitter.levels import (
    Levels,
    creep_time,
    filter_shifts,
    gain_at_least,
    largest_pulse,
    reading_ripple,
    sensor_lag,
    step_rate,
)
from tsepdm.design.transmitter.logic import (
    SQUARE_SHIFT,
    CeilingParameters,
    ChargerParameters,
    MeterParameters,
    SupplyParameters,
)
from tsepdm.spec.spec import Spec, bridge_kind, supply_range

LOSS_ROOM = 1.6
"""The primary may lose this many times what R1 says, as it warms up and with both sensors off, and have no load."""
_LEAST_LOSS = 0.8  # likewise
_ROUNDED_DOWN = 0.96  # so that a gain just above one that two terms can make is not rounded far up

# Empirical, and bounded by the random links of test_every_kind.py.
_SPAN = 0.3  # of i1. A narrower one holds the output more stiffly, and needs a slower filter
_SPAN_PER_PULSE = 1.1
_POLE_PER_CROSSOVER, _LEAST_BEAT_PER_POLE = 3, 6
_ROOM = 1.02  # of i1, for the ripple of the output
_IDLE_ROOM = 0.6  # pulses: a ping holds the peak of i1 at its ceiling, and so the mean this far below
_LEEWAY = 0.45  # pulses of that, which a reported supply gives back at light load
_DETUNED_ROOM = 0.8  # pulses more, where the primary is detuned
_SWINGS = 1.5  # of that, for a ping to withhold no more than the rare pulse
_FINDING_DENSITY = 0.1  # by which a ping's density must creep on, to feed a load that it can see
_ABOVE = 0.3  # pulses, beside the ring of one
_SPARE_DRIVE = 2  # times what the spec's load needs, so that a link with power to spare cannot use it all in a start
_LIGHT = 0.08  # of the rated power
_SURE_LOAD = 1.5  # times the least load
_CONTINUOUS = 0.3  # of V² / ωL2: the power below which the diodes stop conducting in each half cycle
_OVERSHOOT = 0.6  # of the charge that the link delivers while the ceiling's filter answers


@dataclass(frozen=True, kw_only=True)
class Ceiling:
    """For the spec's full load, at all of its corners. Its filter has two poles at `pole` radians a second."""

    spec: Spec
    links: list[PhasorLink]
    voltage: float
    current: float
    capacitance: float
    beat: float
    span: float
    pole: float
    calm_pole: float
    """With faster ones, i1 swings at light load."""

    @classmethod
    def of(cls, spec: Spec, capacitance: float | None = None) -> Self:
        """At the tank's beat the filter turns the feedback round, so that it acts as a negative resistance.

        It is as fast as it can be while the coils' own resistance outweighs that, and the span is wide enough to damp
        the loop through the output capacitor. A battery holds the output still, and has no such loop.

        At light load a detuned primary has a slower beat of its own, so the filter is slower if the capacitor allows.
        """
        links, full, load = phasor_links(spec), demands(spec)[0], Load.of(spec)
        capacitance = capacitance or load.capacitance
        fundamental, weakest = max(link.fundamental for link in links), min(link.mutual_reactance for link in links)
        beat = 2 * math.pi * min(slowest_beat(corner.link(spec).tank) for corner in corners(spec))
        resistance = links[0].z1.real + links[0].z2.real * links[0].tank.turns ** 2
        span = _SPAN * min(link.carrying(full.voltage, 0).i1 for link in links)
        if not battery_of(load):
            span = max(span, _SPAN_PER_PULSE * largest_pulse(spec))
        while True:
            pole = beat * min(math.sqrt(resistance * span / fundamental), 1 / _LEAST_BEAT_PER_POLE)
            crossover = fundamental / span * (links[0].u2_per_volt / weakest) ** 2 / (2 * capacitance)
            if battery_of(load) or _POLE_PER_CROSSOVER * crossover <= pole:
                break
            span *= 1.05
        detuning = max(abs(link.z1.imag) / (2 * link.corner.L1) for link in links)
        swings = 2 * detuning > pole and not battery_of(load)
        calm_pole = min(detuning * math.sqrt(links[0].z1.real * span / fundamental), pole) if swings else pole
        return cls(
            spec=spec,
            links=links,
            voltage=full.voltage,
            current=full.current,
            capacitance=capacitance,
            beat=beat,
            span=span,
            pole=min(max(calm_pole, _POLE_PER_CROSSOVER * crossover), pole),
            calm_pole=calm_pole,
        )

    def level_for(self, link: PhasorLink, amperes: float) -> float:
        """The lowest that holds the voltage at this corner, with a sensor that reads high."""
        i1, d1 = link.carrying(self.voltage, amperes)
        return _ROOM * (1 + GAIN_ERROR) * i1 + self.span * min(d1, 1)

    @cached_property
    def working_i1(self) -> float:
        return max(link.carrying(self.voltage, self.current).i1 for link in self.links)

    @cached_property
    def level(self) -> float:
        return max(self.idle_level, *(self.level_for(link, self.current) for link in self.links))

    @cached_property
    def idle_level(self) -> float:
        """The lowest at which a load that is sure to be found still gets the voltage."""
        found = []
        for link in self.links:
            watts = _SURE_LOAD * self.least_load(link.carrying(self.voltage, 0).i1)
            i1, d1 = link.carrying(self.voltage / self._peaking(link, self.voltage, watts), watts / self.voltage)
            room = max(self.span * min(d1, 1), _IDLE_ROOM * self.pulse + self._swing(link))
            found.append((1 + GAIN_ERROR) * i1 + room)
        return max(found)

    def _swing(self, link: PhasorLink) -> float:
        """Of i1 with no load, in a primary that is so detuned that it needs several pulses in its sensor's lag."""
        unseen = link.idle_density(link.carrying(self.voltage, 0).i1) * sensor_lag(self.spec) * step_rate(self.spec)
        return _DETUNED_ROOM * min(unseen, 1) * self.pulse

    @property
    def leeway(self) -> float:
        """By how much the ceiling of a ping must be higher, for it to hold the same mean of i1 as the law does."""
        return _LEEWAY * self.pulse + _SWINGS * max(map(self._swing, self.links))

    def _peaking(self, link: PhasorLink, volts: float, watts: float) -> float:
        """By how much diodes raise the output over its loaded value, at a load too light to keep them conducting."""
        continuous = _CONTINUOUS * volts**2 / (2 * math.pi * self.spec.tank.fs * link.corner.L2)
        return 1 + (4 / math.pi - 1) * max(1 - math.sqrt(watts / continuous), 0)

    @property
    def light_load(self) -> float:
        """In watts."""
        return _LIGHT * self.current * self.voltage

    @cached_property
    def pulse(self) -> float:
        return largest_pulse(self.spec)

    @property
    def above(self) -> float:
        ripple = 1 / math.hypot(1, self.beat * self.spec.transmitter.sensor_time)
        return (_ABOVE + ripple) * self.pulse

    @cached_property
    def most_density(self) -> float:
        return min(_SPARE_DRIVE * max(link.carrying(self.voltage, self.current).d1 for link in self.links), 1)

    @property
    def most_power(self) -> float:
        """That the primary draws for the full load."""
        return self.received + self.loss(self.level) + self.secondary_loss

    @property
    def most_unreported_power(self) -> float:
        """With no reports the output rises with k, and a resistor then takes more."""
        volts = max(link.loaded_voltage(self.level / (1 - GAIN_ERROR)) for link in self.links)
        return self.most_power * max(volts * Load.of(self.spec).current(volts) / (self.voltage * self.current), 1)

    @property
    def is_detuned(self) -> bool:
        return max(map(self._swing, self.links)) >= _DETUNED_ROOM * self.pulse

    @property
    def received(self) -> float:
        """By the full load and the diodes."""
        return (self.voltage + self.links[0].drop) * self.current

    @property
    def secondary_loss(self) -> float:
        return self.links[0].z2.real * (self.current / self.links[0].rectified) ** 2 / 2

    def loss(self, i1: float) -> float:
        return self.links[0].z1.real * i1**2 / 2

    def switching_loss(self, i1: float) -> float:
        """With no load, the primary's pulses may all be hard-switched, on both of their edges."""
        density = min(max(link.idle_density(i1) for link in self.links), 1)
        pulses = density * 2 * self.spec.tank.fs * bridge_kind(self.spec, "primary").swing
        return 2 * pulses * self.spec.bridges.Coss1 * supply_range(self.spec)[1] ** 2

    def least_load(self, i1: float) -> float:
        """In watts: what is sure to be told from the primary's own loss at this current."""
        lowest, highest = supply_range(self.spec)
        allowed = (LOSS_ROOM * self.loss((1 + GAIN_ERROR) * i1) + self.switching_loss(i1)) * highest / lowest
        return allowed / (1 - GAIN_ERROR) - _LEAST_LOSS * self.loss(i1)

    @property
    def _idle_density(self) -> float:
        return min(max(link.idle_density(self.idle_level) for link in self.links), 1)

    @property
    def holding_time(self) -> float:
        """From when i1 first nears the ceiling of a ping, until the supply current has shown a load that it feeds."""
        creeping = (_FINDING_DENSITY + self._idle_density / 2) * creep_time(self.spec, self.idle_level)
        # An empty output takes this long to hold as much energy as the tank can.
        filling = math.sqrt(self.capacitance * self.spec.tank.L1) * self.idle_level / self.current
        return creeping + filling + self.spec.protection.slew_time / 2 + 3 * self.spec.transmitter.supply_sensor_time

    @property
    def ping_time(self) -> float:
        creep = creep_time(self.spec, self.idle_level)
        filling = math.sqrt(2 * self.idle_level / self.pulse * creep / step_rate(self.spec))
        rising = filling + self._idle_density * creep / 2
        return self.spec.protection.precharge + max(rising, 1 / self.pole) + self.holding_time

    @property
    def ping_energy(self) -> float:
        """What the tank holds as a ping ends goes back into the supply."""
        i1 = (self.idle_level - self.pulse / 2) / (1 - GAIN_ERROR)
        loss = self.loss(i1) + self.switching_loss(i1)
        return loss * (self.holding_time + self.ping_time) / 2

    @cached_property
    def crest_per_ampere(self) -> float:
        """The most volts that the receiver's coil gives for each ampere that is read."""
        return max(self.unloaded(link, 1) + link.drop for link in self.links)

    def unloaded(self, link: PhasorLink, level: float) -> float:
        """The output after any number of pings into no load, with a sensor that reads low."""
        return link.unloaded_voltage(level / (1 - GAIN_ERROR) / (1 - reading_ripple(self.spec)))

    def after_dump(self, link: PhasorLink, level: float) -> float:
        """The output once the full load has gone, and the ceiling has taken all of d1 away."""
        lag = 2 / self.pole + self.spec.transmitter.sensor_time + self.spec.protection.slew_time / 2
        loaded = link.loaded_voltage(level / (1 - GAIN_ERROR))
        overshoot = _OVERSHOOT * self.current * lag / self.capacitance
        # With a small capacitor, i1 overruns its ceiling first. The pulses stop, and the tank empties into the output.
        i1, i2 = (level + self.above) / (1 - GAIN_ERROR), self.current / link.rectified
        stopped = link.loaded_voltage(i1) + self.current * 2 * sensor_lag(self.spec) / self.capacitance
        stopped = math.sqrt(stopped**2 + (link.corner.L1 * i1**2 / 2 + link.corner.L2 * i2**2) / self.capacitance)
        return max(min(loaded + overshoot, stopped), loaded * self._peaking(link, loaded, self.light_load))

    @property
    def highest_output(self) -> float:
        """With no reports."""
        return max(max(self.after_dump(link, self.level), self.unloaded(link, self.idle_level)) for link in self.links)

    def quantised(self, levels: Levels) -> Self:
        """With the span that the gateware really has."""
        return replace(self, span=FULL_DENSITY / self._gain(levels) * levels.full_scale / (1 << CODE_BITS))

    def _gain(self, levels: Levels) -> int:
        return sum(two_terms(FULL_DENSITY * levels.full_scale / (self.span * (1 << CODE_BITS))))

    def logic(
        self, levels: Levels, level: float, reports: SupplyParameters | ChargerParameters | None
    ) -> CeilingParameters:
        return CeilingParameters(
            filter_shifts=filter_shifts(self.spec.regulator.sample_rate / self.pole),
            gain=self._gain(levels),
            ceiling=levels.code(level),
            idle_ceiling=levels.code(self.idle_level),
            most_drive=math.ceil(self.most_density * FULL_DENSITY / self._gain(levels)),
            reports=reports,
        )

    def meter(self, levels: Levels) -> MeterParameters:
        unit = levels.full_scale * math.sqrt(1 << SQUARE_SHIFT) / (1 << CODE_BITS)  # the i1 whose square reads 1
        gain = levels.supply_codes(LOSS_ROOM * self.loss(unit), supply_range(self.spec)[0])
        bits = max(math.ceil(4 - math.log2(gain)), 0)
        peak, floor = self.idle_level + self.pulse / 2, self.switching_loss(self.idle_level)
        return levels.meter(
            peak=peak,
            floor=floor,
            light=self.light_load,
            loss_gain=gain_at_least(_ROUNDED_DOWN * gain * 2**bits),
            fraction_bits=bits,
        )
