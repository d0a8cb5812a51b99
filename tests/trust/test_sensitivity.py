"""The ranges are those of real refits, hold the truth where the interval does not, and name the cause."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import _biased, _cases
from sc_sbm import tl
from sc_sbm._trust.readings import growth_by_type


def ranges(adata, **options):
    return tl.sensitivity(adata, "type", **options).set_index(["source", "target"])


def test_the_share_is_the_transition_and_the_range_that_of_refits(quick_fit, contents):
    adata, refits = _biased.unfinished(n_cells=200), []
    for epsilon in (4.5, 0.5, 1.5):
        refits.append(tl.transitions(quick_fit(adata, epsilon=epsilon), "type").stack())
    before, table = contents(adata), ranges(adata)
    assert contents(adata) == before
    np.testing.assert_allclose(table["share"], refits[-1])
    assert table.loc[(0, 0), "hinges_on"] == "epsilon"
    assert table.loc[(0, 0), "least"] == pytest.approx(refits[0][0, 0], abs=0.005)
    assert table.loc[(0, 0), "least"] < table.loc[(0, 0), "share"] - 0.03
    assert table.loc[(1, 3), "most"] == pytest.approx(refits[1][1, 3], abs=0.02)


@pytest.mark.parametrize(
    ("case", "kind", "cause"),
    [
        (_biased.overtaken, 1, "growth"),
        (_biased.undercaptured, 3, "growth"),
        (_biased.side_by_side, 0, "chain"),
    ],
)
def test_a_type_that_stays_may_stay(quick_fit, case, kind, cause):
    row = ranges(quick_fit(case(seed=3, n_cells=400))).loc[kind, kind]
    assert row["share"] < 0.7
    assert row["most"] > 0.95
    assert row["hinges_on"] == cause


def test_an_exchange_between_close_types_is_put_down_to_blur(quick_fit):
    row = ranges(
        quick_fit(_cases.from_counts([[150, 150]] * 2, np.eye(20)[:2] * 2, np.random.default_rng(0)))
    )
    assert row.loc[(0, 1), "share"] > 0.15
    assert row.loc[(0, 1), "least"] < 0.01
    assert row.loc[(0, 1), "hinges_on"] == "epsilon"


def test_sound_answers_have_narrow_ranges(quick_fit):
    table = ranges(quick_fit(_cases.moving(6, 480)))
    assert (table["most"] - table["least"]).max() < 0.05
    assert "nothing" in set(table["hinges_on"])


def test_known_growth_is_not_put_in_doubt(quick_fit):
    adata = _biased.undercaptured(n_cells=600)
    adata.obs["rate"] = 1.0
    table = ranges(quick_fit(adata, growth_key="rate"))
    assert table.loc[(3, 3), "most"] < 0.35
    assert "growth" not in set(table["hinges_on"])


@pytest.mark.parametrize("lineage", [{0: [], 1: []}, {1: [0]}])
def test_a_lineage_is_not_put_in_doubt(quick_fit, lineage):
    table = ranges(quick_fit(_biased.overtaken(n_cells=300), lineage=lineage, lineage_key="type"))
    assert table.loc[(0, 1), "most"] == 0
    assert (table["most"] - table["least"]).max() < 0.05


def test_one_bridge_keeps_the_deaths_on_the_days_between(quick_fit):
    centers = np.array([[[day, 0], [day, 12]] for day in range(3)], dtype=float)
    adata = _cases.from_counts([[60, 60], [60, 60], [120, 0]], centers, np.random.default_rng(0))
    adata.obs["type"] = np.where(adata.obs["day"] < 2, adata.obs["type"], np.arange(360) % 2 + 2)
    adata.obs["rate"] = 1.0 - ((adata.obs["day"] == 1) & (adata.obs["type"] == 1))
    with pytest.warns(UserWarning, match="no descendants"):
        table = ranges(quick_fit(adata, growth_key="rate"))
    assert table.loc[1, ["share", "least", "most"]].isna().all(axis=None)
    assert table.loc[0, "least"].min() > 0.4


def test_a_span_and_a_group(quick_fit, two_lines):
    adata = two_lines()
    adata.obs["type"], adata.obs["arm"] = adata.obs["line"], np.arange(adata.n_obs) // 2 % 2
    quick_fit(adata, group_key="arm")
    for options in ({"t0": 1, "group": 1}, {"t1": 1}):
        expected = tl.transitions(adata, "type", **options).stack()
        pd.testing.assert_series_equal(ranges(adata, **options)["share"], expected, check_names=False)


@pytest.mark.parametrize(
    ("table", "factors"),
    [
        ([[50, 0], [30, 20]], [1.6, 0.4]),  # One type outgrows the other.
        ([[0, 40, 30], [0, 15, 0], [0, 0, 15]], [1, 1, 1]),  # A type that is gone has changed.
        ([[0, 0, 94], [0, 2, 4], [0, 0, 0]], [98 / 94, 2 / 6, 1]),  # A new type goes to its main source.
        ([[50, 49], [0, 1]], [90 / 99, 10]),  # One cell founds no more than ten.
    ],
)
def test_growth_by_type(table, factors):
    table, stated = np.pad(np.array(table, dtype=float), (0, 1)), np.zeros(len(table) + 1, dtype=bool)
    np.testing.assert_allclose(growth_by_type(table, stated), [*factors, 1])
    np.testing.assert_allclose(growth_by_type(table, ~stated), 1)
