"""Reading the object itself, its `obs` columns, its labels, and sets of its cells."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._messages import listing, near_matches, warn

_MOST_GROUPS = 1000
# What `astype(str)`, a text file or R makes of a missing value, in any letter case.
NO_LABEL = frozenset({"", "nan", "<na>", "#n/a"})
# These too, except in a column of the design, where "None" may well be a treatment.
NO_TYPE = NO_LABEL | {"na", "n/a", "none", "null"}


def check_anndata(adata: Any, name: str = "adata") -> None:
    """Refuse anything but an AnnData."""
    if isinstance(getattr(adata, "mod", None), Mapping):
        raise TypeError(
            f"`{name}` is a MuData. Pass one modality, such as mdata[{next(iter(adata.mod), 'rna')!r}], "
            "with the time column in that modality's own `obs`."
        )
    if not isinstance(adata, AnnData):
        raise TypeError(f"`{name}` must be an AnnData, not {type(adata).__name__}.")


def obs_frame(adata: AnnData, name: str) -> pd.DataFrame:
    """Return a table in memory that has the column `name`, also for a lazily read object."""
    if name not in list(adata.obs.columns):
        raise KeyError(f"The column {name!r} is not in adata.obs. {near_matches(name, adata.obs.columns)}")
    if (n_columns := list(adata.obs.columns).count(name)) > 1:
        raise ValueError(f"adata.obs has {n_columns} columns named {name!r}. Rename all but one.")
    return adata.obs if isinstance(adata.obs, pd.DataFrame) else adata.obs[[name]].to_memory()


def read_uns(adata: AnnData, name: str) -> Any:
    """Return an entry of `uns` in memory, or None; in a lazily read object its arrays are lazy too."""

    def loaded(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {part: loaded(item) for part, item in value.items()}
        if not hasattr(value, "dask"):
            return value
        from dask.local import get_sync  # By name, it draws a warning from older Dask beside a cluster.

        array = np.asarray(value.compute(scheduler=get_sync))
        return array if array.dtype.kind in "fiub" else array.astype(object)

    return loaded(adata.uns.get(name))


def read_numbers(adata: AnnData, name: str) -> np.ndarray:
    """Read a column as floats, with NaN where it is missing."""
    column = obs_frame(adata, name)[name]
    try:
        numeric = pd.to_numeric(column if column.dtype.kind in "fiu" else column.astype(object))
    except (ValueError, TypeError):
        raise ValueError(
            f"obs[{name!r}] must hold numbers, but holds {listing(column.unique(), 4)}."
        ) from None
    return numeric.to_numpy(dtype=np.float64, na_value=np.nan)


@dataclass(frozen=True)
class Labels:
    """A column of group labels: `codes` index `names`, and are -1 where the label is missing."""

    key: str
    names: np.ndarray  # whole numbers or strings, either of which h5ad and zarr can store
    codes: np.ndarray

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """Count some cells by label."""
        return np.bincount(self.codes[rows] + 1, minlength=len(self.names) + 1)[1:]

    def present(self, rows: np.ndarray) -> np.ndarray:
        """Return the codes that occur in `rows`, in the column's own order."""
        return np.flatnonzero(self.counts(rows))


def read_types(adata: AnnData, name: str, known: Any = None) -> Labels:
    """Read a column of cell types or clusters, as `read_labels` does."""
    return read_labels(adata, name, known, NO_TYPE)


def read_labels(adata: AnnData, name: str, known: Any = None, missing: Collection[str] = NO_LABEL) -> Labels:
    """Read a column of labels; a categorical keeps its order.

    Text that is in `missing` is no label. `known` are the names in a stored result: these stay labels, and
    the warning is not given again.
    """
    column = pd.Categorical(obs_frame(adata, name)[name])
    kept = () if known is None else set(map(str, known))
    if texts := [text for text in column.categories if is_among(text, missing) and text not in kept]:
        n_cells = int(column.isin(texts).sum())
        column = column.set_categories(column.categories.drop(texts))
        if n_cells and known is None:
            warn(
                f"{n_cells} cells have the text {listing(texts)} in obs[{name!r}], which is read as a "
                "missing label. If they are a group of their own, give it another name."
            )
    names = _categories(column)
    if names.dtype.kind == "f" and (names == names.round()).all():  # integers with missing values
        names = names.astype(np.int64)
    if len(names) > _MOST_GROUPS:
        column = column.remove_unused_categories()
        names = _categories(column)
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"obs[{name!r}] has {len(names):,} distinct values, too many for groups of cells. "
            "Name a column of cell types or clusters."
        )
    if names.dtype.kind not in "iu":
        names = np.array([spelling(label) for label in names], dtype=object)
    return Labels(name, names, np.asarray(column.codes, dtype=np.int16))


