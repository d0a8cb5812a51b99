"""Simulated cells in h5ad files laid out as converters write them give the results of a clean object."""

import warnings

import anndata as ad
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sc_sbm import get, pl, tl
from sc_sbm._anndata.embedding import read_embedding
from sc_sbm._model.basis import read_basis
from sc_sbm.cli import _files

R_MISSING = -(2**31)


@pytest.fixture(scope="module")
def clean(two_lines):
    adata = two_lines(50, (20, 21, 23))
    x, y, _ = adata.obsm["X_pca"].T
    counts = np.random.default_rng(0).poisson(np.c_[x - 15, 40 + y, 40 - y, 5 + 0 * x])
    adata.layers["counts"], adata.X = counts.astype(np.float32), np.log1p(counts, dtype=np.float32)
    adata.obsm["X_umap"] = np.c_[np.sin(x), np.tanh(y / 20)]
    adata.obs["day"] = adata.obs["day"].where(np.arange(150) % 49 > 0)
    return adata


def seurat_disk(clean, path):
    """Scaled variable genes in X, the oldest encoding of tables, and `raw` with a var that is no table."""

    def table(group, names, columns):
        group["_index"] = np.array(names, dtype=h5py.string_dtype())
        group.update(columns)
        group.attrs.update({"encoding-type": "dataframe", "encoding-version": "0.1.0", "_index": "_index"})
        group.attrs["column-order"] = list(columns)

    line, variable, raw = pd.Categorical(clean.obs["line"]), clean.X[:, 1:3], sparse.csr_matrix(clean.X)
    with h5py.File(path, "w") as file:
        file["X"] = (variable - variable.mean(0)) / variable.std(0)
        days = clean.obs["day"].fillna(R_MISSING).to_numpy(np.int32)
        table(file.create_group("obs"), clean.obs_names, {"day": days, "line": line.codes.astype(np.int32)})
        file["obs/__categories/line"] = np.array(line.categories, dtype=h5py.string_dtype())
        file["obs/line"].attrs["categories"] = file["obs/__categories/line"].ref
        table(file.create_group("var"), clean.var_names[1:3], {"vst.variable": np.ones(2, np.int32)})
        file["obsm/X_pca"], file["obsm/X_umap"] = clean.obsm["X_pca"], clean.obsm["X_umap"]
        file.create_group("raw/X").update({"data": raw.data, "indices": raw.indices, "indptr": raw.indptr})
        file["raw/X"].attrs.update(
            {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": raw.shape}
        )
        file["raw/var/_index"] = np.array(clean.var_names, dtype=h5py.string_dtype())
    return {"use_raw": True, "gene_symbols": "_index"}


def zellkonverter(clean, path):
    """Counts in X, logcounts in a layer, factors, and the names of reducedDims."""
    day = pd.Categorical(clean.obs["day"].map("D{:g}".format, na_action="ignore"), ordered=True)
    obs = clean.obs.assign(day=day)
    obsm = {"PCA": pd.DataFrame(clean.obsm["X_pca"], clean.obs_names, ["PC1", "PC2", "PC3"])}
    obsm["UMAP"] = np.asfortranarray(clean.obsm["X_umap"])
    counts, layers = sparse.csr_matrix(clean.layers["counts"]), {"logcounts": sparse.csc_matrix(clean.X)}
    adata = ad.AnnData(counts, obs, clean.var, obsm=obsm, layers=layers, uns={"X_name": "counts"})
    adata.write_h5ad(path)
    return {"layer": "logcounts"}


def cellxgene(clean, path):
    """Ensembl IDs, counts in `raw`, and stages in an ontology's words."""
    stages = {20: "20th", 21: "21st", 23: "23rd"}
    day = (clean.obs["day"].map(stages) + " week post-fertilization stage").fillna("unknown")
    ids = [f"ENSG{number:011}" for number in (7, 3, 9, 5)]
    var = pd.DataFrame({"feature_name": pd.Categorical(clean.var_names), "feature_is_filtered": False}, ids)
    obsm = {"X_PCA": clean.obsm["X_pca"], "X_UMAP": clean.obsm["X_umap"]}
    adata = ad.AnnData(sparse.csr_matrix(clean.X), clean.obs.assign(day=day), var, obsm=obsm)
    adata.raw = ad.AnnData(sparse.csr_matrix(clean.layers["counts"]), var=var[["feature_name"]])
    adata.write_h5ad(path, compression="gzip")
    return {"gene_symbols": "feature_name"}


def read(path):
    with warnings.catch_warnings(action="ignore"):  # anndata's, of old layouts
        return ad.read_h5ad(path)


def drawn(axes):
    axes = np.ravel(axes)
    shapes = [line.get_xydata() for ax in axes for line in ax.lines]
    shapes += [[bar.get_width() for bar in ax.containers[0]] for ax in axes if ax.containers]
    for dots in (dots for ax in axes for dots in ax.collections):
        shapes += [dots.get_offsets(), [] if dots.get_array() is None else dots.get_array()]
        shapes += [path.vertices for path in dots.get_paths()]
    plt.close(axes[0].figure)
    return np.concatenate([np.ravel(shape) for shape in shapes])


def analyse(adata, fit, **genes):
    with pytest.warns(UserWarning, match="4 of 150 cells have a missing time"):
        fit(adata)
    tl.fate_probabilities(adata, "line")
    drivers = tl.driver_genes(adata, "b", **genes)
    return {
        "fates": get.fates(adata),
        "drivers": drivers,
        "perturbation": tl.perturb(adata, {"Gata1": 0}, **genes),
        "pl.fates": drawn(pl.fates(adata, show=False)),
        "pl.trajectories": drawn(pl.trajectories(adata, color="line", show=False)),
        "pl.sankey": drawn(pl.sankey(adata, "line", show=False)),
        "pl.gene_trends": drawn(pl.gene_trends(adata, "Gata1", "b", show=False, **genes)),
        "pl.driver_genes": drawn(pl.driver_genes(adata, drivers, show=False)),
    }


@pytest.fixture(scope="module")
def expected(clean, quick_fit):
    return analyse(clean.copy(), quick_fit)


@pytest.mark.parametrize("write", [seurat_disk, zellkonverter, cellxgene])
def test_results_are_those_of_a_clean_object(write, clean, expected, quick_fit, tmp_path):
    genes = write(clean, tmp_path / "cells.h5ad")
    results = analyse(read(tmp_path / "cells.h5ad"), quick_fit, **genes)
    assert results["drivers"]["gene"].iloc[0] == "Gata1"
    for name, result in results.items():
        if isinstance(result, pd.DataFrame):
            pd.testing.assert_frame_equal(result, expected[name], atol=1e-5, obj=name)
        else:
            assert_allclose(result, expected[name], atol=1e-5, err_msg=name)


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning")  # The file has an old layout on purpose.
def test_the_command_line_can_write_what_it_read_from_seurat_disk(clean, tmp_path):
    path = tmp_path / "cells.h5ad"
    seurat_disk(clean, path)
    _files.Source(path, path).write("bridge")
    assert ad.read_h5ad(path).raw.var_names.tolist() == clean.var_names.tolist()


@pytest.mark.parametrize(
    ("keys", "basis", "found"),
    [
        (["PCA", "X_pca"], None, "X_pca"),
        (["PCA", "UMAP", "X_umap"], None, "X_umap"),
        (["PCA", "UMAP"], "pca", "PCA"),
        (["PCA", "X_UMAP"], "umap", "X_UMAP"),
        (["PCA", "UMAP", "X_umap"], "UMAP", "UMAP"),
        (["PCA", "TSNE"], "X_tsne", "TSNE"),
    ],
)
def test_an_exact_key_comes_before_another_spelling(keys, basis, found):
    adata = ad.AnnData(obs=pd.DataFrame(index=["a"]), obsm={key: np.ones((1, 2)) for key in keys})
    assert read_basis(adata, basis, read_embedding(adata, None, None).key).key == found
