"""What both sides must agree on when the receiver's logic runs from its own output."""

from .._spec import Finding, Spec, emptiest_battery, format_quantity, refuse, role_of

_FILLING_ROOM = 6


def check_boot(spec: Spec) -> None:
    asked, primary = spec.regulator, role_of(spec, "primary")
    if not (asked and asked.boot_time and asked.logic_from):
        return
    if primary.wired or not primary.senses_i1:
        problem = "only a sensing transmitter with no wire can wake a receiver whose logic runs from its output"
        cure = {"transmitter.sensing": True, "regulator.link": False}
        raise refuse(
            "regulator.boot_time", format_quantity(asked.boot_time, "s"), Finding("boot-needs-sensing", problem, cure)
        )
    if (emptiest := emptiest_battery(spec)) is not None and emptiest < asked.logic_from:
        problem = (
            f"a battery at {format_quantity(emptiest, 'V')} holds the output below that, so the receiver's logic would "
            "not start, and nothing would limit the current"
        )
        lower = {"regulator.logic_from": float(f"{0.9 * emptiest:.2g}")} if emptiest else None
        raise refuse(
            "regulator.logic_from",
            format_quantity(asked.logic_from, "V"),
            Finding("battery-below-logic", problem, lower),
        )


def waking_pause(spec: Spec, most_current: float) -> float:
    """An output with no logic behind it has risen within this time of a ping's start. One that has not is shorted.

    So a receiver that is awake already only has to keep its short for this long, and is spared the wait for a boot.
    """
    asked = spec.regulator
    if not (asked and asked.logic_from and spec.load):
        return 0.0
    filling = (
        _FILLING_ROOM * spec.load.capacitance * asked.logic_from / min(most_current, asked.current or most_current)
    )
    return spec.protection.precharge + spec.protection.soft_start + spec.protection.slew_time + filling
