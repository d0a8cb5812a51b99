import matplotlib.pyplot as plt
import pytest

from sc_sbm import tl


@pytest.fixture(scope="session")
def _fated(_fitted_lines):
    adata = _fitted_lines["chained"].copy()
    tl.fate_probabilities(adata, "line")
    return adata


@pytest.fixture
def fated(_fated):
    """The two lineages, chained, with the fates "a" and "b"."""
    yield _fated.copy()
    plt.close("all")
