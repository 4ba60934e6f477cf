"""The integer model of a sensing transmitter's parts. The tests hold the RTL to it, bit for bit.

Each class takes one sample, step, clock or report at a time. Its words have no width, so one that wraps is found.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.logic import CODE_BITS, NO_LIMIT
from tsepdm.design.transmitter.logic import (
    CREEP_BITS,
    MISFITS_TO_STOP,
    MOST_UNANSWERED,
    REPORTS_TO_RETRY,
    REST_GROWTH_BITS,
    CeilingParameters,
    ChargerParameters,
    FollowingParameters,
    LimiterParameters,
    MeterParameters,
    SupplyParameters,
    TransmitterParameters,
)
from tsepdm.rtl.pipeline import clip_to_bits

Number = int | Fraction
_LEAST_MOVE = 2  # codes


def _within(value: Number, lowest: Number, highest: Number) -> Number:
    return min(max(value, lowest), highest)


def _floor(value: Number, fraction_bits: int) -> Fraction:
    return Fraction(math.floor(value * 2**fraction_bits), 2**fraction_bits)


@dataclass
class SupervisorModel:
    """`ticks` have passed in this state, and `idle` since it last powered."""

    logic: TransmitterParameters
    state: str = "ready"
    ticks: int = 0
    idle: float = math.inf
    rest: int = 0

    def clock(
        self, *, tick: bool, allowed: bool, stop: bool, found: bool, lost: bool, present: bool, absent: bool
    ) -> None:
        logic, state = self.logic, self.state
        if state == "ready":
            self.state = "pinging" if allowed else "ready"
        elif state == "resting":
            self.state = "ready" if self.ticks > self.rest else "resting"
        elif stop or absent:
            self.state = "resting"
        elif not allowed:
            self.state = "ready"
        elif state == "powering":
            self.state = "pinging" if lost else "powering"
        elif found:
            self.state = "powering"
        elif self.ticks > logic.ping_ticks:
            self.state = "resting"
        if state != "resting":
            is_brief = isinstance(logic.law, CeilingParameters) and not stop and self.idle < math.inf
            self.rest = min(int(self.idle) >> REST_GROWTH_BITS if is_brief else logic.rest_ticks, logic.rest_ticks)
        self.ticks = 0 if self.state != state or (state == "pinging" and present) else self.ticks + tick
        self.idle = 0 if state == "powering" else self.idle + tick


def own_loss(logic: MeterParameters, i1: int) -> int:
    """The most that the primary can take at that current."""
    return ((i1 >> 2) * (i1 >> 4) >> 8) * logic.loss_gain >> logic.fraction_bits


@dataclass
class MeterModel:
    """Of the `PowerMeter`'s test for a load, while the bridge runs."""

    logic: MeterParameters
    surplus: int = 0
    credit: int = 0
    loaded: bool = False

    def sample(self, i1: int, ig: int, *, needs_more: bool, pinging: bool) -> None:
        logic = self.logic
        floor = logic.ping_floor if pinging and logic.ping_floor else logic.floor
        self.surplus = max(ig - floor - own_loss(logic, i1), -1 << CODE_BITS)
        total = self.credit + self.surplus - needs_more * logic.light
        if total < 0:
            self.credit, self.loaded = 0, False
        elif total >= logic.stored:
            self.loaded = True
        else:
            self.credit = total


@dataclass
class LimiterModel:
    """`unseen` is what the sensor does not show yet of the pulses, and `usual` is its mean, with bits of fraction."""

    logic: LimiterParameters
    unseen: int = 0
    usual: int = 0

    def step(self, *, pulsed: bool) -> None:
        self.usual += self.unseen - (self.usual >> self.logic.usual_shift)
        self.unseen += pulsed * self.logic.pulse - (self.unseen >> self.logic.unseen_shift)

    def withholds(self, i1: int, ceiling: int) -> bool:
        """In a ping."""
        return i1 + max(self.unseen - (self.usual >> self.logic.usual_shift) + self.logic.pulse, 1) > ceiling

    def is_overrun(self, i1: int, ceiling: int) -> bool:
        return i1 > ceiling + self.logic.above


@dataclass
class CreepModel:
    """From the start of a ping. It takes a `pace` every `creep_clocks`, or every `release_clocks` once it powers."""

    limit: int = 0
    creeping: bool = True

    def pace(self, *, withhold: bool, dropped: int) -> None:
        self.limit = min(max(self.limit - dropped, 0) + (not withhold), 1 << CREEP_BITS)
        self.creeping &= not withhold and self.limit < 1 << CREEP_BITS

    def density(self, wanted: int) -> int:
        step = FULL_DENSITY >> CREEP_BITS
        return self.limit * step if self.limit < wanted // step else wanted


class _LowPass:
    def __init__(self, shifts: tuple[int, int]) -> None:
        self._shifts, self._stages = shifts, [0, 0]

    def step(self, value: int) -> int:
        for index, shift in enumerate(self._shifts):
            self._stages[index] += value - (self._stages[index] >> shift)
            value = self._stages[index] >> shift
        return value


