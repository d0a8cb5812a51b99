"""Cells so far out that they would set the scale of whatever is learned from them."""

from __future__ import annotations

import numpy as np

OUTLIER_FACTOR = 10


def far_outliers(x: np.ndarray) -> np.ndarray:
    """Mark the few cells (5, or 1%) that lie far beyond all others."""
    offsets = x - np.median(x[:: max(len(x) // 256, 1)], axis=0)
    squares = np.einsum("nd,nd->n", offsets, offsets, dtype=np.float64)
    most = min(max(5, len(x) // 100), len(x) // 10)
    bulk = np.partition(squares, -most - 1)[-most - 1]
    return (squares > OUTLIER_FACTOR**2 * bulk) & (bulk > 0)


def usual_range(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of a box that holds, with room to spare, all but the far outliers."""
    usual = x[~far_outliers(x)]
    low, high = usual.min(axis=0), usual.max(axis=0)
    return low - (high - low), high + (high - low)
