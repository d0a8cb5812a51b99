"""Fitting the bridges of a design."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.embedding import dense
from sc_sbm._messages import progress_bar, warn
from sc_sbm._model.bending import bend
from sc_sbm._model.cell_map import CellMap
from sc_sbm._model.design import Design, known_log_growth
from sc_sbm._model.model import Course, Model, of_group
from sc_sbm._model.outliers import OUTLIER_FACTOR, far_outliers
from sc_sbm.core._fit import TRAINING_POINTS, center_and_scale, fit_quietly
from sc_sbm.core._mixture.settings import Settings

# exp() of a rate must stay finite, however long the unit of time.
_LARGEST_LOG_RATE = 700


def solver_settings(params: Mapping[str, Any], **overrides: Any) -> Settings:
    """Pick the solver's settings out of a fit's parameters."""
    return Settings(
        **{field.name: params[field.name] for field in fields(Settings) if field.name in params} | overrides
    )


def design_of(model: Model, joints: tuple[np.ndarray, ...] | None = None) -> Design:
    """Return the design of a stored fit, or the same with other time points."""
    joints = tuple(course.joints for course in model.courses) if joints is None else joints
    for group, points in enumerate(joints):
        for time in points:
            model.cells(time, group)
    growth = known_log_growth(model.study, model.params.get("growth_key"), joints)
    return Design(model.study, joints, model.group_names, growth)


def check_growth_unchanged(model: Model) -> None:
    """Refuse to refit with other known rates than the stored fit had."""
    if "growth_key" not in model.params or model.log_growth is None:
        return
    design = design_of(model)
    now: Any = design.known_log_growth
    if "growth_penalty" in model.params:
        now = now + _learned_log_growth(design, model.courses, progress=True)
    fitted = ~np.isnan(model.log_growth + now)
    if not np.allclose(np.exp(now[fitted]), np.exp(model.log_growth[fitted]), rtol=1e-4, atol=0):
        raise ValueError(
            f"The model is stale: obs[{model.params['growth_key']!r}] has changed since the fit, so a refit "
            "would use other growth. Run sc_sbm.tl.fit_bridge again."
        )


def fit_model(
    design: Design,
    params: dict[str, Any],
    settings: Settings,
    seed: int,
    *,
    resample: bool = False,
    volatilities: list[float] | None = None,
) -> Model:
    """Fit every interval of every group that has time points.

    `resample` draws the cells with replacement. `volatilities` are each group's variance per unit of time,
    in place of what ``params["epsilon"]`` implies.
    """
    courses = []
    for group in progress_bar(
        range(len(design.joints)), "Groups", show=settings.progress and len(design.joints) > 1
    ):
        joints, rng = design.joints[group], np.random.default_rng([seed, group])
        samples = [_training_cells(design, time, group, rng, resample=resample) for time in joints]
        bridges, grown, lengths = [], [], np.diff(joints)
        if volatilities is not None:
            volatility = volatilities[group]
        else:
            volatility = (
                params["epsilon"] * center_and_scale([x for _, x in samples])[1] ** 2 / np.median(lengths)
            )
        for index in progress_bar(
            range(len(lengths)), "Intervals", show=settings.progress and len(lengths) > 1
        ):
            (rows, x0), (_, x1) = samples[index : index + 2]
            known = design.known_log_growth
            weights = None if known is None else np.exp(lengths[index] * known[rows])
            grown.append(weights)
            epsilon = float(volatility * lengths[index])
            bridges.append(fit_quietly(x0, x1, epsilon, settings, params["plan"], weights, rng)[0])
        if params.get("interpolation") == "smooth":
            bridges = list(bend(joints, bridges, [x for _, x in samples], grown, rng))
        sizes = np.array([len(design.study.rows(time, group)) for time in joints])
        courses.append(Course(joints, tuple(bridges), sizes))
    growth = design.known_log_growth
    if settings.growth_penalty is not None:
        learned = _learned_log_growth(design, courses, progress=settings.progress)
        growth = learned + (0 if growth is None else growth)
    return Model(design.study, params, tuple(courses), design.group_names, growth)


def _training_cells(
    design: Design, time: float, group: int, rng: np.random.Generator, *, resample: bool
) -> tuple[np.ndarray, np.ndarray]:
    rows = at_most(design.study.rows(time, group), TRAINING_POINTS, rng)
    x = design.study.embedding.take(rows)
    far = far_outliers(x)
    if far.any():
        warn(
            f"{far.sum()} cells{of_group(design.group_names, group)} at time {time:g} are outliers, over "
            f"{OUTLIER_FACTOR} times as far from the centre as the rest, and are left out of training. "
            "Check them for doublets or failed cells."
        )
        rows, x = rows[~far], x[~far]
    if resample:
        drawn = rng.integers(len(rows), size=len(rows))
        rows, x = rows[drawn], x[drawn]
    return rows, x


def _learned_log_growth(design: Design, courses: Sequence[Course], *, progress: bool) -> np.ndarray:
    tasks, pairs = design.study.tasks(np.unique(np.concatenate([course.joints[:-1] for course in courses])))

    def log_rate(batch: Any) -> list[np.ndarray | None]:
        group, time = pairs[batch.task]
        course = courses[group]
        if time not in course.joints[:-1]:
            return [None]
        index = course.leaving(time)
        rate = np.log(course.bridges[index].growth(batch.x)) / np.diff(course.joints)[index]
        if rate.max() > _LARGEST_LOG_RATE:
            raise ValueError(
                f"The growth per unit of time from time {time:g} overflows, as the interval is so small a "
                "part of one unit. Give the times in a shorter unit."
            )
        return [rate]

    cell_map = CellMap(log_rate, [((), np.float64)], 0, "Growth", progress=progress)
    return dense(cell_map.run(design.study.embedding, tasks)[0])
