"""Scoring a held-out time point, beside simple baselines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import at_most
from sc_sbm._model.model import Model
from sc_sbm._model.simulation import Simulator
from sc_sbm._numerics.energy import mean_distance, mean_spread
from sc_sbm._numerics.transport import exact_plan, systematic_sample
from sc_sbm._progress import progress_bar

SCORED_CELLS = 5000
_OT_CELLS = 2000

Cloud = tuple[np.ndarray, np.ndarray]  # points and their weights


class HeldOut:
    """One group's cells at a time point that its fit left out, and those at the joints on either side."""

    def __init__(self, model: Model, group: int, time: float, most: int, rng: np.random.Generator) -> None:
        course, take = model.courses[group], model.study.embedding.take
        index = course.arriving(time)
        self._time, self._rng, self._share = time, rng, course.local_time(time, index)
        self._t0, self._t1 = course.joints[index : index + 2]
        start, observed, end = (at_most(model.cells(t, group), most, rng) for t in (self._t0, time, self._t1))
        self._start, self._end = take(start), take(end)
        self._simulator = Simulator.of(model, group, self._t0, time)
        self._kinds = model.lineage.kinds[start]
        self._rates = self._simulator.log_growth(self._start, self._kinds, self._t0, model.own_growth(start))
        self._observed = take(observed), np.full(len(observed), 1 / len(observed))
        self._observed_spread = mean_spread(*self._observed, rng, single=True)

    def prediction(self) -> Cloud:
        """Draw once from each start cell."""
        paths, weights, _ = self._simulator.run(
            self._start, self._kinds, self._t0, np.array([self._time]), self._rng, self._rates
        )
        return paths[:, 0], weights[:, 0]

    def baselines(self) -> Iterator[tuple[str, Cloud]]:
        """Yield what one could predict without a bridge, from the same cells and the same growth."""
        x0, x1, share, rng = self._start, self._end, self._share, self._rng
        grown, final = (np.exp(self._rates * (time - self._t0)) for time in (self._time, self._t1))
        yield "start", (x0, grown)
        yield "end", (x1, np.ones(len(x1)))
        mixed = np.r_[(1 - share) * grown / grown.sum(), np.full(len(x1), share / len(x1))]
        yield "mixture", (np.concatenate([x0, x1]), mixed)
        partners = systematic_sample(np.ones(len(x1)), len(x0), rng)
        yield "independent", (x0 + share * (x1[rng.permutation(partners)] - x0), grown)

        i = at_most(np.flatnonzero(final > 1e-12 * final.max()), _OT_CELLS, rng)
        j = at_most(np.arange(len(x1)), _OT_CELLS, rng)
        origin = x1.mean(axis=0, dtype=np.float64)
        plan = exact_plan(x0[i] - origin, x1[j] - origin, final[i])
        # Like the bridge, each start cell draws one endpoint, so that the two estimates are alike in bias.
        cumulative = plan.cumsum(axis=1)
        partners = j[(cumulative < rng.random((len(i), 1)) * cumulative[:, -1:]).sum(axis=1)]
        yield "ot", (x0[i] + share * (x1[partners] - x0[i]), grown[i])

    def score(self, cloud: Cloud) -> dict[str, float]:
        """Return the energy distance to the observed cells, as they are and with both means at one point."""
        (x, weights), (y, y_weights) = cloud, self._observed
        weights = weights / weights.sum()
        spreads = mean_spread(x, weights, self._rng, single=True) + self._observed_spread
        shifts = {"energy_distance": 0, "centered_energy_distance": y_weights @ y - weights @ x}
        return {
            name: 2 * mean_distance(x + shift, y, weights, y_weights, self._rng, single=True) - spreads
            for name, shift in shifts.items()
        }


def inner_days(model: Model) -> list[tuple[float, int]]:
    """Return each time and group that has cells to score between two of the group's fitted days."""
    return [
        (time, group)
        for time in model.snapshots.tolist()
        for group, course in enumerate(model.courses)
        if course.joints[0] < time < course.joints[-1] and len(model.study.rows(time, group)) > 1
    ]


def holdout_table(model: Model, most: int, rng: np.random.Generator) -> pd.DataFrame:
    """Score the bridge and the baselines on every time point that a group's fit left out."""
    left_out = [(time, group) for time, group in inner_days(model) if time not in model.courses[group].joints]
    if not left_out:
        raise ValueError(
            f"The fit left out no observed time point, so there is nothing to score. {_fit_needed(model)}"
        )
    rows = []
    for time, group in progress_bar(left_out, "Scoring"):
        held_out = HeldOut(model, group, time, most, rng)
        place = {"time": time} | ({} if model.group_names is None else {"group": model.group_names[group]})
        for method, cloud in [("bridge", held_out.prediction()), *held_out.baselines()]:
            rows.append(place | {"method": method} | held_out.score(cloud))
    return pd.DataFrame(rows)


def _fit_needed(model: Model) -> str:
    points = model.study.times.points
    if len(points) < 3:
        return "Holding one out needs cells of at least three time points."
    first = min(int(np.searchsorted(points, model.t0)), len(points) - 3)
    t0, inner, t1 = points[first : first + 3]
    span = f"{model.params['time_key']!r}, t0={t0:.12g}, t1={t1:.12g}"
    return (
        f"To hold out time {inner:g}, run sc_sbm.tl.fit_bridge(adata, {span}, key_added='check') with the "
        "fit's other arguments, and pass key='check' here."
    )
