"""The bench: the clock, the reset, the waveforms, and stand-ins for the comparator, the ADC and the link."""

import functools
import itertools
import logging
import pickle
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.handle import Immediate
from cocotb.simtime import get_sim_time
from cocotb.task import Task
from cocotb.triggers import FallingEdge, Timer, with_timeout
from vcd import VCDWriter

from tsepdm import Side, State
from tsepdm.design.design import regulation_of, regulator_of
from tsepdm.design.receiver.logic import FRAME_BYTES, NO_LIMIT, encode_request
from tsepdm.runtime.files import replacing
from tsepdm.spec.spec import switched_sides
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.regression.catalogue import JOB_FILE, Job
from tsepdm_sim.regression.cocotb_tank import CocotbTank

OPEN = (0, 0, 0, 0)
ROUNDING = 1 - 1e-9
_log = logging.getLogger("cocotb.tsepdm")


class Core:
    """One side's ports, as attributes. `legs` has the high and low gate of each leg that the bridge has."""

    def __init__(self, dut: Any, job: Job, side: Side) -> None:
        self.side, self.design = side, job.design.core(side)
        self.ports = {name: getattr(dut, f"{side}_{name}") for name in job.is_input[side]}
        self.inputs = [self.ports[name] for name, is_input in job.is_input[side].items() if is_input]
        self.gates = [self.gate_ah, self.gate_al, self.gate_bh, self.gate_bl]
        self.legs = [[self.ports[f"gate_{leg}{level}"] for level in "hl"] for leg in self.design.bridge.legs]

    def __getattr__(self, name: str) -> Any:
        return self.ports[name]

    def levels(self) -> tuple[int, ...]:
        """ah, al, bh, bl"""
        return tuple(int(gate.value) for gate in self.gates)

    def assert_defined(self) -> None:
        unknown = [name for name, port in self.ports.items() if not port.value.is_resolvable]
        assert not unknown, f"{self.side}: X on {unknown} after reset"


