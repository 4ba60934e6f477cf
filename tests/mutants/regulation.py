from helpers import TANKS

from . import proof, unit, verify

FIGURES = "experiments/test_regulated_link.py"


def regression(only):
    return (*verify(only), str(TANKS / "regulated.toml"))


def charger(only):
    return (*verify(only), str(TANKS / "charger.toml"))


def charging(only):
    return unit("experiments/test_charger.py", only)


MUTANTS = {
    "regulator: integrator wraps": (
        "rtl/receiver/loop.py",
        "Mux(over.value, highest, total.value)",
        "total.value",
        proof("receiver.integrator_no_wrap"),
    ),
    "regulator: short needs lock": (
        "rtl/receiver/core.py",
        "core.close_low.eq(close_low)",
        "core.close_low.eq(close_low & core.locked)",
        proof("receiver.short"),
    ),
    "regulator: backward comparator passes": (
        "rtl/receiver/polarity.py",
        "failing.restart.eq(self.diodes | ~unfed)",
        "failing.restart.eq(1)",
        charger("receiver_polarity"),
    ),
    "regulator: a charged output is emptied into the tank": (
        "rtl/receiver/polarity.py",
        "charged.eq(up)",
        "charged.eq(0)",
        unit("faults/test_polarity.py", "charged_output"),
    ),
    "regulator: no latch": (
        "rtl/receiver/protection.py",
        "self.overvoltage | (self.overvolted & ~self.cleared)",
        "self.overvoltage",
        proof("receiver.overvoltage_latch"),
    ),
    "regulator: late sample trip": (
        "rtl/receiver/protection.py",
        "sample_timeout_clocks)",
        "sample_timeout_clocks + 1)",
        proof("receiver.samples_lost"),
    ),
    "regulator: noise feeds timer": (
        "rtl/wire.py",
        "silence.restart.eq(good)",
        "silence.restart.eq(good | bad)",
        proof("transmitter.link_timeout"),
    ),
    "regulator: time-out ignored": (
        "rtl/wire.py",
        "[self.requested.eq(0), self.linked.eq(0)]",
        "self.linked.eq(0)",
        proof("transmitter.link_timeout"),
    ),
    "regulator: checksum ignored": (
        "rtl/wire.py",
        "good.eq(stage[-1] & matches)",
        "good.eq(stage[-1])",
        regression("transmitter_noise"),
    ),
    "regulator: frames not in a row": (
        "rtl/wire.py",
        "m.If(bad | silence.done |",
        "m.If(silence.done |",
        regression("transmitter_noise"),
    ),
    "regulator: stop ignored": (
        "rtl/wire.py",
        "asks & (self.requested | streak.all())",
        "self.requested | streak.all()",
        regression("transmitter_follows"),
    ),
    "regulator: 4095 is a limit": (
        "rtl/receiver/loop.py",
        "balance[-1] & ~readings.io_limit.all()",
        "balance[-1]",
        regression("receiver_model"),
    ),
    "regulator: diodes overcharge": (
        "rtl/receiver/protection.py",
        '"waiting", Switches.SHORTED',
        '"waiting", Switches.OPEN',
        regression("receiver_unlocked"),
    ),
    "regulator: winds up unlocked": (
        "rtl/receiver/core.py",
        "rule.switches != Switches.MODULATING",
        "not rule.asks_for_power",
        regression("receiver_unlocked"),
    ),
    "regulator: saturation unseen": (
        "rtl/receiver/loop.py",
        " - saturated.value",
        "",
        regression("receiver_model"),
    ),
    "regulator: limiting unreached": (
        "rtl/receiver/loop.py",
        " & (self.limiting | reached.value)",
        "",
        regression("receiver_model"),
    ),
    "guard: lets go at once": ("rtl/receiver/protection.py", "(let_go | leaving)", "1", regression("receiver_guard")),
    "guard: cuts its pulse": (
        "rtl/receiver/protection.py",
        "(leaving & self.settled)",
        "leaving",
        regression("receiver_guard"),
    ),
    "guard: blind to over-current": (
        "rtl/receiver/core.py",
        "guard.fault.eq(self.fault)",
        "guard.fault.eq(0)",
        regression("receiver_overvoltage"),
    ),
    "charger: a weak link ends it": ("rtl/receiver/charge_end.py", " & ~short)", ")", charger("receiver_charge_end")),
    "charger: ends at any current": ("rtl/receiver/charge_end.py", " & ~flowing", "", charger("receiver_charge_end")),
    "charger: early restart": (
        "rtl/receiver/charge_end.py",
        "logic.restart_shortfall + 1",
        "logic.restart_shortfall",
        charger("receiver_charge_end"),
    ),
    "charger: a start stays charged": (
        "rtl/receiver/core.py",
        "starting.eq(~self.enable | ",
        "starting.eq(",
        charger("receiver_charge_end"),
    ),
    "charger: left to the diodes": (
        "rtl/receiver/core.py",
        "in_force.stopped | core.tripped",
        "in_force.stopped",
        charger("receiver_crowbar"),
    ),
    "charger: open in reset": ("rtl/receiver/protection.py", " & ~self.crowbar", "", charger("receiver_crowbar")),
    "charger: one pause only": (
        "rtl/receiver/protection.py",
        "paused & ~self.new_fault",
        "paused",
        charger("receiver_crowbar"),
    ),
    "charger: rings from its battery": (
        "rtl/receiver/loop.py",
        "gap.done | (is_deserted & ~self.on_trial)",
        "gap.done",
        unit("experiments/test_charger.py", "left_its_dock"),
    ),
    "charger: no hold-off": ("rtl/receiver/loop.py", "hold_off.done | cannot_wait", "1", charger("receiver_model")),
    "charger: believes a dead sensor": ("rtl/receiver/loop.py", "stillness.done & ", "0 & ", charger("receiver_model")),
    "charger: doubts a live sensor": ("rtl/receiver/loop.py", "judged & moved.value", "0", charger("receiver_model")),
    "charger: starts afresh after each loss of lock": (
        "rtl/receiver/loop.py",
        "self.stopped | is_deserted",
        "self.resting",
        unit("experiments/test_charger.py", "brief_loss"),
    ),
    "charger: keeps its loop with no current": (
        "rtl/receiver/loop.py",
        "self.idle | charges",
        "~was_resting",
        (*unit("experiments/test_charger.py", "left_its_dock"), "-m", "slow"),
    ),
    "supply: waits with its output up": (
        "rtl/receiver/loop.py",
        "cannot_wait.eq(readings.vo > readings.vo_target[1:])",
        "cannot_wait.eq(0)",
        unit(FIGURES, "does_not_wait"),
    ),
    "charger: no gentle rise": (
        "rtl/receiver/loop.py",
        'shortfall = pipeline.clip("in_band"',
        'pipeline.clip("in_band"',
        charger("receiver_model"),
    ),
    "charger: no cut": (
        "rtl/receiver/loop.py",
        "store(cut, beyond_band",
        "store(cut, 0",
        charging("pulling and sensing"),
    ),
    "regulator: asks when tripped": (
        "rtl/receiver/core.py",
        "asking.eq(~unwanted & ",
        "asking.eq(self.enable & ",
        regression("receiver_samples"),
    ),
    "regulator: no hysteresis": (
        "rtl/receiver/tracker.py",
        "Mux(full, ~light.value, heavy.value)",
        "heavy.value",
        unit("rtl/test_control_loop.py", "tracker"),
    ),
    "regulator: d1 drifts from 1": (
        "rtl/receiver/tracker.py",
        "Mux(full, FULL_DENSITY, drifted)",
        "Mux(full, FULL_DENSITY, nearer.value)",
        unit("rtl/test_control_loop.py", "tracker"),
    ),
    "regulator: slow slew": (
        "design/receiver/regulator.py",
        "_SLEW_BEATS = 1.4",
        "_SLEW_BEATS = 12",
        unit(FIGURES, "test_a_load_step"),
    ),
    "regulator: ideal modulator": (
        "design/receiver/signal_path.py",
        "(1 - following * shaping)",
        "1",
        unit(FIGURES, "measured_loop_gain"),
    ),
}
