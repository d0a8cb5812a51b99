"""What the flow keeps between calls. It is found by the content of its inputs, so it cannot go stale."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

# About twenty days and steps of 8,000 cells or more.
_MOST_BYTES = 2**28
# What Python adds to each array, so that many tiny entries are bounded too.
_OVERHEAD = 512

_lock = threading.Lock()
_entries: dict[bytes, tuple[Any, int]] = {}  # with their bytes; the least recently used comes first


def digest(inputs: Iterable[Any]) -> bytes:
    """Hash arrays, numbers and strings, with their types and shapes."""
    state = hashlib.sha256()
    for array in map(np.ascontiguousarray, inputs):
        state.update(f"{array.dtype}{array.shape}".encode())
        state.update(array.data)
    return state.digest()


def kept(key: bytes | None, build: Callable[[], T]) -> T:
    """Return a dataclass of read-only arrays, which is built unless one is kept under the key."""
    with _lock:
        if key in _entries:
            _entries[key] = _entries.pop(key)
            return _entries[key][0]
    value, size = build(), 0
    for array in _arrays(value):
        array.flags.writeable = False
        size += array.nbytes + _OVERHEAD
    if key is not None and size <= _MOST_BYTES:
        with _lock:
            _entries[key] = value, size
            excess = sum(n_bytes for _, n_bytes in _entries.values()) - _MOST_BYTES
            while excess > 0:
                excess -= _entries.pop(next(iter(_entries)))[1]
    return value


def forget() -> None:
    """Let go of all that is kept."""
    with _lock:
        _entries.clear()


def _arrays(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        for part in vars(value).values():
            yield from _arrays(part)
