"""Fit a bridge through a time course."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import check_anndata
from sc_sbm._anndata.entry import is_ours
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._messages import logger
from sc_sbm._model import bending, diagnostics, predictions
from sc_sbm._model.design import DEFAULT_N_PCS, make_design, prediction_times
from sc_sbm._model.fitting import fit_model, solver_settings
from sc_sbm._model.storage import stored_form
from sc_sbm.core._mixture.settings import PLANS


def fit_bridge(
    adata: AnnData,
    time_key: str,
    t0: Any = None,
    t1: Any = None,
    n_pcs: int | None = DEFAULT_N_PCS,
    *,
    use_rep: str | None = None,
    times: Any = None,
    via: Any = None,
    epsilon: float = 0.1,
    n_components: int | None = None,
    plan: str = "independent",
    growth_key: str | None = None,
    growth_penalty: float | None = None,
    group_key: str | None = None,
    key_added: str = "bridge",
    rng: Seed = 0,
    device: Any = None,
    copy: bool = False,
    n_paths: int = 500,
    covariance: str = "diag",
    objective: str | None = None,
    recipe: str = "fast",
    n_steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    progress: bool = True,
    interpolation: str | None = None,
) -> AnnData | None:
    """Join the snapshots of a time course with a Schrödinger bridge, and predict the times between.

    Parameters
    ----------
    adata
        Cells of two or more time points, with an embedding such as that of ``sc.pp.pca``.
    time_key
        The column of `obs` with each cell's time: numbers, or labels such as ``"D2"`` or ``"48h"``.
    t0, t1
        The first and the last time point, as labels or numbers. With either given, one bridge joins the two
        and cells in between take no part in the fit. With neither, a chain runs through every time point.
    n_pcs
        Use at most this many leading columns of the embedding; None uses all.
    use_rep
        A key of `obsm`, or ``"X"``. Default: ``"X_pca"``, else ``"pca"``.
    times
        Where to predict. Default: the observed time points in between that the fit left out; for one bridge
        with none, the midpoint. At most 1,000.
    via
        Time points between `t0` and `t1` to chain through.
    epsilon
        How much cells diffuse: the variance of the Brownian prior over the bridge, with the data divided by
        its mean per-column standard deviation. In a chain it belongs to the median interval, and the others
        scale with their length.
    n_components
        At most this many mixture components an interval. Default: chosen from the number of cells.
    plan
        The pairs that bridge matching trains on: ``"independent"`` or ``"minibatch"``. Both lead to one
        bridge.
    growth_key
        A column of `obs` with growth per unit of time; a source cell weighs ``growth ** (t1 - t0)``.
    growth_penalty
        None conserves mass. With a positive number growth is learned too; a smaller one lets it explain more.
    group_key
        A column of `obs` whose groups, such as donors, each get a bridge of their own.
    key_added
        The name of the results. A second fit under one key removes all that was derived from the first.
    rng
        Seed or generator.
    device
        The torch device to train on. Default: the CPU.
    copy
        Return a copy with the results, and leave `adata` alone.
    n_paths
        At most this many whole trajectories are stored.
    covariance, objective, recipe, n_steps, batch_size, learning_rate
        The solver's settings; see :func:`sc_sbm.core.fit`.
    progress
        Show a bar if the work takes more than a moment.

    Returns
    -------
    The copy if `copy`, else None. These are written, with `key_added` in place of ``bridge``:

    ``obsm["X_bridge_3"]``
        For each predicted time, one draw for each cell that starts its interval; NaN in other rows.
    ``obs["bridge_growth"]``
        With `growth_key` or `growth_penalty`, the growth per unit of time of each cell that starts an
        interval.
    ``uns["bridge"]``
        ``trajectories`` (``paths``, ``times``, ``cells``, ``weights``), ``diagnostics``, ``params``,
        ``model`` and ``format``.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 1, 4)
    >>> adata.obsm["X_bridge_2"].shape, adata.uns["bridge"]["diagnostics"]["converged"]
    ((1200, 20), True)
    """
    (check_anndata if copy else check_writable)(adata)
    key = keys.check_name(key_added, "key_added")
    if key in adata.uns and not is_ours(adata.uns[key]):
        raise ValueError(f"uns[{key!r}] holds something other than a bridge. Choose another `key_added`.")
    asked = {
        "time_key": time_key,
        "epsilon": _checks.positive(epsilon, "epsilon"),
        "plan": _checks.choice(plan, "plan", PLANS),
        "interpolation": _checks.choice(
            interpolation or ("linear" if recipe == "paper" else "smooth"),
            "interpolation",
            ("smooth", "linear"),
        ),
        "n_components": n_components,
        "growth_key": growth_key,
        "growth_penalty": growth_penalty,
        "group_key": group_key,
        "n_paths": _checks.count(n_paths, "n_paths"),
        "covariance": covariance,
        "objective": objective,
        "recipe": recipe,
        "n_steps": n_steps,
        "batch_size": batch_size,
        "learning_rate": learning_rate,
        "rng": rng if isinstance(rng, int | np.integer) and rng < 2**63 else None,
    }
    settings, seed = solver_settings(asked, device=device, progress=progress), _checks.seed(rng)
    design = make_design(
        adata, time_key, t0, t1, via, use_rep=use_rep, n_pcs=n_pcs, group_key=group_key, growth_key=growth_key
    )
    wanted, embedding = prediction_times(design, times), design.study.embedding
    predictions.check_size(design, wanted, n_paths)

    first, last = design.joints[0][[0, -1]].tolist()
    params = {name: value for name, value in asked.items() if value is not None}
    params |= {"t0": first, "t1": last, "times": wanted, "use_rep": embedding.key, "n_pcs": embedding.n_dims}
    model = fit_model(design, params, settings, seed)
    trajectories, positions = predictions.predict_all(model, wanted, n_paths, seed, progress=progress)
    entry = stored_form(model) | {"trajectories": trajectories, "diagnostics": diagnostics.record(model)}
    obsm = {keys.prediction(key, time): values for time, values in zip(wanted, positions, strict=True)}
    obs = {} if model.log_growth is None else {keys.growth(key): np.exp(model.log_growth)}
    # Before writing, so that a warning turned into an error leaves nothing behind.
    diagnostics.warn_unless_converged(model)
    diagnostics.warn_if_independent(model)
    bending.warn_if_off_the_data(model)

    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    write_results(adata, key, uns=entry, obs=obs, obsm=obsm, replace=True)
    logger.info("Fitted times %g to %g; added uns[%r] and %s.", first, last, key, [*obsm, *obs])
    return adata if copy else None
