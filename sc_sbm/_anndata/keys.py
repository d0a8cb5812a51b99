"""The names under which results are stored."""

from __future__ import annotations

FORMAT = 3


def prediction(key: str, time: float) -> str:
    """Name the predicted positions at one time, in `obsm`."""
    return f"X_{key}_{time + 0.0:g}"


def growth(key: str) -> str:
    """Name the growth per unit of time that the fit used, in `obs`."""
    return f"{key}_growth"


def fates(key: str) -> str:
    """Name the fate probabilities, in `obsm`."""
    return f"{key}_fates"


def fate_entropy(key: str) -> str:
    """Name the entropy of the fates, in `obs`."""
    return f"{key}_fate_entropy"


def fate_instability(key: str) -> str:
    """Name how far fates move between refits, in `obs`."""
    return f"{key}_fate_instability"


def perturbation(key: str) -> str:
    """Name the shift in fates under a perturbation, in `obsm`."""
    return f"{key}_perturbation"


def lineage(key: str, direction: str) -> str:
    """Name the weights of descendants ("push") or ancestors ("pull"), in `obs`."""
    return f"{key}_{direction}"


def velocity(key: str, basis: str) -> str:
    """Name the velocity on a basis, in `obsm`, as scVelo expects it for ``vkey=f"{key}_velocity"``."""
    return f"{key}_velocity_{basis.removeprefix('X_')}"


def check_name(name: object, argument: str) -> str:
    """Refuse a name that h5ad or zarr could not store."""
    if not isinstance(name, str) or not name.strip(".") or "/" in name or "\\" in name:
        raise ValueError(
            f"`{argument}` must be a string without slashes, which h5ad and zarr cannot store, not {name!r}."
        )
    return name
