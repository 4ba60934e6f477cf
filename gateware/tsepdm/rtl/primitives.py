"""What the other components share: wiring helpers, the timer, the synchroniser and the UART (8N1)."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from amaranth import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tsepdm.rtl.pipeline import at_least
from tsepdm.runtime.errors import bad_value
from tsepdm.spec.units import format_quantity

# Vivado and Quartus then keep a synchroniser's two flip-flops as they are, and side by side.
_MARKS = {
    "ASYNC_REG": "TRUE",
    "altera_attribute": "-name SYNCHRONIZER_IDENTIFICATION FORCED_IF_ASYNCHRONOUS; "
    "-name PRESERVE_REGISTER ON; -name DONT_MERGE_REGISTER ON",
}
_MIN_DIVISOR = 8
_MAX_BAUD_ERROR = 0.02


def joined(*signatures: wiring.Signature) -> wiring.Signature:
    """The ports of them all, side by side. Nesting them would put a prefix on each name in the Verilog."""
    return wiring.Signature({name: member for each in signatures for name, member in each.members.items()})


def forward(m: Module, outer: wiring.Component, inner: wiring.Component, names: Iterable[str]) -> None:
    """Connect some of the ports of `inner` to those of the same names on `outer`, which holds it."""
    shared = wiring.Signature({name: inner.signature.members[name] for name in names})
    outside, inside = ({name: getattr(part, name) for name in shared.members} for part in (outer, inner))
    wiring.connect(m, SimpleNamespace(signature=shared.flip(), **outside), SimpleNamespace(signature=shared, **inside))


class Countdown(wiring.Component):
    """`done` rises `length + extra` enabled clocks after the last `restart` or reset, and stays high.

    `extra` can only lengthen the time, so `length` is a floor that no live setting undercuts. `done` comes
    straight from a flip-flop. The count runs from `extra` down through 0, as an iCE40's flip-flops all power up at 0,
    and a bit that starts at 1 would take three cells.
    """

    def __init__(self, length: int, *, extra_bits: int = 0, reset_less: bool = False) -> None:
        self._length, bits = length, max(length + (1 << extra_bits) - 3, 1).bit_length()
        self._count = Signal(bits, name="count", reset_less=reset_less)
        self._over = Signal(init=length < 2, name="over", reset_less=reset_less)
        super().__init__({"restart": In(1), "enable": In(1, init=1), "extra": In(extra_bits), "done": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count, over, last = self._count, self._over, Signal(len(self._count))
        m.d.comb += [last.eq(2 - self._length), self.done.eq(over)]
        with m.If(self.restart):
            m.d.sync += [count.eq(self.extra), over.eq(~at_least(self.extra, 2 - self._length))]
        with m.Elif(self.enable):
            m.d.sync += [count.eq(count - 1), over.eq(over | (count == last))]
        return m


class _MarkedSynchroniser(FFSynchronizer):
    def __init__(self, pin: Signal, stable: Signal) -> None:
        super().__init__(pin, stable, init=stable.init, reset_less=stable.reset_less)

    def elaborate(self, platform: object) -> Any:
        if hasattr(platform, "get_ff_sync"):  # a user's Amaranth platform adds its own marks and constraints
            return super().elaborate(platform)
        m = Module()
        first, second = (
            Signal(name=f"stage{index}", init=self.o.init, reset_less=self.o.reset_less, attrs=_MARKS)
            for index in range(2)
        )
        m.d.sync += [first.eq(self.i), second.eq(first)]
        m.d.comb += self.o.eq(second)
        return m


def synchronise(m: Module, pin: Signal, *, idle: int = 0, reset_less: bool = False) -> Signal:
    """Two flip-flops. By default they take the reset, so that a pin undriven until then leaves no X behind."""
    stable = Signal(init=idle, name=f"{pin.name}_stable", reset_less=reset_less)
    m.submodules[f"{pin.name}_sync"] = _MarkedSynchroniser(pin, stable)
    return stable


def rises(m: Module, signal: Signal) -> Value:
    """High for the first clock of a synchronous `signal`, in reset too. One that is high at power-up has not risen."""
    before = Signal(name=f"{signal.name}_before", init=1, reset_less=True)
    m.d.sync += before.eq(signal)
    return signal & ~before


def baud_divisor(clock: float, baud: int) -> int:
    divisor = max(round(clock / baud), _MIN_DIVISOR)
    if abs(clock / divisor / baud - 1) > _MAX_BAUD_ERROR:
        nearest = f"the nearest rate at {format_quantity(clock, 'Hz')} is {clock / divisor:.0f}"
        raise bad_value("board.baud", baud, f"{nearest}, over 2 % off; choose a lower one")
    return divisor


class UartReceiver(wiring.Component):
    """`valid` strobes with each byte; `error` strobes instead for a break or a missing stop bit."""

    rx: In(1, init=1)
    data: Out(8)
    valid: Out(1)
    error: Out(1)

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        line = synchronise(m, self.rx, idle=1)
        line_before = Signal()
        receiving = Signal()
        m.d.sync += [line_before.eq(line), self.valid.eq(0), self.error.eq(0)]

        # Counting both halves of a bit with one timer would round the divisor to an even number.
        m.submodules.to_middle = to_middle = Countdown(self._divisor // 2)
        m.submodules.bit_time = bit_time = Countdown(self._divisor)
        m.d.comb += [to_middle.restart.eq(~receiving), bit_time.restart.eq(bit_time.done | ~to_middle.done)]

        # A marker bit walks down ahead of the data, and stands for a bit counter.
        shifted = Signal(9, reset_less=True)
        m.d.comb += self.data.eq(shifted[1:])
        with m.If(~receiving):
            m.d.sync += receiving.eq(line_before & ~line)
        with m.Elif(~to_middle.done):
            m.d.sync += [shifted.eq(1 << 8), receiving.eq(~line)]  # a glitch is no start bit
        with m.Elif(bit_time.done & ~shifted[0]):
            m.d.sync += shifted.eq(Cat(shifted[1:], line))
        with m.Elif(bit_time.done):
            m.d.sync += [receiving.eq(0), self.valid.eq(line), self.error.eq(~line)]
        return m


class UartTransmitter(wiring.Component):
    """Sends `data` on a `valid` strobe, which must come only while `ready`. `tx` is high from power-up."""

    data: In(8)
    valid: In(1)
    ready: Out(1, init=1)
    tx: Out(1, init=1)

    def __init__(self, divisor: int) -> None:
        self._divisor = divisor
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bit_time = bit_time = Countdown(self._divisor)
        m.d.comb += bit_time.restart.eq(bit_time.done | self.ready)
        waiting = Signal(9, reset_less=True)
        empty = Signal(reset_less=True)
        m.d.sync += empty.eq(waiting == 0)
        with m.If(self.valid):
            m.d.sync += [self.tx.eq(0), waiting.eq(Cat(self.data, 1)), self.ready.eq(0)]
        with m.Elif(bit_time.done & ~self.ready):
            m.d.sync += [self.tx.eq(waiting[0] | empty), waiting.eq(waiting >> 1), self.ready.eq(empty)]
        return m
