"""An index on disk of each site's retained topics, so that they can be cleared later."""

import json
import os
from pathlib import Path

from pydantic import TypeAdapter

from edge_estimator.service.logs import log

FILE = "retained.json"

Topics = dict[str, dict[str, str]]
"""A site's topics. A discovery topic has the platform of each entity that it ever announced."""


def read_index(folder: Path) -> dict[str, Topics]:
    """Return the topics by site. If the file is lost, old topics are merely not cleared."""
    try:
        text = (folder / FILE).read_bytes()
        return TypeAdapter(dict[str, Topics]).validate_json(text)
    except FileNotFoundError:
        return {}
    except (OSError, ValueError):
        log.warning("cannot read which topics are retained", file=str(folder / FILE))
        return {}


def write_index(folder: Path, sites: dict[str, Topics]) -> None:
    """Replace the file atomically. This blocks."""
    if not sites:
        (folder / FILE).unlink(missing_ok=True)
        return
    with (temp := folder / f"{FILE}.new").open("w") as file:
        json.dump(sites, file)
        file.flush()
        os.fsync(file.fileno())
    temp.replace(folder / FILE)
