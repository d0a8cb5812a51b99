"""Which groups become which."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._flow.fates import transition_table
from sc_sbm._model.storage import load_model


def transitions(
    adata: AnnData, groupby: str, *, t0: Any = None, t1: Any = None, key: str = "bridge", rng: Seed = 0
) -> pd.DataFrame:
    """Tabulate where the descendants of each group end up.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the groups.
    t0, t1
        Two observed time points in the bridge, fitted or held out. Default: its ends.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    The groups present at `t0` × those present at `t1`. Rows sum to 1. With `group_key`, a donor or condition
    that lacks one of the two time points takes no part.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 5.5, 8)
    >>> sc_sbm.tl.transitions(adata, "cell_type").loc["Ery"].idxmax()
    'Ery'
    """
    model = load_model(adata, key)
    return transition_table(model, groupby, *model.span(t0, t1), _checks.seed(rng))
