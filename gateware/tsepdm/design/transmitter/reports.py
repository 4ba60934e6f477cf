"""The gains with which a diode receiver's reports move the ceiling, and how far they must fit the power that is sent.

A report is a mean over one interval and may come one interval late, so each loop has a dead time of two intervals. An
integrator settles quickest there if it corrects about a quarter of the error with each report.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from tsepdm.circuit.loads import Load
from tsepdm.circuit.phasor import PhasorLink
from tsepdm.design.receiver.logic import CODE_BITS, FRAMES_TO_START, two_terms
from tsepdm.design.receiver.loop import battery_of
from tsepdm.design.receiver.signal_path import GAIN_ERROR, Scales
from tsepdm.design.receiver.supply import charge_logic
from tsepdm.design.transmitter.ceiling import LOSS_ROOM, Ceiling
from tsepdm.design.transmitter.levels import Levels, gain_at_least, gain_at_most
from tsepdm.design.transmitter.logic import MOST_UNANSWERED, ChargerParameters, ReportParameters, SupplyParameters
from tsepdm.spec.spec import clock_of, emptiest_battery, supply_range

TARGET_ROOM = 1.08
"""The ceiling may rise this far above what the weakest corner needs."""
REPORT_LAG = 2.6
"""Intervals from a change until a report has shown it whole."""

_LOOP_GAIN = 0.28
_BATTERY_SHARE = 0.64  # of that, as a battery's resistance is less well known
_BOTH_ERRORS = (1 + GAIN_ERROR) / (1 - GAIN_ERROR)  # of the sensors at the two ends
_FRAME_TIME = 0.3e-3  # half of it, by which a report is later still
_SETTLED = 0.01  # of the first error
_GAIN_BITS = 4
_CHARGE_WINDOW_BITS = 3
_SPACING = 0.7  # of the interval

# Empirical, and bounded by the random links of test_every_kind.py.
_MARGIN = 0.12  # of the span
_LARGEST_ERROR, _DRAINED, _BAND = 0.6, 0.35, 0.02  # of the voltage
_FIRST_CURRENT, _ANSWER = 0.92, 0.01  # of the current
_LIGHT = 0.004, 0.4  # of the current
_LOWEST_DRIVE = 0.012  # of the span
_SLOWEST_DRAIN = 20  # intervals: with a longer R·C, the ceiling would swing at a light load
_RESISTIVE = 0.8  # of the loop's gain is left at full load, where the droop takes the rest
_BEAT_PER_DRIVE, _LAGS_PER_DRIVE = 50, 10  # the drive's loop stays this far below the beat, and the sensor of ig
_SEEK_LAGS = 4  # of that loop
_SURELY_SOUGHT = 2  # times the least load
_SOUGHT_PAST = 1.1  # of the voltage, before an output with no battery has shown as a load
_MOST_POWER = 1.25  # of the full power
_LEEWAY_SHARE = 0.25  # which a detuned primary's swing adds to its peak after a load dump
_SURE_CODES = 3  # a true reading changes when the voltage moves by this much
_SLACK = 0.03  # of the full power, for the ripple of its mean


@dataclass(frozen=True)
class Reports:
    """What a supply and a charger share. Times are in seconds, and powers in watts."""

    ceiling: Ceiling
    scales: Scales

    @property
    def interval(self) -> float:
        return self.ceiling.spec.regulator.report_interval

    @property
    def loop_gain(self) -> float:
        return _LOOP_GAIN * self.interval / (self.interval + _FRAME_TIME)

    @property
    def first_level(self) -> float:
        return self.ceiling.voltage / self.ceiling.crest_per_ampere

    def level_at(self, link: PhasorLink) -> float:
        """Where the ceiling stands at full load."""
        return self.ceiling.level_for(link, self.ceiling.current)

    @property
    def highest_level(self) -> float:
        ceiling = self.ceiling
        return max(
            ceiling.idle_level + ceiling.span / 4, *(TARGET_ROOM * self.level_at(link) for link in ceiling.links)
        )

    @property
    def _unseen_loss(self) -> float:
        """The most that the receiver loses beyond its diodes, and that the link loses in switching."""
        ceiling = self.ceiling
        return LOSS_ROOM * ceiling.secondary_loss + _SLACK * ceiling.most_power + ceiling.switching_loss(ceiling.level)

    def least_foreign_loss(self, levels: Levels, logic: ReportParameters) -> float:
        """At full load and the highest supply, with every sensor off in the way that hides it."""
        ceiling, (lowest, highest) = self.ceiling, supply_range(self.ceiling.spec)
        per_watt = logic.most_gain / (1 << logic.fraction_bits) / self._per_product(levels, lowest)
        allowed = per_watt * (1 + GAIN_ERROR) * ceiling.received + self._unseen_loss
        sent = allowed * highest / lowest / (1 - GAIN_ERROR) + ceiling.least_load(ceiling.working_i1)
        return sent - ceiling.received

    def _reports_to_settle(self, gain: float) -> float:
        """The dead time makes an integrator a little quicker than its gain alone would."""
        return FRAMES_TO_START + MOST_UNANSWERED - math.log(_SETTLED) * max(1 - 1.5 * gain, 0.6) / gain

    def _per_product(self, levels: Levels, supply: float) -> float:
        """Codes of ig for each unit of the reported product."""
        return levels.supply_codes(self.scales.volts(1 << CODE_BITS) * self.scales.amperes(1), supply)

    def _shared(self, levels: Levels, gains: dict[str, float]) -> dict[str, Any]:
        """With the loop's own `gains`, which then all have the same fraction bits."""
        ceiling, scales, spec = self.ceiling, self.scales, self.ceiling.spec
        asked, (lowest, highest) = spec.regulator, supply_range(spec)
        start = self.first_level / ceiling.voltage * scales.voltage_full_scale / levels.full_scale
        most = self._per_product(levels, lowest) * _BOTH_ERRORS
        least = self._per_product(levels, highest) / _BOTH_ERRORS
        bits = max(math.ceil(_GAIN_BITS - math.log2(min(start, least, *gains.values()))), 1)
        charge = charge_logic(asked, Load.of(spec), scales, pulse_charge=1, band_bits=self._error_bits)
        # The first good report comes an interval after the boot, and the transmitter waits for a few.
        filling = 2 * ceiling.capacitance * ceiling.voltage / ceiling.current
        waking = asked.boot_time and asked.boot_time + (FRAMES_TO_START + 2) * self.interval + filling
        hidden = ceiling.least_load(TARGET_ROOM * ceiling.working_i1) + _SLACK * ceiling.most_power
        return {name: sum(two_terms(gain * 2**bits)) for name, gain in gains.items()} | {
            "fraction_bits": bits,
            "start_gain": gain_at_most(start * 2**bits),
            "margin": levels.code(_MARGIN * ceiling.span),
            "band": scales.voltage_code(_BAND * ceiling.voltage),
            "drop": scales.voltage_code(ceiling.links[0].drop),
            "mean_shift": math.floor(math.log2(self.interval * asked.sample_rate / 2)),
            "most_gain": gain_at_least(most * 2**bits),
            "most_slack": math.ceil(levels.supply_codes(self._unseen_loss, lowest)),
            "least_gain": gain_at_most(least * 2**bits),
            "least_slack": math.ceil(levels.supply_codes(hidden, lowest)),
            "spacing_ticks": levels.ticks(_SPACING * self.interval),
            "wake_ticks": levels.ticks(waking or 0),
            "charge": charge and replace(charge, window_bits=_CHARGE_WINDOW_BITS),
        }

    @property
    def _error_bits(self) -> int:
        return round(math.log2(self.scales.voltage_code(_LARGEST_ERROR * self.ceiling.voltage))) + 1


