"""Telling whether the embedding is still the one that was fitted, in any subset or order of the cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from sc_sbm._anndata.study import Study

_PROBES_PER_TIME = 48
# With this many probes expected among the cells, finding none is no accident.
_ENOUGH_EXPECTED = 20
_SEARCH_ROWS = 50_000


def take_fingerprint(study: Study, joints: np.ndarray) -> dict[str, np.ndarray]:
    """Record a few cells of each fitted time point, spread evenly over its rows."""
    probes = []
    for time in joints:
        rows = study.rows(time)
        ranks = np.unique(np.linspace(0, len(rows) - 1, _PROBES_PER_TIME).astype(np.int64))
        probes.append((np.full(len(ranks), time), np.full(len(ranks), len(rows)), ranks, rows[ranks]))
    times, sizes, ranks, rows = map(np.concatenate, zip(*probes, strict=True))
    positions = study.embedding.take(rows)
    return {
        "times": times,
        "sizes": sizes,
        "ranks": ranks,
        "names": study.names(rows),
        "positions": positions,
    }


def is_stale(study: Study, fingerprint: Mapping[str, Any]) -> bool:
    """Whether, at some time point, recorded cells should be there but none is where it was."""
    positions = np.asarray(fingerprint["positions"], dtype=np.float64)
    spread = np.median(np.abs(positions - np.median(positions, axis=0)).max(axis=1))
    # Wide enough for a cast to float32.
    tolerance = 1e-5 * spread + 2e-7 * np.median(np.abs(positions).max(axis=1))
    for time in np.unique(fingerprint["times"]):
        own = np.asarray(fingerprint["times"]) == time
        rows, size = study.rows(time), np.asarray(fingerprint["sizes"])[own][0]
        names = np.asarray(fingerprint["names"], dtype=object)[own]
        if len(rows) == size:
            probes = rows[np.asarray(fingerprint["ranks"])[own]]
            if np.mean(np.abs(study.embedding.take(probes) - positions[own]).max(axis=1) <= tolerance) > 0.5:
                continue
        if not len(rows) or _any_found(study, rows, positions[own], tolerance):
            continue
        if study.adata.obs_names[rows].isin(names).any() or len(rows) / size * own.sum() >= min(
            _ENOUGH_EXPECTED, own.sum()
        ):
            return True
    return False


def _any_found(study: Study, rows: np.ndarray, positions: np.ndarray, tolerance: float) -> bool:
    tree = KDTree(positions)
    for first in range(0, len(rows), _SEARCH_ROWS):
        points = study.embedding.take(rows[first : first + _SEARCH_ROWS])
        if np.isfinite(tree.query(points, p=np.inf, distance_upper_bound=tolerance + 1e-300)[0]).any():
            return True
    return False
