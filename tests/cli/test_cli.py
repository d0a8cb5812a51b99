import os
import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import sc_sbm
from sc_sbm._anndata.cells import find_labels
from sc_sbm.cli import main

FIT = ["--time-key", "day", "--t0", "D2", "--t1", "4"]


@pytest.fixture
def source(tmp_path):
    rng = np.random.default_rng(0)
    day, side = np.repeat([2, 3, 4], 60), np.tile([0, 1], 90)
    obs = pd.DataFrame({"day": [f"D{d}" for d in day], "type": np.array(["=1+1", "Mo/Neu é"])[side]})
    x = rng.normal(size=(180, 3)) + np.c_[day, 8 * side, 0 * day]
    path = tmp_path / "mes données.h5ad"
    ad.AnnData(obs=obs.set_axis(obs.index.astype(str)), obsm={"X_pca": x}).write_h5ad(path)
    return path


def run(*words):
    return main([str(word) for word in words])


def refuse_to_fit(*_, **__):
    pytest.fail("the fit began")


def assert_one_line(capsys, text):
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("sc-sbm: error: ")
    assert text in line


@pytest.mark.parametrize(("name", "read"), [("résultat 1.h5ad", ad.read_h5ad), ("out.zarr", ad.read_zarr)])
def test_fit_writes_what_the_function_gives(source, name, read):
    output = source.with_name(name)
    assert run("fit", source, *FIT, "--epsilon", 0.2, "--rng", 3, "-o", output) == 0
    expected = ad.read_h5ad(source)
    sc_sbm.tl.fit_bridge(expected, "day", 2, 4, epsilon=0.2, rng=3)
    np.testing.assert_array_equal(read(output).obsm["X_bridge_3"], expected.obsm["X_bridge_3"])

    assert run("fit", output, "--time-key", "day", "--times", 2.5, "-o", output) == 0
    assert set(read(output).obsm) == {"X_pca", "X_bridge_2.5"}
    assert set(source.parent.iterdir()) == {source, output}


def test_strings_as_pandas_3_stores_them_are_written_again(source):
    adata, allowed = ad.read_h5ad(source), ad.settings.allow_write_nullable_strings
    adata.obs["barcode"] = pd.array(adata.obs_names, dtype="string")
    with ad.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(source)
    assert run("fit", source, *FIT, "-o", source) == 0
    assert ad.read_h5ad(source).obs["barcode"].tolist() == adata.obs_names.tolist()
    assert ad.settings.allow_write_nullable_strings == allowed


@pytest.mark.filterwarnings("always::UserWarning")
def test_a_clean_run_warns_of_nothing(source, capsys):
    assert run("fit", source, *FIT, "-o", source.with_name("o.zarr")) == 0
    assert "warning" not in capsys.readouterr().err


def test_the_comparison_is_that_of_the_function(source):
    adata, changes = ad.read_h5ad(source), source.with_name("changes.csv")
    adata.obs["sample"] = np.where(adata.obs["day"] == "D2", "pool", np.resize(list("abcde"), adata.n_obs))
    adata.obs["arm"] = np.where(adata.obs["sample"].isin(["a", "b"]), 0.1, 0.0)
    adata.write_h5ad(source)
    design = [
        "--group-key",
        "sample",
        "--control",
        "pool",
        "--condition-key",
        "arm",
        "--reference",
        "0.0",
    ]
    assert run("fit", source, *FIT, *design, "--groupby", "type", "--comparison", changes, "-o", source) == 0
    expected = sc_sbm.tl.compare_conditions(ad.read_h5ad(source), "type", condition_key="arm", reference=0)
    table = pd.read_csv(changes)
    np.testing.assert_allclose(table[expected.columns[3:]], expected.iloc[:, 3:], atol=1e-12)
    assert table.loc[0, ["condition", "reference", "unit"]].tolist() == [0.1, 0, "replicates"]


@pytest.mark.filterwarnings("ignore:There is no test for")
def test_a_sample_sheet_gives_both_comparisons(source):
    adata, changes, genes = (
        ad.read_h5ad(source),
        source.with_name("changes.csv"),
        source.with_name("genes.csv"),
    )
    adata.obs["arm"], animal = np.resize(list("aabb"), 180), np.arange(180) // 20
    adata.obs["mouse"] = adata.obs["arm"] + animal.astype(str)
    values = np.random.default_rng(0).normal(5, 0.2, (180, 6))
    values[:, 3] += adata.obs["arm"] == "a"
    ad.AnnData(obs=adata.obs, obsm=dict(adata.obsm), layers={"log": values}).write_h5ad(source)
    design = ["--replicate-key", "mouse", "--group-key", "arm", "--reference", "b", "--groupby", "type"]
    tables = ["--comparison", changes, "--gene-comparison", genes, "--layer", "log"]
    assert run("fit", source, *FIT, *design, *tables, "-o", source) == 0
    assert pd.read_csv(changes).loc[0, ["condition", "reference", "unit"]].tolist() == [
        "a",
        "b",
        "replicates",
    ]
    best = pd.read_csv(genes).iloc[0]
    assert (best["gene"], best["reference"], round(best["difference"])) == (3, "b", 1)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ([], "--comparison needs --group-key"),
        (["--group-key", "type", "--gene-comparison", "genes.csv"], "needs --replicate-key"),
        (["--group-key", "type", "--condition-key", "arm"], "'arm' is not in adata.obs"),
        (["--group-key", "type", "--reference", "wild"], "'wild' is not a condition"),
    ],
)
def test_a_wrong_design_is_refused_before_fitting(source, flags, text, capsys, monkeypatch):
    monkeypatch.setattr(sc_sbm.tl, "fit_bridge", refuse_to_fit)
    comparison = ["--groupby", "type", "--comparison", source.with_name("changes.csv")]
    assert run("fit", source, *FIT, *comparison, *flags, "-o", source) == 1
    assert_one_line(capsys, text)


