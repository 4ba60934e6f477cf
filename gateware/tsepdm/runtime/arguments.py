"""Holds the arguments of every public call to its type annotations, so that a slip is one clear `InputError`."""

import functools
import inspect
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from tsepdm.runtime.errors import InputError, bad_value

_Check = Callable[[str, Any], object]  # gives an argument of that name in the form that the call needs

_MADE_BY = {
    "Spec": "load_spec(path), or a design's .spec",
    "Design": "make_design(load_spec(path))",
    "LoopFilter": "design.core(side).loop_filter",
    "Ntf": "Ntf.notched(0.075)",
    "WordFormat": "design.loop_filter.words",
    "ModulatorSpec": "design.spec.modulator",
    "Scenario": "Scenario(d1=0.5)",
    "Simulation": "simulate(design)",
    "Sweep": "sweep(design)",
    "Tuning": "tune(spec)",
    "BoardLink": "BoardLink(port)",
}
# What these calls write. Any suffix will do for their file, but that of another format.
_WRITES = {
    "write_csv": ".csv",
    "log_sweep": ".csv",
    "write_spec": ".toml",
    "write_starter": ".toml",
    "write_tuning": ".toml",
    "write_spice": ".cir",
    "write_vcd": ".vcd",
}
_OTHER_FORMATS = (".json", ".yaml", ".xlsx", ".xls", ".mat", ".npy", ".fst", ".html", ".v", ".py", ".zip")
_FORMATS = (*_WRITES.values(), *_OTHER_FORMATS, ".png", ".jpg", ".svg", ".pdf")


def numbers_within(name: str, raw: object, low: float, high: float, cure: str) -> NDArray[np.float64]:
    """A number, or any collection of numbers, as an array of that shape."""
    listed = list(raw) if isinstance(raw, Iterable) and not isinstance(raw, str | np.ndarray) else raw
    try:
        values = np.asarray(listed, float)
    except (TypeError, ValueError):
        raise bad_value(name, raw, cure) from None
    if len(outside := values[~((values >= low) & (values <= high))]):  # NaN too
        raise InputError(f"{name} {'holds' if values.ndim else '='} {outside[0]:g}: {cure}")
    return values


def one_for_each_step(name: str, values: NDArray[np.float64]) -> NDArray[np.float64]:
    if values.ndim != 1:
        raise InputError(f"{name} has the shape {values.shape}: give a flat list, with one value for each step")
    return values


def check_public_calls(package: dict[str, Any]) -> None:
    """Wrap each function, constructor and method of the `__all__` in a package's `globals()`."""
    for name in package["__all__"]:
        if inspect.isclass(package[name]):
            _check_methods(package[name])
        elif inspect.isfunction(package[name]):
            package[name] = _checked(package[name])
            package[name].__module__ = package["__name__"]  # where pickle looks for it


def _check_methods(kind: Any) -> None:
    if not (is_dataclass(kind) or issubclass(kind, Enum | Exception)):  # a dataclass checks its own fields
        kind.__init__ = _checked(kind.__init__)
    for name in [name for name in vars(kind) if not name.startswith("_") and name != "elaborate"]:
        if isinstance(member := vars(kind)[name], classmethod):
            setattr(kind, name, classmethod(_checked(member.__func__)))
        elif inspect.isfunction(member):
            setattr(kind, name, _checked(member))


def _checked(call: Callable[..., Any]) -> Callable[..., Any]:
    code = inspect.unwrap(call).__code__
    names = code.co_varnames[: code.co_argcount]
    checks = {name: _check_for(call.__name__, annotation) for name, annotation in call.__annotations__.items()}

    def taken(name: str, value: object) -> object:
        check = checks.get(name)
        return check(name, value) if check else value

    @functools.wraps(call)
    def checking(*args: object, **kwargs: object) -> Any:
        return call(*map(taken, names, args), *args[len(names) :], **{key: taken(key, kwargs[key]) for key in kwargs})

    return checking


def _check_for(call: str, annotation: Any) -> _Check | None:
    """Quantities and choices have none, as the call's own parser reads them."""
    options = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kinds = tuple(get_origin(option) or option for option in options if option is not NoneType)
    check = _CHECKS.get(kinds)
    if os.PathLike in kinds:
        check = functools.partial(_path, _WRITES.get(call))
    elif kinds and isinstance(kinds[0], type) and kinds[0].__name__ in _MADE_BY:
        check = functools.partial(_instance, kinds)
    if check and NoneType in options:
        return lambda name, value: None if value is None else check(name, value)
    return check


def _instance(kinds: tuple[type, ...], name: str, value: object) -> object:
    wanted = kinds[0].__name__
    for each in value.values() if Mapping in kinds and isinstance(value, Mapping) else [value]:
        if not isinstance(each, kinds):
            raise _wrong_type(name, each, f"a {wanted}, such as {_MADE_BY[wanted]}")
    return value


def _path(own_suffix: str | None, name: str, value: object) -> object:
    if not isinstance(value, str | os.PathLike):
        raise _wrong_type(name, value, "a path")
    path = Path(value)
    if (suffix := path.suffix.lower()) in _FORMATS:
        if name == "out" and not path.is_dir():
            raise bad_value(name, str(value), f"that is to be a folder, so leave out {path.suffix}")
        if own_suffix not in (None, suffix):
            raise bad_value(name, str(value), f"this writes a {own_suffix} file, so end its name with that")
    return path.expanduser() if path.parts[:1] == ("~",) else value


def _text(name: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise _wrong_type(name, value, "a string")
    return str(os.fspath(value))


def _flag(name: str, value: Any) -> bool:
    if not (np.ndim(value) == 0 and value in (0, 1)):
        raise bad_value(name, value, "write True or False")
    return bool(value)


def _whole(name: str, value: Any) -> int:
    if not (_is_number(value) and value >= 0 and float(value).is_integer()):
        raise bad_value(name, value, "it must be a whole number, and not negative")
    return int(value)


def _number(name: str, value: Any) -> Any:
    if not _is_number(value) or math.isnan(value):
        raise bad_value(name, value, "write a plain number, in SI units")
    return value


def _listed(name: str, value: Any) -> list[Any]:
    """One item stands for a list of it."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def _overrides(name: str, value: object) -> object:
    texts = [_text(f"an entry of {name}", text) for text in _listed(name, () if value is None else value)]
    return value if isinstance(value, Mapping) else texts


# By the types that an annotation allows.
_CHECKS: dict[tuple[type, ...], _Check] = {
    (str,): _text,
    (bool,): _flag,
    (int,): _whole,
    (float,): _number,
    (Sequence,): _listed,
    (Iterable, Mapping): _overrides,
}


def _is_number(value: object) -> bool:
    return isinstance(value[()] if isinstance(value, np.ndarray) else value, numbers.Real)


def _wrong_type(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is of type {type(value).__name__}: give {wanted}")
