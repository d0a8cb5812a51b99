"""Choose ε by leaving out time points, or by clones."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.cells import as_list
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._clones.judge import CloneJudge
from sc_sbm._messages import logger, warn
from sc_sbm._model.fitting import check_growth_unchanged
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.held_out import inner_days
from sc_sbm._statistics.trials import Trials, is_flat, mean_scores

_GRID = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


@public_call
def select_epsilon(
    adata: AnnData,
    epsilons: Any = _GRID,
    *,
    key: str = "bridge",
    rng: Seed = 0,
    clone_key: str | None = None,
    separator: str | None = None,
) -> pd.DataFrame:
    """Score values of `epsilon` by how well they predict left-out time points, or cells' later sisters.

    Each inner time point is left out in turn, and bridged from the fitted ones on either side, with the fit's
    other settings. The stored fit stays as it is: fit again with the best value. A time point or a clone
    that chose ε is no longer a fair test of it.

    Held-out days seldom tell ε. Values that score alike count as tied, and of these the one nearest to
    ``epsilon="auto"`` is the best, since a smaller one would only make fates overconfident. A warning says
    when the curve is flat.

    Clones tell more. With `clone_key` no time point is left out, and the lowest score wins unless the curve
    is flat. Stored fates are computed again at each value and scored as by :func:`sc_sbm.metrics.clones`.
    Without them, each cell's predicted descendants are compared with the positions of its next sisters.

    Parameters
    ----------
    adata
        An object with a fitted bridge that spans at least three observed time points, or two with clones.
    epsilons
        The values to try. The default ones are joined by that of ``"auto"``, if it lies above them;
        with clones, by 10 and 30, and by three times that of ``"auto"`` if that is larger.
    key
        The name of the fit.
    rng
        Seed or generator.
    clone_key
        Lineage barcodes: a column of `obs`, or a cells × clones matrix in `obsm`.
    separator
        The character between a cell's several barcodes in that column, such as ``";"``.

    Returns
    -------
    One row for each ``epsilon`` and left-out ``time``, with ``energy_distance`` and
    ``centered_energy_distance`` (means over groups, if any), ``converged``, ``best``, which marks the
    best value, and ``tied``, which marks those that score as well. The best is also in the table's
    ``attrs["best"]``; ``attrs["flat"]`` says if the curve is flat.

    With clones, ``time`` is that of the ``n_cells`` earlier cells, the score is ``brier`` for stored fates
    and else ``energy_distance``, and ``attrs["n_clones"]`` counts the clones that span the time points.

    ``uns["bridge"]["epsilon_scores"]`` gets the same columns, for :func:`sc_sbm.pl.epsilon`.
    """
    model, seed = load_model(adata, key), _checks.seed(rng)
    check_writable(adata)
    grid = sorted({_checks.positive(value, "epsilons") for value in as_list(epsilons)})
    if not grid:
        raise ValueError("`epsilons` is empty. Name some values, or leave it out.")
    if clone_key is None and separator is not None:
        raise ValueError("`separator` splits the barcodes in `clone_key`. Name that column too.")
    inner = sorted({time for time, _ in inner_days(model)})
    if clone_key is None and not inner:
        raise ValueError(
            f"Choosing epsilon needs an observed time point between {model.t0:g} and {model.t1:g} to leave "
            f"out. Fit across at least three time points, as sc_sbm.tl.fit_bridge(adata, "
            f"{model.params['time_key']!r}) does, or name lineage barcodes with `clone_key`."
        )
    check_growth_unchanged(model)
    judge = None if clone_key is None else CloneJudge(model, key, clone_key, separator, seed)
    trials = Trials(model, seed)
    if epsilons is _GRID:
        # Clones can ask for more than the noise explains, so their grid must reach beyond it.
        further = [trials.auto] if judge is None else [10.0, 30.0, 3 * trials.auto]
        for value in further:
            grid += [float(f"{value:.2g}")] * (value > 1.2 * grid[-1])
    table, tied = (
        trials.on_held_out_days(grid, inner) if judge is None else trials.on_clones(grid, judge.score)
    )
    flat = is_flat(tied)
    best = trials.preferred(tied) if flat or judge is None else float(mean_scores(table).idxmin())
    if flat:
        _warn_of_flat_curve(tied, best, by_clones=judge is not None)
    table["best"], table["tied"] = table["epsilon"] == best, table["epsilon"].isin(tied)
    table.attrs.update(best=best, flat=flat, **({} if judge is None else {"n_clones": judge.n_clones}))
    logger.info("The best epsilon is %g.", best)
    write_results(
        adata, key, uns={"epsilon_scores": {name: table[name].to_numpy(copy=True) for name in table}}
    )
    return table


def _warn_of_flat_curve(tied: list[float], best: float, *, by_clones: bool) -> None:
    judges = "the cells' later sisters" if by_clones else "the held-out days"
    mend = "" if by_clones else " Keep `epsilon='auto'`, or let clones choose with `clone_key`."
    warn(
        f"The curve is flat: every epsilon from {tied[0]:g} to {tied[-1]:g} predicts {judges} alike, so they "
        f"cannot choose among these. {best:g} is the nearest to the noise in the data; a smaller one would "
        f"make fates overconfident.{mend}"
    )