class SupplyReports(Reports):
    @property
    def _voltage_gain(self) -> float:
        """Amperes of the ceiling for each volt."""
        return self._paced / max(link.mutual_reactance / link.u2_per_volt for link in self.ceiling.links)

    @property
    def _paced(self) -> float:
        """The output capacitor follows the ceiling through the resistance that the span gives the link."""
        ceiling = self.ceiling
        ohms = max(
            (link.mutual_reactance / link.rectified) ** 2 / 2 * ceiling.span / link.fundamental
            for link in ceiling.links
        )
        return self.loop_gain / (1 + ohms * ceiling.capacitance / (3 * self.interval))

    @property
    def holding_time(self) -> float:
        return self.ceiling.holding_time + (MOST_UNANSWERED + 1) * self.interval

    @property
    def settling_time(self) -> float:
        weakest = min(link.mutual_reactance / link.u2_per_volt for link in self.ceiling.links)
        climb = (self.ceiling.level - self.first_level) / (self._voltage_gain * _LARGEST_ERROR * self.ceiling.voltage)
        return (climb + self._reports_to_settle(self._voltage_gain * weakest * _RESISTIVE)) * self.interval

    @property
    def lowest_voltage(self) -> float:
        """A full load that comes to an idle output drains it until it is found, and then meets a low ceiling."""
        ceiling, found = self.ceiling, []
        for link in ceiling.links:
            d1 = link.carrying(ceiling.voltage, ceiling.current).d1
            found.append(link.loaded_voltage((self.first_level - ceiling.span * d1) / (1 + GAIN_ERROR)))
        drained = ceiling.current * (ceiling.holding_time + 1 / ceiling.pole) / (ceiling.capacitance * ceiling.voltage)
        return max(min(*found, ceiling.voltage * math.exp(-drained)), 0)

    @property
    def dump_peak(self) -> float:
        ceiling, found = self.ceiling, []
        for link in ceiling.links:
            level = self.level_at(link) / _BOTH_ERRORS  # the reports take the sensor's error out
            found += [ceiling.after_dump(link, level), ceiling.unloaded(link, level + _LEEWAY_SHARE * ceiling.leeway)]
        return max(found)

    @property
    def unseen_peak(self) -> float:
        """If the reports stick at light load and the coils then come closer."""
        return math.pi / 4 * self.ceiling.crest_per_ampere * self.ceiling.idle_level

    def logic(self, levels: Levels) -> SupplyParameters:
        ceiling, scales, span = self.ceiling, self.scales, levels.code(self.ceiling.span)
        points = [(link, volts) for link in ceiling.links for volts in (0, ceiling.voltage)]
        steepest = max(link.amperes_per_density(volts, ceiling.current) for link, volts in points)
        least = min(link.carrying(volts, ceiling.current).d1 for link, volts in points)
        gains = {
            "voltage_gain": self._voltage_gain * scales.voltage_full_scale / levels.full_scale,
            "current_gain": self._paced / steepest * scales.amperes(span),
            "first_drive_gain": _FIRST_CURRENT * least / ceiling.current * scales.amperes(span),
        }
        unnoticed = _SLACK * ceiling.current * self.interval / ceiling.capacitance
        draining = ceiling.capacitance * ceiling.voltage / (_SLOWEST_DRAIN * self.interval)
        lightest = max(_LIGHT[0] * ceiling.current, draining)
        return SupplyParameters(
            **self._shared(levels, gains),
            lowest_drive=math.ceil(_LOWEST_DRIVE * span),
            error_bits=self._error_bits,
            light=(
                max(scales.current_code(min(lightest, _LIGHT[1] * ceiling.current)), _SURE_CODES),
                scales.current_code(_LIGHT[1] * ceiling.current),
            ),
            drained=scales.voltage_code(_DRAINED * ceiling.voltage),
            filling=max(scales.voltage_code(unnoticed), _SURE_CODES),
        )


