"""The trained form of a potential: anchored parameters, in units that suit one learning rate."""

from __future__ import annotations

import torch
from torch import Tensor

from sc_sbm.core._mixture.potential import Potential, times_slopes
from sc_sbm.core._mixture.start import Start, along_axes

# Step sizes, beside a centre's step of one standard deviation. Set on the fitted days alone.
_SLOPE_UNIT = 2.5
_ROTATION_UNIT = 0.5
_OFFSET_UNIT_IN_EPSILON = 3.0


class Parameters:
    """Changes to a `Start`, as tensors that begin at zero.

    Component k has ``ε logit = c + b·(x − a) + ½ (x − a) S (x − a)`` with its anchor `a` fixed. The raw
    ``α`` and ``r = b − S a`` are tightly coupled to ``S`` and ``log α`` spans thousands; `c`, `b` and
    ``log S`` move almost independently. With `raw`, they are the paper's ``log α``, ``r`` and ``log S``.
    """

    def __init__(self, start: Start, epsilon: float, prior_weight: float, like: Tensor, *, raw: bool) -> None:
        self.epsilon, self._prior_weight = epsilon, prior_weight
        self._kinds = None if start.kinds is None else start.kinds.to(like.device)
        self._anchors = start.source_centers.to(like)
        self._axes = None if start.axes is None else start.axes.to(like)
        self._pooled = start.pooled_source_spread.to(like), start.pooled_target_spread.to(like)
        source_variances = along_axes(start.source_spreads, start.axes)
        target_variances = along_axes(start.target_spreads, start.axes)
        # Holding a component's mean logit still while its slope changes decouples `c` from `S`.
        self._level = (0.0 if raw else 0.5) * source_variances.to(like)

        offsets = start.offsets.to(like) + (self._level * start.slopes.to(like)).sum(1)
        self._origin = torch.cat(
            [offsets[:, None], start.target_centers.to(like), start.slopes.log().to(like)], 1
        )
        boundary = (source_variances * target_variances).sum(1, keepdim=True).sqrt()
        offset_unit = (
            torch.full_like(boundary, epsilon) if raw else boundary + _OFFSET_UNIT_IN_EPSILON * epsilon
        )
        spreads = start.target_spreads if start.axes is None else start.target_spreads.diagonal(0, 1, 2)
        units = [offset_unit, spreads.sqrt(), torch.full_like(start.slopes, 1.0 if raw else _SLOPE_UNIT)]
        self._units = torch.cat(units, 1).to(like)

        self.tensors = [torch.zeros_like(self._origin, requires_grad=True)]
        if self._axes is not None:
            self.tensors.append(torch.zeros_like(self._axes, requires_grad=True))

    def potential(self) -> Potential:
        """Return the potential that the parameters stand for."""
        n_dims = self._anchors.shape[1]
        offsets, centers, log_slopes = self._origin.addcmul(self._units, self.tensors[0]).split(
            [1, n_dims, n_dims], 1
        )
        slopes, axes = log_slopes.exp(), self._turned_axes()
        pulled = times_slopes(slopes, axes, self._anchors)
        terms = self._anchors * (0.5 * pulled - centers) - self._level * slopes
        log_alpha = (offsets[:, 0] + terms.sum(1)) / self.epsilon
        return Potential(log_alpha, centers - pulled, slopes, axes, self.epsilon, self._kinds)

    def reweigh(self, changes: Tensor) -> None:
        """Add to each component's ``log α``."""
        self._origin[:, 0] += self.epsilon * changes.to(self._origin)

    def penalty(self, potential: Potential) -> Tensor:
        """Return the objective of the pseudo-points, which keep a component from collapsing on a few."""
        source, target = (along_axes(spread, potential.axes) for spread in self._pooled)
        slopes = potential.slopes
        return (
            0.5
            * self._prior_weight
            * ((slopes * source + target / slopes) / self.epsilon + slopes.log()).sum()
        )

    def moment_gradient(self, potential: Potential, source_moments: Tensor, target_moments: Tensor) -> Tensor:
        """Gradient of the closed form and the penalty, for diagonal slopes.

        The moments are each component's weighted sums of ``[1, x, x²]`` on either side. The gradient is
        how far the source's, carried through the component, are from the target's.
        """
        a, slopes = self._anchors, potential.slopes
        b = potential.means.addcmul(slopes, a)
        mass0, first0, second0 = _central_moments(source_moments, a)
        mass1, first1, second1 = _central_moments(target_moments, b)
        excess, prior = mass0 - mass1, self._prior_weight
        second0 = second0.add_(self._pooled[0], alpha=prior).addcmul_(self._level, excess, value=-2)
        second1 = second1.add_(self._pooled[1], alpha=prior)
        slope = (slopes * second0).addcdiv_(second1, slopes, value=-1).add_(mass1 + prior, alpha=self.epsilon)
        gradient = torch.cat([excess, first0.addcdiv_(first1, slopes, value=-1), slope.mul_(0.5)], 1)
        return gradient.mul_(self._units).div_(self.epsilon)

    def _turned_axes(self) -> Tensor | None:
        # A Cayley rotation of the starting axes: the gradient of an eigendecomposition is unbounded at ties.
        if self._axes is None:
            return None
        n_dims = self._axes.shape[-1]
        skew = (self.tensors[1] - self.tensors[1].mT) * (_ROTATION_UNIT / n_dims**0.5)
        identity = torch.eye(n_dims, dtype=skew.dtype, device=skew.device)
        return self._axes @ torch.linalg.solve(identity - skew, identity + skew)


def _central_moments(moments: Tensor, centers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Turn weighted sums of ``[1, x, x²]`` into those of ``[1, x − center, (x − center)²]``."""
    mass, first, second = moments.split([1, centers.shape[1], centers.shape[1]], 1)
    centered = first.addcmul(mass, centers, value=-1)
    return mass, centered, second.addcmul(centers, first + centered, value=-1)
