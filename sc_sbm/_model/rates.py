"""Growth for points that have none of their own: that of the fitted cells near them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._anndata.cells import at_most
from sc_sbm._model.model import Model
from sc_sbm._numerics.neighbors import neighbor_mean

_REFERENCE_CELLS = 2000


@dataclass(frozen=True)
class Rates:
    """Some start cells of one interval with their log growth per unit of time, for cells that have none."""

    cells: np.ndarray
    kinds: np.ndarray
    logs: np.ndarray
    length: float

    @classmethod
    def of(cls, model: Model, group: int, interval: int) -> Rates:
        """Sample the cells of a model that has growth."""
        start, stop = model.courses[group].joints[interval : interval + 2]
        rows, logs = model.cells(start, group), np.asarray(model.log_growth)
        rows = rows[~np.isnan(logs[rows])]
        rows = model.lineage.with_every_kind(at_most(rows, _REFERENCE_CELLS, np.random.default_rng(0)), rows)
        if not len(rows):
            raise ValueError(
                f"The model is incomplete: no cell at time {start:g} has the growth rate of the fit. "
                "Run sc_sbm.tl.fit_bridge again."
            )
        return cls(model.study.embedding.take(rows), model.lineage.kinds[rows], logs[rows], stop - start)

    def at(self, x: np.ndarray, kinds: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """Return the cells' own log growth, or where that is NaN, that of neighbours of their kind."""
        logs = np.full(len(x), np.nan) if own is None else own.copy()
        for kind in np.unique(kinds[np.isnan(logs)]):
            unknown, alike = np.isnan(logs) & (kinds == kind), self.kinds == kind
            # A kind that the day lacks goes by the others, but does not die for what the lineage says of
            # them.
            alike = alike if alike.any() else self.logs > -np.inf
            # Growth is averaged over the whole interval: a mean of rates would depend on the unit of time.
            grown = neighbor_mean(self.cells[alike], np.exp(self.logs[alike] * self.length), x[unknown])
            with np.errstate(divide="ignore"):
                logs[unknown] = np.log(grown) / self.length
        return logs
