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
        For a fit with `group_key`, whose model to return. With `replicate_key`, a condition that was
        pooled, or one chain of those that the error lists.

    Returns
    -------
    A :class:`~sc_sbm.core.Bridge`, or for a fit through more than two time points a
    :class:`~sc_sbm.core.Chain` of them. Its time runs from 0 at the first time point to 1 at the last.
    """
    model = load_model(adata, key)
    groups = list(range(len(model.courses))) if group is None else model.groups(group)
    if model.group_names is not None and (group is None or len(groups) > 1):
        raise ValueError(
            f"Each group has a bridge of its own. Name one as `group`: {listing(model.group_names[groups])}."
        )
    course = model.courses[groups[0]]
    return course.bridges[0] if len(course.bridges) == 1 else course.chain
