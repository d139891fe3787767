"""A user's files, run through their site, for the commands that analyse a whole record."""

import sys
from collections.abc import Sequence
from pathlib import Path

from edge_estimator.ingest.files.load import read_files
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SampleResult
from edge_estimator.site.replay import replay


def replayed(name: str, settings: SiteSettings, files: Sequence[Path]) -> list[SampleResult]:
    """The outcome of each sample. What was assumed or skipped on the way goes to stderr."""
    with read_files(settings, files) as loaded:
        outcomes = list(replay(name, settings, loaded.readings))
    for line in [*(f"note: {note}" for note in loaded.notes), *loaded.skipped.lines()]:
        print(line, file=sys.stderr)
    return outcomes
