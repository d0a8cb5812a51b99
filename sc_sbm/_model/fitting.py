"""Fitting the bridges of a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._design.design import Design
from sc_sbm._design.known_growth import known_log_growth
from sc_sbm._design.lineage import Lineage
from sc_sbm._design.study import of_group
from sc_sbm._messages import logger, warn
from sc_sbm._model import epsilon
from sc_sbm._model.course import Course
from sc_sbm._model.growth import used_log_growth
from sc_sbm._model.learning import SAMPLING, STATES, Snapshot, learn_growth
from sc_sbm._model.model import Model
from sc_sbm._numerics.kinds import Kinds
from sc_sbm._numerics.outliers import OUTLIER_FACTOR, far_outliers
from sc_sbm._numerics.runtime import in_parallel
from sc_sbm.core import Bridge, _internal
from sc_sbm.core._internal import TRAINING_POINTS, Settings

# The training cells of all groups and time points are in memory at once.
_MOST_CELLS, _LEAST_CELLS_A_DAY = 2_000_000, 5000

Cells = tuple[np.ndarray, np.ndarray]  # rows, and their positions


def solver_settings(params: Mapping[str, Any], **overrides: Any) -> Settings:
    """Pick the solver's settings out of a fit's parameters."""
    asked = {field.name: params[field.name] for field in fields(Settings) if field.name in params}
    if isinstance(penalty := asked.get("growth_penalty"), str):
        if penalty not in (STATES, SAMPLING):
            raise ValueError(
                f"`growth_penalty` must be {STATES!r}, a positive number or {SAMPLING!r}, not {penalty!r}."
            )
        asked["growth_penalty"] = 1.0  # Any number: the solver is handed the growth itself.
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
    now: Any = used_log_growth(model.study, model.courses, design.known_log_growth, model.params)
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
    epsilons: list[np.ndarray] | None = None,
) -> Model:
    """Fit every interval of every group.

    `epsilons` are each group's and interval's ε in the data's units, in place of what ``params["epsilon"]``
    implies; that is a number in the result.
    """
    cells, known = training_cells(design, params, seed), design.known_log_growth
    samples, groups = [[x for _, x in own] for own in cells], range(len(cells))
    if epsilons is None and params["epsilon"] == epsilon.AUTO:
        chosen, epsilons = epsilon.from_noise(samples, design.joints)
        params = params | {"epsilon": chosen, "epsilon_auto": True}
        logger.info("Chose epsilon=%.3g from the noise in the data.", chosen)
    elif epsilons is None:
        epsilons = epsilon.from_number(params["epsilon"], samples, design.joints, shared="control" in params)
    lineage = Lineage.of(design.study.adata, params)
    _check_components(settings, lineage)

    def snapshot(rows: np.ndarray, x: np.ndarray, length: float) -> Snapshot:
        return Snapshot(x, lineage.kinds[rows], None if known is None else np.exp(length * known[rows]))

    days = [
        [snapshot(*day, length) for day, length in zip(own, np.diff(joints, append=np.nan), strict=True)]
        for own, joints in zip(cells, design.joints, strict=True)
    ]
    laws = [learn_growth(days[g], epsilons[g], lineage.allowed, params.get("growth_penalty")) for g in groups]

    def fit(place: tuple[int, int]) -> Bridge:
        group, index = place
        (source, target), rng = days[group][index : index + 2], np.random.default_rng([seed, *place])
        kinds = Kinds(lineage.allowed, source.kinds, target.kinds) if lineage.is_stated else None
        options = float(epsilons[group][index]), settings, params["plan"], source.weights, rng
        return _internal.fit_quietly(source.x, target.x, *options, laws[group][index], kinds)[0]

    fitted = iter(in_parallel(fit, [(g, index) for g in groups for index in range(len(laws[g]))], "Fitting"))
    courses = []
    for group, joints in enumerate(design.joints):
        bridges = tuple(next(fitted) for _ in joints[1:])
        if params["interpolation"] == "smooth":
            bridges = _smoothed(joints, bridges, days[group], np.random.default_rng([seed, group, 0, 1]))
        courses.append(
            Course(joints, bridges, np.array([len(design.study.rows(time, group)) for time in joints]))
        )
    growth = used_log_growth(design.study, courses, known, params)
    return Model(design.study, params, tuple(courses), design.group_names, growth)


def _check_components(settings: Settings, lineage: Lineage) -> None:
    if (settings.n_components or np.inf) < (n_kinds := np.count_nonzero(np.bincount(lineage.kinds))):
        raise ValueError(
            f"`n_components={settings.n_components}` is too few: each type of `lineage` needs a component, "
            f"and so do the unnamed cells. Raise it to {n_kinds} or more, or leave it out."
        )


def _smoothed(
    joints: np.ndarray, bridges: tuple[Bridge, ...], days: list[Snapshot], rng: np.random.Generator
) -> tuple[Bridge, ...]:
    weights = [
        _internal.growth(bridge, day.x, day.kinds) * (1 if day.weights is None else day.weights)
        for bridge, day in zip(bridges, days, strict=False)
    ]
    return _internal.smoothed(
        joints, bridges, [day.x for day in days], [day.kinds for day in days], weights, rng
    )


def training_cells(design: Design, params: Mapping[str, Any], seed: int) -> list[list[Cells]]:
    """Return each group's cells at each of its time points; a control's are read once."""
    most = int(np.clip(_MOST_CELLS // sum(map(len, design.joints)), _LEAST_CELLS_A_DAY, TRAINING_POINTS))
    study, rng, read = design.study, np.random.default_rng([seed, 0, 0, 2]), {}

    lineage = Lineage.of(study.adata, params)

    def cells(time: float, group: int) -> Cells:
        rows = study.rows(time, group)
        is_control = study.control is not None and study.control.cells[rows].all()
        if (key := (time, rows[0], len(rows)) if is_control else (time, group)) not in read:
            where = f"{of_group(design.group_names, None if is_control else group)} at time {time:g}"
            rows = lineage.with_every_kind(at_most(rows, most, rng), rows)
            read[key] = _usual_cells(design, rows, lineage.kinds[rows], where)
        return read[key]

    return [[cells(time, group) for time in joints] for group, joints in enumerate(design.joints)]


def _usual_cells(design: Design, rows: np.ndarray, kinds: np.ndarray, where: str) -> Cells:
    x = design.study.embedding.take(rows)
    far = far_outliers(x)
    # Without a named type that lies far off as a whole, its ancestors would seem to die.
    far &= (kinds == 0) | np.isin(kinds, kinds[~far])
    if not far.any():
        return rows, x
    warn(
        f"{far.sum()} cells{where} are outliers, over {OUTLIER_FACTOR} times as far from the centre as the "
        "rest, and are left out of training. Check them for doublets or failed cells."
    )
    return rows[~far], x[~far]
