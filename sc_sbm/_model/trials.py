"""Fitting a model again at other values of ε."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._messages import progress_bar
from sc_sbm._model import diagnostics, epsilon
from sc_sbm._model.fitting import design_of, fit_model, solver_settings, training_cells
from sc_sbm._model.model import Model
from sc_sbm._model.scoring import SCORED_CELLS, HeldOut

# A curve is flat if values this many times apart are tied.
FLAT_RANGE = 9
# Scores are tied within this share of the best one, or within two standard errors.
_TIED_SHARE = 0.15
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
        means = table.groupby("epsilon")["energy_distance"].mean()
        margin = max(_TIED_SHARE * means.min(), 2 * error)
        return table, means.index[means <= means.min() + margin].tolist()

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
        }
        return scores.mean().to_dict() | measured


def groups_to_score(model: Model, time: float) -> list[int]:
    """Return the groups that have cells at a time between two of their own."""
    return [
        group
        for group, course in enumerate(model.courses)
        if course.joints[0] < time < course.joints[-1] and len(model.study.rows(time, group)) > 1
    ]
