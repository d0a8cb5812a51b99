"""The default log-potential of HardSB-M: a small perceptron on sine features."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module, Parameter, ParameterList
from torch.nn.functional import linear, silu

# In radians per standard deviation of the data.
_FREQUENCY = 3.0
# Lets the log-potential span its several units in a few hundred steps.
_GAIN = 3.0


class Perceptron(Module):
    """Linear layers with SiLU between, drawn from `rng`: torch's own would use its global generator."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator, *, last_gain: float = 1.0) -> None:
        super().__init__()
        weights = [rng.normal(0, math.sqrt(2 / n_in), (n_out, n_in)) for n_in, n_out in pairwise(sizes)]
        weights[-1] *= last_gain
        self.weights = ParameterList(map(_parameter, weights))
        self.biases = ParameterList(_parameter(np.zeros(size)) for size in sizes[1:])

    def forward(self, x: Tensor) -> Tensor:
        """Map (n, first size) to (n, last size)."""
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = linear(silu(x) if depth else x, weight, bias)
        return x


class NeuralPotential(Module):
    """``log φ``: a quadratic that moves and scales the source, and a perceptron for the rest.

    A plain perceptron learns fine structure last, and needs many times the steps of one on sine features.
    """

    def __init__(
        self,
        center: np.ndarray,
        scale: float,
        epsilon: float,
        widths: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        super().__init__()
        n_dims = len(center)
        self.scale, self.epsilon = scale, epsilon / scale**2
        # First and in float64: inputs follow the first parameter's type, and must be centred before rounding.
        self.center = Parameter(torch.tensor(center, dtype=torch.float64), requires_grad=False)
        self.shift, self.log_slopes = _parameter(np.zeros(n_dims)), _parameter(np.zeros(n_dims))
        lengths = _FREQUENCY * np.abs(rng.standard_normal((widths[0], 1)))
        self.frequencies = _parameter(lengths * rng.standard_normal((widths[0], n_dims)) / math.sqrt(n_dims))
        self.phases = _parameter(rng.uniform(0, 2 * math.pi, widths[0]))
        self.perceptron = Perceptron([*widths, 1], rng, last_gain=0.0)

    def forward(self, y: Tensor) -> Tensor:
        """Return ``log φ`` of points (n, D) in the data's units: shape (n,)."""
        z = ((y - self.center) / self.scale).to(self.shift)
        detail = self.perceptron(linear(z, self.frequencies, self.phases).sin())[:, 0]
        # The curvature stays under the prior's 1 / ε, so the plan can always be normalised.
        quadratic = z @ self.shift + z.square() @ (0.5 - 0.5 * (-self.log_slopes).exp())
        return quadratic / self.epsilon + _GAIN * detail


def _parameter(values: np.ndarray) -> Parameter:
    return Parameter(torch.tensor(values, dtype=torch.float32))
