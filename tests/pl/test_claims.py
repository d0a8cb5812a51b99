"""The page states a finding only if it holds, and pools only replicates."""

import html
import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from benchmarks import _biased, _cases
from sc_sbm import pl, tl
from sc_sbm._trust import checks, held_out, sensitivity
from sc_sbm.pl._page import comparison, transitions


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Write the report without its slowest parts, and return the text of each section."""
    for check in (held_out.held_out_day, sensitivity.resampling):
        monkeypatch.delitem(checks.CHECKS, check)
    for part in (comparison, transitions):
        monkeypatch.setattr(part, "N_REPEATS", 10)

    def sections(adata, **options):
        pl.report(adata, path := tmp_path / "page.html", **options)
        found = re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text(encoding="utf-8"), re.S)
        return {name: " ".join(html.unescape(re.sub("<.*?>", " ", part)).split()) for name, part in found}

    return sections


def sheet(samples, n=100):
    """Each sample is a replicate, a condition, a day, and the share of "up" if its cells have chosen."""
    obs = pd.DataFrame(samples, columns=["well", "arm", "day", "share"]).astype({"share": float})
    obs = obs.loc[obs.index.repeat(n)].reset_index(drop=True).rename(index=str)
    side = np.where(np.arange(len(obs)) % n < n * obs["share"], 1, -1) * obs["share"].notna().to_numpy()
    obs["type"] = np.array(["stem", "up", "down"])[side]
    x = np.random.default_rng(0).normal(size=(len(obs), 2)) + np.c_[obs["day"], 6 * side]
    return ad.AnnData(obs=obs, obsm={"X_pca": x})


def test_a_forced_flow_is_given_as_a_range_with_its_assumption(quick_fit, read):
    adata = quick_fit(_biased.overtaken(n_cells=400))
    row, text = tl.sensitivity(adata, "type").iloc[2], read(adata)
    assert f"1 → 0 is not settled: it takes 0% to {row['most']:.0%}" in text["verdict"]
    assert f"0% to {row['most']:.0%}: hinges on whether the types grow" in text["transitions"]
    assert "largest change" not in text["verdict"]
    assert "entropic transport plan" in text["methods"]


def test_cells_that_a_lineage_takes_to_come_from_outside_are_named(quick_fit, read):
    adata = _cases.from_counts([[120, 0, 0], [0, 80, 40]], 6 * np.eye(3, 5), np.random.default_rng(0))
    with pytest.warns(UserWarning, match="from outside"):
        quick_fit(adata, lineage={0: 1, 2: []}, lineage_key="type")
    assert "40 cells of '2' at time 1 are of a type that no earlier cell may become" in read(adata)["verdict"]


def test_the_last_counts_are_no_leaning_and_no_gene_foretells_them(quick_fit, read):
    adata = sheet([("", "", 0, None), ("", "", 1, 0.93)], n=200)
    adata.obsm["X_pca"][:200] *= 0.001
    adata = ad.AnnData(np.random.default_rng(1).random((400, 40)), obs=adata.obs, obsm=dict(adata.obsm))
    text = read(quick_fit(adata))
    assert "up (93%) and down (7%). These are counts" in text["verdict"]
    assert "most cells have no clear leaning" in text["verdict"]
    assert "day 0 0%" in text["fates"]
    assert "best foretell" not in text["verdict"]
    assert "Not shown" in text["genes"]


@pytest.mark.parametrize("priming", [0, 0.8])
def test_leanings_and_genes_count_from_the_day_that_held_out_genes_support(quick_fit, read, priming):
    text = read(quick_fit(_biased.late_choice(priming=priming, n_cells=250, n_genes=120)))
    assert re.search(r"\d+% of the cells of day \d lean clearly", text["verdict"])
    assert ("day 0 0%" in text["fates"]) == (priming == 0)
    assert ("The cells of day 0 are left out" in text["genes"]) == (priming == 0)
    assert "best foretell" in text["verdict"]


def test_terminal_is_suggested_until_it_is_used(quick_fit, read):
    adata = quick_fit(_biased.unfinished(n_cells=200))
    assert "50% of the cells are still '0', '1'" in read(adata)["verdict"]
    tl.fate_probabilities(adata, "type", terminal=[2, 3])
    text = read(adata)["verdict"]
    assert "are still" not in text
    assert "follows largely from a step that no snapshot shows" in text


def test_one_wild_type_and_one_knock_out_are_not_pooled(quick_fit, read):
    adata = sheet([("", arm, d, p if d else None) for arm, p in (("WT", 0.9), ("KO", 0.1)) for d in (0, 1)])
    text = read(quick_fit(adata, group_key="arm"), reference="WT")
    assert "the cells in WT are up (90%)" in text["verdict"]
    assert re.search(r"at day 1 in WT\..* → up 90%", text["transitions"])
    assert "at day 0 in WT. Each cell's likeliest up 90%" in text["fates"]
    assert "stem → up: 90%" in text["sankey"]
    assert "each group of 'arm' is a condition" in text["design"]
    assert "spread between replicates" not in text["methods"]


def test_a_difference_that_growth_could_make_is_no_finding(quick_fit, read):
    adata = sheet([("", "a", 0, 0.5), ("", "a", 1, 0.5), ("", "b", 0, 0.5), ("", "b", 1, 0.9)], n=200)
    text = read(quick_fit(adata, group_key="arm"))
    assert "no difference from a holds across the readings" in text["verdict"]
    assert "Hinges on whether the types grow" in text["comparison"]


@pytest.mark.parametrize("design", [{"group_key": "arm", "replicate_key": "well"}, {"group_key": "well"}])
def test_wells_that_end_early_take_no_part(quick_fit, read, design):
    samples = [("start", "start", 0, None)]
    for arm, share in (("mock", 0.8), ("x", 0.3)):
        samples += [(f"{arm}{d}{i}", arm, d, share if d == 4 else None) for d in (1, 4) for i in (0, 1)]
    adata = sheet(samples, n=50)
    adata.obs["condition"] = adata.obs["arm"]
    text = read(quick_fit(adata, control="start", **design))
    assert re.search(r"at day 4 in mock\..*The replicate is the unit.* → up 80%", text["transitions"])
    assert "in mock. Each cell's likeliest up 80%" in text["fates"]
    assert "30% against 80%" in text["comparison"]
    assert ("pooled by day" in text["design"]) == ("replicate_key" in design)
    assert ("Left out for lack of cells" in text["verdict"]) == ("replicate_key" not in design)


@pytest.mark.parametrize("design", ["replicate_key", "group_key"])
def test_a_donor_that_drops_out_is_named(quick_fit, read, design):
    samples = [(donor, "", day, 0.8 if day == 2 else None) for donor in "abc" for day in range(3)][:-1]
    adata = sheet(samples, n=50)
    adata.obs["donor"] = adata.obs["well"]
    text = read(quick_fit(adata, **{design: "donor"}))
    assert re.search(r"at day 2\..*The replicate is the unit.* → up 80%", text["transitions"])
    assert "Left out for lack of cells at time 0 or 2: 'c'" in text["verdict"]
    assert "comparison" not in text
