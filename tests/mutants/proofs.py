"""Each of these must be caught by the proof of one named claim, whatever the tests find."""

from . import proof

WIRE, RECEIVER = "rtl/wire.py", "rtl/receiver/core.py"
GUARD, RETRY = "rtl/receiver/protection.py", "rtl/receiver/protection.py"
POLARITY = "rtl/receiver/polarity.py"
ROLES = "rtl/board/roles.py"
TRANSMITTER = "rtl/transmitter/core.py"
MONITOR, PINGER = "rtl/transmitter/monitor.py", "rtl/transmitter/supervisor.py"
LIMITER, METER = "rtl/transmitter/limiter.py", "rtl/transmitter/meter.py"
FOLLOWING, DIODES = "rtl/transmitter/following.py", "rtl/transmitter/diodes.py"
CONTROLLER, SUPERVISOR = "rtl/board/controller.py", "rtl/board/supervisor.py"


def proofs(subject, table, *overrides):
    """`table` leads from a name to the claim, and then to the change."""
    return {
        f"{subject} proof: {name}": (*change, proof(f"{subject}.{claim}", *overrides))
        for name, (claim, *change) in table.items()
    }


ON_THE_WIRE = {
    "checksum ignored": ("good_frames", WIRE, "good.eq(stage[-1] & matches)", "good.eq(stage[-1])"),
    "another CRC at both ends": ("good_frames", "design/receiver/logic.py", "0xFFFF)", "0)"),
    "stop bit ignored": ("good_frames", "rtl/primitives.py", "self.valid.eq(line)", "self.valid.eq(1)"),
    "d1 of a bad frame": ("good_density", WIRE, "m.If(accept):", "m.If(accept | bad):"),
    "two frames start": ("three_frames", WIRE, "streak.all()", "streak.any()"),
    "row outlasts a silence": ("three_frames", WIRE, "bad | silence.done |", "bad |"),
    "stop ignored": (
        "stops_when_told",
        WIRE,
        "asks & (self.requested | streak.all())",
        "self.requested | (asks & streak.all())",
    ),
    "late time-out": ("link_timeout", WIRE, "logic.timeout_ticks + 1", "logic.timeout_ticks + 2"),
    "low wire stops the timer": ("link_timeout", WIRE, "enable.eq(tick.done)", "enable.eq(tick.done & self.link_rx)"),
}

GUARDED = {
    "guard takes the reset": (
        "guard",
        GUARD,
        'reset_less=True) for name in ("held", "leaving")',
        'reset_less=False) for name in ("held", "leaving")',
    ),
    "guard has no memory": ("guard", GUARD, "(let_go | leaving)", "1"),
    "stuck fault frees the guard": (
        "guard",
        GUARD,
        "rises(m, synchronise(m, self.fault, reset_less=True))",
        "synchronise(m, self.fault, reset_less=True)",
    ),
    "guard ignores clear": ("guard_lets_go", GUARD, "let_go = self.cleared | ", "let_go = "),
    "guard leaves a runt": ("min_pulse", GUARD, "(leaving & self.settled)", "leaving"),
    "fault spares a high switch": (
        "fault_latency",
        "rtl/core.py",
        "fault_latch.tripped | ~self.enable",
        "fault_latch.latched | ~self.enable",
    ),
    "fault spares the low ones": ("fault_latch", RECEIVER, "tripped.eq(core.tripped)", "tripped.eq(0)"),
    "disable spares the low ones": ("off_when_disabled", RECEIVER, "reset | ~self.enable", "reset"),
    "starts with no lock": ("start_up_order", "rtl/core.py", "~shutdown & self.locked", "~shutdown"),
    "rectifies with no lock": (
        "short_without_lock",
        RECEIVER,
        "waiting.eq(~core.locked | ",
        "waiting.eq(core.locked & ",
    ),
    "no short on lost samples": ("short", RECEIVER, "trips.overdue | trips.samples_lost", "trips.overdue"),
    "backwards is ignored": ("faulted", RECEIVER, "backwards.eq(polarity.backwards)", "backwards.eq(0)"),
    "backwards does not latch": (
        "backwards_latch",
        POLARITY,
        "(self.backwards | (strikes.done & testing))",
        "strikes.done",
    ),
    "a link that returns is a strike": ("backwards_latch", POLARITY, "eq(fed & diodes_fed)", "eq(fed)"),
    "high switches while in doubt": ("untrusted_high", "rtl/variants.py", "self.diodes | self.low_", "self.low_"),
    "asks for power while stopped": (
        "power_request",
        RECEIVER,
        "~unwanted & self.vo_target.any()",
        "self.vo_target.any()",
    ),
    "asks for power at a target of 0": ("power_request", RECEIVER, "~unwanted & self.vo_target.any()", "~unwanted"),
    "a frame changes midway": ("power_request", WIRE, "with m.If(slot[-1]):", "with m.If(slot[-1] | slot[1]):"),
    "faulted hides a fault": ("faulted", RECEIVER, "latched | core.faulted", "latched"),
}

