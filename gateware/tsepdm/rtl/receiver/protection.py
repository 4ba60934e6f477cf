"""What protects a receiver: the table of its states, its latches, the guard, a battery's crowbar, and the retry.

The link is a current source. Open switches let their diodes go on charging the output, and closed low switches let
the current circle. Only a current that is too high needs them open: the output then loads the primary, which trips.
The core, a board's supervisor and the manual's table are all built from `PROTECTION`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum

from amaranth import Cat, Const, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS, MISSED_SAMPLES, RetryParameters
from tsepdm.rtl.pipeline import Pipeline, Term
from tsepdm.rtl.primitives import Countdown, rises, synchronise
from tsepdm.rtl.receiver.loop import READINGS

_DRAINED_BITS = CODE_BITS - 5  # a load current below a 32nd of full scale drains nothing worth counting on
_RISE_BITS = 4  # 16 codes: above the noise, and about 0.5 % of the voltage


class Switches(Enum):
    OPEN = "all open"
    SHORTED = "low switches closed"
    MODULATING = "modulating"


@dataclass(frozen=True)
class Reason:
    """Why a receiver is in a state. It lasts as long as its `cause`, or if it is `latched` until it is cleared.

    A board `disarms` itself for it, and shows the protocol's cause `reported_as`.
    """

    name: str
    cause: str
    latched: bool = False
    disarms: bool = False
    reported_as: str | None = None


@dataclass(frozen=True)
class Rule:
    """A state of the receiver."""

    name: str
    switches: Switches
    reasons: tuple[Reason, ...]
    asks_for_power: bool = False


_GUARDED = (
    Reason("guarding", "The OVP has tripped", latched=True, reported_as="OVERVOLTAGE"),
    Reason("crowbar_on", "The load is a battery, and the core is reset or disabled or its OCP has tripped"),
)
_OPEN = (
    Reason("stopped", "The core is reset or disabled"),
    Reason("retrying", "The OCP has tripped, and a retry is to come", reported_as="FAULT_INPUT"),
    Reason(
        "tripped", "The OCP has tripped, and no retry is left", latched=True, disarms=True, reported_as="FAULT_INPUT"
    ),
)
_SHORTED = (
    Reason("overvolted", "The OVP has tripped", latched=True, reported_as="OVERVOLTAGE"),
    Reason(
        "samples_lost",
        f"The ADC has missed {MISSED_SAMPLES} samples in a row",
        latched=True,
        reported_as="SAMPLES_LOST",
    ),
    Reason("backwards", "The zero-crossing comparator is wired backwards", latched=True, reported_as="ZC_BACKWARDS"),
    Reason("charged", "The charge has ended"),
)

# The first state that has a reason rules.
PROTECTION = (
    Rule("guarded", Switches.SHORTED, _GUARDED),
    Rule("open", Switches.OPEN, _OPEN),
    Rule("shorted", Switches.SHORTED, _SHORTED),
    Rule("waiting", Switches.SHORTED, (Reason("waiting", "The receiver has not locked to i2"),), asks_for_power=True),
    Rule(
        "regulating",
        Switches.MODULATING,
        (Reason("regulating", "None of the reasons above holds"),),
        asks_for_power=True,
    ),
)
REASONS = tuple(reason for rule in PROTECTION for reason in rule.reasons)
IN_FORCE = data.StructLayout({reason.name: 1 for reason in REASONS})


def protection_says(in_force: data.View, says: Callable[[Rule], bool], rules: Sequence[Rule] = PROTECTION) -> Value:
    """What the first of `rules` with a reason `in_force` `says`."""
    outcome = Const(says(rules[-1]), 1)
    for rule in reversed(rules[:-1]):
        present = Cat(in_force[reason.name] for reason in rule.reasons).any()
        outcome = present | outcome if says(rule) else ~present & outcome
    return outcome


def protection_table() -> str:
    """In Markdown, for the manual."""
    rows = [("state", "any one of these reasons leads to it", "switches", "asks for power"), ("---",) * 4]
    for rule in PROTECTION:
        reasons = " ".join(f"{each.cause} (latched)." if each.latched else f"{each.cause}." for each in rule.reasons)
        rows.append((rule.name, reasons, rule.switches.value, "yes" if rule.asks_for_power else "no"))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


class Trips(wiring.Component):
    """Each latch follows its cause by a clock, and holds until it is `cleared` without it.

    The causes are the synchronous `overvoltage`, and samples that are `overdue`.
    """

    overvoltage: In(1)
    sample: In(1)
    enable: In(1)
    cleared: In(1)
    overdue: Out(1)
    overvolted: Out(1)
    samples_lost: Out(1)

    def __init__(self, timeout_clocks: int) -> None:
        self._sample_timeout_clocks = timeout_clocks
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.sample_age = sample_age = Countdown(self._sample_timeout_clocks)
        m.d.comb += [sample_age.restart.eq(self.sample | ~self.enable), self.overdue.eq(sample_age.done)]

        m.d.sync += [
            self.overvolted.eq(self.overvoltage | (self.overvolted & ~self.cleared)),
            self.samples_lost.eq(self.overdue | (self.samples_lost & ~self.cleared)),
        ]
        return m


class Guard(wiring.Component):
    """The output's last defence. It must work in reset, so its state is in plain registers, which no reset reaches.

    `holding` rises a clock after `overvoltage`, which must be synchronous. `fault` is the asynchronous pin.

    Letting go as soon as the output falls would toggle the short, and ring the tank. So it holds until it is `cleared`
    or `reset` changes with the over-voltage gone, or until a new over-current: a short takes more current as the
    coils part, and the primary does not notice. It then waits for the low switches to have `settled`.

    `leg_reset` is the reset for the legs, unless the guard or the `crowbar` holds them. The end of a reset gives one
    too, which leaves no X in a simulation.
    """

    overvoltage: In(1)
    fault: In(1)
    cleared: In(1)
    reset: In(1)
    settled: In(1)
    crowbar: In(1)
    holding: Out(1)
    leg_reset: Out(1)
    new_fault: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        was_reset = Signal(init=1)
        m.d.sync += was_reset.eq(0)
        reset_ends = was_reset & ~self.reset & ~self.overvoltage
        m.d.comb += self.new_fault.eq(rises(m, synchronise(m, self.fault, reset_less=True)))
        let_go = self.cleared | self.new_fault | (self.reset & ~was_reset)

        held, leaving = (Signal(name=name, reset_less=True) for name in ("held", "leaving"))
        m.d.sync += [
            held.eq(self.overvoltage | (held & ~reset_ends & ~(leaving & self.settled))),
            leaving.eq(held & ~self.overvoltage & ~reset_ends & (let_go | leaving)),
        ]
        m.d.comb += [self.holding.eq(held), self.leg_reset.eq((self.reset & ~held & ~self.crowbar) | reset_ends)]
        return m


class Crowbar(wiring.Component):
    """Keeps the diodes from charging a battery, which would take the link's whole current up to the guard's level.

    `holding` follows `stopped` by a clock. Each `new_fault` suspends it for `pause_clocks`: only open switches pass an
    over-current on to the primary, which then trips.
    """

    stopped: In(1)
    new_fault: In(1)
    holding: Out(1)

    def __init__(self, pause_clocks: int) -> None:
        self._pause_clocks = pause_clocks
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pause = pause = Countdown(self._pause_clocks, reset_less=True)
        held, paused, counting = (Signal(name=name, reset_less=True) for name in ("held", "paused", "counting"))
        m.d.comb += [pause.restart.eq(~counting), self.holding.eq(held)]
        m.d.sync += [
            counting.eq(paused & ~self.new_fault),
            paused.eq(self.new_fault | (paused & ~(counting & pause.done))),
            held.eq(self.stopped & ~self.new_fault & ~paused),
        ]
        return m


class Retry(wiring.Component):
    """Clears an over-current by itself, since coils that part end in one.

    `again` strobes after a wait while the fault is `latched`. Once the fault has come back at once `strikes` times in a
    row, `gave_up` is high until it is `cleared` or reset. The strobe is for the over-voltage latch too: switches that
    an over-current has opened can lead there.

    Each over-current empties the tank into the output. So an output that is up, with nothing to drain it, is not put
    at that risk again until it rises, which shows that the coils are close.
    """

    readings: In(READINGS)
    latched: In(1)
    overvoltage: In(1)
    cleared: In(1)
    again: Out(1)
    gave_up: Out(1)

    def __init__(self, logic: RetryParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, readings = self._logic, self.readings
        clocks = Signal(logic.tick_bits)
        tick = Signal()
        m.d.sync += [clocks.eq(clocks + 1), tick.eq(clocks == 0)]
        m.submodules.wait = wait = Countdown(logic.wait_ticks + 2)
        m.submodules.trial = trial = Countdown(logic.trial_ticks + 2)

        pipeline = Pipeline(m, readings.sample)
        anchor = Signal(CODE_BITS)
        may_short = Signal()
        voltage = pipeline.capture("voltage", readings.vo)
        low = pipeline.capture("low", readings.vo < readings.vo_target)
        drained = pipeline.capture("drained", readings.io[_DRAINED_BITS:].any())
        rise = pipeline.subtract("rise", voltage, Term(anchor, 0))
        risen = ~rise.value[-1] & rise.value[_RISE_BITS:].any()
        pipeline.store(may_short, low.value | drained.value | (risen & wait.done), rise)
        pipeline.store(anchor, voltage.value, rise, when=~wait.done)

        strikes = Signal(range(logic.strikes + 1))
        again, last = self.again, strikes == logic.strikes
        m.d.sync += again.eq(wait.done & may_short & ~self.overvoltage & ~last & ~again)
        m.d.comb += [
            wait.restart.eq(~self.latched | again),
            trial.restart.eq(self.latched),
            wait.enable.eq(tick),
            trial.enable.eq(tick),
        ]
        with m.If(self.cleared | trial.done):
            m.d.sync += [strikes.eq(0), self.gave_up.eq(0)]
        with m.Elif(again):
            m.d.sync += strikes.eq(strikes + 1)
        with m.Elif(wait.done & last):
            m.d.sync += self.gave_up.eq(1)
        return m
