"""Sample sheets: what is read from them, and their intervals and tests against SciPy."""

import logging

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import stats

from sc_sbm import get, pl, tl

CENTERS = {"p": (0, 0), "q": (0, 20), "x": (6, 6), "y": (6, -6), "z": (6, 24)}
DESIGN = {"replicate_key": "animal", "group_key": "arm", "n_steps": 1, "n_components": 2, "n_paths": 1}
N = 50
WT, KO = np.array([0.3, 0.42, 0.36]), np.array([0.7, 0.58, 0.8])


def blobs(rows):
    """One row a blob: animal, arm, day, type and size."""
    obs = pd.DataFrame(rows, columns=["animal", "arm", "day", "type", "n"])
    obs = obs.loc[obs.index.repeat(obs.pop("n"))].reset_index(drop=True).rename(index=str)
    x = np.random.default_rng(0).normal(size=(len(obs), 2)) + [CENTERS[name] for name in obs["type"]]
    return AnnData(obs=obs, obsm={"X_pca": x})


def start(name, arm, day=0, n=N):
    return [(name, arm, day, "p", n)]


def end(name, arm, share, n=N):
    return [(name, arm, 6, "x", round(share * n)), (name, arm, 6, "y", n - round(share * n))]


def followed(names, arm, shares):
    pairs = zip(names, shares, strict=True)
    return [row for name, share in pairs for row in start(name, arm) + end(name, arm, share)]


def once(arm, shares, first=0):
    """Each animal gives one day."""
    pairs = enumerate(shares)
    return [
        row for i, share in pairs for row in start(f"{arm}{i}", arm, first) + end(f"{arm}/{i}", arm, share)
    ]


def with_baseline(names):
    counts = {name: 10 * (i + 1) for i, name in enumerate(names)}
    days = (("none", 0, "pq"), ("wt", 6, "xz"), ("ko", 6, "xz"))
    return [
        (name, arm, day, kind, n)
        for name, first in counts.items()
        for arm, day, kinds in days
        for kind, n in zip(kinds, (first, N - first), strict=True)
    ]


SHEETS = {
    "mice": once("wt", WT) + once("ko", KO),
    "wells": start("pool", "none") + once("wt", WT, 2) + once("ko", KO, 2),
    "paired": followed("abc", "wt", WT) + followed("abc", "ko", KO),
    "mixed": followed("ab", "wt", WT[:2]) + once("wt", WT[2:]) + followed("cde", "ko", KO),
    "baselines": with_baseline("abc"),
}


@pytest.fixture(scope="module")
def fit(quick_fit):
    def fitted(rows, **options):
        control = "none" if any(row[1] == "none" for row in rows) else None
        return quick_fit(blobs(rows), **DESIGN | {"control": control} | options)

    return fitted


@pytest.fixture(scope="module")
def fits(fit):
    return {name: fit(rows) for name, rows in SHEETS.items()}


def compared(adata):
    table = tl.compare_conditions(adata, "type", reference="wt", n_repeats=10)
    assert table.attrs["unit"] == "replicates"
    return table.loc[0, ["difference", "lower", "upper", "pvalue"]].to_numpy(float)


def assert_tested_as(found, difference, test):
    np.testing.assert_allclose(found[:3], [difference, *test.confidence_interval()], atol=4e-3)
    assert found[3] == pytest.approx(test.pvalue, rel=0.05)


@pytest.mark.filterwarnings("ignore:A condition has only one replicate at time '0'")
@pytest.mark.parametrize("name", ["mice", "wells", "mixed"])
def test_the_last_days_animals_are_compared_by_welchs_test(fits, name):
    assert_tested_as(compared(fits[name]), KO.mean() - WT.mean(), stats.ttest_ind(KO, WT, equal_var=False))
    table = tl.transition_intervals(fits[name], "type", group="wt", n_repeats=10)
    expected = [WT.mean(), *stats.ttest_1samp(WT, 0).confidence_interval()]
    np.testing.assert_allclose(table.loc[0, ["share", "lower", "upper"]].tolist(), expected, atol=4e-3)
    own = tl.replicate_transitions(fits[name], "type").query("target == 'x'")
    np.testing.assert_allclose(own["share"], [*KO, *WT], atol=2e-3)
    assert (own["condition"].tolist(), set(own["n_cells"])) == (["ko"] * 3 + ["wt"] * 3, {N})


def test_donors_in_both_conditions_are_paired(fits):
    assert_tested_as(compared(fits["paired"]), KO.mean() - WT.mean(), stats.ttest_rel(KO, WT))


def test_a_donor_without_its_pair_stays_out_of_the_test(fit):
    with pytest.warns(UserWarning, match="paired, and leaves out.*'d'"):
        found = compared(fit(SHEETS["paired"] + followed("d", "wt", [0.9])))
    assert_tested_as(found, KO.mean() - WT.mean(), stats.ttest_rel(KO, WT))


def test_pairs_and_single_donors_weigh_as_their_numbers(fit):
    rows = SHEETS["paired"] + followed("de", "wt", [0.2, 0.3]) + followed("fg", "ko", [0.3, 0.4])
    assert compared(fit(rows))[0] == pytest.approx(0.6 * (KO - WT).mean() + 0.4 * 0.1, abs=2e-3)


