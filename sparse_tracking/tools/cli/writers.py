"""The outputs of `track`, as writers that each take every frame."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs import tables
from sparse_tracking.tools.cli import counting
from sparse_tracking.tools.cli.keeping import Run

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Tracks
    from sparse_tracking.io.outputs.rerun_log import Snapshot
    from sparse_tracking.io.sources.frame import Frame, Source
    from sparse_tracking.world.counting.counter import Event, TrafficCounter
    from sparse_tracking.world.objects.results import Objects

OUTPUTS = ("out", "mot", "positions", "video", "out_bag", "rrd", "crops", *counting.OUTPUTS)
"""The arguments that name one. They are also the kinds that `replacing` knows."""
_BULKY = ("video", "out_bag", "rrd")


class Tracked(NamedTuple):
    """A frame and all that was found in it. The view from above shows what is `placed`."""

    frame: "Frame"
    tracks: "Tracks"
    events: Sequence["Event"]
    objects: "Objects"
    placed: Sequence[Any]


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
            folder = name == "crops"
            if folder and path.exists() and not (path.is_dir() and not any(path.iterdir())):
                raise InputError(f"cannot write {path}: it exists; --crops makes a new folder")
            if name == "out_bag":
                from sparse_tracking.io.outputs.bag_writer import is_bag_folder

                folder = is_bag_folder(path, live=source.live)
            run.add(path, getattr(kinds, name), bulky=name in _BULKY, folder=folder)
    counts.add_outputs(run)
    if arguments.view:
        run.add(None, kinds.view)


@contextlib.contextmanager
def track_csv(path: Path | None) -> Iterator[Writer]:
    """Open the track CSV; without a `path`, on standard output."""
    with tables.growing_csv(path, tables.TRACK_COLUMNS) as append:
        yield lambda now: append(tables.track_row(now.frame, track) for track in now.tracks)


@contextlib.contextmanager
def objects_csv(path: Path | None) -> Iterator[Writer]:
    """Open the objects CSV. A stamp's rows wait for every camera that shares it."""
    last: list[tuple[int, Objects]] = []

    def write(now: Tracked) -> None:
        if last and last[0][1].stamp != now.objects.stamp:
            append(tables.object_rows(*last.pop()))
        last[:] = [(now.frame.index, now.objects)]

    with tables.growing_csv(path, tables.OBJECT_COLUMNS) as append:
        try:
            yield write
        finally:
            append(row for rest in last for row in tables.object_rows(*rest))


class _Kinds:
    """For each of `OUTPUTS` but the counts, a method of its name that opens it."""

    def __init__(
        self, source: "Source", counter: "TrafficCounter", metres: bool, bag: Path
    ) -> None:
        self._source, self._counter, self._metres, self._bag = source, counter, metres, bag

    out = staticmethod(track_csv)

    def mot(self, path: Path) -> Any:
        return self._table(path, (), lambda now: tables.mot_rows(now.frame, now.tracks))

    def positions(self, path: Path) -> Any:
        rows, columns = tables.position_rows, tables.POSITION_COLUMNS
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
                picture = top_view.beside(picture, now.placed, now.tracks.placement.viewpoint)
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
    def crops(self, path: Path) -> Iterator[Writer]:
        from sparse_tracking.tools.cli.crops import crops_writer

        with crops_writer(path, self._source.path.stem) as append:
            yield lambda now: append(now.frame.image, now.tracks)

    @contextlib.contextmanager
    def view(self, _: None) -> Iterator[Writer]:
        from sparse_tracking.io.outputs.viewer import Viewer

        with contextlib.closing(Viewer(self._counter, metres=self._metres)) as viewer:
            yield lambda now: viewer.show(self._snapshot(now))

    @contextlib.contextmanager
    def _table(
        self, path: Path | None, columns: Sequence[str], rows: Callable[[Tracked], Iterable[Any]]
    ) -> Iterator[Writer]:
        with tables.growing_csv(path, columns) as append:
            yield lambda now: append(rows(now))

    def _snapshot(self, now: Tracked) -> "Snapshot":
        from sparse_tracking.io.outputs.rerun_log import Snapshot

        return Snapshot(now.frame, now.tracks, now.events, self._counter.totals(), now.placed)
