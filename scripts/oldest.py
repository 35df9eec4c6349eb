"""Print constraints that pin each dependency to the lower bound that pyproject.toml gives it."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["surveys"], *extras["cluster"]]:
    bounded = re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bounded is None:
        raise SystemExit(f"{requirement} has no lower bound. Give it one in pyproject.toml.")
    print(f"{bounded[1]}=={bounded[2]}")
