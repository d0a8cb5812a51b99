import numpy as np
import pytest

from benchmarks import _cases
from sc_sbm._numerics.landmarks import Landmarks, coarse_landmarks, stratified


@pytest.mark.parametrize(
    ("sizes", "n_dims"), [([1000], 2), ([1500], 50), ([25] * 70, 30), ([4000, 4000, 9], 15)]
)
def test_separate_states_are_counted(sizes, n_dims):
    x = _cases.resting(sizes, 1, n_dims, seed=3).obsm["X_pca"]
    assert coarse_landmarks(x, np.random.default_rng(0)).n_states == len(sizes)


@pytest.mark.parametrize("n_points", [200, 500, 1000, 3000])
def test_chance_gaps_along_a_line_part_no_states(n_points):
    x = np.random.default_rng(n_points).normal(size=(n_points, 1))
    assert coarse_landmarks(x, np.random.default_rng(0)).n_states == 1


def test_a_few_remote_points_among_many_get_landmarks_of_their_own():
    adata = _cases.with_rare_type([[4000] * 5 + [6]] * 2, 12, seed=1)
    adata = adata[adata.obs["day"] == 0].copy()
    labels = Landmarks.of(adata.obsm["X_pca"], 256, np.random.default_rng(0)).labels
    is_rare = (adata.obs["type"] == 5).to_numpy()
    assert not np.isin(labels[is_rare], labels[~is_rare]).any()


def test_the_order_of_rows_does_not_matter():
    x, order = np.random.default_rng(0).normal(size=(900, 5)), np.random.default_rng(1).permutation(900)
    labels = [Landmarks.of(rows, 40, np.random.default_rng(0)).labels for rows in (x, x[order])]
    np.testing.assert_array_equal(labels[0][order], labels[1])


def test_a_stratified_sample_keeps_every_labels_weight():
    rng = np.random.default_rng(0)
    labels, weights = rng.permutation(np.repeat([0, 1, 2], [5000, 900, 3])), rng.random(5903)
    rows, kept = stratified(labels, weights, 200)
    assert len(set(rows)) == len(rows) < 210
    np.testing.assert_allclose(np.bincount(labels[rows], kept), np.bincount(labels, weights))
