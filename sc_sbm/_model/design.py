"""From the arguments of a fit to its design: which cells, which time points, and what growth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import as_list, obs_frame, read_labels, read_numbers
from sc_sbm._anndata.embedding import read_embedding
from sc_sbm._anndata.times import Times, read_times
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import inside, of_group, ordered
from sc_sbm._model.study import Study

DEFAULT_N_PCS = 100
# No population multiplies by more than this over one interval, and products of such weights stay finite.
_LARGEST_GROWTH = 1e12
_FEW_EFFECTIVE_CELLS = 0.02
_MOST_TIMES = 1000


@dataclass(frozen=True)
class Design:
    """Each group's time points, and each cell's known log growth per unit of time, if any."""

    study: Study
    joints: tuple[np.ndarray, ...]
    group_names: np.ndarray | None
    known_log_growth: np.ndarray | None


def make_design(
    adata: AnnData,
    time_key: str,
    t0: object,
    t1: object,
    via: object,
    *,
    use_rep: str | None,
    n_pcs: int | None,
    group_key: str | None,
    growth_key: str | None,
) -> Design:
    """Read and check everything that a fit takes from `adata`."""
    times = read_times(obs_frame(adata, time_key), time_key)
    joints = _joints(times, t0, t1, via)
    embedding = read_embedding(adata, use_rep, None if n_pcs is None else _checks.count(n_pcs, "n_pcs"))
    n_columns = embedding.matrix.shape[1]
    logger.info("Using %d of the %d columns of %r.", embedding.n_dims, n_columns, embedding.key)
    if n_pcs == DEFAULT_N_PCS and n_columns > n_pcs and "pca" not in embedding.key.lower():
        warn(
            f"Only the first {n_pcs} of the {n_columns} columns of {embedding.key!r} are used. Unless they "
            "are ordered like principal components, pass `n_pcs=None` to use all."
        )
    fitted = np.isin(times.values, joints)
    groups, names = _groups(adata, group_key, fitted)
    if n_bad := int((fitted & (groups >= 0) & ~embedding.finite).sum()):
        raise ValueError(
            f"The embedding {embedding.key!r} holds NaN or inf in {n_bad} of the cells to be fitted. Remove "
            "them or compute it again."
        )
    study = Study(adata, times, embedding, groups)
    per_group = tuple(
        _group_joints(study, joints, g, names) for g in range(1 if names is None else len(names))
    )
    return Design(study, per_group, names, known_log_growth(study, growth_key, per_group))


def prediction_times(design: Design, times: Any) -> np.ndarray:
    """Resolve where to predict: by default at the time points left out, or at a lone bridge's midpoint."""
    axis, (t0, t1) = design.study.times, design.joints[0][[0, -1]]
    if times is not None:
        times = as_list(times)
        if len(times) > _MOST_TIMES:
            raise ValueError(
                f"`times` has {len(times):,} values, and each gets a matrix in `obsm`; the limit is "
                f"{_MOST_TIMES:,}. Ask for fewer: sc_sbm.tl.predict gives any other time later."
            )
        wanted = np.unique([inside(axis.resolve(time, "times"), t0, t1, "times") for time in times])
    else:
        joints = np.unique(np.concatenate(design.joints))
        wanted = np.setdiff1d(axis.points[(axis.points > t0) & (axis.points < t1)], joints)
        if not len(wanted) and len(joints) == 2:
            wanted = np.array([(t0 + t1) / 2])
    if len({keys.prediction("", time) for time in wanted}) < len(wanted):
        raise ValueError(
            "Some times to predict agree in their first six digits, so they would share a name in `obsm`. "
            "Space `times` further apart, or count time from the start of the experiment."
        )
    return wanted