def test_the_first_days_animals_count_too(fit):
    """The last day's agree that half the cells are z. So q → z is 0.5 over the first day's share of q."""
    n_q = np.array([30, 40, 35])
    rows = [(f"a{n}", "wt", 0, kind, size) for n in n_q for kind, size in (("q", n), ("p", N - n))]
    rows += [(f"b{i}", "wt", 6, kind, N // 2) for i in range(3) for kind in "xz"]
    row = tl.transition_intervals(fit(rows, group_key=None), "type").iloc[-1]
    low, high = stats.ttest_1samp(0.5 * N / n_q, 0).confidence_interval()
    assert row["share"] - row["lower"] == pytest.approx((high - low) / 2, rel=0.05)


def test_each_donor_starts_from_its_own_control(fits):
    for arm in ("wt", "ko"):
        np.testing.assert_allclose(tl.transitions(fits["baselines"], "type", group=arm), np.eye(2), atol=0.01)
    with pytest.raises(ValueError, match="Name one as `group`: 'ko, a', 'ko, b', 'ko, c'"):
        get.bridge(fits["baselines"], group="ko")


def test_a_design_survives_a_file(fit, reopened):
    adata = fit(start("pool", "none") + end("a", "wt", 0.3) + end("b", "wt", 0.5))
    pd.testing.assert_frame_equal(
        *(tl.replicate_transitions(one, "type") for one in (adata, reopened(adata)))
    )


def test_a_replicate_that_ends_early_has_its_conditions_fates(fit):
    rows = followed("abc", "wt", WT) + start("d", "wt", n=300) + start("d", "wt", 2) + start("e", "wt", n=300)
    with pytest.warns(UserWarning, match="Left out of the fit: 'e' of 'wt'"):
        adata = fit(rows + followed("fg", "ko", KO[:2]))
    with pytest.warns(UserWarning, match="Left out for lack of cells at time 0 or 6: 'd'"):
        table = tl.transitions(adata, "type", group="wt")
    np.testing.assert_allclose(table, [[WT.mean(), 1 - WT.mean()]], atol=2e-3)
    tl.fate_probabilities(adata, "type")
    fates = get.fates(adata)["x"][adata.obs["day"] == 0].groupby(adata.obs["animal"]).mean()
    np.testing.assert_allclose(fates[["d", "e"]], WT.mean(), atol=0.1)
    assert get.fates(adata, group="wt")["x"].notna().equals(adata.obs["arm"] == "wt")


def test_new_animals_are_read_by_their_condition(fits):
    adata = fits["paired"].copy()
    query = adata[(adata.obs["day"] == 0) & (adata.obs["arm"] == "ko")].copy()
    query.uns.clear()
    query.obs["animal"] = "new"
    with pytest.warns(UserWarning, match="No bridge was fitted for 'new'"):
        tl.fate_probabilities(adata, "type", query=query)
    assert get.fates(query)["x"].mean() == pytest.approx(KO.mean(), abs=0.05)


def test_the_log_says_what_was_read(fit, caplog):
    with caplog.at_level(logging.INFO, "sc_sbm"):
        fit(with_baseline("ab"))
    assert "2 replicates in the conditions 'ko', 'wt'" in caplog.text
    assert "paired. Each starts from its own cells of the control 'none'" in caplog.text


def test_conditions_are_not_taken_for_replicates(fit, contents):
    adata = fit(followed("a", "wt", [0.9]) + followed("b", "ko", [0.1]))
    with pytest.warns(UserWarning, match="pool the conditions"), pytest.warns(UserWarning, match="only one"):
        assert tl.transition_intervals(adata, "type", n_repeats=5).attrs["unit"] == "cells"
    before = contents(adata)
    with pytest.raises(ValueError, match="only one replicate of 'ko', 'wt'"):
        tl.compare_conditions(adata, "type")
    assert contents(adata) == before


def test_one_animal_on_a_day_is_named(fit):
    lone_start = start("a", "wt") + end("b", "wt", 0.3) + end("c", "wt", 0.4)
    with pytest.warns(UserWarning, match="only one replicate at time '0'"):
        compared(fit(lone_start + once("ko", KO)))
    with pytest.raises(ValueError, match="in 'wt': only one replicate has the time 6"):
        compared(fit(start("a", "wt") + once("wt", [0.3]) + once("ko", KO)))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (SHEETS["mice"] + start(None, "wt"), {}, "50 cells to be fitted have no label in obs.'animal'."),
        (SHEETS["wells"], {"control": None}, r"(?s)'none' have cells at time 0 alone.*none +pool +50 +0 +0"),
        (with_baseline("abc")[2:], {"control": "none"}, r"(?s)missing for 'a'.*ko +a +0 +50"),
        (SHEETS["wells"], {"control": "wt"}, "'wt' starts later than 'none'"),
        (SHEETS["mice"], {"group_key": "animal"}, "are both 'animal'"),
        (SHEETS["mice"], {"group_key": "animal", "replicate_key": None}, "as `replicate_key`"),
    ],
)
def test_a_sheet_that_cannot_be_read_leaves_the_object(contents, rows, options, message):
    adata = blobs(rows)
    before = contents(adata)
    with pytest.raises(ValueError, match=message):
        tl.fit_bridge(adata, "day", **DESIGN | options)
    assert contents(adata) == before


@pytest.mark.parametrize("name", ["mice", "paired"])
def test_replicates_are_drawn_and_split(fits, name):
    left, _ = pl.compare_conditions(fits[name], "type", reference="wt", show=False)
    np.testing.assert_allclose(left.collections[2].get_offsets()[:3, 0], WT, atol=2e-3)
    shifts = tl.fate_shifts(fits[name], "type")
    assert shifts.attrs["unit"] == "replicates"
    assert 0 < shifts["by_chance"].mean() < shifts["shift"].mean() / 2
