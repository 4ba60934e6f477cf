"""The modulator alone, as Verilog and as C. Both print what design/modulator.py's `step` does to symbolic values."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsepdm.design.design import Design, own_logic, refuse_study
from tsepdm.design.loop_filter import DENSITY_BITS, FULL_DENSITY, SPLIT_CODE, Integers, LoopFilter
from tsepdm.design.modulator import modulate, step
from tsepdm.export.verilog import switched_side
from tsepdm.runtime.errors import InputError
from tsepdm.runtime.files import StrPath, output_folder, write_csv, write_text
from tsepdm.spec.units import format_quantity
from tsepdm.version import __version__

# Symbolic integers. Arithmetic on them records what was done, and the range that each result can have.


@dataclass(frozen=True, eq=False)
class Term:
    """`operator` on `operands`, as C spells it. With no operands it is a variable, and `operator` is its name.

    `>>` rounds down, and `?` picks its second operand or its third. The rules that shorten a term are all identities.
    """

    operator: str
    operands: tuple["Value", ...]
    lowest: int
    highest: int

    @property
    def is_flag(self) -> bool:
        return self.operator in ("<", ">", ">=", "&&", "||")

    def __add__(self, other: "Value") -> "Value":
        match other:
            case 0:
                return self
            case Term("?", (Term() as flag, addend, 0)):
                return _choice(flag, self + addend, self)
            case Term("-", (minuend, subtrahend)) if subtrahend is self:
                return minuend
            case Term("*", (int(factor), Term() as term)) if factor < 0:
                return self - term * -factor
        lowest, highest = span(other)
        return Term("+", (self, other), self.lowest + lowest, self.highest + highest)

    def __sub__(self, other: "Value") -> "Term":
        return _difference(self, other)

    def __rsub__(self, other: int) -> "Term":
        return _difference(other, self)

    def __mul__(self, other: "Value") -> "Value":
        if self.is_flag:
            return _choice(self, other, 0)
        if isinstance(other, Term):
            return NotImplemented
        if other in (0, 1):
            return self if other else 0
        return Term("*", (other, self), *sorted((other * self.lowest, other * self.highest)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __lshift__(self, bits: int) -> "Value":
        return self * (1 << bits)

    def __rshift__(self, bits: int) -> "Value":
        match self:
            case Term("*", (int(factor), Term() as term)) if factor % (1 << bits) == 0:
                return term * (factor >> bits)
        return Term(">>", (self, bits), self.lowest >> bits, self.highest >> bits) if bits else self

    def __lt__(self, other: int) -> "Term":
        return Term("<", (self, other), 0, 1)

    def __gt__(self, other: int) -> "Term":
        return Term(">", (self, other), 0, 1)

    def __ge__(self, other: int) -> "Term":
        return Term(">=", (self, other), 0, 1)

    def __and__(self, other: "Term") -> "Term":
        return Term("&&", (self, other), 0, 1)

    def __or__(self, other: "Term") -> "Term":
        return Term("||", (self, other), 0, 1)

    def __bool__(self) -> bool:
        raise TypeError("a symbolic value cannot choose a branch")


Value = Term | int


def span(value: Value) -> tuple[int, int]:
    return (value.lowest, value.highest) if isinstance(value, Term) else (value, value)


def signed_bits(value: Value) -> int:
    """The width that holds it in two's complement."""
    return 1 + max(max(end, ~end).bit_length() for end in span(value))


def terms_in(*values: Value) -> list[Term]:
    """Those and all that they are made of, each once and after its operands."""
    found = [each for value in values if isinstance(value, Term) for each in (*terms_in(*value.operands), value)]
    return list(dict.fromkeys(found))


def _difference(minuend: Value, subtrahend: Value) -> Term:
    (lowest, highest), (least, most) = span(minuend), span(subtrahend)
    return Term("-", (minuend, subtrahend), lowest - most, highest - least)


def _choice(flag: Term, if_true: Value, if_false: Value) -> Term:
    ends = (*span(if_true), *span(if_false))
    return Term("?", (flag, if_true, if_false), min(ends), max(ends))