def is_among(value: object, words: Collection[str]) -> bool:
    """Whether a value is the text of one of some lower-case words."""
    return isinstance(value, str) and value.strip().casefold() in words


def _categories(column: pd.Categorical) -> np.ndarray:
    # Before pandas 2.2, nullable numbers come out as objects unless their type is named.
    nullable = column.categories.dtype
    dtype = getattr(nullable, "numpy_dtype", None) if nullable.kind in "fiu" else None
    return np.asarray(column.categories, dtype=dtype)


def as_list(values: Any) -> list[Any]:
    """Let one value stand for a list of one."""
    if isinstance(values, str) or not hasattr(values, "__iter__") or getattr(values, "ndim", 1) == 0:
        return [values]
    return list(values.to_numpy() if isinstance(values, pd.Series | pd.Index) else values)


def find_labels(wanted: Any, names: Any, what: str) -> np.ndarray:
    """Return the positions in `names` of one label or several; `what` completes "... is not"."""
    positions = {spelling(name): position for position, name in enumerate(names)}
    labels = [spelling(label) for label in as_list(wanted)]
    if not labels:
        raise ValueError(f"The list is empty. Name {what}: {listing(names)}.")
    found = []
    for label in labels:
        same = [positions[label]] if label in positions else []
        # "0.0" also names the dose 0, and 0 the label "0.0".
        same = same or [place for name, place in positions.items() if _number(name) == _number(label)]
        if len(same) != 1:
            raise KeyError(f"{label!r} is not {what}. {near_matches(label, names)}")
        found.append(same[0])
    return np.array(found)


def _number(text: str) -> Decimal | str:
    return Decimal(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?", text) else text


def spelling(label: object) -> str:
    """Spell 2.0 as 2, since a missing value turns a column of integers into floats."""
    text = str(label)
    return text.removesuffix(".0") if isinstance(label, float | np.floating) else text


def select_cells(adata: AnnData, cells: Any) -> np.ndarray:
    """Turn names, row numbers or a mask into row numbers. A repeated name means all cells that bear it."""
    chosen = np.asarray(cells if hasattr(cells, "shape") else as_list(cells)).reshape(-1)
    if chosen.dtype == object and pd.api.types.infer_dtype(chosen) == "boolean":
        chosen = pd.array(chosen, dtype="boolean").to_numpy(dtype=bool, na_value=False)
    if chosen.dtype == bool:
        if len(chosen) != adata.n_obs or (isinstance(cells, pd.Series) and _is_reordered(cells, adata)):
            raise ValueError(
                f"A mask in `cells` needs one value for each of the {adata.n_obs} cells, in order."
            )
        rows = np.flatnonzero(chosen)
    elif chosen.dtype.kind in "iu":
        if ((chosen < 0) | (chosen >= adata.n_obs)).any():
            raise ValueError(f"Row numbers in `cells` must be from 0 to {adata.n_obs - 1}.")
        rows = chosen.astype(np.int64)
    else:
        names = pd.unique(chosen.astype(str).astype(object))
        rows, absent = adata.obs_names.get_indexer_non_unique(names)
        if len(absent):
            raise KeyError(
                f"{len(absent)} of `cells` are not in obs_names: {listing(names[absent], 4)}. "
                f"{near_matches(names[absent[0]], adata.obs_names[:5000])}"
            )
    if not len(rows):
        raise ValueError("`cells` selects no cell.")
    return rows


def _is_reordered(mask: pd.Series, adata: AnnData) -> bool:
    return mask.index.dtype.kind not in "iu" and not np.array_equal(mask.index, adata.obs_names)


def at_most(rows: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return all of `rows`, or a random `n` of them in their own order."""
    return rows if len(rows) <= n else rows[np.sort(rng.choice(len(rows), n, replace=False))]
