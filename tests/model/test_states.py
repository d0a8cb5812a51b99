"""Separate types, rare or many, and what chance in sampling does to them."""

import numpy as np
import pytest
from sklearn.neighbors import NearestCentroid

from benchmarks import _biased, _cases
from sc_sbm import core, get, tl


def staying(adata, **options):
    tl.fit_bridge(adata, "day", **options)
    return np.diag(tl.transitions(adata, "type"))


def simulated_types(adata, n_samples=4):
    last = adata[adata.obs["day"] == adata.obs["day"].max()]
    ends = tl.predict(adata, adata.obs["day"].max(), cells=adata.obs["day"] == 0, n_samples=n_samples)
    return NearestCentroid().fit(last.obsm["X_pca"], last.obs["type"].to_numpy()).predict(ends.obsm["X_pca"])


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (lambda: _cases.moving(12, 900, 5), 0.99),
        (lambda: _cases.moving(70, 1750, 6), 0.93),
        (lambda: _cases.close_subtypes(7), 0.9),
    ],
    ids=["12 movers", "70 movers", "subtypes"],
)
def test_types_keep_to_themselves_in_tables_and_on_paths(build, least):
    adata = build()
    table = staying(adata).mean()
    paths = (simulated_types(adata) == adata.obs["type"][adata.obs["day"] == 0].to_numpy().repeat(4)).mean()
    assert table >= least
    assert paths == pytest.approx(table, abs=0.03)
    assert get.bridge(adata).n_components > adata.obs["type"].nunique()


def test_a_rare_type_that_moves_far_is_followed():
    assert np.mean([staying(_cases.rare_traveller(seed))[5] for seed in (11, 12, 13)]) >= 0.85


@pytest.mark.parametrize("n_new", [30, 8])
def test_a_newcomer_gets_its_share(n_new):
    adata = _cases.newcomer(3000, n_new, seed=n_new)
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "type")
    assert get.fates(adata)[5][:3000].mean() == pytest.approx(n_new / 3000, rel=0.02)
    assert (simulated_types(adata, 20) == 5).mean() == pytest.approx(n_new / 3000, rel=0.25)


def test_a_starved_state_is_not_converged_however_small():
    x = _cases.from_counts(
        [[3000, 0], [2988, 12]], np.array([[0.0] * 10, [8.0] * 10]), np.random.default_rng(0)
    )
    x = x.obsm["X_pca"]
    with pytest.warns(
        core.ConvergenceWarning, match=r"0\.[34]\d% of the target get less than half.*`n_components`"
    ):
        measured = core.fit(x[:3000], x[3000:], epsilon=1.0, n_components=1).diagnostics
    assert (measured.converged, measured.mass_error < 0.05, measured.mean_error < 0.1) == (False, True, True)
    enough = core.fit(x[:3000], x[3000:], epsilon=1.0).diagnostics
    assert enough.converged
    assert measured.steps[-1] == enough.steps[-1], "longer training cannot stand in for a component"


def test_sampling_leaks_along_a_chain_until_it_is_undone():
    adata = _cases.sampled(9, 200, 5, seed=4)
    with pytest.warns(UserWarning, match="Chance in sampling alone moves.*growth_penalty='states'"):
        assert staying(adata).mean() < 0.8
    assert staying(adata, growth_penalty="sampling").mean() > 0.95
    assert adata.obs["bridge_growth"].var() < 2 * (2 * 4 / 200)
    assert adata.uns["bridge"]["params"]["growth_penalty"] == "sampling"


def test_sampling_does_not_explain_a_real_change_away():
    adata = _cases.from_counts([[500, 500], [850, 150]], 8 * np.eye(2, 10), np.random.default_rng(0))
    assert staying(adata, growth_penalty="sampling")[1] < 0.4
    assert staying(adata, growth_penalty=0.1)[1] > 0.95


@pytest.mark.parametrize(
    ("build", "least"),
    [(lambda: _biased.swaying(5), 0.97), (lambda: _cases.sampled(10, 240, seed=9), 0.98)],
    ids=["capture", "chance"],
)
def test_a_swing_in_the_share_of_a_state_is_growth(build, least, quick_fit):
    adata = quick_fit(build(), growth_penalty="states", interpolation="linear")
    assert np.diag(tl.transitions(adata, "type")).mean() > least
    sizes = adata.obs.groupby(["day", "type"], observed=True)["bridge_growth"].agg(["size", "sum"])
    np.testing.assert_allclose(sizes.loc[0, "sum"], sizes.loc[1, "size"], atol=4)


def test_states_spare_a_thinned_type_and_follow_a_rare_one_that_moves(quick_fit):
    thinned = tl.transitions(quick_fit(_biased.undercaptured(2, 900), growth_penalty="states"), "type")
    np.testing.assert_allclose(thinned, [[0.6, 0.4, 0], [0, 0, 1]], atol=0.01)
    assert (
        tl.transitions(quick_fit(_cases.rare_traveller(14), growth_penalty="states"), "type").loc[5, 5] > 0.9
    )


@pytest.mark.parametrize("n_dims", [2, 30])
def test_within_one_state_mass_is_conserved(n_dims, quick_fit):
    adata = _cases.from_counts([[250, 250], [400, 100]], 2 * np.eye(2, n_dims), np.random.default_rng(0))
    growth = quick_fit(adata, growth_penalty="states").obs["bridge_growth"][:500]
    assert (np.abs(growth - 1) < 0.02).mean() > 0.98
