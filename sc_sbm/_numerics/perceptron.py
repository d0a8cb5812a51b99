"""A plain perceptron, for the neural solver and the autoencoder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import Module, Parameter, ParameterList
from torch.nn.functional import linear, silu


class Perceptron(Module):
    """Linear layers with SiLU between, drawn from `rng`: torch's own would use its global generator."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator, *, last_gain: float = 1.0) -> None:
        super().__init__()
        weights = [rng.normal(0, math.sqrt(2 / n_in), (n_out, n_in)) for n_in, n_out in pairwise(sizes)]
        weights[-1] *= last_gain
        self.weights = ParameterList(map(as_parameter, weights))
        self.biases = ParameterList(as_parameter(np.zeros(size)) for size in sizes[1:])

    def forward(self, x: Tensor) -> Tensor:
        """Map (n, first size) to (n, last size)."""
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = linear(silu(x) if depth else x, weight, bias)
        return x


def as_parameter(values: np.ndarray) -> Parameter:
    """Return values to be trained, in single precision."""
    return Parameter(torch.tensor(values, dtype=torch.float32))
