"""Expression along the way to a fate."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm import _checks
from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import dense
from sc_sbm._anndata.genes import Expression
from sc_sbm._flow.fates import Fates
from sc_sbm._flow.stored_fates import find_fates, rebuild_fates
from sc_sbm._genes.decoder import Decoder, room
from sc_sbm._messages import progress_bar
from sc_sbm._model.model import Model
from sc_sbm._model.outliers import without_outliers
from sc_sbm._model.simulation import simulate_cells
from sc_sbm._numerics.transport import systematic_sample

_CELLS = 5000
_PATHS = 1000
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
    observed, low, high = [], decoder.low, decoder.high
    for rows, count in zip(cells, counts, strict=True):
        values = dense(expression.take(rows, columns))
        observed.append({column: _summary(values, values, count[:, column]) for column in chosen.tolist()})
        low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))

    tables = []
    for column, index in progress_bar(list(product(chosen.tolist(), range(len(joints) - 1))), "Gene trends"):
        own = times[(times >= joints[index]) & (times <= joints[index + 1])]
        ends = np.array([observed[index][column], observed[index + 1][column]])
        course = _between(ends, own, decoder, fates, column, cells[index], counts[index][:, column], rng)
        for time, (mean, lower, upper) in zip(own, course.clip(low, high), strict=True):
            if time < own[-1] or time == times[-1]:
                band = {"lower": np.minimum(lower, mean), "upper": np.maximum(upper, mean)}
                tables.append(
                    pd.DataFrame(
                        {"fate": fates.names[column], "gene": names, "time": time, "mean": mean} | band
                    )
                )
    table = pd.concat(tables)
    order = np.lexsort([table["time"], table.index, pd.factorize(table["fate"])[0]])
    return table.iloc[order].reset_index(drop=True)


def _between(
    ends: np.ndarray,
    times: np.ndarray,
    decoder: Decoder,
    fates: Fates,
    column: int,
    rows: np.ndarray,
    counts: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a fate's summaries through an interval, (times, 3, genes), given those observed at its ends."""
    if len(times) == 2:
        return ends
    rows = rows[systematic_sample(counts, _PATHS, rng)]
    paths, weights = _paths_to_fate(fates, column, rows, times, rng)
    groups, chances, summaries = fates.model.study.groups[rows], rng.random(len(rows)), []
    for time, points in zip(times, paths.swapaxes(0, 1), strict=True):
        near = decoder.near(points, time, groups)
        summaries.append(
            _summary(decoder.expected(points, near), decoder.drawn(points, near, chances), weights)
        )
    return _meeting(np.array(summaries), ends, (times - times[0]) / np.ptp(times), decoder)


def _meeting(course: np.ndarray, ends: np.ndarray, progress: np.ndarray, decoder: Decoder) -> np.ndarray:
    """Add back what paths and decoder miss at either end, so that intervals meet in the data."""
    space, met = room(course, decoder.low, decoder.high), course.copy()
    for end, share in ((0, 1 - progress), (-1, progress)):
        # A miss fades as the gene nears the end of its range, where a small offset would pass many cells.
        fading = np.divide(space, space[end], out=np.ones_like(space), where=space < space[end])
        met += share[:, None, None] * fading * (ends[end] - course[end])
    return met


def _paths_to_fate(
    fates: Fates,
    column: int,
    rows: np.ndarray,
    times: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw paths from cells that were chosen for a fate, weighed by whether each stays on its way."""
    model = fates.model
    paths = simulate_cells(model, rows, times[0], times, rng)[0]
    weights = np.empty(len(rows))
    for group in np.unique(model.study.groups[rows]).tolist():
        own, outlook = model.study.groups[rows] == group, fates.outlook(group)
        after = outlook.readers[outlook.course.arriving(times[-1])].read(paths[own, -1])[:, column]
        before = outlook.descendants(paths[own, 0], times[0])[:, column]
        weights[own] = after / np.maximum(before, 1e-3 * before.max())
    return paths, weights


def _summary(expected: np.ndarray, single: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each gene's mean, and the edges of the band of single cells."""
    weights = weights / weights.sum()
    return np.array([weights @ expected, *_weighted_quantiles(single, weights)])


def _weighted_quantiles(values: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Average over a narrow window about each level, so that on few cells an edge does not hang on one."""
    order = values.argsort(axis=0)
    ascending, cumulative = np.take_along_axis(values, order, axis=0), weights[order].cumsum(axis=0)
    windows = (np.clip((cumulative - level) / _BAND_WINDOW + 0.5, 0, 1) for level in _BAND)
    return [(np.diff(window, axis=0, prepend=0) * ascending).sum(axis=0) for window in windows]
