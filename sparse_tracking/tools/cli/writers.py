"""The outputs of `track`, as writers that each take every frame."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.tools.cli import counting
from sparse_tracking.tools.cli.keeping import Run

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Tracks
    from sparse_tracking.io.outputs.rerun_log import Snapshot
    from sparse_tracking.io.sources.frame import Frame, Source
    from sparse_tracking.world.counting.counter import Event, TrafficCounter

OUTPUTS = ("out", "mot", "positions", "video", "out_bag", "rrd", *counting.OUTPUTS)
"""The arguments that name one. They are also the kinds that `replacing` knows."""
_BULKY = ("video", "out_bag", "rrd")


class Tracked(NamedTuple):
    """A frame and all that was found in it."""

    frame: "Frame"
    tracks: "Tracks"
    events: Sequence["Event"]


Writer = Callable[[Tracked], None]


def check_viewing(arguments: argparse.Namespace) -> None:
    """Refuse `--view` and `--rrd` where they cannot work, before anything is loaded."""
    if arguments.rrd and arguments.rrd.suffix != ".rrd":
        raise InputError(f"cannot write {arguments.rrd}: the viewer opens only a name in .rrd")
    if arguments.rrd or arguments.view:
        from sparse_tracking.io.outputs import rerun_log, viewer

        viewer.check_viewable() if arguments.view else rerun_log.import_rerun()


def open_writers(
    arguments: argparse.Namespace,
    source: "Source",
    run: Run,
    counts: counting.Counting,
    *,
    metres: bool,
) -> None:
    """Add the outputs to `run`.

    With `metres`, the video and the viewer show those too.
    """
    kinds = _Kinds(source, counts.counter, metres, arguments.out_bag)
    for name in OUTPUTS:
        if (path := getattr(arguments, name)) and name not in counting.OUTPUTS:
            folder = False
            if name == "out_bag":
                from sparse_tracking.io.outputs.bag_writer import is_bag_folder

                folder = is_bag_folder(path, live=source.live)
            run.add(path, getattr(kinds, name), bulky=name in _BULKY, folder=folder)
    counts.add_outputs(run)
    if arguments.view:
        run.add(None, kinds.view)
    elif not any(getattr(arguments, name) for name in OUTPUTS):
        run.add(None, kinds.out)


class _Kinds:
    """For each of `OUTPUTS` but the counts, a method of its name that opens it."""

    def __init__(
        self, source: "Source", counter: "TrafficCounter", metres: bool, bag: Path
    ) -> None:
        from sparse_tracking.io.outputs import tables

        self._source, self._counter, self._metres, self._tables = source, counter, metres, tables
        self._bag = bag

    def out(self, path: Path | None) -> Any:
        row, columns = self._tables.track_row, self._tables.TRACK_COLUMNS
        return self._table(path, columns, lambda now: (row(now.frame, t) for t in now.tracks))

    def mot(self, path: Path) -> Any:
        return self._table(path, (), lambda now: self._tables.mot_rows(now.frame, now.tracks))

    def positions(self, path: Path) -> Any:
        rows, columns = self._tables.position_rows, self._tables.POSITION_COLUMNS
        return self._table(path, columns, lambda now: rows(now.frame, now.tracks))

    @contextlib.contextmanager
    def video(self, path: Path) -> Iterator[Writer]:
        from sparse_tracking.io.outputs.annotator import Annotator
        from sparse_tracking.io.outputs.top_view import TopView
        from sparse_tracking.io.outputs.video import growing_video

        annotator, top_view = Annotator(), TopView()

        def write(now: Tracked) -> None:
            picture = annotator.draw(now.frame.image, now.tracks, self._counter)
            if self._metres:
                picture = top_view.beside(picture, now.tracks, now.tracks.placement.viewpoint)
            append(picture, now.frame.stamp)

        with growing_video(path, self._source.rate, live=self._source.live) as append:
            yield write

    @contextlib.contextmanager
    def out_bag(self, path: Path) -> Iterator[Writer]:
        from sparse_tracking.io.outputs.annotator import Annotator
        from sparse_tracking.io.outputs.bag_writer import bag_writer

        draw = Annotator(enlarge=False).draw  # Its pixels are those of /image and /tracks.
        with bag_writer(path, self._bag.name, self._source) as append:
            yield lambda now: append(
                now.frame, now.tracks, draw(now.frame.image, now.tracks, self._counter)
            )

    @contextlib.contextmanager
    def rrd(self, path: Path) -> Iterator[Writer]:
        from sparse_tracking.io.outputs.rerun_log import rrd_writer

        with rrd_writer(path, self._counter, metres=self._metres, live=self._source.live) as append:
            yield lambda now: append(self._snapshot(now))

    @contextlib.contextmanager
    def view(self, _: None) -> Iterator[Writer]:
        from sparse_tracking.io.outputs.viewer import Viewer

        with contextlib.closing(Viewer(self._counter, metres=self._metres)) as viewer:
            yield lambda now: viewer.show(self._snapshot(now))

    @contextlib.contextmanager
    def _table(
        self, path: Path | None, columns: Sequence[str], rows: Callable[[Tracked], Iterable[Any]]
    ) -> Iterator[Writer]:
        with self._tables.growing_csv(path, columns) as append:
            yield lambda now: append(rows(now))

    def _snapshot(self, now: Tracked) -> "Snapshot":
        from sparse_tracking.io.outputs.rerun_log import Snapshot

        return Snapshot(now.frame, now.tracks, now.events, self._counter.totals())
