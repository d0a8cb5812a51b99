"""sc_sbm beside its peers on MSCI at 100 PCs: time, memory, convergence and scores."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import sc_sbm
from benchmarks import _methods
from benchmarks._msci import SET_UPS, SetUp
from benchmarks._report import print_table

# The package that a peer's own environment holds.
NEEDS = {"moscot": "moscot", "moscot-low-rank": "moscot", "sf2m": "torchcfm"}


def interpreter(method: str, options: argparse.Namespace) -> str:
    if method not in NEEDS:
        return sys.executable
    folder = options.envs / NEEDS[method]
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        base = options.moscot_python if NEEDS[method] == "moscot" else sys.executable
        subprocess.run([base, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", NEEDS[method]], check=True)
        ready.touch()
    return str(python)


def measure(method: str, set_up: SetUp, options: argparse.Namespace) -> list[str]:
    python = interpreter(method, options)
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "in.npz", Path(folder) / "out.npz"
        np.savez(source, x0=set_up.cells[0], x1=set_up.cells[2], share=set_up.share)
        command = [python, "-m", _methods.__name__, method, source, output]
        try:
            subprocess.run(command, check=True, timeout=options.limit, stdout=subprocess.DEVNULL)
        except subprocess.TimeoutExpired:
            return [f"over {options.limit:g}", *"–" * 5]
        except subprocess.CalledProcessError:
            return ["failed", *"–" * 5]
        result = dict(np.load(output))
    converged = "–" if "converged" not in result else "yes" if result["converged"] else "no"
    last = [f"{score:.3f}" for score in set_up.last_day(result["last"])] if "last" in result else "––"
    held_out = f"{set_up.held_out(result['held_out']):.2f}"
    return [f"{result['seconds']:.2f}", f"{result['memory']:.2f}", converged, held_out, *last]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--methods", nargs="+", choices=list(_methods.METHODS), default=list(_methods.METHODS)
    )
    parser.add_argument("--limit", type=float, default=300, help="seconds for each run")
    parser.add_argument(
        "--envs", type=Path, default=Path(__file__).parent / ".envs", help="peers' environments"
    )
    parser.add_argument("--moscot-python", default=shutil.which("python3.12") or sys.executable)
    options, adata = parser.parse_args(), sc_sbm.datasets.msci(100)
    header = ["method", "seconds", "peak GiB", "converged", "held-out day", "last day", "cluster shares"]
    for days in SET_UPS:
        set_up = SetUp(adata, days)
        rows = [[method, *measure(method, set_up, options)] for method in options.methods]
        print_table(f"Days {set_up.name}", header, rows)


if __name__ == "__main__":
    main()
