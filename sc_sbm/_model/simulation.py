"""Moving cells along a model, with the weights that growth gives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._model.growth import Rates
from sc_sbm._model.model import Course, Model


@dataclass(frozen=True)
class Simulator:
    """One group's course and each interval's growth.

    It holds no AnnData, so it can travel to other machines.
    """

    course: Course
    growth: dict[int, Rates] | None

    @classmethod
    def of(cls, model: Model, group: int, start: float, stop: float) -> Simulator:
        """Prepare to move cells between two times."""
        course = model.courses[group]
        if model.log_growth is None:
            return cls(course, None)
        intervals = range(course.leaving(start), course.arriving(stop) + 1)
        return cls(course, {index: Rates.of(model, group, index) for index in intervals})

    def log_growth(self, x: np.ndarray, time: float, own: np.ndarray | None) -> np.ndarray:
        """Return the log growth per unit of time of cells at `time`: their own, or else their neighbours'."""
        if self.growth is None or time >= self.course.joints[-1]:
            return np.zeros(len(x))
        return self.growth[self.course.leaving(time)].at(x, own)

    def run(
        self,
        x: np.ndarray,
        start: float,
        times: np.ndarray,
        rng: np.random.Generator,
        own: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one path a cell, (n, times, D), and the number of cells that it stands for, (n, times)."""
        course, times = self.course, np.asarray(times, dtype=np.float64)
        changes = np.array([start, *course.joints[(course.joints > start) & (course.joints < times[-1])]])
        stops = times if self.growth is None else np.union1d(times, changes[1:])
        paths = course.chain.paths(x, course.unit_time(stops), rng, start=course.unit_time(start))
        log_weights = np.zeros((len(x), len(times)))
        if self.growth is None or times[-1] == start:
            return paths, np.exp(log_weights)
        for begin, end in zip(changes, [*changes[1:], np.inf], strict=True):
            here = x if begin == start else paths[:, np.searchsorted(stops, begin)]
            rates, later = self.log_growth(here, begin, own if begin == start else None), times > begin
            log_weights[:, later] += rates[:, None] * (np.minimum(times[later], end) - begin)
        return paths[:, np.searchsorted(stops, times)], np.exp(log_weights)


def own_growth(model: Model, rows: np.ndarray) -> np.ndarray | None:
    """Return the log growth that the fit gave some cells, if it used growth."""
    return None if model.log_growth is None else model.log_growth[rows]


def simulate_cells(
    model: Model, rows: np.ndarray, start: float, times: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return paths and weights for a bounded number of observed cells at `start`, of any groups.

    Beyond the end of its group's course, a path is NaN and weighs nothing.
    """
    x, groups = model.study.embedding.take(rows), model.study.groups[rows]
    paths, weights = (
        np.full((len(rows), len(times), x.shape[1]), np.nan, dtype=x.dtype),
        np.zeros((len(rows), len(times))),
    )
    for group in np.unique(groups).tolist():
        own, n = groups == group, int((times <= model.courses[group].joints[-1]).sum())
        if n:
            simulator, growth = Simulator.of(model, group, start, times[n - 1]), own_growth(model, rows[own])
            paths[own, :n], weights[own, :n] = simulator.run(x[own], start, times[:n], rng, growth)
    return paths, weights
