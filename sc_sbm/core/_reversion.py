"""The mean-reverting prior: a Brownian one after a change of scale and of clock in each dimension."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# A constant column would revert infinitely fast. At this rate it keeps 2e-9 ε of variance on the way.
_FASTEST, _SLOWEST = 20.0, 1e-12


@dataclass(frozen=True)
class Reversion:
    """An Ornstein–Uhlenbeck prior around a mean ``m(t)`` that moves evenly from `first` to `last`.

    Its kernel from 0 to 1 has the cross term ``x·y / ε`` of a Brownian prior, so the two share their plan.
    With ``a = sinh θ(1 − t) / sinh θ`` and ``b = sinh θt / sinh θ``, the position
    ``u = (x − m(t) + a m(0) + b m(1)) / (a + b)`` is that Brownian bridge at the clock ``b / (a + b)``.
    A time is a number or has the shape (n, 1).
    """

    rates: np.ndarray  # θ, (D,)
    first: np.ndarray  # (D,)
    last: np.ndarray  # (D,)

    @classmethod
    def between(cls, x0: np.ndarray, x1: np.ndarray, weights: np.ndarray | None, epsilon: float) -> Reversion:
        """Return the prior whose resting variance is the geometric mean of the two samples' variances."""
        first, last = np.average(x0, axis=0, weights=weights), x1.mean(axis=0)
        resting = np.sqrt(np.average(np.square(x0 - first), axis=0, weights=weights)) * x1.std(axis=0)
        with np.errstate(divide="ignore", over="ignore"):
            return cls(np.arcsinh(epsilon / (2 * resting)).clip(_SLOWEST, _FASTEST), first, last)

    def span(self, duration: Any) -> np.ndarray:
        """Return ``sinh(θ duration) / sinh θ``, which stands where a Brownian prior has the duration."""
        return np.sinh(self.rates * duration) / np.sinh(self.rates)

    @property
    def volatility(self) -> np.ndarray:
        """Variance of the noise per unit of time, as a multiple of ε."""
        return self.rates / np.sinh(self.rates)

    def offset(self, t: Any) -> np.ndarray:
        """Return ``x − (a + b) u``."""
        return self._mean(t) - self.span(1 - t) * self.first - self.span(t) * self.last

    def to_brownian(self, x: np.ndarray, t: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the Brownian bridge's position and clock."""
        scale = self.span(1 - t) + self.span(t)
        return (x - self.offset(t)) / scale, self.span(t) / scale

    def drift(
        self, x: np.ndarray, t: Any, brownian: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return the drift, given the Brownian bridge's as a function of its position and clock."""
        u, clock = self.to_brownian(x, t)
        leaving, arriving = (self.volatility * np.cosh(self.rates * time) for time in (1 - t, t))
        carried = self.last - self.first + arriving * (u - self.last) - leaving * (u - self.first)
        return carried + brownian(u, clock) * self.volatility / (self.span(1 - t) + self.span(t))

    def fill(
        self,
        x: np.ndarray,
        ends: np.ndarray,
        times: np.ndarray,
        epsilon: float,
        rng: np.random.Generator,
        start: float,
    ) -> np.ndarray:
        """Draw paths from `x` at time `start` to `ends` at 1, at ascending `times`: (n, times, D)."""
        paths, now = np.empty((len(x), len(times), x.shape[1])), start
        for column, time in enumerate(times):
            if time >= 1 > now:
                x = ends
            elif time > now:
                kept, gained = self.span(np.array([[1 - time], [time - now]])) / self.span(1 - now)
                noise = np.sqrt(epsilon * gained * self.span(1 - time)) * rng.standard_normal(x.shape)
                x = self._mean(time) + kept * (x - self._mean(now)) + gained * (ends - self.last) + noise
            paths[:, column], now = x, time
        return paths

    def _mean(self, t: Any) -> np.ndarray:
        return self.first + t * (self.last - self.first)
