"""Changing a zarr store's metadata, a whole file at a time.

zarr can consolidate only what is on disk already, and an element must leave the consolidated metadata
before it leaves the disk. So the documents of formats 2 and 3 are edited here.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from sc_sbm._anndata.stores.replacing import copy_access

_V3, _V2_LISTING = "zarr.json", ".zmetadata"
_V2 = (".zgroup", ".zarray", ".zattrs")
# How format 3 says that a group's members are in the same flat listing as the group.
_MEMBERS_INLINE = {"kind": "inline", "must_understand": False, "metadata": {}}


def zarr_format(folder: Path) -> int | None:
    """Return the format of a group or an array, and None for any other path."""
    if (folder / _V3).is_file():
        return 3
    return 2 if any((folder / name).is_file() for name in _V2) else None


def read_json(path: Path) -> Any:
    """Read a document."""
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, document: Any, scratch: Path) -> None:
    """Put a document in place in one step."""
    draft = scratch / "draft.json"
    draft.write_text(json.dumps(document, indent=2), encoding="utf-8")
    if path.exists():
        copy_access(path, draft)
    draft.replace(path)


def read_attributes(node: Path) -> dict[str, Any]:
    """Read the attributes of a group or an array."""
    if zarr_format(node) == 3:
        return read_json(node / _V3).get("attributes", {})
    return read_json(node / ".zattrs") if (node / ".zattrs").is_file() else {}


def set_attribute(node: Path, name: str, value: Any, scratch: Path) -> None:
    """Set one attribute."""
    attributes = read_attributes(node) | {name: value}
    if zarr_format(node) == 3:
        write_json(node / _V3, read_json(node / _V3) | {"attributes": attributes}, scratch)
    else:
        write_json(node / ".zattrs", attributes, scratch)


def listings(elements: Sequence[Path]) -> list[Path]:
    """Find the files of consolidated metadata in all groups above these elements, also above their store."""
    groups: set[Path] = set()
    for element in elements:
        groups.update(takewhile(zarr_format, (folder for folder in element.parents if folder.exists())))
    files = [group / _V2_LISTING for group in groups if (group / _V2_LISTING).is_file()]
    files += [
        group / _V3
        for group in groups
        if zarr_format(group) == 3 and read_json(group / _V3).get("consolidated_metadata")
    ]
    return sorted(files, key=lambda path: (-len(path.parts), path))


def relist(
    listing: Path, groups: list[Path], elements: list[Path], hidden: Collection[Path], scratch: Path
) -> None:
    """Make a listing show `groups`, and `elements` with their members, as on disk, but for the `hidden`."""
    root, is_v3, document = listing.parent, listing.name == _V3, read_json(listing)
    holder = document["consolidated_metadata"] if is_v3 else document

    def name_of(node: Path) -> str:
        return "" if node == root else node.relative_to(root).as_posix()

    def node_of(name: str) -> str:
        return name if is_v3 else name.rpartition("/")[0]

    groups = [group for group in groups if root in group.parents]
    elements = [element for element in elements if root in element.parents]
    changed, below = set(map(name_of, groups + elements)), tuple(f"{name_of(item)}/" for item in elements)
    entries = {
        name: entry
        for name, entry in holder["metadata"].items()
        if node_of(name) not in changed and not name.startswith(below)
    }
    listed = {"", *map(node_of, entries)}
    shown = [node for element in elements if element not in hidden for node in _nodes(element)]
    for node in (*filter(zarr_format, groups), *shown):
        if name_of(node.parent) in listed:
            listed.add(name_of(node))
            entries |= _entries(node, name_of(node))
    # zarr expects the members of a group to stand together.
    order = sorted(entries, key=lambda name: (name.count("/"), name.split("/")))
    if entries != holder["metadata"]:
        holder["metadata"] = {name: entries[name] for name in order}
        write_json(listing, document, scratch)


def _nodes(node: Path) -> Iterator[Path]:
    if version := zarr_format(node):
        yield node
        if read_json(node / _V3)["node_type"] == "group" if version == 3 else (node / ".zgroup").exists():
            for member in node.iterdir():
                yield from _nodes(member)


def _entries(node: Path, name: str) -> dict[str, Any]:
    if zarr_format(node) == 2:
        return {f"{name}/{file}": read_json(node / file) for file in _V2 if (node / file).is_file()}
    entry = read_json(node / _V3)
    return {
        name: entry | {"consolidated_metadata": _MEMBERS_INLINE} if entry["node_type"] == "group" else entry
    }
