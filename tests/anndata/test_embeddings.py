import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from sc_sbm import get, metrics, tl


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


def answers(adata):
    tl.fate_probabilities(adata, "line")
    tl.velocity(adata)
    return {
        "positions": tl.predict(adata, adata.obs["day"].iloc[60]).obsm["X_pca"],
        "velocity": adata.obsm["bridge_velocity_pca"],
        "fates": get.fates(adata).to_numpy(),
    }


@pytest.fixture(scope="module")
def whole_numbers(two_lines):
    """Positions that every type holds exactly."""
    adata = two_lines()
    adata.obsm["X_pca"] = (10 * adata.obsm["X_pca"]).round()
    return adata


@pytest.fixture(scope="module")
def expected(whole_numbers, quick_fit):
    return answers(quick_fit(whole_numbers.copy(), 0, 3))


FORMS = {
    "float16": lambda x: x.astype(np.float16),
    "float32": lambda x: x.astype(np.float32),
    "int8": lambda x: x.astype(np.int8),
    "int64": lambda x: x.astype(np.int64),
    "big-endian": lambda x: x.astype(">f8"),
    "Fortran": np.asfortranarray,
    "strided": lambda x: x[::-1].copy()[::-1],
    "read-only": read_only,
    "DataFrame": lambda x: pd.DataFrame(x).rename(index="c{}".format),
    "nullable": lambda x: pd.DataFrame(x, dtype="Int64").rename(index="c{}".format),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result(whole_numbers, expected, quick_fit, contents, form):
    adata = whole_numbers.copy()
    adata.obsm["X_pca"] = FORMS[form](adata.obsm["X_pca"])
    before = contents(adata.obsm["X_pca"])
    for name, values in answers(quick_fit(adata, 0, 3)).items():
        np.testing.assert_allclose(values, expected[name], atol=0.01)
    assert contents(adata.obsm["X_pca"]) == before


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_x_and_scanpys_newer_name(whole_numbers, expected, quick_fit, form):
    x, obs = form(whole_numbers.obsm["X_pca"]), whole_numbers.obs
    for adata, use_rep, key in [
        (AnnData(x, obs), "X", "X"),
        (AnnData(obs=obs, obsm={"pca": x}), None, "pca"),
    ]:
        quick_fit(adata, 0, 3, use_rep=use_rep)
        np.testing.assert_array_equal(tl.predict(adata, 1).obsm[key], expected["positions"])


@settings(max_examples=8, derandomize=True, database=None, deadline=None)
@given(
    unit=st.sampled_from([1e-6, 1e6]) | st.floats(1e-6, 1e6),
    offset=st.tuples(*[st.floats(-1e7, 1e7)] * 3).map(np.array),
)
def test_offset_and_unit_do_not_matter(whole_numbers, expected, quick_fit, unit, offset):
    adata = whole_numbers.copy()
    adata.obsm["X_pca"] = (adata.obsm["X_pca"] + offset) * unit
    found = answers(quick_fit(adata, 0, 3))
    np.testing.assert_allclose(found["positions"] / unit - offset, expected["positions"], atol=0.01)
    np.testing.assert_allclose(found["velocity"] / unit, expected["velocity"], atol=0.01)
    np.testing.assert_allclose(found["fates"], expected["fates"], atol=1e-3)


@settings(max_examples=6, derandomize=True, database=None, deadline=None)
@given(unit=st.floats(0.02, 1e4), origin=st.floats(-100, 100), penalty=st.sampled_from([None, 1.0]))
def test_the_unit_of_time_does_not_matter(two_lines, quick_fit, unit, origin, penalty):
    def run(unit, origin):
        adata = two_lines()
        adata.obs["day"] = (adata.obs["day"] + origin) * unit
        adata.obs["rate"] = np.exp(0.1 * adata.obsm["X_pca"][:, 2] / unit)
        quick_fit(adata, growth_key="rate", growth_penalty=penalty)
        tl.velocity(adata)
        cells = tl.predict(adata, (2 + origin) * unit, cells=range(60))
        return cells.obsm["X_pca"], cells.obs["weight"], adata.obsm["bridge_velocity_pca"] * unit

    for found, plain in zip(run(unit, origin), run(1, 0), strict=True):
        np.testing.assert_allclose(found, plain, atol=1e-3)


AWKWARD = {
    "one column": lambda x: x[:, 1:2],
    "constant columns": lambda x: np.c_[x, np.zeros(len(x)), np.full(len(x), 0.1)],
    "duplicated cells": lambda x: x.reshape(3, 60, 3)[:, np.arange(60) % 4].reshape(-1, 3),
    "more columns than cells": lambda x: x @ np.random.default_rng(0).normal(size=(3, 200)),
    "float32 on an offset": lambda x: (x + 1e4).astype(np.float32),
    "tiny float32": lambda x: (x * 1e-6).astype(np.float32),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_embeddings_keep_the_lineages(two_lines, kind):
    adata = two_lines()
    x = adata.obsm["X_pca"] = AWKWARD[kind](adata.obsm["X_pca"])
    tl.fit_bridge(adata, "day", 0, 3, None)
    found = answers(adata)
    assert all(np.isfinite(values).all() for values in found.values())
    assert found["fates"][::2, 0].mean() > 0.97 < found["fates"][1::2, 1].mean()
    assert tl.coupling(adata, n_draws=1)[::2, ::2].sum() > 0.45
    scores = metrics.holdout(adata).set_index("method")["energy_distance"]
    assert scores["bridge"] < min(scores["start"], scores["end"])
    constant = np.ptp(x, axis=0) == 0
    assert np.abs(found["positions"].mean(axis=0) - x[0])[constant].max(initial=0) < 0.2


def test_identical_cells_give_finite_results(two_lines, quick_fit):
    adata = two_lines()
    adata.obsm["X_pca"][:] = 2.5
    found = answers(quick_fit(adata, 0, 3))
    np.testing.assert_allclose(found["fates"][:120], 0.5, atol=1e-3)
    np.testing.assert_allclose(found["positions"].mean(axis=0), 2.5, atol=0.1)


def test_far_outliers_do_not_blur_the_rest(two_lines):
    adata, outliers = two_lines(), [0, 1, 60, 61, 120, 121]
    adata.obsm["X_pca"][outliers] += 1e9 * np.random.default_rng(0).normal(size=(6, 3))
    with pytest.warns(UserWarning, match="2 cells at time . are outliers"):
        tl.fit_bridge(adata, "day")
    fates = np.delete(answers(adata)["fates"], outliers, axis=0)
    assert np.abs(fates - [[1, 0], [0, 1]] * 87).mean() < 0.02
    cells = tl.predict(adata, 2, cells=range(2, 60), genes="Gata1")
    np.testing.assert_allclose(cells.X[:, 0], 10 + cells.obsm["X_pca"][:, 1], rtol=1e-4)
    trend = tl.gene_trends(adata, "Gata1", "b", n_times=4)
    np.testing.assert_allclose(trend["mean"], 13 + trend["time"], atol=0.5)
    assert tl.coupling(adata, n_draws=2)[2::2, 2::2].sum() > 0.44


@pytest.mark.filterwarnings("ignore:.*nearly independent")
@pytest.mark.parametrize("sizes", [(5, 50_000), (50_000, 5)])
def test_five_cells_against_fifty_thousand(sizes):
    day = np.repeat([0, 1], sizes)
    x = np.random.default_rng(0).normal(size=(len(day), 2)) + 5 * day[:, None]
    adata = AnnData(obs=pd.DataFrame({"day": day}).rename(index=str), obsm={"X_pca": x})
    tl.fit_bridge(adata, "day")
    ends = tl.predict(adata, 1, n_samples=50_000 // sizes[0]).obsm["X_pca"]
    np.testing.assert_allclose(ends.mean(axis=0), x[day == 1].mean(axis=0), atol=0.1)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_missing_values_matter_only_in_fitted_cells(two_lines, quick_fit, contents, bad):
    adata = two_lines()
    adata.obsm["X_pca"][[0, 1, 2, 70], 2] = bad
    before = contents(adata)
    with pytest.raises(ValueError, match="NaN or inf in 3 of the cells to be fitted"):
        tl.fit_bridge(adata, "day", 0, 3)
    assert contents(adata) == before
    assert np.isfinite(quick_fit(adata, 0, 3, 2).obsm["X_bridge_1"][:60]).all()
    adata.obsm["X_pca"][:3, 2] = 0
    fates = answers(quick_fit(adata, 0, 3))["fates"]
    assert np.flatnonzero(np.isnan(fates[:, 0])).tolist() == [70]
    assert np.isfinite(metrics.holdout(adata)["energy_distance"]).all()


def test_unusable_embeddings(two_lines):
    adata = two_lines()
    with pytest.raises(ValueError, match="Time point '3' has only one cell"):
        tl.fit_bridge(adata[:121].copy(), "day")
    with pytest.raises(ValueError, match="the one time point 0"):
        tl.fit_bridge(adata[:60].copy(), "day")
    adata.obsm["table"], adata.obsm["cube"] = adata.obs.copy(), np.ones((180, 2, 2))
    with pytest.raises(TypeError, match="real numbers only"):
        tl.fit_bridge(adata, "day", use_rep="table")
    with pytest.raises(ValueError, match="cells × dimensions"):
        tl.fit_bridge(adata, "day", use_rep="cube")
    del adata.obsm["X_pca"]
    with pytest.raises(KeyError, match=r"Run sc\.pp\.pca"):
        tl.fit_bridge(adata, "day")
    assert not adata.uns


def test_a_matrix_is_not_taken_for_its_key(bridged, quick_fit):
    with pytest.raises(TypeError, match=r"must be a key of adata\.obsm"):
        quick_fit(bridged, use_rep=bridged.obsm["X_pca"])
