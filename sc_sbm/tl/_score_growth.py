"""Growth rates from proliferation and apoptosis genes."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.writing import check_writable
from sc_sbm._checks import Seed
from sc_sbm._genes.growth_scores import daily_log_growth
from sc_sbm._numerics.runtime import public_call

_ORGANISMS = ("human", "mouse")


@public_call
def score_growth(
    adata: AnnData,
    proliferation_genes: Any = None,
    apoptosis_genes: Any = None,
    *,
    days_per_unit: float = 1.0,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key_added: str = "growth",
    rng: Seed = 0,
) -> None:
    """Estimate each cell's growth from gene lists, as Waddington-OT does, for `growth_key`.

    Each list is scored by ``sc.tl.score_genes``, and a logistic curve turns the score into a rate of birth or
    death between 0.3 and 1.7 a day. Growth is ``exp(birth − death)``. It is a rough prior.

    Parameters
    ----------
    adata
        An object with log-normalised expression.
    proliferation_genes, apoptosis_genes
        Gene names, in either species' letter case; absent ones are left out with a warning. A list that is
        not given counts as a score of 0. No lists are built in.
    days_per_unit
        The length of the time column's unit in days: ``1 / 24`` for hours.
    layer
        The expression to score. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to look up. Default: `var_names`.
    key_added
        The column to write.
    rng
        Seed or generator for the control genes.

    Returns
    -------
    Nothing. ``obs["growth"]`` gets the factor by which each cell multiplies in one unit of time.
    """
    check_writable(adata)
    name, days = keys.check_name(key_added, "key_added"), _checks.positive(days_per_unit, "days_per_unit")
    if proliferation_genes is None and apoptosis_genes is None:
        raise ValueError("Give `proliferation_genes`, `apoptosis_genes` or both.")
    expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    birth, death = (_find(expression, genes) for genes in (proliferation_genes, apoptosis_genes))
    scored = np.concatenate([columns for columns in (birth, death) if columns is not None])
    expression.warn_unless_logged(scored, "the rates of birth and death will be off")
    rates = daily_log_growth(expression, birth, death, _checks.generator(rng))
    adata.obs[name] = np.exp(days * rates)


def _find(expression: Expression, genes: Any) -> np.ndarray | None:
    if isinstance(genes, str) and genes.lower() in _ORGANISMS and not expression.genes.has(genes):
        organism = genes.lower()
        raise KeyError(
            f"{genes!r} is an organism, and sc_sbm has no built-in gene lists. Pass lists of genes: moscot's "
            f"are moscot.utils.data.proliferation_markers({organism!r}) and apoptosis_markers({organism!r}), "
            "or take the cell-cycle genes of Tirosh et al. 2016 (Seurat's cc.genes) and MSigDB's "
            "HALLMARK_APOPTOSIS."
        )
    return None if genes is None else expression.genes.find(genes, partly=True)