def known_log_growth(
    study: Study, growth_key: str | None, joints: tuple[np.ndarray, ...]
) -> np.ndarray | None:
    """Read the growth rates of the cells that start an interval, as logarithms; NaN for other cells."""
    if growth_key is None:
        return None
    rates, logs = read_numbers(study.adata, growth_key), np.full(len(study.groups), np.nan)
    meaning = (
        "A rate is the factor by which a cell multiplies in one unit of time: 1 is no growth, 0 is death."
    )
    for group, points in enumerate(joints):
        for start, length in zip(points, np.diff(points), strict=False):
            rows, where = study.rows(start, group), f"obs[{growth_key!r}] at time {start:g}"
            for problem, bad in (("missing", np.isnan(rates[rows])), ("negative", rates[rows] < 0)):
                if bad.any():
                    raise ValueError(f"The growth in {where} is {problem} for {bad.sum()} cells. {meaning}")
            with np.errstate(divide="ignore"):
                logs[rows] = np.log(rates[rows])
            _check_weights(length * logs[rows], where, meaning)
    return logs


def _check_weights(log_weights: np.ndarray, where: str, meaning: str) -> None:
    if np.isneginf(log_weights).all():
        raise ValueError(f"The growth in {where} is zero for every cell. {meaning}")
    if abs(log_weights.max()) > np.log(_LARGEST_GROWTH):
        raise ValueError(
            f"The growth in {where} is too {'large' if log_weights.max() > 0 else 'small'}: over the "
            f"interval the fastest cell would multiply by 1e{log_weights.max() / np.log(10):.0f}. {meaning} "
            "Check that unit."
        )
    weights = np.exp(log_weights - log_weights.max())
    effective = weights.sum() ** 2 / (weights**2).sum()
    if effective < 1.001:
        raise ValueError(f"The growth in {where} puts all the weight on one cell. Clip the rates. {meaning}")
    if effective < _FEW_EFFECTIVE_CELLS * len(weights):
        warn(
            f"The growth in {where} leaves, in effect, {effective:.0f} of {len(weights)} cells. Clip the "
            "rates."
        )


def _joints(times: Times, t0: object, t1: object, via: Any) -> np.ndarray:
    if len(times.points) < 2:
        raise ValueError(
            f"obs[{times.key!r}] has the one time point {times.points[0]:g}; a bridge needs two."
        )
    first = times.points[0] if t0 is None else times.resolve_point(t0, "t0")
    last = times.points[-1] if t1 is None else times.resolve_point(t1, "t1")
    ordered(first, last)
    if via is None:
        return times.points if t0 is None and t1 is None else np.array([first, last])
    inner = [inside(times.resolve_point(time, "via"), first, last, "via") for time in as_list(via)]
    return np.unique([first, *inner, last])


def _groups(
    adata: AnnData, group_key: str | None, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    if group_key is None:
        return np.zeros(adata.n_obs, dtype=np.int16), None
    labels = read_labels(adata, group_key)
    present = labels.present(np.flatnonzero(fitted))
    if not len(present):
        raise ValueError(
            f"obs[{group_key!r}] is missing for every cell to be fitted. Fill it, or leave out `group_key`."
        )
    if n_missing := int((labels.codes[fitted] < 0).sum()):
        warn(f"{n_missing} cells have no label in obs[{group_key!r}] and are left out.")
    renumbered = np.full(len(labels.names) + 1, -1, dtype=np.int16)
    renumbered[present] = np.arange(len(present))
    return renumbered[labels.codes], labels.names[present]


def _group_joints(study: Study, joints: np.ndarray, group: int, names: np.ndarray | None) -> np.ndarray:
    """Return the time points of one group, which may have missed inner ones."""
    sizes = np.array([len(study.rows(time, group)) for time in joints])
    if (sizes == 1).any():
        raise ValueError(
            f"Time point {listing(f'{time:g}' for time in joints[sizes == 1])}{of_group(names, group)} has "
            "only one cell; a bridge needs at least 2. Drop that cell, or leave the time point out with "
            "`t0`, `t1` and `via`."
        )
    if not (sizes[0] and sizes[-1]):
        raise ValueError(
            f"There are no cells{of_group(names, group)} at time {joints[-1 if sizes[0] else 0]:g}, and "
            "every group needs both ends. Drop the group, choose other `t0` and `t1`, or fit each group as "
            "a subset of its own."
        )
    return joints[sizes > 0]
