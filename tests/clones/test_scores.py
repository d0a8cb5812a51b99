import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sc_sbm import get, metrics, tl


def barcode(adata):
    """Give 30 clones two cells a day, of which a fifth lose their barcode."""
    rng = np.random.default_rng(0)
    clone = pd.Series(np.arange(adata.n_obs) % 30, adata.obs_names).where(rng.random(adata.n_obs) > 0.2)
    adata.obs["clone"] = clone
    adata.obs["type"] = adata.obs["line"] + np.where(adata.obsm["X_pca"][:, 2] > 0, "+", "-")
    return adata


@pytest.fixture
def cloned(chained):
    tl.fate_probabilities(barcode(chained), "type")
    return chained


def plain_scores(adata, time, ahead, fates=None, within=None):
    """Score cell by cell."""
    fates, obs = get.fates(adata) if fates is None else fates, adata.obs
    later = obs[obs["day"].isin(ahead) & obs["type"].isin(fates.columns)]
    errors, hits, truths = [], [], []
    for name, cell in obs[obs["day"] == time].iterrows():
        sisters = later[later["clone"] == cell["clone"]]
        sisters = sisters if within is None else sisters[sisters[within] == cell[within]]
        if len(sisters) and fates.loc[name].notna().all():
            truths.append(sisters["type"].value_counts(normalize=True).reindex(fates.columns, fill_value=0))
            errors.append(((fates.loc[name] - truths[-1]) ** 2).sum())
            hits.append(truths[-1][fates.loc[name].idxmax()] == truths[-1].max())
    return [np.mean(errors), np.mean(hits), len(errors)], np.var(truths, axis=0).sum()


def check(table, time, expected):
    own = table[table["time"] == time].set_index("method")
    assert own.loc["bridge", ["brier", "accuracy", "n_cells"]].tolist() == pytest.approx(expected[0])
    assert own.loc["constant", "brier"] == pytest.approx(expected[1])


@pytest.mark.parametrize(
    ("options", "ahead"),
    [({}, {0: [3], 1: [3]}), ({"t1": 1}, {0: [1]}), ({"terminal": ["a+", "b+"]}, {0: [1, 3], 1: [3]})],
)
def test_it_follows_the_stored_question(chained, contents, options, ahead):
    tl.fate_probabilities(barcode(chained), "type", **options)
    before, table = contents(chained), metrics.clones(chained, "clone")
    assert set(table["time"]) == set(ahead)
    for time, later in ahead.items():
        check(table, time, plain_scores(chained, time, later))
    assert contents(chained) == before


def test_baselines_on_lines_that_keep_their_side(chained):
    tl.fate_probabilities(barcode(chained), "line")
    scores = metrics.clones(chained, "clone").groupby("method")["brier"].mean()
    assert scores[["bridge", "neighbors", "shares"]].tolist() == pytest.approx([0, 0, 0.5], abs=0.005)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_matrix, sparse.csr_array, lambda x: 7 * x, None])
def test_a_matrix_is_read_as_the_column(cloned, form):
    expected, matrix = metrics.clones(cloned, "clone"), pd.get_dummies(cloned.obs["clone"])
    cloned.obsm["X_clone"] = matrix if form is None else form(matrix.to_numpy())
    pd.testing.assert_frame_equal(metrics.clones(cloned, "X_clone"), expected)


@pytest.mark.parametrize("missing", ["nan", "", "NA", -1])
def test_spellings_of_no_barcode_are_no_clone(cloned, missing):
    cloned.obs["spelled"] = [missing if np.isnan(clone) else clone for clone in cloned.obs["clone"]]
    pd.testing.assert_frame_equal(metrics.clones(cloned, "spelled"), metrics.clones(cloned, "clone"))


def test_sisters_are_of_the_same_group_and_dead_cells_are_left_out(two_lines, quick_fit):
    adata = barcode(two_lines())
    adata.obs["well"] = np.arange(adata.n_obs) % 60 // 30
    adata.obs["rate"] = (np.arange(adata.n_obs) >= 6).astype(float)
    quick_fit(adata, group_key="well", growth_key="rate")
    with pytest.warns(UserWarning, match="no descendants"):
        tl.fate_probabilities(adata, "type")
    check(metrics.clones(adata, "clone"), 0, plain_scores(adata, 0, [3], within="well"))


@pytest.mark.filterwarnings("ignore:Only .* clones")
def test_a_controls_cells_are_scored_with_each_arms_fates(two_lines, quick_fit):
    adata = barcode(two_lines())
    adata.obs["arm"] = np.where(adata.obs["day"] == 0, "none", np.resize(np.repeat(["x", "y"], 30), 180))
    tl.fate_probabilities(quick_fit(adata, group_key="arm", control="none"), "type")
    kept = (adata.obs["arm"] != "y").to_numpy()
    expected = plain_scores(adata[kept], 0, [3], get.fates(adata, group="x")[kept])
    check(metrics.clones(adata, "clone", group="x"), 0, expected)
    assert metrics.clones(adata, "clone").attrs["n_clones"] <= 30


def test_few_clones_and_a_placeholder_are_announced(cloned):
    cloned.obs["few"] = cloned.obs["clone"].where(cloned.obs["clone"] < 4)  # of which one is never seen twice
    with pytest.warns(UserWarning, match="Only 3 clones of 'few' span"):
        assert metrics.clones(cloned, "few").attrs["n_clones"] == 3
    cloned.obs["few"] = cloned.obs["few"].fillna(99)
    with pytest.warns(UserWarning, match="Only 4"), pytest.warns(UserWarning, match="without a barcode"):
        metrics.clones(cloned, "few")


@pytest.mark.parametrize("call", [metrics.clones, tl.select_epsilon])
def test_unusable_clones_are_refused(cloned, contents, call):
    cloned.obs["by_day"] = cloned.obs["day"].astype(str) + cloned.obs["line"]
    cloned.obs["none"] = np.nan
    before = contents(cloned)
    for key, error, message in [
        ("by_day", ValueError, "No clone of 'by_day' spans two time points"),
        ("none", ValueError, "0 cells have a barcode"),
        ("clones", KeyError, "Did you mean 'clone'"),
        ("X_pca", ValueError, "negative values"),
        (cloned.obs["clone"], TypeError, "must name a column"),
    ]:
        with pytest.raises(error, match=message):
            call(cloned, clone_key=key)
    assert contents(cloned) == before


def test_clones_that_end_before_the_fates_point_to_t1(cloned):
    cloned.obs["early"] = cloned.obs["clone"].where(cloned.obs["day"] < 3)
    with pytest.raises(ValueError, match="time of the sisters as `t1`"):
        metrics.clones(cloned, "early")
