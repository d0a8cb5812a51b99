"""Sharing any points among a day's landmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sc_sbm._model.course import Course
from sc_sbm._numerics.balance import BARRED, normalized
from sc_sbm._numerics.runtime import side_by_side

_CHUNK = 1024


@dataclass(frozen=True)
class Reader:
    """Shares points among landmarks, by a softmax that is linear in the point.

    With `allowed`, kinds × landmarks, a point gives nothing to those that its kind may not become. With a
    `course`, points are first moved to where they would be at `time` if its paths did not bend.
    """

    origin: np.ndarray
    directions: np.ndarray  # (D, M)
    biases: np.ndarray
    allowed: np.ndarray | None = None
    course: Course | None = None
    time: float = 0.0

    @classmethod
    def near(
        cls, centers: np.ndarray, epsilon: float | np.ndarray, biases: np.ndarray, allowed: np.ndarray
    ) -> Reader:
        """Return the reader whose logits are ``biases − |x − center|² / 2ε``."""
        origin = centers.mean(axis=0)
        directions = (centers - origin) / epsilon
        biases = biases - 0.5 * ((centers - origin) * directions).sum(axis=1)
        return cls(origin, directions.T, biases, None if len(allowed) == 1 else allowed)

    def logits(self, x: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return points × landmarks, for a bounded number of points."""
        x = x if self.course is None else self.course.straightened(x, self.time)
        logits = (x - self.origin) @ self.directions
        logits += self.biases
        return logits if self.allowed is None else np.where(self.allowed[kinds], logits, BARRED)

    def shares(self, x: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return the softmax of the logits; zeros for a point that may become nothing, or has the kind -1."""
        shares = normalized(self.logits(x, kinds))[0]
        return shares if self.allowed is None else shares * (self.allowed[kinds] & (kinds >= 0)[:, None])

    def read(self, x: np.ndarray, kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each point's mean of the landmarks' values."""
        result = np.empty((len(x), values.shape[1]))

        def fill(part: slice) -> None:
            result[part] = self.shares(x[part], kinds[part]) @ values

        side_by_side(fill, parts(len(x)), x.size)
        return result

    def send(self, x: np.ndarray, kinds: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Return what each landmark receives of the points' masses, (n, V)."""
        received = (self.shares(x[part], kinds[part]).T @ mass[part] for part in parts(len(x)))
        return sum(received, np.zeros((len(self.biases), 1)))


def parts(n: int) -> list[slice]:
    """Cut points into as many as a reader should take at once."""
    return [slice(first, first + _CHUNK) for first in range(0, n, _CHUNK)]
