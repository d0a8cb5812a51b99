import numpy as np
import pytest

import sc_sbm
from sc_sbm import pl, tl

REPLICATES = ["drug_1", "drug_2"]


@pytest.fixture(scope="module")
def arms(quick_fit):
    adata = sc_sbm.datasets.treatment(100, n_replicates=2, effect=1.0)
    adata.obs["cell_type"] = adata.obs["cell_type"].cat.rename_categories({"Mast": "$^$"})
    return quick_fit(adata, 0, 8, group_key="sample", control="untreated")


def ends(lines):
    return [segment[:, 0] for segment in lines.get_segments()]


def test_intervals_and_replicates_are_those_of_the_tools(arms):
    table = tl.transition_intervals(arms, "cell_type", group=REPLICATES, n_repeats=5).iloc[:2]
    ax = pl.transition_intervals(
        arms, "cell_type", group=REPLICATES, n_repeats=5, n_transitions=2, show=False
    )
    bars, shares, replicates = ax.collections
    assert [text.get_text() for text in ax.get_yticklabels()] == ["Progenitor → Ery", "Progenitor → Mo/Neu"]
    np.testing.assert_allclose(ends(bars), table[["lower", "upper"]])
    np.testing.assert_allclose(shares.get_offsets()[:, 0], table["share"])
    own = [tl.transitions(arms, "cell_type", group=name).loc["Progenitor", "Ery"] for name in REPLICATES]
    np.testing.assert_allclose(replicates.get_offsets()[:2, 0], own)


def test_the_band_is_the_range_over_other_readings(arms):
    table = tl.sensitivity(arms, "cell_type", group="drug_1").nlargest(1, "share")
    ax = pl.transition_intervals(arms, "cell_type", group="drug_1", n_repeats=5, n_transitions=1, show=False)
    np.testing.assert_allclose(ax.containers[0][0].get_bbox().intervalx, table[["least", "most"]].iloc[0])


def test_conditions_stand_beside_their_difference(arms, legend_of):
    options = {"condition_key": "condition", "n_repeats": 5}
    table = tl.compare_conditions(arms, "cell_type", **options)
    left, right = pl.compare_conditions(arms, "cell_type", **options, show=False)
    left.figure.draw_without_rendering()
    np.testing.assert_allclose(left.collections[1].get_offsets()[:, 0], table["reference_share"])
    np.testing.assert_allclose(left.collections[4].get_offsets()[:, 0], table["share"])
    np.testing.assert_allclose(ends(right.collections[0]), table[["lower", "upper"]])
    hollow = (right.collections[1].get_facecolors() == 1).all(axis=1)
    assert hollow.tolist() == (table["pvalue_adjusted"] >= 0.05).tolist()
    assert list(legend_of(left))[:3] == ["vehicle", "drug", "Replicate"]


def test_a_plot_without_replicates_says_what_it_covers(arms):
    with pytest.warns(UserWarning, match="sampling of cells only"):
        _, right = pl.compare_conditions(arms, "cell_type", n_repeats=5, show=False)
    assert "sampling of cells only" in right.get_xlabel()
