"""Reference messages of real devices and bridges, with the readings that they hold."""

import base64
import json

import pytest

from edge_estimator.ingest.formats import FORMATS
from edge_estimator.ingest.messages import Message, MessageReader
from edge_estimator.models.units import conversion
from tests.ingest.instruments import THEN, site
from tests.ingest.station import at
from tests.support.shared import shared

WATER, SOIL, AIR, HUMIDITY = (
    "vwc_m3_m3",
    "soil_temperature_K",
    "air_temperature_K",
    "relative_humidity_1",
)
RAIN, TOTAL, RATE, TODAY = "rain_depth_m", "rain_counter_m", "rain_rate_m_s", "rain_today_m"
INDEX, COUNTS, SPEED = "moisture_index_1", "adc_counts", "speed_m_s"
LEVELS = range(8)
MEANINGS = {
    WATER: ("water_content", "m3/m3"),
    SOIL: ("soil_temperature", "K"),
    AIR: ("air_temperature", "K"),
    HUMIDITY: ("relative_humidity", "dimensionless"),
    RAIN: ("rain", "m"),
    TOTAL: ("rain_total", "m"),
    TODAY: ("rain_total", "m"),
    RATE: ("rain_rate", "m/s"),
    SPEED: ("pipe_velocity", "m/s"),
    "wind_speed_m_s": ("wind_speed", "m/s"),
    "matric_potential_Pa": ("pressure_head", "Pa"),
    "draft_m": ("hopper_level", "m"),
    "density_kg_m3": ("inflow_density", "kg/m3"),
    "velocity_m_s": ("pipe_velocity", "m/s"),
    **{f"soil_temperature_{i}_K": ("soil_temperature", "K") for i in LEVELS},
    **{f"moisture_index_{i}": ("water_content", "m3/m3") for i in LEVELS},
}
"""The quantity of each expected value and its unit; any other is a plain number."""
NO_MODEL_TAKES = {"ec_S_m", "air_pressure_Pa", "interval_s", "vacuum_Pa"}


def preset(device, *names):
    return {name: {"device": device} for name in names or (WATER, SOIL)}


def fields(form="json", **paths):
    """Each path may be followed by a unit."""
    parts = {name: path.split(" in ") for name, path in paths.items()}
    return {
        name: {"format": form, **{k: v for k, v in zip(("field", "unit"), p, strict=False) if v}}
        for name, p in parts.items()
    }


