"""Fate probabilities as a table."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.embedding import dense
from sc_sbm._flow.stored_fates import read_fates


def fates(adata: AnnData, key: str = "bridge") -> pd.DataFrame:
    """Return the result of :func:`sc_sbm.tl.fate_probabilities`.

    Parameters
    ----------
    adata
        An object with fates.
    key
        The name of the fit.

    Returns
    -------
    Cells × groups. Rows sum to 1, and are NaN for cells outside the bridge. Lazy fates are computed.
    """
    probabilities, names = read_fates(adata, key)
    return pd.DataFrame(dense(probabilities), index=adata.obs_names, columns=names, copy=True)
