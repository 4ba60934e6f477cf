from helpers import TANKS

from . import unit, verify

CORE = "rtl/transmitter/core.py"
CONTROL = "rtl/transmitter/following.py"
MONITOR = "rtl/transmitter/monitor.py"
RETRY = "rtl/receiver/protection.py"


def regression(only, *overrides):
    sets = (word for text in ("transmitter.ping_interval=5ms", *overrides) for word in ("--set", text))
    return (*verify(only), str(TANKS / "wireless.toml"), *sets)


def circuit(only):
    return (*unit("experiments/test_no_wire.py", only), "-m", "slow")  # the extended ones too


def waking(only):
    return (*unit("experiments/test_waking.py", only), "-m", "slow")


MUTANTS = {
    "sensing: one filter pole": (
        MONITOR,
        "enumerate(shifts)",
        "enumerate(shifts[:1])",
        regression("transmitter_model"),
    ),
    "sensing: no hysteresis": (
        CONTROL,
        "Mux(full, ~eased.value, heavy.value)",
        "heavy.value",
        regression("transmitter_model"),
    ),
    "sensing: no prediction": (MONITOR, " | foreseen)", ")", circuit("snatched")),
    "sensing: stuck sensor unseen": (
        MONITOR,
        "(self.doubt | ~proven)",
        "~proven",
        regression("transmitter_sensor"),
    ),
    "sensing: lost samples not latched": (
        CORE,
        " | (samples_lost & ~core.fault_latch.cleared)",
        "",
        regression("transmitter_sensor"),
    ),
    "sensing: failure not shown": (CORE, "samples_lost | monitor.failed", "samples_lost", circuit("supply_is_back")),
    "sensing: overload ignored": (
        CONTROL,
        'self.phase.running & above("overloaded", law.overload)',
        "Const(0)",
        regression("transmitter_overload"),
    ),
    "sensing: early overload waits": (
        CONTROL,
        "return phase.pinging & high",
        "return Const(0)",
        circuit("detuned"),
    ),
    "sensing: deaf to a flat battery": (
        CONTROL,
        " | charging)",
        ")",
        (*unit("experiments/test_charger.py", "lowest_battery"), "-m", "slow"),
    ),
    "sensing: d1 leaps at a battery": (
        CONTROL,
        "if not logic.ramp",
        "if True",
        (*unit("experiments/test_charger.py", "flat_battery_gets"), "-m", "slow"),
    ),
    "sensing: doubt disturbs nothing": (CORE, "monitor.doubt | ", "", circuit("all_that_the_link_has")),
    "sensing: its own ring is a load": (
        CONTROL,
        "if self._law.skips else",
        "if True else",
        circuit("every_size and 19"),
    ),
    "sensing: never rests": (CONTROL, "gone |= charged", "pass", regression("transmitter_rests")),
    "sensing: deaf to a light load": (
        CONTROL,
        "self.moved | loaded",
        "loaded",
        circuit("light_load"),
    ),
    "sensing: wire's stop ignored": (
        CORE,
        "self._add_sensing(m, self._sensing, allowed, listener)",
        "self._add_sensing(m, self._sensing, self.enable, listener)",
        regression("transmitter_wire", "regulator.link=true"),
    ),
    "waking: a ping too weak": (
        CONTROL,
        "law.ping.density",
        "law.ping.density // 8",
        regression("transmitter_wakes", "regulator.boot_time=10ms"),
    ),
    "waking: hands over at once": (
        CONTROL,
        "found.eq(keeps_its_short)",
        "found.eq(~high)",
        waking("wakes_and"),
    ),
    "waking: no stop for diodes": (CONTROL, "unsafe & loaded & ~booted", "0", waking("a_short")),
    "waking: a battery waits too": (CONTROL, "found.eq(keeps_its_short)", "found.eq(0)", waking("a_battery")),
    "retry: never gives up": (RETRY, "strikes.eq(strikes + 1)", "strikes.eq(strikes)", circuit("keeps_coming_back")),
    "retry: strikes never forgiven": (RETRY, "self.cleared | trial.done", "self.cleared", circuit("keeps_coming_back")),
    "retry: pumps an open output": (RETRY, "& may_short ", "", circuit("half_lifted")),
}
