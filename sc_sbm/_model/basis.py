"""Showing simulated cells and velocities on a 2-D basis such as UMAP."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import Embedding, find_key, read_embedding
from sc_sbm._design.study import Study
from sc_sbm._messages import near_matches
from sc_sbm._numerics import neighbors

_REFERENCE_CELLS = 8000


def default_basis(adata: AnnData) -> str | None:
    """Return the key of the UMAP, on which results are shown unless another basis is named."""
    return find_key(adata, "umap")


def read_basis(adata: AnnData, basis: str | None, fallback: str) -> Embedding:
    """Read the first two columns of a basis, named with or without "X_"; None is UMAP, else `fallback`."""
    key: str | None
    if basis is None:
        is_there = fallback == "X" or fallback in adata.obsm
        key = default_basis(adata) or (None if is_there else find_key(adata, fallback)) or fallback
    elif fallback in (f"X_{basis}", basis) and f"X_{basis}" not in adata.obsm:
        key = fallback
    else:
        key = find_key(adata, str(basis))
    if key is None:
        hint = " Run sc.tl.umap(adata) first." if "umap" in str(basis).casefold() else ""
        raise KeyError(
            f"The basis {basis!r} is not in adata.obsm.{hint} {near_matches(f'X_{basis}', adata.obsm)}"
        )
    layout = read_embedding(adata, key, 2)
    if layout.n_dims < 2:
        raise ValueError(f"The basis {key!r} has one column, and a picture needs two. Name another `basis`.")
    return layout


class Basis:
    """A layout of the observed cells, and the way onto it from the fitted embedding."""

    def __init__(self, study: Study, basis: str | None) -> None:
        self._study = study
        self.layout = read_basis(study.adata, basis, study.embedding.key)
        self.is_fitted = self.layout.key == study.embedding.key and study.embedding.n_dims >= 2

    def place(self, points: np.ndarray) -> np.ndarray:
        """Place points of shape (..., D): exact where the layout is linear in the embedding."""
        if self.is_fitted:
            return points[..., :2]
        flat, (cells, layout) = points.reshape(-1, points.shape[-1]), self._reference
        if self._linear_map is None:
            placed = neighbors.place(cells, layout, flat)
        else:
            placed = (flat - cells.mean(axis=0)) @ self._linear_map + layout.mean(axis=0)
        return placed.reshape(*points.shape[:-1], 2)

    def project(self, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return vectors at `points` as vectors on the layout."""
        if self._linear_map is not None:
            return vectors @ self._linear_map
        return neighbors.project(*self._reference, points, vectors)

    def detached(self) -> Basis:
        """Let go of the AnnData, so that this can travel to other machines."""
        _ = self._linear_map
        del self._study, self.layout
        return self

    @cached_property
    def _reference(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(self._study.embedding.finite & self.layout.finite)
        if len(rows) < 2:
            raise ValueError(
                f"The basis {self.layout.key!r} is NaN for the fitted cells. Name another `basis`."
            )
        rows = at_most(rows, _REFERENCE_CELLS, np.random.default_rng(0))
        return self._study.embedding.take(rows).astype(np.float64), self.layout.take(rows).astype(np.float64)

    @cached_property
    def _linear_map(self) -> np.ndarray | None:
        cells, layout = (values - values.mean(axis=0) for values in self._reference)
        if len(cells) < 2 * cells.shape[1] and not self.is_fitted:  # so few cells would fit any layout
            return None
        matrix = (
            np.eye(cells.shape[1], 2) if self.is_fitted else np.linalg.lstsq(cells, layout, rcond=None)[0]
        )
        return matrix if np.square(cells @ matrix - layout).sum() <= 1e-6 * np.square(layout).sum() else None
