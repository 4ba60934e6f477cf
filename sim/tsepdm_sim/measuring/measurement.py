"""Takes the records from the boards, and says what was measured and what it does to the spec."""

import math
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from tsepdm import CheckError, InputError, Side, Spec, TsepdmError, load_spec
from tsepdm.design.coils import chosen_keys
from tsepdm.runtime.console import task
from tsepdm.runtime.errors import bad_value
from tsepdm.runtime.files import StrPath
from tsepdm.spec.reader import read_bytes, read_text
from tsepdm.spec.roles import role_of
from tsepdm.spec.spec import bridge_kind, coils_left_out, coupling_range, has_tolerances, loop_resistance
from tsepdm.spec.units import Quantity, format_quantity
from tsepdm.spec.writer import write_keys
from tsepdm_platforms import BoardLink
from tsepdm_sim.measuring.bursts import BURSTS, BurstRecord, PulsePattern, Unknowns, first_burst, further_bursts
from tsepdm_sim.measuring.fit import Fit, fit_all, fit_first
from tsepdm_sim.parts import BANK_ERROR, e12_pieces
from tsepdm_sim.tuning.tuner import make_design

_NOTCH_TOLERANCE = 0.03  # of k
_LEAST_DETUNING = 0.0025  # half a percent of a capacitor
_QUALITY_TOLERANCE = 0.2
_DIGITS = {"k": 3, "M": 3, "C1": 5, "Q1": 3, "R1": 3, "Qcoil1": 3, "Rcoil1": 3}


@dataclass(frozen=True, kw_only=True)
class LinkMeasurement:
    """What `measure_link` found.

    With the primary alone, that is its resonance `f1` and its `Q1` at fs. With both sides, it is `k` and both
    resonances.

    What was not measured is None. Each value lies within its entry of `uncertainties`, which is three standard
    deviations. `sensor_gain` is the reading over the current that the spec's L1 and the supply predict, and `misfit`
    the share of the records that the fit leaves unexplained. `trims` has the farads to add to the real "C1" or "C2",
    so that it resonates as designed. A negative value is to be taken off.
    """

    k: float | None = None
    f1: float
    f2: float | None = None
    Q1: float | None = None
    uncertainties: dict[str, float]
    sensor_gain: float
    misfit: float
    advice: tuple[str, ...]
    trims: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def write(self, path: StrPath, *, as_read: bytes | None = None) -> dict[str, float]:
        """Put k, or C1 and Q1, into the spec file, in the terms that it uses. Returns the keys that were written.

        C1 is that which resonates at `f1` with the file's L1. A range of k that misses the new one is widened.
        Parts that tsepdm chose are written too, since the tank has been built. No other byte changes. It is
        refused if the file no longer holds the bytes `as_read`.
        """
        as_read = as_read or read_bytes(Path(path))
        asked = load_spec(path)
        tank = (spec := make_design(asked).spec if coils_left_out(asked) or has_tolerances(asked) else asked).tank
        if self.k is None:
            assert self.Q1
            values = {"C1": 1 / ((math.tau * self.f1) ** 2 * tank.L1)}
            values |= _loss_key(spec, self.Q1)
        else:
            values = {"M": self.k * math.sqrt(tank.L1 * tank.L2)} if _gives_mutual(path) else {"k": self.k}
        keys = chosen_keys(asked, spec)
        keys |= {f"tank.{name}": float(f"{value:.{_DIGITS[name]}g}") for name, value in values.items()}
        if self.k is not None:
            k = keys.get("tank.k") or keys["tank.M"] / math.sqrt(tank.L1 * tank.L2)
            if tank.is_given("k_min") and tank.k_min > k:
                keys["tank.k_min"] = math.floor(k * 1000) / 1000
            if tank.is_given("k_max") and tank.k_max < k:
                keys["tank.k_max"] = math.ceil(k * 1000) / 1000
        write_keys(path, keys, as_read=as_read)
        return keys


def measure_link(
    spec: Spec,
    primary: str,
    secondary: str | None = None,
    *,
    supply: float | str | None = None,
    timeout: float | str = 2.0,
) -> LinkMeasurement:
    """Measure the link between the boards at these serial ports, or with no `secondary`, the primary coil alone.

    `supply` is the primary's, if it is not the spec's Vg, and `timeout` that of a `BoardLink`. Neither board is armed
    at any time, and each ends its part by itself. Raises `CheckError` if the records do not fit.
    """
    if not role_of(spec, "primary").senses_i1:
        raise bad_value(
            "transmitter.sensing", "false", "the primary must read its own current; set it, and build again"
        )
    spec = on_bench = make_design(spec).spec
    if supply is not None:
        on_bench = replace(spec, tank=replace(spec.tank, Vg=Quantity("V", 1e-3, 1e5, "5V").parse("supply", supply)))
    probe = first_burst(on_bench)
    with ExitStack() as stack, task("Measuring", BURSTS) as advance:
        transmitter = stack.enter_context(_idle_board(spec, "primary", primary, timeout))
        receiver = (
            None if secondary is None else stack.enter_context(_idle_board(spec, "secondary", secondary, timeout))
        )
        status = transmitter.status()
        on_bench = replace(on_bench, timing=replace(spec.timing, clock=status.clock, dead_time=status.dead_time))

        def record(burst: PulsePattern) -> BurstRecord:
            if receiver:
                receiver.hold_short()
            taken = transmitter.burst(burst.pulses, fs=burst.fs)
            advance(1)
            return BurstRecord(replace(burst, fs=taken.fs), taken.columns["time"], taken.columns["i1"])

        first = fit_first(on_bench, record(probe), coupled=receiver is not None)
        records = [record(burst) for burst in further_bursts(on_bench, first.gain, status.burst_pulses or 0)]
    return measurement_of(spec, fit_all(on_bench, records, first))


