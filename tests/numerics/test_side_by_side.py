import threading

import numpy as np
import pytest
import torch

from sc_sbm import tl
from sc_sbm._flow import kept, reader
from sc_sbm._numerics import runtime
from sc_sbm._numerics.clusters import moments


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_only_a_long_pass_leaves_the_callers_thread(two_threads):
    short, long = (runtime.side_by_side(lambda _: threading.get_ident(), [0, 1], n) for n in (10, 10**7))
    assert set(short) == {threading.get_ident()}
    assert threading.get_ident() not in long


@pytest.mark.parametrize(
    "options", [{}, {"covariance": "full"}, {"lineage": {"a": []}, "lineage_key": "line"}]
)
def test_threads_change_no_result(two_lines, quick_fit, contents, two_threads, monkeypatch, options):
    def results():
        kept.forget()
        adata = quick_fit(two_lines(), 0, 3, **options)
        tl.fate_probabilities(adata, "line")
        return contents(adata.obsm), contents(tl.coupling(adata))

    monkeypatch.setattr(reader, "_CHUNK", 16)
    alone = results()
    monkeypatch.setattr(runtime, "_LEAST_SHARED_FLOATS", 0)
    assert results() == alone


def test_moments_are_weighted_means_in_double_precision():
    rng = np.random.default_rng(0)
    x, weights, origin = (
        (1e4 + rng.normal(size=(3000, 50))).astype(np.float32),
        rng.random(3000),
        np.full(50, 1e4),
    )
    expected = [np.average((x - origin) ** power, axis=0, weights=weights) for power in (1, 2)]
    np.testing.assert_allclose(moments(x, origin, weights), expected, atol=1e-12)
