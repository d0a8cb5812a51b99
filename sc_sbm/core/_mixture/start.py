"""Where training starts: local Gaussian bridges read off a small exact plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.clusters import k_means
from sc_sbm._numerics.transport import exact_plan, half_squared_distances, systematic_sample

_PAIRS_PER_COMPONENT = 16
_LEAST_PAIRS = 384
_MOST_PAIRS = 2048
# As a share of ε. It keeps the slopes of constant columns within what float32 can resolve.
_LEAST_VARIANCE = 1e-3
_PSEUDO_POINTS = 10.0
# The start sees few pairs a cluster, and noisy slopes let one component swallow its neighbours.
_START_PSEUDO_POINTS = 20.0


@dataclass(frozen=True)
class Start:
    """One local bridge a component: ``ε logit = offset + b·(x − a) + ½ (x − a) S (x − a)``.

    Spreads are variances, (..., D), or for a full covariance matrices, (..., D, D).
    """

    offsets: Tensor
    source_centers: Tensor
    target_centers: Tensor
    slopes: Tensor
    axes: Tensor | None
    source_spreads: Tensor
    target_spreads: Tensor
    pooled_source_spread: Tensor
    pooled_target_spread: Tensor


def pseudo_points(n_dims: int, *, full: bool) -> float:
    """How many points' worth of the pooled spread each component is given, against overfitting."""
    return _PSEUDO_POINTS + (2 * n_dims if full else 0)


def plan_start(
    x0: np.ndarray,
    x1: np.ndarray,
    weights: np.ndarray,
    *,
    n_components: int,
    epsilon: float,
    full: bool,
    relaxation: float | None,
    rng: np.random.Generator,
) -> Start:
    """Cluster the pairs of an exact plan, and give each cluster its Gaussian bridge.

    Clustering the target alone would leave many components with no source to draw from.
    """
    n_pairs = min(max(_LEAST_PAIRS, _PAIRS_PER_COMPONENT * n_components), max(len(x0), len(x1)), _MOST_PAIRS)
    targets = x1[systematic_sample(np.ones(len(x1)), n_pairs, rng)]
    sources = x0[systematic_sample(weights, n_pairs, rng)]
    if relaxation is not None:
        sources = sources[systematic_sample(_relaxed_mass(sources, targets, relaxation), n_pairs, rng)]
    plan, dual = exact_plan(sources, targets)
    x, y = (torch.tensor(side, dtype=torch.float64) for side in (sources, targets[plan.argmax(axis=1)]))

    labels = k_means(torch.cat([x, y], dim=1), n_components, rng)
    members = torch.nn.functional.one_hot(labels).T.double()
    members /= members.sum(1, keepdim=True)
    a, b = members @ x, members @ y
    dx, dy = x - a[labels], y - b[labels]
    floor = _LEAST_VARIANCE * min(epsilon, 0.1)
    spread0, pooled0 = _spreads(dx, labels, floor, full=full)
    spread1, pooled1 = _spreads(dy, labels, floor, full=full)
    slopes, axes = _gaussian_slopes(spread0, spread1, epsilon)

    # The offset makes each local quadratic meet the plan's convex potential, on average over its cluster.
    along_axes = dx if axes is None else _rotate_members(dx, labels, axes)
    convex = 0.5 * x.square().sum(1) - torch.from_numpy(dual)
    offsets = members @ (convex - 0.5 * (slopes[labels] * along_axes.square()).sum(1))
    return Start(offsets - offsets.mean(), a, b, slopes, axes, spread0, spread1, pooled0, pooled1)


def random_start(x1: np.ndarray, *, n_components: int, full: bool, rng: np.random.Generator) -> Start:
    """Start as the paper does: equal components with unit slopes, at random target points."""
    means = torch.tensor(x1[rng.choice(len(x1), n_components, replace=n_components > len(x1))]).double()
    ones = torch.ones_like(means)
    unit = torch.diag_embed(ones) if full else ones
    offsets, anchors = means.new_zeros(n_components), torch.zeros_like(means)
    return Start(offsets, anchors, means, ones, unit if full else None, unit, unit, unit[0], unit[0])


def _spreads(residuals: Tensor, labels: Tensor, floor: float, *, full: bool) -> tuple[Tensor, Tensor]:
    """Each cluster's spread, shrunk toward the pooled one; and the pooled one."""
    n_points, n_dims = residuals.shape
    sizes = labels.bincount().double()
    freedom = max(n_points - len(sizes), 1)
    variances = residuals.square().sum(0) / freedom + floor
    prior = pseudo_points(n_dims, full=full) + _START_PSEUDO_POINTS
    if not full:
        scatter = residuals.new_zeros(len(sizes), n_dims).index_add_(0, labels, residuals.square())
        return (scatter + prior * variances) / (sizes[:, None] - 1 + prior), variances
    scatter = torch.stack([residuals[labels == k].T @ residuals[labels == k] for k in range(len(sizes))])
    pooled = (scatter.sum(0) + prior * variances.diag()) / (freedom + prior)
    return (scatter + prior * pooled) / (sizes[:, None, None] - 1 + prior), pooled


def _gaussian_slopes(spread0: Tensor, spread1: Tensor, epsilon: float) -> tuple[Tensor, Tensor | None]:
    """Solve ``S Σ₀ S + ε S = Σ₁``, the bridge between two Gaussians: eigenvalues, and axes if full."""
    if spread0.ndim == 2:
        return 2 * spread1 / ((epsilon**2 + 4 * spread0 * spread1).sqrt() + epsilon), None
    root = torch.linalg.cholesky(spread1)
    products, basis = torch.linalg.eigh(root.mT @ spread0 @ root)
    factor = (root @ basis) * (2 / ((epsilon**2 + 4 * products.clamp(min=0)).sqrt() + epsilon)).sqrt()[
        :, None
    ]
    axes, singular, _ = torch.linalg.svd(factor)
    return singular.square(), axes


def _rotate_members(residuals: Tensor, labels: Tensor, axes: Tensor) -> Tensor:
    rotated = torch.empty_like(residuals)
    for k, basis in enumerate(axes):
        rotated[labels == k] = residuals[labels == k] @ basis
    return rotated


def _relaxed_mass(sources: np.ndarray, targets: np.ndarray, relaxation: float) -> np.ndarray:
    """Source marginal of the plan whose source is held only by a KL penalty.

    Sinkhorn in log space: POT's unbalanced solvers underflow on clusters that lie far apart.
    """
    blur = relaxation / 10
    affinity = torch.from_numpy(half_squared_distances(sources, targets) / -blur)
    scaling = affinity.new_zeros(len(sources), 1)
    for _ in range(40):
        received = (affinity - (affinity + scaling).logsumexp(0)).logsumexp(1, keepdim=True)
        scaling = -relaxation / (relaxation + blur) * received
    return (scaling + received)[:, 0].softmax(0).numpy()
