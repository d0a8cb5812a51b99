import numpy as np
import pytest
from scipy.stats import binomtest

from sc_sbm import pl, tl


@pytest.fixture
def cloned(chained):
    """Each clone has one cell a day, and a quarter of them change sides before the last."""
    clone = np.arange(180) % 60
    clone[120:135], clone[135] = clone[121:136].copy(), 0
    chained.obs["clone"] = clone
    tl.fate_probabilities(chained, "line")
    return chained


def test_the_curve_shows_how_often_sisters_agree(cloned, legend_of):
    ax, kept = pl.clones(cloned, "clone", show=False), 44 / 60
    assert list(legend_of(ax)) == ["Cells of day 0", "Cells of day 1", "Calibrated"]
    assert "60 clones" in ax.get_title()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 1 - kept], [1, kept]], atol=0.01)
    interval = binomtest(44, 60).proportion_ci(method="wilson")
    np.testing.assert_allclose(ax.collections[0].get_segments()[1][:, 1], interval, atol=1e-3)


def test_a_curve_for_each_fate(cloned, legend_of):
    assert list(legend_of(pl.clones(cloned, "clone", fates="b", show=False))) == ["b", "Calibrated"]


def test_epsilon_by_clones_draws_their_score(cloned):
    with pytest.warns(UserWarning, match="flat"):
        table = tl.select_epsilon(cloned, [0.03, 0.3], clone_key="clone")
    ax = pl.epsilon(cloned, show=False)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table["brier"][table["time"] == 0])
    assert ax.get_title() == "Flat: clones cannot choose ε"
    assert ax.get_ylabel().startswith("Brier")
