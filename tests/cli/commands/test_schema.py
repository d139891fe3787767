"""The JSON Schemas, against an independent validator."""

import json
import tomllib
from functools import cache

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from edge_estimator.cli.app import app
from edge_estimator.ingest.reading import SECOND, Reading
from edge_estimator.models.registry import MODELS
from edge_estimator.models.review import Event
from edge_estimator.settings.load import load_settings
from edge_estimator.site.output.messages import encode, event_message
from edge_estimator.site.replay import replay
from edge_estimator.studies.simulation.instruments import plant_for
from tests.support.shared import ROOT
from tests.support.sites import START, at, tank

EXAMPLES = sorted([*ROOT.glob("config/*.toml"), *ROOT.glob("examples/*.toml")])


@cache
def printed(subject):
    return CliRunner().invoke(app, ["schema", subject]).stdout


@cache
def validator(subject):
    """Messages may gain keys later, but today's schema must know all of today's."""
    schema = json.loads(printed(subject))
    for shape in (schema, *schema["$defs"].values()) if subject != "config" else ():
        shape["additionalProperties"] = False
    return Draft202012Validator(schema)


def nodes(schema):
    yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(inner, dict | list):
            yield from nodes(inner)


@pytest.mark.parametrize("subject", ["config", "estimate", "event"])
def test_each_is_a_schema_that_says_something_of_every_key(subject):
    Draft202012Validator.check_schema(schema := json.loads(printed(subject)))
    tables = [node["properties"] for node in nodes(schema) if "properties" in node]
    assert [key for table in tables for key, field in table.items() if not field] == []
    assert '"ge"' not in printed(subject)


@pytest.mark.parametrize("kind", MODELS)
def test_every_models_estimates_fit(kind):
    name, site = load_settings(ROOT / f"config/{kind}.toml").pick_site(None)
    plant = plant_for(site)
    times = [START / SECOND + step * plant.interval for step in range(8)]
    readings = [
        Reading(sensor, round(truth.time * SECOND), value)
        for truth in plant.run(times, np.random.default_rng(0))
        for sensor, value in truth.readings.items()
    ]
    estimates = [json.loads(encode(outcome.estimate)) for outcome in replay(name, site, readings)]
    assert len(estimates) == len(times)
    for estimate in estimates:
        validator("estimate").validate(estimate)
    assert not validator("estimate").is_valid({**estimates[0], "values": {"x": {"value": 1}}})


def test_failures_and_events_fit():
    site = tank("rain")
    site.built_model.prior = None
    outcomes = list(replay("pond", site, [*at(0, level=1, rain=0), *at(9, rain=900)]))
    assert outcomes[0].estimate["status"] == "failed"
    figures = Event("load_finished", "done", values={"x": {"value": 1.0, "sd": 0.1, "unit": "t"}})
    events = [event_message(figures, "ship", START), *(e for o in outcomes for e in o.events)]
    assert {event["kind"] for event in events} == {"load_finished", "reset", "sensor_fault"}
    for outcome in outcomes:
        validator("estimate").validate(json.loads(encode(outcome.estimate)))
    for event in events:
        validator("event").validate(json.loads(encode(event)))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_example_configuration_fits(path):
    validator("config").validate(
        json.loads(json.dumps(tomllib.loads(path.read_text()), default=str))
    )


@pytest.mark.parametrize(
    "change",
    [
        {"model": "soyl"},
        {"model": {"kind": "soil", "cells": 2}},
        {"model": {"kind": "soil", "grain_density": 2650}},
        {"model": {"kind": "soil", "root_depth": "deep"}},
        {"estimator": {"kind": "ukf", "particles": 100}},
        {"estimator": {"kind": "cascade", "stages": ["ukf", {"kind": "pf", "particle": 9}]}},
        {"learn": {"parameters": "n"}},
        {"sensors": {"probe": {"quantity": "inflow"}}},
        {"late_windows": "1 h"},
    ],
    ids=str,
)
def test_a_mistake_in_a_configuration_is_found(change):
    sensors = {"probe": {"quantity": "water_content", "depth": "10 cm"}}
    site = {"model": {"kind": "soil", "texture": "loam"}, "sensors": sensors}
    assert validator("config").is_valid({"sites": {"north": site}})
    assert not validator("config").is_valid({"sites": {"north": site | change}})
