import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from sc_sbm import datasets, tl
from sc_sbm.metrics import energy_distance, holdout


def test_the_baselines_are_what_they_say(bridged):
    table = holdout(bridged)
    assert table.columns.tolist() == ["time", "method", "energy_distance", "centered_energy_distance"]
    assert table["method"].tolist() == ["bridge", "start", "end", "mixture", "independent", "ot"]
    assert set(table["time"]) == {1}
    x0, seen, x1 = bridged.obsm["X_pca"].reshape(3, 60, 3)
    partners = x1[linear_sum_assignment(cdist(x0, x1, "sqeuclidean"))[1]]
    clouds = {
        "start": (x0, None),
        "end": (x1, None),
        "mixture": (np.r_[x0, x1], np.repeat([2, 1], 60)),
        "ot": (x0 + (partners - x0) / 3, None),
    }
    scores = table.set_index("method").drop(columns="time")
    for method, (x, weights) in clouds.items():
        centered = x - np.average(x, axis=0, weights=weights) + seen.mean(axis=0)
        expected = [energy_distance(cloud, seen, x_weights=weights) for cloud in (x, centered)]
        np.testing.assert_allclose(scores.loc[method], expected, atol=1e-4)
    # Half of all random pairs cross between the lineages.
    assert scores.loc["bridge"].max() < 0.05 < 0.3 < scores.loc["independent"].min()


def test_a_shifted_day_shows_in_the_plain_score_only(bridged):
    before = holdout(bridged, max_cells=40)
    bridged.obsm["X_pca"][60:120] += 20
    after = holdout(bridged, max_cells=40)
    assert (after["energy_distance"] > 50).all()
    np.testing.assert_allclose(after.iloc[:, 3], before.iloc[:, 3], atol=1e-4)


def test_a_chain_is_scored_from_the_nearest_joints(two_lines, quick_fit):
    adata = quick_fit(two_lines(days=range(5)), via=2)
    starts, x = holdout(adata).query("method == 'start'"), adata.obsm["X_pca"].reshape(5, 60, 3)
    assert starts["time"].tolist() == [1, 3]
    expected = [energy_distance(x[0], x[1]), energy_distance(x[2], x[3])]
    np.testing.assert_allclose(starts["energy_distance"], expected, atol=1e-4)


def test_it_says_which_fit_it_needs(chained):
    with pytest.raises(ValueError, match=r"time 1, run .*fit_bridge\(adata, 'day', t0=0, t1=3, key_added="):
        holdout(chained)
    with pytest.raises(ValueError, match="at least three time points"):
        holdout(chained[:120])


@pytest.mark.filterwarnings("ignore:.*nearly independent")
@pytest.mark.parametrize(("load", "time_key"), [(datasets.guo, "time"), (datasets.bargaje, "hour")])
def test_real_series_are_predicted_as_well_as_by_exact_transport(real_data, load, time_key):
    adata, tables = load(), []
    times = np.unique(adata.obs[time_key])
    for t0, t1 in zip(times, times[2:], strict=False):
        tl.fit_bridge(adata, time_key, t0, t1)
        tables.append(holdout(adata))
    means = pd.concat(tables).groupby("method")["energy_distance"].mean()
    assert means["bridge"] <= means["ot"]
