import pytest

from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from edge_estimator.site.replay import replay
from tests.support.sites import at

KEYS = """
model = {{ kind = "soil", texture = "{texture}" }}
sensors.probe = {{ quantity = "water_content", depth = "{depth} cm", topic = "farm/{probe}" }}
"""
TEMPLATE = '[templates.field]\ntable = "sites.csv"' + KEYS.replace("{{", "{").replace("}}", "}")
TABLE = "name,probe,texture,depth\nnorth,01,loam,10\nSüd,02,loam,10\nwest,03,loam,12.5\n"


@pytest.fixture
def load(tmp_path):
    def load(table=TABLE, config=TEMPLATE, encoding="utf-8"):
        (tmp_path / "sites.csv").write_bytes(table.encode(encoding))
        (tmp_path / "sites.toml").write_text(config)
        return load_settings(tmp_path / "sites.toml").sites

    return load


def test_a_row_behaves_like_the_site_written_out(load):
    written = "[sites.written]" + KEYS.format(texture="loam", depth=12.5, probe="03")
    sites = load(TABLE + "east,04,sand,12.5\n", written + TEMPLATE)
    readings = [reading for hour in range(3) for reading in at(hour, probe=0.25 - hour / 100)]
    estimates = {n: [o.estimate for o in replay("", s, readings)] for n, s in sites.items()}
    assert sites["west"].sources == sites["written"].sources
    assert estimates["west"] == estimates["written"]
    assert estimates["north"] != estimates["west"] != estimates["east"]


def test_sites_that_differ_only_in_topics_share_their_estimator(load):
    north, south, west = load().values()
    assert north.built_estimator is south.built_estimator is not west.built_estimator
    assert south.sensors["probe"].topic == south.sources["probe"].settings.topic == "farm/02"


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        ("Our fields, 2026\n\n" + TABLE.replace("name,probe", " Name , PROBE") + ",,,\n", "utf-8"),
        (TABLE.replace("depth\n", "depth,note\n").replace("5\n", '5,"wet,\nstony"\n'), "utf-8"),
        (TABLE.replace("west", "name,probe,texture,depth\nwest"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(load, table, encoding):
    sensors = {n: s.sensors["probe"] for n, s in load(table, encoding=encoding).items()}
    assert {name: (sensor.topic, sensor.depth) for name, sensor in sensors.items()} == {
        "north": ("farm/01", 0.1),
        "Süd": ("farm/02", 0.1),
        "west": ("farm/03", 0.125),
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("probe,", "device,", 'has no column "probe"; its header needs: depth, name, probe'),
        ("depth\n", "depth,Probe\n", 'two columns are "probe"'),
        ("west", "north", 'line 4: there is already a site "north"'),
        ("west", "a/b", "line 4: name: this name becomes part of a topic"),
        ("02", "", "line 3: probe is empty"),
        ("02", "1.23457E+15", "line 3: probe is 1.23457E.15, which a spreadsheet has rounded"),
        ("02", "#N/A", "line 3: probe is #N/A"),
        ("02", "a+", "line 3: templates.field.sensors.probe.topic: a wildcard"),
        ("02,loam", "02,lome", "line 3: templates.field.model.texture"),
        ("12.5", "12,5", "line 4: has more cells than the header"),
        ("12.5", "9000", "line 4: templates.field.model"),
        ("Süd", '"Süd', "line 3: a quote takes in the next rows"),
        (TABLE.partition("\n")[2], "", "has only a header"),
        (TABLE, "", "is empty"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(load, old, new, message):
    with pytest.raises(InputError, match=f"sites.csv: .*{message}"):
        load(TABLE.replace(old, new))


def test_a_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 3: name is not UTF-8; save"):
        load(encoding="cp1252")
