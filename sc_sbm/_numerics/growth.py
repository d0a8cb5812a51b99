"""Learning growth between two samples, on their landmarks.

The source's marginal is held by a KL penalty alone, with one factor for each group of landmarks. The source
may also move as a whole at no cost; otherwise the points nearest to the target would seem to grow.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from sc_sbm._numerics.balance import BARRED, balance
from sc_sbm._numerics.clusters import membership
from sc_sbm._numerics.kinds import ANYTHING, Passage
from sc_sbm._numerics.landmarks import Landmarks, cost_logits, nearest_of_kind

# As a share of a day's variance. On simulations, it lets a state's growth take up an eightfold swing.
_PENALTY = 0.03
LANDMARKS = 256
_MOST_SHIFTS, _LEAST_SHIFT = 40, 1e-4
# More than this share of a state, from another, is a state that was not told apart and no stray flow.
_MOST_EXCHANGE = 0.1
_LEAST_GROWTH = np.exp(-50)


@dataclass(frozen=True)
class GrowthLaw:
    """A point multiplies by the factor of the nearest centre of its kind.

    The centres of one of `groups` were given one factor, which follows the demand for them to the `power`.
    The groups are separate states if `by_state`.
    """

    centers: np.ndarray
    kinds: np.ndarray
    groups: np.ndarray
    factors: np.ndarray
    power: float = 0.0
    by_state: bool = False

    def nearest(self, x: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
        """Return each point's centre."""
        origin = self.centers.mean(axis=0)
        return nearest_of_kind(x - origin, kinds, self.centers - origin, self.kinds)

    def at(self, x: np.ndarray, kinds: np.ndarray | None = None) -> np.ndarray:
        """Return each point's growth."""
        return self.factors[self.nearest(x, kinds)]

    def to_dict(self) -> dict[str, Any]:
        """Return the law as plain arrays and numbers."""
        return {f"growth_{field.name}": np.array(getattr(self, field.name))[()] for field in fields(self)}

    @classmethod
    def from_dict(cls, arrays: Mapping[str, Any]) -> GrowthLaw:
        """Rebuild a law from what `to_dict` gave."""
        parts: list[Any] = [np.array(arrays[f"growth_{field.name}"])[()] for field in fields(cls)]
        law = cls(*parts)
        if not len(law.centers) == len(law.kinds) == len(law.groups) == (law.factors >= 0).sum():
            raise ValueError("Each of `growth_centers` needs a kind, a group, and a factor of at least 0.")
        return law


class Learner:
    """The growth of one interval. It starts with what `allowed` forces, and each method relaxes it."""

    def __init__(
        self,
        source: Landmarks,
        target: Landmarks,
        weights: np.ndarray | None,
        epsilon: float,
        allowed: np.ndarray = ANYTHING,
    ) -> None:
        self._source, self._target, self._epsilon, self._allowed = source, target, epsilon, allowed
        ones = np.ones(len(source.sizes))
        self.law = GrowthLaw(source.centers, source.kinds, source.kinds, ones)
        members = nearest_of_kind(
            source.points, source.kinds[source.labels], source.scaled_centers, source.kinds
        )
        self._weights = np.bincount(members, weights, len(ones)).astype(np.float64)
        self._weights /= self._weights.sum()
        passage = Passage.of(allowed, source.kinds, self._weights, target.kinds, target.sizes)
        self.law = replace(self.law, factors=passage.growth[source.kinds])
        self._reached = passage.reached[target.kinds]
        self._bars = BARRED * ~allowed[np.ix_(source.kinds, target.kinds[self._reached])]
        self._variance = (source.spread + target.spread) / 2
        # Kinds that the user has joined exchange cells as they do by default. Kind 0 is joined to none.
        self._lines = np.r_[0, 1 + connected_components(allowed[1:, 1:], directed=False)[1]][source.kinds]

    def variance(self, before: np.ndarray | float) -> float:
        """Return the variance of the growth since the landmarks had other factors."""
        mass = self._weights * before
        return float((np.square(self._weights * self.law.factors - mass)[mass > 0] / mass[mass > 0]).sum())

    def among_unnamed(self) -> None:
        """Let each landmark grow where some are of kind 0, so that these need not fill other kinds' deficits.

        There is no free shift: the points nearest to a new kind supply it, and the others keep their way.
        """
        if not self.law.kinds.all():
            self._relax(np.arange(len(self._weights)), _PENALTY * self._variance, shifts=False)

    def by_state(self, states: np.ndarray, later_states: np.ndarray) -> None:
        """Give a growth of its own to each separate state, given that of every landmark on both days."""
        groups = np.unique(states * len(self._allowed) + self._lines, return_inverse=True)[1]
        # Crediting one state with another's cells could ask for what a lineage forbids.
        self._relax(groups, _PENALTY * self._variance, later_states if len(self._allowed) == 1 else None)
        self.law = replace(self.law, by_state=True)

    def by_landmark(self, penalty: float) -> None:
        """Give each landmark a growth of its own, at a penalty in units of both samples' joint variance."""
        source, target = self._source, self._target
        share = len(source.labels) / (len(source.labels) + len(target.labels))
        between = share * (1 - share) * np.square(source.origin - target.origin).sum()
        spread = share * source.spread + (1 - share) * target.spread + between
        self._relax(np.arange(len(self._weights)), penalty * spread)

    def _relax(
        self,
        groups: np.ndarray,
        penalty: float,
        later_states: np.ndarray | None = None,
        *,
        shifts: bool = True,
    ) -> None:
        mass, penalty = self._weights * self.law.factors, max(penalty, 1e-12 * self._epsilon)
        self.law = replace(self.law, groups=groups, power=self._epsilon / (self._epsilon + penalty))
        if not np.ptp(groups[alive := mass > 0]):
            return
        x, y = self.law.centers[alive], self._target.centers[self._reached]
        sizes = self._target.sizes[self._reached]
        shift, biases = np.zeros(x.shape[1]), None
        for _ in range(_MOST_SHIFTS):
            plan = balance(
                cost_logits(x + shift, y, self._epsilon),
                mass[alive],
                sizes,
                biases,
                row_penalty=penalty / self._epsilon,
                row_groups=groups[alive],
                bars=self._bars[alive],
            )
            step = sizes @ y / sizes.sum() - plan.weights @ x - shift
            if not shifts or step @ step < _LEAST_SHIFT * penalty:
                break
            shift, biases = shift + step, plan.biases - (y - y.mean(axis=0)) @ step / self._epsilon
        after, before = (np.bincount(groups[alive], w, groups.max() + 1) for w in (plan.weights, mass[alive]))
        if later_states is not None:
            sent = membership(groups[alive], plan.weights, len(after)) @ plan.shares
            after = _without_exchange((membership(later_states, np.ones(len(sizes))) @ sent.T).T)
        grown = np.where(before > 0, after / np.where(before > 0, before, 1), 1).clip(min=_LEAST_GROWTH)
        self.law = replace(self.law, factors=self.law.factors * grown[groups])


def _without_exchange(table: np.ndarray) -> np.ndarray:
    """Return each state's mass, given the flows from state to state.

    Blur and the penalty leave small flows between states that both go on, and these add up along a chain.
    They are credited to the main source of the state that gets them.
    """
    owners, heirs = table.argmax(axis=0), table.argmax(axis=1)
    is_stray = (table < _MOST_EXCHANGE * table.sum(axis=0)) & (heirs[:, None] != np.arange(table.shape[1]))
    return (table * ~is_stray).sum(axis=1) + np.bincount(owners, (table * is_stray).sum(axis=0), len(table))
