"""Moving cells along a model, with the weights that growth gives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._model.model import Course, Model
from sc_sbm._numerics.neighbors import neighbor_mean

_GROWTH_REFERENCE_CELLS = 2000


@dataclass(frozen=True)
class Simulator:
    """One group's course and, for each interval, some start cells with their log growth per unit of time.

    It holds no AnnData, so it can travel to other machines.
    """

    course: Course
    growth: dict[int, tuple[np.ndarray, np.ndarray]] | None

    @classmethod
    def of(cls, model: Model, group: int, start: float, stop: float) -> Simulator:
        """Prepare to move cells between two times."""
        course = model.courses[group]
        if model.log_growth is None:
            return cls(course, None)
        growth = {}
        for index in range(course.leaving(start), course.arriving(stop) + 1):
            rows = model.cells(course.joints[index], group)
            rows = at_most(
                rows[~np.isnan(model.log_growth[rows])], _GROWTH_REFERENCE_CELLS, np.random.default_rng(0)
            )
            if not len(rows):
                raise ValueError(
                    f"The model is incomplete: no cell at time {course.joints[index]:g} has the growth rate "
                    "of the fit. Run sc_sbm.tl.fit_bridge again."
                )
            growth[index] = model.study.embedding.take(rows), model.log_growth[rows]
        return cls(course, growth)

    def log_growth(self, x: np.ndarray, time: float, own: np.ndarray | None) -> np.ndarray:
        """Return the log growth per unit of time of cells at `time`: their own, or else their neighbours'."""
        if self.growth is None or time >= self.course.joints[-1]:
            return np.zeros(len(x))
        logs = np.full(len(x), np.nan) if own is None else own.copy()
        if (unknown := np.isnan(logs)).any():
            index = self.course.leaving(time)
            (reference, known), length = self.growth[index], np.diff(self.course.joints)[index]
            # Growth is averaged over the whole interval: a mean of rates would depend on the unit of time.
            with np.errstate(divide="ignore"):
                logs[unknown] = np.log(neighbor_mean(reference, np.exp(known * length), x[unknown])) / length
        return logs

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
    """Return paths and weights for a bounded number of observed cells at `start`, of any groups."""
    x, groups = model.study.embedding.take(rows), model.study.groups[rows]
    paths, weights = (
        np.empty((len(rows), len(times), x.shape[1]), dtype=x.dtype),
        np.empty((len(rows), len(times))),
    )
    for group in np.unique(groups).tolist():
        own = groups == group
        simulator = Simulator.of(model, group, start, times[-1])
        paths[own], weights[own] = simulator.run(x[own], start, times, rng, own_growth(model, rows[own]))
    return paths, weights
