"""Fates beside what the cells' later sisters became."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sc_sbm._anndata.cells import at_most
from sc_sbm._anndata.clones import read_clones
from sc_sbm._anndata.embedding import dense, take_rows
from sc_sbm._clones.sisters import Sisters, announce, count_clones, next_sisters, no_sisters
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.stored_fates import read_fates, rebuild_fates
from sc_sbm._messages import logger
from sc_sbm._model.model import Model
from sc_sbm._numerics.neighbors import neighbor_mean

_NEIGHBORS, _REFERENCE_CELLS = 15, 5000


@dataclass(frozen=True)
class ClonalFates:
    """For the cells of each group and time that can be scored, their stored fates and their sisters'."""

    fates: Fates
    sisters: list[Sisters]
    predicted: list[np.ndarray]
    observed: list[np.ndarray]

    @classmethod
    def of(
        cls, model: Model, key: str, clone_key: str, separator: str | None = None, group: object = None
    ) -> ClonalFates:
        """Read the stored fates of all groups, or of one."""
        members = read_clones(model.study.adata, clone_key, separator)
        fates, stored = rebuild_fates(model, key), read_fates(model.study.adata, key)[0]
        found = [
            own for own in fated_sisters(fates, members) if group is None or own.group in model.groups(group)
        ]
        if not found:
            raise _nothing_to_score(fates, members, clone_key, group)
        sisters, predicted, control = [], [], model.study.control
        for own in found:
            # A control's stored fates are a mean over the groups, and its sisters are in one of them.
            if control is not None and control.cells[own.rows].any():
                values = computed_fates(fates, own)
            else:
                values = dense(take_rows(stored, own.rows))
            if (alive := ~np.isnan(values[:, 0])).any():
                sisters.append(replace(own, rows=own.rows[alive]))
                predicted.append(values[alive])
        if not sisters:
            raise ValueError(
                "None of the cells with later sisters has fates: they die in this fit, or reach no labelled "
                "cell. Check their growth rates."
            )
        if n_without := sum(len(own.rows) for own in found) - sum(map(len, predicted)):
            logger.info("%d cells with later sisters have no fates, and are not scored.", n_without)
        announce(sisters, clone_key)
        return cls(fates, sisters, predicted, [observed_fates(fates, own) for own in sisters])

    def cells(self) -> tuple[np.ndarray, ...]:
        """Return each scored cell's time, its clone, its fates, and its sisters' fates."""
        times = [np.full(len(own.rows), own.time) for own in self.sisters]
        clones = [own.clones for own in self.sisters]
        return tuple(map(np.concatenate, (times, clones, self.predicted, self.observed)))

    def table(self) -> pd.DataFrame:
        """Score the fates and the baselines at each time."""
        rows = []
        for time in sorted({own.time for own in self.sisters}):
            parts = [index for index, own in enumerate(self.sisters) if own.time == time]
            sisters = [self.sisters[index] for index in parts]
            observed = np.concatenate([self.observed[index] for index in parts])
            methods = {
                "bridge": np.concatenate([self.predicted[index] for index in parts]),
                "constant": np.broadcast_to(observed.mean(axis=0), observed.shape),
                "shares": np.concatenate([self._later_shares(own) for own in sisters]),
                "neighbors": np.concatenate([self._neighbors_fates(own) for own in sisters]),
            }
            sizes = {
                "n_cells": len(np.unique(np.concatenate([own.rows for own in sisters]))),
                "n_clones": count_clones(sisters),
            }
            for method, predicted in methods.items():
                scores = {"brier": brier(predicted, observed), "accuracy": is_hit(predicted, observed)}
                rows.append(
                    {"time": time, "method": method} | {n: s.mean() for n, s in scores.items()} | sizes
                )
        return pd.DataFrame(rows)

    def _later_shares(self, own: Sisters) -> np.ndarray:
        counts = np.bincount(self.fates.columns[own.later], minlength=len(self.fates.names))
        return np.tile(counts / counts.sum(), (len(own.rows), 1))

    def _neighbors_fates(self, own: Sisters) -> np.ndarray:
        rows = np.sort(at_most(own.later, _REFERENCE_CELLS, np.random.default_rng(0)))
        reference = self.fates.model.study.embedding.take(rows)
        labels = np.eye(len(self.fates.names))[self.fates.columns[rows]]
        chunks = self.fates.flows[own.group].chunks(own.rows)
        return np.concatenate([neighbor_mean(reference, labels, x, _NEIGHBORS) for _, x in chunks])


def fated_sisters(fates: Fates, members: sparse.csr_matrix) -> list[Sisters]:
    """Link cells to the sisters that show a fate: at the fates' time, or terminal by then."""
    study, found = fates.model.study, []
    for group, end in fates.ends.items():
        times = study.between(fates.model.courses[group].joints[0], end).tolist()
        for index, time in enumerate(times[:-1]):
            ahead = times[index + 1 :] if fates.is_terminal else [end]
            later = np.concatenate([study.rows(t, group) for t in ahead])
            later = later[fates.columns[later] < len(fates.names)]
            found.append(Sisters.among(study, members, group, time, study.rows(time, group), later))
    return [own for own in found if len(own.rows)]


def computed_fates(fates: Fates, own: Sisters) -> np.ndarray:
    """Return the cells' fates within their sisters' group; NaN for those that have none."""
    return shares(fates.in_group(own.group, own.rows, own.time))


def observed_fates(fates: Fates, own: Sisters) -> np.ndarray:
    """Return the share of each fate among each cell's sisters."""
    return own.shares(fates.columns[own.later], len(fates.names))


def brier(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return each cell's squared error, summed over the fates."""
    return np.square(predicted - observed).sum(axis=1)


def is_hit(predicted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Return whether each cell's likeliest fate is the commonest among its sisters, or ties for that."""
    return observed[np.arange(len(observed)), predicted.argmax(axis=1)] == observed.max(axis=1)


def _nothing_to_score(fates: Fates, members: sparse.csr_matrix, clone_key: str, group: object) -> ValueError:
    model = fates.model if group is None else fates.model.only(group)
    if not next_sisters(model, members):
        return no_sisters(members, clone_key, grouped=model.group_names is not None)
    wanted = (
        "in a terminal state by" if fates.is_terminal else f"with a label in obs[{fates.labels.key!r}] at"
    )
    return ValueError(
        f"Some clones of {clone_key!r} span two time points, but no cell has a later sister {wanted} time "
        f"{fates.end:g}, where the fates are read. Run sc_sbm.tl.fate_probabilities with "
        f"{'more `terminal` states' if fates.is_terminal else 'the time of the sisters as `t1`'}."
    )
