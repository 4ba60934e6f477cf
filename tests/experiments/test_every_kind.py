"""A yes from `design` is true: seeded random links of every kind pass `stress --quick` once their dangers are cured."""

import pytest

from random_links import KINDS, cured_design, kind_of
from tsepdm_sim import stress

LINKS = 200
IN_CI = (6, 31, 8)


def case(seed):
    marks = pytest.mark.slow if seed in IN_CI else pytest.mark.extended
    return pytest.param(seed, marks=marks, id=f"{seed} {kind_of(seed)}")


@pytest.mark.extended
def test_most_links_of_each_kind_are_accepted_after_one_round_of_cures():
    accepted = [kind_of(seed) for seed in range(LINKS) if cured_design(seed)]
    assert len(accepted) >= 0.85 * LINKS
    assert all(accepted.count(kind) >= 0.6 * LINKS / len(KINDS) for kind in KINDS)


@pytest.mark.parametrize("seed", [case(seed) for seed in range(LINKS)])
def test_an_accepted_link_serves_its_load_and_keeps_its_limits(seed):
    design = cured_design(seed)
    assert design or seed not in IN_CI
    failures = stress(design, quick=True).failures if design else ()
    assert [(each.name, each.broken) for each in failures] == []
