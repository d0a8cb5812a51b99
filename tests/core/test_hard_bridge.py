"""Given a mixture potential, everything that is estimated has a closed form to agree with."""

import numpy as np
import pytest
import torch
from scipy.stats import ks_2samp

from sc_sbm import core
from sc_sbm.core._mixture.potential import Potential
from sc_sbm.core._neural.estimators import Estimator

EPSILON = 0.5
MIXTURE = {
    "log_alpha": np.log([0.3, 0.7]),
    "means": np.array([[-0.8, 0.3], [0.7, -0.4]]),
    "slopes": np.array([[0.3, 0.6], [0.5, 0.2]]),
}
EXACT = core.Bridge(**MIXTURE, epsilon=EPSILON)
POINTS = np.random.default_rng(0).normal(scale=0.6, size=(6, 2))
each_estimator = pytest.mark.parametrize("estimator", ["monte_carlo", "langevin"])


def mixture_potential(log_alpha, means, slopes):
    log_alpha, means, slopes = map(torch.as_tensor, (log_alpha, means, slopes))

    def log_phi(y):
        logits = -0.5 * ((y[:, None] - means).square() / (EPSILON * slopes) + slopes.log()).sum(-1)
        return (log_alpha + logits).logsumexp(-1) + y.square().sum(-1) / (2 * EPSILON)

    return log_phi


def hard(log_potential=None, **options):
    log_potential = log_potential or mixture_potential(**MIXTURE)
    return core.HardBridge(log_potential, **{"n_dims": 2, "epsilon": EPSILON, **options})


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


@each_estimator
@pytest.mark.parametrize("t", [0.0, 0.5, 0.8, 1.0, np.linspace(0, 0.7, 6)], ids=str)
def test_drift_agrees_with_the_closed_form(estimator, t):
    n_samples = {"monte_carlo": 20_000, "langevin": 5000}[estimator]
    estimate = hard(estimator=estimator).drift(POINTS, t, n_samples=n_samples)
    assert relative_error(estimate, EXACT.drift(POINTS, t)) < 0.04


@each_estimator
def test_gradient_of_the_drift_agrees_with_autograd_on_the_closed_form(estimator):
    parameters = [torch.tensor(values, requires_grad=True) for values in MIXTURE.values()]
    x, t = torch.tensor(POINTS)[None], torch.full((1, 1, 1), 0.4, dtype=torch.float64)
    sampler = Estimator(mixture_potential(*parameters), EPSILON, estimator, 5000, 8)
    estimate = sampler.training_drift(x, t, np.random.default_rng(0))
    exact = Potential(*parameters, None, EPSILON).drift(x, t)
    gradients = [torch.autograd.grad((drift - 1).square().sum(), parameters) for drift in (estimate, exact)]
    estimated, true = (torch.cat([part.ravel() for part in parts]) for parts in gradients)
    assert relative_error(estimated, true) < 0.05


def test_langevin_steps_alone_reach_the_law():
    # No resampling: every chain starts at one wrong point. The law is N(0.2, 0.1), by completing the square.
    sampler = Estimator(lambda y: -4 * y[:, 0] ** 2, EPSILON, "langevin", 2, 1)
    x, starts = torch.ones(1, 1, 1).double(), torch.full((1, 20_000, 1), -1.0).double()
    ends, _ = sampler.langevin(starts, x, EPSILON**0.5, 60, np.random.default_rng(0))
    assert float(ends.mean()) == pytest.approx(0.2, abs=0.01)
    assert float(ends.var()) == pytest.approx(0.1, rel=0.04)


@pytest.mark.parametrize(
    ("draw", "t", "start"),
    [
        (lambda x: hard(n_samples=8).sample(x, n_steps=40), 1.0, 0.0),
        (lambda x: hard().sample(x, n_steps=40, warm_start=False), 1.0, 0.0),
        (lambda x: hard(n_samples=8).sample(x, 0.8, start=0.6, n_steps=40), 0.8, 0.6),
        (lambda x: hard(n_samples=32).simulate(x, n_steps=40), 1.0, 0.0),
        (lambda x: hard(estimator="langevin", n_langevin_steps=2).simulate(x, 0.7, n_steps=25), 0.7, 0.0),
    ],
    ids=["energy", "energy from the prior", "energy from a later start", "Monte Carlo SDE", "Langevin SDE"],
)
def test_inference_draws_from_the_exact_law(draw, t, start):
    x0 = np.tile([-0.1, 0.2], (1000, 1))
    exact = EXACT.sample(x0.repeat(10, axis=0), t, rng=1, start=start)
    assert ks_2samp(draw(x0), exact).pvalue.min() > 0.005


@each_estimator
def test_a_potential_far_beyond_exp_changes_nothing(estimator):
    log_phi = mixture_potential(**MIXTURE)
    raised = hard(lambda y: log_phi(y) + 1e5, estimator=estimator)
    np.testing.assert_allclose(
        raised.drift(POINTS, 0.3), hard(estimator=estimator).drift(POINTS, 0.3), atol=1e-8
    )


def test_paths_start_at_the_points_keep_their_type_and_follow_the_seed():
    x0 = POINTS.astype(np.float32)
    paths = hard().paths(x0, n_steps=4)
    assert (paths.shape, paths.dtype) == ((6, 21, 2), np.float32)
    np.testing.assert_array_equal(paths[:, 0], x0)
    with torch.inference_mode():
        np.testing.assert_array_equal(paths, hard().paths(torch.tensor(x0), n_steps=4))
    assert not np.array_equal(paths, hard().paths(x0, rng=1, n_steps=4))
    np.testing.assert_allclose(hard().sample(x0, start=1.0, n_steps=4), x0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hard(epsilon=0), ValueError, "`epsilon` must be a positive"),
        (lambda: hard(estimator="mc"), ValueError, "'monte_carlo', 'langevin'"),
        (lambda: hard(n_samples=1), ValueError, "`n_samples`"),
        (lambda: hard("network"), TypeError, "function or a torch module"),
        (lambda: hard().sample(np.ones((3, 5))), ValueError, "5 dimensions"),
        (lambda: hard().drift(POINTS, 1.5), ValueError, "from 0 to 1"),
        (lambda: hard().drift(POINTS, 0, n_samples=10**12), ValueError, "Lower `n_samples`"),
        (lambda: hard(lambda y: y).drift(POINTS, 0), ValueError, "one value a point"),
        (lambda: hard(lambda y: np.zeros(len(y))).drift(POINTS, 0), TypeError, "torch tensor"),
        (lambda: hard(lambda y: y[:, 0].detach()).drift(POINTS, 0), TypeError, "has a gradient"),
        (lambda: hard(lambda y: y[:, 0].log()).drift(POINTS, 0), FloatingPointError, "NaN or inf"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
