"""What the commands do."""

from __future__ import annotations

from argparse import Namespace
from itertools import combinations
from pathlib import Path

import sc_sbm
from sc_sbm._anndata.cells import find_labels, read_labels
from sc_sbm._anndata.genes import Expression
from sc_sbm._anndata.stores.replacing import check_output, replacing
from sc_sbm._anndata.stores.zarr_store import plain_writing
from sc_sbm.cli import _files
from sc_sbm.cli._arguments import FIT_FLAGS, GENE_FLAGS, REPORT_FLAGS
from sc_sbm.cli._child import write_apart
from sc_sbm.cli._lineage import read_lineage

# Each example's first and last day, with an observed day between them, its cell types, and the mature ones.
_DEMOS = {"branching": (2, 5.5, "cell_type", ["Ery", "Mo/Neu", "Mast"]), "msci": (2, 4, None, None)}
_TABLES = ("transitions", "comparison", "gene_comparison", "holdout")
# The first flag of each row makes no sense without one of the others.
_NEEDS = (
    ("transitions", "groupby"),
    ("terminal", "groupby"),
    ("lineage", "lineage_key"),
    ("lineage_key", "lineage"),
    ("comparison", "groupby"),
    ("comparison", "group_key"),
    ("gene_comparison", "groupby"),
    ("gene_comparison", "group_key"),
    ("gene_comparison", "replicate_key", "condition_key"),
    ("condition_key", "comparison", "gene_comparison"),
    ("reference", "comparison", "gene_comparison"),
    *((name, "gene_comparison") for name in GENE_FLAGS),
)
_MEANINGS = {
    "lineage": "the CSV file of parents and children",
    "lineage_key": "the column of obs with its types",
    "groupby": "the column of obs with the cell types",
    "group_key": "the column of obs with the conditions",
    "replicate_key": "the column of obs with the animals, wells or donors",
    "comparison": "the CSV file to write",
    "gene_comparison": "the CSV file to write",
}


def fit(arguments: Namespace) -> None:
    """Fit a file, and write it with the results."""
    _check_flags(arguments)
    source = _files.Source(arguments.input, arguments.output)
    adata = source.adata
    if arguments.groupby is not None:
        read_labels(adata, arguments.groupby)
    genes = {name: getattr(arguments, name) for name in GENE_FLAGS}
    if arguments.gene_comparison is not None:
        Expression(adata, **genes)
    if arguments.comparison is not None or arguments.gene_comparison is not None:
        conditions = read_labels(adata, arguments.condition_key or arguments.group_key)
        if arguments.reference is not None:
            find_labels(arguments.reference, conditions.names, f"a condition of obs[{conditions.key!r}]")

    given = {name: value for name in FIT_FLAGS if (value := getattr(arguments, name)) is not None}
    if arguments.lineage is not None:
        given["lineage"] = read_lineage(
            arguments.lineage, read_labels(adata, arguments.lineage_key, ()).names
        )
    sc_sbm.tl.fit_bridge(adata, arguments.time_key, **given)
    shared = {"key": given.get("key_added", "bridge"), "rng": given.get("rng", 0)}
    tables = {}
    if arguments.groupby is not None:
        sc_sbm.tl.fate_probabilities(adata, arguments.groupby, terminal=arguments.terminal, **shared)
    if arguments.transitions is not None:
        table = sc_sbm.tl.transitions(adata, arguments.groupby, **shared)
        tables[arguments.transitions] = table.reset_index(allow_duplicates=True)
    design = {"condition_key": arguments.condition_key, "reference": arguments.reference}
    if arguments.comparison is not None:
        table = sc_sbm.tl.compare_conditions(adata, arguments.groupby, **design, **shared)
        # A file has no `attrs`, and must still say what was compared and what the test covers.
        described = {name: table.attrs[name] for name in ("reference", "t0", "t1", "unit")}
        tables[arguments.comparison] = table.assign(**described)
    if arguments.gene_comparison is not None:
        table = sc_sbm.tl.compare_genes(adata, **design, **genes, key=shared["key"])
        tables[arguments.gene_comparison] = table.assign(reference=table.attrs["reference"])
    if arguments.holdout is not None:
        tables[arguments.holdout] = sc_sbm.metrics.holdout(adata, **shared)

    source.write(shared["key"])
    for path, table in tables.items():
        _files.write_table(table, path)
    print(f"Wrote {', '.join(map(str, [arguments.output, *tables]))}")


def report(arguments: Namespace) -> None:
    """Write the report of a fitted file."""
    check_output(arguments.output, ".html", ".htm")
    given = {name: value for name in REPORT_FLAGS if (value := getattr(arguments, name)) is not None}
    sc_sbm.pl.report(_files.read(arguments.input), arguments.output, **given)
    print(f"Wrote {arguments.output}")


def demo(arguments: Namespace) -> None:
    """Fit an example with one day held out, score that day, draw it, and write its report."""
    from matplotlib.figure import Figure

    data, picture, page = (Path(f"sc_sbm_demo.{ending}") for ending in ("h5ad", "png", "html"))
    for path in (data, picture, page):
        check_output(path, path.suffix)
    t0, t1, color, mature = _DEMOS[arguments.dataset]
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
    with replacing(picture) as new:
        figure.savefig(new, dpi=110)
    if color is not None:
        sc_sbm.tl.fate_probabilities(adata, color, terminal=mature)
    sc_sbm.pl.report(adata, page, groupby=color)
    with replacing(data) as new, plain_writing():
        write_apart(lambda: adata.write_h5ad(new))
    print(f"Wrote {data}, {picture}, {page}")


def _check_flags(arguments: Namespace) -> None:
    check_output(arguments.output, ".h5ad", ".zarr")
    tables = {name: path for name in _TABLES if (path := getattr(arguments, name)) is not None}
    for path in tables.values():
        check_output(path, ".csv")
    for name, needed, *others in _NEEDS:
        if getattr(arguments, name) and not any(getattr(arguments, flag) for flag in (needed, *others)):
            raise ValueError(f"--{name} needs --{needed}, ".replace("_", "-") + f"{_MEANINGS[needed]}.")
    for one, other in combinations(tables, 2):
        if tables[one] == tables[other]:
            raise ValueError(
                f"--{one} and --{other} name the same file. Give each its own.".replace("_", "-")
            )
    if arguments.holdout is not None and (arguments.t0, arguments.t1, arguments.via) == (None, None, None):
        raise ValueError(
            "--holdout scores the time points that the fit leaves out, and a chain through all leaves out "
            "none. Give --t0 and --t1 with a time point between them."
        )
