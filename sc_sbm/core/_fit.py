"""Fit a bridge between two samples."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._messages import warn
from sc_sbm._numerics.balance import BARRED
from sc_sbm._numerics.clusters import moments
from sc_sbm._numerics.growth import LANDMARKS, GrowthLaw, Learner
from sc_sbm._numerics.kinds import Kinds
from sc_sbm._numerics.landmarks import Landmarks
from sc_sbm._numerics.runtime import one_thread, public_call, side_by_side
from sc_sbm.core._bridge import Bridge
from sc_sbm.core._diagnostics import ConvergenceWarning, Diagnostics, shortfall
from sc_sbm.core._mixture.objectives import Sample
from sc_sbm.core._mixture.settings import MATCHING_STEPS, PLANS, Settings
from sc_sbm.core._mixture.solver import Solver
from sc_sbm.core._plans import Pairs, PairSampler, pair_sampler

# Points kept a side at the default effort, which is why the cost does not grow with the data.
TRAINING_POINTS = 50_000
# float32 holds seven digits; logits larger than this would keep too few after the point.
_LARGEST_SINGLE_LOGIT = 1e5
# Points too light for float32 to weigh would only leave batches without any mass.
_LEAST_WEIGHT = 1e-20
_MOST_FULL_DIMENSIONS = 1024
_MOST_PRODUCTS_ON_ONE_THREAD = 2e7


@public_call
def fit(
    x0: Any = None,
    x1: Any = None,
    *,
    epsilon: float,
    n_components: int | None = None,
    covariance: str = "diag",
    plan: str | PairSampler = "independent",
    objective: str | None = None,
    recipe: str = "fast",
    n_steps: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    weights: Any = None,
    growth_penalty: float | None = None,
    rng: Seed = 0,
    device: Any = None,
    progress: bool = True,
    prior: str = "brownian",
) -> Bridge:
    """Learn the Schrödinger bridge between two unpaired samples by LightSB-M.

    The bridge is the process from `x0` to `x1` that is closest, in KL, to Brownian motion of variance
    `epsilon`. Its potential is a Gaussian mixture ``v(y) = Σ α_k N(y | r_k, ε S_k)``. Bridge matching
    minimises ``E |g(x_t, t) − (x₁ − x_t) / (1 − t)|² / 2ε`` over pairs from any plan; the closed form
    ``E log c(x₀) − E log v(x₁)`` differs from that by a constant.

    Parameters
    ----------
    x0, x1
        Source and target, arrays or tensors of shape (n, D) and (m, D). If `plan` is a sampler they may be
        left out, and are then drawn from it.
    epsilon
        Variance of the Brownian prior over the whole bridge, in the data's own squared units.
    n_components
        At most this many components. Default: about one for 20 points, and at most 48 (more below six
        dimensions, fewer with full covariances), but more than the data has separate states.
    covariance
        ``"diag"`` or ``"full"``: the form of each ``S_k``.
    plan
        The pairs that matching trains on: ``"independent"``, ``"minibatch"`` (exact transport within 128
        points), or a function ``(n, generator) -> (x0, x1)`` that returns `n` pairs.
    objective
        ``"both"`` (matching, then the closed form), ``"matching"`` or ``"closed_form"``.
        Default: the recipe's.
    recipe
        ``"fast"`` starts from a plan between clusters, and uses both objectives. ``"paper"`` is the published
        recipe: 10 components at random target points, matching alone, 10,000 batches of 128, Adam at 0.01.
    n_steps
        Steps in all. Default: 100 to 400 by the number of points (up to 600 below six dimensions,
        1,000 to 2,500 for matching alone), and more while the fit has not converged.
    batch_size
        Points a step. Default: 512, or 1,024 in up to 32 dimensions; for matching alone, 512 to 4,096 by the
        number of points.
    learning_rate
        Adam's peak rate. Default: 0.04.
    weights
        One weight for each source point.
    growth_penalty
        None conserves mass. A positive number lets source points grow or shrink, at a KL penalty of this
        many times the data's total variance. A common shift of all points is free, so motion does not pass
        for growth. See :meth:`Bridge.growth`.
    rng
        Seed or generator.
    device
        The torch device to train on. Default: the CPU.
    progress
        Show a bar if training takes more than a moment.
    prior
        ``"brownian"``, or ``"reverting"``: an Ornstein–Uhlenbeck process with the same plan, whose points
        keep the spread of the two samples on their way, at any `epsilon`.

    Returns
    -------
    The fitted :class:`Bridge`.

    Warns
    -----
    ConvergenceWarning
        If the model's end marginal misses the target.

    Examples
    --------
    >>> import numpy as np
    >>> from sc_sbm import core
    >>> rng = np.random.default_rng(0)
    >>> x0, x1 = rng.normal(size=(2000, 2)), rng.normal(loc=3, size=(2000, 2))
    >>> bridge = core.fit(x0, x1, epsilon=0.1, n_components=1)
    >>> bridge.sample(x0, t=0.5).mean(axis=0).round(1)
    array([1.5, 1.5])
    """
    settings = Settings(
        n_components=n_components,
        covariance=covariance,
        objective=objective,
        recipe=recipe,
        n_steps=n_steps,
        batch_size=batch_size,
        learning_rate=learning_rate,
        growth_penalty=growth_penalty,
        device=device,
        progress=progress,
        prior=prior,
    )
    bridge, diagnostics = fit_quietly(x0, x1, epsilon, settings, plan, weights, _checks.generator(rng))
    if not diagnostics.converged:
        warn(f"The fit {shortfall(diagnostics)}", ConvergenceWarning)
    return bridge


def fit_quietly(
    x0: Any,
    x1: Any,
    epsilon: float,
    settings: Settings,
    plan: str | PairSampler,
    weights: Any,
    rng: np.random.Generator,
    growth: GrowthLaw | None = None,
    kinds: Kinds | None = None,
) -> tuple[Bridge, Diagnostics]:
    """Fit, and leave it to the caller to warn. `growth` is what was learned already, if anything."""
    epsilon, device = _checks.positive(epsilon, "epsilon"), usable_device(settings.device)
    if kinds is None:
        x0, x1, weights = training_points(x0, x1, settings, plan, weights, rng)
    if growth is None and settings.growth_penalty is not None:
        with one_thread():
            before, after = (Landmarks.of(x, min(len(x), LANDMARKS), rng) for x in (x0, x1))
            learner = Learner(before, after, weights, epsilon)
            learner.by_landmark(settings.growth_penalty)
        growth = learner.law
    if growth is not None:
        x0, x1, weights, kinds = _grown(x0, x1, weights, growth, kinds, rng)
    _check_size(settings, len(x0), len(x1), x0.shape[1])
    center, scale = center_and_scale([x0, x1])
    samples = x0, x1

    def scaled(x: np.ndarray) -> tuple[np.ndarray, float]:
        x = x - center
        x /= scale
        return x, np.einsum("nd,nd->n", x, x).max()

    (x0, x1), extents = zip(*side_by_side(scaled, samples, x0.size), strict=True)
    single = max(extents) * scale**2 / epsilon < _LARGEST_SINGLE_LOGIT or device.type == "mps"
    x0, x1 = (x.astype(np.float32 if single else np.float64, copy=False) for x in (x0, x1))

    pairs: Pairs = (
        rescaled_sampler(plan, center, scale)
        if callable(plan)
        else pair_sampler(plan, x0, x1, weights, kinds)
    )
    threads = one_thread() if _is_small(settings, len(x0), len(x1), x0.shape[1]) else nullcontext()
    with threads, torch.inference_mode(False), torch.no_grad():
        source, target = torch.from_numpy(x0).to(device), torch.from_numpy(x1).to(device)
        sending, seeing = (None, None) if kinds is None else _bars(kinds, source)
        solver = Solver(
            Sample.of(source, torch.from_numpy(weights).to(source), sending),
            Sample.of(target, torch.ones_like(target[:, 0]), seeing),
            epsilon / scale**2,
            settings,
            rng,
            kinds,
        )
        potential, diagnostics = solver.solve(pairs)
    bridge = Bridge(
        log_alpha=potential.log_alpha,
        means=potential.means.cpu().double() * scale,
        slopes=potential.slopes,
        axes=potential.axes,
        epsilon=epsilon,
        center=center,
    )
    bridge._growth, bridge.diagnostics = growth, diagnostics
    if kinds is not None and potential.kinds is not None:
        bridge._kinds, bridge._allowed = potential.kinds.cpu().numpy(), kinds.allowed
    return bridge._reverting(*samples, weights) if settings.prior == "reverting" else bridge, diagnostics


def _grown(
    x0: np.ndarray,
    x1: np.ndarray,
    weights: Any,
    growth: GrowthLaw,
    kinds: Kinds | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Kinds | None]:
    """Weigh the source by its growth, and keep, shuffled, the points that have a partner."""
    weights = growth.at(x0, None if kinds is None else kinds.source) * (1 if weights is None else weights)
    weights /= weights.sum()
    sources = rng.permutation(np.flatnonzero(weights > 0))
    weights = np.maximum(weights[sources], _LEAST_WEIGHT)
    if kinds is None:
        return x0[sources], x1, weights, None
    targets = rng.permutation(
        np.flatnonzero(kinds.allowed[np.unique(kinds.source[sources])].any(0)[kinds.target])
    )
    return (
        x0[sources],
        x1[targets],
        weights,
        Kinds(kinds.allowed, kinds.source[sources], kinds.target[targets]),
    )


def _bars(kinds: Kinds, like: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the kinds of component that each source may not choose, and that each target is not."""
    may, is_of = kinds.allowed[kinds.source], kinds.target[:, None] == np.arange(len(kinds.allowed))
    return torch.from_numpy(BARRED * ~may).to(like), torch.from_numpy(BARRED * ~is_of).to(like)


