"""Fates that have not seen some genes, so that those genes can judge them.

The other genes get a PCA of their own, since the fit's loadings have seen the noise of all. That is turned
and scaled onto the fitted embedding, where the fit's ε, growth and lineage apply as they are, and the flow is
solved again without training.

Genes are held out and not molecules: both halves of a gene's molecules share its bursts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sc_sbm import _checks
from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.genes import Expression
from sc_sbm._design.study import Study
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.stored_fates import rebuild_fates
from sc_sbm._messages import collected_warnings
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar

# As in a usual analysis: this many variable genes, and at least this many components.
_GENES, _COMPONENTS = 2000, 30
_PCA_CELLS, _LEAST_PER_SNAPSHOT = 6000, 200


def held_out_fates(
    model: Model,
    key: str,
    expression: Expression,
    rows: np.ndarray,
    *,
    n_parts: int,
    n_rounds: int,
    n_cells: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Deal the genes into parts, anew in each round, and ask the stored question without each part in turn.

    The flow is solved on about `n_cells` cells. Returns the fates of `rows`, readings × rows × fates, and
    which genes each reading has not seen, readings × genes.
    """
    study, rng = model.study, np.random.default_rng(0)
    snapshots = [study.rows(time, group) for time in model.snapshots for group in model.groups_at(time)]
    size = max(n_cells // len(snapshots), _LEAST_PER_SNAPSHOT)
    sample = np.unique(np.concatenate([at_most(own, size, rng) for own in snapshots]))
    learned, placed = at_most(sample, _PCA_CELLS, rng), np.union1d(sample, rows)
    variances = expression.moments(learned)[1]
    genes = np.sort(np.argsort(-variances, kind="stable")[: min(_GENES, np.count_nonzero(variances))])
    if len(genes) < n_parts:
        raise ValueError(f"Only {len(genes)} genes of {expression.name} vary, too few to hold some out.")
    seen = np.vstack(
        [rng.permutation(len(genes)) % n_parts != np.arange(n_parts)[:, None] for _ in range(n_rounds)]
    )
    mean, maps = _maps(study, learned, expression.read(learned, genes).astype(np.float32), seen)

    shape = len(placed), len(seen), study.embedding.n_dims
    _checks.fits_in_memory(
        4.0 * np.prod(shape), f"Holding out genes in {len(rows):,} cells", "Name fewer `cells`."
    )
    positions, matrix = np.empty(shape, np.float32), np.hstack(maps)
    offset = np.tile(study.embedding.take(learned).mean(axis=0), len(seen)) - mean @ matrix
    for part in expression.chunks(placed):
        positions[part] = (expression.take(placed[part], genes) @ matrix + offset).reshape(-1, *shape[1:])

    fates = []
    for reading in progress_bar(range(len(seen)), "Holding out genes"):
        solved, asked = (
            _moved(study, own, positions[np.searchsorted(placed, own), reading]) for own in (sample, rows)
        )
        with collected_warnings():  # They were given with the stored fates.
            flows = Flows(replace(model, study=solved))
            fates.append(rebuild_fates(model, key, flows).probabilities(asked)[rows])
    unseen = np.ones((len(seen), expression.n_genes), dtype=bool)
    unseen[:, genes] = ~seen
    return np.array(fates), unseen


def _maps(
    study: Study, rows: np.ndarray, values: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the genes' means, and for each row of `seen` the map of those genes into the embedding."""
    from sklearn.utils.extmath import randomized_svd  # slow to import

    mean, fitted = values.mean(axis=0), study.embedding.take(rows).astype(np.float64)
    centred, times = values - mean, study.times.values[rows]
    covariance, shared = centred.T @ centred, centred.T @ (fitted - fitted.mean(axis=0))

    def spread(x: np.ndarray) -> float:  # within a day, which is what set ε
        return sum(x[times == time].var(axis=0).sum() for time in np.unique(times))

    maps = []
    for own in seen:
        n_components = min(max(fitted.shape[1], _COMPONENTS), own.sum())
        axes = randomized_svd(covariance[np.ix_(own, own)], n_components, n_iter=5, random_state=0)[0]
        left, _, right = np.linalg.svd(axes.T @ shared[own], full_matrices=False)
        matrix = np.zeros(shared.shape, np.float32)
        matrix[own] = axes @ left @ right
        maps.append(matrix * np.sqrt(spread(fitted) / (spread(centred @ matrix) or 1.0)))
    return mean, maps


def _moved(study: Study, rows: np.ndarray, positions: np.ndarray) -> Study:
    """Return the study in which `rows` have these positions, and other cells have none."""
    matrix = np.full((len(study.groups), positions.shape[1]), np.nan, np.float32)
    matrix[rows] = positions
    return replace(study, embedding=replace(study.embedding, matrix=matrix))
