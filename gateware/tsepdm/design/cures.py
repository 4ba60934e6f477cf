"""What the cures of findings are made with: a changed key, a rounded value, and the keys that a design may choose."""

import math
from dataclasses import replace

from tsepdm.circuit.harmonic import OperatingPoint
from tsepdm.spec.findings import Cure
from tsepdm.spec.spec import Spec, given_keys
from tsepdm.spec.units import format_quantity

# A design may move these from their first estimate, where the user has left them out.
_CHOSEN_KEYS = (
    "protection.current_limit1",
    "protection.current_limit2",
    "transmitter.stop_current",
    "load.capacitance",
    "load.power_from",
    "timing.phase_lead",
)


_SMALL_CHANGE = 0.05  # of the power; this only chooses the wording


def with_key(spec: Spec, key: str, value: object) -> Spec:
    title, name = key.split(".")
    return replace(spec, **{title: getattr(spec, title).with_given(**{name: value})})


def power_change(before: OperatingPoint, after: OperatingPoint) -> str:
    watts = format_quantity(after.output_power, "W", 3)
    change = after.output_power / before.output_power - 1 if before.output_power else math.inf
    if abs(change) < _SMALL_CHANGE / 10:
        return ""
    if change < 0:
        cost = "but that costs" if change < -_SMALL_CHANGE else "at a cost of"
        return f", {cost} {-change:.0%} of the power ({watts} are left)"
    return f", and raise the power to {watts}"


def zvs_price(watts: float, how: str = "about") -> str:
    if not watts:
        return "(give bridges.Coss1 to see what that costs)"
    return f"(which costs {how} {format_quantity(watts, 'W', 2)})"


def two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")


def is_ours_to_choose(spec: Spec, cure: Cure) -> bool:
    """Whether the user has left out all of its keys, and they are not facts of the link that only the user knows."""
    given = set(given_keys(spec))
    if "protection.current_limit" in given:
        given |= {"protection.current_limit1", "protection.current_limit2"}
    return all(key in _CHOSEN_KEYS and key not in given for key in cure)


def with_choice(spec: Spec, cure: Cure) -> Spec:
    for key, value in cure.items():
        title, name = key.split(".")
        spec = replace(spec, **{title: getattr(spec, title).with_chosen(**{name: value})})
    return spec
