"""The Gaussian-mixture potential, with its plan and drift in closed form."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.balance import LOWEST_LOGIT


def softmax(logits: Tensor, dim: int = -1) -> Tensor:
    """Softmax that never returns a denormal."""
    shifted = logits - logits.detach().amax(dim, keepdim=True)
    return shifted.clamp(min=LOWEST_LOGIT).softmax(dim)


def odds(logits: Tensor, dim: int) -> Tensor:
    """Return the same weights with a largest of 1, in place and so without a gradient."""
    return logits.sub_(logits.amax(dim, keepdim=True)).clamp_(min=LOWEST_LOGIT).exp_()


def drawn_components(logits: Tensor, rng: np.random.Generator) -> Tensor:
    """Draw one column of each row."""
    cumulative = odds(logits.clone(), -1).cumsum_(-1)
    levels = torch.from_numpy(rng.random((len(logits), 1))).to(logits) * cumulative[:, -1:]
    return torch.searchsorted(cumulative, levels)[:, 0]


def times_slopes(slopes: Tensor, axes: Tensor | None, vectors: Tensor) -> Tensor:
    """Multiply one vector a component by that component's ``S_k``: (K, D)."""
    if axes is None:
        return slopes * vectors
    return (axes @ (slopes[..., None] * (axes.mT @ vectors[..., None])))[..., 0]


@dataclass(frozen=True)
class Potential:
    """The adjusted potential ``v(y) = Σ_k α_k N(y | r_k, ε S_k)``.

    `slopes` holds the eigenvalues of each ``S_k``, and `axes` its eigenvectors as columns, or None where
    ``S_k`` is diagonal. Points have the shape (..., n, D); a time is a number or has the shape (..., 1, 1).

    Where components have `kinds`, the `bars` of a point, (..., n, kinds), are added to their logits.
    """

    log_alpha: Tensor  # (K,)
    means: Tensor  # (K, D)
    slopes: Tensor  # (K, D)
    axes: Tensor | None  # (K, D, D)
    epsilon: float
    kinds: Tensor | None = None  # (K,)

    @property
    def floats_per_point(self) -> int:
        """Size of the largest intermediate array for one point, by which callers choose their chunks."""
        n_components, n_dims = self.means.shape
        return n_components + n_dims if self.axes is None else n_components * n_dims

    def barred(self, logits: Tensor, bars: Tensor | None) -> Tensor:
        """Take from each point the components that its kind rules out."""
        return logits if bars is None else logits + bars[..., self.kinds]

    def only(self, chosen: Tensor) -> Potential:
        """Return the mixture of some of the components."""
        axes = None if self.axes is None else self.axes[chosen]
        return Potential(self.log_alpha[chosen], self.means[chosen], self.slopes[chosen], axes, self.epsilon)

    def logits(self, x: Tensor, t: Tensor | float = 0.0, bars: Tensor | None = None) -> Tensor:
        """Log weights of the components at `x` and `t`, less the ``|x|² / 2ε`` that they all share."""
        return self.barred(self._logits(self._in_eigenbases(x), *self._coefficients(t)), bars)

    def drift(self, x: Tensor, t: Tensor | float, bars: Tensor | None = None) -> Tensor:
        """Return the drift; it is finite at t = 1."""
        gain, shift, constant = self._coefficients(t)
        z = self._in_eigenbases(x)
        weights = softmax(self.barred(self._logits(z, gain, shift, constant), bars))
        if self.axes is None:
            return (weights @ gain) * x + weights @ shift
        drifts = weights[..., None] * (z * gain[..., None, :, :] + shift[..., None, :, :])
        return torch.einsum("...ke,kde->...d", drifts, self.axes)

    def target_logits(self, y: Tensor, bars: Tensor | None = None) -> Tensor:
        """``log α_k N(y | r_k, ε S_k)``, less the ``−|y|² / 2ε`` that they all share."""
        return self.barred(self._logits(self._in_eigenbases(y), *self.target_coefficients()), bars)

    def target_coefficients(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the quadratic, linear and constant coefficients of `target_logits`."""
        means, precision = self._eigen_means(), self.slopes.reciprocal()
        linear = means * precision
        log_variances = (2 * math.pi * self.epsilon * self.slopes).log()
        constant = self.log_alpha - 0.5 * log_variances.addcmul(means, linear, value=1 / self.epsilon).sum(-1)
        return 1 - precision, linear, constant

    def advance(self, x: Tensor, t: float, stop: float, components: Tensor, noise: Tensor) -> Tensor:
        """Where points at time `t` are at `stop`, given each one's component and standard normal noise."""
        if stop <= t:
            return x
        gain, shift, _ = self._coefficients(t)
        share = (stop - t) / (1 - t)
        spread = (share**2 * self.end_variances(t) + self.epsilon * share * (1 - stop)).sqrt()
        gain, shift = (stop - t) * gain, (stop - t) * shift
        if self.axes is None:
            return shift[components].addcmul_((1 + gain)[components], x).addcmul_(spread[components], noise)
        moved = x.clone()
        for k in components.unique().tolist():
            rows, axes = components == k, self.axes[k]
            moved[rows] += (gain[k] * (x[rows] @ axes) + shift[k] + spread[k] * noise[rows]) @ axes.T
        return moved

    def end_variances(self, t: float) -> Tensor:
        """Variance of the endpoint along each component's axes, given the position at time `t`."""
        return self.epsilon * (1 - t) * self.slopes / (1 + t * (self.slopes - 1))

    def component_means(self, x: Tensor) -> Tensor:
        """``r_k + S_k x`` for start points: (n, K, D)."""
        if self.axes is None:
            return self.means + self.slopes * x[:, None, :]
        return self.means + torch.einsum("nke,kde->nkd", self.slopes * self._in_eigenbases(x), self.axes)

    def slope_matrices(self) -> Tensor:
        """Every ``S_k`` written out: (K, D, D)."""
        if self.axes is None:
            return torch.diag_embed(self.slopes)
        return (self.axes * self.slopes[:, None, :]) @ self.axes.mT

    def _coefficients(self, t: Tensor | float) -> tuple[Tensor, Tensor, Tensor]:
        """Component k drifts by ``gain_k x + shift_k``; its logit is the integral of that, and `constant`."""
        means = self._eigen_means()
        stretch = (1 - t) + t * self.slopes
        shift = means / stretch
        constant = self.log_alpha - 0.5 * (stretch.log() + (t / self.epsilon) * means * shift).sum(-1)
        return (self.slopes - 1) / stretch, shift, constant

    def _logits(self, z: Tensor, quadratic: Tensor, linear: Tensor, constant: Tensor) -> Tensor:
        if self.axes is None:
            energy = (z.square() @ (0.5 * quadratic).mT).add_(z @ linear.mT)
        else:
            energy = (z * (0.5 * quadratic[..., None, :, :] * z + linear[..., None, :, :])).sum(-1)
        return torch.add(constant[..., None, :], energy, alpha=1 / self.epsilon)

    def _in_eigenbases(self, x: Tensor) -> Tensor:
        return x if self.axes is None else torch.einsum("...d,kde->...ke", x, self.axes)

    def _eigen_means(self) -> Tensor:
        return self.means if self.axes is None else torch.einsum("kd,kde->ke", self.means, self.axes)
