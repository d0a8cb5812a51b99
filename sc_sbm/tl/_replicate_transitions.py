"""Each replicate's own transitions, for the user's own statistics."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.intervals import replicate_table


@public_call
def replicate_transitions(
    adata: AnnData, groupby: str, *, t0: Any = None, t1: Any = None, key: str = "bridge"
) -> pd.DataFrame:
    """Give the shares of :func:`transitions` for each replicate, to model doses, factors or covariates.

    Where replicates give one day each, the rows are those of `t1`: each stands in turn for that day, against
    its condition's pooled earlier days. Earlier replicates have no outcome of their own, and so no rows.

    Parameters
    ----------
    adata
        An object with a bridge that was fitted with `replicate_key`. With `group_key` alone, each group is a
        replicate.
    groupby
        The column of `obs` with the cell types.
    t0, t1
        Two observed time points in the bridge. Default: its ends. A replicate that was followed, but lacks
        one of them, is left out with a warning.
    key
        The name of the fit.

    Returns
    -------
    One row for each ``replicate``, ``condition`` (``"all"`` if there are none), ``source`` and ``target``:

    ``share``
        The share of the source's descendants that are of the target; NaN if the source dies.
    ``n_cells``
        The replicate's cells of the source at `t0`; for a replicate of one day, its cells that descend from
        the source. A source that it lacks has no rows.

    ``attrs`` holds ``t0`` and ``t1``.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.treatment(100, n_replicates=2)
    >>> design = {"replicate_key": "sample", "group_key": "condition", "control": "untreated"}
    >>> sc_sbm.tl.fit_bridge(adata, "day", 0, 8, **design)
    >>> sc_sbm.tl.replicate_transitions(adata, "cell_type").columns.tolist()
    ['replicate', 'condition', 'source', 'target', 'share', 'n_cells']
    """
    return replicate_table(load_model(adata, key), groupby, t0, t1)
