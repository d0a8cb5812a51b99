"""The flags of the command line."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sc_sbm._version import __version__


def _number_or(*words: str) -> Callable[[str], float | str]:
    def number(text: str) -> float | str:
        try:
            return text if text in words else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"must be a number or {' or '.join(map(repr, words))}, not {text!r}"
            ) from None

    return number


# Each goes to the argument of `tl.fit_bridge` with the same name, which holds the default.
FIT_FLAGS: dict[str, dict[str, Any]] = {
    "t0": {"help": "first time point; without --t0 and --t1, a chain runs through all"},
    "t1": {"help": "last time point"},
    "via": {"nargs": "+", "metavar": "TIME", "help": "time points to chain through"},
    "times": {"nargs": "+", "metavar": "TIME", "help": "where to predict (default: the times left out)"},
    "n_pcs": {"type": int, "help": "at most this many columns of the embedding (default: 100)"},
    "use_rep": {"help": "a key of obsm, or X (default: X_pca)"},
    "epsilon": {"type": _number_or("auto"), "help": "how much cells forget, or auto (default: auto)"},
    "prior": {"choices": ["reverting", "brownian"], "help": "motion between days (default: reverting)"},
    "interpolation": {"choices": ["smooth", "linear"], "help": "paths through a chain (default: smooth)"},
    "n_components": {"type": int, "help": "mixture components (default: from the number of cells)"},
    "covariance": {"choices": ["diag", "full"], "help": "form of each component (default: diag)"},
    "plan": {"choices": ["independent", "minibatch"], "help": "pairs to train on (default: independent)"},
    "n_steps": {"type": int, "help": "training steps (default: until converged)"},
    "growth_key": {"help": "column of obs with growth per unit of time"},
    "growth_penalty": {
        "type": _number_or("sampling", "states"),
        "help": "learn growth: states for each separate state, sampling as far as chance goes, or a number",
    },
    "lineage": {
        "type": Path,
        "metavar": "CSV",
        "help": "known steps, as parent and child; no child is final",
    },
    "lineage_key": {"help": "column of obs with the types that --lineage names"},
    "replicate_key": {"help": "column of obs with the animals, wells or donors"},
    "group_key": {"help": "column of obs with the conditions; without --replicate-key, each gets one bridge"},
    "control": {"help": "label of --group-key that every other group starts from"},
    "key_added": {"help": "name of the results (default: bridge)"},
    "rng": {"type": int, "help": "seed (default: 0)"},
    "device": {"help": "torch device (default: cpu)"},
}
GENE_FLAGS: dict[str, dict[str, Any]] = {
    "layer": {"help": "layer with log-normalised expression (default: X)"},
    "use_raw": {"action": "store_true", "help": "take the expression from raw"},
    "gene_symbols": {"help": "column of var with the genes' names"},
}
# These go to `pl.report` in the same way.
REPORT_FLAGS: dict[str, dict[str, Any]] = {
    "groupby": {"help": "column of obs with cell types (default: that of the stored fates)"},
    "clone_key": {"help": "column of obs, or key of obsm, with lineage barcodes"},
    "separator": {"help": "the character between a cell's several barcodes in that column"},
    "condition_key": {"help": "column of obs that says which groups are replicates"},
    "reference": {"help": "the condition to compare with"},
    **GENE_FLAGS,
    "key": {"help": "name of the fit (default: bridge)"},
    "rng": FIT_FLAGS["rng"],
}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Abbreviations are off, so that a new flag never breaks a script."""
    parser = argparse.ArgumentParser(
        prog="sc-sbm", description="Follow cells through a time course.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"sc-sbm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    summary = "fit an example, print its held-out scores, and write sc_sbm_demo.h5ad, .png and .html here"
    demo = commands.add_parser("demo", help=summary, description=summary, allow_abbrev=False)
    demo.add_argument(
        "--dataset",
        choices=["branching", "msci"],
        default="branching",
        help="branching is simulated and needs no network; msci is real, and downloaded once",
    )

    summary = "fit a bridge to an .h5ad file or a .zarr store"
    fit = commands.add_parser("fit", help=summary, description=summary, allow_abbrev=False)
    fit.add_argument("input", type=Path, help=".h5ad file or .zarr store")
    fit.add_argument("-o", "--output", type=Path, required=True, help=".h5ad or .zarr; may be the input")
    fit.add_argument("--time-key", required=True, help="column of obs with each cell's time")
    for name, options in FIT_FLAGS.items():
        fit.add_argument(f"--{name.replace('_', '-')}", **options)
    fit.add_argument("--groupby", help="column of obs with cell types: also store fate probabilities")
    fit.add_argument(
        "--terminal", nargs="+", metavar="TYPE", help="the types of --groupby that count as fates"
    )
    fit.add_argument(
        "--transitions", type=Path, metavar="CSV", help="write the transition table of --groupby"
    )
    fit.add_argument(
        "--comparison", type=Path, metavar="CSV", help="write how the transitions differ between conditions"
    )
    fit.add_argument(
        "--gene-comparison", type=Path, metavar="CSV", help="write which genes differ between conditions"
    )
    for name, options in GENE_FLAGS.items():
        fit.add_argument(f"--{name.replace('_', '-')}", **options)
    fit.add_argument(
        "--condition-key", help="without --replicate-key: column of obs with the groups' conditions"
    )
    fit.add_argument("--reference", help="the condition to compare with (default: the control or the first)")
    fit.add_argument("--holdout", type=Path, metavar="CSV", help="write the scores of the held-out times")

    summary = "check a fitted file, and write one page on what was found and whether to trust it"
    report = commands.add_parser("report", help=summary, description=summary, allow_abbrev=False)
    report.add_argument("input", type=Path, help="fitted .h5ad file or .zarr store")
    report.add_argument("-o", "--output", type=Path, required=True, help="the .html file to write")
    for name, options in REPORT_FLAGS.items():
        report.add_argument(f"--{name.replace('_', '-')}", **options)
    return parser
