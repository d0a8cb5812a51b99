"""The one way to write a user's file or store: aside, and then into place by a rename.

Each run has a hidden folder of its own. Nothing relies on locks, which Windows and NFS may not give.
"""

from __future__ import annotations

import os
import platform
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

OWNER = "owner"  # the file in a hidden folder that names its machine and process
_ZARR_ROOTS = ("zarr.json", ".zgroup")
# A run on another machine cannot be asked if it is alive. No writing pauses for this many seconds.
_A_DAY = 86_400


def check_output(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """Refuse, before any work, a path that cannot take the result."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must name the file to write, not be a {type(path).__name__}.")
    path, output = Path(path).expanduser(), f"The output {os.fspath(path)!r}"
    suffix = path.suffix.lower()
    if path.is_dir() and (suffix != ".zarr" or (any(path.iterdir()) and not _root_document(path))):
        raise IsADirectoryError(f"{output} is a folder of other files. Choose another path.")
    if suffix not in suffixes:
        raise ValueError(f"{output} must end in {' or '.join(suffixes)}.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{output} is read-only. Choose another path.")
    with scratch_beside(path.resolve(), path) as scratch:
        (scratch / path.name).touch()
    return path.resolve()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    target = path.resolve()
    with scratch_beside(target, path) as scratch:
        new = scratch / f"new{path.suffix}"
        yield new
        check_intact(scratch)
        if target.exists():
            copy_access(target, new)
            if new.is_dir():  # A folder cannot be renamed over another.
                target.rename(scratch / "replaced")
        new.replace(target)


@contextmanager
def scratch_beside(path: Path, output: Path) -> Iterator[Path]:
    """Yield a folder of this run alone, and clear away those of dead runs. Errors name `output`."""
    prefix = f".sc-sbm-{zlib.crc32(os.fsencode(path.name)):08x}-"
    try:
        for other in list(path.parent.glob(f"{prefix}*")):
            with suppress(OSError):  # It may be another user's, or have just gone.
                if is_abandoned(other, _A_DAY):
                    _discard(other, path)
        scratch = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
        try:
            (scratch / OWNER).write_bytes(f"{platform.node()} {os.getpid()}".encode())
            yield scratch
        finally:
            _discard(scratch, path)
    except OSError as error:
        if not error.errno:
            raise
        raise type(error)(
            f"Cannot write {str(output)!r}: {error.strerror}. Choose a writable folder that exists and has "
            "room."
        ) from error


def check_intact(scratch: Path) -> None:
    """Refuse a folder that was removed meanwhile: zarr makes it again, and goes on to write half a store."""
    if not (scratch / OWNER).exists():
        raise OSError(f"{str(scratch)!r} was removed while it was being written. Run again.")


def is_abandoned(folder: Path, seconds: float) -> bool:
    """Whether the process that made a hidden folder is dead, or has not written to it for `seconds`."""
    with suppress(FileNotFoundError, PermissionError, ValueError):
        machine, _, process = (folder / OWNER).read_bytes().decode().rpartition(" ")
        if machine == platform.node() and sys.platform != "win32":
            try:
                os.kill(int(process), 0)  # only asks
            except ProcessLookupError:
                return True
    return all(time.time() - item.stat().st_mtime > seconds for item in (folder, *folder.rglob("*")))


def _discard(scratch: Path, path: Path) -> None:
    if (scratch / "replaced").exists() and not path.exists():
        (scratch / "replaced").rename(path)
    with suppress(OSError):  # It goes at once, so that a run that is alive after all never uses part of it.
        scratch = scratch.rename(f"{scratch}-spent")
    shutil.rmtree(scratch, ignore_errors=True)


def copy_access(old: Path, new: Path) -> None:
    """Give a file, or all of a tree, the owner and permissions of the file or the store `old`."""
    plain = _root_document(old) if old.is_dir() else old
    for path in (new, *new.rglob("*")) if new.is_dir() else (new,):
        model = old if path.is_dir() else plain
        if model is None or model.is_dir() != path.is_dir():
            continue
        if sys.platform != "win32":
            for owner in ((-1, model.stat().st_gid), (model.stat().st_uid, -1)):
                with suppress(OSError):  # Only root may give a file away.
                    os.chown(path, *owner)
        with suppress(OSError):  # Some file systems have no permissions.
            shutil.copystat(model, path)  # with the access control lists
        os.utime(path)


def _root_document(store: Path) -> Path | None:
    return next((store / name for name in _ZARR_ROOTS if (store / name).is_file()), None)
