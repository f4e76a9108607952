"""Warnings at a bounded rate."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Any

QUIET_SECONDS = 5.0


class Warnings(logging.Handler):
    """Logs each kind of warning at most once in `QUIET_SECONDS`, whatever the ROS clock does.

    As a handler, it takes the library's warnings, notes and debug messages to the ROS log.
    """

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger
        self._last: dict[str, float] = {}

    def warn(self, kind: str, text: str) -> None:
        """Log `text`, unless one of that `kind` was logged a moment ago."""
        now = time.monotonic()
        if now - self._last.get(kind, -QUIET_SECONDS) >= QUIET_SECONDS:
            self._last[kind] = now
            # Part of the text may come from a message, of any length.
            self._logger.warning(text[:2000])

    def emit(self, record: logging.LogRecord) -> None:
        """Log a record of Python's logging."""
        if record.levelno < logging.INFO:
            self._logger.debug(record.getMessage())
        elif record.levelno < logging.WARNING:
            self._logger.info(record.getMessage())
        else:
            self.warn(f"{record.pathname}:{record.lineno}", record.getMessage())


@contextlib.contextmanager
def library_log(logger: Any) -> Iterator[None]:
    """Send what the library logs to a ROS logger meanwhile."""
    from rclpy.logging import LoggingSeverity

    library, handler = logging.getLogger("sparse_tracking"), Warnings(logger)
    library.setLevel(
        logging.DEBUG if logger.is_enabled_for(LoggingSeverity.DEBUG) else logging.INFO
    )
    library.addHandler(handler)
    try:
        yield
    finally:
        library.removeHandler(handler)
