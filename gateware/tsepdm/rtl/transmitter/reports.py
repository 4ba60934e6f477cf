"""From the receiver's reports to the ceiling of i1 and the limit of the drive, as far as those reports can be believed.

Either may always fall. It rises only while the reports fit the power that is sent, and answer its last steps.
"""

from typing import NamedTuple

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tsepdm.design.receiver.logic import CODE_BITS
from tsepdm.design.transmitter.logic import (
    MISFITS_TO_STOP,
    MOST_UNANSWERED,
    REPORTS_TO_RETRY,
    CeilingParameters,
    ChargerParameters,
    ReportParameters,
    SupplyParameters,
)
from tsepdm.rtl.pipeline import Pipeline, Term, at_least
from tsepdm.rtl.primitives import Countdown
from tsepdm.rtl.receiver.charge_end import ChargeEnd
from tsepdm.rtl.receiver.loop import room_below
from tsepdm.rtl.transmitter.meter import POWER
from tsepdm.rtl.transmitter.serial import Operand, Serial, Stream, multiply
from tsepdm.rtl.transmitter.supervisor import PHASE

READINGS = wiring.Signature(
    {"vo": Out(CODE_BITS), "io": Out(CODE_BITS), "vo_target": Out(CODE_BITS), "io_limit": Out(CODE_BITS)}
)
"""The last good report, and the set points in the same codes."""

STATUS = wiring.Signature({"limiting": Out(1), "charged": Out(1), "mistrusted": Out(1)})
"""The transmitter's ports of those names."""

_LEAST_MOVE = 2  # codes, which is more than the noise of a mean


class _Report(NamedTuple):
    """A report, and what the transmitter itself knew as it came."""

    volts: Value
    """With the diodes' drop."""
    shortfall: Stream
    spare: Stream
    received: Stream
    sent: Stream
    slack: Stream
    loaded: Value
    too_little: Value
    """Was received, for what was sent."""
    too_much: Value


class _Movement(NamedTuple):
    """Of a reading, since it last moved."""

    change: Stream
    rose: Value
    fell: Value


