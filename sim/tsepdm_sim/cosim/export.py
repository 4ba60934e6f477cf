"""A simulation as files: CSV tables, a VCD waveform, and a SPICE netlist."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from vcd import VCDWriter

from tsepdm import InputError
from tsepdm.circuit.loads import Battery, Resistor
from tsepdm.circuit.tank import Tank, TankLoop
from tsepdm.runtime.files import StrPath, output_folder, replacing, write_text
from tsepdm.spec.bridges import BridgeKind
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import bridge_kind
from tsepdm_sim.cosim.plant import GATE_NAMES, Reals, Table, plant_settings
from tsepdm_sim.cosim.result import Simulation
from tsepdm_sim.cosim.scenario import foreign_metal, timeline, true_coupling, true_load, true_supply

CSV_TABLES = ("states", "envelope", "commutations", "gates", "half_cycles", "waveform", "output", "turn_ons")
_ANALOGUE = ("i1", "i2", "vc1", "vc2", "u1", "u2", "vo")

_EDGE_CLOCKS = 0.05
_STEPS_PER_PERIOD = 400
_STEPS_PER_RADIAN = 10  # of a floating leg's ring
_OFF_RESISTANCE = 1e7
_JUNCTION_DROP = 0.03  # of the nearly ideal diode model, at some amperes


def write_tables(simulation: Simulation, out: StrPath) -> list[Path]:
    """Write one CSV file into the folder `out` for each table that has rows."""
    folder = output_folder(out, stale=tuple(f"{name}.csv" for name in CSV_TABLES))
    written = []
    for name in CSV_TABLES:
        table: Table = getattr(simulation, name)
        if not len(table):
            continue
        columns = {column: table[column] for column in table.dtype.names or () if column != "gates"}
        if name in ("gates", "waveform"):
            columns |= {gate: table["gates"].astype(int) >> bit & 1 for bit, gate in enumerate(GATE_NAMES)}
        formats = ["%.12g" if column == "time" else "%.7g" for column in columns]
        with replacing(folder / f"{name}.csv") as scratch:
            np.savetxt(
                scratch, np.column_stack(list(columns.values())), formats, ",", header=",".join(columns), comments=""
            )
        written.append(folder / f"{name}.csv")
    return written


def _kept_waveform(simulation: Simulation) -> Table:
    if len(simulation.waveform) < 2:
        raise InputError('this run kept no waveform; simulate with, for example, waveform="1ms"')
    return simulation.waveform


def write_vcd(simulation: Simulation, path: StrPath) -> Path:
    """Write the gates, the comparator, the currents and the voltages as a VCD file, for GTKWave or Surfer."""
    waveform = _kept_waveform(simulation)
    times, gates = np.round(waveform["time"] * 1e12).astype(np.int64), waveform["gates"].astype(int)
    traces = {name: gates >> bit & 1 for bit, name in enumerate(GATE_NAMES)} | {"zc": waveform["zc"].astype(int)}
    traces |= {name: waveform[name] for name in _ANALOGUE}
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="ascii") as file,
        VCDWriter(file, timescale="1 ps", init_timestamp=int(times[0])) as writer,
    ):
        variables = [
            writer.register_var("tsepdm", name, *(("real", 64) if name in _ANALOGUE else ("wire", 1)))
            for name in traces
        ]
        for time, *values in zip(times.tolist(), *(trace.tolist() for trace in traces.values()), strict=True):
            for variable, value in zip(variables, values, strict=True):
                writer.change(variable, time, value)
    return Path(path)


def write_spice(simulation: Simulation, path: StrPath) -> Path:
    """Write a SPICE netlist that replays the stretch that `waveform` kept, from the circuit's state at that time."""
    waveform, design = _kept_waveform(simulation), simulation.design
    coupling = true_coupling(simulation.scenario, design).at(waveform["time"])
    if np.ptp(coupling):
        raise InputError("true_k changes within the waveform, and SPICE's coupling cannot; keep a shorter waveform")
    supply = true_supply(simulation.scenario, design).at(waveform["time"])
    if np.ptp(supply):
        raise InputError("true_Vg changes within the waveform, and the netlist's does not; keep a shorter waveform")
    metal = foreign_metal(simulation.scenario).at(waveform["time"])
    if np.ptp(metal):
        raise InputError("foreign_resistance changes within the waveform, and SPICE's cannot; keep a shorter waveform")
    if simulation.scenario.clamp_voltage:
        raise InputError("the netlist has no clamp; leave clamp_voltage out")
    parts, first = plant_settings(design, simulation.scenario), waveform[0]
    parts["R1"] += metal[0]
    times, edge = waveform["time"] - first["time"], _EDGE_CLOCKS / design.timing.clock
    primary, secondary = (TankLoop(*(parts[f"{kind}{n}"] for kind in "RLC")) for n in (1, 2))
    tank = Tank(primary, secondary, k=coupling[0])
    bridges = [bridge_kind(design.spec, side) for side in SIDES]
    on_resistance = max(min(loop.resistance for loop in tank.loops) / 100, 1e-6)
    lines = [
        f"* Series-series tank with the gate signals of tsepdm design {design.design_hash}",
        f"* Time 0 here is {first['time']:.9g} s of the co-simulation. i1 is I(L1), and i2 is -I(L2).",
        "* The output voltage is V(rail2).",
        "* The gates are a recording: the secondary does not follow changes that you make to the tank.",
        f".model power_switch SW(VT=0.5 VH=0.1 RON={on_resistance:.6g} ROFF={_OFF_RESISTANCE:g})",
        ".model body_diode D(IS=1e-9 N=0.05 RS=1e-3)",
        f"VG rail1 0 {supply[0]:.9g}",
        *_output(simulation, waveform, parts["Vo"], edge),
    ]
    for n, (side, bridge, loop) in enumerate(zip(SIDES, bridges, tank.loops, strict=True), start=1):
        lines += ["", f"* The {side}", *_bridge(n, bridge, parts, first), *_loop(n, bridge, loop, first, on_resistance)]
    lines += [f"K12 L1 L2 {tank.k:.9g}", ""]
    for bit, gate in enumerate(GATE_NAMES):
        if any(line.startswith(f"S_{gate} ") for line in lines):
            lines += _source(gate, times, waveform["gates"].astype(int) >> bit & 1, edge)

    saved, step = ["I(L1)", "I(L2)", "V(rail2)"], 1 / design.timing.fs / _STEPS_PER_PERIOD
    for n, bridge in enumerate(bridges, start=1):
        if parts[f"Coss{n}"]:
            saved += [f"V({node}{n})" for node in ("rail", *bridge.legs)]
            step = min(step, math.sqrt(parts[f"L{n}"] * parts[f"Coss{n}"]) / _STEPS_PER_RADIAN)
    lines += ["", ".options method=gear gmin=1e-9", f".save {' '.join(dict.fromkeys(saved))}"]
    lines += [f".tran {step:.6g} {times[-1]:.9g} 0 {step:.6g} uic", ".end"]
    return write_text(path, "\n".join(lines) + "\n")


