"""The command line, one module a command.

Commands import their machinery when they run, so that each pays only for what it uses.
"""

import os
import sys


def main() -> None:
    """Run a command; what the user can mend ends it with status 2 and no traceback."""
    # The matrices are small, so more threads only cost time and make sums depend on their number.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"

    from edge_estimator.cli.app import app
    from edge_estimator.settings.errors import InputError

    try:
        app(prog_name="edge-estimator")
    except InputError as error:
        _stop(str(error))
    except OSError as error:
        _stop(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _stop(message: str) -> None:
    for line in message.splitlines():
        print(f"error: {line}", file=sys.stderr)
    sys.exit(2)
