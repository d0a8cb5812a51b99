import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest

from sc_sbm import tl
from sc_sbm._flow import kept
from sc_sbm._flow.day import Day
from sc_sbm._flow.flow import Flow
from sc_sbm._flow.step import Step
from sc_sbm._model.storage import load_model

QUESTIONS = {
    "fates": lambda adata: tl.fate_probabilities(adata, "line") or np.array(adata.obsm["bridge_fates"]),
    "transitions": lambda adata: tl.transitions(adata, "line").to_numpy(),
    "push": lambda adata: tl.push(adata, "line", "a") or adata.obs["bridge_push"].to_numpy(),
    "pull": lambda adata: tl.pull(adata, "line", "a") or adata.obs["bridge_pull"].to_numpy(),
    "coupling": lambda adata: tl.coupling(adata).toarray(),
}


@pytest.fixture(autouse=True)
def built(monkeypatch):
    """Start with nothing kept, and list the days and steps that are built."""
    monkeypatch.setattr(kept, "_entries", {})
    calls = []
    for owner, name in (Day, "_clustered"), (Step, "_balanced"):

        def counted(*args, build=getattr(owner, name), owner=owner):  # noqa: B008
            calls.append(owner)
            return build(*args)

        monkeypatch.setattr(owner, name, counted)
    return calls


def flow_of(adata):
    return Flow(load_model(adata, "bridge"))


def shares(flow):
    return np.concatenate([step.shares.ravel() for step in flow.steps(*flow.course.joints[[0, -1]])])


def assert_new(before, make_flow):
    """The flow differs from the one before, and is the one that a new process would build."""
    after = shares(make_flow())
    kept.forget()
    np.testing.assert_array_equal(after, shares(make_flow()))
    assert not np.array_equal(after, before)


def test_all_questions_share_one_flow_and_so_does_a_copy(chained, built):
    for ask in QUESTIONS.values():
        ask(chained)
        ask(chained.copy())
    assert (built.count(Day), built.count(Step)) == (3, 2)


def test_no_answer_depends_on_what_was_asked_before(bridged):
    alone = {name: kept.forget() or ask(bridged) for name, ask in QUESTIONS.items()}
    for order in list(permutations(QUESTIONS))[::29]:
        kept.forget()
        tl.transitions(bridged, "line", t1=1)
        for name in order:
            np.testing.assert_array_equal(QUESTIONS[name](bridged), alone[name])


@pytest.mark.parametrize("row", [2, 62, 122])
def test_moving_one_cell_in_place_is_seen(chained, built, row):
    before = shares(flow_of(chained))
    chained.obsm["X_pca"][row, 2] += 1e-3
    built.clear()
    shares(flow_of(chained))
    assert built.count(Day) == 1
    assert_new(before, lambda: flow_of(chained))


@pytest.mark.parametrize(
    ("options", "column", "value"),
    [
        ({}, "day", 1),
        ({"group_key": "line"}, "line", "b"),
        ({"lineage": {"a": [], "b": []}, "lineage_key": "line"}, "line", "b"),
        ({"growth_key": "rate"}, "bridge_growth", 3.0),
    ],
)
def test_relabelling_one_cell_is_seen(two_lines, quick_fit, options, column, value):
    adata = two_lines(200)
    adata.obs["rate"] = 1.0
    quick_fit(adata, **options)
    before = shares(Flow(load_model(adata, "bridge").part(0)))
    adata.obs.loc["c2", column] = value
    assert_new(before, lambda: Flow(load_model(adata, "bridge").part(0)))


@pytest.mark.parametrize("options", [{"epsilon": 2.0}, {"rng": 1}, {"growth_penalty": "states"}])
def test_another_fit_is_seen(two_lines, quick_fit, options):
    adata = quick_fit(two_lines())
    before = shares(flow_of(adata))
    quick_fit(adata, **options)
    assert_new(before, lambda: flow_of(adata))


def test_a_varied_flow_has_steps_of_its_own(chained):
    model = load_model(chained, "bridge")
    for vary in (
        lambda: Flow(model).again(epsilon=2),
        lambda: Flow(model).again(log_growth=np.linspace(0, 1, chained.n_obs)),
        lambda: Flow(model, seed=1),
        lambda: Flow(model, resample=True),
    ):
        assert_new(shares(Flow(model)), vary)


def test_kept_arrays_are_read_only_and_their_own(chained):
    adata = chained.copy()
    flow = flow_of(adata)
    step = flow.steps(0, 3)[0]
    for array in (step.shares, step.departure.directions, step.source.x, step.target.rows):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    assert adata.obsm["X_pca"].flags.writeable
    references = [weakref.ref(own) for own in (adata, adata.obsm["X_pca"], flow.course)]
    del adata, flow, step
    gc.collect()
    assert kept._entries
    assert not any(reference() is not None for reference in references)


def test_the_least_recently_used_goes_first(chained, built, monkeypatch):
    flow_of(chained).day(0)
    [(_, size)] = kept._entries.values()
    monkeypatch.setattr(kept, "_MOST_BYTES", 2.5 * size)
    for time, is_built in (1, True), (0, False), (3, True), (0, False), (1, True):
        built.clear()
        flow_of(chained).day(time)
        assert bool(built) == is_built
        assert sum(n_bytes for _, n_bytes in kept._entries.values()) <= 2.5 * size
    kept.forget()
    monkeypatch.setattr(kept, "_MOST_BYTES", size / 2)
    flow_of(chained).day(0)
    assert not kept._entries


def test_nothing_is_kept_of_a_dask_array(chained):
    chained.obsm["X_pca"] = pytest.importorskip("dask.array").from_array(chained.obsm["X_pca"])
    shares(flow_of(chained))
    assert not kept._entries


def test_threads_that_evict_each_other_get_their_own_answers(chained, bridged, monkeypatch):
    objects = [chained, bridged] * 6
    alone = [shares(flow_of(adata)) for adata in objects[:2]] * 6
    monkeypatch.setattr(kept, "_MOST_BYTES", sum(size for _, size in kept._entries.values()) // 2)
    kept.forget()
    with ThreadPoolExecutor(4) as pool:
        for found, expected in zip(
            pool.map(lambda adata: shares(flow_of(adata)), objects), alone, strict=True
        ):
            np.testing.assert_array_equal(found, expected)