def test_labels_in_tables_stay_text(source):
    output, flows, scores = (source.with_name(name) for name in ("o.h5ad", "flows.csv", "scores.csv"))
    tables = ["--groupby", "type", "--group-key", "type", "--transitions", flows, "--holdout", scores]
    assert run("fit", source, *FIT, *tables, "-o", output) == 0
    table = pd.read_csv(flows, index_col=0)
    assert table.index.tolist() == table.columns.tolist() == ["'=1+1", "Mo/Neu é"]
    np.testing.assert_allclose(table, np.eye(2), atol=1e-6)
    assert set(pd.read_csv(scores)["group"]) == {"'=1+1", "Mo/Neu é"}
    assert sc_sbm.get.fates(ad.read_h5ad(output)).columns.tolist() == ["=1+1", "Mo/Neu é"]


@pytest.mark.parametrize("damage", ["missing", "truncated", "foreign", "empty", "folder"])
def test_a_bad_input_is_one_line(source, damage, capsys, monkeypatch):
    monkeypatch.setattr(sc_sbm.tl, "fit_bridge", refuse_to_fit)
    content = {"truncated": source.read_bytes()[:3000], "foreign": b"day,x\n1,2\n", "empty": b""}
    source.unlink()
    if damage == "folder":
        source.mkdir()
    elif damage != "missing":
        source.write_bytes(content[damage])
    assert run("fit", source, *FIT, "-o", source.with_name("o.h5ad")) == 1
    assert_one_line(capsys, "does not exist" if damage == "missing" else "whole .h5ad file")
    assert not source.with_name("o.h5ad").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [("no/o.h5ad", "writable folder"), ("o.txt", "must end in"), ("kept.zarr", "folder of other files")],
)
def test_a_bad_output_is_refused_before_fitting(source, name, text, capsys, monkeypatch):
    monkeypatch.setattr(sc_sbm.tl, "fit_bridge", refuse_to_fit)
    notes = source.parent / "kept.zarr" / "notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    assert run("fit", source, *FIT, "-o", source.parent / name) == 1
    assert_one_line(capsys, text)
    assert notes.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "text"),
    [(["--time-key", "dya"], "Did you mean 'day'"), ([*FIT, "--groupby", "typ"], "Did you mean 'type'")],
)
def test_a_wrong_column_is_one_line(source, flags, text, capsys):
    assert run("fit", source, *flags, "-o", source.with_name("o.h5ad")) == 1
    assert_one_line(capsys, text)


def test_a_chain_with_nothing_to_hold_out_is_refused_before_fitting(source, capsys, monkeypatch):
    monkeypatch.setattr(sc_sbm.tl, "fit_bridge", refuse_to_fit)
    outputs = ["-o", source.with_name("o.h5ad"), "--holdout", source.with_name("scores.csv")]
    assert run("fit", source, "--time-key", "day", *outputs) == 1
    assert_one_line(capsys, "Give --t0 and --t1")


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.parametrize(("failure", "status"), [(OSError("disk full"), 1), (KeyboardInterrupt(), 130)])
def test_a_failed_write_keeps_the_good_file(source, suffix, failure, status, monkeypatch):
    output = source.with_name(f"good.{suffix}")
    getattr(ad.read_h5ad(source), f"write_{suffix}")(output)

    def fail(_, path):
        path.write_bytes(b"half")
        raise failure

    monkeypatch.setattr(ad.AnnData, f"write_{suffix}", fail)
    assert run("fit", source, *FIT, "-o", output) == status
    assert getattr(ad, f"read_{suffix}")(output).n_obs == 180
    assert set(source.parent.iterdir()) == {source, output}


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run("demo") == 0
    assert {"bridge", "ot", "mixture"} <= set(capsys.readouterr().out.split())
    assert ad.read_h5ad("sc_sbm_demo.h5ad").uns["bridge"]["diagnostics"]["converged"]
    assert "among the terminal types" in (tmp_path / "sc_sbm_demo.html").read_text(encoding="utf-8")
    assert imread("sc_sbm_demo.png").std() > 0.05


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, sc_sbm, sc_sbm.cli\n"
        "try: sc_sbm.cli.main(['--help'])\n"
        "except SystemExit: print({'torch', 'scanpy', 'anndata'} & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ
    ).stdout
    assert "usage: sc-sbm" in output
    assert output.splitlines()[-1] == "set()"


@pytest.mark.parametrize(
    ("wanted", "names", "position"),
    [
        ("0.0", [1, 0], 1),
        ("0.10", [0.0, 0.1], 1),
        ("1e-3", ["0", "0.001"], 1),
        (0, ["0.1", "0.0"], 1),
        ("1.10", ["1.1", "1.10"], 1),
    ],
)
def test_a_label_that_is_a_number_is_found_in_any_spelling(wanted, names, position):
    assert find_labels(wanted, names, "a dose").tolist() == [position]
    with pytest.raises(KeyError, match="not a dose"):
        find_labels("0_0", names, "a dose")
