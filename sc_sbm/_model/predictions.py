"""What a fit writes beside its model: a sample of whole paths, and every start cell's predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._anndata.cells import at_most
from sc_sbm._design.design import Design
from sc_sbm._design.study import Study
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.course import Course
from sc_sbm._model.model import Model
from sc_sbm._model.simulation import Simulator, simulate_cells
from sc_sbm.core import _internal

_PATH_STEPS = 20
_LEAST_STEPS_PER_INTERVAL = 4


def path_times(joints: tuple[np.ndarray, ...], times: np.ndarray) -> np.ndarray:
    """Return the times of the stored paths: even steps within each interval, and the predicted times."""
    points = np.unique(np.concatenate(joints))
    n_steps = max(_PATH_STEPS // (len(points) - 1), _LEAST_STEPS_PER_INTERVAL)
    grid = (points[:-1, None] + np.diff(points)[:, None] * np.arange(1, n_steps) / n_steps).ravel()
    if len(times):  # A step that only rounding tells from a predicted time gives way to it.
        after = np.searchsorted(times, grid - 1e-9 * np.ptp(points)).clip(max=len(times) - 1)
        grid = grid[np.abs(times[after] - grid) > 1e-9 * np.ptp(points)]
    return np.unique(np.concatenate([points, grid, times]))


def check_size(design: Design, times: np.ndarray, n_paths: int) -> None:
    """Refuse, before fitting, predictions or paths that cannot fit in memory."""
    study, embedding = design.study, design.study.embedding
    position = embedding.n_dims * np.dtype(embedding.dtype).itemsize
    n_rows = min(len(study.groups), embedding.block_size) if embedding.lazy else len(study.groups)
    what = f"Predictions at {len(times):,} times for {n_rows:,} cells"
    _checks.fits_in_memory(n_rows * len(times) * position, what, "Ask for fewer `times`, or lower `n_pcs`.")
    n_paths = min(n_paths, len(_first_cells(study, design.joints)))
    n_times = len(path_times(design.joints, times))
    what = f"{n_paths:,} paths at {n_times:,} times"
    _checks.fits_in_memory(
        2 * n_paths * n_times * position, what, "Lower `n_paths`, or ask for fewer `times`."
    )


def _first_cells(study: Study, joints: Sequence[np.ndarray]) -> np.ndarray:
    """Return the cells with which each group begins."""
    first = np.zeros(len(study.groups), dtype=bool)
    for group, own in enumerate(joints):
        first[study.rows(own[0], group)] = True
    return np.flatnonzero(first)


def predict_all(
    model: Model, times: np.ndarray, n_paths: int, seed: int, *, progress: bool
) -> tuple[dict[str, np.ndarray], list[Any]]:
    """Return the trajectories, and for each time one row a cell."""
    study, courses, rng = model.study, model.courses, np.random.default_rng([seed, 1, 0])
    grid = path_times(tuple(course.joints for course in courses), times)
    followed = at_most(_first_cells(study, [course.joints for course in courses]), n_paths, rng)
    paths: np.ndarray = np.full(
        (len(followed), len(grid), study.embedding.n_dims), np.nan, dtype=study.embedding.dtype
    )
    weights = np.zeros(paths.shape[:2])
    for start in np.unique(study.times.values[followed]):
        own, later = study.times.values[followed] == start, slice(int(np.searchsorted(grid, start)), None)
        paths[own, later], weights[own, later], _ = simulate_cells(
            model, followed[own], start, grid[later], rng
        )
    trajectories = {"paths": paths, "times": grid, "cells": study.names(followed), "weights": weights}
    if not len(times):
        return trajectories, []

    starts = np.array([[_start(course, time) for time in times] for course in courses])
    tasks, pairs = study.tasks(np.unique(starts[~np.isnan(starts)]))
    pinned = paths[:, np.searchsorted(grid, times)]

    def predict(batch: Batch) -> list[np.ndarray | None]:
        group, start = pairs[batch.task]
        course, own = courses[group], np.flatnonzero(starts[group] == start)
        results: list[np.ndarray | None] = [None] * len(times)
        if len(own):
            drawn = _drawn(course, batch, start, times[own])
            # A followed cell's prediction is the point on its stored path.
            _, here, there = np.intersect1d(batch.rows, followed, assume_unique=True, return_indices=True)
            drawn[here] = pinned[there][:, own]
            for column, position in enumerate(own):
                results[position] = drawn[:, column]
        return results

    outputs = [((study.embedding.n_dims,), study.embedding.dtype)] * len(times)
    cell_map = CellMap(predict, outputs, seed + 1, "Predicting", progress=progress)
    return trajectories, cell_map.run(study.embedding, tasks, kinds=model.lineage.kinds)


def _drawn(course: Course, batch: Batch, start: float, times: np.ndarray) -> np.ndarray:
    """Return one path a cell through some times of one interval."""
    index = course.leaving(start)
    if len(times) == 1:
        found = _internal.positions(
            course.bridges[index], batch.x, course.local_time(times[0], index), batch.rng
        )
        if found is not None:
            return found[:, None]
    return Simulator(course, None).run(batch.x, batch.kinds, start, times, batch.rng).points


def _start(course: Course, time: float) -> float:
    """Return the time point from which a group's cells reach `time`; NaN outside its course."""
    return course.joints[course.arriving(time)] if course.covers(time) else np.nan
