import numpy as np
import pytest
import torch

from sc_sbm._numerics.optimizer import autograd, descend
from sc_sbm.core._mixture import solver as _solver
from sc_sbm.core._mixture.objectives import (
    Sample,
    closed_form,
    matching_loss,
    mirrored_matching_loss,
    source_shares,
    target_shares,
)
from sc_sbm.core._mixture.settings import Settings
from sc_sbm.core._plans import pair_sampler

EPSILON = 0.7


def clouds(n):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 3)), rng.normal(size=(n, 3)) * [0.5, 1, 1.5] + 2 * rng.integers(2, size=(n, 1))


def sample(x, weights=None):
    return Sample.of(torch.tensor(x), torch.tensor(np.ones(len(x)) if weights is None else weights))


def untrained_solver(**settings):
    """A solver away from its start and from its optimum, on a weighted source."""
    (x0, x1), rng = clouds(300), np.random.default_rng(1)
    source = sample(x0, rng.lognormal(size=300))
    solver = _solver.Solver(source, sample(x1), EPSILON, Settings(n_components=4, **settings), rng)
    solver._begin(solver._first_start(4))
    for tensor in solver._parameters.tensors:
        tensor.detach().add_(torch.tensor(rng.normal(0, 0.1, tensor.shape)))
    return solver


@pytest.mark.parametrize("paired", [False, True])
def test_matching_and_the_closed_form_differ_by_a_constant(make_bridge, paired):
    x0, x1 = clouds(4096)
    if paired:
        x0, x1 = x0[x0[:, 0].argsort()], x1[x1[:, 0].argsort()]
    matching, closed = [], []
    for seed in range(4):
        potential, rng = make_bridge(seed, centered=True)._potential, np.random.default_rng(0)
        batches = (np.random.default_rng(batch).permutation(4096) for batch in range(40))
        pairs = ((torch.tensor(x0[rows]), torch.tensor(x1[rows])) for rows in batches)
        matching.append(np.mean([matching_loss(potential.drift, *pair, EPSILON, rng) for pair in pairs]))
        closed.append(float(closed_form(potential, sample(x0), sample(x1))))
    # Matching leaves out the last hundredth of the time, which is part of the gap.
    assert np.ptp(np.subtract(matching, closed)) < 0.04 * np.ptp(closed)


def matching_gradients(estimate, solver, n_pairs, n_batches):
    parameters, rng = solver._parameters, np.random.default_rng(0)
    sides = (side.points.numpy() for side in (solver.source, solver.target))
    pairs = pair_sampler("independent", *sides, solver.source.weights.numpy())

    def loss():
        return estimate(parameters.potential().drift, *map(torch.tensor, pairs(n_pairs, rng)), EPSILON, rng)

    return torch.stack([autograd(loss, parameters.tensors)()[0] for _ in range(n_batches)])


def test_mirrored_matching_has_the_closed_forms_gradient_with_less_noise():
    solver = untrained_solver()
    parameters = solver._parameters
    (exact,) = autograd(
        lambda: closed_form(parameters.potential(), solver.source, solver.target), parameters.tensors
    )()
    mirrored = matching_gradients(mirrored_matching_loss, solver, 8192, 60)
    assert ((mirrored.mean(0) - exact).abs() < 4 * mirrored.std(0) / 60**0.5).all()
    assert (mirrored.mean(0) - exact).norm() < 0.05 * exact.norm()
    assert mirrored.var(0).sum() < matching_gradients(matching_loss, solver, 8192, 30).var(0).sum()


def test_only_matching_alone_spends_more_on_more_points():
    def effort(n_points, **options):
        settings = Settings(**options)
        return settings.steps(10, n_points, 2), settings.batch(10, n_points, 2)

    assert effort(1000, objective="matching") == (1000, 512)
    assert effort(400_000, objective="matching") == (2500, 4096)
    assert effort(400_000, recipe="paper") == (10_000, 128)
    assert effort(400_000) == (400, 1024)


@pytest.mark.parametrize("settings", [{}, {"recipe": "paper"}])
def test_the_moment_gradient_equals_autograd(settings):
    solver = untrained_solver(**settings)
    parameters, source, target = solver._parameters, solver.source, solver.target
    potential = parameters.potential()
    loss = closed_form(potential, source, target) + parameters.penalty(potential)
    (expected,) = torch.autograd.grad(loss, parameters.tensors)
    with torch.no_grad():
        sent = source_shares(potential, source) @ source.features
        gradient = parameters.moment_gradient(
            potential, sent, target_shares(potential, target) @ target.features
        )
    assert expected.abs().min() > 1e-6
    np.testing.assert_allclose(gradient, expected, atol=1e-10)


def test_diagnostics_do_not_depend_on_their_chunks(covariance, monkeypatch):
    solver = untrained_solver(covariance=covariance)
    with torch.no_grad():
        potential, whole = solver._result()
        sent = source_shares(potential, solver.source).sum(1)
        assert whole.mass_error == pytest.approx(
            (sent - target_shares(potential, solver.target).sum(1)).abs().sum() / 2
        )
        monkeypatch.setattr(_solver, "_CHUNK_FLOATS", 100)
        chunked = solver._result()[1]
    for name in ("mass_error", "mean_error", "dependence"):
        assert getattr(chunked, name) == pytest.approx(getattr(whole, name))


def test_dependence_is_the_explained_share_of_the_variance(make_bridge):
    bridge, x0 = make_bridge(centered=True), clouds(200)[0]
    draws = bridge.sample(x0.repeat(500, axis=0))
    explained = draws.reshape(200, 500, 3).mean(axis=1).var(axis=0).sum() / draws.var(axis=0).sum()
    assert _solver._dependence(bridge._potential, sample(x0)) == pytest.approx(explained, abs=0.01)


def test_the_plain_loop_is_adam():
    x = torch.tensor([1.0, -2.0], dtype=torch.float64, requires_grad=True)
    descend([x], autograd(lambda: (x**4).sum(), [x]), n_steps=30, learning_rate=0.05, anneal=False)
    y, mean, square = np.array([1.0, -2.0]), 0, 0
    for step in range(1, 31):
        mean, square = 0.9 * mean + 0.1 * 4 * y**3, 0.999 * square + 0.001 * (4 * y**3) ** 2
        y = y - 0.05 * mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.999**step))
    np.testing.assert_allclose(x.detach(), y)


def test_the_minibatch_plan_sorts_a_line_and_keeps_the_weights():
    x0, x1 = (x[:, :1] for x in clouds(500))
    sources, targets = pair_sampler("minibatch", x0, x1, 1.0 * (x0[:, 0] > 0))(128, np.random.default_rng(0))
    assert (sources > 0).all()
    assert ((sources - sources.T) * (targets - targets.T) >= 0).all()
