"""Run the tutorials again, each in a clean kernel, and save their outputs."""

from __future__ import annotations

import argparse
import base64
import io
import os
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent
# A warning's text matters to the reader; where the kernel kept the cell does not.
WARNING_PLACE = re.compile(r"^\S+\.py:\d+: (\w*Warning: .*)\n(?:  .*\n)?", flags=re.MULTILINE)


def shrink(png: str) -> str:
    """Give a picture a palette, which makes it about a third of the size."""
    smaller = io.BytesIO()
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image.quantize(256, method=Image.Quantize.FASTOCTREE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


def tidy(cell: nbformat.NotebookNode) -> None:
    """Keep what belongs to the tutorial, and drop progress bars and this machine's paths."""
    kept = []
    for output in cell.outputs:
        if output.get("name") == "stderr":
            warnings = WARNING_PLACE.findall(output.text)
            output.text = "".join(f"{text}\n" for text in warnings if not text.startswith("TqdmWarning"))
            if not output.text:
                continue
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = shrink(output.data["image/png"])
        kept.append(output)
    cell.outputs = kept


def main() -> None:
    """Run the named notebooks, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="notebooks without .ipynb (default: all)")
    parser.add_argument("--check", action="store_true", help="run without saving")
    options = parser.parse_args()
    for path in [FOLDER / f"{name}.ipynb" for name in options.names] or sorted(FOLDER.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            client = NotebookClient(
                notebook, timeout=900, record_timing=False, resources={"metadata": {"path": folder}}
            )
            # An inherited backend would keep the pictures out of the notebook.
            client.execute(env=os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"})
        for cell in notebook.cells:
            if cell.cell_type == "code":
                tidy(cell)
        notebook.metadata.pop("widgets", None)
        if not options.check:
            nbformat.write(notebook, path)
        print(f"Ran {path.name}")


if __name__ == "__main__":
    main()
