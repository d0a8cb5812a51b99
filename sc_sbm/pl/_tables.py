"""Checking a table that the user hands back."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from sc_sbm._messages import listing


def check_table(table: object, columns: Sequence[str], made_by: str) -> None:
    """Refuse anything but a result of the call `made_by`."""
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"`table` must be the DataFrame from sc_sbm.{made_by}, not {type(table).__name__}.")
    if lacking := [name for name in columns if name not in table.columns]:
        raise ValueError(
            f"`table` lacks the columns {listing(lacking)}. Pass the result of sc_sbm.{made_by}."
        )
    if table.empty:
        raise ValueError(f"`table` has no rows. Pass the result of sc_sbm.{made_by}.")
