"""What each side is in a design: what it senses, what it controls, and what it is wired to."""

from dataclasses import dataclass, replace

from tsepdm.spec.sections import Side, parse_side
from tsepdm.spec.spec import Spec, switched_sides

CORE_SIDES: dict[str, Side] = {
    "primary": "primary",
    "secondary": "secondary",
    "receiver": "secondary",
    "transmitter": "primary",
}
WHO_SENSES_SUPPLY = (
    "only a sensing transmitter with a receiver of diodes, or with regulator.boot_time, measures its supply current"
)


@dataclass(frozen=True, kw_only=True)
class SideRole:
    """`core` names its Verilog module, after `tsepdm_`. An open-loop core has the name of its side."""

    core: str
    senses_output: bool = False
    """It samples the output's voltage and current, and has the over-voltage comparator."""
    senses_i1: bool = False
    senses_supply: bool = False
    """It also samples its DC supply current, and so knows the power that it sends."""
    regulates: bool = False
    """It holds the output at the set points, or in a window."""
    has_ceiling: bool = False
    """It does so from the primary, by a ceiling on i1, as the receiver is only diodes."""
    wired: bool = False
    guards: bool = False
    """An over-voltage closes its low switches in every state."""
    protects_battery: bool = False
    """It also keeps them closed while it is stopped, as its diodes would charge the battery."""

    @property
    def side(self) -> Side:
        return CORE_SIDES[self.core]

    @property
    def chooses_density(self) -> bool:
        return self.core != self.side

    @property
    def has_adc(self) -> bool:
        return self.senses_output or self.senses_i1

    @property
    def hears_reports(self) -> bool:
        return self.has_ceiling and self.wired

    @property
    def sends_bursts(self) -> bool:
        """For `measure`. An iCE40 UP5K has no room for them beside the loop that follows reports."""
        return self.senses_i1 and not self.hears_reports

    @property
    def has_set_points(self) -> bool:
        return self.senses_output or self.hears_reports


def role_of(spec: Spec, side: Side) -> SideRole:
    """Of that side's board, which is also what is simulated."""
    side, asked, sensing = parse_side(side), spec.regulator, spec.transmitter.sensing
    if asked and "secondary" not in switched_sides(spec):
        regulating = SideRole(
            core="transmitter", senses_i1=True, senses_supply=True, regulates=True, has_ceiling=True, wired=asked.link
        )
        return regulating if side == "primary" else SideRole(core=side)
    if asked and side == "secondary":
        return SideRole(
            core="receiver",
            senses_output=True,
            regulates=True,
            wired=asked.link,
            guards=asked.guard,
            protects_battery=asked.guard and spec.load.battery is not None,
        )
    if asked and (asked.link or sensing):
        wakes = sensing and bool(asked.boot_time)
        return SideRole(core="transmitter", senses_i1=sensing, senses_supply=wakes, wired=asked.link)
    return SideRole(core=side)


def exported_roles(spec: Spec) -> dict[str, SideRole]:
    """Of each core that `verilog` writes. A receiver always comes with a transmitter, which a plain primary can use."""
    roles = [SideRole(core=side) for side in switched_sides(spec)]
    primary, secondary = role_of(spec, "primary"), role_of(spec, "secondary")
    if secondary.regulates:
        roles += [secondary, primary if primary.chooses_density else replace(primary, core="transmitter", wired=True)]
    elif primary.regulates:
        roles.append(primary)
    return {role.core: role for role in roles}


def skipping_sides(spec: Spec) -> list[Side]:
    """Those whose gateware chooses its own density. There are none in open loop."""
    return [side for side in switched_sides(spec) if role_of(spec, side).chooses_density]


def is_regulated(spec: Spec) -> bool:
    """By either side."""
    return any(role_of(spec, side).regulates for side in switched_sides(spec))
