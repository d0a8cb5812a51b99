"""What a treatment changes: which transitions, and which cells' fates."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._statistics.comparison import Comparison
from sc_sbm._statistics.conditions import Conditions
from sc_sbm._statistics.shifts import shift_table


@public_call
def compare_conditions(
    adata: AnnData,
    groupby: str,
    *,
    condition_key: str | None = None,
    reference: Any = None,
    t0: Any = None,
    t1: Any = None,
    n_repeats: int = 200,
    key: str = "bridge",
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test which transitions differ from those of a reference condition.

    The replicate is the unit: Welch's t test, or a paired one for replicates that are in both conditions.
    Without replicates the test rests on refits on resampled cells, covers the sampling of cells only, and
    warns of that. A difference counts only if it also holds once the two conditions start from one mix of
    types, with as many cells.

    Parameters
    ----------
    adata
        An object with a bridge that was fitted with `group_key`, and best with `replicate_key`.
    groupby
        The column of `obs` with the cell types.
    condition_key
        Not needed after a fit with `replicate_key`. Otherwise, the column of `obs` that says which groups are
        replicates of one condition; a shared control's cells may have any label. Default: the fit's
        conditions, or each group as one.
    reference
        The condition to compare with. Default: that of the `control` if it was followed on, else the first.
    t0, t1
        Two observed time points. Default: the longest span that all conditions have. A replicate that lacks
        one of the two is left out, with a warning.
    n_repeats
        The number of refits on resampled cells. With replicates, only a day that has just one is resampled.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each other condition and pair of types:

    ``condition``, ``source``, ``target``
        What is compared.
    ``share``, ``reference_share``
        The shares of :func:`transitions` in the two; NaN where the source is absent or dies.
    ``difference``, ``lower``, ``upper``
        ``share − reference_share``, or the mean difference within pairs. Its 95% interval allows for the
        mixes and numbers of cells, and is lopsided where these differ.
    ``pvalue``, ``pvalue_adjusted``
        Two-sided, and after Benjamini and Hochberg's correction over the whole table.
    ``fair_difference``
        The difference if both started from one mix and had as many cells.

    ``attrs`` holds ``reference``, ``t0``, ``t1``, the ``unit`` (``"replicates"`` or ``"cells"``), and a
    ``note`` that says in a sentence what the test covers.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.treatment(150, n_replicates=3)
    >>> design = {"replicate_key": "sample", "group_key": "condition", "control": "untreated"}
    >>> sc_sbm.tl.fit_bridge(adata, "day", 0, 8, **design)
    >>> table = sc_sbm.tl.compare_conditions(adata, "cell_type", n_repeats=20)
    >>> table.loc[table["difference"].idxmax(), ["condition", "source", "target"]].tolist()
    ['drug', 'Progenitor', 'Ery']
    """
    model, n_repeats = load_model(adata, key), _checks.count(n_repeats, "n_repeats", 2)
    return Comparison.of(model, groupby, condition_key, reference, t0, t1, n_repeats, _checks.seed(rng)).table


@public_call
def fate_shifts(
    adata: AnnData,
    groupby: str,
    *,
    condition_key: str | None = None,
    reference: Any = None,
    t0: Any = None,
    t1: Any = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> pd.DataFrame:
    """Rank cells by how much a condition changes their fates.

    Each cell at `t0`, of the condition or of the reference, is given its fates under both, averaged over
    replicates. Chance alone shifts some cells far, so read each shift against ``by_chance``, and see first
    with :func:`compare_conditions` that there is an effect.

    Parameters
    ----------
    adata
        An object with a bridge that was fitted with `group_key`.
    groupby
        The column of `obs` with the cell types.
    condition_key, reference, t0, t1
        As in :func:`compare_conditions`, but one replicate of a condition is enough.
    key
        The name of the fit.
    rng
        Seed or generator, for the random splits.

    Returns
    -------
    One row for each other condition and cell, indexed by the cell's name, with each condition's largest shift
    first:

    ``condition``, ``source``
        The condition, and the cell's own type.
    ``shift``
        The share of its descendants that get another fate (total variation), from 0 to 1; NaN if it dies.
    ``toward``, ``away_from``
        The fates that gain and lose most.
    ``by_chance``
        The shift of the cell with the same rank when the samples are split at random. ``attrs["unit"]`` says
        what was split: ``"replicates"`` if each condition has two, and else ``"cells"``.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.treatment(150, n_replicates=2)
    >>> design = {"replicate_key": "sample", "group_key": "condition", "control": "untreated"}
    >>> sc_sbm.tl.fit_bridge(adata, "day", **design)
    >>> shifts = sc_sbm.tl.fate_shifts(adata, "cell_type")
    >>> shifts["toward"].iloc[0]
    'Ery'
    >>> adata.obs["shift"] = shifts.loc[shifts["condition"] == "drug", "shift"]
    """
    model = load_model(adata, key)
    conditions = Conditions.of(model, condition_key, reference, t0, t1, replicated=False)
    return shift_table(model, groupby, conditions, _checks.seed(rng))
