import matplotlib.pyplot as plt
import numpy as np
import pytest

from sc_sbm import core, toy

PAIRS = [toy.swiss_roll, toy.moons, toy.eight_gaussians, toy.checkerboard]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def off_the_spiral(x):
    """Distance along the radius to the nearest arm, whose radius is its angle / 7.5."""
    turns = (7.5 * np.hypot(*x.T) - np.arctan2(x[:, 1], x[:, 0])) / (2 * np.pi)
    return (turns - turns.round()) * 2 * np.pi / 7.5


@pytest.mark.parametrize("pair", PAIRS)
def test_pairs_are_seeded_and_start_from_a_standard_normal(pair):
    x0, x1 = pair(4000, rng=1)
    assert x0.shape == x1.shape == (4000, 2)
    np.testing.assert_allclose(np.cov(x0.T), np.eye(2), atol=0.08)
    np.testing.assert_array_equal(x1, pair(4000, rng=1)[1])
    assert not np.array_equal(x1, pair(4000, rng=2)[1])
    with pytest.raises(ValueError, match="`n` must be a whole number"):
        pair(0)


def test_targets_have_their_shapes():
    assert off_the_spiral(toy.swiss_roll(4000)[1]).std() == pytest.approx(0.8 / 7.5, rel=0.06)
    assert np.hypot(*toy.eight_gaussians(4000)[1].T).mean() == pytest.approx(2, abs=0.02)
    squares = np.unique(np.floor(toy.checkerboard(4000)[1]), axis=0)
    assert len(squares) == 8
    assert not (squares.sum(axis=1) % 2).any()


def test_a_fit_leaves_the_gaps_between_the_arms_empty():
    x0, x1 = toy.swiss_roll(8000)
    ends = core.fit(x0, x1, epsilon=0.1, plan="minibatch", n_components=48).sample(x0)
    # A cloud that ignored the arms would have 28% of its points there.
    assert (abs(off_the_spiral(ends)) > 0.3).mean() < 0.03


def test_the_picture_holds_the_samples_and_the_paths():
    shift = core.Bridge(log_alpha=[0], means=[[3, 0]], slopes=[[1, 1]], epsilon=1e-10)
    x0, x1 = toy.moons(50)
    ax = toy.plot_bridge(shift, x0, x1, starts=[[0, 1]], title="shift")
    drawn = {points.get_label(): points.get_offsets() for points in ax.collections}
    np.testing.assert_array_equal(drawn["target"], x1)
    np.testing.assert_allclose(drawn["fitted target"], np.add(x0, [3, 0]), atol=1e-3)
    assert (len(ax.lines), ax.get_title()) == (3, "shift")
    np.testing.assert_allclose(ax.lines[0].get_xydata()[[0, 50, -1]], [[0, 1], [1.5, 1], [3, 1]], atol=1e-3)


def test_data_can_be_drawn_alone_but_only_in_the_plane():
    ax = toy.plot_bridge(None, *toy.moons(50))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["source", "target"]
    with pytest.raises(ValueError, match="3 dimensions"):
        toy.plot_bridge(None, np.zeros((5, 3)))
