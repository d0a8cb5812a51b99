import numpy as np
import pandas as pd
import pytest

import sc_sbm


@pytest.fixture(scope="module")
def cells():
    return sc_sbm.datasets.treatment(400, n_replicates=3, rng=1)


def test_one_untreated_day_starts_every_sample(cells):
    sizes = pd.crosstab(cells.obs["sample"], cells.obs["day"])
    assert sizes.to_numpy().tolist() == [[400, 0, 0]] + [[0, 400, 400]] * 6
    assert (cells.obs.groupby("clone", observed=True)["day"].nunique() == 3).mean() > 0.8


def test_true_fates_foretell_each_arm_and_each_clone(cells):
    obs, names = cells.obs, cells.uns["true_fates_names"]
    first, ery = (obs["day"] == 0).to_numpy(), {}
    for arm in ("vehicle", "drug"):
        truth = pd.DataFrame(cells.obsm[f"true_fates_{arm}"], index=obs.index, columns=names)[first]
        last = obs[(obs["day"] == 8) & (obs["condition"] == arm)]
        seen = last["cell_type"].value_counts(normalize=True)
        np.testing.assert_allclose(truth.mean(), seen[names], atol=0.08)
        sisters = (last["cell_type"] == "Ery").groupby(last["clone"].astype(str)).mean()
        assert truth["Ery"].corr(obs["clone"][first].astype(str).map(sisters)) > 0.7
        ery[arm] = truth["Ery"].mean()
    assert ery["drug"] > ery["vehicle"] + 0.15


def test_a_negative_effect_is_refused():
    with pytest.raises(ValueError, match="effect"):
        sc_sbm.datasets.treatment(effect=-1)
