"""Choose ε by leaving out time points."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._messages import logger, progress_bar
from sc_sbm._model import diagnostics
from sc_sbm._model.fitting import check_growth_unchanged, design_of, fit_model, solver_settings
from sc_sbm._model.model import Model
from sc_sbm._model.scoring import SCORED_CELLS, HeldOut
from sc_sbm._model.storage import load_model


def select_epsilon(
    adata: AnnData, epsilons: Any = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0), *, key: str = "bridge", rng: Seed = 0
) -> pd.DataFrame:
    """Score values of `epsilon` by how well they predict inner time points that are left out in turn.

    Each time point is bridged from the fitted ones on either side, with the fit's other settings. The stored
    fit stays as it is: fit again with the best value. A time point that chose ε is no longer a fair test of
    it.

    Parameters
    ----------
    adata
        An object with a fitted bridge that spans at least three observed time points.
    epsilons
        The values to try.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each ``epsilon`` and left-out ``time``, with ``energy_distance`` and
    ``centered_energy_distance`` (means over groups, if any), ``converged``, and ``best``, which marks the
    value with the lowest mean energy distance. That value is also in the table's ``attrs["best"]``.

    ``uns["bridge"]["epsilon_scores"]`` gets the same columns, for :func:`sc_sbm.pl.epsilon`.
    """
    model, seed = load_model(adata, key), _checks.seed(rng)
    check_writable(adata)
    grid = sorted({_checks.positive(value, "epsilons") for value in as_list(epsilons)})
    inner = [time for time in model.snapshots[1:-1] if _groups_to_score(model, time)]
    if not grid or not inner:
        raise ValueError(
            f"Choosing epsilon needs some `epsilons`, and an observed time point between {model.t0:g} and "
            f"{model.t1:g} to leave out. Fit across at least three time points, as "
            f"sc_sbm.tl.fit_bridge(adata, {model.params['time_key']!r}) does."
        )
    check_growth_unchanged(model)
    trials = progress_bar(list(product(grid, inner)), "Trying epsilon")
    table = pd.DataFrame(
        [{"epsilon": value, "time": time} | _trial(model, value, time, seed) for value, time in trials]
    )
    best = float(table.groupby("epsilon")["energy_distance"].mean().idxmin())
    table["best"], table.attrs["best"] = table["epsilon"] == best, best
    logger.info("The best epsilon is %g.", best)
    write_results(
        adata, key, uns={"epsilon_scores": {name: table[name].to_numpy(copy=True) for name in table}}
    )
    return table


def _groups_to_score(model: Model, time: float) -> list[int]:
    return [group for group in range(len(model.courses)) if len(model.study.rows(time, group)) > 1]


def _trial(model: Model, epsilon: float, time: float, seed: int) -> dict[str, Any]:
    joints = tuple(
        np.array([course.joints[course.joints < time][-1], course.joints[course.joints > time][0]])
        for course in model.courses
    )
    # The volatility that the whole fit would have at this ε, so that the best value carries over to it.
    factor = epsilon / model.params["epsilon"]
    volatilities = [
        factor * course.bridges[0].epsilon / np.diff(course.joints)[0] for course in model.courses
    ]
    settings = solver_settings(model.params, progress=False)
    trial = fit_model(design_of(model, joints), model.params, settings, seed, volatilities=volatilities)
    scores = []
    for group in _groups_to_score(model, time):
        held_out = HeldOut(trial, group, time, SCORED_CELLS // 2, np.random.default_rng(seed))
        scores.append(held_out.score(held_out.prediction()))
    return pd.DataFrame(scores).mean().to_dict() | {"converged": diagnostics.record(trial)["converged"]}
