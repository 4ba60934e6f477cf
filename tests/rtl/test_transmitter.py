"""Each part of the sensing transmitter against its integer model, to the ends of its ports and at its fastest."""

import ctypes
import random
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from amaranth import Shape
from amaranth.lib.wiring import In

from helpers import TANKS, design_with, into_diodes
from random_links import KINDS, random_link
from tsepdm import FULL_DENSITY
from tsepdm.design.receiver.logic import LOOP_CLOCKS, NO_LIMIT
from tsepdm.design.transmitter.logic import CREEP_BITS, MOST_UNANSWERED, REPORT_CLOCKS, SUPPLY_READING
from tsepdm.export.conversion import convert
from tsepdm.rtl.receiver.charge_end import ChargeModel
from tsepdm.rtl.receiver.loop import codes_below
from tsepdm.rtl.transmitter import model as models
from tsepdm.rtl.transmitter.diodes import CeilingLaw
from tsepdm.rtl.transmitter.following import FollowingLaw
from tsepdm.rtl.transmitter.limiter import Creep, Limiter
from tsepdm.rtl.transmitter.meter import PowerMeter
from tsepdm.rtl.transmitter.reports import ChargerLoop, SupplyLoop
from tsepdm.rtl.transmitter.supervisor import Supervisor
from tsepdm.spec.clocks import FEWEST_CLOCKS
from tsepdm_sim import make_design
from tsepdm_sim.compiler.libraries import build_with_rtl

pytestmark = pytest.mark.slow

BENCH = """#include "rtl.hpp"
static Dut dut;
EXPORT void power_up() { dut = Dut(); }
EXPORT void run(int clocks) { while (clocks--) dut.clock(); }
"""


class Compiled:
    """A part in the compiled simulator. A port has no prefix from its interface, and an output is an attribute."""

    def __init__(self, kind, *parameters):
        component, source, self._shapes = kind(*parameters), BENCH, {}
        for path, member, _ in component.signature.flatten(component):
            port, name = "__".join(path), path[-1]
            self._shapes[name] = Shape.cast(member.shape)
            if member.flow == In:
                source += f"EXPORT void set_{name}(int value) {{ dut.set_{port}(value); }}\n"
            else:
                source += f"EXPORT int get_{name}() {{ return dut.{port}(); }}\n"
        component._MustUse__silence = True  # the cache may have its Verilog
        Path("bench.cpp").write_text(source)
        designs = {"dut": ("dut", convert(lambda: component, "dut", (kind.__name__, parameters)))}
        self._library = ctypes.CDLL(str(build_with_rtl(Path("bench.cpp").absolute(), designs, optimise="-O0")))
        self._library.power_up()
        self.run()

    def run(self, clocks=1, **inputs):
        """The inputs keep these values."""
        for name, value in inputs.items():
            self._library[f"set_{name}"](value & (1 << self._shapes[name].width) - 1)
        self._library.run(clocks)

    def strobe(self, name, clocks, **inputs):
        self.run(**inputs, **{name: 1})
        self.run(clocks - 1, **{name: 0})

    def __getattr__(self, name):
        value, shape = self._library[f"get_{name}"](), self._shapes[name]
        return value - (value >> shape.width - 1 << shape.width) if shape.signed else value


@cache
def design_of(link):
    if link == "waking":
        return design_with("regulator.boot_time=5ms", spec=TANKS / "wireless.toml")
    if link == "lossy":  # at full scale, the primary's own loss is beyond the scale of ig
        return into_diodes("window", "load.power=5W")
    return into_diodes(link) if isinstance(link, str) else make_design(random_link(link))


def on_links(*names, like=()):
    """And, in the extended tests, on an accepted random link of each of those kinds."""
    seeds = [pytest.param(3 * len(KINDS) + KINDS.index(kind), marks=pytest.mark.extended) for kind in like]
    return pytest.mark.parametrize("link", [*names, *seeds])


