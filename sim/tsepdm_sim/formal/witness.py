"""A cover lies thousands of clocks from power-up, too deep for a solver, so a simulation finds it."""

import ctypes
from enum import IntEnum

from tsepdm.design.design import regulation_of, regulator_of
from tsepdm.design.receiver.logic import (
    FRAME_BYTES,
    FRAMES_TO_START,
    REQUEST_BITS,
    ReceiverParameters,
    encode_report,
    encode_request,
)
from tsepdm.protocol import ARM_KEY, BURST_STEPS, METER_TICKS, WRITTEN_REGISTERS, Command, encode_frame, pack
from tsepdm_sim.compiler.libraries import NATIVE, build_with_rtl
from tsepdm_sim.formal.claims import Subject
from tsepdm_sim.formal.scenes import Scene, Stage


def reached_covers(subject: Subject, flat_verilog: str) -> set[str]:
    source = NATIVE / ("controller_witness.cpp" if subject.controller else "core_witness.cpp")
    library = ctypes.CDLL(str(build_with_rtl(source, {"monitor": ("top", flat_verilog)}, optimise="-Og")))
    library.witness.restype = ctypes.c_int64
    seen = (_exercise_controller if subject.controller else _exercise_core)(subject, library)
    return {cover for bit, cover in enumerate(subject.covers) if seen >> bit & 1}


# Starts a core over and over, and upsets it in another way each time.

_START_UPS = 24
_REQUEST = 5 << REQUEST_BITS - 4  # a density of 5/8
_SAMPLES_TO_RECOVER = 1000
_VO = 2047  # just under the target that core_witness.cpp sets


class _Stimulus(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_int64)
        for name in (
            "clocks",
            "wanted",
            "half_period",
            "sample_clocks",
            "bit_clocks",
            "slot_clocks",
            "frame",
            "stop_frame",
            "time_out",
            "stop_level",
            "pause_clocks",
            "retry_clocks",
            "charge_clocks",
            "disable_clocks",
            "frame_bytes",
            "collapse_clocks",
            "prediction_samples",
            "wobble",
            "ig",
        )
    )


