"""Draw the picture at the top of the README."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

import sc_sbm
from benchmarks._report import save


def main() -> None:
    adata = sc_sbm.datasets.branching()
    sc_sbm.tl.fit_bridge(adata, "day")
    sc_sbm.tl.fate_probabilities(adata, "cell_type")
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    sc_sbm.pl.trajectories(adata, color="cell_type", ax=left)
    sc_sbm.pl.fates(adata, "Ery", ax=right)
    left.set_title("Paths from day 0 to day 8")
    right.set_title("Probability of becoming Ery")
    save(figure, Path(__file__).parents[1] / "docs" / "images" / "overview.png")


if __name__ == "__main__":
    main()