def _output(simulation: Simulation, waveform: Table, fixed: float, edge: float) -> Iterator[str]:
    """What the secondary's rail feeds: a `fixed` voltage, or the capacitor and the loads."""
    if not (true := true_load(simulation.scenario, simulation.design)):
        yield f"VO rail2 0 {fixed:.9g}"
        return
    times, first = waveform["time"], waveform[0]
    pulls = [
        event for event in timeline(simulation.scenario) if event.signal == "battery_off" and event.time < times[-1]
    ]
    if pulls and pulls[-1].time > times[0]:
        raise InputError("battery_off changes within the waveform, and the netlist's cannot; keep a shorter waveform")
    if np.ptp(true.power.at(times)):
        raise InputError("load_power changes within the waveform, and the netlist's does not; keep a shorter waveform")
    load, resistance = true.at(first["time"]), true.resistance.at(times)
    yield f"CO rail2 0 {load.capacitance:.9g} IC={first['vo']:.9g}"
    for part in load.parts:
        if isinstance(part, Resistor) and np.ptp(resistance):
            yield "BO rail2 0 I=V(rail2)*V(load_siemens)"
            yield from _source("load_siemens", times - times[0], 1 / resistance, edge)
        elif not isinstance(part, Battery):
            yield from part.netlist("rail2")
        elif not (pulls and pulls[-1].value):
            # The charge that it has taken so far shows in the load's current.
            risen = (load.current(first["vo"]) - first["io"]) * part.resistance if part.capacitance else 0.0
            yield from replace(part, voltage=part.voltage + risen).netlist("rail2")


def _bridge(n: int, bridge: BridgeKind, parts: Mapping[str, float], first: Any) -> Iterator[str]:
    """In the state of the waveform's `first` row."""
    rail = parts["Vg"] if n == 1 else first["vo"]
    midpoints = {"a": first[f"va{n}"], "b": first[f"va{n}"] - first[f"u{n}"]}
    for leg in bridge.legs:
        for level, upper, lower, voltage in (
            ("h", f"rail{n}", f"{leg}{n}", rail - midpoints[leg]),
            ("l", f"{leg}{n}", "0", midpoints[leg]),
        ):
            name = f"{SIDES[n - 1]}_{leg}{level}"
            if not bridge.switched:
                yield f"R_{name} {upper} {lower} {_OFF_RESISTANCE:g}"
            else:
                yield f"S_{name} {upper} {lower} {name} 0 power_switch"
            if parts[f"Coss{n}"]:
                yield f"C_{name} {upper} {lower} {parts[f'Coss{n}']:.9g} IC={voltage:.9g}"
            if (drop := parts[f"diode_drop{n}"]) > _JUNCTION_DROP:
                yield f"VD_{name} {lower} anode_{name} {drop - _JUNCTION_DROP:.6g}"
                lower = f"anode_{name}"
            yield f"D_{name} {lower} {upper} body_diode"


def _loop(n: int, bridge: BridgeKind, loop: TankLoop, first: Any, on_resistance: float) -> Iterator[str]:
    """That bridge's half of the tank, likewise."""
    sign, far_end = 1 if n == 1 else -1, f"b{n}" if "b" in bridge.legs else "0"
    # R1 and R2 include the closed switches.
    yield f"R{n} a{n} rc{n} {max(loop.resistance - bridge.closed_switches * on_resistance, 1e-6):.9g}"
    yield f"C{n} rc{n} cl{n} {loop.capacitance:.9g} IC={sign * first[f'vc{n}']:.9g}"
    yield f"L{n} cl{n} {far_end} {loop.inductance:.9g} IC={sign * first[f'i{n}']:.9g}"


def _source(node: str, times: Reals, levels: Reals, edge: float) -> Iterator[str]:
    """A voltage that steps to each of `levels` at its time."""
    yield f"V_{node} {node} 0 PWL(0 {levels[0]:.9g}"
    for row in np.flatnonzero(np.diff(levels)) + 1:
        yield f"+ {times[row] - edge / 2:.12g} {levels[row - 1]:.9g} {times[row] + edge / 2:.12g} {levels[row]:.9g}"
    yield "+ )"
