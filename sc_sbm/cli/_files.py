"""Reading and writing the command line's files."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata
import pandas as pd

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
            (Path(scratch) / path.name).touch()
    except OSError as error:
        raise OSError(
            f"Cannot write {str(path)!r}: {error.strerror}. Choose a writable folder that exists."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    path = path.resolve()
    with _scratch_beside(path) as scratch:
        new, old = Path(scratch) / f"new{path.suffix}", Path(scratch) / "old"
        yield new
        try:
            if new.is_dir() and path.exists():  # A folder cannot be renamed over another.
                path.rename(old)
            new.replace(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)


def write(adata: anndata.AnnData, path: Path) -> None:
    """Write h5ad or zarr, as the path's ending says."""
    # anndata 0.12 reads the strings of a file from pandas 3, but would refuse to write them again.
    with replacing(path) as new, anndata.settings.override(allow_write_nullable_strings=True):
        (adata.write_zarr if path.suffix.lower() == ".zarr" else adata.write_h5ad)(new)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which no label is a formula to a spreadsheet."""
    with replacing(path) as new:
        # The byte-order mark makes Excel read accents rightly.
        table.map(_as_text).rename(columns=_as_text).to_csv(new, index=False, encoding="utf-8-sig")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def _scratch_beside(path: Path) -> tempfile.TemporaryDirectory[str]:
    # On the same file system, so that the last step is a rename.
    return tempfile.TemporaryDirectory(prefix=".sc-sbm-", dir=path.parent)
