"""What a check says."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

T = TypeVar("T")

OK, WARNING, SKIPPED = "ok", "warning", "skipped"
NOTHING_TO_DO = "Nothing needs to be done."
_MOST_FAULTS = 3


@dataclass(frozen=True)
class Finding:
    """A status, a plain sentence on what was seen, and what to do about it."""

    status: str
    detail: str
    mend: str = ""


def judged(faults: Iterable[str], mend: str, otherwise: str) -> Finding:
    """Warn of the first few faults, or if there are none say `otherwise`."""
    found = list(faults)
    if not found:
        return Finding(OK, otherwise)
    more = [f"And {len(found) - _MOST_FAULTS} more like these."] * (len(found) > _MOST_FAULTS)
    return Finding(WARNING, " ".join([*found[:_MOST_FAULTS], *more]), mend)


def causes(warnings: Iterable[str]) -> list[str]:
    """Cut the last sentence, which is the mend, from some of the fit's own warnings."""
    return [f"{message.rpartition('. ')[0]}." for message in warnings]


def a_few(items: Sequence[T], most: int) -> list[T]:
    """Pick at most `most` items, evenly from the first to the last."""
    return [
        items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]
