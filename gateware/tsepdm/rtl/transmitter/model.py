"""The integer model of a sensing transmitter, against which the regression checks its RTL."""

from tsepdm.design.loop_filter import FULL_DENSITY
from tsepdm.design.transmitter.logic import CeilingParameters, FollowingParameters


class LowPassModel:
    """The integer model of `low_pass`."""

    def __init__(self, shifts: tuple[int, int]) -> None:
        self._shifts, self._stages = shifts, [0, 0]

    def step(self, value: int) -> int:
        for index, shift in enumerate(self._shifts):
            self._stages[index] += value - (self._stages[index] >> shift)
            value = self._stages[index] >> shift
        return value


class CeilingModel:
    """The integer model of `CeilingLaw`."""

    def __init__(self, law: CeilingParameters) -> None:
        self._gain, self._filter = law.gain, LowPassModel(law.filter_shifts)
        self.headroom = 0

    def density(self, i1: int, top: int, limit: int) -> int:
        """The d1 that follows this sample."""
        self.headroom = self._filter.step(top - i1)
        return min(self._gain * max(min(self.headroom, limit), 0), FULL_DENSITY)


class FollowerModel:
    """The integer model of the density that `FollowingLaw` gives a load."""

    def __init__(self, law: FollowingParameters) -> None:
        self._law, self._filter = law, LowPassModel(law.filter_shifts)
        self.full, self.mean = False, 0

    def density(self, i1: int) -> int:
        """The d1 that follows this sample."""
        law = self._law
        self.mean = self._filter.step(i1)
        self.full = self.mean >= law.full_until if self.full else self.mean > law.full_above
        return FULL_DENSITY if self.full or not law.skips else max(law.gain * self.mean, law.lowest)
