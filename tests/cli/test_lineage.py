import anndata as ad
import numpy as np
import pytest

from benchmarks import _biased
from sc_sbm import tl
from sc_sbm.cli import main
from sc_sbm.cli._lineage import read_lineage

TYPES = ["Progéniteur", "T, naive", 2, "NA"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('parent,child\nProgéniteur,"T, naive"\nProgéniteur,2\nNA,\n', "utf-8"),
        ('Progéniteur, "T, naive", 2.0\r\nNA\r\n', "utf-8-sig"),
        (
            "sep=;\nMy lineage;;\n\nNote;Children;Parent\nok;T, naive;Progéniteur \n;2;Progéniteur\n;-;NA",
            "cp1252",
        ),
        ("From\tTo\rProgéniteur\tT, naive\rProgéniteur\t2\rNA\tnone", "utf-16"),
    ],
)
def test_a_spreadsheet_is_read_however_it_was_saved(tmp_path, text, encoding):
    (path := tmp_path / "lineage.csv").write_bytes(text.encode(encoding))
    assert read_lineage(path, TYPES) == {"Progéniteur": ["T, naive", "2"], "NA": []}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parent,child\nNA,2\nprogeniteur,2\n", "Line 3 .* Did you mean 'Progéniteur'"),
        ("parent,child\n,2\n", "Line 2 .* has ''"),
        ("parent,child\n", "names no types"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (path := tmp_path / "lineage.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_lineage(path, TYPES)


def test_the_command_fits_a_lineage(tmp_path):
    _biased.overtaken(n_cells=200).write_h5ad(path := tmp_path / "cells.h5ad")
    (table := tmp_path / "lineage.csv").write_text("parent,child\n0,\n1,\n")
    flags = ["--lineage", table, "--lineage-key", "type", "--growth-penalty", "states"]
    assert main(list(map(str, ["fit", path, "-o", path, "--time-key", "day", *flags]))) == 0
    np.testing.assert_array_equal(tl.transitions(ad.read_h5ad(path), "type").round(9), np.eye(2))
