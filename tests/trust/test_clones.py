import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from sc_sbm import metrics, pl, tl
from sc_sbm._trust.clones import clones
from sc_sbm._trust.subject import Subject


@pytest.fixture(scope="module")
def _fated(two_lines, quick_fit):
    adata = quick_fit(two_lines(200, days=(0, 3)))
    tl.fate_probabilities(adata, "line")
    return adata


@pytest.fixture
def adata(_fated):
    return _fated.copy()


def verdict(adata, early, late, separator=None):
    adata.obs["clone"] = np.r_[early, late]
    return clones(Subject.of(adata, "bridge", None, "clone", 0, separator))


def test_two_expanded_clones_do_not_decide(adata):
    cell = np.arange(200)
    early, late = (np.where(cell < 140, 1000 + (cell + swap) % 2, cell) for swap in (0, 1))
    with pytest.warns(UserWarning, match="280 of the 400 cells .* clones '1000', '1001'"):
        finding = verdict(adata, early, late)
    assert finding.status == "ok"
    assert "62 clones, each counted once" in finding.detail
    assert f"Brier score of {2 * 2 / 62:.3f}" in finding.detail


def test_the_mend_follows_the_cause(adata):
    cell = np.arange(200)
    anew = verdict(adata, cell % 100, np.random.default_rng(0).permutation(100)[cell % 100])
    assert anew.status == "warning"
    assert "numbered anew" in anew.mend
    assert "ε" not in anew.mend
    too_sure = verdict(adata, cell, np.where(cell < 70, cell ^ 1, cell))
    assert "lean the right way, but are too sure" in too_sure.detail
    assert too_sure.mend.startswith("Let the clones choose ε")


def test_every_call_takes_a_separator(adata):
    clone = np.arange(200) % 50
    adata.obs["plain"] = np.r_[clone, clone]
    early, late = (
        [tags[row // 100].format(c) for row, c in enumerate(clone)]
        for tags in (["{0}a;{0}b", "{0}c"], ["{0}a;{0}c"] * 2)
    )
    assert "in 50 clones" in verdict(adata, early, late, ";").detail
    for call in (
        metrics.clones,
        lambda *args, **more: tl.select_epsilon(args[0], 1, clone_key=args[1], **more),
    ):
        pd.testing.assert_frame_equal(call(adata, "clone", separator=";"), call(adata, "plain"))
    ax = pl.clones(adata, "clone", separator=";", ax=Figure().subplots())
    assert ax.get_title() == "Fates against 50 clones"
