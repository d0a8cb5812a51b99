"""Fitting the bridges of a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._messages import logger, warn
from sc_sbm._model import epsilon
from sc_sbm._model.bending import bend
from sc_sbm._model.design import Design
from sc_sbm._model.growth import known_log_growth, used_log_growth
from sc_sbm._model.model import Course, Model, of_group
from sc_sbm._model.outliers import OUTLIER_FACTOR, far_outliers
from sc_sbm._model.sampling import SAMPLING, sampling_penalties
from sc_sbm._numerics.runtime import in_parallel
from sc_sbm.core import Bridge
from sc_sbm.core._fit import TRAINING_POINTS, fit_quietly
from sc_sbm.core._mixture.settings import Settings

# The training cells of all groups and time points are in memory at once.
_MOST_CELLS, _LEAST_CELLS_A_DAY = 2_000_000, 5000

Cells = tuple[np.ndarray, np.ndarray]  # rows, and their positions


def solver_settings(params: Mapping[str, Any], **overrides: Any) -> Settings:
    """Pick the solver's settings out of a fit's parameters."""
    asked = {field.name: params[field.name] for field in fields(Settings) if field.name in params}
    if isinstance(penalty := asked.get("growth_penalty"), str):
        if penalty != SAMPLING:
            raise ValueError(f"`growth_penalty` must be a positive number or {SAMPLING!r}, not {penalty!r}.")
        asked["growth_penalty"] = 1.0  # Each interval gets its own.
    return Settings(**asked | overrides)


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
    learned = "growth_penalty" in model.params
    now: Any = used_log_growth(model.study, model.courses, design.known_log_growth, learned=learned)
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
    epsilons: list[np.ndarray] | None = None,
) -> Model:
    """Fit every interval of every group.

    `resample` draws the cells with replacement. `epsilons` are each group's and interval's ε in the data's
    units, in place of what ``params["epsilon"]`` implies; that is a number in the result.
    """
    cells, known = training_cells(design, seed, resample=resample), design.known_log_growth
    samples, groups = [[x for _, x in own] for own in cells], range(len(cells))
    if epsilons is None and params["epsilon"] == epsilon.AUTO:
        chosen, epsilons = epsilon.from_noise(samples, design.joints)
        params = params | {"epsilon": chosen, "epsilon_auto": True}
        logger.info("Chose epsilon=%.3g from the noise in the data.", chosen)
    elif epsilons is None:
        epsilons = epsilon.from_number(params["epsilon"], samples, design.joints, shared="control" in params)
    weights = [
        [
            None if known is None else np.exp(length * known[rows])
            for (rows, _), length in zip(own, np.diff(joints), strict=False)
        ]
        for own, joints in zip(cells, design.joints, strict=True)
    ]
    penalties: list[Any] = [[settings.growth_penalty] * len(own) for own in weights]
    if params.get("growth_penalty") == SAMPLING:
        penalties = [sampling_penalties(samples[g], weights[g], epsilons[g]) for g in groups]
        logger.info(
            "Chose growth penalties from %.3g to %.3g.", min(map(min, penalties)), max(map(max, penalties))
        )

    def fit(place: tuple[int, int]) -> Bridge:
        group, index = place
        x0, x1 = samples[group][index : index + 2]
        own, rng = (
            replace(settings, growth_penalty=penalties[group][index]),
            np.random.default_rng([seed, *place]),
        )
        return fit_quietly(
            x0, x1, float(epsilons[group][index]), own, params["plan"], weights[group][index], rng
        )[0]

    fitted = iter(
        in_parallel(fit, [(g, index) for g in groups for index in range(len(weights[g]))], "Fitting")
    )
    courses = []
    for group, joints in enumerate(design.joints):
        bridges = tuple(next(fitted) for _ in joints[1:])
        if params["interpolation"] == "smooth":
            bridges = bend(
                joints, bridges, samples[group], weights[group], np.random.default_rng([seed, group, 0, 1])
            )
        courses.append(
            Course(joints, bridges, np.array([len(design.study.rows(time, group)) for time in joints]))
        )
    growth = used_log_growth(design.study, courses, known, learned=settings.growth_penalty is not None)
    return Model(design.study, params, tuple(courses), design.group_names, growth)


def training_cells(design: Design, seed: int, *, resample: bool = False) -> list[list[Cells]]:
    """Return each group's cells at each of its time points; a control's are read once."""
    most = int(np.clip(_MOST_CELLS // sum(map(len, design.joints)), _LEAST_CELLS_A_DAY, TRAINING_POINTS))
    study, rng, read = design.study, np.random.default_rng([seed, 0, 0, 2]), {}

    def cells(time: float, group: int) -> Cells:
        rows = study.rows(time, group)
        is_shared = study.control is not None and study.control.cells[rows].all()
        if (key := (time, None if is_shared else group)) not in read:
            where = f"{of_group(design.group_names, key[1])} at time {time:g}"
            rows, x = _usual_cells(design, at_most(rows, most, rng), where)
            drawn = rng.integers(len(rows), size=len(rows)) if resample else slice(None)
            read[key] = rows[drawn], x[drawn]
        return read[key]

    return [[cells(time, group) for time in joints] for group, joints in enumerate(design.joints)]


def _usual_cells(design: Design, rows: np.ndarray, where: str) -> Cells:
    x = design.study.embedding.take(rows)
    far = far_outliers(x)
    if not far.any():
        return rows, x
    warn(
        f"{far.sum()} cells{where} are outliers, over {OUTLIER_FACTOR} times as far from the centre as the "
        "rest, and are left out of training. Check them for doublets or failed cells."
    )
    return rows[~far], x[~far]
