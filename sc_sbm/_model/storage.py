"""A model as plain arrays in `uns`, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from anndata import AnnData

from sc_sbm._anndata import keys
from sc_sbm._anndata.cells import obs_frame, read_labels, read_numbers
from sc_sbm._anndata.embedding import Embedding, read_embedding
from sc_sbm._anndata.entry import FORMAT, REFIT, incomplete, read_entry, stamp
from sc_sbm._anndata.times.column import Times, read_times
from sc_sbm._design.grouping import Control, within_courses
from sc_sbm._design.sheet import STORED, Sheet, in_fitted_order
from sc_sbm._design.study import Study
from sc_sbm._messages import listing
from sc_sbm._model.course import Course
from sc_sbm._model.fingerprint import is_stale, relabelled, take_fingerprint
from sc_sbm._model.growth import learns_growth
from sc_sbm._model.model import Model
from sc_sbm.core import Bridge

_REQUIRED = {
    "params": ("time_key", "use_rep", "n_pcs", "t0", "t1", "epsilon", "plan", "covariance", "recipe"),
    "model": ("courses", "n_courses"),
    "fingerprint": ("times", "sizes", "ranks", "names", "positions"),
    "time_reading": (),
}


def stored_form(model: Model) -> dict[str, Any]:
    """Return what `load_model` needs, in types that survive h5ad and zarr."""
    courses = {
        str(group): {
            "joints": course.joints,
            "sizes": course.sizes,
            "bridges": {str(index): bridge.to_dict() for index, bridge in enumerate(course.bridges)},
        }
        for group, course in enumerate(model.courses)
    }
    return {
        "format": FORMAT,
        "params": dict(model.params),
        "model": {"courses": courses, "n_courses": len(courses), **stored_groups(model)},
        "stamp": stamp(courses),
        "time_reading": model.study.times.reading,
        "fingerprint": take_fingerprint(model.study, model.joints, model.lineage.kinds),
    }


def stored_groups(model: Model) -> dict[str, Any]:
    """Return what `fitted_study` needs to put cells into a model's groups."""
    groups: dict[str, Any] = {} if model.group_names is None else {"groups": model.group_names}
    if model.study.sheet is not None:
        groups["sheet"] = model.study.sheet.stored()
    elif model.study.control is not None:
        groups["control_until"] = model.study.control.until
    return groups


def load_model(adata: AnnData, key: str) -> Model:
    """Load a model, and check that it is whole and still belongs to these cells."""
    entry = read_entry(adata, key)
    if "fates" in entry and not _REQUIRED.keys() & entry.keys():
        raise ValueError(
            f"uns[{key!r}] is incomplete: it holds fates, as a `query` does, and no model. sc_sbm.get.fates "
            "and sc_sbm.pl.fates read them; for all else, pass the fitted object."
        )
    for part, names in _REQUIRED.items():
        if not isinstance(entry.get(part), Mapping):
            raise incomplete(key, repr(part))
        if lost := [name for name in names if name not in entry[part]]:
            raise incomplete(key, f"{listing(lost)} in {part!r}")
    # Format 1 knew one prior and one kind of path, and did not name them.
    params = {"prior": "brownian", "interpolation": "linear"} | {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in entry["params"].items()
    }
    try:
        courses = tuple(
            _course(entry["model"]["courses"][str(g)], params) for g in range(entry["model"]["n_courses"])
        )
        stored = entry["model"]
        group_names = np.asarray(stored["groups"]) if "group_key" in params or "groups" in stored else None
        if "replicate_key" in params and (lost := [name for name in STORED if name not in stored["sheet"]]):
            raise KeyError(*lost)
        if "control" in params and not {"sheet", "control_until"} & stored.keys():
            raise KeyError("control_until")
    except (KeyError, TypeError, ValueError) as error:
        raise incomplete(key, f"sound weights ({error})") from None

    time_key = params["time_key"]
    times = read_times(obs_frame(adata, time_key), time_key, entry["time_reading"])
    study = fitted_study(adata, times, fitted_embedding(adata, params), params, stored, courses)
    if is_stale(study, entry["fingerprint"]):
        raise ValueError(
            f"The model in uns[{key!r}] is stale: the embedding {params['use_rep']!r} (or obs[{time_key!r}]) "
            f"has changed since the fit. {REFIT} New cells in the fitted embedding go in as `query`."
        )
    model = Model(study, params, courses, group_names, _log_growth(adata, key, params))
    if changed := relabelled(study, model.lineage.kinds, entry["fingerprint"]):
        arguments = ("lineage_key",) if changed == "kinds" else ("group_key", "replicate_key")
        columns = " or ".join(f"obs[{params[name]!r}]" for name in arguments if name in params)
        raise ValueError(
            f"The model in uns[{key!r}] is stale: the labels in {columns} have changed since the fit, which "
            f"rests on them. {REFIT}"
        )
    return model


