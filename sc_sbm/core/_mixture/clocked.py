"""The mixture potential where each dimension has a clock of its own."""

from __future__ import annotations

import torch
from torch import Tensor

from sc_sbm.core._mixture.potential import Potential, softmax


class Clocked:
    """A potential at the times `clock`, of shape (D,), one for each dimension.

    A full ``S_k`` does not commute with the clock s, so its eigenbasis is of no use. With
    ``M = I − s + S s``, a component drifts by ``M⁻¹((S − I) x + r)`` and ends with covariance
    ``ε (I − s) M⁻¹ S``.
    """

    def __init__(self, potential: Potential, clock: Tensor) -> None:
        self._potential, self._clock = potential, clock
        if potential.axes is None:
            return
        slopes, means = potential.slope_matrices(), potential.means
        stretch = torch.diag(1 - clock) + slopes * clock
        inverse = torch.linalg.inv(stretch)
        self._gain, self._shift = inverse @ slopes - inverse, (inverse @ means[..., None])[..., 0]
        self._covariances = potential.epsilon * (1 - clock)[:, None] * (inverse @ slopes)
        energy = (clock * means * self._shift).sum(-1) / potential.epsilon
        self._constant = potential.log_alpha - 0.5 * (torch.linalg.slogdet(stretch)[1] + energy)

    def logits(self, x: Tensor) -> Tensor:
        """Log weights of the components, up to a term that they share."""
        if self._potential.axes is None:
            return self._potential.logits(x, self._clock)
        return self._logits(x, self._drifts(x))

    def drift(self, x: Tensor) -> Tensor:
        """Return the drift of each dimension per unit of its own clock."""
        if self._potential.axes is None:
            return self._potential.drift(x, self._clock)
        drifts = self._drifts(x)
        return (softmax(self._logits(x, drifts))[..., None] * drifts).sum(1)

    def ends(self, x: Tensor, components: Tensor, noise: Tensor) -> Tensor:
        """Return the endpoints, given each point's component and standard normal noise."""
        potential, left = self._potential, 1 - self._clock
        if potential.axes is None:
            stretch = left + self._clock * potential.slopes
            gain = potential.slopes / stretch
            ends = (left * potential.means / stretch).index_select(0, components)
            ends.addcmul_(gain.index_select(0, components), x)
            return ends.addcmul_((potential.epsilon * left * gain).sqrt().index_select(0, components), noise)
        ends = x.clone()
        for k in components.unique().tolist():
            rows, (variances, axes) = components == k, torch.linalg.eigh(self._covariances[k])
            root = (axes * variances.clamp(min=0).sqrt()) @ axes.T
            ends[rows] += left * (x[rows] @ self._gain[k].T + self._shift[k]) + noise[rows] @ root
        return ends

    def _drifts(self, x: Tensor) -> Tensor:
        return torch.einsum("kde,ne->nkd", self._gain, x) + self._shift

    def _logits(self, x: Tensor, drifts: Tensor) -> Tensor:
        return self._constant + 0.5 * (x[:, None] * (drifts + self._shift)).sum(-1) / self._potential.epsilon
