"""Put the labels of one column on a common scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

from sc_sbm._anndata.times.labels import SECONDS, Label, UnreadableTimeError, in_days
from sc_sbm._messages import listing


@dataclass(frozen=True)
class TimeScale:
    """All that the reading of one label owes to the others. An empty string means "not seen"."""

    unit: str = ""
    event: str = ""
    words: str = ""
    origin: str = ""  # the first date, in ISO form
    hyphen: str = ""  # in "D-1": "minus" or "separator"
    dot: str = ""  # in "Day.2": "separator"

    @classmethod
    def from_reading(cls, reading: Mapping[str, Any]) -> TimeScale:
        """Rebuild a stored scale."""
        return cls(**{field.name: str(reading[field.name]) for field in fields(cls)})

    @classmethod
    def infer(cls, labels: Sequence[Label]) -> TimeScale:
        """Find the one scale that all the labels fit."""
        if any(label.date is not None for label in labels):
            return cls(unit="days", origin=_first_date(labels).isoformat())
        worded = [label for label in labels if not label.is_bare]
        by_words = {label.words: label.text for label in worded}
        by_event = {label.event: label.text for label in worded if label.event}
        by_having_unit = {bool(label.unit): label.text for label in worded}
        for examples in (by_words.values(), by_event.values(), by_having_unit.values()):
            if len(examples) > 1:
                raise UnreadableTimeError(f"{listing(examples)} may not count from one start in one unit")
        units = {label.unit for label in worded if label.unit}
        bare = [label.text for label in labels if label.is_bare and label.number]
        if bare and len(units) > 1:
            raise UnreadableTimeError(f"the units are mixed, and there is none in {listing(bare)}")
        return cls(
            unit=max(units, key=SECONDS.__getitem__, default=""),
            event=next(iter(by_event), ""),
            words=next(iter(by_words), ""),
            hyphen=_meaning_of_hyphen(labels),
            dot="separator" if all(label.joint == "." for label in labels) else "",
        )

    def check_hyphens(self, labels: Sequence[Label]) -> None:
        """Refuse later labels whose hyphens neither this scale nor they themselves explain."""
        if not self.hyphen and _meaning_of_hyphen(labels) == "separator":
            raise _unclear_hyphen(labels[0])

    def number(self, label: Label) -> float:
        """Place a label on this scale. A number without a unit is on it already."""
        if label.date is not None:
            return self._days_since_origin(label)
        if label.joint == "." and not self.dot:
            raise UnreadableTimeError(f"the dot in {label.text!r} may be a decimal point or a separator")
        number = -label.number if label.joint == "-" and self.hyphen != "separator" else label.number
        if label.is_bare:
            return float(number)
        if label.unit and not self.unit:
            raise UnreadableTimeError(f"{label.text!r} is in {label.unit}, but the times have no known unit")
        other_event = label.event and self.event and label.event != self.event
        if other_event or label.words not in ("", self.words) or (self.unit and not label.unit):
            raise UnreadableTimeError(f"{label.text!r} may not count from the same start in the same unit")
        return float(number * SECONDS[label.unit] / SECONDS[self.unit] if label.unit else number)

    def describe(self) -> str:
        """Say what the numbers are."""
        since = f" since {self.origin}" if self.origin else ""
        hyphen = {"minus": " (a hyphen is a minus sign)", "separator": " (a hyphen is a separator)"}
        return f"{self.unit or 'numbers'}{since}{hyphen.get(self.hyphen, '')}"

    def _days_since_origin(self, label: Label) -> float:
        if not self.origin:
            raise UnreadableTimeError(f"{label.text!r} is a date, but the times are not")
        origin, date = pd.Timestamp(self.origin), pd.Timestamp(label.date)
        if date.tz is None:
            date = date.tz_localize(origin.tz)
        elif origin.tz is None:
            raise UnreadableTimeError(f"{label.text!r} has a time zone, but the times have none")
        return float(in_days(date - origin))


def _first_date(labels: Sequence[Label]) -> pd.Timestamp:
    dates = [label.date for label in labels if label.date is not None]
    if len(dates) < len(labels):
        raise UnreadableTimeError("only some of the labels are dates")
    if len({date.tz is None for date in dates}) > 1:
        raise UnreadableTimeError("only some of the dates have a time zone")
    return min(dates)


def _meaning_of_hyphen(labels: Sequence[Label]) -> str:
    hyphenated = [label for label in labels if label.joint == "-"]
    if not hyphenated:
        return ""
    if len(hyphenated) == len(labels):
        return "separator"
    # "D-1" beside "D0" is negative. Beside "day0", or as "D-0", it looks like another typist's separator.
    prefixes = {label.prefix for label in labels if label.joint != "-"}
    for label in hyphenated:
        if label.prefix not in prefixes or label.number == 0:
            raise _unclear_hyphen(label)
    return "minus"


def _unclear_hyphen(label: Label) -> UnreadableTimeError:
    return UnreadableTimeError(f"the hyphen in {label.text!r} may be a minus sign or a separator")
