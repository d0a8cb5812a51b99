"""Two distributions whose Schrödinger bridge is known by construction."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.core import Bridge

_N_COMPONENTS = 5
_RADIUS = 5.0
_SOURCE_DEVIATION = 0.5
_EPSILONS = (0.1, 1.0, 10.0)
_REFERENCE_POINTS = 200_000


class MixturesPair:
    """A pair of the mixtures benchmark of Gushchin et al. (2023), rebuilt from its recipe.

    The source is ``N(0, 0.25 I)``. The potential is five equal Gaussians with means on the sphere of radius
    5, and the target is wherever its plan sends the source. The means are a new draw, not the published ones.

    Parameters
    ----------
    n_dims
        Number of dimensions. The benchmark has 2, 16, 64 and 128.
    epsilon
        0.1, 1 or 10.
    rng
        Seed or generator for the means.

    Attributes
    ----------
    bridge : ~sc_sbm.core.Bridge
        The true bridge.

    Examples
    --------
    >>> from sc_sbm import benchmark, core
    >>> pair = benchmark.MixturesPair(2, 1.0)
    >>> fitted = core.fit(pair.source(20_000, rng=1), pair.target(20_000, rng=2), epsilon=1.0, n_components=8)
    >>> benchmark.conditional_uvp(pair, fitted) < 0.5
    True
    """

    def __init__(self, n_dims: int, epsilon: float, *, rng: Seed = 0) -> None:
        n_dims, epsilon = _checks.count(n_dims, "n_dims"), _checks.positive(epsilon, "epsilon")
        if epsilon not in _EPSILONS:
            raise ValueError(f"The benchmark has pairs for `epsilon` 0.1, 1 and 10 only, not {epsilon:g}.")
        variance = 1 / 16 if epsilon < 10 else 9 / 40 if n_dims == 2 else 1 / 100
        generator = _checks.generator(rng)
        means = generator.standard_normal((_N_COMPONENTS, n_dims))
        means *= _RADIUS / np.linalg.norm(means, axis=1, keepdims=True)
        slope = variance / (variance + epsilon)
        self.bridge = Bridge(
            log_alpha=np.zeros(_N_COMPONENTS),
            means=(1 - slope) * means,
            slopes=np.full_like(means, slope),
            epsilon=epsilon,
        )
        self._reference_seed = int(generator.integers(2**63))

    def __repr__(self) -> str:
        return f"MixturesPair({self.bridge.n_dims}, {self.bridge.epsilon:g})"

    def source(self, n: int, rng: Seed = 0) -> np.ndarray:
        """Draw from the source: shape (n, D)."""
        shape = _checks.count(n, "n"), self.bridge.n_dims
        _checks.fits_in_memory(16 * shape[0] * shape[1], f"{n:,} points", "Lower `n`.")
        return _checks.generator(rng).normal(scale=_SOURCE_DEVIATION, size=shape)

    def target(self, n: int, rng: Seed = 0) -> np.ndarray:
        """Draw from the target: shape (n, D). With the seed of :meth:`source`, rows are true pairs."""
        return self.pairs(n, rng)[1]

    def pairs(self, n: int, rng: Seed = 0) -> tuple[np.ndarray, np.ndarray]:
        """Draw pairs from the true plan. This method can be the `plan` of :func:`sc_sbm.core.fit`."""
        generator = _checks.generator(rng)
        x0 = self.source(n, generator)
        return x0, self.bridge.sample(x0, rng=generator)

    @cached_property
    def _target_moments(self) -> tuple[np.ndarray, np.ndarray]:
        x1 = self.target(_REFERENCE_POINTS, self._reference_seed)
        return x1.mean(axis=0), np.atleast_2d(np.cov(x1.T))
