"""Where training starts: local Gaussian bridges read off the plan between landmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.balance import BARRED, balance
from sc_sbm._numerics.clusters import cluster_means, k_means, membership
from sc_sbm._numerics.landmarks import Landmarks, cost_logits, stratified

_SOURCE_POINTS = 1024
_TARGET_POINTS = 4096
# As a share of ε. It keeps the slopes of constant columns within what float32 can resolve.
_LEAST_VARIANCE = 1e-3
_PSEUDO_POINTS = 10.0
# The start sees few points a cluster, and noisy slopes let one component swallow its neighbours.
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
    kinds: Tensor | None = None


def pseudo_points(n_dims: int, *, full: bool) -> float:
    """How many points' worth of the pooled spread each component is given, against overfitting."""
    return _PSEUDO_POINTS + (2 * n_dims if full else 0)


def plan_start(
    x0: np.ndarray,
    weights: np.ndarray,
    source: Landmarks,
    target: Landmarks,
    *,
    n_components: int,
    epsilon: float,
    full: bool,
    allowed: np.ndarray | None,
    rng: np.random.Generator,
) -> Start:
    """Cluster the target's landmarks by their place and their ancestors', and give each cluster its bridge.

    Every separate state gets a cluster, however rare it is. With `allowed`, no cluster mixes kinds.
    """
    rows, weights = stratified(source.labels, weights, _SOURCE_POINTS)
    logits = cost_logits(x0[rows], target.centers, epsilon)
    bars = (
        None
        if allowed is None
        else BARRED * ~allowed[np.ix_(source.kinds[source.labels[rows]], target.kinds)]
    )
    plan = balance(logits, weights, target.sizes, bars=bars, rough=True)
    x, y = x0[rows].astype(np.float64), target.origin + target.unit * target.points[:_TARGET_POINTS]
    sent = plan.shares.T * (plan.weights + 1e-15)
    ancestors = sent @ x / sent.sum(axis=1, keepdims=True)
    labels, sizes = _clusters(target, ancestors, n_components, rng), target.sizes.astype(np.float64)

    members = membership(labels, np.ones(len(labels))) @ sent
    members /= members.sum(axis=1, keepdims=True)
    a, b, mass = members @ x, cluster_means(target.centers, labels, sizes), np.bincount(labels, sizes)
    arrivals = (labels[target.labels[: len(y)]] == np.arange(len(mass))[:, None]).astype(np.float64)
    counts = arrivals.sum(axis=1)
    arrivals /= np.maximum(counts, 1)[:, None]
    floor = _LEAST_VARIANCE * min(epsilon, 0.1)
    spread0, pooled0 = _spreads(x, members, a, mass / mass.sum() * len(x), floor, full=full)
    spread1, pooled1 = _spreads(y, arrivals, b, counts, floor, full=full)
    slopes, axes = _gaussian_slopes(spread0, spread1, epsilon)

    # The offset makes each local quadratic meet the plan's convex potential, on average over its sources.
    convex = members @ (0.5 * np.square(x).sum(axis=1) + epsilon * plan.log_totals)
    offsets = torch.from_numpy(convex) - 0.5 * (slopes * along_axes(spread0, axes)).sum(1)
    centers = torch.from_numpy(a), torch.from_numpy(b)
    owners = torch.from_numpy(target.kinds[np.unique(labels, return_index=True)[1]])
    spreads = spread0, spread1, pooled0, pooled1
    return Start(
        offsets - offsets.mean(), *centers, slopes, axes, *spreads, None if allowed is None else owners
    )


def _clusters(target: Landmarks, ancestors: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    by_size, places = np.argsort(-target.sizes, kind="stable"), np.c_[ancestors, target.centers]
    states, firsts = np.unique(np.c_[target.states, target.kinds][by_size], axis=0, return_index=True)
    seeds = by_size[np.sort(firsts[states[:, 0] >= 0])]
    if np.ptp(target.kinds):
        # Each kind comes first to a cluster, and lies further from the others than any of its own points.
        leaders = by_size[np.unique(target.kinds[by_size], return_index=True)[1]]
        seeds = np.r_[leaders, seeds[~np.isin(seeds, leaders)]]
        apart = np.linalg.norm(np.ptp(places, axis=0)) + 1
        places = np.c_[places, apart * (target.kinds[:, None] == target.kinds[leaders])]
    return k_means(places, n, rng, weights=target.sizes.astype(np.float64), seeds=seeds)


def along_axes(spreads: Tensor, axes: Tensor | None) -> Tensor:
    """Return the variances along each component's axes."""
    return spreads if axes is None else ((spreads @ axes) * axes).sum(-2)


def random_start(
    x1: np.ndarray, kinds: np.ndarray | None, *, n_components: int, full: bool, rng: np.random.Generator
) -> Start:
    """Start as the paper does: equal components with unit slopes, at random target points of every kind."""
    rows = rng.choice(len(x1), n_components, replace=n_components > len(x1))
    if kinds is not None:
        rows = np.r_[np.unique(kinds, return_index=True)[1], rows][:n_components]
    means = torch.tensor(x1[rows]).double()
    owners = None if kinds is None else torch.from_numpy(kinds[rows]).long()
    ones = torch.ones_like(means)
    unit = torch.diag_embed(ones) if full else ones
    offsets, anchors = means.new_zeros(n_components), torch.zeros_like(means)
    return Start(offsets, anchors, means, ones, unit if full else None, unit, unit, unit[0], unit[0], owners)


def _spreads(
    x: np.ndarray, members: np.ndarray, centers: np.ndarray, sizes: np.ndarray, floor: float, *, full: bool
) -> tuple[Tensor, Tensor]:
    """Each cluster's spread, shrunk toward the pooled one, and that one. `members` has rows of sum 1."""
    freedoms, prior = np.maximum(sizes - 1, 0), pseudo_points(x.shape[1], full=full) + _START_PSEUDO_POINTS
    freedom = max(freedoms.sum(), 1)
    squares = members @ np.square(x) + centers * (centers * members.sum(1)[:, None] - 2 * members @ x)
    scatter = sizes[:, None] * np.maximum(squares, 0)
    pooled = scatter.sum(axis=0) / freedom + floor
    if full:
        roots = (
            np.sqrt(n * own)[:, None] * (x - c) for n, own, c in zip(sizes, members, centers, strict=True)
        )
        scatter = np.stack([root.T @ root for root in roots])
        pooled = (scatter.sum(axis=0) + prior * np.diag(pooled)) / (freedom + prior)
    spreads = (scatter + prior * pooled) / (freedoms + prior).reshape(-1, *[1] * pooled.ndim)
    return torch.from_numpy(spreads), torch.from_numpy(pooled)


def _gaussian_slopes(spread0: Tensor, spread1: Tensor, epsilon: float) -> tuple[Tensor, Tensor | None]:
    """Solve ``S Σ₀ S + ε S = Σ₁``, the bridge between two Gaussians: eigenvalues, and axes if full."""
    if spread0.ndim == 2:
        return 2 * spread1 / ((epsilon**2 + 4 * spread0 * spread1).sqrt() + epsilon), None
    root = torch.linalg.cholesky(spread1)
    products, basis = torch.linalg.eigh(root.mT @ spread0 @ root)
    slopes = 2 / ((epsilon**2 + 4 * products.clamp(min=0)).sqrt() + epsilon)
    axes, singular, _ = torch.linalg.svd((root @ basis) * slopes.sqrt()[:, None])
    return singular.square(), axes