def code(rng, *near, spread=40):
    """At an end of the scale, anywhere on it, or near one of those codes."""
    chosen = [each + rng.randint(-spread, spread) for each in near * 4]
    return min(max(rng.choice([0, NO_LIMIT, rng.randint(0, NO_LIMIT), *chosen]), 0), NO_LIMIT)


def stretches(rng, count, longest, *near):
    """Noisy codes that stay at each level for a while."""
    for _ in range(count):
        level, noise = code(rng, *near), rng.choice([0, 3, 30])
        for _ in range(rng.randint(1, longest)):
            yield min(max(level + rng.randint(-noise, noise), 0), NO_LIMIT)


@on_links("window", "waking")
def test_the_supervisor(link):
    logic = replace(design_of(link).transmitter.logic, ping_ticks=9, rest_ticks=13)
    rtl, model, rng = Compiled(Supervisor, logic), models.SupervisorModel(logic), random.Random(1)
    moves, rests = set(), set()
    for clock in range(30_000):
        if clock % 500 == 0:
            chances = {name: rng.choice([0, 0.002, 0.05]) for name in ("stop", "found", "lost", "present", "absent")}
        inputs = {name: rng.random() < chance for name, chance in chances.items()}
        inputs |= {"tick": clock % 4 == 0, "allowed": rng.random() < 0.995}
        before = model.state
        rtl.run(**inputs)
        model.clock(**inputs)
        states = [state for state in ("resting", "pinging", "powering") if getattr(rtl, state)] or ["ready"]
        assert states == [model.state] and rtl.running == (model.state in ("pinging", "powering")), clock
        moves.add((before, model.state))
        rests.add(model.rest)
    assert len(moves) == 12 and len(rests) == (14 if link == "window" else 1)


@on_links("window", "lossy", "waking", like=("diode charger", "waking"))
def test_the_meter(link):
    logic, rng, seen = design_of(link).transmitter.logic.meter, random.Random(1), set()
    rtl, model = Compiled(PowerMeter, logic), models.MeterModel(logic)
    for _ in range(logic.tail_samples + 1):
        rtl.strobe("sample", LOOP_CLOCKS, running=1)
    currents = zip(stretches(rng, 300, 99, 300), stretches(rng, 300, 99, logic.floor, logic.light), strict=False)
    for number, (i1, ig) in enumerate(currents):
        inputs = {"i1": i1, "ig": ig, "needs_more": number % 3000 > 1500, "pinging": number % 700 > 400}
        rtl.strobe("sample", LOOP_CLOCKS, **inputs)
        model.sample(**inputs)
        assert (rtl.surplus, rtl.loaded) == (model.surplus, model.loaded), (number, i1, ig)
        seen.add(model.loaded)
    assert seen == {False, True}


def test_the_meter_ignores_the_tail_of_ig_after_an_overrun():
    logic = replace(design_of("window").transmitter.logic.meter, stored=100)
    rtl, loaded = Compiled(PowerMeter, logic), []
    for number in range(3 * logic.tail_samples):
        rtl.strobe("overrun" if number == 2 * logic.tail_samples - 9 else "pulsed", 2, running=1, ig=NO_LIMIT)
        rtl.strobe("sample", LOOP_CLOCKS)
        loaded.append(rtl.loaded)
    assert loaded[logic.tail_samples :].count(0) == logic.tail_samples - 1 and loaded[-1]


def test_pulses_that_ig_does_not_show_add_up_from_ping_to_ping():
    logic = design_of("window").transmitter.logic.meter
    rtl = Compiled(PowerMeter, logic)
    for _ in range(logic.blind_pulses):
        assert not rtl.failed
        rtl.strobe("sample", LOOP_CLOCKS, pinging=0, ig=SUPPLY_READING - 1)
        rtl.strobe("pulsed", 4, pinging=1)
    assert rtl.failed
    rtl.strobe("sample", LOOP_CLOCKS, ig=SUPPLY_READING)
    assert not rtl.failed


