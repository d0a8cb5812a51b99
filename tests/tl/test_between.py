import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from sc_sbm import get, metrics, tl


def course(days, key="X_pca"):
    obs = pd.DataFrame({"day": np.repeat(np.arange(len(days)), [len(x) for x in days])})
    return AnnData(obs=obs.rename(index=str), obsm={key: np.concatenate(days)})


def arc(scale=1.0, offset=0.0):
    rng, angles = np.random.default_rng(0), np.radians(22.5 * np.arange(5))
    days = [rng.normal([10 * np.cos(a), 10 * np.sin(a), 0], 0.5, (150, 3)) for a in angles]
    return course([offset + scale * x for x in days])


def without_day_2(adata, unit=1, **options):
    tl.fit_bridge(adata, "day", 0, 4 * unit, via=[unit, 3 * unit], epsilon=0.003, n_components=1, **options)
    return adata


@pytest.fixture(scope="module")
def smooth():
    return without_day_2(arc())


def test_every_view_of_a_held_out_day_follows_the_arc(smooth):
    linear = without_day_2(arc(), interpolation="linear")
    sag = 10 * (1 - np.cos(np.radians(22.5)))
    for adata, radius in ((smooth, 10), (linear, 10 - sag)):
        stored, start = adata.uns["bridge"]["trajectories"], adata.obsm["X_pca"][:150]
        for cells in (
            adata.obsm["X_bridge_2"][150:300],
            stored["paths"][:, stored["times"] == 2][:, 0],
            tl.predict(adata, 2).obsm["X_pca"],
            get.bridge(adata).sample(start, 0.5),
        ):
            assert np.linalg.norm(cells.mean(axis=0)) == pytest.approx(radius, abs=sag / 3)
    scores = [
        metrics.holdout(a).set_index("method").loc["bridge", "energy_distance"] for a in (smooth, linear)
    ]
    assert scores[0] < 0.2 * scores[1]
    np.testing.assert_array_equal(*(get.bridge(a).bridges[1].sample(start) for a in (smooth, linear)))


def test_bends_ignore_the_offset_and_the_units(smooth):
    moved = arc(scale=2.0**-10, offset=8.0)
    moved.obs["day"] *= 24
    x = smooth.obsm["X_pca"][:150]
    paths = get.bridge(without_day_2(moved, unit=24)).paths(8 + x * 2.0**-10)
    np.testing.assert_allclose((paths - 8) * 2.0**10, get.bridge(smooth).paths(x), atol=0.02)


def test_bends_are_stored(smooth, reopened):
    again = reopened(smooth)
    np.testing.assert_array_equal(tl.predict(again, 2).obsm["X_pca"], tl.predict(smooth, 2).obsm["X_pca"])


@pytest.mark.parametrize(("prior", "low", "high"), [("reverting", 0.8, 1.25), ("brownian", 1.8, 3)])
def test_tight_types_keep_their_spread_on_the_way(prior, low, high):
    rng, places = np.random.default_rng(0), np.array([[-3.0, -3], [3, 3]]).repeat(150, axis=0)
    adata = course([rng.normal(places, 0.25) for _ in range(3)])
    tl.fit_bridge(adata, "day", epsilon=0.1, n_components=2, prior=prior)
    chain, x = get.bridge(adata), adata.obsm["X_pca"][:300]
    midway = chain.sample(x, 0.25)
    assert low < (midway - places).std() / 0.25 < high
    # Observed cells, put at that time, go on as their own type.
    np.testing.assert_allclose(chain.sample(x, 0.2501, start=0.25), x, atol=0.1)
    np.testing.assert_allclose(chain.sample(x, start=0.25), places, atol=1.5)


def threads(width):
    rng = np.random.default_rng(0)
    along = [rng.uniform(day, day + 4, (400, 1)) for day in range(2)]
    return [np.sin(x * np.linspace(0.5, 2, 6)) + rng.normal(0, width, (400, 6)) for x in along]


def test_a_fit_warns_where_cells_lie_on_threads():
    with pytest.warns(UserWarning, match=r"at time 1 lie \d+\.\d times as far.*'X_diffmap'"):
        tl.fit_bridge(course(threads(1e-3), "X_diffmap"), "day", use_rep="X_diffmap")


def test_a_noisy_latent_space_is_met_without_a_warning():
    adata = course(threads(0.2), "X_scvi")
    tl.fit_bridge(adata, "day", use_rep="X_scvi")
    observed = adata.obsm["X_scvi"][400:]
    np.testing.assert_allclose(tl.predict(adata, 1).obsm["X_scvi"].std(0), observed.std(0), rtol=0.15)


def test_a_group_is_predicted_only_within_its_own_course(two_lines, quick_fit):
    adata = two_lines(days=range(5))
    day, line = adata.obs["day"], adata.obs["line"]
    adata = adata[np.where(line == "a", day <= 2, day >= 2)].copy()
    quick_fit(adata, 0, 4, via=[2], group_key="line")
    tl.velocity(adata)
    for time, group, start in ((1, "a", 0), (3, "b", 2)):
        expected = (adata.obs["line"] == group) & (adata.obs["day"] == start)
        np.testing.assert_array_equal(np.isfinite(adata.obsm[f"X_bridge_{time}"]).all(axis=1), expected)
    assert np.isfinite(adata.obsm["bridge_velocity_pca"]).all()
    assert set(metrics.holdout(adata)[["time", "group"]].itertuples(index=False)) == {(1, "a"), (3, "b")}
