"""The fates that `tl.fate_probabilities` stores. Every reader passes `read_fates`, which checks them."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import find_labels, obs_frame, read_types
from sc_sbm._anndata.embedding import dense, take_rows
from sc_sbm._anndata.entry import incomplete, is_joined, read_entry, read_result, stamp
from sc_sbm._anndata.times.column import read_times
from sc_sbm._flow.fates import Fates
from sc_sbm._flow.flow import Flows
from sc_sbm._messages import collected_warnings, listing, warn
from sc_sbm._model.model import Model
from sc_sbm._model.storage import load_model

# Lazy fates are computed to be compared, so only their first blocks are.
_COMPARED_LAZY_CELLS = 8000
_AGAIN = "Run sc_sbm.tl.fate_probabilities again."


def fates_record(fates: Fates, key: str, end: float | None, *, for_query: bool) -> dict[str, Any]:
    """Return ``uns[key]["fates"]``: the question, and what `read_fates` checks the answer by."""
    adata = fates.model.study.adata
    record = {"groupby": fates.labels.key, "groups": fates.names, "terminal": fates.is_terminal}
    record |= {"time": fates.end} | ({} if end is None else {"t1": end})
    sizes = _Arrivals.of(adata, key, record).sizes
    record["stamp"] = stamp(read_entry(adata, key)["model"], record, sizes)
    return record | ({"query": True} if for_query else {"sizes": sizes})


def read_fates(adata: AnnData, key: str) -> tuple[Any, np.ndarray]:
    """Return the stored probabilities, cells × fates, and the fates' names, if these still hold."""
    stored = read_result(adata, key, "fates", "fate_probabilities")
    if keys.fates(key) not in adata.obsm or "groups" not in stored:
        raise KeyError(f"obsm[{keys.fates(key)!r}] or its names are gone. {_AGAIN}")
    probabilities, names = adata.obsm[keys.fates(key)], np.asarray(stored["groups"])
    if is_joined(stored) or probabilities.shape[1] != len(names):
        raise ValueError(
            f"adata was joined from objects with different fates, and uns[{key!r}] names those of only one. "
            f"Read each object's fates before joining. Or, for all cells at once: {_AGAIN}"
        )
    try:
        arrivals = _Arrivals.of(adata, key, stored)
    except (KeyError, ValueError):  # Fates hold without their columns, and nothing contradicts them then.
        return probabilities, names
    if arrivals.contradict(stored, probabilities):
        raise ValueError(
            f"The groups in obs[{stored['groupby']!r}] have changed since the fates were computed, by a new "
            f"clustering or by joining objects. {_AGAIN}"
        )
    if "stamp" not in stored and arrivals.outnumber_the_fit(probabilities):
        warn(
            "More cells have stored fates than were fitted. If objects that were fitted apart were joined, "
            f"all are read under the first one's names: {listing(names)}. Read each before joining."
        )
    return probabilities, names


def rebuild_fates(model: Model, key: str, flows: Flows | None = None) -> Fates:
    """Ask the stored fates' question again: of the model, of one of its groups, or of other `flows`."""
    stored = read_result(model.study.adata, key, "fates", "fate_probabilities")
    if not {"groupby", "groups"} <= set(stored):
        raise incomplete(key, "the settings of its fates")
    names, end = read_fates(model.study.adata, key)[1], float(stored["t1"]) if "t1" in stored else None
    terminal = names if stored.get("terminal") else None
    if end is None and terminal is None and model.t1 < model.params["t1"]:
        own = Fates(flows or Flows(model), stored["groupby"])  # A group that ends early has its own fates.
        if not set(map(str, own.names)) <= set(map(str, names)):
            return own
    return Fates(flows or Flows(model), stored["groupby"], None, end, terminal=terminal, order=names)


def fates_within(whole: Model, key: str, group: object) -> tuple[Any, np.ndarray]:
    """Return what `read_fates` does, for the argument `group`; NaN for the cells of other groups."""
    model, (stored, names) = whole.only(group), read_fates(whole.study.adata, key)
    if group is None:
        return stored, names
    # A control's stored fates pool its groups, and a group that ends early has none of its own.
    if whole.study.control is None and whole.study.sheet is None and model.t1 == whole.t1:
        return np.where(model.study.groups[:, None] == 0, dense(stored), np.nan), names
    fates = rebuild_fates(model, key)
    return fates.probabilities(), fates.names


