import numpy as np
import pandas as pd
import pytest
from anndata import AnnData


def with_graph(adata, use_rep, name="neighbors"):
    adata.obsm[use_rep] = adata.obsm["X_pca"] + (use_rep != "X_pca")
    params = {"n_neighbors": 15, "use_rep": use_rep}
    adata.uns[name] = {"connectivities_key": "connectivities", "params": params}
    return adata


@pytest.mark.parametrize(("use_rep", "name"), [("X_pca_harmony", "neighbors"), ("X_latent", "second")])
def test_neighbours_on_another_embedding(two_lines, quick_fit, use_rep, name):
    adata = with_graph(with_graph(two_lines(), "X_pca"), use_rep, name)
    with pytest.warns(UserWarning, match=f"neighbours were built on '{use_rep}', but the fit uses 'X_pca'"):
        default = quick_fit(adata, 0, 3).obsm["X_bridge_1"]
    np.testing.assert_array_equal(quick_fit(adata, 0, 3, use_rep="X_pca").obsm["X_bridge_1"], default)


def test_without_a_graph_the_names_tell(two_lines, quick_fit):
    adata = two_lines()
    adata.obsm["HARMONY"] = adata.obsm["X_pca"] + 1
    with pytest.warns(UserWarning, match="also has 'HARMONY'"):
        quick_fit(adata, 0, 3)
    for use_rep in ("X_pca", "X_diffmap"):
        assert quick_fit(with_graph(adata, use_rep), 0, 3).uns["bridge"]["params"]["use_rep"] == "X_pca"


def cytometry(**channels):
    rng = np.random.default_rng(0)
    markers = {
        f"CD{number}": rng.normal(size=200) + 8 * (np.arange(200) % number == 0) for number in (3, 4, 8)
    }
    markers |= {name: rng.normal(size=200) for name in ("Timeless", "Fscn1", "Ki67")}
    table = pd.DataFrame(markers | {name: rng.uniform(0, top, 200) for name, top in channels.items()})
    table = table.rename(index=str)
    adata = AnnData(table, obs={"day": np.repeat([0, 1], 100)}, obsm={"table": table})
    centred = adata.X - adata.X.mean(axis=0)
    adata.varm["PCs"] = np.linalg.svd(centred, full_matrices=False)[2].T
    adata.obsm["X_pca"] = centred @ adata.varm["PCs"]
    return adata


@pytest.mark.parametrize(
    ("channels", "use_rep"),
    [
        ({"Time": 3e5, "FSC-A": 2e5, "SSC_H": 1e5}, "X"),
        ({"Time": 3e5, "FSC-A": 2e5, "SSC_H": 1e5}, None),
        ({"Time": 100}, "table"),
        ({"P7": 1e4}, "X"),
    ],
)
def test_channels_that_drown_the_markers(quick_fit, channels, use_rep):
    named = ", ".join(map(repr, channels))
    with pytest.warns(UserWarning, match=rf"columns {named} hold (9\d|100)\.\d% of the variance"):
        quick_fit(cytometry(**channels), use_rep=use_rep)


def test_markers_alone_or_on_one_scale_are_fine(quick_fit):
    for adata in (cytometry(), cytometry(**{"FSC-A": 5})):
        assert "bridge" in quick_fit(adata, use_rep="X").uns
