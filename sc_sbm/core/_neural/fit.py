"""Fit a bridge with a neural potential."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sc_sbm import _checks
from sc_sbm._checks import Seed
from sc_sbm._numerics.optimizer import autograd, descend
from sc_sbm._numerics.runtime import public_call
from sc_sbm.core._fit import center_and_scale, rescaled_sampler, training_points, usable_device
from sc_sbm.core._mixture.objectives import matching_loss
from sc_sbm.core._mixture.settings import Settings
from sc_sbm.core._neural.bridge import HardBridge
from sc_sbm.core._neural.network import NeuralPotential
from sc_sbm.core._plans import PairSampler, pair_sampler


@public_call
def fit_hard(
    x0: Any = None,
    x1: Any = None,
    *,
    epsilon: float,
    estimator: str = "monte_carlo",
    log_potential: torch.nn.Module | None = None,
    widths: Sequence[int] = (32, 32, 32),
    plan: str | PairSampler = "independent",
    n_samples: int | None = None,
    n_langevin_steps: int = 8,
    n_steps: int = 4000,
    batch_size: int = 128,
    learning_rate: float = 0.01,
    weights: Any = None,
    rng: Seed = 0,
    device: Any = None,
    progress: bool = True,
) -> HardBridge:
    """Learn the Schrödinger bridge between two unpaired samples by HardSB-M.

    It minimises the matching loss of :func:`fit`, ``E |g(x_t, t) − (x₁ − x_t) / (1 − t)|² / 2ε``, but
    ``log φ`` is a neural network, and the drift `g` and its gradient are estimated by sampling. That takes
    far longer than :func:`fit`, suits few dimensions, and has no test of convergence.

    Parameters
    ----------
    x0, x1, epsilon, plan, weights, rng
        As in :func:`fit`.
    estimator
        ``"monte_carlo"`` takes ``g = ε E[∇φ(y)] / E[φ(y)]`` over ``y ~ N(x, ε (1 − t) I)``. ``"langevin"``
        takes ``g = (E[y] − x) / (1 − t)`` over chains on that Gaussian times φ.
    log_potential
        A torch module from points (n, D), in the data's units, to ``log φ`` (n,). A copy of it is trained.
        Default: a quadratic plus a perceptron.
    widths
        Hidden layers of the default perceptron: sines in the first, SiLU in the rest.
    n_samples
        Draws, or chains, for each point's drift. Default: 64 draws or 4 chains.
    n_langevin_steps
        Steps of each of those chains.
    n_steps
        Training steps.
    batch_size
        Pairs a step.
    learning_rate
        Adam's peak rate.
    device
        The torch device for the network. Default: the CPU, or where `log_potential` is.
    progress
        Show a bar if training or sampling takes more than a moment.

    Returns
    -------
    The fitted :class:`HardBridge`.

    Examples
    --------
    >>> import numpy as np
    >>> from sc_sbm import core
    >>> rng = np.random.default_rng(0)
    >>> x0, x1 = rng.normal(size=(500, 1)), rng.normal(loc=2, size=(500, 1))
    >>> bridge = core.fit_hard(x0, x1, epsilon=1.0, n_samples=4, n_steps=50)
    >>> bridge.sample(x0).mean(axis=0).round()
    array([2.])
    """
    epsilon, generator = _checks.positive(epsilon, "epsilon"), _checks.generator(rng)
    n_steps, batch_size = _checks.count(n_steps, "n_steps"), _checks.count(batch_size, "batch_size")
    learning_rate = _checks.positive(learning_rate, "learning_rate")
    settings = Settings(n_steps=n_steps, batch_size=batch_size)
    x0, x1, weights = training_points(x0, x1, settings, plan, weights, generator)
    n_dims = x0.shape[1]
    pairs = (
        rescaled_sampler(plan, np.zeros(n_dims), 1.0)
        if callable(plan)
        else pair_sampler(plan, x0, x1, weights)
    )

    network: torch.nn.Module
    with torch.inference_mode(False):
        if log_potential is None:
            network = NeuralPotential(*center_and_scale([x0, x1]), epsilon, _widths(widths), generator)
        else:
            network = _trainable_copy(log_potential)
        bridge = HardBridge(
            network if device is None else network.to(usable_device(device)),
            n_dims=n_dims,
            epsilon=epsilon,
            estimator=estimator,
            n_samples=n_samples,
            n_langevin_steps=n_langevin_steps,
            progress=progress,
        )
        bridge._estimator.check_size(batch_size, n_dims, "Lower `batch_size` or `n_samples`.")
        drift = partial(bridge._estimator.training_drift, rng=generator)

        def loss() -> Tensor:
            starts, ends = (torch.from_numpy(x).double() for x in pairs(batch_size, generator))
            return matching_loss(drift, starts, ends, epsilon, generator)

        parameters = [parameter for parameter in network.parameters() if parameter.requires_grad]
        descend(
            parameters,
            autograd(loss, parameters),
            n_steps=n_steps,
            learning_rate=learning_rate,
            description="Bridge matching",
            progress=progress,
        )
    network.eval()
    return bridge


def _widths(widths: Any) -> list[int]:
    if np.ndim(widths) != 1 or not len(widths):
        raise ValueError(
            f"`widths` must list at least one hidden layer, such as (32, 32, 32), not {widths!r}."
        )
    return [_checks.count(width, "widths") for width in widths]


def _trainable_copy(module: Any) -> torch.nn.Module:
    if not isinstance(module, torch.nn.Module) or not any(p.requires_grad for p in module.parameters()):
        raise TypeError(
            "`log_potential` must be a torch module with parameters to train. For a fixed potential, use "
            "`HardBridge(log_potential, n_dims=..., epsilon=...)`."
        )
    return copy.deepcopy(module)
