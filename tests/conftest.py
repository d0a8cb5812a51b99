import os

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("SC_SBM_DATA"):
        pytest.skip("SC_SBM_DATA does not name a folder with the real time courses")
