import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

from sc_sbm._anndata.clones import read_clones

CLONE = np.arange(240) % 40
# Each clone has three tags, of which a cell shows one or two.
SEEN = [(0,), (0, 2), (2, 1), (1,), (1, 0), ()]
TAGS = [[f"T{clone}{'abc'[tag]}" for tag in SEEN[row // 40]] for row, clone in enumerate(CLONE)]


def sisters(values, **options):
    adata = AnnData(obs=pd.DataFrame(index=pd.RangeIndex(240).astype(str)))
    (adata.obsm if getattr(values, "ndim", 1) == 2 else adata.obs)["tags"] = values
    members = read_clones(adata, "tags", **options)
    return (members @ members.T).toarray()


@pytest.mark.parametrize(
    ("write", "separator"),
    [
        (";".join, ";"),
        (lambda tags: ", ".join(tags) or "n/a", ","),
        (lambda tags: "/".join(tags * 2) or "N/A", "/"),
        (lambda tags: "-".join(tags) or "-1", "-"),
        (str, ","),
        (list, None),
        (set, None),
        (lambda tags: np.array(tags) if tags else None, None),
    ],
)
def test_several_barcodes_for_a_cell(write, separator):
    shared = [[len({*one} & {*other}) for one in TAGS] for other in TAGS]
    values = pd.Series([write(tags) for tags in TAGS], dtype=object).array
    np.testing.assert_array_equal(sisters(values, separator=separator), shared)
    if separator is not None:
        with pytest.warns(UserWarning, match=f"several barcodes.*`separator='{separator}'`"):
            sisters(pd.Categorical(values))


@pytest.mark.parametrize("name", ["clone {}", "mouse1|c{}", "clone_{}", "IGH:CAR{0}W;IGK:CQ{0}F", "AAC-{}"])
def test_a_name_may_have_parts(name):
    np.testing.assert_array_equal(sisters([name.format(c) for c in CLONE]), CLONE[:, None] == CLONE)


@pytest.mark.parametrize("words", [["No_contig"], [0], ["no tag", "ambiguous"]], ids=str)
def test_clones_that_dwarf_the_rest_are_named(words):
    values = np.array([*words * (100 // len(words)), *(1 + np.arange(140) // 3)], dtype=object)
    with pytest.warns(UserWarning, match=f"100 of the 240 cells .* clones? '{words[0]}'.*usual clone has 3"):
        sisters(values)


def test_unequal_clones_are_no_cause_for_alarm():
    sizes = [22, 18, 15, 10, 8, 7, *[4] * 10, *[1] * 120]
    assert sisters(np.repeat(np.arange(len(sizes)), sizes)).sum() == np.square(sizes).sum()


@pytest.mark.parametrize(("rate", "lost"), [(0.7, 0), (0.7, -1), (0.2, 0)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, lambda x: x > 0])
def test_edit_characters_are_refused(rate, lost, form):
    rng = np.random.default_rng(0)
    edits = (rng.integers(1, 30, (40, 20)) * (rng.random((40, 20)) < rate))[CLONE]
    edits[rng.random(edits.shape) < 0.05] = lost
    with pytest.raises(ValueError, match=r"no matrix of cells × clones.*edit characters"):
        sisters(form(edits))


def test_molecule_counts_of_a_few_clones_with_several_barcodes_are_not():
    bears = np.eye(3)[np.arange(240) % 3].repeat(4, axis=1)
    counts = bears * np.random.default_rng(0).integers(1, 20, bears.shape)
    np.testing.assert_array_equal(sisters(counts), bears @ bears.T)


@pytest.mark.parametrize("separator", ["", 1, [";"]])
def test_a_separator_is_text(separator):
    with pytest.raises(ValueError, match="`separator` must be the text between two barcodes"):
        sisters(CLONE, separator=separator)
