import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sc_sbm import get, metrics, tl

repeated_names = pytest.mark.filterwarnings("ignore:Observation names are not unique")
on_a_view = pytest.mark.filterwarnings("ignore::anndata.ImplicitModificationWarning")


def ends(adata):
    return tl.predict(adata, 3).obsm["X_pca"]


@on_a_view
def test_a_view_leaves_its_parent_untouched(bridged, quick_fit, contents):
    tl.fate_probabilities(bridged, "line")
    before = contents(bridged)
    fitted = quick_fit(bridged[30:], 1, 3)
    assert contents(fitted) == contents(quick_fit(bridged[30:].copy(), 1, 3))
    view = bridged[::-1]
    tl.fate_probabilities(view, "day")
    tl.push(view, "line", "a")
    assert get.fates(view).columns.tolist() == [3]
    assert contents(bridged) == before


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_backed_objects(two_lines, quick_fit, contents, tmp_path, form):
    def run(adata):
        tl.fate_probabilities(quick_fit(adata, 0, 3, use_rep="X"), "line")
        return contents({"cells": tl.predict(adata, 2, genes="Spi1"), "drivers": tl.driver_genes(adata)})

    adata, path = two_lines(), tmp_path / "cells.h5ad"
    adata.X = form(adata.X)
    adata.write_h5ad(path)
    backed = anndata.read_h5ad(path, backed="r")
    try:
        assert run(backed) == run(adata)
        with pytest.raises(ValueError, match="to_memory"):
            tl.fit_bridge(backed[:120], "day")
        assert not quick_fit(backed[:120], copy=True).isbacked
        copy = quick_fit(backed, 0, 1, copy=True)
        assert (copy.uns["bridge"]["params"]["t1"], backed.uns["bridge"]["params"]["t1"]) == (1, 3)
        assert contents(backed.X[:]) == contents(adata.X)
    finally:
        backed.file.close()


def test_only_genes_need_x(bridged):
    expected = ends(bridged)
    bridged.X = None
    np.testing.assert_array_equal(ends(bridged), expected)
    with pytest.raises(ValueError, match="needs gene expression"):
        tl.predict(bridged, 2, genes="Spi1")
    with pytest.raises(ValueError, match=r"adata\.X is None"):
        tl.fit_bridge(bridged, "day", use_rep="X")


@repeated_names
def test_duplicate_names(two_lines, quick_fit, contents):
    plain, repeated = two_lines(), two_lines()
    repeated.obs_names = [f"c{row % 7}" for row in range(180)]
    for adata in (plain, repeated):
        tl.fate_probabilities(quick_fit(adata, 0, 3), "line")
        tl.pull(adata, "line", "a")
    assert contents(repeated.obsm) == contents(plain.obsm)
    np.testing.assert_array_equal(repeated.obs["bridge_pull"], plain.obs["bridge_pull"])
    assert len(tl.predict(repeated, 3, cells="c0")) == 26


def test_cells_in_any_order(two_lines, quick_fit):
    adata = quick_fit(two_lines()[np.random.default_rng(0).permutation(180)].copy(), 0, 3)
    start = adata[adata.obs["day"] == 0]
    np.testing.assert_array_equal(start.obsm["X_bridge_1"][:, 1] > 0, start.obs["line"] == "b")
    plan, end = tl.coupling(adata, n_draws=1).tocoo(), adata[adata.obs["day"] == 3]
    assert plan.data @ (start.obs["line"].to_numpy()[plan.row] == end.obs["line"].to_numpy()[plan.col]) > 0.95


@pytest.mark.filterwarnings("ignore::FutureWarning:mudata")
def test_a_modality_of_a_mudata(two_lines, quick_fit):
    mdata = pytest.importorskip("mudata").MuData({"rna": two_lines()})
    with pytest.raises(TypeError, match=r"one modality, such as mdata\['rna'\]"):
        tl.fit_bridge(mdata, "day")
    quick_fit(mdata["rna"])
    np.testing.assert_array_equal(ends(mdata["rna"]), ends(quick_fit(two_lines())))
    with pytest.raises(TypeError, match="must be an AnnData, not DataFrame"):
        tl.predict(mdata.obs, 1)


