"""Expression along a fate."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.genes import Expression
from sc_sbm._checks import Seed
from sc_sbm._genes.trends import trend_table
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def gene_trends(
    adata: AnnData,
    genes: Any,
    fate: Any = None,
    *,
    group: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    n_times: int = 33,
    key: str = "bridge",
    rng: Seed = 0,
    condition_key: str | None = None,
) -> pd.DataFrame:
    """Follow genes over time in the cells that are bound for a fate.

    Run :func:`fate_probabilities` first. At a fitted time point the mean and the band are the observed ones,
    with cells weighed by their descendants in that fate. In between they are read off simulated paths, whose
    expression is decoded as in :func:`predict`.

    Parameters
    ----------
    adata
        An object with a fitted bridge and fates.
    genes
        One gene or several.
    fate
        One fate or several. Default: all that the cells reach.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.
    layer
        The expression to follow. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to look up and return. Default: `var_names`.
    n_times
        The number of even steps up to the time of the fates, to which the fitted time points are added.
    key
        The name of the fit.
    rng
        Seed or generator.
    condition_key
        The fit's `group_key`, or a column that sorts its groups into conditions. Each then has trends of its
        own, under ``condition``.

    Returns
    -------
    One row for each ``fate``, ``gene`` and ``time``, with the ``mean`` and a band from ``lower`` to ``upper``
    that holds the mean and about the middle 80% of single cells. The band is a spread, and no confidence
    interval.
    """
    model = load_model(adata, key).only(group)
    expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    return trend_table(model, key, expression, genes, fate, n_times, _checks.generator(rng), condition_key)
