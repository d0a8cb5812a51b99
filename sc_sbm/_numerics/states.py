"""Separate states, found closely enough that each can be given a growth of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from sc_sbm._numerics.clusters import k_means, nearest, renumbered, squared_distances
from sc_sbm._numerics.landmarks import Landmarks, coarse_landmarks

# The middle band between two halves' means holds this share of an even cloud, and more of a bell.
_BAND = 0.15
# A deep valley holds at most this much of that, as between two bells that are 4.6 deviations apart.
_DEEP = 1 / 3
_NEAREST = 4
_CHANCE = 0.01


def state_landmarks(
    x: np.ndarray, n_landmarks: int, rng: np.random.Generator, kinds: np.ndarray
) -> tuple[Landmarks, np.ndarray]:
    """Return landmarks that mix neither kinds nor separate states, and the state of each."""
    coarse = coarse_landmarks(x, np.random.default_rng(0))
    states = _separate_states(coarse)[coarse.labels]
    # Small clusters take in a few points of the next state, which large ones give back.
    large = Landmarks.of(x, max(len(coarse.sizes) // _NEAREST, 1), rng, states)
    states, n_kinds = large.kinds[large.nearest(x)], int(kinds.max()) + 1
    landmarks = Landmarks.of(x, n_landmarks, rng, states * n_kinds + kinds)
    return replace(landmarks, kinds=landmarks.kinds % n_kinds), landmarks.kinds // n_kinds


def _separate_states(landmarks: Landmarks) -> np.ndarray:
    """Return each landmark's state.

    Links between single landmarks miss a thin tail, and join states that lie under eight deviations apart.
    Whole sides are measured better: states are joined where no dip parts them, and cut at a deep valley.
    """
    rng, states = np.random.default_rng(0), _joined(landmarks, _with_strays(landmarks))
    pending = list(range(states.max() + 1))
    while pending:
        own = np.flatnonzero(states == (state := pending.pop()))
        if len(own) < 2:
            continue
        sides = np.full(len(states), -1)
        sides[own] = _halves(landmarks.centers[own], landmarks.sizes[own].astype(np.float64), rng)
        a, b = (landmarks.points[sides[landmarks.labels] == side] for side in (0, 1))
        n_between, usual = _between(a, b) if len(b) else (0, 0)
        if n_between <= _DEEP * usual and pdtr(n_between, usual) < _CHANCE:
            states[sides == 1] = states.max() + 1
            pending += [state, states.max()]
    return states


def _with_strays(landmarks: Landmarks) -> np.ndarray:
    """Give each stray landmark the state of the nearest other: a few cells have no growth to measure."""
    states, centers = landmarks.states.copy(), landmarks.centers - landmarks.origin
    if (strays := states < 0).all():
        return np.zeros_like(states)
    states[strays] = states[~strays][nearest(centers[strays], centers[~strays])[0]]
    return renumbered(states)


def _joined(landmarks: Landmarks, states: np.ndarray) -> np.ndarray:
    """Join each state, from the smallest up, to its neighbour unless the points thin out between them."""
    points, centers = landmarks.points, landmarks.scaled_centers
    gaps = squared_distances(centers, centers)
    for state in np.bincount(states, landmarks.sizes).argsort()[:-1]:
        if (own := states == state).all() or not own.any():
            continue
        other = states[~own][gaps[np.ix_(own, ~own)].min(axis=0).argmin()]
        a, b = (points[states[landmarks.labels] == side] for side in (state, other))
        # A large state may have any shape, so its nearest part is compared too.
        near = b[np.square(b - a.mean(axis=0)).sum(axis=1).argsort()[: _NEAREST * len(a)]]
        n_between, usual = min(_between(a, b), _between(a, near))
        if n_between > usual:
            states[own] = other
    return renumbered(states)


def _halves(centers: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cut by k-means, from the ends of the widest axis."""
    offsets = (centers - sizes @ centers / sizes.sum()) * np.sqrt(sizes)[:, None]
    along = np.linalg.eigh(offsets @ offsets.T)[1][:, -1]
    return k_means(centers, 2, rng, weights=sizes, seeds=np.array([along.argmin(), along.argmax()]))


def _between(a: np.ndarray, b: np.ndarray) -> tuple[int, float]:
    """Count the points in the band between two sides, and those that an even cloud would have."""
    axis, gone = b.mean(axis=0) - a.mean(axis=0), []
    for side, toward in ((a, axis), (b, -axis)):
        offsets = side - side.mean(axis=0)
        # A point pulls its own side's mean toward itself, in many dimensions by far; measure without it.
        gone.append((offsets @ toward + np.square(offsets).sum(axis=1) / len(side)) / (axis @ axis or 1))
    # The band lies where both sides are equally dense, or a large one's tail would hide a small one.
    valley = 0.5 + np.clip(np.concatenate(gone).var() * np.log(len(a) / len(b)), -_BAND, _BAND)
    n_between = (np.abs(np.r_[gone[0], 1 - gone[1]] - valley) < _BAND).sum()
    return int(n_between), 2 * min(len(a), len(b)) * _BAND
