"""The one reader of time columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from sc_sbm._anndata.times.claims import check_declared_order, refuse_accessions, warn_of_samples
from sc_sbm._anndata.times.labels import ORDINAL_ENDINGS, Label, UnreadableTimeError, parse_label
from sc_sbm._anndata.times.scale import TimeScale
from sc_sbm._messages import listing, logger, near_matches, warn

_FLOAT32_TOLERANCE = 2 * float(np.finfo(np.float32).eps)
_MISSING_IN_R = -(2**31)  # NA_integer_, which converters copy as it is
_MOST_SHOWN = 12
_TOO_FEW_FOR_PSEUDOTIME = 10
_TOO_MANY_TO_PARSE = 1000


@dataclass(frozen=True)
class Times:
    """A time column as numbers."""

    key: str
    values: np.ndarray  # float64 for each cell; NaN where missing
    points: np.ndarray  # the distinct values, sorted
    reading: dict[str, Any]  # `labels`, their `numbers` and the fields of TimeScale; fit for `uns`

    def resolve(self, time: object, name: str) -> float:
        """Turn the argument `name`, a label or a number, into a number. It need not be observed."""
        try:
            label = _parse(time, self.reading)
            if label is None:
                raise UnreadableTimeError("it stands for a missing value")
            number = TimeScale.from_reading(self.reading).number(label)
        except UnreadableTimeError as error:
            raise ValueError(
                f"Cannot read {name}={time!r} as a time of obs[{self.key!r}]: {error}. "
                f"Give a number or a label. Present: {self._present()}."
            ) from None
        return _snap(number, np.union1d(self.points, self.reading["numbers"]))

    def resolve_point(self, time: object, name: str) -> float:
        """Resolve a time at which cells must have been observed."""
        number = self.resolve(time, name)
        if number not in self.points:
            raise ValueError(
                f"{name}={time!r} is not a time point of obs[{self.key!r}]. Present: {self._present()}."
            )
        return number

    def rows(self, time: float) -> np.ndarray:
        """Give the row numbers of the cells at a resolved time."""
        return np.flatnonzero(self.values == time)

    def _present(self) -> str:
        return _show_points(self.points, self.reading)


def read_times(obs: pd.DataFrame, time_key: str, reading: Mapping[str, Any] | None = None) -> Times:
    """Read a time column: afresh, or in silence and on the scale of the stored `reading` of a fit."""
    codes, distinct = _distinct_values(obs, time_key)
    if reading is None and len(distinct) > _TOO_MANY_TO_PARSE:
        _refuse_pseudotime(time_key, len(distinct), int((codes >= 0).sum()))
    try:
        if reading is None:
            refuse_accessions(distinct)
        parsed = [_parse(value, reading or {}) for value in distinct]
        labels = [label for label in parsed if label is not None]
        numbers, used = _read_afresh(labels) if reading is None else _read_as_before(labels, reading)
        if reading is None:
            check_declared_order(obs[time_key], dict(zip(used["labels"], used["numbers"], strict=True)))
    except UnreadableTimeError as error:
        raise ValueError(_how_to_map(time_key, distinct, error, reading)) from None
    by_code = np.full(len(parsed) + 1, np.nan)  # the last entry serves the code -1, "missing"
    by_code[[code for code, label in enumerate(parsed) if label is not None]] = numbers
    times = Times(time_key, by_code[codes], np.unique(numbers), used)
    if reading is None:
        _check_and_report(times, labels)
    return times


def _parse(value: object, reading: Mapping[str, Any]) -> Label | None:
    """Parse a label as the fit behind `reading` did: 0.1.0 knew neither ordinals nor R's missing integer."""
    ordinals = set(str(reading.get("words", "")).split()).isdisjoint(ORDINAL_ENDINGS)
    label = parse_label(value, ordinals=ordinals)
    is_na = label is not None and label.number == _MISSING_IN_R
    return None if is_na and _MISSING_IN_R not in reading.get("numbers", ()) else label


def _distinct_values(obs: pd.DataFrame, key: str) -> tuple[np.ndarray, list[object]]:
    if key not in obs.columns:
        raise KeyError(f"The time column {key!r} is not in adata.obs. {near_matches(key, obs.columns)}")
    column = obs[key]
    if column.ndim > 1:
        raise ValueError(f"adata.obs has {column.shape[1]} columns named {key!r}. Rename all but one.")
    try:
        codes, distinct = pd.factorize(column.to_numpy() if column.dtype == np.float16 else column)
    except TypeError:
        raise ValueError(f"obs[{key!r}] holds lists or the like. Give each cell one time.") from None
    dtype = column.cat.categories.dtype if column.dtype == "category" else column.dtype
    if dtype.kind == "f":  # iterating in pandas would widen float32 to Python's float
        return codes, list(np.asarray(distinct, dtype=getattr(dtype, "numpy_dtype", dtype.type)))
    # True equals 1, so among numbers it would pass as a spelling of that time.
    is_mixed = column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")
    if is_mixed and {bool, np.bool_}.intersection(map(type, column.to_numpy())):
        raise ValueError(f"obs[{key!r}] holds booleans among its times. Replace them with numbers.")
    return codes, list(distinct)


