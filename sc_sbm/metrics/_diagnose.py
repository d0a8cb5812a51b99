"""Every check of a fit that the data allow."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._numerics.runtime import public_call
from sc_sbm._trust.checks import run_checks
from sc_sbm._trust.subject import Subject


@public_call
def diagnose(
    adata: AnnData,
    *,
    groupby: str | None = None,
    clone_key: str | None = None,
    separator: str | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> pd.DataFrame:
    """Run every check that the data allow, and say what each found and what to do about it.

    The checks cover the training, the design, a held-out day, how far the fates of any one type move under
    the readings of :func:`sc_sbm.tl.sensitivity` and with resampling, priming, the terminal step, and clones.
    Passing them shows no fault; only clones can show that fates are true. `adata` is only read.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the cell types. Default: that of the stored fates, else one with a usual name
        such as ``cell_type`` or ``leiden``, else clusters of the last day's cells.
    clone_key, separator
        Lineage barcodes, as in :func:`clones`. Default: ``clone``, ``clone_id`` or ``X_clone``, if there.
    key
        The name of the fit.
    rng
        Seed or generator.

    Returns
    -------
    One row for each ``check``, with its ``status`` (``"ok"``, ``"warning"``, or ``"skipped"`` if it cannot
    run), the ``detail`` in plain words, and unless it is ok the ``mend``.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 4, 8)
    >>> checks = sc_sbm.metrics.diagnose(adata).set_index("check")
    >>> checks.loc[["convergence", "clones"], "status"].tolist()
    ['ok', 'skipped']
    """
    return run_checks(Subject.of(adata, key, groupby, clone_key, _checks.seed(rng), separator))
