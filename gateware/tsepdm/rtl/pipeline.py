"""Arithmetic for a slow fabric, on inputs that hold still while it works."""

import math
from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed

from tsepdm.design.receiver.logic import two_terms

_CARRY_BITS = 14  # with a LUT before it, the longest carry chain that an iCE40 UP5K runs at 48 MHz with room
_MOST_PIECES = 3


def sum_clocks(width: int) -> int:
    return min(math.ceil(width / _CARRY_BITS), _MOST_PIECES)


def exceeds(value: Value, bits: int) -> Value:
    """Whether a signed value does not fit into a signed word of that width."""
    return value[bits - 1 :].any() & ~value[bits - 1 :].all()


def at_least(value: Value, level: int) -> Value:
    """Whether an unsigned value reaches a constant. Plain logic takes fewer cells for this than a carry chain."""
    if not 0 < level < 1 << len(value):
        return Const(level <= 0, 1)
    if len(value) == 1:
        return value
    half = len(value) // 2
    upper, lower = divmod(level, 1 << half)
    return at_least(value[half:], upper + 1) | ((value[half:] == upper) & at_least(value[:half], lower))


def clipped(value: Value, bits: int) -> Value:
    """A signed value, to a signed word of at most that width."""
    if len(value) <= bits:
        return value
    sign, fits = value[-1], value[bits - 1 :].all() | ~value[bits - 1 :].any()
    return Mux(fits, value[:bits], Cat((~sign).replicate(bits - 1), sign)).as_signed()


def clip_to_bits(value: int, bits: int) -> int:
    """The integer model of `clipped`."""
    return min(max(value, -1 << bits - 1), (1 << bits - 1) - 1)


@dataclass(frozen=True)
class Term:
    """A value, and how many clocks after the start it is valid."""

    value: Value
    ready: int


class Pipeline:
    """Each operation is a register that follows its inputs, so only a `store` needs a strobe. A `start` restarts it."""

    def __init__(self, m: Module, start: Value) -> None:
        self._m, self._start = m, start
        self._strobes = [start]

    def strobe(self, ready: int) -> Value:
        """High for the first clock in which a term with this `ready` is valid."""
        while len(self._strobes) <= ready:
            later = Signal(name=f"clock_{len(self._strobes)}")
            self._m.d.sync += later.eq(self._strobes[-1] & ~self._start if self._strobes[1:] else self._start)
            self._strobes.append(later)
        return self._strobes[ready]

    def store(self, register: Signal, value: Value, *inputs: Term, when: Value | int = 1) -> Term:
        """Write `value` once, as soon as its `inputs` are valid."""
        ready = max((term.ready for term in inputs), default=0)
        with self._m.If(self.strobe(ready) & when):
            self._m.d.sync += register.eq(value)
        return Term(register, ready + 1)

    def accumulate(self, total: Signal, term: Term) -> Term:
        """Add in place, which takes half the cells of a sum that is then stored. `total` must not overflow."""
        return self.store(total, total + term.value, term)

    def capture(self, name: str, value: Value) -> Term:
        """What `value` is at the start."""
        return self.store(Signal(value.shape(), name=name), value)

    def follow(self, name: str, value: Value, *inputs: Term) -> Term:
        """A register behind a little logic."""
        register = Signal(value.shape(), name=name, reset_less=True)
        self._m.d.sync += register.eq(value)
        return Term(register, max(term.ready for term in inputs) + 1)

    def add(self, name: str, a: Term, b: Term, *, subtract: bool = False) -> Term:
        """Exact, and signed. A long sum takes a clock for each piece of its carry chain."""
        width = max(len(term.value) + (not term.value.shape().signed) for term in (a, b)) + 1
        pieces = sum_clocks(width)
        first, second, total = (
            Signal(signed(width), name=name + suffix, reset_less=True) for suffix in ("_a", "_b", "")
        )
        self._m.d.comb += [first.eq(a.value), second.eq(b.value)]
        addend, carry = (~second if subtract else second), Const(subtract, 1)
        for piece in range(pieces):
            bits = slice(piece * width // pieces, (piece + 1) * width // pieces)
            carry_out = Signal(name=f"{name}_carry_{piece}", reset_less=True)
            self._m.d.sync += Cat(total[bits], carry_out).eq((Cat(1, first[bits]) + Cat(carry, addend[bits]))[1:])
            carry = carry_out
        return Term(total, max(a.ready, b.ready) + pieces)

    def subtract(self, name: str, a: Term, b: Term) -> Term:
        return self.add(name, a, b, subtract=True)

    def scale(self, name: str, term: Term, gain: int) -> Term:
        """By a constant of two terms, with one adder at most."""
        high, low = two_terms(gain)
        assert high + low == gain
        shift = (abs(low) or high).bit_length() - 1
        if low:
            raised = Term(term.value.shift_left(high.bit_length() - 1 - shift), term.ready)
            term = self.add(name, raised, term, subtract=low < 0)
        return Term(term.value.shift_left(shift), term.ready)

    def approach(self, name: str, state: Signal, target: Term, shift: int) -> Term:
        """The next value of a first-order filter: 1 / 2^`shift` of the way to `target`."""
        if not shift:
            return target
        gap = self.subtract(f"{name}_gap", target, Term(state, 0))
        return self.add(f"{name}_next", Term(state, 0), Term(gap.value.shift_right(shift), gap.ready))

    def clip(self, name: str, term: Term, bits: int) -> Term:
        return self.follow(name, clipped(term.value, bits), term)
