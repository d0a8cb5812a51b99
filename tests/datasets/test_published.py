import sys

import anndata as ad
import numpy as np
import pandas as pd
import pooch
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.neighbors import KNeighborsClassifier

from sc_sbm import datasets, get, tl
from sc_sbm._anndata.times.column import read_times
from sc_sbm.datasets import _fetch, _sources


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    def refuse(*args, **kwargs):
        raise ConnectionError

    monkeypatch.setattr(pooch, "retrieve", refuse)


@pytest.mark.parametrize(
    ("name", "key", "shape", "n_pcs", "points"),
    [
        ("msci", "day", (29_394, 0), 100, [2, 3, 4, 7]),
        ("guo", "time", (437, 48), 48, range(7)),
        ("bargaje", "hour", (1896, 96), 50, [0, 24, 36, 48, 60, 72, 96, 120]),
        ("cook", "time", (3133, 0), 10, [0, 1 / 3, 1, 3, 7]),
        ("weinreb", "time_info", (781, 2481), 40, [2, 4, 6]),
        ("larry", "day", (9404, 0), 50, [2, 4]),
        ("packer", "minute", (1805, 10_000), 50, [240, 300, 360, 420, 480, 545, 615, 700]),
        ("embryoid_body", "time", (16_819, 0), 5, range(5)),
    ],
)
def test_each_set_is_ready_to_fit_and_to_save(real_data, name, key, shape, n_pcs, points, tmp_path):
    adata = getattr(datasets, name)()
    assert adata.shape == shape
    assert adata.obsm["X_pca"].shape[1] == n_pcs
    assert np.isfinite(adata.obsm["X_pca"]).all()
    assert_array_equal(read_times(adata.obs, key).points, points)
    adata.write_h5ad(tmp_path / "a.h5ad")
    if name == "guo":
        with pytest.warns(UserWarning, match="not unique"):
            back = ad.read_h5ad(tmp_path / "a.h5ad")
    else:
        back = ad.read_h5ad(tmp_path / "a.h5ad")
    assert back.obs[key].tolist() == adata.obs[key].tolist()


def test_msci_days(real_data):
    adata = datasets.msci(50)
    assert adata.obsm["X_pca"].shape[1] == 50
    assert adata.obs["day"].value_counts().to_dict() == {2: 6071, 3: 7643, 4: 8485, 7: 7195}


def test_guo_labels(real_data):
    obs = datasets.guo().obs
    assert not obs.index.is_unique
    assert_array_equal(2 ** obs["time"], obs["stage"])
    assert_array_equal(obs["cell_type"].isna(), obs["stage"] < 32)
    assert obs["cell_type"].value_counts().to_dict() == {"TE": 156, "ICM": 49, "PE": 44, "EPI": 19}


def test_guo_holds_expression_and_not_ct(real_data):
    adata = datasets.guo()
    late = (adata.obs["stage"] == 64).to_numpy()
    means = adata.to_df()[late].groupby(adata.obs["cell_type"].to_numpy()[late], observed=True).mean()
    assert means[["Id2", "Krt8", "Nanog", "Pdgfra"]].idxmax().tolist() == ["TE", "TE", "EPI", "PE"]


def test_bargaje_holds_expression_and_not_ct(real_data):
    adata = datasets.bargaje()
    nanog = adata.to_df()["NANOG"].groupby(adata.obs["hour"]).mean()
    assert adata.X.min() == 0
    assert nanog[0] > nanog[120] + 2


def test_cook_is_only_rotated_and_its_two_files_agree(real_data):
    adata = datasets.cook()
    assert_allclose(pdist(adata.obsm["X_pca"][:50]), pdist(adata.obsm["X_latent"][:50]), atol=1e-5)
    samples = pd.read_csv(_fetch.fetch(_sources.COOK_CELLS)[0])["samples"]
    # The file of cells numbers the times too, but pools 3d and 7d.
    assert_array_equal(adata.obs["time"].cat.codes.clip(upper=3), samples)


