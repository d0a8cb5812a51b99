import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from scipy import sparse

from benchmarks import _cases, _lineages
from sc_sbm import core, get, metrics, tl


@pytest.fixture(scope="module")
def shifting():
    """Two clusters at rest whose shares go from 50:50 to 85:15 in two days, at steady rates."""
    is_b = np.concatenate([np.arange(200) >= n for n in (100, 141, 170)])
    x = np.random.default_rng(0).normal(scale=0.5, size=(600, 2)) + np.outer(is_b, [8, 0])
    obs = {"day": np.repeat([0, 1, 2], 200), "line": np.where(is_b, "b", "a")}
    obs = pd.DataFrame(obs | {"rate": np.sqrt(np.where(is_b, 0.3, 1.7))}).rename(index=str)
    obs["kind"] = obs["line"].where(obs["day"] > 0, "root")
    return AnnData(x.copy(), obs=obs, obsm={"X_pca": x})


@pytest.fixture(scope="module")
def _known(shifting):
    return tl.fit_bridge(shifting, "day", 0, 2, growth_key="rate", copy=True)


@pytest.fixture
def known(_known):
    return _known.copy()


def exchanged(adata):
    table = tl.transitions(adata, "line")
    return (table.loc["a", "b"] + table.loc["b", "a"]) / 2


def test_conserved_mass_forces_a_third_of_the_cells_across(shifting):
    assert exchanged(tl.fit_bridge(shifting, "day", 0, 2, copy=True)) == pytest.approx(0.35, abs=0.03)


def test_true_rates_spare_them(known):
    assert exchanged(known) < 0.05
    np.testing.assert_allclose(known.obs["bridge_growth"], known.obs["rate"].where(known.obs["day"] == 0))


def test_learned_growth_spares_them(shifting):
    adata = tl.fit_bridge(shifting, "day", 0, 2, growth_penalty=0.1, copy=True)
    assert exchanged(adata) < 0.05
    learned = adata.obs[:200].groupby("line")["bridge_growth"].mean()
    np.testing.assert_allclose(learned**2, [1.7, 0.3], atol=0.1)


def test_a_large_penalty_conserves_mass(shifting, quick_fit):
    adata = quick_fit(shifting.copy(), 0, 2, growth_penalty=1000.0)
    np.testing.assert_allclose(adata.obs["bridge_growth"][:200], 1, atol=0.01)


def test_weights_carry_through_predictions(known):
    rates = known.obs["rate"][:200].to_numpy()
    np.testing.assert_allclose(tl.predict(known, 1.5, n_samples=2).obs["weight"], rates.repeat(2) ** 1.5)
    stored = known.uns["bridge"]["trajectories"]
    np.testing.assert_allclose(stored["weights"], rates[:, None] ** stored["times"])
    # Held-out cells and queries without rates take their neighbours'.
    np.testing.assert_allclose(tl.predict(known, 2, cells=[200, 399]).obs["weight"], rates[[0, -1]])
    query = known[[0, 199]].copy()
    query.obs["rate"] = [3, np.nan]
    np.testing.assert_allclose(tl.predict(known, 2, query=query).obs["weight"], [9, 0.3])


def test_weights_carry_through_tables(known):
    np.testing.assert_allclose(tl.transitions(known, "kind").loc["root"], [0.85, 0.15], atol=0.01)
    plan = tl.coupling(known, n_draws=1).toarray()
    np.testing.assert_allclose(plan.sum(axis=1), known.obs["rate"][:200] ** 2 / 200)
    np.testing.assert_allclose(plan.sum(axis=0), 1 / 200)
    tl.push(known, cells=[0, 199])
    assert known.obs["bridge_push"][400:570].sum() == pytest.approx(0.85, abs=0.02)
    tl.fate_probabilities(known, "line")
    np.testing.assert_allclose(tl.perturb(known, {"1": 0}, mode="add")["before"], [0.85, 0.15], atol=0.01)


