"""The one training loop: Adam on gradients that the caller supplies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from sc_sbm._progress import progress_bar

_MOMENTUM, _SQUARE_MOMENTUM = 0.8, 0.99
_WARM_UP = 0.05
_N_RECORDS = 25

Gradients = Callable[[], Sequence[Tensor]]


def descend(
    parameters: Sequence[Tensor],
    gradients: Gradients,
    *,
    n_steps: int,
    learning_rate: float,
    anneal: bool = True,
    record: Callable[[int], None] | None = None,
    description: str = "Training",
    progress: bool = True,
) -> None:
    """Update `parameters` in place for `n_steps`, calling `record` with the step now and then.

    With `anneal` the rate warms up and then falls along a cosine; without, this is Adam at its usual
    settings. It is written out because ``torch.optim`` imports the compiler at first use, which takes
    longer than several fits.
    """
    momentum, square_momentum = (_MOMENTUM, _SQUARE_MOMENTUM) if anneal else (0.9, 0.999)
    states = [(p.detach(), torch.zeros_like(p), torch.zeros_like(p)) for p in parameters]
    interval = max(n_steps // _N_RECORDS, 15)
    for step in progress_bar(range(1, n_steps + 1), description, show=progress):
        rate = learning_rate * (_annealing(step / (n_steps + 1)) if anneal else 1.0)
        rate *= math.sqrt(1 - square_momentum**step) / (1 - momentum**step)
        for (values, mean, square), gradient in zip(states, gradients(), strict=True):
            mean.lerp_(gradient, 1 - momentum)
            square.lerp_(gradient.square(), 1 - square_momentum)
            values.addcdiv_(mean, square.add(1e-16).sqrt_(), value=-rate)
        if record is not None and (step % interval == 0 or step == n_steps):
            record(step)


def autograd(loss: Callable[[], Tensor], parameters: Sequence[Tensor]) -> Gradients:
    """Turn a loss into gradients for `descend`, also where the caller has switched autograd off."""

    def gradients() -> Sequence[Tensor]:
        with torch.enable_grad():
            return torch.autograd.grad(loss(), parameters, materialize_grads=True)

    return gradients


def _annealing(done: float) -> float:
    return min(done / _WARM_UP, 1.0) * 0.5 * (1 + math.cos(math.pi * done))
