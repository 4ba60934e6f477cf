"""The receiver's loop: bit for bit against its integer model, and closed around the tank and the load."""

import math
import random
from collections.abc import Iterator
from typing import Any

import cocotb
import numpy as np

from tsepdm import FULL_DENSITY, State
from tsepdm.design.design import regulation_of
from tsepdm.design.receiver.logic import LOOP_CLOCKS, NO_LIMIT, REQUEST_SHIFT, encode_request
from tsepdm.rtl.receiver.loop import LoopModel
from tsepdm.rtl.receiver.tracker import TrackerModel
from tsepdm.spec.roles import role_of
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.experiments.regulator import ADC_NOISE, heaviest_load
from tsepdm_sim.regression.suite.bench import (
    Bench,
    bench_test,
    frame_clocks,
    give_sample,
    keep_asking,
    leave_reset,
    listen,
    start_tank,
)

_STRETCH = 700  # samples
_RETREATS, _BLIND_LIMIT = 40, 200
_REQUEST_CLOCKS = 60  # from a sample to its request, and from there to a frame's start bit
_HELD, _LIMITED = 0.005, 0.02
_MOST_INRUSH, _INRUSH_PERIODS = 1.1, 60
_MOST_PAST_COMPARATOR = 1.025


class _Waking:
    """Tells from the ports what the loop does with a sample, as `LoopGate` describes it."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._logic = bench, regulation_of(bench.design).logic
        self._states = bench.watch(bench.secondary.state)
        self._idle, self._cannot_wait, self._waited, self._skipped, self._gap = True, False, 0, 0, 0

    @property
    def skips(self) -> bool:
        """Whether the loop leaves this sample out, and keeps its density."""
        return bool(self._skipped) and not self._idle

    def is_idle(self, vo: int = 0) -> bool:
        """To be asked once, just before each sample."""
        logic, receiver = self._logic, self._bench.secondary
        just_began = self._states[-1:] == [(self._bench.now, State.SOFT_START)]
        was_resting = int(receiver.state.value) < State.SOFT_START or just_began
        is_up = vo > int(receiver.vo_target.value) >> 1 and not logic.loop.band_bits
        is_drained = vo in range(*logic.drained)
        could_not_wait, self._cannot_wait = self._cannot_wait, is_drained if logic.brief_samples else is_up
        self._idle |= self._skipped >= logic.relock_samples > 0 or self.was_reset()
        self._skipped = self._skipped + 1 if was_resting else 0
        self._gap = self._gap + 1 if was_resting else 0
        self._waited = 0 if self._gap >= max(logic.brief_samples, 1) else self._waited + 1
        waited = self._waited > logic.hold_off_samples or could_not_wait
        if self._modulates() and (not logic.hold_off_samples or (waited and not was_resting)):
            self._idle, self._skipped = False, self._skipped * bool(logic.relock_samples)
        return self._idle

    def was_reset(self) -> bool:
        """Since the last sample. A battery's loop outlasts a brief loss of lock, but not the end of its charge."""
        since = self._bench.now - self._logic.sample_clocks
        stopped = not self._modulates() or any(clock > since and not state for clock, state in self._states[-3:])
        return stopped and (not self._logic.relock_samples or self._was_stopped_while_locked(since))

    def _was_stopped_while_locked(self, since: int) -> bool:
        is_locked = bool(self._bench.secondary.locked.value)
        return is_locked and any(clock > since and not state for clock, state in self._states[-1:])

    def _modulates(self) -> bool:
        receiver = self._bench.secondary
        return bool(receiver.locked.value) and int(receiver.state.value) >= State.SOFT_START


