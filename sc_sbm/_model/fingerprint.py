"""Telling whether the embedding and the labels are still the fitted ones, in any subset or order of cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sc_sbm._design.study import Study

_PROBES_PER_TIME = 48
# With this many probes expected among the cells, finding none is no accident.
_ENOUGH_EXPECTED = 20
_LEAST_UNMOVED = 0.9
_SEARCH_ROWS = 50_000


def take_fingerprint(study: Study, joints: np.ndarray, kinds: np.ndarray) -> dict[str, np.ndarray]:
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
        "groups": _own_groups(study, rows),
        "kinds": kinds[rows],
    }


def relabelled(study: Study, kinds: np.ndarray, fingerprint: Mapping[str, Any]) -> str | None:
    """Say whether recorded cells are now in other "groups", or of other "kinds" in the lineage."""
    recorded = {name: np.asarray(values) for name, values in fingerprint.items()}
    if not {"groups", "kinds"} <= recorded.keys() or not (recorded["groups"] | recorded["kinds"]).any():
        return None
    for time in np.unique(recorded["times"]):
        own, rows = {name: a[recorded["times"] == time] for name, a in recorded.items()}, study.rows(time)
        for name, now in (("groups", _own_groups(study, rows)), ("kinds", kinds[rows])):
            if len(rows) == own["sizes"][0] and np.array_equal(now[own["ranks"]], own[name]):
                continue
            # A cell may have been copied into several groups, of which a subset keeps one.
            labels = np.intersect1d(own[name], now) if name == "groups" else np.unique(own[name])
            probes = {label: own["positions"][own[name] == label] for label in labels}
            lost = [x[~_found(study, rows[now == label], x, 0)] for label, x in probes.items()]
            if any(map(len, lost)) and _found(study, rows, np.concatenate(lost), 0).any():
                return name
    return None


def _own_groups(study: Study, rows: np.ndarray) -> np.ndarray:
    """Return some cells' groups, and -1 for a control's, which are dealt anew in every subset."""
    return (
        study.groups[rows]
        if study.control is None
        else np.where(study.control.cells[rows], -1, study.groups[rows])
    )


def is_stale(study: Study, fingerprint: Mapping[str, Any]) -> bool:
    """Whether, at some time point, recorded cells should be there but are not where they were."""
    positions = np.asarray(fingerprint["positions"], dtype=np.float64)
    spread = np.median(np.abs(positions - np.median(positions, axis=0)).max(axis=1))
    # Wide enough for a cast to float32, unless an offset makes that wipe out the cells' differences.
    rounding = 2e-7 * np.median(np.abs(positions).max(axis=1))
    tolerance = 1e-5 * spread + min(rounding, 1e-2 * spread or np.inf)
    for time in np.unique(fingerprint["times"]):
        own = np.asarray(fingerprint["times"]) == time
        rows, size = study.rows(time), np.asarray(fingerprint["sizes"])[own][0]
        names = np.asarray(fingerprint["names"], dtype=object)[own]
        if len(rows) == size:
            probes = rows[np.asarray(fingerprint["ranks"])[own]]
            if (np.abs(study.embedding.take(probes) - positions[own]).max(axis=1) <= tolerance).all():
                continue
            # The same cells, of which some have moved: batch correction leaves its reference in place.
            if np.array_equal(study.names(probes), names):
                if _found(study, rows, positions[own], tolerance).mean() < _LEAST_UNMOVED:
                    return True
                continue
        if not len(rows):  # A subset may lack this time point, but then it lacks its cells too.
            retimed = study.adata.obs_names.isin(names) & study.embedding.finite
            retimed &= ~np.isnan(study.times.values) & (study.times.values != time)
            if _found(study, np.flatnonzero(retimed), positions[own], tolerance).mean() >= _LEAST_UNMOVED:
                return True
            continue
        if _found(study, rows, positions[own], tolerance).any():
            continue
        if study.adata.obs_names[rows].isin(names).any() or len(rows) / size * own.sum() >= min(
            _ENOUGH_EXPECTED, own.sum()
        ):
            return True
    return False


def _found(study: Study, rows: np.ndarray, positions: np.ndarray, tolerance: float) -> np.ndarray:
    """Return for each position whether one of the cells is there."""
    from scipy.spatial import KDTree  # slow to import

    distinct, inverse = np.unique(positions, axis=0, return_inverse=True)
    tree, found = KDTree(distinct), np.zeros(len(distinct) + 1, dtype=bool)  # the last stands for "none"
    for first in range(0, len(rows), _SEARCH_ROWS):
        points = study.embedding.take(rows[first : first + _SEARCH_ROWS])
        found[tree.query(points, p=np.inf, distance_upper_bound=tolerance + 1e-150)[1]] = True
    return found[inverse.ravel()]
