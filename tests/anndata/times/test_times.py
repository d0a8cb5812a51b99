import datetime
import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sc_sbm._anndata.times.column import read_times

quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)
DATES = ["2024-02-27", "2024-03-01", "2024-03-02"]
MIXED = ["0d", "8h", "1d", "3d"]


def frame(column):
    return pd.DataFrame({"time": column})


def read(column, reading=None):
    return read_times(frame(column), "time", reading)


def ordered(*labels):
    return pd.Categorical(labels, categories=labels, ordered=True)


READINGS = [
    ([4, 2, 10], [4, 2, 10]),
    ([0.5, -1.0, 1 / 3], [0.5, -1, 1 / 3]),
    (pd.array([4, 2], dtype="Int64"), [4, 2]),
    (pd.Categorical([4, 2], categories=[9, 4, 2], ordered=True), [4, 2]),
    (pd.Categorical([0.5, 2.0], categories=[2.0, 7.0, 0.5]), [0.5, 2]),
    (pd.Categorical(["D2", "D1"], categories=["unused", "D2", "D1"]), [2, 1]),
    (np.float16([0.1, 0.7]), [0.1, 0.7]),
    (np.float32([0.1, 0.7]), [0.1, 0.7]),
    (pd.array([0.1, 0.7], dtype="Float32"), [0.1, 0.7]),
    (pd.Categorical(np.float32([0.1, 0.7])), [0.1, 0.7]),
    ([0.1 + 0.2, 0.3, float(np.float32(0.3)), 1], [0.3, 0.3, 0.3, 1]),
    ([1_700_000_000, 1_700_000_001, 1_800_000_000], [1_700_000_000, 1_700_000_001, 1_800_000_000]),
    (["2", "4", "10", "2.0", " 2 ", "2,5", "1e-2", ".5"], [2, 4, 10, 2, 2, 2.5, 0.01, 0.5]),
    (pd.array(["2", "10"], dtype="string"), [2, 10]),
    ([2, "2", 4.5, b"7"], [2, 2, 4.5, 7]),
    (["D2", "d10", "Day 2", "day_2", "day02", "2 days", "Day\xa02", "2-day"], [2, 10, 2, 2, 2, 2, 2, 2]),
    (["E8.5", "e 8,5", "E10"], [8.5, 8.5, 10]),
    (["48h", "48 hpf", "24 hrs", "t=6h", "t0", "0"], [48, 48, 24, 6, 0, 0]),
    (["t0", "tp3", "T_1", "Time point 2"], [0, 3, 1, 2]),
    (["wk3", "Week 2", "7 days"], [3, 2, 1]),
    (["P7", "P14"], [7, 14]),
    (["3dpi", "12 hpi"], [3, 0.5]),
    (["DIV7", "14 div"], [7, 14]),
    (["8-cell", "16 cell"], [8, 16]),
    (["iPSC_day2", "iPSC_day10"], [2, 10]),
    (["Day.2", "Day.10"], [2, 10]),
    (["20th week post-fertilization stage", "21st week post-fertilization stage"], [20, 21]),
    (["2nd week", "3rd week", "7th day", "wk4"], [2, 3, 1, 4]),
    (["mouse_E8.5", "mouse_E9"], [8.5, 9]),
    (["donor day 2", "donor day 4"], [2, 4]),
    (ordered("D2", "day 2", "D10"), [2, 2, 10]),
    (ordered("D0", "D10", "D2"), [0, 10, 2]),
    (ordered("d0", "D10", "d2"), [0, 10, 2]),
    (ordered("0d", "3d", "10h"), [0, 3, 10 / 24]),
    (["3m", "18m"], [3, 18]),
    (["6 months", "2y"], [0.5, 2]),
    (MIXED, [0, 1 / 3, 1, 3]),
    (["30min", "2h", "1h30min", "0.1h", "6 min"], [0.5, 2, 1.5, 0.1, 0.1]),
    (["-1", "0", "1"], [-1, 0, 1]),
    (["-2", "−1"], [-2, -1]),
    (["D-1", "D0", "D1"], [-1, 0, 1]),
    (["day-2", "day-4"], [2, 4]),
    (["day - 2", "day - 4"], [2, 4]),
    (["day -2", "day_-4", "D−1", "-12h", "D+1"], [-2, -4, -1, -0.5, 1]),
    (["D−2", "D−1"], [-2, -1]),
    (pd.to_timedelta(["8h", "2D", "-12h"]), [1 / 3, 2, -0.5]),
    (pd.to_timedelta(["8h", "2D", "-12h"]).astype(str), [1 / 3, 2, -0.5]),
    (pd.to_datetime(DATES[::-1]), [4, 3, 0]),
    (pd.to_datetime(DATES).tz_localize("Asia/Tokyo"), [0, 3, 4]),
    ([*DATES, "2024-03-02T12:00"], [0, 3, 4, 4.5]),
    ([datetime.date(2024, 1, 3), datetime.date(2024, 1, 1)], [2, 0]),
]


