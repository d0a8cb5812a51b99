"""Carrying values from observed points to new ones by their nearest neighbours.

scikit-learn's search is about as fast, but a chain's fit needs neighbours, and takes less time than importing
that library.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from sc_sbm._progress import progress_bar

_CHUNK = 1024
_RIDGE = 0.1


def neighbor_mean(reference: np.ndarray, values: np.ndarray, points: np.ndarray, k: int = 5) -> np.ndarray:
    """Average `values` over each point's nearest reference points."""
    return np.concatenate([values[near].mean(axis=1) for _, near in _neighbors(reference, points, k)])


def nearest(reference: np.ndarray, points: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's nearest reference points, and its squared distances to them."""
    places, squares = [], []
    for rows, near in _neighbors(reference, points, k):
        gaps = reference[near] - points[rows, None]
        places.append(near)
        squares.append(np.einsum("ijk,ijk->ij", gaps, gaps))
    return np.concatenate(places), np.concatenate(squares)


def place(reference: np.ndarray, layout: np.ndarray, points: np.ndarray, k: int = 12) -> np.ndarray:
    """Put points on a non-linear `layout` of the reference, among their nearest neighbours."""
    placed = []
    for _, near in _neighbors(reference, points, k):
        spots = layout[near]
        # The mean of neighbours on two islands would land in the sea, so keep the half that lies together.
        gaps = np.linalg.norm(spots[:, :, None] - spots[:, None], axis=-1)
        medoid = gaps[np.arange(len(spots)), gaps.sum(axis=2).argmin(axis=1)]
        together = medoid <= np.median(medoid, axis=1, keepdims=True)
        placed.append((spots * together[..., None]).sum(axis=1) / together.sum(axis=1, keepdims=True))
    return np.concatenate(placed)


def project(
    reference: np.ndarray, layout: np.ndarray, points: np.ndarray, vectors: np.ndarray, k: int = 30
) -> np.ndarray:
    """Carry `vectors` at `points` onto a layout, by a ridge regression within each neighbourhood."""
    projected = []
    for rows, near in _neighbors(reference, points, k):
        here, there = (_centered(values[near]) for values in (reference, layout))
        gram = here @ here.mT
        ridge = _RIDGE * gram.diagonal(0, 1, 2).mean(1).clamp(min=1e-30)
        gram += ridge[:, None, None] * torch.eye(near.shape[1], dtype=gram.dtype)
        mix = torch.linalg.solve(gram, here @ torch.tensor(vectors[rows], dtype=gram.dtype)[..., None])
        projected.append((mix * there).sum(1).numpy())
    return np.concatenate(projected)


def _centered(neighborhoods: np.ndarray) -> Tensor:
    values = torch.from_numpy(neighborhoods).double()
    return values - values.mean(1, keepdim=True)


def _neighbors(reference: np.ndarray, points: np.ndarray, k: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield chunks of `points` with their neighbours; callers bound the reference, so time is linear."""
    origin = np.median(reference, axis=0).astype(np.float64)
    unit = np.abs(reference - origin).mean() or 1.0
    known = torch.from_numpy((reference - origin) / unit).float()
    norms = known.square().sum(1)
    for first in progress_bar(range(0, len(points), _CHUNK), "Finding neighbours"):
        rows = slice(first, first + _CHUNK)
        distances = torch.addmm(
            norms, torch.from_numpy((points[rows] - origin) / unit).float(), known.T, alpha=-2
        )
        yield rows, distances.topk(min(k, len(known)), largest=False).indices.numpy()
