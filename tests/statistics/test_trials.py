import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from sc_sbm import metrics, tl


def test_the_true_volatility_wins(quick_fit, contents):
    # A Brownian bridge between two tight clouds: only the right epsilon gives the middle its spread.
    rng, day = np.random.default_rng(0), np.repeat([0, 1, 2], 300)
    x = rng.normal(size=(900, 2)) * np.where(day == 1, 1, 0.3)[:, None] + day[:, None]
    adata = AnnData(obs=pd.DataFrame({"day": day}).rename(index=str), obsm={"X_pca": x})
    quick_fit(adata, epsilon=0.01, n_components=1, prior="brownian")
    model = contents(adata.uns["bridge"]["model"])
    # The variance in the middle is a quarter of that over both intervals.
    true = 2 / x.std(axis=0).mean() ** 2
    table = tl.select_epsilon(adata, [5 * true, true, true / 5])
    assert table.attrs["best"] == true
    assert table["best"].tolist() == [False, True, False]
    assert table["energy_distance"][1] < 0.02
    pd.testing.assert_frame_equal(pd.DataFrame(adata.uns["bridge"]["epsilon_scores"]), table)
    assert contents(adata.uns["bridge"]["model"]) == model


@pytest.mark.filterwarnings("ignore:The curve is flat")
def test_each_inner_time_is_left_out_in_turn(two_lines, quick_fit):
    table = tl.select_epsilon(quick_fit(two_lines(20, (0, 1, 3, 4))), [0.1, 1])
    assert table[["epsilon", "time"]].to_numpy().tolist() == [[0.1, 1], [0.1, 3], [1, 1], [1, 3]]


def test_it_says_which_fit_it_needs(two_lines, quick_fit):
    with pytest.raises(ValueError, match="Fit across at least three time points"):
        tl.select_epsilon(quick_fit(two_lines(), 0, 1))


def diffusion(days, n_dims, *, traced):
    """Cells that revert to their mean, with a variance of 1; a traced cell is seen again on each day."""
    rng, n, memory = np.random.default_rng(0), 300, 0.6
    clouds = [rng.normal(size=(n, n_dims))]
    for _ in range(days - 1):
        clouds.append(memory * clouds[-1] + (1 - memory**2) ** 0.5 * rng.normal(size=(n, n_dims)))
    if not traced:
        clouds = [rng.normal(size=(n, n_dims)) for _ in clouds]
    x = np.concatenate(clouds)
    obs = pd.DataFrame({"day": np.arange(days).repeat(n), "clone": np.tile(np.arange(n), days)})
    obs["side"] = np.where(x[:, 0] > 0, "up", "down")
    return AnnData(obs=obs.rename(index=str), obsm={"X_pca": x}), (1 - memory**2) / memory


def test_a_flat_curve_is_announced_and_gives_no_overconfident_value():
    adata, true = diffusion(3, 20, traced=False)
    tl.fit_bridge(adata, "day")
    with pytest.warns(UserWarning, match="The curve is flat"):
        table = tl.select_epsilon(adata, [0.01, 0.1, 1])
    assert table.attrs["flat"]
    assert true / 2 < table.attrs["best"] < 2 * true


@pytest.mark.parametrize("score", ["energy_distance", "brier"])
def test_clones_find_the_true_epsilon_from_two_days(quick_fit, score):
    adata, true = diffusion(2, 3, traced=True)
    quick_fit(adata)
    if score == "brier":
        tl.fate_probabilities(adata, "side")
    table = tl.select_epsilon(adata, [true / 10, true, 10 * true], clone_key="clone")
    assert table.attrs == {"best": true, "flat": False, "n_clones": 300}
    assert table[score].idxmin() == 1
    pd.testing.assert_frame_equal(pd.DataFrame(adata.uns["bridge"]["epsilon_scores"]), table)


def test_it_scores_fates_as_the_metric_does():
    adata, true = diffusion(2, 3, traced=True)
    tl.fit_bridge(adata, "day", epsilon=true)
    tl.fate_probabilities(adata, "side")
    tried = tl.select_epsilon(adata, true, clone_key="clone")["brier"][0]
    assert tried == pytest.approx(metrics.clones(adata, "clone")["brier"][0], abs=1e-3)
