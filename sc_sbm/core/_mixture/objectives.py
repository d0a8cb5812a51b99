"""The two objectives: bridge matching (Algorithm 1), and its expectation in closed form (Theorem 3.3)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import torch
from torch import Tensor

from sc_sbm.core._mixture.potential import Potential, softmax

# The regression target has variance ε t / (1 − t), so matching stops just short of the end.
_LAST_TIME = 0.99
_TIME_GROUPS = 8
# Mirrored noise cancels that variance, so only rounding keeps it from the very end.
_LAST_MIRRORED_TIME = 1 - 1e-4
_MIRRORED_TIME_GROUPS = 32


def matching_loss(
    drift: Callable[[Tensor, Tensor], Tensor],
    x0: Tensor,
    x1: Tensor,
    epsilon: float,
    rng: np.random.Generator,
) -> Tensor:
    """Estimate ``E |g(x_t, t) − (x₁ − x_t) / (1 − t)|² / 2ε`` on a batch of pairs.

    The batch is split into groups that each share one stratified time, so `drift` gets points of shape
    (groups, n, D) and times of shape (groups, 1, 1), and needs matrix products only.
    """
    x0, x1, strata, noise = _grouped_draws(x0, x1, _TIME_GROUPS, rng)
    t = (_LAST_TIME * strata).to(x0)
    xt = x0.lerp(x1, t).addcmul_((epsilon * t * (1 - t)).sqrt(), noise)
    return (drift(xt, t) - (x1 - xt) / (1 - t)).square().sum(-1).mean() / (2 * epsilon)


def mirrored_matching_loss(
    drift: Callable[[Tensor, Tensor], Tensor],
    x0: Tensor,
    x1: Tensor,
    epsilon: float,
    rng: np.random.Generator,
) -> Tensor:
    """Estimate the same loss with a steadier gradient, and over the whole time, for matching alone.

    Each pair is seen with its noise and with the opposite one. Times are drawn as ``u²`` and weighted by
    ``2u``: paths mostly cross between components early, and those crossings are the gradient's noise.
    No time gets less than half of its even share.
    """
    x0, x1, strata, noise = _grouped_draws(x0, x1, _MIRRORED_TIME_GROUPS, rng)
    t, weights = (_LAST_MIRRORED_TIME * strata.square()).to(x0), (2 * strata).to(x0)
    noise = torch.stack([noise, -noise], 1)
    xt = x0.lerp(x1, t)[:, None].addcmul((epsilon * t * (1 - t)).sqrt()[:, None], noise)
    velocity = (x1 - x0)[:, None].addcmul((epsilon * t / (1 - t)).sqrt()[:, None], noise, value=-1)
    errors = (drift(xt.flatten(1, 2), t) - velocity.flatten(1, 2)).square().sum((1, 2))
    return errors @ weights.flatten() / (2 * epsilon * noise.shape[:3].numel())


def _grouped_draws(
    x0: Tensor, x1: Tensor, n_groups: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the pairs in equal groups, a stratified uniform number for each group, and normal noise."""
    n_groups = min(n_groups, len(x0))
    x0, x1 = (x[: len(x) - len(x) % n_groups].reshape(n_groups, -1, x.shape[1]) for x in (x0, x1))
    strata = torch.from_numpy((rng.permutation(n_groups) + rng.random(n_groups)) / n_groups)
    noise = torch.from_numpy(rng.standard_normal(tuple(x0.shape), dtype=np.float32)).to(x0)
    return x0, x1, strata[:, None, None], noise


