"""Keys that the rest of the spec leaves without effect. Such a spec is still taken, with a warning."""

from collections.abc import Iterator

from tsepdm.spec.findings import UNUSED_WITHOUT_TUNING, Finding
from tsepdm.spec.roles import WHO_SENSES_SUPPLY, role_of
from tsepdm.spec.sections import NTF_TERMS
from tsepdm.spec.spec import Spec, bridge_kind, changed_keys, coils_move
from tsepdm.spec.writer import spec_assignment

VO_CURE = "for a battery at that voltage, write load.battery"
_ONLY_FOR_TUNING = 'only ntf = "tuned" and `tune` search by it'


def unused_key_findings(spec: Spec) -> Iterator[Finding]:
    changed = changed_keys(spec)
    for keys, reason in (*_in_the_circuit(spec), *_in_the_modulator(spec), *_in_the_control(spec)):
        if found := [spec_assignment(key, changed.pop(key)) for key in keys.split() if key in changed]:
            code = UNUSED_WITHOUT_TUNING if reason is _ONLY_FOR_TUNING else "unused-key"
            yield Finding(code, f"{' and '.join(found)} {'is' if len(found) == 1 else 'are'} not used: {reason}")


# Each of these gives keys, with blanks between them, and why they do nothing here.


def _in_the_circuit(spec: Spec) -> Iterator[tuple[str, str]]:
    load, regulator, protection = spec.load, spec.regulator, spec.protection
    # The design has a note on any Vo beside a load. This is for one that was surely meant to do something.
    if regulator and spec.tank.Vo not in (regulator.voltage, load.battery):
        yield "tank.Vo", f"regulator.voltage sets the output; {VO_CURE}"
    if load.power_from > regulator.voltage:
        yield "load.power_from load.power", "the output never gets there; keep power_from below regulator.voltage"
    for section, key in ((protection, "current_limit"), (spec.bridges, "diode_drop"), (spec.bridges, "gate_voltage")):
        if all(section.is_given(f"{key}{n}") for n in (1, 2)):
            yield f"{section.title}.{key}", "each side has its own"
    if not bridge_kind(spec, "secondary").switched:
        keys = "bridges.sense_delay timing.blanking timing.phase_lead board.d2 board.zc_polarity pins.zc"
        yield keys, "a secondary of diodes has no gateware"
        keys = "bridges.Rds_on2 bridges.switching_time2 bridges.gate_charge2 bridges.gate_voltage2"
        yield keys, "a secondary of diodes has no switches"
    for n in (1, 2):
        if not getattr(spec.bridges, f"gate_voltage{n}"):
            yield f"bridges.gate_charge{n}", f"give bridges.gate_voltage{n} to see what the gate drive takes"


def _in_the_modulator(spec: Spec) -> Iterator[tuple[str, str]]:
    ntf = spec.modulator.ntf
    if spec.tank.is_given("k_min") and spec.tank.is_given("k_max"):
        yield "modulator.k_tolerance", "tank.k_min and k_max give the range"
    if ntf in ("notch", "first-order"):
        yield " ".join(f"modulator.{key}" for key in NTF_TERMS), 'set ntf = "custom"'
        yield "modulator.min_density", _ONLY_FOR_TUNING
    if ntf == "first-order" and not (spec.load or coils_move(spec)):
        yield "modulator.k_tolerance", _ONLY_FOR_TUNING
    if ntf in ("first-order", "custom"):
        yield "modulator.notch modulator.pole_radius", f'ntf = "{ntf}" has no notch to set'


def _in_the_control(spec: Spec) -> Iterator[tuple[str, str]]:
    regulator, primary = spec.regulator, role_of(spec, "primary")
    if not regulator:
        keys = "protection.retry board.converter board.overvoltage_polarity pins.overvoltage"
        yield f"{keys} pins.adc_cs pins.adc_vo pins.adc_io pins.adc_sclk", "give regulator.voltage"
    else:
        yield "board.d2", "the regulator chooses that density"
    if regulator and not regulator.end_current:
        yield "regulator.restart_voltage", "a charge never ends without regulator.end_current"
    if not primary.hears_reports:
        yield "regulator.report_interval", "only a receiver of diodes sends reports, with regulator.link = true"
    if primary.has_ceiling:
        keys = "regulator.guard regulator.sensor_time protection.retry board.overvoltage_polarity pins.overvoltage"
        yield f"{keys} pins.link_tx", "a secondary of diodes has no gateware"
    if primary.has_ceiling and not primary.wired:
        keys = "current end_current restart_voltage voltage_full_scale current_full_scale boot_time logic_from"
        reason = "the transmitter does not know the output without reports; set regulator.link = true"
        yield " ".join(f"regulator.{key}" for key in keys.split()), reason
    if not primary.wired:
        yield "board.link_polarity pins.link_tx pins.link_rx", "there is no wire without regulator.link = true"
    if primary.chooses_density:
        yield "board.d1", "the transmitter follows the receiver"
    if not primary.senses_i1:
        keys = "current_full_scale sensor_time stop_current ping_interval"
        yield " ".join(f"transmitter.{key}" for key in keys.split()), "set transmitter.sensing = true"
    if not primary.senses_supply:
        yield "transmitter.supply_full_scale transmitter.supply_sensor_time", WHO_SENSES_SUPPLY
