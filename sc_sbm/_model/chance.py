"""Chance in sampling: the shares of separate states differ from day to day, though no cell has changed."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from sc_sbm._model.model import Model
from sc_sbm._model.simulation import Paths, simulate_cells
from sc_sbm._numerics.landmarks import Landmarks, coarse_landmarks

MUCH_CHANCE_FLOW = 0.15
_STATE_CELLS = 4000


def chance_flow(model: Model, group: int) -> float:
    """Return the share of a chain's cells that change state, as far as chance in sampling explains it."""
    course, rng = model.courses[group], np.random.default_rng(0)
    sizes = np.array([len(model.cells(time, group)) for time in course.joints])
    # The mean absolute difference of a share p between two days' samples, over sqrt(p (1 − p)).
    swings = np.sqrt(2 / np.pi * (1 / sizes[:-1] + 1 / sizes[1:]))
    most_states = np.array([bridge.n_components for bridge in course.bridges])
    if len(swings) < 2 or (swings * np.sqrt(most_states)).sum() / 2 < MUCH_CHANCE_FLOW:
        return 0.0
    rows = [model.study.usual(model.cells(time, group), _STATE_CELLS, rng) for time in course.joints]
    days, kept = [coarse_landmarks(model.study.embedding.take(own), rng) for own in rows], 1.0
    for index, (source, target) in enumerate(pairwise(days)):
        if min(source.n_states, target.n_states) == 1:
            continue
        start, stop = course.joints[index : index + 2]
        table = _between_states(
            source, target, simulate_cells(model.part(group), rows[index], start, np.array([stop]), rng)
        )
        if table.any():  # Otherwise all are strays, or dead.
            # A state that splits, or two that merge, is no exchange.
            exchanged, shares = 1 - max(table.max(axis=0).sum(), table.max(axis=1).sum()), table.sum(axis=1)
            kept *= 1 - min(exchanged, swings[index] * np.sqrt(shares * np.maximum(1 - shares, 0)).sum() / 2)
    return float(1 - kept)


def _between_states(source: Landmarks, target: Landmarks, paths: Paths) -> np.ndarray:
    """Return the share of the paths that goes from each separate state to each."""
    before, after = source.states[source.labels], target.states[target.nearest(paths.points[:, 0])]
    weights = paths.weights[:, 0] * ((before >= 0) & (after >= 0))
    table = np.zeros((source.n_states, target.n_states))
    np.add.at(table, (before, after), weights / (weights.sum() or 1))
    return table
