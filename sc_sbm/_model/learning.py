"""The growth that a fit learns: what `growth_penalty` asks for, and what a lineage calls for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from sc_sbm._numerics.growth import LANDMARKS, GrowthLaw, Learner
from sc_sbm._numerics.landmarks import Landmarks
from sc_sbm._numerics.runtime import in_parallel
from sc_sbm._numerics.states import state_landmarks

STATES, SAMPLING = "states", "sampling"
# How seldom chance may exceed what it is allowed to explain: in one interval, and in a whole chain.
_RARE, _UNUSUAL = 0.001, 0.025


@dataclass(frozen=True)
class Snapshot:
    """A day's positions, their kinds, and their known growth until the next day."""

    x: np.ndarray
    kinds: np.ndarray
    weights: np.ndarray | None = None


def learn_growth(
    days: Sequence[Snapshot], epsilons: np.ndarray, allowed: np.ndarray, penalty: float | str | None
) -> Sequence[GrowthLaw | None]:
    """Return the growth of each interval of a chain.

    Between samples of n and m cells in K classes, the variance of the weights that undo chance is
    ``(1 / n + 1 / m) χ²(K − 1)``.
    """
    if penalty is None and len(allowed) == 1:
        return [None] * len(epsilons)

    def summary(day: Snapshot) -> tuple[Landmarks, np.ndarray]:
        options = day.x, min(len(day.x), LANDMARKS), np.random.default_rng(0), day.kinds
        return (
            state_landmarks(*options)
            if penalty in (STATES, SAMPLING)
            else (Landmarks.of(*options), np.zeros(0))
        )

    landmarks, states = zip(*in_parallel(summary, days, "Finding states"), strict=True)
    learners = [
        Learner(landmarks[index], landmarks[index + 1], days[index].weights, float(epsilon), allowed)
        for index, epsilon in enumerate(epsilons)
    ]
    sizes = np.array([len(day.x) for day in days])
    chance = 1 / sizes[:-1] + 1 / sizes[1:]
    # Where a lineage shows that mass is not conserved, it is not taken to be among the unnamed cells either.
    forced = np.array([learner.variance(1.0) for learner in learners]) / chance
    is_refuted = (forced > chdtri(max(len(allowed) - 1, 1), _RARE)).any()

    def learn(index: int) -> np.ndarray:
        learner = learners[index]
        if is_refuted:
            learner.among_unnamed()
        before = learner.law.factors
        if isinstance(penalty, str):
            learner.by_state(states[index], states[index + 1])
        elif penalty is not None:
            learner.by_landmark(penalty)
        return before

    before = in_parallel(learn, range(len(learners)), "Learning growth")
    return _within_chance(learners, before, chance) if penalty == SAMPLING else [own.law for own in learners]


def _within_chance(learners: list[Learner], before: list[np.ndarray], chance: np.ndarray) -> list[GrowthLaw]:
    """Go from the factors `before` toward the states' growth, as far as chance in sampling explains it."""
    seen = (
        np.array([learner.variance(old) for learner, old in zip(learners, before, strict=True)]) / chance
        + 1e-300
    )
    freedoms = np.array([max(learner.law.groups.max(), 1) for learner in learners])
    explained = np.minimum(seen, chdtri(freedoms, _RARE))
    explained *= min(chdtri(freedoms.sum(), _UNUSUAL) / explained.sum(), 1)
    return [
        replace(learner.law, factors=old + share * (learner.law.factors - old))
        for learner, old, share in zip(learners, before, np.sqrt(explained / seen), strict=True)
    ]
