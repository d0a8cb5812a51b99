"""The hand-over to CellRank."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.cells import read_uns
from sc_sbm._anndata.embedding import row_major, take_rows
from sc_sbm._checks import Seed
from sc_sbm._flow.couplings import couple
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._model.study import Study


def to_cellrank(adata: AnnData, *, n_draws: int | None = None, key: str = "bridge", rng: Seed = 0) -> Any:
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

    Returns
    -------
    The kernel. Its ``adata``, where CellRank writes, is a copy of the cells in the bridge, with unique names
    and with times as numeric categories. Your own object is not changed.
    """
    try:
        from cellrank.kernels import RealTimeKernel
    except ImportError as error:
        raise ImportError("sc_sbm.tl.to_cellrank needs CellRank: pip install cellrank") from error
    model, generator = load_model(adata, key), _checks.generator(rng)
    study, times = model.study, model.snapshots.tolist()
    if len(times) < 2:
        model.span(None, None)
    _check_groups(model)
    model.warn_unless_whole(times[0], times[-1])
    # Among all cells of its time, where each cell that has a position stands.
    kept = {time: np.searchsorted(study.times.rows(time), study.rows(time)) for time in times}
    couplings = {
        (t0, t1): couple(model, t0, t1, n_draws, generator)[kept[t0]][:, kept[t1]]
        for t0, t1 in pairwise(times)
    }
    cells = _copy_of(study, np.sort(np.concatenate([study.rows(time) for time in times])), times)
    return RealTimeKernel(cells, study.times.key, couplings=couplings)


def _check_groups(model: Model) -> None:
    """Refuse cells without a partner at the next time, which CellRank would send into every group."""
    present = {time: model.groups_at(time) for time in model.snapshots.tolist()}
    for time, groups in present.items():
        if absent := set().union(*present.values()).difference(groups):
            raise ValueError(
                f"There are no cells{model.of_group(min(absent))} at time {time:g}, and CellRank needs every "
                "group at every time point. Hand over a subset with one group at a time."
            )


def _copy_of(study: Study, rows: np.ndarray, times: list[float]) -> AnnData:
    adata, positions = study.adata, study.embedding.take(rows)
    obs = (adata.obs if isinstance(adata.obs, pd.DataFrame) else adata.obs.to_memory()).iloc[rows].copy()
    obs[study.times.key] = pd.Categorical(study.times.values[rows], categories=times, ordered=True)
    if not obs.index.is_unique:
        obs.index = pd.Index([f"{name}-{number}" for number, name in enumerate(obs.index)])
    obsm = {name: value[rows] for name, value in adata.obsm.items() if isinstance(value, np.ndarray)}
    # CellRank joins the last day's cells by scanpy's neighbours, which look here.
    obsm.setdefault("X_pca", positions)
    colors = {name: read_uns(adata, name) for name in adata.uns if name.endswith("_colors")}
    colors.pop(f"{study.times.key}_colors", None)
    if adata.X is None or not adata.n_vars or study.embedding.lazy:
        return AnnData(positions, obs=obs, obsm=obsm, uns=colors)

    def copied(matrix: Any) -> Any:
        return take_rows(row_major(matrix, "expression"), rows)

    layers = {name: copied(layer) for name, layer in adata.layers.items() if name is not None}
    return AnnData(copied(adata.X), obs=obs, var=adata.var.copy(), obsm=obsm, layers=layers, uns=colors)
