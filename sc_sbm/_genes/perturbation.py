"""Moving cells to where a changed expression would lie, and reading their fates there."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import Fates, shares, warn_of_death
from sc_sbm._genes.reference import Reference
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar


def cells_with_a_future(fates: Fates, time: float, cells: np.ndarray | None) -> np.ndarray:
    """Return those cells of a time point, among `cells` if given, whose fates are still ahead."""
    study = fates.model.study
    parts = [study.rows(time, group) for group in fates.groups_at(time) if time < fates.ends[group]]
    rows = np.unique(np.concatenate([np.arange(0), *parts]))
    rows = rows if cells is None else np.intersect1d(rows, cells)
    if not len(rows):
        raise ValueError(
            f"There are no chosen cells at time {time:g} with a future: the fates are those at time "
            f"{fates.end:g}. Choose another `time`."
        )
    return rows


def perturbed_fates(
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
    model = fates.model
    moves = _moves_per_unit(model, expression)[columns]
    shifts, totals = np.empty((len(rows), len(fates.names))), np.zeros((2, len(fates.names) + 1))
    for part in progress_bar(expression.chunks(rows), "Perturbing"):
        x = model.study.embedding.take(rows[part])
        changes = values if add else values - expression.read(rows[part], columns)
        counts = np.stack(
            [fates.descendants(rows[part], time, points) for points in (x, x + changes @ moves)]
        )
        shifts[part] = np.diff(shares(counts), axis=0)[0]
        totals += counts.sum(axis=1)
    if not totals.any(axis=1).all():
        warn_of_death(model, "Once changed, the cells have" if totals[0].any() else "The chosen cells have")
    return shifts, shares(totals)


def _moves_per_unit(model: Model, expression: Expression) -> np.ndarray:
    """Return the move in the embedding that best explains one unit more of each gene.

    For a PCA of that expression these are its loadings, which AnnData need not keep.
    """
    reference = Reference(model)
    rows = reference.rows
    slopes = sum(reference.solve[:, part] @ expression.take(rows[part]) for part in expression.chunks(rows))
    return np.linalg.pinv(np.asarray(slopes), rcond=1e-6)
