"""The outcome of a regression or a set of proofs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsepdm.runtime.console import html_table


@dataclass(frozen=True)
class Check:
    """One test of `verify`, or one claim of `prove`.

    `detail` holds the figures that were measured, or the reason for a failure.
    """

    name: str
    passed: bool
    detail: str = ""
    waveform: Path | None = None
    log: Path | None = None


@dataclass(frozen=True)
class CheckResults:
    """All the checks of one run of `verify` or `prove`.

    `coverage`, if it was asked for, holds the shares of each core's "line" and "toggle" points that were reached.
    """

    checks: tuple[Check, ...]
    coverage: dict[str, dict[str, float]] | None = None

    @property
    def passed(self) -> int:
        return sum(check.passed for check in self.checks)

    @property
    def failed(self) -> int:
        return len(self.checks) - self.passed

    @property
    def ok(self) -> bool:
        """Whether every check passed. A run with no checks at all does not count as a success."""
        return bool(self.checks) and not self.failed

    def _repr_html_(self) -> str:
        failures = [f"{check.name}: {check.detail}" for check in self.checks if not check.passed]
        return html_table([("passed", "failed"), (self.passed, self.failed)], failures)

    def to_dict(self) -> dict[str, Any]:
        checks = [
            vars(check) | {"waveform": check.waveform and str(check.waveform), "log": check.log and str(check.log)}
            for check in self.checks
        ]
        coverage = {"coverage": self.coverage} if self.coverage else {}
        return {"passed": self.passed, "failed": self.failed, "checks": checks} | coverage
