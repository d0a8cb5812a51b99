"""The tangents with which routes leave one time point and reach the next."""

from __future__ import annotations

import numpy as np

# A cubic whose slopes are 0 to 3 times its chord's is monotone (Fritsch and Carlson 1980).
_STEEPEST = 3.0
# A monotone cubic comes to a stop at a sharp turn, but a batch effect makes such a turn as well.
_PACE_KEPT_IN_TURNS = 1 / 3
_SHORTEST_STEP = 1e-6


def tangents(centers: np.ndarray, sizes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return each route's velocity at the times 0 and 1, shape (2, J, D), such that it does not overshoot.

    `centers`, of the shape (times, J, D), are where routes of `sizes` points are at `times`: 0, 1, and a
    neighbour on one side or both.
    """
    own, steps = int(times[0] < 0), np.diff(centers, axis=0)
    chords, lengths = steps[own], np.linalg.norm(steps, axis=2, keepdims=True)
    clock = _distance_clock(steps * np.sqrt(sizes)[:, None], np.diff(times), own)
    slopes = _slopes(clock, centers)

    ahead = chords / np.where(lengths[own] > 0, lengths[own], 1)
    paces = _slopes(clock, np.insert(lengths.cumsum(axis=0), 0, 0, axis=0))
    slopes += _PACE_KEPT_IN_TURNS * (paces - (slopes * ahead).sum(axis=2, keepdims=True)) * ahead

    if times[0] == 0:
        slopes[0] = _outer(slopes[1], chords, ahead)
    if times[-1] == 1:
        slopes[1] = _outer(slopes[0], chords, ahead)
    slopes *= _slopes(times, clock)[:, None, None]
    return slopes.clip(_STEEPEST * chords.clip(max=0), _STEEPEST * chords.clip(min=0))


def _outer(inner: np.ndarray, chords: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the slope at an end of the chain: the turn goes on as an arc, and the pace stops changing."""
    along = (inner * ahead).sum(axis=1, keepdims=True) * ahead
    return (3 * chords - along) / 2 - (inner - along)


def _distance_clock(steps: np.ndarray, durations: np.ndarray, own: int) -> np.ndarray:
    """Return how far the whole population has come at each time; its step `own` runs from 0 to 1."""
    steps = steps.reshape(len(steps), -1)
    lengths = np.linalg.norm(steps, axis=1)
    if not lengths.all():
        return np.r_[0, durations.cumsum()] - durations[:own].sum()
    # A course that zigzags seems faster over a shorter interval. Distance grows with time to the power 1 on a
    # straight course and ½ on one that turns at right angles, which puts all steps on one footing.
    cosines = (steps @ steps[own] / lengths / lengths[own]).clip(0, 1)
    shares = lengths / lengths[own] * durations ** (0.5 - 0.5 * np.log2(1 + cosines))
    shares = shares.clip(_SHORTEST_STEP, 1 / _SHORTEST_STEP)
    return np.r_[0, shares.cumsum()] - shares[:own].sum()


def _slopes(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    from scipy.interpolate import PchipInterpolator  # slow to import

    # SciPy divides by steps that may be next to nothing, and then rightly finds a slope of 0.
    with np.errstate(over="ignore"):
        return PchipInterpolator(knots, values)([0, 1], nu=1)
