"""From the arguments of a fit to its design: which cells, which time points, and what growth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import as_list, find_labels, obs_frame, read_labels
from sc_sbm._anndata.embedding import read_embedding
from sc_sbm._anndata.embedding_signs import warn_of_channels, warn_of_integration
from sc_sbm._anndata.times.column import Times, read_times
from sc_sbm._design.grouping import Control, within_courses
from sc_sbm._design.known_growth import known_log_growth
from sc_sbm._design.replicates import fitted_rows, read_sheet
from sc_sbm._design.study import Study, inside, of_group, ordered
from sc_sbm._messages import listing, logger, warn

DEFAULT_N_PCS = 100
# An inner time point is thin if it has under this share of either neighbour's cells, and few in all.
_THIN_SHARE, _THIN_CELLS = 0.1, 100
_MOST_TIMES = 1000


@dataclass(frozen=True)
class Design:
    """Each group's time points, and each cell's known log growth per unit of time, if any."""

    study: Study
    joints: tuple[np.ndarray, ...]
    group_names: np.ndarray | None
    known_log_growth: np.ndarray | None
    control_name: str | int | None = None

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time of any group."""
        return float(min(own[0] for own in self.joints)), float(max(own[-1] for own in self.joints))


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
    control: object,
    growth_key: str | None,
    replicate_key: str | None = None,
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
    if control is not None and group_key is None:
        raise ValueError("`control` is a label of the column `group_key`. Name that column too.")
    control_name, shared, sheet = None, None, None
    if replicate_key is not None:
        sheet = read_sheet(adata, replicate_key, group_key, control, times.values, joints)
        (groups, shared), names = sheet.assigned(times.values), sheet.chain_names()
        control_name = None if control is None else sheet.conditions.names.tolist()[sheet.control]
    else:
        groups, names = _groups(adata, group_key, fitted)
    if n_bad := int((fitted & (groups >= 0) & ~embedding.finite).sum()):
        raise ValueError(
            f"The embedding {embedding.key!r} holds NaN or inf in {n_bad} of the cells to be fitted. Remove "
            "them or compute it again."
        )
    if control is not None and sheet is None and names is not None:
        (code,) = find_labels([control], names, f"a group of obs[{group_key!r}] with cells to be fitted")
        control_name = names.tolist()[code]
        groups, names, shared = _share_control(groups, names, code, times.values, joints)
    study = Study(adata, times, embedding, groups, shared, sheet)
    per_group = tuple(
        _group_joints(study, joints, g, names) for g in range(1 if names is None else len(names))
    )
    study = Study(adata, times, embedding, within_courses(groups, times.values, per_group), shared, sheet)
    if use_rep is None:
        warn_of_integration(adata, embedding.key)
    warn_of_channels(adata, embedding, [study.rows(time) for time in joints])
    return Design(study, per_group, names, known_log_growth(study, growth_key, per_group), control_name)


def thin_days(study: Study, joints: np.ndarray, group: int) -> list[tuple[float, int]]:
    """Return the inner time points, with their sizes, that have few cells beside their neighbours."""
    sizes = [len(study.rows(time, group)) for time in joints]
    return [
        (float(time), size)
        for time, before, size, after in zip(joints[1:], sizes, sizes[1:], sizes[2:], strict=False)
        if size < min(_THIN_SHARE * min(before, after), _THIN_CELLS)
    ]


def prediction_times(design: Design, times: Any) -> np.ndarray:
    """Resolve where to predict: by default at the time points left out, or at a lone bridge's midpoint."""
    axis, (t0, t1) = design.study.times, design.span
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
    present = labels.present(fitted_rows(labels, fitted))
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
    if (sizes > 0).sum() < 2:
        absent = ", ".join(f"{time:g}" for time in joints[sizes == 0])
        raise ValueError(
            f"There are no cells{of_group(names, group)} at time {absent}, and a group needs two time "
            "points. If the groups are animals or wells that each give one day, name their column as "
            "`replicate_key`, and that of their conditions as `group_key`. If the others start from it, as "
            "from an untreated day 0, name it as `control`. Otherwise drop it, or choose other `t0` and `t1`."
        )
    return joints[sizes > 0]


def _share_control(
    groups: np.ndarray, names: np.ndarray, code: int, times: np.ndarray, joints: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Control]:
    """Let each group start from the control's earlier cells. A control that goes on is a group too."""
    inside = (times >= joints[0]) & (times <= joints[-1])
    until = np.array([times[inside & (groups == group)].min() for group in range(len(names))])
    cells, first, arms = groups == code, until[code], np.arange(len(names)) != code
    if not arms.any():
        raise ValueError(
            f"All cells to be fitted are of the control {str(names[code])!r}. Leave out `control`."
        )
    if (until < first).any():
        raise ValueError(
            f"The control {str(names[code])!r} starts at time {first:g}, later than "
            f"{listing(names[until < first])}. `control` names the cells that every other group starts from."
        )
    own = np.unique(times[cells & np.isin(times, joints)])
    until[until == first], until[code] = np.nextafter(first, np.inf), np.inf
    if len(own) < 2 or own[-1] < until.min():
        groups, names, until = groups - (groups > code), names[arms], until[arms]
    control = Control.for_all(cells, until)
    return control.dealt(groups, times), names, control