class Bench:
    """`cores` are those that the spec has: with a diode rectifier, only the primary. The last one starts last."""

    def __init__(self, dut: Any, job: Job) -> None:
        design = job.design
        self.dut, self.design, self.timing = dut, design, design.timing
        self.cores = [Core(dut, job, side) for side in switched_sides(design.spec)]
        self.primary = self.cores[0]
        self.half_period = round(design.timing.half_period)
        self.clock_period = 2 * round(1e12 / design.timing.clock / 2)
        self._comparator: Task[None] | None = None
        self._origin = int(get_sim_time("ps"))  # other tests may have run before in this simulator

    @property
    def secondary(self) -> Core:
        return self.cores[1]

    @property
    def now(self) -> int:
        """The number of the last rising clock edge."""
        return self._picoseconds // self.clock_period

    @property
    def _picoseconds(self) -> int:
        return int(get_sim_time("ps")) - self._origin

    async def power_up(self) -> None:
        """Start the clock with all inputs low, and stay in reset."""
        for core in self.cores:
            for port in core.inputs:
                port.value = 0
        self.dut.rst.value = 1
        Clock(self.dut.clk, self.clock_period, "ps", impl="gpi", set_action=Immediate).start()
        await self.clocks(2)

    async def clocks(self, count: int) -> None:
        """Let `count` rising edges pass, and return midway to the next, where signals are at rest."""
        await Timer((self.now + count) * self.clock_period + self.clock_period // 2 - self._picoseconds, "ps")

    async def start(self, density: int = 0, *, comparator: bool = True) -> None:
        """Leave reset with all cores enabled."""
        await FallingEdge(self.dut.clk)
        self.dut.rst.value = 0
        for core in self.cores:
            core.enable.value, core.density.value = 1, density
        self.drive_comparator([self.half_period] if comparator else [])

    def drive_comparator(self, half_periods: Sequence[int]) -> None:
        """Toggle `zc` after each of `half_periods` clocks, over and over. With none, it sticks."""

        async def toggle(zc: Any) -> None:
            for clocks in itertools.cycle(half_periods):
                await self.clocks(clocks)
                if len(half_periods) == 1:  # a steady square wave, which the simulator makes with no Python
                    square_wave = Clock(zc, 2 * clocks * self.clock_period, "ps", impl="gpi")
                    self._comparator = square_wave.start(start_high=not zc.value)
                    return
                zc.value = not zc.value

        if self._comparator:
            self._comparator.cancel()
        driven = half_periods and len(self.cores) > 1
        self._comparator = cocotb.start_soon(toggle(self.secondary.zc)) if driven else None

    async def reach(self, core: Core, state: State) -> None:
        clocks = 1.3 * self.timing.start_up_time * self.timing.clock
        await self.until(core.state, state, clocks, f"{core.side} {state.name}")

    async def until(self, signal: Any, value: int, clocks: float, what: str) -> None:
        async def wait() -> None:
            while int(signal.value) != value:
                await signal.value_change

        await self.within(clocks, wait(), what)

    async def assert_holds(self, core: Core, levels: tuple[int, ...], clocks: int, why: str) -> None:
        assert core.levels() == levels, f"{core.side}: the gates are {core.levels()} {why}"
        changes = self.watch(*core.gates)
        await self.clocks(clocks)
        assert not changes, f"{core.side}: the gates move {why}"

    async def within(self, clocks: float, awaitable: Any, what: str) -> Any:
        try:
            return await with_timeout(awaitable, round(clocks) * self.clock_period, "ps")
        except TimeoutError:
            raise AssertionError(f"waited {clocks:.0f} clocks for {what}") from None

    def watch(self, *signals: Any) -> list[tuple[int, int]]:
        """A list that gains the clock and the new value at each change of any of them."""
        changes = []

        async def follow(signal: Any) -> None:
            while True:
                await signal.value_change
                changes.append((self.now, int(signal.value)))

        for signal in signals:
            cocotb.start_soon(follow(signal))
        return changes

    def report(self, figures: str) -> None:
        _log.info("measured: %s", figures)

    async def trace_from(self, clock: int) -> None:
        self.dut.tracing.value = 0
        await self.clocks(clock)
        self.dut.tracing.value = 1

    def record_waves(self, writer: VCDWriter) -> list[Task[None]]:
        async def follow(variable: Any, signal: Any) -> None:
            while True:
                writer.change(variable, self._picoseconds, str(signal.value).lower())
                await signal.value_change

        signals = [("top", "rst", self.dut.rst)]
        signals += [(f"top.{core.side}", name, port) for core in self.cores for name, port in core.ports.items()]
        variables = [(writer.register_var(scope, name, "wire", len(port)), port) for scope, name, port in signals]
        return [cocotb.start_soon(follow(*pair)) for pair in variables]


def bench_test(body: Callable[[Bench], Awaitable[None]]) -> Any:
    """Make a cocotb test of `body`, which gets a bench that is still in reset."""

    @functools.wraps(body)
    async def test(dut: Any) -> None:
        job: Job = pickle.loads(Path(JOB_FILE).read_bytes())
        bench = Bench(dut, job)
        # Closed by hand, since the waveform of a failed test is the one that is wanted.
        files = ExitStack()
        try:
            if job.waves:
                path = files.enter_context(replacing(job.waves / f"{body.__name__}.vcd"))
                file = files.enter_context(path.open("w", encoding="ascii"))
                for recorder in bench.record_waves(files.enter_context(closing(VCDWriter(file, timescale="1 ps")))):
                    files.callback(recorder.cancel)
            if job.trace_from:
                cocotb.start_soon(bench.trace_from(job.trace_from))
            await bench.power_up()
            await body(bench)
        finally:
            files.close()
            _log.info("ended after %d clocks", bench.now)
            Path(f"{body.__name__}.done").touch()

    return cocotb.test(test)


async def start_tank(bench: Bench, scenario: Scenario | None = None) -> CocotbTank:
    """Put the simulated tank around the cores."""
    primary, rectifier = bench.primary, {}
    if bench.cores[1:]:
        secondary = bench.secondary
        rectifier = {"secondary_gates": secondary.gates, "zc": secondary.zc, "secondary_fault": secondary.fault}
    tank = CocotbTank(
        bench.design,
        clock=bench.dut.clk,
        primary_gates=primary.gates,
        primary_fault=primary.fault,
        scenario=scenario,
        **rectifier,
    )
    await tank.start()
    return tank


async def leave_reset(bench: Bench) -> None:
    """With all cores enabled, the link idle, and the spec's voltage as the target. A receiver has no current limit."""
    await FallingEdge(bench.dut.clk)
    for core in bench.cores:
        core.assert_defined()
        core.enable.value = 1
    bench.dut.rst.value, bench.primary.link_rx.value = 0, 1
    regulator, core = regulator_of(bench.design), bench.cores[-1]
    if "vo_target" in core.ports:
        core.vo_target.value = regulator.vo_target
        core.io_limit.value = regulator.io_limit if core is bench.primary else NO_LIMIT


async def give_sample(bench: Bench, vo: int, io: int, clocks: int) -> None:
    """The codes are valid for that one clock only. Returns `clocks` later."""
    receiver = bench.secondary
    receiver.vo.value, receiver.io.value, receiver.sample.value = vo, io, 1
    await bench.clocks(1)
    receiver.vo.value, receiver.io.value, receiver.sample.value = NO_LIMIT - vo, NO_LIMIT - io, 0
    await bench.clocks(clocks - 1)


def keep_sampling(bench: Bench, vo: int) -> Task[None]:
    async def sample() -> None:
        while True:
            await give_sample(bench, vo, 0, regulation_of(bench.design).logic.sample_clocks)

    return cocotb.start_soon(sample())


async def give_i1(bench: Bench, i1: int, clocks: int) -> None:
    """Likewise for a sensing transmitter."""
    bench.primary.i1.value, bench.primary.sample.value = i1, 1
    await bench.clocks(1)
    bench.primary.i1.value, bench.primary.sample.value = NO_LIMIT - i1, 0
    await bench.clocks(clocks - 1)


def strobe_i1(bench: Bench) -> Task[None]:
    """Samples that the simulator makes with no Python, of whatever `i1` holds."""
    period, clock = regulator_of(bench.design).logic.sample_clocks, bench.clock_period
    return Clock(bench.primary.sample, period * clock, "ps", impl="gpi", period_high=clock).start()


async def sense_currents(bench: Bench, tank: CocotbTank) -> None:
    """Hand the transmitter the codes of the tank's sensors, as late as its ADC would."""
    regulator, transmitter = regulator_of(bench.design), bench.primary
    period = regulator.logic.sample_clocks
    strobe_i1(bench)
    await bench.clocks(max(period - round(regulator.sensor_path.delay * bench.timing.clock), 1))
    while True:
        transmitter.i1.value, ig = tank.sample_currents()
        if "ig" in transmitter.ports:
            transmitter.ig.value = ig
        await bench.clocks(period)


async def send_bytes(bench: Bench, data: Iterable[int], *, speed: float = 1.0, pause_bits: int = 0) -> None:
    """To the transmitter, at `speed` times the link's rate."""
    bit_clocks = bench.timing.clock / regulator_of(bench.design).logic.wire.baud / speed
    for byte in data:
        for position, bit in enumerate((0, *(byte >> index & 1 for index in range(8)), *[1] * (1 + pause_bits))):
            bench.primary.link_rx.value = bit
            await bench.clocks(round((position + 1) * bit_clocks) - round(position * bit_clocks))


def keep_asking(bench: Bench, request: int) -> Task[None]:
    async def ask() -> None:
        while True:
            await send_bytes(bench, encode_request(request), pause_bits=1)

    return cocotb.start_soon(ask())


def frame_clocks(bench: Bench) -> int:
    return (FRAME_BYTES + 1) * regulation_of(bench.design).logic.wire.slot_clocks


def listen(bench: Bench, on_frame: Callable[[int, bytes], Any]) -> None:
    """Decode what the receiver sends, and hand on each frame with the clock at which it began."""
    line, bit_clocks = bench.secondary.link_tx, round(bench.timing.clock / regulation_of(bench.design).logic.wire.baud)

    async def read_byte() -> tuple[int, int]:
        await FallingEdge(line)
        began, byte = bench.now, 0
        await bench.clocks(bit_clocks // 2)
        for index in range(9):
            await bench.clocks(bit_clocks)
            byte |= int(line.value) << index
        assert byte >> 8, "link_tx has no stop bit"
        return began, byte & 0xFF

    async def read_frames() -> None:
        while True:
            frame = [await read_byte() for _ in range(FRAME_BYTES)]
            on_frame(frame[0][0], bytes(byte for _, byte in frame))

    cocotb.start_soon(read_frames())
