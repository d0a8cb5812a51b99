"""Bridges joined end to end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.core._bridge import Bridge, check_path_size, path_times


class Chain:
    """Bridges joined end to end, on the times from 0 to 1; paths are continuous at the joints.

    Parameters
    ----------
    bridges
        One bridge for each interval.
    joints
        The times at which the intervals begin and end, ascending from 0 to 1.
    """

    def __init__(self, bridges: Sequence[Bridge], joints: Any) -> None:
        self.bridges = tuple(bridges)
        self.joints = np.asarray(joints, dtype=np.float64)
        fits = len(self.bridges) and self.joints.shape == (len(self.bridges) + 1,)
        if not (fits and self.joints[0] == 0 and self.joints[-1] == 1 and (np.diff(self.joints) > 0).all()):
            raise ValueError("`joints` must ascend from 0 to 1, and be one more than the bridges.")
        if len(dimensions := {bridge.n_dims for bridge in self.bridges}) > 1:
            raise ValueError(f"`bridges` must share one space, but have {sorted(dimensions)} dimensions.")

    def __repr__(self) -> str:
        return f"Chain({len(self.bridges)} bridges, {self.bridges[0].n_dims} dimensions)"

    def sample(self, x0: Any, t: float = 1.0, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw each point's position at time `t`, as :meth:`Bridge.sample` does."""
        return self.paths(x0, [t], rng, start=start)[:, 0]

    def paths(self, x0: Any, times: Any = None, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw one exact path from each point, as :meth:`Bridge.paths` does."""
        x, times = _checks.points(x0, "x0", self.bridges[0].n_dims), path_times(times, start)
        check_path_size(x, len(times))
        return self._paths(x, times, _checks.generator(rng), start, np.zeros(len(x), dtype=np.int64))[0]

    def drift(self, x: Any, t: float) -> np.ndarray:
        """Return the drift at one time; at a joint, that of the interval which begins there."""
        x = _checks.points(x, "x", self.bridges[0].n_dims)
        return self._drift(x, path_times([t], 0.0)[0], np.zeros(len(x), dtype=np.int64))

    def _paths(
        self, x: np.ndarray, times: np.ndarray, rng: np.random.Generator, start: float, kinds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        first = self._interval(start)
        # A time at a joint is the end of the interval before it.
        owners = np.maximum(np.searchsorted(self.joints, times) - 1, first)
        paths = np.empty((len(x), len(times), x.shape[1]), dtype=x.dtype)
        bound_for = np.empty(paths.shape[:2], dtype=np.int16)
        for index in range(first, owners[-1] + 1):
            own = np.flatnonzero(owners == index)
            local = np.r_[self._local(times[own], index), [1.0] * int(index < owners[-1])]
            piece, kinds = self.bridges[index]._paths(x, kinds, local, rng, float(self._local(start, index)))
            paths[:, own], bound_for[:, own], x = piece[:, : len(own)], kinds[:, None], piece[:, -1]
        return paths, bound_for

    def _drift(self, x: np.ndarray, t: float, kinds: np.ndarray) -> np.ndarray:
        index = self._interval(t)
        return self.bridges[index]._drift(x, kinds, self._local(t, index)) / float(
            np.diff(self.joints)[index]
        )

    def _interval(self, time: float) -> int:
        return min(int(np.searchsorted(self.joints, time, side="right")) - 1, len(self.bridges) - 1)

    def _local(self, times: Any, index: int) -> Any:
        return np.clip((times - self.joints[index]) / (self.joints[index + 1] - self.joints[index]), 0, 1)
