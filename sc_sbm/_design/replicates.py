"""Reading the design from the days and conditions that each replicate has."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.cells import Labels, find_labels, read_labels
from sc_sbm._design.sheet import Sheet, read_conditions
from sc_sbm._messages import listing, logger, warn

_MOST_ROWS = 40


@dataclass(frozen=True)
class _Samples:
    """The number of cells of each condition and replicate on each fitted day."""

    conditions: Labels
    replicates: Labels
    days: np.ndarray
    sizes: np.ndarray  # (conditions, replicates, days)

    def refusal(self, reason: str) -> ValueError:
        """Describe a design that cannot be read, and show it."""
        conditions, replicates = np.nonzero(self.sizes.any(axis=2))
        rows = [self.conditions.names[conditions], self.replicates.names[replicates]]
        index = pd.MultiIndex.from_arrays(rows, names=[self.conditions.key, self.replicates.key])
        table = pd.DataFrame(self.sizes[conditions, replicates], index, [f"{day:g}" for day in self.days])
        shown = table.to_string(max_rows=_MOST_ROWS)
        return ValueError(f"{reason} The cells of each replicate, by condition and time:\n{shown}")

    def of(self, condition: int) -> str:
        """Name a condition in a message, if there are any."""
        return f" of {str(self.conditions.names[condition])!r}" * bool(self.conditions.key)


def read_sheet(
    adata: AnnData,
    replicate_key: str,
    group_key: str | None,
    control: object,
    times: np.ndarray,
    days: np.ndarray,
) -> Sheet:
    """Give a replicate that was followed a chain of its own, and pool those that give one day."""
    samples = _count(adata, replicate_key, group_key, times, days)
    has, code = samples.sizes > 0, -1
    present = np.flatnonzero(has.any(axis=(1, 2)))
    if control is not None:
        what = f"a condition of obs[{group_key!r}] with cells to be fitted"
        code = int(present[find_labels([control], samples.conditions.names[present], what)[0]])
    arms = present[present != code]
    starts, is_own = _starts(samples, code, arms)
    if code >= 0:
        own = np.flatnonzero(has[code].any(axis=0))
        # A control that ends before the others begin is only their start.
        arms = present if len(own) > 1 and has[arms][..., : own[-1] + 1].any() else arms

    chains = []
    for condition in arms.tolist():
        given = starts if condition != code else np.zeros_like(starts)
        for members, pooled in _chains(samples, condition, given, is_own):
            first = days[has[condition, members].any(axis=0).argmax()]
            takes = members if is_own or condition == code else np.ones_like(members)
            chains.append((condition, members, pooled, takes, np.inf if condition == code else first))
    sheet = Sheet(samples.replicates, samples.conditions, code, *map(np.array, zip(*chains, strict=True)))
    _warn_of_unused(samples, sheet)
    logger.info(sheet.description())
    return sheet


def _count(
    adata: AnnData, replicate_key: str, group_key: str | None, times: np.ndarray, days: np.ndarray
) -> _Samples:
    if replicate_key == group_key:
        raise ValueError(
            f"`replicate_key` and `group_key` are both {group_key!r}. `replicate_key` names the animals, "
            "wells or donors, and `group_key` their conditions; with one condition, leave it out."
        )
    replicates, conditions = read_labels(adata, replicate_key), read_conditions(adata, group_key)
    rows = fitted_rows(conditions, np.isin(times, days))
    if len(unnamed := rows[replicates.codes[rows] < 0]):
        where = listing(f"{time:g}" for time in np.unique(times[unnamed]))
        raise ValueError(
            f"{len(unnamed)} cells to be fitted have no label in obs[{replicate_key!r}], at time {where}. "
            "Every cell needs its replicate, a control's too: label them, or remove them."
        )
    conditions = replace(conditions, codes=np.where(replicates.codes < 0, -1, conditions.codes))
    shape = len(conditions.names), len(replicates.names), len(days)
    places = conditions.codes[rows], replicates.codes[rows], np.searchsorted(days, times[rows])
    sizes = np.bincount(np.ravel_multi_index(places, shape), minlength=int(np.prod(shape)))
    return _Samples(conditions, replicates, days, sizes.reshape(shape))


def fitted_rows(groups: Labels, fitted: np.ndarray) -> np.ndarray:
    """Return the cells of the fitted days that have a group, and warn of the others."""
    rows = np.flatnonzero(fitted & (groups.codes >= 0))
    if not len(rows):
        raise ValueError(
            f"obs[{groups.key!r}] is missing for every cell to be fitted. Fill it, or leave out `group_key`."
        )
    if n_missing := int(fitted.sum()) - len(rows):
        warn(f"{n_missing} cells have no label in obs[{groups.key!r}] and are left out.")
    return rows


def _starts(samples: _Samples, control: int, arms: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the days on which each replicate has control cells, and whether it starts from its own."""
    has = samples.sizes > 0
    if control < 0:
        return np.zeros_like(has[0]), False
    name, key = str(samples.conditions.names[control]), samples.replicates.key
    if not len(arms):
        raise samples.refusal(f"All cells to be fitted are of the control {name!r}. Leave out `control`.")
    firsts = np.where(has.any(axis=2), has.argmax(axis=2), np.nan)
    first = np.nanmin(firsts[control])
    if (early := (firsts[arms] < first).any(axis=1)).any():
        raise samples.refusal(
            f"The control {name!r} starts later than {listing(samples.conditions.names[arms[early]])}. "
            "`control` names the cells that every other condition starts from."
        )
    own = firsts[control] < firsts[arms]
    lacking = ((firsts[arms] > first) & ~own).any(axis=0)
    if own.any() and lacking.any():
        raise samples.refusal(
            f"Some replicates of obs[{key!r}] start from their own cells of the control {name!r}, but "
            f"it is missing for {listing(samples.replicates.names[lacking])}. Remove those replicates. Or, "
            "to let all start from the pooled control, give the control's cells labels in "
            f"obs[{key!r}] that no other cells have."
        )
    return has[control], bool(own.any())


