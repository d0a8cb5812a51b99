"""Moving cells to where a changed expression would lie, and reading their fates there."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._genes.reference import Reference
from sc_sbm._messages import progress_bar
from sc_sbm._model.model import Model


def perturbed_fates(
    model: Model,
    fates: Fates,
    expression: Expression,
    rows: np.ndarray,
    time: float,
    columns: np.ndarray,
    values: np.ndarray,
    *,
    add: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's shift of fates, and the shares of all their descendants before and after."""
    moves = _moves_per_unit(model, expression)[columns]
    shifts, totals = np.empty((len(rows), len(fates.names))), np.zeros((2, len(fates.names) + 1))
    for part in progress_bar(expression.chunks(rows), "Perturbing"):
        x = model.study.embedding.take(rows[part])
        changes = values if add else values - dense(expression.take(rows[part], columns))
        counts = np.stack(
            [fates.descendants(rows[part], time, points) for points in (x, x + changes @ moves)]
        )
        shifts[part] = np.diff(shares(counts), axis=0)[0]
        totals += counts.sum(axis=1)
    return shifts, shares(totals)


def _moves_per_unit(model: Model, expression: Expression) -> np.ndarray:
    """Return the move in the embedding that best explains one unit more of each gene.

    For a PCA of that expression these are its loadings, which AnnData need not keep.
    """
    reference = Reference(model)
    rows = reference.rows
    slopes = sum(reference.solve[:, part] @ expression.take(rows[part]) for part in expression.chunks(rows))
    return np.linalg.pinv(np.asarray(slopes), rcond=1e-6)
