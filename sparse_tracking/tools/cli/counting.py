"""The options that count vehicles, and their outputs."""

import argparse
import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs import replacing, tables
from sparse_tracking.io.sources.addresses import redacted_text
from sparse_tracking.tools.cli.keeping import Run

if TYPE_CHECKING:
    from sparse_tracking.imaging.images import Image
    from sparse_tracking.world.counting.counter import Event, TrafficCounter

OUTPUTS = ("events", "summary", "movements", "page")
"""The arguments that name one. They are also the kinds that `replacing` knows."""
_USUAL_BIN = 900.0
_MOST_NOTES = 30
_LOG = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser, *, outputs: bool = False) -> None:
    """Add `--line`, `--zone` and `--shapes`, and with `outputs` those that `Counting` writes."""
    group = parser.add_argument_group(
        "counting", "In pixels. A vehicle's place is the middle of its box's lower edge."
    )
    for name, form, meaning in (
        ("--line", "NAME=X1,Y1,X2,Y2", "count crossings, by direction and class"),
        ("--zone", "NAME=X1,Y1,X2,Y2,...", "count a polygon's entries, exits and dwell time"),
    ):
        group.add_argument(
            name, action="append", default=[], metavar=form, help=f"{meaning}; repeatable"
        )
    group.add_argument(
        "--shapes", type=Path, metavar="F.csv", help="lines and zones, as rows of kind,name,x,y"
    )
    if not outputs:
        return
    for name, meaning in (
        ("--events", "write a row for each crossing, entry and exit"),
        ("--summary", "write counts, speeds, occupancy and dwell times for each bin"),
        ("--movements", "write the turning movements from line to line for each bin"),
    ):
        group.add_argument(name, type=Path, metavar="F.csv", help=meaning)
    group.add_argument(
        "--report", dest="page", type=Path, metavar="F.html", help="write all that as one page"
    )
    group.add_argument("--bin", type=float, metavar="SECONDS", help="a bin's length (default 900)")


def counter_from(arguments: argparse.Namespace) -> "TrafficCounter":
    """Return a counter of the lines and zones, which may be none."""
    from sparse_tracking.world.counting.counter import TrafficCounter
    from sparse_tracking.world.counting.shape_file import read_shape_file

    lines, zones = read_shape_file(arguments.shapes) if arguments.shapes else ([], [])
    counter = TrafficCounter([*lines, *arguments.line], [*zones, *arguments.zone])
    for name in (name for name in OUTPUTS if getattr(arguments, name, None)):
        if not (counter.lines if name == "movements" else counter.counts):
            needs = "a --line" if name == "movements" else "a --line or a --zone"
            raise InputError(f"--{name.replace('page', 'report')} needs {needs} to count at")
    return counter


class Counting(contextlib.ExitStack):
    """A run's counter and its outputs. While it is open, it gathers warnings for the report.

    Attributes:
        frame: The picture under the report's shapes.
        has_news: Whether the outputs have anything to write for the last frame.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        super().__init__()
        self.counter, self._arguments = counter_from(arguments), arguments
        self.frame: Image | None = None
        self.has_news = self._finished = False
        self._events: Sequence[Event] = ()
        self._number, self._notes = 0, dict[str, None]()
        self._study: Any = None
        self._writers: list[Callable[[Any], None]] = []
        if arguments.bin is not None and not 1 <= arguments.bin <= 1e6:
            raise InputError(f"--bin must be from 1 to 1000000 seconds, not {arguments.bin:g}")
        if arguments.bin and not (arguments.summary or arguments.movements or arguments.page):
            raise InputError("--bin needs --summary, --movements or --report to show in")
        handler, log = logging.Handler(logging.WARNING), logging.getLogger("sparse_tracking")
        handler.emit = self._note  # type: ignore[method-assign]
        log.addHandler(handler)
        self.callback(log.removeHandler, handler)

    def begin(self, source: Path, untimed: str, *, live: bool = False) -> None:
        """Refuse what rests on times, if `untimed` says why the source has none."""
        from sparse_tracking.world.counting.study import Study

        given, self._source, self._timed, self._live = self._arguments, source, not untimed, live
        if untimed and (given.summary or given.bin):
            raise InputError(f"{source}: no bins of time, as {untimed}")
        if untimed and self.counter.zones:
            _LOG.warning("%s: zones get no dwell times, as %s", source, untimed)
        if given.summary or given.movements or given.page:
            seconds = 1e9 if untimed else given.bin or _USUAL_BIN
            self._study = Study(self.counter, seconds, live=live, keep=bool(given.page) or not live)

    def add_outputs(self, run: Run) -> None:
        """Have `run` write the outputs with each of its items."""
        for name in OUTPUTS:
            if path := getattr(self._arguments, name):
                self._writers.append(run.add(path, getattr(self, f"_open_{name}")))

    def update(self, number: int, tracks: Any) -> Sequence["Event"]:
        """Count the frame with that number, and return its events."""
        self._number, self._events = number, self.counter.update(tracks)
        if self._study:
            self._study.add(number, tracks.stamp, self._events)
        self.has_news = bool(self._events or (self._study and self._study.closed))
        return self._events

    def finish(self) -> None:
        """Write what remains once the footage has ended."""
        self._events, self._finished = self.counter.finish(), True
        if self._study:
            self._study.finish(self._events)
            for note in sorted(self._study.notes):
                _LOG.warning("%s", note)
        for write in self._writers:
            write(None)

    def _note(self, record: logging.LogRecord) -> None:
        if len(self._notes) < _MOST_NOTES:
            self._notes[redacted_text(record.getMessage())] = None
        else:
            self._notes["There were more warnings, which the run has printed."] = None

    def _open_events(self, path: Path) -> Any:
        def rows() -> Iterable[tables.Row]:
            return (tables.event_row(self._number, event) for event in self._events)

        return _table(path, tables.EVENT_COLUMNS, rows)

    def _open_summary(self, path: Path) -> Any:
        from sparse_tracking.io.outputs.summaries import summary_rows

        return _table(path, tables.SUMMARY_COLUMNS, lambda: summary_rows(self._study))

    def _open_movements(self, path: Path) -> Any:
        from sparse_tracking.io.outputs.summaries import movement_rows

        columns = tables.MOVEMENT_COLUMNS
        return _table(path, columns, lambda: movement_rows(self._study, timed=self._timed))

    def _open_page(self, path: Path) -> Any:
        from sparse_tracking.io.outputs.summaries import write_page

        def write(_: Any) -> None:
            if self._finished or self._study.closed:
                mark = replacing.CAMERA_MARK if self._live else replacing.MARK
                about = {"source": redacted_text(str(self._source)), "notes": self._notes}
                write_page(path, self._study, self.frame, timed=self._timed, mark=mark, **about)

        return contextlib.nullcontext(write)


@contextlib.contextmanager
def _table(
    path: Path, columns: Sequence[str], rows: Callable[[], Iterable[tables.Row]]
) -> Iterator[Callable[[Any], None]]:
    with tables.growing_csv(path, columns) as append:
        yield lambda _: append(rows())
