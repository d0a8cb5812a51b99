"""The page's file, which is whole or not there."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

from sc_sbm._anndata.folders import copy_access

SUFFIXES = (".html", ".htm")


def checked(path: Any) -> Path:
    """Refuse a path that cannot take the page."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must name the file to write, not be a {type(path).__name__}.")
    name, target = os.fspath(path), Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"The output {name!r} is a folder. Name a file that ends in .html.")
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"The output {name!r} must end in {' or '.join(SUFFIXES)}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"The output {name!r} is read-only. Choose another path.")
    target = target.resolve()
    try:
        with _scratch_beside(target) as scratch:
            (Path(scratch) / target.name).touch()
    except OSError as error:
        raise type(error)(
            f"Cannot write {name!r}: {error.strerror}. Choose a writable folder that exists."
        ) from None
    return target


def write(target: Path, text: str) -> None:
    """Put the page in place by a rename."""
    with _scratch_beside(target) as scratch:
        new = Path(scratch) / target.name
        new.write_text(text, encoding="utf-8", errors="replace")
        if target.exists():
            copy_access(target, new)
        new.replace(target)


def _scratch_beside(target: Path) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=".sc-sbm-", dir=target.parent)
