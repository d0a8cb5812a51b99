"""Scoring refits of a model by how well they predict the cells' later sisters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import at_most, read_uns
from sc_sbm._anndata.clones import read_clones
from sc_sbm._clones.clonal_fates import brier, computed_fates, fated_sisters, observed_fates
from sc_sbm._clones.sisters import FEW_CLONES, Sisters, announce, count_clones, next_sisters, no_sisters
from sc_sbm._flow.flow import Flow, Flows
from sc_sbm._flow.stored_fates import rebuild_fates
from sc_sbm._model.model import Model

_SCORED_CELLS = 4000  # of one group and time


class CloneJudge:
    """Judges by the stored fates where enough sisters show one, and else by the sisters' positions."""

    def __init__(self, model: Model, key: str, clone_key: str, separator: str | None, seed: int) -> None:
        adata = model.study.adata
        members = read_clones(adata, clone_key, separator)
        found = next_sisters(model, members)
        if not found:
            raise no_sisters(members, clone_key, grouped=model.group_names is not None)
        self._key, self._by_fates = key, False
        if "fates" in read_uns(adata, key) and keys.fates(key) in adata.obsm:
            fated = fated_sisters(rebuild_fates(model, key), members)
            if count_clones(fated) >= min(FEW_CLONES, count_clones(found)):
                found, self._by_fates = fated, True
        self.n_clones, rng = announce(found, clone_key), np.random.default_rng(seed)
        self._sisters = [replace(own, rows=at_most(own.rows, _SCORED_CELLS, rng)) for own in found]
        self._cells = pd.concat(
            [pd.DataFrame({"time": own.time, "clone": own.clones}) for own in self._sisters],
            ignore_index=True,
        )

    def score(self, trial: Model) -> pd.DataFrame:
        """Return each scored cell's time, clone and loss; the loss is NaN if its line dies out."""
        flows, losses = Flows(trial), []
        fates = rebuild_fates(trial, self._key, flows) if self._by_fates else None
        for index, own in enumerate(self._sisters):
            if index and (done := self._sisters[index - 1].group) != own.group:
                (fates or flows).release(done)
            if fates is None:
                losses.append(_energy_distances(flows[own.group], own))
            else:
                losses.append(brier(computed_fates(fates, own), observed_fates(fates, own)))
        return self._cells.assign(**{"brier" if fates else "energy_distance": np.concatenate(losses)})


def _energy_distances(flow: Flow, own: Sisters) -> np.ndarray:
    """Compare each cell's descendants with its sisters, both as shares of the later day's landmarks."""
    from scipy.spatial.distance import cdist  # slow to import

    study = flow.model.study
    stop = float(study.times.values[own.later[0]])
    day, x = flow.day(stop), study.embedding.take(own.rows)
    counts = flow.backward(np.eye(len(day.centers)), own.time, stop)(own.time).descendants(
        x, flow.model.lineage.kinds[own.rows]
    )
    totals = counts.sum(axis=1, keepdims=True) * (flow.growth(own.rows, own.time, stop, x)[:, None] > 0)
    gaps = counts / np.where(totals > 0, totals, np.nan) - own.shares(day.labels, len(day.centers))
    return -((gaps @ cdist(day.centers, day.centers)) * gaps).sum(axis=1)
