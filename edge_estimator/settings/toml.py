"""Reads TOML as editors save it."""

import codecs
import json
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from edge_estimator.settings.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FENCE = re.compile(r"\A(\s*)```\w*|^```\s*\Z", re.MULTILINE)
"""A code fence comes along when an example is copied from Markdown."""
_ODD_SPACE = re.compile("^([^\"']*?)[\u00a0\u200b\u202f\u3000]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_FIXES = {
    _UNDECODED.pattern: "save the file as UTF-8",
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
        text = decode(path, path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a TOML file") from None
    values = _parse(path, _FENCE.sub(r"\1", text))
    if _UNDECODED.search(json.dumps(values, ensure_ascii=False, default=str)):
        lines = enumerate(text.split("\n"), 1)
        line = next(n for n, text in lines if _UNDECODED.search(text) and text.strip()[0] != "#")
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8")
    return values


def _parse(path: Path, text: str) -> dict[str, Any]:
    """Parse TOML, after replacing the odd spaces of pasted text where they precede all quotes."""
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            line = lines[int(place[1]) - 1] if place else ""
            if not place or (mended := _ODD_SPACE.sub(r"\1 ", line)) == line:
                fixes = (fix for pattern, fix in _FIXES.items() if re.search(pattern, line))
                fix = next(fixes, "correct the TOML there")
                raise InputError(f"{path}: {error}; {fix}") from None
            lines[int(place[1]) - 1] = mended


def decode(path: Path, data: bytes) -> str:
    """Decode a file. Bytes that are not UTF-8 become surrogates, harmless in a comment."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    with suppress(UnicodeDecodeError):
        if "\0" not in (text := data.decode(encoding, "surrogateescape")):
            return text
    raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
