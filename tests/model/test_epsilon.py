import logging

import numpy as np
import pytest

from benchmarks import _cases
from sc_sbm import datasets, get, tl


def chosen(adata):
    return adata.uns["bridge"]["params"]["epsilon"]


def test_it_follows_the_noise_and_says_so(quick_fit, caplog):
    adata = _cases.resting([100] * 4, 2, 40)
    with caplog.at_level(logging.INFO, "sc_sbm"):
        quick_fit(adata)
    assert f"Chose epsilon={chosen(adata):.3g}" in caplog.text
    # Two measurements of one cell differ by 2 × 40 squared units, and near neighbours by somewhat less.
    assert 0.18 * 28 < get.bridge(adata).epsilon < 0.18 * 40
    assert get.bridge(adata).epsilon == pytest.approx(
        chosen(adata) * adata.obsm["X_pca"].std(0, ddof=1).mean() ** 2
    )
    assert chosen(quick_fit(_cases.resting([100] * 4, 2, 2))) == 0.1


def test_the_chosen_number_gives_the_same_model(quick_fit):
    adata = quick_fit(_cases.resting([60] * 3, 3))
    again = quick_fit(adata.copy(), epsilon=chosen(adata))
    np.testing.assert_allclose(*(tl.predict(fit, 1.5).obsm["X_pca"] for fit in (adata, again)), atol=1e-3)


def test_the_papers_recipe_implies_the_papers_model(two_lines, quick_fit):
    params = quick_fit(two_lines(n_dims=30), recipe="paper").uns["bridge"]["params"]
    assert [params[name] for name in ("epsilon", "prior", "interpolation")] == [0.1, "brownian", "linear"]


def test_groups_share_it(quick_fit):
    adata = _cases.resting([60] * 4, 2)
    adata.obs["donor"] = adata.obs["type"].isin([0, 1])
    adata.obsm["X_pca"][adata.obs["donor"]] *= 2
    quick_fit(adata, group_key="donor")
    assert get.bridge(adata, group=True).epsilon == get.bridge(adata, group=False).epsilon


def test_units_and_offsets_do_not_matter(quick_fit):
    plain = _cases.moving(4, 240)
    plain.obsm["X_pca"] = plain.obsm["X_pca"].astype(float)
    plain.obs["side"] = plain.obsm["X_pca"][:, 0] > np.median(plain.obsm["X_pca"][:, 0])
    other = plain.copy()
    other.obsm["X_pca"], other.obs["day"] = 1e-3 * plain.obsm["X_pca"] + 50, 24 * plain.obs["day"] + 5
    for adata in (plain, other):
        tl.fate_probabilities(quick_fit(adata), "side")
    assert chosen(other) == pytest.approx(chosen(plain))
    np.testing.assert_allclose(get.fates(other), get.fates(plain), atol=1e-3)
    np.testing.assert_allclose((other.obsm["X_bridge_17"] - 50) * 1e3, plain.obsm["X_bridge_0.5"], atol=0.02)


@pytest.mark.parametrize("prior", [None, "brownian"])
def test_the_default_prior_keeps_the_spread_of_noise(quick_fit, prior):
    adata = _cases.resting([400] * 3, 2, 10)
    adata.obsm["X_pca"] = np.c_[adata.obsm["X_pca"], np.random.default_rng(0).normal(size=(2400, 20))]
    epsilon = get.bridge(quick_fit(adata, prior=prior, n_steps=None, batch_size=None)).epsilon
    # The Brownian bridge between two standard normals has this variance at its midpoint.
    variance = 1 if prior is None else (2 + np.sqrt(4 + epsilon**2)) / 4
    assert epsilon > 2
    assert adata.obsm["X_bridge_0.5"][:1200, 10:].var() == pytest.approx(variance, rel=0.05)


def test_types_stay_apart_over_a_long_gap_or_a_warning_says_why(quick_fit):
    adata = _cases.resting([50] * 4, 4)
    adata.obs["day"] = adata.obs["day"].replace(3, 60)
    assert np.diag(tl.transitions(quick_fit(adata), "type")).min() > 0.98
    with pytest.warns(UserWarning, match="from 2 to 60 is 58 times as long.*types may mix"):
        quick_fit(adata, epsilon=0.1)


@pytest.mark.parametrize("n_inner", [3, 15])
def test_a_thin_day_is_announced(two_lines, quick_fit, n_inner):
    adata = two_lines(300)[np.r_[: 300 + n_inner, 600:900]].copy()
    with pytest.warns(UserWarning, match=rf"1 has only {n_inner} cells.*all mass passes.*via=\[\]"):
        quick_fit(adata)
    assert len(quick_fit(adata, via=[]).uns["bridge"]["model"]["courses"]["0"]["joints"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": "Auto"}, "a positive number or 'auto'"),
        ({"growth_penalty": "chance"}, "a positive number or 'sampling'"),
        ({"prior": "ou"}, "'brownian', 'reverting'"),
        ({"interpolation": "cubic"}, "'smooth', 'linear'"),
    ],
)
def test_unknown_words_are_refused(two_lines, options, message):
    with pytest.raises(ValueError, match=message):
        tl.fit_bridge(two_lines(), "day", **options)


def test_larrys_fates_agree_with_its_clones(real_data):
    adata = datasets.larry()
    truth, types = adata.obsm["clonal_fates"], list(adata.uns["clonal_fates_names"])
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "cell_type")
    mature = get.fates(adata)[types].to_numpy() + 0.001 * np.nanmean(truth, axis=0)
    assert np.nanmean(np.square(mature / mature.sum(axis=1, keepdims=True) - truth).sum(axis=1)) <= 0.58
    tl.fate_probabilities(adata, "cell_type", terminal=types)
    assert np.nanmean(np.square(get.fates(adata).to_numpy() - truth).sum(axis=1)) <= 0.50
