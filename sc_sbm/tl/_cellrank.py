"""The hand-over to CellRank."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from sc_sbm import _checks
from sc_sbm._anndata.cells import read_uns
from sc_sbm._anndata.embedding import row_major, take_rows
from sc_sbm._checks import Seed
from sc_sbm._design.study import Study
from sc_sbm._flow.couplings import couple
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.lineages import trace
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def to_cellrank(
    adata: AnnData, *, n_draws: int | None = None, key: str = "bridge", rng: Seed = 0, group: Any = None
) -> Any:
    """Build CellRank's ``RealTimeKernel`` from the couplings between consecutive time points.

    Call its ``compute_transition_matrix()`` next. This needs the ``cellrank`` extra.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    n_draws
        As in :func:`coupling`.
    key
        The name of the fit.
    rng
        Seed or generator.
    group
        For a fit with `group_key`, hand over only this group.

    Returns
    -------
    The kernel. Its ``adata``, where CellRank writes, is a copy of the cells in the bridge, with unique names
    and with times as numeric categories. Its ``X_pca`` is the fitted embedding, in which CellRank joins the
    last day's cells. Cells without descendants are left out, as CellRank would send them everywhere. Your
    own object is not changed.
    """
    try:
        import cellrank.kernels  # noqa: F401
    except ImportError as error:
        raise ImportError("sc_sbm.tl.to_cellrank needs CellRank: pip install cellrank") from error
    from sc_sbm.tl._cellrank_kernel import RealTimeKernel

    model, generator = load_model(adata, key).only(group), _checks.generator(rng)
    study, times = model.study, model.snapshots.tolist()
    if len(times) < 2:
        model.span(None, None)
    _check_groups(model)
    model.warn_unless_whole(times[0], times[-1])
    flows = Flows(model)
    plans = {span: couple(flows, *span, n_draws, generator) for span in pairwise(times)}
    # Among all cells of its time, where each cell that is handed over stands.
    kept = {times[-1]: np.searchsorted(study.times.rows(times[-1]), study.rows(times[-1]))}
    lives = np.ones(adata.n_obs, dtype=bool)
    if any(flows[group].has_death for group in model.groups_at(times[-1])):
        lives = trace(model, study.rows(times[-1]), times[-1], forward=False) > 0
    for t0, t1 in reversed(plans):
        kept[t0] = np.flatnonzero(
            (plans[t0, t1][:, kept[t1]].getnnz(axis=1) > 0) & lives[study.times.rows(t0)]
        )
    couplings = {(t0, t1): plan[kept[t0]][:, kept[t1]] for (t0, t1), plan in plans.items()}
    rows = np.sort(np.concatenate([study.times.rows(time)[kept[time]] for time in times]))
    return RealTimeKernel(_copy_of(study, rows, times), study.times.key, couplings=couplings)


def _check_groups(model: Model) -> None:
    """Refuse cells without a partner at the next time, which CellRank would send into every group."""
    present = {time: model.groups_at(time) for time in model.snapshots.tolist()}
    for time, groups in present.items():
        if absent := set().union(*present.values()).difference(groups):
            raise ValueError(
                f"There are no cells{model.of_group(min(absent))} at time {time:g}, and CellRank needs every "
                "group at every time point. Hand over one at a time, with `group`."
            )


def _copy_of(study: Study, rows: np.ndarray, times: list[float]) -> AnnData:
    adata, positions = study.adata, study.embedding.take(rows)
    obs = (adata.obs if isinstance(adata.obs, pd.DataFrame) else adata.obs.to_memory()).iloc[rows].copy()
    obs[study.times.key] = pd.Categorical(study.times.values[rows], categories=times, ordered=True)
    if not obs.index.is_unique:
        obs.index = pd.Index([f"{name}-{number}" for number, name in enumerate(obs.index)])
    obsm = {name: value[rows] for name, value in adata.obsm.items() if isinstance(value, np.ndarray)}
    obsm["X_pca"] = positions
    uns = {
        name: read_uns(adata, name) for name in adata.uns if name.endswith("_colors") or name == "neighbors"
    }
    uns.pop(f"{study.times.key}_colors", None)
    obsp = {
        name: sparse.csr_matrix(graph)[rows][:, rows]
        for name, graph in adata.obsp.items()
        if sparse.issparse(graph)
    }
    if adata.X is None or not adata.n_vars or study.embedding.lazy:
        return AnnData(positions, obs=obs, obsm=obsm, obsp=obsp, uns=uns)

    def copied(matrix: Any) -> Any:
        return take_rows(row_major(matrix, "expression"), rows)

    layers = {name: copied(layer) for name, layer in adata.layers.items() if name is not None}
    cells = AnnData(
        copied(adata.X), obs=obs, var=adata.var.copy(), obsm=obsm, obsp=obsp, layers=layers, uns=uns
    )
    if adata.raw is not None:
        cells.raw = AnnData(copied(adata.raw.X), obs=obs[[]], var=adata.raw.var.copy())
    return cells
