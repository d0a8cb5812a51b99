"""How a fit went: whether the model's end marginal meets the target, and the history of its objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# At the optimum both errors vanish, so these bound how far from it a converged fit may be.
MASS_TOLERANCE = 0.05
MEAN_TOLERANCE = 0.1


class ConvergenceWarning(UserWarning):
    """A fit stopped before its end marginal met the target."""


@dataclass(frozen=True)
class Diagnostics:
    """What was measured during and after a fit.

    Attributes
    ----------
    mass_error
        Total variation between the components' shares of the source and of the target.
    mean_error
        Root mean square distance between where components send their source points and where their
        target points are, as a share of the target's spread.
    dependence
        The share of the endpoint's variance that the start point explains. Near 0 the plan is independent.
    steps, objective
        The closed-form objective, up to a constant, after each of these steps.
    n_matching_steps
        How many of the first steps were bridge matching.
    starved_share
        The share of the target that lies in separate states which get less than half of their due.
    """

    mass_error: float
    mean_error: float
    dependence: float
    steps: np.ndarray
    objective: np.ndarray
    n_matching_steps: int
    starved_share: float = 0.0

    @property
    def converged(self) -> bool:
        """Whether `mass_error` is at most 0.05, `mean_error` at most 0.1, and no state is starved."""
        return is_close(self) and not self.starved_share


def is_close(diagnostics: Diagnostics) -> bool:
    """Whether the components' shares and means meet the target's, whatever a rare state gets."""
    return bool(diagnostics.mass_error <= MASS_TOLERANCE and diagnostics.mean_error <= MEAN_TOLERANCE)


def shortfall(diagnostics: Diagnostics) -> str:
    """Say how a fit missed, and what to change."""
    n_steps = int(diagnostics.steps[-1])
    if diagnostics.starved_share and is_close(diagnostics):
        return (
            f"did not converge: separate states with {diagnostics.starved_share:.2%} of the target get less "
            f"than half of their due. Raise `n_components`, `n_steps` (it took {n_steps}) or `epsilon`."
        )
    mend = f"Raise `n_steps` (it took {n_steps}) or `epsilon`, or lower `n_components`."
    if diagnostics.n_matching_steps == n_steps:
        mend += " Matching alone settles the shares slowly: `objective='both'` finishes on the closed form."
    return (
        f"did not converge: the components' shares miss the target's by {diagnostics.mass_error:.3f} "
        f"(limit {MASS_TOLERANCE}) and their means by {diagnostics.mean_error:.3f} of its spread "
        f"(limit {MEAN_TOLERANCE}). {mend}"
    )
