"""A biased fit draws a warning that names the type, and following its mend improves the answer."""

import re

import numpy as np
import pytest

from benchmarks import _biased, _cases
from sc_sbm import get, tl
from sc_sbm._trust import leanings, sensitivity
from sc_sbm._trust.subject import Subject

BIAS = (sensitivity.capture, sensitivity.growth, sensitivity.chain, leanings.alike, leanings.priming)


def warnings_of(adata, checks=BIAS):
    subject = Subject.of(adata, "bridge", "type", None, 0)
    return {check.__name__: found for check in checks if (found := check(subject)).status == "warning"}


def advised(mend):
    """Return the arguments that a mend's first sentence spells out."""
    return eval(f"dict({', '.join(re.findall('`([^`]+=[^`]+)`', mend.split('. ')[0]))})")


@pytest.mark.parametrize(
    ("case", "kind", "checks", "argument"),
    [
        (_biased.overtaken, 1, ["growth"], "lineage"),
        (_biased.undercaptured, 3, ["capture", "growth"], "growth_penalty"),
        (_biased.side_by_side, 0, ["chain"], "t1"),
    ],
)
def test_following_the_mend_keeps_a_type_that_stays(quick_fit, case, kind, checks, argument):
    adata = quick_fit(case(seed=1, n_cells=600))
    found = warnings_of(adata)
    assert list(found) == checks
    assert all(f"the '{kind}' cells at time 0" in one.detail for one in found.values())
    assert tl.transitions(adata, "type").loc[kind, kind] < 0.7
    options = advised(found[checks[-1]].mend)
    assert argument in options
    assert tl.transitions(quick_fit(adata, **options), "type").loc[kind, kind] > 0.88
    assert not warnings_of(adata)


def test_a_stated_lineage_is_to_be_extended_and_not_replaced(quick_fit):
    adata = _cases.from_counts([[100, 100, 30], [160, 40, 30]], 4 * np.eye(3, 5), np.random.default_rng(0))
    quick_fit(adata, lineage={2: []}, lineage_key="type")
    assert "name more types in the fit's `lineage`" in warnings_of(adata, [sensitivity.growth])["growth"].mend


def test_fates_that_the_chain_made_alike_part_by_one_bridge(quick_fit):
    adata = _biased.side_by_side(n_days=11, n_cells=150)
    truth, first = adata.obsm["true_fates"][:150], adata.obs["day"] == 0
    adata.obs["type"] = adata.obs["type"].where(adata.obs["day"] == 10)

    def error():
        tl.fate_probabilities(adata, "type")
        return np.abs(get.fates(adata)[first].to_numpy() - truth).mean()

    mend = warnings_of(quick_fit(adata, n_steps=2), [leanings.alike])["alike"].mend
    assert error() > 0.45
    quick_fit(adata, **advised(mend))
    assert error() < 0.2


@pytest.mark.parametrize(("priming", "expected"), [(0, ["priming"]), (0.8, [])])
def test_leanings_without_priming(quick_fit, priming, expected):
    adata = quick_fit(_biased.late_choice(seed=2, priming=priming, n_cells=250, n_genes=120))
    assert list(warnings_of(adata)) == expected


def test_types_that_move_draw_no_warning(quick_fit):
    assert not warnings_of(quick_fit(_cases.moving(6, 480)))


def test_terminal_is_advised_improves_the_fates_and_is_flagged_where_it_decides(quick_fit):
    adata = quick_fit(_biased.unfinished(n_cells=400))
    found = leanings.terminal(Subject.of(adata, "bridge", "type", None, 0))
    assert found.status == "ok"
    assert "still '0', '1'" in found.detail
    assert "`terminal`" in found.detail
    slow, chances = (adata.obs["day"] == 0) & (adata.obs["type"] == 0), []
    for terminal in (None, [2, 3]):
        tl.fate_probabilities(adata, "type", terminal=terminal)
        chances.append(get.fates(adata)[slow][2].mean())
    assert chances[0] < 0.2 < 0.7 < chances[1]
    assert "of the '0' cells" in warnings_of(adata, [leanings.terminal])["terminal"].detail
    tl.fate_probabilities(adata, "type", terminal=[0, 2, 3])
    assert not warnings_of(adata, [leanings.terminal])