def _read_afresh(labels: Sequence[Label]) -> tuple[np.ndarray, dict[str, Any]]:
    scale = TimeScale.infer(labels)
    numbers = _merge_roundings([scale.number(label) for label in labels])
    order = np.argsort(numbers, kind="stable")
    texts = np.array([labels[index].text for index in order], dtype=object)
    return numbers, {**asdict(scale), "labels": texts, "numbers": numbers[order]}


def _read_as_before(labels: Sequence[Label], reading: Mapping[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    lost = {"labels", "numbers", *(field.name for field in fields(TimeScale))}.difference(reading)
    if lost:
        raise ValueError(
            f"The stored model is incomplete: its reading of the times lacks {listing(sorted(lost))}. "
            "Run sc_sbm.tl.fit_bridge again."
        )
    scale = TimeScale.from_reading(reading)
    scale.check_hyphens(labels)
    fitted = np.unique(reading["numbers"])
    return _merge_roundings([_snap(scale.number(label), fitted) for label in labels], fitted), dict(reading)


def _differ_by_rounding(first: float, second: float, span: float) -> bool:
    # Whole numbers and the span keep close times on a large offset, such as a clock's, apart.
    if first.is_integer() and second.is_integer():
        return first == second
    return abs(first - second) <= min(_FLOAT32_TOLERANCE * abs(first), 1e-3 * span or np.inf)


def _snap(number: float, points: np.ndarray) -> float:
    nearest = float(points[np.abs(points - number).argmin()])
    return nearest if _differ_by_rounding(nearest, number, points[-1] - points[0]) else number


def _merge_roundings(numbers: list[float], fitted: np.ndarray | None = None) -> np.ndarray:
    """Make one time of 0.3 and 0.1 + 0.2, or of a float32 and a float64 that were concatenated."""
    fixed = set() if fitted is None else set(fitted.tolist())
    ordered = sorted(fixed.union(numbers))
    groups: list[list[float]] = []
    for number in ordered:
        if groups and _differ_by_rounding(groups[-1][0], number, ordered[-1] - ordered[0]):
            groups[-1].append(number)
        else:
            groups.append([number])
    shortest = {number: min(group, key=lambda x: len(repr(x))) for group in groups for number in group}
    return np.array([number if number in fixed else shortest[number] for number in numbers], dtype=float)


def _check_and_report(times: Times, labels: Sequence[Label]) -> None:
    column = f"obs[{times.key!r}]"
    n_cells, n_missing = len(times.values), int(np.isnan(times.values).sum())
    if n_missing == n_cells:
        raise ValueError(f"No cell has a time in {column}. Fill it, or name another column.")
    _refuse_pseudotime(times.key, len(times.points), n_cells - n_missing)
    scale = TimeScale.from_reading(times.reading)
    logger.info("Read %s as %s: %s.", column, scale.describe(), _show_points(times.points, times.reading))
    warn_of_samples(labels, times.key)
    bare = [label.text for label in labels if label.is_bare and label.number]
    if bare and scale.unit:
        warn(f"In {column}, labels without a unit ({listing(bare)}) are read as {scale.unit}, like the rest.")
    if n_missing:
        warn(f"{n_missing} of {n_cells} cells have a missing time in {column} and are left out.")


def _refuse_pseudotime(key: str, n_distinct: int, n_cells: int) -> None:
    if n_distinct > _TOO_FEW_FOR_PSEUDOTIME and 2 * n_distinct > n_cells:
        raise ValueError(
            f"obs[{key!r}] has {n_distinct} distinct values among {n_cells} cells, like a pseudotime, but a "
            "bridge needs many cells at each time point. Name the column of collection times, or bin it: "
            f"adata.obs['time_bin'] = pd.qcut(adata.obs[{key!r}], 5, labels=False, duplicates='drop')"
        )


def _show_points(points: np.ndarray, reading: Mapping[str, Any]) -> str:
    """List times, each with its labels where these say more than the number."""
    texts, numbers = np.asarray(reading["labels"]), np.asarray(reading["numbers"])
    shown = []
    for point in points[:_MOST_SHOWN].tolist():
        plain = f"{point:.15g}"
        spellings = [text for text in texts[numbers == point] if text not in (plain, repr(point))]
        shown.append(f"{listing(spellings, 4)} = {point:g}" if spellings else plain)
    more = f" and {len(points) - _MOST_SHOWN} more" if len(points) > _MOST_SHOWN else ""
    return (", ".join(shown) or "none") + more


def _how_to_map(
    key: str, distinct: list[object], error: UnreadableTimeError, reading: Mapping[str, Any] | None
) -> str:
    pairs = [f"{str(value)!r}: ..." for value in distinct[:_MOST_SHOWN]]
    mapping = ", ".join(pairs + ["..."] * (len(distinct) > _MOST_SHOWN))
    fit = "" if reading is None else f" The fit read {_show_points(np.unique(reading['numbers']), reading)}."
    return (
        f"The times in obs[{key!r}] are ambiguous or unreadable: {error}. The labels are "
        f"{listing(distinct)}.{fit} Map them to numbers on one scale, with a number for each '...': "
        f"adata.obs[{key!r}] = adata.obs[{key!r}].astype(str).map({{{mapping}}})"
    )
