"""What all plots promise: they only read, take any labels, match scanpy's colours, and fail cleanly."""

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from sc_sbm import pl, tl
from sc_sbm.pl import _scatter

CALLS = {
    "trajectories": {"basis": "bent", "color": "cell_type"},
    "prediction": {"basis": "bent", "color": "cell_type", "key": "held"},
    "holdout": {"key": "held"},
    "convergence": {"key": "held"},
    "fates": {"entropy": True},
    "transitions": {"groupby": "cell_type", "key": "donors"},
    "sankey": {"groupby": "cell_type", "key": "donors"},
    "push": {},
    "pull": {},
    "stream": {"color": "donor"},
    "gene_trends": {"genes": "EryDriver1", "fate": "Ery"},
    "driver_genes": {"table": pd.DataFrame({"fate": ["Ery"], "gene": ["$^$"], "correlation": [0.5]})},
    "compare_genes": {
        "table": pd.DataFrame(
            {
                "condition": ["$"],
                "fate": "Ery",
                "time": 0,
                "gene": "$^$",
                "difference": 1,
                "pvalue_adjusted": 0,
            }
        )
    },
    "growth": {"key": "grown"},
    "epsilon": {"key": "held"},
    "clones": {"clone_key": "clone"},
    "transition_intervals": {"groupby": "cell_type", "key": "donors", "group": "d2", "n_repeats": 2},
    "compare_conditions": {"groupby": "cell_type", "key": "donors", "n_repeats": 2},
}


def test_every_plot_is_covered():
    assert {*CALLS, "animation", "report"} == set(pl.__all__)


@pytest.mark.filterwarnings("ignore:Without replicates")
@pytest.mark.parametrize("name", CALLS)
def test_plots_only_read_and_label_their_axes(adata, name):
    adata.obs["clone"] = np.arange(adata.n_obs) % 50
    del adata.uns["cell_type_colors"]
    obs, slots = adata.obs.copy(), (set(adata.uns), set(adata.obsm))
    view = adata[:]
    axes = np.ravel(getattr(pl, name)(view, **CALLS[name], show=False))
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    assert view.is_view
    assert (set(adata.uns), set(adata.obsm)) == slots
    pd.testing.assert_frame_equal(adata.obs, obs)

    given = plt.subplots(1, len(axes))[1]
    if name not in ("gene_trends", "holdout", "stream"):  # the slow ones
        assert list(np.ravel(getattr(pl, name)(adata, **CALLS[name], ax=given))) == list(np.ravel(given))
        assert len(plt.get_fignums()) == 2


def test_a_colour_bar_stays_clear_of_the_cells_in_a_tight_layout(adata):
    figure, axes = plt.subplots(1, 2)
    pl.fates(adata, ["Ery", "Mast"], ax=axes)
    figure.tight_layout()
    assert figure.axes[2].bbox.x0 > axes[1].bbox.x1


def test_the_two_colour_bars_of_many_fates_stay_apart(adata):
    figure = pl.fates(adata, ["Ery", "Mast", "Mo/Neu", "Ery", "Mast"], entropy=True, show=False)[0].figure
    figure.draw_without_rendering()
    assert not figure.axes[-1].bbox.overlaps(figure.axes[-2].bbox)


def test_the_figure_is_shown_by_default(adata, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.get_fignums()))
    assert pl.pull(adata) is None
    assert len(shown) == 1


@pytest.mark.parametrize(("n", "dtype"), [(3, object), (12, object), (25, "category"), (30, "category")])
def test_colours_are_those_scanpy_would_choose(adata, legend_of, n, dtype):
    import scanpy as sc

    adata.obs["k"] = pd.Series(np.arange(adata.n_obs) % n, adata.obs_names).astype(str).astype(dtype)
    ax = pl.trajectories(adata, color="k", n_paths=2, show=False)
    ours = {label: to_hex(mark.get_color()) for label, mark in legend_of(ax).items()}
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= ax.figure.bbox.x1
    sc.pl.embedding(adata, "pca", color="k", show=False)
    assert ours == dict(zip(adata.obs["k"].cat.categories, map(to_hex, adata.uns["k_colors"]), strict=True))


def test_awkward_labels_are_drawn(adata, legend_of):
    names = ["_hidden", "$^$", "Mo/Neu", "β-cell"]
    labels = adata.obs["cell_type"].cat.rename_categories(names).cat.set_categories(["unused", *names])
    adata.obs["$_$"] = labels.where(adata.obs["day"] > 0)
    adata.uns["$_$_colors"] = ["black", "red", "green", "blue", "cyan"]
    expected = ["_hidden", r"\$^\$", "Mo/Neu", "β-cell"]
    ax = pl.trajectories(adata, color="$_$", n_paths=2, show=False)
    assert list(legend_of(ax)) == [*expected, "NA"]
    assert to_hex(legend_of(ax)["_hidden"].get_color()) == "#ff0000"
    assert list(legend_of(pl.sankey(adata, "$_$", key="grown", show=False))) == expected
    pl.transitions(adata, "$_$", key="grown", show=False)
    tl.fate_probabilities(adata, "$_$", key="grown")
    pl.fates(adata, "$^$", key="grown", show=False)
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()


