"""When one of many tests counts as a discovery, for transitions and genes alike."""

from __future__ import annotations

import pandas as pd

LEVEL = 0.05


def adjusted(pvalues: pd.Series) -> pd.Series:
    """Apply Benjamini and Hochberg's correction. NaN is no test, and stays."""
    from scipy.stats import false_discovery_control  # slow to import

    tested = pvalues.dropna()
    return pd.Series(false_discovery_control(tested.to_numpy()), tested.index, float).reindex(pvalues.index)
