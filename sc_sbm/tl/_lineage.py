"""Descendants and ancestors of a set of cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import find_labels, read_types, read_uns, select_cells
from sc_sbm._anndata.writing import check_writable, companions, write_results
from sc_sbm._checks import Seed
from sc_sbm._flow.lineages import trace
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call

# Below both, a group's cells at a time point are strays of the clustering.
_FEW_CELLS, _FEW_SHARE = 10, 0.05


@public_call
def push(
    adata: AnnData,
    groupby: str | None = None,
    groups: Any = None,
    *,
    cells: Any = None,
    time: Any = None,
    key_added: str | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
) -> None:
    """Find the descendants of a group or a set of cells, at every later time point.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby, groups
        A column of `obs`, and one or several of its labels to start from.
    cells
        In place of a group: names, row numbers or a mask.
    time
        The time point to start from. Default: the first in the bridge that has such cells; `cells` of
        several time points need it.
    key_added
        The column to write. Default: ``"bridge_push"``.
    key
        The name of the fit.
    rng
        Has no effect: the answer follows from the fit, without random draws.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.

    Returns
    -------
    Nothing. ``obs["bridge_push"]`` gets weights that sum to 1 at each time point from `time` on, and NaN
    elsewhere, or once the cells' line has died out.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 5.5, 8)
    >>> sc_sbm.tl.push(adata, "cell_type", "Ery")
    >>> adata.obs.query("day == 8").groupby("cell_type", observed=True)["bridge_push"].sum().idxmax()
    'Ery'
    """
    _trace_and_write(adata, groupby, groups, cells, time, key_added, key, rng, group, "push")


@public_call
def pull(
    adata: AnnData,
    groupby: str | None = None,
    groups: Any = None,
    *,
    cells: Any = None,
    time: Any = None,
    key_added: str | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
) -> None:
    """Find the ancestors of a group or a set of cells, at every earlier time point.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby, groups
        A column of `obs`, and one or several of its labels to trace back.
    cells
        In place of a group: names, row numbers or a mask.
    time
        The time point to trace back from. Default: the last in the bridge that has such cells; `cells` of
        several time points need it.
    key_added
        The column to write. Default: ``"bridge_pull"``.
    key
        The name of the fit.
    rng
        Has no effect: the answer follows from the fit, without random draws.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.

    Returns
    -------
    Nothing. ``obs["bridge_pull"]`` gets weights that sum to 1 at each time point up to `time`, and NaN
    elsewhere.
    """
    _trace_and_write(adata, groupby, groups, cells, time, key_added, key, rng, group, "pull")


def _trace_and_write(
    adata: AnnData,
    groupby: str | None,
    groups: Any,
    cells: Any,
    time: Any,
    key_added: str | None,
    key: str,
    rng: Seed,
    group: Any,
    direction: str,
) -> None:
    model = load_model(adata, key).only(group)
    _checks.generator(rng)
    check_writable(adata)
    name = keys.lineage(key, direction) if key_added is None else keys.check_name(key_added, "key_added")
    if key_added in list(adata.obs.columns) and key_added not in companions(read_uns(adata, key))["obs"]:
        raise ValueError(
            f"obs[{key_added!r}] exists and is not from this bridge. Choose another `key_added`."
        )
    if name in (keys.growth(key), keys.fate_entropy(key), keys.fate_instability(key)):
        raise ValueError(f"obs[{name!r}] is kept for another result. Choose another `key_added`.")
    if (groupby is None) != (groups is None) or (groups is None) == (cells is None):
        raise ValueError(
            f"Give either a column and its labels, as in {direction}(adata, 'cell_type', 'Ery'), or `cells`."
        )
    if groupby is None:
        rows = select_cells(adata, cells)
    else:
        labels = read_types(adata, groupby)
        rows = np.flatnonzero(
            np.isin(labels.codes, find_labels(groups, labels.names, f"a group of obs[{groupby!r}]"))
        )
    rows = rows[model.study.groups[rows] >= 0] if group is not None else rows
    start = _start_time(model, rows, time, direction, one_time=cells is not None)
    n_in_all, rows = len(rows), np.intersect1d(rows, model.cells(start))
    if time is None and len(rows) < min(_FEW_CELLS, _FEW_SHARE * n_in_all):
        warn(
            f"The {direction} starts at time {start:g}, from only {len(rows)} of the group's {n_in_all} "
            "cells. Choose another `time`, or name this one."
        )
    logger.info("Tracing %d cells from time %g.", len(rows), start)
    forward = direction == "push"
    model.warn_unless_whole(*((start, model.t1) if forward else (model.t0, start)))
    weights = trace(model, rows, start, forward=forward)
    write_results(adata, key, obs={name: weights})


def _start_time(model: Model, rows: np.ndarray, time: Any, direction: str, *, one_time: bool) -> float:
    present = [float(t) for t in model.snapshots if np.isin(model.cells(t), rows).any()]
    points = listing(f"{point:g}" for point in present)
    found = f"In the bridge, from {model.t0:g} to {model.t1:g}, they are at: {points}."
    if not present or (time is None and one_time and len(present) > 1):
        raise ValueError(
            f"The cells to {direction} must be at one time point; choose it with `time`. {found}"
        )
    start = model.snapshot(time, "time", present[0 if direction == "push" else -1])
    if start not in present:
        raise ValueError(f"None of the cells to {direction} is at time {start:g}. {found}")
    if start == (model.t1 if direction == "push" else model.t0):
        other = "pull" if direction == "push" else "push"
        raise ValueError(
            f"There is nowhere to {direction} from time {start:g}; use sc_sbm.tl.{other}. {found}"
        )
    return start
