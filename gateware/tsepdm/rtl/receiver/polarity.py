"""The test for a zero-crossing comparator that is wired backwards.

With such a comparator each pulse drives the tank from the output, and a dozen can take i2 to its trip level. The
sensors read no reverse current, and an output that shows nothing may as well have a weak link or a dead sensor. Diodes,
however, rectify whatever the comparator says. So it is backwards if they feed the output and the switches do not.
"""

from amaranth import Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS, FED_CODES, POLARITY_STRIKES, UNFED_CODES, PolarityParameters
from tsepdm.rtl.pipeline import at_least
from tsepdm.rtl.primitives import Countdown

_HEAVY_CODES = 1 << CODE_BITS - 2  # more than a backward bridge passes while it lags i2 by up to 70°


class PolarityTest(wiring.Component):
    """Tries the switches after each `enable`. If they do not feed the output, the pulses are left to the `diodes`.

    It is a strike when the diodes feed the output both before and after such a failure, and the loop was never `idle`
    in between. A link that comes or goes does not do that. `sent` marks each pulse. `backwards` holds until it is
    `cleared`, and the test then begins again.
    """

    sample: In(1)
    vo: In(CODE_BITS)
    io: In(CODE_BITS)
    sent: In(1)
    exhausted: In(1)
    idle: In(1)
    enable: In(1)
    cleared: In(1)
    diodes: Out(1)
    low_switches_only: Out(1)
    passed: Out(1)
    backwards: Out(1)

    def __init__(self, logic: PolarityParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic = self._logic
        pulsed, counts, was_diodes, testing, diodes_fed = (
            Signal(name=name) for name in ("pulsed", "counts", "was_diodes", "testing", "diodes_fed")
        )
        m.d.sync += [
            pulsed.eq(self.sent | (pulsed & ~self.sample)),
            counts.eq(self.sample & pulsed),
            was_diodes.eq(self.diodes),
            testing.eq(self.enable & ~self.backwards),
        ]
        # Both levels are powers of two, so this reaches one if either sensor does.
        reading = self.io | self.vo if logic.reads_voltage else self.io
        fed = self._read(m, "fed", at_least(reading, FED_CODES))
        unfed = self._read(m, "unfed", ~at_least(reading, UNFED_CODES))
        empty = self._read(m, "empty", ~at_least(self.vo, UNFED_CODES))

        m.submodules.failing = failing = Countdown(logic.failing_samples + 1)
        m.submodules.turn = turn = Countdown(logic.turn_samples + 1)
        m.submodules.strikes = strikes = Countdown(POLARITY_STRIKES + 1)
        m.d.comb += [
            failing.restart.eq(self.diodes | ~unfed),
            failing.enable.eq(counts),
            turn.restart.eq(self.idle | (self.diodes != was_diodes)),
            turn.enable.eq(counts),
            strikes.restart.eq(~testing),
            strikes.enable.eq(0),
        ]
        starved = risen = Const(0)
        if logic.reads_voltage:
            starved, risen = self._watch_supply(m, turn)
        turn_ends = turn.done & ~turn.restart

        with m.FSM() as fsm:
            with m.State("TRIAL"):  # The switches rectify. An empty output cannot drive the tank, so it may wait.
                with m.If((failing.done & (diodes_fed | ~empty | turn_ends)) | (starved & turn_ends)):
                    m.next = "DIODES"
                with m.Elif(turn_ends | (risen & ~self.idle)):
                    m.next = "PASSED"
            with m.State("DIODES"):  # A pulse opens all four switches.
                m.d.comb += self.diodes.eq(1)
                with m.If((fed & ~starved) | (empty & turn_ends)):
                    m.d.comb += strikes.enable.eq(fed & diodes_fed)
                    m.d.sync += diodes_fed.eq(fed)
                    m.next = "TRIAL"
            with m.State("PASSED"):  # The receiver works as usual.
                m.d.comb += [self.passed.eq(1), self.low_switches_only.eq(0)]
        with m.If(self.idle | ~testing):
            m.d.sync += diodes_fed.eq(0)
        with m.If(~testing):
            m.d.sync += fsm.state.eq(fsm.encoding["TRIAL"])
        m.d.sync += self.backwards.eq((self.backwards | (strikes.done & testing)) & ~self.cleared)
        return m

    def _watch_supply(self, m: Module, turn: Countdown) -> tuple[Value, Value]:
        """Returns whether the output is starved, and whether it has risen, which backward pulses cannot make it do.

        An output that begins a trial charged would empty itself into the tank before it read as unfed. So as soon as it
        moves, the trial goes on with the `low_switches_only`, which cannot draw on it. It is starved if a light load
        then keeps the loop `exhausted`.
        """
        charged, moved, starved, was_starved = (
            Signal(name=name) for name in ("charged", "moved", "starved", "was_starved")
        )
        up = self._read(m, "up", at_least(self.vo, 2 * FED_CODES))
        far_up = self._read(m, "far_up", at_least(self.vo, 4 * FED_CODES))
        light = self._read(m, "light", ~at_least(self.io, _HEAVY_CODES))
        odd = self._read(m, "odd", self.vo[0])
        with m.If(self.sample):
            m.d.sync += moved.eq(~self.idle & (moved | (self.vo[0] != odd)))
        with m.If(self.diodes | self.idle):
            m.d.sync += charged.eq(up)
        m.d.comb += self.low_switches_only.eq(charged & moved)
        m.d.sync += [starved.eq(self.low_switches_only & self.exhausted & light), was_starved.eq(starved)]
        with m.If(starved != was_starved):
            m.d.comb += turn.restart.eq(1)
        return starved, far_up & ~charged

    def _read(self, m: Module, name: str, value: Value) -> Signal:
        """What `value` was at the last sample."""
        held = Signal(name=name)
        with m.If(self.sample):
            m.d.sync += held.eq(value)
        return held