SENSING = {
    "stop level one too high": ("stop_level", MONITOR, "read.value >= logic.stop", "read.value > logic.stop"),
    "a burst ignores the stop": (
        "stop_level",
        TRANSMITTER,
        "Cat(monitor.too_high, monitor.stuck,",
        "Cat(monitor.stuck,",
    ),
    "runs on with no samples": ("samples_needed", TRANSMITTER, "monitor.overdue | (", "("),
    "a silent sensor gets more pulses": ("one_pulse", TRANSMITTER, " | monitor.unproven", ""),
    "a still sensor has moved": ("one_pulse", MONITOR, "(drift.ready) & has_left", "(drift.ready)"),
    "rests a tick too little": (
        "ping_interval",
        PINGER,
        "logic.rest_ticks + 2",
        "logic.rest_ticks + 1",
    ),
    "disabling ends the rest": (
        "ping_interval",
        PINGER,
        "m.If(rested)",
        "m.If(rested | ~self.allowed)",
    ),
    "rests for good": ("pings_again", PINGER, "m.If(rested)", "m.If(rested & ~self.allowed)"),
    "faulted hides a fault": ("faulted_or_blind", TRANSMITTER, "core.faulted | samples_lost", "samples_lost"),
    "sensing outranks the wire": (
        "stops_when_told",
        TRANSMITTER,
        "phase.running & allowed",
        "phase.running",
    ),
}

BOOTING = {
    "a blind ping sends a pulse more": ("blind_ping", METER, "logic.blind_pulses + 1", "logic.blind_pulses + 2"),
    "a withheld pulse is sent": ("ping_ceiling", TRANSMITTER, "eq(limiter.withhold | ", "eq("),
    "dropped pulses make room above the ceiling": ("ping_ceiling", LIMITER, "room[-1] | ~room", "~room"),
    "hands over a tick early": ("hand_over", FOLLOWING, "~high, ping.pause_ticks", "~high, ping.pause_ticks - 1"),
    "power alone is a sign of life": ("hand_over", FOLLOWING, "| (has_dipped & loaded)", "| loaded"),
    "trust comes a tick early": ("awake_or_low", FOLLOWING, "ping.boot_ticks)", "ping.boot_ticks - 1)"),
    "trust outlasts a new lock in a ping": ("awake_or_low", FOLLOWING, " | (phase.pinging & dips)", ""),
    "trust outlasts a short": (
        "awake_or_low",
        FOLLOWING,
        "~is_up, logic.refill_ticks",
        "~is_up, logic.refill_ticks + 1",
    ),
}

INTO_DIODES = {
    "a stop begins a brief rest": ("ping_interval", PINGER, "timer.done & ~stopped", "timer.done"),
    "drives above the ceiling": ("ceiling", DIODES, "Mux(headroom.value[-1], 0,", "Mux(headroom.value[-1], 1,"),
    "the creep passes the law": ("ceiling", LIMITER, "limit < self.wanted", "limit <= self.wanted"),
    "the ceiling has no cap": ("highest_ceiling", DIODES, "at_least(loop.ceiling, self._law.ceiling)", "0"),
    "runs on while mistrusted": ("stops_when_unwanted", DIODES, " & ~self.status.mistrusted", ""),
    "runs with no set point": ("stops_when_unwanted", DIODES, "has_targets & loop.wanted", "loop.wanted"),
}

CHARGER = {
    "crowbar opens in reset": ("crowbar", GUARD, " & ~held & ~self.crowbar)", " & ~held)"),
    "crowbar never pauses": ("crowbar_pauses", GUARD, " & ~self.new_fault & ~paused)", " & ~self.new_fault)"),
    "retries too soon": ("retry_waits", RETRY, "logic.wait_ticks + 2", "logic.wait_ticks + 1"),
    "retries for ever": ("retry_gives_up", RETRY, " & ~last & ~again", " & ~again"),
    "retries into a full output": ("retry_is_safe", RETRY, "& may_short ", ""),
    "takes noise for a rise": ("retry_is_safe", RETRY, "_RISE_BITS = 4", "_RISE_BITS = 3"),
    "charges on when full": ("short_when_charged", RECEIVER, "charged.eq(charge_end.charged)", "charged.eq(0)"),
    "never charges again": ("charge_restarts", "rtl/receiver/charge_end.py", " & ~run_down.value", ""),
}

