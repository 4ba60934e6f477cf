"""The sensing transmitter with either law, against currents and reports that the tests make up, and around the tank."""

import itertools
import math
import random
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import RisingEdge

from tsepdm import FULL_DENSITY
from tsepdm.design.design import regulator_of
from tsepdm.design.receiver.logic import (
    CODE_BITS,
    FRAMES_TO_START,
    LOOP_CLOCKS,
    NO_LIMIT,
    REPORT,
    encode_report,
    encode_request,
)
from tsepdm.design.transmitter.logic import (
    CREEP_BITS,
    MISFITS_TO_STOP,
    MOST_UNANSWERED,
    REPORT_CLOCKS,
    SUPPLY_READING,
    Activity,
    CeilingParameters,
    ChargerParameters,
    FollowingParameters,
)
from tsepdm.rtl.transmitter.model import CeilingModel, FollowerModel, first_ceiling, first_limit, own_loss
from tsepdm.spec.roles import role_of
from tsepdm_sim.cosim.scenario import Scenario
from tsepdm_sim.experiments.regulator import ADC_NOISE
from tsepdm_sim.regression.cocotb_tank import CocotbTank
from tsepdm_sim.regression.suite.bench import (
    OPEN,
    Bench,
    bench_test,
    give_i1,
    give_sample,
    leave_reset,
    send_bytes,
    sense_currents,
    start_tank,
    strobe_i1,
)

_STOP_CLOCKS = 3
_LIVE_CODES = 3  # a change of vo that shows a live sensor
_SETTLING, _FORGETTING = 10, 50  # time constants of the law's filter: to settle, and to forget its state to the bit
_TRUE_LOSS = 0.7  # of the most that the meter allows for
_MOST_TANK_TIME, _TANK_REPORTS = 0.08, 6
_HELD, _MOST_CURRENT = 0.005, 1.1

_Readings = list[tuple[float, float]]  # of the output's voltage and current


