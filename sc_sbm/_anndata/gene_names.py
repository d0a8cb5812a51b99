"""What genes are called, and finding them by name."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from sc_sbm._anndata.cells import as_list
from sc_sbm._messages import listing, near_matches, warn

_DISTINCT_IF_NAMES = 0.5


class GeneNames:
    """The genes of an object or of its `raw`, called by `var_names` or by the column `symbols` of `var`.

    A gene without a symbol keeps its name in `var_names`, and any gene can be found by that name too.
    """

    def __init__(self, adata: AnnData, symbols: str | None, *, use_raw: bool, owner: str = "adata") -> None:
        self._adata, self._use_raw, self.symbols = adata, use_raw, symbols
        self._owner = owner + ".raw" * use_raw
        source = adata.raw if use_raw else adata
        self._var, self.ids = source.var, _spelled(source.var_names)
        self.all = self._as_written = self.ids
        if symbols is not None:
            column = self._read_symbols(symbols)
            self._as_written = _spelled(column)
            self.all = np.where(pd.isna(column) | (self._as_written == ""), self.ids, self._as_written)

    def has(self, gene: str) -> bool:
        """Whether any gene bears this name, in any letter case."""
        return bool(self._columns(gene))

    def find(self, genes: Any, *, partly: bool = False) -> np.ndarray:
        """Return the columns of genes, in either species' letter case; with `partly`, some may be absent."""
        wanted = [str(gene) for gene in as_list(genes)]
        if not wanted:
            raise ValueError("The list of genes is empty.")
        if any(wanted == names.tolist() for names in (self.all, self.ids, self._as_written)):
            return np.arange(len(wanted))
        matches = {gene: self._columns(gene) for gene in wanted}
        if ambiguous := [gene for gene, columns in matches.items() if len(columns) > 1]:
            mend = (
                "call adata.var_names_make_unique()"
                if self.symbols is None
                else f"the name in var_names: {listing(self.ids[matches[ambiguous[0]]], 4)}"
            )
            raise ValueError(
                f"Several genes of adata match {listing(ambiguous)}. Give the exact letter case, or {mend}."
            )
        if absent := [gene for gene, columns in matches.items() if not columns]:
            self._report(absent, len(matches), fatal=not partly or len(absent) == len(matches))
        return np.array(list(dict.fromkeys(columns[0] for columns in matches.values() if columns)))

    def places_of(self, others: GeneNames) -> np.ndarray:
        """Return the column of each of another object's genes; -1 if it is absent, or either has it twice."""
        if np.array_equal(self.all, others.all):
            return np.arange(len(self.ids))
        found = [
            self._columns(gene) or self._columns(own)
            for gene, own in zip(others.all, others.ids, strict=True)
        ]
        places = np.array([columns[0] if len(columns) == 1 else -1 for columns in found], dtype=np.intp)
        return np.where(np.bincount(places + 1)[places + 1] > 1, -1, places)

    def distinct(self, columns: np.ndarray) -> np.ndarray:
        """Return the names of some genes, with a suffix where one repeats."""
        return np.asarray(make_index_unique(pd.Index(self.all[columns], dtype=object)), dtype=object)

    def elsewhere(self, absent: list[str]) -> str:
        """Write a sentence on the column of `var` that holds some genes, or nothing if none does."""
        for name, column in self._text_columns().items():
            if name != self.symbols and (held := _among(absent, column)):
                return f"{self._owner}.var[{name!r}] has {listing(held, 4)}: pass `gene_symbols={name!r}`."
        return ""

    def warn_if_numbered(self) -> None:
        """Warn before genes are returned under mere numbers, where the object shows that they have names."""
        if self.symbols is not None or not _is_numbered(self.ids):
            return
        columns = self._text_columns()
        named = [name for name in columns if columns[name].nunique() > _DISTINCT_IF_NAMES * len(self.ids)]
        problem = f"The genes of {self._owner} are only numbered: {listing(self.ids[:3])} and so on."
        if named:
            name = "_index" if "_index" in named else named[0]
            warn(f"{problem} {self._owner}.var[{name!r}] seems to name them: pass `gene_symbols={name!r}`.")
        elif self._use_raw and not _is_numbered(_spelled(self._adata.var_names)):
            warn(f"{problem} Put their names in a column of adata.raw.var, and pass it as `gene_symbols`.")

    def _read_symbols(self, name: str) -> pd.Series:
        if not isinstance(name, str):
            raise TypeError(f"`gene_symbols` must name a column of var, not be a {type(name).__name__}.")
        if name in list(self._var.columns):
            return _column(self._var, name)
        if self._use_raw and name in list(self._adata.var.columns):  # added after `raw` was set
            by_id = dict(zip(_spelled(self._adata.var_names), _column(self._adata.var, name), strict=True))
            return pd.Series([by_id.get(gene) for gene in self.ids], dtype=object)
        in_raw = not self._use_raw and can_name_raw(self._adata, name)
        hint = (
            "adata.raw.var has it: pass `use_raw=True`." if in_raw else near_matches(name, self._var.columns)
        )
        raise KeyError(f"`gene_symbols`: the column {name!r} is not in {self._owner}.var. {hint}")

    def _text_columns(self) -> dict[str, pd.Series]:
        columns = {name: _column(self._var, name) for name in self._var.columns}
        if self._use_raw:
            columns |= {
                name: self._read_symbols(name) for name in self._adata.var.columns if isinstance(name, str)
            }
        kinds = {name: pd.api.types.infer_dtype(column) for name, column in columns.items()}
        return {name: column for name, column in columns.items() if kinds[name] == "string"}

    @cached_property
    def _indexes(self) -> list[tuple[dict[str, list[int]], dict[str, list[int]]]]:
        spellings = [self.all] if self.symbols is None else [self.all, self.ids]
        return [(_positions(names), _positions(name.casefold() for name in names)) for names in spellings]

    def _columns(self, gene: str) -> list[int]:
        for exact, folded in self._indexes:
            if columns := exact.get(gene) or folded.get(gene.casefold()):
                return columns
        return []

    def _report(self, absent: list[str], n_wanted: int, *, fatal: bool) -> None:
        place = f"{self._owner}.var_names" if self.symbols is None else f"{self._owner}.var[{self.symbols!r}]"
        hint = self.elsewhere(absent)
        if not hint and not self._use_raw and can_name_raw(self._adata, self.symbols):
            raw = GeneNames(self._adata, self.symbols, use_raw=True)
            if in_raw := [gene for gene in absent if raw.has(gene)]:
                hint = f"adata.raw has {listing(in_raw, 4)}: pass `use_raw=True`."
            elif hint := raw.elsewhere(absent):
                hint += " Pass `use_raw=True` too."
        if fatal:
            raise KeyError(f"Not in {place}: {listing(absent)}. {hint or near_matches(absent[0], self.all)}")
        left_out = f"{len(absent)} of {n_wanted} genes are not in {place} and are left out"
        warn(f"{left_out}: {listing(absent)}. {hint}".rstrip())


