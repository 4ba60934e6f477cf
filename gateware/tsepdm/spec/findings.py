"""What can be said against a spec, as data: a warning, a danger, or the reason for a refusal."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from tsepdm.runtime.errors import InputError, bad_value
from tsepdm.spec.codes import WARNINGS
from tsepdm.spec.writer import spec_assignment

UNUSED_WITHOUT_TUNING = "unused-without-tuning"  # the code of a finding that a search outdates
BETTER_FS = "better-fs"  # and that of one which is nothing without its cure

Cure = Mapping[str, float | str | bool]


@dataclass(frozen=True)
class Finding:
    """`code` names the kind of problem, and stays when its wording changes.

    `cure` maps keys such as `tank.C1` to values that end it, as `override_spec` and `--set` take them. `outcome` is
    what the text says of them. `otherwise` takes its place if that cure fails when it is tried.
    """

    code: str
    problem: str
    cure: Cure | None = field(default=None, hash=False)
    outcome: str = "would do"
    otherwise: "Finding | None" = field(default=None, repr=False, compare=False)

    @property
    def severity(self) -> Literal["danger", "warning"]:
        """With a danger a part can be harmed, or the link does not do its job. With a warning it could work better."""
        return "warning" if self.code in WARNINGS else "danger"

    @property
    def text(self) -> str:
        return f"{self.problem}; {assignments(self.cure)} {self.outcome}" if self.cure else self.problem

    def to_dict(self) -> dict[str, Any]:
        return {"code": self.code, "severity": self.severity, "text": self.text, "cure": self.cure and dict(self.cure)}


class DangerText(str):
    """A danger's text, where it stands among those of warnings. A command prints it after its `label`."""

    label: str


class Refusal(InputError):
    """A spec that is well formed, but asks for what cannot be built."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding
        self.findings: tuple[Finding, ...] = (finding,)

    def __str__(self) -> str:
        return self.finding.text


class Dangerous(Refusal):
    """A design that can be simulated, but is not exported while it has these dangers."""

    def __init__(self, findings: tuple[Finding, ...], message: str) -> None:
        super().__init__(findings[0])
        self.findings, self.args = findings, (findings, message)

    def __str__(self) -> str:
        return str(self.args[1])


def refuse(key: str, value: object, finding: Finding) -> Refusal:
    """Of one key's value."""
    return Refusal(replace(finding, problem=str(bad_value(key, value, finding.problem))))


def assignments(cure: Cure) -> str:
    return " and ".join(spec_assignment(key, value) for key, value in cure.items())
