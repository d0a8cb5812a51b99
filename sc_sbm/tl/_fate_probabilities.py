"""What each cell is likely to become."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData
from scipy.special import entr

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.entry import FORMAT
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._flow.fates import Fates, warn_of_death
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.stored_fates import fates_record
from sc_sbm._model.query import check_no_other_fit, read_query
from sc_sbm._model.query_signs import warn_if_misplaced
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def fate_probabilities(
    adata: AnnData,
    groupby: str,
    *,
    query: AnnData | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    terminal: Any = None,
    t1: Any = None,
) -> None:
    """Give every cell in the bridge its probability of ending in each group seen at the last time.

    Cells of held-out days start from their own time, and cells of the last day keep their own label. With
    growth, a fate's probability is its share of the cell's descendants, and a cell that dies has none. A
    `control`'s cells get their mean over the groups; :func:`sc_sbm.get.fates` gives each group's.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` that labels the cells of the last time point.
    query
        Other cells in the same embedding. The results are then computed for, and written to, `query`.
        Those of a new donor get the mean over the fitted ones (with `replicate_key`, of their condition).
    key
        The name of the fit.
    rng
        Has no effect: the answer follows from the fit, without random draws.
    terminal
        The groups that count as fates, such as the mature types. A cell that reaches one has arrived, on any
        day, and cells that are in another group at the end go on toward them. Default: all groups at `t1`.
    t1
        The observed time point at which to read the fates. Default: the last. A replicate that lacks it
        gets the fates of its condition; without `replicate_key`, such a group gets none, with a warning,
        unless it ends in types of its own. With `terminal`, each condition goes on from its own last day.

    Returns
    -------
    Nothing; read the result with :func:`sc_sbm.get.fates`. These are written:

    ``obsm["bridge_fates"]``
        Cells × groups, NaN for cells outside the bridge, after `t1` or dead; lazy if the embedding is.
    ``obs["bridge_fate_entropy"]``
        The entropy of each row, in nats: 0 for a committed cell. If lazy, it is one column in `obsm`.
    ``uns["bridge"]["fates"]``
        The names of the groups, and these settings.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 4, 8)
    >>> sc_sbm.tl.fate_probabilities(adata, "cell_type")
    >>> sorted(sc_sbm.get.fates(adata).columns)
    ['Ery', 'Mast', 'Mo/Neu']
    """
    model = load_model(adata, key)
    _checks.generator(rng)
    end = None if t1 is None else model.span(None, t1)[1]
    study = None if query is None else read_query(model, query)
    target = adata if query is None else query
    check_writable(target)
    check_no_other_fit(adata, target, key)
    fates = Fates(Flows(model), groupby, None, end, terminal=terminal)
    fates.warn_of_gaps()
    fates.warn_of_early_ends()
    if study is not None:
        asked = np.flatnonzero(study.tasks(study.between(model.t0, fates.end))[0] >= 0)
        warn_if_misplaced(model, study, asked)
    probabilities = fates.probabilities(study)
    if model.log_growth is not None:
        dead = np.isneginf(model.log_growth) & (model.study.times.values < fates.end)
        n_dead = int((dead & ~(fates.is_terminal & (fates.columns < len(fates.names)))).sum())
        if n_dead and study is None:
            warn_of_death(model, f"At least {n_dead} cells have")
        elif n_dead and isinstance(probabilities, np.ndarray) and np.isnan(probabilities[asked]).any():
            warn_of_death(model, "Some cells of `query` have")
    entropy = entr(probabilities).sum(axis=1)
    obs: dict[str, Any] = {}
    obsm = {keys.fates(key): probabilities}
    if isinstance(probabilities, np.ndarray):
        obs[keys.fate_entropy(key)] = entropy
    else:
        obsm[keys.fate_entropy(key)] = entropy[:, None]
    uns = {"format": FORMAT, "fates": fates_record(fates, key, end, for_query=query is not None)}
    outdated = [keys.fate_entropy(key), keys.fate_instability(key), keys.perturbation(key)]
    write_results(target, key, uns=uns, obs=obs, obsm=obsm, outdated=outdated)
