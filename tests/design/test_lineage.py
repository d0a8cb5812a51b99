"""What the user knows of a lineage, in every view."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.neighbors import NearestCentroid

from benchmarks import _biased, _cases, _lineages
from sc_sbm import get, pl, tl

APART = {"lineage": {0: [], 1: []}, "lineage_key": "type"}


def reachable(lineage, n_types):
    allowed = np.ones((n_types, n_types), dtype=bool)
    for name in set(lineage).union(*lineage.values()):
        found = {name}
        for _ in range(n_types):
            found = found.union(*(lineage.get(parent, ()) for parent in found))
        allowed[name] = np.isin(np.arange(n_types), list(found))
    return allowed


def simulated_types(adata, **options):
    """Return the source's type, the nearest type's centre and the weight of paths to the last day."""
    day, types = adata.obs["day"], adata.obs["type"].astype(int)
    ends = tl.predict(adata, day.max(), cells=day == 0, n_samples=4, **options)
    centres = NearestCentroid().fit(adata.obsm["X_pca"][day == day.max()], types[day == day.max()])
    return (
        types[ends.obs["source_cell"]].to_numpy(),
        centres.predict(ends.obsm["X_pca"]),
        ends.obs["weight"].values,
    )


@pytest.mark.filterwarnings("ignore:.*(from outside|taken to die|no descendants|no ancestors|any weight)")
@pytest.mark.parametrize("seed", range(8))
def test_no_view_has_a_forbidden_transition(seed, quick_fit):
    rng, n = np.random.default_rng(seed), 5
    lineage = {
        a: [b for b in range(n) if rng.random() < 0.2] for a in range(n) if a < 2 or rng.random() < 0.6
    }
    counts = rng.integers(15, 70, (4, n)) * (rng.random((4, n)) < 0.85)
    counts[:, 0] += 10
    adata = _cases.from_counts(counts, 3.7 * np.eye(n, 6), rng)
    options = [{}, {"growth_penalty": "states"}, {"growth_penalty": 0.5}, {"plan": "minibatch"}][seed % 4]
    quick_fit(adata, 0, 3, via=[1] if seed % 2 else [1, 2], lineage=lineage, lineage_key="type", **options)
    barred, day, types = ~reachable(lineage, n), adata.obs["day"].to_numpy(), adata.obs["type"].to_numpy(int)

    tl.fate_probabilities(adata, "type")
    fates = get.fates(adata)
    assert not (fates.to_numpy()[barred[np.ix_(types, fates.columns)]] > 0).any()
    assert_allclose(fates.dropna().sum(axis=1), 1)
    for t0, t1 in ((0, 3), (0, 2), (2, 3)):
        table = tl.transitions(adata, "type", t0=t0, t1=t1)
        assert not (table.to_numpy()[barred[np.ix_(table.index, table.columns)]] > 0).any()
        plan = tl.coupling(adata, t0=t0, t1=t1).toarray()
        assert not plan[barred[np.ix_(types[day == t0], types[day == t1])]].any()
        for source in table.dropna().index:
            sent = np.bincount(types[day == t1], plan[types[day == t0] == source].sum(axis=0), n)
            assert (
                sent.sum() < 0.02 or np.abs(sent[table.columns] / sent.sum() - table.loc[source]).max() < 0.1
            )
    tl.push(adata, cells=(day == 0) & (types == 0))
    assert not (adata.obs["bridge_push"][barred[0, types]] > 0).any()
    tl.pull(adata, cells=(day == 3) & (types == 0))
    assert not (adata.obs["bridge_pull"][barred[types, 0]] > 0).any()
    before, after, weights = simulated_types(adata)
    assert weights @ barred[before, after] < 0.05 * weights.sum()


@pytest.fixture(scope="module")
def _overtaken():
    adata = _biased.overtaken(3, 600)
    tl.fit_bridge(adata, "day", **APART)
    return adata


@pytest.fixture
def overtaken(_overtaken):
    return _overtaken.copy()


def test_what_no_change_may_explain_is_growth(overtaken, reopened):
    adata = reopened(overtaken)
    assert_allclose(adata.obs.groupby("type", observed=True)["bridge_growth"].mean(), [1.5, 0.5], rtol=1e-6)
    assert_allclose(tl.transitions(adata, "type"), np.eye(2))
    assert_allclose(tl.coupling(adata).sum(axis=0), 1 / 600, rtol=1e-3)
    before, after, _ = simulated_types(adata)
    assert (after[before == 1] == 0).mean() < 0.05
    tl.velocity(adata)
    velocity = adata.obsm["bridge_velocity_pca"]
    assert abs(velocity[:600][adata.obs["type"][:600] == 1, 0].mean()) < 0.3


def test_the_sankey_has_a_ribbon_for_each_type_and_none_between(overtaken):
    assert len(pl.sankey(overtaken, "type", ax=Figure().subplots()).collections[0].get_paths()) == 2


def test_new_cells_go_by_their_type_and_without_one_by_their_place(overtaken):
    query = overtaken[[0, 299, 300, 599]].copy()
    query.obsm["X_pca"][:], query.obs["type"] = 0, [0, 1, 1, np.nan]
    del query.uns["bridge"]
    tl.fate_probabilities(overtaken, "type", query=query)
    assert_allclose(get.fates(query)[1], [0, 1, 1, 0], atol=0.05)
    assert (tl.predict(overtaken, 1, query=query[[1]], n_samples=50).obsm["X_pca"][:, 0] > 2.1).mean() > 0.6
    del query.obs["type"]
    with pytest.warns(UserWarning, match="no column 'type', so the lineage lets its cells become anything"):
        tl.fate_probabilities(overtaken, "type", query=query)


def test_an_allowed_change_is_not_explained_away(quick_fit):
    adata = _cases.from_counts([[100, 100], [40, 160]], 8 * np.eye(2, 5), np.random.default_rng(0))
    for lineage in ({0: [1]}, {1: []}):
        table = tl.transitions(quick_fit(adata, lineage=lineage, lineage_key="type"), "type")
        assert_allclose(table, [[0.4, 0.6], [0, 1]], atol=0.01)
        assert_allclose(adata.obs["bridge_growth"][:200], 1, atol=0.01)


def test_outsiders_have_no_ancestors_and_stranded_cells_die(quick_fit):
    adata = _cases.from_counts([[120, 0, 0, 30], [0, 80, 40, 0]], 6 * np.eye(4, 5), np.random.default_rng(0))
    with (
        pytest.warns(UserWarning, match="40 cells of '2' at time 1 .* from outside"),
        pytest.warns(UserWarning, match="30 cells of '3' at time 0 .* taken to die"),
    ):
        quick_fit(adata, lineage={0: 1, 3: []}, lineage_key="type", n_steps=100)
    with pytest.warns(UserWarning, match="30 cells have no descendants.*`lineage`"):
        tl.fate_probabilities(adata, "type")
    assert_allclose(get.fates(adata)[:150], [[1, 0]] * 120 + [[np.nan] * 2] * 30)
    before, after, weights = simulated_types(adata)
    assert (after[before == 0] == 1).mean() > 0.98
    assert_allclose(weights, np.where(before == 0, 1.25, 0))
    with pytest.warns(UserWarning, match="no ancestors at time 0"):
        tl.pull(adata, "type", 2)


@pytest.fixture
def stranded(quick_fit):
    """Type 0 becomes 1. Type 2 rests, but the last day of 'b' lacks it. Each mouse gives one day."""
    counts = [[40, 0, 20], [0, 40, 20], [40, 0, 20], [0, 40, 0]]
    adata = _cases.from_counts(counts, 6 * np.eye(3, 4), np.random.default_rng(0), [0, 1] * 2)
    adata.obs["arm"] = np.repeat(["a", "b"], [120, 100])
    adata.obs["mouse"] = adata.obs.groupby(["arm", "day"]).ngroup() * 2 + np.arange(220) % 2
    with pytest.warns(UserWarning, match="20 cells of '2' at time 0 in 'b' are .* taken to die"):
        return quick_fit(
            adata, group_key="arm", replicate_key="mouse", lineage={0: 1, 2: []}, lineage_key="type"
        )


def test_a_type_that_dies_in_one_condition_is_named(stranded):
    death = "'2' at time 0 in 'b' have no descendants: the lineage .* give them a way on"
    with pytest.warns(UserWarning, match=death):
        table = tl.replicate_transitions(stranded, "type")
    assert set(
        table.query("source == 0 and target == 2 or source == 2 and target == 1")["share"].dropna()
    ) == {0}
    with pytest.warns(UserWarning, match=death):
        tl.compare_conditions(stranded, "type", n_repeats=20)
    with pytest.warns(UserWarning, match="shift is NaN have no descendants"):
        assert tl.fate_shifts(stranded, "type")["shift"].isna().sum() == 40
    with pytest.warns(UserWarning, match="cells of `query` have no descendants"):
        tl.fate_probabilities(stranded, "type", query=stranded[::2].copy())


@pytest.mark.filterwarnings("ignore:.*(taken to die|no descendants)")
def test_a_type_that_one_donor_loses_has_a_shift_by_chance_in_the_others(quick_fit):
    counts = [[30, 10]] * 7 + [[30, 0]]
    adata = _cases.from_counts(counts, 6 * np.eye(2, 4), np.random.default_rng(0), [0, 1] * 4)
    adata.obs["donor"] = np.arange(310) // 80
    adata.obs["arm"] = adata.obs["donor"] // 2
    table = tl.fate_shifts(quick_fit(adata, group_key="arm", replicate_key="donor", **APART), "type")
    assert_allclose(table[["shift", "by_chance"]], [[0, 0]] * 150 + [[np.nan] * 2] * 10, atol=1e-9)


def test_a_final_type_that_is_not_terminal_is_named(overtaken):
    with pytest.warns(UserWarning, match="lets '1' reach no terminal state"):
        tl.fate_probabilities(overtaken, "type", terminal=[0])
    assert_allclose(get.fates(overtaken)[0], np.where(overtaken.obs["type"] == 0, 1, np.nan))


def test_resampling_keeps_a_type_of_one_cell(quick_fit):
    adata = _cases.from_counts([[60, 1]] * 3, 6 * np.eye(2, 4), np.random.default_rng(0))
    tl.fate_probabilities(quick_fit(adata, **APART), "type")
    tl.fate_stability(adata)
    assert_allclose(adata.obs["bridge_fate_instability"], 0, atol=1e-9)


@pytest.mark.parametrize("sizes", [(2, 30), (30, 2)])
def test_a_rare_type_far_off_is_no_outlier(sizes, quick_fit):
    counts = [[302 - size, size] for size in sizes]
    adata = quick_fit(_cases.from_counts(counts, 300 * np.eye(2, 4), np.random.default_rng(0)), **APART)
    assert_allclose(tl.transitions(adata, "type"), np.eye(2))
    assert adata.obs["bridge_growth"].iloc[301] == pytest.approx(sizes[1] / sizes[0])


def test_cells_that_are_stranded_on_a_day_left_out_are_named(quick_fit):
    adata = _cases.from_counts([[40, 0], [40, 9], [40, 0]], 6 * np.eye(2, 4), np.random.default_rng(0))
    with pytest.warns(UserWarning, match="9 cells of '1' at time 1 .* taken to die"):
        quick_fit(adata, 0, 2, **APART)


def test_each_arm_of_a_control_has_its_own_growth(quick_fit):
    parts = [[[60, 60], [0, 0]], [[0, 0], [90, 30]], [[0, 0], [30, 90]]]
    adata = _cases.from_counts(np.concatenate(parts), 3 * np.eye(2, 4), np.random.default_rng(0), [0, 1] * 3)
    adata.obs["arm"] = np.repeat(["none", "a", "b"], 120)
    quick_fit(adata, group_key="arm", control="none", **APART)
    for arm, share in (("a", 0.75), ("b", 0.25)):
        assert_allclose(tl.transitions(adata, "type", group=arm), np.eye(2))
        tl.push(adata, cells=np.arange(120))
        assert adata.obs.query("arm == @arm and type == 0")["bridge_push"].sum() == pytest.approx(
            share / 2, abs=0.01
        )


@pytest.mark.parametrize(
    "options", [{"covariance": "full"}, {"recipe": "paper"}, {"objective": "matching"}, {"prior": "brownian"}]
)
def test_every_way_of_training_keeps_types_apart(options, quick_fit):
    adata = _cases.from_counts([[100, 100], [160, 40]], 4.5 * np.eye(2, 3), np.random.default_rng(1))
    before, after, _ = simulated_types(quick_fit(adata, **APART, **options | {"n_steps": 150}))
    assert (before != after).mean() < 0.05


@pytest.mark.filterwarnings("ignore:.*(from outside|any weight)")
def test_final_types_mend_the_fates_of_an_embryo(quick_fit):
    errors = []
    for options in (
        {},
        *({"lineage": known, "lineage_key": "type"} for known in (_lineages.FINAL, _lineages.GRAPH)),
    ):
        with warnings.catch_warnings(action="ignore"):
            tl.fate_probabilities(adata := quick_fit(_lineages.embryo(7, 200), **options), "type")
        errors.append(np.square(get.fates(adata) - adata.obsm["true_fates"][:, 2:]).sum(axis=1)[:1000].mean())
    assert errors[2] < 0.05 < errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"lineage": {"a": ["bb"]}, "lineage_key": "line"}, KeyError, "'bb' is not a type.*Did you mean 'b'"),
        ({"lineage": {"a": []}}, ValueError, "as `lineage_key`"),
        ({"lineage_key": "line"}, ValueError, "must map types"),
        ({"lineage": ["a", "b"], "lineage_key": "line"}, TypeError, "must map types"),
        ({"lineage": pd.DataFrame([["a", "b"]]), "lineage_key": "line"}, TypeError, "must map types"),
        ({"lineage": {"a": []}, "lineage_key": "lines"}, KeyError, "Did you mean 'line'"),
        ({"lineage": {"a": [], "b": []}, "lineage_key": "line", "n_components": 1}, ValueError, "too few"),
        ({"lineage": {0: [1], 3: []}, "lineage_key": "day"}, ValueError, "no way from time 1 to time 3"),
    ],
)
def test_a_bad_lineage_is_named_and_writes_nothing(two_lines, contents, options, error, message):
    before = contents(adata := two_lines())
    with pytest.raises(error, match=message):
        tl.fit_bridge(adata, "day", **options)
    assert contents(adata) == before
