"""Every view of the flow gives one answer."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import ot
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import _cases
from sc_sbm import get, pl, tl
from sc_sbm._flow import day as flow_day


def by_type(adata, column, day):
    return adata.obs[adata.obs["day"] == day].groupby("type", observed=False)[column].sum().to_numpy()


def ribbons(adata, **options):
    """Return the width at which each ribbon of a Sankey plot leaves."""
    ax = pl.sankey(adata, "type", show=False, **options)
    plt.close(ax.figure)
    return [
        [abs(path.vertices[79, 1] - path.vertices[0, 1]) for path in flows.get_paths()]
        for flows in ax.collections
    ]


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    n_days=st.integers(2, 4),
    options=st.fixed_dictionaries(
        {}, optional={"growth_key": st.just("rate"), "group_key": st.just("donor"), "via": st.just([])}
    ),
)
def test_tables_fates_lineages_couplings_and_ribbons_agree(quick_fit, seed, n_days, options):
    rng, last = np.random.default_rng(seed), n_days - 1
    adata = _cases.from_counts(rng.integers(30, 120, (n_days, 3)), rng.normal(0, 1.2, (n_days, 3, 4)), rng)
    adata.obs["donor"] = rng.random(adata.n_obs) < rng.uniform(0.2, 0.8, n_days)[adata.obs["day"]]
    adata.obs["rate"] = rng.uniform(0.5, 2, 3)[adata.obs["type"]] * rng.uniform(0.8, 1.2, adata.n_obs)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Chance in sampling")
        quick_fit(adata, **options)
    table, first = tl.transitions(adata, "type").to_numpy(), (adata.obs["day"] == 0).to_numpy()
    members = [np.eye(3)[adata.obs["type"][adata.obs["day"] == day]] for day in (0, last)]

    tl.pull(adata, cells=adata.obs["day"] == last)
    descendants = adata.obs["bridge_pull"].to_numpy()[first]
    if "growth_key" not in options:
        np.testing.assert_allclose(descendants, 1 / first.sum(), rtol=1e-5)
    joint = (descendants @ members[0])[:, None] * table
    tl.fate_probabilities(adata, "type")
    np.testing.assert_allclose(members[0].T * descendants @ get.fates(adata)[first], joint, atol=1e-6)
    for label in range(3):
        tl.push(adata, "type", label)
        tl.pull(adata, "type", label)
        np.testing.assert_allclose(by_type(adata, "bridge_push", last), table[label], atol=1e-5)
        np.testing.assert_allclose(
            by_type(adata, "bridge_pull", 0), joint[:, label] / joint[:, label].sum(), atol=1e-5
        )
    np.testing.assert_allclose(members[0].T @ tl.coupling(adata, n_draws=200) @ members[1], joint, atol=0.005)
    widths = (members[0].mean(axis=0)[:, None] * table)[np.maximum(table, joint / joint.sum(axis=0)) >= 0.02]
    np.testing.assert_allclose(ribbons(adata, times=[0, last])[0], widths, atol=1e-5)


def test_the_flow_is_the_entropic_plan(quick_fit):
    rng = np.random.default_rng(0)
    adata = _cases.from_counts([[250, 150], [150, 250]], rng.normal(size=(2, 2, 2)), rng)
    tl.fate_probabilities(quick_fit(adata, epsilon=0.5), "type")
    x = adata.obsm["X_pca"].astype(float)
    plan = ot.sinkhorn(ot.unif(400), ot.unif(400), ot.dist(x[:400], x[400:]) / 2, get.bridge(adata).epsilon)
    assert np.abs(get.fates(adata)[1][:400] - 400 * plan[:, 150:].sum(axis=1)).mean() < 0.01


@pytest.mark.parametrize("prior", ["brownian", "reverting"])
def test_cells_on_their_way_have_the_fates_of_their_simulated_ends(two_lines, prior):
    adata = two_lines(1500, (0, 3))
    adata.obs["side"] = adata.obsm["X_pca"][:, 2] > 0
    tl.fit_bridge(adata, "day", epsilon=0.15, prior=prior)
    cells = tl.predict(adata, 2, cells=range(100))
    tl.fate_probabilities(adata, "side", query=cells)
    ends = tl.predict(adata, 3, query=cells, n_samples=400).obsm["X_pca"]
    assert np.abs(get.fates(cells)["True"] - (ends[:, 2] > 0).reshape(100, -1).mean(axis=1)).mean() < 0.05


def test_resting_types_stay_along_a_long_chain(quick_fit):
    adata = quick_fit(_cases.resting([30] * 6, 20, 30, seed=2), n_steps=5)
    tl.push(adata, "type", 3)
    assert by_type(adata, "bridge_push", 19)[3] > 0.99


@pytest.mark.parametrize("sampled", [False, True])
def test_rare_types_keep_their_mass_in_a_coupling(quick_fit, monkeypatch, sampled):
    if sampled:  # as in an atlas, where most cells only count toward their landmark's size
        monkeypatch.setattr(flow_day, "_CLUSTERED_CELLS", 3000)
        monkeypatch.setattr(flow_day, "_SAMPLED_CELLS", 500)
    adata = quick_fit(_cases.resting([950] * 5 + [20] * 8, 2, 25, seed=1))
    members, plan = np.eye(13)[adata.obs["type"][:4910]], tl.coupling(adata)
    assert (np.diag(members.T @ plan @ members) / members.mean(axis=0)).min() >= 0.97
    assert np.diag(tl.transitions(adata, "type")).min() >= 0.97
    np.testing.assert_allclose(plan.sum(axis=0), 1 / 4910)


def test_fates_depend_on_no_seed_and_on_no_order_of_cells(quick_fit):
    adata = _cases.from_counts([[200, 200]] * 3, np.eye(2, 12), np.random.default_rng(0))
    shuffled = adata[np.random.default_rng(1).permutation(1200)].copy()
    for seed, cells in enumerate((adata, shuffled)):
        tl.fate_probabilities(quick_fit(cells, rng=seed), "type", rng=seed)
    np.testing.assert_allclose(get.fates(shuffled).loc[adata.obs_names], get.fates(adata), atol=2e-3)


@pytest.fixture(scope="module")
def genotypes(quick_fit):
    """Type 0 becomes 1 in nine of ten cells of "wt" and in one of ten of "ko"; days catch them unequally."""
    centers, rng = np.array([[0, 0, 0], [7, 7, 0], [7, -7, 0]]), np.random.default_rng(0)
    wild, knocked = (
        _cases.from_counts(c, centers, rng) for c in ([[400, 0, 0], [0, 45, 5]], [[100, 0, 0], [0, 30, 270]])
    )
    obs = pd.concat([wild.obs.assign(genotype="wt"), knocked.obs.assign(genotype="ko")], ignore_index=True)
    adata = type(wild)(
        obs=obs.rename(index=str), obsm={"X_pca": np.r_[wild.obsm["X_pca"], knocked.obsm["X_pca"]]}
    )
    return quick_fit(adata, group_key="genotype")


@pytest.mark.parametrize(("group", "share"), [(None, 0.74), ("wt", 0.9), ("ko", 0.1)])
def test_groups_pool_by_their_source_cells(genotypes, group, share):
    adata = genotypes.copy()
    tl.push(adata, "type", 0, group=group)
    coupled = tl.coupling(adata, group=group)[
        :, (adata.obs["type"][adata.obs["day"] == 1] == 1).to_numpy()
    ].sum()
    found = tl.transitions(adata, "type", group=group).loc[0, 1], by_type(adata, "bridge_push", 1)[1], coupled
    np.testing.assert_allclose([*found, ribbons(adata, group=group)[0][0]], share, atol=0.005)


def test_an_unknown_group_is_named(genotypes, bridged):
    with pytest.raises(KeyError, match=r"'KO' is not a fitted group\. Did you mean 'ko'"):
        tl.transitions(genotypes, "type", group="KO")
    with pytest.raises(ValueError, match="fitted without `group_key`"):
        tl.coupling(bridged, group="a")


@pytest.fixture(scope="module")
def dying(quick_fit):
    """Two lines, of which 0 dies after day 1 and 1 lives on."""
    adata = _cases.from_counts([[90, 60], [90, 60], [0, 100]], 12 * np.eye(2, 5), np.random.default_rng(0))
    adata.obs["rate"] = 1.0 * ((adata.obs["type"] == 1) | (adata.obs["day"] == 0))
    return quick_fit(adata, growth_key="rate")


def test_death_shows_as_death(dying):
    adata, doomed = dying.copy(), (dying.obs["type"] == 0).to_numpy()

    def announced(tool, *args, **options):
        with pytest.warns(UserWarning, match="no descendants: their growth is zero"):
            return tool(adata, *args, **options)

    announced(tl.fate_probabilities, "type")
    np.testing.assert_array_equal(get.fates(adata)[1], np.where(doomed, np.nan, 1))
    for t0 in (0, 1):
        np.testing.assert_array_equal(announced(tl.transitions, "type", t0=t0)[1], [np.nan, 1])
    announced(tl.push, "type", 0)
    assert by_type(adata, "bridge_push", 1)[0] == pytest.approx(1)
    assert adata.obs["bridge_push"][300:].isna().all()
    assert not announced(tl.coupling)[:90].nnz
    assert list(map(len, announced(ribbons))) == [2, 1]
    query = adata[[150, 299]].copy()
    query.uns.clear()
    announced(tl.fate_probabilities, "type", query=query)
    np.testing.assert_array_equal(get.fates(query)[1], [np.nan, 1])


def test_cellrank_gets_no_cell_without_descendants(dying):
    pytest.importorskip("cellrank")
    with pytest.warns(UserWarning, match="no descendants"):
        assert set(tl.to_cellrank(dying).adata.obs["type"]) == {1}
