"""Fitting a model again at other values of ε."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import at_most
from sc_sbm._model import diagnostics, epsilon
from sc_sbm._model.fitting import design_of, fit_model, solver_settings, training_cells
from sc_sbm._model.model import Model
from sc_sbm._model.scoring import SCORED_CELLS, HeldOut
from sc_sbm._progress import progress_bar

# A curve is flat if values this many times apart are tied.
_FLAT_RANGE = 9
# Scores are tied within this share of the best one, two standard errors, or what the cells can resolve.
_TIED_SHARE = 0.15
# Clones score the same cells at every value, without random draws, so far smaller gaps count.
_TIED_CLONAL_SHARE = 0.005
_N_DRAWS = 3


class Trials:
    """Refits of a model with its own settings, at the ε that `fit_bridge` would make of a number."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self._seed, design = model, seed, design_of(model)
        samples = [[x for _, x in own] for own in training_cells(design, seed)]
        self.auto = epsilon.from_noise(samples, design.joints)[0]
        self._per_unit = epsilon.from_number(1.0, samples, design.joints, shared="control" in model.params)

    def fit(self, value: float, joints: tuple[np.ndarray, ...] | None = None) -> Model:
        """Fit at a value, on the model's time points or on others, with the same ε per unit of time."""
        design, courses = design_of(self.model, joints), self.model.courses
        epsilons = [
            value * unit[0] / np.diff(course.joints)[0] * np.diff(own)
            for unit, course, own in zip(self._per_unit, courses, design.joints, strict=True)
        ]
        settings = solver_settings(self.model.params, progress=False)
        return fit_model(
            design, self.model.params | {"epsilon": value}, settings, self._seed, epsilons=epsilons
        )

    def preferred(self, tied: list[float]) -> float:
        """Choose among ascending values that score alike: the least that is not overconfident."""
        return next((value for value in tied if value >= self.auto / 1.8), tied[-1])

    def on_held_out_days(self, grid: list[float], times: list[float]) -> tuple[pd.DataFrame, list[float]]:
        """Return the scores of each value with each time left out, and the values that tie for the best."""
        trials = progress_bar(list(product(grid, times)), "Trying epsilon")
        table = pd.DataFrame(
            [{"epsilon": value, "time": time} | self._score(value, time) for value, time in trials]
        )
        error = np.sqrt(2 * table.pop("variance").mean() / len(times))
        means = mean_scores(table)
        margin = max(_TIED_SHARE * means.min(), 2 * error, table.pop("resolution").mean())
        return table, means.index[means <= means.min() + margin].tolist()

    def on_clones(
        self, grid: list[float], score: Callable[[Model], pd.DataFrame]
    ) -> tuple[pd.DataFrame, list[float]]:
        """Return the scores of each value at each time, and the values that tie for the best.

        `score` gives the same cells for every fit, with their `time` and `clone`, and last, their loss.
        """
        trials, converged = [], []
        for value in progress_bar(grid, "Trying epsilon"):
            trial = self.fit(value)
            trials.append(score(trial))
            converged.append(diagnostics.record(trial)["converged"])
        name = trials[0].columns[-1]
        losses = np.column_stack([cells[name] for cells in trials])
        alive = ~np.isnan(losses).any(axis=1)
        if not alive.any():
            raise ValueError("All the cells with later sisters die in this fit. Check their growth rates.")
        cells, losses = trials[0][alive], losses[alive]
        tables = [
            cells.assign(**{name: own}).groupby("time")[name].agg(**{name: "mean", "n_cells": "size"})
            for own in losses.T
        ]
        table = pd.concat(tables, keys=grid, names=["epsilon"]).reset_index()
        table["converged"] = np.repeat(converged, len(tables[0]))
        tied = _ties_among_clones(losses, pd.factorize(cells["clone"])[0])
        return table, np.array(grid)[tied].tolist()

    def _score(self, value: float, time: float) -> dict[str, Any]:
        groups = groups_to_score(self.model, time)
        joints = tuple(
            np.array([own[own < time][-1], own[own > time][0]]) if group in groups else own[:2]
            for group, own in enumerate(course.joints for course in self.model.courses)
        )
        trial, draws = self.fit(value, joints), []
        for group in groups:
            held_out = HeldOut(trial, group, time, SCORED_CELLS // 2, np.random.default_rng(self._seed))
            draws.append(pd.DataFrame([held_out.score(held_out.prediction()) for _ in range(_N_DRAWS)]))
        scores = pd.concat(draws).groupby(level=0).mean()
        measured = {
            "converged": diagnostics.record(trial)["converged"],
            "variance": scores["energy_distance"].var(),
            "resolution": np.mean([self._resolution(time, group) for group in groups]),
        }
        return scores.mean().to_dict() | measured

    def _resolution(self, time: float, group: int) -> float:
        """Return about how far the scored cells lie, by chance, from the population that they stand for."""
        rows = at_most(self.model.cells(time, group), SCORED_CELLS // 2, np.random.default_rng(self._seed))
        x = self.model.study.embedding.take(rows)
        return float(np.sqrt(2 * x.var(axis=0, dtype=np.float64).sum()) / len(x))


def is_flat(tied: Sequence[float]) -> bool:
    """Whether ascending values that score alike lie too far apart to tell ε."""
    return bool(tied[-1] >= _FLAT_RANGE * tied[0])


def score_name(table: pd.DataFrame) -> str:
    """Return the column by which a table of trials is judged."""
    return "brier" if "brier" in table else "energy_distance"


def mean_scores(table: pd.DataFrame) -> pd.Series:
    """Return each value's score: the mean over held-out days, or over the cells that have sisters."""
    weights = table["n_cells"] if "n_cells" in table else pd.Series(1, table.index)
    values = table["epsilon"]
    return (table[score_name(table)] * weights).groupby(values).sum() / weights.groupby(values).sum()


def _ties_among_clones(losses: np.ndarray, clones: np.ndarray) -> np.ndarray:
    """Return which columns are within two standard errors of the best; a clone's cells err together."""
    means, n_clones = losses.mean(axis=0), clones.max() + 1
    if n_clones < 2:
        return np.ones(len(means), dtype=bool)
    gaps = losses - losses[:, [means.argmin()]]
    by_clone = pd.DataFrame(gaps - gaps.mean(axis=0)).groupby(clones).sum().to_numpy()
    errors = np.sqrt(np.square(by_clone).sum(axis=0) * n_clones / (n_clones - 1)) / len(losses)
    return gaps.mean(axis=0) <= np.maximum(2 * errors, _TIED_CLONAL_SHARE * means.min())


def groups_to_score(model: Model, time: float) -> list[int]:
    """Return the groups that have cells at a time between two of their own."""
    return [
        group
        for group, course in enumerate(model.courses)
        if course.joints[0] < time < course.joints[-1] and len(model.study.rows(time, group)) > 1
    ]
