"""Fate probabilities as a table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.embedding import dense
from sc_sbm._flow.stored_fates import read_fates, rebuild_fates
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
        that they have in this group.

    Returns
    -------
    Cells × groups. Rows sum to 1, and are NaN for cells outside the bridge. Lazy fates are computed.
    """
    probabilities, names = read_fates(adata, key)
    if group is not None:
        whole = load_model(adata, key)
        model = whole.only(group)
        if whole.study.control is None:
            probabilities = np.where(model.study.groups[:, None] == 0, dense(probabilities), np.nan)
        else:
            probabilities = rebuild_fates(model, key).probabilities()
    return pd.DataFrame(dense(probabilities), index=adata.obs_names, columns=names, copy=True)