def test_larry_joins_cells_clones_and_fates(real_data):
    adata = datasets.larry()
    obs, fates, names = adata.obs, adata.obsm["clonal_fates"], adata.uns["clonal_fates_names"]
    assert obs.index.is_unique
    assert_array_equal(obs["day"], np.repeat([2, 4], 4702))
    assert (obs.groupby("clone", observed=True)["day"].nunique() == 2).sum() == 117
    assert set(names) == set(obs["cell_type"]) - {"undifferentiated"}
    known = ~np.isnan(fates).any(axis=1)
    assert obs["day"][known].tolist() == [2] * 402
    assert_allclose(fates[known].sum(axis=1), 1)
    # Rows that were joined wrongly would leave types mixed in the PCA, and fates unrelated to clones.
    typed = (obs["cell_type"] != "undifferentiated").to_numpy()
    x, types = adata.obsm["X_pca"][typed], obs["cell_type"][typed].to_numpy()
    assert KNeighborsClassifier().fit(x[::2], types[::2]).score(x[1::2], types[1::2]) > 0.9
    by_clone = pd.DataFrame(fates[known]).groupby(obs["clone"][known].to_numpy())
    assert (by_clone.nunique() == 1).all(axis=None)


def test_embryoid_body_times(real_data):
    assert np.bincount(datasets.embryoid_body().obs["time"]).tolist() == [2381, 4163, 3278, 3665, 3332]


@pytest.mark.parametrize("name", ["msci", "guo", "bargaje", "cook", "weinreb", "larry", "embryoid_body"])
def test_offline_the_error_says_which_file_goes_where(name, monkeypatch):
    monkeypatch.delenv("SC_SBM_DATA", raising=False)
    folder = "moon" if name == "embryoid_body" else name
    with pytest.raises(
        FileNotFoundError, match=rf"https://\S+/[0-9a-f]{{40}}/\S+\s+as \$SC_SBM_DATA.{folder}"
    ):
        getattr(datasets, name)()


def test_1000_components_come_only_from_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SC_SBM_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"(?s)no checksum.*1000_day_7"):
        datasets.msci(1000)
    (tmp_path / "msci").mkdir()
    for day in (2, 3, 4, 7):
        path = tmp_path / "msci" / f"full_cite_pcas_1000_day_{day}.npy"
        np.save(path, np.full((day, 1000), day))
    adata = datasets.msci(1000)
    assert_array_equal(adata.obsm["X_pca"][:, -1], adata.obs["day"])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="not a whole NumPy array"):
        datasets.msci(1000)
    np.save(path, np.zeros((3, 100)))
    with pytest.raises(ValueError, match="cells by 1000"):
        datasets.msci(1000)


def test_unpublished_sizes():
    with pytest.raises(ValueError, match="50, 100 or 1000"):
        datasets.msci(30)


@pytest.mark.filterwarnings("ignore:.*(taken to die|no descendants|any weight|Chance in sampling)")
def test_states_and_final_types_mend_the_fates_of_the_worm(real_data, quick_fit):
    adata = datasets.packer()
    adata.obs["day"], names, scores = adata.obs["minute"], adata.uns["true_fates_names"], []
    assert_array_equal(adata.obsm["true_fates"][adata.obs["cell_type"] == "ASG_AWA"][0], [0, 0.5, 0.5, 0, 0])
    final = {"lineage": dict.fromkeys(names, ()), "lineage_key": "cell_type"}
    for options in ({"growth_penalty": "states"}, final):
        tl.fate_probabilities(quick_fit(adata, **options), "cell_type")
        errors = get.fates(adata).reindex(columns=names).fillna(0) - adata.obsm["true_fates"]
        scores.append(np.square(errors).sum(axis=1)[adata.obs["minute"] < 700].mean())
    assert scores[0] <= 0.46
    assert scores[1] <= 0.20


def test_the_worm_names_the_package_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="pip install rdata"):
        datasets.packer()