ANY_BOARD = {
    "a read arms": ("armed_on_order", CONTROLLER, "ARM] | arms_itself", "READ] | arms_itself"),
    "the press that clears arms": (
        "clear_never_arms",
        SUPERVISOR,
        "stop = self.faulted | ",
        "stop = (self.faulted & ~orders.pressed) | ",
    ),
    "a press outranks disarm": ("disarm_stops", SUPERVISOR, "| orders.disarm", "| (orders.disarm & ~orders.pressed)"),
    "always enabled": ("disarm_stops", ROLES, "core.enable.eq(supervisor.armed)", "core.enable.eq(1)"),
    "armed through a fault": ("fault_disarms", SUPERVISOR, "stop = self.faulted | ", "stop = "),
    "noise feeds the watchdog": (
        "watchdog",
        "rtl/board/control_port.py",
        "self.accepted.eq(receiver.accepted",
        "self.accepted.eq(uart.valid | receiver.accepted",
    ),
    "a shorter watchdog waits": ("watchdog", CONTROLLER, " | logic.written", ""),
    "the button cannot clear": (
        "way_out",
        SUPERVISOR,
        "clear_latch.eq(orders.clear | (orders.pressed & self.faulted))",
        "clear_latch.eq(orders.clear)",
    ),
}

RECEIVERS_BOARD = {
    "watchdog keeps the target": (
        "watchdog",
        ROLES,
        "supervisor.host_lost | holding",
        "holding",
    ),
    "a press does not resume": (
        "resumes",
        SUPERVISOR,
        "m.If(orders.arm | orders.clear | orders.pressed)",
        "m.If(orders.arm | orders.clear)",
    ),
    "any over-voltage is retried": (
        "clears_on_order",
        SUPERVISOR,
        "too_high & from_before_arming & ~others",
        "too_high & ~others",
    ),
    "the retry clears a fault": ("fault_disarms", SUPERVISOR, " & ~others", ""),
    "guard only while armed": (
        "guard_outranks_host",
        ROLES,
        "eq(self.overvoltage)",
        "eq(self.overvoltage & supervisor.armed)",
    ),
}

MEASUREMENTS = {
    "a burst outlasts disarm": (
        "measurement_ends",
        ROLES,
        "Cat(self.armed, self.orders.disarm,",
        "Cat(self.armed,",
    ),
    "a burst never ends": ("measurement_ends", SUPERVISOR, "(self.running & ~time_left.done)", "self.running"),
    "a pulse too many": ("burst_is_short", "rtl/board/instruments.py", "sent == self._most", "sent == self._most + 1"),
}

SELF_ARMING = {
    "a stop is forgotten": ("starts_armed", SUPERVISOR, "self.tick & wanted & ~self.order", "self.tick & ~self.order"),
    "never starts": ("starts_armed", CONTROLLER, "strobes[Command.ARM] | arms_itself", "strobes[Command.ARM]"),
    "starts again and again": ("starts_armed", SUPERVISOR, "m.If(self.tick | self.order)", "m.If(self.order)"),
}

# The stand-in for the user's modulator has no pulse after a clock of reset, so only a free output shows this.
OWN_MODULATOR = {
    "a pulse in reset outranks disable": (
        "off_when_disabled",
        "rtl/parts.py",
        "            with m.If(core.step_ends & core.at_rest):\n",
        "            m.d.sync += (rested := core.pulse.like(core.pulse)).eq(core.at_rest)\n"
        "            with m.If(rested & self._own.component.pulse):\n"
        "                m.d.comb += m.submodules.bridge.shutdown.eq(0)\n"
        "            with m.If(core.step_ends & core.at_rest):\n",
    ),
}

MUTANTS = {
    **proofs("own_primary", OWN_MODULATOR),
    **proofs("transmitter", BOOTING, "transmitter.sensing=true", "regulator.link=false", "regulator.boot_time=30ms"),
    **proofs(
        "transmitter", INTO_DIODES, "transmitter.sensing=true", "bridges.secondary=diodes", "load.capacitance=220uF"
    ),
    **proofs("primary_controller", SELF_ARMING, "board.start_armed=true"),
    **proofs("transmitter", ON_THE_WIRE),
    **proofs("receiver", GUARDED),
    **proofs("transmitter_board", SENSING, "transmitter.sensing=true"),
    **proofs(
        "receiver",
        CHARGER,
        "load.battery=42V",
        "load.resistance=open",
        "regulator.current=2A",
        "regulator.end_current=0.3A",
        "protection.retry=2ms",
    ),
    **proofs("primary_controller", ANY_BOARD),
    **proofs("primary_controller", MEASUREMENTS, "transmitter.sensing=true"),
    **proofs("secondary_controller", RECEIVERS_BOARD),
}
