"""Exchanging elements of a zarr store, so that it opens wherever the process is killed.

The fit's entry is marked as unfinished, and the old elements are unlisted. Then they change places with the
new ones, which are listed, and the mark is removed. Each step is one rename, and can be repeated or undone.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from sc_sbm._anndata.entry import UNFINISHED
from sc_sbm._anndata.stores import zarr_metadata as metadata
from sc_sbm._anndata.stores.replacing import OWNER, is_abandoned, scratch_beside

SLOTS = ("obs", "obsm", "uns")
# An exchange is a few renames, so one that has not stirred for this many seconds was cut off.
_A_MINUTE = 60


@dataclass(frozen=True)
class Plan:
    """What is exchanged. Elements are paths within the store."""

    key: str
    old: list[str]
    new: list[str]
    old_columns: list[str]
    new_columns: list[str]
    new_slots: list[str]  # from `scratch/empty`, for a store that has no `obsm` or `uns`
    mark: str | None  # where the mark goes, or a first entry that holds it


class Swap:
    """An exchange between a store and ``scratch/new``, a tree of the same layout."""

    def __init__(self, store: Path, scratch: Path, plan: Plan) -> None:
        self.plan, self._store, self._scratch = plan, store, scratch
        self.has_swapped = (scratch / "swapped").exists()
        self._entry = store / "uns" / plan.key
        self._mark = scratch / ("entry" if plan.mark == f"uns/{plan.key}" else "mark")
        self._groups = [*(store / slot for slot in SLOTS), self._entry]
        self._elements = [store / name for name in sorted({*plan.old, *plan.new})]

    @classmethod
    def pending(cls, store: Path, scratch: Path) -> Swap | None:
        """Find the exchange that an earlier run left unfinished."""
        if not (scratch / "plan.json").exists():
            return None
        return cls(store, scratch, Plan(**metadata.read_json(scratch / "plan.json")))

    def run(self) -> None:
        """Exchange the elements; after an error or Ctrl-C, leave the store with the old or the new ones."""
        for listing in self._listings():
            if not os.access(listing.parent, os.W_OK):
                raise PermissionError(
                    f"{str(listing)!r} lists the store's contents, and is read-only. Make it writable."
                )
        try:
            metadata.write_json(self._scratch / "plan.json", asdict(self.plan), self._scratch)
            self.complete()
        except BaseException:
            self.settle()
            raise

    def complete(self) -> None:
        """Go on to the new elements, from any step."""
        plan, store, new, old = self.plan, self._store, self._scratch / "new", self._scratch / "old"
        if not self.has_swapped:
            for slot in plan.new_slots:
                _move(self._scratch / "empty" / slot, store / slot)
            if plan.mark:
                _move(self._mark, store / plan.mark)
            self._relist([])  # The mark must show everywhere before anything is missed.
            self._set_columns([])
            self._relist(self._elements, show=False)
            for name in plan.old:
                _move(store / name, old / name)
            for name in plan.new:
                _move(new / name, store / name)
            (self._scratch / "swapped").touch()
            self.has_swapped = True
        self._finish(plan.new_columns, self._entry / UNFINISHED, self._scratch / "spent")

    def settle(self) -> None:
        """End with whichever elements a reader may have seen last, so that what it opened stays valid."""
        plan, store, new, old = self.plan, self._store, self._scratch / "new", self._scratch / "old"
        if not (self._scratch / "plan.json").exists():
            return
        if (self._scratch / "swapped").exists():
            self.has_swapped = True
            self.complete()
            return
        for name in plan.new:
            _move(store / name, new / name)
        for name in plan.old:
            _move(old / name, store / name)
        self._finish(plan.old_columns, store / plan.mark if plan.mark else None, self._mark)

    def _finish(self, columns: list[str], mark: Path | None, away: Path) -> None:
        self._relist(self._elements)  # A column must be listed before obs names it.
        self._set_columns(columns)
        if mark:
            _move(mark, away)
        self._relist([])
        (self._scratch / "plan.json").unlink()

    def _set_columns(self, order: list[str]) -> None:
        """Name, of the exchanged columns, those in `order`; all others stay."""
        obs = self._store / "obs"
        kept = [
            name for name in metadata.read_attributes(obs)["column-order"] if obs / name not in self._elements
        ]
        columns = [name for name in order if name in kept or obs / name in self._elements]
        columns += [name for name in kept if name not in columns]
        metadata.set_attribute(obs, "column-order", columns, self._scratch)

    def _listings(self) -> list[Path]:
        return metadata.listings(self._elements)

    def _relist(self, elements: list[Path], *, show: bool = True) -> None:
        """Bring consolidated metadata up to date on the mark and the columns, and show or hide `elements`."""
        changed = [*elements, self._entry / UNFINISHED]
        for listing in self._listings():
            metadata.relist(listing, self._groups, changed, [] if show else elements, self._scratch)


@contextmanager
def turn(path: Path, scratch: Path, exchange: Path) -> Iterator[None]:
    """Make `scratch` the folder of the exchange. On any file system, only one run's rename succeeds."""
    try:
        scratch.rename(exchange)
    except OSError as error:
        raise _busy(path) from error
    try:
        yield
    finally:
        if Swap.pending(path, exchange):
            (exchange / OWNER).unlink()  # It is left for the next call.
        else:
            exchange.rename(scratch)


def end_earlier(path: Path, exchange: Path, end: Callable[[Swap], None]) -> None:
    """End the exchange of a run that was cut off."""
    if not exchange.exists():
        return
    with scratch_beside(exchange, path) as scratch:
        if (exchange / OWNER).exists() and not is_abandoned(exchange, _A_MINUTE):
            raise _busy(path)
        (scratch / OWNER).replace(exchange / OWNER)
        try:
            if swap := Swap.pending(path, exchange):
                end(swap)
        finally:
            (exchange / OWNER).unlink()
        exchange.rename(scratch / "ended")


def _busy(path: Path) -> OSError:
    return BlockingIOError(f"Another run is writing {str(path)!r}. Wait a minute, and try again.")


def _move(source: Path, target: Path) -> None:
    """Rename, unless that has been done: nothing is ever overwritten."""
    if source.exists() and not target.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
