"""The model object."""

from __future__ import annotations

from typing import Any

from anndata import AnnData

from sc_sbm._messages import listing
from sc_sbm._model.storage import load_model
from sc_sbm.core import Bridge, Chain


def bridge(adata: AnnData, key: str = "bridge", *, group: Any = None) -> Bridge | Chain:
    """Return the fitted model, which works on arrays in the embedding's own units.

    Parameters
    ----------
    adata
        An object with a fitted bridge.
    key
        The name of the fit.
    group
        For a fit with `group_key`, whose model to return.

    Returns
    -------
    A :class:`~sc_sbm.core.Bridge`, or for a fit through more than two time points a
    :class:`~sc_sbm.core.Chain` of them. Its time runs from 0 at the first time point to 1 at the last.
    """
    model = load_model(adata, key)
    if model.group_names is not None and group is None:
        raise ValueError(
            f"Each group has a bridge of its own. Name one as `group`: {listing(model.group_names)}."
        )
    course = model.courses[0 if group is None else model.group(group)]
    return course.bridges[0] if len(course.bridges) == 1 else course.chain