@pytest.mark.parametrize(("column", "expected"), READINGS)
def test_column_is_read_and_each_cell_reads_the_same_alone(column, expected):
    obs = frame(column)
    before = obs.copy()
    times = read_times(obs, "time")
    assert times.values.dtype == np.float64
    assert_array_equal(times.values, expected)
    assert_array_equal(times.points, np.unique(expected))
    pd.testing.assert_frame_equal(obs, before)
    for row, number in enumerate(expected):
        assert read_times(obs.iloc[[row]], "time", times.reading).values == [number]
        assert times.resolve_point(obs["time"].iloc[row], "t0") == number
        assert row in times.rows(times.resolve_point(number, "t0"))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (["E18.5", "P0"], "one start"),
        (["E8.5", "D2"], "one start"),
        (["3dpi", "3dpf"], "one start"),
        (["t1", "24h"], "one start"),
        (["30m", "2h"], "one start"),
        (["D2_ctrl", "D2_drug"], "one start"),
        (["D2_rep1", "D4_rep1"], "more than one number"),
        (["2-4h", "4-6h"], "more than one number"),
        (["270-330", "330-390", "> 650"], "more than one number"),
        (["300", "> 650"], "more than a number"),
        (["E8_5", "E9_5"], "more than one number"),
        (["01/02/2024", "03/02/2024"], "more than one number"),
        (["early", "mid", "late"], "no number"),
        (["D2", "ctrl"], "no number"),
        (["2", "inf"], "no number"),
        ([">7d", "2d"], "more than a number"),
        (["10²", "20²"], "more than a number"),
        (["8h", "1d", "2"], "units are mixed"),
        (["day 2h", "day 3h"], "two units"),
        (["1,000", "500"], "thousands"),
        (["d.5", "d1"], "decimal point"),
        (["day-2", "D4"], "minus sign"),
        (["day-0", "day-2", "day4"], "minus sign"),
        (["12pm", "1pm"], "place in time"),
        (["2d before", "1d before"], "place in time"),
        (["2024-01-01", "3"], "only some"),
        (["2024-01-01", "2024-01-02T00:00Z"], "time zone"),
        (["2024-13-01", "2024-01-01"], "not a valid date"),
        (["HsapDv:0000046", "HsapDv:0000047"], "accession number.* no times"),
        (["MmusDv_0000029", "unknown"], "accession number"),
        (["HsapDv:0000046", "UBERON:0000068"], "accession number"),
        (["GSM4185642", "GSM4185643"], "accession number"),
        (ordered("E80", "E825", "E95", "E105"), "E80 < E825 < E95 < E105.* E80 < E95 < E105 < E825"),
        (ordered("E80", "E825", "E95", "E105")[:3], "E80 < E825 < E95, .* E80 < E95 < E825"),
        (ordered("22", "2", "6"), "22 < 2 < 6.* 2 < 6 < 22"),
        ([True, False], "bool"),
        ([0.0, np.inf], "not finite"),
        (["0", "1e999"], "not finite"),
        (pd.cut([1, 5], 2), "Interval"),
    ],
)
def test_ambiguous_labels_are_listed_with_the_cause_and_the_mend(column, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        read(column)
    assert ".map({" in str(caught.value)
    assert all(repr(str(label)) in str(caught.value) for label in column)


def test_the_suggested_mend_works():
    with pytest.raises(ValueError, match="ambiguous") as caught:
        read(["early", "late"])
    adata = ad.AnnData(obs=frame(pd.Categorical(["late", "early"])).set_axis(["a", "b"]))
    mend = str(caught.value).split("'...': ")[1]
    exec(mend.replace("...", "1", 1).replace("...", "5", 1), {"adata": adata})
    assert_array_equal(read_times(adata.obs, "time").values, [5, 1])


@pytest.mark.parametrize(
    "column",
    [
        [0, np.nan, 2, np.nan],
        pd.array([0, None, 2, None], dtype="Int64"),
        pd.Categorical(["D0", None, "D2", "nan"]),
        np.int32([0, -(2**31), 2, -(2**31)]),
        np.float32([0, -(2**31), 2, np.nan]),
        pd.Categorical(["0", "-2147483648", "2", "Unknown"]),
        ["day-0", "NA", "day-2", ""],
        pd.to_datetime(["2024-01-01", None, "2024-01-03", None]),
    ],
)
def test_missing_cells_are_counted_at_the_fit_only(column):
    with pytest.warns(UserWarning, match="2 of 4 cells .* left out"):
        times = read(column)
    assert_array_equal(times.values, [0, np.nan, 2, np.nan])
    assert_array_equal(times.points, [0, 2])
    assert_array_equal(read(column, times.reading).values, times.values)


@pytest.mark.parametrize("template", ["rep{}", "Donor{}", "batch_{}", "sample id {}", "{}_rep"])
def test_numbered_samples_are_read_but_not_in_silence(template):
    column = [template.format(number) for number in (2, 1)]
    with pytest.warns(UserWarning, match="do not look like times"):
        times = read(column)
    assert_array_equal(times.values, [2, 1])
    assert_array_equal(read(column, times.reading).values, [2, 1])


@pytest.mark.parametrize(
    ("column", "words", "numbers"),
    [
        (["4th week", "6th week"], "th week", [4, 6]),
        (["HsapDv:0000046", "HsapDv:0000047"], "hsapdv", [46, 47]),
        (ordered("E95", "E105", "E11"), "e", [95, 105, 11]),
        ([-(2**31), 2], "", [-(2**31), 2]),
    ],
)
def test_a_reading_that_version_0_1_stored_still_holds(column, words, numbers):
    stored = dict.fromkeys(["unit", "event", "origin", "hyphen", "dot"], "") | {"words": words}
    stored |= {"labels": np.array(list(map(str, column)), dtype=object), "numbers": np.float64(numbers)}
    times = read(column, stored)
    assert_array_equal(times.values, numbers)
    assert [times.resolve_point(label, "t0") for label in column] == numbers


def test_a_number_among_labels_takes_their_unit_but_not_in_silence():
    with pytest.warns(UserWarning, match="'2'.* read as days"):
        assert_array_equal(read([2, "D4"]).values, [2, 4])


@pytest.mark.parametrize(
    ("column", "message"),
    [([], "No cell"), (["NA", None], "No cell"), ([[1], [2]], "one time"), ([1, True, "2"], "booleans")],
)
def test_columns_without_times(column, message):
    with pytest.raises(ValueError, match=message):
        read(column)


def test_absent_and_doubled_columns():
    with pytest.raises(KeyError, match="Did you mean 'time'"):
        read_times(frame([1]), "Time")
    with pytest.raises(ValueError, match="2 columns named"):
        read_times(pd.concat([frame([1])] * 2, axis=1), "time")


@pytest.mark.parametrize("n_cells", [30, 100_000])
def test_pseudotime_must_be_binned(n_cells):
    with pytest.raises(ValueError, match=r"pseudotime.* bin it"):
        read(np.random.default_rng(0).random(n_cells).clip(0.2))


def test_two_cells_a_time_point_are_not_pseudotime():
    assert len(read(np.repeat(np.arange(40), 2)).points) == 40


def test_the_log_says_how_labels_were_read_at_the_fit_only(caplog):
    with caplog.at_level(logging.INFO, "sc_sbm"):
        read(MIXED, read(MIXED).reading)
    assert caplog.messages == ["Read obs['time'] as days: '0d' = 0, '8h' = 0.333333, '1d' = 1, '3d' = 3."]


@pytest.mark.parametrize(
    ("column", "time", "expected"),
    [
        (MIXED, "12h", 0.5),
        (MIXED, "0.5", 0.5),
        (MIXED, pd.Timedelta(hours=36), 1.5),
        (MIXED, np.float32(1 / 3), 1 / 3),
        (MIXED, 0.3333, 0.3333),
        (["6h", "48h"], "1 day", 24),
        (["day-2", "day-4"], "day-3", 3),
        (["D-2", "D0"], "D-1", -1),
        (["E8", "E9"], "E8.25", 8.25),
        ([0.1, 0.2], float(np.float32(0.1)), 0.1),
        ([1e9, 1e9 + 10], 1e9 + 0.5, 1e9 + 0.5),
        (DATES, np.datetime64("2024-02-29"), 2),
        (pd.to_datetime(DATES).tz_localize("Asia/Tokyo"), "2024-03-01", 3),
    ],
)
def test_resolve(column, time, expected):
    assert read(column).resolve(time, "time") == expected


@pytest.mark.parametrize("time", ["late", "P3", "2024-01-01", None, np.nan, np.inf, True, [1, 2]])
def test_an_unreadable_argument_is_named(time):
    with pytest.raises(ValueError, match=r"Cannot read t1=.*Present: '0d'"):
        read(MIXED).resolve(time, "t1")


def test_a_unit_is_not_guessed_for_plain_numbers():
    with pytest.raises(ValueError, match="no known unit"):
        read([2, 4]).resolve("2h", "t0")


def test_an_absent_time_point_gets_those_present():
    with pytest.raises(ValueError, match=r"t0=3 is not a time point.*Present: 2, 4, 10\."):
        read(["10", "2", "4"]).resolve_point(3, "t0")
    with pytest.raises(ValueError, match=r"Present: '1d' = 1\."):
        read(["1d"], read(MIXED).reading).resolve_point("8h", "t0")


@pytest.mark.parametrize(
    ("fitted", "query", "expected"),
    [
        (MIXED, ["12h", "2 weeks"], [0.5, 14]),
        (MIXED, np.float32([1 / 3, 2]), [1 / 3, 2]),
        (["D0", "D1"], ["D-1", "D0"], [-1, 0]),
        (["day-2", "day-4"], ["day-2", "D7"], [2, 7]),
        (DATES, pd.to_datetime(["2024-02-26", "2024-03-05"]), [-1, 7]),
    ],
)
def test_new_labels_go_on_the_scale_of_the_fit(fitted, query, expected):
    assert_array_equal(read(query, read(fitted).reading).values, expected)


@pytest.mark.parametrize(
    ("fitted", "query"), [(["E8", "E9"], ["P0"]), (["D2", "D4"], ["day-2", "day-4"]), ([2, 4], ["48h"])]
)
def test_labels_on_another_scale_are_refused(fitted, query):
    with pytest.raises(ValueError, match="The fit read"):
        read(query, read(fitted).reading)


def test_an_incomplete_reading_is_refused():
    reading = read(MIXED).reading
    del reading["unit"]
    with pytest.raises(ValueError, match=r"incomplete.*'unit'"):
        read(MIXED, reading)


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_readings_survive_a_file(kind, tmp_path):
    columns = {"a": MIXED[:3], "b": ["D-1", "D0", "D1"], "c": DATES, "d": np.float32([0.1, 0.2, 0.3])}
    obs = pd.DataFrame(columns).iloc[[0, 1, 2] * 2].set_axis(list("uvwxyz"))
    fitted = {key: read_times(obs, key) for key in columns}
    adata = ad.AnnData(obs=obs, uns={key: times.reading for key, times in fitted.items()})
    getattr(adata, f"write_{kind}")(tmp_path / f"a.{kind}")
    back = getattr(ad, f"read_{kind}")(tmp_path / f"a.{kind}")
    for key, times in fitted.items():
        for row in range(3):
            again = read_times(back.obs.iloc[[row]], key, back.uns[key])
            assert again.values[0] == times.values[row] == again.resolve_point(columns[key][row], "t0")


@quick
@given(
    st.lists(st.integers(-400, 4000), min_size=1, max_size=8),
    st.sampled_from(["{}", " {} ", "Day {}", "d_{}", "{}h", "{} hpf", "E {}", "t={}", "{} weeks"]),
    st.sampled_from([str.upper, str.lower, lambda text: text.replace(".", ",").replace("-", "−")]),
)
def test_spelling_does_not_change_the_number(tenths, template, respell):
    numbers = [tenth / 10 for tenth in tenths]
    assert_array_equal(read([respell(template.format(number)) for number in numbers]).values, numbers)


@quick
@given(st.lists(st.integers(0, 10_000), min_size=1, max_size=8))
def test_units_convert_exactly_and_subsets_do_not_shift(hours):
    minutes = [f"{60 * hour}min" for hour in hours]
    times = read([*minutes, *(f"{hour}h" for hour in hours), "0d"])
    assert_array_equal(times.values[:-1], np.tile(hours, 2) / 24)
    assert_array_equal(read(minutes[::-1], times.reading).values, np.array(hours[::-1]) / 24)


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False, width=32), min_size=1, max_size=8))
def test_each_float32_is_found_as_it_was_stored(numbers):
    times = read(np.float32(numbers))
    for row, number in enumerate(np.float32(numbers)):
        assert row in times.rows(times.resolve_point(number, "t0"))


@quick
@given(st.text("0129dhET -−_.,:+/²٣", max_size=7) | st.text(max_size=5))
def test_any_text_is_a_finite_time_or_a_clear_error(text):
    times = read(MIXED)
    try:
        assert np.isfinite(times.resolve(text, "t0"))
    except ValueError as error:
        assert str(error).startswith("Cannot read t0=")
