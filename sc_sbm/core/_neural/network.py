"""The default log-potential of HardSB-M: a small perceptron on sine features."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module
from torch.nn.functional import linear

from sc_sbm._numerics.perceptron import Perceptron, as_parameter

# In radians per standard deviation of the data.
_FREQUENCY = 3.0
# Lets the log-potential span its several units in a few hundred steps.
_GAIN = 3.0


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
        # Points are centred before they are rounded. That stays on the CPU, as MPS has no float64.
        self.center = torch.tensor(center, dtype=torch.float64)
        self.shift, self.log_slopes = as_parameter(np.zeros(n_dims)), as_parameter(np.zeros(n_dims))
        lengths = _FREQUENCY * np.abs(rng.standard_normal((widths[0], 1)))
        self.frequencies = as_parameter(
            lengths * rng.standard_normal((widths[0], n_dims)) / math.sqrt(n_dims)
        )
        self.phases = as_parameter(rng.uniform(0, 2 * math.pi, widths[0]))
        self.perceptron = Perceptron([*widths, 1], rng, last_gain=0.0)

    def forward(self, y: Tensor) -> Tensor:
        """Return ``log φ`` of points (n, D) in the data's units: shape (n,)."""
        z = ((y.cpu() - self.center) / self.scale).to(self.shift.dtype).to(self.shift.device)
        detail = self.perceptron(linear(z, self.frequencies, self.phases).sin())[:, 0]
        # The curvature stays under the prior's 1 / ε, so the plan can always be normalised.
        quadratic = z @ self.shift + z.square() @ (0.5 - 0.5 * (-self.log_slopes).exp())
        return quadratic / self.epsilon + _GAIN * detail
