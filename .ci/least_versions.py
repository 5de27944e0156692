"""Prints pip constraints that hold each requirement of pyproject.toml at its least version."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in group:
        if found := re.match(r"([\w.-]+)(\[.*\])?>=([\w.]+)", requirement):
            print(f"{found[1]}=={found[3]}")