def _stimulus(model: LoopModel, target: int, least_current: int) -> Iterator[tuple[int, int, int, int]]:
    """vo, io, vo_target and io_limit. The voltage moves against the density, which takes that through its range.

    The mean current stays above `least_current`, at which a charge would end.
    """
    rng, vo, limit = random.Random(1), target, max(2000, least_current + 20)
    for wanted, io_limit in ((0.3, NO_LIMIT), (0.95, NO_LIMIT), (0.75, limit), (0.4, limit), (0.05, NO_LIMIT)):
        for _ in range(_STRETCH):
            vo = min(max(vo + rng.randint(-1, 3) * (1 if model.filtered > wanted * FULL_DENSITY else -1), 0), NO_LIMIT)
            yield vo, limit + rng.randint(-10, 10) if io_limit < NO_LIMIT else NO_LIMIT, target, io_limit
    for vo, io, target, io_limit in ((0, 0, NO_LIMIT, NO_LIMIT - 1), (NO_LIMIT, NO_LIMIT, 1, 0), (0, NO_LIMIT, 9, 0)):
        yield from [(vo, io, target, io_limit)] * (_STRETCH // 2)
    retreats = 0
    while model.logic.blind and retreats < _RETREATS:  # a dead sensor, and a battery that wants more
        yield 0, rng.randint(0, 9), target, _BLIND_LIMIT
        retreats += model.retreating
    for _ in range(_STRETCH):
        yield rng.randrange(4096), rng.randrange(least_current, 4096), rng.randrange(1, 4096), rng.randrange(4096)


@bench_test
async def receiver_model(bench: Bench) -> None:
    receiver, regulation = bench.secondary, regulation_of(bench.design)
    loop, tracker = LoopModel(regulation.logic.loop), TrackerModel(regulation.logic.tracker)
    requests, frames = [(0, 0)], []
    listen(bench, lambda clock, frame: frames.append((clock, frame)))
    await leave_reset(bench)
    receiver.vo_target.value, receiver.io_limit.value = 0, 0
    bench.drive_comparator([bench.half_period])
    await bench.clocks(4)
    logic, waking = regulation.logic, _Waking(bench)
    while waking.is_idle():
        deadline = 2 * bench.timing.start_up_time * bench.timing.clock + logic.hold_off_samples * LOOP_CLOCKS
        assert bench.now < deadline, "it does not lock"
        if not logic.tracker.starts_full:
            tracker.step(0)
        loop.step(0, 0, 0, 0, idle=True)
        await give_sample(bench, 0, 0, LOOP_CLOCKS)
    requests.append((bench.now, tracker.d1 >> REQUEST_SHIFT))
    densities, limiting = set(), set()
    for number, (vo, io, target, io_limit) in enumerate(
        _stimulus(loop, regulation.vo_target, logic.charge.end_current if logic.charge else 0)
    ):
        receiver.vo_target.value, receiver.io_limit.value = target, io_limit
        density = loop.step(vo, io, target, io_limit)
        requests.append((bench.now, tracker.step(density)))
        await give_sample(bench, vo, io, LOOP_CLOCKS)
        got = int(receiver.d2.value), bool(receiver.limiting.value)
        assert got == (density, loop.limiting), f"sample {number}: d2 and limiting are {got}; the model has {density}"
        densities.add(density)
        limiting.add(loop.limiting)
        if number % 4 and regulation.logic.sample_clocks > LOOP_CLOCKS:  # every fourth comes as soon as it may
            await bench.clocks(min(regulation.logic.sample_clocks, 5 * LOOP_CLOCKS) - LOOP_CLOCKS)
    assert {0, FULL_DENSITY} <= densities and len(limiting) == 2, "the stimulus did not reach the loop's limits"

    assert len(frames) >= bench.now // frame_clocks(bench) - 1, f"only {len(frames)} frames came"
    for clock, frame in frames:
        recent = [request for since, request in requests if since < clock - _REQUEST_CLOCKS][-1:]
        recent += [request for since, request in requests if clock - _REQUEST_CLOCKS <= since <= clock]
        assert frame in map(encode_request, recent), f"clock {clock}: sent {frame.hex()}; the model asks for {recent}"
    bench.report(f"{len(requests) - 2} densities and {len(frames)} frames equal the model's")


async def _connect(source: Any, sink: Any) -> None:
    while True:
        sink.value = source.value
        await source.value_change


@bench_test
async def receiver_tank(bench: Bench) -> None:
    """From cold to the set point, with noisy samples. Then the voltage sensor reads 0."""
    transmitter, receiver, regulation = bench.primary, bench.secondary, regulation_of(bench.design)
    scales, noise = regulation.scales, np.random.default_rng(1)
    # Only a lighter resistor lets the link lift the output as far as the comparator.
    resistance = max(heaviest_load(bench.design), 1.1 * regulation.overvoltage / regulation.most_current)
    tank = await start_tank(bench, Scenario(load_resistance=resistance if resistance < math.inf else "open"))
    await leave_reset(bench)
    receiver.io_limit.value = limit = regulation.io_limit if regulation.charging else NO_LIMIT
    await bench.clocks(4)
    if role_of(bench.design.spec, "primary").wired:
        cocotb.start_soon(_connect(receiver.link_tx, transmitter.link_rx))
    else:
        keep_asking(bench, FULL_DENSITY >> REQUEST_SHIFT)
    model, waking = LoopModel(regulation.logic.loop), _Waking(bench)

    async def run(seconds: float, sensor_gain: float) -> Any:
        """The voltages and the currents."""
        voltages, currents, highest = [], [], 0.0
        for vo_noise, io_noise in noise.normal(0, ADC_NOISE, (round(seconds * regulation.sample_rate), 2)).tolist():
            voltages.append(volts := tank.output_voltage)
            currents.append(tank.load_current)
            receiver.overvoltage.value, highest = volts > regulation.overvoltage, max(highest, volts)
            vo = scales.voltage_code(sensor_gain * volts + scales.volts(vo_noise))
            io = scales.current_code(currents[-1] + scales.amperes(io_noise))
            idle = waking.is_idle(vo)
            await give_sample(bench, vo, io, regulation.logic.sample_clocks)
            if waking.skips:
                continue
            if not receiver.faulted.value:
                upset = not idle and waking.was_reset()
                density, got = model.step(vo, io, regulation.vo_target, limit, idle=idle or upset), receiver.d2.value
                assert upset or int(got) == density, f"d2 is {int(got)}; the model has {density}"
            elif len(voltages) > 4 and volts < 0.99 * highest:
                break
        return np.array([voltages, currents])

    settling = regulation.settling_time
    volts, amperes = await run(bench.timing.start_up_time + 4 * frame_clocks(bench) / bench.timing.clock + settling, 1)
    for core in bench.cores:
        assert not core.faulted.value, f"the {core.side} tripped as it started, with the output at {volts[-1]:.4g} V"
    outcome = _judge_start(bench, volts, amperes, exhausted=int(receiver.d2.value) == FULL_DENSITY)

    # A battery holds the voltage by itself, so there is no more to wait for.
    peak = (await run(2 * (1 / regulation.loop.zero if regulation.charging else settling), 0))[0].max()
    assert bool(receiver.overvolted.value) == (peak > regulation.overvoltage), f"the short is wrong at {peak:.4g} V"
    assert peak <= _MOST_PAST_COMPARATOR * regulation.overvoltage, f"with no sensor the output reached {peak:.4g} V"
    assert not tank.shoot_through, "both switches of a leg were on"
    bench.report(f"{outcome}; {peak:.4g} V with no sensor")


def _judge_start(bench: Bench, volts: Any, amperes: Any, *, exhausted: bool) -> str:
    regulation, tail = regulation_of(bench.design), slice(-len(volts) // 10, None)
    error, current = volts[tail].mean() / regulation.voltage - 1, amperes[tail].mean()
    # A charge that has ended leaves the output anywhere above its restart.
    lowest = (regulation.restart_voltage if int(bench.secondary.state.value) == State.OFF else None) or math.inf
    held = abs(error) <= _HELD or volts[-1] >= lowest
    if not regulation.charging:
        assert held or (exhausted and error < 0), f"the output is {error:+.2%} from its target"
        return f"{error:+.2%} from the target after {volts.max() / regulation.voltage - 1:.1%} of overshoot"

    limit = regulation.current or math.inf
    limited = error < 0 and (abs(current / limit - 1) <= _LIMITED or exhausted)
    too_full = error > 0 and current < _LIMITED * regulation.most_current
    assert held or limited or too_full, f"it gives {volts[tail].mean():.4g} V and {current:.3g} A"
    samples = max(round(_INRUSH_PERIODS / bench.timing.fs * regulation.sample_rate), 1)
    inrush = np.convolve(amperes, np.full(samples, 1 / samples), "valid").max()
    # Beside a small limit, two pulses more or less in that time are no inrush.
    most = _MOST_INRUSH * limit + regulation.most_current / _INRUSH_PERIODS
    assert inrush <= most, f"the current reaches {inrush:.3g} A"
    return f"{volts[tail].mean():.4g} V and {current:.3g} A, after {inrush:.3g} A at the most"