@pytest.mark.parametrize(
    "spell",
    [
        lambda day: "D" + day.astype(str),
        lambda day: day.map({0: "0d", 1: "24h", 3: "3 days"}),
        lambda day: day.astype(pd.CategoricalDtype([3, 9, 0, 1])),
        lambda day: pd.to_timedelta(day, unit="D"),
        lambda day: pd.Timestamp("2024-02-28") + pd.to_timedelta(day, unit="D"),
    ],
)
def test_time_labels_give_the_result_of_numbers(two_lines, quick_fit, spell):
    adata = two_lines()
    column = adata.obs["day"] = spell(adata.obs["day"])
    quick_fit(adata, column.iloc[0], 3, times=column.iloc[60])
    np.testing.assert_array_equal(adata.obsm["X_bridge_1"], quick_fit(two_lines(), 0, 3).obsm["X_bridge_1"])
    assert adata.obs["day"].equals(column)
    # A subset is read on the scale of the fit, though it lacks the first date or the largest unit.
    middle = tl.predict(adata, 2, cells=[60])
    assert tl.predict(adata[60:120], 2, cells=[0]).obs.equals(middle.obs)
    assert tl.predict(adata, 3, query=middle).obs["source_time"].tolist() == [2]


def test_cells_without_a_time_are_left_out(two_lines, quick_fit):
    adata = two_lines()
    adata.obs["day"] = adata.obs["day"].astype("Int64").mask(np.arange(180) < 4)
    with pytest.warns(UserWarning, match="4 of 180 cells have a missing time"):
        quick_fit(adata, 0, 3)
    np.testing.assert_array_equal(ends(adata), ends(quick_fit(two_lines()[4:].copy(), 0, 3)))


def renamed(adata):
    adata.obs_names = [f"c{row}" for row in range(adata.n_obs)]
    return adata


def in_float32(adata):
    adata.obsm["X_pca"] = adata.obsm["X_pca"].astype(np.float32)
    return adata


def with_new_cells(adata):
    new = adata.copy()
    new.obsm["X_pca"] = new.obsm["X_pca"] + 0.1
    return anndata.concat([new, adata], uns_merge="same", index_unique="-")


HARMLESS = {
    "shuffled": lambda a: a[np.random.default_rng(0).permutation(180)],
    "shuffled and renamed": lambda a: renamed(a[np.r_[59:-1:-1, 60:180]].copy()),
    "every seventh": lambda a: a[::7],
    "a half, renamed": lambda a: renamed(a[::2].copy()),
    "one cell": lambda a: a[5:6],
    "one day": lambda a: a[60:120],
    "fewer genes": lambda a: a[:, :2],
    "float32": in_float32,
    "split and joined": lambda a: anndata.concat([a[90:], a[:90]], uns_merge="same"),
    "with new cells": with_new_cells,
}


@pytest.mark.parametrize("change", HARMLESS)
def test_the_model_outlives_harmless_changes(chained, change):
    chain, adata = get.bridge(chained), HARMLESS[change](chained).copy()
    tl.velocity(adata)
    x, day = adata.obsm["X_pca"][-1:], adata.obs["day"].iloc[-1]
    np.testing.assert_allclose(adata.obsm["bridge_velocity_pca"][-1:], chain.drift(x, day / 3) / 3, rtol=1e-5)


def test_cells_that_the_fingerprint_skipped_are_not_stale(two_lines, quick_fit):
    adata = quick_fit(two_lines(500), 0, 3)
    skipped = adata[~adata.obs_names.isin(adata.uns["bridge"]["fingerprint"]["names"])]
    assert len(tl.predict(skipped[::3], 1)) == 151


