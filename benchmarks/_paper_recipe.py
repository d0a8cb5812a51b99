"""LightSB-M as Gushchin et al. (2024) train it, written plainly: the baseline for speed and fit.

Algorithm 1 with the independent plan: ten diagonal components that start at random target points, ε = 0.1,
10,000 batches of 128, Adam at 0.01, and the drift as the gradient of the log-potential, by autograd.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

EPSILON, N_COMPONENTS, N_STEPS, BATCH = 0.1, 10, 10_000, 128


@dataclass
class Mixture:
    log_weights: Tensor
    means: Tensor
    log_slopes: Tensor

    def log_potential(self, x: Tensor, t: Tensor) -> Tensor:
        """Return ``log ∫ N(y | x, ε (1 − t)) exp(|y|² / 2ε) v(y) dy``, less what does not depend on x."""
        inverse, left = (-self.log_slopes).exp(), (1 - t)[:, None]
        curvature = inverse + t[:, None] / left
        pull = inverse * self.means + x[:, None] / left
        exponent = (pull.square() / curvature - inverse * self.means.square()) / EPSILON
        terms = self.log_weights + (exponent - curvature.log() - self.log_slopes).sum(2) / 2
        return terms.logsumexp(1) - x.square().sum(1) / (2 * EPSILON * (1 - t[:, 0]))

    def drift(self, x: Tensor, t: Tensor) -> Tensor:
        x = x.clone().requires_grad_()
        return EPSILON * torch.autograd.grad(self.log_potential(x, t).sum(), x, create_graph=True)[0]

    @torch.no_grad()
    def sample(self, x0: Tensor, t: float) -> Tensor:
        slopes = self.log_slopes.exp()
        scores = self.log_weights + (x0.square() @ slopes.T / 2 + x0 @ self.means.T) / EPSILON
        chosen = torch.distributions.Categorical(logits=scores).sample()
        ends = torch.normal(self.means[chosen] + slopes[chosen] * x0, (EPSILON * slopes[chosen]).sqrt())
        return _between(x0, ends, torch.tensor(t))


def _between(x0: Tensor, x1: Tensor, t: Tensor) -> Tensor:
    return torch.lerp(x0, x1, t) + torch.randn_like(x0) * (EPSILON * t * (1 - t)).sqrt()


def fit(source: Tensor, target: Tensor, n_steps: int = N_STEPS) -> Mixture:
    """Train on tensors that are divided by their mean standard deviation."""
    means = target[torch.randperm(len(target))[:N_COMPONENTS]]
    tensors = [torch.zeros(N_COMPONENTS), means, torch.zeros_like(means)]
    model, adam = Mixture(*(tensor.requires_grad_() for tensor in tensors)), torch.optim.Adam(tensors, 0.01)
    for _ in range(n_steps):
        x0, x1 = (side[torch.randint(len(side), (BATCH,))] for side in (source, target))
        t = torch.empty(BATCH, 1).uniform_(0, 0.99)
        x = _between(x0, x1, t)
        adam.zero_grad()
        torch.nn.functional.mse_loss(model.drift(x, t), (x1 - x) / (1 - t)).backward()
        adam.step()
    return model
