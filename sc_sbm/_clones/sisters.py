"""Sisters: the later cells of a cell's clone, which stand in for its descendants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sc_sbm._design.study import Study
from sc_sbm._messages import logger, warn
from sc_sbm._model.model import Model

# With fewer clones, chance moves a score by more than a good fit gains over the baselines.
FEW_CLONES = 20


@dataclass(frozen=True)
class Sisters:
    """The cells `rows`, of one group and time, that have sisters among the cells `later`.

    Both are linked through their clones, and never pair by pair, so that large clones cost no more.
    """

    group: int
    time: float
    rows: np.ndarray
    later: np.ndarray
    members: sparse.csr_matrix
    first_clone: int

    @classmethod
    def among(
        cls,
        study: Study,
        members: sparse.csr_matrix,
        group: int,
        time: float,
        rows: np.ndarray,
        later: np.ndarray,
    ) -> Sisters:
        """Keep those of `rows` that share a barcode with one of `later`."""
        rows = rows[members[rows] @ members[later].getnnz(axis=0) > 0]
        # Arms share their control's clones; separate groups may use one name for clones of their own.
        return cls(group, time, rows, later, members, group * members.shape[1] * (study.control is None))

    @cached_property
    def clones(self) -> np.ndarray:
        """Each cell's clone, numbered across groups; of several barcodes, that with the most sisters."""
        sizes = sparse.diags(self.members[self.later].getnnz(axis=0).astype(np.float64))
        barcodes = np.asarray((self.members[self.rows] @ sizes).argmax(axis=1)).ravel()
        return self.first_clone + _clones_of_barcodes(self.members)[barcodes]

    def shares(self, columns: np.ndarray, n_columns: int) -> np.ndarray:
        """Return the share of each cell's sisters in each column, given the column of each later cell."""
        n_later = len(self.later)
        one_hot = sparse.csr_matrix((np.ones(n_later), (np.arange(n_later), columns)), (n_later, n_columns))
        counts = (self.members[self.rows] @ (self.members[self.later].T @ one_hot)).toarray()
        return counts / counts.sum(axis=1, keepdims=True)


def _clones_of_barcodes(members: sparse.csr_matrix) -> np.ndarray:
    """Give one number to barcodes that go together, each in at least a quarter of the other's cells.

    A barcode that many clones drew then joins none of them.
    """
    if members.getnnz(axis=1).max() <= 1:
        return np.arange(members.shape[1])
    from scipy.sparse.csgraph import connected_components

    pairs, sizes = (members.T @ members).tocoo(), members.getnnz(axis=0)
    pairs.data *= 4 * pairs.data >= np.maximum(sizes[pairs.row], sizes[pairs.col])
    pairs.eliminate_zeros()
    return connected_components(pairs, directed=False)[1]


def next_sisters(model: Model, members: sparse.csr_matrix) -> list[Sisters]:
    """Link each cell to its sisters at the first later time point at which its group has any."""
    study, found = model.study, []
    for group, course in enumerate(model.courses):
        times = [t for t in model.snapshots.tolist() if course.covers(t) and len(study.rows(t, group))]
        for index, time in enumerate(times):
            waiting = study.rows(time, group)
            for stop in times[index + 1 :]:
                found.append(Sisters.among(study, members, group, time, waiting, study.rows(stop, group)))
                if not len(waiting := np.setdiff1d(waiting, found[-1].rows, assume_unique=True)):
                    break
    return [own for own in found if len(own.rows)]


def count_clones(found: Sequence[Sisters]) -> int:
    """Count the clones that link cells to sisters."""
    return len({clone for own in found for clone in np.unique(own.clones).tolist()})


def announce(found: Sequence[Sisters], clone_key: str) -> int:
    """Say how many clones span the days, warn if they are few, and return their number."""
    n_clones, n_cells = count_clones(found), len(np.unique(np.concatenate([own.rows for own in found])))
    spanning = f"{n_clones:,} clone{'s' * (n_clones > 1)} of {clone_key!r} span{'s' * (n_clones == 1)}"
    logger.info("%s the time points, with %d earlier cells.", spanning, n_cells)
    if n_clones < FEW_CLONES:
        warn(
            f"Only {spanning} the time points: too few to tell a good fit from chance, which takes at "
            f"least {FEW_CLONES}. Read the result as a hint."
        )
    return n_clones


def no_sisters(members: sparse.csr_matrix, clone_key: str, *, grouped: bool) -> ValueError:
    """Describe clones of which none was seen twice."""
    n_cells, n_clones = (np.count_nonzero(members.getnnz(axis=axis)) for axis in (1, 0))
    return ValueError(
        f"No clone of {clone_key!r} spans two time points of the bridge{' within one group' * grouped}, so "
        f"no cell has later sisters ({n_cells:,} cells have a barcode, in {n_clones:,} clones). Check that "
        "a clone has the same name at every time, without a sample's prefix, and that the fit covers them."
    )
