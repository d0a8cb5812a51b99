"""Which transitions survive the assumptions."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.cells import read_types
from sc_sbm._flow.flow import Flows
from sc_sbm._flow.tables import one_span
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call
from sc_sbm._trust.ranges import Ranges
from sc_sbm._trust.readings import Readings


@public_call
def sensitivity(
    adata: AnnData, groupby: str, *, t0: Any = None, t1: Any = None, group: Any = None, key: str = "bridge"
) -> pd.DataFrame:
    """Give each share of :func:`transitions` its range over the other readings that the snapshots allow.

    An interval covers chance, and this covers assumptions. The flow is solved again, without training:

    - ``"epsilon"``: with ε three times larger and smaller, and at the noise's own if that lies further off;
    - ``"growth"``: with changes in the types' shares taken for growth or capture, also where types touch;
    - ``"chain"``: by one bridge from `t0` to `t1`, where the fit has days between.

    Each also counts with the cells that two types swap left where they were, as ε's blur makes such
    exchanges. A lineage or growth that was given to the fit is not put in doubt.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    groupby
        The column of `obs` with the cell types.
    t0, t1, group
        The span and the group, as in :func:`transitions`.
    key
        The name of the fit.

    Returns
    -------
    One row for each pair of types: ``source``, ``target``, the fit's ``share``, the ``least`` and the
    ``most`` that any reading gives, and ``hinges_on``: the assumption that moves it most, or ``"nothing"`` if
    none moves it by 0.01. The numbers are NaN for a source that dies.

    Examples
    --------
    >>> import sc_sbm
    >>> adata = sc_sbm.datasets.branching(1200)
    >>> sc_sbm.tl.fit_bridge(adata, "day", 4, 8)
    >>> sc_sbm.tl.sensitivity(adata, "cell_type").columns.tolist()
    ['source', 'target', 'share', 'least', 'most', 'hinges_on']
    """
    model = load_model(adata, key).only(group)
    readings = Readings(Flows(model), read_types(adata, groupby))
    return Ranges.of(readings, *one_span(model, t0, t1)).table()
