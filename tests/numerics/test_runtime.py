import threading

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from sc_sbm import _progress, core, get, metrics, tl
from sc_sbm._numerics.runtime import in_parallel


def thread_counts():
    return torch.get_num_threads(), [pool["num_threads"] for pool in threadpool_info()]


@pytest.fixture
def set_threads():
    before = torch.get_num_threads()
    with threadpool_limits(2, user_api="blas"):
        yield torch.set_num_threads
    torch.set_num_threads(before)


def test_work_runs_side_by_side_on_single_threads_and_settings_come_back(set_threads):
    set_threads(3)
    before, meeting = thread_counts(), threading.Barrier(3, timeout=30)

    def work(item):
        meeting.wait()
        return item, torch.get_num_threads()

    assert in_parallel(work, range(3), "") == [(0, 1), (1, 1), (2, 1)]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda item: 1 / item, range(3), "")
    assert thread_counts() == before


def test_results_do_not_depend_on_the_number_of_threads(two_lines, quick_fit, contents, set_threads):
    results = []
    for n_threads in (1, 3):
        set_threads(n_threads)
        adata = quick_fit(two_lines(), group_key="line")
        tl.fate_probabilities(adata, "line")
        results.append(contents(adata))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "mode",
    [lambda: torch.autocast("cpu", dtype=torch.bfloat16), lambda: torch.device("meta")],
    ids=["autocast", "meta"],
)
def test_torchs_modes_do_not_reach_the_work(two_lines, quick_fit, contents, mode):
    def analyse():
        adata = quick_fit(two_lines(days=(0, 1, 2, 3)), via=1)
        adata.obsm["X_umap"] = np.tanh(adata.obsm["X_pca"][:, :2] / 4)
        tl.fate_probabilities(adata, "line")
        tl.velocity(adata)
        x = adata.obsm["X_pca"]
        bridge = core.fit(x[:60], x[60:120], epsilon=1.0, n_components=2, prior="reverting")
        tables = {"scores": metrics.holdout(adata), "trends": tl.gene_trends(adata, "Clock", n_times=3)}
        draws = {
            "core": bridge.paths(x),
            "chain": get.bridge(adata).paths(x),
            "drift": bridge.drift(x, x[:, 0] * 0),
        }
        return contents(
            {"adata": adata, "cells": tl.predict(adata, 2, genes="Clock", basis="umap")} | tables | draws
        )

    expected = analyse()
    with mode():
        assert analyse() == expected
        assert torch.is_autocast_enabled("cpu") or torch.empty(0).is_meta


@pytest.mark.parametrize("progress", [True, False])
def test_a_call_has_one_bar_and_logs_few_lines(two_lines, quick_fit, monkeypatch, capsys, progress):
    bars, new_bar = [], _progress._new_bar
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 1e-6)
    monkeypatch.setattr(_progress, "_new_bar", lambda *args: bars.append(new_bar(*args)) or bars[-1])
    quick_fit(two_lines(), group_key="line", times=0.5, growth_penalty=1.0, progress=progress)
    assert len(bars) == progress
    assert capsys.readouterr().err.count("%|") == progress
