"""A build that first sees the link work."""

from collections.abc import Callable, Sequence

import tsepdm_platforms
from tsepdm import Design, Side, Spec
from tsepdm.design.design import require_buildable, with_findings
from tsepdm.runtime.files import StrPath
from tsepdm.runtime.system import join_command
from tsepdm.spec.findings import Finding
from tsepdm.spec.roles import is_regulated
from tsepdm_sim.faults.runner import stress
from tsepdm_sim.tuning.tuner import make_design


def build(
    spec: Spec,
    board: str | None = None,
    side: Side | None = None,
    out: StrPath | None = None,
    *,
    designer: Callable[[Spec], Design] = make_design,
) -> tsepdm_platforms.BuildResult:
    """As the command `build`: `tsepdm_platforms.build`, after `stress(design, quick=True)` for a regulated spec.

    A case that fails is a danger, which is refused unless `protection.accept` lists its code.
    """
    return tsepdm_platforms.build(spec, board, side, out, designer=lambda spec: with_simulated_dangers(designer(spec)))


def with_simulated_dangers(design: Design, simulate: Sequence[str] = ("tsepdm", "simulate", "SPEC")) -> Design:
    """`design` is for a board. Each danger is the worst failure of its code, with the command that repeats that."""
    if not is_regulated(design.spec):
        return design
    require_buildable(design)  # what is refused anyway need not be waited for
    dangers: dict[str, Finding] = {}
    for case in stress(design, quick=True).failures:
        command = join_command([*simulate, "--board", str(design.spec.board.name), *case.options])
        problem = f'in the case "{case.name}", {case.broken[0]}. This repeats it:\n    {command}'
        dangers.setdefault(case.code, Finding(case.code, problem))
    return with_findings(design, [*design.findings, *dangers.values()])
