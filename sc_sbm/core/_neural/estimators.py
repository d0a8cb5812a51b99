"""Estimates of the drift of any potential, and draws of the endpoint, from the potential's logarithm alone.

All rest on the law of the endpoint given the position `x` at time `t`, ``p(y) ∝ N(y | x, ε (1 − t) I) φ(y)``.
Points have the shape (..., n, D); a time is a number or has the shape (..., 1, 1).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module

from sc_sbm import _checks
from sc_sbm.core._mixture.potential import softmax
from sc_sbm.core._neural.network import NeuralPotential

_CANDIDATES_PER_CHAIN = 8
# Shares of the prior's variance. Taking them in turn suits flat and sharp potentials alike, with no tuning.
_STEP_SIZES = (1.0, 0.2, 0.04, 0.008)


@dataclass(frozen=True)
class Estimator:
    """A log-potential, and how much work each estimate of its drift gets."""

    log_potential: Callable[[Tensor], Tensor]
    epsilon: float
    method: str
    n_samples: int
    n_langevin_steps: int

    def __post_init__(self) -> None:
        _checks.count(self.n_samples, "n_samples", least=2)
        _checks.count(self.n_langevin_steps, "n_langevin_steps")
        if not callable(self.log_potential):
            raise TypeError("`log_potential` must be a function or a torch module from (n, D) to (n,).")

    @property
    def evaluations_per_point(self) -> int:
        """How many values of the potential one point needs at once, by which callers choose their chunks."""
        return self.n_samples * (_CANDIDATES_PER_CHAIN if self.method == "langevin" else 1)

    def check_size(self, n_points: int, n_dims: int, mend: str) -> None:
        """Refuse a batch that cannot fit in memory, by a rough count for a small network."""
        n_draws = n_points * self.evaluations_per_point
        _checks.fits_in_memory(n_draws * (64 * n_dims + 4096), f"{n_draws:,} draws at once", mend)

    def drift(self, x: Tensor, t: Tensor | float, rng: np.random.Generator, *, train: bool = False) -> Tensor:
        """Estimate the drift; with `train`, the result's gradient estimates that of the drift."""
        remaining = 1 - torch.as_tensor(t, dtype=x.dtype)
        spread = (self.epsilon * remaining).sqrt()[..., None]
        if self.method == "monte_carlo":
            return self._monte_carlo_drift(x[..., None, :], spread, rng, train=train)
        starts = self.resampled(x[..., None, :], spread, self.n_samples, self.evaluations_per_point, rng)
        ends, slopes = self.langevin(starts, x[..., None, :], spread, self.n_langevin_steps, rng)
        mean = ends.mean(-2)
        # At t = 1 the ratio is 0 / 0, and its limit is ε ∇ log φ.
        drift = torch.where(remaining > 0, (mean - x) / remaining, self.epsilon * slopes.mean(-2))
        if not train:
            return drift
        # The gradient of E[y] is the covariance of y with the gradient of log φ(y).
        covariance = ((ends - mean[..., None, :]) * self._values(ends)).sum(-2) / (self.n_samples - 1)
        return _with_gradient_of(drift, covariance / remaining)

    def training_drift(self, x: Tensor, t: Tensor, rng: np.random.Generator) -> Tensor:
        """Estimate the drift and its gradient from separate draws.

        The loss's gradient is their product. From shared draws it would also shrink the estimate's own
        variance, which flattens the potential.
        """
        return _with_gradient_of(self.drift(x, t, rng), self.drift(x, t, rng, train=True))

    def resampled(
        self, x: Tensor, spread: Tensor | float, n_draws: int, n_candidates: int, rng: np.random.Generator
    ) -> Tensor:
        """Pick among draws from the prior in proportion to φ: (..., 1, D) to (..., n_draws, D).

        Chains that start so are shared fairly among modes that they could not cross between.
        """
        candidates = x + spread * _noise(x, n_candidates, rng)
        with torch.no_grad():
            cumulative = softmax(self._values(candidates)[..., 0]).cumsum(-1)
        levels = torch.from_numpy(rng.random((*x.shape[:-2], n_draws)))
        picks = torch.searchsorted(cumulative, levels).clamp_(max=n_candidates - 1)
        return candidates.take_along_dim(picks[..., None], -2)

    def langevin(
        self, y: Tensor, x: Tensor, spread: Tensor | float, n_steps: int, rng: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Move the chains `y` toward ``N(y | x, spread²) φ(y)``: where they end, and ``∇ log φ`` there.

        Each step solves the Gaussian part exactly, and a Metropolis test removes the rest of its error.
        """
        values, slopes = self._values_and_slopes(y)
        for size in islice(cycle(_STEP_SIZES), n_steps):
            pull = spread**2 * slopes
            noise = spread * math.sqrt(size * (2 - size)) * _noise(y, y.shape[-2], rng)
            proposal = y.lerp(x + pull, size) + noise
            new_values, new_slopes = self._values_and_slopes(proposal)
            # The prior's terms cancel, as the step without φ leaves the prior as it is.
            forth = slopes * (proposal - x - (1 - size) * (y - x) - size / 2 * pull)
            back = new_slopes * (y - x - (1 - size) * (proposal - x) - size / 2 * spread**2 * new_slopes)
            log_ratio = new_values - values + (back - forth).sum(-1, keepdim=True) / (2 - size)
            accept = log_ratio > -torch.from_numpy(rng.standard_exponential(tuple(values.shape)))
            y, values = proposal.where(accept, y), new_values.where(accept, values)
            slopes = new_slopes.where(accept, slopes)
        return y, slopes

    def _monte_carlo_drift(
        self, x: Tensor, spread: Tensor, rng: np.random.Generator, *, train: bool
    ) -> Tensor:
        """``ε E[∇φ] / E[φ]`` under the prior, as a softmax of ``log φ`` so that φ is never formed."""
        noise = _noise(x, (self.n_samples + 1) // 2, rng)
        mirrored = torch.cat([noise, -noise], -2)[..., : self.n_samples, :]
        values, slopes = self._values_and_slopes(x + spread * mirrored, train=train)
        return self.epsilon * (softmax(values, -2) * slopes).sum(-2)

    def _values_and_slopes(self, y: Tensor, *, train: bool = False) -> tuple[Tensor, Tensor]:
        with torch.enable_grad():
            y = y.detach().requires_grad_()
            values = self._values(y)
            if not values.requires_grad:
                raise TypeError("`log_potential` must be written in torch, so that it has a gradient.")
            (slopes,) = torch.autograd.grad(values.sum(), y, create_graph=train)
        return values if train else values.detach(), slopes

    def _values(self, y: Tensor) -> Tensor:
        """``log φ`` with the shape (..., 1), in float64 on the CPU wherever the potential itself works."""
        points = y.flatten(0, -2)
        if isinstance(self.log_potential, Module) and not isinstance(self.log_potential, NeuralPotential):
            like = next(self.log_potential.parameters(), points)
            points = points.to(like.dtype).to(like.device)  # In two steps, also back: MPS has no float64.
        values = self.log_potential(points)
        if not isinstance(values, Tensor):
            raise TypeError(f"`log_potential` must return a torch tensor, not {type(values).__name__}.")
        if values.shape not in ((len(points),), (len(points), 1)):
            raise ValueError(
                f"`log_potential` must return one value a point, but made the shape {tuple(values.shape)} "
                f"of {tuple(points.shape)}."
            )
        if not values.detach().sum().isfinite():
            raise FloatingPointError(
                "The log-potential is NaN or inf. It must be finite everywhere; in a fit, lower "
                "`learning_rate` or raise `epsilon`."
            )
        return values.cpu().to(y).reshape(*y.shape[:-1], 1)


def _noise(x: Tensor, n_draws: int, rng: np.random.Generator) -> Tensor:
    return torch.from_numpy(rng.standard_normal((*x.shape[:-2], n_draws, x.shape[-1])))


def _with_gradient_of(value: Tensor, surrogate: Tensor) -> Tensor:
    return value.detach() + (surrogate - surrogate.detach())
