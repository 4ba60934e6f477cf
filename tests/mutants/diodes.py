from helpers import LINKS

from . import unit, verify

LOOP, LAW = "rtl/transmitter/reports.py", "rtl/transmitter/diodes.py"
SUPERVISOR = "rtl/transmitter/supervisor.py"


def regression(only, name="window"):
    return (*verify(f"diodes_{only}"), str(LINKS / "regulated" / f"diodes-{name}.toml"))


def model(name):
    return (*unit("rtl/test_report_loop.py", name), "-m", "slow")


def circuit(only):
    return unit("experiments/test_diodes.py", only)


MUTANTS = {
    "diodes: one filter pole": (
        "rtl/transmitter/monitor.py",
        "enumerate(shifts)",
        "enumerate(shifts[:1])",
        regression("model"),
    ),
    "diodes: no drive limit": (
        LAW,
        "Mux(over.value[-1],",
        "Mux(1,",
        circuit("coils_that_part"),
    ),
    "diodes: the top stays up with no load": (LAW, "self._law.idle_top", "self._law.top", circuit("down_to_no_load")),
    "diodes: rests never grow": (
        SUPERVISOR,
        "extra.eq(idle[REST_GROWTH_BITS:])",
        "extra.eq(0)",
        circuit("little_cost"),
    ),
    "diodes: never rests": (SUPERVISOR, "m.Elif(ping.done)", "m.Elif(0)", circuit("little_cost")),
    "diodes: the drive limit winds up": (
        LOOP,
        "Mux(self._is_held(), 0, asked)",
        "asked",
        circuit("coils_that_part"),
    ),
    "diodes: a misfit raises the top": (LOOP, "fits & patient)", "patient)", model("supply")),
    "diodes: a lost receiver winds up the top": (
        LOOP,
        "self.phase.resting | self.forget",
        "self.forget",
        model("supply"),
    ),
    "diodes: a stuck reading is believed": (
        LOOP,
        "misfit | stuck",
        "misfit",
        model("supply"),
    ),
    "diodes: too much power is believed": (
        LOOP,
        "fits = ~report.too_little & ~report.too_much",
        "fits = ~report.too_little",
        model("supply"),
    ),
    "diodes: a serial sum has no carry": (
        "rtl/transmitter/serial.py",
        "a.bit ^ b.bit ^ carry",
        "a.bit ^ b.bit",
        model("supply"),
    ),
    "diodes: wrong reports do not stop it": (
        LAW,
        " & ~self.status.mistrusted",
        "",
        regression("reports", "supply"),
    ),
    "diodes: the C file has another CRC": (
        "export/firmware.py",
        "feedback ? 0x1021u",
        "feedback ? 0x8005u",
        unit("export/test_firmware.py", "compiled_file"),
    ),
}
