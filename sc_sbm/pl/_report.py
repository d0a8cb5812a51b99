"""One page that says what was found, and whether to trust it."""

from __future__ import annotations

import os
from typing import Any

from anndata import AnnData

from sc_sbm import _checks
from sc_sbm._anndata.stores.replacing import check_output, replacing
from sc_sbm._checks import Seed
from sc_sbm._numerics.runtime import public_call


@public_call
def report(
    adata: AnnData,
    path: str | os.PathLike[str],
    *,
    groupby: str | None = None,
    clone_key: str | None = None,
    separator: str | None = None,
    condition_key: str | None = None,
    reference: Any = None,
    layer: str | None = None,
    use_raw: bool = False,
    gene_symbols: str | None = None,
    key: str = "bridge",
    rng: Seed = 0,
) -> None:
    """Write one HTML page with the verdict of :func:`sc_sbm.metrics.diagnose`, and what the fit found.

    The page needs no network and no server, so it can be mailed. It shows the design, cells moving under a
    time slider, fates, transitions, driver genes and the comparison of conditions, and ends with the settings
    and a methods paragraph. A finding is stated only if it holds across the readings of
    :func:`sc_sbm.tl.sensitivity`. A part that the data do not allow says why. `adata` is only read.

    Parameters
    ----------
    adata
        An object with a fitted bridge. Stored fates are used if they are of `groupby`, with their `terminal`
        and `t1`; otherwise fates are computed.
    path
        The file to write, ending in ``.html``. It takes the place of an earlier one only once it is whole.
    groupby, clone_key, separator
        The cell types and the lineage barcodes, as in :func:`sc_sbm.metrics.diagnose`.
    condition_key, reference
        As in :func:`sc_sbm.tl.compare_conditions`. Default: the design of the fit's `replicate_key`; else a
        column ``condition``, ``treatment`` or ``genotype`` if it makes replicates of the groups. Otherwise
        each group is a condition, unless `group_key` is named like ``donor`` or ``replicate``.
    layer, use_raw, gene_symbols
        The expression and the genes' names, as in :func:`sc_sbm.tl.driver_genes`.
    key
        The name of the fit.
    rng
        Seed or generator.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day")  # doctest: +SKIP
    >>> sc_sbm.pl.report(adata, "report.html", groupby="cell_type")  # doctest: +SKIP
    """
    from sc_sbm.pl._page import page  # Only a report needs the template library.

    target = check_output(path, ".html", ".htm")
    genes = {"layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    text = page.render(
        adata, key, groupby, clone_key, condition_key, reference, genes, _checks.seed(rng), separator
    )
    with replacing(target) as new:
        new.write_text(text, encoding="utf-8", errors="replace")
