"""A model's health: the tests of ``diagnose``, now and then, on a site's latest samples."""

import math
import zlib
from collections.abc import Sequence

from edge_estimator.analysis.diagnosis.checks import diagnose
from edge_estimator.analysis.diagnosis.explain import explain, moment
from edge_estimator.analysis.diagnosis.history import History
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SCHEMA, Document, SampleResult

_LEAST, _A_SENSOR, _MOST = 256, 64, 1024
"""Samples in the window. Many sensors get more, since each may report at its own times."""
_LONGEST_WAIT = 7 * 86400.0
_LEVEL = 0.01
"""Stricter than on a file, because the tests are repeated and a gateway has many sites."""


class ModelCheck:
    """Reports each time its window is new, and weekly for a site that is slower than that."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        window = min(max(_LEAST, _A_SENSOR * len(settings.built_model.measuring)), _MOST)
        self._name, self._history, self._window = name, History(settings, window), window
        # Sites that start together are first tested at different samples, which spreads the work.
        self._due = window - zlib.crc32(name.encode()) % (window // 2)
        self._read, self._reported = -math.inf, math.inf
        """The times of the last sample with a reading, and of the last report."""

    def take(self, outcomes: Sequence[SampleResult]) -> Document | None:
        """Note new or changed samples; the health message, if one is due."""
        if not outcomes:
            return None
        counted, now = self._read, outcomes[-1].step.time
        for outcome in outcomes:
            self._history.add(outcome)
            if outcome.normalized_innovations:
                self._read = outcome.step.time
                self._due -= self._read > counted
        self._reported = min(self._reported, now)
        if self._due > 0 and now - self._reported < _LONGEST_WAIT:
            return None
        self._due, self._reported = self._window, now
        return self._report()

    def _report(self) -> Document:
        diagnosis = diagnose(self._history.trace(), _LEVEL)
        times = diagnosis.trace.times
        failed = [
            {"test": c.test, "subject": c.subject, "input": c.input, "lag": c.lag}
            | {"size": round(c.size, 3), "p": float(f"{c.p:.2g}")}
            for c in diagnosis.failed
        ]
        return {
            "schema": SCHEMA,
            "site": self._name,
            "time": moment(times[-1]),
            "since": moment(times[0]),
            "verdict": diagnosis.verdict,
            "failed": failed,
            "summary": list(explain(diagnosis)),
        }