def center_and_scale(samples: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return the pooled mean, and the mean standard deviation of the columns that vary (1 if none does)."""
    sizes, origin = np.array([len(sample) for sample in samples]), samples[0][0].astype(np.float64)
    own = side_by_side(lambda x: moments(x, origin), samples, sizes.mean() * len(origin))
    (first, second), n_points = np.average(own, axis=0, weights=sizes), sizes.sum()
    deviations = np.sqrt(np.maximum(second - first**2, 0) * n_points / (n_points - 1))
    scale = float(deviations[deviations > 0].mean()) if deviations.any() else 1.0
    if not (math.isfinite(scale) and np.isfinite(second).all()):
        raise ValueError("The data's variance overflows. Divide the values by a large number first.")
    return origin + first, scale


def training_points(
    x0: Any, x1: Any, settings: Settings, plan: str | PairSampler, weights: Any, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check both samples, and keep a shuffled part of each that is as large as training can use."""
    n_steps = settings.n_steps or (MATCHING_STEPS if settings.mirrored else 0)
    # Matching alone has a single round, so it can use as many of the given points as it draws.
    usable = n_steps * (settings.batch_size or 512) // (1 if settings.mirrored and x0 is not None else 4)
    most = max(TRAINING_POINTS, min(usable, 10 * TRAINING_POINTS))
    if not callable(plan):
        _checks.choice(plan, "plan", PLANS)
    elif weights is not None:
        raise ValueError("`weights` cannot act on a sampler's pairs. Weight the draws in the sampler itself.")
    elif x0 is None and x1 is None:
        x0, x1 = plan(most, rng)
    if x0 is None or x1 is None:
        raise ValueError("Pass both `x0` and `x1`, or neither and a sampler of pairs as `plan`.")
    x0 = _checks.points(x0, "x0")
    x1 = _checks.points(x1, "x1", x0.shape[1])
    if min(len(x0), len(x1)) < 2:
        raise ValueError(f"Each sample needs at least 2 points; `x0` has {len(x0)} and `x1` has {len(x1)}.")
    weights = _checks.weights(weights, "weights", len(x0))
    sources = rng.permutation(np.flatnonzero(weights > _LEAST_WEIGHT))[:most]
    return x0[sources], x1[rng.permutation(len(x1))[:most]], weights[sources]


def rescaled_sampler(sampler: PairSampler, center: np.ndarray, scale: float) -> PairSampler:
    def draw(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        x0, x1 = (_checks.points(x, "plan(n, rng)", len(center)) for x in sampler(n, rng))
        if not len(x0) == len(x1) == n:
            raise ValueError(f"`plan` was asked for {n} pairs, but returned {len(x0)} and {len(x1)} points.")
        return (x0 - center) / scale, (x1 - center) / scale

    return draw


def _is_small(settings: Settings, n_source: int, n_target: int, n_dims: int) -> bool:
    """Whether a step is so short that threads would spend it waiting for each other."""
    n_components = settings.components(n_source, n_target, n_dims)
    products = n_components * settings.batch(n_components, n_target, n_dims) * n_dims
    return products * (n_dims if settings.full else 1) < _MOST_PRODUCTS_ON_ONE_THREAD


def _check_size(settings: Settings, n_source: int, n_target: int, n_dims: int) -> None:
    n_components = settings.components(n_source, n_target, n_dims)
    batch = settings.batch(n_components, n_target, n_dims)
    what = f"Training {n_components:,} components in {n_dims:,} dimensions on batches of {batch:,}"
    # Rough counts of the arrays that are alive at once, autograd's included.
    rows = 2 * batch if settings.mirrored else batch
    floats = 4 * (n_source + n_target) * n_dims + 16 * rows * (n_dims + n_components)
    floats += n_components * (400 * n_dims + 6 * min(max(n_source, n_target), 4096))
    mend = "Lower `n_components`, `batch_size` or the number of dimensions (`n_pcs`)."
    if settings.full:
        floats += n_components * n_dims * (40 * n_dims + 8 * rows)
        what, mend = f"{what} with full covariances", f"{mend[:-1]}, or use `covariance='diag'`."
    _checks.fits_in_memory(8 * floats, what, mend)
    if settings.full and n_dims > _MOST_FULL_DIMENSIONS:
        raise _checks.TooLargeError(
            f"{what} would need {8 * floats / 2**30:,.1f} GiB and hours: full covariances are limited to "
            f"{_MOST_FULL_DIMENSIONS:,} dimensions. {mend}"
        )
    if n_components > max(n_source, n_target) and settings.n_components is not None:
        raise ValueError(
            f"`n_components={n_components}` is more than the {max(n_source, n_target)} points of the larger "
            "sample. Lower it, or leave it out."
        )


def usable_device(name: Any) -> torch.device:
    try:
        device = torch.device("cpu" if name is None else name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(
            f"torch cannot use `device={name!r}` here. Leave it out to train on the CPU."
        ) from error
    return device
