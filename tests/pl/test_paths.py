import base64
import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from PIL import Image
from scipy.spatial import KDTree

from sc_sbm import pl


def curves(ax):
    _, lines, arrows = ax.collections
    segments = np.array(lines.get_segments()).reshape(arrows.N, -1, 2, 2)
    return np.concatenate([segments[:, :, 0], segments[:, -1:, 1]], axis=1)


def line_colors(ax):
    return ax.collections[1].get_colors().reshape(ax.collections[2].N, -1, 4)


def test_raw_paths_are_the_stored_ones(adata):
    ax = pl.trajectories(adata, n_paths=1000, smooth=False, show=False)
    np.testing.assert_allclose(curves(ax), adata.uns["bridge"]["trajectories"]["paths"][..., :2], atol=1e-5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("PC1", "PC2")


def test_smoothing_shortens_paths_and_keeps_their_ends(adata):
    raw, smooth = (curves(pl.trajectories(adata, "bent", smooth=flag, show=False)) for flag in (False, True))
    np.testing.assert_allclose(smooth[:, [0, -1]], raw[:, [0, -1]], atol=1e-6)
    lengths = [np.linalg.norm(np.diff(xy, axis=1), axis=2).sum() for xy in (smooth, raw)]
    assert lengths[0] < 0.9 * lengths[1]
    assert KDTree(adata.obsm["X_bent"][adata.obs["day"] == 2]).query(smooth[:, 0])[0].max() < 1e-5


def test_arrowheads_sit_at_the_ends_and_point_forward(adata):
    ax = pl.trajectories(adata, smooth=False, n_paths=7, show=False)
    xy, arrows = curves(ax), ax.collections[2]
    assert len(xy) == 7
    np.testing.assert_allclose(arrows.get_offsets(), xy[:, -1], atol=1e-5)
    assert ((np.c_[arrows.U, arrows.V] * (xy[:, -1] - xy[:, -2])).sum(axis=1) > 0).all()


def test_paths_end_in_the_colour_of_the_type_they_reach(adata):
    ax = pl.trajectories(adata, color="cell_type", show=False)
    last = adata[adata.obs["day"] == 8]
    reached = last.obs["cell_type"].cat.codes.to_numpy()[
        KDTree(last.obsm["X_pca"][:, :2]).query(curves(ax)[:, -1])[1]
    ]
    expected = mpl.colors.to_rgba_array(list(last.uns["cell_type_colors"]))[reached]
    assert np.isclose(line_colors(ax)[:, -1], expected).all(axis=1).mean() > 0.9


def test_a_rare_fate_is_drawn_whatever_the_seed(adata):
    last = adata[adata.obs["day"] == 8]
    tree, stored = KDTree(last.obsm["X_pca"]), adata.uns["bridge"]["trajectories"]["paths"][:, -1]
    is_mast = (last.obs["cell_type"] == "Mast").to_numpy()[tree.query(stored)[1]]
    for seed in range(5):
        ends = curves(pl.trajectories(adata, n_paths=25, rng=seed, show=False))[:, -1]
        assert is_mast[KDTree(stored[:, :2]).query(ends)[1]].any()


def test_a_gene_rises_along_the_paths_of_its_fate(adata):
    ax = pl.trajectories(adata, color="erydriver1", show=False)
    ery = adata.obsm["X_pca"][(adata.obs["cell_type"] == "Ery") & (adata.obs["day"] == 8), :2].mean(axis=0)
    order = np.linalg.norm(curves(ax)[:, -1] - ery, axis=1).argsort()
    green = line_colors(ax)[order, -1, 1]  # rises throughout viridis
    assert green[:10].min() > green[-10:].max()
    assert ax.figure.axes[1].get_ylabel() == "EryDriver1"


def test_paths_keep_the_colour_of_their_group_despite_repeated_names(adata):
    stored = adata.uns["donors"]["trajectories"]
    donors = adata.obs.loc[stored["cells"], "donor"]
    with pytest.warns(UserWarning, match="not unique"):
        adata.obs_names = ["cell"] * adata.n_obs
        adata = adata.copy()
    adata.uns["donors"]["trajectories"]["cells"][:] = "cell"
    colors = line_colors(pl.trajectories(adata, color="donor", n_paths=1000, key="donors", show=False))
    expected = np.array([to_rgba("C0" if donor == "d2" else "C1") for donor in donors])
    np.testing.assert_allclose(colors, np.broadcast_to(expected[:, None], colors.shape))


def test_a_subset_shows_the_paths_that_start_in_it(adata):
    part = adata[adata.obs["donor"] == "d2"]
    starts = curves(pl.trajectories(part, n_paths=1000, key="donors", show=False))[:, 0]
    np.testing.assert_allclose(starts, part.obsm["X_pca"][part.obs["day"] == 4, :2], atol=1e-4)
    late = adata[adata.obs["day"] > 4]
    assert len(curves(pl.trajectories(late, "bent", "cell_type", show=False))) == 50


def test_growth_sets_the_width_of_paths(adata):
    weights = adata.uns["grown"]["trajectories"]["weights"][:, -1]
    ax = pl.trajectories(adata, n_paths=1000, key="grown", show=False)
    widths = np.reshape(ax.collections[1].get_linewidths(), (len(weights), -1))[:, -1]
    assert np.ptp(weights) > 4
    np.testing.assert_allclose(widths, 1.1 * np.minimum(weights / weights.mean(), 3))


@pytest.mark.parametrize("time", [None, 4])
def test_prediction_shows_the_stored_cells_beside_the_observed(adata, time):
    left, right = pl.prediction(adata, time, key="held", show=False)
    for ax, expected in (
        (left, adata.obsm["X_held_4"][adata.obs["day"] == 2]),
        (right, adata.obsm["X_pca"][adata.obs["day"] == 4]),
    ):
        drawn = np.asarray(ax.collections[-1].get_offsets())
        np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(expected[:, :2], axis=0))
    assert (left.get_title(), right.get_title()) == ("Predicted, day 4", "Observed, day 4")
    assert (left.get_xlim(), left.get_ylim()) == (right.get_xlim(), right.get_ylim())


