"""The command line. Each command imports what it needs when it runs, so that start-up is fast."""

import sys

from edge_estimator.settings.process import tune_process


def main() -> None:
    """Run a command. Bad input or a file error ends it with status 2 and no traceback."""
    tune_process()

    from edge_estimator.cli.app import app
    from edge_estimator.settings.errors import InputError

    try:
        app(prog_name="edge-estimator")
    except InputError as error:
        _exit_with_error(str(error))
    except OSError as error:
        _exit_with_error(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _exit_with_error(message: str) -> None:
    for line in message.splitlines():
        print(f"error: {line}", file=sys.stderr)
    sys.exit(2)