class ReportLoop(wiring.Component):
    """What a supply and a charger share. The `readings` must hold still for `REPORT_CLOCKS` after each `report`.

    It is `fresh` in a rest and while it has stopped, and starts again from values that are safe at every corner.
    `forget` also drops what the reports have shown. `slack` is the headroom beyond the `limit` of the drive.
    """

    readings: In(READINGS)
    power: In(POWER)
    phase: In(PHASE)
    report: In(1)
    sample: In(1)
    slack: In(signed(CODE_BITS + 1))
    withheld: In(1)
    waking: In(1)
    forget: In(1)
    ceiling: Out(CODE_BITS)
    limit: Out(CODE_BITS)
    wanted: Out(1, init=1)
    present: Out(1)
    lightly_loaded: Out(1)
    status: Out(STATUS)

    def __init__(self, law: CeilingParameters, logic: ReportParameters) -> None:
        self._law, self._shared = law, logic
        self._fresh, self._done = Signal(name="fresh", init=1), Signal(name="done")
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        logic, readings, pipeline = self._shared, self.readings, Pipeline(m, self.report)
        shortfall = room_below(pipeline, "shortfall_word", readings.vo_target, readings.vo)
        spare = room_below(pipeline, "spare_word", readings.io_limit, readings.io)
        volts = pipeline.capture("volts", (readings.vo + logic.drop)[: CODE_BITS + 1]).value
        product = multiply(m, "product", volts, readings.io, self.report)
        serial = self._serial = Serial(m, pipeline.strobe(product.ready))
        m.d.comb += self._done.eq(serial.done)
        m.d.sync += self._fresh.eq(self.phase.resting | self.forget | self.status.mistrusted | self.status.charged)

        received = serial.read("received", product.value)
        sent = serial.read("sent", pipeline.capture("sent_word", self._mean_power(m)).value)
        most = serial.scale("most_sent", received, logic.most_gain, logic.fraction_bits)
        least = serial.scale("least_sent", received, logic.least_gain, logic.fraction_bits)
        report = _Report(
            volts=volts,
            shortfall=serial.read("shortfall", shortfall.value),
            spare=serial.read("spare", spare.value),
            received=received,
            sent=sent,
            slack=serial.read("slack_bits", pipeline.capture("slack_word", self.slack).value),
            loaded=pipeline.capture("was_loaded", self.power.loaded).value,
            too_little=serial.less("too_little", most, serial.subtract("sent_at_least", sent, logic.most_slack)).value,
            too_much=serial.less("too_much", serial.add("sent_at_most", sent, logic.least_slack), least).value,
        )
        start = pipeline.scale("start", Term(readings.vo_target, 0), logic.start_gain).value[logic.fraction_bits :]
        self._regulate(
            m, report, pipeline.follow("first_ceiling", _at_most(start, self._law.idle_ceiling), shortfall).value
        )

        if logic.charge:
            charge_end = ChargeEnd(logic.charge)
            m.submodules.charge_end = ResetInserter(self.forget)(charge_end)
            m.d.comb += [
                charge_end.step.eq(self._done),
                charge_end.io.eq(readings.io),
                charge_end.shortfall.eq(shortfall.value),
                self.status.charged.eq(charge_end.charged),
            ]
        return m

    def _regulate(self, m: Module, report: _Report, first_ceiling: Value) -> None:
        raise NotImplementedError

    def _mean_power(self, m: Module) -> Value:
        shift = self._shared.mean_shift
        m.submodules.window = window = Countdown((1 << shift) + 1)
        total = Signal(signed(CODE_BITS + 1 + shift))
        mean = Signal(signed(CODE_BITS + 1))
        m.d.comb += [window.enable.eq(self.sample), window.restart.eq(window.done)]
        with m.If(self.sample):
            m.d.sync += total.eq(total + self.power.surplus)
        with m.If(window.done):
            m.d.sync += [total.eq(0), mean.eq(total[shift:])]
        return mean

    def _movement(self, m: Module, name: str, reading: Value, least: Operand) -> _Movement:
        serial, anchor = self._serial, Signal(CODE_BITS, name=f"{name}_anchor")
        now, before = serial.read(f"{name}_now", reading), serial.read(f"{name}_before", anchor)
        change, drop = serial.subtract(f"{name}_change", now, before), serial.subtract(f"{name}_drop", before, now)
        rose, fell = serial.less(f"{name}_rose", least, change).value, serial.less(f"{name}_fell", least, drop).value
        with m.If(self._done & (rose | fell)):
            m.d.sync += anchor.eq(reading)
        return _Movement(change, rose, fell)

    def _budget(self, m: Module, name: str, *, answered: Value, stepped: Value) -> Value:
        """Whether another step may be taken. Each one uses some of it up, and an answer brings it all back."""
        unanswered = Signal(MOST_UNANSWERED, name=f"{name}_unanswered")  # a bit for each step
        with m.If(self._fresh):
            m.d.sync += unanswered.eq(0)
        with m.Elif(self._done & answered):
            m.d.sync += unanswered.eq(stepped)
        with m.Elif(self._done & stepped):
            m.d.sync += unanswered.eq(Cat(1, unanswered))
        return answered | ~unanswered[-1]

    def _judge(self, m: Module, *, misfit: Value, excused: Value, sticks: Value, voltage: _Movement) -> None:
        """Stops after some misfits, of which those that are `excused` do not count, and retries after many that fit.

        A voltage that `sticks` is a misfit until it moves, though it fits the power once that has stopped.
        """
        mistrusted, stuck = self.status.mistrusted, Signal(name="stuck")
        count = Signal(range(REPORTS_TO_RETRY))
        turns = Signal()
        wrong = Signal()
        m.d.sync += [
            turns.eq(count == Mux(mistrusted, REPORTS_TO_RETRY - 1, MISFITS_TO_STOP - 1)),
            wrong.eq(misfit | stuck),
        ]
        with m.If(self.forget):
            m.d.sync += [count.eq(0), mistrusted.eq(0), stuck.eq(0)]
        with m.Elif(self._done):
            m.d.sync += stuck.eq((stuck | sticks) & ~voltage.rose & ~voltage.fell)
            with m.If(wrong == mistrusted):
                m.d.sync += count.eq(0)
            with m.Elif(~excused):
                m.d.sync += [count.eq(Mux(turns, 0, count + 1)), mistrusted.eq(mistrusted ^ turns)]

    def _integrate(self, m: Module, state: Signal, new: Stream, when: Value, fraction_bits: int) -> None:
        word = self._serial.collect(f"{state.name}_next", new, len(state), fraction_bits)
        loads = Signal(name=f"{state.name}_loads")
        # The sign can be set only if an input has changed between two passes.
        m.d.sync += loads.eq(self._done & when & ~new.bit)
        with m.If(loads):
            m.d.sync += state.eq(word)


