"""New cells, read as the fitted ones were."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sc_sbm._anndata.cells import check_anndata, obs_frame, read_labels, read_uns
from sc_sbm._anndata.embedding import Embedding, plain_name
from sc_sbm._anndata.entry import is_ours
from sc_sbm._anndata.times.column import Times, read_times
from sc_sbm._design.grouping import Control, within_courses
from sc_sbm._design.sheet import in_fitted_order
from sc_sbm._design.study import Study
from sc_sbm._messages import listing, logger, warn
from sc_sbm._model.model import Model
from sc_sbm._model.storage import fitted_embedding, fitted_study, stored_groups


def read_query(model: Model, query: AnnData, *, prefer_fitted: bool = False) -> Study:
    """Read another AnnData in the fitted embedding. Without the time column, its cells are at the start.

    The cells of new donors belong to all fitted ones. With `prefer_fitted`, new groups are left out of a
    query that has fitted ones too.
    """
    check_anndata(query, "query")
    time_key, reading = model.params["time_key"], model.study.times.reading
    if time_key in list(query.obs.columns):
        times = read_times(obs_frame(query, time_key), time_key, reading)
    else:
        logger.info("`query` has no column %r, so its cells start at time %g.", time_key, model.t0)
        if len(model.courses[0].joints) > 2:
            warn(
                f"`query` has no column {time_key!r}, so its cells are taken to be at the first time, "
                f"{model.t0:g}."
            )
        times = Times(time_key, np.full(query.n_obs, model.t0), np.array([model.t0]), reading)
    if (types := model.params.get("lineage_key")) is not None and types not in list(query.obs.columns):
        warn(f"`query` has no column {types!r}, so the lineage lets its cells become anything. Label them.")
    embedding = fitted_embedding(query, model.params, "`query`")
    _check_same_space(model.study.adata, query, embedding)
    inside = (times.values >= model.t0) & (times.values <= model.t1)
    if not inside.any():
        raise ValueError(
            f"No cell of `query` has a time from {model.t0:g} to {model.t1:g} in obs[{time_key!r}]. Set that "
            "column to the time at which its cells stand."
        )
    if n_bad := int((inside & ~embedding.finite).sum()):
        raise ValueError(f"{n_bad} cells of `query` have NaN or inf in {embedding.key!r}. Remove them.")
    return _in_groups(model, query, times, embedding, prefer_fitted=prefer_fitted)


def _in_groups(
    model: Model, query: AnnData, times: Times, embedding: Embedding, *, prefer_fitted: bool
) -> Study:
    key, columns = model.params.get("group_key"), list(query.obs.columns)
    if model.group_names is not None and model.study.sheet is None and model.study.control is None:
        codes = np.full(query.n_obs, -1, dtype=np.int16)
        if key in columns:
            labels = read_labels(query, str(key), model.group_names)
            codes = in_fitted_order(labels, model.group_names, quiet=True).codes
        if (new := codes < 0).all() or (new.any() and not prefer_fitted):
            _warn_of_new(query, new, str(key), "groups")
            # Like a control's cells, they are shared by all groups.
            shared = Control.for_all(new, np.full(len(model.courses), np.inf))
            codes = within_courses(codes, times.values, tuple(course.joints for course in model.courses))
            return Study(query, times, embedding, shared.dealt(codes, times.values), shared)
    if key is not None and key not in columns:
        raise KeyError(
            f"`query` has no column {key!r}, and each condition has bridges of its own. Add it, with the "
            "condition that the cells are in."
        )
    study = fitted_study(
        query, times, embedding, model.params, stored_groups(model), model.courses, is_query=True
    )
    if (sheet := study.sheet) is not None and not sheet.pooled.all():
        followed = np.isin(sheet.conditions.codes, [*sheet.condition_of[~sheet.pooled], sheet.control])
        if (new := followed & (sheet.conditions.codes >= 0) & (sheet.replicates.codes < 0)).any():
            _warn_of_new(query, new, sheet.replicates.key, "replicates" + " of their condition" * bool(key))
    return study


def _warn_of_new(query: AnnData, new: np.ndarray, key: str, fitted: str) -> None:
    if key in list(query.obs.columns):
        cause = (
            f"No bridge was fitted for {listing(obs_frame(query, key)[key][new].unique())} of obs[{key!r}]"
        )
    else:
        cause = f"`query` has no column {key!r}"
    warn(
        f"{cause}, so {new.sum():,} cells get the mean of the fitted {fitted}. What sets their own donor or "
        "sample apart is not in the result."
    )


def check_no_other_fit(adata: AnnData, query: AnnData, key: str) -> None:
    """Refuse to write to a query whose ``uns[key]`` is not the model of `adata`, or results of it."""
    theirs = read_uns(query, key)
    if theirs is None or (is_ours(theirs) and _same(theirs.get("model"), read_uns(adata, key)["model"])):
        return
    raise ValueError(
        f"query.uns[{key!r}] holds another fit, or something else, and these results would pass for its "
        f"own. Remove it first: del query.uns[{key!r}]"
    )


def _same(theirs: Any, ours: Any) -> bool:
    """Whether nested arrays agree, as far as `theirs` has any."""
    if not isinstance(theirs, Mapping) or not isinstance(ours, Mapping):
        return theirs is None or np.array_equal(theirs, ours)
    return all(_same(value, ours.get(name)) for name, value in theirs.items())


def _check_same_space(adata: AnnData, query: AnnData, embedding: Embedding) -> None:
    """Catch the signs that a query's columns mean something else than the fitted ones."""
    n_dims = embedding.n_dims
    if embedding.key == "X" and query.X is not None:
        if not np.array_equal(query.var_names[:n_dims], adata.var_names[:n_dims]):
            raise ValueError(
                "The bridge was fitted on X, and `query` has other genes or another order of them. "
                "Pass query[:, adata.var_names]."
            )
    elif all(isinstance(data.obsm.get(embedding.key), pd.DataFrame) for data in (adata, query)):
        columns = [data.obsm[embedding.key].columns[:n_dims].astype(str) for data in (adata, query)]
        if not np.array_equal(*columns):
            raise ValueError(
                f"The columns of {embedding.key!r} in `query` are not the fitted ones in their order: "
                f"{listing(columns[0], 4)}."
            )
    elif plain_name(embedding.key) == "pca":
        ours, theirs = (_pca_variances(data)[:n_dims] for data in (adata, query))
        if len(ours) == len(theirs) and not np.allclose(ours, theirs, rtol=1e-4, atol=0):
            warn(
                "`query` seems to have a PCA of its own (its uns['pca'] differs from adata's), and in other "
                "axes the results mean nothing. Place its cells with sc_sbm.tl.project."
            )


def _pca_variances(adata: AnnData) -> np.ndarray:
    record = read_uns(adata, "pca")
    return np.ravel(record.get("variance", ()) if isinstance(record, Mapping) else ())
