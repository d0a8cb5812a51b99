"""The worm embryo, whose lineage is invariant: every cell's fate is known."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from sc_sbm.datasets import _sources
from sc_sbm.datasets._fetch import fetch

_MINUTES = {
    "210-270": 240,
    "270-330": 300,
    "330-390": 360,
    "390-450": 420,
    "450-510": 480,
    "510-580": 545,
    "580-650": 615,
    "> 650": 700,
}
_FINAL = ("ADL", "ASG", "AWA", "AWB", "AWC")
_BECOMES = {"ADL_parent": ("ADL",), "Neuroblast_ASG_AWA": ("ASG", "AWA"), "ASG_AWA": ("ASG", "AWA")}


def packer() -> AnnData:
    """Load ciliated neurons of the worm embryo, with their known fates.

    The *C. elegans* cells are from Packer et al. (2019).
    This is Monocle 3's subset: 1,805 cells and 10,000 genes, in 8 bins of embryo time. ADL, ASG, AWA, AWB and
    AWC are final. ``ADL_parent`` becomes ADL, and ``Neuroblast_ASG_AWA`` becomes ``ASG_AWA``, which gives one
    ASG and one AWA. The ancestors of AWB and AWC were not sampled, and the last bin has no AWB.

    It needs the package `rdata`. See :func:`msci` for where files are kept.

    Returns
    -------
    anndata.AnnData
        With log-normalised genes in `X`, ``layers["counts"]``, ``obs["minute"]`` (240 to 700),
        ``obs["cell_type"]`` (the authors', with ``AWC_ON`` as AWC), ``obs["batch"]``, and ``obsm["X_pca"]``
        (50 components of 2,000 variable genes). ``obsm["true_fates"]`` has each cell's shares of the five
        final types, which ``uns["true_fates_names"]`` names.
    """
    try:
        import rdata
    except ImportError as error:
        raise ImportError(
            "The worm's files are in R's format, and reading them needs the package rdata. Install it with "
            "`pip install rdata`, or install sc-sbm with its extra of that name."
        ) from error
    import scanpy as sc

    readers = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {"DFrame": _table, "dgCMatrix": _counts}
    obs, var, counts = (rdata.read_rds(path, constructor_dict=readers) for path in fetch(*_sources.PACKER))
    types = obs["cell.type"].astype(str).replace("AWC_ON", "AWC")
    cells = {
        "minute": obs["embryo.time.bin"].astype(str).map(_MINUTES),
        "cell_type": pd.Categorical(types, [*_BECOMES, *_FINAL]),
        "batch": obs["batch"].astype(str).astype("category"),
    }
    genes = pd.DataFrame({"gene_id": var.index}, index=var["gene_short_name"].to_numpy(dtype=object))
    totals = np.asarray(counts.sum(axis=1))
    expression = counts.multiply(np.median(totals) / totals).log1p().tocsr()
    adata = AnnData(expression, obs=pd.DataFrame(cells), var=genes, layers={"counts": counts})
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata, n_comps=50)
    leads_to = np.array([np.isin(_FINAL, _BECOMES.get(name, name)) for name in types])
    adata.obsm["true_fates"] = leads_to / leads_to.sum(axis=1, keepdims=True)
    adata.uns["true_fates_names"] = np.array(_FINAL, dtype=object)
    return adata


def _table(frame: Any, _: Any) -> pd.DataFrame:
    return pd.DataFrame(frame.listData, index=frame.rownames.tolist())


def _counts(matrix: Any, _: Any) -> sparse.csr_matrix:
    """R's compressed columns of genes × cells are compressed rows of cells × genes."""
    return sparse.csr_matrix((matrix.x.astype(np.float32), matrix.i, matrix.p), shape=matrix.Dim[::-1])