SMTP = {"device": "decentlab-dl-smtp"}
SENSORS = {
    "tts_dragino_se01lb_raw": {
        **preset("dragino-se01-lb"),
        **fields("ttn", relative_permittivity="Soil_dielectric_constant"),
    },
    "tts_dragino_se01lb": preset("dragino-se01-lb"),
    "tts_dragino": preset("dragino-lse01"),
    "tts_mac": preset("dragino-lse01"),
    "tts_normalized": fields("ttn", **{WATER: "soil.moisture in %", SOIL: "soil.temperature"}),
    "chirpstack_milesight": preset("milesight-em500-smtc"),
    "tts_milesight": preset("milesight-em500-smtc"),
    "tts_sensecap_s2104": preset("sensecap-s2104"),
    "tts_sensecap_s2105": preset("sensecap-s2105"),
    "tts_sensecap_s2120": preset("sensecap-s2120", AIR, HUMIDITY, "wind_speed_m_s", RATE, TOTAL),
    "tts_decentlab_dl_smtp": {
        name: {**SMTP, "field": f"soil_{what}_at_depth_{i}", "calibration": {"scale": 1}}
        for i in LEVELS
        for what, name in [
            ("moisture", f"moisture_index_{i}"),
            ("temperature", f"soil_temperature_{i}_K"),
        ]
    },
    "tts_decentlab_dl_trs12": preset("decentlab-dl-trs12"),
    "chirpstack_decentlab": preset("decentlab-dl-trs21", "matric_potential_Pa", SOIL),
    "tts_decentlab_dl_tbrg": preset("decentlab-dl-tbrg", RAIN, TOTAL),
    "zigbee2mqtt": fields(**{INDEX: "soil_moisture in %", SOIL: "temperature"}),
    "tasmota": fields(**{COUNTS: "ANALOG.A0", SOIL: "DS18B20.Temperature in degF"}),
    "esphome": fields(**{WATER: " in % vwc"}),
    "rtl433_per_field": fields(**{INDEX: " in %"}),
    "rtl433": {
        INDEX: {"field": "moisture", "unit": "%", "select": {"id": "00e123"}},
        COUNTS: {"field": "ad_raw", "select": {"id": "00e123"}},
        TOTAL: {"field": "rain_mm", "select": {"id": 57}},
        AIR: {"field": "temperature_C", "select": {"id": 57}},
    },
    "ecowitt2mqtt": {
        **fields(**{AIR: "temp in degF", HUMIDITY: "humidity", RATE: "rainrate in in/h"}),
        **fields(**{TODAY: "dailyrain in in", TOTAL: "totalrain in in"}),
        **fields(**{INDEX: "soilmoisture1 in %"}),
    },
    "campbell": fields("campbell", **{WATER: '"VWC(1)"', RAIN: "Rain_mm_Tot"}),
    "senml": fields("senml", **{WATER: "vwc", SOIL: "temp"}),
    "sparkplug": fields("sparkplug", density_kg_m3="Density", velocity_m_s="Velocity"),
    "signalk_delta": fields(
        "signalk", **{SPEED: "navigation.speedOverGround"}, draft_m="design.draft.current"
    ),
    "signalk": fields("signalk", **{SPEED: "navigation.speedOverGround"}),
    "telegraf_influx": fields("influx", **{WATER: "vwc", COUNTS: "adc"}),
    "telegraf": fields(**{WATER: "fields.vwc"}),
}
"""By the start of a sample's name; the first that fits counts."""


def message(sample, arrival):
    encoded = sample.get("encoding") == "base64"
    payload = base64.b64decode(sample["payload"]) if encoded else sample["payload"].encode()
    return Message(sample["topic"], payload, arrival)


def check(sample, samples):
    expect, given = sample["expect"], sample["expect"].get("given", {})
    keys = next(keys for start, keys in SENSORS.items() if sample["name"].startswith(start))
    meaning = {name: MEANINGS.get(name, ("number", "dimensionless")) for name in keys}
    sensors = {n: {"quantity": meaning[n][0], "topic": sample["topic"], **keys[n]} for n in keys}
    settings = site(sensors, timezone=given.get("timezone") or given.get("utc_offset") or "UTC")
    reader, arrival = MessageReader(settings), THEN + 7 * ("arrival" not in given)
    if "after" in given:
        reader.read(message(samples[given["after"]], arrival))
    readings, skipped = reader.read(message(sample, arrival))
    expected = {
        (name, at(part["time"][:-1]) if part["time"] else arrival): conversion(
            meaning[name][1], settings.sources[name].quantity.unit
        )(value)
        for part in (expect, *expect.get("series", ()))
        for name, value in part["values"].items()
        if name not in NO_MODEL_TAKES
    }
    assert {(name, time): value for name, time, value in readings} == pytest.approx(expected), (
        skipped
    )
    assert len(readings) == len(expected)
    assert not {skip.reason for skip in skipped} & {"unreadable", "bad_value"}


@pytest.mark.parametrize("sparkplug", [False, True])
def test_every_inbound_sample_gives_its_readings(sparkplug):
    if sparkplug and "sparkplug" not in FORMATS:
        pytest.skip("there is no sparkplug format")
    lines = shared("mqtt/samples.jsonl").read_text("utf-8").splitlines()
    samples = {sample["name"]: sample for sample in map(json.loads, lines)}
    del samples["homeassistant_device_discovery"]  # outbound
    for name, sample in samples.items():
        if name.startswith("sparkplug") == sparkplug:
            check(sample, samples)
