"""Arithmetic on one bit at a time, for results that are wanted only once in many clocks.

An adder or a comparison is then two cells, where `Pipeline` takes one or two for each bit.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from tsepdm.design.receiver.logic import two_terms
from tsepdm.rtl.pipeline import Term

PASS_CLOCKS = 64
PASSES = 7


def multiply(m: Module, name: str, held: Value, factor: Value, start: Value) -> Term:
    """The product without as many of its lowest bits as `factor` has. It takes one of those on each clock."""
    bits, busy = Signal(len(factor) + 1, name=f"{name}_bits", init=1), Signal(name=f"{name}_busy")
    product = Signal(len(held), name=name)
    with m.If(start):  # a marker bit walks down behind those of the factor
        m.d.sync += [product.eq(0), bits.eq(Cat(factor, 1)), busy.eq(1)]
    with m.Elif(busy):
        m.d.sync += [bits.eq(bits >> 1), busy.eq(bits[2:].any())]
        m.d.sync += product.eq(Mux(bits[0], product + held, product) >> 1)
    return Term(product, len(factor) + 1)


@dataclass(frozen=True)
class Stream:
    """A signed number, lowest bit first, whose units come `point` clocks into each pass. It is valid from pass `ready`.

    The first bit of a pass is always 0, so a choice may come a clock late. The last one is the sign.
    """

    bit: Value
    point: int
    ready: int

    def halved(self, times: int = 1) -> "Stream":
        return replace(self, point=self.point + times)


Operand = Stream | int


class Serial:
    """Works out every stream again in each pass. A comparison gives a `Term`, which is valid from the next pass on.

    It makes `PASSES` passes after each `start`, on inputs that hold still.
    """

    def __init__(self, m: Module, start: Value) -> None:
        self._m, self._delayed = m, dict[int, Signal]()
        self._position = Signal(range(PASS_CLOCKS), name="position", init=PASS_CLOCKS - 1)
        self._passes = Signal(PASSES, name="passes")
        self._nearly_over, self._between = Signal(name="nearly_over"), Signal(name="between_passes", init=1)
        self.over = Signal(name="pass_over")
        """High for the last clock of each pass."""
        self.done = Signal(name="passes_over")
        """High for the last clock of the last one."""

        pending, wanted = Signal(name="pending"), Signal(name="pass_wanted")
        waits = self._between & ~wanted
        m.d.sync += [
            wanted.eq(pending | self._passes.any()),
            self._nearly_over.eq(self._position == PASS_CLOCKS - 3),
            self.over.eq(self._nearly_over),
            self.done.eq(self._nearly_over & self._passes[-1]),
            self._between.eq(self._nearly_over | waits),
            self._position.eq(self._position + ~waits),
        ]
        with m.If(self._between & wanted):
            m.d.sync += [self._passes.eq(Cat(pending, self._passes)), pending.eq(0)]
        with m.If(start):
            m.d.sync += pending.eq(1)

    def read(self, name: str, word: Value, *, fraction_bits: int = 0) -> Stream:
        size = 1 << (len(word) - 1).bit_length()
        extended, index = Signal(signed(size), name=f"{name}_word"), self._position[: size.bit_length() - 1]
        self._m.d.comb += extended.eq(word)
        beyond = word[-1] if word.shape().signed else 0
        bit = Mux(self._position[len(index) :].any(), beyond, extended.bit_select(index, 1))
        return Stream(self._register(name, bit), 1 + fraction_bits, 0)

    def collect(self, name: str, stream: Stream, width: int, fraction_bits: int) -> Signal:
        """The stream as a word, rounded down. It is whole as each pass is over, and for one clock more."""
        stream = self._at(stream, max(stream.point, fraction_bits + 1))
        last = stream.point - fraction_bits + width - 1
        assert last < PASS_CLOCKS - 1 and stream.ready < PASSES
        word, shifting = Signal(width, name=name, reset_less=True), Signal(name=f"{name}_shifting")
        self._m.d.sync += shifting.eq((self._position == 0) | (shifting & (self._position != last)))
        with self._m.If(shifting):
            self._m.d.sync += word.eq(Cat(word[1:], stream.bit))
        return word

    def add(self, name: str, a: Operand, b: Operand, *, subtract: bool = False) -> Stream:
        a, b = self._aligned(a, b)
        first = ~a.bit if subtract else a.bit
        carry = Signal(name=f"{name}_carry", reset_less=True)
        self._m.d.sync += carry.eq(~self._between & Mux(first == b.bit, b.bit, carry))
        return Stream(self._register(name, a.bit ^ b.bit ^ carry), a.point + 1, max(a.ready, b.ready))

    def subtract(self, name: str, a: Operand, b: Operand) -> Stream:
        return self.add(name, a, b, subtract=True)

    def scale(self, name: str, stream: Stream, gain: int, fraction_bits: int) -> Stream:
        """By a constant of two terms, with one adder at most."""
        high, low = two_terms(gain)
        assert high + low == gain
        first, second = (stream.halved(fraction_bits + 1 - abs(each).bit_length()) for each in (high, low))
        return self.add(name, first, second, subtract=low < 0) if low else first

    def less(self, name: str, a: Operand, b: Operand) -> Term:
        a, b = self._aligned(a, b)
        so_far, result = (Signal(name=name + suffix, reset_less=True) for suffix in ("_so_far", ""))
        self._m.d.sync += so_far.eq(~self._between & Mux(a.bit == b.bit, so_far, b.bit))
        with self._m.If(self.over):
            self._m.d.sync += result.eq(Mux(a.bit == b.bit, so_far, a.bit))
        ready = max(a.ready, b.ready) + 1
        assert ready < PASSES
        return Term(result, ready)

    def choose(self, name: str, first: Term, a: Operand, b: Operand) -> Stream:
        a, b = self._aligned(a, b)
        bit = self._register(name, Mux(first.value, a.bit, b.bit))
        return Stream(bit, a.point + 1, max(first.ready, a.ready, b.ready))

    def either(self, name: str, first: Value, a: int, b: int) -> Stream:
        """One of two constants."""
        return self.choose(name, Term(first, 0), self._constant(a, 1), b)

    def lesser(self, name: str, a: Operand, b: Operand) -> Stream:
        a, b = self._aligned(a, b)
        return self.choose(name, self.less(f"{name}_is_first", a, b), a, b)

    def greater(self, name: str, a: Operand, b: Operand) -> Stream:
        a, b = self._aligned(a, b)
        return self.choose(name, self.less(f"{name}_is_second", a, b), b, a)

    def within(self, name: str, stream: Stream, lowest: Operand, highest: int) -> Stream:
        over = self.less(f"{name}_over", highest, stream)
        return self.choose(name, over, highest, self.greater(f"{name}_lifted", stream, lowest))

    def _register(self, name: str, value: Value) -> Signal:
        register = Signal(name=name, reset_less=True)
        self._m.d.sync += register.eq(Mux(self._between, 0, value))
        return register

    def _at(self, stream: Stream, point: int) -> Stream:
        """Delayed until its units come at `point`. Users of one stream share the delay."""
        bit = stream.bit
        for _ in range(point - stream.point):
            if id(bit) not in self._delayed:
                self._delayed[id(bit)] = self._register("delayed", bit)
            bit = self._delayed[id(bit)]
        return Stream(bit, point, stream.ready)

    def _aligned(self, a: Operand, b: Operand) -> tuple[Stream, Stream]:
        point = max(each.point for each in (a, b) if isinstance(each, Stream))
        for number in (each for each in (a, b) if isinstance(each, int)):
            while number * Fraction(2) ** point % 2:
                point += 1
        first, second = (self._at(x, point) if isinstance(x, Stream) else self._constant(x, point) for x in (a, b))
        return first, second

    def _constant(self, number: int, point: int) -> Stream:
        ahead = int(number * Fraction(2) ** (point - 1))  # by the clock that its register takes
        bit = Const(~ahead if ahead < 0 else ahead).bit_select(self._position, 1) ^ (ahead < 0)
        return Stream(self._register("constant", bit), point, 0)