def _exercise_core(subject: Subject, library: ctypes.CDLL) -> int:
    """Returns a bit for each cover that was seen."""
    timing, regulation = subject.design.timing, subject.design.regulator
    start_up = round((timing.start_up_time + 64 / timing.fs) * timing.clock)
    stimulus = _Stimulus(wanted=2 ** len(subject.covers) - 1, half_period=round(timing.half_period))
    if regulation and subject.role.senses_output:
        logic = regulation_of(subject.design).logic
        stimulus.sample_clocks, stimulus.time_out = logic.sample_clocks, logic.sample_timeout_clocks
        start_up += (_SAMPLES_TO_RECOVER + logic.hold_off_samples) * logic.sample_clocks
        stimulus.pause_clocks = logic.crowbar_pause_clocks
        stimulus.collapse_clocks = _samples_to_wind_up(logic) * logic.sample_clocks
        stimulus.disable_clocks = (FRAME_BYTES + 1) * logic.wire.slot_clocks
        start_up += stimulus.disable_clocks
        if retry := logic.retry:
            stimulus.retry_clocks = (retry.strikes + 3) * (retry.wait_ticks + 2) << retry.tick_bits
        if logic.charge:
            stimulus.charge_clocks = 3 * logic.sample_clocks << logic.charge.window_bits
    elif regulation and "wire" in subject.traits:
        wire = regulation.logic.wire
        stimulus.bit_clocks, stimulus.slot_clocks = wire.bit_clocks, wire.slot_clocks
        frames = encode_request(_REQUEST), encode_request(0)
        if subject.role.hears_reports:
            frames = encode_report(_VO, 0), encode_report(_VO, 0, asks=False)
        stimulus.frame, stimulus.stop_frame = (int.from_bytes(frame, "little") for frame in frames)
        stimulus.frame_bytes = subject.frame.size
        frame_clocks = (subject.frame.size + 1) * wire.slot_clocks
        stimulus.time_out = wire.timeout_clocks + 2 * frame_clocks
        start_up += (FRAMES_TO_START + 1) * frame_clocks
    words: list[int] = []
    if regulation and subject.role.senses_i1 and subject.design.transmitter:
        sensing = subject.design.transmitter.logic
        stage = Stage(sensing, start_up)
        stimulus.sample_clocks, stimulus.stop_level = regulation.logic.sample_clocks, sensing.stop
        stimulus.time_out = max(stimulus.time_out, sensing.sample_timeout_clocks)
        stimulus.prediction_samples, stimulus.wobble, stimulus.ig = sensing.prediction_samples, stage.wobble, stage.ig
        start_up = stage.longest
        masks = {cover: 1 << bit for bit, cover in enumerate(subject.covers)} | {"": 0}
        words = [word for until, *others in stage.scenes() for word in (masks[until], *others)]
    long_upsets = 4 * stimulus.time_out + stimulus.retry_clocks + stimulus.charge_clocks + stimulus.collapse_clocks
    stimulus.clocks = _START_UPS * start_up + long_upsets
    count = ctypes.c_int64(len(words) // len(Scene._fields))
    return int(library.witness(ctypes.byref(stimulus), (ctypes.c_int64 * len(words))(*words), count))


def _samples_to_wind_up(logic: ReceiverParameters) -> int:
    """With the output at 0, until the loop has started and its integrator has gone from one end to the other."""
    loop, (lowest, highest) = logic.loop, logic.loop.integrator_range
    shortfall = min(_VO, (1 << loop.band_bits - 1) - 1) if loop.band_bits else _VO
    return max(_VO + 1, logic.hold_off_samples + (highest - lowest) // (loop.voltage_integral * shortfall))


# What a user and a power stage do to a board, so that it reaches each cover of its claims.

_LONGEST_TICK = 2e-3
_WATCHDOG_TICKS = 1


class _Pin(IntEnum):
    UART_RX = 0
    LINK_RX = 1
    BUTTON = 2
    FAULT = 3
    OVERVOLTAGE = 4


class _Script:
    def __init__(self, subject: Subject) -> None:
        timing = subject.design.timing
        self._subject = subject
        self._bit = round(timing.clock / subject.design.spec.board.baud)
        self.tick = round(_LONGEST_TICK * timing.clock)
        self.start_up = round(timing.start_up_time * timing.clock) + self.tick
        if subject.role.senses_output:  # its first pulse waits for the hold-off
            logic = regulation_of(subject.design).logic
            self.start_up += logic.hold_off_samples * logic.sample_clocks
        self.time = 0
        self.events: list[tuple[int, int, int]] = [(0, _Pin.UART_RX, 1), (0, _Pin.LINK_RX, 1)]

    def set(self, pin: _Pin, level: int, clocks: int) -> None:
        self.events.append((self.time, pin, level))
        self.time += clocks

    def pulse(self, pin: _Pin, clocks: int) -> None:
        self.set(pin, 1, clocks)
        self.set(pin, 0, clocks)

    def fault(self) -> None:
        """Long enough for a receiver to give up its retries."""
        retry = regulation_of(self._subject.design).logic.retry if self._subject.role.senses_output else None
        retrying = (retry.strikes + 1) * (retry.wait_ticks + 2) << retry.tick_bits if retry else 0
        self.set(_Pin.FAULT, 1, self.tick + retrying)
        self.set(_Pin.FAULT, 0, self.tick)

    def run_measurement(self) -> None:
        from tsepdm.rtl.board.instruments import idle_steps  # Amaranth is slow to import

        design, live = self._subject.design, self._subject.live
        if self._subject.role.senses_output:
            self.send(Command.HOLD)
        elif self._subject.role.sends_bursts and live:
            every_step = dict.fromkeys(("early_pulses", "late_pulses"), 2 ** (BURST_STEPS // 2) - 1)
            values = every_step | {"half_period_extra": live.fields["half_period_extra"][1]}
            self.send(Command.BURST, payload=pack(WRITTEN_REGISTERS[Command.BURST], values))
            steps = design.core("primary").precharge_steps + idle_steps(design) + BURST_STEPS
            self.time += round(steps * design.timing.clock / design.timing.fs)

    def hold_button(self, level: int) -> None:
        self.set(_Pin.BUTTON, level, 2 * METER_TICKS * self.tick + 8)

    def send(self, *commands: Command, payload: bytes = b"") -> None:
        for command in commands:
            frame = encode_frame(command, ARM_KEY if command == Command.ARM else payload)
            self._serial(_Pin.UART_RX, frame, self._bit)
            self.time += self.start_up if command == Command.ARM else self.tick // 4

    def set_watchdog(self, ticks: int) -> None:
        assert self._subject.live
        registers = WRITTEN_REGISTERS[Command.WRITE]
        as_built = {name: value for name, (_, value) in self._subject.live.fields.items()}
        values = {register.name: 0 for register in registers} | as_built | {"watchdog": ticks}
        self.send(Command.WRITE, payload=pack(registers, values))

    def ask_for_power_so_far(self, bit: int) -> None:
        end, self.time, asking = self.time, bit, self._subject.frame.asking
        while self.time < end:
            self._serial(_Pin.LINK_RX, self._subject.frame.encode(asking & -asking), bit)

    def _serial(self, pin: _Pin, frame: bytes, bit: int) -> None:
        for byte in frame:
            for level in (0, *(byte >> place & 1 for place in range(8)), 1):
                self.set(pin, level, bit)


def _exercise_controller(subject: Subject, library: ctypes.CDLL) -> int:
    """Returns a bit for each cover that was seen."""
    script = _Script(subject)
    script.time += script.tick
    if subject.design.spec.board.start_armed:
        script.time += 2 * script.tick
        script.send(Command.DISARM)
    script.set_watchdog(0)
    script.pulse(_Pin.OVERVOLTAGE, script.tick)
    script.send(Command.ARM)
    script.set(_Pin.OVERVOLTAGE, 1, script.tick)
    script.send(Command.CLEAR, Command.DISARM)
    script.set(_Pin.OVERVOLTAGE, 0, script.tick)
    script.send(Command.CLEAR, Command.ARM)
    script.fault()
    script.send(Command.ARM, Command.CLEAR)
    if subject.listens:
        script.ask_for_power_so_far(regulator_of(subject.design).logic.wire.bit_clocks)

    script.run_measurement()
    script.fault()
    for level in (1, 0, 1):
        script.hold_button(level)
    script.set_watchdog(_WATCHDOG_TICKS)
    script.time += (_WATCHDOG_TICKS + 2) * script.tick
    script.send(Command.CLEAR)
    script.set(_Pin.BUTTON, 0, 0)

    words = [word for event in sorted(script.events) for word in event]
    numbers = len(script.events), round(subject.design.timing.half_period), subject.role.senses_supply
    return int(library.witness((ctypes.c_int64 * len(words))(*words), *map(ctypes.c_int64, numbers)))
