"""Arithmetic and geometric Brownian priors, by a change of variables to the standard one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm.core._bridge import Bridge, path_times
from sc_sbm.core._fit import fit
from sc_sbm.core._plans import PairSampler


class _Variables:
    """The map ``z = σ⁻¹ (h(x) − m t)`` that turns a prior into a standard Brownian motion.

    Arithmetic: ``h(x) = x`` and ``m = μ``. Geometric: ``h = log`` and, by Itô, ``m = μ − diag(σ σᵀ) / 2``.
    """

    def __init__(self, prior: str, volatility: Any, drift: Any, n_dims: int) -> None:
        self.geometric = _checks.choice(prior, "prior", ("arithmetic", "geometric")) == "geometric"
        self.factor = _volatility_matrix(volatility, n_dims)
        self.inverse = np.linalg.inv(self.factor)
        self.drift = np.array(drift, dtype=np.float64)
        if self.drift.shape not in ((), (n_dims,)) or not np.isfinite(self.drift).all():
            raise ValueError(f"`drift` must be one finite number, or one for each of {n_dims} dimensions.")
        self.trend = self.drift - (0.5 if self.geometric else 0.0) * np.square(self.factor).sum(axis=1)

    def to_standard(self, x: Any, t: Any, name: str) -> np.ndarray:
        x = _checks.points(x, name, len(self.factor)).astype(np.float64, copy=False)
        if self.geometric and (n_bad := int((x <= 0).any(axis=1).sum())):
            raise ValueError(
                f"The geometric prior needs positive data, but `{name}` holds zeros or negative values in "
                f"{n_bad} of its {len(x)} rows. Add a pseudocount, or use `prior='arithmetic'`."
            )
        return ((np.log(x) if self.geometric else x) - np.multiply.outer(t, self.trend)) @ self.inverse.T

    def from_standard(self, z: np.ndarray, t: Any) -> np.ndarray:
        y = z @ self.factor.T
        y += np.multiply.outer(t, self.trend)
        return np.exp(y, out=y) if self.geometric else y


class PriorBridge:
    """A Schrödinger bridge whose prior is an arithmetic or a geometric Brownian motion.

    :func:`~sc_sbm.core.fit_with_prior` returns one. Its methods take and return the data's own variables.

    Parameters
    ----------
    standard
        The bridge in the variables in which the prior is a standard Brownian motion; its ε is 1.
    prior, volatility, drift
        As in :func:`~sc_sbm.core.fit_with_prior`.

    Attributes
    ----------
    standard : Bridge
        That bridge, with the fit's diagnostics.
    """

    def __init__(self, standard: Bridge, *, prior: str, volatility: Any, drift: Any = 0.0) -> None:
        if standard.epsilon != 1:
            raise ValueError(f"`standard` must have `epsilon=1`, not {standard.epsilon:g}.")
        self.standard = standard
        self._variables = _Variables(prior, volatility, drift, standard.n_dims)

    def __repr__(self) -> str:
        prior = "geometric" if self._variables.geometric else "arithmetic"
        return f"PriorBridge({prior}, {self.standard!r})"

    def sample(self, x0: Any, t: float = 1.0, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw each point's position at time `t`, as :meth:`Bridge.sample` does."""
        return self.paths(x0, [t], rng, start=start)[:, 0]

    def paths(self, x0: Any, times: Any = None, rng: Seed = 0, *, start: float = 0.0) -> np.ndarray:
        """Draw one exact path from each point, as :meth:`Bridge.paths` does."""
        times, z0 = path_times(times, start), self._variables.to_standard(x0, start, "x0")
        return self._variables.from_standard(self.standard.paths(z0, times, rng, start=start), times)

    def drift(self, x: Any, t: float) -> np.ndarray:
        """Return the Itô drift at points `x` and one time, the prior's own included: shape (n, D)."""
        variables, x, t = self._variables, _checks.points(x, "x"), path_times([t], 0.0)[0]
        rates = (
            variables.drift + self.standard.drift(variables.to_standard(x, t, "x"), t) @ variables.factor.T
        )
        return x * rates if variables.geometric else rates

    def log_prob(self, x0: Any, x1: Any) -> np.ndarray:
        """Return the plan's log density of each endpoint `x1` given its start `x0`: shape (n,)."""
        variables, x1 = self._variables, _checks.points(x1, "x1")
        density = self.standard.log_prob(
            variables.to_standard(x0, 0, "x0"), variables.to_standard(x1, 1, "x1")
        )
        density -= np.linalg.slogdet(variables.factor)[1]
        return density - np.log(x1).sum(axis=1) if variables.geometric else density

    def growth(self, x0: Any) -> np.ndarray:
        """Return each start point's learned growth, as :meth:`Bridge.growth` does."""
        return self.standard.growth(self._variables.to_standard(x0, 0, "x0"))


