import pytest

from sc_sbm.cli import main


def test_report(bridged, tmp_path, capsys):
    bridged[:, :0].copy().write_h5ad(source := tmp_path / "fitted.h5ad")
    before, output = source.read_bytes(), tmp_path / "ma page.html"
    assert main(["report", str(source), "-o", str(output), "--groupby", "line"]) == 0
    assert capsys.readouterr().out == f"Wrote {output}\n"
    assert "Types are those of <code>line</code>" in output.read_text(encoding="utf-8")
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("absent.h5ad", "page.html", "does not exist"),
        ("unfitted.h5ad", "page.html", "has no bridge"),
        ("absent.h5ad", "absent/page.html", "Cannot write"),
        ("unfitted.h5ad", "unfitted.h5ad", "must end in .html"),
    ],
)
def test_errors_are_one_line_and_leave_no_page(two_lines, tmp_path, capsys, source, output, message):
    two_lines().write_h5ad(tmp_path / "unfitted.h5ad")
    assert main(["report", str(tmp_path / source), "-o", str(tmp_path / output)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["unfitted.h5ad"]


def test_a_separator_reaches_the_clones(bridged, tmp_path, capsys):
    bridged.obs["clone"] = "a;b"
    bridged.write_h5ad(source := tmp_path / "fitted.h5ad")
    assert main(["report", str(source), "-o", str(tmp_path / "page.html"), "--separator", ""]) == 1
    assert "`separator` must be the text between two barcodes" in capsys.readouterr().err