def test_a_supply_current_that_stays_at_its_full_scale_has_failed_until_it_comes_down():
    logic = design_of("window").transmitter.logic.meter
    rtl = Compiled(PowerMeter, logic)
    for readings in ([NO_LIMIT] * (logic.pegged_samples - 1), [NO_LIMIT - 1], [NO_LIMIT] * logic.pegged_samples):
        assert not rtl.failed
        for ig in readings:
            rtl.strobe("sample", LOOP_CLOCKS, ig=ig)
    assert rtl.failed and rtl.blind
    rtl.strobe("sample", LOOP_CLOCKS, ig=SUPPLY_READING)
    assert not rtl.failed


@on_links("supply", like=("window", "waking"))
def test_the_limiter(link):
    logic, rng, seen = design_of(link).transmitter.logic.limiter, random.Random(1), set()
    rtl, model = Compiled(Limiter, logic), models.LimiterModel(logic)
    for step in range(20_000):
        if step % 500 == 0:
            density, pinging, lenient = rng.choice([0, 1, rng.random()]), rng.random() < 0.8, rng.random() < 0.5
            ceiling = max(code(rng, 1500), lenient * logic.leeway)
            rtl.run(ceiling=ceiling - lenient * logic.leeway, lenient=lenient)
        i1, pulsed = code(rng, ceiling, ceiling + logic.above, spread=2 * logic.pulse), rng.random() < density
        rtl.run(step=1, sample=1, i1=i1, pulsed=pulsed, pinging=pinging)
        rtl.run(FEWEST_CLOCKS - 2, step=0, sample=0, pulsed=0)  # the core looks as the step ends
        model.step(pulsed=pulsed)
        expected = pinging and model.withholds(i1, ceiling), model.is_overrun(i1, ceiling)
        assert (rtl.withhold, rtl.overrun) == expected, step
        rtl.run()
        seen.add(expected)
    assert len(seen) == 4


@pytest.mark.parametrize("powering", [False, True])
def test_the_creep(powering):
    logic, rng, seen = design_of("window").transmitter.logic.limiter, random.Random(1), set()
    rtl, pace = Compiled(Creep, logic), logic.release_clocks if powering else logic.creep_clocks
    rtl.run(2 * logic.creep_clocks, powering=powering, modulating=1, wanted=FULL_DENSITY)
    for chance in (0, 0.1, 0.7):
        # A ping that follows a load starts from 0. Each round below then ends soon after a step of the limit.
        rtl.run(powering=1, pinging=0)
        rtl.run(powering=0, pinging=1)
        rtl.run(powering=powering, pinging=not powering)
        assert rtl.d1 == 0 and rtl.creeping
        while not rtl.d1:
            rtl.run()
        model = models.CreepModel(limit=1)
        rtl.run(4)
        for number in range(2 << CREEP_BITS):
            withhold, wanted = rng.random() < chance, rng.choice([FULL_DENSITY, rng.randint(0, FULL_DENSITY)])
            dropped = withhold and rng.random() < 0.7
            rtl.strobe("dropped" if dropped else "modulating", 1, withhold=withhold, wanted=wanted)
            rtl.run(pace - 1, modulating=1)
            model.pace(withhold=withhold, dropped=dropped)
            assert rtl.d1 == model.density(wanted), number
            seen.add(model.limit)
        assert rtl.creeping == model.creeping
    assert {0, 1 << CREEP_BITS} < seen


