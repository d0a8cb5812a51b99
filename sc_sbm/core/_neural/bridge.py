"""A bridge whose potential is any function: NumPy in, NumPy out."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._progress import progress_bar
from sc_sbm.core._bridge import check_path_size, path_times, point_times
from sc_sbm.core._brownian import brownian_bridge, euler_maruyama
from sc_sbm.core._neural.estimators import Estimator

_DEFAULT_SAMPLES = {"monte_carlo": 64, "langevin": 4}
_CHUNK_EVALUATIONS = 2**13
_START_CANDIDATES = 1024
_WARM_START_STEPS = 30


class HardBridge:
    """A Schrödinger bridge on the times from 0 to 1, with any potential φ.

    :func:`~sc_sbm.core.fit_hard` returns one. A point `x` ends at `y` with a density proportional to
    ``N(y | x, ε I) φ(y)``. Nothing has a closed form, so drifts are estimates and draws are approximate.

    Parameters
    ----------
    log_potential
        ``log φ`` up to a constant: a torch function or module from points (n, D) to finite values (n,). A
        module gets points of its first parameter's type and device, a function float64 on the CPU. For an
        adjusted potential `v`, it is ``log v(y) + |y|² / 2ε``.
    n_dims
        Number of dimensions.
    epsilon
        Variance of the Brownian prior, in the data's squared units.
    estimator
        How the drift is estimated: ``"monte_carlo"`` or ``"langevin"``.
    n_samples
        Draws, or chains, for each point's drift. Default: 64 draws or 4 chains.
    n_langevin_steps
        Steps of each of those chains.
    progress
        Show a bar if a call takes more than a moment.

    Examples
    --------
    >>> from sc_sbm import core
    >>> bridge = core.HardBridge(lambda y: 4 * y[:, 0], n_dims=2, epsilon=0.5)
    >>> bridge.drift([[0.0, 0.0]], t=0.3)
    array([[2., 0.]])
    """

    def __init__(
        self,
        log_potential: Callable[[Tensor], Tensor],
        *,
        n_dims: int,
        epsilon: float,
        estimator: str = "monte_carlo",
        n_samples: int | None = None,
        n_langevin_steps: int = 8,
        progress: bool = True,
    ) -> None:
        default = _DEFAULT_SAMPLES[_checks.choice(estimator, "estimator", list(_DEFAULT_SAMPLES))]
        self._estimator = Estimator(
            log_potential,
            _checks.positive(epsilon, "epsilon"),
            estimator,
            default if n_samples is None else n_samples,
            n_langevin_steps,
        )
        self._n_dims, self._progress = _checks.count(n_dims, "n_dims"), progress
        self._estimator.check_size(1, self.n_dims, "Lower `n_samples`.")

    def __repr__(self) -> str:
        return f"HardBridge({self._estimator.method}, {self.n_dims} dimensions, epsilon={self.epsilon:.3g})"

    @property
    def epsilon(self) -> float:
        """Variance of the Brownian prior, in the data's squared units."""
        return self._estimator.epsilon

    @property
    def n_dims(self) -> int:
        """Number of dimensions."""
        return self._n_dims

    @property
    def log_potential(self) -> Callable[[Tensor], Tensor]:
        """``log φ``; after a fit, the trained torch module."""
        return self._estimator.log_potential

    def sample(
        self,
        x0: Any,
        t: float = 1.0,
        rng: Seed = 0,
        *,
        start: float = 0.0,
        n_steps: int = 200,
        warm_start: bool = True,
    ) -> np.ndarray:
        """Draw each point's position at time `t` by energy-based inference: shape (n, D).

        The options are those of :meth:`paths`.
        """
        return self.paths(x0, [t], rng, start=start, n_steps=n_steps, warm_start=warm_start)[:, 0]

    def paths(
        self,
        x0: Any,
        times: Any = None,
        rng: Seed = 0,
        *,
        start: float = 0.0,
        n_steps: int = 200,
        warm_start: bool = True,
    ) -> np.ndarray:
        """Draw one path from each point by energy-based inference: shape (n, times, D).

        The endpoint is drawn from the plan by `n_steps` of a Langevin chain, and the rest filled in as a
        Brownian bridge. With `warm_start` the chain begins where a coarse run of the SDE ends; without, at
        one of 1,024 draws from the prior, picked in proportion to φ. `times` ascend from `start`, the time
        of `x0`, to at most 1; the default is 21 even steps.
        """
        x0, times = _checks.points(x0, "x0", self.n_dims), path_times(times, start)
        check_path_size(x0, len(times))
        n_steps, generator = _checks.count(n_steps, "n_steps"), _checks.generator(rng)
        spread = math.sqrt(self.epsilon * (1 - start))

        def pick(x: Tensor) -> Tensor:
            return self._estimator.resampled(x[:, None], spread, 1, _START_CANDIDATES, generator)[:, 0]

        def settle(x: Tensor, y: Tensor) -> Tensor:
            return self._estimator.langevin(y[:, None], x[:, None], spread, n_steps, generator)[0][:, 0]

        if warm_start:
            proposals = self._integrate(x0, start, 1.0, _WARM_START_STEPS, generator)
        else:
            proposals = self._in_chunks(pick, _START_CANDIDATES, x0)
        ends = self._in_chunks(settle, 1, x0, proposals)
        return brownian_bridge(x0, ends, times, self.epsilon, generator, start)

    def simulate(self, x0: Any, t: float = 1.0, rng: Seed = 0, *, n_steps: int = 200) -> np.ndarray:
        """Integrate the bridge's SDE up to `t` by Euler–Maruyama on the estimated drift: shape (n, D)."""
        x0, t = _checks.points(x0, "x0", self.n_dims), path_times([t], 0.0)[0]
        return self._integrate(x0, 0.0, t, _checks.count(n_steps, "n_steps"), _checks.generator(rng))

    def drift(self, x: Any, t: Any, rng: Seed = 0, *, n_samples: int | None = None) -> np.ndarray:
        """Estimate the drift at points `x` and at one time, or at one time a point: shape (n, D).

        `n_samples` replaces the bridge's own number of draws or chains; the noise falls with its root.
        """
        x, generator = _checks.points(x, "x", self.n_dims), _checks.generator(rng)
        times = point_times(t, len(x))
        estimator = self._estimator if n_samples is None else replace(self._estimator, n_samples=n_samples)

        estimator.check_size(1, self.n_dims, "Lower `n_samples`.")

        def estimate(z: Tensor, time: Tensor) -> Tensor:
            return estimator.drift(z[:, None], time[:, None, None], generator)[:, 0]

        return self._in_chunks(estimate, estimator.evaluations_per_point, x, np.broadcast_to(times, len(x)))

    def _integrate(
        self, x0: np.ndarray, start: float, end: float, n_steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        def drift(x: np.ndarray, elapsed: float) -> np.ndarray:
            return self._estimator.drift(torch.from_numpy(x), start + elapsed, rng).numpy()

        def integrate(x: Tensor) -> Tensor:
            return torch.from_numpy(euler_maruyama(drift, x.numpy(), end - start, n_steps, self.epsilon, rng))

        return self._in_chunks(integrate, self._estimator.evaluations_per_point, x0)

    def _in_chunks(
        self, function: Callable[..., Tensor], evaluations: int, x: np.ndarray, *more: np.ndarray
    ) -> np.ndarray:
        """Apply `function` to float64 chunks, sized by the values of the potential that a point needs."""
        size, result = max(_CHUNK_EVALUATIONS // evaluations, 1), np.empty_like(x)
        with torch.inference_mode(False):
            for first in progress_bar(range(0, len(x), size), "Sampling", show=self._progress):
                rows = slice(first, first + size)
                result[rows] = function(
                    *(torch.tensor(a[rows], device="cpu").double() for a in (x, *more))
                ).numpy()
        return result
