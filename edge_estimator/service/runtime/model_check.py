"""Testing a model's fit regularly: the tests of ``diagnose`` on a site's latest samples."""

import math
import zlib
from collections.abc import Sequence

from edge_estimator.analysis.diagnosis.checks import diagnose
from edge_estimator.analysis.diagnosis.explain import explain, moment
from edge_estimator.analysis.diagnosis.history import History
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.output.messages import SCHEMA, Document, SampleResult

_LEAST, _PER_SENSOR, _MOST = 256, 64, 1024
"""Samples in the window. Many sensors get more, since each may report at its own times."""
_LONGEST_WAIT = 7 * 86400.0
_LEVEL = 0.01
"""The significance level. It is stricter than on a file, since the tests are repeated."""


class ModelCheck:
    """Tests one site whenever its window has filled with new samples, and at least weekly."""

    def __init__(self, name: str, settings: SiteSettings) -> None:
        window = min(max(_LEAST, _PER_SENSOR * len(settings.built_model.measuring)), _MOST)
        self._name, self._history, self._window = name, History(settings, window), window
        # Sites that start together are first tested at different samples, which spreads the work.
        self._due = window - zlib.crc32(name.encode()) % (window // 2)
        self._read, self._reported = -math.inf, math.inf
        """The times of the last sample with a reading, and of the last report."""

    def take(self, results: Sequence[SampleResult]) -> Document | None:
        """Take new or changed samples, and return the ``health`` message if one is due."""
        if not results:
            return None
        counted, now = self._read, results[-1].step.time
        for result in results:
            self._history.add(result)
            if result.normalized_innovations:
                self._read = result.step.time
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
            | {"size": round(c.size, 3), "effect": round(c.effect, 3), "p": float(f"{c.p:.2g}")}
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
