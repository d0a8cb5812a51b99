"""Each fitted cell's growth: what the user knows and what the fit learned, together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sc_sbm._anndata.embedding import dense
from sc_sbm._design.lineage import Lineage
from sc_sbm._design.study import Study
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.course import Course
from sc_sbm.core import _internal

# exp() of a rate must stay finite, however long the unit of time.
_LARGEST_LOG_RATE = 700


def learns_growth(params: Mapping[str, Any]) -> bool:
    """Whether a fit has growth beyond the known rates."""
    return "growth_penalty" in params or "lineage" in params


def used_log_growth(
    study: Study, courses: Sequence[Course], known: np.ndarray | None, params: Mapping[str, Any]
) -> np.ndarray | None:
    """Return known and learned growth together, per unit of time; None where mass is conserved."""
    if not learns_growth(params):
        return known
    tasks, pairs = study.tasks(np.unique(np.concatenate([course.joints[:-1] for course in courses])))

    def log_rate(batch: Batch) -> list[np.ndarray | None]:
        group, time = pairs[batch.task]
        course = courses[group]
        if time not in course.joints[:-1]:
            return [None]
        index = course.leaving(time)
        with np.errstate(divide="ignore"):
            rate = np.log(_internal.growth(course.bridges[index], batch.x, batch.kinds))
        rate /= np.diff(course.joints)[index]
        if rate.max() > _LARGEST_LOG_RATE:
            raise ValueError(
                f"The growth per unit of time from time {time:g} overflows, as the interval is so small a "
                "part of one unit. Give the times in a shorter unit."
            )
        return [rate]

    cell_map = CellMap(log_rate, [((), np.float64)], 0, "Growth")
    kinds = Lineage.of(study.adata, params).kinds
    return dense(cell_map.run(study.embedding, tasks, kinds=kinds)[0]) + (0 if known is None else known)
