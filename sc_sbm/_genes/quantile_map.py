"""For each gene, the rising curve that gives a set of scores the distribution of observed values."""

from __future__ import annotations

import numpy as np

# Closer together in the tails, where values lie far apart.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 40)) ** 2


def quantile_knots(scores: np.ndarray, values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the curves' knots, (2, genes, knots), from two arrays of cells × genes and each gene's range."""
    scores, values = (np.sort(np.ascontiguousarray(each.T), axis=1) for each in (scores, values))
    # Most cells may be at a gene's lowest value, undetected. The knots are spent on the others.
    lowest, last = (values == values[:, :1]).sum(axis=1), values.shape[1] - 1
    first = np.minimum(lowest, last)[:, None]
    steps = (first + (last - first) * _LEVELS).round().astype(int)
    x = np.take_along_axis(scores, np.column_stack([lowest - 1, steps]), axis=1)
    # Equal scores get one value: that of their middle rank.
    ranks = [
        own.searchsorted(at) + own.searchsorted(at, "right") - 1 for own, at in zip(scores, x, strict=True)
    ]
    y = np.take_along_axis(values, np.array(ranks) // 2, axis=1)
    x = np.column_stack([x[:, 0] - (y[:, 0] - low), x, x[:, -1] + (high - y[:, -1])])
    return np.stack([x, np.column_stack([low, y, high])])


def map_quantiles(scores: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Send scores, cells × genes, through their genes' curves."""
    x, y = knots
    first, span = x[:, 0], np.maximum(x[:, -1] - x[:, 0], 1e-30)
    values = np.tile(y[:, 0], (len(scores), 1))
    genes, cells = np.nonzero((scores > first).T)
    # With each gene's curve on a stretch of its own, one interpolation serves them all.
    stretches = 2.0 * np.arange(len(x))[:, None] + (x - first[:, None]) / span[:, None]
    places = 2.0 * genes + np.minimum((scores[cells, genes] - first[genes]) / span[genes], 1)
    values[cells, genes] = np.interp(places, stretches.ravel(), y.ravel())
    return values
