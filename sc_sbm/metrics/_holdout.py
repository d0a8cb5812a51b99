"""Scores on the time points that a fit left out."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.held_out import SCORED_CELLS, holdout_table


@public_call
def holdout(
    adata: AnnData, *, max_cells: int = SCORED_CELLS, key: str = "bridge", rng: Seed = 0
) -> pd.DataFrame:
    """Score the bridge on each observed time point that its fit left out, beside simple baselines.

    Lower is better. Read the bridge's score against the others: where a held-out day is shifted as a whole,
    as by a batch effect, all methods miss it alike, and the centred score says more.

    Parameters
    ----------
    adata
        An object with a bridge fitted across an observed time point, as by
        ``fit_bridge(adata, "day", 2, 4)`` with cells on day 3.
    max_cells
        At most this many cells of each time point are used.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each ``time`` and ``method`` (and ``group``, with `group_key`), with the ``energy_distance``
    to the observed cells and the ``centered_energy_distance``, taken after both clouds are moved to one mean.
    The methods, which all use the fit's growth:

    ``bridge``
        One draw from each start cell.
    ``start``, ``end``
        The cells of either end as they are.
    ``mixture``
        Both ends together, weighed by how near they are in time.
    ``independent``
        Straight lines between random pairs.
    ``ot``
        Straight lines between the pairs of exact optimal transport, on at most 2,000 cells a side.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 1, 4)
    >>> scores = sc_sbm.metrics.holdout(adata).set_index("method")["energy_distance"]
    >>> bool(scores["bridge"] < scores["end"])
    True
    """
    return holdout_table(
        load_model(adata, key), _checks.count(max_cells, "max_cells", 2), _checks.generator(rng)
    )
