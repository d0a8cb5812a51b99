"""Genes' distributions in a few numbers that can be corrected and pooled: the mean, then slices by rank."""

from __future__ import annotations

import numpy as np

from sc_sbm._genes.decoder import room

_SLICES = 20
SIZE = 1 + _SLICES
# Each edge of a band is the mean of a window of ranks, so that on few cells it does not hang on one.
_BAND_WINDOWS = np.array([0.05, 0.15, 0.85, 0.95])


def of(expected: np.ndarray, single: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Summarise cells × genes: the mean of their `expected` values, and the slices of their `single` ones."""
    slices = _means_between(single, weights, np.linspace(0, 1, _SLICES + 1))
    return np.vstack([weights @ expected / weights.sum(), slices])


def pooled(summaries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean, and the edges of a band that holds it, for a mixture of populations."""
    mean, slices = weights @ summaries[:, 0] / weights.sum(), np.concatenate(summaries[:, 1:])
    lower, _, upper = _means_between(slices, np.repeat(weights, _SLICES), _BAND_WINDOWS)
    return np.array([mean, np.minimum(lower, mean), np.maximum(upper, mean)])


def meeting(
    course: np.ndarray, ends: np.ndarray, times: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Add to simulated summaries what they miss of the observed ones at the first and the last time."""
    low, high = np.minimum(low, ends.min(axis=(0, 1))), np.maximum(high, ends.max(axis=(0, 1)))
    space, progress, met = room(course, low, high), (times - times[0]) / np.ptp(times), course.copy()
    for end, share in ((0, 1 - progress), (-1, progress)):
        # A miss fades as the gene nears the end of its range, where a small offset would pass many cells.
        fading = np.divide(space, space[end], out=np.ones_like(space), where=space < space[end])
        met += share[:, None, None] * fading * (ends[end] - course[end])
    return met.clip(low, high)


def _means_between(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each column's mean between neighbouring quantiles."""
    order, genes = values.argsort(axis=0), np.arange(values.shape[1])
    ascending, shares = np.take_along_axis(values, order, axis=0), (weights / weights.sum())[order]
    reached, sums = shares.cumsum(axis=0), (shares * ascending).cumsum(axis=0)
    at = np.array([(reached[:-1] < level).sum(axis=0) for level in levels]), genes
    edges = ascending[at]
    integrals = sums[at] - (reached[at] - levels[:, None]) * edges
    # Rounding must not move an edge off a value that many cells share.
    return np.clip(np.diff(integrals, axis=0) / np.diff(levels)[:, None], edges[:-1], edges[1:])
