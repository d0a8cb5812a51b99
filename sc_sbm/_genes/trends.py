"""Expression along the way to a fate."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm import _checks
from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import Fates
from sc_sbm._flow.stored_fates import find_fates, rebuild_fates
from sc_sbm._genes.decoder import Decoder
from sc_sbm._messages import progress_bar
from sc_sbm._model.model import Model
from sc_sbm._model.outliers import without_outliers
from sc_sbm._model.simulation import simulate_cells
from sc_sbm._numerics.transport import systematic_sample

_CELLS = 5000
_PATHS = 1500
_BAND = (0.1, 0.9)
_BAND_WINDOW = 0.1


def trend_table(
    model: Model,
    key: str,
    expression: Expression,
    genes: Any,
    fate: Any,
    n_times: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return the mean and the band of each gene, for each fate and time."""
    columns, n_times = expression.genes.find(genes), _checks.count(n_times, "n_times", 2)
    expression.warn_if_counts("trends also follow each day's sequencing depth")
    names, fates = expression.genes.distinct(columns), rebuild_fates(model, key)
    chosen = find_fates(fate, fates.names)
    per_time = _PATHS * model.study.embedding.n_dims + 12 * len(columns) * len(chosen)
    _checks.fits_in_memory(
        8.0 * (n_times * per_time + 8 * _CELLS * len(columns)),
        f"Trends of {len(columns):,} genes at {n_times:,} times",
        "Lower `n_times`, or name fewer genes.",
    )
    decoder, joints = Decoder(model, expression, columns), model.shared_joints
    times = np.union1d(joints, np.linspace(model.t0, model.t1, n_times).round(12).clip(model.t0, model.t1))

    cells = [without_outliers(model.study, at_most(model.cells(time), _CELLS, rng)) for time in joints]
    counts = [fates.descendants(rows, time) for rows, time in zip(cells[:-1], joints, strict=False)]
    counts.append(fates.own_labels(cells[-1]))
    observed, least = [], np.full(len(columns), np.inf)
    for rows, count in zip(cells, counts, strict=True):
        values = dense(expression.take(rows, columns))
        observed.append(count.T @ values / np.maximum(count.sum(axis=0), 1e-300)[:, None])
        least = np.minimum(least, values.min(axis=0))

    tables = []
    for column in progress_bar(chosen.tolist(), "Gene trends"):
        for index, (begin, end) in enumerate(pairwise(joints)):
            own = times[(times >= begin) & (times <= end)]
            paths, weights = _paths_to_fate(fates, column, cells[index], counts[index][:, column], own, rng)
            # What paths and the linear map miss at either end is added back, so intervals meet in the data.
            first = observed[index][column] - decoder.decode(weights @ paths[:, 0])
            last = observed[index + 1][column] - decoder.decode(weights @ paths[:, -1])
            for step, time in enumerate(own if end == model.t1 else own[:-1]):
                values = (
                    decoder.decode(paths[:, step]) + first + (last - first) * (time - begin) / (end - begin)
                )
                mean, lower, upper = np.maximum(
                    [weights @ values, *_weighted_quantiles(values, weights)], least
                )
                place = {"fate": fates.names[column], "gene": names, "time": time}
                tables.append(
                    pd.DataFrame(
                        place
                        | {"mean": mean, "lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}
                    )
                )
    table = pd.concat(tables)
    order = np.lexsort([table["time"], table.index, pd.factorize(table["fate"])[0]])
    return table.iloc[order].reset_index(drop=True)


def _paths_to_fate(
    fates: Fates,
    column: int,
    rows: np.ndarray,
    counts: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw paths from the cells likeliest to reach a fate, weighed by whether each stays on its way."""
    model = fates.model
    rows = rows[systematic_sample(counts, _PATHS, rng)]
    paths = simulate_cells(model, rows, times[0], times, rng)[0]
    weights = np.empty(len(rows))
    for group in np.unique(model.study.groups[rows]).tolist():
        own, outlook = model.study.groups[rows] == group, fates.outlook(group)
        after = outlook.readers[outlook.course.arriving(times[-1])].read(paths[own, -1])[:, column]
        before = outlook.descendants(paths[own, 0], times[0])[:, column]
        weights[own] = after / np.maximum(before, 1e-3 * before.max())
    return paths, weights / weights.sum()


def _weighted_quantiles(values: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Average over a narrow window about each level, so that on few cells an edge does not hang on one."""
    order = values.argsort(axis=0)
    ascending, cumulative = np.take_along_axis(values, order, axis=0), weights[order].cumsum(axis=0)
    windows = (np.clip((cumulative - level) / _BAND_WINDOW + 0.5, 0, 1) for level in _BAND)
    return [(np.diff(window, axis=0, prepend=0) * ascending).sum(axis=0) for window in windows]