def fitted_embedding(adata: AnnData, params: Mapping[str, Any], name: str = "adata") -> Embedding:
    """Read the embedding that a fit used, from its own object or from a query."""
    embedding = read_embedding(adata, params["use_rep"], params["n_pcs"])
    if embedding.n_dims < params["n_pcs"]:
        raise ValueError(
            f"The fit used {params['n_pcs']} columns of {embedding.key!r}, but {name} has "
            f"{embedding.n_dims}. "
            + (f"The model is stale. {REFIT}" if name == "adata" else "Project it into the fitted embedding.")
        )
    return embedding


def fitted_study(
    adata: AnnData,
    times: Times,
    embedding: Embedding,
    params: Mapping[str, Any],
    stored: Mapping[str, Any],
    courses: tuple[Course, ...],
    *,
    is_query: bool = False,
) -> Study:
    """Put the cells of the fitted object, or of a query, into the fit's groups."""
    control, sheet = None, None
    if "sheet" in stored:
        sheet = Sheet.from_stored(adata, params, stored["sheet"], is_query=is_query)
        codes, control = sheet.assigned(times.values)
    elif "groups" not in stored:
        codes = np.zeros(adata.n_obs, dtype=np.int16)
    else:
        names, start = list(map(str, stored["groups"])), str(params.get("control"))
        names += [start] * ("control" in params and start not in names)
        codes = in_fitted_order(read_labels(adata, params["group_key"], names), np.array(names)).codes
        if "control" in params:
            until = np.asarray(stored["control_until"], dtype=np.float64)
            control = Control.for_all(codes == names.index(start), until)
            codes = control.dealt(codes, times.values)
    codes = within_courses(codes, times.values, tuple(course.joints for course in courses))
    return Study(adata, times, embedding, codes, control, sheet)


def _course(stored: Mapping[str, Any], params: Mapping[str, Any]) -> Course:
    joints = np.asarray(stored["joints"], dtype=np.float64)
    arrays = [stored["bridges"][str(index)] for index in range(len(joints) - 1)]
    for bridge in arrays:
        for name, needed in (
            ("axes", params["covariance"] == "full"),
            ("growth_law" if "growth_law" in bridge else "growth_factors", learns_growth(params)),
            ("kinds", "lineage" in params),
            ("reversion", params["prior"] == "reverting"),
            ("bend", params["interpolation"] == "smooth" and len(arrays) > 1),
        ):
            if needed and name not in bridge:
                raise KeyError(name)
    return Course(joints, tuple(map(Bridge.from_dict, arrays)), stored.get("sizes"))


def _log_growth(adata: AnnData, key: str, params: Mapping[str, Any]) -> np.ndarray | None:
    if "growth_key" not in params and not learns_growth(params):
        return None
    if keys.growth(key) not in list(adata.obs.columns):
        raise incomplete(key, f"its growth rates, obs[{keys.growth(key)!r}]")
    with np.errstate(divide="ignore"):
        return np.log(read_numbers(adata, keys.growth(key)))
