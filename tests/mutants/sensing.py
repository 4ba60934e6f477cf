from helpers import LINKS, TANKS

from . import unit, verify

CORE, SUPERVISOR, MONITOR, METER, LIMITER, FOLLOWING, CEILING, REPORTS = (
    f"rtl/transmitter/{name}.py"
    for name in ("core", "supervisor", "monitor", "meter", "limiter", "following", "diodes", "reports")
)
RETRY = "rtl/receiver/protection.py"

WINDOW, SUPPLY = ((str(LINKS / "regulated" / f"diodes-{name}.toml"),) for name in ("window", "supply"))
WAKING, CHARGER = (str(TANKS / "wireless.toml"), "--set", "regulator.boot_time=5ms"), (str(TANKS / "charger.toml"),)


def regression(only, spec=WINDOW):
    return (*verify(f"transmitter_{only}"), *spec, "--set", "transmitter.ping_interval=5ms")


def model(only):
    return unit("rtl/test_transmitter.py", only)


def circuit(only):
    return (*unit("experiments/test_no_wire.py", only), "-m", "slow")  # the extended ones too


MUTANTS = {
    "sensing: a stop is followed by a brief rest": (
        SUPERVISOR,
        "timer.done & ~stopped",
        "timer.done",
        model("supervisor"),
    ),
    "sensing: a ping never ends": (SUPERVISOR, "m.Elif(ping.done)", "m.Elif(0)", regression("pings")),
    "sensing: no prediction": (MONITOR, " | foreseen)", ")", regression("stop")),
    "sensing: a second pulse for a dead sensor": (CORE, " | monitor.unproven", "", regression("dead_i1")),
    "sensing: stuck sensor unseen": (MONITOR, "(self.doubt | ~proven)", "~proven", regression("dead_i1")),
    "sensing: a dead ig does not stop it": (CORE, "stop | meter.blind", "stop", regression("dead_ig")),
    "sensing: a pegged ig is believed": (METER, "~self.ig.all()", "1", model("full_scale")),
    "sensing: lost samples not latched": (
        CORE,
        " | (samples_lost & ~core.fault_latch.cleared)",
        "",
        regression("samples"),
    ),
    "sensing: the limiter withholds nothing": (CORE, "eq(limiter.withhold | ", "eq(", regression("pings")),
    "sensing: a pulse above the ceiling after a load": (LIMITER, "room[-1] | ", "", model("limiter")),
    "sensing: a ping keeps the density of its load": (LIMITER, " | (self.pinging & was_powering)", "", model("creep")),
    "sensing: an overrun goes unseen": (CORE, "limiter.overrun & phase.powering", "0", regression("unloaded")),
    "sensing: a large loss wraps": (METER, "most.bit_length()", "CODE_BITS", model("meter and lossy")),
    "sensing: the tank's energy is a load": (METER, "[:-1], logic.stored)", "[:-1], 1)", model("meter and window")),
    "sensing: no hysteresis": (FOLLOWING, "Mux(full, ~eased.value, heavy.value)", "heavy.value", model("follower")),
    "sensing: overload ignored": (
        FOLLOWING,
        'unbounded & above("overloaded", law.overload)',
        "Const(0)",
        regression("overload", WAKING),
    ),
    "sensing: a charge never ends": (FOLLOWING, "gone |= charged", "pass", regression("listens", CHARGER)),
    "sensing: no sign of life is needed": (
        FOLLOWING,
        "found.eq(keeps_its_short)",
        "found.eq(phase.ping_is_over)",
        regression("pings", WAKING),
    ),
    "sensing: no time to boot": (FOLLOWING, "(booted | phase.ping_is_over)", "1", regression("wakes", WAKING)),
    "sensing: no new boot after a short": (FOLLOWING, "unsafe & loaded & ~booted", "0", regression("wakes", WAKING)),
    "sensing: the ceiling stays up with no load": (
        CEILING,
        "self._law.idle_ceiling",
        "self._law.ceiling",
        model("ceiling"),
    ),
    "sensing: the wire's stop is ignored": (
        CORE,
        "self._add_sensing(m, self._sensing, allowed, listener)",
        "self._add_sensing(m, self._sensing, self.enable, listener)",
        regression("wire", SUPPLY),
    ),
    "sensing: wrong reports do not stop it": (CEILING, " & ~self.status.mistrusted", "", regression("misfit", SUPPLY)),
    "sensing: a misfit raises the ceiling": (REPORTS, "fits & may_step)", "may_step)", model("supply_loop")),
    "sensing: a stuck voltage is believed": (REPORTS, "misfit | stuck", "misfit", model("supply_loop")),
    "sensing: a battery's power rises unanswered": (REPORTS, "~falls & may_step", "~falls", model("charger_loop")),
    "sensing: stuck reports pump an open output": (
        REPORTS,
        "~older.done | unreported",
        "~older.done",
        model("chargers_ceiling"),
    ),
    "sensing: a late report undoes the drop of the ceiling": (
        REPORTS,
        "total, self.power.loaded & ",
        "total, ",
        model("chargers_ceiling"),
    ),
    "sensing: a serial sum has no carry": (
        "rtl/transmitter/serial.py",
        "a.bit ^ b.bit ^ carry",
        "a.bit ^ b.bit",
        model("supply_loop"),
    ),
    "reports: the C file has another CRC": (
        "export/firmware.py",
        "feedback ? 0x1021u",
        "feedback ? 0x8005u",
        unit("export/test_firmware.py", "compiled_file"),
    ),
    "retry: never gives up": (RETRY, "strikes.eq(strikes + 1)", "strikes.eq(strikes)", circuit("keeps_coming_back")),
    "retry: strikes never forgiven": (RETRY, "self.cleared | trial.done", "self.cleared", circuit("keeps_coming_back")),
    "retry: pumps an open output": (RETRY, "& may_short ", "", circuit("half_lifted")),
}
