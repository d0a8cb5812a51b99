"""Fitting a model again: without one of its days, or at other values of ε."""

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
from sc_sbm._progress import progress_bar
from sc_sbm._statistics.held_out import SCORED_CELLS, HeldOut, inner_days

# A curve is flat if values this many times apart are tied.
_FLAT_RANGE = 9
# Scores are tied within this share of the best one, two standard errors, or what the cells can resolve.
_TIED_SHARE = 0.15
# Clones score the same cells at every value, without random draws, so far smaller gaps count.
_TIED_CLONAL_SHARE = 0.005
_N_DRAWS = 3


def refit(
    model: Model,
    seed: int,
    value: float | str,
    without: float | None = None,
    rates: list[float] | None = None,
) -> Model:
    """Fit again with `value` as ``epsilon``; `rates` set each group's ε per unit of time in its place.

    `without` a day, each group gets one bridge: across that day, or if it has no cells there, its first.
    """
    joints = [course.joints for course in model.courses]
    if without is not None:
        scored = [group for time, group in inner_days(model) if time == without]
        joints = [
            np.array([own[own < without][-1], own[own > without][0]]) if group in scored else own[:2]
            for group, own in enumerate(joints)
        ]
    epsilons = (
        None if rates is None else [rate * np.diff(own) for rate, own in zip(rates, joints, strict=True)]
    )
    design, settings = design_of(model, tuple(joints)), solver_settings(model.params, progress=False)
    return fit_model(design, model.params | {"epsilon": value}, settings, seed, epsilons=epsilons)


class Trials:
    """Refits of a model with its own settings, at the ε that `fit_bridge` would make of a number."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self._seed, design = model, seed, design_of(model)
        samples = [[x for _, x in own] for own in training_cells(design, model.params, seed)]
        self.auto = epsilon.from_noise(samples, design.joints)[0]
        units = epsilon.from_number(1.0, samples, design.joints, shared="control" in model.params)
        self._rates = [unit[0] / np.diff(own)[0] for unit, own in zip(units, design.joints, strict=True)]

    def fit(self, value: float, without: float | None = None) -> Model:
        """Fit at a value, with the same ε per unit of time whether a day is left out or not."""
        return refit(self.model, self._seed, value, without, [value * rate for rate in self._rates])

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
        groups = [group for day, group in inner_days(self.model) if day == time]
        trial, draws = self.fit(value, without=time), []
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
