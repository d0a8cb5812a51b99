"""A fitted bridge: NumPy in, NumPy out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._numerics.balance import BARRED
from sc_sbm._numerics.growth import GrowthLaw
from sc_sbm._numerics.kinds import ANYTHING
from sc_sbm.core._bend import N_LAYERS, Bend
from sc_sbm.core._brownian import euler_maruyama
from sc_sbm.core._diagnostics import Diagnostics
from sc_sbm.core._mixture.potential import Potential, drawn_components, softmax
from sc_sbm.core._motion import BentMotion, BrownianMotion, RevertingMotion
from sc_sbm.core._reversion import Reversion

_CHUNK_FLOATS = 2**19


class Bridge:
    """A Schrödinger bridge on the times from 0 to 1, with a Gaussian-mixture potential.

    :func:`~sc_sbm.core.fit` returns one. Relative to `center`, a point `x` picks component k with weight
    proportional to ``α_k exp((x·S_k x + 2 r_k·x) / 2ε)`` and ends at ``N(r_k + S_k x, ε S_k)``.

    One built from these arguments moves as a Brownian bridge between its ends. A fitted one may have a
    reverting prior, and in a chain bent paths: both change only the way, and :meth:`to_dict` keeps both.

    Parameters
    ----------
    log_alpha
        ``log α_k``, shape (K,).
    means
        ``r_k``, shape (K, D).
    slopes
        The eigenvalues of ``S_k``, shape (K, D).
    epsilon
        Variance of the Brownian prior that has this plan, in the data's squared units.
    axes
        The eigenvectors of ``S_k`` as columns, shape (K, D, D). Default: ``S_k`` is diagonal.
    center
        The origin, shape (D,). Default: zero.

    Attributes
    ----------
    diagnostics : Diagnostics or None
        What was measured in the fit.
    """

    def __init__(
        self, *, log_alpha: Any, means: Any, slopes: Any, epsilon: float, axes: Any = None, center: Any = None
    ) -> None:
        n_components, n_dims = _checks.points(means, "means").shape
        self._potential = Potential(
            _parameter(log_alpha, "log_alpha", (n_components,)),
            _parameter(means, "means", (n_components, n_dims)),
            _parameter(slopes, "slopes", (n_components, n_dims)),
            None if axes is None else _parameter(axes, "axes", (n_components, n_dims, n_dims)),
            _checks.positive(epsilon, "epsilon"),
        )
        if not (self._potential.slopes > 0).all():
            raise ValueError("`slopes` must all be positive.")
        self._center = np.zeros(n_dims) if center is None else _parameter(center, "center", (n_dims,)).numpy()
        self._reversion: Reversion | None = None
        self._bend: Bend | None = None
        self._growth: GrowthLaw | None = None
        self._growth_law: np.ndarray | None = None  # as formats 1 and 2 stored it
        self._kinds, self._allowed = np.zeros(n_components, dtype=np.int64), ANYTHING
        self.diagnostics: Diagnostics | None = None

    def __repr__(self) -> str:
        return f"Bridge({self.n_components} components, {self.n_dims} dimensions, epsilon={self.epsilon:.3g})"

    @property
    def epsilon(self) -> float:
        """Variance of the Brownian prior that has this plan, in the data's squared units."""
        return self._potential.epsilon

    @property
    def n_components(self) -> int:
        """Number of components."""
        return len(self._potential.means)

    @property
    def n_dims(self) -> int:
        """Number of dimensions."""
        return len(self._center)

    def sample(self, x0: Any, t: float = 1.0, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw each point's position at time `t`, exactly: shape (n, D).

        The points `x0` are taken to be at time `start`.
        """
        return self.paths(x0, [t], rng, start=start)[:, 0]

    def paths(self, x0: Any, times: Any = None, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw one exact path from each point: shape (n, times, D).

        The last point is drawn in closed form, and the rest filled in as a bridge of the prior. `times`
        ascend from `start`, the time of `x0`, to at most 1; the default is 21 even steps.
        """
        x0, times = _checks.points(x0, "x0", self.n_dims), path_times(times, start)
        check_path_size(x0, len(times))
        generator, motion = _checks.generator(rng), self._motion()

        def draw(x: Tensor) -> np.ndarray:
            paths = motion.paths(x.numpy(), start, times, generator)
            return np.add(paths, self._center, out=paths)

        return self._in_chunks(draw, x0, (len(times), self.n_dims))

    def simulate(self, x0: Any, t: float = 1.0, rng: Seed = 0, *, n_steps: int = 100) -> np.ndarray:
        """Integrate the bridge's SDE up to `t` by Euler–Maruyama: shape (n, D).

        :meth:`sample` draws from the same law without a step error, and far faster.
        """
        x0, t = _checks.points(x0, "x0", self.n_dims), path_times([t], 0.0)[0]
        n_steps, generator = _checks.count(n_steps, "n_steps"), _checks.generator(rng)
        motion = self._straight_motion()

        def integrate(x: Tensor) -> np.ndarray:
            moved = euler_maruyama(motion.drift, x.numpy(), t, n_steps, motion.volatility, generator)
            if self._bend is not None:
                moved = self._bend.bent(torch.from_numpy(moved), t).numpy()
            return moved + self._center

        return self._in_chunks(integrate, x0, (self.n_dims,))

    def drift(self, x: Any, t: Any) -> np.ndarray:
        """Return the drift at points `x` and at one time, or at one time a point: shape (n, D)."""
        x = _checks.points(x, "x", self.n_dims)
        times, motion = point_times(t, len(x)), self._motion()

        def drift(z: Tensor, own: Tensor | None = None) -> np.ndarray:
            return motion.drift(z.numpy(), float(times[0]) if own is None else own.numpy()[:, None])

        if len(times) == 1:
            return self._in_chunks(drift, x, (self.n_dims,))
        return self._in_chunks(drift, x, (self.n_dims,), times, wide=True)

    def log_prob(self, x0: Any, x1: Any) -> np.ndarray:
        """Return the plan's log density of each endpoint `x1` given its start `x0`: shape (n,)."""
        x0, x1 = _checks.points(x0, "x0", self.n_dims), _checks.points(x1, "x1", self.n_dims)
        if len(x0) != len(x1):
            raise ValueError(f"`x0` and `x1` must be pairs, but have {len(x0)} and {len(x1)} rows.")

        def density(x: Tensor, y: Tensor) -> Tensor:
            potentials = self._potential.target_logits(y).logsumexp(-1) - self._potential.logits(x).logsumexp(
                -1
            )
            return potentials - (x - y).square().sum(-1) / (2 * self.epsilon)

        return self._in_chunks(density, x0, (), x1 - self._center)

    def moments(self, x0: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the exact mean (n, D) and covariance (n, D, D) of each point's endpoint."""
        x0, potential = _checks.points(x0, "x0", self.n_dims), self._potential
        _checks.fits_in_memory(
            x0.nbytes * self.n_dims, f"The covariances of {len(x0):,} points", "Pass fewer points at a time."
        )
        within = self.epsilon * potential.slope_matrices().flatten(1)

        def covariances(x: Tensor) -> Tensor:
            weights, means = softmax(potential.logits(x)), potential.component_means(x)
            offsets = means - (weights[..., None] * means).sum(1, keepdim=True)
            between = offsets.mT @ (weights[..., None] * offsets)
            return between + (weights @ within).view_as(between)

        steps = self._in_chunks(lambda x: potential.drift(x, 0.0), x0, (self.n_dims,))
        return x0 + steps, self._in_chunks(covariances, x0, (self.n_dims,) * 2, wide=True)

    def growth(self, x0: Any) -> np.ndarray:
        """Return each start point's learned growth over the bridge: shape (n,).

        It is relative: its mean over the source is 1, and it is 1 everywhere if mass was conserved. No point
        gets more than the largest value in the fit.
        """
        x0 = _checks.points(x0, "x0", self.n_dims)
        if self._growth is not None:
            return self._growth.at(x0)
        if self._growth_law is None:
            return np.ones(len(x0))
        power, level, ceiling = self._growth_law
        log_c = self._in_chunks(lambda x: self._potential.logits(x).logsumexp(-1), x0.astype(np.float64), ())
        return np.exp(np.clip(power * log_c - level, -50, ceiling))

    def to_dict(self) -> dict[str, Any]:
        """Return the model as plain arrays and numbers, fit for ``numpy.savez``, h5ad or zarr."""
        names = ("log_alpha", "means", "slopes") + (() if self._potential.axes is None else ("axes",))
        arrays = {name: getattr(self._potential, name).numpy().copy() for name in names}
        if self._growth_law is not None:
            arrays["growth_law"] = self._growth_law.copy()
        if self._growth is not None:
            arrays |= self._growth.to_dict()
        if len(self._allowed) > 1:
            arrays |= {"kinds": self._kinds.copy(), "allowed": self._allowed.copy()}
        if self._reversion is not None:
            arrays["reversion"] = np.stack(astuple(self._reversion))
        if self._bend is not None:
            arrays["bend"] = self._bend.stacked().numpy()
        return arrays | {"center": self._center.copy(), "epsilon": self.epsilon}

    @classmethod
    def from_dict(cls, arrays: Mapping[str, Any]) -> Bridge:
        """Rebuild a bridge from what :meth:`to_dict` gave."""
        required = {name: arrays[name] for name in ("log_alpha", "means", "slopes", "center")}
        bridge = cls(**required, axes=arrays.get("axes"), epsilon=float(arrays["epsilon"]))
        if "growth_law" in arrays:
            bridge._growth_law = _parameter(arrays["growth_law"], "growth_law", (3,)).numpy()
        if "growth_factors" in arrays:
            bridge._growth = GrowthLaw.from_dict(arrays)
        if "kinds" in arrays:
            bridge._kinds = _parameter(arrays["kinds"], "kinds", (bridge.n_components,)).long().numpy()
            bridge._allowed = np.array(arrays["allowed"], dtype=bool)
        if "reversion" in arrays:
            rows = _parameter(arrays["reversion"], "reversion", (3, bridge.n_dims)).numpy()
            if not (rows[0] > 0).all():
                raise ValueError("The rates in the first row of `reversion` must all be positive.")
            bridge._reversion = Reversion(*rows)
        if "bend" in arrays:
            n_routes = max(np.size(arrays["bend"]) // (N_LAYERS * bridge.n_dims), 1)
            layers = _parameter(arrays["bend"], "bend", (N_LAYERS, n_routes, bridge.n_dims))
            bridge._bend = Bend.from_stacked(layers)
            if bridge._bend.width <= 0:
                raise ValueError("The width in the last layer of `bend` must be positive.")
        return bridge

    def _reverting(self, x0: np.ndarray, x1: np.ndarray, weights: np.ndarray | None = None) -> Bridge:
        """Return the same plan with the mean-reverting prior of two samples; `weights` are on `x0`."""
        bridge = copy.copy(self)
        prior = Reversion.between(x0, x1, weights, self.epsilon)
        bridge._reversion = Reversion(prior.rates, prior.first - self._center, prior.last - self._center)
        return bridge

    def _bent(self, bend: Bend) -> Bridge:
        """Return the same plan with bent paths; the bend's routes are centred."""
        bridge = copy.copy(self)
        bridge._bend = bend
        return bridge

    def _paths(
        self, x: np.ndarray, kinds: np.ndarray, times: Any, rng: np.random.Generator, start: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the kind that each point becomes, or -1 if it may become none, and then its path there."""
        if len(self._allowed) == 1:
            return self.paths(x, times, rng, start=start), kinds
        may, motion = self._allowed[:, self._kinds], self._motion()

        def draw(z: Tensor, own: Tensor) -> np.ndarray:
            logits = motion.logits(z.numpy(), start) + torch.from_numpy(BARRED * ~may)[own]
            return self._kinds[drawn_components(logits, rng).numpy()]

        drawn = self._in_chunks(draw, x, (), kinds.astype(np.int64)).astype(np.int64)
        ends = np.where((kinds >= 0) & may[kinds].any(axis=1), drawn, -1)
        paths = np.repeat(x[:, None], len(times), axis=1)
        for kind in np.unique(ends[ends >= 0]):
            paths[ends == kind] = self._only(self._kinds == kind).paths(
                x[ends == kind], times, rng, start=start
            )
        return paths, ends

    def _drift(self, x: np.ndarray, kinds: np.ndarray, t: float) -> np.ndarray:
        """Return the drift toward what each point's kind may become."""
        drift = np.zeros_like(x)
        for kind in np.unique(kinds):
            if (may := self._allowed[kind, self._kinds]).any():
                drift[kinds == kind] = self._only(may).drift(x[kinds == kind], t)
        return drift

    def _only(self, components: np.ndarray) -> Bridge:
        bridge = copy.copy(self)
        bridge._potential = self._potential.only(torch.from_numpy(components))
        return bridge

    def _motion(self) -> BrownianMotion | RevertingMotion | BentMotion:
        return (
            self._straight_motion() if self._bend is None else BentMotion(self._straight_motion(), self._bend)
        )

    def _straight_motion(self) -> BrownianMotion | RevertingMotion:
        if self._reversion is None:
            return BrownianMotion(self._potential)
        return RevertingMotion(self._potential, self._reversion)

    def _in_chunks(
        self,
        function: Callable[..., Any],
        x: np.ndarray,
        shape: tuple[int, ...],
        *more: Any,
        wide: bool = False,
    ) -> np.ndarray:
        """Apply `function` to centred float64 chunks of `x`; `wide` if it holds K × D numbers a point."""
        floats = self.n_components * self.n_dims if wide else self._potential.floats_per_point
        size = max(_CHUNK_FLOATS // floats, 32)
        result = np.empty((len(x), *shape), dtype=x.dtype)
        for first in range(0, len(x), size):
            rows = slice(first, first + size)
            chunk = function(
                torch.from_numpy(x[rows] - self._center), *(torch.from_numpy(a[rows].copy()) for a in more)
            )
            result[rows] = chunk.numpy() if isinstance(chunk, Tensor) else chunk
        return result


def path_times(times: Any, start: float) -> np.ndarray:
    """Check the times of a path."""
    if not 0 <= start <= 1:
        raise ValueError(f"`start` must be a time from 0 to 1, not {start!r}.")
    times = np.linspace(start, 1, 21) if times is None else np.asarray(times, dtype=np.float64)
    if times.ndim != 1 or not len(times) or not (np.diff(np.r_[start, times, 1]) >= 0).all():
        raise ValueError(
            f"Times must be a list that ascends from {start:g} to at most 1, not {times.tolist()}."
        )
    return times


def point_times(t: Any, n_points: int) -> np.ndarray:
    """Check one time for all points, or one for each."""
    times = np.asarray(t, dtype=np.float64).reshape(-1)
    if len(times) not in (1, n_points) or not ((times >= 0) & (times <= 1)).all():
        raise ValueError(f"`t` must be one time from 0 to 1, or one for each of the {n_points} points.")
    return times


def check_path_size(x0: np.ndarray, n_times: int) -> None:
    """Refuse paths that cannot fit in memory."""
    what = f"{len(x0):,} paths at {n_times:,} times"
    _checks.fits_in_memory(x0.nbytes * n_times, what, "Pass fewer points or fewer times.")


def _parameter(values: Any, name: str, shape: tuple[int, ...]) -> Tensor:
    array = np.array(
        values.detach().cpu().numpy() if isinstance(values, Tensor) else values, dtype=np.float64
    )
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"`{name}` must be finite and have the shape {shape}; its shape is {array.shape}.")
    return torch.from_numpy(np.ascontiguousarray(array))
