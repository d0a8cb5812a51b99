"""Balancing an entropic plan from many points to a few columns, by Newton's method on the columns' biases.

Sinkhorn's sweeps move mass between separate clusters very slowly, and what they leave undone would show as
transitions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._numerics.clusters import membership

# Lower weights count for nothing, and their products would be denormals, which are many times slower.
LOWEST_LOGIT = -30.0
# Added to a forbidden pair's logit. It is finite, so that a row with no way out gives no NaN.
BARRED = -1e30
_TOLERANCE = 2e-3
_STAGE_TOLERANCE = 0.02
_ROUGH_TOLERANCE = 0.2
# Newton's method is quick from where at most this share of the mass is misplaced.
_NEAR = 0.25
_COOLING = 4.0
_MOST_STAGES = 14
_MOST_STEPS = 30
# Biases that differ by less rescale the same shares; more would lift those that `LOWEST_LOGIT` has floored.
_REACH = 8.0


def normalized(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn each row into shares, in place; return these and each row's log-sum-exp."""
    top = logits.max(axis=1, keepdims=True)
    logits -= top
    np.exp(np.maximum(logits, LOWEST_LOGIT, out=logits), out=logits)
    totals = logits @ np.ones(logits.shape[1], logits.dtype)
    logits /= totals[:, None]
    return logits, top[:, 0] + np.log(totals, dtype=np.float64)


@dataclass(frozen=True)
class Balance:
    """Row i sends `weights[i] * shares[i]`, where `shares` is the softmax of the logits plus `biases`.

    On the way there, `shares` may be those of an `anchor` with nearby biases, which need no new softmax.
    """

    biases: np.ndarray
    shares: np.ndarray
    weights: np.ndarray
    log_totals: np.ndarray
    received: np.ndarray
    wanted: np.ndarray
    objective: float
    anchor: Balance | None = None

    @property
    def misplaced(self) -> float:
        """The share of the mass that is in the wrong column."""
        return float(np.abs(self.received - self.wanted).sum() / 2)

    @property
    def worst(self) -> float:
        """The largest miss of one column, relative to its mass."""
        return float((np.abs(self.received - self.wanted) / (self.wanted + 1e-6)).max())


def balance(
    logits: np.ndarray,
    weights: np.ndarray,
    mass: np.ndarray,
    start: np.ndarray | None = None,
    *,
    row_penalty: float = np.inf,
    row_groups: np.ndarray | None = None,
    bars: np.ndarray | None = None,
    rough: bool = False,
) -> Balance:
    """Find biases with which rows of the given `weights` send each column its `mass`.

    `logits` are minus the cost over ε. A finite penalty, in units of ε, holds the rows by KL alone; those
    of one of `row_groups` then grow alike. `bars` are added to the logits, whatever the ε, as are
    logits that are `BARRED`.
    """
    weights, mass = weights / weights.sum(), np.maximum(mass / mass.sum(), 1e-12)
    lean = np.zeros(len(mass)) if start is None else start - np.log(mass)
    if bars is None and logits.min() < BARRED / 2:
        bars, logits = BARRED * (logits < BARRED / 2), np.where(logits < BARRED / 2, logits.max(), logits)
    # Where bars leave no slack, the objective falls without end, and Newton's method would leap after it.
    longest_step = np.inf if bars is None else -LOWEST_LOGIT

    def problem(stage: int) -> _Problem:
        scale = _COOLING**-stage
        scaled = logits * scale if stage else logits
        scaled = scaled if bars is None else scaled + bars.astype(logits.dtype)
        return _Problem(scaled, weights, mass, scale * row_penalty, row_groups, longest_step)

    # A start that is far off is mended at a larger ε first, where the plan is smoother.
    for stage in range(_MOST_STAGES):
        current = problem(stage)
        state = current.at(np.log(mass) + lean * _COOLING**-stage)
        if state.misplaced < _NEAR or (bars is not None and np.ptp(logits) < _COOLING**stage):
            break
    base, tolerance = np.log(mass), _ROUGH_TOLERANCE if rough else _STAGE_TOLERANCE
    for cooler in range(stage - 1, -1, -1):
        lean = current.solve(state, tolerance).biases - base
        current = problem(cooler)
        state = current.at(base + _COOLING * lean)
    state = current.solve(state, _ROUGH_TOLERANCE if rough else _TOLERANCE)
    return state if state.anchor is None else current.at(state.biases)


