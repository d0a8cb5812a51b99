"""Loaders of the published time courses."""

from __future__ import annotations

from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.sparse import csr_matrix

from sc_sbm.datasets import _sources
from sc_sbm.datasets._fetch import fetch
from sc_sbm.datasets._pca import add_pca, exact_pca

_MOST_PCS = 50
_MSCI_DAYS = (2, 3, 4, 7)
_UNDETECTED_CT = 25


def msci(n_pcs: int = 100) -> AnnData:
    """Load human blood progenitors on days 2, 3, 4 and 7 (Burkhardt et al. 2022).

    These are the 29,394 cells of the Open Problems competition "Multimodal Single-Cell Integration", as
    the principal components published with LightSB. There are no genes and no cell types.

    Like every published set, it is read from the folder named by the environment variable
    ``SC_SBM_DATA`` if it is there, and otherwise downloaded once into the user's cache.

    Parameters
    ----------
    n_pcs
        50, 100 or 1000. The files for 1000 are never downloaded: put them in ``SC_SBM_DATA``.

    Returns
    -------
    anndata.AnnData
        With ``obs["day"]`` and ``obsm["X_pca"]``.
    """
    if n_pcs not in (50, 100, 1000):
        raise ValueError(
            f"n_pcs must be 50, 100 or 1000, the sizes that were published, not {n_pcs!r}. "
            "To fit on fewer columns, give n_pcs to sc_sbm.tl.fit_bridge."
        )
    days = []
    for path in fetch(*(_sources.msci_file(int(n_pcs), day) for day in _MSCI_DAYS)):
        problem = f"{path} is not a whole NumPy array of cells by {n_pcs} components. Download it again."
        try:
            days.append(np.load(path, allow_pickle=False))
        except (ValueError, EOFError) as error:
            raise ValueError(problem) from error
        if days[-1].shape[1:] != (n_pcs,):
            raise ValueError(problem)
    obs = _numbered_cells({"day": np.repeat(_MSCI_DAYS, [len(cells) for cells in days])})
    return AnnData(obs=obs, obsm={"X_pca": np.concatenate(days)})


def guo() -> AnnData:
    """Load mouse embryos from the zygote to the 64-cell blastocyst (Guo et al. 2010).

    Single-cell qPCR of 437 cells and 48 z-scored genes. The file's z-scores run like Ct values, lowest where
    a gene is most expressed, so `X` is their negative. The cell names are the published ones, which repeat.
    See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["stage"]`` (1 to 64 cells), ``obs["time"]`` (its log2: the rounds of division),
        ``obs["cell_type"]`` (the authors' ICM, TE, EPI and PE; missing before stage 32) and
        ``obsm["X_pca"]`` (48 columns).
    """
    (path,) = fetch(_sources.GUO)
    table = pd.read_csv(path, index_col=0)
    parts = table.index.str.extract(r"(?P<stage>\d+) ?(?P<cell_type>\w+)?").set_axis(table.index)
    stage = parts["stage"].astype(int)
    cell_type = parts["cell_type"].astype("category")
    return _from_qpcr(-table, pd.DataFrame({"stage": stage, "time": np.log2(stage), "cell_type": cell_type}))


def bargaje() -> AnnData:
    """Load human iPS cells on their way to cardiomyocytes (Bargaje et al. 2017).

    Single-cell qPCR of 1,896 cells and 96 genes, at 8 uneven times from 0 to 120 hours. Expression is
    25 minus the published Ct value. See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["hour"]`` and ``obsm["X_pca"]`` (50 columns).
    """
    (path,) = fetch(_sources.BARGAJE)
    table = pd.read_csv(path).dropna(how="all")
    obs = _numbered_cells({"hour": table.pop("h").to_numpy(dtype=int)})
    return _from_qpcr(_UNDETECTED_CT - table, obs)


def cook() -> AnnData:
    """Load A549 cells in an epithelial-mesenchymal transition (Cook and Vanderhyden 2020).

    There are 3,133 cells in 10 latent dimensions, and no genes. See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["time"]`` (the labels ``0d``, ``8h``, ``1d``, ``3d`` and ``7d``), ``obsm["X_latent"]``
        and ``obsm["X_pca"]`` (the same ten dimensions, centred and rotated).
    """
    cells_path, times_path = fetch(_sources.COOK_CELLS, _sources.COOK_TIMES)
    latent = pd.read_csv(cells_path).drop(columns="samples").to_numpy(dtype=np.float32)
    labels = pd.read_csv(times_path, index_col=0)["x"]
    in_order = pd.CategoricalDtype(["0d", "8h", "1d", "3d", "7d"], ordered=True)
    obsm = {"X_latent": latent, "X_pca": exact_pca(latent, latent.shape[1])[0]}
    return AnnData(obs=pd.DataFrame({"time": labels.astype(in_order)}), obsm=obsm)