def fit_with_prior(
    x0: Any,
    x1: Any,
    *,
    prior: str,
    volatility: Any,
    drift: Any = 0.0,
    plan: str | PairSampler = "independent",
    **settings: Any,
) -> PriorBridge:
    """Learn the Schrödinger bridge whose prior is an arithmetic or a geometric Brownian motion.

    KL does not change under an invertible map of paths, so this is :func:`fit` in the variables that make
    the prior a standard Brownian motion.

    Parameters
    ----------
    x0, x1
        Source and target, of shape (n, D) and (m, D). Positive, for the geometric prior.
    prior
        ``"arithmetic"``: ``dX = μ dt + σ dW``. ``"geometric"``: ``dX = X (μ dt + σ dW)``, by coordinate.
    volatility
        σ: a positive number, one for each dimension, or an invertible (D, D) matrix. It takes the place of
        `epsilon`: a number σ is ``epsilon=σ²``.
    drift
        μ: a number, or one for each dimension. Two fixed marginals leave it no effect on the bridge, and
        with `growth_penalty` a common shift is free.
    plan
        As in :func:`fit`. A sampler returns pairs in the data's own variables.
    **settings
        The other options of :func:`fit`, but not `epsilon`.

    Returns
    -------
    The fitted :class:`PriorBridge`.

    Examples
    --------
    >>> import numpy as np
    >>> from sc_sbm import core
    >>> rng = np.random.default_rng(0)
    >>> x0, x1 = rng.lognormal(0, 0.3, (5000, 1)), rng.lognormal(np.log(4), 0.3, (5000, 1))
    >>> bridge = core.fit_with_prior(x0, x1, prior="geometric", volatility=0.2, n_components=1)
    >>> float(np.median(bridge.sample(x0, t=0.5)).round(1))
    2.0
    """
    if "epsilon" in settings:
        raise TypeError("`volatility` takes the place of `epsilon`. Pass `volatility=epsilon ** 0.5` alone.")
    variables = _Variables(prior, volatility, drift, _checks.points(x0, "x0").shape[1])

    z0, z1 = variables.to_standard(x0, 0, "x0"), variables.to_standard(x1, 1, "x1")
    standard = fit(
        z0, z1, epsilon=1.0, plan=_standard_pairs(plan, variables) if callable(plan) else plan, **settings
    )
    return PriorBridge(standard, prior=prior, volatility=volatility, drift=drift)


def _standard_pairs(sampler: PairSampler, variables: _Variables) -> PairSampler:
    def draw(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        x0, x1 = sampler(n, rng)
        return variables.to_standard(x0, 0, "plan(n, rng)"), variables.to_standard(x1, 1, "plan(n, rng)")

    return draw


def _volatility_matrix(volatility: Any, n_dims: int) -> np.ndarray:
    values = np.array(volatility, dtype=np.float64)
    if values.shape not in ((), (n_dims,), (n_dims, n_dims)):
        raise ValueError(
            f"`volatility` must be a number, or have the shape ({n_dims},) or ({n_dims}, {n_dims}), "
            f"not {values.shape}."
        )
    if not np.isfinite(values).all() or (values.ndim < 2 and (values <= 0).any()):
        raise ValueError("`volatility` must be finite, and positive unless it is a matrix.")
    if values.ndim == 2 and np.linalg.matrix_rank(values) < n_dims:
        raise ValueError(
            "`volatility` must be an invertible matrix: the prior needs noise in every direction."
        )
    return values if values.ndim == 2 else values * np.eye(n_dims)
