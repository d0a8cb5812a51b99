"""The wait for a first answer: importing the tools, and `sc-sbm demo`, beside an older release."""

from __future__ import annotations

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks._report import print_table, timed

HERE = Path(__file__).resolve().parents[1]
FLOOR, IMPORT, DEMO = (
    ["-c", "import anndata, torch"],
    ["-c", "import sc_sbm.tl"],
    ["-m", "sc_sbm.cli", "demo"],
)


def seconds(release: Path, arguments: list[str], bytecode: str) -> float:
    """Time a new process, in an empty folder."""
    environment = os.environ | {"PYTHONPATH": str(release), "PYTHONPYCACHEPREFIX": bytecode}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        return timed(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", type=Path, help="a folder that holds the older release's package sc_sbm")
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    older = options.older.resolve()
    if not (older / "sc_sbm" / "__init__.py").is_file():
        parser.error(f"{older} holds no package sc_sbm")

    cases = [(HERE, FLOOR), (HERE, IMPORT), (older, IMPORT), (HERE, DEMO), (older, DEMO)]
    with tempfile.TemporaryDirectory() as bytecode:
        # The cases take turns, so that all meet the same load. The first round only compiles.
        rounds = [[seconds(*case, bytecode) for case in cases] for _ in range(1 + options.runs)][1:]
    floor, tools, older_tools, demo, older_demo = map(statistics.median, zip(*rounds, strict=True))
    rows = [
        ["`import sc_sbm.tl`", tools, older_tools, tools / older_tools, tools / floor],
        ["`sc-sbm demo`", demo, older_demo, demo / older_demo, demo / floor],
    ]
    print_table(
        f"Seconds, the median of {options.runs} runs; `import anndata, torch` takes {floor:.2f}",
        ["", "now", "older", "now / older", "now / `import anndata, torch`"],
        [[name, *(f"{value:.2f}" for value in values)] for name, *values in rows],
    )


if __name__ == "__main__":
    main()
