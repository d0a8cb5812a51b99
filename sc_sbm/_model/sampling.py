"""Chance in sampling: the shares of separate states differ from day to day, though no cell has changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from sc_sbm._anndata.cells import at_most
from sc_sbm._model.model import Model
from sc_sbm._model.outliers import without_outliers
from sc_sbm._numerics.balance import balance
from sc_sbm._numerics.clusters import membership, renumbered
from sc_sbm._numerics.landmarks import Landmarks, coarse_landmarks, cost_logits, stratified

SAMPLING = "sampling"
MUCH_CHANCE_FLOW = 0.15
_PENALTIES = np.r_[1000, 200, np.geomspace(50, 0.03, 25)]
_SOURCE_CELLS = 512
_STATE_CELLS = 4000


def sampling_penalties(
    samples: Sequence[np.ndarray], weights: Sequence[np.ndarray | None], epsilons: np.ndarray
) -> list[float]:
    """Return each interval's growth penalty: the lowest whose weights vary no more than chance explains.

    Between samples of n and m cells in K states, the variance of the weights that undo chance is
    ``(1 / n + 1 / m) χ²(K − 1)``. Between states, the chain as a whole may use the 97.5th percentile of that,
    and one interval the 99.9th. A low penalty also tilts the weights within states, which no chance calls
    for; that may add half of the mean.
    """
    days = [coarse_landmarks(x, np.random.default_rng(0)) for x in samples]
    freedoms = np.array([max(a.n_states, b.n_states, 2) - 1 for a, b in pairwise(days)])
    caps = chdtri(freedoms, 0.001)
    curves = np.array(
        [
            _chi_squares(samples[i : i + 2], days[i : i + 2], weights[i], epsilons[i], cap)
            for i, cap in enumerate(caps)
        ]
    )
    # An interval in which more than chance is at work stops at its cap, and takes no more from the others.
    n_open = np.isfinite(curves[..., 0]).sum(axis=1).clip(min=1)
    steps = np.minimum(np.arange(len(_PENALTIES)), n_open[:, None] - 1)
    between, within = np.take_along_axis(curves, steps[..., None], axis=1).sum(axis=0).T
    explained = (between <= chdtri(freedoms.sum(), 0.025)) & (within <= freedoms.sum() / 2)
    return _PENALTIES[steps[:, max(explained.cumprod().sum() - 1, 0)]].tolist()


def _chi_squares(
    samples: Sequence[np.ndarray],
    days: Sequence[Landmarks],
    known: np.ndarray | None,
    epsilon: float,
    cap: float,
) -> np.ndarray:
    """Return the learned weights' variance between and within states at each penalty; inf beyond `cap`."""
    (x0, x1), (source, target) = samples, days
    rows, weights = stratified(source.labels, np.ones(len(x0)) if known is None else known, _SOURCE_CELLS)
    logits, spread = (
        cost_logits(x0[rows], target.centers, epsilon),
        np.concatenate(samples).var(0, float).sum(),
    )
    weights, states = weights / weights.sum(), renumbered(source.states[source.labels[rows]] + 1)
    biases, values = None, np.full((len(_PENALTIES), 2), np.inf)
    for index, penalty in enumerate(_PENALTIES):
        plan = balance(logits, weights, target.sizes, biases, row_penalty=penalty * spread / epsilon)
        between = (np.bincount(states, plan.weights) ** 2 / np.bincount(states, weights)).sum()
        parts = np.diff([1, between, (plan.weights**2 / weights).sum()]) / (1 / len(x0) + 1 / len(x1))
        if parts.max() > cap:
            break
        biases, values[index] = plan.biases, parts
    return values


def chance_flow(model: Model, group: int) -> float:
    """Return the share of a chain's cells that change state, as far as chance in sampling explains it."""
    swings = _swings(model, group)
    at_most_states = np.array([bridge.n_components for bridge in model.courses[group].bridges])
    if len(swings) < 2 or (swings * np.sqrt(at_most_states)).sum() / 2 < MUCH_CHANCE_FLOW:
        return 0.0
    kept = 1.0
    for flow in state_flows(model, group):
        # A state that splits, or two that merge, is no exchange.
        exchanged = 1 - max(flow.table.max(axis=0).sum(), flow.table.max(axis=1).sum())
        kept *= 1 - min(exchanged, flow.chance)
    return float(1 - kept)


@dataclass(frozen=True)
class StateFlow:
    """The share of an interval's cells that goes from each separate state to each, and their mean move.

    `chance` is the share that sampling alone moves on average.
    """

    interval: int
    table: np.ndarray
    moves: np.ndarray
    chance: float


def state_flows(model: Model, group: int) -> Iterator[StateFlow]:
    """Follow the cells through each interval that has separate states at both ends."""
    course, rng = model.courses[group], np.random.default_rng(0)
    rows = [
        without_outliers(model.study, at_most(model.cells(t, group), _STATE_CELLS, rng))
        for t in course.joints
    ]
    cells = [model.study.embedding.take(own) for own in rows]
    days = [coarse_landmarks(x, rng) for x in cells]
    for index, ((source, target), swing) in enumerate(
        zip(pairwise(days), _swings(model, group), strict=True)
    ):
        if min(source.n_states, target.n_states) == 1:
            continue
        ends = course.bridges[index].sample(cells[index], rng=rng)
        before, after = source.states[source.labels], target.states[target.nearest(ends)]
        logs = 0.0 if model.log_growth is None else model.log_growth[rows[index]]
        weights = np.nan_to_num(np.exp(logs * np.diff(course.joints)[index])) * ((before >= 0) & (after >= 0))
        if not weights.any():  # All are strays, or dead.
            continue
        shape = source.n_states, target.n_states
        pairs = np.ravel_multi_index((before, after), shape, mode="clip")
        members = membership(pairs, weights / weights.sum(), shape[0] * shape[1])
        table, sums = np.asarray(members.sum(axis=1)).reshape(shape), members @ (ends - cells[index])
        moves, shares = sums.reshape(*shape, -1) / np.maximum(table, 1e-300)[..., None], table.sum(axis=1)
        yield StateFlow(index, table, moves, swing * np.sqrt(shares * np.maximum(1 - shares, 0)).sum() / 2)


def _swings(model: Model, group: int) -> np.ndarray:
    """Return the mean absolute difference of a share p between two days' samples, over sqrt(p (1 − p))."""
    sizes = np.array([len(model.cells(time, group)) for time in model.courses[group].joints])
    return np.sqrt(2 / np.pi * (1 / sizes[:-1] + 1 / sizes[1:]))
