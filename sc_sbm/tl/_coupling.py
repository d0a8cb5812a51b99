"""A sparse matrix from the cells of one time to those of another."""

from __future__ import annotations

from typing import Any

from anndata import AnnData
from scipy import sparse

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._flow.couplings import couple
from sc_sbm._flow.flow import Flows
from sc_sbm._model.storage import load_model
from sc_sbm._numerics.runtime import public_call


@public_call
def coupling(
    adata: AnnData,
    t0: Any = None,
    t1: Any = None,
    *,
    n_draws: int | None = None,
    key: str = "bridge",
    rng: Seed = 0,
    group: Any = None,
) -> sparse.csr_matrix:
    """Link the observed cells of two time points by a sparse transport matrix.

    Each cell of `t0` draws a few descendants from the flow that also gives the fates.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    t0, t1
        Two observed time points in the bridge, fitted or held out. Default: its ends.
    n_draws
        More draws give each cell more partners and a smoother matrix. Default: 16, down to 4 for large data.
    key
        The name of the fit.
    rng
        Seed or generator.
    group
        For a fit with `group_key`, the group to ask about. Default: all, weighed by their source cells.

    Returns
    -------
    The cells at `t0` × the cells at `t1`, each in the order of `adata`. It sums to 1. Columns have equal
    sums, and rows have sums in proportion to the cells' descendants: equal ones without growth, and
    zero for cells that die. With `group_key` that holds within each group, and a group holds its share of
    the cells at `t0`. Cells of a group that was not asked for, or that lacks one of the two time points,
    have only zeros.
    """
    model = load_model(adata, key).only(group)
    span = model.span(t0, t1)
    model.warn_unless_whole(*span)
    return couple(Flows(model), *span, n_draws, _checks.generator(rng))
