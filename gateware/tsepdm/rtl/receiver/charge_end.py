"""The end of a charge. `ChargeModel` is its integer model, and says how it is judged."""

from dataclasses import dataclass, field

from amaranth import Cat, Module, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS, ChargeParameters
from tsepdm.rtl.pipeline import Pipeline, Term, at_least, clip_to_bits
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.receiver.loop import ControlLoop, codes_below

_SUM_CLOCKS = 2


def _sum_reaches(m: Module, name: str, value: Value, level: int, *, step: Value, restart: Value) -> Value:
    """Whether the values at each `step` add up to `level`, from `_SUM_CLOCKS` later. Above one word, carries count."""
    word = 1 << len(value)
    low, carry = Signal(len(value), name=f"{name}_sum", init=-level % word), Signal(name=f"{name}_carry")
    m.submodules[f"{name}_carries"] = carries = Countdown(-(-level // word) + 1)
    m.d.comb += [carries.restart.eq(restart), carries.enable.eq(carry)]
    total = low + value
    m.d.sync += carry.eq(step & total[-1])
    with m.If(restart):
        m.d.sync += low.eq(low.init)
    with m.Elif(step):
        m.d.sync += low.eq(total)
    return carries.done


class ChargeEnd(wiring.Component):
    """`io` is valid with `step`, and `shortfall` as `ControlLoop` gives it. `charged` follows within 8 clocks."""

    step: In(1)
    io: In(CODE_BITS)
    shortfall: In(signed(CODE_BITS + 2))
    charged: Out(1)

    def __init__(self, logic: ChargeParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, pipeline = self._logic, Pipeline(m, self.step)
        shortfall, samples = Term(self.shortfall, ControlLoop.SHORTFALL_CLOCKS), 1 << logic.window_bits
        in_band = pipeline.clip("in_band", shortfall, logic.band_bits)
        judged = Signal()

        flowing = _sum_reaches(m, "current", self.io, logic.end_current * samples, step=self.step, restart=judged)
        # Lifted by half its range, the error is never negative.
        lifted, lift = Cat(in_band.value[:-1], ~in_band.value[-1]), 1 << logic.band_bits - 1
        step = pipeline.strobe(in_band.ready)
        short = _sum_reaches(m, "shortfall", lifted, lift * samples + 1, step=step, restart=judged)

        m.submodules.window = window = Countdown(samples + 1)
        m.d.comb += [window.enable.eq(step), window.restart.eq(judged)]
        m.d.sync += judged.eq(pipeline.strobe(in_band.ready + _SUM_CLOCKS - 1) & window.done)

        beyond = ~shortfall.value[-1] & at_least(shortfall.value[:-1], logic.restart_shortfall + 1)
        run_down = pipeline.follow("run_down", beyond, shortfall)
        m.d.sync += self.charged.eq((self.charged | (judged & ~flowing & ~short)) & ~run_down.value)
        return m


@dataclass
class ChargeModel:
    """A charge ends when, over a window, the mean current is low although the mean voltage has reached its target.

    A link that is weak, absent or still starting gives a low current too, but leaves the voltage short.
    """

    logic: ChargeParameters
    window: list[tuple[int, int]] = field(default_factory=list)
    charged: bool = False

    def step(self, vo: int, io: int, vo_target: int) -> bool:
        """Whether the charge has ended, after this sample."""
        logic, shortfall = self.logic, codes_below(vo_target, vo)
        self.window.append((clip_to_bits(shortfall, logic.band_bits), io))
        if len(self.window) == 1 << logic.window_bits:
            shortfalls, currents = zip(*self.window, strict=True)
            self.charged |= sum(shortfalls) <= 0 and sum(currents) < logic.end_current << logic.window_bits
            self.window = []
        self.charged &= shortfall <= logic.restart_shortfall
        return self.charged
