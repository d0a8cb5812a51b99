"""The page: what it says, on what data, and in a browser."""

import html
import json
import re
import shutil

import anndata as ad
import jinja2
import numpy as np
import pandas as pd
import pytest

from sc_sbm import pl, tl
from sc_sbm.pl._page import page

MARKUP = "<b>\"x\"</b></script><script>console.error('ran')</script>"
SECTIONS = ["verdict", "design", "motion", "fates", "transitions", "sankey", "genes", "settings", "methods"]
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


def sections(path):
    """Return the text of each section, in order."""
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text(encoding="utf-8"), re.DOTALL)
    return {name: " ".join(html.unescape(re.sub("<.*?>", "", part)).split()) for name, part in found}


def missing(path):
    return [name for name, text in sections(path).items() if "Not shown" in text]


@pytest.fixture(scope="module")
def written(two_lines, tmp_path_factory, contents):
    """The report on lines whose names, column and genes are markup."""
    adata, path = two_lines(), tmp_path_factory.mktemp("page") / "report.html"
    adata.obs["<i>"] = adata.obs["line"].replace({"a": MARKUP})
    adata.var["symbol"] = ["Clock", "<u>Gata1", "Spi1", "Actb"]
    tl.fit_bridge(adata, "day")
    tl.fate_probabilities(adata, "<i>")
    before, view = contents(adata), adata[:]
    pl.report(view, path, gene_symbols="symbol")
    assert view.is_view
    assert contents(adata) == before
    return adata, path


def test_the_page_says_what_the_tools_do(written):
    adata, path = written
    text = sections(path)
    assert list(text) == SECTIONS
    assert not missing(path)
    row = tl.transition_intervals(adata, "<i>").set_index(["source", "target"]).loc["b", "b"]
    assert (
        f"→ b {row['share']:.0%} ({100 * row['lower']:.0f}–{100 * row['upper']:.0f})" in text["transitions"]
    )
    best = tl.driver_genes(adata, "b", gene_symbols="symbol").iloc[0]
    assert f"{best['gene']} {best['correlation']:.2f}" in text["genes"]
    assert f"ε = {adata.uns['bridge']['params']['epsilon']:.3g}" in text["methods"]
    assert list(path.parent.iterdir()) == [path]


def test_labels_stay_text_and_nothing_is_linked(written):
    source = written[1].read_text(encoding="utf-8")
    assert not any(markup in source for markup in ('<b>"x"', "<script>console", "<u>", "<code><i>"))
    assert MARKUP in sections(written[1])["fates"]
    assert not re.search(r"https?:|src=|url\(", source)


@pytest.mark.skipif(shutil.which("chromium") is None, reason="Chromium is not installed")
def test_in_a_browser(written):
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for width in (1280, 375):
            tab, complaints, requests = browser.new_page(viewport={"width": width, "height": 800}), [], []
            tab.on("console", lambda message, log=complaints: log.append(message.text))
            tab.on("pageerror", lambda error, log=complaints: log.append(str(error)))
            tab.on("request", lambda request, log=requests: log.append(request.url))
            tab.goto(written[1].as_uri())

            def picture(name, tab=tab):
                return tab.evaluate(f"document.getElementById('{name}').toDataURL()")

            pictures = set()
            for place, time in (("10", "day 1"), ("20", "day 3"), ("0", "day 0")):
                tab.fill("#time", place)
                assert tab.inner_text("#now") == time
                pictures.add(picture("motion-map"))
            for fate in ("0", "1"):
                tab.check(f"input[name=fate][value='{fate}']")
                pictures.add(picture("fate-map"))
            assert len(pictures) == 5
            tab.click("#play")
            tab.locator("#now", has_text=re.compile(r"day 0\.")).wait_for()
            tab.locator(".column i").first.hover()
            assert tab.locator(".faded").count()
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert (complaints, requests) == ([], [written[1].as_uri()])
        browser.close()


def test_without_genes_labels_or_a_second_dimension(bridged, quick_fit, tmp_path):
    bare = ad.AnnData(obs=bridged.obs[["day"]], obsm={"X_pca": bridged.obsm["X_pca"][:, 1:2]})
    pl.report(quick_fit(bare, 0, 3), path := tmp_path / "bare.html")
    assert missing(path) == ["genes"]
    assert "Cluster 1" in sections(path)["fates"]
    assert "day 1 held out" in sections(path)["design"]


