"""The parameters of a sensing transmitter's RTL: all that it depends on, besides its open-loop core.

Currents are codes of the `i1` port, and powers are codes of the `ig` port. A gain is a sum or a difference of two
powers of two, so that one adder applies it. Times are ticks, unless their name says otherwise.
"""

from dataclasses import dataclass
from enum import IntEnum

from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.receiver.logic import ChargeParameters, WireParameters

# With both sides skipping above this their rings add, so d1 goes to 1. That lowers d2, and i1 with it, by as much
# again, and the way back must lie lower still.
FULL_ABOVE, FULL_UNTIL = 0.88, 0.72
LEAP_ABOVE = 15 / 16
"""A slow ramp through the densities just below 1 would ring the tank, so d1 leaps over them."""

REST_GROWTH_BITS = 3
"""Into diodes, a rest lasts an eighth of the time since a load last took power, up to the whole ping interval."""
CREEP_BITS = 7
"""A ping's density creeps in so many bits of fraction."""
SQUARE_SHIFT = 14
"""The square of i1 is kept without so many of its lowest bits."""
SUPPLY_READING = 8
"""An `ig` of this much is no noise."""
MISFITS_TO_STOP = 5
"""After a start or a step of the load, fewer reports than this are too old to fit."""
REPORTS_TO_RETRY = 40
MOST_UNANSWERED = 3
"""So many steps may go unanswered. A report is a mean over one interval and may be one late, so the third shows it."""
REPORT_CLOCKS = 832
"""From a report until the transmitter has acted on it."""
WAKE_PHASES = 4
"""A silent receiver gets power for one of this many equal times."""


class Activity(IntEnum):
    """What the `activity` port shows."""

    RESTING = 0
    PINGING = 1
    POWERING = 2
    SENSOR_FAILED = 3


@dataclass(frozen=True, kw_only=True)
class LimiterParameters:
    pulse: int
    """The most that one pulse adds to i1."""
    unseen_shift: int
    """The sensor shows a pulse within 2 to this power of steps."""
    usual_shift: int
    """The tank and its load are trusted to take the mean density of 2 to this power of steps."""
    above: int
    """No ripple takes i1 this far above the ceiling, so the load must have gone."""
    leeway: int = 0
    """By which the ceiling is higher while a supply's reports show a light load."""
    creep_clocks: int
    """For each step of the density in a ping."""
    release_clocks: int
    """Likewise, once that has found a load."""


@dataclass(frozen=True, kw_only=True)
class MeterParameters:
    loss_gain: int
    """From the square of i1 to the most that the primary itself can take. It has `fraction_bits`."""
    fraction_bits: int
    floor: int
    """Less power than this, beyond that loss, is no load."""
    ping_floor: int = 0
    """If given, it takes the place of that in a ping."""
    light: int
    """A load must take this much more while the law says so."""
    stored: int
    """The most energy that the tank can hold, as a sum over samples. Any more has gone into a load."""
    tail_samples: int
    """In which the filter of ig forgets a current that has ended."""
    blind_pulses: int
    """A ping ends after so many pulses, unless `ig` has shown one of them."""
    pegged_samples: int
    """No start keeps `ig` at its full scale for this long. It is 0 where reports check the sensor."""


@dataclass(frozen=True, kw_only=True)
class ListeningParameters:
    """For a charger with no wire, whose transmitter has to find out that the charge has ended."""

    light: int
    """Up to this filtered current the load may be none."""
    charging: int
    """While it listens, a filtered current above this shows a battery that is being charged."""
    light_ticks: int
    """A load is light for this long before it listens. Once it has heard one, it waits for a ping interval."""
    settle_ticks: int
    listen_ticks: int
    ramp: tuple[int, int] | None
    """By how much d1 rises and falls in a tick, before and after it listens. The receiver must keep pace."""


@dataclass(frozen=True, kw_only=True)
class WakingParameters:
    """For a receiver whose logic runs from an output with no battery."""

    dip_ticks: int
    """Logic that has booted shorts its coil for longer than this."""
    refill_ticks: int
    """An output that was shorted stays low for longer than this, so a briefer dip is only a new lock."""
    unsafe: int
    """While that logic may be booting, a filtered current above this would take the output of its diodes too far."""


@dataclass(frozen=True, kw_only=True)
class PingParameters:
    """A ping that keeps i1 under `ceiling` until the receiver has shown that its logic runs, by shorting its coil."""

    ceiling: int
    density: int
    shorted: int
    """A filtered current up to this is that of a shorted receiver, or of an output that is still empty."""
    pause_ticks: int
    """An empty output has risen within this time."""
    ring_ticks: int
    """The pulses ring a shorted receiver above `shorted` for less than this."""
    boot_ticks: int
    """It is 0 if the receiver's logic has a supply of its own."""
    waking: WakingParameters | None


