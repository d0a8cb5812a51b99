"""Print the oldest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

# CI has one build of torch for every environment: the others bring gigabytes of CUDA.
NOT_PINNED = {"torch"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [project["optional-dependencies"][extra] for extra in ("cellrank", "scvelo", "dask")]
for requirement in [*project["dependencies"], *(line for extra in extras for line in extra)]:
    bound = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bound and bound[1] not in NOT_PINNED:
        print(f"{bound[1]}=={bound[2]}")