def weinreb() -> AnnData:
    """Load lineage-traced mouse blood progenitors on days 2, 4 and 6 (Weinreb et al. 2020).

    This is CoSpar's subset as published: 781 cells and 2,481 genes, normalised but not logged. See
    :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["time_info"]`` (the day, as a string), ``obs["state_info"]`` (the authors' cell types),
        and ``X_pca`` (40 columns), ``X_umap``, ``X_emb`` and ``X_clone`` in ``obsm``.
    """
    (path,) = fetch(_sources.WEINREB)
    with h5py.File(path, "r") as file:
        return AnnData(**_old_element(file))


def _old_element(item: Any) -> Any:
    """Read the layout of anndata 0.7. Its own reader warns, and only the whole process can be hushed."""
    if isinstance(item, h5py.Dataset):
        if "categories" in item.attrs:
            return pd.Categorical.from_codes(item[()], _old_element(item.file[item.attrs["categories"]]))
        return item.asstr()[()] if item.dtype == object else item[()]
    parts = {name: _old_element(part) for name, part in item.items()}
    if item.attrs.get("encoding-type") == "csr_matrix":
        return csr_matrix((parts["data"], parts["indices"], parts["indptr"]), tuple(item.attrs["shape"]))
    if item.attrs.get("encoding-type") == "dataframe":
        return pd.DataFrame({name: parts[name] for name in item.attrs["column-order"]}, parts["_index"])
    return parts


def larry() -> AnnData:
    """Load barcoded mouse blood progenitors on days 2 and 4, with their clones' fates (Weinreb et al. 2020).

    This is the subset published with SBalign: 4,702 cells a day, as 50 principal components without genes.
    A cell's name is its row in the whole study. See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["day"]``, ``obs["cell_type"]`` (the authors'), ``obs["clone"]`` (missing without a
        barcode) and ``obsm["X_pca"]``. For 402 cells of day 2, ``obsm["clonal_fates"]`` holds the shares of
        ten mature types among their later sisters in the whole study; other rows are NaN.
        ``uns["clonal_fates_names"]`` names its columns as ``obs["cell_type"]`` does.
    """
    *paths, fates_path = fetch(*_sources.LARRY_CELLS, *_sources.LARRY_LABELS, _sources.LARRY_FATES)
    cells = np.concatenate([np.load(path, allow_pickle=False) for path in paths if path.suffix == ".npy"])
    labels = pd.concat(pd.read_csv(path, index_col="index") for path in paths if path.suffix == ".csv")
    fates = pd.read_csv(fates_path, index_col=0).reindex(labels.index)
    clones = labels["clone_id"].astype("category").cat.rename_categories(lambda clone: f"{clone:.0f}")
    obs = pd.DataFrame(
        {"day": labels["time"], "cell_type": labels["annotation"].astype("category"), "clone": clones}
    )
    return AnnData(
        obs=obs.rename(index=str).rename_axis(None),
        obsm={"X_pca": cells, "clonal_fates": fates.to_numpy(copy=True)},
        uns={"clonal_fates_names": fates.columns.str.lower().to_numpy(dtype=object)},
    )


def embryoid_body() -> AnnData:
    """Load human embryonic stem cells that differentiate as embryoid bodies (Moon et al. 2019).

    These are the 16,819 cells on which trajectory methods are usually compared, as five standardised
    principal components without genes. See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With ``obs["time"]`` (five evenly spaced samples over 27 days, numbered 0 to 4) and ``obsm["X_pca"]``.
    """
    paths = fetch(_sources.EMBRYOID_CELLS, _sources.EMBRYOID_TIMES)
    cells, times = (np.load(path, allow_pickle=False) for path in paths)
    return AnnData(obs=_numbered_cells({"time": times}), obsm={"X_pca": cells})


def _numbered_cells(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(columns).rename(index=str)


def _from_qpcr(expression: pd.DataFrame, obs: pd.DataFrame) -> AnnData:
    values = expression.to_numpy(dtype=np.float32, copy=True)
    adata = AnnData(values, var=pd.DataFrame(index=expression.columns))
    adata.obs = obs  # Names repeat, of which only the constructor warns.
    add_pca(adata, values, _MOST_PCS)
    return adata
