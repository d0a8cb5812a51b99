"""What a treatment changes in the genes of the cells that are bound for a fate."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.genes import Expression
from sc_sbm._genes.comparison import gene_comparison
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def compare_genes(
    adata: AnnData,
    fate: Any = None,
    *,
    times: Any = None,
    condition_key: str | None = None,
    reference: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Test which genes a condition changes among the cells that are bound for a fate, and from which day.

    Run :func:`fate_probabilities` first. A cell counts as far as both conditions would send it to the fate,
    so a change in how many cells take a fate does not show as a change in their genes. Each replicate gives
    one mean, for a moderated t test, which is paired where two or more replicates are in both conditions.

    Parameters
    ----------
    adata
        An object with fates, from a fit with `group_key` and `replicate_key`.
    fate
        One fate or several. Default: all.
    times
        The time points to test. Default: all up to that of the fates at which the conditions have cells of
        their own, and not only a shared control's.
    condition_key
        For a fit whose groups are replicates, the column of `obs` with their conditions.
    reference
        The condition to compare with. Default: that of the `control` if it was followed on, else the first.
    layer
        The log-normalised expression to use. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
    gene_symbols
        A column of `var` that holds the names to return. Default: `var_names`.
    key
        The name of the fit.

    Returns
    -------
    For each other ``condition``, ``time`` and ``fate``, one row a ``gene``, the clearest first, with:

    ``difference``, ``lower``, ``upper``
        The mean expression less the reference's, with its 95% interval. That is wider for the genes that tell
        fates apart, as far as the two conditions disagree on the cells' fates.
    ``pvalue``, ``pvalue_adjusted``
        Two-sided, and after Benjamini and Hochberg's correction over the whole table. A gene that never
        varies has 1.

    ``attrs`` holds the ``reference``. A fate with too few cells on a day is left out, with a warning.
    """
    model = load_model(adata, key)
    expression = Expression(adata, layer, use_raw=use_raw, gene_symbols=gene_symbols)
    return gene_comparison(model, key, expression, fate, times, condition_key, reference)