def test_conditions_with_a_control_dead_cells_and_other_ends(quick_fit, tmp_path):
    rng = np.random.default_rng(0)
    samples = [("start", "none", 0, 0.5)]
    samples += [(f"{arm}{n}", arm, 1, share) for arm, share in (("mock", 0.5), ("x", 0.9)) for n in (1, 2)]
    samples += [("x2", "x", 2, 0.9)]
    obs = pd.DataFrame(
        np.repeat(np.array(samples, object), 50, 0), columns=["sample", "condition", "day", "p"]
    )
    obs = obs.infer_objects().rename(index=str)
    side = np.tile(np.arange(50), len(samples)) < 50 * obs["p"].to_numpy()
    obs["type"] = np.where(obs["day"] == 0, "stem", np.where(side, "up", "down"))
    obs["rate"] = np.arange(len(obs)).clip(max=1.0)
    x = rng.normal(size=(len(obs), 2)) + np.c_[obs["day"], 4 * (2 * side - 1) * (obs["day"] > 0)]
    adata = ad.AnnData(obs=obs, obsm={"X_pca": x})
    quick_fit(adata, group_key="sample", control="start", growth_key="rate")
    pl.report(adata, path := tmp_path / "arms.html", groupby="type")
    text = sections(path)
    assert missing(path) == ["genes"]
    assert re.search(r"x: stem → up\s*9\d% against 5\d%", text["comparison"])
    assert "in mock" in text["transitions"]
    assert "replicate as the unit" in text["methods"]
    assert "nan" not in re.findall(r"\w+", " ".join(text.values()))
    data = re.search(r'type="application/json">(.*?)</script>', path.read_text(encoding="utf-8"))[1]
    assert json.loads(data, parse_constant=pytest.fail)["motion"]["times"][-1] == 2


def test_only_significant_differences_are_drawn_filled(quick_fit, tmp_path):
    rng, shares = np.random.default_rng(0), {"a": 0.5, "b": 0.5, "c": 0.95}
    obs = pd.DataFrame([(g, d, i) for g in shares for d in (0, 1) for i in range(80)]).rename(index=str)
    obs.columns = ["arm", "day", "number"]
    side = np.where(obs["number"] < 80 * obs["arm"].map(shares), 1, -1) * obs["day"]
    obs["type"] = np.array(["stem", "up", "down"])[side]
    adata = ad.AnnData(obs=obs, obsm={"X_pca": rng.normal(size=(480, 2)) + np.c_[obs["day"], 5 * side]})
    pl.report(quick_fit(adata, group_key="arm"), path := tmp_path / "arms.html")
    rows = re.findall(
        r'class="difference">\s*<span><b>(\w+).*?background:(#\w+)', path.read_text("utf-8"), re.S
    )
    assert {(arm, color != "#fff") for arm, color in rows} == {("b", False), ("c", True)}


@pytest.mark.parametrize("source", ["{{ row.clear }}", "{{ row['items'] }}"])
def test_a_template_cannot_reach_the_methods_of_a_mapping(source):
    template = page._template().environment.from_string(source)
    assert template.render(row={"clear": 0, "items": 0}) == "0"
    with pytest.raises(jinja2.UndefinedError):
        template.render(row={})


def test_a_file_on_disk_gives_the_same_page(written, tmp_path):
    adata, path = written
    adata.copy().write_h5ad(tmp_path / "cells.h5ad")
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    pl.report(backed, tmp_path / "backed.html", gene_symbols="symbol")
    backed.file.close()
    assert sections(tmp_path / "backed.html") == sections(path)


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("absent/page.html", {}, FileNotFoundError, "Cannot write"),
        ("page.h5ad", {}, ValueError, "must end in .html"),
        ("", {}, IsADirectoryError, "is a folder"),
        ("page.html", {"key": "other"}, KeyError, "fit_bridge first"),
        ("page.html", {"groupby": "lines"}, KeyError, "Did you mean 'line'"),
        ("page.html", {"layer": "logs"}, KeyError, "not in adata.layers"),
        ("page.html", {"condition_key": "line"}, ValueError, "varies within"),
    ],
)
def test_bad_input_is_refused_before_any_work(bridged, tmp_path, monkeypatch, name, options, error, message):
    monkeypatch.setattr(page, "run_checks", pytest.fail)
    with pytest.raises(error, match=message):
        pl.report(bridged, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_the_earlier_page(bridged, tmp_path, monkeypatch):
    (path := tmp_path / "page.html").write_text("earlier")

    def fill_the_disk(self, *_, **__):
        self.write_bytes(b"half")
        raise OSError("No space left")

    monkeypatch.setattr(page, "render", lambda *_: "whole")
    monkeypatch.setattr(type(path), "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        pl.report(bridged, path)
    assert [item.read_text() for item in tmp_path.iterdir()] == ["earlier"]
