"""Sparse cell-to-cell couplings, and the descendants and ancestors that follow from them."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from sc_sbm import _checks
from sc_sbm._flow.matching import sparse_plan
from sc_sbm._messages import progress_bar
from sc_sbm._model.model import Model
from sc_sbm._model.outliers import usual_range
from sc_sbm._model.simulation import Simulator, own_growth

_MANY_CELLS = 50_000
# A cell that dies keeps a trace of mass: an empty row would mean "anywhere" to CellRank.
_LEAST_MASS = 1e-6


def couple(
    model: Model, t0: float, t1: float, n_draws: int | None, rng: np.random.Generator
) -> sparse.csr_matrix:
    """Couple all cells at `t0` (rows) to all at `t1` (columns), in the object's order; the sum is 1.

    Each draw simulates the source cells to `t1` and matches them to the observed cells by exact transport,
    which, unlike nearest neighbours, gives every observed cell its equal share.
    """
    study, groups = model.study, model.groups_at_both(t0, t1)
    all_sources, all_targets = study.times.rows(t0), study.times.rows(t1)
    n_targets = sum(len(model.cells(t1, group)) for group in groups)
    size = max(len(all_sources), n_targets)
    n_draws = (
        int(np.clip(8 * _MANY_CELLS // size, 4, 16)) if n_draws is None else _checks.count(n_draws, "n_draws")
    )
    _checks.fits_in_memory(
        80.0 * size * n_draws, f"A coupling of {n_draws:,} draws a cell", "Lower `n_draws`."
    )
    parts = []
    for group in groups:
        sources, targets = model.cells(t0, group), model.cells(t1, group)
        # Few source cells draw several endpoints each, so that they can reach every target.
        sources = np.repeat(sources, math.ceil(len(targets) / len(sources) - 0.5) or 1)
        x, y = study.embedding.take(sources), study.embedding.take(targets)
        # The cost of one far outlier would round away the differences between all other cells.
        box = usual_range(y)
        y = y.clip(*box)
        simulator, own = Simulator.of(model, group, t0, t1), own_growth(model, sources)
        rows, columns = np.searchsorted(all_sources, sources), np.searchsorted(all_targets, targets)
        for _ in progress_bar(range(n_draws), f"Coupling {t0:g} to {t1:g}"):
            ends, weights = simulator.run(x, t0, np.array([t1]), rng, own)
            mass = np.maximum(weights[:, 0], _LEAST_MASS * (weights.mean() or 1.0))
            plan = sparse_plan(ends[:, 0].clip(*box), y, mass, 128 if size > _MANY_CELLS else 256, rng)
            parts.append(
                (plan.data * len(targets) / (n_targets * n_draws), rows[plan.row], columns[plan.col])
            )
    mass, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_matrix((mass, (rows, columns)), shape=(len(all_sources), len(all_targets)))


def trace(
    model: Model, rows: np.ndarray, time: float, rng: np.random.Generator, *, forward: bool
) -> np.ndarray:
    """Return weights that sum to 1 at each snapshot from `time` on, or back; NaN for other cells.

    A held-out snapshot gets its weights from the nearest joint on the way, and hands none on.
    """
    times = model.study.times
    weights = np.full(len(times.values), np.nan)
    weights[times.rows(time)] = 0
    weights[rows] = 1 / len(rows)
    # Only where every group has a joint can all of them go on from it.
    joints, known = model.shared_joints, time
    for other in (
        model.snapshots[model.snapshots > time] if forward else model.snapshots[model.snapshots < time][::-1]
    ):
        plan = couple(model, min(known, other), max(known, other), None, rng)
        held = weights[times.rows(known)]
        if forward:
            carried = plan.T @ held
        else:
            carried = plan @ (held / np.maximum(np.asarray(plan.sum(axis=0)).ravel(), 1e-300))
        weights[times.rows(other)] = carried / (carried.sum() or np.nan)
        known = other if other in joints else known
    return weights
