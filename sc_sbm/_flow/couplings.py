"""Sparse cell-to-cell couplings: a few draws from the flow for each cell, with exact marginals."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sc_sbm import _checks
from sc_sbm._flow.fates import warn_of_death
from sc_sbm._flow.flow import Flow, Flows, living
from sc_sbm._flow.reader import parts
from sc_sbm._flow.tables import groups_with, no_group
from sc_sbm._numerics.clusters import squared_distances
from sc_sbm._numerics.runtime import one_thread, side_by_side
from sc_sbm._progress import progress_bar

_MANY_CELLS = 50_000


def couple(
    flows: Flows, t0: float, t1: float, n_draws: int | None, rng: np.random.Generator
) -> sparse.csr_matrix:
    """Couple all cells at `t0` (rows) to all at `t1` (columns), in the object's order; the sum is 1."""
    model, groups = flows.model, groups_with(flows.model, t0, t1)
    if not groups:
        raise no_group(t0, t1)
    all_sources, all_targets = model.study.times.rows(t0), model.study.times.rows(t1)
    sizes = np.array([[len(model.cells(time, group)) for time in (t0, t1)] for group in groups])
    size = int(sizes.max(axis=1).sum())
    n_draws = (
        int(np.clip(8 * _MANY_CELLS // size, 4, 16)) if n_draws is None else _checks.count(n_draws, "n_draws")
    )
    _checks.fits_in_memory(
        120.0 * size * n_draws, f"A coupling of {n_draws:,} draws a cell", "Lower `n_draws`."
    )
    entries, n_dead = [], 0
    for group, (n_sources, n_targets) in zip(progress_bar(groups, "Coupling"), sizes, strict=True):
        flow = flows[group]
        with one_thread():
            # Few source cells draw more often each, so that they can reach every target.
            mass, landmarks = _draw(flow, t0, t1, n_draws * max(round(n_targets / n_sources), 1), rng)
            shares, sources, targets = _deliver(flow, t0, t1, mass, landmarks, rng)
        n_dead += int((mass == 0).sum())
        rows = np.searchsorted(all_sources, model.cells(t0, group))
        columns = np.searchsorted(all_targets, model.cells(t1, group))
        entries.append((shares * n_sources / sizes[:, 0].sum(), rows[sources], columns[targets]))
        flows.release(group)
    if n_dead:
        warn_of_death(model, f"From time {t0:g} to {t1:g}, {n_dead} cells have")
    mass, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_matrix((mass, (rows, columns)), shape=(len(all_sources), len(all_targets)))


def _draw(
    flow: Flow, start: float, stop: float, n_draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each source cell's descendants, and the landmarks at `stop` of some of them."""
    first, rows = flow.steps(start, stop)[0], flow.model.cells(start)
    n_landmarks, reader = len(flow.day(stop).centers), first.reader(start)
    ahead = flow.backward(np.eye(n_landmarks), start, stop)(start).values.astype(np.float32)

    def draw(cells: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
        x, kinds, offsets = cells
        counts = reader.shares(x, kinds)
        if first.stop < stop:
            counts = living(counts.astype(np.float32) @ ahead)[:, :-1]
        cumulative, places = np.cumsum(counts, axis=1, dtype=np.float64), np.arange(len(x))[:, None]
        totals = cumulative[:, -1].copy()
        # Evenly spaced levels, and all rows in one search.
        cumulative /= np.maximum(totals, 1e-300)[:, None]
        cumulative += 2 * places
        levels = (np.arange(n_draws) + offsets) / n_draws + 2 * places
        found = np.searchsorted(cumulative.ravel(), levels) - n_landmarks * places
        return totals, found.clip(max=n_landmarks - 1)

    mass, landmarks = np.empty(len(rows)), np.empty((len(rows), n_draws), dtype=np.int16)
    for part, x in flow.chunks(rows):
        kinds, offsets = flow.model.lineage.kinds[rows[part]], rng.random((len(x), 1))
        drawn = side_by_side(draw, [(x[own], kinds[own], offsets[own]) for own in parts(len(x))], x.size)
        totals, landmarks[part] = map(np.concatenate, zip(*drawn, strict=True))
        mass[part] = 1 if flow.model.log_growth is None else totals * flow.growth(rows[part], start, stop, x)
    return mass, landmarks


def _deliver(
    flow: Flow, start: float, stop: float, mass: np.ndarray, landmarks: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hand the draws to the cells of their landmarks, evenly within each: shares, sources and targets."""
    import ot  # slow to import

    day, lineage, rows = flow.day(stop), flow.model.lineage, flow.model.cells(start)
    alive, n = np.flatnonzero(mass > 0), len(day.centers)
    order = rng.permutation(len(alive) * landmarks.shape[1])
    # A pile is what the cells of one kind have drawn of one landmark.
    drawn = (landmarks[alive] + n * lineage.kinds[rows[alive], None].astype(np.int32)).ravel()[order]
    order = order[drawn.argsort(kind="stable")]
    sources, drawn = alive[order // landmarks.shape[1]], np.sort(drawn, kind="stable")
    if not len(sources):
        return np.zeros(0), sources, sources
    parcels, wanted = mass[sources] / mass[sources].sum(), day.sizes.astype(np.float64)
    # Not every later cell gets its share if some came from outside, or a lineage binds a day that was left
    # out.
    is_whole = all(step.reached.all() for step in flow.steps(start, stop))
    if lineage.is_stated and not (is_whole and start in flow.course.joints):
        wanted = np.bincount(day.labels, next(flow.forward(rows, start, [stop]))).astype(np.float64)

    # By chance a landmark gets a little more or less than its share. The surplus goes the shortest allowed
    # way.
    centers, loads = day.centers - day.centers.mean(axis=0), np.bincount(drawn, parcels)
    piles, distances = np.flatnonzero(loads), np.sqrt(squared_distances(centers, centers).clip(min=0))
    allowed = lineage.allowed[np.ix_(piles // n, day.kinds)]
    costs = np.where(allowed, distances[piles % n] / (distances.max() or 1), len(lineage.allowed) + 1)
    moves = ot.emd(loads[piles] / loads.sum(), wanted / wanted.sum(), costs, numItermax=10**7)
    origins, goals = moves.nonzero()
    parcels, pieces, routes = _overlaps(parcels, moves[origins, goals])
    order = goals[routes].astype(np.int16).argsort(kind="stable")
    cells = rng.permutation(len(day.rows))
    cells = cells[day.labels[cells].argsort(kind="stable")]
    shares, portions, places = _overlaps(parcels[order], (wanted / day.sizes)[day.labels[cells]])
    sources, targets = sources[pieces[order][portions]], cells[places]
    # Within the balance's tolerance, a trace may have found no allowed way.
    kept = lineage.allowed[lineage.kinds[rows[sources]], lineage.kinds[day.rows[targets]]]
    return shares[kept] / shares[kept].sum(), sources[kept], targets[kept]


def _overlaps(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lay two rows of masses side by side; return each overlap's mass, and its place in either row."""
    a, b = (ends / ends[-1] for ends in (np.cumsum(a), np.cumsum(b)))
    cuts = np.sort(np.r_[0, a, b], kind="stable")
    mass = np.diff(cuts)
    real = mass > 1e-14  # Ends that only rounding tells apart would join cells of two types.
    middles = (cuts[:-1] + mass / 2)[real]
    return mass[real], np.searchsorted(a, middles), np.searchsorted(b, middles)