@dataclass(frozen=True)
class Sample:
    """Weighted points, as the features ``[1, x, x²]`` in which every diagonal logit is linear."""

    features: Tensor
    weights: Tensor

    @classmethod
    def of(cls, x: Tensor, weights: Tensor) -> Sample:
        """Compute the features, once for a whole fit."""
        return cls(torch.cat([torch.ones_like(x[:, :1]), x, x.square()], 1), weights / weights.sum())

    @property
    def points(self) -> Tensor:
        """The points themselves."""
        return self.features[:, 1 : 1 + self.features.shape[1] // 2]

    def head(self, n: int) -> Sample:
        """Return the first points, which are a random subset because samples are shuffled."""
        return Sample(self.features[:n], self.weights[:n] / self.weights[:n].sum())

    def parts(self, size: int) -> Iterator[Sample]:
        """Go through the sample once, in slices that keep their share of the weight."""
        return map(Sample, self.features.split(size), self.weights.split(size))

    def batches(self, size: int) -> Iterator[Sample]:
        """Go round the sample in equal slices, which unlike random rows need no copy."""
        n_batches = max(round(len(self.weights) / size), 1)
        pieces = zip(self.features.tensor_split(n_batches), self.weights.tensor_split(n_batches), strict=True)
        return cycle([Sample(features, weights / weights.sum()) for features, weights in pieces])


def closed_form(potential: Potential, source: Sample, target: Sample, relaxation: float | None) -> Tensor:
    """Return ``E log c(x₀) − E log v(x₁)`` up to a constant of the data.

    With a `relaxation` τ the source marginal is held by ``τ KL`` only, and the source's mean becomes a
    soft maximum.
    """
    log_c = potential.logits(source.points).logsumexp(-1)
    target_term = target.weights @ potential.target_logits(target.points).logsumexp(-1)
    if relaxation is None:
        return source.weights @ log_c - target_term
    power = _growth_power(potential.epsilon, relaxation)
    return (power * log_c + source.weights.log()).logsumexp(0) / power - target_term


def _growth_power(epsilon: float, relaxation: float) -> float:
    """Learned growth is proportional to ``exp(logits.logsumexp())`` to this power."""
    return epsilon / (epsilon + relaxation)


def growth_law(potential: Potential, source: Sample, relaxation: float) -> np.ndarray:
    """Return ``(power, level, ceiling)``: log growth is ``min(power · log c − level, ceiling)``."""
    power = _growth_power(potential.epsilon, relaxation)
    raised = power * _log_normalizers(potential, source, 1024)
    level = (raised + source.weights.log()).logsumexp(0)
    return np.array([power, float(level), float(raised.max() - level)])


def grown(potential: Potential, source: Sample, relaxation: float, chunk: int) -> Sample:
    """Return the source with its learned growth in the weights, working on `chunk` points at a time."""
    raised = _growth_power(potential.epsilon, relaxation) * _log_normalizers(potential, source, chunk)
    return Sample(source.features, softmax(raised + source.weights.log()))


def _log_normalizers(potential: Potential, source: Sample, chunk: int) -> Tensor:
    return torch.cat([potential.logits(x).logsumexp(-1) for x in source.points.split(chunk)])


def source_shares(potential: Potential, source: Sample, relaxation: float | None) -> Tensor:
    """Each point's weight, grown if growth is learned, split among the components: (K, n)."""
    if potential.axes is None:
        linear, quadratic = potential.means, 0.5 * (potential.slopes - 1)
        logits = _feature_logits(source, potential.log_alpha, linear, quadratic, potential.epsilon)
    else:
        logits = potential.logits(source.points).T
    weights = source.weights
    if relaxation is not None:
        weights = softmax(_growth_power(potential.epsilon, relaxation) * logits.logsumexp(0) + weights.log())
    return softmax(logits, 0).mul_(weights)


def target_shares(potential: Potential, target: Sample) -> Tensor:
    """Each point's weight, split among the components: (K, n)."""
    if potential.axes is None:
        quadratic, linear, constant = potential.target_coefficients()
        logits = _feature_logits(target, constant, linear, 0.5 * quadratic, potential.epsilon)
    else:
        logits = potential.target_logits(target.points).T
    return softmax(logits, 0).mul_(target.weights)


def _feature_logits(
    sample: Sample, constant: Tensor, linear: Tensor, square: Tensor, epsilon: float
) -> Tensor:
    return torch.cat([epsilon * constant[:, None], linear, square], 1).div_(epsilon) @ sample.features.T
