"""How centred points move between the two ends of a mixture's plan, under each prior.

A drift's time is a number or has the shape (n, 1).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sc_sbm.core._bend import Bend
from sc_sbm.core._brownian import brownian_bridge
from sc_sbm.core._mixture.clocked import Clocked
from sc_sbm.core._mixture.potential import Potential, drawn_components
from sc_sbm.core._reversion import Reversion


class BrownianMotion:
    """The paper's process."""

    def __init__(self, potential: Potential) -> None:
        self._potential, self.volatility = potential, potential.epsilon

    def logits(self, x: np.ndarray, t: float) -> Tensor:
        """Return the log weights of the components."""
        return self._potential.logits(torch.from_numpy(x), t)

    def paths(self, x: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one path from each point."""
        points, stop = torch.from_numpy(x), float(times[-1])
        draws = _components_and_noise(self._potential.logits(points, start), x.shape, rng)
        ends = self._potential.advance(points, start, stop, *draws).numpy()
        return brownian_bridge(x, ends, times, self.volatility, rng, start, stop)

    def drift(self, x: np.ndarray, t: Any) -> np.ndarray:
        """Return the drift."""
        if np.ndim(t):
            return _drift_at_own_clocks(self._potential, x, t)
        return self._potential.drift(torch.from_numpy(x), t).numpy()


class RevertingMotion:
    """The same plan under a mean-reverting prior."""

    def __init__(self, potential: Potential, prior: Reversion) -> None:
        self._potential, self._prior = potential, prior
        self.volatility = potential.epsilon * prior.volatility
        self._latest: tuple[np.ndarray, Clocked] | None = None

    def logits(self, x: np.ndarray, t: float) -> Tensor:
        """Return the log weights of the components."""
        u, clock = self._prior.to_brownian(x, t)
        return self._at(clock).logits(torch.from_numpy(u))

    def paths(self, x: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one path from each point."""
        u, clock = self._prior.to_brownian(x, start)
        points, clocked = torch.from_numpy(u), self._at(clock)
        ends = clocked.ends(points, *_components_and_noise(clocked.logits(points), x.shape, rng))
        return self._prior.fill(x, ends.numpy(), times, self._potential.epsilon, rng, start)

    def drift(self, x: np.ndarray, t: Any) -> np.ndarray:
        """Return the drift."""
        if not np.ndim(t):
            return self._prior.drift(
                x, t, lambda u, clock: self._at(clock).drift(torch.from_numpy(u)).numpy()
            )
        if self._potential.axes is None:
            return self._prior.drift(x, t, lambda u, clocks: _drift_at_own_clocks(self._potential, u, clocks))
        return _time_by_time(self.drift, x, t)

    def _at(self, clock: np.ndarray) -> Clocked:
        # Full covariances are inverted for each clock, and the chunks of one call share theirs.
        if self._latest is None or not np.array_equal(self._latest[0], clock):
            self._latest = clock, Clocked(self._potential, torch.from_numpy(clock))
        return self._latest[1]


class BentMotion:
    """Either motion, with its paths bent."""

    def __init__(self, straight: BrownianMotion | RevertingMotion, bend: Bend) -> None:
        self._straight, self._bend = straight, bend

    def logits(self, x: np.ndarray, t: float) -> Tensor:
        """Return the log weights of the components."""
        return self._straight.logits(self._bend.straightened(torch.from_numpy(x), t).numpy(), t)

    def paths(self, x: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one path from each point."""
        z = self._bend.straightened(torch.from_numpy(x), start)
        paths = torch.from_numpy(self._straight.paths(z.numpy(), start, times, rng))
        # A path begins at its point even where the warp cannot be undone.
        misses = torch.from_numpy(x) - self._bend.bent(z, start) if 0 < start < 1 else 0.0
        for column, time in enumerate(times[times < 1].tolist()):
            paths[:, column] = self._bend.bent(paths[:, column], time) + misses * (1 - time) / (1 - start)
        return paths.numpy()

    def drift(self, x: np.ndarray, t: Any) -> np.ndarray:
        """Return the drift."""
        if np.ndim(t):
            return _time_by_time(self.drift, x, t)
        z = self._bend.straightened(torch.from_numpy(x), t)
        straight, volatility = self._straight.drift(z.numpy(), t), np.array(self._straight.volatility)
        return self._bend.drift(z, t, torch.from_numpy(straight), torch.from_numpy(volatility)).numpy()


def _time_by_time(
    drift: Callable[[np.ndarray, float], np.ndarray], x: np.ndarray, t: np.ndarray
) -> np.ndarray:
    drifts = np.empty_like(x)
    for time in np.unique(t).tolist():
        drifts[t[:, 0] == time] = drift(x[t[:, 0] == time], time)
    return drifts


def _drift_at_own_clocks(potential: Potential, x: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    return potential.drift(torch.from_numpy(x)[:, None], torch.from_numpy(clocks)[:, None])[:, 0].numpy()


def _components_and_noise(
    logits: Tensor, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    return drawn_components(logits, rng), torch.from_numpy(rng.standard_normal(shape))
