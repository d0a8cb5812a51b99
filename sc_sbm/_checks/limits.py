"""The limits that the machine, containers and cluster jobs put on a process's memory."""

from __future__ import annotations

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_ASSUMED_GIB = 16
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def memory_limits() -> Iterator[tuple[int, str]]:
    """Yield each limit in bytes, with words that complete "half of"."""
    yield _machine_memory()
    yield from _resource_limits()
    for path in _cgroup_files():
        if (text := _read(path).strip()).isdigit():
            yield int(text), "what this job or container may use"


def _machine_memory() -> tuple[int, str]:
    with suppress(AttributeError, ValueError, OSError):
        if (n_pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return n_pages * os.sysconf("SC_PAGE_SIZE"), "this machine's"
    windows, kib = getattr(ctypes, "windll", None), ctypes.c_ulonglong()
    if windows and windows.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.pointer(kib)):
        return 1024 * kib.value, "this machine's"
    return _ASSUMED_GIB * 2**30, f"an assumed {_ASSUMED_GIB} GiB, as this system does not tell its memory"


def _resource_limits() -> Iterator[tuple[int, str]]:
    if sys.platform == "win32":
        return
    import resource

    for kind, field, name in (
        (resource.RLIMIT_AS, "VmSize", "address space (ulimit -v)"),
        (resource.RLIMIT_DATA, "VmData", "data (ulimit -d)"),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            # Libraries and threads count against these, and take gigabytes before any data is read.
            used = re.search(rf"{field}:\s*(\d+) kB", _read(_PROCESS / "status"))
            left = limit - (1024 * int(used[1]) if used else 0)
            yield max(left, 0), f"what is left under this process's limit on {name}"


def _cgroup_files() -> Iterator[Path]:
    """Yield the file that holds the limit, for this process's cgroup and for each one above it."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", _read(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", _read(_PROCESS / "mountinfo"), re.MULTILINE
    )
    for root, folder, version in mounts:
        inside = PurePosixPath()
        with suppress(KeyError, ValueError):  # A container may be shown only its own part of the tree.
            inside = groups[version].relative_to(root)
        for level in (inside, *inside.parents):
            yield Path(folder, level, _LIMIT_FILES[version])


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
