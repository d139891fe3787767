"""Renews constraints.txt with the newest versions that pyproject.toml allows."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent
HEADER = "# The versions that go into a wheelhouse. `make constraints` renews them.\n"


def requirements() -> list[str]:
    """Return all that a wheelhouse may hold, and the tools that build it."""
    settings = tomllib.loads((HERE.parent / "pyproject.toml").read_text())
    project = settings["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name != "dev"]
    groups = [["pip"], settings["build-system"]["requires"], project["dependencies"], *extras]
    return [need for group in groups for need in group]


def main() -> None:
    """Have pip choose the versions without installing them, and write them down."""
    options = ["--quiet", "--dry-run", "--ignore-installed", "--prefer-binary", "--report=-"]
    command = [sys.executable, "-m", "pip", "install", *options, *requirements()]
    chosen = [item["metadata"] for item in json.loads(subprocess.check_output(command))["install"]]
    pins = sorted(f"{package['name'].lower()}=={package['version']}\n" for package in chosen)
    (HERE / "constraints.txt").write_text(HEADER + "".join(pins))


if __name__ == "__main__":
    main()
