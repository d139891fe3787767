import io
import json

import pytest

from edge_estimator.cli import main
from tests.support.toys import TANK

SITES = "".join(
    f"""
[sites.{name}]
model = "{TANK}"
estimator = "ekf"
sensors.level = {{ quantity = "level", unit = "{unit}", topic = "tanks/+" }}
sensors.spare = {{ quantity = "level", topic = "tanks/+" }}
"""
    for name, unit in [("east", "cm"), ("west", "in")]
)
TIME = "2026-05-14T06:30:00Z"


def line(site, sensor, value):
    return {"site": site, "sensor": sensor, "time": TIME, "value": value, "unit": "mm"}


@pytest.fixture
def decode(monkeypatch, capsys, tmp_path):
    (config := tmp_path / "sites.toml").write_text(SITES)

    def decode(*arguments, stdin=b""):
        monkeypatch.setattr("sys.argv", ["ee", "decode", str(config), *map(str, arguments)])
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        return ended.value.code, list(map(json.loads, out.splitlines())), err

    return decode


def test_a_message_is_shown_for_every_site_that_reads_it_with_what_was_skipped(decode):
    payload = json.dumps({"time": TIME, "level": 2, "spare": "high"}).encode()
    status, lines, err = decode("--topic", "tanks/1", stdin=payload)
    assert (status, lines) == (0, [line("east", "level", 20), line("west", "level", 50.8)])
    assert "east: bad_value: spare: 'high'" in err
    assert decode("--topic", "tanks/1", "--site", "west", stdin=payload)[1] == lines[1:]


def test_files_are_shown_with_a_count_of_what_was_skipped(decode, tmp_path):
    (path := tmp_path / "log.csv").write_text(
        f"time,level,spare\n{TIME},2,3\n2026-05-14T06:40:00Z,wet,\n"
    )
    status, lines, err = decode(path, "--site", "east")
    assert (status, lines) == (0, [line("east", "level", 20), line("east", "spare", 3)])
    assert "2 readings" in err
    assert "wet" in err


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "said"),
    [
        (["--topic", "tanks/1"], b'{"battery": 3}', 0, "no_reading"),
        (["--topic", "tanks/1"], b"{\xff", 2, "unreadable"),
        (["--topic", "ponds/1"], b"1", 2, "their topics are: tanks/+"),
        ([], b"", 2, "give either"),
        (["log.csv", "--topic", "tanks/1"], b"", 2, "give either"),
    ],
)
def test_no_readings_come_with_a_reason(decode, arguments, stdin, status, said):
    code, lines, err = decode(*arguments, stdin=stdin)
    assert (code, lines, said in err) == (status, [], True)
