"""What one fault did."""

from dataclasses import asdict, dataclass
from typing import Any

from tsepdm._spec import format_quantity

from .._plant import Scenario, scenario_of


@dataclass(frozen=True, kw_only=True)
class StressCase:
    """One fault in one operating condition, in SI units. `simulate(design, case.scenario, time=case.time)` repeats it.

    `options` are the same run as arguments of `tsepdm simulate`. `broken` says which limits it passed, in words.
    `load_current` is that at the end, and None with a fixed output voltage. The RMS and ripple currents and the
    shares of zero-voltage turn-ons are also those at the end. `in_use` marks a case with no fault.

    After a disturbance that ends, a regulated link must be at work again with no command. Where it is meant to wait
    for one, `needs_a_person_because` says why.

    If no gateware can cover it, `not_covered_because` says why. Where the output then rises too far, a clamp at
    `clamp_voltage` takes `clamp_energy` in the `clamp_time` after the fault, and from there on `clamp_power`.
    """

    name: str
    outcome: str
    output_voltage_peak: float
    i1_peak: float
    i2_peak: float
    vc1_peak: float
    vc2_peak: float
    supply_peak: float
    load_current: float | None
    broken: tuple[str, ...]
    options: tuple[str, ...]
    time: float
    not_covered_because: str | None = None
    clamp_voltage: float | None = None
    clamp_energy: float | None = None
    clamp_time: float | None = None
    clamp_power: float | None = None
    i1_rms: float = 0.0
    i2_rms: float = 0.0
    ripple_current1: float = 0.0
    ripple_current2: float = 0.0
    zvs_share1: float | None = None
    zvs_share2: float | None = None
    in_use: bool = False
    needs_a_person_because: str | None = None

    @property
    def covered(self) -> bool:
        """Whether the gateware should withstand this fault."""
        return not self.not_covered_because

    @property
    def fault(self) -> str:
        """The name of the fault alone, without the operating condition."""
        return self.name.partition(", ")[0]

    @property
    def scenario(self) -> Scenario:
        return scenario_of(self.options[:-2])

    def describe_clamp(self) -> str:
        if not (self.clamp_voltage and self.clamp_energy and self.clamp_time):
            if round(current := self.load_current or 0, 2) > 0:
                return f"needs no clamp, but the load goes on taking {format_quantity(current, 'A', 2)}"
            return "needs no clamp"
        energy, time = format_quantity(self.clamp_energy, "J", 2), format_quantity(self.clamp_time, "s", 2)
        rest = (
            f"{format_quantity(self.clamp_power, 'W', 2)} until the primary is stopped"
            if self.clamp_power
            else "no more"
        )
        return f"a clamp at {format_quantity(self.clamp_voltage, 'V', 3)} takes {energy} in {time}, and then {rest}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"covered": self.covered}