def test_weights_carry_through_scores(known):
    scores = metrics.holdout(known).set_index("method")["energy_distance"]
    x, rates = known.obsm["X_pca"], known.obs["rate"][:200]
    assert scores["start"] == pytest.approx(
        metrics.energy_distance(x[:200], x[200:400], x_weights=rates), abs=1e-4
    )
    assert max(scores["bridge"], scores["ot"]) < 0.05 < 0.3 < metrics.energy_distance(x[:200], x[200:400])


def test_weights_multiply_along_a_chain(shifting, quick_fit):
    adata = shifting.copy()
    adata.obs["rate"] *= np.where(adata.obs["day"] == 1, 2, 1)
    quick_fit(adata, growth_key="rate", n_steps=100)
    np.testing.assert_allclose(tl.predict(adata, 2, cells=[0, 199]).obs["weight"], [3.4, 0.6])
    np.testing.assert_allclose(tl.transitions(adata, "kind").loc["root"], [0.85, 0.15], atol=0.02)


def test_dead_cells_leave_nothing_and_have_no_fate(two_lines):
    adata = two_lines()
    adata.obs["rate"] = np.where(np.arange(180) % 60 < 10, 0, 1)
    tl.fit_bridge(adata, "day", growth_key="rate")
    assert tl.predict(adata, 0.5).obs["weight"].tolist() == [0] * 10 + [1] * 50
    assert tl.predict(adata, 0).obs["weight"].tolist() == [1] * 60
    with pytest.warns(UserWarning, match="20 cells have no descendants: their growth is zero"):
        tl.fate_probabilities(adata, "line")
    dead = ((adata.obs["rate"] == 0) & (adata.obs["day"] < 3)).to_numpy()[:, None]
    np.testing.assert_allclose(get.fates(adata), np.where(dead, np.nan, [[1, 0], [0, 1]] * 90), atol=0.01)
    tl.pull(adata, "line", "a")
    assert adata.obs["bridge_pull"][:10].sum() == 0
    assert np.isfinite(tl.gene_trends(adata, "Clock", n_times=3)["mean"]).all()


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([1, 1, np.nan], "at time 0 is missing for 20 cells"),
        ([1, 1, -0.2], "at time 0 is negative for 20 cells"),
        ([0], "zero for every cell"),
        ([1, 1e6], "too large"),
        ([1, np.inf], "too large"),
        ([1e-9], "too small"),
        ([1000] + [1] * 179, "all the weight on one cell"),
    ],
)
def test_bad_rates(two_lines, rates, message):
    adata = two_lines()
    adata.obs["rate"] = np.resize(rates, 180)
    with pytest.raises(ValueError, match=message):
        tl.fit_bridge(adata, "day", 0, 3, growth_key="rate")


def test_rates_that_leave_few_cells_are_announced(shifting, quick_fit):
    adata = shifting.copy()
    adata.obs["rate"] = np.r_[100, 100, np.ones(198), np.full(400, np.nan)]
    with pytest.warns(UserWarning, match="in effect, 2 of 200 cells"):
        quick_fit(adata, 0, 2, growth_key="rate")


def test_learned_rates_that_overflow_are_refused(shifting, quick_fit):
    adata = shifting.copy()
    adata.obs["day"] = adata.obs["day"] / 1e5
    with pytest.raises(ValueError, match="Give the times in a shorter unit"):
        quick_fit(adata, growth_penalty=0.1)


