"""How the package talks to its user: the log, warnings and near matches."""

from __future__ import annotations

import difflib
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

logger = logging.getLogger("sc_sbm")

_PACKAGE = str(Path(__file__).parent)
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the user's own line however deep the cause was found."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep our own warnings in a list, and from the user.

    Unlike ``warnings.catch_warnings``, this concerns only the calling thread and the work that it hands out.
    """
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items."""
    shown = [repr(str(item)) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return (", ".join(shown[:most]) or "none") + more


def near_matches(name: object, known: Iterable[object]) -> str:
    """Write the sentence that follows "not found": the closest names, or else those present."""
    names = [str(item) for item in known]
    by_folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=4)
    if close:
        return f"Did you mean {listing(by_folded[item] for item in close)}?"
    return f"Present: {listing(names)}."
