"""Checking that simulated cells land among real ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import plain_name
from sc_sbm._model.model import Model
from sc_sbm._model.simulation import simulate_cells
from sc_sbm._numerics.clusters import squared_distances
from sc_sbm._numerics.transport import systematic_sample

# A fixed number of cells fixes the detail that is asked for: in an atlas, neighbours come ever closer.
_CELLS, _LEAST_CELLS = 500, 50
_MOST_MISS = 2.0


def off_the_data_faults(model: Model) -> Iterator[str]:
    """Describe the fitted time point whose cells are missed the most, if by much."""
    key = model.study.embedding.key
    # A PCA keeps the noise that gives every type some width, which is all that the components need.
    if plain_name(key) == "pca":
        return
    misses = [
        (_miss(model, group, index), group, course.joints[index + 1])
        for group, course in enumerate(model.courses)
        for index, bridge in enumerate(course.bridges)
        if bridge.diagnostics is None or bridge.diagnostics.converged
    ]
    miss, group, time = max(misses, default=(0, 0, 0))
    if miss > _MOST_MISS:
        yield (
            f"Cells{model.of_group(group)} predicted at time {time:g} lie {miss:.1f} times as far from the "
            f"observed cells as those do from each other. In {key!r} the cells lie on threads or in "
            "clumps that are finer than the model, as in a diffusion map, so predicted positions and genes "
            "are blurred. Fit on a PCA, and pass this embedding to the plots as `basis`."
        )


def _miss(model: Model, group: int, index: int) -> float:
    """Return the median distance to the nearest cell at an interval's end: predicted over observed."""
    course, rng = model.courses[group], np.random.default_rng(0)
    start, stop = course.joints[index : index + 2]
    sources, targets = (at_most(model.cells(time, group), _CELLS, rng) for time in (start, stop))
    observed = np.unique(model.study.embedding.take(targets), axis=0).astype(np.float64)
    if len(observed) < _LEAST_CELLS:
        return 1.0
    paths, weights, _ = simulate_cells(model, sources, start, np.array([stop]), rng)
    predicted, origin = paths[systematic_sample(weights[:, 0], _CELLS, rng), 0], observed.mean(axis=0)
    across, within = (squared_distances(x - origin, observed - origin) for x in (predicted, observed))
    np.fill_diagonal(within, np.inf)
    nearest, usual = (float(np.median(distances.min(axis=1))) for distances in (across, within))
    return (max(nearest, 0) / usual) ** 0.5 if usual > 0 else 1.0
