"""Puts an estimate in words: the model's advice, or the reason why there is none."""

import math

from edge_estimator.models.protocol import Answer, Model
from edge_estimator.settings.daemon import Units
from edge_estimator.site.output.messages import Document
from edge_estimator.site.output.units import in_units
from edge_estimator.site.validity import PROVISIONAL


def answer_of(model: Model | None, estimate: Document, units: Units = "metric") -> Answer:
    """Return the answer for an estimate. Without a model's words, it gives the first values."""
    headline, detail, urgent = _metric_answer(model, estimate)
    return Answer(in_units(headline, units), in_units(detail, units), urgent)


def _metric_answer(model: Model | None, estimate: Document) -> Answer:
    reasons = estimate["reasons"]
    if not estimate["valid"]:
        why = [reason["message"] for reason in reasons if reason["code"] not in PROVISIONAL]
        return Answer("Not valid: " + why[0], " ".join(f"{text}." for text in why[1:]))
    values = estimate["values"]
    if not (answer := model and model.answer(values, estimate.get("conditions", {}))):
        first, *others = [_in_words(name, values[name]) for name in list(values)[:3]] or ["Valid"]
        answer = Answer(first, " · ".join(others))
    headline, detail = str(answer.headline), str(answer.detail)
    if not estimate["settled"]:
        waiting = next(reason["message"] for reason in reasons if reason["code"] in PROVISIONAL)
        headline, detail = f"{headline} (provisional)", f"{detail} The site is {waiting}.".lstrip()
    return Answer(headline, detail, bool(answer.urgent))


def _in_words(name: str, result: Document) -> str:
    value, sd, unit = result["value"], result["sd"], result["unit"]
    decimals = min(max(-math.floor(math.log10(sd or abs(value) / 100 or 1)), 0), 9)
    unit = "" if unit in ("", "1") else f" {unit}"
    return f"{name.replace('_', ' ')}: {value:,.{decimals}f}{unit}"
