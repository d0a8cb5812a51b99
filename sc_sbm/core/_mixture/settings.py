"""The solver's settings, and the defaults that follow the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from sc_sbm import _checks

PLANS = ("independent", "minibatch")
MATCHING_STEPS = 1000
_POINTS_PER_COMPONENT = 20
_POINTS_PER_STEP = 100
_POINTS_PER_MATCHING_STEP, _MOST_MATCHING_STEPS = 40, 2500
_MOST_COMPONENTS = 48
_MOST_FULL_COMPONENTS = 12
# In a few dimensions components are cheap, and thin curved shapes need many.
_LOW_DIMENSION_BUDGET = 256
# Matching alone is limited by its gradient's noise, which larger batches lower more cheaply than more steps.
_MATCHING_BATCHES, _MATCHING_BATCH_FLOATS, _POINTS_PER_PAIR = (512, 4096), 2**17, 12
_PAPER = {"n_components": 10, "n_steps": 10_000, "batch_size": 128, "learning_rate": 1e-2}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What the user asked of the solver, checked; None leaves the choice to `value`."""

    n_components: int | None = None
    covariance: str = "diag"
    objective: str | None = None
    recipe: str = "fast"
    n_steps: int | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    growth_penalty: float | None = None
    prior: str = "brownian"
    device: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        _checks.choice(self.covariance, "covariance", ("diag", "full"))
        _checks.choice(self.prior, "prior", ("brownian", "reverting"))
        _checks.choice(self.recipe, "recipe", ("fast", "paper"))
        if self.objective is not None:
            _checks.choice(self.objective, "objective", ("both", "matching", "closed_form"))
        for name in ("n_components", "n_steps", "batch_size"):
            if getattr(self, name) is not None:
                _checks.count(getattr(self, name), name)
        for name in ("learning_rate", "growth_penalty"):
            if getattr(self, name) is not None:
                _checks.positive(getattr(self, name), name)
        if self.growth_penalty is not None and self.objectives == "matching":
            raise ValueError(
                "Matching alone cannot learn growth. Leave out `growth_penalty`, or pass `objective='both'`."
            )

    @property
    def full(self) -> bool:
        """Whether slopes are full matrices."""
        return self.covariance == "full"

    @property
    def paper(self) -> bool:
        """Whether to train as the paper does."""
        return self.recipe == "paper"

    @property
    def objectives(self) -> str:
        """The objective asked for, or the recipe's own."""
        return self.objective or ("matching" if self.paper else "both")

    @property
    def mirrored(self) -> bool:
        """Whether matching must reach the answer alone, and may depart from the published estimator."""
        return self.objectives == "matching" and not self.paper

    def components(self, n_source: int, n_target: int, n_dims: int, n_states: int = 1) -> int:
        """Choose the number of components: one for 20 points while more pay, and at least one a state."""
        most = max(_MOST_COMPONENTS, _LOW_DIMENSION_BUDGET // n_dims)
        per_component = _POINTS_PER_COMPONENT
        if self.full:
            most, per_component = max(_MOST_FULL_COMPONENTS, 128 // n_dims), per_component + 4 * n_dims
        n_points = min(math.sqrt(n_source * n_target), 2 * n_target)
        by_size = min(max(round(n_points / per_component), 1), most)
        return int(self._value("n_components", max(by_size, n_states + min(n_states, by_size) // 4)))

    def steps(self, n_components: int, n_points: int, n_dims: int) -> int:
        """Choose the number of steps over all rounds: more for thin shapes, or more points to see."""
        few_dimensions = _LOW_DIMENSION_BUDGET // n_dims > _MOST_COMPONENTS
        if self.objectives == "matching":
            default = min(max(n_points // _POINTS_PER_MATCHING_STEP, MATCHING_STEPS), _MOST_MATCHING_STEPS)
        elif few_dimensions and n_components > _MOST_COMPONENTS:
            default = 600
        else:
            default = min(max(n_points // _POINTS_PER_STEP, 250 if few_dimensions or self.full else 100), 400)
        return int(self._value("n_steps", default))

    def batch(self, n_components: int, n_points: int, n_dims: int) -> int:
        """Choose the batch size; for matching alone it grows with the data while steps stay cheap."""
        default = 512 if n_dims > 32 else 1024
        if self.mirrored:
            floats = n_components * n_dims if self.full else n_components + n_dims
            least, most = _MATCHING_BATCHES
            default = max(min(n_points // _POINTS_PER_PAIR, _MATCHING_BATCH_FLOATS // floats, most), least)
        return int(self._value("batch_size", default))

    def rate(self) -> float:
        """Choose the peak learning rate."""
        return self._value("learning_rate", 0.04)

    def _value(self, name: str, default: float) -> float:
        asked = getattr(self, name)
        return asked if asked is not None else _PAPER[name] if self.paper else default
