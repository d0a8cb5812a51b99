"""The model's what-if: fates after a change of genes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import select_cells
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._flow.stored_fates import rebuild_fates
from sc_sbm._genes.perturbation import cells_with_a_future, perturbed_fates
from sc_sbm._messages import warn
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def perturb(
    adata: AnnData,
    changes: Mapping[str, float],
    *,
    mode: str = "set",
    time: Any = None,
    cells: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Change genes in the start cells, and report how their fates shift.

    Run :func:`fate_probabilities` first. The cells are moved to where the changed expression would lie in
    the embedding, and followed from there. This is the model's what-if, and no proof of cause: a gene that
    only marks a lineage moves fates just as one that drives it.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    changes
        Genes and their values, in the units of `layer`: ``{"Gata1": 0}`` is a knock-out, unless the values
        are scaled.
    mode
        ``"set"`` replaces the expression with the value, and ``"add"`` adds the value to it.
    time
        The time point whose cells are changed. Default: the first.
    cells
        Change only these cells of that time point: names, row numbers or a mask.
    layer
        The expression to change, best that of the embedding. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to look up. Default: `var_names`.
    key
        The name of the fit.

    Returns
    -------
    One row a fate: its share of the cells' descendants ``before`` and ``after``, and the ``shift``.

    ``obsm["bridge_perturbation"]`` is written: each changed cell's shift, with the columns of the fates.
    It is NaN for cells without descendants.
    """
    model = load_model(adata, key)
    expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    check_writable(adata)
    _checks.choice(mode, "mode", ("set", "add"))
    if not isinstance(changes, Mapping):
        raise TypeError(f"`changes` must map genes to values, as in {{'Gata1': 0}}, not {changes!r}.")
    columns, values = expression.genes.find(list(changes)), np.asarray(list(changes.values()))
    if values.dtype.kind not in "fiu" or values.shape != columns.shape or not np.isfinite(values).all():
        raise ValueError(
            f"`changes` must give each gene once, with one finite number, not {dict(changes)!r}."
        )
    if mode == "set" and (values == 0).any() and expression.is_scaled(columns[values == 0]):
        warn(
            f"{expression.name} looks scaled, and there 0 is a gene's mean, not a knock-out. "
            + expression.mend("Name a `layer` of log-normalised values, or set the gene to its lowest value.")
        )
    expression.warn_if_counts(
        "the change does not move cells as it would in the embedding", even_if_named=True
    )
    start, fates = model.snapshot(time, "time", model.t0), rebuild_fates(model, key)
    rows = cells_with_a_future(fates, start, None if cells is None else select_cells(adata, cells))
    shifts = np.full((adata.n_obs, len(fates.names)), np.nan)
    shifts[rows], (before, after) = perturbed_fates(
        fates, expression, rows, start, columns, values, add=mode == "add"
    )
    write_results(adata, key, obsm={keys.perturbation(key): shifts})
    return pd.DataFrame(
        {"before": before, "after": after, "shift": after - before}, pd.Index(fates.names, name="fate")
    )
