import tomllib

import pytest

from edge_estimator.ingest.autoconfig.fields import Field, Sampler, leaves
from edge_estimator.ingest.autoconfig.site import draft_site
from edge_estimator.settings.errors import InputError
from edge_estimator.settings.site import SiteSettings


def drafted(columns, **live):
    fields = [Field(name, values, {"column": name}) for name, values in columns.items()]
    fields += [Field(name, values, {"topic": "t", "field": name}) for name, values in live.items()]
    text = draft_site(fields).toml()
    (site,) = tomllib.loads(text)["sites"].values()
    return text, SiteSettings(**site)


@pytest.mark.parametrize(
    ("name", "values", "quantity", "unit", "depth"),
    [
        ("VWC_30cm_Avg", [0.31], "water_content", "m3/m3", 0.3),
        ("Soil Moisture Percent -4in (pct)", [0.9], "water_content", "%", 0.1016),
        ("SMS.I-1:-8 (pct)  (loam)", [31], "water_content", "%", 0.2032),
        ("North_SM_230", [31], "water_content", "%", 2.3),
        ("water_SOIL", [31], "water_content", "%", 0.1),
        ("Water Content, m³/m³ (LBL: 1 meter)", [0.3], "water_content", "m3/m3", 1),
        ("sensor.bed_moisture_temperature", [12], "soil_temperature", "degC", None),
        ("T_5cm_Avg", [12], "soil_temperature", "degC", 0.05),
        ("AirTemp", [55, 80], "air_temperature", "degF", None),
        ("temperature_F", [20], "air_temperature", "degF", None),
        ("Rain_in_Tot", [0, 0.2, 0, 0], "rain", "in", None),
        ("rain", [7, 7, 7.2, 9], "rain_total", "mm", None),
        ("matric potential 20 cm", [-33], "pressure_head", "kPa", 0.2),
        ("mass", [3056], "hopper_mass", "t", None),
        ("BOD5", [8], "bod", "mg/L", None),
    ],
)
def test_a_name_and_its_values_give_a_valid_sensor(name, values, quantity, unit, depth):
    _, site = drafted({name: values, "battery": [3.6]})
    (sensor,) = site.sensors.values()
    assert (sensor.column, sensor.quantity, sensor.unit) == (name, quantity, unit)
    assert sensor.depth == pytest.approx(depth)


def test_a_guess_is_marked_and_what_is_stated_is_not():
    text, _ = drafted({"moisture (%)": [30]})
    marked = {line.split()[0] for line in text.splitlines() if "# GUESS" in line}
    assert marked == {"kind", "texture", "quantity", "depth"}


def test_dead_and_doubled_sensors_are_written_as_comments():
    columns = {"a_vwc_10": [0.3], "b_vwc_10": [0.2], "a_vwc_30": [-0.4], "a_vwc_50": [], "id": [1]}
    text, site = drafted(columns)
    assert [sensor.column for sensor in site.sensors.values()] == ["a_vwc_10"]
    assert text.count("# Left out") == 3
    assert 'Not used: "id"' in text


def test_a_ship_gets_its_pipes_and_the_options_that_its_gauges_need():
    pipes = {
        f"{side}_{k}": [v] for side in ("ps", "sb") for k, v in (("velocity", 5), ("rho", 1.3))
    }
    _, site = drafted({"level": [8], "displacement": [15000], **pipes})
    assert [site.sources[name].sensor.options.get("pipe") for name in site.sensors] == [
        None,
        None,
        "ps",
        "ps",
        "sb",
        "sb",
    ]


def test_any_header_is_written_safely():
    name = 'vwc "a"\n[mqtt]\x7f\x1b\\'
    text, site = drafted({name: [0.3], name.replace("vwc", "x"): [1]})
    assert site.sensors["moisture"].column == name
    assert text.replace("\n", "").isprintable()


def test_unknown_names_are_listed():
    with pytest.raises(InputError, match='none of "ch1"'):
        drafted({"ch1": [1]})


def test_paths_reach_every_value():
    found = dict(leaves({"a": {"b c": 1}, "d": [{"e": "2"}]}))
    assert found == {'a."b c"': 1, "d[0].e": "2"}


def found_by(site):
    return [(sensor.field, sensor.column) for sensor in site.sensors.values()]


def test_columns_join_live_fields_by_depth_or_as_the_only_ones_and_the_rest_is_kept():
    columns = {"vwc_10cm": [30], "vwc_30cm": [31], "vwc_60cm": [32], "rain": [0], "wind": [2]}
    _, site = drafted(columns, sm_4in=[30], sm_30cm=[31], precip=[0])
    joined = [("sm_4in", "vwc_10cm"), ("sm_30cm", "vwc_30cm"), ("precip", "rain")]
    assert found_by(site) == [(None, "vwc_60cm"), (None, "wind"), *joined]


def test_a_ships_meters_join_their_columns_pipe_by_pipe():
    pipes = {f"{s}_{k}": [v] for s in ("ps", "sb") for k, v in (("velocity", 5), ("rho", 1.3))}
    _, site = drafted({"level": [8], **pipes}, level=[8], **pipes)
    assert found_by(site) == [(name, name) for name in ("level", *pipes)]


def test_a_sample_is_spread_evenly_and_ends_with_the_last_value():
    sampler = Sampler()
    for value in range(5002):
        sampler.add(value)
    assert sampler.values == [*range(0, 5002, 4), 5001]


@pytest.mark.parametrize(
    ("columns", "joined"),
    [
        ({"vwc_30cm (m3/m3)": [0.3]}, True),
        ({"vwc_30cm": [0.3]}, False),  # its fractions would be read as percent
        ({"vwc_30cm": [30], "vwc_60cm": [30]}, False),
    ],
)
def test_a_column_joins_a_live_probe_only_where_that_is_safe(columns, joined):
    _, site = drafted(columns, moisture=[30])
    assert any(all(keys) for keys in found_by(site)) == joined
    assert len(site.sensors) == len(columns) + (not joined)
