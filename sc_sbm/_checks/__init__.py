"""Checks of plain arguments, shared by every layer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from sc_sbm._checks.limits import memory_limits
from sc_sbm._messages import listing

Seed: TypeAlias = int | np.random.Generator | None

_TOO_SMALL_TO_CHECK = 2**20  # Reading the limits takes longer than such a request.


def positive(value: Any, name: str) -> float:
    """Return a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"`{name}` must be a positive, finite number, not {value!r}.")
    return float(value)


def count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """Return one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"`{name}` must be one of {listing(options)}, not {value!r}.")
    return value


def generator(rng: Seed) -> np.random.Generator:
    """Return the generator that `rng` stands for."""
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    if isinstance(rng, Integral) and rng >= 0:
        return np.random.default_rng(int(rng))
    raise ValueError(f"`rng` must be a whole number of at least 0, a NumPy Generator or None, not {rng!r}.")


def seed(rng: Seed) -> int:
    """Draw one number from `rng`, from which separate streams can be made for parts of the work."""
    return int(generator(rng).integers(2**62))


def as_array(values: Any) -> np.ndarray:
    """Return an array, a sparse matrix or a tensor as an array."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        # NumPy lacks the type that autocast gives.
        return (values.float() if str(values.dtype) == "torch.bfloat16" else values).numpy()
    return np.asarray(values.toarray() if hasattr(values, "toarray") else values)


def points(values: Any, name: str, n_columns: int | None = None) -> np.ndarray:
    """Return an array or a tensor as a finite float matrix with one point a row."""
    array = as_array(values)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"`{name}` must hold real numbers, not {array.dtype}.")
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"`{name}` must have the shape (points, dimensions), not {array.shape}. "
            "Use `.reshape(-1, 1)` for one dimension, or `.reshape(1, -1)` for one point."
        )
    if n_columns is not None and array.shape[1] != n_columns:
        raise ValueError(f"`{name}` has {array.shape[1]} dimensions (columns), but {n_columns} are expected.")
    if not np.isfinite(array).all():
        n_bad = int((~np.isfinite(array).all(axis=1)).sum())
        raise ValueError(f"`{name}` holds NaN or inf in {n_bad} of its {len(array)} rows. Remove those rows.")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def weights(values: Any, name: str, n_points: int) -> np.ndarray:
    """Return one weight a point, scaled to sum to 1; equal weights for None."""
    array = np.ones(n_points) if values is None else np.asarray(values, dtype=np.float64)
    if array.shape != (n_points,):
        raise ValueError(f"`{name}` must have one value a point, shape ({n_points},), not {array.shape}.")
    if not (np.isfinite(array).all() and (array >= 0).all() and array.any()):
        raise ValueError(f"`{name}` must be finite and not negative, and not all zero.")
    array = array / array.max()
    return array / array.sum()


def fits_in_memory(n_bytes: float, what: str, mend: str) -> None:
    """Refuse a request that would take more than half of the memory that this process may have."""
    if n_bytes < _TOO_SMALL_TO_CHECK:
        return
    memory, whose = min(memory_limits())
    if n_bytes > memory / 2:
        raise TooLargeError(
            f"{what} would need {n_bytes / 2**30:,.1f} GiB of memory; the limit is "
            f"{memory / 2 / 2**30:,.1f} GiB, half of {whose}. {mend}"
        )


class TooLargeError(ValueError, MemoryError):
    """A request was refused because its result cannot fit in memory."""
