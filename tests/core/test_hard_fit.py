import numpy as np
import pytest
import torch

from sc_sbm import core

GENERATOR = np.random.default_rng(0)
X0 = GENERATOR.normal(size=(4000, 1))
X1 = GENERATOR.normal(loc=1, scale=0.5, size=(4000, 1))
BRIEF = {"epsilon": 0.5, "n_steps": 3, "batch_size": 16}


class Quadratic(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.coefficients = torch.nn.Parameter(torch.zeros(2))

    def forward(self, y):
        return torch.cat([y, y.square()], 1) @ self.coefficients


# The Monte Carlo ratio is biased: 64 draws leave this potential a sixth too flat.
@pytest.mark.parametrize(("estimator", "n_samples"), [("monte_carlo", 256), ("langevin", 4)])
def test_learns_the_gaussian_bridge_in_a_module_of_the_users(estimator, n_samples):
    module = Quadratic()
    options = {"n_steps": 200, "learning_rate": 0.6, "n_samples": n_samples, "n_langevin_steps": 2}
    bridge = core.fit_hard(X0, X1, epsilon=0.5, estimator=estimator, log_potential=module, **options)
    slope = (np.sqrt(0.5**2 + 4 * 0.25) - 0.5) / 2
    expected = [1 / (0.5 * slope), (1 - 1 / slope) / (2 * 0.5)]
    np.testing.assert_allclose(bridge.log_potential.coefficients.detach(), expected, rtol=0.15)
    assert not module.coefficients.any()


@pytest.mark.parametrize("estimator", ["monte_carlo", "langevin"])
def test_the_network_splits_a_gaussian_in_two(estimator):
    rng = np.random.default_rng(1)
    x1 = rng.normal(np.where(rng.random((4000, 1)) < 0.3, -1, 1), 0.2)
    n_samples = {"monte_carlo": 16, "langevin": 2}[estimator]
    options = {
        "widths": (16, 16),
        "batch_size": 256,
        "n_steps": 200,
        "n_samples": n_samples,
        "n_langevin_steps": 4,
    }
    ends = core.fit_hard(X0, x1, epsilon=0.3, estimator=estimator, **options).sample(X0[:1000], n_steps=40)
    assert (ends < 0).mean() == pytest.approx(0.3, abs=0.06)
    # A Gaussian with the target's moments would put 30% there.
    assert (np.abs(ends) < 0.4).mean() < 0.04


def test_results_follow_the_datas_offset_and_unit():
    plain = core.fit_hard(X0, X1, **BRIEF)
    moved = core.fit_hard(100 * X0 + 1e8, 100 * X1 + 1e8, **BRIEF | {"epsilon": 0.5 * 100**2})
    np.testing.assert_allclose(
        moved.drift(100 * X0[:5] + 1e8, 0.5), 100 * plain.drift(X0[:5], 0.5), rtol=1e-3
    )


def test_a_seed_repeats_a_fit_and_global_generators_are_left_alone():
    state = torch.get_rng_state()
    first = core.fit_hard(X0, X1, **BRIEF).drift(X0[:5], 0.5)
    with torch.inference_mode():
        again = core.fit_hard(torch.tensor(X0), X1, **BRIEF).drift(X0[:5], 0.5)
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, core.fit_hard(X0, X1, **BRIEF, rng=1).drift(X0[:5], 0.5))
    assert torch.equal(state, torch.get_rng_state())


def test_trains_from_a_sampler_of_pairs():
    def shifted(n, rng):
        x0 = rng.normal(size=(n, 1))
        return x0, x0 - 1

    bridge = core.fit_hard(plan=shifted, epsilon=0.5, widths=[4], n_samples=4, n_steps=150)
    assert bridge.drift(X0[:200], 0.5).mean() == pytest.approx(-1, abs=0.1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"epsilon": -1}, ValueError, "`epsilon` must be a positive"),
        ({"x1": np.ones((9, 2))}, ValueError, "2 dimensions"),
        ({"x0": X0[:, 0]}, ValueError, "shape"),
        ({"plan": "exact"}, ValueError, "`plan`"),
        ({"widths": 64}, ValueError, "`widths`"),
        ({"n_steps": 0}, ValueError, "`n_steps`"),
        ({"batch_size": None}, ValueError, "`batch_size`"),
        ({"batch_size": 10**12}, ValueError, "Lower `batch_size`"),
        ({"device": "abacus"}, ValueError, "`device"),
        ({"log_potential": torch.sum}, TypeError, "parameters to train"),
        ({"learning_rate": 1e6}, FloatingPointError, "lower `learning_rate`"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        core.fit_hard(**{"x0": X0, "x1": X1} | BRIEF | options)


def test_the_network_holds_no_float64_which_mps_refuses():
    x = np.random.default_rng(0).normal(size=(50, 2))
    network = core.fit_hard(x, x + 1, epsilon=1.0, n_samples=4, n_steps=2).log_potential
    assert {values.dtype for values in network.state_dict().values()} == {torch.float32}
    assert network(torch.from_numpy(x)).dtype == torch.float32