def _at_most(value: Value, most: int) -> Value:
    return Mux(at_least(value, most), most, value)[: most.bit_length()]


class SupplyLoop(ReportLoop):
    """The ceiling integrates the voltage's error, and the limit of the drive the current's."""

    def __init__(self, law: CeilingParameters, logic: SupplyParameters) -> None:
        self._logic = logic
        super().__init__(law, logic)

    def _regulate(self, m: Module, report: _Report, first_ceiling: Value) -> None:
        law, logic, serial, bits = self._law, self._logic, self._serial, self._logic.fraction_bits
        ceiling, limit = (
            Signal(CODE_BITS + bits, name="ceiling"),
            Signal(law.most_drive.bit_length() + bits, name="limit"),
        )
        fits = ~report.too_little & ~report.too_much
        low = serial.less("low", logic.band, report.shortfall).value
        high = serial.less("high", report.shortfall, -4 * logic.band).value
        is_up = serial.less("is_up", report.shortfall, logic.drained).value
        ceiling_rules = serial.less("ceiling_rules", report.slack, 0).value

        largest = 1 << logic.error_bits - 1
        error = serial.within("error", report.shortfall, -largest, largest - 1)
        size = serial.greater("size", error, serial.subtract("negated", 0, error))
        # With no load, only the peaks of i1 raise the output, and it answers far more slowly.
        answer = serial.choose("answer", Term(report.loaded, 0), size.halved(3), size.halved(6))
        voltage = self._movement(m, "vo", self.readings.vo, answer)
        for_voltage = serial.scale("for_voltage", error, logic.voltage_gain, bits)
        step = serial.lesser("step", for_voltage, serial.subtract("tracking", logic.margin, report.slack).halved())
        total = serial.add("ceiling_total", serial.read("old_ceiling", ceiling, fraction_bits=bits), step)
        highest = serial.either("highest", report.loaded, law.ceiling, law.idle_ceiling)
        falls, capped = serial.less("falls", step, 0).value, serial.less("capped", highest, total)
        new_ceiling = serial.choose(
            "new_ceiling", capped, highest, serial.greater("lifted", total, serial.read("floor", first_ceiling))
        )
        moves, stepped = Signal(name="moves"), Signal(name="stepped")
        may_step = self._budget(m, "ceiling", answered=voltage.rose | voltage.fell, stepped=stepped)
        # With no load, nothing answers a lower ceiling, and it would wind down until the next load found too little.
        m.d.comb += [
            moves.eq(Mux(falls, report.loaded | may_step, fits & may_step)),
            stepped.eq(moves & ~capped.value & ~(falls & report.loaded)),
        ]
        self._integrate(m, ceiling, new_ceiling, moves, bits)

        for_current = serial.scale("for_current", report.spare, logic.current_gain, bits)
        total = serial.add("limit_total", serial.read("old_limit", limit, fraction_bits=bits), for_current)
        too_high = serial.less("too_high", report.spare, 0).value
        new_limit = serial.within("new_limit", total, logic.lowest_drive, law.most_drive)
        self._integrate(m, limit, new_limit, too_high | (fits & ~ceiling_rules & report.loaded), bits)

        io = self.readings.io
        output = self._movement(m, "output", self.readings.vo, logic.filling)
        self._judge(
            m,
            misfit=~fits,
            excused=(report.too_little & output.rose) | (report.too_much & output.fell),
            sticks=low & ceiling_rules & report.loaded & ~may_step,
            voltage=voltage,
        )
        with m.If(self._done):
            m.d.sync += [
                self.present.eq(is_up | output.rose),
                self.lightly_loaded.eq(at_least(io, logic.light[0]) & ~at_least(io, logic.light[1]) & ~high),
                self.status.limiting.eq(report.loaded & ~ceiling_rules & low & ~self.readings.io_limit.all()),
            ]
        first_limit = Pipeline(m, self.report).scale("first", Term(self.readings.io_limit, 0), logic.first_drive_gain)
        with m.If(self._fresh):
            m.d.sync += [
                ceiling.eq(first_ceiling << bits),
                limit.eq(_at_most(first_limit.value[bits:], law.most_drive) << bits),
            ]
            m.d.sync += [self.present.eq(0), self.lightly_loaded.eq(0), self.status.limiting.eq(0)]
        m.d.comb += [self.ceiling.eq(ceiling[bits:]), self.limit.eq(limit[bits:])]


