"""What the commands do."""

from __future__ import annotations

from argparse import Namespace
from itertools import combinations
from pathlib import Path

import sc_sbm
from sc_sbm._anndata.cells import find_labels, read_labels
from sc_sbm.cli import _files
from sc_sbm.cli._arguments import FIT_FLAGS
from sc_sbm.cli._report import report as report

# Each example's first and last day, with an observed day between them, and what colours its cells.
_DEMOS = {"branching": (2, 5.5, "cell_type"), "msci": (2, 4, None)}
_TABLES = ("transitions", "comparison", "holdout")
# The first flag of each pair makes no sense without the second.
_NEEDS = (
    ("transitions", "groupby"),
    ("terminal", "groupby"),
    ("comparison", "groupby"),
    ("comparison", "group_key"),
    ("condition_key", "comparison"),
    ("reference", "comparison"),
)
_MEANINGS = {
    "groupby": "the column of obs with the cell types",
    "group_key": "the column of obs with the samples or arms",
    "comparison": "the CSV file to write",
}


def fit(arguments: Namespace) -> None:
    """Fit a file, and write it with the results."""
    _check_flags(arguments)
    adata = _files.read(arguments.input)
    if arguments.groupby is not None:
        read_labels(adata, arguments.groupby)
    if arguments.comparison is not None:
        conditions = read_labels(adata, arguments.condition_key or arguments.group_key)
        if arguments.reference is not None:
            find_labels(arguments.reference, conditions.names, f"a condition of obs[{conditions.key!r}]")

    given = {name: value for name in FIT_FLAGS if (value := getattr(arguments, name)) is not None}
    sc_sbm.tl.fit_bridge(adata, arguments.time_key, **given)
    shared = {"key": given.get("key_added", "bridge"), "rng": given.get("rng", 0)}
    tables = {}
    if arguments.groupby is not None:
        sc_sbm.tl.fate_probabilities(adata, arguments.groupby, terminal=arguments.terminal, **shared)
    if arguments.transitions is not None:
        table = sc_sbm.tl.transitions(adata, arguments.groupby, **shared)
        tables[arguments.transitions] = table.reset_index(allow_duplicates=True)
    if arguments.comparison is not None:
        design = {"condition_key": arguments.condition_key, "reference": arguments.reference}
        table = sc_sbm.tl.compare_conditions(adata, arguments.groupby, **design, **shared)
        # A file has no `attrs`, and must still say what was compared and what the test covers.
        described = {name: table.attrs[name] for name in ("reference", "t0", "t1", "unit")}
        tables[arguments.comparison] = table.assign(**described)
    if arguments.holdout is not None:
        tables[arguments.holdout] = sc_sbm.metrics.holdout(adata, **shared)

    _files.write(adata, arguments.output, arguments.input, shared["key"])
    for path, table in tables.items():
        _files.write_table(table, path)
    print(f"Wrote {', '.join(map(str, [arguments.output, *tables]))}")


def demo(arguments: Namespace) -> None:
    """Fit an example with one day held out, score that day, draw it, and write its report."""
    from matplotlib.figure import Figure

    data, picture, page = (Path(f"sc_sbm_demo.{ending}") for ending in ("h5ad", "png", "html"))
    _files.check_output(data, (".h5ad",))
    _files.check_output(picture, (".png",))
    _files.check_output(page, (".html",))
    t0, t1, color = _DEMOS[arguments.dataset]
    adata = getattr(sc_sbm.datasets, arguments.dataset)()
    sc_sbm.tl.fit_bridge(adata, "day", t0, t1)
    scores = sc_sbm.metrics.holdout(adata)
    print(f"Bridge from day {t0:g} to day {t1:g}, scored on the held-out day (lower is better):")
    print(scores.to_string(index=False, float_format="{:.3f}".format))

    figure = Figure(figsize=(12, 9), layout="constrained")
    axes = figure.subplots(2, 2)
    sc_sbm.pl.trajectories(adata, color=color, ax=axes[0, 0], show=False)
    sc_sbm.pl.holdout(adata, table=scores, ax=axes[0, 1], show=False)
    sc_sbm.pl.prediction(adata, ax=axes[1], show=False)
    with _files.replacing(picture) as new:
        figure.savefig(new, dpi=110)
    sc_sbm.pl.report(adata, page, groupby=color)
    _files.write(adata, data)
    print(f"Wrote {data}, {picture}, {page}")


def _check_flags(arguments: Namespace) -> None:
    _files.check_output(arguments.output, (".h5ad", ".zarr"))
    tables = {name: path for name in _TABLES if (path := getattr(arguments, name)) is not None}
    for path in tables.values():
        _files.check_output(path, (".csv",))
    for name, needed in _NEEDS:
        if getattr(arguments, name) is not None and getattr(arguments, needed) is None:
            raise ValueError(f"--{name} needs --{needed}, ".replace("_", "-") + f"{_MEANINGS[needed]}.")
    for one, other in combinations(tables, 2):
        if tables[one] == tables[other]:
            raise ValueError(f"--{one} and --{other} name the same file. Give each its own.")
    if arguments.holdout is not None and (arguments.t0, arguments.t1, arguments.via) == (None, None, None):
        raise ValueError(
            "--holdout scores the time points that the fit leaves out, and a chain through all leaves out "
            "none. Give --t0 and --t1 with a time point between them."
        )
