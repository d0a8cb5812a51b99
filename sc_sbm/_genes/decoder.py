"""Expression at any position and time: that of similar observed cells, moved along a linear map.

Neighbours follow whatever is not linear in the embedding, and the linear map reaches the states between the
days, where there are none. How far each gene trusts either is found by leaving observed cells out.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from sc_sbm import _checks
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.genes import Expression
from sc_sbm._genes.quantile_map import map_quantiles, quantile_knots
from sc_sbm._genes.reference import Neighbors, Reference
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar

_LEFT_OUT_CELLS = 2000
_LINEAR_REACH = 0.999
_CHUNK_VALUES = 2**22
_CHUNK_CELLS = 4096
_LAZY_VALUES = 2**25


class Decoder:
    """Some genes' expression, learned from the fitted cells. It holds no AnnData, so it can travel."""

    def __init__(self, model: Model, expression: Expression, columns: np.ndarray) -> None:
        self._reference = reference = Reference(model)
        self._values, self._whole = _read(expression, reference.rows, columns), expression.is_counts
        trial, width = _Trial(reference), max(_CHUNK_VALUES // len(reference.rows), 1)
        by_gene = self._values.tocsc() if sparse.issparse(self._values) else self._values
        learned = [
            trial.learn(dense(by_gene[:, first : first + width]).astype(np.float64, order="C"))
            for first in progress_bar(range(0, len(columns), width), "Learning genes")
        ]
        means, slopes, reach, trust, knots = zip(*learned, strict=True)
        self._mean, self._slopes, self._reach, self._trust = map(np.hstack, (means, slopes, reach, trust))
        self._knots = np.concatenate(knots, axis=1)
        self.low, self.high = self._knots[1, :, 0], self._knots[1, :, -1]

    def near(self, points: np.ndarray, time: float, groups: np.ndarray) -> Neighbors:
        """Find the observed cells that resemble some points."""
        return self._reference.near(points - self._reference.center, time, groups)

    def expected(self, points: np.ndarray, near: Neighbors) -> np.ndarray:
        """Return the mean expression of cells at some points."""
        x, average = points - self._reference.center, near.matrix(len(self._reference.x))
        linear = self._mean + x @ self._slopes
        local = dense(average @ self._values) + self._reach * (
            (x - average @ self._reference.x) @ self._slopes
        )
        return np.clip(linear + self._trust * (local - linear), self.low, self.high)

    def drawn(self, points: np.ndarray, near: Neighbors, chances: np.ndarray) -> np.ndarray:
        """Return the expression of one cell at each point. Its genes come from one neighbour, and covary."""
        donors = near.pick(chances)
        changes = (points - self._reference.center - self._reference.x[donors]) @ self._slopes
        around = dense(near.matrix(len(self._reference.x)) @ self._values)
        scores = _moved(dense(self._values[donors]), changes, self._reach, around, self.low, self.high)
        values = map_quantiles(scores, self._knots)
        return values.round() if self._whole else values

    def decode(self, points: Any, time: float, groups: np.ndarray, chances: Any = None) -> Any:
        """Return cells × genes, lazy if `points` are: drawn with `chances` from 0 to 1, or else expected."""
        if hasattr(points, "dask"):
            return self._decode_lazily(points, time, groups, chances)
        values = np.empty((len(points), len(self.low)), dtype=np.float32)
        size = int(np.clip(_CHUNK_VALUES // len(self.low), 1, _CHUNK_CELLS))
        for first in progress_bar(range(0, len(points), _CHUNK_CELLS), "Decoding genes"):
            block = slice(first, first + _CHUNK_CELLS)
            x, into, near = points[block], values[block], self.near(points[block], time, groups[block])
            for part in (slice(start, start + size) for start in range(0, len(x), size)):
                into[part] = (
                    self.expected(x[part], near[part])
                    if chances is None
                    else self.drawn(x[part], near[part], chances[block][part])
                )
        return values

    def _decode_lazily(self, points: Any, time: float, groups: np.ndarray, chances: Any) -> Any:
        import dask
        import dask.array as da

        n_genes = len(self.low)
        size = int(np.clip(_LAZY_VALUES // n_genes, 1, points.chunksize[0]))
        blocks = points.rechunk((size, -1)).to_delayed().ravel()
        draws = [None] * len(blocks) if chances is None else chances.rechunk(size).to_delayed()
        shared, decode, pieces = dask.delayed(self, traverse=False), dask.delayed(Decoder.decode), []
        groups = groups.astype(np.min_scalar_type(groups.max()))
        for index, (block, own_draws) in enumerate(zip(blocks, draws, strict=True)):
            own = groups[index * size : (index + 1) * size]
            piece = decode(shared, block, time, own, own_draws)
            pieces.append(da.from_delayed(piece, (len(own), n_genes), meta=np.empty((0, 0), np.float32)))
        return da.concatenate(pieces)


class _Trial:
    """Reference cells, decoded as if they were new: left out of their neighbours and of the linear map."""

    def __init__(self, reference: Reference) -> None:
        self._reference, rng = reference, np.random.default_rng(0)
        self._cells, near = reference.left_out(_LEFT_OUT_CELLS, rng)
        self._average, self._donors = near.matrix(len(reference.x)), near.pick(rng.random(len(self._cells)))
        self._x, self._influence = reference.x[self._cells], reference.solve[:, self._cells].T
        self._from_average = self._x - self._average @ reference.x
        self._from_donor = self._x - reference.x[self._donors]
        leverage = (self._x * self._influence).sum(axis=1) + 1 / len(reference.x)
        self._inflation = 1 / np.maximum(1 - leverage, 1e-3)[:, None]

    def learn(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return for each gene its mean, slopes, reach, trust and curve.

        Reach is the share of the linear map's change that holds between neighbours, and trust is the weight
        of the neighbours against the linear map alone.
        """
        mean, slopes, own = values.mean(axis=0), self._reference.solve @ values, values[self._cells]
        errors = (own - mean - self._x @ slopes) * self._inflation

        def change(moves: np.ndarray) -> np.ndarray:
            return moves @ slopes - (moves * self._influence).sum(axis=1, keepdims=True) * errors

        around, low, high = self._average @ values, values.min(axis=0), values.max(axis=0)
        gaps, changes = own - around, change(self._from_average)
        reach = _share(gaps, changes)
        trust = _share(errors, errors - (gaps - reach * changes))
        scores = _moved(values[self._donors], change(self._from_donor), reach, around, low, high)
        return mean, slopes, reach, trust, quantile_knots(scores, own, low, high)


def room(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return how far values lie from the nearer end of their genes' ranges."""
    return np.minimum(values - low, high - values).clip(min=0)


def _moved(
    values: np.ndarray,
    changes: np.ndarray,
    reach: np.ndarray,
    around: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """Add a share of the linear map's changes to neighbours' values, whose mean is `around`.

    Near the ends of its range a gene flattens, as far as it is not linear, and the changes must too.
    """
    odds = reach / np.maximum(1 - reach, 1e-9)
    limit = np.where(reach < _LINEAR_REACH, room(around, low, high) * odds**2, np.inf)
    return values + np.clip(reach * np.clip(changes, low - values, high - values), -limit, limit)


def _share(wanted: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Return for each column the multiple of `offered`, from 0 to 1, that is nearest to `wanted`."""
    products, squares = np.einsum("ng,ng->g", wanted, offered), np.einsum("ng,ng->g", offered, offered)
    return np.divide(products, squares, out=np.ones(len(squares)), where=squares > 0).clip(0, 1)


def _read(expression: Expression, rows: np.ndarray, columns: np.ndarray) -> Any:
    blocks = []
    for part in progress_bar(expression.chunks(rows), "Reading genes"):
        blocks.append(expression.take(rows[part], columns).astype(np.float32))
        if len(blocks) == 1:
            _checks.fits_in_memory(
                12.0 * blocks[0].size * len(rows) / blocks[0].shape[0],
                f"Learning {len(columns):,} genes from {len(rows):,} cells",
                "Name fewer genes at a time.",
            )
    return sparse.vstack(blocks, format="csr") if sparse.issparse(blocks[0]) else np.vstack(blocks)
