"""What a sensing transmitter is shown, so that it reaches the covers of its pings and rests."""

from collections.abc import Iterator
from typing import NamedTuple

from tsepdm.design.receiver.logic import NO_LIMIT, encode_report
from tsepdm.design.transmitter.logic import (
    CREEP_BITS,
    SUPPLY_READING,
    CeilingParameters,
    PingParameters,
    TransmitterParameters,
)

_HIGH_IG = NO_LIMIT - 1  # at its full scale, the sensor would count as failed
_LOW_VO = 1024  # far below the target that core_witness.cpp sets
_REPORTS = 16  # in which any verdict has come


class Scene(NamedTuple):
    """It lasts for `clocks`, or `until` that cover has been reached since the last scene that `resets`."""

    until: str
    clocks: int
    resets: bool
    i1: int
    wobble: int
    """Is added to every other sample."""
    ig: int
    frame: int
    """On the wire, in the place of the usual one."""


class Stage:
    """With an i1 of only `wobble`, and this `ig`, the transmitter keeps running. `longest` limits each scene."""

    def __init__(self, logic: TransmitterParameters, start_up: int) -> None:
        self._logic, law = logic, logic.law
        reports = law.reports if isinstance(law, CeilingParameters) else None
        ticks = logic.rest_ticks + logic.ping_ticks + (_REPORTS * reports.spacing_ticks if reports else 0)
        self._creep = logic.limiter.creep_clocks << CREEP_BITS
        self.longest = 2 * (start_up + self._creep + (ticks << logic.tick_bits))
        self.wobble = 2 << logic.movement_bits
        self.ig = _HIGH_IG if isinstance(law, CeilingParameters) and not reports else SUPPLY_READING

    def scenes(self) -> Iterator[Scene]:
        logic, law = self._logic, self._logic.law
        yield self._unloaded("silent_sensor_ends_ping", resets=True)._replace(wobble=0)
        if logic.meter:
            yield self._scene("blind_ping_ends", resets=True, ig=0)
        yield self._unloaded("ping_is_answered", resets=True)
        yield self._scene("reaches_run")
        yield self._scene("too_high_while_on", i1=logic.stop)
        yield self._scene("pings_after_a_rest")
        if isinstance(law, CeilingParameters):
            yield from self._into_diodes(law)
        elif law.ping:
            yield from self._into_switches(law.ping)

    def _scene(self, until: str, *, resets: bool = False, i1: int = 0, ig: int | None = None) -> Scene:
        return Scene(until, self.longest, resets, i1, self.wobble, self.ig if ig is None else ig, 0)

    def _unloaded(self, until: str, *, resets: bool = False, i1: int = 0) -> Scene:
        """The supply gives what the primary itself takes."""
        from tsepdm.rtl.transmitter.model import own_loss  # Amaranth is slow to import

        meter = self._logic.meter
        loss = own_loss(meter, i1) if meter else 0
        return self._scene(until, resets=resets, i1=i1, ig=max(loss, SUPPLY_READING))

    def _up_to(self, ceiling: int) -> Iterator[Scene]:
        """A ping that has crept halfway, so that it has pulses to withhold."""
        yield self._unloaded("ping_is_answered", resets=True)
        yield self._unloaded("")._replace(clocks=self._creep // 2)
        yield self._unloaded("pulse_is_withheld", i1=ceiling)
        yield self._unloaded("ping_reaches_ceiling", i1=ceiling)

    def _into_switches(self, ping: PingParameters) -> Iterator[Scene]:
        yield from self._up_to(ping.ceiling)
        yield self._scene("hands_over", resets=True)
        if ping.waking:
            yield self._scene("too_high_for_a_sleeper", i1=(ping.waking.unsafe + self._logic.stop) // 2, ig=_HIGH_IG)

    def _into_diodes(self, law: CeilingParameters) -> Iterator[Scene]:
        yield from self._up_to(law.idle_ceiling)
        above = law.ceiling + self._logic.limiter.above // 2
        if not law.reports:
            yield self._scene("reaches_run", resets=True)
            yield self._scene("reaches_ceiling", i1=above)
            return
        yield self._unloaded("reaches_ceiling", i1=above)
        yield self._unloaded("ceiling_rises", i1=above)._replace(
            frame=int.from_bytes(encode_report(_LOW_VO, 0), "little")
        )
        yield self._scene("mistrusts_while_on", ig=_HIGH_IG)
