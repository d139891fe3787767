"""TOML as editors save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from edge_estimator.settings.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FIXES = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'replace the curly quotes with straight ones (")',
    "[\u00a0\u200b\u202f\u3000]": "retype the line: it has a space that only looks ordinary",
    r'"[^"]*\\[^"]*"': "put text with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"""=\s*(?!true|false)(-?[\d.]+\s*)?[A-Za-z%]""": 'put text and units in quotes, like "10 cm"',
    r"\{[^}]*$": "keep a { table } on one line, or give it a [heading]",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a file. An error names the line but never quotes it: it may hold a password."""
    try:
        text = _decode(path, path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a TOML file") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        fixes = (fix for pattern, fix in _FIXES.items() if re.search(pattern, line))
        raise InputError(f"{path}: {error}; {next(fixes, 'correct the TOML there')}") from None


def _decode(path: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text