def can_name_raw(adata: AnnData, symbols: str | None) -> bool:
    """Whether there is a `raw`, whose genes the column `symbols` can name."""
    return adata.raw is not None and symbols in [None, *adata.raw.var.columns, *adata.var.columns]


def every_naming(adata: AnnData, symbols: str | None) -> dict[bool, GeneNames]:
    """Return the names of `raw` (under True) and of the object itself, as far as `symbols` applies."""
    namings = {True: GeneNames(adata, symbols, use_raw=True)} if can_name_raw(adata, symbols) else {}
    if not namings or symbols in [None, *adata.var.columns]:
        namings[False] = GeneNames(adata, symbols, use_raw=False)
    return namings


def symbols_by_name(adata: AnnData, symbols: str) -> dict[str, str]:
    """Map the `var_names` of the object and of its `raw` to their symbols."""
    namings = every_naming(adata, symbols).values()
    return {name: symbol for names in namings for name, symbol in zip(names.ids, names.all, strict=True)}


def var_column(adata: AnnData, name: str) -> pd.Series | None:
    """Return a column of `var`, if it is there."""
    return _column(adata.var, name) if name in list(adata.var.columns) else None


def _column(var: Any, name: str) -> pd.Series:
    frame = var if isinstance(var, pd.DataFrame) else var[[name]].to_memory()
    return pd.Series(frame[name].to_numpy(dtype=object), dtype=object)


def _spelled(names: Iterable[object]) -> np.ndarray:
    return np.array([str(name) for name in names], dtype=object)


def _positions(names: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions


def _among(wanted: list[str], names: Iterable[object]) -> list[str]:
    folded = {str(name).casefold() for name in names}
    return [gene for gene in wanted if gene.casefold() in folded]


def _is_numbered(names: np.ndarray) -> bool:
    return all(name.isdigit() for name in names)
