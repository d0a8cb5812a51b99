"""How sure each transition is."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.intervals import Intervals


@public_call
def transition_intervals(
    adata: AnnData,
    groupby: str,
    *,
    t0: Any = None,
    t1: Any = None,
    group: Any = None,
    n_repeats: int = 200,
    key: str = "bridge",
    rng: Seed = 0,
) -> pd.DataFrame:
    """Give each share of :func:`transitions` a 95% interval.

    With replicates it is a t interval on their shares. Without, the plan is solved again for resampled
    cells, and the interval covers the sampling of cells only. Neither covers a wrong ε, growth or embedding.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the cell types.
    t0, t1
        Two observed time points in the bridge. Default: its ends. Groups without both are left out, with a
        warning.
    group
        With `replicate_key`, the condition; by default all are pooled, with a warning. With `group_key`
        alone: one group, or a list of groups that are replicates; by default all groups, taken for
        replicates unless they start from a `control`, as arms do.
    n_repeats
        The number of refits on resampled cells.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each pair of types: ``source``, ``target``, ``share``, ``lower`` and ``upper``; NaN for a
    source that dies. ``attrs["unit"]`` is ``"replicates"`` or ``"cells"``, and ``attrs["note"]`` says in a
    sentence what the intervals cover.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 4, 8)
    >>> table = sc_sbm.tl.transition_intervals(adata, "cell_type", n_repeats=50)
    >>> table.columns.tolist(), table.attrs["unit"]
    (['source', 'target', 'share', 'lower', 'upper'], 'cells')
    """
    model, n_repeats = load_model(adata, key), _checks.count(n_repeats, "n_repeats", 2)
    return Intervals.of(model, groupby, t0, t1, group, n_repeats, _checks.seed(rng)).table