@dataclass(frozen=True)
class _Problem:
    """The semi-dual, which is convex in the biases."""

    logits: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    row_penalty: float
    row_groups: np.ndarray | None
    longest_step: float

    def at(self, biases: np.ndarray, near: Balance | None = None) -> Balance:
        objective = -self.mass @ (biases - np.log(self.mass))
        anchor = near and (near.anchor or near)
        if anchor and np.ptp(biases - anchor.biases) < _REACH:
            shares, top = anchor.shares, (biases - anchor.biases).max()
            factors = np.exp(biases - anchor.biases - top).astype(shares.dtype)
            totals = shares @ factors
            log_totals = anchor.log_totals + top + np.log(totals, dtype=np.float64)
        else:
            shares, log_totals = normalized(self.logits + biases.astype(self.logits.dtype))
            anchor, factors, totals = None, np.ones(1), np.ones(1)
        if self.row_penalty == np.inf:
            weights, level = self.weights, self.weights @ log_totals
        else:
            pooled = log_totals if self.row_groups is None else self._group_means(log_totals)
            weights, level = _tilted(self.weights, pooled, 1 / (1 + self.row_penalty))
        received = ((weights / totals).astype(shares.dtype) @ shares).astype(np.float64) * factors
        return Balance(biases, shares, weights, log_totals, received, self.mass, objective + level, anchor)

    def solve(self, state: Balance, tolerance: float) -> Balance:
        damping = 0.03
        for _ in range(_MOST_STEPS):
            if state.worst < tolerance:
                break
            ratios = np.log(np.maximum(state.wanted, 1e-30) / np.maximum(state.received, 1e-30))
            if np.abs(ratios).max() > 1:  # A sweep mends the columns for which a quadratic is a poor guide.
                state = self.at(state.biases + ratios, state)
            curvature, gradient = self._curvature(state), state.received - state.wanted
            scale = np.diag(np.maximum(state.wanted, state.received) + 1e-12)
            while damping < 100:
                step = np.linalg.solve(curvature + damping * scale, gradient)
                trial = self.at(state.biases - step / max(np.abs(step).max() / self.longest_step, 1), state)
                # Near the optimum, rounding hides the objective's fall.
                is_level = trial.objective < state.objective + 1e-5
                if trial.objective < state.objective or (is_level and trial.misplaced < state.misplaced):
                    state, damping = trial, max(damping / 6, 1e-6)
                    break
                damping *= 10
            else:
                break
        return state

    def _curvature(self, state: Balance) -> np.ndarray:
        anchor = state.anchor or state
        top = (state.biases - anchor.biases).max()
        rows = np.exp(anchor.log_totals + top - state.log_totals)
        columns = np.exp(state.biases - anchor.biases - top)
        rooted = state.shares * (rows * np.sqrt(state.weights + 1e-10)).astype(state.shares.dtype)[:, None]
        power, received = 1 / (1 + self.row_penalty), state.received
        links = pooled = (rooted.T @ rooted) * np.outer(columns, columns)
        if self.row_groups is not None:
            sent = membership(self.row_groups, rows * state.weights) @ state.shares * columns
            pooled = sent.T @ (sent / (sent.sum(axis=1, keepdims=True) + 1e-300))
        links = links + power * (np.outer(received, received) - pooled)
        return np.diag(links.sum(axis=1)) - links

    def _group_means(self, values: np.ndarray) -> np.ndarray:
        groups = np.asarray(self.row_groups)
        means = np.bincount(groups, self.weights * values) / (np.bincount(groups, self.weights) + 1e-300)
        return means[groups]


def _tilted(weights: np.ndarray, values: np.ndarray, power: float) -> tuple[np.ndarray, float]:
    """Return weights in proportion to ``weights · exp(power · values)``, and the soft maximum of `values`."""
    top = values[weights > 0].max()
    raised = weights * np.exp(np.clip(power * (values - top), -600, 0))
    return raised / raised.sum(), float(top + np.log(raised.sum()) / power)
