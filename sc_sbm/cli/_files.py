"""Reading and writing the command line's files."""

from __future__ import annotations

from pathlib import Path

import anndata
import pandas as pd

from sc_sbm._anndata.stores.replacing import replacing
from sc_sbm._anndata.stores.zarr_metadata import read_attributes, zarr_format
from sc_sbm._anndata.stores.zarr_store import add_results, plain_writing
from sc_sbm._messages import listing
from sc_sbm.cli import _h5ad
from sc_sbm.cli._child import write_apart

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read(path: Path) -> anndata.AnnData:
    """Read an h5ad file or a zarr store."""
    if not path.exists():
        raise FileNotFoundError(f"{str(path)!r} does not exist. Check the path.")
    members = sorted(item.name for item in path.glob("mod/*") if item.is_dir()) or _h5ad.modalities(path)
    if members:
        one = "rna" if "rna" in members else members[0]
        mend = path / "mod" / one if path.is_dir() else f"mudata.read({str(path)!r})[{one!r}].write_h5ad(...)"
        raise ValueError(
            f"{str(path)!r} is a MuData of {listing(members)}. Pass one modality, with the time column in "
            f"its own `obs`, as in {mend}."
        )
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


class Source:
    """An input that is written again with results, perhaps in its own place."""

    def __init__(self, path: Path, output: Path) -> None:
        self._path, self._output = path, output
        self._in_place = path.exists() and output.exists() and output.samefile(path)
        self._stamp = self._take_stamp()
        self.adata = read(path)

    def write(self, key: str) -> None:
        """Write the output in the form that it had, or else the input's; in place, only `key`'s results."""
        adata, output = self.adata, self._output
        self._check_unchanged()
        _name_raw_genes(adata)
        is_zarr, forms = output.suffix.lower() == ".zarr", [output, self._path]
        if is_zarr and self._in_place and read_attributes(output / "obs").get("encoding-version") == "0.2.0":
            add_results(adata, key, output.resolve())
            return
        with replacing(output) as new, plain_writing(next(filter(None, map(zarr_format, forms)), None)):
            try:
                write_apart(lambda: self._write_whole(key, new, forms))
            finally:  # A change may also be why the writing failed.
                self._check_unchanged()

    def _write_whole(self, key: str, new: Path, forms: list[Path]) -> None:
        if new.suffix.lower() == ".zarr":
            self.adata.write_zarr(new)
        elif self._in_place and _h5ad.can_take_results(self._path):
            _h5ad.copy_with_results(self.adata, key, self._path, new)
        else:
            self.adata.write_h5ad(new, **next(filter(None, map(_h5ad.compression, forms)), {}))

    def _check_unchanged(self) -> None:
        if self._take_stamp() != self._stamp:
            raise OSError(
                f"{str(self._path)!r} changed during the fit, and is left as the other writer left it. Run "
                "again, or choose another output."
            )

    def _take_stamp(self) -> dict[Path, tuple[int, int, int]]:
        if not self._in_place:
            return {}
        files = [file for file in self._path.rglob("*") if ".sc-sbm" not in str(file.relative_to(self._path))]
        stats = {file: file.stat() for file in (self._path, *files) if file.is_file()}
        return {file: (stat.st_ino, stat.st_size, stat.st_mtime_ns) for file, stat in stats.items()}


def _name_raw_genes(adata: anndata.AnnData) -> None:
    """Make an index of the column "_index", as which anndata reads SeuratDisk's and then cannot write it."""
    if adata.raw is not None and "_index" in adata.raw.var:
        adata.raw.var.index = adata.raw.var.pop("_index").astype(str).to_numpy()


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a CSV file in which no label is a formula to a spreadsheet."""
    with replacing(path) as new:
        # The byte-order mark makes Excel read accents rightly.
        table.map(_as_text).rename(columns=_as_text).to_csv(new, index=False, encoding="utf-8-sig")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
