"""Signs that the numbers in a column's labels, though readable, are not its times."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd
from natsort import natsort_keygen

from sc_sbm._anndata.times.labels import Label, UnreadableTimeError
from sc_sbm._messages import listing, warn

_MOST_SHOWN = 12
# An ontology's term or an archive's record: "HsapDv:0000046", "UBERON_0000068", "GSM4185642".
_ACCESSION = re.compile(
    r"(?!t[:_]|time)[a-z]+(?:[:_]0\d{5,}|:\d{7,})|(?:gs[me]|[sed]r[rxsp]|sam[nde]a?)\d{4,}", re.IGNORECASE
)
_WORD_FOR_SAMPLES = re.compile(
    "animal|batch|channel|chip|clone|cluster|cond|condition|dish|donor|embryo|exp|experiment|fish|group|id"
    "|individual|lane|lib|library|line|mouse|patient|plate|pool|rep|replicate|run|sample|subject|well"
)
# How Python, R's locales and anndata sort labels unasked.
_DEFAULT_ORDERS: tuple[Callable[[str], Any], ...] = (
    str,
    str.casefold,
    lambda text: re.sub(r"[\W_]", "", text.casefold()),
    natsort_keygen(),
)


def refuse_accessions(values: Sequence[object]) -> None:
    """Refuse keys of a database, whose numbers say nothing of time."""
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values)
    if found := next((text for text in texts if _ACCESSION.fullmatch(text.strip())), None):
        raise UnreadableTimeError(
            f"{found!r} is an accession number, and such numbers are no times (in a file from CELLxGENE, "
            "'development_stage' names the stages)"
        )


def check_declared_order(column: pd.Series, numbers: Mapping[str, float]) -> None:
    """Refuse ordered text whose numbers, given by label, run otherwise: "E825" may stand for 8.25."""
    if column.dtype != "category" or not column.cat.ordered:
        return
    declared = [text for text in column.cat.categories if isinstance(text, str) and re.search(r"\d", text)]
    present = [text for text in declared if text in numbers]
    if _ascends(present, numbers.__getitem__) or any(_ascends(declared, key) for key in _DEFAULT_ORDERS):
        return
    raise UnreadableTimeError(
        f"the column declares the order {_chain(present)}, but its numbers run "
        f"{_chain(sorted(present, key=numbers.__getitem__))} (if the numbers are right, drop the order with "
        "`.cat.as_unordered()`)"
    )


def warn_of_samples(labels: Sequence[Label], key: str) -> None:
    """Warn of labels that number donors, batches or the like."""
    counted = [label.text for label in labels if not label.unit and _counts_samples(label)]
    if counted:
        warn(
            f"The labels in obs[{key!r}] ({listing(counted, 4)}) do not look like times, but their numbers "
            "are read as such. Name the column of collection times, or map these labels to numbers."
        )


def _counts_samples(label: Label) -> bool:
    # Only the word beside the number: "mouse_E8.5" is a time.
    beside = label.prefix.split()[-1:] or label.words.split()[:1]
    return any(_WORD_FOR_SAMPLES.fullmatch(word) for word in beside)


def _ascends(texts: Sequence[str], key: Callable[[str], Any]) -> bool:
    return all(first <= second for first, second in pairwise(map(key, texts)))


def _chain(texts: Sequence[str]) -> str:
    return " < ".join([*texts[:_MOST_SHOWN], *["..."] * (len(texts) > _MOST_SHOWN)])
