"""The growth rates that the user knows."""

from __future__ import annotations

import numpy as np

from sc_sbm._anndata.cells import read_numbers
from sc_sbm._design.study import Study
from sc_sbm._messages import warn

# No population multiplies by more than this over one interval, and products of such weights stay finite.
_LARGEST_GROWTH = 1e12
_FEW_EFFECTIVE_CELLS = 0.02


def known_log_growth(
    study: Study, growth_key: str | None, joints: tuple[np.ndarray, ...]
) -> np.ndarray | None:
    """Read the growth rates of the cells that start an interval, as logarithms; NaN for other cells."""
    if growth_key is None:
        return None
    rates, logs = read_numbers(study.adata, growth_key), np.full(len(study.groups), np.nan)
    meaning = (
        "A rate is the factor by which a cell multiplies in one unit of time: 1 is no growth, 0 is death."
    )
    for group, points in enumerate(joints):
        for start, length in zip(points, np.diff(points), strict=False):
            rows, where = study.rows(start, group), f"obs[{growth_key!r}] at time {start:g}"
            for problem, bad in (("missing", np.isnan(rates[rows])), ("negative", rates[rows] < 0)):
                if bad.any():
                    raise ValueError(f"The growth in {where} is {problem} for {bad.sum()} cells. {meaning}")
            with np.errstate(divide="ignore"):
                logs[rows] = np.log(rates[rows])
            _check_weights(length * logs[rows], where, meaning)
    return logs


def _check_weights(log_weights: np.ndarray, where: str, meaning: str) -> None:
    if np.isneginf(log_weights).all():
        raise ValueError(f"The growth in {where} is zero for every cell. {meaning}")
    if abs(log_weights.max()) > np.log(_LARGEST_GROWTH):
        raise ValueError(
            f"The growth in {where} is too {'large' if log_weights.max() > 0 else 'small'}: over the "
            f"interval the fastest cell would multiply by 1e{log_weights.max() / np.log(10):.0f}. {meaning} "
            "Check that unit."
        )
    weights = np.exp(log_weights - log_weights.max())
    effective = weights.sum() ** 2 / (weights**2).sum()
    if effective < 1.001:
        raise ValueError(f"The growth in {where} puts all the weight on one cell. Clip the rates. {meaning}")
    if effective < _FEW_EFFECTIVE_CELLS * len(weights):
        warn(
            f"The growth in {where} leaves, in effect, {effective:.0f} of {len(weights)} cells. Clip the "
            "rates."
        )
