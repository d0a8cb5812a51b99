import json
import subprocess
import sys
from pathlib import Path

import sc_sbm

PROGRAM = """
import json, sys
import anndata, numpy as np, pandas as pd, torch

before = set(sys.modules)
def show():
    print(json.dumps(sorted(set(sys.modules) - before)))

from sc_sbm import tl
show()
day = np.repeat([0, 1, 2], 40)
x = np.random.default_rng(0).normal(size=(120, 3)) + day[:, None]
obs = pd.DataFrame({"day": day, "type": x[:, 0] > day}).rename(index=str)
adata = anndata.AnnData(obs=obs, obsm={"X_pca": x})
tl.fit_bridge(adata, "day", 0, 2)
tl.fate_probabilities(adata, "type")
show()
tl.fit_bridge(adata, "day")
show()
"""
HEAVY = {"ot", "scanpy", "sklearn", "matplotlib", "numba", "jinja2", "pooch", "scipy.stats", "torch._dynamo"}
FOR_CURVES = {"scipy.interpolate", "scipy.optimize", "scipy.spatial"}


def test_heavy_libraries_wait_until_they_are_needed():
    output = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True
    ).stdout
    imported, after_a_bridge, after_a_chain = (set(json.loads(line)) for line in output.splitlines())
    assert "sc_sbm.tl" in imported
    assert not imported & (HEAVY | FOR_CURVES)
    assert not after_a_bridge & (HEAVY | FOR_CURVES)
    assert not after_a_chain & HEAVY


def test_only_the_command_line_touches_the_warning_filters_which_all_threads_share():
    package = Path(sc_sbm.__file__).parent
    users = [
        path for path in package.rglob("*.py") if "import warnings\n" in path.read_text(encoding="utf-8")
    ]
    assert {path.relative_to(package).as_posix() for path in users} == {"_messages.py", "cli/__init__.py"}
