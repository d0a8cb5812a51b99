"""Putting the page together."""

from __future__ import annotations

import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import metadata, resources
from typing import Any

import jinja2
import numpy as np
from anndata import AnnData

from sc_sbm import __version__
from sc_sbm._anndata.genes import Expression
from sc_sbm._progress import progress_bar
from sc_sbm._trust.checks import QUESTIONS, run_checks
from sc_sbm._trust.subject import Subject
from sc_sbm.pl._page import transitions
from sc_sbm.pl._page.context import Context, Part, joined, percent
from sc_sbm.pl._page.design import design
from sc_sbm.pl._page.genes import genes
from sc_sbm.pl._page.maps import Map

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
) -> str:
    """Check the arguments, gather every part, and fill in the template."""
    with _noting([]) as notes:
        subject = Subject.of(adata, key, groupby, clone_key, seed)
    with _noting([]):  # The comparison says the same again.
        condition_key = transitions.find_conditions(subject, condition_key, reference)
    has_genes = adata.n_vars and adata.X is not None
    expression = Expression(adata, **gene_options) if has_genes or any(gene_options.values()) else None
    context = Context.of(subject)
    makers: dict[str, Callable[[], Part]] = {
        "checks": lambda: {"rows": run_checks(subject).to_dict("records")},
        "design": lambda: design(context),
        "cells": lambda: Map.of(context).cells(),
        "motion": lambda: Map.of(context).motion(),
        "fates": lambda: Map.of(context).fates(),
        "transitions": lambda: transitions.transitions(context, condition_key, reference),
        "sankey": lambda: transitions.sankey(context),
        "genes": lambda: genes(context, expression),
    }
    if len(subject.model.courses) > 1:
        makers["comparison"] = lambda: transitions.comparison(context, condition_key, reference)
    parts = {"comparison": None} | {
        name: _part(makers[name], notes) for name in progress_bar(makers, "Report")
    }
    versions = {"sc_sbm": __version__, "Python": platform.python_version()}
    return _template().render(
        parts,
        subject=subject,
        params=subject.model.params,
        settings={name: _setting(value) for name, value in sorted(subject.model.params.items())},
        versions=versions | {name: _version(name) for name in _LIBRARIES},
        questions=QUESTIONS,
        notes=notes,
    )


def _part(make: Callable[[], Part], notes: list[str]) -> Part:
    """Gather one part, or the reason why the data do not allow it."""
    with _noting(notes):
        try:
            return {"missing": None} | make()
        except (KeyError, ValueError) as error:
            return {"missing": str(error.args[0])}


@contextmanager
def _noting(notes: list[str]) -> Iterator[list[str]]:
    """Keep warnings about the data for the page, whose reader would not see them otherwise."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield notes
    for warning in caught:
        if not issubclass(warning.category, UserWarning):
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif str(warning.message) not in notes:
            notes.append(str(warning.message))


def _template() -> jinja2.Template:
    folder = resources.files(__package__) / "template"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "joined": joined,
        "width": lambda share: f"{100 * share:.2f}%",
        "number": "{:,}".format,
        "cells": lambda n: f"{n:,} cell{'s' * int(n != 1)}",
    }
    return environment.get_template("page.html")


def _setting(value: Any) -> str:
    if isinstance(value, np.ndarray | list):
        return ", ".join(map(_setting, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "unknown"
