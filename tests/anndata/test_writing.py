"""What every tool owes to its user's object and process."""

import contextlib
import itertools
import random
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from anndata import AnnData

from sc_sbm import get, metrics, tl

pytestmark = pytest.mark.filterwarnings("ignore::sc_sbm.core.ConvergenceWarning")

WRITERS = {
    "fit_bridge": lambda a: tl.fit_bridge(a, "day", 1, 3, n_steps=2, batch_size=16),
    "fate_probabilities": lambda a: tl.fate_probabilities(a, "line"),
    "fate_stability": lambda a: tl.fate_stability(a, n_repeats=2, rng=1),
    "perturb": lambda a: tl.perturb(a, {"Spi1": 1}),
    "pull": lambda a: tl.pull(a, "kind", "Mo/Neu", time=1),
    "push": lambda a: tl.push(a, "kind", "Mo/Neu", time=1),
    "score_growth": lambda a: tl.score_growth(a, "Clock"),
    "select_epsilon": lambda a: tl.select_epsilon(a, 0.2),
    "velocity": tl.velocity,
}
READERS = {
    "coupling": lambda a: tl.coupling(a, n_draws=1),
    "driver_genes": tl.driver_genes,
    "gene_trends": lambda a: tl.gene_trends(a, "Gata1", "Mo/Neu", n_times=2),
    "predict": lambda a: tl.predict(a, 2, genes="Gata1", basis="umap"),
    "transitions": lambda a: tl.transitions(a, "kind"),
    "holdout": metrics.holdout,
    "fates": get.fates,
}


@pytest.fixture(scope="module")
def analysed(two_lines, quick_fit):
    """An object with every kind of result. Saving sorts its labels anew, with "2" before "10"."""
    adata = two_lines(20)
    adata.obs["kind"] = adata.obs["line"].map({"a": "Mo/Neu", "b": "2 β"}).mask(np.arange(60) > 55, "10 $")
    adata.obsm["X_umap"] = np.tanh(adata.obsm["X_pca"][:, :2] / 5)
    quick_fit(adata, 0, 3, growth_penalty=1.0, n_steps=4)
    tl.fate_probabilities(adata, "kind")
    with warnings.catch_warnings(action="ignore"):
        for name in ("fate_stability", "perturb", "pull", "select_epsilon"):
            WRITERS[name](adata)
    return adata


def test_all_results_survive_a_file(analysed, reopened, contents):
    adata = analysed.copy()
    tl.velocity(adata)
    again = reopened(adata)
    assert contents(again.uns) == contents(adata.uns)
    assert contents(again.obsm) == contents(adata.obsm)
    pd.testing.assert_frame_equal(again.obs.filter(like="bridge"), adata.obs.filter(like="bridge"))
    for name in ("predict", "coupling", "holdout", "fates", "driver_genes", "gene_trends", "perturb"):
        call = (READERS | WRITERS)[name]
        assert contents(call(again)) == contents(call(adata)), name
    pd.testing.assert_frame_equal(
        tl.transitions(again, "kind"), tl.transitions(adata, "kind"), check_like=True, atol=0.01
    )
    WRITERS["fit_bridge"](again)
    assert sorted(again.obsm) == ["X_bridge_2", "X_pca", "X_umap"]
    assert again.obs.columns.tolist() == ["day", "line", "kind"]


def test_groups_and_full_covariances_survive_a_file(two_lines, quick_fit, reopened, contents):
    adata = two_lines()
    adata.obs["donor"] = adata.obs["line"].map({"a": "wt/10", "b": "wt/2"})
    quick_fit(adata, 0, 3, group_key="donor", covariance="full")
    cells = tl.predict(adata, 2, genes="Spi1")
    assert contents(tl.predict(reopened(adata), 2, genes="Spi1")) == contents(cells)


@pytest.mark.parametrize("name", [*WRITERS, *READERS])
def test_global_state_is_left_alone(analysed, contents, name):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        generators = random.getstate(), legacy[1].tolist(), legacy[2:], torch.get_rng_state().tolist()
        return generators, np.geterr(), torch.is_grad_enabled(), torch.get_num_threads()

    adata, before = analysed.copy(), state()
    (WRITERS | READERS)[name](adata)
    assert state() == before
    if name in READERS:
        assert contents(adata) == contents(analysed)


@contextlib.contextmanager
def interrupted_at(number, function):
    """Press Ctrl-C as our function of that name is entered, or is left, for the given time."""
    events, previous = itertools.count(), sys.getprofile()

    def watch(frame, event, _):
        ours = frame.f_code.co_name == function and "sc_sbm" in frame.f_code.co_filename
        if ours and event in ("call", "return") and next(events) == number:
            raise KeyboardInterrupt

    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(previous)


@pytest.mark.parametrize("name", WRITERS)
def test_an_interrupt_before_or_amid_the_writes_changes_nothing(analysed, contents, name):
    before = contents(analysed)
    # Just before the first write, just after it, and at each later one.
    for number in itertools.chain([0], itertools.count(1, 2)):
        adata = analysed.copy()
        try:
            with interrupted_at(number, "_score" if name == "score_growth" else "_assign"):
                WRITERS[name](adata)
        except KeyboardInterrupt:
            assert contents(adata) == before
        else:
            break
    assert number > 1


def test_a_warning_turned_into_an_error_changes_nothing(analysed, contents):
    adata = analysed.copy()
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="did not converge"):
        tl.fit_bridge(adata, "day", recipe="paper", n_steps=1)
    assert contents(adata) == contents(analysed)


@pytest.mark.parametrize(
    ("call", "mend"),
    [
        (lambda a: tl.predict(a, 1, n_samples=10**12), "n_samples"),
        (lambda a: tl.coupling(a, n_draws=10**12), "n_draws"),
        (lambda a: tl.gene_trends(a, "Spi1", n_times=10**12), "n_times"),
        (lambda a: tl.fit_bridge(a, "day", n_components=10**12), "n_components"),
        (lambda a: tl.fit_bridge(a, "day", batch_size=10**12), "batch_size"),
    ],
)
def test_requests_that_cannot_fit_in_memory_are_refused(analysed, call, mend):
    with pytest.raises(ValueError, match=f"would need [0-9,.]+ GiB.*`{mend}`"):
        call(analysed.copy())


def test_large_fits_are_refused_before_training(monkeypatch):
    x = np.random.default_rng(0).normal(size=(40, 3000))
    adata = AnnData(x, pd.DataFrame({"day": np.arange(40) % 2}).rename(index=str))
    monkeypatch.setattr("sc_sbm.core._fit.Solver", None)
    with pytest.raises(ValueError, match=r"3,000 dimensions.*covariance='diag'"):
        tl.fit_bridge(adata, "day", n_pcs=None, use_rep="X", covariance="full")
    monkeypatch.setattr("sc_sbm._checks.limits._machine_memory", lambda: (2**25, "a small machine"))
    with pytest.raises(ValueError, match=r"Predictions at 100 times.*fewer `times`"):
        tl.fit_bridge(adata, "day", n_pcs=None, use_rep="X", times=np.linspace(0, 1, 100))
    with pytest.raises(ValueError, match=r"20 paths at 21 times.*`n_paths`"):
        tl.fit_bridge(adata, "day", n_pcs=None, use_rep="X")
