"""What a section of the spec is made of: keys, each with a kind, a meaning and a default."""

import difflib
import re
from dataclasses import MISSING, Field, InitVar, dataclass, field, fields, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.units import Quantity


class Kind(Protocol):
    @property
    def example(self) -> str: ...

    def parse(self, key: str, raw: object) -> object: ...


@dataclass(frozen=True)
class Count:
    low: int
    high: int
    example: str

    def parse(self, key: str, raw: object) -> int:
        value = Quantity("", self.low, self.high, self.example).parse(key, raw)
        if not value.is_integer():
            raise bad_value(key, raw, f"it must be a whole number, such as {self.example}")
        return int(value)


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]
    otherwise: str = ""  # what to do if none of them fits

    @property
    def example(self) -> str:
        return self.options[0]

    def parse(self, key: str, raw: object) -> str:
        name = re.sub(r"[\s_]+", "-", str(raw).strip().lower())
        name = name.removesuffix("-bridge")
        if name not in self.options:
            cure = "choose one of " + ", ".join(f'"{name}"' for name in self.options)
            raise bad_value(key, raw, f"{cure}. {self.otherwise}" if self.otherwise else cure)
        return name


@dataclass(frozen=True)
class Codes:
    """A list of the codes of findings. One alone needs no brackets."""

    known: tuple[str, ...]
    example: str

    def parse(self, key: str, raw: object) -> tuple[str, ...]:
        words = re.findall(r"""[^\s,"'\[\]]+""", raw) if isinstance(raw, str) else raw
        if not isinstance(words, list | tuple | set | frozenset):
            raise bad_value(key, raw, f"write a list of codes such as {self.example}")
        codes = sorted({str(word).strip().lower().replace("_", "-") for word in words})
        for code in codes:
            if code not in self.known:
                guess = "".join(f'did you mean "{near}"? ' for near in difflib.get_close_matches(code, self.known, 1))
                cure = f"no danger that can be accepted has that code; {guess}`tsepdm design` shows each danger's code"
                raise bad_value(key, code, cure)
        return tuple(codes)


@dataclass(frozen=True)
class Flag:
    example: str = "true"

    def parse(self, key: str, raw: object) -> bool:
        word = str(raw).strip().lower()
        if word not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
            raise bad_value(key, raw, "write true or false")
        return word in ("true", "yes", "on", "1")


@dataclass(frozen=True)
class Name:
    """A pin, device or package. These reach constraint files and commands, hence the narrow alphabet."""

    example: str

    def parse(self, key: str, raw: object) -> str:
        name = str(raw).strip()
        if isinstance(raw, bool) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_:-]{0,39}", name):
            raise bad_value(key, raw, f'use letters, digits, "-" and "_" only, as in "{self.example}"')
        return name


@dataclass(frozen=True)
class Polynomial:
    example: str

    def parse(self, key: str, raw: object) -> tuple[float, ...]:
        terms = raw.strip("[] ").split(",") if isinstance(raw, str) else raw
        terms = list(terms) if isinstance(terms, np.ndarray) and terms.ndim else terms
        if not isinstance(terms, list | tuple) or not terms:
            raise bad_value(key, raw, f"write a list of numbers such as {self.example}")
        return tuple(Quantity("", -100, 100, "-0.9").parse(key, term) for term in terms)


def spec_key(kind: Kind, meaning: str, default: object = MISSING) -> Any:
    return field(default=default, metadata={"kind": kind, "meaning": meaning, "usual": default})


def derived_key(kind: Kind, meaning: str, usual: float | None = None) -> Any:
    """A key that follows from the rest of the spec if it is left out. Until then it has the `usual` value."""
    return field(default=None, metadata={"kind": kind, "meaning": meaning, "usual": usual})


def kind_of(key: Field[Any]) -> Kind:
    kind: Kind = key.metadata["kind"]
    return kind


@dataclass(frozen=True, kw_only=True)
class Section:
    """One `[table]` of the file. Building it checks and converts every value, from a file or from Python.

    A key that is passed as None is left out. `Spec` derives a value for it, and a design can choose a better one.
    """

    title: ClassVar[str]
    left_out: ClassVar[frozenset[str]]
    """Each section's own: the keys that the user did not give."""
    chosen: ClassVar[frozenset[str]]
    """Those of them whose value a design has searched for. It stays until the next design."""
    _original: InitVar[Any] = None

    def __post_init__(self, _original: Any) -> None:
        if _original is not None and not _original:
            raise InputError(f"this spec has no [{self.title}] to change; give it a new {type(self).__name__}")
        values, left_out, chosen = vars(self), set[str](), set[str]()
        for key in fields(self):
            name, raw = key.name, values[key.name]
            if _original is not None and raw is getattr(_original, name):  # `replace` has only copied it
                left_out |= _original.left_out & {name}
                chosen |= _original.chosen & {name}
            elif raw is None and key.default is not MISSING:
                values[name] = key.metadata["usual"]
                left_out.add(name)
            else:
                values[name] = kind_of(key).parse(f"{self.title}.{name}", raw)
        values.update(left_out=frozenset(left_out), chosen=frozenset(chosen))
        self._check()

    def _check(self) -> None:
        """Refuse keys that contradict each other."""

    def is_given(self, key: str) -> bool:
        return key not in self.left_out

    def if_given(self, key: str) -> Any:
        """The user's value, or None."""
        return getattr(self, key) if self.is_given(key) else None

    def given(self) -> dict[str, Any]:
        """What the user asked for."""
        return {key.name: getattr(self, key.name) for key in fields(self) if self.is_given(key.name)}

    def with_given(self, **values: Any) -> Self:
        """As `replace`, but a key also counts as given if it is set to the value that it has."""
        stated = {key for key, value in values.items() if value is not None}
        return replace(self._copy(left_out=self.left_out - stated, chosen=self.chosen - set(values)), **values)

    def with_derived(self, **values: float | None) -> Self:
        """With these values in the keys that are neither given nor chosen."""
        return self._copy(**{key: values[key] for key in (self.left_out - self.chosen).intersection(values)})

    def with_chosen(self, **values: object) -> Self:
        """With these values in the keys that are left out."""
        keys = self.left_out.intersection(values)
        return self._copy(**{key: values[key] for key in keys}, chosen=self.chosen | keys)

    def _copy(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


# `dataclasses.replace` hands a copy the derived values along with the caller's, and this section too. So the copy can
# tell them apart. It goes by identity, since a caller's `phase_lead=0.0` may equal the value that was derived.
Section._original = property(lambda self: self)  # type: ignore[attr-defined]