class ChargerReports(Reports):
    @property
    def _drive_time(self) -> float:
        """The time constant with which the power follows what is asked for."""
        lag = self.ceiling.spec.transmitter.supply_sensor_time
        return max(_BEAT_PER_DRIVE / self.ceiling.beat, _LAGS_PER_DRIVE * lag)

    @property
    def _paced(self) -> float:
        return self.loop_gain / (1 + self._drive_time / (2 * self.interval))

    @property
    def _resistance(self) -> float:
        battery = battery_of(Load.of(self.ceiling.spec))
        assert battery
        return battery.resistance

    @property
    def is_stiff(self) -> bool:
        """Whether the battery's voltage hardly shows its current, so that a true reading looks like one that sticks."""
        return self.scales.volts(_SURE_CODES) > self._resistance * self.ceiling.current

    @property
    def holding_time(self) -> float:
        return self.ceiling.holding_time + (MOST_UNANSWERED + 1) * self.interval + 4 * _SEEK_LAGS * self._drive_time

    @property
    def settling_time(self) -> float:
        lowest, highest = supply_range(self.ceiling.spec)
        return (2 * MOST_UNANSWERED + self._reports_to_settle(self._paced * lowest / highest)) * self.interval

    def level_at(self, link: PhasorLink) -> float:
        return super().level_at(link) + _MARGIN * self.ceiling.span

    @property
    def dump_peak(self) -> float:
        """When the battery is pulled, or when the ceiling seeks one that is not there.

        That search ends once the output capacitor takes a load's power. A small one never does.
        """
        ceiling, charge = self.ceiling, self.ceiling.capacitance * self.ceiling.voltage**2
        if charge / (_SEEK_LAGS * self._drive_time) < _SURELY_SOUGHT * ceiling.least_load(ceiling.idle_level):
            return max(ceiling.unloaded(link, ceiling.idle_level) for link in ceiling.links)
        peaks = []
        for link in ceiling.links:
            found = _SOUGHT_PAST * (ceiling.voltage + link.drop) / link.mutual_reactance + ceiling.leeway
            peaks.append(ceiling.after_dump(link, max(self.level_at(link), found + MOST_UNANSWERED * ceiling.span / 4)))
        return max(peaks)

    unseen_peak = lowest_voltage = 0.0

    def logic(self, levels: Levels) -> ChargerParameters:
        ceiling, scales, spec = self.ceiling, self.scales, self.ceiling.spec
        (lowest, highest), drop = supply_range(spec), ceiling.links[0].drop
        per_volt = levels.supply_codes((ceiling.voltage + drop) / self._resistance * scales.volts(1), highest)
        waking = ceiling.current / 2 * ((emptiest_battery(spec) or 0) + drop)
        gains = {
            "current_gain": self._paced * self._per_product(levels, highest),
            "voltage_gain": self._paced * _BATTERY_SHARE * per_volt,
        }
        per_density = max(link.amperes_per_density(ceiling.voltage, ceiling.current) for link in ceiling.links)
        per_code = levels.supply_codes(per_density * (ceiling.voltage + drop), highest) / levels.code(ceiling.span)
        seek = _SEEK_LAGS * self._drive_time * clock_of(spec) / levels.code(ceiling.idle_level)
        return ChargerParameters(
            **self._shared(levels, gains),
            drive_shift=max(round(math.log2(per_code * self._drive_time * spec.regulator.sample_rate)), 1),
            least_power=math.ceil(levels.supply_codes(_ANSWER * ceiling.most_power, lowest)),
            most_power=min(
                math.ceil(levels.supply_codes(_MOST_POWER * ceiling.most_power, lowest)), (1 << CODE_BITS) - 1
            ),
            waking_power=round(levels.supply_codes(waking, highest)),
            seek_clocks=max(round(seek), 2),
            answer=scales.current_code(_ANSWER * ceiling.current),
            jump=scales.voltage_code(2 * self._resistance * ceiling.current + _BAND * ceiling.voltage),
            is_stiff=self.is_stiff,
        )
