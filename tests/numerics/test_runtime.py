import itertools
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial, partialmethod

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits
from tqdm import tqdm

from sc_sbm import _progress, core, get, metrics, pl, tl
from sc_sbm._messages import collected_warnings, warn
from sc_sbm._numerics.runtime import in_parallel, one_thread
from sc_sbm.pl._page import page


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


def test_a_thread_that_first_uses_torch_during_a_fit_gets_all_threads(set_threads):
    def in_a_new_thread(_):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(torch.get_num_threads).result()

    set_threads(3)
    before = torch.__config__.parallel_info()
    with one_thread():
        assert in_a_new_thread(0) == 3
        limited = [line for line in torch.__config__.parallel_info().splitlines() if "_max_threads" in line]
        assert all(line.endswith(": 1") for line in limited) and torch.get_num_threads() == 1
    assert in_parallel(in_a_new_thread, range(2), "") == [3, 3]
    assert torch.__config__.parallel_info() == before


def test_ctrl_c_stops_the_running_fits(set_threads):
    set_threads(2)
    x, main, steps = np.random.default_rng(0).normal(size=(50, 2)), threading.get_ident(), itertools.count()

    def pairs(n, rng):
        if next(steps) == 50:
            signal.pthread_kill(main, signal.SIGINT)
        return rng.choice(x, n), rng.choice(x, n)

    with pytest.raises(KeyboardInterrupt):
        in_parallel(lambda _: core.fit(x, x, epsilon=1.0, plan=pairs, recipe="paper"), range(2), "")
    assert 50 < next(steps) < 1000  # of 20,000


def test_warnings_are_collected_from_workers_and_from_no_other_thread(set_threads):
    set_threads(2)
    with collected_warnings() as messages, warnings.catch_warnings(record=True, action="always") as shown:
        in_parallel(warn, ["a", "b"], "")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(warn, "another's").result()
    assert sorted(messages) == ["a", "b"]
    assert [str(warning.message) for warning in shown] == ["another's"]


def test_a_bar_that_is_switched_off_stays_silent(two_lines, quick_fit, monkeypatch, capsys):
    # This is what TQDM_DISABLE=1 does when tqdm is imported.
    monkeypatch.setattr(tqdm, "__init__", partialmethod(tqdm.__init__, disable=True))
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 1e-6)
    tl.fate_probabilities(adata := quick_fit(two_lines(), group_key="line"), "line")
    np.testing.assert_allclose(get.fates(adata).sum(axis=1), 1, rtol=1e-5)
    assert not capsys.readouterr().err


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


def test_two_reports_in_threads_leave_later_warnings_alone(bridged, tmp_path, monkeypatch):
    """The first to begin is also the first to end, which `catch_warnings` cannot bear."""
    first_is_in, second_is_in, first_has_ended = (threading.Event() for _ in range(3))

    def run_checks(*arguments):
        mine, awaited = (
            (second_is_in, first_has_ended) if first_is_in.is_set() else (first_is_in, second_is_in)
        )
        mine.set()
        assert awaited.wait(60)
        return checks(*arguments)

    checks = page.run_checks
    monkeypatch.setattr(page, "run_checks", run_checks)
    first, second = (partial(pl.report, bridged[:, :0].copy(), tmp_path / f"{name}.html") for name in "ab")
    with ThreadPoolExecutor(2) as pool:
        one = pool.submit(first)
        assert first_is_in.wait(60)
        one.add_done_callback(lambda _: first_has_ended.set())
        pool.submit(second).result()
        one.result()
    with pytest.raises(UserWarning, match="later"):  # The tests' own filter makes it an error.
        warn("later")
