"""The drift at observed cells, in the embedding and on a basis."""

from __future__ import annotations

from typing import Any

import numpy as np

from sc_sbm._model.basis import Basis, default_basis
from sc_sbm._model.cell_map import Batch, CellMap
from sc_sbm._model.model import Model
from sc_sbm.core import _internal


def velocities(model: Model, basis: str | None, rows: np.ndarray | None = None) -> dict[str, Any]:
    """Return the velocity of all cells, or only of the ascending `rows`, by the key of its embedding."""
    study, courses, embedding = model.study, model.courses, model.study.embedding
    outputs = {embedding.key: ((embedding.n_dims,), embedding.dtype)}
    layout = None
    if basis is not None or default_basis(study.adata) is not None:
        found = Basis(study, basis)
        if found.layout.key != embedding.key:
            outputs[found.layout.key] = (2,), embedding.dtype
            layout = found.detached()
    tasks, pairs = study.tasks(model.snapshots, rows)

    def drift(batch: Batch) -> list[np.ndarray]:
        group, time = pairs[batch.task]
        course = courses[group]
        vectors = _internal.drift(course.chain, batch.x, batch.kinds, course.unit_time(time)) / float(
            np.ptp(course.joints)
        )
        return [vectors] if layout is None else [vectors, layout.project(batch.x, vectors)]

    results = CellMap(drift, list(outputs.values()), 0, "Velocity", all_rows=rows is None).run(
        embedding, tasks, kinds=model.lineage.kinds
    )
    return dict(zip(outputs, results, strict=True))
