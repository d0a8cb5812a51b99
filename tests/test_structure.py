import ast
import importlib
import inspect
from pathlib import Path

import pytest

import sc_sbm

PACKAGE = Path(sc_sbm.__file__).parent
BASE = {"_checks", "_messages", "_progress"}
SOLVERS = BASE | {"_numerics", "core"}
PUBLIC = SOLVERS | {"_anndata", "_model", "_flow", "_genes", "_trust"}
MAY_IMPORT = {
    **dict.fromkeys(["_messages", "_progress"], frozenset()),
    "_checks": {"_messages"},
    **dict.fromkeys(["_numerics", "_anndata", "datasets"], BASE),
    "core": BASE | {"_numerics"},
    **dict.fromkeys(["toy", "benchmark", "alae"], SOLVERS),
    "_model": SOLVERS | {"_anndata"},
    "_flow": SOLVERS | {"_anndata", "_model"},
    "_genes": SOLVERS | {"_anndata", "_model", "_flow"},
    "_trust": SOLVERS | {"_anndata", "_model", "_flow"},
    **dict.fromkeys(["tl", "get", "metrics"], PUBLIC),
    "pl": PUBLIC | {"__version__"},
    "cli": PUBLIC | {"tl", "pl", "get", "metrics", "datasets", "__version__"},
}
ON_ARRAYS = {name: {"anndata", "scanpy", "pandas", "matplotlib"} for name in ("core", "_numerics")}
ON_ARRAYS |= {name: {"anndata", "scanpy"} for name in ("toy", "benchmark", "alae")}


def imports(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *(PACKAGE / layer).rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_layer_has_a_rule():
    assert {path.stem for path in PACKAGE.iterdir()} - {"__init__", "__pycache__", "py"} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    names = [name.split(".") for name in imports(layer)]
    assert {parts[1] for parts in names if parts[0] == "sc_sbm" and len(parts) > 1} - {layer} <= MAY_IMPORT[
        layer
    ]
    assert not {parts[0] for parts in names} & (ON_ARRAYS.get(layer, set()) | {"pickle"})


@pytest.mark.parametrize("layer", ["_model", "_flow", "_genes", "_trust", "pl", "get", "metrics"])
def test_only_tools_write(layer):
    assert not [name for name in imports(layer) if name.startswith("sc_sbm._anndata.writing")]


@pytest.mark.parametrize("package", sc_sbm.__all__)
def test_public_names_are_listed_and_documented(package):
    module = importlib.import_module(f"sc_sbm.{package}")
    assert {name for name in vars(module) if not name.startswith("_")} - {"annotations"} == set(
        module.__all__
    )
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8").split()
    for name in module.__all__:
        assert inspect.getdoc(getattr(module, name))
        assert f"{package}.{name}" in manual
