"""The fates that `tl.fate_probabilities` stored, for the calls that build on them."""

from __future__ import annotations

from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import find_labels
from sc_sbm._anndata.entry import incomplete, read_result
from sc_sbm._flow.fates import Fates, relabelled
from sc_sbm._flow.flow import Flows
from sc_sbm._model.model import Model


def read_fates(adata: AnnData, key: str) -> tuple[Any, np.ndarray]:
    """Return the stored probabilities, cells × fates, and the fates' names."""
    stored = read_result(adata, key, "fates", "fate_probabilities")
    if keys.fates(key) not in adata.obsm or "groups" not in stored:
        raise KeyError(
            f"obsm[{keys.fates(key)!r}] or its names are gone. Run sc_sbm.tl.fate_probabilities again."
        )
    return adata.obsm[keys.fates(key)], np.asarray(stored["groups"])


def rebuild_fates(model: Model, key: str, flows: Flows | None = None) -> Fates:
    """Ask the stored fates' question again: of the model, of one of its groups, or of other `flows`."""
    stored = read_result(model.study.adata, key, "fates", "fate_probabilities")
    if not {"groupby", "groups"} <= set(stored):
        raise incomplete(key, "the settings of its fates")
    names, end = np.asarray(stored["groups"]), float(stored["t1"]) if "t1" in stored else None
    terminal = names if stored.get("terminal") else None
    fates = Fates(flows or Flows(model), stored["groupby"], None, end, terminal=terminal, order=names)
    # Clustering again gives other groups under the same names.
    if not fates.agrees_with(read_fates(model.study.adata, key)[0]):
        raise relabelled(stored["groupby"])
    return fates


def find_fates(fates: Any, names: np.ndarray) -> np.ndarray:
    """Return the columns of one fate, of several, or for None of all."""
    return np.arange(len(names)) if fates is None else find_labels(fates, names, "a fate")
