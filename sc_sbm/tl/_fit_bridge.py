"""Fit a bridge through a time course."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import check_anndata
from sc_sbm._anndata.entry import is_ours
from sc_sbm._anndata.writing import check_writable, write_results
from sc_sbm._checks import Seed
from sc_sbm._design.design import DEFAULT_N_PCS, make_design, prediction_times
from sc_sbm._design.lineage import check_passages, stated_lineage
from sc_sbm._messages import logger
from sc_sbm._model import diagnostics, predictions
from sc_sbm._model.epsilon import AUTO, PAPERS_EPSILON
from sc_sbm._model.fitting import fit_model, solver_settings
from sc_sbm._model.storage import stored_form
from sc_sbm._numerics.runtime import one_thread, public_call
from sc_sbm.core._internal import PLANS


@public_call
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
    epsilon: float | str = "auto",
    n_components: int | None = None,
    plan: str = "independent",
    growth_key: str | None = None,
    growth_penalty: float | str | None = None,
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
    prior: str | None = None,
    interpolation: str | None = None,
    control: Any = None,
    replicate_key: str | None = None,
    lineage: Mapping[Any, Any] | None = None,
    lineage_key: str | None = None,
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
        A key of `obsm`, or ``"X"``. Default: ``"X_pca"``, else ``"pca"``, in any letter case.
    times
        Where to predict. Default: the observed time points in between that the fit left out; for one bridge
        with none, the midpoint. At most 1,000.
    via
        Time points between `t0` and `t1` to chain through.
    epsilon
        How much cells forget of where they were: the variance of the prior over the bridge, with the data
        divided by its mean per-column standard deviation. ``"auto"`` follows the noise in the data, and is
        one for all groups; ``params["epsilon"]`` says what it chose. A number belongs to the median interval
        of a chain, and the others scale with their length.
    n_components
        At most this many mixture components an interval. Default: chosen from the number of cells.
    plan
        The pairs that bridge matching trains on: ``"independent"`` or ``"minibatch"``. Both lead to one
        bridge.
    growth_key
        A column of `obs` with growth per unit of time; a source cell weighs ``growth ** (t1 - t0)``.
    growth_penalty
        None conserves mass. With ``"states"``, a change in the share of a separate state is growth or
        capture, as in most tissues and embryos; ``"sampling"`` goes that way only as far as chance explains.
        A positive number lets growth vary within states too, and a smaller one lets it explain more.
    group_key
        A column of `obs` whose groups, such as donors, each get a bridge of their own. They may start
        and end on different days, and miss days between. With `replicate_key`, the column of conditions.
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
        The solver's settings; see :func:`sc_sbm.core.fit`. ``recipe="paper"`` also makes the defaults of
        `epsilon`, `prior` and `interpolation` the paper's: 0.1, Brownian and linear.
    progress
        Show a bar if the work takes more than a moment.
    prior
        ``"reverting"`` (the default): cells between two days keep the spread of real cells. ``"brownian"``:
        the paper's, which adds ε / 4 to every dimension's variance at the midpoint. Fates are the same.
    interpolation
        ``"smooth"`` (the default): paths bend through the neighbouring time points of a chain.
        ``"linear"``: they are straight on average.
    control
        The label in `group_key` of the cells that every other group starts from, such as an untreated day 0.
        Each group takes the control's time points before its own first. A control that was followed further
        is a group too.
    replicate_key
        The column of `obs` with the animals, wells or donors, which are then the unit of every interval and
        test. One that has several days gets a bridge of its own in each of its conditions, and starts from
        its own `control` cells if it has any. Those that give one day each are pooled by day within their
        condition. Wherever `group` or `reference` is asked for, it then names a condition.
    lineage, lineage_key
        What is known of the types in the column `lineage_key`: each maps to those that it can directly
        become, as in ``{"Prog": ["A", "B"], "C": []}``, where C is final. A named type can stay, or become
        whatever the mapping leads to; other cells can become anything. What no allowed change explains is
        growth.

    Returns
    -------
    The copy if `copy`, else None. These are written, with `key_added` in place of ``bridge``:

    ``obsm["X_bridge_3"]``
        For each predicted time, one draw for each cell that starts its interval; NaN in other rows.
    ``obs["bridge_growth"]``
        With `growth_key`, `growth_penalty` or `lineage`, the growth per unit of time of each cell that starts
        an interval.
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
    paper = recipe == "paper"
    if isinstance(epsilon, str) and epsilon != AUTO:
        raise ValueError(f"`epsilon` must be a positive number or {AUTO!r}, not {epsilon!r}.")
    by_default = PAPERS_EPSILON if paper else AUTO
    asked: dict[str, Any] = {
        "time_key": time_key,
        "epsilon": by_default if isinstance(epsilon, str) else _checks.positive(epsilon, "epsilon"),
        "prior": ("brownian" if paper else "reverting") if prior is None else prior,
        "plan": _checks.choice(plan, "plan", PLANS),
        "interpolation": _checks.choice(
            ("linear" if paper else "smooth") if interpolation is None else interpolation,
            "interpolation",
            ("smooth", "linear"),
        ),
        "n_components": n_components,
        "growth_key": growth_key,
        "growth_penalty": growth_penalty,
        "group_key": group_key,
        "replicate_key": replicate_key,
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
        adata,
        time_key,
        t0,
        t1,
        via,
        use_rep=use_rep,
        n_pcs=n_pcs,
        group_key=group_key,
        control=control,
        growth_key=growth_key,
        replicate_key=replicate_key,
    )
    wanted, embedding = prediction_times(design, times), design.study.embedding
    predictions.check_size(design, wanted, n_paths)

    first, last = design.span
    asked["control"] = design.control_name
    params = {name: value for name, value in asked.items() if value is not None}
    params |= {"t0": first, "t1": last, "times": wanted, "use_rep": embedding.key, "n_pcs": embedding.n_dims}
    params |= stated_lineage(adata, lineage, lineage_key)
    check_passages(design, params)
    with one_thread():
        model = fit_model(design, params, settings, seed)
        trajectories, positions = predictions.predict_all(model, wanted, n_paths, seed, progress=progress)
        # Before writing, so that a warning turned into an error leaves nothing behind.
        diagnostics.warn_of_faults(model)
        diagnostics.warn_of_few_paths(model, trajectories["weights"])
    entry = stored_form(model) | {"trajectories": trajectories, "diagnostics": diagnostics.record(model)}
    obsm = {keys.prediction(key, time): values for time, values in zip(wanted, positions, strict=True)}
    obs = {} if model.log_growth is None else {keys.growth(key): np.exp(model.log_growth)}

    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    write_results(adata, key, uns=entry, obs=obs, obsm=obsm, replace=True)
    logger.info("Fitted times %g to %g; added uns[%r] and %s.", first, last, key, [*obsm, *obs])
    return adata if copy else None
