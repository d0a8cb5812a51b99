"""The report's time on MSCI, also beside an older release, and its size for a million cells."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from anndata import AnnData

import sc_sbm
from benchmarks._report import parser, print_table, timed
from benchmarks._simulated import atlas

_MSCI = """
import time, sc_sbm
adata = sc_sbm.datasets.msci()
sc_sbm.tl.fit_bridge(adata, "day")
report, begun = sc_sbm.pl.report, time.perf_counter()
report(adata, "report.html")
print(time.perf_counter() - begun)
"""


def seconds_in(release: Path) -> float:
    """Time the report on MSCI in a new process, with the package in the folder `release`."""
    environment = os.environ | {"PYTHONPATH": str(release.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _MSCI]
        return float(subprocess.check_output(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL))


def beside(older: Path, n_rounds: int) -> None:
    rounds = [
        [seconds_in(release) for release in (Path(__file__).parents[1], older)] for _ in range(n_rounds)
    ]
    now, before = map(statistics.median, zip(*rounds, strict=True))
    row = [f"{now:.1f}", f"{before:.1f}", f"{now / before:.2f}"]
    print_table(f"The report on MSCI, median of {n_rounds}", ["now (s)", "older (s)", "now / older"], [row])


def measure(name: str, adata: AnnData, path: Path) -> list[str]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The checks say the same.
        sc_sbm.tl.fit_bridge(adata, "day")
    checks, checking = timed(sc_sbm.metrics.diagnose, adata)
    reporting = timed(sc_sbm.pl.report, adata, path)[1]
    warned = ", ".join(checks["check"][checks["status"] == "warning"]) or "none"
    megabytes = path.stat().st_size / 1e6
    return [name, f"{adata.n_obs:,}", f"{checking:.1f}", f"{reporting:.1f}", f"{megabytes:.2f}", warned]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--older", type=Path, help="compare with the package sc_sbm in this folder instead")
    options.add_argument("--rounds", type=int, default=3)
    arguments = options.parse_args()
    if arguments.older is not None:
        if not (arguments.older / "sc_sbm" / "__init__.py").is_file():
            options.error(f"{arguments.older} holds no package sc_sbm")
        beside(arguments.older, arguments.rounds)
        return
    folder = arguments.out
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        measure("MSCI", sc_sbm.datasets.msci(), folder / "report_msci.html"),
        measure("Simulated atlas", atlas(10**6), folder / "report_atlas.html"),
    ]
    header = ["data", "cells", "diagnose (s)", "report, with its checks (s)", "page (MB)", "warnings"]
    print_table(f"The report; the pages are in {folder}", header, rows)


if __name__ == "__main__":
    main()
