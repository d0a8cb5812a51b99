"""How far each cell's fates move from one condition to another."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sc_sbm._flow.conditions import Conditions
from sc_sbm._flow.fates import Fates, shares
from sc_sbm._flow.flow import Flows
from sc_sbm._model.model import Model
from sc_sbm._numerics.runtime import one_thread
from sc_sbm._progress import progress_bar


def shift_table(model: Model, groupby: str, conditions: Conditions) -> pd.DataFrame:
    """Read the start cells of each condition and of the reference under both, and rank them by the change."""
    fates, start = Fates(Flows(model), groupby, conditions.start, conditions.stop), conditions.start
    fates.warn_of_gaps()
    cells = [np.concatenate([model.cells(start, group) for group in own]) for own in conditions.groups]
    everyone = np.unique(np.concatenate(cells))
    reference, tables = _mean_fates(fates, conditions.groups[0], everyone), []
    for name, groups, own in zip(conditions.names[1:], conditions.groups[1:], cells[1:], strict=True):
        rows = np.union1d(own, cells[0])
        change = _mean_fates(fates, groups, rows) - reference[np.searchsorted(everyone, rows)]
        shift = np.abs(change).sum(axis=1) / 2
        gained, lost = (np.where(shift > 0, pick(change, axis=1), -1) for pick in (np.argmax, np.argmin))
        columns = {
            "condition": name,
            "source": pd.Categorical.from_codes(fates.labels.codes[rows], fates.labels.names),
            "shift": shift,
            "toward": pd.Categorical.from_codes(gained, fates.names),
            "away_from": pd.Categorical.from_codes(lost, fates.names),
        }
        table = pd.DataFrame(columns, index=pd.Index(model.study.names(rows), name="cell"))
        tables.append(table.sort_values("shift", ascending=False, kind="stable"))
    table = pd.concat(tables)
    table.attrs.update(reference=conditions.names.tolist()[0], t0=start, t1=conditions.stop)
    return table


def _mean_fates(fates: Fates, groups: list[int], rows: np.ndarray) -> np.ndarray:
    """Return the fates that cells would have in some groups, averaged over those in which they survive."""
    total, n_groups = np.zeros((len(rows), len(fates.names))), np.zeros((len(rows), 1))
    for group in progress_bar(groups, "Tracing fates"):
        with one_thread():
            for part, x in fates.flows[group].chunks(rows):
                found = shares(fates.in_group(group, rows[part], fates.start, x))
                total[part] += np.nan_to_num(found)
                n_groups[part] += ~np.isnan(found[:, :1])
        fates.release(group)
    return total / np.where(n_groups > 0, n_groups, np.nan)
