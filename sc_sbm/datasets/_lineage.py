"""The hidden process of the simulated set: a cell's lineage state, a point in the plane.

The state follows ``dx = k(t) (sum_f w_f(x) c_f - x) dt + s dW``. Each fate ``f`` has a centre ``c_f``,
whose pull ``w_f`` grows as the cell leans its way, so an early lean tends to become a commitment.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.special import softmax

FATES = ("Ery", "Mo/Neu", "Mast")
DAYS = (0.0, 1.0, 2.0, 4.0, 5.5, 8.0)

_ANGLES = np.radians([150, 30, 270])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_HANDICAP = np.array([0.0, 0.05, 0.8])  # makes the last fate rare
_DISTANCE_TO_CENTRES = 4.0
_PRIMING = 0.7  # the spread of states on day 0
_VOLATILITY = 0.35
_STEP = 0.125  # divides every day in DAYS
_ENOUGH_FOR_STEADY_SHARES = 6000
_GRID = np.linspace(-5.0, 5.0, 161)


def leanings(states: np.ndarray) -> np.ndarray:
    """Measure how far each state has moved toward each fate."""
    return states @ _DIRECTIONS.T


def nearest_fate(states: np.ndarray) -> np.ndarray:
    """Give the index of the fate that pulls hardest. On the last day this is the cell's fate."""
    return (leanings(states) - _HANDICAP).argmax(axis=-1)


def sample_states(n_cells: int, day: float, rng: np.random.Generator) -> np.ndarray:
    """Raise a new culture to `day` and sample it, stratified by what each cell would have become.

    Every cell is equally likely to be taken. The strata keep chance from swinging the rare fate's share
    between days, which would look like growth.
    """
    n_raised = max(n_cells, min(8 * n_cells, _ENOUGH_FOR_STEADY_SHARES))
    states = advance(rng.normal(0, _PRIMING, (n_raised, 2)), 0, day, rng)
    by_fate = np.argsort(nearest_fate(advance(states, day, DAYS[-1], rng)), kind="stable")
    evenly_spaced = (np.arange(n_cells) * n_raised + rng.integers(n_raised)) // n_cells
    return states[rng.permutation(by_fate[evenly_spaced])]


def advance(states: np.ndarray, start: float, end: float, rng: np.random.Generator) -> np.ndarray:
    """Run the process by Euler-Maruyama steps."""
    for time in np.arange(start, end, _STEP):
        states = _drifted(states, time) + rng.normal(0, _VOLATILITY * _STEP**0.5, states.shape)
    return states


def fate_probabilities(states: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Solve the backward equation of the very steps of `advance` on a grid, and read it at each cell."""
    nodes = np.stack(np.meshgrid(_GRID, _GRID, indexing="ij"), axis=-1)
    one_hot = np.eye(len(FATES))
    on_grid = one_hot[nearest_fate(nodes)]
    probabilities = one_hot[nearest_fate(states)]
    # Linear interpolation itself blurs by a variance of 1/6 of a squared grid spacing.
    blur = np.sqrt(_VOLATILITY**2 * _STEP / (_GRID[1] - _GRID[0]) ** 2 - 1 / 6)
    for time in np.arange(0, DAYS[-1], _STEP)[::-1]:
        after_noise = gaussian_filter(on_grid, (blur, blur, 0), mode="nearest")
        on_grid = _interpolate(after_noise, _drifted(nodes, time))
        probabilities[days == time] = _interpolate(on_grid, states[days == time])
    return probabilities.clip(0, 1)


def _drifted(states: np.ndarray, time: float) -> np.ndarray:
    # Fates lie along the first axis: NumPy reduces over a short last axis slowly.
    pulls = softmax(np.ascontiguousarray((leanings(states) - _HANDICAP).T), axis=0).T
    commitment_rate = 0.1 + 0.1 * time
    return states + _STEP * commitment_rate * (_DISTANCE_TO_CENTRES * pulls @ _DIRECTIONS - states)


def _interpolate(on_grid: np.ndarray, states: np.ndarray) -> np.ndarray:
    where = np.moveaxis((states - _GRID[0]) / (_GRID[1] - _GRID[0]), -1, 0)
    fields = np.moveaxis(on_grid, -1, 0)
    return np.stack([map_coordinates(field, where, order=1, mode="nearest") for field in fields], axis=-1)
