"""Which groups become which."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._flow.tables import transition_flow
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def transitions(
    adata: AnnData,
    groupby: str,
    *,
    t0: Any = None,
    t1: Any = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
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
        Has no effect: the answer follows from the fit, without random draws.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.

    Returns
    -------
    The groups present at `t0` × those present at `t1`. Rows sum to 1, and are NaN for a group whose cells
    die. A row is the mean of its cells' fates, weighed by their descendants. With `group_key`, a donor or
    condition that lacks one of the two time points takes no part, and a warning names it.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 5.5, 8)
    >>> sc_sbm.tl.transitions(adata, "cell_type").loc["Ery"].idxmax()
    'Ery'
    """
    _checks.generator(rng)
    return transition_flow(load_model(adata, key).only(group), groupby, t0, t1).table()
