"""How far fates move with the sample of cells."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.stored_fates import rebuild_fates
from sc_sbm._model.fitting import check_growth_unchanged
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._progress import progress_bar


@public_call
def fate_stability(
    adata: AnnData, *, n_repeats: int = 5, resample: bool = True, key: str = "bridge", rng: Seed = 0
) -> pd.DataFrame:
    """Solve the flow again several times, and measure how far the fates move.

    Fates follow from the cells, ε and growth, so nothing is trained. Run :func:`fate_probabilities` first.
    The stored fit and fates stay as they are.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    n_repeats
        How often to solve it.
    resample
        Solve it on cells drawn with replacement. If False only the landmarks change.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each time point before the last and each fate: ``time``, ``fate``, the ``mean`` probability,
    and ``cell_sd``, the standard deviation of a cell's probability between repeats, averaged over cells.

    ``obs["bridge_fate_instability"]`` is written: the mean total variation between a cell's fates in a repeat
    and in the stored fit, from 0 (always the same) to 1.
    """
    model, generator = load_model(adata, key), _checks.generator(rng)
    check_writable(adata)
    n_repeats, stored = _checks.count(n_repeats, "n_repeats", 2), rebuild_fates(model, key)
    check_growth_unchanged(model)
    reference = dense(stored.probabilities())
    total, squares, distance = np.zeros_like(reference), np.zeros_like(reference), np.zeros(len(reference))
    for _ in progress_bar(range(n_repeats), "Resampling"):
        fates = rebuild_fates(model, key, Flows(model, seed=_checks.seed(generator), resample=resample))
        moves = dense(fates.probabilities()) - reference
        total += moves
        squares += moves**2
        distance += np.abs(moves).sum(axis=1) / 2

    means = reference + total / n_repeats
    deviations = np.sqrt(np.maximum(squares - total**2 / n_repeats, 0) / (n_repeats - 1))
    tables = []
    for time in model.snapshots[model.snapshots < stored.end]:
        rows = model.cells(time)
        summary = {"mean": pd.DataFrame(means[rows]).mean(), "cell_sd": pd.DataFrame(deviations[rows]).mean()}
        tables.append(pd.DataFrame({"time": time, "fate": stored.names} | summary))
    write_results(adata, key, obs={keys.fate_instability(key): distance / n_repeats})
    return pd.concat(tables, ignore_index=True)