@on_links("window", "lossy", like=("window",))
def test_the_ceiling(link):
    law, rng, seen = design_of(link).transmitter.logic.law, random.Random(1), set()
    rtl, model = Compiled(CeilingLaw, law), models.CeilingModel(law)
    near = law.ceiling, law.ceiling - law.most_drive // 2, law.ceiling - law.most_drive
    for number, i1 in enumerate(stretches(rng, 60, 10 << max(law.filter_shifts), *near)):
        powering, loaded = number % 5000 > 1000, number % 300 > 50
        if number % 50 < 2:  # so most samples come at the least spacing
            rtl.run(running=1, modulating=1, powering=powering, loaded=loaded)
        model.ceiling = law.ceiling if powering else law.idle_ceiling
        rtl.strobe("sample", LOOP_CLOCKS, i1=i1)
        assert (rtl.d1, rtl.ceiling) == (model.density(i1), model.ceiling), number
        assert (rtl.found, rtl.lost) == (loaded, not loaded)
        assert rtl.needs_more == (loaded and model.headroom < model.limit), number
        seen.add(rtl.d1)
    assert {0, min(law.most_drive * law.gain, FULL_DENSITY)} < seen


@on_links("waking", like=("supply", "charger"))
def test_the_follower(link):
    logic, rng, seen = design_of(link).transmitter.logic, random.Random(1), set()
    law = replace(logic.law, ping=None, listening=None)
    rtl, model = Compiled(FollowingLaw, logic, law), models.FollowerModel(law)
    near = law.full_above, law.full_until, law.lowest // law.gain
    for number, i1 in enumerate(stretches(rng, 100, 10 << max(law.filter_shifts), *near)):
        rtl.strobe("sample", LOOP_CLOCKS, i1=i1, running=1, powering=1)
        assert rtl.d1 == model.density(i1), number
        seen.add(rtl.d1)
    assert {law.lowest, FULL_DENSITY} <= seen


