import pytest

from edge_estimator.settings.errors import InputError
from edge_estimator.settings.toml import read_toml

CLEAN = '# Müller, in °C\n[site]\nname = "a\u00a0b"  # café\n'
SAVED = {
    "marked": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "comments in a code page": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "fenced": f"```toml\n{CLEAN}```\n".encode(),
    "pasted spaces": CLEAN.replace("name = ", "\u00a0\u00a0name\u00a0=\u00a0").encode(),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_toml_reads_the_same_however_it_was_saved(tmp_path, content):
    (path := tmp_path / "site.toml").write_bytes(content)
    assert read_toml(path) == {"site": {"name": "a\u00a0b"}}


def test_a_value_in_a_code_page_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "site.toml").write_bytes(CLEAN.encode("cp1252"))
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        read_toml(path)
