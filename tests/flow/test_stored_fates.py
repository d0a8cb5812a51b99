from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from sc_sbm import get, metrics, pl, tl

pytestmark = pytest.mark.filterwarnings("ignore:Observation names are not unique")
CHANGED = "have changed since the fates"
READERS = {
    "table": get.fates,
    "drivers": tl.driver_genes,
    "trends": lambda adata: tl.gene_trends(adata, "Gata1"),
    "perturb": lambda adata: tl.perturb(adata, {"Gata1": 0}),
    "stability": tl.fate_stability,
    "epsilon": lambda adata: tl.select_epsilon(adata, clone_key="clone"),
    "clones": lambda adata: metrics.clones(adata, "clone"),
    "calibration": lambda adata: pl.clones(adata, "clone"),
    "map": pl.fates,
}
QUESTIONS = pytest.mark.parametrize("asked", [{}, {"terminal": ["a", "b"]}, {"t1": 1}], ids=str)


def with_fates(adata, **asked):
    """Types "a" and "b" follow "pa" and "pb", which a third of the later cells still are."""
    early = (adata.obs["day"] == 0) | (np.arange(180) % 3 == 0)
    adata.obs["type"] = pd.Categorical(np.where(early, "p", "") + adata.obs["line"].astype(object))
    adata.obs["clone"] = np.arange(180) % 30
    tl.fate_probabilities(adata, "type", **asked)
    return adata


def relabelled(adata, names):
    adata = adata.copy()
    adata.obs["type"] = adata.obs["type"].astype(object).map(lambda name: names.get(name, name))
    return adata


def joined(*parts, merge="first"):
    return ad.concat(parts, uns_merge=merge, index_unique="-")


def test_every_reader_notices_swapped_names(chained):
    adata = relabelled(with_fates(chained), {"a": "b", "b": "a"})
    for reader in READERS.values():
        with pytest.raises(ValueError, match=CHANGED):
            reader(adata)
    tl.fate_probabilities(adata, "type")
    assert tl.driver_genes(adata, "a")["gene"][0] == "Gata1"


@QUESTIONS
def test_any_change_to_the_fates_labels_is_noticed(chained, asked):
    adata = with_fates(chained, **asked)
    swaps = [{"a": "b", "b": "a"}, {"a": "pb", "pb": "a"}, {"a": "b"}]
    split = adata.copy()
    split.obs["type"] = split.obs["type"].astype(object).mask(np.arange(180) % 60 == 2, "a2")
    changed = [relabelled(adata, names) for names in [*swaps, {"a": "Ery"}, {"a": None}]]
    for other in [split, *changed, *(whole[::-5] for whole in changed[: len(swaps)])]:
        with pytest.raises(ValueError, match=CHANGED):
            get.fates(other)


@QUESTIONS
def test_harmless_changes_raise_no_alarm(chained, asked):
    adata, rng = with_fates(chained, **asked), np.random.default_rng(0)
    expected, types = get.fates(adata).to_numpy(), adata.obs["type"]
    for rows in [rng.permutation(180), np.arange(60), [5], rng.random(180) < 0.3, (types != "b").to_numpy()]:
        part = adata[rows].copy()
        part.obs_names = [f"new{row}" for row in range(part.n_obs)]
        np.testing.assert_array_equal(get.fates(part), expected[rows])
    others = [adata.copy() for _ in range(5)]
    others[0].obs["type"] = types.cat.reorder_categories(types.cat.categories[::-1])
    others[1].obs["type"] = types.astype(object).mask(adata.obs["day"] == 0, "stem")
    del others[2].obs["type"], others[3].obs["day"], others[4].obsm["X_pca"]
    for other in [*others, joined(adata[:70], adata[70:]), joined(adata[:70], adata[70:], merge="same")]:
        np.testing.assert_array_equal(get.fates(other), expected)


def test_a_reopened_file_is_checked_alike(chained, tmp_path):
    with_fates(chained, terminal=["a", "b"]).write_h5ad(tmp_path / "cells.h5ad")
    adata = ad.read_h5ad(tmp_path / "cells.h5ad")
    assert len(get.fates(joined(adata, chained))) == 360
    with pytest.raises(ValueError, match=CHANGED):
        get.fates(relabelled(adata, {"a": "Ery"}))


@pytest.mark.parametrize("key", ["bridge", "rich"])
@pytest.mark.parametrize("number", [1, 2])
def test_released_formats_are_checked_too(number, key):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "compatibility" / f"format_{number}.h5ad")
    np.testing.assert_array_equal(get.fates(adata[::-3], key), get.fates(adata, key)[::-3])
    swapped = relabelled(adata, {"Ery": "Mo/Neu", "Mo/Neu": "Ery"})
    for other in [swapped, swapped[::3], relabelled(adata, {"Ery": "Red"}), joined(adata, swapped)]:
        with pytest.raises(ValueError, match=CHANGED):
            get.fates(other, key)
    with pytest.warns(UserWarning, match="More cells have stored fates than were fitted"):
        get.fates(joined(adata[:40], swapped[:40]), key)


def test_objects_that_were_fitted_apart(chained, two_lines, quick_fit):
    other = two_lines()
    other.obsm["X_pca"] += 0.1
    both = joined(with_fates(chained), with_fates(quick_fit(other)))
    for reader in [*READERS.values(), get.bridge, pl.growth, pl.push, metrics.diagnose]:
        with pytest.raises(ValueError, match=r"joined from objects that were fitted apart.*fit_bridge again"):
            reader(both)
    with pytest.raises(ValueError, match="fitted apart"):
        get.fates(both[both.obs["day"] == 0])
    tl.fate_probabilities(quick_fit(both), "type")
    assert get.fates(both).notna().all(axis=None)


def test_one_fit_with_different_fates(chained, two_lines):
    first, second = with_fates(chained.copy(), terminal=["a", "b"]), with_fates(chained, terminal=["b", "a"])
    queries = [two_lines()[:9].copy() for _ in range(2)]
    tl.fate_probabilities(first, "type", query=queries[0], terminal=["a", "b"])
    tl.fate_probabilities(first, "type", query=queries[1], terminal=["b", "a"])
    for parts in [(first[:30], second[30:60]), queries, (second, queries[0])]:
        with pytest.raises(ValueError, match="joined from objects with different fates"):
            get.fates(joined(*parts))


@QUESTIONS
def test_a_querys_own_labels_play_no_part(chained, asked):
    adata = with_fates(chained, **asked)
    query = relabelled(adata[::5], {"a": "b", "b": "new"})
    tl.fate_probabilities(adata, "type", query=query, **asked)
    both = joined(adata, query)
    np.testing.assert_array_equal(get.fates(both), pd.concat([get.fates(adata), get.fates(query)]))
    with pytest.raises(ValueError, match=CHANGED):
        get.fates(relabelled(both, {"a": "b", "b": "a"})[:180])


def test_a_subset_without_one_fate_is_still_read(chained):
    adata = with_fates(chained)
    scores = metrics.clones(adata[adata.obs["type"] != "pb"].copy(), "clone")
    assert (scores["n_cells"] > 0).all()
