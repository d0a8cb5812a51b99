import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from benchmarks._expression import treated_genes
from sc_sbm import pl, tl
from sc_sbm._statistics.moderated import moderated_test

SHEET = {"group_key": "condition", "replicate_key": "replicate"}


@pytest.fixture(scope="module")
def study(quick_fit):
    def build(design="unpaired", fit=SHEET, change=lambda adata: None, **options):
        adata = treated_genes(1, design, **{"n": 120, "n_replicates": 3, "n_genes": 60} | options)
        change(adata)
        tl.fate_probabilities(quick_fit(adata, n_steps=1, **fit), "type")
        return adata

    return build


@pytest.fixture(scope="module")
def unpaired(study):
    return study()


def found(table):
    return (
        table.loc[table["pvalue_adjusted"] < 0.05, ["condition", "fate", "time", "gene"]].to_numpy().tolist()
    )


@pytest.mark.parametrize(
    ("design", "options"),
    [("paired", {}), ("one day", {}), ("one day", {"gap": 2, "effect": 1.5, "n": 300})],
)
def test_the_planted_gene_is_found_for_its_fate_and_day_and_no_marker(study, design, options):
    table = tl.compare_genes(study(design, **options))
    assert ["drug", "A", 0, "Hit"] in found(table)
    assert {gene for *_, gene in found(table)} == {"Hit"}


def test_a_changed_mix_among_unsure_cells_is_allowed_for(quick_fit):
    adata = quick_fit(treated_genes(38, "one day", gap=2), n_steps=1, **SHEET)
    tl.fate_probabilities(adata, "type")
    markers = tl.compare_genes(adata).query("gene.str.startswith('Marker')")
    assert markers["difference"].max() > 0.4 and not found(markers)


def test_cells_that_change_their_fate_bring_no_markers_along(study):
    table = tl.compare_genes(study(starts=(0.4, 0.4), ends=(0.4, 0.7), effect=0))
    assert not found(table)
    assert table.loc[table["gene"].str.startswith("Marker"), "difference"].abs().max() < 0.4


def test_the_last_day_compares_the_replicates_means(unpaired, contents):
    before = contents(unpaired)
    table = tl.compare_genes(unpaired, "A", times=3, reference="drug").set_index("gene")
    cells = unpaired[unpaired.obs["type"] == "A"]
    means = cells.to_df().groupby(cells.obs["replicate"]).mean()
    np.testing.assert_allclose(table["difference"][means.columns], means[:3].mean() - means[3:].mean())
    assert set(table["condition"]) == {"vehicle"} and table.attrs["reference"] == "drug"
    assert ((table["lower"] > 0) | (table["upper"] < 0)).equals(table["pvalue"] < 0.05)
    assert contents(unpaired) == before


def test_other_forms_give_the_same_table(study, unpaired):
    other = study(fit={"group_key": "replicate"}, change=lambda a: setattr(a, "X", sparse.csr_matrix(a.X)))
    table = tl.compare_genes(unpaired)
    assert found(table) == [["drug", "A", 0, "Hit"]]
    pd.testing.assert_frame_equal(tl.compare_genes(other, condition_key="condition"), table)
    with pytest.raises(ValueError, match="this fit knows none"):
        tl.compare_genes(other)


def test_a_shared_control_is_not_compared_with_itself(study):
    def untreat(adata):
        adata.obs["condition"] = adata.obs["condition"].astype(str).where(adata.obs["day"] > 0, "untreated")

    adata = study("paired", SHEET | {"control": "untreated"}, untreat)
    assert set(tl.compare_genes(adata)["time"]) == {3}
    with pytest.raises(ValueError, match="no test for 'vehicle at time 0'"):
        tl.compare_genes(adata, times=0)


def test_a_fate_that_a_condition_lacks_is_named(study):
    adata = study(starts=(0.5, 0), change=lambda adata: adata.X.__setitem__((slice(None), -1), 0))
    with pytest.warns(UserWarning, match="no test for 'A in drug at time 0', 'A in drug at time 3'"):
        table = tl.compare_genes(adata)
    assert set(table["fate"]) == {"B"} and not found(table)
    assert (table.loc[table["gene"] == "Gene59", ["pvalue", "pvalue_adjusted"]] == 1).all(axis=None)
    assert set(tl.gene_trends(adata, "Hit", "A", n_times=2, condition_key="condition")["condition"]) == {
        "vehicle"
    }


@pytest.mark.parametrize(("paired", "test"), [(False, stats.ttest_ind), (True, stats.ttest_rel)])
def test_a_few_genes_get_students_test(paired, test):
    a, b = np.random.default_rng(0).normal(size=(2, 4, 5))
    ours, theirs = moderated_test([a, b], [0 * a, 0 * b], np.zeros(5), paired=paired), test(b, a)
    np.testing.assert_allclose(ours["pvalue"], theirs.pvalue)
    np.testing.assert_allclose([ours["lower"], ours["upper"]], theirs.confidence_interval())


def test_the_moderated_test_holds_its_level_and_finds_more():
    rng = np.random.default_rng(0)
    noise = rng.lognormal(0, 2, 20_000) * np.ones((3, 1))
    spread = np.sqrt(noise * (1 + rng.lognormal(0, 0.7, 20_000)))
    a, b = rng.normal(size=(2, 3, 20_000)) * spread
    b[:, :1000] += 4 * spread[:, :1000]
    pvalues = moderated_test([a, b], [noise, noise], np.zeros(20_000), paired=False)["pvalue"]
    assert 0.035 < (pvalues[1000:] < 0.05).mean() < 0.06
    assert (pvalues[:1000] < 1e-3).mean() > 2 * (stats.ttest_ind(a, b).pvalue[:1000] < 1e-3).mean()


def test_the_plot_shows_the_gene_on_its_day(unpaired):
    table = tl.compare_genes(unpaired)
    first, second = pl.compare_genes(unpaired, table, show=False)
    assert first.get_title() == "drug, bound for A"
    assert [label.get_text() for label in first.get_yticklabels()] == ["Hit"]
    np.testing.assert_allclose(
        first.images[0].get_array()[0], table.query("fate == 'A' and gene == 'Hit'")["difference"]
    )
    assert first.collections[0].get_offsets().tolist() == [[0, 0]]
    assert not second.images and "No gene" in second.texts[0].get_text()
    plt.close("all")


def test_trends_are_drawn_by_condition(unpaired):
    ax = pl.gene_trends(unpaired, "Hit", "A", condition_key="condition", show=False)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["vehicle", "drug"]
    np.testing.assert_allclose(
        (ax.lines[1].get_ydata() - ax.lines[0].get_ydata())[[0, -1]], [1, 0], atol=0.25
    )
    plt.close("all")
