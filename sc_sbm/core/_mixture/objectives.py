"""The two objectives: bridge matching (Algorithm 1), and its expectation in closed form (Theorem 3.3)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, cycle, pairwise

import numpy as np
import torch
from torch import Tensor

from sc_sbm.core._mixture.potential import Potential, odds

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


def barred_drift(potential: Potential, bars: Tensor | None) -> Callable[[Tensor, Tensor], Tensor]:
    """Return the drift of a batch's points, each under its own `bars`, as the two losses group them."""
    if bars is None:
        return potential.drift

    def drift(x: Tensor, t: Tensor) -> Tensor:
        own = _grouped(bars, len(x))
        return potential.drift(x, t, own.repeat(1, x.shape[1] // own.shape[1], 1))

    return drift


def _grouped(x: Tensor, n_groups: int) -> Tensor:
    return x[: len(x) - len(x) % n_groups].reshape(n_groups, -1, x.shape[1])


def _grouped_draws(
    x0: Tensor, x1: Tensor, n_groups: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the pairs in equal groups, a stratified uniform number for each group, and normal noise."""
    n_groups = min(n_groups, len(x0))
    x0, x1 = _grouped(x0, n_groups), _grouped(x1, n_groups)
    strata = torch.from_numpy((rng.permutation(n_groups) + rng.random(n_groups)) / n_groups)
    noise = torch.from_numpy(rng.standard_normal(tuple(x0.shape), dtype=np.float32)).to(x0)
    return x0, x1, strata[:, None, None], noise


@dataclass(frozen=True)
class Sample:
    """Weighted points, as the features ``[1, x, x²]`` in which every diagonal logit is linear.

    `bars` are those of `Potential`: the kinds that a source may become, or the one that a target is.
    """

    features: Tensor
    weights: Tensor
    bars: Tensor | None = None

    @classmethod
    def of(cls, x: Tensor, weights: Tensor, bars: Tensor | None = None) -> Sample:
        """Compute the features, once for a whole fit."""
        return cls(torch.cat([torch.ones_like(x[:, :1]), x, x.square()], 1), weights / weights.sum(), bars)

    def __getitem__(self, rows: slice | Tensor) -> Sample:
        return Sample(self.features[rows], self.weights[rows], None if self.bars is None else self.bars[rows])

    @property
    def points(self) -> Tensor:
        """The points themselves."""
        return self.features[:, 1 : 1 + self.features.shape[1] // 2]

    def head(self, n: int) -> Sample:
        """Return the first points, which are a random subset because samples are shuffled."""
        return self[:n]._whole()

    def parts(self, size: int) -> Iterator[Sample]:
        """Go through the sample once, in slices that keep their share of the weight."""
        return (self[first : first + size] for first in range(0, len(self.weights), size))

    def batches(self, size: int) -> Iterator[Sample]:
        """Go round the sample in equal slices, which unlike random rows need no copy."""
        pieces = self.weights.tensor_split(max(round(len(self.weights) / size), 1))
        return cycle([self[a:b]._whole() for a, b in pairwise([0, *accumulate(map(len, pieces))])])

    def _whole(self) -> Sample:
        return replace(self, weights=self.weights / self.weights.sum())


def closed_form(potential: Potential, source: Sample, target: Sample) -> Tensor:
    """Return ``E log c(x₀) − E log v(x₁)`` up to a constant of the data."""
    log_c = potential.logits(source.points, bars=source.bars).logsumexp(-1)
    log_v = potential.target_logits(target.points, target.bars).logsumexp(-1)
    return source.weights @ log_c - target.weights @ log_v


def source_logits(potential: Potential, source: Sample) -> Tensor:
    """Return the components' log weights, (K, n): passes over few components are quickest that way round."""
    if potential.axes is not None:
        return potential.logits(source.points, bars=source.bars).T
    return _feature_logits(potential, source, potential.log_alpha, potential.means, potential.slopes - 1)


def target_logits(potential: Potential, target: Sample) -> Tensor:
    """Return the components' log densities, (K, n)."""
    if potential.axes is not None:
        return potential.target_logits(target.points, target.bars).T
    return _feature_logits(potential, target, *reversed(potential.target_coefficients()))


def source_shares(potential: Potential, source: Sample) -> Tensor:
    """Each point's weight, split among the components: (K, n)."""
    return _shares(source_logits(potential, source), source.weights)


def target_shares(potential: Potential, target: Sample) -> Tensor:
    """Each point's weight, split among the components: (K, n)."""
    return _shares(target_logits(potential, target), target.weights)


def _shares(logits: Tensor, weights: Tensor) -> Tensor:
    shares = odds(logits, 0)
    return shares.mul_(weights / shares.sum(0))


def _feature_logits(
    potential: Potential, sample: Sample, constant: Tensor, linear: Tensor, quadratic: Tensor
) -> Tensor:
    coefficients = torch.cat([potential.epsilon * constant[:, None], linear, 0.5 * quadratic], 1)
    return potential.barred((coefficients.div_(potential.epsilon) @ sample.features.T).T, sample.bars).T
