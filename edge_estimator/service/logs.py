"""Logs on stderr: readable on a terminal, JSON otherwise, and never a flood."""

import logging
import sys
import time
from collections.abc import Hashable, Mapping
from typing import Any

import structlog
from structlog.typing import FilteringBoundLogger, Processor

from edge_estimator.settings.daemon import LogSettings

log: FilteringBoundLogger = structlog.get_logger()


def configure_logs(settings: LogSettings) -> None:
    """Send our logs, and those of libraries, through one renderer."""
    terminal = sys.stderr.isatty()
    common: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal),
        structlog.processors.format_exc_info,  # plain tracebacks: local variables hold secrets
    ]
    render: Processor = (
        structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
        if terminal
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[*common, render],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=lambda: _Stderr(),
    )
    handler = logging.StreamHandler()
    strip = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processors=[strip, render], foreign_pre_chain=common)
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)


def fix_for(reason: str, fixes: Mapping[str, str]) -> str:
    """Return the first fix whose key occurs in an error's text. The key "" is the default."""
    return next(fix for sign, fix in fixes.items() if sign in reason)


class _Stderr:
    """Writes log lines and ignores failure, since a full disk must not stop the daemon."""

    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except OSError:
            return

    debug = info = warning = error = msg


class Throttle:
    """Lets one line for each key through in a period, and says how many it held back."""

    def __init__(self, period: float = 60.0) -> None:
        self._period = period
        self._keys: dict[Hashable, tuple[float, int]] = {}

    def warning(self, key: Hashable, event: str, **fields: Any) -> None:
        """Log a warning unless ``key`` has just had one. Keys must come from a bounded set."""
        now = time.monotonic()
        until, held = self._keys.get(key, (now, 0))
        if now < until:
            self._keys[key] = until, held + 1
            return
        self._keys[key] = now + self._period, 0
        log.warning(event, **fields, **({"suppressed": held} if held else {}))
