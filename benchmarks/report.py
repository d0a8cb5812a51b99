"""The report's time on MSCI, and its size for a million cells."""

from __future__ import annotations

import warnings
from pathlib import Path

from anndata import AnnData

import sc_sbm
from benchmarks._report import parser, print_table, timed
from benchmarks._simulated import atlas


def measure(name: str, adata: AnnData, path: Path) -> list[str]:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # The checks say the same.
        sc_sbm.tl.fit_bridge(adata, "day")
    checks, checking = timed(sc_sbm.metrics.diagnose, adata)
    reporting = timed(sc_sbm.pl.report, adata, path)[1]
    warned = ", ".join(checks["check"][checks["status"] == "warning"]) or "none"
    megabytes = path.stat().st_size / 1e6
    return [name, f"{adata.n_obs:,}", f"{checking:.1f}", f"{reporting:.1f}", f"{megabytes:.2f}", warned]


def main() -> None:
    folder = parser(__doc__).parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        measure("MSCI", sc_sbm.datasets.msci(), folder / "report_msci.html"),
        measure("Simulated atlas", atlas(10**6), folder / "report_atlas.html"),
    ]
    header = ["data", "cells", "diagnose (s)", "report, with its checks (s)", "page (MB)", "warnings"]
    print_table(f"The report; the pages are in {folder}", header, rows)


if __name__ == "__main__":
    main()