def _chains(
    samples: _Samples, condition: int, starts: np.ndarray, is_own: bool
) -> list[tuple[np.ndarray, bool]]:
    """Return the replicates in each chain of a condition, and whether it pools them."""
    own = samples.sizes[condition] > 0

    def days(members: np.ndarray) -> np.ndarray:
        seen, control = own[members].any(axis=0), starts[members if is_own else slice(None)].any(axis=0)
        return np.flatnonzero(seen | (control & (np.arange(len(seen)) < seen.argmax())))

    def ends(members: np.ndarray) -> list[int]:
        return days(members)[[0, -1]].tolist()

    everyone = own.any(axis=1)
    if len(whole := days(everyone)) < 2:
        raise samples.refusal(
            f"The replicates{samples.of(condition)} have cells at time {samples.days[whole[0]]:g} alone, and "
            "a condition needs two time points. If the others start from it, as from an untreated day 0, "
            "name it as `control`; if it starts from other cells, name those. Otherwise drop it."
        )
    each = np.eye(len(own), dtype=bool)[everyone]
    # A shared control does not follow a replicate: its cells are of another.
    followed = each[[len(days(one)) > 1 if is_own else own[one].sum() > 1 for one in each]]
    chains, others = [(one, False) for one in followed], everyone & ~followed.any(axis=0)
    if not others.any():
        return chains
    # Chains of their own must not cost the condition its first or last day, or its replicates there.
    if sum(ends(one) == ends(everyone) for one in followed) < 2 and ends(others) != ends(everyone):
        return [(everyone, True)]
    return [*chains, (others, True)] if len(days(others)) > 1 else chains


def _warn_of_unused(samples: _Samples, sheet: Sheet) -> None:
    unused = samples.sizes.sum(axis=2) > 0
    for condition, members, takes in zip(sheet.condition_of, sheet.members, sheet.takes, strict=True):
        unused[condition] &= ~members
        if sheet.control >= 0:
            unused[sheet.control] &= ~takes
    names = [f"{str(samples.replicates.names[r])!r}{samples.of(c)}" for c, r in np.argwhere(unused)]
    if names:
        warn(
            f"Left out of the fit: {', '.join(names)}. Each has one fitted time point, where the other "
            "replicates are followed over time. To pool them all by day, give each sample a label of its own "
            f"in obs[{samples.replicates.key!r}]."
        )
