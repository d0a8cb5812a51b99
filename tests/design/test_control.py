"""A shared control, and groups that start or end on different days."""

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from sc_sbm import get, metrics, pl, tl

CENTERS = {"stem": (0, 0), "a1": (5, 5), "a2": (10, 10), "b1": (5, -5), "b2": (10, -10), "b3": (15, -10)}
ARMS = [("A", 2, "a1"), ("A", 4, "a2"), ("B", 2, "b1"), ("B", 4, "b2"), ("B", 7, "b3")]


def study(samples, n=40):
    obs = pd.DataFrame(samples, columns=["arm", "day", "type"]).loc[np.arange(len(samples)).repeat(n)]
    x = np.random.default_rng(0).normal(size=(len(obs), 3))
    x[:, :2] += [CENTERS[name] for name in obs["type"]]
    obs = obs.reset_index(drop=True).rename(index=str)
    return ad.AnnData(x + 20, obs=obs, var=pd.DataFrame(index=["x", "y", "z"]), obsm={"X_pca": x})


@pytest.fixture(scope="module")
def _fitted(quick_fit):
    """ "shared" has a control; in "staggered", B joins late and A ends early."""
    fits = {
        "shared": quick_fit(
            study([("none", 0, "stem"), *ARMS]), group_key="arm", control="none", times=[1, 5]
        ),
        "staggered": quick_fit(
            study([("A", 0, "stem"), *ARMS]), group_key="arm", times=[1, 5], interpolation="linear"
        ),
    }
    for adata in fits.values():
        tl.fate_probabilities(adata, "type")
    return fits


@pytest.fixture
def shared(_fitted):
    return _fitted["shared"].copy()


@pytest.fixture(params=["shared", "staggered"])
def uneven(request, _fitted):
    return _fitted[request.param].copy()


def test_each_arm_reaches_its_own_end(shared, reopened):
    adata, stem = reopened(shared), (shared.obs["day"] == 0).to_numpy()
    np.testing.assert_allclose(get.fates(adata)[stem], 0.5)
    with pytest.warns(UserWarning, match="Left out for lack of cells at time 0 or 7: 'A'"):
        assert tl.transitions(adata, "type").to_dict() == {"b3": {"stem": 1}}
    for arm, end in (("A", "a2"), ("B", "b3")):
        assert tl.transitions(adata, "type", group=arm).to_dict() == {end: {"stem": 1}}
        own = stem | (adata.obs["arm"] == arm)
        np.testing.assert_allclose(get.fates(adata, group=arm)[end], np.where(own, 1, np.nan))
        assert len(get.bridge(adata, group=arm).bridges) == {"A": 2, "B": 3}[arm]
    assert adata.n_obs == 240


def test_an_unfinished_group_gives_no_fate_of_its_own(quick_fit):
    adata = study([("none", 0, "stem"), ("A", 2, "b1"), *ARMS[2:]])
    with pytest.warns(UserWarning, match="lack of cells at time 7, and given no fates: 'A'"):
        tl.fate_probabilities(quick_fit(adata, group_key="arm", control="none"), "type")
    np.testing.assert_allclose(get.fates(adata), np.where(adata.obs[["arm"]] == "A", np.nan, 1))
    assert get.fates(adata, group="A").columns.tolist() == ["b1"]


def test_lineages_run_through_the_control(shared):
    tl.push(shared, "type", "stem")
    tl.pull(shared, "type", "b3")
    weights = shared.obs.groupby("type")[["bridge_push", "bridge_pull"]].sum()
    np.testing.assert_allclose(weights.T, [[0.5, 0.5, 0.5, 0.5, 1, 1], [0, 0, 1, 1, 1, 1]], atol=1e-6)
    np.testing.assert_allclose(tl.coupling(shared, 0, 2).toarray(), np.full((40, 80), 1 / 3200), atol=0.005)
    assert not tl.coupling(shared, 0, 4, group="A")[:, 40:].nnz


def test_arms_share_one_scale_for_a_number_too(quick_fit):
    adata = quick_fit(study([("none", 0, "stem"), *ARMS]), group_key="arm", control="none", epsilon=0.2)
    assert get.bridge(adata, group="A").bridges[0].epsilon == get.bridge(adata, group="B").bridges[0].epsilon


def test_a_control_that_goes_on_is_an_arm_too(quick_fit):
    adata = quick_fit(
        study([("none", 0, "stem"), ("none", 4, "stem"), *ARMS]), group_key="arm", control="none"
    )
    assert tl.transitions(adata, "type", group="none").to_dict() == {"stem": {"stem": 1}}
    assert tl.transitions(adata, "type", group="A").to_dict() == {"a2": {"stem": 1}}


