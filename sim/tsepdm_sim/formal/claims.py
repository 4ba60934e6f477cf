"""What is claimed, and of which cores."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from tsepdm import Design, InputError, Side
from tsepdm.design.design import own_logic, regulation_of
from tsepdm.design.live import LiveRange
from tsepdm.design.receiver.logic import MISSED_SAMPLES, POLARITY_STRIKES, REPORT, REQUEST, Frame
from tsepdm.design.transmitter.logic import FollowingParameters, PingParameters
from tsepdm.export.own_logic import with_stand_ins
from tsepdm.spec.roles import CORE_SIDES, SideRole, exported_roles, role_of
from tsepdm.spec.sections import SIDES
from tsepdm.spec.spec import switched_sides

SUBJECT_NAMES = (
    *(f"{kind}{where}" for kind in CORE_SIDES for where in ("", "_board")),
    *(f"{side}_controller" for side in SIDES),
)


class Claim(NamedTuple):
    """A `holds_` output of the templates. Its `covers` show that it has something to say it about.

    `meaning` is a whole sentence, as it is printed alone and after "not proven that".
    """

    meaning: str
    covers: tuple[str, ...]
    only_of: str = "core"
    about: str = ""
    """The submodule that it needs, of those that the prover cuts away."""
    rests_on: tuple[str, ...] = ()
    """Earlier claims that its proof takes as given, where the subject has them. It fails if one of them does."""
    yields_to_guard: bool = False


_LATCHES = ("faulted", "faulted_or_blind", "retry_waits", "crowbar_pauses", "guard", "guard_lets_go")
_FRAMES = ("good_frames",)

CLAIMS = {
    "faulted": Claim(
        "`faulted` is high exactly while a fault, an over-voltage, lost samples or a backward comparator are latched",
        ("fault_beside_short",),
        "receiver",
    ),
    "faulted_or_blind": Claim(
        "`faulted` is high while a fault is latched, and otherwise only for lost samples",
        ("sensor_fails",),
        "sensing",
    ),
    "retry_waits": Claim("the receiver clears a fault by itself only after `protection.retry`", ("retries",), "retry"),
    "retry_gives_up": Claim(
        "a fault that keeps coming back at once latches in the end", ("gives_up",), "retry", rests_on=("retry_waits",)
    ),
    "retry_is_safe": Claim(
        "a retry comes only with no over-voltage, and with an output that is below its target, loaded or rising",
        ("retries", "retry_is_held_back"),
        "retry",
    ),
    "crowbar_pauses": Claim(
        "a battery's receiver shorts its input only while stopped, and opens it for a whole pause after each fault",
        ("pause_ends",),
        "crowbar",
        rests_on=("faulted",),
    ),
    "crowbar": Claim(
        "a battery's receiver that is disabled, reset or tripped closes its low switches",
        ("crowbar_in_reset", "crowbar_while_disabled", "crowbar_after_fault"),
        "crowbar",
        rests_on=("faulted", "crowbar_pauses"),
    ),
    "guard": Claim(
        "an over-voltage closes the low switches in every state, "
        "until it has gone and clear or fault rises or reset changes",
        (
            "guard_from_high",
            "guard_in_reset",
            "guard_while_disabled",
            "guard_during_fault",
            "guard_outlasts_overvoltage",
        ),
        "guard",
    ),
    "guard_lets_go": Claim(
        "the guard holds only after an over-voltage, and lets go after one whole pulse once it is released",
        ("guard_ends_by_clear", "guard_ends_by_fault", "guard_ends_by_reset"),
        "guard",
        rests_on=("faulted", "crowbar_pauses", "guard"),
    ),
    "no_overlap": Claim("no leg has both switches on", ("leg_a_hands_over", "leg_b_hands_over")),
    "dead_time": Claim("a switch closes only after the dead time", ("leg_a_hands_over", "leg_b_hands_over")),
    "min_pulse": Claim(
        "no pulse or gap is shorter than the minimum pulse, unless a shutdown cuts it",
        ("pulse_ends",),
        rests_on=_LATCHES,
    ),
    "fault_latency": Claim(
        "a fault opens all switches within 4 clocks", ("fault_while_on",), rests_on=_LATCHES, yields_to_guard=True
    ),
    "fault_latch": Claim(
        "after a fault all switches stay open until clear or reset",
        ("fault_cleared",),
        rests_on=_LATCHES,
        yields_to_guard=True,
    ),
    "off_when_disabled": Claim(
        "all switches are open when the core is disabled or reset",
        ("disabled_while_on", "reset_while_on"),
        rests_on=_LATCHES,
        yields_to_guard=True,
    ),
    "start_up_order": Claim("every start goes through lock, precharge and soft start", ("reaches_run",)),
    "blanking": Claim("no half cycle begins within the blanking time of the last", ("early_edge",), "secondary"),
    "no_wrap": Claim("the modulator's states saturate and never wrap", ("states_move",), "our_modulator", "modulator"),
    "leg_b_off": Claim("leg B's gates stay 0", ("leg_a_hands_over",), "half"),
    "whole_cycles": Claim(
        "whole cycles are sent or skipped, high half first", ("skip_begins", "leg_a_hands_over"), "whole_cycles"
    ),
    "overvoltage_latch": Claim(
        "an over-voltage latches within 4 clocks, and stays latched until clear or reset",
        ("overvoltage_cleared",),
        "receiver",
    ),
    "samples_lost": Claim(
        f"a loss of {MISSED_SAMPLES} samples in a row latches, and stays latched until clear or reset",
        ("samples_stop",),
        "receiver",
    ),
    "backwards_latch": Claim(
        "a backward comparator latches exactly when the diodes have fed the output before and after "
        f"{POLARITY_STRIKES} failed trials of the switches, and stays latched until clear or reset",
        ("backwards_cleared",),
        "receiver",
    ),
    "untrusted_high": Claim("no high switch closes while the comparator is in doubt", ("pulse_by_diodes",), "receiver"),
    "short": Claim(
        "an over-voltage, lost samples or a backward comparator close the low switches of an enabled receiver with no "
        "fault, locked or not",
        ("short_from_high", "short_while_unlocked"),
        "receiver",
        rests_on=("faulted",),
    ),
    "short_without_lock": Claim(
        "an enabled receiver with no lock and no fault closes its low switches",
        ("waits_for_lock",),
        "receiver",
        rests_on=("faulted",),
    ),
    "short_when_charged": Claim(
        "an enabled receiver with no fault closes its low switches once the charge has ended",
        ("charge_ends",),
        "charge",
        rests_on=("faulted",),
    ),
    "charge_restarts": Claim(
        "a sample below the restart voltage, a target of 0, disable or reset begins the charge again",
        ("runs_down",),
        "charge",
        "loop",
    ),
    "power_request": Claim(
        "`link_tx` carries nothing but good frames, which hold the receiver's choice of d1 in the states that ask for "
        "power, and say stop in all others and at a target of 0",
        ("asks_for_power", "says_stop"),
        "receiver",
        rests_on=("faulted",),
    ),
    "integrator_no_wrap": Claim(
        "the integrator saturates and never wraps", ("integrator_at_bottom", "integrator_at_top"), "receiver", "loop"
    ),
    "good_frames": Claim(
        "only a good frame on the wire links the transmitter", ("links", "wrong_check_while_on"), "wire"
    ),
    "good_density": Claim(
        "d1 is that of the last good frame on the wire",
        ("density_changes", "wrong_check_while_on"),
        "wire_alone",
        rests_on=_FRAMES,
    ),
    "stops_when_told": Claim(
        "a good frame that says stop opens all switches", ("told_to_stop_while_on",), "wire", rests_on=_FRAMES
    ),
    "link_timeout": Claim(
        "all switches open when no good frame has been on the wire for the time-out",
        ("times_out_while_on",),
        "wire",
        rests_on=_FRAMES,
    ),
    "three_frames": Claim(
        "the transmitter starts only after three good frames in a row that ask for power",
        ("starts", "row_is_broken"),
        "wire",
        rests_on=(*_FRAMES, "link_timeout"),
    ),
    "still_wire": Claim(
        "a wire stuck high or low opens all switches", ("wire_goes_still",), "wire", rests_on=(*_FRAMES, "link_timeout")
    ),
    "stop_level": Claim(
        "a sample at the stop level opens all switches within 3 clocks, and none closes before a lower one",
        ("too_high_while_on",),
        "sensing",
    ),
    "samples_needed": Claim(
        f"a loss of {MISSED_SAMPLES} samples in a row opens all switches until clear or reset",
        ("samples_end",),
        "sensing",
    ),
    "one_pulse": Claim(
        "a ping sends no second pulse until i1 has moved", ("silent_sensor_ends_ping", "ping_is_answered"), "sensing"
    ),
    "blind_ping": Claim(
        "a ping ends after a fixed number of pulses, unless ig has shown a current", ("blind_ping_ends",), "meter"
    ),
    "ping_interval": Claim(
        "a current at the stop level, or a silent sensor, makes the transmitter rest for the whole ping interval",
        ("rests_a_whole_interval",),
        "sensing",
        rests_on=("stop_level",),
    ),
    "pings_again": Claim(
        "a rest ends with the ping interval, and a transmitter that may run then pings again",
        ("pings_after_a_rest",),
        "sensing",
        rests_on=("stop_level", "ping_interval"),
    ),
    "ping_ceiling": Claim(
        "a ping sends no pulse that is to be withheld, and withholds all while i1 reads at or above its ceiling",
        ("ping_reaches_ceiling", "pulse_is_withheld"),
        "limiter",
    ),
    "hand_over": Claim(
        "a ping hands over to full power only after the receiver has kept its coil shorted for a whole pause",
        ("hands_over",),
        "hand_over",
    ),
    "awake_or_low": Claim(
        "a loaded transmitter goes back to pinging at a filtered i1 at which diodes would pass the over-voltage level, "
        "unless the output has been up for a whole boot time",
        ("too_high_for_a_sleeper",),
        "booting",
    ),
    "ceiling": Claim(
        "d1 is 0 after each sample that leaves the filtered i1 above its ceiling", ("reaches_ceiling",), "ceiling"
    ),
    "highest_ceiling": Claim(
        "no report and no target lifts the ceiling above its highest", ("ceiling_rises",), "reports"
    ),
    "stops_when_unwanted": Claim(
        "wrong reports, the end of the charge or a set point of 0 open all switches within 4 clocks",
        ("mistrusts_while_on",),
        "reports",
    ),
    "starts_armed": Claim(
        "the board arms itself two ticks after power-up or a lost clock, but never if it had been stopped before",
        ("arms_itself",),
        "self_arming_controller",
    ),
    "armed_on_order": Claim(
        "only an arm command or a press arms the board",
        ("armed_by_command", "armed_by_button"),
        "controller",
        rests_on=("starts_armed",),
    ),
    "clear_never_arms": Claim(
        "clearing a fault never arms the board", ("cleared_by_command", "cleared_by_button"), "controller"
    ),
    "disarm_stops": Claim(
        "a disarm command disarms the board, and a disarmed board has all switches open",
        ("disarmed_while_on",),
        "controller",
        yields_to_guard=True,
    ),
    "fault_disarms": Claim(
        "a fault disarms the board, and nothing arms it before a clear command, a press or a reset",
        ("fault_while_armed", "arm_refused"),
        "controller",
    ),
    "watchdog": Claim(
        "a host that is quiet for the watchdog's ticks disarms the board, or takes a receiver's target to 0",
        ("host_goes_quiet",),
        "controller",
        "settings",
        rests_on=("starts_armed",),
    ),
    "way_out": Claim(
        "once its causes have gone, a disarmed board can always be cleared and armed, by command or by button",
        ("clears_when_ready", "arms_when_ready"),
        "controller",
    ),
    "measurement_ends": Claim(
        "a disarmed board switches only for a burst or a hold that was asked for, "
        "which ends by itself, and at once by disarm, a press or a fault",
        ("measurement_while_on", "measurement_is_stopped"),
        "measuring_controller",
        rests_on=("fault_disarms",),
    ),
    "burst_is_short": Claim(
        "a burst asks its core for no more pulses than stay under half the trip level",
        ("burst_is_spent",),
        "bursting_controller",
    ),
    "resumes": Claim(
        "arm, clear or a press gives a receiver its target back after the watchdog",
        ("resumes_after_watchdog",),
        "receiver_controller",
    ),
    "clears_on_order": Claim(
        "a receiver's board clears nothing by itself, but for an over-voltage from before it ran",
        ("clears_by_itself", "overvoltage_in_service"),
        "receiver_controller",
    ),
    "guard_outranks_host": Claim(
        "the low switches are closed while the over-voltage pin is high, whatever the host sends",
        ("clear_against_guard", "disarm_against_guard"),
        "guarded_controller",
    ),
}
_WITH_RETRY = {
    "fault_latch": "after a fault all switches stay open until clear, reset or a retry",
    "guard": "an over-voltage closes the low switches in every state, "
    "until it has gone and clear or fault rises, reset changes or a retry comes",
    "overvoltage_latch": "an over-voltage latches within 4 clocks, and stays latched until clear, reset or a retry",
    "samples_lost": f"a loss of {MISSED_SAMPLES} samples in a row latches, until clear, reset or a retry",
    "backwards_latch": CLAIMS["backwards_latch"].meaning.replace("clear or reset", "clear, reset or a retry"),
    "clears_on_order": "a receiver's board clears nothing by itself, but by a retry or before it has run",
    "fault_disarms": "a fault that outlasts the retries disarms the board, until a clear command, a press or a reset",
}


@dataclass(frozen=True)
class Subject:
    """An exported core or, if `live`, the core of a board, with each of its settings free on every clock.

    With `controller`, it is a board's logic around that core.
    """

    design: Design
    kind: str
    live: LiveRange | None
    controller: bool = False

    @property
    def name(self) -> str:
        if self.controller:
            return f"{self.side}_controller"
        return f"{self.kind}_board" if self.live else self.kind

    @property
    def role(self) -> SideRole:
        return exported_roles(self.design.spec)[self.kind]

    @property
    def side(self) -> Side:
        return self.role.side

    @property
    def has_own_modulator(self) -> bool:
        return own_logic(self.design, self.side) is not None

    @property
    def legs(self) -> tuple[str, ...]:
        return self.design.core(self.side).bridge.legs

    @property
    def listens(self) -> bool:
        return self.role.wired and self.side == "primary"

    @property
    def frame(self) -> Frame:
        """What it listens for."""
        return REPORT if self.role.hears_reports else REQUEST

    @property
    def ping(self) -> PingParameters | None:
        """Of a transmitter that looks for a regulating receiver by its own current."""
        law = self.design.transmitter.logic.law if self.design.transmitter and self.role.senses_i1 else None
        return law.ping if isinstance(law, FollowingParameters) else None

    @property
    def _options(self) -> dict[str, bool]:
        """What only some receivers have."""
        logic = regulation_of(self.design).logic if self.role.senses_output else None
        has = (self.role.protects_battery, logic and logic.retry, logic and logic.charge)
        return dict(zip(("crowbar", "retry", "charge"), map(bool, has), strict=True))

    @property
    def traits(self) -> list[str]:
        """Each brings the claims that are `only_of` it, and the parts of the templates that state them."""
        if self.controller:
            traits = {
                "controller": True,
                "self_arming_controller": self.design.spec.board.start_armed,
                "receiver_controller": self.role.senses_output,
                "guarded_controller": self.role.guards,
                "measuring_controller": self.role.senses_output or self.role.sends_bursts,
                "bursting_controller": self.role.sends_bursts,
            }
        else:
            ping = self.ping
            traits = {"core": True, self.kind: True, self.side: True, "half": "b" not in self.legs}
            traits["our_modulator"] = not self.has_own_modulator
            traits["whole_cycles"] = self.design.core(self.side).half_cycles_per_step > 1
            traits |= {
                "wire": self.listens,
                "wire_alone": self.listens and not self.role.senses_i1,
                "sensing": self.role.senses_i1,
                "meter": self.role.senses_supply,
                "limiter": bool(ping) or self.role.has_ceiling,
                "hand_over": bool(ping),
                "booting": bool(ping and ping.waking),
                "ceiling": self.role.has_ceiling,
                "reports": self.role.hears_reports,
                "waking": self.role.hears_reports and bool(self.design.spec.regulator.boot_time),
            }
            traits |= {"guard": self.role.guards} | self._options
        return [trait for trait, has in traits.items() if has]

    @property
    def claims(self) -> list[str]:
        return [name for name, claim in CLAIMS.items() if claim.only_of in self.traits]

    def meaning_of(self, claim: str) -> str:
        meaning, options = CLAIMS[claim].meaning, self._options
        if options["retry"]:
            meaning = _WITH_RETRY.get(claim, meaning)
        if claim == "armed_on_order" and "self_arming_controller" in self.traits:
            meaning += ", apart from its own start"
        if claim == "hand_over" and "booting" in self.traits:
            meaning += ", or has shown a sign of life"
        if claim in ("link_timeout", "three_frames", "still_wire") and "waking" in self.traits:
            meaning += ", except to wake a silent receiver"
        if claim == "disarm_stops" and "measuring_controller" in self.traits:
            meaning += " outside a burst or a hold"
        if CLAIMS[claim].yields_to_guard and self.role.guards:
            meaning += ", but for the low ones after an over-voltage"
            if options["crowbar"]:
                meaning += " or to protect the battery"
        return meaning + ", whatever your modulator does" * self.has_own_modulator

    def given_for(self, claim: str) -> list[str]:
        return [given for given in CLAIMS[claim].rests_on if given in self.claims]

    def covers_of(self, claim: str) -> list[str]:
        return [cover for cover in CLAIMS[claim].covers if "b" in self.legs or not cover.startswith("leg_b")]

    @property
    def covers(self) -> list[str]:
        return list(dict.fromkeys(cover for claim in self.claims for cover in self.covers_of(claim)))


def subjects_of(design: Design) -> list[Subject]:
    """Every core that `verilog` writes, those that `build` puts on a board, and the logic around them."""
    from tsepdm.rtl.board.controller import check_controller  # Amaranth is slow to import

    design = with_stand_ins(design)
    subjects = [Subject(design, kind, None) for kind in exported_roles(design.spec)]
    for side in switched_sides(design.spec):
        with suppress(InputError):  # no board can be built for this spec, so there is only the exported core
            kind, live = role_of(design.spec, side).core, LiveRange.of(design, side)
            subjects.append(Subject(design, kind, live))
            check_controller(design, side)
            subjects.append(Subject(design, kind, live, controller=True))
    return subjects
