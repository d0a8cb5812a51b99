"""The descendants and the ancestors of a set of cells."""

from __future__ import annotations

import numpy as np

from sc_sbm._flow.fates import warn_of_death
from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._messages import warn
from sc_sbm._model.model import Model
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar


def trace(model: Model, rows: np.ndarray, time: float, *, forward: bool) -> np.ndarray:
    """Return weights that sum to 1 at each snapshot from `time` on, or back; NaN for other cells."""
    flows, study = Flows(model), model.study
    others = model.snapshots[model.snapshots > time if forward else model.snapshots < time].tolist()
    weights = np.zeros(len(study.groups))
    weights[rows] = 1
    for group in progress_bar(range(len(model.courses)), "Tracing"):
        if len(own := rows[study.in_group(rows, group)]):
            flow = flows[group]
            with one_thread():
                (_push if forward else _pull)(weights, flow, own, time, [t for t in others if flow.has(t)])
            flows.release(group)

    result, died = np.full(len(weights), np.nan), []
    for other in (time, *others):
        cells = study.times.rows(other)
        result[cells] = weights[cells] / (weights[cells].sum() or np.nan)
        reachable = any(
            model.courses[g].covers(other) and study.in_group(rows, g).any() for g in model.groups_at(other)
        )
        died += [other] * (reachable and not weights[cells].any())
    if died and not forward:
        warn(
            f"The pulled cells have no ancestors at time {died[-1]:g}, as `lineage` lets no cell there lead "
            "to them. Their weights are NaN from there back."
        )
    elif died:
        warn_of_death(model, f"At time {died[0]:g}, the pushed cells have")
    return result


def _push(weights: np.ndarray, flow: Flow, rows: np.ndarray, start: float, stops: list[float]) -> None:
    for stop, descendants in zip(stops, flow.forward(rows, start, stops), strict=True):
        weights[flow.day(stop).rows] += descendants


def _pull(weights: np.ndarray, flow: Flow, rows: np.ndarray, stop: float, starts: list[float]) -> None:
    """Weigh each earlier cell by its expected descendants among `rows`, which is Bayes' rule."""
    if not starts:
        return
    flow.steps(starts[0], stop)
    day = flow.day(stop)
    outlook = flow.backward(day.composition(np.isin(day.rows, rows) - 1, 1), starts[0], stop)
    for start in starts:
        cells, ahead = flow.model.cells(start), outlook(start)
        for part, x in flow.chunks(cells):
            counts = ahead.descendants(x, flow.model.lineage.kinds[cells[part]])[:, 0]
            weights[cells[part]] += counts * flow.growth(cells[part], start, stop, x)
