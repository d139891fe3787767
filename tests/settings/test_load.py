import pytest

from edge_estimator.settings.errors import InputError
from edge_estimator.settings.load import load_settings
from tests.support.shared import ROOT

SITE = """
[sites.north]
model = { kind = "soil", texture = "loam" }
late_window = "90 min"
[sites.north.sensors.shallow]
quantity = "water_content"
unit = "%"
depth = "10 cm"
noise = "2 %"
topic = "farm/probe"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "site.toml")

    return load


def test_units_are_converted_and_paths_start_at_the_file(load, tmp_path):
    settings = load(SITE)
    site = settings.sites["north"]
    source = site.sources["shallow"]
    assert (site.late_seconds, source.sensor.depth, source.sensor.noise) == (5400, 0.1, 0.02)
    assert source.convert(27.3) == 0.273
    assert settings.storage.path == tmp_path / "state"


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_every_example_is_valid(path):
    assert load_settings(path).sites


def test_the_environment_overrides_the_file(load, monkeypatch):
    monkeypatch.setenv("EDGE_ESTIMATOR_MQTT__PORT", "1999")
    monkeypatch.setenv("EDGE_ESTIMATOR_MQTT__PASSWORD", "12345")
    monkeypatch.setenv("EDGE_ESTIMATOR_SITES__NORTH__LATE_WINDOW", "3 h")
    settings = load('[mqtt]\nport = 1\nusername = "me"' + SITE)
    assert (settings.mqtt.port, settings.mqtt.username) == (1999, "me")
    assert settings.mqtt.password.get_secret_value() == "12345"
    assert settings.sites["north"].late_seconds == 3 * 3600


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("EDGE_ESTIMATOR_MQTT_HOST", "set EDGE_ESTIMATOR_MQTT__HOST"),
        ("EDGE_ESTIMATOR_MQTT__PORT", "EDGE_ESTIMATOR_MQTT__PORT: mqtt.port: must be"),
        ("EDGE_ESTIMATOR_MQTT__PASWORD", 'did you mean "password"'),
        ("EDGE_ESTIMATOR_MQTT", "set one key"),
    ],
)
def test_a_bad_variable_is_named_and_its_value_is_not(load, monkeypatch, variable, message):
    monkeypatch.setenv(variable, "hunter2")
    with pytest.raises(InputError, match=message) as error:
        load(SITE)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("late_window", "late_windw", 'sites.north.late_windw: unknown key; did you mean "late_w'),
        ("texture", "textur", 'sites.north.model.textur: unknown key; did you mean "texture"'),
        ("topic", "topik", 'shallow.topik: unknown key; did you mean "topic"'),
        ('"soil"', '"soyl"', 'model.kind: "soyl" is unknown; did you mean "soil"'),
        ('"soil"', '"no.such:Model"', "model.kind: cannot load"),
        ('"water_content"', '"moisture"', "shallow.quantity: the soil model takes no"),
        ('unit = "%"', 'unit = "kg"', 'shallow.unit: "kg" does not convert to m3/m3'),
        ('"10 cm"', '"10 kg"', "shallow.depth: .* does not convert to m"),
        ('"10 cm"', '"10 zm!"', "shallow.depth: .* is not a known unit"),
        ('"10 cm"', '"0,1 m"', "shallow.depth: .* write decimals with a point"),
        ('"10 cm"', "nan", "shallow.depth: expected a finite number"),
        ('"10 cm"', "10 cm", r"line 8.*put text and units in quotes"),
        ('"10 cm"', "\u201c10 cm\u201d", "line 8.*curly quotes"),
        ('depth = "10 cm"', "", "shallow.depth: is required"),
        ('"2 %"', "0", "shallow.noise: must be above zero"),
        ('"2 %"', "2", 'shallow.noise: with no unit this is 2 m3/m3; write "2 %"'),
        ('"90 min"', '"-1 h"', "late_window: must be greater than or equal to 0 s; check"),
        ('"loam"', '"loam", depth = 150', "model.depth: .* 50 m; .* SI if you give none"),
        ('"loam"', '"loam", field_capacity = 31', 'field_capacity: .* 1; .* like "30 %"'),
        ('"loam"', '"loam", latitude = 91', "latitude: must be less than or equal to 90$"),
        ("farm/probe", "farm/#/probe", "shallow.topic: a wildcard must fill a level"),
        ("farm/probe", "$share/a/probe", "shallow.topic: a shared subscription"),
        ("sites.north", 'sites."a/b"', "sites.a/b: this name becomes part of a topic"),
        ('late_window = "90 min"', 'timezone = "Mars"', 'timezone: "Mars" is not a time zone'),
        ('late_window = "90 min"', 'estimator = "cascade"', "sites.north.estimator: "),
        ("\n[sites.north]", '_env_file = "x"\n[sites.north]', "_env_file: unknown key"),
        (
            "\n[sites.north]",
            'mqtt.host = "tcp://a:1883"\n[sites.north]',
            "mqtt.host: must be a bare",
        ),
        ("\n[sites.north]", 'mqtt.password = "x"\n[sites.north]', "mqtt.username: is required"),
        (SITE, "", "sites: is required"),
    ],
)
def test_a_mistake_is_named_with_its_fix(load, old, new, message):
    with pytest.raises(InputError, match=f"site.toml: .*{message}"):
        load(SITE.replace(old, new))


def test_a_bare_noise_that_makes_sense_in_si_is_taken_so(load):
    source = load(SITE.replace('"2 %"', "0.02")).sites["north"].sources["shallow"]
    assert source.sensor.noise == 0.02


def test_a_tensiometers_noise_may_be_written_in_its_own_unit(load):
    site = SITE.replace("water_content", "pressure_head").replace('%"', 'kPa suction"')
    source = load(site).sites["north"].sources["shallow"]
    assert source.sensor.noise == pytest.approx(2 / 9.80665)
    with pytest.raises(InputError, match='this is 2 m; write "2 kPa"'):
        load(site.replace('"2 kPa suction"', "2"))


def test_the_embedded_broker_refuses_a_space_in_a_topic_before_it_starts(load):
    with pytest.raises(InputError, match=r"shallow\.topic: the embedded broker takes no spaces"):
        load("mqtt.embedded = true" + SITE.replace("farm/probe", "my farm"))


@pytest.mark.parametrize(
    "line", ["password = hunter2", 'password = ["hunter2"]', 'pasword = "hunter2"']
)
def test_an_error_never_quotes_a_password(load, line):
    with pytest.raises(InputError) as error:
        load(f'[mqtt]\nusername = "me"\n{line}' + SITE)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_from_another_editor_reads_the_same(load, encoding, newline):
    text = SITE.replace("farm", "pré").replace("\n", newline)
    assert load(text, encoding).sites["north"].sensors["shallow"].topic == "pré/probe"


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 10 is not UTF-8; save the file as UTF-8"):
        load(SITE.replace("farm", "pré"), "cp1252")


def test_a_site_must_be_named_only_when_there_are_several(load):
    assert load(SITE).pick_site(None)[0] == "north"
    both = load(SITE + SITE.replace("north", "south"))
    with pytest.raises(InputError, match="add --site, one of: north, south"):
        both.pick_site(None)
    with pytest.raises(InputError, match='did you mean "south"'):
        both.pick_site("sout")


def test_only_sites_that_are_alike_share_a_model(tmp_path):
    def site(name, texture="loam", depth=0.1, more=""):
        return (
            f'[sites.{name}]\nmodel = {{ kind = "soil", texture = "{texture}" }}\n{more}\n'
            f'sensors.p = {{ quantity = "water_content", depth = {depth}, topic = "{name}" }}\n'
        )

    others = site("c", "sand"), site("d", depth=0.2), site("e", more="learn.biases = true")
    (path := tmp_path / "sites.toml").write_text(site("a") + site("b") + "".join(others))
    first, twin, *rest = (s.built_estimator for s in load_settings(path).sites.values())
    assert twin is first
    assert len({id(estimator) for estimator in (first, *rest)}) == 4