_SOURCES = ("tsepdm_modulator.v", "tsepdm_modulator.c", "tsepdm_modulator.h")
_VECTORS = "tsepdm_modulator_vectors.csv"
_COLUMNS = 100  # what a printed page holds
_BREAK = "\t"  # a space at which a long statement may be broken
_PRECEDENCE = {"?": 0, "||": 1, "&&": 1, "<": 2, ">": 2, ">=": 2, ">>": 3, "+": 4, "-": 4, "*": 5}

# The comment above each of these signals. They are in ASCII, which every tool reads.
_REMARKS = {
    "s0": "x0 as the products see it, with as many fractional bits as the other states.",
    "filtered": "The loop filter's output H (d - y), a weighted sum of the states.",
    "v": "The quantiser's input. Its error is e = y - v.",
    "deciding": "At d = 0 and at d = 1 there is nothing to decide, and the states hold.",
    "y": "The quantiser: y = 1 sends the pulse, and y = 0 skips it.",
    "x0_next": "x0 accumulates d - y, the pulses owed. That is the NTF's zero at DC.",
    "x1_next": "Each further state accumulates the one before. The feedback into x1 sets the other zeros.",
}
_SPLIT_REMARK = " Its weights, and so the poles, change at d = 9/16, and it adds 1/2 to centre the states."

_VERILOG = """\
{heading}
module tsepdm_modulator (
    input  wire        clk,
    input  wire        rst,      // synchronous
    input  wire        step,     // high for one clock in each step; may be high on every clock
    input  wire [16:0] density,  // 65536 is 1.0, and anything larger counts as 1.0
    output reg         pulse     // y, from the clock edge that takes the step until the next step
);
    localparam W = {width};  // bits that hold every value below, so that nothing overflows

    // The registers, and their values extended to W bits.
{registers}

    wire signed [W-1:0] d = density[16] ? 65536 : {{{{(W-17){{1'b0}}}}, density}};
{signals}

    // All states move at once. They saturate, and never wrap round.
    always @(posedge clk)
        if (rst) begin
            pulse <= 0;
{resets}
        end else if (step) begin
            pulse <= y;
{stores}
        end
endmodule
"""

_HEADER = """\
{heading}
#ifndef TSEPDM_MODULATOR_H
#define TSEPDM_MODULATOR_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {{
#endif

typedef struct tsepdm_modulator {{
{fields}
}} tsepdm_modulator;

/* Resets the states. Call it before the first step. */
void tsepdm_modulator_init(tsepdm_modulator *m);

/* Takes one step. Returns 1 to send this step's pulse, and 0 to skip it.
   A density of 65536 is 1.0, and anything larger counts as 1.0. */
int tsepdm_modulator_step(tsepdm_modulator *m, uint32_t density);

#ifdef __cplusplus
}}
#endif

#endif
"""

_SOURCE = """\
{heading}
#include "tsepdm_modulator.h"
{helpers}
void tsepdm_modulator_init(tsepdm_modulator *m)
{{
{resets}
}}

/* Each type holds its value for all states and densities, so that nothing overflows. */
int tsepdm_modulator_step(tsepdm_modulator *m, uint32_t density)
{{
{loads}
    const int32_t d = density > 65536u ? 65536 : (int32_t)density;
{signals}

    /* All states move at once. They saturate, and never wrap round. */
{stores}
    return y;
}}
"""

_SHIFT = """
/* value / 2^bits, rounded down. C leaves >> of a negative number to the compiler. */
static inline int{bits}_t shift{bits}(int{bits}_t value, int bits)
{{
    return (int{bits}_t)(value < 0 ? -1 - ((-1 - value) >> bits) : value >> bits);
}}
"""


