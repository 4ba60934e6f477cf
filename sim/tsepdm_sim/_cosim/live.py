"""Events that change a board's live settings, as values on the ports of the core inside it."""

from collections.abc import Iterable

from tsepdm import Design, Side
from tsepdm._design import LiveRange
from tsepdm._export import switched_side
from tsepdm._protocol import Role, core_constants
from tsepdm._runtime import bad_value
from tsepdm._spec import switched_sides

from .._plant import LIVE_SETTINGS, Event, side_number

Change = tuple[int, dict[str, float]]
"""A clock, and the plant's settings that change before it."""


def live_changes(design: Design, events: Iterable[Event]) -> list[Change]:
    """For those of `events` that are live settings. Raises `InputError` for what `ctl set` would refuse."""
    if not (live := [event for event in events if event.signal in LIVE_SETTINGS]):
        return []
    from tsepdm_platforms._host import register_changes  # slow to import, and of no use to most runs

    boards = {side: _registers(design, side) for side in switched_sides(design.spec)}
    changes = [(0, _ports(side, registers)) for side, registers in boards.items()]
    for event in live:
        side, name, _ = LIVE_SETTINGS[event.signal]
        written = register_changes(boards[switched_side(design.spec, side)], {name: event.value})
        if name == "fs_trim" and abs(event.value) > (most := LiveRange.of(design, side).fs_trim):
            cure = f"a board refuses an fs so near a resonance of the tank; keep it within ±{most:g}"
            raise bad_value(name, event.value, cure)
        boards[side] |= written
        clock, retuned = round(event.time * design.timing.clock), "ntf_as_built" in written
        changes += [(clock, _ports(side, written | {"retune": retuned}))]
        if retuned:
            changes.append((clock + 1, _ports(side, {"retune": 0})))
    return changes


def _ports(side: Side, registers: dict[str, int]) -> dict[str, float]:
    return {f"live{side_number(side)}.{name}": value for name, value in registers.items()}


def _registers(design: Design, side: Side) -> dict[str, int]:
    """Those of that side's board at power-up that bear on its timing and its modulator."""
    settings = {name: value for name, (_, value) in LiveRange.of(design, side).fields.items()}
    return settings | core_constants(design, side) | {"role": Role.OPEN_LOOP}