@dataclass(frozen=True, kw_only=True)
class FollowingParameters:
    """The law for a regulating receiver. Densities are codes of the `d1` port."""

    filter_shifts: tuple[int, int]
    gain: int
    """From the filtered current to d1."""
    lowest: int
    """At 1, the primary skips only in its soft start."""
    full_above: int
    full_until: int
    overload: int
    """No load of the spec keeps the filtered current above this, but a detuned primary with no receiver does."""
    overload_ticks: int
    ping: PingParameters | None
    listening: ListeningParameters | None

    @property
    def skips(self) -> bool:
        return self.lowest < FULL_DENSITY


@dataclass(frozen=True, kw_only=True)
class ReportParameters:
    """Gains have `fraction_bits`, and apply once for each report. Reported power is the top 13 bits of vo·io."""

    fraction_bits: int
    start_gain: int
    """From `vo_target` to a ceiling that keeps even an unloaded output below that, at every corner."""
    margin: int
    """The ceiling stays within this of what the drive needs, so that a load dump cannot lift the output far."""
    band: int
    """An output within this many codes of its target needs no more power."""
    drop: int
    """Across the diodes, in codes of vo."""
    mean_shift: int
    """The power that is sent is the mean of 2 to this power of samples."""
    most_gain: int
    """From the reported power to the most that can have been sent for it, but for `most_slack`."""
    most_slack: int
    least_gain: int
    least_slack: int
    spacing_ticks: int
    """A report that comes sooner after the last one is not acted on, as the loop would otherwise run too fast."""
    wake_ticks: int
    """How long a silent receiver gets power for its logic to start. It is 0 if that has a supply of its own."""
    charge: ChargeParameters | None


@dataclass(frozen=True, kw_only=True)
class SupplyParameters(ReportParameters):
    """The reported voltage moves the ceiling, and the reported current the limit of the drive."""

    voltage_gain: int
    current_gain: int
    first_drive_gain: int
    """From `io_limit` to a drive that keeps the current below that at every corner."""
    lowest_drive: int
    error_bits: int
    """The signed width to which the voltage's error is clipped."""
    light: tuple[int, int]
    """The range of io in which pings and the ceiling take turns to serve the load."""
    drained: int
    """An output that is this far below its target, and takes no power, is out of reach."""
    filling: int
    """A change of vo by more than this shows that the output capacitor takes or gives power."""


@dataclass(frozen=True, kw_only=True)
class ChargerParameters(ReportParameters):
    """The reports move the power that is sent, and the drive follows that by itself."""

    current_gain: int
    """From the reported power that is lacking."""
    voltage_gain: int
    drive_shift: int
    """Each sample moves the drive by the power's error over 2 to this power."""
    least_power: int
    """Less than this could not be told from the primary's own loss."""
    most_power: int
    waking_power: int
    seek_clocks: int
    """The ceiling rises by a code in so many clocks until the battery takes current."""
    answer: int
    """A change of io by this much surely answers a step."""
    jump: int
    """No battery's voltage rises by this much between two reports."""
    is_stiff: bool
    """The battery's voltage hardly shows its current."""


@dataclass(frozen=True, kw_only=True)
class CeilingParameters:
    """The law for diodes: d1 falls from 1 to 0 over a `span` of i1 that ends at the ceiling."""

    filter_shifts: tuple[int, int]
    gain: int
    """From the filtered headroom to d1."""
    ceiling: int
    """With reports, this is the highest to which they can move it."""
    idle_ceiling: int
    """The same, while no load takes power."""
    most_drive: int
    """No more headroom than this is turned into d1."""
    reports: SupplyParameters | ChargerParameters | None

    @property
    def span(self) -> int:
        return -(-FULL_DENSITY // self.gain)


@dataclass(frozen=True, kw_only=True)
class TransmitterParameters:
    """A tick lasts 2 to the power of `tick_bits` clocks."""

    tick_bits: int
    stop: int
    prediction_samples: int
    """The stop also looks this many samples ahead, to undo the sensor's lag: 0 or a power of two."""
    movement_bits: int
    """A change that does not fit into a signed word this wide shows that the sensor is alive."""
    listening_bits: int = 0
    """Takes the place of a smaller `movement_bits` while i1 is meant to be still, as its ripple is then no movement."""
    sample_timeout_clocks: int
    still_ticks: int
    ping_ticks: int
    rest_ticks: int
    limiter: LimiterParameters
    meter: MeterParameters | None
    law: FollowingParameters | CeilingParameters


@dataclass(frozen=True, kw_only=True)
class PortParameters:
    """The pace of the transmitter's inputs."""

    wire: WireParameters
    sample_clocks: int
