"""Fate probabilities as a table."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.embedding import dense
from sc_sbm._flow.stored_fates import fates_within, read_fates
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def fates(adata: AnnData, key: str = "bridge", *, group: Any = None) -> pd.DataFrame:
    """Return the result of :func:`sc_sbm.tl.fate_probabilities`.

    Parameters
    ----------
    adata
        An object with fates.
    key
        The name of the fit.
    group
        For a fit with `group_key`, give only this group's cells their fates, and a `control`'s cells those
        that they have in this group. A group that ends before the others has the fates of its own last day.

    Returns
    -------
    Cells × groups. Rows sum to 1, and are NaN for cells outside the bridge. Lazy fates are computed.
    """
    probabilities, names = read_fates(adata, key)
    if group is not None:
        probabilities, names = fates_within(load_model(adata, key), key, group)
    return pd.DataFrame(dense(probabilities), index=adata.obs_names, columns=names, copy=True)
