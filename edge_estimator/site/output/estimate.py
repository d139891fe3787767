"""Assembles a sample's estimate from its numbers, its sensors' findings and the decision."""

import math

from edge_estimator.ingest.reading import iso
from edge_estimator.models.review import Guess, widened
from edge_estimator.settings.site import SiteSettings
from edge_estimator.site.health import WORKING
from edge_estimator.site.health.innovations import InnovationTest
from edge_estimator.site.output.messages import SCHEMA, Document
from edge_estimator.site.output.propagation import rounded, to_tenths
from edge_estimator.site.output.report import Report
from edge_estimator.site.state import Turn
from edge_estimator.site.validity import decide

_DISSENT = 0.4
"""The share of the gap between two opinions that counts as an error of their blend."""


class EstimateWriter:
    """Writes one site's estimates as they are published."""

    def __init__(self, name: str, settings: SiteSettings, test: InnovationTest) -> None:
        self._name, self._kind, self._test = name, settings.chosen_estimator.kind, test
        self._sensors = [sensor.name for sensor in settings.built_model.measuring]
        self._stale_after = settings.stale_seconds

    def __call__(self, turn: Turn, time: int, report: Report) -> Document:
        review, findings, values = turn.review, turn.findings, report.sections["values"]
        for name in values.keys() & review.unobserved:
            values[name]["observed"] = False
        degraded = {finding.status for finding in findings.values()} - {"ok", "waiting"}
        measured = any(
            findings[name].status in WORKING
            and turn.health[name].is_current(time, self._stale_after)
            for name in self._sensors
        )
        decision = decide(turn, measured)
        withheld = {} if decision["valid"] else dict.fromkeys(review.commands, False)
        outlook = {name: to_tenths(days) for name, days in review.outlook.items()}
        return {
            "schema": SCHEMA,
            "site": self._name,
            "time": iso(time),
            "estimator": self._kind,
            "status": "degraded" if degraded and turn.status == "ok" else turn.status,
            **decision,
            **({"conditions": {**review.conditions, **withheld}} if review.conditions else {}),
            **report.sections,
            "values": widened(values, review.errors) if review.errors else values,
            **({"outlook": outlook} if outlook else {}),
            "sensors": self._describe_sensors(turn, report),
        }

    def _describe_sensors(self, turn: Turn, report: Report) -> Document:
        innovations = turn.update.innovation.tolist() if turn.update else report.expected  # NaN
        sensors = {}
        for index, name in enumerate(self._sensors):
            finding, reading = turn.findings[name], turn.readings.get(name)
            expected, sd = report.expected[index], report.expected_sd[index]
            if guess := turn.review.guesses.get(name):
                expected, sd = _blend(expected, guess, turn.noise[index])
            expected = rounded(expected + finding.offset)
            ratio = turn.ratios.get(name, math.nan)
            if reading is not None and math.isnan(ratio):
                ratio = self._test.ratio(index, reading, reading - expected, sd)
            sensors[name] = {
                "reading": reading,
                "estimate": _or_null(expected),
                "sd": _or_null(sd),
                "innovation": _or_null(rounded(innovations[index])),
                "test_ratio": _or_null(rounded(max(ratio, finding.ratio))),
                "status": finding.status,
            }
            if finding.offset:
                sensors[name]["offset"] = rounded(finding.offset)
        return sensors


def _blend(expected: float, guess: Guess, noise: float) -> tuple[float, float]:
    """Return the blend of two opinions, and an sd that widens as they part."""
    gap = guess.value - expected
    return expected + guess.weight * gap, rounded(math.hypot(guess.sd, _DISSENT * gap, noise))


def _or_null(number: float) -> float | None:
    return number if math.isfinite(number) else None
