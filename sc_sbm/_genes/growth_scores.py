"""Rates of birth and death from the expression of two gene lists."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit

from sc_sbm._anndata.genes import Expression

# Waddington-OT's curves (Schiebinger et al. 2019), with moscot's constants: events per day against a score.
_LOWEST_RATE, _RATE_RANGE = 0.3, 1.4
_BIRTH = {"center": 0.25, "width": 0.5}
_DEATH = {"center": 0.1, "width": 0.2}


def daily_log_growth(
    expression: Expression,
    proliferation: np.ndarray | None,
    apoptosis: np.ndarray | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return each cell's births less deaths a day, from the columns of two lists; None scores 0."""
    matrix = expression.take(np.arange(expression.n_cells))
    birth, death = (
        np.zeros(expression.n_cells) if columns is None else _score(matrix, columns, rng)
        for columns in (proliferation, apoptosis)
    )
    return _rate(birth, **_BIRTH) - _rate(death, **_DEATH)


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
    except RuntimeError:  # In a small panel, the listed genes may fill their bins of expression.
        raise ValueError(
            f"Among the {matrix.shape[1]} genes, none is expressed like the listed ones and could serve as "
            "their control. Score an object with more genes, or pass `use_raw=True`."
        ) from None
    finally:
        np.random.set_state(state)  # noqa: NPY002
    return scratch.obs["score"].to_numpy()
