"""Reading and writing the command line's files."""

from __future__ import annotations

import hashlib
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata
import pandas as pd

from sc_sbm._anndata.folders import copy_access, locked
from sc_sbm._anndata.zarr_metadata import read_attributes, zarr_format
from sc_sbm._anndata.zarr_store import add_results, plain_writing
from sc_sbm.cli import _h5ad

_ZARR_MARKERS = (".zgroup", "zarr.json")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read(path: Path) -> anndata.AnnData:
    """Read an h5ad file or a zarr store."""
    if not path.exists():
        raise FileNotFoundError(f"{str(path)!r} does not exist. Check the path.")
    try:
        adata = anndata.read_zarr(path) if path.is_dir() else anndata.read_h5ad(path)
    except Exception as error:  # A damaged file fails in as many ways as its readers have layers.
        raise ValueError(
            f"{str(path)!r} cannot be read as AnnData ({error}). It must be a whole .h5ad file or .zarr "
            "store."
        ) from error
    if not adata.n_obs:
        raise ValueError(f"{str(path)!r} holds no cells. It must be a whole .h5ad file or .zarr store.")
    return adata


def check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse a path that cannot take the result."""
    suffix = path.suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"The output {str(path)!r} must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        is_store = any((path / marker).exists() for marker in _ZARR_MARKERS) or not any(path.iterdir())
        if suffix != ".zarr" or not is_store:
            raise IsADirectoryError(
                f"The output {str(path)!r} is a folder of other files. Choose another path."
            )
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"The output {str(path)!r} is read-only. Choose another path.")
    try:
        with _scratch_beside(path.resolve()) as scratch:
            (scratch / path.name).touch()
    except BlockingIOError:
        raise
    except OSError as error:
        raise OSError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose a writable folder that exists."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    path = path.resolve()
    with _scratch_beside(path) as scratch:
        new = scratch / f"new{path.suffix}"
        yield new
        if path.exists():
            copy_access(path, new)
            if new.is_dir():  # A folder cannot be renamed over another.
                path.rename(scratch / "old")
        new.replace(path)


def write(adata: anndata.AnnData, path: Path, source: Path | None = None, key: str = "bridge") -> None:
    """Write h5ad or zarr, as the path's ending says, in the form that the path had, or else `source`.

    Into `source` itself, the file that `adata` was read from, only the results under `key` are written.
    """
    in_place = source is not None and path.exists() and path.samefile(source)
    _name_raw_genes(adata)
    forms = [path] if source is None else [path, source]
    with plain_writing():
        if path.suffix.lower() != ".zarr":
            _write_h5ad(adata, path, forms, key if in_place else None)
        elif in_place and _has_todays_layout(path):
            add_results(adata, key, path.resolve())
        else:
            _write_zarr(adata, path, next(filter(None, map(zarr_format, forms)), None))


def _write_zarr(adata: anndata.AnnData, path: Path, version: int | None) -> None:
    with replacing(path) as new, warnings.catch_warnings():
        # anndata 0.13 announces the end of this setting.
        warnings.filterwarnings("ignore", ".*This setting .*will be removed")
        can_choose = version is not None and hasattr(anndata.settings, "zarr_write_format")
        with anndata.settings.override(**({"zarr_write_format": version} if can_choose else {})):
            adata.write_zarr(new)


def _write_h5ad(adata: anndata.AnnData, path: Path, forms: list[Path], only_key: str | None) -> None:
    with replacing(path) as new:
        if only_key is not None and _h5ad.can_take_results(path):
            _h5ad.copy_with_results(adata, only_key, path, new)
        else:
            adata.write_h5ad(new, **next((form for form in map(_h5ad.compression, forms) if form), {}))


def _name_raw_genes(adata: anndata.AnnData) -> None:
    """Make an index of the column "_index", as which anndata reads SeuratDisk's and then cannot write it."""
    if adata.raw is not None and "_index" in adata.raw.var:
        adata.raw.var.index = adata.raw.var.pop("_index").astype(str).to_numpy()


def _has_todays_layout(store: Path) -> bool:
    return read_attributes(store / "obs").get("encoding-version") == "0.2.0"


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which no label is a formula to a spreadsheet."""
    with replacing(path) as new:
        # The byte-order mark makes Excel read accents rightly.
        table.map(_as_text).rename(columns=_as_text).to_csv(new, index=False, encoding="utf-8-sig")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """Yield an empty folder on the same file system, so that the last step is a rename.

    Its name follows from the path, so that the next run finds what a killed one left.
    """
    scratch = path.with_name(f".sc-sbm-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}")

    def clear() -> None:
        if (scratch / "old").exists() and not path.exists():
            (scratch / "old").rename(path)
        for item in scratch.iterdir():
            shutil.rmtree(item) if item.is_dir() else item.unlink()

    scratch.mkdir(mode=0o700, exist_ok=True)
    with locked(scratch, path):
        try:
            clear()
            yield scratch
        finally:
            clear()
            scratch.rmdir()
