"""New cells on a fitted reference."""

from __future__ import annotations

from anndata import AnnData

from sc_sbm._anndata.cells import check_anndata
from sc_sbm._anndata.embedding import plain_name
from sc_sbm._anndata.gene_names import GeneNames
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.writing import check_writable
from sc_sbm._genes import projection
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def project(
    adata: AnnData,
    query: AnnData,
    *,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key: str = "bridge",
) -> None:
    """Place new cells in the fit's embedding by their genes, so that they can be passed as `query`.

    The linear map from genes to the embedding is found from `adata`, with its choice of genes, its scaling
    and its clipping. It warns if genes are missing, or the map reproduces under 98% of the embedding's
    variance. It refuses a poor map, as of an integrated or nonlinear embedding. Batches are not corrected.

    Parameters
    ----------
    adata
        An object with a fitted bridge and genes. It is not changed.
    query
        The new cells, normalised and logged as those of `adata` were. They need no scaling, and may have
        other genes, in any order.
    layer
        The expression of `query` to use. Default: `X`. The like values of `adata` are found unasked.
    use_raw
        Take ``query.raw`` in place of a layer.
    gene_symbols
        A column of `var`, in either object or both, by which to match genes. Default: `var_names`.
    key
        The name of the fit.

    Returns
    -------
    Nothing. These are written to `query`:

    ``obsm["X_pca"]``
        The positions, under the key of the fit's embedding. They replace a PCA of the query's own, whose
        ``uns["pca"]`` and ``varm["PCs"]`` are removed.
    ``uns["bridge_projection"]``
        ``r2``, the share of the embedding's variance that the map reproduces; the matrix of `adata` that was
        its ``source``; and the numbers of genes that it used, ``n_genes``, and lacked, ``n_missing``.

    Examples
    --------
    >>> import anndata, sc_sbm
    >>> cells = sc_sbm.datasets.branching(1200)
    >>> adata, query = cells[100:].copy(), anndata.AnnData(cells.X[:100], var=cells.var)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 4, 8)
    >>> sc_sbm.tl.project(adata, query)
    >>> round(query.uns["bridge_projection"]["r2"], 3)
    1.0
    """
    fitted = load_model(adata, key).study.embedding
    check_anndata(query, "query")
    check_writable(query)
    if query is adata or not query.n_obs:
        raise ValueError("`query` must be another object than adata, with at least one cell.")
    if fitted.key == "X":
        raise ValueError(
            "The bridge was fitted on X, so cells need no projection. Pass query[:, adata.var_names]."
        )
    ours = gene_symbols if gene_symbols in list(adata.var.columns) else None
    columns = [*query.var.columns, *(query.raw.var.columns if use_raw and query.raw is not None else ())]
    theirs = gene_symbols if ours is None or gene_symbols in columns else None
    expression = Expression(query, layer, use_raw=use_raw, gene_symbols=theirs, owner="query")
    positions, record = projection.project(
        adata, fitted, query, expression, GeneNames(adata, ours, use_raw=False)
    )
    query.obsm[fitted.key] = positions
    query.uns[f"{key}_projection"] = record
    if plain_name(fitted.key) == "pca":
        query.uns.pop("pca", None)
        query.varm.pop("PCs", None)
