"""Brownian paths: exact bridges between known ends, and Euler–Maruyama."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def brownian_bridge(
    x0: np.ndarray,
    x1: np.ndarray,
    times: np.ndarray,
    epsilon: float,
    rng: np.random.Generator,
    start: float,
    stop: float = 1.0,
) -> np.ndarray:
    """Draw paths from `x0` at time `start` to `x1` at `stop`, at ascending `times`: (n, times, D).

    What is left of a Brownian bridge is one again, so each point is drawn between the last and the end.
    """
    paths = np.empty((len(x0), len(times), x0.shape[1]), dtype=x0.dtype)
    position, now = x0, start
    for column, time in enumerate(times):
        if time >= stop > now:
            position = x1
        elif time > now:
            share = (time - now) / (stop - now)
            spread = np.sqrt(epsilon * share * (stop - time))
            position = position + share * (x1 - position) + spread * rng.standard_normal(x0.shape)
        paths[:, column], now = position, time
    return paths


def euler_maruyama(
    drift: Callable[[np.ndarray, float], np.ndarray],
    x0: np.ndarray,
    t: float,
    n_steps: int,
    epsilon: float | np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Integrate ``dx = drift dt + sqrt(ε) dW`` from 0 to `t`; ε may differ by dimension."""
    x, step = x0, t / n_steps
    for index in range(n_steps):
        x = x + step * drift(x, index * step) + np.sqrt(epsilon * step) * rng.standard_normal(x.shape)
    return x
