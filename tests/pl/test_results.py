import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy.spatial import KDTree

from sc_sbm import get, metrics, pl, tl


def shown(adata, ax):
    """Return the rows and the values of the cells that are coloured by a number."""
    dots = ax.collections[-1]
    return KDTree(adata.obsm["X_pca"][:, :2]).query(dots.get_offsets())[1], np.asarray(dots.get_array())


def ribbon_widths(ax):
    outlines = [path.vertices[:-1, 1] for path in ax.collections[0].get_paths()]
    return np.array([[y[-1] - y[0], y[len(y) // 2] - y[len(y) // 2 - 1]] for y in outlines])


def test_holdout_bars_are_the_scores(adata):
    table = metrics.holdout(adata, key="held")
    ax = pl.holdout(adata, key="held", show=False)
    for bars, score in zip(ax.containers, ["energy_distance", "centered_energy_distance"], strict=True):
        np.testing.assert_allclose(bars.datavalues, table[score])
    assert ax.get_yticklabels()[0].get_text() == "Bridge"

    twice = pd.concat([table, table.assign(time=5.0, energy_distance=3 * table["energy_distance"])])
    ax = pl.holdout(adata, twice, key="held", show=False)
    np.testing.assert_allclose(ax.containers[0].datavalues, 2 * table["energy_distance"])
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 0], twice["energy_distance"])


def test_convergence_shows_each_interval_and_its_verdict(adata):
    diagnostics = adata.uns["bridge"]["diagnostics"]
    history = pd.DataFrame(diagnostics["history"])
    diagnostics["intervals"]["converged"][:] = True, False, True
    axes = pl.convergence(adata, show=False)
    assert [ax.get_title() for ax in axes] == [
        "day 2 → day 4\nconverged",
        "day 4 → day 5.5\nnot converged",
        "day 5.5 → day 8\nconverged",
    ]
    for index, ax in enumerate(axes):
        np.testing.assert_array_equal(
            ax.lines[0].get_xydata(), history.loc[history["interval"] == index, ["step", "objective"]]
        )
        shaded = ax.patches[0].get_window_extent().transformed(ax.transData.inverted())
        assert shaded.x1 == pytest.approx(diagnostics["intervals"]["n_matching_steps"][index])


def test_convergence_has_a_line_for_each_group(adata, legend_of):
    ax = pl.convergence(adata, key="donors", show=False)
    assert len(ax.lines) == 2
    assert set(legend_of(ax)) == {"Bridge matching", "d2", "d10"}


def test_fates_and_entropy(adata):
    fates = get.fates(adata).assign(**{"Fate entropy": adata.obs["bridge_fate_entropy"]})
    axes = pl.fates(adata, entropy=True, show=False)
    assert [ax.get_title() for ax in axes] == list(fates)
    for ax in axes:
        rows, values = shown(adata, ax)
        np.testing.assert_allclose(values, fates[ax.get_title()].iloc[rows])
        assert len(rows) == (adata.obs["day"] >= 2).sum()
    assert pl.fates(adata, "Mo/Neu", show=False).collections[-1].get_clim() == (0, 1)
    assert pl.fates(adata, [], entropy=True, show=False).get_title() == "Fate entropy"


def test_fates_of_a_query_need_no_model(adata):
    query = adata[adata.obs["day"] == 4].copy()
    query.uns = {}
    tl.fate_probabilities(adata, "cell_type", query=query)
    rows, values = shown(query, pl.fates(query, "Ery", show=False))
    np.testing.assert_allclose(values, get.fates(query)["Ery"].iloc[rows])


@pytest.mark.parametrize("direction", ["push", "pull"])
def test_lineage_weights_are_scaled_by_the_size_of_their_day(adata, direction):
    weights = adata.obs[f"bridge_{direction}"]
    rows, values = shown(adata, getattr(pl, direction)(adata, show=False))
    assert len(rows) == weights.notna().sum()
    np.testing.assert_allclose(values, 150 * weights.iloc[rows])
    for ax, day in zip(getattr(pl, direction)(adata, times=[5.5, 8], show=False), [5.5, 8], strict=True):
        assert set(adata.obs["day"].iloc[shown(adata, ax)[0]]) == {day}


def test_growth_is_centred_on_one(adata):
    ax = pl.growth(adata, key="grown", show=False)
    rows, values = shown(adata, ax)
    np.testing.assert_allclose(values, adata.obs["rate"].iloc[rows])
    assert ax.collections[-1].get_clim() == pytest.approx((1 / 3, 3))


def test_heat_map_is_the_table(adata):
    table = tl.transitions(adata, "cell_type", t0=5.5)
    ax = pl.transitions(adata, "cell_type", t0=5.5, show=False)
    np.testing.assert_allclose(ax.images[0].get_array(), table)
    assert [text.get_text() for text in ax.get_yticklabels()] == list(table.index)
    assert [text.get_text() for text in ax.get_xticklabels()] == list(table.columns)


def test_heat_map_tells_a_row_of_stray_cells(adata):
    adata.obs.loc[adata.obs_names[adata.obs["day"] == 2][:2], "cell_type"] = "Mast"
    ax = pl.transitions(adata, "cell_type", t1=4, show=False)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["Progenitor", "Mast (n = 2)"]


def test_sankey_has_the_types_present_and_skips_unlabelled_days(adata):
    adata.obs.loc[adata.obs["day"] == 4, "cell_type"] = np.nan
    ax = pl.sankey(adata, "cell_type", show=False)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["2", "5.5", "8"]
    colors = dict(zip(adata.obs["cell_type"].cat.categories, adata.uns["cell_type_colors"], strict=True))
    for bars, day in zip(ax.containers, [2, 5.5, 8], strict=True):
        shares = adata.obs.loc[adata.obs["day"] == day, "cell_type"].value_counts(normalize=True)
        drawn = {to_hex(bar.get_facecolor()): bar.get_height() for bar in bars}
        assert drawn == pytest.approx(
            {to_hex(colors[name]): share for name, share in shares.items() if share}
        )


def test_sankey_ribbons_leave_as_the_transitions_say(adata):
    table = tl.transitions(adata, "cell_type", t0=5.5)
    shares = adata.obs.loc[adata.obs["day"] == 5.5, "cell_type"].value_counts(normalize=True)
    expected = table.mul(shares[table.index].to_numpy(), axis=0).to_numpy().ravel()
    leaving = ribbon_widths(pl.sankey(adata, "cell_type", times=[5.5, 8], show=False))[:, 0]
    np.testing.assert_allclose(leaving[leaving > 0.02], expected[expected > 0.02])


def test_sankey_ribbons_widen_with_growth(adata):
    adata.obs["kind"] = np.where(
        adata.obs["day"] > 4, "late", np.where(adata.obs["rate"] > 1, "fast", "slow")
    )
    fast = (adata.obs.loc[adata.obs["day"] == 4, "kind"] == "fast").mean()
    grown = fast * 3**1.5 / (fast * 3**1.5 + 1 - fast)
    widths = ribbon_widths(pl.sankey(adata, "kind", key="grown", show=False))
    np.testing.assert_allclose(widths, [[fast, grown], [1 - fast, 1 - grown]], atol=1e-3)


def test_gene_trends_are_the_table_in_the_colours_of_the_fates(adata):
    table = tl.gene_trends(adata, "MastDriver1", "Mast")
    ax = pl.gene_trends(adata, "MastDriver1", "Mast", show=False)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["time", "mean"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*table["lower"], *table["upper"]}
    assert to_hex(ax.lines[0].get_color()) == to_hex(adata.uns["cell_type_colors"][3])


def test_driver_genes_come_best_first(adata):
    table = tl.driver_genes(adata)
    for ax in pl.driver_genes(adata, table.iloc[::-1], n_genes=4, show=False):
        best = table[table["fate"] == ax.get_title()].head(4)
        assert [text.get_text() for text in ax.get_yticklabels()] == list(best["gene"])
        np.testing.assert_allclose(ax.containers[0].datavalues, best["correlation"])


def test_epsilon_marks_the_best_and_the_unconverged(adata, legend_of):
    scores = adata.uns["held"]["epsilon_scores"]
    scores["converged"][:] = True, False
    ax = pl.epsilon(adata, key="held", show=False)
    points = np.c_[scores["epsilon"], scores["energy_distance"]]
    for line, expected in zip(ax.lines, [points, points[scores["best"]], points[1:]], strict=True):
        np.testing.assert_allclose(line.get_xydata(), expected)
    assert "Not converged" in legend_of(ax)
