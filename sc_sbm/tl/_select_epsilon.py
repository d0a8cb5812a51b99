"""Choose ε by leaving out time points."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._messages import logger, warn
from sc_sbm._model.fitting import check_growth_unchanged
from sc_sbm._model.storage import load_model
from sc_sbm._model.trials import FLAT_RANGE, Trials, groups_to_score
from sc_sbm._numerics.runtime import public_call

_GRID = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


@public_call
def select_epsilon(
    adata: AnnData, epsilons: Any = _GRID, *, key: str = "bridge", rng: Seed = 0
) -> pd.DataFrame:
    """Score values of `epsilon` by how well they predict inner time points that are left out in turn.

    Each time point is bridged from the fitted ones on either side, with the fit's other settings. The stored
    fit stays as it is: fit again with the best value. A time point that chose ε is no longer a fair test of
    it.

    Held-out days seldom tell ε. Values that score alike count as tied, and of these the one nearest to
    ``epsilon="auto"`` is the best, since a smaller one would only make fates overconfident. A warning says
    when the curve is flat.

    Parameters
    ----------
    adata
        An object with a fitted bridge that spans at least three observed time points.
    epsilons
        The values to try. The default ones are joined by that of ``"auto"``, if it lies above them.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each ``epsilon`` and left-out ``time``, with ``energy_distance`` and
    ``centered_energy_distance`` (means over groups, if any), ``converged``, and ``best``, which marks the
    best value. That is also in the table's ``attrs["best"]``; ``attrs["flat"]`` says if the curve is flat.

    ``uns["bridge"]["epsilon_scores"]`` gets the same columns, for :func:`sc_sbm.pl.epsilon`.
    """
    model, seed = load_model(adata, key), _checks.seed(rng)
    check_writable(adata)
    grid = sorted({_checks.positive(value, "epsilons") for value in as_list(epsilons)})
    inner = [time for time in model.snapshots[1:-1] if groups_to_score(model, time)]
    if not grid or not inner:
        raise ValueError(
            f"Choosing epsilon needs some `epsilons`, and an observed time point between {model.t0:g} and "
            f"{model.t1:g} to leave out. Fit across at least three time points, as "
            f"sc_sbm.tl.fit_bridge(adata, {model.params['time_key']!r}) does."
        )
    check_growth_unchanged(model)
    trials = Trials(model, seed)
    grid += [float(f"{trials.auto:.2g}")] * (epsilons is _GRID and trials.auto > 1.2 * grid[-1])
    table, tied = trials.on_held_out_days(grid, inner)
    best, flat = trials.preferred(tied), tied[-1] >= FLAT_RANGE * tied[0]
    if flat:
        warn(
            f"The curve is flat: every epsilon from {tied[0]:g} to {tied[-1]:g} predicts the held-out days "
            f"alike, so they cannot choose. {best:g} is the nearest to the noise in the data; a smaller one "
            "would make fates overconfident. Keep `epsilon='auto'`, or let clones choose with `clone_key`."
        )
    table["best"] = table["epsilon"] == best
    table.attrs.update(best=best, flat=flat)
    logger.info("The best epsilon is %g.", best)
    write_results(
        adata, key, uns={"epsilon_scores": {name: table[name].to_numpy(copy=True) for name in table}}
    )
    return table