@contextmanager
def _idle_board(spec: Spec, side: Side, port: str, timeout: float | str) -> Iterator[BoardLink]:
    if role_of(spec, "primary").hears_reports:
        raise InputError(
            "a transmitter that follows reports has no room for the test bursts. To measure the tank, build and "
            "measure from a copy of the spec that has a resistor as its load, and no regulator.link"
        )
    with BoardLink(port, baud=spec.board.baud, timeout=timeout) as link:
        status = link.status()
        if status.side != side:
            raise bad_value(side, port, f"that board is the {status.side}; `tsepdm ctl ports` shows which is which")
        able = status.burst_pulses if side == "primary" else status.role == "receiver"
        if not able or status.bridge != bridge_kind(spec, side).name:
            raise bad_value(side, port, "that board was built from another spec; build and flash it from this one")
        if status.armed:
            raise InputError(f"the {side} is armed, and may be feeding a load; disarm it first")
        if status.fault:
            raise CheckError(f"the {side} has a fault latched ({status.fault_cause}); remove the cause, then clear")
        try:
            yield link
        finally:
            with suppress(TsepdmError):  # a board that no longer answers ends its part by itself
                link.disarm()


def _loss_key(spec: Spec, quality: float) -> dict[str, float]:
    """The loop's `quality`, as the key that the spec has. A coil gets what the other parts do not explain."""
    tank, parts = spec.tank, loop_resistance(spec.tank, spec.bridges, 1)
    reactance = math.tau * tank.fs * tank.L1
    loop = reactance / quality
    if (coil := loop - parts.capacitor - parts.switches) <= 0:
        problem = f"the whole loop has {format_quantity(loop, 'Ohm', 3)}, less than ESR1 and Rds_on1 account for"
        raise InputError(f"{problem}; lower those")
    values = {"R1": loop, "Q1": quality, "Rcoil1": coil, "Qcoil1": reactance / coil}
    return {key: value for key, value in values.items() if tank.is_given(key)}


def _gives_mutual(path: StrPath) -> bool:
    sections = tomllib.loads(read_text(Path(path)))
    return any(key.lower() == "m" for title, keys in sections.items() if title.lower() == "tank" for key in keys)


def measurement_of(spec: Spec, fit: Fit) -> LinkMeasurement:
    names = ("k", "f1", "f2") if fit.unknowns.k else ("f1", "Q1")
    values = {name: getattr(fit.unknowns, name) for name in names}
    trims = _trims(spec, values, fit)
    return LinkMeasurement(
        **values,
        uncertainties={name: fit.uncertainties[name] for name in names},
        sensor_gain=fit.gain,
        misfit=fit.misfit,
        advice=tuple(_advice(spec, values, trims)),
        trims=trims,
    )


def _trims(spec: Spec, values: dict[str, float], fit: Fit) -> dict[str, float]:
    """For each resonance that is further from the design's than the spec's tolerances allow."""
    tank, designed, trims = spec.tank, Unknowns.of(spec), {}  # and not fs, as a spec may be detuned on purpose
    allowed = max((tank.C_tolerance + tank.L_tolerance) / 2, _LEAST_DETUNING)
    for key, name in (("C1", "f1"), ("C2", "f2")):
        wanted = getattr(designed, name)
        if name in values and abs(values[name] - wanted) > allowed * wanted + fit.uncertainties[name]:
            trims[key] = getattr(tank, key) * (1 - (wanted / values[name]) ** 2)
    return trims


def _describe_trim(key: str, trim: float, capacitance: float) -> str:
    pieces = " + ".join(format_quantity(piece, "F") for piece in e12_pieces(abs(trim), BANK_ERROR * capacitance))
    if trim > 0:
        return f"add {pieces} across the whole of {key}, rated for its full voltage"
    return f"take {pieces} off {key}, by removing a parallel piece or fitting a smaller one"


def _advice(spec: Spec, values: dict[str, float], trims: dict[str, float]) -> Iterator[str]:
    tank, as_specified = spec.tank, Unknowns.of(spec)
    if k := values.get("k"):
        lowest, highest = coupling_range(spec)
        if not min(lowest, tank.k * (1 - _NOTCH_TOLERANCE)) <= k <= max(highest, tank.k * (1 + _NOTCH_TOLERANCE)):
            yield (
                f"k is {k / tank.k - 1:+.0%} from the spec's {tank.k:.3g}, for which the notch, the loop and the trip "
                "levels were made; put it into the spec, run `design` and `stress`, and build both boards again"
            )
        elif abs(k / (2 * spec.notch) - 1) > _NOTCH_TOLERANCE:
            yield f"k is in range, but off the notch; `tsepdm ctl set k={k:.3g}` on each board moves that"
    for key, trim in trims.items():
        name = f"f{key[1]}"
        given = getattr(as_specified, name)
        yield (
            f"{name} is {values[name] / given - 1:+.1%} from the design's {format_quantity(given, 'Hz')}, so change "
            f"the real {key} by {(values[name] / given) ** 2 - 1:+.1%}: {_describe_trim(key, trim, getattr(tank, key))}"
        )
    given = as_specified.Q1
    if values.get("Q1", given) < (1 - _QUALITY_TOLERANCE) * given:
        yield (
            f"the primary loses {given / values['Q1']:.1f} times what the spec says; look for metal near the coil, and "
            "at the capacitor and the switches"
        )
