"""Reading values of observed points, such as their groups, at the places where a bridge lands.

The plan's density at single points is degenerate in many dimensions, and nearest neighbours favour hubs.
So observed points are summarised by prototypes, a landing place is shared among these by mixture
discriminant analysis (Hastie and Tibshirani 1996), and each prototype's prior is set so that it receives
the mass that it has.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from sc_sbm._numerics.clusters import k_means
from sc_sbm.core._bridge import Bridge
from sc_sbm.core._mixture.potential import softmax

_MOST_PROTOTYPES = 96
_POINTS_PER_PROTOTYPE = 6
_CALIBRATION_STEPS = 60
# Calibration mends hubs and small misfits. It must not drag mass to a state that the bridge never nears.
_LARGEST_LOG_CORRECTION = 10.0
_N_DRAWS = 16
_NEGLIGIBLE_WEIGHT = 1e-3
_CHUNK = 16_384
_TILE = 512


@dataclass(frozen=True)
class Prototypes:
    """A soft classifier with logits ``(y − origin) @ directions + biases``, and each class's mean values."""

    origin: np.ndarray
    directions: Tensor  # (D, M)
    biases: Tensor  # (M,)
    mass: Tensor  # (M,)
    values: Tensor  # (M, V)

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        weights: np.ndarray,
        values: np.ndarray,
        rng: np.random.Generator,
        *,
        pure: bool,
    ) -> Prototypes:
        """Cluster points that are alike in place and in values; `pure` never mixes unequal one-hot values."""
        origin = points.mean(axis=0, dtype=np.float64)
        x, mass, held = torch.from_numpy(points - origin), torch.tensor(weights), torch.tensor(values)
        unit = float(x.square().sum(1).mean().sqrt()) or 1.0
        n_prototypes = max(min(len(x) // _POINTS_PER_PROTOTYPE, _MOST_PROTOTYPES), min(len(x), 8))
        if pure:
            labels = _cluster_within(x / unit, held.argmax(1), n_prototypes, rng)
        else:
            profile = held / held.sum(1, keepdim=True).clamp(min=1e-300)
            labels = k_means(torch.cat([x / unit, 2 * profile], 1).float(), n_prototypes, rng)
        totals = labels.bincount(mass)

        def means(of: Tensor) -> Tensor:
            return (
                of.new_zeros(len(totals), of.shape[1]).index_add_(0, labels, of * mass[:, None])
                / totals[:, None]
            )

        centers = means(x)
        directions = torch.linalg.solve(_pooled_covariance(x - centers[labels], len(totals), unit), centers.T)
        biases = totals.log() - 0.5 * (centers.T * directions).sum(0)
        return cls(origin, directions, biases, totals / totals.sum(), means(held))

    def calibrated(self, landings: np.ndarray) -> Prototypes:
        """Shift the priors until the landing places give each prototype its own mass (Sinkhorn)."""
        kernel, scaling = softmax(self._logits(landings)).float(), torch.ones_like(self.mass).float()
        wanted, limit = self.mass.float() * len(kernel), float(np.exp(_LARGEST_LOG_CORRECTION))
        for _ in range(_CALIBRATION_STEPS):
            scaling = (wanted / ((kernel @ scaling).reciprocal() @ kernel)).clamp(1 / limit, limit)
        return replace(self, biases=self.biases + scaling.log())

    def read(self, points: np.ndarray) -> np.ndarray:
        """Return the expected values at the given places: (n, V)."""
        return (softmax(self._logits(points)) @ self.values).numpy()

    def read_ahead(self, bridge: Bridge, points: np.ndarray, t: float, seed: int) -> np.ndarray:
        """Return the expected values where points that are on `bridge` at time `t` will land: (n, V).

        Logits are linear in the landing place, so the noise enters once a component and not once a point.
        All points share that noise: a point's result does not depend on which others are asked.
        """
        potential = bridge._potential
        noise = _even_noise(bridge.n_components, bridge.n_dims, np.random.default_rng(seed))
        biases = self.biases + torch.from_numpy(bridge._center - self.origin) @ self.directions
        result = self.values.new_zeros(len(points), self.values.shape[1])

        def ends(x: Tensor, k: int, z: Tensor) -> Tensor:
            return potential.advance(x, t, 1.0, torch.full((len(x),), k), z) @ self.directions

        zeros = torch.zeros_like(noise[0])
        jitters = [
            (ends(zeros, k, noise[k]) - ends(zeros, k, zeros)).float() for k in range(bridge.n_components)
        ]
        size = max(min(_CHUNK, 2**23 // potential.floats_per_point), 1)
        for first in range(0, len(points), size):
            x = torch.from_numpy(points[first : first + size] - bridge._center)
            weights = softmax(potential.logits(x, t))
            weights *= weights >= _NEGLIGIBLE_WEIGHT * weights.amax(1, keepdim=True)
            weights /= weights.sum(1, keepdim=True)
            for k in weights.any(0).nonzero()[:, 0].tolist():
                for rows in weights[:, k].nonzero()[:, 0].split(_TILE):
                    logits = ends(x[rows], k, zeros[:1].expand(len(rows), -1)) + biases
                    logits = (logits - logits.amax(1, keepdim=True)).float()
                    shares = softmax(logits[:, None] + jitters[k]).mean(1).double()
                    result[first + rows] += weights[rows, k, None] * (shares @ self.values)
        return result.numpy()

    def _logits(self, points: np.ndarray) -> Tensor:
        return torch.addmm(self.biases, torch.from_numpy(points - self.origin), self.directions)


def _even_noise(n_components: int, n_dims: int, rng: np.random.Generator) -> Tensor:
    """Return normal noise, (K, draws, D), in mirrored pairs and spread evenly along every dimension.

    With so few draws, shared by all points, plain random ones would bias every point alike.
    """
    levels = ndtri(0.5 + (np.arange(_N_DRAWS // 2) + 0.5) / _N_DRAWS)
    sizes = np.broadcast_to(
        (levels / np.sqrt(np.mean(levels**2)))[:, None], (n_components, len(levels), n_dims)
    )
    half = rng.permuted(sizes, axis=1) * rng.choice([-1, 1], sizes.shape)
    return torch.from_numpy(np.concatenate([half, -half], axis=1))


def _cluster_within(x: Tensor, classes: Tensor, n_clusters: int, rng: np.random.Generator) -> Tensor:
    labels, n_used = torch.empty_like(classes), 0
    for value in classes.unique().tolist():
        rows = classes == value
        labels[rows] = n_used + k_means(x[rows].float(), max(n_clusters * int(rows.sum()) // len(x), 1), rng)
        n_used = int(labels[rows].max()) + 1
    return labels


def _pooled_covariance(residuals: Tensor, n_clusters: int, unit: float) -> Tensor:
    """Return the covariance within clusters, shrunk toward a sphere by as many points as dimensions."""
    n_points, n_dims = residuals.shape
    freedom = n_points - n_clusters
    scatter = residuals.T @ residuals
    variance = scatter.trace() / (max(freedom, 1) * n_dims) + 1e-6 * unit**2 / n_dims
    return (scatter + n_dims * variance * torch.eye(n_dims, dtype=scatter.dtype)) / (freedom + n_dims)
