"""Putting the page together."""

from __future__ import annotations

import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import metadata, resources
from typing import Any

import jinja2
import numpy as np
from anndata import AnnData

from sc_sbm._anndata.genes import Expression
from sc_sbm._design.design import Design
from sc_sbm._design.lineage import check_passages
from sc_sbm._messages import collected_warnings
from sc_sbm._model.model import Model
from sc_sbm._progress import progress_bar
from sc_sbm._trust.checks import QUESTIONS, run_checks
from sc_sbm._trust.subject import Subject
from sc_sbm._version import __version__
from sc_sbm.pl._page.comparison import comparison
from sc_sbm.pl._page.context import DOUBTS, Context, Part, between, joined, percent
from sc_sbm.pl._page.design import design
from sc_sbm.pl._page.fates import fates
from sc_sbm.pl._page.genes import genes
from sc_sbm.pl._page.maps import Map
from sc_sbm.pl._page.transitions import sankey, transitions

_LIBRARIES = ("anndata", "scanpy", "numpy", "pandas", "scipy", "torch")


def render(
    adata: AnnData,
    key: str,
    groupby: str | None,
    clone_key: str | None,
    condition_key: str | None,
    reference: Any,
    gene_options: dict[str, Any],
    seed: int,
    separator: str | None = None,
) -> str:
    """Check the arguments, gather every part, and fill in the template."""
    with collected_warnings() as notes:
        subject = Subject.of(adata, key, groupby, clone_key, seed, separator, condition_key, reference)
    has_genes = adata.n_vars and adata.X is not None
    expression = Expression(adata, **gene_options) if has_genes or any(gene_options.values()) else None
    with collected_warnings() as messages:
        checks = run_checks(subject)
    notes += messages
    notes += _lineage_notes(subject.model)
    context = Context.of(subject, checks)
    makers: dict[str, Callable[[], Part]] = {
        "design": lambda: design(context),
        "cells": lambda: Map.of(context).cells(),
        "motion": lambda: Map.of(context).motion(),
        "fates": lambda: fates(context),
        "transitions": lambda: transitions(context),
        "sankey": lambda: sankey(context),
        "genes": lambda: genes(context, expression),
    }
    if len(subject.arms.each) > 1:
        makers["comparison"] = lambda: comparison(context, reference is not None)
    parts = {"comparison": None} | {
        name: _part(makers[name], notes) for name in progress_bar(makers, "Report")
    }
    versions = {"sc_sbm": __version__, "Python": platform.python_version()}
    return _template().render(
        parts,
        subject=subject,
        params=subject.model.params,
        settings={name: _setting(value) for name, value in subject.model.params.items()},
        versions=versions | {name: _version(name) for name in _LIBRARIES},
        checks=checks.to_dict("records"),
        doubts=DOUBTS,
        questions=QUESTIONS,
        notes=list(dict.fromkeys(notes)),
    )


def _lineage_notes(model: Model) -> list[str]:
    """Name the cells that a lineage takes to come from outside: the page's reader never saw the fit warn."""
    joints = tuple(course.joints for course in model.courses)
    # A subset may lack the column, or a way between two days. The parts that need either say so.
    with collected_warnings() as messages, suppress(KeyError, ValueError):
        check_passages(Design(model.study, joints, model.group_names, model.log_growth), model.params)
    return messages


def _part(make: Callable[[], Part], notes: list[str]) -> Part:
    """Gather one part, or the reason why the data do not allow it. Its warnings go on the page."""
    with collected_warnings() as messages:
        try:
            part = {"missing": None} | make()
        except (KeyError, ValueError) as error:
            part = {"missing": str(error.args[0])}
    notes += messages
    return part


class _Environment(jinja2.Environment):
    """Reads a mapping by its keys alone. Jinja would take `row.clear` for the method, which is true."""

    def getattr(self, obj: Any, attribute: str) -> Any:
        if isinstance(obj, Mapping):
            return obj[attribute] if attribute in obj else self.undefined(obj=obj, name=attribute)
        return super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        return self.getattr(obj, argument) if isinstance(obj, Mapping) else super().getitem(obj, argument)


def _template() -> jinja2.Template:
    folder = resources.files(__package__) / "template"
    environment = _Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "between": between,
        "joined": joined,
        "width": lambda share: f"{100 * share:.2f}%",
        "number": "{:,}".format,
        "cells": lambda n: f"{n:,} cell{'s' * int(n != 1)}",
    }
    return environment.get_template("page.html")


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):  # a lineage
        pairs = zip(value["parents"], value["children"], strict=True)
        return ", ".join(f"{a} is final" if a == b else f"{a} → {b}" for a, b in pairs)
    if isinstance(value, np.ndarray | list):
        return ", ".join(map(_setting, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "unknown"
