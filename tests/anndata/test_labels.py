import numpy as np
import pandas as pd
import pytest

from sc_sbm import get, tl


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (["Mo/Neu", "β $cell$"], ["Mo/Neu", "β $cell$"]),
        ([2, 10], [2, 10]),
        ([2.0, 10.0], [2, 10]),
        ([0.5, 1.0], ["0.5", "1"]),
        ([False, True], ["False", "True"]),
        (pd.array([2, 10], dtype="Int64"), [2, 10]),
        (pd.array(["x", "y"], dtype="string"), ["x", "y"]),
        (pd.Categorical(["z", "a"], ["z", "unused", "a"]), ["z", "a"]),
    ],
    ids=str,
)
def test_labels_of_any_kind(bridged, column, names):
    bridged.obs["kind"] = pd.Series(column).array[np.arange(180) % 2]
    tl.fate_probabilities(bridged, "kind")
    assert get.fates(bridged).columns.tolist() == names
    assert get.fates(bridged).idxmax(axis=1).tolist() == names * 90
    assert tl.transitions(bridged, "kind").idxmax(axis=1).to_dict() == {name: name for name in names}
    own = bridged.obs["kind"].iloc[1]
    assert tl.driver_genes(bridged, own)["gene"][0] == "Gata1"
    tl.push(bridged, "kind", own)
    assert bridged.obs["bridge_push"][121::2].sum() == pytest.approx(1)


def test_groups_of_one_day_only(bridged):
    bridged.obs["kind"] = bridged.obs["line"] + bridged.obs["day"].astype(str)
    table = tl.transitions(bridged, "kind")
    assert (table.index.tolist(), table.columns.tolist()) == (["a0", "b0"], ["a3", "b3"])
    with pytest.raises(ValueError, match="nowhere to pull from time 0"):
        tl.pull(bridged, "kind", "a0")


def test_missing_labels(bridged):
    bridged.obs["kind"] = bridged.obs["line"].where(np.arange(180) >= 130)
    with pytest.warns(UserWarning, match="10 of the 60 cells at time 3 have no label"):
        tl.fate_probabilities(bridged, "kind")
        trend = tl.gene_trends(bridged, "Gata1", "b", n_times=2)
    np.testing.assert_allclose(get.fates(bridged), [[1, 0], [0, 1]] * 90, atol=0.01)
    np.testing.assert_allclose(trend["mean"], [13, 16], atol=0.3)
    with pytest.raises(ValueError, match="No cell at time 1 has a label"):
        tl.transitions(bridged, "kind", t1=1)


def test_cells_bound_for_an_unlabelled_state_get_no_invented_fate(bridged):
    bridged.obs["kind"] = np.where(bridged.obsm["X_pca"][:, 2] > 0, "up", "down")
    bridged.obs["kind"] = bridged.obs["kind"].where(bridged.obs["line"] == "a")
    with pytest.warns(UserWarning, match="30 of the 60 cells at time 3 have no label"):
        tl.fate_probabilities(bridged, "kind")
        trend = tl.gene_trends(bridged, "Gata1", "up", n_times=2)
        shifts = tl.perturb(bridged, {"Actb": 5})["shift"]
    np.testing.assert_allclose(get.fates(bridged)[::2].sum(axis=1), 1)
    assert get.fates(bridged)[1::2].isna().all(axis=None)
    assert tl.driver_genes(bridged, "up")["gene"][0] == "Actb"
    np.testing.assert_allclose(trend["mean"], [7, 4], atol=0.4)
    assert shifts["up"] > 0.2


def test_a_continuous_column_is_no_grouping(two_lines, quick_fit):
    adata = quick_fit(two_lines(400), 0, 3)
    adata.obs["score"] = adata.obsm["X_pca"][:, 0]
    with pytest.raises(ValueError, match="1,200 distinct values"):
        tl.fate_probabilities(adata, "score")


def test_a_doubled_column_is_refused(bridged):
    bridged.obs = pd.concat([bridged.obs, bridged.obs["line"]], axis=1)
    with pytest.raises(ValueError, match="2 columns named 'line'"):
        tl.transitions(bridged, "line")


@pytest.mark.parametrize("text", ["nan", "None", "<NA>", "NA", "NaN", ""])
def test_text_for_a_missing_label_is_no_type(bridged, text):
    known = np.arange(180) % 10 > 0
    bridged.obs["kind"] = bridged.obs["line"].where(known)
    with pytest.warns(UserWarning, match="6 of the 60 cells"):
        tl.fate_probabilities(bridged, "kind")
        fates, table = get.fates(bridged), tl.transitions(bridged, "kind")
    bridged.obs["kind"] = np.where(known, bridged.obs["line"], text)
    with (
        pytest.warns(UserWarning, match="6 of the 60 cells"),
        pytest.warns(UserWarning, match=f"18 cells have the text '{text}'.*missing label"),
    ):
        tl.fate_probabilities(bridged, "kind")
        assert tl.transitions(bridged, "kind").equals(table)
    assert get.fates(bridged).equals(fates)


def test_a_treatment_may_be_none_but_not_nan(two_lines, quick_fit):
    adata = two_lines()
    adata.obs["drug"] = np.resize(["None", "TPO", "nan"], 180)
    with pytest.warns(UserWarning, match="are left out"), pytest.warns(UserWarning, match="the text 'nan'"):
        quick_fit(adata, 0, 3, group_key="drug")
    assert set(tl.predict(adata, 2).obs["drug"]) == {"None", "TPO"}
