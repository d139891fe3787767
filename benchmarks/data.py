"""The folder of public records, which are not part of the project."""

import argparse
from pathlib import Path

_WHERE = "docs/results/field-soil.md says where to get the records, and how to lay them out"


def parser_of(description):
    """Return a parser whose first argument is the folder."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the folder of the public records")
    return parser


def require(path):
    """Return the path of a record, or end as for any other wrong argument."""
    if not path.exists():
        argparse.ArgumentParser(usage=argparse.SUPPRESS).error(f"there is no {path}; {_WHERE}")
    return path