def write_modulator(design: Design, out: StrPath = "build/modulator", *, side: str = "primary") -> list[Path]:
    """Write that side's modulator alone into the folder `out`: Verilog, C with its header, and test vectors.

    It drives no gate, so a design with a danger is written too, and the files name the danger.
    """
    folder = discard_modulator(out)
    core = design.core(switched_side(design.spec, side))
    if own := own_logic(design, core.side):
        raise InputError(f"the {core.side} has your own {own.name} in it; only an NTF can be written alone")
    refuse_study(design)
    period = "cycle" if core.half_cycles_per_step > 1 else "half cycle"
    notes = [
        f"It is the {core.side}'s, of design {design.design_hash}. Take one step in each {period} of the bridge, "
        f"which is {format_quantity(core.step_rate, 'Hz', 6)}."
        + (f" The notch is then at {core.notch:.5f} fs." if core.notch else ""),
        "It has no dead time, no soft start and no protection. You must supply those.",
    ]
    if dangers := sorted({each.code for each in (*design.dangers, *design.accepted)}):
        notes.append(f"The link has dangers, which `tsepdm design` explains: {', '.join(dangers)}.")
    paths = [write_text(folder / name, text) for name, text in modulator_sources(core.loop_filter, *notes).items()]
    codes = vector_codes()
    steps = zip(codes, modulate(core.loop_filter, codes)[0], strict=True)
    return [*paths, write_csv(folder / _VECTORS, [{"density": code, "pulse": pulse} for code, pulse in steps])]


def discard_modulator(out: StrPath) -> Path:
    return output_folder(out, stale=(*_SOURCES, _VECTORS))


def modulator_sources(loop: LoopFilter, *notes: str) -> dict[str, str]:
    """The text of each source file by its name, with `notes` in its opening comment."""
    heading, traced = _heading(loop, notes), _trace(loop)
    return dict(zip(_SOURCES, (_verilog(traced, heading), *_c(traced, heading)), strict=True))


