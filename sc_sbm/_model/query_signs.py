"""Signs that a query's cells, though in the fitted columns, are not where the fit can speak of them."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding, plain_name
from sc_sbm._design.study import Study
from sc_sbm._messages import warn
from sc_sbm._model.model import Model
from sc_sbm._numerics.neighbors import nearest
from sc_sbm._numerics.outliers import far_outliers

_COMPARED_CELLS, _LEAST_CELLS = 2000, 5
_CENTRED = "centred on their own mean, as by some versions of sc.tl.ingest"
_PROJECT = "sc_sbm.tl.project places them by their genes."


def warn_if_misplaced(model: Model, query: Study, rows: np.ndarray) -> None:
    """Compare some cells of a query with the fitted cells of their time, or of the days around it."""
    rng, joints, n_far, far_times = np.random.default_rng(0), model.joints, 0.0, []

    def sample(study: Study, rows: np.ndarray) -> np.ndarray:
        return study.embedding.take(at_most(rows, _COMPARED_CELLS, rng)).astype(np.float64)

    for time in np.unique(query.times.values[rows]).tolist():
        around = sorted({joints[joints <= time][-1], joints[joints >= time][0]})
        days = [np.unique(sample(model.study, model.study.rows(day)), axis=0) for day in around]
        if min(map(len, days)) < _LEAST_CELLS:
            continue
        own = rows[query.times.values[rows] == time]
        x, days = sample(query, own), [day[~far_outliers(day)] for day in days]
        if share := _far(x, days).mean():
            n_far += share * len(own)
            far_times.append(f"{time:g}")
    if far_times:
        warn(
            f"About {n_far:,.0f} of {len(rows):,} cells of `query` lie far from all fitted cells of their "
            f"time ({', '.join(far_times)}). Their results are guesses, however sure they look. They may be "
            f"of another type, batch or time, or have been {_CENTRED}; {_PROJECT}"
        )
    elif _is_centred(query.embedding, model.study.embedding):
        warn(
            f"The cells of `query` seem to have been {_CENTRED}: every column of {query.embedding.key!r} has "
            f"the mean 0. Unless they are a fair sample of all fitted cells, that moves them far from their "
            f"true place. {_PROJECT}"
        )


def _far(x: np.ndarray, days: list[np.ndarray]) -> np.ndarray:
    """Mark the points that are further from the days' cells than these are from each other."""

    def gaps(cells: np.ndarray, points: np.ndarray, k: int = 1) -> np.ndarray:
        return np.sqrt(nearest(cells, points, k)[1].max(axis=1))

    first, last = days[0], days[-1]
    usual = gaps(first, first, 2) if first is last else np.r_[gaps(first, last), gaps(last, first)]
    found = gaps(np.concatenate(days), x)
    # One cell must be far beyond all fitted ones; for most of a sample, beyond nearly all is enough.
    far = found > np.quantile(usual, 0.99)
    return far if far.sum() >= max(len(x) / 2, _LEAST_CELLS) else found > 2 * usual.max()


def _is_centred(embedding: Embedding, fitted: Embedding) -> bool:
    """Whether a PCA's columns sum to 0 but for rounding, though it was not computed with the fitted cells."""
    n_cells, size = embedding.matrix.shape[0], embedding.block_size
    if embedding.lazy or n_cells < _LEAST_CELLS or plain_name(embedding.key) != "pca":
        return False
    known = fitted.take(np.arange(min(fitted.matrix.shape[0], _COMPARED_CELLS))).astype(np.float64)
    sums, magnitudes = np.zeros((2, embedding.n_dims))
    for first in range(0, n_cells, size):
        x = np.ascontiguousarray(embedding.block(first, first + size), dtype=np.float64)
        if np.isin(x.sum(axis=1), known.sum(axis=1)).any():
            return False
        sums, magnitudes = sums + x.sum(axis=0), magnitudes + np.abs(x).sum(axis=0)
    return bool((np.abs(sums) <= 1e-4 * magnitudes).all())
