"""Follow cells through a time course with Schrödinger bridges."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from sc_sbm._version import __version__ as __version__

if TYPE_CHECKING:
    from sc_sbm import alae, benchmark, core, datasets, get, metrics, pl, tl, toy

__all__ = ["alae", "benchmark", "core", "datasets", "get", "metrics", "pl", "tl", "toy"]


def __getattr__(name: str) -> ModuleType:
    # Subpackages load on first use: torch and scanpy take seconds to import.
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