class CeilingModel:
    """Of the `CeilingLaw`. The `ceiling` and the `limit` are those for a load, unless they are set."""

    def __init__(self, law: CeilingParameters) -> None:
        self._gain, self._filter = law.gain, _LowPass(law.filter_shifts)
        self.ceiling, self.limit, self.headroom = law.ceiling, law.most_drive, 0

    def density(self, i1: int) -> int:
        """The d1 that follows this sample."""
        self.headroom = self._filter.step(self.ceiling - i1)
        return min(self._gain * max(min(self.headroom, self.limit), 0), FULL_DENSITY)


class FollowerModel:
    """Of the density that the `FollowingLaw` gives a load."""

    def __init__(self, law: FollowingParameters) -> None:
        self._law, self._filter, self._full = law, _LowPass(law.filter_shifts), False

    def density(self, i1: int) -> int:
        """The d1 that follows this sample."""
        law, mean = self._law, self._filter.step(i1)
        self._full = mean >= law.full_until if self._full else mean > law.full_above
        return FULL_DENSITY if self._full or not law.skips else max(law.gain * mean, law.lowest)


def first_ceiling(law: CeilingParameters, vo_target: int) -> int:
    assert law.reports
    return min(law.reports.start_gain * vo_target >> law.reports.fraction_bits, law.idle_ceiling)


def first_limit(law: CeilingParameters, io_limit: int) -> int:
    assert isinstance(law.reports, SupplyParameters)
    return min(law.reports.first_drive_gain * io_limit >> law.reports.fraction_bits, law.most_drive)


class Report(NamedTuple):
    """The readings and their set points, and the transmitter's own mean surplus, slack and verdict at that time."""

    vo: int
    io: int
    shortfall: int
    spare: int
    vo_target: int
    io_limit: int
    sent: int
    slack: int
    loaded: bool


@dataclass
class _Reading:
    """Its `change` is from where it last moved."""

    anchor: int = 0
    change: int = 0

    def move(self, code: int, least: Number) -> int:
        """1 if it has risen by more than `least`, -1 if it has fallen so, or 0."""
        self.change = code - self.anchor
        if abs(self.change) <= least:
            return 0
        self.anchor = code
        return 1 if self.change > 0 else -1


@dataclass
class _StepBudget:
    unanswered: int = 0

    def allows(self, *, answered: bool) -> bool:
        self.unanswered *= not answered
        return self.unanswered < MOST_UNANSWERED


@dataclass
class _ReportModel:
    """What both loops share. Each is to `restart` in a rest, and while it has stopped."""

    law: CeilingParameters
    mistrusted: bool = False
    stuck: bool = False
    streak: int = 0
    limiting: bool = False
    voltage: _Reading = field(default_factory=_Reading)

    def _received(self, vo: int, io: int) -> int:
        assert self.law.reports
        return (vo + self.law.reports.drop) * io >> CODE_BITS

    def _misfit(self, report: Report) -> int:
        """1 if too little was received for what was sent, -1 if too much, or 0."""
        logic = self.law.reports
        assert logic
        received = Fraction(self._received(report.vo, report.io), 1 << logic.fraction_bits)
        too_little = report.sent > logic.most_gain * received + logic.most_slack
        return too_little - (report.sent < logic.least_gain * received - logic.least_slack)

    def _judge(self, misfit: int, *, storing: int, sticks: bool, moved: bool) -> None:
        """A misfit is excused while the output is `storing` the difference, or giving it."""
        if bool(misfit or self.stuck) == self.mistrusted:
            self.streak = 0
        elif not (misfit and misfit == storing):
            self.streak += 1
            if self.streak == (REPORTS_TO_RETRY if self.mistrusted else MISFITS_TO_STOP):
                self.streak, self.mistrusted = 0, not self.mistrusted
        self.stuck = (self.stuck or sticks) and not moved