def test_a_model_without_its_rates_is_incomplete(known):
    del known.obs["bridge_growth"]
    with pytest.raises(ValueError, match="incomplete: it lacks its growth rates"):
        tl.predict(known, 1)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_scores_become_waddington_ot_rates(form):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 2, 60) + rng.normal(scale=0.3, size=(30, 60))
    adata = AnnData(form(x), var=pd.DataFrame(index=[f"Gene{number}" for number in range(60)]))
    with pytest.warns(UserWarning, match="1 of 3 genes are not in adata.var_names.*'CDK1'"):
        tl.score_growth(adata, ["GENE0", "gene1", "CDK1"], "Gene2")
    tl.score_growth(adata, ["Gene0", "Gene1"], "Gene2", days_per_unit=1 / 24, key_added="hourly")

    # With so few genes all of a bin are controls, whatever the seed.
    sc.tl.score_genes(adata, ["Gene0", "Gene1"], n_bins=3, score_name="birth")
    sc.tl.score_genes(adata, ["Gene2"], n_bins=3, score_name="death")
    birth = 0.3 + 1.4 / (1 + np.exp(-4 * (adata.obs["birth"] - 0.25) / 0.5))
    death = 0.3 + 1.4 / (1 + np.exp(-4 * (adata.obs["death"] - 0.1) / 0.2))
    np.testing.assert_allclose(adata.obs["growth"], np.exp(birth - death))
    np.testing.assert_allclose(adata.obs["hourly"] ** 24, adata.obs["growth"])


def test_scoring_needs_genes_and_logged_values():
    adata = AnnData(np.random.default_rng(0).poisson(np.arange(40, 100), (30, 60)))
    with pytest.raises(ValueError, match="Give `proliferation_genes`"):
        tl.score_growth(adata)
    with pytest.raises(KeyError, match=r"Not in adata\.var_names: 'Mki67'"):
        tl.score_growth(adata, ["Mki67"])
    with pytest.warns(UserWarning, match="like counts"):
        tl.score_growth(adata, ["7"])


def test_scoring_tells_scaled_values_from_raw_ones():
    adata = AnnData(np.log1p(np.random.default_rng(0).poisson(np.linspace(1, 9, 60), (30, 60))))
    tl.score_growth(adata, ["7"], key_added="expected")
    adata.raw = adata.copy()
    adata.X = adata.X - adata.X.mean(axis=0)
    with pytest.warns(UserWarning, match="looks scaled"):
        tl.score_growth(adata, ["7"])
    tl.score_growth(adata, ["7"], use_raw=True)
    np.testing.assert_array_equal(adata.obs["growth"], adata.obs["expected"])


@pytest.mark.parametrize("penalty", [None, 1])
def test_refits_notice_changed_rates(two_lines, quick_fit, penalty):
    adata = two_lines()
    adata.obs["rate"] = np.where(adata.obs_names == "c0", 0, 1.5)
    with pytest.warns(UserWarning, match="no descendants"):
        tl.fate_probabilities(quick_fit(adata, 0, 3, growth_key="rate", growth_penalty=penalty), "line")
    assert len(tl.select_epsilon(adata, [0.1])) == 1
    adata.obs["rate"] = np.where(adata.obs["line"] == "a", 2, 1.0)
    for refit in (tl.select_epsilon, tl.fate_stability):
        with pytest.raises(ValueError, match=r"stale: obs\['rate'\] has changed"):
            refit(adata)


@pytest.mark.parametrize(("step", "n_dims"), [(5, 20), (1.5, 3)])
def test_motion_does_not_pass_for_growth(step, n_dims, quick_fit):
    adata = quick_fit(_lineages.shifted(1, step, n_dims), growth_penalty=0.1)
    x0, x1 = np.split(adata.obsm["X_pca"], 2)
    alone = core.fit(x0, x1, epsilon=1.0, growth_penalty=0.1, n_components=1).growth(x0)
    for growth in (adata.obs["bridge_growth"].to_numpy()[:800], alone):
        back, *_, front = growth[x0[:, 0].argsort()].reshape(4, -1).mean(axis=1)
        assert 1 / 1.3 < front / back < 1.3


def test_learned_growth_that_leaves_few_paths_is_announced(quick_fit):
    adata = _cases.from_counts([[190, 10], [2, 198]], 12 * np.eye(2, 4), np.random.default_rng(0))
    with pytest.warns(UserWarning, match=r"in effect, 1\d of 200 paths any weight"):
        quick_fit(adata, lineage={0: [], 1: []}, lineage_key="type")
