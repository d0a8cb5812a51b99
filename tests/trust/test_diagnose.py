"""Each check fires on an input with its fault, and none on sound data."""

import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from sc_sbm import datasets, metrics, tl
from sc_sbm._trust.checks import CHECKS
from sc_sbm._trust.subject import Subject


def course(days, sizes, *, speed=2.0, gap=8.0, n_dims=4, seed=0):
    """Types that lie `gap` apart and drift; `sizes` has each day's number of cells of each type."""
    rng = np.random.default_rng(seed)
    kind = np.concatenate([np.repeat(np.arange(len(own)), own) for own in sizes])
    day = np.repeat(days, np.sum(sizes, axis=1))
    x = rng.normal(size=(len(day), n_dims))
    x[:, 0] += speed * day
    x[:, 1] += gap * kind
    obs = pd.DataFrame({"day": day, "cell_type": pd.Categorical(kind)}).rename(index=str)
    return ad.AnnData(obs=obs, obsm={"X_pca": x})


def fit(adata, *args, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tl.fit_bridge(adata, "day", *args, **{"n_steps": 30} | options)
    return adata


def check(name, adata):
    (function,) = (one for one in CHECKS if one.__name__ == name)
    return function(Subject.of(adata, "bridge", None, None, 0))


def fires(name, adata, *words):
    found = check(name, adata)
    assert found.status == "warning", found.detail
    assert found.mend
    assert all(word in found.detail for word in words), found.detail


@pytest.mark.parametrize(("n_cells", "seed", "span"), [(900, 5, ()), (1500, 6, (1, 4))])
def test_nothing_fires_on_the_clean_simulation(n_cells, seed, span, contents):
    adata = datasets.branching(n_cells, n_genes=100, rng=seed)
    tl.fit_bridge(adata, "day", *span)
    before, view = contents(adata), adata[:]
    table = metrics.diagnose(view)
    assert list(table) == ["check", "status", "detail", "mend"]
    skipped = {"clones", "off_the_data", "replicates"} | (
        {"long_gaps", "sampling", "chain"} if span else set()
    )
    assert set(table["check"][table["status"] != "ok"]) == skipped
    assert set(table["status"]) == {"ok", "skipped"}
    assert all(table["detail"])
    assert view.is_view
    assert contents(adata) == before


def test_a_fit_that_stopped_early():
    adata = course([0, 1], [[150, 50], [50, 150]])
    fires("convergence", fit(adata, recipe="paper", n_steps=2), "from 0 to 1")


def test_a_starved_state():
    adata = course([0, 1], [[1000, 0], [988, 12]], gap=30)
    fires("starved_states", fit(adata, n_components=1, epsilon=0.1), "At time 1")


def test_an_independent_plan():
    fires("dependence", fit(course([0, 1], [[60, 60]] * 2), epsilon=300), "nearly independent")


def test_an_embedding_of_threads():
    rng, day = np.random.default_rng(0), np.repeat([0, 1], 300)
    angle = rng.uniform(0, 6, 600)
    x = np.column_stack([np.sin(k * angle + day) for k in range(1, 7)])
    adata = ad.AnnData(obs=pd.DataFrame({"day": day}).rename(index=str), obsm={"X_diffmap": x})
    fires("off_the_data", fit(adata, use_rep="X_diffmap", n_steps=None, n_components=4), "X_diffmap")


@pytest.mark.parametrize(
    ("sizes", "words"), [([250, 20, 250], "1 has only 40"), ([6, 50, 50], "0 has only 12")]
)
def test_a_thin_day(sizes, words):
    fires("thin_days", fit(course([0, 1, 2], [[n, n] for n in sizes])), words)


@pytest.mark.parametrize(("days", "epsilon"), [([0, 1, 2, 30], 0.1), ([0, 2, 30], "auto")])
def test_a_long_gap(days, epsilon):
    fires("long_gaps", fit(course(days, [[40]] * len(days)), epsilon=epsilon), "from 2 to 30")


@pytest.mark.parametrize("span", [(), (0, 2)])
def test_cells_that_develop_out_of_step(span):
    fires("held_out_day", fit(course([0, 1, 2], [[80, 80]] * 3, speed=0), *span), "time 1 held out")


@pytest.mark.parametrize(("shift", "span"), [([0, 0, 3, 3], ()), ([5, 0, 0, 0], (0, 4))])
def test_a_shifted_day_is_named_and_not_its_neighbours(shift, span):
    adata = course(range(5), [[40, 40]] * 5)
    assert check("shifted_day", fit(adata, *span)).status == "ok"
    adata.obsm["X_pca"][adata.obs["day"] == 2] += shift
    found = check("shifted_day", fit(adata, *span))
    assert found.status == "warning"
    assert found.detail.startswith("Time point 2 is shifted")
    assert found.detail.count("is shifted") == 1


def test_noise_in_many_dimensions_is_no_shift():
    assert check("shifted_day", fit(course(range(4), [[15]] * 4, speed=0, n_dims=60))).status == "ok"


def test_msci_has_a_shifted_day(real_data):
    fires("shifted_day", fit(datasets.msci(50)[::5].copy(), 2, 7), "Time point 3")


def test_chance_along_a_chain():
    sizes = np.random.default_rng(1).multinomial(120, [0.25] * 4, size=7)
    fires("sampling", fit(course(range(7), sizes, gap=14)), "Chance in sampling")


@pytest.mark.parametrize("name", ["capture", "growth"])
@pytest.mark.parametrize("later", [[270, 30], [20, 280]])
def test_unequal_shares_fire_unless_growth_explains_them(name, later):
    adata = course([0, 1], [[150, 150], later], gap=12)
    fires(name, fit(adata))
    adata.obs["rate"] = (np.array(later) / 150)[adata.obs["cell_type"].cat.codes]
    assert check(name, fit(adata, growth_key="rate")).status == "ok"


def test_a_state_that_splits_beside_a_small_one_is_no_jump():
    adata = course([0, 1], [[0, 380, 20], [190, 0, 210]], gap=12, speed=0)
    adata.obsm["X_pca"][380:400, 1:3] += [0, 12]
    assert check("capture", fit(adata)).status == "ok"


def test_fates_that_hang_on_epsilon():
    adata = course([0, 1], [[200], [200]], n_dims=30)
    adata.obs["cell_type"] = adata.obsm["X_pca"][:, 5:11].argmax(axis=1)
    fires("epsilon", fit(adata, epsilon=0.01), "that the noise calls for")


def test_fates_that_hang_on_single_cells():
    adata = course([0, 1], [[5] * 8] * 2, gap=0, n_dims=6)
    fires("resampling", fit(adata, epsilon=0.05), "resampled")


def test_clones_that_agree_that_do_not_and_that_are_too_few():
    adata = fit(course([0, 1], [[60, 60]] * 2))
    adata.obs["clone"] = np.tile(np.arange(120) // 2, 2)
    assert check("clones", adata).status == "ok"
    adata.obs["clone"] = np.r_[np.arange(120), np.random.default_rng(0).permutation(120)] // 2
    fires("clones", adata, "60 clones")
    adata.obs["clone"] //= 10
    assert check("clones", adata).status == "skipped"


def test_a_subset_is_told_from_the_whole_and_checks_say_why_they_cannot_run(chained):
    table = metrics.diagnose(chained[chained.obs["day"] != 1], groupby="line").set_index("check")
    assert table.loc["same_cells", "status"] == "warning"
    assert table.loc["resampling", "status"] == "skipped"
    assert "at time 1" in table.loc["resampling", "detail"]
    fires("same_cells", chained[::2], "has 30 cells")
    fires("same_cells", chained[chained.obs["day"] < 3], "no cells at time 3")


def test_fates_of_other_labels_are_set_aside(bridged):
    tl.fate_probabilities(bridged, "line")
    bridged.obs["line"] = bridged.obs["line"].to_numpy()[::-1]
    with pytest.warns(UserWarning, match="set aside"):
        assert check("resampling", bridged).status == "ok"


@pytest.mark.parametrize("key", ["bridge", "rich"])
def test_a_fit_of_the_first_release(key):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "compatibility" / "format_1.h5ad")
    status = metrics.diagnose(adata, key=key).set_index("check")["status"]
    assert status["starved_states"] == "skipped"
    assert "skipped" not in set(status[["convergence", "held_out_day", "epsilon", "growth", "resampling"]])


@pytest.mark.parametrize("options", [{"key": "other"}, {"groupby": "other"}, {"clone_key": "other"}])
def test_wrong_names_are_errors(bridged, options):
    with pytest.raises(KeyError, match="other"):
        metrics.diagnose(bridged, **options)


def test_the_replicates_are_described_counted_and_resampled():
    adata = course([0, 1], [[90, 90], [60, 60]])
    adata.obs["mouse"] = adata.obs["day"].astype(str) + np.resize(["a", "b"], adata.n_obs)
    found = check("replicates", fit(adata, replicate_key="mouse"))
    assert (found.status, "names 4 replicates" in found.detail) == ("ok", True)
    assert check("resampling", adata).status == "ok"
    # The same cells, from mice that differ widely.
    adata.obs["mouse"] = adata.obs["day"].astype(str) + adata.obs["cell_type"].astype(str)
    fires("resampling", fit(adata, replicate_key="mouse"), "without one replicate")
    adata.obs.loc[adata.obs["day"] == 1, "mouse"] = "last"
    fires("replicates", fit(adata, replicate_key="mouse"), "only one replicate at time 1")
