"""The rounds of one fit, on points that are centred, scaled and shuffled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.balance import balance, normalized
from sc_sbm._numerics.kinds import Kinds
from sc_sbm._numerics.landmarks import coarse_landmarks
from sc_sbm._numerics.optimizer import Gradients, autograd, descend
from sc_sbm._numerics.runtime import side_by_side
from sc_sbm.core._diagnostics import Diagnostics, is_close
from sc_sbm.core._mixture.coverage import starved_share
from sc_sbm.core._mixture.objectives import (
    Sample,
    barred_drift,
    closed_form,
    matching_loss,
    mirrored_matching_loss,
    source_logits,
    source_shares,
    target_logits,
    target_shares,
)
from sc_sbm.core._mixture.parameters import Parameters
from sc_sbm.core._mixture.potential import Potential, softmax, times_slopes
from sc_sbm.core._mixture.settings import Settings
from sc_sbm.core._mixture.split import split_start
from sc_sbm.core._mixture.start import Start, plan_start, pseudo_points, random_start
from sc_sbm.core._plans import Pairs

# Shares of the steps: matching, the rounds that end in a split, and the rest for the last round.
_MATCHING_SHARE = 0.06
_SPLITTING_SHARE = 0.36
_LEAST_SPLITS = 2
# Components made by splitting survive far better than those of a crowded start.
_FIRST_COMPONENTS = 20
_N_EXTENSIONS = 3
_SETTLING_ROUNDS = 2
_SETTLING_FLOATS = 2**23
# Matching's gradient is far noisier than the closed form's.
_MATCHING_RATE = 1 / 3
_HISTORY_POINTS = 256
_PROBE_POINTS = 4096
_RESULT_POINTS = 2**16
_CHUNK_FLOATS = 2**21


class Solver:
    """Fits one potential: a start, bridge matching, then rounds on the closed form."""

    def __init__(
        self,
        source: Sample,
        target: Sample,
        epsilon: float,
        settings: Settings,
        rng: np.random.Generator,
        kinds: Kinds | None = None,
    ) -> None:
        self.source, self.target, self.kinds = source, target, kinds
        self.epsilon, self.settings, self.rng = epsilon, settings, rng
        self.n_dims = source.points.shape[1]
        self.landmarks = (
            coarse_landmarks(source.points.cpu().numpy(), rng, None if kinds is None else kinds.source),
            coarse_landmarks(target.points.cpu().numpy(), rng, None if kinds is None else kinds.target),
        )
        n_kinds = len(np.unique(self.landmarks[1].kinds))
        self.n_states = max(n_kinds, *(side.n_states for side in self.landmarks))
        sizes = len(source.weights), len(target.weights), self.n_dims
        self.n_components = max(settings.components(*sizes, self.n_states), n_kinds)
        self._history: list[tuple[int, float]] = [(0, np.nan)]
        self._n_matching_steps = 0

    def solve(self, pairs: Pairs) -> tuple[Potential, Diagnostics]:
        """Train, and go on for longer while the fit has not converged and the user set no length."""
        settings, sizes = self.settings, (self.n_components, len(self.target.weights), self.n_dims)
        n_steps, batch = settings.steps(*sizes), settings.batch(*sizes)
        n_first, splits = self.n_components, 0
        if not settings.paper and settings.objectives != "matching":
            n_first = min(self.n_components, max(_FIRST_COMPONENTS, self.n_states + self.n_states // 4))
            splits = max(math.ceil(math.log2(self.n_components / n_first)), _LEAST_SPLITS)
        self._begin(self._first_start(n_first))
        self._history = [(0, self._objective())]
        if settings.objectives == "matching":
            self._match(pairs, n_steps, batch)
            return self._result()

        if settings.objectives == "both":
            self._match(pairs, max(int(_MATCHING_SHARE * n_steps), 1), max(batch // 2, 1))
        for _ in range(splits):
            self._descend_closed_form(int(_SPLITTING_SHARE * n_steps / splits), batch, 4 / 3)
            self._split(self.n_components)
        self._descend_closed_form(n_steps - self._history[-1][0], batch, 1.0)
        self._settle_shares()

        potential, diagnostics = self._result()
        for extension in range(1, 1 + (_N_EXTENSIONS if settings.n_steps is None and splits else 0)):
            # More steps rarely reach a state that one more split did not, and never one without a component.
            lacks_components = extension > 1 or self.n_components < self.landmarks[1].n_states
            if diagnostics.converged or (is_close(diagnostics) and lacks_components):
                break
            self._split(len(potential.log_alpha))
            self._descend_closed_form(extension * n_steps, 2 * batch, 3.0 ** (1 - extension))
            self._settle_shares()
            potential, diagnostics = self._result()
        return potential, diagnostics

    def _first_start(self, n_components: int) -> Start:
        x0, x1 = self.source.points.cpu().numpy(), self.target.points.cpu().numpy()
        if self.settings.paper:
            kinds = None if self.kinds is None else self.kinds.target
            return random_start(x1, kinds, n_components=n_components, full=self.settings.full, rng=self.rng)
        return plan_start(
            x0,
            self.source.weights.cpu().double().numpy(),
            *self.landmarks,
            n_components=n_components,
            epsilon=self.epsilon,
            full=self.settings.full,
            allowed=None if self.kinds is None else self.kinds.allowed,
            rng=self.rng,
        )

    def _begin(self, start: Start) -> None:
        paper = self.settings.paper
        n_points = (len(self.source.weights) * len(self.target.weights)) ** 0.5
        prior = 0.0 if paper else pseudo_points(self.n_dims, full=self.settings.full) / n_points
        self._start = start
        self._parameters = Parameters(start, self.epsilon, prior, self.source.features, raw=paper)

    def _split(self, n_components: int) -> None:
        source, target = self.source.head(_PROBE_POINTS), self.target.head(_PROBE_POINTS)
        potential = self._parameters.potential()
        self._begin(split_start(self._start, potential, source, target, n_components, self.rng))

    def _match(self, pairs: Pairs, n_steps: int, batch: int) -> None:
        parameters = self._parameters
        estimate = mirrored_matching_loss if self.settings.mirrored else matching_loss

        def loss() -> Tensor:
            drawn = pairs(batch, self.rng)
            x0, x1 = (torch.from_numpy(x).to(self.source.features) for x in drawn[:2])
            potential, bars = parameters.potential(), self.source.bars
            drift = barred_drift(potential, None if bars is None else bars[drawn[2]])
            return estimate(drift, x0, x1, self.epsilon, self.rng) + parameters.penalty(potential)

        rate = 1.0 if self.settings.paper else _MATCHING_RATE
        self._descend(autograd(loss, parameters.tensors), n_steps, rate, "Bridge matching")
        self._n_matching_steps = n_steps

    def _descend_closed_form(self, n_steps: int, batch: int, rate: float) -> None:
        parameters = self._parameters
        sources, targets = self.source.batches(batch), self.target.batches(batch)

        def loss() -> Tensor:
            potential = parameters.potential()
            return closed_form(potential, next(sources), next(targets)) + parameters.penalty(potential)

        @torch.inference_mode()
        def moment_gradients() -> Sequence[Tensor]:
            potential = parameters.potential()
            return [parameters.moment_gradient(potential, *_moments(potential, next(sources), next(targets)))]

        gradients = autograd(loss, parameters.tensors) if self.settings.full else moment_gradients
        self._descend(gradients, n_steps, rate, "Closed form")

    def _descend(self, gradients: Gradients, n_steps: int, rate: float, description: str) -> None:
        done = self._history[-1][0]
        descend(
            self._parameters.tensors,
            gradients,
            n_steps=n_steps,
            learning_rate=rate * self.settings.rate(),
            anneal=not self.settings.paper,
            record=lambda step: self._history.append((done + step, self._objective())),
            description=description,
            progress=self.settings.progress,
        )

    def _settle_shares(self) -> None:
        """Solve for the components' weights on all points: noisy batches leave rare ones far off."""
        potential = self._parameters.potential()
        most = max(_RESULT_POINTS, _SETTLING_FLOATS // len(potential.means))
        source, target = self.source.head(most), self.target.head(most)
        size = max(_CHUNK_FLOATS // potential.floats_per_point, 1)

        def logits(side: Sample) -> np.ndarray:
            of = source_logits if side is source else target_logits
            return torch.cat([of(potential, part) for part in side.parts(size)], 1).cpu().numpy().T

        sending, seeing = side_by_side(logits, [source, target], source.features.numel())
        weights, changes = source.weights.cpu().double().numpy(), np.zeros(len(potential.means))
        for _ in range(_SETTLING_ROUNDS):
            seen = normalized(seeing + changes.astype(seeing.dtype))[0].sum(axis=0, dtype=np.float64)
            changes = balance(sending, weights, seen, changes).biases
        self._parameters.reweigh(torch.from_numpy(changes - np.median(changes)))

    def _objective(self) -> float:
        source, target = self.source.head(_HISTORY_POINTS), self.target.head(_HISTORY_POINTS)
        value = float(closed_form(self._parameters.potential(), source, target))
        if not np.isfinite(value):
            raise FloatingPointError(
                "Training overflowed. Lower `learning_rate`, raise `epsilon`, or remove extreme outliers."
            )
        return value

    def _result(self) -> tuple[Potential, Diagnostics]:
        potential = self._parameters.potential()
        source, target = self.source.head(_RESULT_POINTS), self.target.head(_RESULT_POINTS)
        sent, seen = (own[:, : 1 + self.n_dims] for own in _moments(potential, source, target))
        reached = potential.means + times_slopes(potential.slopes, potential.axes, sent[:, 1:] / sent[:, :1])
        misses = (reached - seen[:, 1:] / seen[:, :1]).square().sum(1)
        n_targets = len(self.target.weights)
        spread = self.landmarks[1].spread * n_targets / max(n_targets - 1, 1) + 1e-3 * self.n_dims
        steps, objective = np.array(self._history).T
        return potential, Diagnostics(
            mass_error=float((sent[:, 0] - seen[:, 0]).abs().sum() / 2),
            mean_error=float((sent[:, 0].minimum(seen[:, 0]) @ misses / spread).sqrt()),
            dependence=_dependence(potential, self.source.head(_HISTORY_POINTS)),
            steps=steps.astype(np.int64),
            objective=objective,
            n_matching_steps=self._n_matching_steps,
            starved_share=starved_share(potential, source, self.landmarks[1], self.rng),
        )


def _moments(potential: Potential, source: Sample, target: Sample) -> list[Tensor]:
    """Return each component's weighted sums of the features, on either side."""
    size = max(_CHUNK_FLOATS // potential.floats_per_point, 1)

    def sums(side: Sample) -> Tensor:
        shares = source_shares if side is source else target_shares
        parts = side.parts(size) if len(side.weights) > size else [side]
        return reduce(torch.add, (shares(potential, part) @ part.features for part in parts))

    return side_by_side(sums, [source, target], source.points.numel())


def _dependence(potential: Potential, source: Sample) -> float:
    within, centers, variances = potential.end_variances(0.0).sum(-1), [], []
    for x in source.parts(max(_CHUNK_FLOATS // potential.means.numel(), 1)):
        weights, means = softmax(potential.logits(x.points, bars=x.bars)), potential.component_means(x.points)
        centers.append((weights[..., None] * means).sum(1))
        variances.append((weights * ((means - centers[-1][:, None]).square().sum(-1) + within)).sum(1))
    expected, unexplained = torch.cat(centers), source.weights @ torch.cat(variances)
    explained = source.weights @ (expected - source.weights @ expected).square().sum(1)
    return float(explained / (explained + unexplained))