def test_integer_labels(adata, legend_of):
    adata.obs["k"] = adata.obs["cell_type"].cat.codes.astype("Int64").where(adata.obs["day"] > 0) * 5
    assert list(legend_of(pl.sankey(adata, "k", key="grown", show=False))) == ["0", "5", "10", "15"]


def test_time_labels_are_the_users(adata):
    adata = adata[adata.obs["day"].isin([4, 5.5])].copy()
    adata.obs["age"] = np.where(adata.obs["day"] == 4, "8h", "1d")
    adata.uns["age_colors"] = ["red", "blue"]
    tl.fit_bridge(adata, "age")
    ax = pl.trajectories(adata, color="age", show=False)
    assert [text.get_text() for text in ax.figure.axes[1].get_yticklabels()] == ["8h", "1d"]
    assert {to_hex(color) for color in ax.collections[0].get_facecolors()} == {"#ff0000", "#0000ff"}
    assert pl.prediction(adata, "12h", show=False).get_title() == "Predicted, 0.5 days"


def test_many_cells_are_sampled_and_rasterized(adata, monkeypatch):
    monkeypatch.setattr(_scatter, "MOST_CELLS", 100)
    dots = pl.trajectories(adata, show=False).collections[0]
    assert len(dots.get_offsets()) == 100
    assert dots.get_rasterized()


@pytest.mark.parametrize("storage", ["backed", "dask"])
def test_stored_and_lazy_objects_give_the_same_picture(adata, storage, tmp_path):
    if storage == "backed":
        adata.write_h5ad(tmp_path / "course.h5ad")
        other = ad.read_h5ad(tmp_path / "course.h5ad", backed="r")
    else:
        da, other = pytest.importorskip("dask.array"), adata.copy()
        for name, values in adata.obsm.items():
            other.obsm[name] = da.from_array(values, chunks=(400, -1))
    for name, options in (
        ("trajectories", {"basis": "bent", "color": "EryDriver1"}),
        ("prediction", {"key": "held"}),
        ("fates", {"fate": "Ery"}),
    ):
        ours, theirs = (
            np.ravel(getattr(pl, name)(one, **options, show=False))[0].collections[-1]
            for one in (adata, other)
        )
        np.testing.assert_allclose(ours.get_offsets(), theirs.get_offsets())
        np.testing.assert_allclose(ours.get_facecolor(), theirs.get_facecolor())
    other.file.close()


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("trajectories", {"key": "brige"}, KeyError, "tl.fit_bridge.*Did you mean 'bridge'"),
        ("trajectories", {"color": "celltype"}, KeyError, "Did you mean 'cell_type'"),
        ("trajectories", {"color": "EryDrivr1"}, KeyError, "Did you mean 'EryDriver1'"),
        ("trajectories", {"color": ["day"]}, TypeError, "one column"),
        ("trajectories", {"basis": "umap"}, KeyError, "sc.tl.umap"),
        ("trajectories", {"n_paths": 0}, ValueError, "n_paths"),
        ("trajectories", {"ax": "left"}, TypeError, "matplotlib Axes"),
        ("prediction", {"time": 9}, ValueError, "outside the bridge"),
        ("holdout", {}, ValueError, "tl.fit_bridge"),
        ("holdout", {"table": pd.DataFrame({"time": [1]})}, ValueError, "metrics.holdout"),
        ("convergence", {"ax": []}, ValueError, "3 panels"),
        ("fates", {"key": "held"}, KeyError, "tl.fate_probabilities"),
        ("fates", {"fate": "Mst"}, KeyError, "Did you mean 'Mast'"),
        ("push", {"key": "held"}, KeyError, "tl.push"),
        ("push", {"times": 2}, ValueError, "'5.5', '8'"),
        ("pull", {"column": "bridge_pul"}, KeyError, "Did you mean 'bridge_pull'"),
        ("sankey", {"groupby": "cell_type", "times": [8]}, ValueError, "two time points"),
        ("gene_trends", {"genes": "EryDrivr1"}, KeyError, "Did you mean"),
        ("driver_genes", {"table": "Ery"}, TypeError, "tl.driver_genes"),
        ("growth", {}, KeyError, "growth_penalty"),
        ("epsilon", {}, KeyError, "tl.select_epsilon"),
        ("animation", {"save": "cells.mp4"}, ValueError, r"\.gif"),
        ("animation", {"save": "no/such/folder/cells.gif"}, FileNotFoundError, "does not exist"),
    ],
)
def test_errors_name_the_mend_and_leave_no_figure(course, name, options, error, message):
    with pytest.raises(error, match=message):
        getattr(pl, name)(course, **options)
    assert not plt.get_fignums()


def test_a_failure_while_drawing_closes_the_figure(adata):
    adata.uns["bridge"]["diagnostics"]["history"].pop("step")
    with pytest.raises(KeyError):
        pl.convergence(adata)
    assert not plt.get_fignums()


def test_a_gene_takes_its_colours_from_raw_as_in_scanpy(adata):
    expected = pl.prediction(adata, color="EryDriver1", key="held", show=False)
    adata.raw = adata.copy()
    drawn = pl.prediction(adata[:, -3:], color="EryDriver1", key="held", show=False)
    for one, other in zip(drawn, expected, strict=True):
        np.testing.assert_array_equal(*(ax.collections[-1].get_facecolors() for ax in (one, other)))
