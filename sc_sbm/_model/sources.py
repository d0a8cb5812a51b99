"""The cells that a prediction starts from."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import select_cells
from sc_sbm._design.study import Study
from sc_sbm._model.model import Model


def bound_for(model: Model, study: Study, time: float) -> Study:
    """Deal a control's cells among those of its groups whose courses reach a time."""
    reaching = np.array([course.covers(time) for course in model.courses])
    if study.control is None or reaching.all():
        return study
    control = replace(study.control, until=np.where(reaching, study.control.until, -np.inf))
    dealt = control.dealt(study.groups, study.times.values)
    return replace(study, groups=np.where(dealt >= 0, dealt, study.groups))


def default_sources(model: Model, study: Study, time: float, *, is_query: bool = False) -> np.ndarray:
    """Return each group's cells at the start of the interval that leads to a time."""
    rows, reaching = [], [group for group, course in enumerate(model.courses) if course.covers(time)]
    if not reaching:
        raise ValueError(f"No group's course covers time {time:g}. Choose another `time`.")
    starts = {group: model.courses[group].joints[model.courses[group].arriving(time)] for group in reaching}
    # A query's latest cells before `time` stand in; those at `time` itself are the last resort.
    others = sorted(study.between(model.t0, time), key=lambda t: (t == time, -t)) if is_query else []
    for group, start in starts.items():
        days = (study.rows(t) for t in [start, *others] if model.courses[group].covers(t))
        rows += [own for day in days if len(own := day[study.groups[day] == group])][:1]
    if not rows:
        if not is_query:
            model.cells(starts[reaching[0]], reaching[0])
        raise ValueError(
            f"`query` has no cell at a time from {model.t0:g} to {time:g}, in a fitted group, to start from."
        )
    return np.sort(np.concatenate(rows))


def chosen_sources(model: Model, study: Study, cells: Any, time: float) -> np.ndarray:
    """Return the rows of the argument `cells`, all of which must be able to reach a time."""
    rows = select_cells(study.adata, cells)
    own = study.times.values[rows]
    if n_bad := int((~((own >= model.t0) & (own <= time))).sum()):
        raise ValueError(
            f"{n_bad} of `cells` are not at a time from {model.t0:g} to {time:g}, and cells only move "
            "forward within the bridge. Leave them out; for ancestors, use sc_sbm.tl.pull."
        )
    if n_bad := int((~study.embedding.finite[rows] | (study.groups[rows] < 0)).sum()):
        raise ValueError(
            f"{n_bad} of `cells` have NaN or inf in the embedding, or no fitted group. Leave them out."
        )
    ended = np.array([not course.covers(time) for course in model.courses])[study.groups[rows]]
    if ended.any():
        group = int(study.groups[rows][ended][0])
        raise ValueError(
            f"{ended.sum()} of `cells` cannot reach time {time:g}: the course{model.of_group(group)} "
            f"ends at {model.courses[group].joints[-1]:g}. Leave them out, or choose an earlier `time`."
        )
    return rows
