"""The linear map between the embedding and gene expression."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.genes import Expression
from sc_sbm._model.model import Model
from sc_sbm._model.outliers import without_outliers

_CELLS = 20_000


class Decoder:
    """Least squares of expression on ``[embedding, 1]``, over fitted cells.

    For a PCA of that expression this recovers the loadings and the mean, which AnnData does not keep.
    """

    def __init__(self, model: Model, expression: Expression, columns: np.ndarray | None) -> None:
        study = model.study
        fitted_cells = np.sort(np.concatenate([study.rows(time) for time in model.joints]))
        rows = at_most(fitted_cells, _CELLS, np.random.default_rng(0))
        if len(rows) < 2:
            raise ValueError(
                "Expression is learned from the fitted cells, and adata has none. Use the whole object."
            )
        rows = without_outliers(study, rows)
        z = study.embedding.take(rows).astype(np.float64)
        self._center = z.mean(axis=0)
        solve = np.vstack([np.linalg.pinv(z - self._center, rcond=1e-6), np.full(len(rows), 1 / len(rows))])
        fitted = sum(
            solve[:, part] @ expression.take(rows[part], columns) for part in expression.chunks(rows)
        )
        self._loadings, self._mean = np.asarray(fitted)[:-1], np.asarray(fitted)[-1]

    def decode(self, points: np.ndarray) -> np.ndarray:
        """Return the expected expression at points of shape (..., D)."""
        return (points - self._center) @ self._loadings + self._mean

    def shift(self, columns: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the moves in the embedding that best explain changes, (cells, columns), of some genes."""
        return changes @ np.linalg.pinv(self._loadings, rcond=1e-6)[columns]
