"""Time and memory against the number of cells and of dimensions, each point in a new process."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks._methods import peak_memory
from benchmarks._report import print_table, save, timed
from benchmarks._simulated import atlas

HERE = Path(__file__).resolve().parents[1]
CELLS = (10**4, 10**5, 10**6, 10**7)
DIMENSIONS = (10, 30, 100, 300, 1000)
CELLS_FOR_DIMENSIONS = 20_000
MOST_COUPLED_CELLS = 10**6
CALLS = ("fit_bridge", "fate_probabilities", "transitions", "coupling")


def measure_here(n_cells: int, n_dims: int, *, release: str | None) -> dict[str, tuple[float, float]]:
    """Return each call's seconds, and the process's peak memory up to its end."""
    if release:
        sys.path.insert(0, release)
    from sc_sbm import tl

    if release and not Path(tl.__file__).is_relative_to(release):
        raise SystemExit(f"sc_sbm was not imported from {release}.")

    tl.fit_bridge(atlas(1000, 5), "day")  # Loads what the first call imports.
    adata = atlas(n_cells, n_dims)
    fits = [timed(tl.fit_bridge, adata, "day", n_pcs=None)[1] for _ in range(5 if n_cells <= 10**6 else 1)]
    if not adata.uns["bridge"]["diagnostics"]["converged"]:
        raise SystemExit("The fit did not converge.")
    results = {"fit_bridge": (float(np.median(fits)), peak_memory())}
    if release:
        return results
    for name in ("fate_probabilities", "transitions"):
        results[name] = timed(getattr(tl, name), adata, "type")[1], peak_memory()
    if n_cells <= MOST_COUPLED_CELLS:
        import ot  # noqa: F401  # The first coupling would import it.

        results["coupling"] = timed(tl.coupling, adata)[1], peak_memory()
    return results


def measure(n_cells: int, n_dims: int, *flags: str) -> dict[str, list[float]]:
    command = [sys.executable, "-m", "benchmarks.scaling", "--point", str(n_cells), str(n_dims), *flags]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def beside(older: Path, n_runs: int = 2) -> None:
    """Let the two releases take turns, so that both meet the same load."""
    rows = []
    for _ in range(n_runs):
        now, before = (measure(10**6, 50, "--release", str(own))["fit_bridge"] for own in (HERE, older))
        rows.append(
            [*("{:.2f} s, {:.2f} GiB".format(*own) for own in (now, before)), f"{now[0] / before[0]:.2f}"]
        )
    print_table("Fitting a million cells, the median of five fits", ["now", "older", "now / older"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path(__file__).parent / "results", help="folder for pictures"
    )
    parser.add_argument(
        "--point", type=int, nargs=2, metavar=("CELLS", "DIMENSIONS"), help="measure one point"
    )
    parser.add_argument("--release", help="with --point, time only the fit, of the package in this folder")
    parser.add_argument(
        "--older", type=Path, help="only fit a million cells, beside the package sc_sbm in this folder"
    )
    options = parser.parse_args()
    if options.older:
        if not (options.older / "sc_sbm" / "__init__.py").is_file():
            parser.error(f"{options.older} holds no package sc_sbm")
        beside(options.older.resolve())
        return
    if options.point:
        print(json.dumps(measure_here(*options.point, release=options.release)))
        return
    curves = {
        "cells (50 dimensions)": {n: measure(n, 50) for n in CELLS},
        f"dimensions ({CELLS_FOR_DIMENSIONS:,} cells)": {
            d: measure(CELLS_FOR_DIMENSIONS, d) for d in DIMENSIONS
        },
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, (label, points) in zip(figure.subplots(1, 2, sharey=True), curves.items(), strict=True):
        rows = [
            [
                f"{size:,}",
                *("{:.2f} s, {:.2f} GiB".format(*point[call]) if call in point else "–" for call in CALLS),
            ]
            for size, point in points.items()
        ]
        print_table(f"Against {label}", [label.split()[0], *CALLS], rows)
        for call in CALLS:
            sizes = [size for size, point in points.items() if call in point]
            ax.loglog(sizes, [points[size][call][0] for size in sizes], "o-", label=f"tl.{call}")
        ax.set(xlabel=label, ylabel="seconds")
        ax.grid(alpha=0.3)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    save(figure, options.out / "scaling.png")


if __name__ == "__main__":
    main()
