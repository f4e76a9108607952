"""Counting what filters and caps leave out of the footage, so that each says so once."""

import collections
import contextlib
import contextvars
import logging
from collections.abc import Iterator

_LOG = logging.getLogger(__name__)
_COUNTS = contextvars.ContextVar[collections.Counter[tuple[int, str]] | None](
    "counts", default=None
)
_SAID: set[str] = set()


def count(number: int, what: str, *, routine: bool = False) -> None:
    """Note that `number` things were left out. Outside `totals`, only the first time is logged.

    Args:
        number: How many; may be 0.
        what: They, in the plural, with the setting that decides.
        routine: Whether most runs drop some. It is then logged as information, not as a warning.
    """
    if number <= 0:
        return
    level, counts = logging.INFO if routine else logging.WARNING, _COUNTS.get()
    if counts is not None:
        counts[level, what] += int(number)
    elif what not in _SAID:
        _SAID.add(what)
        _LOG.log(level, "left out: %s: %d so far", what, number)


@contextlib.contextmanager
def totals(prefix: str = "") -> Iterator[None]:
    """Add up what this thread leaves out, and log each total at the end, however that comes."""
    counts = collections.Counter[tuple[int, str]]()
    token = _COUNTS.set(counts)
    try:
        yield
    finally:
        _COUNTS.reset(token)
        for (level, what), number in sorted(counts.items()):
            _LOG.log(level, "%sleft out: %s: %d", prefix, what, number)