def test_prediction_without_observed_cells_lies_between_the_ends(adata, legend_of):
    ax = pl.prediction(adata, 4.75, key="grown", show=False)
    assert list(legend_of(ax)) == ["Predicted", "Observed, day 4", "Observed, day 5.5"]
    before, after, predicted = (dots.get_offsets()[:, 0].mean() for dots in ax.collections)
    assert min(before, after) < predicted < max(before, after)
    sizes = ax.collections[-1].get_sizes()
    assert sizes.max() / sizes.min() == pytest.approx(3**0.75)


def test_prediction_overlays_on_a_single_axes(adata, legend_of):
    ax = plt.subplots()[1]
    assert pl.prediction(adata, key="held", ax=ax) is ax
    assert list(legend_of(ax)) == ["Predicted", "Observed"]


def test_prediction_predicts_a_gene_rather_than_inherit_it(adata):
    left, right = pl.prediction(adata, 8, color="EryMarker1", show=False)
    greens = [ax.collections[-1].get_facecolors()[:, 1] for ax in (left, right)]
    assert greens[0].mean() == pytest.approx(greens[1].mean(), abs=0.05)


@pytest.mark.parametrize("basis", ["pca", "bent"])
def test_streamlines_run_from_early_cells_to_late_ones(adata, basis):
    ax = pl.stream(adata, basis, show=False)
    lines = ax.collections[1].get_segments()
    steps = np.concatenate([np.diff(line, axis=0) for line in lines])
    xy, day = adata.obsm[f"X_{basis}"][:, 0], adata.obs["day"]
    forward = np.sign(xy[day == 8].mean() - xy[day == 2].mean())
    assert (forward * steps[:, 0] > 0).mean() > 0.75


def test_animation_writes_and_shows_one_gif_and_leaves_nothing_behind(adata, tmp_path):
    settings = dict(mpl.rcParams)
    movie = pl.animation(adata, n_frames=3, save=tmp_path / "cells.gif")
    inline = base64.b64decode(movie._repr_html_().split("base64,")[1].removesuffix('">'))
    assert inline == (tmp_path / "cells.gif").read_bytes()
    assert Image.open(io.BytesIO(inline)).n_frames == 3
    ax = movie._fig.axes[0]
    ends = adata.uns["bridge"]["trajectories"]["paths"][:, -1, :2]
    np.testing.assert_allclose(ax.collections[1].get_offsets(), ends, atol=1e-5)
    assert ax.get_title() == "day 8"
    assert not plt.get_fignums()
    assert dict(mpl.rcParams) == settings
