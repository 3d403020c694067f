"""Print pip constraints for the oldest release series that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["r"]:
    if found := re.fullmatch(r"([\w-]+)(?:\[\w+\])?>=([\d.]+)(?:,<[\d.]+)?", requirement):
        sys.stdout.write(f"{found[1]}=={found[2]}{'.*' * (found[2].count('.') < 2)}\n")
