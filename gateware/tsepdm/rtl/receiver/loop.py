"""From the samples to d2. Each component has its integer model beside it, and `LoopModel` says how the loop works."""

from dataclasses import dataclass, field

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tsepdm.design.loop_filter import DENSITY_BITS, DENSITY_FRACTION_BITS, FULL_DENSITY
from tsepdm.design.receiver.logic import (
    CODE_BITS,
    EXHAUSTED,
    LOOP_CLOCKS,
    NO_LIMIT,
    SATURATION_CODES,
    WINDUP_SHIFT,
    BlindParameters,
    LoopParameters,
    ReceiverParameters,
)
from tsepdm.rtl.pipeline import Pipeline, Term, at_least, clip_to_bits, clipped, exceeds, sum_clocks
from tsepdm.rtl.primitives import Countdown

_CHARGING_BITS = CODE_BITS - 5  # a 32nd of full scale

# The output's voltage and current, which are new with `sample`, and their set points.
READINGS = wiring.Signature(
    {
        "sample": Out(1),
        "vo": Out(CODE_BITS),
        "io": Out(CODE_BITS),
        "vo_target": Out(CODE_BITS),
        "io_limit": Out(CODE_BITS),
    }
)


class Integrator(wiring.Component):
    """Adds `change` on each `step`, and stops at the ends of `LoopParameters.integrator_range`.

    `value` is valid `latency` clocks after the step. A step that comes sooner takes the place of the one before.
    """

    def __init__(self, logic: LoopParameters, *, change_bits: int) -> None:
        self._logic = logic
        bits = logic.fraction_bits + 2
        self.latency = 3 + sum_clocks(max(bits, change_bits) + 1)  # capture, the sum, compare, store
        super().__init__({"step": In(1), "change": In(signed(change_bits)), "value": Out(signed(bits))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pipeline = Pipeline(m, self.step)
        total = pipeline.add("total", Term(self.value, 0), pipeline.capture("addend", self.change))
        # Both ends are whole eighths, so the top bits tell.
        unit = self._logic.fraction_bits - WINDUP_SHIFT
        lowest, highest = self._logic.integrator_range
        eighths = total.value.shift_right(unit)
        under = pipeline.follow("under", eighths < lowest >> unit, total)
        over = pipeline.follow("over", eighths > highest >> unit, total)
        stored = pipeline.store(self.value, Mux(under.value, lowest, Mux(over.value, highest, total.value)), over)
        assert stored.ready == self.latency
        return m


class BlindLimit(wiring.Component):
    """A battery's current limit for the time in which its sensor shows nothing new.

    `too_dense` follows each `step`. It says that `io` has stood still for a while, and that `density` could pass
    `io_limit` on the strongest link. The loop then lowers the density, which moves a live sensor at once.
    """

    step: In(1)
    io: In(CODE_BITS)
    io_limit: In(CODE_BITS)
    density: In(DENSITY_BITS)
    too_dense: Out(1)

    def __init__(self, logic: BlindParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, pipeline = self._logic, Pipeline(m, self.step)
        m.submodules.stillness = stillness = Countdown(logic.still_samples + 1)
        safe = self.io_limit.shift_left(logic.density_shift)
        beyond = pipeline.capture("beyond", self.density[DENSITY_FRACTION_BITS - CODE_BITS :] > safe)
        blind = pipeline.capture("blind", stillness.done & ~self.io_limit.all())
        m.d.comb += self.too_dense.eq(blind.value & beyond.value)

        anchor = Signal(CODE_BITS)
        read = pipeline.capture("read", self.io)
        drift = pipeline.subtract("drift", read, Term(anchor, 0))
        moved = pipeline.follow("moved", exceeds(drift.value, logic.movement_bits), drift)
        pipeline.store(anchor, read.value, moved, when=moved.value)
        judged = pipeline.strobe(moved.ready)
        m.d.comb += [stillness.restart.eq(judged & moved.value), stillness.enable.eq(judged)]
        return m


@dataclass
class _BlindModel:
    anchor: int = 0
    still_samples: int = 0

    def is_too_dense(self, logic: BlindParameters, io: int, io_limit: int, density: int) -> bool:
        blind = self.still_samples >= logic.still_samples and io_limit != NO_LIMIT
        self.still_samples += 1
        if clip_to_bits(io - self.anchor, logic.movement_bits) != io - self.anchor:
            self.anchor, self.still_samples = io, 0
        return bool(blind and density >> DENSITY_FRACTION_BITS - CODE_BITS > io_limit * 2**logic.density_shift)


def room_below(pipeline: Pipeline, name: str, set_point: Value, code: Value) -> Term:
    """How far a sensor is below its set point."""
    plain, saturated = (
        pipeline.capture(f"{name}_read", set_point - code),
        pipeline.capture(f"{name}_beyond", code.all()),
    )
    place = SATURATION_CODES.bit_length() - 1
    upper = plain.value.shift_right(place) - saturated.value
    return pipeline.follow(name, Cat(plain.value[:place], upper).as_signed(), plain)


def codes_below(set_point: int, code: int) -> int:
    """The integer model of `room_below`."""
    return set_point - code - SATURATION_CODES * (code == NO_LIMIT)


class ControlLoop(wiring.Component):
    """`density` follows each `sample` by `LOOP_CLOCKS`, with `updated`. A sample that comes sooner is ignored.

    With `idle`, it holds the density at 0 but goes on watching the voltage. `started` marks a sample that is taken, and
    its `shortfall` from the target is valid from `SHORTFALL_CLOCKS` later.
    """

    readings: In(READINGS)
    idle: In(1)
    density: Out(DENSITY_BITS)
    updated: Out(1)
    limiting: Out(1)
    started: Out(1)
    shortfall: Out(signed(CODE_BITS + 2))

    SHORTFALL_CLOCKS = 2

    def __init__(self, logic: LoopParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, readings = self._logic, self.readings
        pipeline = Pipeline(m, self.started)

        # What the voltage and the current limit each ask of the integrator, and the lesser of the two.
        balance = Signal(signed(logic.balance_bits))
        filtered = Signal(signed(DENSITY_FRACTION_BITS + 2))
        shortfall = room_below(pipeline, "shortfall", readings.vo_target, readings.vo)
        spare_current = room_below(pipeline, "spare_current", readings.io_limit, readings.io)
        assert shortfall.ready == self.SHORTFALL_CLOCKS
        m.d.comb += self.shortfall.eq(shortfall.value)
        cut = Signal()
        at_rest = Signal()
        if logic.band_bits:
            beyond_band = shortfall.value[-1] & ~shortfall.value[logic.band_bits - 1 :].all()
            pipeline.store(cut, beyond_band, shortfall)
            shortfall = pipeline.clip("in_band", shortfall, logic.band_bits)
        m.d.comb += at_rest.eq(self.idle | cut if logic.band_bits else self.idle)
        limited = pipeline.capture("limited", balance[-1] & ~readings.io_limit.all())
        for_voltage = pipeline.scale("for_voltage", shortfall, logic.voltage_integral)
        for_current = pipeline.scale("for_current", spare_current, logic.current_integral)
        lesser = Mux(limited.value, for_current.value, for_voltage.value)
        if logic.blind:
            m.submodules.blind_limit = blind = BlindLimit(logic.blind)
            m.d.comb += [
                blind.step.eq(self.started),
                blind.io.eq(readings.io),
                blind.io_limit.eq(readings.io_limit),
                blind.density.eq(self.density),
            ]
            lesser = Mux(blind.too_dense, -logic.blind.retreat, lesser)
        push = pipeline.follow("push", lesser, for_current, for_voltage)

        excess = pipeline.clip("excess", pipeline.subtract("difference", for_current, for_voltage), len(balance) + 1)
        rebalanced = pipeline.add("rebalanced", Term(balance, 0), excess)
        pipeline.store(balance, clipped(rebalanced.value, len(balance)), rebalanced)
        reached = pipeline.follow("reached", spare_current.value[-1] | ~spare_current.value.any(), spare_current)
        exhausted = pipeline.capture("exhausted", ~filtered[-1] & ((filtered & EXHAUSTED) == EXHAUSTED))
        pipeline.store(self.limiting, limited.value & (self.limiting | reached.value) & ~exhausted.value, reached)

        # The proportional term, as its change since the last sample.
        seen = Signal(CODE_BITS)
        jump = pipeline.subtract("jump", pipeline.capture("voltage", readings.vo), Term(seen, 0))
        rise = pipeline.clip("rise", jump, logic.change_bits)
        change = pipeline.subtract("change", push, pipeline.scale("pull", rise, logic.proportional))
        now_seen = pipeline.add("now_seen", Term(seen, 0), rise)
        pipeline.store(seen, now_seen.value, now_seen, change)

        integrator = Integrator(logic, change_bits=len(change.value))
        m.submodules.integrator = ResetInserter(at_rest)(integrator)
        m.d.comb += [integrator.step.eq(pipeline.strobe(change.ready)), integrator.change.eq(change.value)]
        wanted = Term(
            integrator.value.shift_right(logic.fraction_bits - DENSITY_FRACTION_BITS), change.ready + integrator.latency
        )

        smoothed = pipeline.approach("filtered", filtered, wanted, logic.filter_shift)
        assert pipeline.store(filtered, smoothed.value, smoothed).ready < LOOP_CLOCKS
        with m.If(at_rest):
            m.d.sync += [filtered.eq(0), balance.eq(0), self.limiting.eq(0)]

        last = pipeline.strobe(LOOP_CLOCKS - 1)
        fraction, above_one, negative = filtered[:DENSITY_FRACTION_BITS], filtered[DENSITY_FRACTION_BITS], filtered[-1]
        with m.If(last):
            m.d.sync += self.density.eq(Mux(negative, 0, Mux(above_one, FULL_DENSITY, Cat(fraction, 0))))
        m.d.sync += self.updated.eq(last)
        with m.FSM():
            with m.State("READY"):  # The next sample starts the pipeline.
                m.d.comb += self.started.eq(readings.sample)
                with m.If(readings.sample):
                    m.next = "BUSY"
            with m.State("BUSY"):  # The pipeline works, and samples are ignored.
                with m.If(last):
                    m.next = "READY"
        return m


def _clip(value: int, lowest: int, highest: int) -> int:
    return min(max(value, lowest), highest)


@dataclass
class LoopModel:
    """One integrator serves both the voltage and the current limit, and takes whichever asks for less.

    The `balance` sums up the difference between the two, and its sign chooses. Choosing anew on each sample would
    rectify their ripple, and hold the output below both. The limit is `limiting` from when the current reaches it,
    for as long as it is chosen and the link has more to give.

    The proportional term acts on the voltage alone. So a new target is approached without overshoot, and in the
    current limit that term stands for the capacitor's current, which makes the loop the same for every load.

    While a battery's current sensor stands still, the loop is `retreating` from any density that could pass the limit.
    """

    logic: LoopParameters
    seen: int = 0
    balance: int = 0
    integrator: int = 0
    filtered: int = 0
    limiting: bool = False
    retreating: bool = False
    _blind: _BlindModel = field(default_factory=_BlindModel)

    def step(self, vo: int, io: int, vo_target: int, io_limit: int, *, idle: bool = False) -> int:
        """The density that follows this sample. An `idle` loop only watches the voltage."""
        logic = self.logic
        change = clip_to_bits(vo - self.seen, logic.change_bits)
        self.seen += change
        if logic.blind:
            self.retreating = self._blind.is_too_dense(logic.blind, io, io_limit, _clip(self.filtered, 0, FULL_DENSITY))
        shortfall = codes_below(vo_target, vo)
        if logic.band_bits:
            idle |= shortfall < -1 << logic.band_bits - 1
            shortfall = clip_to_bits(shortfall, logic.band_bits)
        if idle:
            self.balance, self.integrator, self.filtered, self.limiting = 0, 0, 0, False
            return 0
        spare_current = codes_below(io_limit, io)
        for_voltage, for_current = logic.voltage_integral * shortfall, logic.current_integral * spare_current
        limited = io_limit != NO_LIMIT and self.balance < 0
        self.limiting = limited and (self.limiting or spare_current <= 0) and self.filtered < EXHAUSTED
        self.balance = clip_to_bits(self.balance + for_current - for_voltage, logic.balance_bits)
        push = for_current if limited else for_voltage
        if logic.blind and self.retreating:
            push = -logic.blind.retreat
        self.integrator = _clip(self.integrator + push - logic.proportional * change, *logic.integrator_range)
        self.filtered += (
            (self.integrator >> logic.fraction_bits - DENSITY_FRACTION_BITS) - self.filtered
        ) >> logic.filter_shift
        return _clip(self.filtered, 0, FULL_DENSITY)


class LoopGate(wiring.Component):
    """A loop that ran while the bridge is `resting` would wind up, so it is `idle` then. It wakes on a sample.

    `taken` has the samples that the loop is to take. A battery's loop skips those of a brief loss of lock, and goes on
    where it was. If it began again from 0, it would never get past a density whose ring costs it the lock.
    Such losses add up while no current flows: with no primary, its own pulses would keep the tank ringing for ever.
    """

    readings: In(READINGS)
    resting: In(1)
    stopped: In(1)
    on_trial: In(1)
    taken: Out(READINGS)
    idle: Out(1)

    def __init__(self, logic: ReceiverParameters) -> None:
        self._logic = logic
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        readings, was_resting = self.readings, Signal(init=1, name="was_resting")
        m.d.sync += was_resting.eq(self.resting)
        connect(m, flipped(self.readings), flipped(self.taken))
        gives_up: Value = self.resting
        is_deserted = Signal()
        if self._logic.relock_samples:
            m.submodules.relock = relock = Countdown(self._logic.relock_samples + 1)
            charges = Signal()
            m.d.sync += charges.eq(readings.sample & ~was_resting & readings.io[_CHARGING_BITS:].any())
            m.d.comb += [relock.restart.eq(self.idle | charges), relock.enable.eq(readings.sample & was_resting)]
            m.d.comb += self.taken.sample.eq(readings.sample & (self.idle | ~was_resting))
            m.d.comb += is_deserted.eq(was_resting & relock.done)
            gives_up = self.stopped | is_deserted
        wakes = readings.sample & ~self.resting & self._may_start(m, was_resting, is_deserted)
        with m.FSM():
            with m.State("IDLE"):  # The loop holds d2 at 0, and only watches the voltage.
                m.d.comb += self.idle.eq(1)
                with m.If(wakes & ~gives_up):
                    m.next = "RUNNING"
            with m.State("RUNNING"):  # The loop regulates, or waits out a brief loss of lock.
                with m.If(gives_up):
                    m.next = "IDLE"
        return m

    def _may_start(self, m: Module, was_resting: Value, is_deserted: Value) -> Value:
        """It waits out the primary's soft start. A loop that lags behind a rising d1 passes a battery's limit.

        An empty output would reach its target just as d1 nears 1, where the rings of two sides add up. An output that
        is still up has a load to feed, and does not wait. But for a ping that wait is the sign of life, so there only a
        brief loss of lock, which is no new ping, is spared it. A receiver that `is_deserted` waits too,
        unless its comparator is `on_trial`: that test soon leaves the pulses to the diodes, which cannot ring the tank.
        """
        logic, readings = self._logic, self.readings
        if not logic.hold_off_samples:
            return Const(1)
        m.submodules.hold_off = hold_off = Countdown(logic.hold_off_samples + 1)
        m.d.comb += [hold_off.restart.eq(was_resting), hold_off.enable.eq(readings.sample)]
        cannot_wait = Signal()
        if logic.brief_samples:
            lowest, drained = logic.drained
            m.submodules.gap = gap = Countdown(logic.brief_samples + 1)
            m.d.comb += [gap.restart.eq(~was_resting), gap.enable.eq(readings.sample)]
            m.d.comb += hold_off.restart.eq(gap.done | (is_deserted & ~self.on_trial))
            with m.If(readings.sample):
                m.d.sync += cannot_wait.eq(at_least(readings.vo, lowest) & ~at_least(readings.vo, drained))
        elif not logic.loop.band_bits:
            with m.If(readings.sample):
                m.d.sync += cannot_wait.eq(readings.vo > readings.vo_target[1:])
        return (hold_off.done | cannot_wait) & ~was_resting
