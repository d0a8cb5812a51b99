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
_GAIN = 3.0


class NeuralPotential(Module):
    """``log φ``: a quadratic that moves and scales the source, and a perceptron for the rest.

    A plain perceptron learns fine structure last, and needs many times the steps of one on sine features.
    Weights come from `rng`: torch's own layers would draw on its global generator.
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
        self.weights = ParameterList(
            _parameter(rng.standard_normal((after, before)) * math.sqrt(2 / before))
            for before, after in pairwise(widths)
        )
        self.biases = ParameterList(_parameter(np.zeros(width)) for width in widths[1:])
        self.output = _parameter(np.zeros(widths[-1]))

    def forward(self, y: Tensor) -> Tensor:
        """Return ``log φ`` of points (n, D) in the data's units: shape (n,)."""
        z = ((y - self.center) / self.scale).to(self.output)
        hidden = linear(z, self.frequencies, self.phases).sin()
        for weight, bias in zip(self.weights, self.biases, strict=True):
            hidden = silu(linear(hidden, weight, bias))
        # The curvature stays under the prior's 1 / ε, so the plan can always be normalised.
        quadratic = z @ self.shift + z.square() @ (0.5 - 0.5 * (-self.log_slopes).exp())
        return quadratic / self.epsilon + _GAIN * (hidden @ self.output)


def _parameter(values: np.ndarray) -> Parameter:
    return Parameter(torch.tensor(values, dtype=torch.float32))