def reports(design, rng):
    """Stretches in which the readings wander or stick, and fit the power or not, with set points that are set live."""
    law, regulator = design.transmitter.logic.law, design.regulator
    logic = law.reports
    for stretch in range(300):
        target, limit = regulator.vo_target, regulator.io_limit
        if stretch % 3 == 2:
            target, limit = max(code(rng, target, spread=900), 1), max(code(rng, limit, spread=900), 1)
        vo, io = code(rng, target, target - 3 * logic.band, spread=2 * logic.band), code(rng, min(limit, 1200), 300)
        wander, is_true, loaded = rng.choice([0, 3, 20, 300]), rng.random() < 0.8, rng.random() < 0.8
        slack = rng.choice([-30, 0, logic.margin, 500, -4096, 4095])
        for _ in range(rng.choice([1, 4, 8, 45])):
            vo, io = (min(max(each + rng.randint(-wander, wander), 0), NO_LIMIT) for each in (vo, io))
            received = (vo + logic.drop) * io >> 12
            most = (logic.most_gain * received >> logic.fraction_bits) + logic.most_slack
            least = (logic.least_gain * received >> logic.fraction_bits) - logic.least_slack
            wrong = rng.choice([-4096, least, most + 1, NO_LIMIT])
            sent = min(max(rng.choice([least + 1, (least + most) // 2, most]) if is_true else wrong, -4096), NO_LIMIT)
            seen = sent, min(max(slack + rng.randint(-9, 9), -4096), 4095), loaded
            yield models.Report(vo, io, codes_below(target, vo), codes_below(limit, io), target, limit, *seen)


def give(rtl, report, samples, **inputs):
    """After two whole windows of the mean power."""
    rtl.run(4, surplus=report.sent, slack=report.slack, loaded=report.loaded)
    rtl.run(4, vo_target=report.vo_target, io_limit=report.io_limit, **inputs)
    for _ in range(samples):
        rtl.strobe("sample", LOOP_CLOCKS)


def quick(design):
    """With a mean of four samples."""
    law = design.transmitter.logic.law
    logic = replace(law.reports, mean_shift=2)
    return replace(law, reports=logic), logic


@on_links("supply", like=("reported supply",))
def test_the_supply_loop(link):
    (law, logic), rng, seen = quick(design_of(link)), random.Random(1), set()
    rtl, model = Compiled(SupplyLoop, law, replace(logic, charge=None)), models.SupplyModel(law, logic)
    for number, report in enumerate(reports(design_of(link), rng)):
        resting = not number or rng.random() < 0.02
        give(rtl, report, 8, resting=resting)
        rtl.run(4, resting=0)
        if resting or model.mistrusted:
            model.restart(report.vo_target, report.io_limit)
        rtl.strobe("report", REPORT_CLOCKS, vo=report.vo, io=report.io)
        was_mistrusted = model.mistrusted
        model.report(report)
        if was_mistrusted or model.mistrusted:
            model.restart(report.vo_target, report.io_limit)
        flags = {name: getattr(model, name) for name in ("mistrusted", "present", "lightly_loaded", "limiting")}
        assert {name: getattr(rtl, name) for name in flags} == flags, (number, report)
        assert (rtl.ceiling, rtl.limit) == (int(model.ceiling), int(model.limit)), (number, report)
        seen |= {name for name in (*flags, "stuck") if getattr(model, name)} | {model.ceiling, model.limit}
    assert {
        "mistrusted",
        "present",
        "lightly_loaded",
        "limiting",
        "stuck",
        law.ceiling,
        law.idle_ceiling,
        logic.lowest_drive,
    } < seen


@on_links("charger", like=("diode charger",))
def test_the_charger_loop(link):
    (law, logic), rng, seen = quick(design_of(link)), random.Random(1), set()
    logic = replace(logic, drive_shift=6)  # so that the limit shows each code of the power that is asked for
    rtl, model, charge = Compiled(ChargerLoop, law, logic), models.ChargerModel(law, logic), ChargeModel(logic.charge)
    was_loaded = False
    for number, report in enumerate(reports(design_of(link), rng)):
        if was_loaded and not report.loaded:
            model.lose_load()
        if report.loaded and not was_loaded:
            model.find_load()
        was_loaded = report.loaded
        give(rtl, report, 8, running=1)
        for _ in range(8):
            model.sample(report.sent, is_held=report.slack < 0)
        assert rtl.limit == int(model.limit), (number, report)
        model.ceiling, was_mistrusted = rtl.ceiling, model.mistrusted
        rtl.strobe("report", REPORT_CLOCKS, vo=report.vo, io=report.io)
        model.report(report)
        if charge.step(report.vo, report.io, report.vo_target) or model.mistrusted or was_mistrusted:
            model.restart(report.vo_target, report.io_limit)
        flags = {name: getattr(model, name) for name in ("mistrusted", "wanted", "limiting")}
        assert {name: getattr(rtl, name) for name in flags} == flags, (number, report)
        assert (rtl.ceiling, rtl.charged) == (model.ceiling, charge.charged), (number, report)
        seen |= {name for name in (*flags, "stuck") if getattr(model, name)} | {"charged" * charge.charged}
    assert {"mistrusted", "wanted", "limiting", "charged"} < seen


def test_a_chargers_ceiling_drops_whenever_its_load_goes_and_seeks_again_only_once_a_report_has_changed():
    design = design_of("charger")
    (law, logic), target = quick(design), design.regulator.vo_target
    rtl, first = Compiled(ChargerLoop, law, replace(logic, drive_shift=6)), models.first_ceiling(law, target)
    for clocks in range(1, REPORT_CLOCKS):  # from a report until the load goes
        rtl.run(9, running=0, forget=1, loaded=0, vo_target=target, io_limit=1000, slack=-1)
        rtl.run(9, running=1, forget=0, loaded=1)
        rtl.strobe("report", clocks, vo=target - 300)
        rtl.run(REPORT_CLOCKS, loaded=0)
        assert rtl.ceiling == first, clocks
    for _ in range(2 * MOST_UNANSWERED):
        rtl.strobe("report", REPORT_CLOCKS, pinging=1)
    assert rtl.ceiling == first
    rtl.strobe("report", logic.seek_clocks * NO_LIMIT, io=1)
    assert rtl.ceiling == law.idle_ceiling
