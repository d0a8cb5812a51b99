"""Conditions that behave alike, but start from other mixes or have other numbers of cells."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from sc_sbm import tl

QUICK = {"group_key": "arm", "n_steps": 1, "n_components": 2, "n_paths": 1}


def resting(samples, n_dims=20, gap=2.5):
    """Two types at rest. One row a sample: its name, which begins with its arm, its size and two shares."""
    rng, tables, points = np.random.default_rng(0), [], []
    for name, n, *shares in samples:
        for day, share in enumerate(shares):
            is_up = np.arange(n) < share * n
            tables.append(pd.DataFrame({"well": name, "arm": name[0], "day": day, "up": is_up}))
            points.append(rng.normal(size=(n, n_dims)) + gap * np.outer(is_up, np.eye(n_dims)[0]))
    obs = pd.concat(tables, ignore_index=True).rename(index=str)
    return AnnData(obs=obs, obsm={"X_pca": np.concatenate(points)})


def wells(arm, n, *shares):
    return [(f"{arm}{i}", n, *shares) for i in range(3)]


def test_another_starting_mix_is_no_effect(quick_fit):
    adata = quick_fit(
        resting(wells("a", 300, 0.6, 0.6) + wells("b", 300, 0.2, 0.2)), replicate_key="well", **QUICK
    )
    with pytest.warns(UserWarning, match="start from different mixes"):
        table = tl.compare_conditions(adata, "up")
    assert (table["difference"].abs() > 0.15).all()
    assert (table["fair_difference"].abs() < 0.06).all()
    assert (table["pvalue"] > 0.05).all()
    assert ((table["lower"] < 0) & (table["upper"] > 0)).all()


def test_a_switch_is_found_from_another_mix(quick_fit):
    adata = quick_fit(
        resting(wells("a", 300, 0.2, 0.2) + wells("b", 300, 0.5, 0.8)), replicate_key="well", **QUICK
    )
    assert (tl.compare_conditions(adata, "up")["pvalue_adjusted"] < 0.05).all()


def test_fewer_cells_are_no_effect(quick_fit):
    """In the small wells the shares wander by a standard error, which forces cells to change type."""
    small = [("b0", 40, 0.45, 0.55), ("b1", 40, 0.55, 0.45), ("b2", 40, 0.4, 0.5), ("b3", 40, 0.5, 0.4)]
    adata = resting(wells("a", 400, 0.5, 0.5) + small, n_dims=2, gap=12)
    table = tl.compare_conditions(quick_fit(adata, replicate_key="well", **QUICK), "up")
    assert table["fair_difference"].abs().mean() < table["difference"].abs().mean() / 2


def test_a_small_sample_is_not_sure_of_a_type_that_it_missed(quick_fit):
    """None of 60 against 24 of 600 is no evidence: Fisher's exact test gives 0.16."""
    adata = quick_fit(resting([("a", 600, 0, 0.04), ("b", 60, 0, 0)], n_dims=2), **QUICK)
    with pytest.warns(UserWarning, match="sampling of cells only"):
        assert (tl.compare_conditions(adata, "up", n_repeats=50)["pvalue"] > 0.1).all()


def test_like_samples_shift_as_a_random_split_does(quick_fit):
    table = tl.fate_shifts(quick_fit(resting([("a", 200, 0.5, 0.5), ("b", 200, 0.5, 0.5)]), **QUICK), "up")
    assert table["by_chance"].is_monotonic_decreasing
    assert table["by_chance"][:40].mean() == pytest.approx(table["shift"][:40].mean(), rel=0.3)
