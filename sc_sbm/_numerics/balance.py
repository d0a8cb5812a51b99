"""Balancing an entropic plan from many points to a few columns, by Newton's method on the columns' biases.

Sinkhorn's sweeps move mass between separate clusters very slowly, and what they leave undone would show as
transitions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Lower weights count for nothing, and their products would be denormals, which are many times slower.
_LOWEST_LOGIT = -30.0
_TOLERANCE = 2e-3
_STAGE_TOLERANCE = 0.02
_ROUGH_TOLERANCE = 0.2
# Newton's method is quick from where at most this share of the mass is misplaced.
_NEAR = 0.25
_COOLING = 4.0
_MOST_STAGES = 14
_MOST_STEPS = 30


def normalized(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn each row into shares, in place; return these and each row's log-sum-exp."""
    top = logits.max(axis=1, keepdims=True)
    logits -= top
    np.exp(np.maximum(logits, _LOWEST_LOGIT, out=logits), out=logits)
    totals = logits @ np.ones(logits.shape[1], logits.dtype)
    logits /= totals[:, None]
    return logits, top[:, 0] + np.log(totals, dtype=np.float64)


@dataclass(frozen=True)
class Balance:
    """Row i sends `weights[i] * shares[i]`, where `shares` is the softmax of the logits plus `biases`."""

    biases: np.ndarray
    shares: np.ndarray
    weights: np.ndarray
    log_totals: np.ndarray
    received: np.ndarray
    wanted: np.ndarray
    objective: float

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
    column_penalty: float = np.inf,
    rough: bool = False,
) -> Balance:
    """Find biases with which rows of the given `weights` send each column its `mass`.

    `logits` are minus the cost over ε. A finite penalty, in units of ε, holds that side by KL alone.
    """
    weights, mass = weights / weights.sum(), np.maximum(mass / mass.sum(), 1e-12)
    lean = np.zeros(len(mass)) if start is None else start - np.log(mass)

    def problem(stage: int) -> _Problem:
        scale = _COOLING**-stage
        return _Problem(
            logits * scale if stage else logits, weights, mass, scale * row_penalty, scale * column_penalty
        )

    # A start that is far off is mended at a larger ε first, where the plan is smoother.
    for stage in range(_MOST_STAGES):
        current = problem(stage)
        state = current.at(np.log(mass) + lean * _COOLING**-stage)
        if state.misplaced < _NEAR:
            break
    for cooler in range(stage - 1, -1, -1):
        lean = current.solve(state, _ROUGH_TOLERANCE if rough else _STAGE_TOLERANCE).biases - np.log(mass)
        current = problem(cooler)
        state = current.at(np.log(mass) + _COOLING * lean)
    return current.solve(state, _ROUGH_TOLERANCE if rough else _TOLERANCE)


@dataclass(frozen=True)
class _Problem:
    """The semi-dual, which is convex in the biases."""

    logits: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    row_penalty: float
    column_penalty: float

    def at(self, biases: np.ndarray) -> Balance:
        lean, penalty = biases - np.log(self.mass), self.column_penalty
        if penalty == np.inf:
            wanted, objective = self.mass, -self.mass @ lean
        else:
            wanted, objective = _tilted(self.mass, -lean, 1 / penalty)
        shares, log_totals = normalized(self.logits + biases.astype(self.logits.dtype))
        if self.row_penalty == np.inf:
            weights, level = self.weights, self.weights @ log_totals
        else:
            weights, level = _tilted(self.weights, log_totals, 1 / (1 + self.row_penalty))
        received = (weights.astype(shares.dtype) @ shares).astype(np.float64)
        return Balance(biases, shares, weights, log_totals, received, wanted, objective + level)

    def solve(self, state: Balance, tolerance: float) -> Balance:
        damping = 0.03
        for _ in range(_MOST_STEPS):
            if state.worst < tolerance:
                break
            ratios = np.log(np.maximum(state.wanted, 1e-30) / np.maximum(state.received, 1e-30))
            if np.abs(ratios).max() > 1:  # A sweep mends the columns for which a quadratic is a poor guide.
                state = self.at(state.biases + ratios / (1 + 1 / self.column_penalty))
            curvature, gradient = self._curvature(state), state.received - state.wanted
            scale = np.diag(np.maximum(state.wanted, state.received) + 1e-12)
            while damping < 100:
                trial = self.at(state.biases - np.linalg.solve(curvature + damping * scale, gradient))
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
        rooted = state.shares * np.sqrt(state.weights + 1e-10).astype(state.shares.dtype)[:, None]
        power, received, wanted = 1 / (1 + self.row_penalty), state.received, state.wanted
        links = (1 - power) * (rooted.T @ rooted).astype(np.float64) + power * np.outer(received, received)
        links += np.outer(wanted, wanted) / self.column_penalty
        return np.diag(links.sum(axis=1)) - links


def _tilted(weights: np.ndarray, values: np.ndarray, power: float) -> tuple[np.ndarray, float]:
    """Return weights in proportion to ``weights · exp(power · values)``, and the soft maximum of `values`."""
    top = values[weights > 0].max()
    raised = weights * np.exp(np.clip(power * (values - top), -600, 0))
    return raised / raised.sum(), float(top + np.log(raised.sum()) / power)
