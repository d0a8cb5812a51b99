"""The sample sheet: each cell's replicate and condition, and the chains that these form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata.cells import Labels, read_labels
from sc_sbm._design.grouping import Control
from sc_sbm._messages import listing, warn

ALL = "all"
_PER_CHAIN = ("condition_of", "members", "pooled", "takes", "until")
STORED = ("replicates", "conditions", "control", *_PER_CHAIN)


@dataclass(frozen=True)
class Sheet:
    """Each cell's replicate and condition, and for each chain (a group of the fit) what it is made of.

    A chain has its `members`' cells of one condition: those of one replicate that was followed over time, or
    if it is `pooled`, of several that each give one day. Before `until` it also has the control's cells of
    the replicates that it `takes`. Without `group_key` there is one condition, whose key is empty.
    """

    replicates: Labels
    conditions: Labels
    control: int  # its code among the conditions, or -1
    condition_of: np.ndarray
    members: np.ndarray  # (chains, replicates)
    pooled: np.ndarray
    takes: np.ndarray  # (chains, replicates)
    until: np.ndarray

    @classmethod
    def from_stored(
        cls, adata: AnnData, params: Mapping[str, Any], stored: Mapping[str, Any], *, is_query: bool
    ) -> Sheet:
        """Read the cells of the fitted object, or of a query, whose replicates may be new or unnamed."""
        key, names = params["replicate_key"], np.asarray(stored["replicates"])
        conditions = read_conditions(adata, params.get("group_key"), stored["conditions"])
        conditions = in_fitted_order(conditions, np.asarray(stored["conditions"]))
        if is_query and key not in list(adata.obs.columns):
            replicates = Labels(key, names, np.full(adata.n_obs, -1, dtype=np.int16))
        else:
            replicates = in_fitted_order(read_labels(adata, key, names), names, quiet=is_query)
        if not is_query:
            conditions = replace(conditions, codes=np.where(replicates.codes < 0, -1, conditions.codes))
        per_chain = {name: np.asarray(stored[name]) for name in _PER_CHAIN}
        return cls(replicates, conditions, control=int(stored["control"]), **per_chain)

    def stored(self) -> dict[str, Any]:
        """Return all but the cells, in types that survive h5ad and zarr."""
        names = {"replicates": self.replicates.names, "conditions": self.conditions.names}
        return names | {"control": self.control} | {name: getattr(self, name) for name in _PER_CHAIN}

    def only(self, chains: list[int]) -> Sheet:
        """Keep some chains. The cells of a condition that loses one are no longer said to have it."""
        lost = np.isin(self.conditions.codes, np.delete(self.condition_of, chains))
        conditions = replace(self.conditions, codes=np.where(lost, -1, self.conditions.codes))
        per_chain = {name: getattr(self, name)[chains] for name in _PER_CHAIN}
        return replace(self, conditions=conditions, **per_chain)

    def chains(self, condition: int) -> list[int]:
        """Return the chains of a condition."""
        return np.flatnonzero(self.condition_of == condition).tolist()

    @property
    def fitted_conditions(self) -> np.ndarray:
        """The names of the conditions that have a chain."""
        return self.conditions.names[np.unique(self.condition_of)]

    @property
    def paired(self) -> bool:
        """Whether some replicate is in the chains of several conditions."""
        within = [self.members[self.condition_of == code].any(axis=0) for code in set(self.condition_of)]
        return bool((np.sum(within, axis=0) > 1).any())

    def chain_names(self) -> np.ndarray | None:
        """Name each chain by its replicate, its condition or both; None for one pool of all cells."""
        if not self.conditions.key and self.pooled.all():
            return None
        replicates = self.replicates.names[self.members.argmax(axis=1)]
        names, paired = [], self.paired
        for replicate, code, pooled in zip(replicates, self.condition_of, self.pooled, strict=True):
            condition = self.conditions.names[code]
            if pooled:
                names.append(f"{condition}" if len(self.chains(code)) == 1 else f"{condition}, pooled")
            else:
                names.append(f"{condition}, {replicate}" if paired else f"{replicate}")
        return np.array(names, dtype=object)

    def assigned(self, times: np.ndarray) -> tuple[np.ndarray, Control | None]:
        """Return each cell's chain, and the control. A query's new replicates go to their condition's."""
        replicates, conditions = self.replicates.codes, self.conditions.codes
        table = np.full((len(self.replicates.names) + 1, len(self.conditions.names) + 1), -1, dtype=np.int16)
        # A pool also has the replicates of the days that the fit left out.
        table[:, self.condition_of[self.pooled]] = np.flatnonzero(self.pooled)
        chains, members = np.nonzero(self.members)
        table[members, self.condition_of[chains]] = chains
        groups, new = table[replicates, conditions], np.flatnonzero(replicates < 0)
        for code in np.intersect1d(conditions[new], self.condition_of):
            rows = new[conditions[new] == code]
            groups[rows] = np.resize(self.chains(code), len(rows))
        if self.control < 0:
            return groups, None
        takes = np.c_[self.takes, np.ones(len(self.takes), dtype=bool)]  # The last is for new replicates.
        control = Control(conditions == self.control, self.until, replicates, takes)
        return control.dealt(groups, times), control

    def description(self) -> str:
        """Say in a few sentences what was read."""
        followed, pooled = (int(self.members[self.pooled == flag].any(axis=0).sum()) for flag in (0, 1))
        n_all, names = int(self.members.any(axis=0).sum()), self.fitted_conditions
        where = f" in the condition{'s' * (len(names) > 1)} {listing(names)}" * bool(self.conditions.key)
        parts = [f"The column {self.replicates.key!r} names {n_all} replicate{'s' * (n_all > 1)}{where}."]
        if followed:
            who = f"Each of {followed} of these is" if pooled else "Each is"
            parts.append(f"{who} followed over time, with bridges of its own.")
        if pooled:
            who = "The others" if followed else "They"
            parts.append(f"{who} are pooled by day within their condition, and compared within a day.")
        if self.paired:
            parts.append("Those that are in several conditions are paired.")
        if self.control >= 0:
            name, is_own = str(self.conditions.names[self.control]), (self.takes == self.members).all()
            whose = "Each starts from its own" if is_own else "All start from the same"
            parts.append(f"{whose} cells of the control {name!r}.")
        return " ".join([*parts, "The replicate is the unit of intervals and tests."])


def read_conditions(adata: AnnData, group_key: str | None, known: Any = None) -> Labels:
    """Read the conditions; without a column, all cells have the same."""
    if group_key is None:
        return Labels("", np.array([ALL], dtype=object), np.zeros(adata.n_obs, dtype=np.int16))
    return read_labels(adata, group_key, known)


def in_fitted_order(labels: Labels, names: np.ndarray, *, quiet: bool = False) -> Labels:
    """Give the labels the codes of the fit, and warn of those that it did not see."""
    fitted = {str(name): code for code, name in enumerate(names)}
    codes = np.array([fitted.get(str(name), -1) for name in labels.names] + [-1], np.int16)[labels.codes]
    if not quiet and len(strangers := labels.present(np.flatnonzero(codes < 0))):
        warn(
            f"No bridge was fitted for {listing(labels.names[strangers])} of obs[{labels.key!r}]; those "
            "cells are left out."
        )
    return Labels(labels.key, names, codes)
