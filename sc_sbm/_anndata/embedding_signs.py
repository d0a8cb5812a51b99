"""Signs that an embedding, though readable, is not the one to fit."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import read_uns
from sc_sbm._anndata.embedding import Embedding, dense, plain_name
from sc_sbm._messages import listing, warn

_INTEGRATED = re.compile("harmony|scvi|scanvi|scanorama|mnn|integrated", re.IGNORECASE)
# Graphs are built on these for other ends than to correct batches.
_LAYOUTS = re.compile("umap|tsne|diffmap|draw_graph|phate|spatial", re.IGNORECASE)
_INSTRUMENT = re.compile(r"(time|[fsb]sc[ahw]?|event|cell.length|center|offset|width|residual)(\b|_)", re.I)
# Types that lie 20 standard deviations apart widen a column about tenfold; raw channels, a thousandfold.
_WIDER, _NEARLY_ALL = 30, 0.9
_SAMPLED_CELLS = 1000


def warn_of_integration(adata: AnnData, key: str) -> None:
    """Warn if the PCA was taken by default, and the user's own analysis rests on another embedding."""
    graphs = [
        name
        for name, record in adata.uns.items()
        if isinstance(record, Mapping) and (name == "neighbors" or "connectivities_key" in record)
    ]
    used = [str(np.squeeze(read_uns(adata, name).get("params", {}).get("use_rep", key))) for name in graphs]
    # Files from R have no record of their graph, so there the names must tell.
    for name in used or filter(_INTEGRATED.search, adata.obsm):
        if name in adata.obsm and plain_name(name) != "pca" and not _LAYOUTS.search(name):
            sign = "The neighbours were built on" if used else "adata.obsm also has"
            warn(
                f"{sign} {name!r}, but the fit uses {key!r}, where a batch effect passes for a change in the "
                f"cells. Pass `use_rep={name!r}` if that corrects batches and keeps the differences between "
                f"days, or else `use_rep={key!r}`, which ends this warning."
            )
            return


def warn_of_channels(adata: AnnData, embedding: Embedding, days: list[np.ndarray]) -> None:
    """Warn if a few named columns drown the others, as a cytometer's time and scatter channels do."""
    loadings, is_pca = None, plain_name(embedding.key) == "pca"
    # Principal components differ in width by their nature, whatever names they have.
    if not is_pca and embedding.key in adata.obsm and hasattr(adata.obsm[embedding.key], "columns"):
        names = adata.obsm[embedding.key].columns[: embedding.n_dims]
    elif embedding.key not in adata.obsm:
        names = adata.var_names[: embedding.n_dims]
    elif is_pca and "PCs" in adata.varm:
        names, loadings = adata.var_names, adata.varm["PCs"]
    else:
        return
    suspect = np.array([bool(_INSTRUMENT.match(str(name))) for name in names])
    if loadings is not None and (not suspect.any() or loadings.shape[1] < embedding.n_dims):
        return
    samples = (embedding.take(rows[:: len(rows) // _SAMPLED_CELLS + 1]) for rows in days if len(rows))
    # Between quantiles, so that a few outliers count for nothing.
    spreads = [np.ptp(np.quantile(x.astype(np.float64), [0.1, 0.9], axis=0), axis=0) for x in samples]
    variances = np.mean(np.square(spreads), axis=0)
    if loadings is not None:
        variances = np.square(dense(loadings)[:, : embedding.n_dims]) @ variances
    elif variances.any():
        suspect |= variances > _WIDER**2 * np.median(variances[variances > 0])
    if not suspect.all() and variances[suspect].sum() > _NEARLY_ALL * variances.sum():
        widest = [names[column] for column in np.argsort(-variances) if suspect[column]]
        warn(
            f"The columns {listing(widest, 8)} hold {variances[suspect].sum() / variances.sum():.1%} of the "
            f"variance in {embedding.key!r}, so they alone decide which cells are alike. If they are a "
            "cytometer's time or scatter channels, drop them; otherwise bring all columns to one scale."
        )
