import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import ortho_group

from sc_sbm import core


@pytest.fixture(params=["diag", "full"])
def covariance(request):
    return request.param


@pytest.fixture
def make_bridge(covariance):
    """Bridges in three dimensions, whose three components overlap."""

    def make(seed=0, epsilon=0.7, centered=False):
        rng = np.random.default_rng(seed)
        return core.Bridge(
            log_alpha=rng.normal(0, 0.5, 3),
            means=rng.normal(size=(3, 3)),
            slopes=rng.lognormal(0, 0.5, (3, 3)),
            axes=ortho_group.rvs(3, 3, random_state=rng) if covariance == "full" else None,
            center=None if centered else rng.normal(0, 0.5, 3),
            epsilon=epsilon,
        )

    return make


@pytest.fixture
def bridge(make_bridge):
    return make_bridge()


@pytest.fixture
def gaussian_plan():
    """The slope and the conditional covariance of the entropic plan of Gaussians (Janati et al. 2020)."""

    def solve(cov0, cov1, epsilon):
        root, identity = sqrtm(cov0), np.eye(len(cov0))
        middle = sqrtm(4 * root @ cov1 @ root + epsilon**2 * identity)
        cross = (root @ middle @ np.linalg.inv(root) - epsilon * identity) / 2
        slope = cross.T @ np.linalg.inv(cov0)
        return slope, cov1 - slope @ cross

    return solve
