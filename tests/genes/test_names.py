import anndata as ad
import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from sc_sbm import pl, tl

IDS = [f"ENSG{number:011d}" for number in range(4)]


def growth(adata, **options):
    tl.score_growth(adata, ["Actb"], **options)
    return adata.obs[["growth"]]


NAMING = {
    "gene_trends": lambda a, **options: tl.gene_trends(a, "Gata1", "a", n_times=2, **options),
    "perturb": lambda a, **options: tl.perturb(a, {"Gata1": 13}, **options),
    "predict": lambda a, **options: tl.predict(a, 2, genes=["Spi1", "GATA1"], **options).to_df(),
    "score_growth": growth,
}
CALLS = NAMING | {"driver_genes": tl.driver_genes}


def with_ids(adata):
    adata = adata.copy()
    adata.var = pd.DataFrame({"biotype": "gene", "feature_name": pd.Categorical(adata.var_names)}, IDS)
    return adata


def with_numbered_raw(adata):
    scaled = adata[:, ["Clock"]].copy()
    scaled.raw = AnnData(adata.X, var=pd.DataFrame({"_index": list(adata.var_names)}).rename(index=str))
    return scaled


@pytest.mark.parametrize("name", CALLS)
def test_symbols_answer_as_var_names(fated, name):
    call, expected = CALLS[name], CALLS[name](fated.copy())
    pd.testing.assert_frame_equal(call(with_ids(fated), gene_symbols="feature_name"), expected)
    pd.testing.assert_frame_equal(
        call(with_numbered_raw(fated), use_raw=True, gene_symbols="_index"), expected
    )


@pytest.mark.parametrize("name", NAMING)
def test_errors_name_the_column_that_holds_the_gene(fated, name):
    with pytest.raises(KeyError, match="pass `gene_symbols='feature_name'`"):
        NAMING[name](with_ids(fated))
    with pytest.raises(KeyError, match=r"adata\.raw\.var\['_index'\] has .*`gene_symbols='_index'`"):
        NAMING[name](with_numbered_raw(fated), use_raw=True)
    with pytest.raises(KeyError, match=r"`gene_symbols='_index'`\. Pass `use_raw=True` too"):
        NAMING[name](with_numbered_raw(fated))


@pytest.mark.parametrize("call", [tl.driver_genes, lambda a, **raw: tl.predict(a, 2, **raw)])
def test_numbers_are_not_returned_for_names_in_silence(fated, call):
    adata = with_numbered_raw(fated)
    with pytest.warns(UserWarning, match="only numbered.*pass `gene_symbols='_index'`"):
        call(adata, use_raw=True)
    del adata.raw.var["_index"]
    with pytest.warns(UserWarning, match=r"only numbered.*a column of adata\.raw\.var"):
        call(adata, use_raw=True)


def test_plots_take_symbols(fated):
    adata, symbols = with_ids(fated), {"gene_symbols": "feature_name", "show": False}
    assert pl.gene_trends(adata, "Spi1", "a", **symbols).get_title() == "Spi1"
    assert (
        pl.driver_genes(adata, tl.driver_genes(adata, "b"), **symbols).get_yticklabels()[0].get_text()
        == "Gata1"
    )
    expected = pl.prediction(fated, 2, color="Spi1", show=False).collections[-1].get_facecolor()
    adata.raw = AnnData(np.expm1(adata.X).round(), var=adata.var)
    for ax in (
        pl.prediction(adata, 2, color="Spi1", **symbols),
        pl.prediction(with_numbered_raw(fated), 2, color="Spi1", gene_symbols="_index", show=False),
    ):
        np.testing.assert_array_equal(ax.collections[-1].get_facecolor(), expected)
    with pytest.raises(KeyError, match="pass `gene_symbols='feature_name'`"):
        pl.prediction(adata, 2, color="Spi1")


def test_symbols_may_be_missing_or_repeat(fated, reopened):
    adata, symbols = with_ids(fated), {"gene_symbols": "symbol"}
    adata.var["symbol"] = [np.nan, "Gata1", "Twin", "Twin"]
    for genes in (adata.var["symbol"], adata.var_names):
        cells = reopened(tl.predict(adata, 2, genes=genes, **symbols))
        assert cells.var_names.tolist() == [IDS[0], "Gata1", "Twin", "Twin-1"]
        assert cells.var["symbol"].tolist() == [IDS[0], "Gata1", "Twin", "Twin"]
    with pytest.raises(ValueError, match=f"Several genes.*'Twin'.*'{IDS[2]}', '{IDS[3]}'"):
        tl.predict(adata, 2, genes="Twin", **symbols)
    np.testing.assert_allclose(tl.predict(adata, 2, genes=IDS[3], **symbols).X, cells.X[:, 3:], rtol=1e-5)


def test_symbols_added_after_raw_was_set_name_its_genes(fated):
    adata = with_ids(fated)
    adata.raw = adata.copy()
    adata.var["symbol"] = adata.var["feature_name"]
    table = tl.driver_genes(adata[:, :2], "b", use_raw=True, gene_symbols="symbol")
    assert table["gene"].iloc[[0, -1]].tolist() == ["Gata1", IDS[2]]


def test_a_wrong_column_is_refused(fated):
    with pytest.raises(KeyError, match=r"not in adata\.var\. Did you mean 'feature_name'"):
        tl.driver_genes(with_ids(fated), gene_symbols="feature_names")
    with pytest.raises(KeyError, match=r"adata\.raw\.var has it: pass `use_raw=True`"):
        tl.driver_genes(with_numbered_raw(fated), gene_symbols="_index")
    with pytest.raises(TypeError, match="must name a column"):
        tl.driver_genes(with_numbered_raw(fated), gene_symbols=fated.var_names)


@pytest.mark.parametrize("name", NAMING)
def test_a_gene_without_a_name_spoils_no_other(fated, name):
    expected = NAMING[name](fated.copy())
    fated.var.index = pd.Index([np.nan, "Gata1", "Spi1", "Actb"], dtype=object)
    pd.testing.assert_frame_equal(NAMING[name](fated), expected)


def test_symbols_of_a_lazily_read_store(fated, tmp_path):
    pytest.importorskip("xarray")
    with_ids(fated).write_zarr(tmp_path / "cells.zarr")
    lazy = ad.experimental.read_lazy(tmp_path / "cells.zarr")
    pd.testing.assert_frame_equal(tl.driver_genes(lazy, gene_symbols="feature_name"), tl.driver_genes(fated))
    with pytest.raises(KeyError, match="pass `gene_symbols='feature_name'`"):
        tl.gene_trends(lazy, "Gata1")


def test_an_organism_is_no_list_of_genes(fated):
    with pytest.raises(KeyError, match=r"no built-in gene lists.*proliferation_markers\('mouse'\)"):
        tl.score_growth(fated, "mouse")


def test_scores_need_control_genes(fated):
    with pytest.raises(ValueError, match="could serve as their control"):
        tl.score_growth(fated, fated.var_names)
