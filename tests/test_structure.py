import ast
import functools
import graphlib
import importlib
import inspect
from pathlib import Path

import pytest

import sc_sbm

PACKAGE = Path(sc_sbm.__file__).parent
BASE = {"_checks", "_messages", "_progress"}
SOLVERS = BASE | {"_numerics", "core"}
FLOW = SOLVERS | {"_anndata", "_design", "_model", "_flow"}
PUBLIC = FLOW | {"_statistics", "_clones", "_genes", "_trust"}
MAY_IMPORT = {
    **dict.fromkeys(["_messages", "_progress", "_version"], frozenset()),
    "_checks": {"_messages"},
    **dict.fromkeys(["_numerics", "_anndata", "datasets"], BASE),
    "core": BASE | {"_numerics"},
    **dict.fromkeys(["toy", "benchmark", "alae"], SOLVERS),
    "_design": BASE | {"_anndata", "_numerics"},
    "_model": FLOW - {"_flow"},
    **dict.fromkeys(["_flow", "_statistics", "_clones"], FLOW),
    "_genes": FLOW | {"_statistics"},
    "_trust": PUBLIC,
    **dict.fromkeys(["tl", "get", "metrics"], PUBLIC),
    "pl": PUBLIC | {"_version"},
    "cli": PUBLIC | {"tl", "pl", "get", "metrics", "datasets", "_version"},
}
ON_ARRAYS = {name: {"anndata", "scanpy", "pandas", "matplotlib"} for name in ("core", "_numerics")}
ON_ARRAYS |= {name: {"anndata", "scanpy"} for name in ("toy", "benchmark", "alae")}


# Of other libraries: two that Python documents, the file with torch's MKL, and a Dask array's kind of block.
OTHERS_PRIVATE = {"sys._getframe", "os._exit", "torch._C", "matrix._meta"}


@functools.cache
def modules():
    """Return the nodes of each module's source, by the module's name."""
    return {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): list(
            ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        )
        for path in PACKAGE.rglob("*.py")
    }


def nodes_of(layer):
    return [node for name, nodes in modules().items() if name.split(".")[1:2] == [layer] for node in nodes]


def imported(nodes):
    """Yield all that is imported, also within functions and for type checkers."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"the import of {node.module} is relative"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports(layer):
    return imported(nodes_of(layer))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_every_layer_has_a_rule():
    assert {path.stem for path in PACKAGE.iterdir()} - {"__init__", "__pycache__", "py"} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    names = [name.split(".") for name in imports(layer)]
    assert {parts[1] for parts in names if parts[0] == "sc_sbm" and len(parts) > 1} - {layer} <= MAY_IMPORT[
        layer
    ]
    assert not {parts[0] for parts in names} & (ON_ARRAYS.get(layer, set()) | {"pickle"})


def test_imports_form_no_circle():
    needs = {
        module: {name if name in modules() else name.rpartition(".")[0] for name in imported(nodes)}
        for module, nodes in modules().items()
    }
    order = list(graphlib.TopologicalSorter(needs).static_order())  # Its error names the circle.
    assert order.index("sc_sbm.core._bridge") < order.index("sc_sbm.tl")


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_no_package_imports_anothers_private_names(layer):
    names = [name.replace("sc_sbm.core._internal", "sc_sbm.core").split(".") for name in imports(layer)]
    others = [parts for parts in names if parts[0] == "sc_sbm" and parts[1:2] != [layer]]
    assert not [".".join(parts) for parts in others if any(map(is_private, parts[2:]))]


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_no_package_uses_anothers_private_members(layer):
    own, used = set(), []
    for node in nodes_of(layer):
        match node:
            case (
                ast.FunctionDef(name=name)
                | ast.Name(id=name, ctx=ast.Store())
                | ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store())
            ):
                own.add(name)
            case (
                ast.Attribute(attr=name)
                | ast.keyword(arg=str(name))
                | ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(value=name), *_])
            ) if is_private(name):
                used.append((name, ast.unparse(node)))
    assert not {text for name, text in used if name not in own} - OTHERS_PRIVATE


@pytest.mark.parametrize("layer", sorted(PUBLIC - SOLVERS - {"_anndata"} | {"pl", "get", "metrics"}))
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