def test_the_controls_cells_grow_in_each_arm_as_it_learned(quick_fit):
    adata = study(
        [("none", 0, "a1"), ("none", 0, "b1"), *[("A", 1, name) for name in ("a1", "a1", "a1", "b1")]]
    )
    other = adata[80:].copy()
    other.obs["arm"], other.obs["type"] = "B", other.obs["type"].map({"a1": "b1", "b1": "a1"})
    other.obsm["X_pca"] *= [1, -1, 1]
    adata = ad.concat([adata, other], index_unique="-")
    quick_fit(adata, group_key="arm", control="none", growth_penalty=0.1, n_steps=None)
    for arm in "AB":
        np.testing.assert_allclose(tl.transitions(adata, "type", group=arm), np.eye(2), atol=0.02)


def test_simulated_cells_keep_to_their_groups_days(uneven):
    late = np.isfinite(uneven.obsm["X_bridge_5"][:, 0])
    np.testing.assert_array_equal(late, uneven.obs["type"] == "b2")
    np.testing.assert_array_equal(np.isfinite(uneven.obsm["X_bridge_1"][:, 0]), uneven.obs["day"] == 0)
    assert set(tl.predict(uneven, 5).obs["arm"]) == {"B"}
    stored = uneven.uns["bridge"]["trajectories"]
    present = np.isfinite(stored["paths"][..., 0])
    assert set(stored["times"][present.shape[1] - 1 - present[:, ::-1].argmax(axis=1)]) == {4, 7}
    np.testing.assert_array_equal(stored["weights"], present)
    tl.velocity(uneven)
    speeds = pd.Series(uneven.obsm["bridge_velocity_pca"][:, 0], uneven.obs["type"]).groupby("type").mean()
    np.testing.assert_allclose(speeds[["a1", "b1"]], 2.5, atol=0.6)


@pytest.mark.parametrize("color", [None, "arm", "type", "y"])
def test_paths_are_drawn_within_their_groups_days(uneven, color):
    ax = pl.trajectories(uneven, color=color, show=False)
    plt.close(ax.figure)
    points = np.concatenate(
        [np.concatenate(lines.get_segments()) for lines in ax.collections if hasattr(lines, "get_segments")]
    )
    assert np.isfinite(points).all()
    assert points[points[:, 1] > 5, 0].max() < 14 < points[:, 0].max()


@pytest.mark.filterwarnings("ignore::sc_sbm.core.ConvergenceWarning", "ignore:The curve is flat")
def test_the_other_tools_take_such_designs(uneven, quick_fit, tmp_path):
    uneven.obsm["X_umap"] = np.tanh(uneven.obsm["X_pca"][:, :2] / 10)
    for plot in (pl.convergence, pl.fates, pl.stream, pl.trajectories, pl.prediction):
        assert np.ravel(plot(uneven, show=False))[0].has_data()
    assert pl.sankey(uneven, "type", show=False).has_data()
    pl.animation(uneven, save=tmp_path / "cells.gif", n_frames=4)
    plt.close("all")
    assert tl.fate_stability(uneven, n_repeats=2)["cell_sd"].max() < 0.01
    assert set(tl.select_epsilon(uneven, [0.1])["time"]) == {2, 4}
    options = {name: uneven.uns["bridge"]["params"].get(name) for name in ("group_key", "control")}
    scores = metrics.holdout(quick_fit(uneven, via=4, **options))
    assert set(scores["group"]) == ({"A", "B"} if options["control"] else {"A"})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"group_key": "arm"}, ValueError, "group 'none' at time 2, 4, 7.*name it as `control`"),
        ({"group_key": "arm", "control": "None"}, KeyError, "Did you mean 'none'"),
        ({"group_key": "arm", "control": "A"}, ValueError, "'A' starts at time 2, later than 'none'"),
        ({"control": "none"}, ValueError, "Name that column too"),
    ],
)
def test_bad_designs_leave_the_object(shared, contents, options, error, message):
    before = contents(shared)
    with pytest.raises(error, match=message):
        tl.fit_bridge(shared, "day", **options)
    assert contents(shared) == before


def test_the_control_is_no_group_to_ask_about(shared):
    with pytest.raises(ValueError, match=r"'none' is the control.*'A', 'B'"):
        tl.transitions(shared, "type", group="none")
