"""Computing something for many cells, a block at a time: at once in memory, or lazily on Dask."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._anndata.embedding import Embedding, dense
from sc_sbm._numerics.runtime import in_parallel
from sc_sbm._progress import one_bar


@dataclass(frozen=True)
class Batch:
    """The cells of one block that have the same task."""

    task: int
    x: np.ndarray
    rows: np.ndarray
    extra: np.ndarray
    kinds: np.ndarray
    rng: np.random.Generator


@dataclass(frozen=True)
class CellMap:
    """A function of batches that returns some arrays, with one row of the given shape and type a cell.

    An array may be None where the batch's task gives none. With `all_rows` the results have a row for every
    cell, NaN where nothing was computed; otherwise only for cells that have a task.
    """

    function: Callable[[Batch], Sequence[np.ndarray | None]]
    outputs: Sequence[tuple[tuple[int, ...], type]]
    seed: int
    description: str
    all_rows: bool = True
    progress: bool = True

    def run(
        self,
        embedding: Embedding,
        tasks: np.ndarray,
        extra: np.ndarray | None = None,
        kinds: np.ndarray | None = None,
    ) -> list[Any]:
        """Apply the function to cells whose task is not -1, handing each its `extra` and its kind."""
        columns = [np.zeros(len(tasks), np.int8) if own is None else own for own in (tasks, extra, kinds)]
        size = embedding.block_size
        blocks = [slice(first, first + size) for first in range(0, len(tasks), size)]
        lengths = [len(tasks[rows]) if self.all_rows else int((tasks[rows] >= 0).sum()) for rows in blocks]
        if embedding.lazy:
            return self._run_lazily(embedding, columns, blocks, lengths)
        results = self._empty(sum(lengths))
        ends = np.cumsum(lengths)
        reading = threading.Lock()

        def fill(index: int) -> None:
            rows = blocks[index]
            with reading:  # A file's reader need not be safe for threads.
                x = embedding.block(rows.start, rows.stop) if (tasks[rows] >= 0).any() else np.empty(0)
            into = [result[ends[index] - lengths[index] : ends[index]] for result in results]
            self._fill(into, x, rows.start, *(column[rows] for column in columns))

        with one_bar(show=self.progress):
            in_parallel(fill, range(len(blocks)), self.description)
        return results

    def check_size(self, embedding: Embedding, n_rows: int, what: str, mend: str) -> None:
        """Refuse results that would not fit in memory."""
        per_row = sum(np.prod(shape, dtype=float) * np.dtype(dtype).itemsize for shape, dtype in self.outputs)
        _checks.fits_in_memory(
            per_row * (min(n_rows, embedding.block_size) if embedding.lazy else n_rows), what, mend
        )

    def _empty(self, n_rows: int) -> list[np.ndarray]:
        return [np.empty((n_rows, *shape), dtype=dtype) for shape, dtype in self.outputs]

    def _fill(
        self,
        into: list[np.ndarray],
        x: np.ndarray,
        first: int,
        tasks: np.ndarray,
        extra: np.ndarray,
        kinds: np.ndarray,
    ) -> None:
        for result in into:
            result.fill(np.nan)
        places = np.arange(len(tasks)) if self.all_rows else np.cumsum(tasks >= 0) - 1
        for task in np.flatnonzero(np.bincount(tasks + 1)[1:]).tolist():
            rows = np.flatnonzero(tasks == task)
            rng = np.random.default_rng([self.seed, first, task])
            computed = self.function(Batch(task, x[rows], first + rows, extra[rows], kinds[rows], rng))
            for result, values in zip(into, computed, strict=True):
                if values is not None:
                    result[places[rows]] = values

    def _run_lazily(
        self,
        embedding: Embedding,
        columns: list[np.ndarray],
        blocks: list[slice],
        lengths: list[int],
    ) -> list[Any]:
        import dask
        import dask.array as da

        matrix = embedding.matrix[:, : embedding.n_dims].rechunk((embedding.block_size, -1))
        shared = dask.delayed(self, traverse=False)
        compute = dask.delayed(_compute_block, nout=len(self.outputs))
        pieces: list[list[Any]] = [[] for _ in self.outputs]
        for x, rows, length in zip(matrix.to_delayed().ravel(), blocks, lengths, strict=True):
            packed = [_Packed(column[rows]) for column in columns]
            arrays = compute(shared, x, embedding.dtype, rows.start, length, *packed)
            for piece, array, (shape, dtype) in zip(pieces, arrays, self.outputs, strict=True):
                if length:
                    piece.append(da.from_delayed(array, (length, *shape), dtype, meta=np.empty(0, dtype)))
        # zarr wants chunks of one size.
        return [da.concatenate(piece).rechunk({0: embedding.block_size}) for piece in pieces]


class _Packed:
    """A compressed column, so that a graph over millions of cells stays small enough to send."""

    def __init__(self, values: np.ndarray) -> None:
        self._dtype = values.dtype
        small = values.dtype.kind == "i" and np.abs(values).max() <= np.iinfo(np.int8).max
        self._stored_dtype = np.dtype(np.int8) if small else values.dtype
        self._data = zlib.compress(values.astype(self._stored_dtype).tobytes())

    def unpack(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self._data), dtype=self._stored_dtype).astype(self._dtype)


def _compute_block(
    cell_map: CellMap, x: Any, dtype: type, first: int, length: int, *columns: _Packed
) -> list[np.ndarray]:
    results = cell_map._empty(length)
    cell_map._fill(
        results, dense(x).astype(dtype, copy=False), first, *(column.unpack() for column in columns)
    )
    return results
