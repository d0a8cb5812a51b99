"""One progress bar for a call, whatever its inner phases."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import Any, TypeVar

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 1.5
_SECONDS_BETWEEN_LOG_LINES = 30.0


class _Bar:
    """Follows the outermost running loop of a call; loops within it only keep its clock going."""

    def __init__(self, *, show: bool) -> None:
        self._show, self._running = show, False
        self._bar: Any = None

    def follow(self, items: Iterable[T], description: str) -> Iterator[T]:
        outermost = not self._running
        if not self._show or (isinstance(items, Sized) and len(items) < 2):
            yield from items
            return
        if outermost:
            self._begin(description, len(items) if isinstance(items, Sized) else None)
        self._running = True
        try:
            for item in items:
                yield item
                self._bar.update(int(outermost))
        finally:
            self._running = not outermost

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _begin(self, description: str, total: int | None) -> None:
        if self._bar is None:
            self._bar = _new_bar(description, total)
            return
        # Unlike reset(), this neither draws the bar before its delay is over nor starts the clock again.
        self._bar.n = self._bar.last_print_n = 0
        self._bar.total, self._bar.desc = total, description
        if hasattr(self._bar, "container"):
            self._bar.container.children[1].max = total or 1


_current: ContextVar[_Bar | None] = ContextVar("bar", default=None)
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


@contextmanager
def one_bar(*, show: bool = True) -> Iterator[None]:
    """Let all loops within share one bar, or with `show=False` have none."""
    if show and _current.get() is not None:
        yield
        return
    bar = _Bar(show=show)
    token = _current.set(bar)
    try:
        yield
    finally:
        _current.reset(token)
        bar.close()


@contextmanager
def stopped_by(event: Event) -> Iterator[None]:
    """End all loops within at their next item once `event` is set: Ctrl-C reaches only the main thread."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def progress_bar(items: Iterable[T], description: str, *, show: bool = True) -> Iterator[T]:
    """Iterate, with a bar that appears only if the work turns out to be long."""
    own, shared, stop = _Bar(show=show), _current.get(), _stop.get()
    try:
        for item in (shared if shared and show else own).follow(items, description):
            if stop is not None and stop.is_set():
                raise CancelledError
            yield item
    finally:
        own.close()


def _new_bar(description: str, total: int | None) -> Any:
    from tqdm import tqdm

    kind, in_notebook = tqdm, "ipykernel" in sys.modules and hasattr(sys.stderr, "parent_header")
    if in_notebook:
        from tqdm import notebook

        if notebook.IProgress is not None:  # Without ipywidgets, the text bar serves.
            kind = notebook.tqdm
    watched = in_notebook or getattr(sys.stderr, "isatty", bool)()
    bar = kind(
        desc=description,
        total=total,
        delay=_SECONDS_BEFORE_BAR,
        leave=False,
        miniters=0,
        bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]",
        mininterval=0.2 if watched else _SECONDS_BETWEEN_LOG_LINES,
    )
    if not watched and not bar.disable:  # A log gets its first line as early as a screen would.
        bar.last_print_t -= _SECONDS_BETWEEN_LOG_LINES
    return bar
