"""Presets, calibrations, and the recipes in the manual."""

import re

import pytest

from edge_estimator.ingest.files.load import read_files
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.ingest.reading import iso
from edge_estimator.settings.devices import devices
from edge_estimator.settings.load import load_settings
from tests.ingest.instruments import NOW, STAMP, THEN, reader, send, site, uplink
from tests.support.shared import ROOT

MANUAL = (ROOT / "docs/devices.md").read_text("utf-8")
START = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1]
FIELDS = MANUAL.partition("\n## Ships\n")[0] + (ROOT / "tests/ingest/recipes.md").read_text("utf-8")
"""The ships' recipes are run by the tests of their formats."""
RECIPES = re.findall(r"```toml\n([^\n]*(?:(?!```).)*)```\n\n```text\n(.*?)```", FIELDS, re.DOTALL)
WATER, HEAD = {"quantity": "water_content"}, {"quantity": "pressure_head"}


def test_every_recipe_has_an_example_and_every_device_a_row():
    assert len(RECIPES) == FIELDS.count("```toml") - 1
    for name, quantities in devices().items():
        (row,) = (line for line in MANUAL.splitlines() if line.startswith(f"| `{name}`"))
        assert all(f"`{quantity}`" in row for quantity in quantities)


@pytest.mark.parametrize(("recipe", "example"), RECIPES, ids=[r[1].split()[1] for r in RECIPES])
def test_a_recipe_reads_its_example_as_the_manual_says(recipe, example, tmp_path):
    (path := tmp_path / "site.toml").write_text(recipe if "kind =" in recipe else START + recipe)
    (settings,) = load_settings(path).sites.values()
    topic, payload, *expected = (line.split(maxsplit=1)[1] for line in example.splitlines())
    readings, skipped = MessageReader(settings).read(Message(topic, payload.encode(), NOW))
    shown = [
        f"{name} {value:.6g} {settings.sources[name].quantity.unit} at "
        + ("arrival" if time == NOW else iso(time))
        for name, time, value in readings
    ]
    assert (shown, skipped) == (expected, [])


def test_every_preset_is_valid():
    sensors = {
        f"{name} {quantity}": {
            "device": name,
            "quantity": quantity,
            **{k: {"field": "x", "calibration": {"scale": 1}}[k] for k in keys.get("needs", ())},
        }
        for name, quantities in devices().items()
        for quantity, keys in quantities.items()
    }
    assert all(source.settings.field for source in site(sensors).sources.values())


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [0.2]),
        ({"field": "other"}, [0.3]),
        ({"unit": "permille"}, [0.02]),
        ({"missing": [20]}, []),
        ({"calibration": {"offset": -2}}, [0.18]),
        ({"field": "other", "calibration": "topp"}, [0.4441]),
    ],
)
def test_each_key_of_a_preset_can_be_overridden(keys, values):
    probe = reader("ttn", a={**WATER, "device": "dragino-lse01", **keys})
    readings, _ = send(probe, uplink({"water_SOIL": "20.00", "other": 30}))
    assert [reading.value for reading in readings] == values


def test_a_dragino_that_sends_only_zeros_has_failed_but_zero_degrees_is_a_reading():
    dragino = {"device": "dragino-lse01"}
    probe = reader("ttn", w=WATER | dragino, t={"quantity": "soil_temperature", **dragino})
    assert send(probe, uplink({"water_SOIL": "0.00", "temp_SOIL": "0.00"})) == ([], ["no_reading"])
    assert ("t", THEN, 0) in send(probe, uplink({"water_SOIL": "9.00", "temp_SOIL": "0.00"}))[0]


TABLE = {**WATER, "unit": "%", "calibration": {"table": [[800, 0], [400, 40], [600, 10]]}}
CURVES = [
    ({**WATER, "unit": "%", "calibration": {"scale": 0.5, "offset": -10}}, 70, 0.25),
    ({**WATER, "calibration": {"polynomial": [0.1, 0.02, 0.001]}}, 10, 0.4),
    ({**WATER, "calibration": "topp"}, 20, 0.3454),
    (TABLE, 500, 0.25),
    (TABLE, 800, 0),
    ({**HEAD, "unit": "kPa"}, -98.0665, -10),
    ({**HEAD, "unit": "kPa suction"}, 98.0665, -10),
    ({**HEAD, "unit": "cm suction", "calibration": {"polynomial": [0, 0, 10]}}, 10, -10),
    ({**HEAD, "unit": "pF"}, 3, -10),
    ({"quantity": "air_temperature", "unit": "degF", "calibration": {"scale": 0.1}}, 500, 10),
]


@pytest.mark.parametrize(("keys", "sent", "value"), CURVES)
def test_a_calibration_and_a_unit_apply_alike_to_messages_and_files(keys, sent, value, tmp_path):
    settings, expected = site({"a": keys}), [("a", THEN, pytest.approx(value))]
    assert send(MessageReader(settings), {"a": sent, "time": STAMP}) == (expected, [])
    (path := tmp_path / "log.csv").write_text(f"time,a\n{STAMP},{sent}\n")
    with read_files(settings, [path]) as loaded:
        assert list(loaded.readings) == expected
    assert settings.sources["a"].convert.inverse(value) == pytest.approx(sent)


@pytest.mark.parametrize(
    ("keys", "sent", "advice"),
    [
        (TABLE, 1023, "outside the calibration"),
        ({**HEAD, "unit": "kPa"}, 35, 'unit = "kPa suction"'),
        ({**HEAD, "unit": "kPa suction"}, -35, "remove suction"),
    ],
)
def test_a_reading_that_the_settings_cannot_explain_is_refused(keys, sent, advice):
    readings, (skip,) = reader("json", a=keys).read(Message("t", b"%d" % sent, NOW))
    assert (readings, skip.reason, advice in skip.detail) == ([], "bad_value", True)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"device": "dragino-lse1"}, 'did you mean "dragino-lse01"'),
        ({"device": "decentlab-dl-tbrg"}, "reports no .*rain, rain_total"),
        ({"device": "decentlab-dl-smtp", "field": "x"}, "calibration: is required"),
        ({"calibration": "top"}, 'must be "topp"'),
        ({"calibration": "topp", "unit": "%"}, "remove unit"),
        ({"calibration": {"scale": 1, "polynomial": [0, 1]}}, "needs one of"),
        ({"calibration": {"scale": 0}}, "one value for every reading"),
        ({"calibration": {"scael": 1}}, 'did you mean "scale"'),
        ({"calibration": {"table": [[1, 0], [1, 1]]}}, "one reading twice"),
        ({"select": "id"}, "must be a table"),
    ],
)
def test_a_mistake_is_named(keys, problem):
    with pytest.raises(ValueError, match=problem):
        site({"a": WATER | keys})
