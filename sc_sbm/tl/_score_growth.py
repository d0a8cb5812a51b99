"""Growth rates from proliferation and apoptosis genes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.writing import check_writable
from sc_sbm._checks import Seed
from sc_sbm._messages import warn

# Waddington-OT's curves (Schiebinger et al. 2019), with moscot's constants: events per day against a score.
_LOWEST_RATE, _RATE_RANGE = 0.3, 1.4
_BIRTH = {"center": 0.25, "width": 0.5}
_DEATH = {"center": 0.1, "width": 0.2}
_LARGEST_LOGGED = 50


def score_growth(
    adata: AnnData,
    proliferation_genes: Any = None,
    apoptosis_genes: Any = None,
    *,
    days_per_unit: float = 1.0,
    layer: str | None = None,
    use_raw: bool = False,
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
        not given counts as a score of 0.
    days_per_unit
        The length of the time column's unit in days: ``1 / 24`` for hours.
    layer
        The expression to score. Default: `X`.
    use_raw
        Take ``adata.raw`` in place of a layer.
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
    expression, generator = Expression(adata, layer, use_raw=use_raw), _checks.generator(rng)
    lists = [
        None if genes is None else expression.find(genes, partly=True)
        for genes in (proliferation_genes, apoptosis_genes)
    ]
    matrix = expression.take(np.arange(adata.n_obs))
    if expression.is_scaled(np.concatenate([columns for columns in lists if columns is not None])):
        warn(
            f"{expression.name} looks scaled, but the rates are made for log-normalised values. Pass "
            "`use_raw=True`, or name another `layer`."
        )
    elif matrix.max() > _LARGEST_LOGGED:
        warn(
            f"Expression reaches {matrix.max():.0f}, like counts, but the rates are made for log-normalised "
            "values. Run sc.pp.log1p first, or name another `layer`."
        )
    scores = [
        np.zeros(adata.n_obs) if columns is None else _score(matrix, columns, generator) for columns in lists
    ]
    adata.obs[name] = np.exp(days * (_rate(scores[0], **_BIRTH) - _rate(scores[1], **_DEATH)))


def _rate(score: np.ndarray, center: float, width: float) -> np.ndarray:
    return _LOWEST_RATE + _RATE_RANGE * expit(4 * (score - center) / width)


def _score(matrix: Any, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    import scanpy as sc

    scratch = AnnData(matrix, var=pd.DataFrame(index=pd.RangeIndex(matrix.shape[1]).astype(str)))
    # scanpy seeds NumPy's global generator.
    state = np.random.get_state()  # noqa: NPY002
    try:
        n_bins = int(np.clip(matrix.shape[1] // 20, 2, 25))
        sc.tl.score_genes(
            scratch, columns.astype(str).tolist(), n_bins=n_bins, random_state=int(rng.integers(2**31))
        )
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return scratch.obs["score"].to_numpy()