class _Link:
    """Stands in for the sensors and the wire. It begins as a receiver that takes power at a low i1, and reports that.

    `ripple` shows that the sensor of i1 is alive. The supply current is the primary's own loss, the `ig` that the
    receiver gets, and an `unreported` part.
    """

    def __init__(self, bench: Bench) -> None:
        assert bench.design.transmitter
        self.bench, self.core, self.regulator = bench, bench.primary, regulator_of(bench.design)
        self.design = bench.design.transmitter
        self.logic = logic = self.design.logic
        self.reports = logic.law.reports if isinstance(logic.law, CeilingParameters) else None
        self.i1, self.ripple = 0, 1 << max(logic.movement_bits, logic.listening_bits)
        self.ig = self.unreported = 0
        self.highest_ig = NO_LIMIT - 1  # at its full scale, the sensor would count as failed
        self.vo = self.regulator.vo_target - 4 * self.reports.band if self.reports else 0
        self.asks, self.is_silent = True, not role_of(bench.design.spec, "primary").wired
        # Times, in clocks.
        self.tick, self.sample = 1 << logic.tick_bits, self.regulator.logic.sample_clocks
        self.settling = _SETTLING * self.sample << max(logic.law.filter_shifts)
        self.frame = (REPORT.size + 1) * self.regulator.logic.wire.slot_clocks
        interval = bench.design.spec.regulator.report_interval * bench.timing.clock
        self.interval = max(round(interval), self.frame) if self.reports else self.frame
        if meter := logic.meter:  # no light load, and enough to be found early in a ping
            self.ig = meter.floor + SUPPLY_READING + max(2 * meter.light, 3 * meter.stored * self.sample // self.ping)

    async def start(self) -> "_Link":
        await leave_reset(self.bench)
        self.strobe, self.sensors = strobe_i1(self.bench), cocotb.start_soon(self._sense())
        cocotb.start_soon(self.keep_sending())
        return self

    async def _sense(self) -> None:
        for is_high in itertools.cycle((False, True)):
            self.core.i1.value = self.i1 + is_high * self.ripple
            if self.logic.meter:
                loss = round(_TRUE_LOSS * own_loss(self.logic.meter, self.i1))
                self.core.ig.value = min(loss + self.ig + self.unreported, self.highest_ig)
            await self.bench.clocks(max(self.logic.still_ticks * self.tick // 4, self.sample))

    async def keep_sending(self) -> None:
        for count in itertools.count(1):
            began = self.bench.now
            await send_bytes(self.bench, b"" if self.is_silent else self._frame(count))
            await self.bench.clocks(max(began + self.interval * (count >= FRAMES_TO_START) - self.bench.now, 1))

    def _frame(self, count: int) -> bytes:
        if not (reports := self.reports):
            return encode_request(int(self.asks))
        received = (self.ig << reports.fraction_bits + 1) // (reports.most_gain + reports.least_gain)
        vo = self.vo - _LIVE_CODES * (count % 2) * isinstance(
            reports, ChargerParameters
        )  # or it would be taken for stuck
        return encode_report(vo, min((received << CODE_BITS) // max(vo + reports.drop, 1), NO_LIMIT), asks=self.asks)

    def unload(self) -> None:
        """A supply's transmitter would stay on while its output is up."""
        self.ig = self.unreported = 0
        self.vo *= isinstance(self.reports, ChargerParameters)

    def is_clear_of_stop(self, code: int) -> bool:
        return code + 4 * self.ripple * (1 + self.logic.prediction_samples) < self.logic.stop

    async def glide(self, code: int) -> None:
        """Too slowly for the stop to foresee its level."""
        while self.i1 != code:
            self.core.i1.value = self.i1 = min(code, self.i1 + 2 * self.ripple)
            await self.bench.clocks(self.sample)

    async def reach(self, activity: Activity, clocks: float = 0) -> None:
        """Within that time, beside what the wire and a start may take."""
        start = self.bench.design.spec.protection.precharge * self.bench.timing.clock + 8 * self.tick
        timeout = clocks + start + self.settling + (FRAMES_TO_START + 1) * self.frame + 2 * self.interval
        await self.bench.until(self.core.activity, activity, timeout, f"the activity {activity.name}")
        await self.bench.clocks(1)

    @property
    def ping(self) -> int:
        """Its time runs once the density has crept up."""
        return self.logic.ping_ticks * self.tick + (self.logic.limiter.creep_clocks << CREEP_BITS)

    async def power(self) -> "_Link":
        await self.start()
        await self.reach(Activity.POWERING, self.ping)
        return self

    async def assert_whole_rest(self, began: int) -> None:
        """Whatever `enable` does meanwhile."""
        end = began + self.logic.rest_ticks * self.tick - _STOP_CLOCKS
        for level in (0, 1):
            await self.bench.clocks(self.bench.half_period)
            self.core.enable.value = level
        await self.bench.assert_holds(self.core, OPEN, end - self.bench.now, "in a rest")
        await self.reach(Activity.PINGING)

    def assert_is(self, activity: Activity, why: str) -> None:
        assert (got := Activity(int(self.core.activity.value))) == activity, f"it is {got.name} {why}"
        if activity in (Activity.RESTING, Activity.SENSOR_FAILED):
            assert self.core.levels() == OPEN and not self.core.faulted.value, f"it does not rest {why}"

    def count_pulses(self) -> list[tuple[int, int]]:
        """It gains two changes for each."""
        return self.bench.watch(*(high for high, _ in self.core.legs))


def _law(link: _Link) -> Any:
    """The catalogue runs a test only for the law that it is about."""
    return link.logic.law


@bench_test
async def transmitter_pings(bench: Bench) -> None:
    """With no load or no sign of life, and no room for a pulse under the ceiling: it sends none, and rests.

    The next ping has begun to send pulses when i1 reaches the ceiling.
    """
    link = _Link(bench)
    usual_vo = link.vo
    if isinstance(law := _law(link), CeilingParameters):
        ceiling = law.idle_ceiling
        link.unload()
    else:
        ceiling = law.ping.ceiling
    link.i1 = ceiling - link.logic.limiter.pulse // 2
    await link.start()
    bench.primary.enable.value = 0
    await bench.clocks(4 * link.sample)  # the first one leaps up from the reset's 0
    bench.primary.enable.value = 1
    pulses, activities = link.count_pulses(), bench.watch(bench.primary.activity)
    await link.reach(Activity.PINGING)
    await link.reach(Activity.RESTING, link.ping)
    assert not pulses, "it sends a pulse that could take i1 past the ceiling"
    assert len(activities) == 2, "it powers with no receiver"
    link.i1, link.vo = 0, usual_vo
    await link.assert_whole_rest(activities[-1][0])

    link.ig = max(link.ig, SUPPLY_READING)
    for level in (1, 0) * 4:
        await bench.until(link.core.pulse, level, link.ping + MOST_UNANSWERED * link.interval, "the pulses of a ping")
    await link.glide(ceiling + link.logic.limiter.leeway)
    await bench.clocks(link.sample + 6 * bench.half_period)
    pulses.clear()
    await bench.clocks(link.logic.still_ticks * link.tick)
    assert not pulses, "it goes on sending pulses with i1 at the ceiling"


@bench_test
async def transmitter_stop(bench: Bench) -> None:
    """A current at the stop level opens the bridge for a whole interval. So does one that is about to get there."""
    link = await _Link(bench).power()
    core, logic = link.core, link.logic

    async def leap(code: int, clocks: int) -> None:
        link.sensors.cancel()
        core.i1.value = link.i1 = code
        await RisingEdge(core.sample)
        await bench.clocks(clocks)
        assert core.levels() == OPEN and not core.faulted.value, f"it drives on after a leap of i1 to code {code}"
        core.i1.value = link.i1 = 0
        await bench.clocks(4 * link.sample)

    activities = bench.watch(core.activity)
    await leap(logic.stop, _STOP_CLOCKS)
    await link.assert_whole_rest(activities[0][0])
    if logic.prediction_samples:
        await bench.clocks(4 * bench.half_period)
        assert core.levels() != OPEN, "it does not start again"
        await leap(logic.stop // (1 + logic.prediction_samples) + 1, LOOP_CLOCKS)


@bench_test
async def transmitter_dead_i1(bench: Bench) -> None:
    """A sensor that is dead from the start gets one pulse. One that dies later is found too."""
    link = _Link(bench)
    ripple, link.ripple, pulses = link.ripple, 0, link.count_pulses()
    load, link.ig = link.ig, 0
    await link.start()
    await link.reach(Activity.SENSOR_FAILED, link.ping)
    link.assert_is(Activity.SENSOR_FAILED, "with a dead sensor")
    assert len(pulses) == 2, f"it sends {len(pulses) // 2} pulses that its sensor does not show"
    link.ripple, link.ig = ripple, load
    await link.reach(Activity.POWERING, link.logic.rest_ticks * link.tick + link.ping)
    await bench.until(link.core.pulse, 1, link.ping + MOST_UNANSWERED * link.interval, "a pulse")
    await bench.clocks(link.logic.still_ticks * link.tick)
    link.ripple, densities = 0, bench.watch(link.core.d1)
    await link.reach(Activity.SENSOR_FAILED, 3 * link.logic.still_ticks * link.tick)
    link.assert_is(Activity.SENSOR_FAILED, "with a sensor that sticks")
    assert densities[-1][0] < bench.now - link.tick, "it does not disturb its density to test the sensor"


@bench_test
async def transmitter_dead_ig(bench: Bench) -> None:
    link = _Link(bench)
    assert link.logic.meter
    link.ig, pulses, activities = 0, link.count_pulses(), bench.watch(link.core.activity)
    await link.start()
    await link.reach(Activity.SENSOR_FAILED, link.ping + MOST_UNANSWERED * link.interval)
    link.assert_is(Activity.SENSOR_FAILED, "with no supply current")
    assert len(pulses) <= 2 * link.logic.meter.blind_pulses, f"it sends {len(pulses) // 2} pulses that ig does not show"
    assert Activity.POWERING not in dict(activities).values(), "it powers with no supply current"
    if pegged := link.logic.meter.pegged_samples:
        link.unreported = link.highest_ig = NO_LIMIT
        await bench.clocks((pegged + 2) * link.sample + link.logic.still_ticks * link.tick)
        await bench.assert_holds(link.core, OPEN, link.logic.rest_ticks * link.tick, "with ig at its full scale")


@bench_test
async def transmitter_samples(bench: Bench) -> None:
    link = await _Link(bench).start()
    await link.reach(Activity.PINGING)
    await RisingEdge(link.core.sample)
    await bench.clocks(2)
    link.strobe.cancel()
    await bench.clocks(link.logic.sample_timeout_clocks + _STOP_CLOCKS)
    strobe_i1(bench)
    await bench.assert_holds(link.core, OPEN, link.settling, "after samples were lost")
    assert link.core.faulted.value and link.core.activity.value == Activity.SENSOR_FAILED, "lost samples do not latch"
    link.core.clear.value = 1
    await link.reach(Activity.PINGING)


@bench_test
async def transmitter_model(bench: Bench) -> None:
    """At the least time between samples. Reports are at the target and do not fit, so that they move nothing."""
    link, rng = _Link(bench), random.Random(1)
    core, law, logic = link.core, _law(link), link.logic
    link.vo, link.unreported = link.regulator.vo_target, NO_LIMIT
    await link.power()
    link.strobe.cancel()
    link.sensors.cancel()
    model: CeilingModel | FollowerModel
    if isinstance(law, FollowingParameters):
        model, ends = FollowerModel(law), {law.lowest, FULL_DENSITY}
        levels = [
            min(each, law.overload - 40) for each in (law.full_above + 50, law.full_until + 30, law.full_until - 50, 0)
        ]
        warm_up, wait = law.full_until, law.ping.boot_ticks * link.tick if law.ping else 0
    else:
        model = CeilingModel(law)
        if law.reports:
            model.ceiling, model.limit = (
                first_ceiling(law, link.regulator.vo_target),
                first_limit(law, link.regulator.io_limit),
            )
        levels = [max(model.ceiling - law.span - 40, 0), model.ceiling - model.limit // 2, model.ceiling + link.ripple]
        warm_up, wait, ends = levels[0], 0, {0, min(law.gain * model.limit, FULL_DENSITY)}

    stretch, wait = _SETTLING << max(law.filter_shifts), wait + (logic.limiter.release_clocks << CREEP_BITS)
    unchecked = max(_FORGETTING << max(law.filter_shifts), wait // LOOP_CLOCKS)
    i1, densities = 0, set()
    for number, level in enumerate([warm_up] * unchecked + np.repeat(levels, stretch).tolist()):
        i1 = min(level, i1 + link.ripple)
        await give_i1(bench, sample := max(i1 + rng.randint(-link.ripple, link.ripple), 0), LOOP_CLOCKS)
        density, got = model.density(sample), int(core.d1.value)
        if number >= unchecked:
            assert got == density, f"sample {number}, of {sample}: d1 is {got}, not {density}"
            densities.add(got)
    assert ends <= densities, "the stimulus did not reach the limits"
    bench.report(f"{len(densities)} different densities equal the model's")


@bench_test
async def transmitter_unloaded(bench: Bench) -> None:
    """Into diodes, it goes back to a ping once i1 overruns the ceiling, and its first rest after a load is brief."""
    link = await _Link(bench).power()
    law, logic = _law(link), link.logic
    if link.is_clear_of_stop(overrun := law.ceiling + logic.limiter.leeway + logic.limiter.above + 1):
        link.unreported = NO_LIMIT
        await link.glide(overrun)
        await bench.clocks(2 * link.sample)
        link.assert_is(Activity.PINGING, "with i1 far above its ceiling")
    await link.glide(law.idle_ceiling)
    link.unload()
    assert logic.meter
    draining = logic.meter.stored / (logic.meter.floor + (1 - _TRUE_LOSS) * own_loss(logic.meter, law.idle_ceiling))
    await link.reach(Activity.RESTING, link.ping + draining * link.sample)
    idle = bench.now
    await link.reach(Activity.PINGING, link.ping)
    bench.report(f"it first rests for {(bench.now - idle) / bench.timing.clock * 1e3:.2f} ms")


@bench_test
async def transmitter_overload(bench: Bench) -> None:
    """A current above the heaviest load's starts a rest, and one just below it does not."""
    link = await _Link(bench).power()
    law = _law(link)
    if not link.is_clear_of_stop(law.overload):
        bench.report("the stop level comes first")
        return
    await bench.clocks(1 + (law.ping.boot_ticks * link.tick if law.ping else 0))
    for code, activity in (law.overload - link.ripple, Activity.POWERING), (law.overload + 4, Activity.RESTING):
        await link.glide(code)
        await bench.clocks((law.overload_ticks + 4) * link.tick + link.settling)
        link.assert_is(activity, f"at code {code}")


@bench_test
async def transmitter_listens(bench: Bench) -> None:
    """At the end of a charge, i1 is low, and still at d1 = 1."""
    link = await _Link(bench).power()
    listening = _law(link).listening
    await bench.clocks((listening.light_ticks + listening.settle_ticks // 2) * link.tick)
    link.ripple = 0
    await link.reach(Activity.RESTING, (listening.settle_ticks + listening.listen_ticks) * link.tick)


@bench_test
async def transmitter_wakes(bench: Bench) -> None:
    """A loaded receiver boots, and dips i1 as it locks. After a short, i1 must stay low until it has booted again."""
    link = _Link(bench)
    ping, meter = _law(link).ping, link.logic.meter
    assert meter
    high, boot, load = (ping.shorted + ping.waking.unsafe) // 2, ping.boot_ticks * link.tick, link.ig
    await link.start()
    await link.reach(Activity.PINGING)
    began = bench.now
    for code in (high, 0, high):
        await link.glide(code)
        await bench.clocks(ping.waking.dip_ticks * link.tick + link.settling // 2)
    await link.reach(Activity.POWERING, boot)
    assert bench.now - began >= boot, "it hands over before the receiver can have booted"
    await link.glide(ping.waking.unsafe + 4)
    await bench.clocks(link.settling)
    link.assert_is(Activity.POWERING, "though the receiver has booted")

    link.i1 = link.ig = 0
    draining = meter.stored // meter.floor * link.sample + link.settling
    await bench.clocks(draining + 2 * ping.waking.refill_ticks * link.tick)
    link.ig = load
    await link.glide(ping.waking.unsafe + 4)
    await bench.until(link.core.activity, Activity.PINGING, draining, "a ping after a short")


@bench_test
async def transmitter_wire(bench: Bench) -> None:
    """It runs only while the wire asks for that, but for a while to wake a silent receiver."""
    link = _Link(bench)
    link.is_silent = True
    await link.start()
    if waking := link.reports and link.reports.wake_ticks * link.tick:
        await link.reach(Activity.POWERING, link.ping)
        await link.reach(Activity.RESTING, waking)
    await bench.assert_holds(link.core, OPEN, link.interval, "with a silent wire")
    link.is_silent = False
    await link.reach(Activity.POWERING, link.ping + FRAMES_TO_START * link.interval)
    link.asks = False
    await bench.until(link.core.requested, 0, link.interval + link.frame, "the frame that says stop")
    await bench.clocks(2 * _STOP_CLOCKS)
    link.assert_is(Activity.RESTING, "when told to stop")
    link.asks = True
    await link.reach(Activity.PINGING, FRAMES_TO_START * link.interval)
    link.is_silent = True
    await bench.clocks(link.regulator.logic.wire.timeout_clocks + link.frame)
    link.assert_is(Activity.RESTING, "after the time-out")


@bench_test
async def transmitter_misfit(bench: Bench) -> None:
    """Power that is sent and not received stops it after a few reports, until it is asked afresh."""
    link = await _Link(bench).power()
    await bench.clocks(link.interval)
    link.unreported = NO_LIMIT
    await bench.clocks((MISFITS_TO_STOP - 1) * link.interval)
    link.assert_is(Activity.POWERING, "after too few reports that do not fit")
    await bench.until(link.core.mistrusted, 1, 2 * link.interval + REPORT_CLOCKS, "it to mistrust the reports")
    await bench.clocks(2 * _STOP_CLOCKS)
    link.assert_is(Activity.RESTING, "though it mistrusts the reports")
    link.unreported, link.asks = 0, False
    await bench.until(link.core.mistrusted, 0, link.interval + link.frame, "it to forget them")


async def _sense_output(bench: Bench, tank: CocotbTank, clocks: float) -> _Readings:
    """For a regulating receiver. One that boots is disabled until its output has fed it for long enough."""
    regulator, asked, noise = regulator_of(bench.design), bench.design.spec.regulator, np.random.default_rng(1)
    scales, period, readings, unfed = regulator.scales, regulator.logic.sample_clocks, [], -math.inf
    bench.secondary.io_limit.value = regulator.io_limit
    for vo_noise, io_noise in noise.normal(0, ADC_NOISE, (round(clocks / period), 2)).tolist():
        readings.append((volts := tank.output_voltage, amperes := tank.load_current))
        if asked.boot_time:
            unfed = bench.now if volts < asked.logic_from else unfed
            bench.secondary.enable.value = bench.now >= unfed + asked.boot_time * bench.timing.clock
        vo = scales.voltage_code(volts + scales.volts(vo_noise))
        await give_sample(bench, vo, scales.current_code(amperes + scales.amperes(io_noise)), period)
    return readings


async def _report_output(link: _Link, tank: CocotbTank, clocks: float) -> _Readings:
    """For diodes. If they report, each report is the mean since the last."""
    scales, look, readings = link.regulator.scales, 7 * link.bench.half_period + 3, []
    looks = link.interval // look
    for number in range(round(clocks / look)):
        readings.append((tank.output_voltage, tank.load_current))
        if link.reports and number % looks == 0:
            volts, amperes = np.mean(readings[-looks:], axis=0)
            frame = encode_report(scales.voltage_code(volts), scales.current_code(amperes))
            cocotb.start_soon(send_bytes(link.bench, frame * (1 if number else FRAMES_TO_START)))
        await link.bench.clocks(look)
    return readings


@bench_test
async def transmitter_tank(bench: Bench) -> None:
    """Around the tank and the spec's load, from cold, with noisy samples. With reports, only for the first few."""
    link, tank = _Link(bench), await start_tank(bench, Scenario(adc_noise=ADC_NOISE))
    regulator, has_receiver, clock = link.regulator, len(bench.cores) > 1, bench.timing.clock
    await leave_reset(bench)
    cocotb.start_soon(sense_currents(bench, tank))
    if has_receiver:
        cocotb.start_soon(link.keep_sending())
        readings = await _sense_output(bench, tank, (bench.timing.start_up_time + link.design.settling_time) * clock)
    else:
        clocks = _TANK_REPORTS * link.interval if link.reports else regulator.settling_time * clock
        readings = await _report_output(link, tank, min(clocks, _MOST_TANK_TIME * clock))

    assert not (any(core.faulted.value for core in bench.cores) or tank.shoot_through), "a core tripped"
    volts, amperes = np.mean(readings[-len(readings) // 20 :], axis=0)
    gives, peak = f"{volts:.4g} V and {amperes:.3g} A", tank.figures().output_voltage_peak
    assert peak <= regulator.overvoltage, f"the output reaches {peak:.4g} V"
    if has_receiver:  # whichever is nearer rules: the voltage, the current limit, or all that the link has
        most = min(regulator.current or math.inf, regulator.most_current)
        error = max(volts / regulator.voltage - 1, (amperes / most - 1) / 4)
        assert error >= -_HELD and volts <= (1 + _HELD) * regulator.voltage, f"it gives {gives}"
    elif link.reports:
        assert not link.core.mistrusted.value, "it does not believe true reports"
        assert amperes <= _MOST_CURRENT * (regulator.current or math.inf), f"it gives {gives}"
        assert amperes > 0 or clocks > _MOST_TANK_TIME * clock, "no current reaches the load"
    elif clocks <= _MOST_TANK_TIME * clock and "overload" not in {each.code for each in regulator.findings}:
        assert volts >= regulator.voltage, f"it gives only {gives}"
    bench.report(f"{gives} at d1 = {int(link.core.d1.value) / FULL_DENSITY:.2f}")