CHANGES = {
    "scaled": lambda x: x * 1.01,
    "a sign flipped": lambda x: x * [1, 1, -1],
    "columns swapped": lambda x: x[:, ::-1],
    "a column fewer": lambda x: x[:, :2],
    "one batch corrected": lambda x: x + (np.arange(180) % 3 == 0)[:, None],
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_recomputed_embedding_is_stale(bridged, change):
    bridged.obsm["X_pca"] = CHANGES[change](bridged.obsm["X_pca"])
    with pytest.raises(ValueError, match=r"stale.*fit_bridge again"):
        tl.predict(bridged, 1)


def test_times_put_in_another_unit_are_stale(bridged):
    bridged.obs["day"] *= 24
    with pytest.raises(ValueError, match=r"stale.*obs\['day'\]"):
        tl.predict(bridged, 2)


def test_stale_in_a_subset_on_an_offset_and_after_swapping_days(bridged, quick_fit):
    subset, swapped = bridged[::5].copy(), bridged.copy()
    subset.obsm["X_pca"] = -subset.obsm["X_pca"]
    swapped.obs["day"] = swapped.obs["day"].map({0: 3, 1: 1, 3: 0})
    bridged.obsm["X_pca"] += 1e9
    quick_fit(bridged).obsm["X_pca"] += 1
    for adata in (subset, renamed(swapped), bridged):
        with pytest.raises(ValueError, match="stale"):
            tl.predict(adata, 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda adata: tl.fate_probabilities(adata, "line"),
        lambda adata: tl.transitions(adata, "line"),
        lambda adata: tl.pull(adata, "line", "a", time=3),
        tl.coupling,
    ],
)
def test_balancing_a_part_of_the_cells_is_not_silent(bridged, call):
    with pytest.warns(UserWarning, match="30 cells at time 0, where the fit had 60.*biased"):
        call(bridged[np.r_[0:60:2, 60:180]].copy())
    with pytest.raises(ValueError, match=r"cells at time 3, and adata has none.*incomplete|not a time point"):
        call(bridged[:120].copy())


def test_concatenated_fits(two_lines, quick_fit):
    fits = [quick_fit(two_lines(), rng=rng) for rng in (0, 1)]
    with pytest.raises(ValueError, match=r"incomplete.*Concatenating"):
        tl.predict(anndata.concat(fits, uns_merge="same", index_unique="-"), 1)
    with pytest.raises(KeyError, match="concat drops `uns`"):
        tl.predict(anndata.concat(fits, index_unique="-"), 1)


def test_any_lost_part_is_harmless_or_reported(bridged):
    def parts(mapping):
        for name, value in list(mapping.items()):
            yield mapping, name
            yield from parts(value) if isinstance(value, dict) else ()

    expected, reported = ends(bridged), set()
    for mapping, name in parts(bridged.uns["bridge"]):
        value = mapping.pop(name)
        try:
            np.testing.assert_array_equal(ends(bridged), expected)
        except ValueError as error:
            assert "incomplete" in str(error)
            reported.add(name)
        mapping[name] = value
    assert {"format", "model", "means", "center", "joints", "use_rep", "positions", "numbers"} <= reported


def test_a_newer_format_asks_for_an_upgrade(bridged):
    bridged.uns["bridge"] = {"format": 99}
    for call in (get.bridge, get.fates, metrics.holdout):
        with pytest.raises(ValueError, match=r"format 99 by a newer sc_sbm.*Upgrade"):
            call(bridged)


@repeated_names
def test_groups_that_changed_since_the_fit_are_stale(two_lines, quick_fit):
    adata = quick_fit(two_lines(), 0, 3, group_key="line")
    swapped = adata.copy()
    swapped.obs["line"] = swapped.obs["line"].map({"a": "b", "b": "a"})
    for changed in (swapped, renamed(swapped[::-3].copy())):
        with pytest.raises(ValueError, match=r"stale: the labels in obs\['line'\] have changed"):
            tl.predict(changed, 1)
    assert len(tl.predict(renamed(adata[::-3].copy()), 1)) == 20
    copies = quick_fit(anndata.concat([two_lines(10)] * 2, label="arm"), 0, 3, group_key="arm")
    assert len(tl.predict(copies[30:], 1)) == 10
    assert len(tl.predict(copies[np.roll(range(60), 30)], 1)) == 20


def test_types_that_changed_under_a_lineage_are_stale(two_lines, quick_fit):
    adata = quick_fit(two_lines(), 0, 3, lineage={"a": [], "b": []}, lineage_key="line")
    assert len(tl.predict(adata[::-3], 1)) == 20
    adata.obs["line"] = adata.obs["line"].map({"a": "b", "b": "a"})
    for _ in ("swapped", "dropped"):
        with pytest.raises(ValueError, match=r"stale: the labels in obs\['line'\] have changed"):
            tl.predict(adata, 1)
        adata.obs = adata.obs[["day", "bridge_growth"]]
