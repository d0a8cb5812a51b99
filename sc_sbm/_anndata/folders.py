"""What replacing a user's files takes: a lock, and their permissions."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def locked(folder: Path, output: Path) -> Iterator[None]:
    """Keep other runs out of a folder, where the file system can. The lock ends with its process."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise BlockingIOError(f"Another run is writing {str(output)!r}. Wait until it ends.") from error
        except OSError:  # Some network file systems have no locks.
            pass
        yield
    finally:
        os.close(descriptor)


def copy_access(old: Path, new: Path) -> None:
    """Give a file, or all of a tree, the owner and permissions of the file or the store `old`."""
    plain = next((path for path in sorted(old.iterdir()) if path.is_file()), None) if old.is_dir() else old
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
