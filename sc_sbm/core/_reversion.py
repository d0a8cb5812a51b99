"""The mean-reverting prior: a Brownian one after a change of scale and of clock in each dimension."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sc_sbm._numerics.clusters import moments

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
        # Around one of its own points, a sample's variance loses little to rounding.
        origins = np.array([x0[0 if weights is None else weights.argmax()], x1[0]], dtype=np.float64)
        means, squares = np.stack([moments(x0, origins[0], weights), moments(x1, origins[1])], axis=1)
        (first, last), resting = origins + means, np.sqrt(np.maximum(squares - means**2, 0)).prod(axis=0)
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
        # At the start, where most paths begin, the two positions are one.
        return (x - self.offset(t)) / scale if np.any(t) else x, self.span(t) / scale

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
                level = self._mean(time) - kept * self._mean(now) - gained * self.last
                spread = np.sqrt(epsilon * gained * self.span(1 - time))
                x = _combined(level, (spread, rng.standard_normal(x.shape)), (kept, x), (gained, ends))
            paths[:, column], now = x, time
        return paths

    def _mean(self, t: Any) -> np.ndarray:
        return self.first + t * (self.last - self.first)


def _combined(level: np.ndarray, *terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Add products to `level`. Torch needs no array for each, which here costs more than the arithmetic."""
    first, *others = (map(torch.from_numpy, term) for term in terms)
    total = torch.from_numpy(level).addcmul(*first)
    for term in others:
        total.addcmul_(*term)
    return total.numpy()
