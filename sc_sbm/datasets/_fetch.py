"""Find published files in the user's folder or the cache, or download them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pooch

_HOST = "https://raw.githubusercontent.com"
_VARIABLE = "SC_SBM_DATA"


@dataclass(frozen=True)
class DataFile:
    """One file at a pinned commit. Without a checksum it is never downloaded."""

    name: str  # within the data folder
    commit: str  # owner/repository/hash
    path: str  # within the repository
    sha256: str | None

    @property
    def url(self) -> str:
        """Where it is published."""
        return f"{_HOST}/{self.commit}/{self.path}"


def fetch(*files: DataFile) -> list[Path]:
    """Give a checked local path for each file. The user's folder is only ever read."""
    return [_from_user_folder(file) or _from_cache(file, files) for file in files]


def _user_folder() -> Path | None:
    folder = os.environ.get(_VARIABLE)
    return Path(folder).expanduser() if folder else None


def _from_user_folder(file: DataFile) -> Path | None:
    folder = _user_folder()
    if folder is None or not (path := folder / file.name).is_file():
        return None
    if file.sha256 is not None and pooch.file_hash(str(path)) != file.sha256:
        raise ValueError(
            f"{path} is damaged or is another file: its SHA-256 checksum is not {file.sha256}. "
            f"Delete it, or replace it with {file.url}"
        )
    return path


def _from_cache(file: DataFile, needed: Sequence[DataFile]) -> Path:
    if file.sha256 is None:
        raise FileNotFoundError(
            f"{file.name} is not downloaded for you, as no checksum is known for it. {_by_hand(needed)}"
        )
    target = Path(pooch.os_cache("sc_sbm")) / file.name
    download = pooch.HTTPDownloader(progressbar=True, hooks={"response": _close_if_refused})
    try:
        # pooch checks a cached file on every call, and moves a download into place only once it matches.
        pooch.retrieve(file.url, f"sha256:{file.sha256}", target.name, target.parent, downloader=download)
    except ValueError as error:
        raise ValueError(
            f"The download of {file.name} failed its SHA-256 checksum and was discarded. Try again. "
            f"{_by_hand(needed)}"
        ) from error
    except OSError as error:  # also the base of every error of the transfer
        raise FileNotFoundError(
            f"Could not download {file.name} into {target.parent} ({type(error).__name__}). "
            f"{_by_hand(needed)}"
        ) from error
    return target


def _close_if_refused(response: Any, **_: object) -> None:
    # pooch would leave the connection open.
    if not response.ok:
        response.close()


def _by_hand(files: Sequence[DataFile]) -> str:
    folder = _user_folder()
    state = f"it is now {folder}" if folder else "it is now unset"
    steps = "".join(
        f"\n  {file.url}\n    as {(folder or Path('$' + _VARIABLE)) / file.name}" for file in files
    )
    return (
        f"To supply the data yourself, name a folder in the variable {_VARIABLE} ({state}) and save:{steps}"
    )
