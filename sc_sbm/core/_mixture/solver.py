"""The rounds of one fit, on points that are centred, scaled and shuffled."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sc_sbm._numerics.balance import balance, normalized
from sc_sbm._numerics.landmarks import coarse_landmarks
from sc_sbm.core._diagnostics import Diagnostics, is_close
from sc_sbm.core._mixture.coverage import starved_share
from sc_sbm.core._mixture.objectives import (
    Sample,
    closed_form,
    grown,
    matching_loss,
    mirrored_matching_loss,
    source_shares,
    target_shares,
)
from sc_sbm.core._mixture.parameters import Parameters
from sc_sbm.core._mixture.potential import Potential, softmax, times_slopes
from sc_sbm.core._mixture.settings import Settings
from sc_sbm.core._mixture.split import split_start
from sc_sbm.core._mixture.start import Start, plan_start, pseudo_points, random_start
from sc_sbm.core._optimizer import Gradients, autograd, descend
from sc_sbm.core._plans import PairSampler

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
        self, source: Sample, target: Sample, epsilon: float, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.source, self.target = source, target
        self.epsilon, self.settings, self.rng = epsilon, settings, rng
        self.n_dims = source.points.shape[1]
        self.landmarks = [coarse_landmarks(side.points.cpu().numpy(), rng) for side in (source, target)]
        self.n_states = max(side.n_states for side in self.landmarks)
        sizes = len(source.weights), len(target.weights), self.n_dims
        self.n_components = settings.components(*sizes, self.n_states)
        self.relaxation = None
        if settings.growth_penalty is not None:
            # Relative to the total variance, the penalty means the same in any unit and dimension.
            spread = float(torch.cat([source.points, target.points]).var(0).sum())
            self.relaxation = settings.growth_penalty * max(spread, 1e-12)
        self._history: list[tuple[int, float]] = [(0, np.nan)]
        self._n_matching_steps = 0

    def solve(self, pairs: PairSampler) -> tuple[Potential, Diagnostics]:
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
            return random_start(x1, n_components=n_components, full=self.settings.full, rng=self.rng)
        return plan_start(
            x0,
            self.source.weights.cpu().double().numpy(),
            *self.landmarks,
            n_components=n_components,
            epsilon=self.epsilon,
            full=self.settings.full,
            relaxation=self.relaxation or np.inf,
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
        self._begin(
            split_start(self._start, potential, source, target, n_components, self.relaxation, self.rng)
        )

    def _match(self, pairs: PairSampler, n_steps: int, batch: int) -> None:
        parameters = self._parameters
        estimate = mirrored_matching_loss if self.settings.mirrored else matching_loss

        def loss() -> Tensor:
            x0, x1 = (torch.from_numpy(x).to(self.source.features) for x in pairs(batch, self.rng))
            potential = parameters.potential()
            return estimate(potential.drift, x0, x1, self.epsilon, self.rng) + parameters.penalty(potential)

        rate = 1.0 if self.settings.paper else _MATCHING_RATE
        self._descend(autograd(loss, parameters.tensors), n_steps, rate, "Bridge matching")
        self._n_matching_steps = n_steps

    def _descend_closed_form(self, n_steps: int, batch: int, rate: float) -> None:
        parameters, relaxation = self._parameters, self.relaxation
        sources, targets = self.source.batches(batch), self.target.batches(batch)

        def loss() -> Tensor:
            potential = parameters.potential()
            return closed_form(potential, next(sources), next(targets), relaxation) + parameters.penalty(
                potential
            )

        def moment_gradients() -> Sequence[Tensor]:
            potential, source, target = parameters.potential(), next(sources), next(targets)
            sent = source_shares(potential, source, relaxation) @ source.features
            return [
                parameters.moment_gradient(
                    potential, sent, target_shares(potential, target) @ target.features
                )
            ]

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
        potential, relaxation = self._parameters.potential(), self.relaxation or np.inf
        most = max(_RESULT_POINTS, _SETTLING_FLOATS // len(potential.means))
        source, target = self.source.head(most), self.target.head(most)
        size = max(_CHUNK_FLOATS // potential.floats_per_point, 1)
        sending = torch.cat([potential.logits(x) for x in source.points.split(size)]).cpu().numpy()
        seeing = torch.cat([potential.target_logits(y) for y in target.points.split(size)]).cpu().numpy()
        weights, changes = source.weights.cpu().double().numpy(), np.zeros(len(potential.means))
        for _ in range(_SETTLING_ROUNDS):
            seen = normalized(seeing + changes.astype(seeing.dtype))[0].sum(axis=0, dtype=np.float64)
            changes = balance(sending, weights, seen, changes, row_penalty=relaxation / self.epsilon).biases
        self._parameters.reweigh(torch.from_numpy(changes - np.median(changes)))

    def _objective(self) -> float:
        source, target = self.source.head(_HISTORY_POINTS), self.target.head(_HISTORY_POINTS)
        value = float(closed_form(self._parameters.potential(), source, target, self.relaxation))
        if not np.isfinite(value):
            raise FloatingPointError(
                "Training overflowed. Lower `learning_rate`, raise `epsilon`, or remove extreme outliers."
            )
        return value

    def _result(self) -> tuple[Potential, Diagnostics]:
        potential = self._parameters.potential()
        source, target = self.source.head(_RESULT_POINTS), self.target.head(_RESULT_POINTS)
        size, columns = max(_CHUNK_FLOATS // potential.floats_per_point, 1), slice(1 + self.n_dims)
        if self.relaxation is not None:
            source = grown(potential, source, self.relaxation, size)
        sent, seen = source.features.new_zeros(2, len(potential.means), 1 + self.n_dims)
        for part in source.parts(size):
            sent.addmm_(source_shares(potential, part, None), part.features[:, columns])
        for part in target.parts(size):
            seen.addmm_(target_shares(potential, part), part.features[:, columns])
        reached = potential.means + times_slopes(potential.slopes, potential.axes, sent[:, 1:] / sent[:, :1])
        misses = (reached - seen[:, 1:] / seen[:, :1]).square().sum(1)
        spread = target.points.var(0).sum() + 1e-3 * self.n_dims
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


def _dependence(potential: Potential, source: Sample) -> float:
    within, centers, variances = potential.end_variances(0.0).sum(-1), [], []
    for x in source.points.split(max(_CHUNK_FLOATS // potential.means.numel(), 1)):
        weights, means = softmax(potential.logits(x)), potential.component_means(x)
        centers.append((weights[..., None] * means).sum(1))
        variances.append((weights * ((means - centers[-1][:, None]).square().sum(-1) + within)).sum(1))
    expected, unexplained = torch.cat(centers), source.weights @ torch.cat(variances)
    explained = source.weights @ (expected - source.weights @ expected).square().sum(1)
    return float(explained / (explained + unexplained))