class SupplyModel(_ReportModel):
    def __init__(self, law: CeilingParameters, logic: SupplyParameters) -> None:
        super().__init__(law)
        self._logic, self._output = logic, _Reading()
        self.restart(0, 0)

    def restart(self, vo_target: int, io_limit: int) -> None:
        self.ceiling: Number = first_ceiling(self.law, vo_target)
        self.limit: Number = first_limit(self.law, io_limit)
        self._budget, self.present, self.lightly_loaded, self.limiting = _StepBudget(), False, False, False

    def report(self, report: Report) -> None:
        law, logic, unit = self.law, self._logic, Fraction(1, 1 << self._logic.fraction_bits)
        misfit, low, is_held = self._misfit(report), report.shortfall > logic.band, report.slack < 0
        error = clip_to_bits(report.shortfall, logic.error_bits)
        moved = bool(self.voltage.move(report.vo, Fraction(abs(error), 8 if report.loaded else 64)))
        may_step = self._budget.allows(answered=moved)

        step = min(logic.voltage_gain * unit * error, Fraction(logic.margin - report.slack, 2))
        highest, eases = law.ceiling if report.loaded else law.idle_ceiling, step < 0 and report.loaded
        if eases or (may_step and (step < 0 or not misfit)):
            self._budget.unanswered += not eases and self.ceiling + step <= highest
            self.ceiling = _within(self.ceiling + step, first_ceiling(law, report.vo_target), highest)
        if report.spare < 0 or (report.loaded and not misfit and not is_held):
            limit = self.limit + logic.current_gain * unit * report.spare
            self.limit = _within(limit, logic.lowest_drive, law.most_drive)

        filling = self._output.move(report.vo, logic.filling)
        self._judge(misfit, storing=filling, sticks=low and is_held and report.loaded and not may_step, moved=moved)
        self.present = report.shortfall < logic.drained or filling > 0
        self.lightly_loaded = logic.light[0] <= report.io < logic.light[1] and report.shortfall >= -4 * logic.band
        self.limiting = report.loaded and low and not is_held and report.io_limit != NO_LIMIT


class ChargerModel(_ReportModel):
    """`asked` is the power that the `limit` of the drive follows. Between reports, the RTL also moves the `ceiling`."""

    def __init__(self, law: CeilingParameters, logic: ChargerParameters) -> None:
        super().__init__(law)
        self._logic, self._current = logic, _Reading()
        self.ceiling, self.limit = 0, Fraction(0)
        self._reports, self._reading, self._is_unreported = 0, (0, 0), False
        self._has_flowed = False
        self.restart(0, 0)

    def restart(self, vo_target: int, io_limit: int) -> None:
        self.asked: Number = 0
        self._for_power, self._for_ceiling, self._rising, self.limiting = _StepBudget(), _StepBudget(), True, False

    @property
    def wanted(self) -> bool:
        return self.asked >= self._logic.least_power

    def find_load(self) -> None:
        self._has_flowed = self._reading[0] >= self._logic.answer

    def lose_load(self) -> None:
        """It then has no drive until the reports are from after that, and show it."""
        self._reports, self._is_unreported = 0, self._is_unreported or not self.mistrusted

    def sample(self, surplus: int, *, is_held: bool) -> None:
        """While the ceiling holds the power back, the limit seeks none."""
        limit = self.limit + Fraction(math.floor(self.asked) * (not is_held) - surplus, 1 << self._logic.drive_shift)
        if self._reports < MOST_UNANSWERED or self._is_unreported:
            self.limit = Fraction(0)
        elif 0 <= limit < self.law.most_drive:
            self.limit = limit

    def report(self, report: Report) -> None:
        law, logic, unit = self.law, self._logic, Fraction(1, 1 << self._logic.fraction_bits)
        misfit, moved = self._misfit(report), bool(self.voltage.move(report.vo, _LEAST_MOVE))
        current = self._current.move(report.io, _within(Fraction(report.spare, 8), _LEAST_MOVE, logic.answer))
        differs, flows = self._reading != (report.io, report.vo % 4), report.io >= logic.answer
        self._reports, self._reading = self._reports + 1, (report.io, report.vo % 4)
        self._has_flowed |= flows
        self._is_unreported &= not (self._reports >= MOST_UNANSWERED and not flows and (self._has_flowed or differs))

        lack = self._received(report.vo, report.io_limit) - self._received(report.vo, report.io)
        for_current, for_voltage = logic.current_gain * unit * lack, logic.voltage_gain * unit * report.shortfall
        step, may_step = (
            min(for_current, for_voltage),
            self._for_power.allows(answered=bool(current) or not self.wanted),
        )
        if step < 0 or (may_step and ((self._rising and current >= 0) or not misfit)):
            self._for_power.unanswered += step >= 0
            carried = min(self.asked, report.sent + 2 * logic.least_power)
            if 4 * report.spare + report.io_limit < 0:
                carried = Fraction(carried, 2)
            self.asked = _floor(_within(carried + step, 0, logic.most_power), 2)

        is_held = report.slack < logic.margin // 4
        ceiling = self.ceiling + (law.span // 4 if is_held else Fraction(logic.margin - report.slack, 2))
        may_lift = self._for_ceiling.allows(answered=moved or logic.is_stiff)
        if report.loaded and (0 <= ceiling < self.ceiling or (may_lift and self.ceiling <= ceiling <= law.ceiling)):
            self._for_ceiling.unanswered += ceiling >= self.ceiling
            self.ceiling = math.floor(ceiling)

        sticks = report.loaded and is_held and not may_lift
        self._judge(misfit, storing=current, sticks=sticks, moved=moved)
        self.mistrusted |= self.voltage.change > logic.jump and report.loaded and misfit <= 0 and current < 0
        self._rising = current > 0 or (self._rising and not current)
        self.limiting = report.loaded and for_current <= for_voltage and report.io_limit != NO_LIMIT