def find_fates(fates: Any, names: np.ndarray) -> np.ndarray:
    """Return the columns of one fate, of several, or for None of all."""
    return np.arange(len(names)) if fates is None else find_labels(fates, names, "a fate")


@dataclass(frozen=True)
class _Arrivals:
    """The cells `rows` whose labels count as fates, with their `columns`. They were given those for sure.

    After the fates' columns come one for labels that should be fates and are not, and one for all others.
    """

    rows: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray
    days: list[tuple[np.ndarray, int]]  # which cells are of each fitted day, and how many were then

    @classmethod
    def of(cls, adata: AnnData, key: str, stored: Mapping[str, Any]) -> _Arrivals:
        """Read the labels as they are now."""
        entry, names = read_entry(adata, key), pd.Index(stored["groups"]).astype(str)
        labels, params = read_types(adata, stored["groupby"], names), entry["params"]
        time_key, is_terminal = params["time_key"], bool(stored.get("terminal"))
        times = read_times(obs_frame(adata, time_key), time_key, entry["time_reading"]).values
        end = stored.get("time", stored.get("t1", params["t1"]))
        rows = np.flatnonzero((times >= (params["t0"] if is_terminal else end)) & (times <= end))
        ends = {course["joints"][-1] for course in entry["model"]["courses"].values()}
        # A group that ends early may have the fates of its own last day.
        if len(ends) > 1 and not (is_terminal or "t1" in stored or "replicate_key" in params):
            with suppress(KeyError, ValueError), collected_warnings():
                model = load_model(adata, key)
                last = [model.study.rows(own.joints[-1], group) for group, own in enumerate(model.courses)]
                rows = np.unique(np.concatenate(last))
        places = names.get_indexer(labels.names.astype(str))
        places[places < 0] = len(names) + is_terminal
        columns = np.append(places, len(names) + 1)[labels.codes[rows]]
        fitted = dict(zip(entry["fingerprint"]["times"], entry["fingerprint"]["sizes"], strict=True))
        days = [(times == time, size) for time, size in fitted.items()]
        return cls(rows, columns, np.bincount(columns, minlength=len(names) + 2), days)

    def contradict(self, stored: Mapping[str, Any], probabilities: Any) -> bool:
        """Whether the fates were computed from other labels."""
        n_fates, is_terminal = probabilities.shape[1], bool(stored.get("terminal"))
        if "sizes" in stored:
            if self.sizes.sum() == np.sum(stored["sizes"]) and (self.sizes != stored["sizes"]).any():
                return True
        elif "query" in stored:  # A query's labels took no part.
            return False
        elif is_terminal and not self.sizes[:n_fates].all() and all(day.sum() >= n for day, n in self.days):
            return True

        compared = np.flatnonzero(self.columns <= n_fates)
        compared = compared[:_COMPARED_LAZY_CELLS] if hasattr(probabilities, "dask") else compared
        held = dense(take_rows(probabilities, self.rows[compared]))
        has_fates = ~np.isnan(held[:, 0])
        held, columns = held[has_fates], self.columns[compared][has_fates]
        agrees, is_sure = held.argmax(axis=1) == columns, np.count_nonzero(held, axis=1) == 1
        if "query" in stored:  # Its cells were joined to the fitted ones, and may have any fates.
            return not np.isin(columns[columns < n_fates], columns[agrees]).all()
        never_sure = is_terminal and not np.isin(columns, columns[is_sure]).all()
        return bool(never_sure or (is_sure & ~agrees).any())

    def outnumber_the_fit(self, probabilities: Any) -> bool:
        """Whether a day has more cells with fates than were fitted, which alone shows a join of old files."""
        crowded = [(day, size) for day, size in self.days if day.sum() > size]
        return any((~np.isnan(dense(probabilities[:, 0]))[day]).sum() > size for day, size in crowded)
