"""What is refused and warned of when the transmitter regulates into diodes."""

import math
from collections.abc import Callable, Iterator

from .._link import Load, rounded_up, two_digits
from .._regulation import FRAMES_TO_START, untuned
from .._spec import Finding, RegulatorSpec, Spec, format_quantity, is_given, refuse
from .window import REPORT_LAG, Rated

_MOST_IDLE = 0.9  # of the full density
_CAPACITOR_STEP, _CAPACITOR_STEPS = 1.25, 40
_WIDER_SPAN = 1.5
_SLOWEST_RAMP = 2  # time constants of the ceiling's filter


def check_load(spec: Spec, asked: RegulatorSpec) -> None:
    assert spec.load
    if spec.load.battery is not None and not asked.link:
        problem = (
            "without reports the transmitter knows neither a battery's current nor its voltage, and would overcharge "
            "it. Put a charger IC behind the diodes and give its power as load.power, or let the receiver report"
        )
        shown = format_quantity(spec.load.battery, "V")
        raise refuse("load.battery", shown, Finding("bare-battery", problem, {"regulator.link": True}))
    if asked.link and asked.link_timeout < (least := (FRAMES_TO_START - 0.5) * asked.report_interval):
        key, problem = "regulator.link_timeout", "one lost report would stop the transmitter"
        finding = Finding("timeout-too-short", problem, {key: rounded_up(1.2 * least)})
        raise refuse(key, format_quantity(asked.link_timeout, "s"), finding)


def check_capacitor(spec: Spec) -> None:
    """A small one needs a ceiling with a wide span to stay damped, and that raises every level of i1."""
    capacitance, widest = Load.of(spec).capacitance, _WIDER_SPAN * Rated.of(spec, math.inf).droop.span
    if Rated.of(spec).droop.span > widest:
        farads = next((each for each in _larger(capacitance) if Rated.of(spec, each).droop.span <= widest), None)
        key, problem = (
            "load.capacitance",
            "with so small a capacitor, the output would change faster than the transmitter can follow",
        )
        finding = Finding("output-too-quick", problem, {key: farads} if farads else None)
        raise refuse(key, format_quantity(capacitance, "F"), finding)


def _larger(capacitance: float) -> Iterator[float]:
    return (rounded_up(capacitance * _CAPACITOR_STEP**step) for step in range(1, _CAPACITOR_STEPS))


def check_tuning(spec: Spec, light_density: float) -> None:
    if light_density > _MOST_IDLE:
        problem = "the primary is so far from resonance that its current would not show when the load has gone"
        raise untuned("too-detuned-for-diodes", problem, spec)


def check_window(asked: RegulatorSpec, highest: float) -> None:
    if asked.overvoltage and asked.overvoltage < highest:
        key, needed = "regulator.overvoltage", rounded_up(highest)
        problem = (
            f"an output that holds {format_quantity(asked.voltage, 'V')} at full load can reach "
            f"{format_quantity(highest, 'V', 3)} with none. A lower regulator.voltage, a narrower range of k, or "
            "reports with regulator.link = true would bring that down"
        )
        raise refuse(key, format_quantity(asked.overvoltage, "V"), Finding("window-too-narrow", problem, {key: needed}))


def dump_findings(
    rated: Rated, asked: RegulatorSpec, peak_with: Callable[[float], float], *, battery: bool
) -> Iterator[Finding]:
    """For an over-voltage level that the output can pass before a report has come, `peak_with` its capacitor."""
    capacitance, interval, limit = Load.of(rated.spec).capacitance, asked.report_interval, asked.overvoltage
    if not limit or (peak := peak_with(capacitance)) <= limit:
        return
    energy = limit * rated.current * REPORT_LAG * interval
    problem = (
        f"{'pulling the battery' if battery else 'losing the load'} can lift the output to "
        f"{format_quantity(peak, 'V', 3)} before a report shows it. To stay under {format_quantity(limit, 'V')}, fit a "
        f"clamp at that voltage that can take {format_quantity(rated.current, 'A', 2)} and "
        f"{format_quantity(energy, 'J', 2)}, or a larger capacitor"
    )
    farads = next((each for each in _larger(capacitance) if peak_with(each) <= limit), None)
    yield Finding("load-dump-too-high", problem, {"load.capacitance": farads} if farads else None)


def stuck_report_findings(asked: RegulatorSpec, unseen_voltage: float) -> Iterator[Finding]:
    if asked.overvoltage and asked.overvoltage < unseen_voltage:
        problem = (
            "if the reports stick at light load and the coils then come closer, the output can rise to "
            f"{format_quantity(unseen_voltage, 'V', 3)}. To stay under {format_quantity(asked.overvoltage, 'V')}, fit "
            "a clamp at that voltage, or narrow the range of k"
        )
        cure = {"regulator.overvoltage": rounded_up(unseen_voltage)}
        yield Finding("stuck-reports-too-high", problem, cure, "would do, if the parts can take that")


def stiff_battery() -> Finding:
    problem = (
        "the battery's resistance is so low that its voltage hardly shows its current, so the transmitter cannot tell "
        "a reported voltage that sticks from a true one; the battery needs its own over-voltage protection"
    )
    return Finding("stiff-battery", problem)


def ramp_findings(rated: Rated) -> Iterator[Finding]:
    for name in ("soft_start", "slew_time"):
        time, longest = getattr(rated.spec.protection, name), _SLOWEST_RAMP / rated.droop.pole
        if is_given(time) and time > longest:
            problem = (
                f"protection.{name} = {format_quantity(time, 's')} slows the ceiling on i1, which brings a soft start "
                "of its own, so the output can overshoot"
            )
            yield Finding(f"slow-{name.replace('_', '-')}", problem, {f"protection.{name}": two_digits(longest / 2)})
