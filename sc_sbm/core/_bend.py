"""A smooth warp of straight paths, which vanishes at both ends of a bridge."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from sc_sbm.core._mixture.potential import softmax

N_LAYERS = 7
_MOST_ITERATIONS = 50
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Bend:
    """Moves a straight position z at time t to ``z + Σ_j w_j (g_j − N (z − c_j))``.

    Route j's centre ``c_j`` runs straight from ``first[j]`` to ``last[j]``. Its gap ``g_j`` is the cubic that
    is 0 at both ends, with the slopes ``leaving[j]`` and ``arriving[j]``, plus ``β detours[j]``, where the
    bump ``β = 16 t² (1 − t)²`` is flat at both ends. The weight ``w_j`` is the chance that z belongs to the
    route, were each a Gaussian with the standard deviation `width`. The rows v of `swellings` are
    orthogonal, and N narrows routes so that their variance along v is divided by ``1 + β |v|²``.
    """

    first: Tensor  # (J, D), as the next five
    last: Tensor
    leaving: Tensor
    arriving: Tensor
    detours: Tensor
    swellings: Tensor
    width: float

    def stacked(self) -> Tensor:
        """Return all fields in one array of the shape (7, J, D), whose last layer repeats the width."""
        layers = self.first, self.last, self.leaving, self.arriving, self.detours, self.swellings
        return torch.stack([*layers, torch.full_like(self.first, self.width)])

    @classmethod
    def from_stacked(cls, layers: Tensor) -> Bend:
        """Undo `stacked`."""
        first, last, leaving, arriving, detours, swellings, width = layers
        return cls(first, last, leaving, arriving, detours, swellings, float(width[0, 0]))

    def bent(self, z: Tensor, t: float) -> Tensor:
        """Return where straight positions are moved to."""
        if not 0 < t < 1:
            return z
        centers = self._centers(t)
        weights = self._weights(z, centers)
        return self._narrowed(z, t).addmm(weights, centers + self._gaps(t) - self._narrowed(centers, t))

    def offsets(self, z: Tensor, t: float) -> Tensor:
        """Return how far straight positions are from their routes' centres."""
        return z - self._weights(z, self._centers(t)) @ self._centers(t)

    def straightened(self, x: Tensor, t: float) -> Tensor:
        """Return the straight positions that are moved to `x`; where the warp folds, as near as it finds."""
        if not 0 < t < 1:
            return x
        # Of routes that have bent past each other, only the bent places tell whose a point is.
        z = x - self._weights(x, self._centers(t) + self._gaps(t)) @ self._gaps(t)
        misses, steps = self.bent(z, t) - x, torch.ones_like(x[:, 0])
        for _ in range(_MOST_ITERATIONS):
            rows = (misses.norm(dim=1) > _TOLERANCE * self.width).nonzero()[:, 0]
            if not len(rows):
                break
            before = misses[rows]
            trial = z[rows] - steps[rows, None] * before
            after = self.bent(trial, t) - x[rows]
            better, change = after.norm(dim=1) < before.norm(dim=1), before - after
            # The secant rule: next, take the step that would have left the least of this miss.
            best = ((change * before).sum(1) / change.square().sum(1)).nan_to_num(1).clamp(0.25, 4)
            steps[rows] *= best.where(better, 0.25)
            z[rows[better]], misses[rows[better]] = trial[better], after[better]
        return z

    def drift(self, z: Tensor, t: float, straight: Tensor, volatility: Tensor) -> Tensor:
        """Return the drift of the moved position, by Itô's rule, from z's drift and variance per time."""
        centers, chords, noise = self._centers(t), self.last - self.first, volatility / self.width**2
        weights = self._weights(z, centers)
        rates = (straight - noise * (weights @ centers)) @ centers.T + z @ chords.T
        rates += (centers * (0.5 * noise * centers - chords)).sum(1)
        changes = weights * (rates - (weights * rates).sum(1, keepdim=True)) / self.width**2

        rise = 32 * t * (1 - t) * (1 - 2 * t)
        slopes = (1 - t) * (1 - 3 * t) * self.leaving + t * (3 * t - 2) * self.arriving + rise * self.detours
        narrowing = self._along_swellings(z - weights @ centers, 0.5 * rise / self._swelling(t) ** 3)
        carried = weights @ chords + changes @ centers
        relative = self._narrowed(straight - carried, t) - narrowing
        return carried + weights @ slopes + changes @ self._gaps(t) + relative

    def _centers(self, t: float) -> Tensor:
        return self.first.lerp(self.last, t)

    def _gaps(self, t: float) -> Tensor:
        return t * (1 - t) * ((1 - t) * self.leaving - t * self.arriving) + _bump(t) * self.detours

    def _weights(self, z: Tensor, centers: Tensor) -> Tensor:
        return softmax((z @ centers.T - 0.5 * centers.square().sum(1)) / self.width**2)

    def _swelling(self, t: float) -> Tensor:
        return (1 + _bump(t) * self.swellings.square().sum(1)).sqrt()

    def _narrowed(self, vectors: Tensor, t: float) -> Tensor:
        if not self.swellings.any():
            return vectors
        swelling = self._swelling(t)
        return vectors - self._along_swellings(vectors, _bump(t) / (swelling * (swelling + 1)))

    def _along_swellings(self, vectors: Tensor, factors: Tensor) -> Tensor:
        return (vectors @ self.swellings.T * factors) @ self.swellings


def _bump(t: float) -> float:
    return (4 * t * (1 - t)) ** 2
