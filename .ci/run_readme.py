"""Run the README's Python blocks in order, as a reader would."""

import contextlib
import re
import tempfile
from pathlib import Path

text = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
blocks = re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL)
if not blocks:
    raise SystemExit("The README has no Python block.")
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec(compile("\n".join(blocks), "README.md", "exec"), {})
print(f"Ran {len(blocks)} blocks of the README.")
