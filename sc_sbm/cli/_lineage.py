"""Reading a lineage from a table of parents and children, as a spreadsheet saves it."""

from __future__ import annotations

import codecs
import csv
import io
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from sc_sbm._messages import near_matches

_PARENTS, _CHILDREN = ("parent", "from", "source"), ("child", "to", "target")
_NOTHING = ("", "-", "na", "n/a", "nan", "none", "null")
_FORM = "Give it the columns parent and child, a row for each step, and no child for a final type."


def read_lineage(path: Path, types: Iterable[object]) -> dict[str, list[str]]:
    """Return each parent's children, spelled as in `types`."""
    spellings = {_plain(str(name)): str(name) for name in types}
    tables = [_rows(_text(path), delimiter) for delimiter in ",;\t|"]
    rows = max(tables, key=lambda own: sum(cell in spellings for _, row in own for cell in row))
    parent, children = 0, list(range(1, max((len(row) for _, row in rows), default=0)))
    for place, (_, row) in enumerate(rows):
        words = [
            cell.casefold()
            .replace("_", " ")
            .partition(" ")[0]
            .rstrip("0123456789")
            .removesuffix("ren")
            .removesuffix("s")
            for cell in row
        ]
        parents, found = (
            [i for i, word in enumerate(words) if word in names] for names in (_PARENTS, _CHILDREN)
        )
        if parents and found and not any(cell in spellings for cell in row):
            parent, children, rows = parents[0], found, rows[place + 1 :]
            break

    def known(cell: str, line: int) -> str:
        whole = cell.rstrip("0")[:-1] if cell.rstrip("0")[-1:] in (".", ",") else cell  # 2.0 for cluster 2
        if cell not in spellings and whole not in spellings:
            raise ValueError(
                f"Line {line} of {path} has {cell!r}, which is no type of --lineage-key. "
                f"{near_matches(cell, spellings)} {_FORM}"
            )
        return spellings.get(cell) or spellings[whole]

    lineage: dict[str, list[str]] = {}
    for line, row in rows:
        first, *others = (row[column] if column < len(row) else "" for column in (parent, *children))
        named = [known(cell, line) for cell in others if cell in spellings or cell.casefold() not in _NOTHING]
        if first or named:
            lineage.setdefault(known(first, line), []).extend(named)
    if not lineage:
        raise ValueError(f"{path} names no types. {_FORM}")
    return lineage


def _text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook. Save its sheet as CSV.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Return the rows that hold something, with their lines' numbers."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [_plain(cell) for cell in row]) for row in reader]
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith(("#", "sep="))]


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).replace("\x1a", "").split())