def vector_codes() -> Integers:
    """Densities that stay and jump, reach and pass both ends, hover at the split, ramp, and vary at random."""
    random, largest = np.random.default_rng(1), (1 << DENSITY_BITS) - 1
    held = np.repeat([63111, 900, FULL_DENSITY, 1, FULL_DENSITY - 1, 0, 13304, largest, FULL_DENSITY // 2], 200)
    hovering = random.integers(SPLIT_CODE - 2, SPLIT_CODE + 2, 400)
    return np.concatenate([held, hovering, np.arange(0, FULL_DENSITY, 64), random.integers(72_000, size=800)])


def _heading(loop: LoopFilter, notes: tuple[str, ...]) -> list[str]:
    def fraction(name: str, part: LoopFilter) -> list[str]:
        over, under = (", ".join(map("{:.7g}".format, terms)) for terms in (part.ntf.numerator, part.ntf.denominator))
        return [f"  {name:<11} = [{over}]", f"  {'':<11} / [{under}]"]

    paragraphs = [
        f"Delta-sigma pulse density modulator of order {loop.order}. Generated by tsepdm {__version__}.",
        "",
        "It turns the density d into pulses y. Y = D + NTF E, and NTF = 1 / (1 + H). In powers of 1/z:",
        *fraction("NTF", loop),
        *(fraction("if d < 9/16", loop.low) if loop.low else ()),
        "d, v and the state x0 count in units of 2^-16."
        + (f" The other states count in units of 2^-{loop.words.fraction_bits}." if loop.feedback else ""),
        "",
        *notes,
    ]
    wrapper = textwrap.TextWrapper(_COLUMNS - 6, break_on_hyphens=False)
    return [line for paragraph in paragraphs for line in wrapper.wrap(paragraph) or [""]]


@dataclass(frozen=True)
class _Step:
    """`registers` maps each to its next value. `signals` are the named terms between, in order, with their remarks."""

    registers: dict[Term, Term]
    signals: dict[Term, str]
    names: dict[Term, str]


def _trace(loop: LoopFilter) -> _Step:
    x = [Term(f"x{index}", (), -limit, limit - 1) for index, limit in enumerate(loop.state_limits)]
    d, d_before = (Term(name, (), 0, FULL_DENSITY) for name in ("d", "d_before"))
    inner: dict[str, Any] = {}
    saturated, _, _ = step(loop, x, d, d_before, probe=inner)
    registers = dict(zip(x, saturated, strict=True)) | ({d_before: d} if loop.low else {})

    names = {variable: variable.operator for variable in (*x, d, d_before)}
    inner |= {f"x{index}_next": value for index, value in enumerate(inner.pop("moved"))}
    remarks = _REMARKS | {"filtered": _REMARKS["filtered"] + (_SPLIT_REMARK if loop.low else "")}
    signals = {}
    for name, term in inner.items():
        if term not in names:  # as when a shift is by 0 bits, or a weight is 1
            names[term], signals[term] = name, remarks.get(name, "")
    return _Step(registers, signals, names)


def _spell(term: Term, operands: list[str], names: dict[Term, str], shift: str = ">>") -> str:
    """`term` from the texts of its operands, with the brackets that they need or that help a reader."""

    def bracketed(position: int, operand: Value, text: str) -> str:
        if isinstance(operand, int) or operand in names or (operand.operator == ">>" and not shift):
            return text
        inner, outer = _PRECEDENCE[operand.operator], _PRECEDENCE[term.operator]
        chained = inner == outer and (term.operator, position) in (("+", 0), ("-", 0), ("?", 2))
        return text if (inner > outer and ">>" not in (term.operator, operand.operator)) or chained else f"({text})"

    texts = [bracketed(position, *pair) for position, pair in enumerate(zip(term.operands, operands, strict=True))]
    if term.operator == "?":
        return f"{texts[0]}{_BREAK}? {texts[1]}{_BREAK}: {texts[2]}"
    space = _BREAK if term.operator in ("+", "-") else " "
    return f"{texts[0]}{space}{shift if term.operator == '>>' else term.operator} {texts[1]}"


def _statement(text: str, depth: int = 1) -> str:
    """On one line if it fits. Otherwise it is broken at its choices, and then at its terms."""
    indent = "    " * depth
    # A chain of choices, such as a saturation, reads best with one case on each line.
    marks = ":" if text.count("?") > 1 else "?:"
    first, *rest = [text] if len(indent + text) <= _COLUMNS else re.split(f"{_BREAK}(?=[{marks}])", text)
    lines = []
    for margin, part in ((indent, first), *((indent + "    ", part) for part in rest)):
        words = part.replace(" ", "\N{NO-BREAK SPACE}").replace(_BREAK, " ")
        options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        lines += textwrap.wrap(words, _COLUMNS, initial_indent=margin, subsequent_indent=margin + "    ", **options)
    return "\n".join(lines).replace("\N{NO-BREAK SPACE}", " ")


def _declarations(traced: _Step, comment: str, declare: Callable[[Term], str]) -> str:
    lines = []
    for term, remark in traced.signals.items():
        if remark:
            lines += ["", *(f"    {comment.format(line)}" for line in textwrap.wrap(remark, _COLUMNS - 10))]
        lines.append(_statement(declare(term)))
    return "\n".join(lines)


def _verilog(traced: _Step, heading: list[str]) -> str:
    """All arithmetic has one width, which keeps the text plain. Synthesis drops the bits that only repeat a sign."""
    names = traced.names

    def text(value: Value) -> str:
        if isinstance(value, int):
            return str(value) if abs(value) < 1 << 31 else sized(value, width)
        return names.get(value) or definition(value)

    def definition(term: Term) -> str:
        return _spell(term, [text(operand) for operand in term.operands], names, ">>>")

    def sized(value: Value, bits: int) -> str:
        """A value that is known to fit into a register of `bits`."""
        if isinstance(value, int):
            return f"{'-' * (value < 0)}{bits}'sd{abs(value)}"
        if value in names:
            return f"{names[value]}[{bits - 1}:0]"
        flag, *choices = value.operands
        return _spell(value, [text(flag), *(sized(choice, bits) for choice in choices)], names)

    def declare(term: Term) -> str:
        return f"wire {'' if term.is_flag else 'signed [W-1:0] '}{names[term]} = {definition(term)};"

    width = max(DENSITY_BITS + 2, *map(signed_bits, terms_in(*traced.registers.values())))
    widths = {names[register]: signed_bits(register) for register in traced.registers}
    stores = [f"{names[term]}_reg <= {sized(value, widths[names[term]])};" for term, value in traced.registers.items()]
    registers = [f"    reg  signed [{bits - 1}:0] {name}_reg;" for name, bits in widths.items()]
    registers += [
        f"    wire signed [W-1:0] {name} = {{{{(W-{bits}){{{name}_reg[{bits - 1}]}}}}, {name}_reg}};"
        for name, bits in widths.items()
    ]
    return _VERILOG.format(
        heading="\n".join(f"// {line}".rstrip() for line in heading),
        width=width,
        registers="\n".join(registers),
        signals=_declarations(traced, "// {}", declare),
        resets="\n".join(f"            {name}_reg <= 0;" for name in widths),
        stores="\n".join(_statement(store, 3) for store in stores),
    )


def _c(traced: _Step, heading: list[str]) -> tuple[str, str]:
    """The source and the header. Each operation is done in the narrowest type that holds its operands and result."""
    names, shifts = traced.names, set()

    def bits_of(value: Value) -> int:
        return next(bits for bits in (16, 32, 64) if bits >= signed_bits(value))

    def text(value: Value) -> tuple[str, int]:
        """And the bits that C gives its type where `int` has only 16."""
        if isinstance(value, int):
            return str(value), bits_of(abs(value))
        return (names[value], bits_of(value)) if value in names else definition(value)

    def definition(term: Term) -> tuple[str, int]:
        texts, widths = map(list, zip(*map(text, term.operands), strict=True))
        if term.operator == ">>":
            shifts.add(bits := bits_of(term.operands[0]))
            return f"shift{bits}({stored(term.operands[0], bits)}, {texts[1]})", bits
        if max(widths) < bits_of(term):
            # Of a product, the variable. A sum's last operand widens only that addition.
            texts[-1] = cast(term.operands[-1], texts[-1], bits_of(term))
        return _spell(term, texts, names, ""), 16 if term.is_flag else max(*widths, bits_of(term))

    def cast(value: Value, spelt: str, bits: int) -> str:
        is_single = isinstance(value, int) or (spelt == names.get(value)) or value.operator == ">>"
        return f"(int{bits}_t){spelt if is_single else f'({spelt})'}"

    def stored(value: Value, bits: int, spell: Callable[[Any], tuple[str, int]] = text) -> str:
        """A value that is known to fit into `bits`. The cast tells a compiler so, also where `int` is wider."""
        spelt, has = spell(value)
        return cast(value, spelt, bits) if has > bits or (bits == 16 and not spelt.isidentifier()) else spelt

    def declare(term: Term) -> str:
        if term.is_flag:
            return f"const int {names[term]} = {definition(term)[0]};"
        return f"const int{bits_of(term)}_t {names[term]} = {stored(term, bits_of(term), definition)};"

    types = {names[register]: f"int{bits_of(register)}_t" for register in traced.registers}
    signals = _declarations(traced, "/* {} */", declare)
    stores = [f"m->{names[term]} = {stored(value, bits_of(term))};" for term, value in traced.registers.items()]
    comment = "/* " + "\n".join(f"   {line}".rstrip() for line in heading).strip() + " */"
    source = _SOURCE.format(
        heading=comment,
        helpers="".join(_SHIFT.format(bits=bits) for bits in sorted(shifts)),
        resets="\n".join(f"    m->{name} = 0;" for name in types),
        loads="\n".join(f"    const {kind} {name} = m->{name};" for name, kind in types.items()),
        signals=signals,
        stores="\n".join(map(_statement, stores)),
    )
    fields = "\n".join(f"    {kind} {name};" for name, kind in types.items())
    return source, _HEADER.format(heading=comment, fields=fields)
