import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from sc_sbm import tl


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


def test_each_inner_time_is_left_out_in_turn(two_lines, quick_fit):
    table = tl.select_epsilon(quick_fit(two_lines(20, (0, 1, 3, 4))), [0.1, 1])
    assert table[["epsilon", "time"]].to_numpy().tolist() == [[0.1, 1], [0.1, 3], [1, 1], [1, 3]]


def test_it_says_which_fit_it_needs(two_lines, quick_fit):
    with pytest.raises(ValueError, match="Fit across at least three time points"):
        tl.select_epsilon(quick_fit(two_lines(), 0, 1))
