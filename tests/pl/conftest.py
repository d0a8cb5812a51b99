import matplotlib.pyplot as plt
import numpy as np
import pytest

import sc_sbm


@pytest.fixture(autouse=True)
def _close_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def course():
    """The default fit chains from day 2 to 8, "held" leaves out day 4, and in "grown" Ery triples daily."""
    adata = sc_sbm.datasets.branching(900)
    x, y = adata.obsm["X_pca"][:, :2].T / adata.obsm["X_pca"][:, 0].std()
    adata.obsm["X_bent"] = np.c_[np.tanh(x) + 0.3 * y**2, y + np.sin(2 * x)]
    adata.obs["rate"] = np.where(adata.obs["cell_type"] == "Ery", 3.0, 1.0)
    adata.obs["donor"] = np.resize(["d10", "d2"], adata.n_obs)
    sc_sbm.tl.fit_bridge(adata, "day", 2, 8, via=[4, 5.5])
    sc_sbm.tl.fit_bridge(adata, "day", 2, 5.5, key_added="held")
    sc_sbm.tl.fit_bridge(adata, "day", 4, 5.5, growth_key="rate", key_added="grown")
    sc_sbm.tl.fit_bridge(adata, "day", 4, 8, group_key="donor", key_added="donors")
    sc_sbm.tl.fate_probabilities(adata, "cell_type")
    sc_sbm.tl.push(adata, "cell_type", "Ery", time=5.5)
    sc_sbm.tl.pull(adata, "cell_type", "Mast")
    with pytest.warns(UserWarning, match="The curve is flat"):
        sc_sbm.tl.select_epsilon(adata, [0.1, 3], key="held")
    return adata


@pytest.fixture
def adata(course):
    return course.copy()


@pytest.fixture
def legend_of():
    def read(ax):
        legend = ax.get_legend() or ax.figure.legends[0]
        return dict(zip((text.get_text() for text in legend.get_texts()), legend.legend_handles, strict=True))

    return read
