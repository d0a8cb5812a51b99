"""Take one time label apart: its number, its unit and the words around them."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

from sc_sbm._anndata.cells import NO_TYPE

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3_600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,  # a twelfth of 365.25 days
    "years": 31_557_600,
}
# A lone "m" may be minutes or months, so it is an ordinary word and is never converted.
_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "w wk wks week",
    "months": "mo mos mth mths month",
    "years": "y yr yrs year",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_MISSING = NO_TYPE | {"nat", "unknown"}
ORDINAL_ENDINGS = ("st", "nd", "rd", "th")
_WORDS_FOR_TIME = {"t", "tp", "time", "timepoint", "point"}
# Beside these words a larger number need not be a later time.
_REORDERING_WORDS = {"am", "pm", "ago", "before", "pre", "prior", "minus", "neg"}

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—", "-"))
_WORD = r"[^\W\d_¹²³⁰-⁹¼-¾⅐-⅞]+"
_NUMBER = r"\d+(?:[.,]\d+)?"
_PLAIN = re.compile(r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?")
_WORDED = re.compile(
    rf"(?:(?P<before>{_WORD}(?:[ _.-]+{_WORD})*)(?P<joint>(?:\.?[ _:=]+|[ _]*-[ _]+|[.-])?))?"
    rf"(?P<sign>[-+−]?)(?P<number>{_NUMBER})(?P<after>(?:[ _.-]*{_WORD}(?:[ _.-]+{_WORD})*\.?)?)"
)
_ORDINAL = re.compile(rf"(?<=\d)(?:{'|'.join(ORDINAL_ENDINGS)})(?![^\W_])")
_AMOUNT = re.compile(rf"({_NUMBER}) ?({_WORD}) ?")
_SINCE_EVENT = re.compile(r"(?P<unit>[hdw])(?P<event>p[a-z]|a[a-z]|iv)")  # hpf, dpi, dag, div
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d(?:[ t]\d\d:\d\d.*)?")
_PRINTED_TIMEDELTA = re.compile(r"-?\d+ days?,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?")


class UnreadableTimeError(ValueError):
    """A label, or a set of labels, has no single reading. The message is a clause that says why."""


@dataclass(frozen=True)
class Label:
    """The parts of one label."""

    text: str
    number: Fraction = Fraction(0)  # exact, so that "36h" and "1.5d" give one float
    unit: str = ""
    event: str = ""  # the "pf" of "hpf"
    words: str = ""  # all other text, such as the "e" of "E8.5"
    prefix: str = ""
    joint: str = ""  # "-" or "." between prefix and number: only the other labels tell what it means
    date: pd.Timestamp | None = None

    @property
    def is_bare(self) -> bool:
        """Whether it fits any unit and wording, as "3" and "t0" do."""
        is_start = self.words == "t" and self.number == 0
        return self.date is None and not self.unit and (not self.words or is_start)


def in_days(duration: pd.Timedelta) -> Fraction:
    """Convert exactly."""
    seconds = duration.seconds + Fraction(duration.microseconds * 1000 + duration.nanoseconds, 10**9)
    return duration.days + seconds / SECONDS["days"]


def parse_label(value: object, *, ordinals: bool = True) -> Label | None:
    """Parse a string, number, date or duration; None stands for a missing value.

    Without `ordinals`, the "th" of "20th week" is a word like any other.
    """
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return _parse_text(str(value), ordinals)
    if pd.isna(value) is True or pd.isna(value) is np.True_:
        return None
    text = str(value)
    if isinstance(value, datetime.timedelta | np.timedelta64):
        duration = pd.Timedelta(value)
        return Label(str(duration), in_days(duration), "days")
    if isinstance(value, datetime.date | np.datetime64):
        date = pd.Timestamp(value)
        return Label(str(date), date=date)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise UnreadableTimeError(f"{text} is a {type(value).__name__}, not a time")
    if not math.isfinite(value):
        raise UnreadableTimeError(f"{text} is not finite")
    # Through its printed form, a float32 0.1 becomes the 0.1 that was typed.
    return Label(text, Fraction(float(value)) if float(value).is_integer() else Fraction(text))


def _parse_text(text: str, ordinals: bool) -> Label | None:
    tidy = " ".join(text.translate(_DASHES).casefold().split())
    if tidy in _MISSING:
        return None
    if _PLAIN.fullmatch(tidy):
        tidy = tidy.replace("−", "-")
        if not math.isfinite(float(tidy)):
            raise UnreadableTimeError(f"{text!r} is not finite")
        return Label(text, Fraction(tidy))
    try:
        if _ISO_DATE.fullmatch(tidy):
            return Label(text, date=pd.Timestamp(tidy.upper()))
        if _PRINTED_TIMEDELTA.fullmatch(tidy):
            return Label(text, in_days(pd.Timedelta(tidy)), "days")
    except ValueError:
        raise UnreadableTimeError(f"{text!r} is not a valid date or duration") from None
    if match := _WORDED.fullmatch(_ORDINAL.sub("", tidy) if ordinals else tidy):
        return _parse_worded(text, match)
    return _parse_sum(text, tidy)


def _parse_worded(text: str, match: re.Match[str]) -> Label:
    before, after = (re.findall(_WORD, match[side] or "") for side in ("before", "after"))
    if _REORDERING_WORDS.intersection(before + after):
        raise UnreadableTimeError(f"the number in {text!r} does not give its place in time")
    # "S2" is a sample or a stage, never two seconds.
    leading = _unit_and_event(before[-1]) if before and before[-1] != "s" else None
    trailing = _unit_and_event(after[0]) if after else None
    if leading and trailing:
        raise UnreadableTimeError(f"{text!r} has two units")
    unit, event = leading or trailing or ("", "")
    others = (before[:-1] if leading else before) + (after[1:] if trailing else after)
    words = " ".join(word for word in others if word not in _WORDS_FOR_TIME)
    if others and not words and not unit:
        words = "t"
    number = _parse_number(match["number"], text) * (-1 if match["sign"] in ("-", "−") else 1)
    joint = match["joint"] if match["joint"] in ("-", ".") and not match["sign"] else ""
    return Label(text, number, unit, event, words, " ".join(before), joint)


def _parse_sum(text: str, tidy: str) -> Label:
    """Parse amounts in falling units, such as "1d 12h"."""
    amounts = _AMOUNT.findall(tidy)
    units = [_UNITS.get(word, "") for _, word in amounts]
    is_sum = bool(amounts) and all(units) and not _AMOUNT.sub("", tidy)
    if not is_sum or any(SECONDS[first] <= SECONDS[second] for first, second in pairwise(units)):
        count = len(re.findall(_NUMBER, tidy))
        flaw = {0: "holds no number", 1: "holds more than a number and words"}
        raise UnreadableTimeError(f"{text!r} {flaw.get(count, 'holds more than one number')}")
    seconds = sum(_parse_number(digits, text) * SECONDS[_UNITS[word]] for digits, word in amounts)
    return Label(text, Fraction(seconds) / SECONDS[units[0]], units[0])


def _parse_number(digits: str, text: str) -> Fraction:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise UnreadableTimeError(f"the comma in {text!r} may mark decimals or thousands")
    return Fraction(digits.replace(",", "."))


def _unit_and_event(word: str) -> tuple[str, str] | None:
    if word in _UNITS:
        return _UNITS[word], ""
    if match := _SINCE_EVENT.fullmatch(word):
        return _UNITS[match["unit"]], match["event"]
    return None