class ChargerLoop(ReportLoop):
    """The reports move the power that is asked for, and the limit of the drive follows that from the supply current.

    The ceiling seeks the battery, and then stays just above i1. After a load has gone it seeks again only once the
    reports have shown that, so reports that stick cannot have it pump up an output whose battery has gone.
    """

    def __init__(self, law: CeilingParameters, logic: ChargerParameters) -> None:
        self._logic, self._waits = logic, Signal(name="waits")
        super().__init__(law, logic)

    def _regulate(self, m: Module, report: _Report, first_ceiling: Value) -> None:
        law, logic, serial, bits = self._law, self._logic, self._serial, self._logic.fraction_bits
        asked = Signal(CODE_BITS + 2, name="asked")  # with two bits of fraction
        voltage = self._movement(m, "vo", self.readings.vo, _LEAST_MOVE)
        least = serial.within("answer", report.spare.halved(3), _LEAST_MOVE, logic.answer)
        current = self._movement(m, "io", self.readings.io, least)
        fits = ~report.too_little & ~report.too_much
        enough = Signal()
        rising = Signal(init=1)

        allowed = serial.read(
            "allowed", multiply(m, "at_limit", report.volts, self.readings.io_limit, self.report).value
        )
        for_current = serial.scale(
            "for_current", serial.subtract("lack", allowed, report.received), logic.current_gain, bits
        )
        for_voltage = serial.scale("for_voltage", report.shortfall, logic.voltage_gain, bits)
        by_voltage = serial.less("by_voltage", for_voltage, for_current)
        step = serial.choose("step", by_voltage, for_voltage, for_current)
        # Power that the link does not carry is not asked for, or it would all come at once when the link recovers.
        carried = serial.add("carried", report.sent, 2 * logic.least_power)
        base = serial.lesser("base", serial.read("old_power", asked, fraction_bits=2), carried)
        # Into a shorted battery a little power is a large current, and the step, which is a power too, is then small.
        tolerated = serial.read("io_limit", self.readings.io_limit).halved(2)
        excess = serial.less("excess", serial.add("beyond", report.spare, tolerated), 0)
        base = serial.choose("kept", excess, base.halved(), base)
        new_power = serial.within("new_power", serial.add("power_total", base, step), 0, logic.most_power)
        falls, rises = serial.less("falls", step, 0).value, Signal(name="rises")
        may_step = self._budget(m, "power", answered=current.rose | current.fell | ~enough, stepped=rises)
        m.d.comb += rises.eq(~falls & may_step & (fits | (rising & ~current.fell)))
        self._integrate(m, asked, new_power, falls | rises, 2)

        ceiling_rules = serial.less("ceiling_rules", report.slack, logic.margin // 4)
        tracking = serial.subtract("tracking", logic.margin, report.slack).halved()
        ceiling_step = serial.choose("ceiling_step", ceiling_rules, law.span // 4, tracking)
        total = serial.add("ceiling_total", serial.read("old_ceiling", self.ceiling), ceiling_step)
        capped, lifts = serial.less("capped", law.ceiling, total), Signal(name="lifts")
        answered = voltage.rose | voltage.fell | logic.is_stiff
        may_lift, ceiling_falls = (
            self._budget(m, "ceiling", answered=answered, stepped=lifts),
            serial.less("ceiling_falls", ceiling_step, 0),
        )
        m.d.comb += lifts.eq(report.loaded & may_lift & ~ceiling_falls.value & ~capped.value)
        # If the load has gone since the report came, this would undo the drop of the ceiling.
        self._integrate(m, self.ceiling, total, self.power.loaded & (lifts | (report.loaded & ceiling_falls.value)), 0)
        self._seek(m, first_ceiling)

        self._judge(
            m,
            misfit=~fits,
            excused=(report.too_little & current.rose) | (report.too_much & current.fell),
            sticks=report.loaded & ceiling_rules.value & ~may_lift,
            voltage=voltage,
        )
        jumps = serial.less("jumps", logic.jump, voltage.change).value  # so these are another receiver's reports
        with m.If(self._done):
            m.d.sync += [
                rising.eq(current.rose | (rising & ~current.fell)),
                self.status.limiting.eq(report.loaded & ~by_voltage.value & ~self.readings.io_limit.all()),
            ]
            with m.If(jumps & report.loaded & ~report.too_little & current.fell):
                m.d.sync += self.status.mistrusted.eq(1)
        with m.If(self._fresh):
            m.d.sync += [asked.eq(0), rising.eq(1), self.status.limiting.eq(0)]
        m.d.sync += enough.eq(at_least(asked[2:], logic.least_power))
        m.d.comb += self.wanted.eq(enough | self.waking)
        self._follow(m, Mux(self.waking, logic.waking_power, asked[2:]))

    def _is_held(self) -> Value:
        """Whether the ceiling holds the power back."""
        return self.slack[-1] | self.withheld

    def _seek(self, m: Module, first_ceiling: Value) -> None:
        m.submodules.pace = pace = Countdown(self._logic.seek_clocks)
        reading = Cat(self.readings.io, self.readings.vo[:2])  # enough of it to see that it is alive
        before = Signal(len(reading))
        differs = Signal()
        m.submodules.older = older = Countdown(MOST_UNANSWERED + 1)  # the reports that are from before the load went
        unreported = Signal()
        was_loaded = Signal()
        lift = Signal(CODE_BITS)
        load_goes = was_loaded & ~self.power.loaded
        restarts = Signal(init=1)
        flows = Signal()
        has_flowed = Signal()
        is_reported = older.done & ~load_goes & ~flows & (has_flowed | differs)
        may_seek = self.phase.pinging & ~self._waits & ~self.waking
        seeks = pace.done & may_seek & self._is_held() & ~at_least(self.ceiling, self._law.idle_ceiling)
        m.d.comb += [pace.restart.eq(pace.done), older.restart.eq(load_goes), older.enable.eq(self.report)]
        m.d.sync += [
            before.eq(reading),
            differs.eq(reading != before),
            was_loaded.eq(self.power.loaded),
            restarts.eq(~self.phase.running | load_goes),
            flows.eq(at_least(self.readings.io, self._logic.answer)),
            has_flowed.eq(flows | (has_flowed & ~(self.power.loaded & ~was_loaded))),
            unreported.eq(~is_reported & ~self.forget & (unreported | (load_goes & ~self.status.mistrusted))),
            self._waits.eq((~older.done | unreported) & ~self.waking),
            lift.eq(Mux(self.power.loaded & ~was_loaded, self._law.span // 4, seeks)),
        ]
        with m.If(restarts):
            m.d.sync += self.ceiling.eq(first_ceiling)
        with m.Elif(lift.any()):
            m.d.sync += self.ceiling.eq(self.ceiling + lift)

    def _follow(self, m: Module, asked: Value) -> None:
        most, shift, pipeline = self._law.most_drive, self._logic.drive_shift, Pipeline(m, self.sample)
        limit = Signal(most.bit_length() + shift + 1, name="limit")
        # A sum of complements takes half the cells of a difference.
        not_aim = pipeline.capture("not_aim", ~Cat(Mux(self._is_held(), 0, asked), 0).as_signed())
        error = pipeline.follow("power_error", ~(not_aim.value + self.power.surplus), not_aim)
        total = pipeline.follow("limit_total", limit + error.value, error)
        at_most = pipeline.follow("at_most", at_least(total.value[shift:-1], most), total)
        pipeline.store(limit, total.value, at_most, when=~total.value[-1] & ~at_most.value)
        # It would wind up while the ceiling may not seek, and the battery would then get all of that at once.
        with m.If(~self.phase.running | self._waits):
            m.d.sync += limit.eq(0)
        m.d.comb += self.limit.eq(limit[shift:])
