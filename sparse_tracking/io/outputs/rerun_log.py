"""A run as Rerun's entities, and its recording to a file."""

import contextlib
import importlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.annotator import SHAPE_COLOUR, id_colour, is_shown
from sparse_tracking.io.outputs.drawing import range_and_speed, to_picture
from sparse_tracking.io.outputs.replacing import CAMERA_MARK, MARK
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.world.counting.counter import Event, TrafficCounter

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Track, Tracks
    from sparse_tracking.world.geometry.road import Viewpoint

_GREY = (170, 170, 170)
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 85)
_FAR = 10_000.0
"""Metres. The scene's origin is the multiple of this that lies before the first pose."""
_BLOCK = 2**16
_PARTING = 30.0
"""Seconds that the last bytes get to reach the file."""


class Snapshot(NamedTuple):
    """All that is shown of one frame. Nothing in it changes later, so a thread may take it."""

    frame: Frame
    tracks: "Tracks"
    events: Sequence[Event]
    counts: dict[tuple[str, str], int]
    placed: Sequence[Any] | None = None  # What the scene in 3D shows, if not the tracks.


def import_rerun() -> Any:
    """Return Rerun's SDK, or say how to get it."""
    try:
        return importlib.import_module("rerun")
    except ImportError as error:
        raise InputError(
            f"--view and --rrd need Rerun, which cannot be imported ({error}); it comes with "
            'pip install ".[view]" in sparse_tracking\'s folder, or write a --video'
        ) from error


class RerunLog:
    """One recording. Give `stream` a sink, then call `begin` once and `log` for each frame."""

    def __init__(self, name: str = MARK) -> None:
        self._rr = import_rerun()
        self.stream = self._rr.RecordingStream(name)
        self._plotted: set[int] = set()
        self._first: int | None = None
        self._origin: Any = None

    def begin(self, counter: TrafficCounter, *, metres: bool) -> None:
        """Lay out the views, and log what never changes."""
        rr, views = self._rr, importlib.import_module("rerun.blueprint")
        scenes = [views.Spatial2DView(origin="camera", name="Camera")]
        plots = [views.TimeSeriesView(origin="confidence", name="Confidence")]
        if metres:
            scenes.append(views.Spatial3DView(origin="world", name="Metres"))
            self.stream.log("world", rr.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        if shapes := [*counter.lines, *counter.zones]:
            plots.append(views.TimeSeriesView(origin="counts", name="Counts"))
            plots.append(views.TextLogView(origin="events", name="Events"))
            strips = [[shape.edges[0][0], *(end for _, end in shape.edges)] for shape in shapes]
            names = [shape.name for shape in shapes]
            outlines = rr.LineStrips2D(strips, colors=SHAPE_COLOUR, labels=names, show_labels=True)
            self.stream.log("camera/shapes", outlines, static=True)
        for name, event in counter.totals():
            series = rr.SeriesLines(names=f"{name} {event}")
            self.stream.log(["counts", name, event], series, static=True)
        rows = views.Horizontal(*scenes), views.Horizontal(*plots)
        self.stream.send_blueprint(
            views.Blueprint(
                views.Vertical(*rows, row_shares=[5, 2]),
                views.TimePanel(timeline="time", state="collapsed"),
                collapse_panels=True,
            )
        )

    def log(self, now: Snapshot) -> None:
        """Log a frame."""
        rr, log = self._rr, self.stream.log
        self._first = now.frame.stamp if self._first is None else self._first
        self.stream.set_time("frame", sequence=now.frame.index)
        self.stream.set_time("time", duration=(now.frame.stamp - self._first) / SECOND)
        jpeg = cv2.imencode(".jpg", to_picture(now.frame.image), _JPEG)[1].tobytes()
        log("camera/image", rr.EncodedImage(contents=jpeg, media_type="image/jpeg"))
        shown = [track for track in now.tracks if is_shown(track)]
        names = [f"{t.id} {t.label}" if t.state == "tracking" else f"{t.id}?" for t in shown]
        log("camera/tracks", self._boxes(shown, list(map(_rgba, shown)), names, labelled=True))
        scores = [f"{found.label} {found.score:.2f}" for found in now.tracks.detections]
        log("camera/detections", self._boxes(now.tracks.detections, _GREY, scores, labelled=False))
        for track in shown:
            if track.id not in self._plotted:
                series = rr.SeriesLines(colors=id_colour(track.id)[::-1], names=str(track.id))
                log(f"confidence/{track.id}", series, static=True)
            log(f"confidence/{track.id}", rr.Scalars(track.confidence))
        self._plotted = {track.id for track in shown}
        for (name, event), count in now.counts.items():
            log(["counts", name, event], rr.Scalars(count))
        for one in now.events:
            log("events", rr.TextLog(f"{one.name} {one.event}: {one.track_id} {one.label}"))
        if viewpoint := now.tracks.placement.viewpoint:
            self._log_world(shown if now.placed in (None, now.tracks) else now.placed, viewpoint)

    def _boxes(self, things: Sequence[Any], colours: Any, names: list[str], labelled: bool) -> Any:
        boxes = np.array([thing.box for thing in things], np.float32).reshape(-1, 4)
        return self._rr.Boxes2D(
            array=boxes,
            array_format=self._rr.Box2DFormat.XYWH,
            colors=colours,
            labels=names,
            show_labels=labelled,
            radii=self._rr.Radius.ui_points(1.0 if labelled else 0.5),
        )

    def _log_world(self, tracks: Sequence["Track"], viewpoint: "Viewpoint") -> None:
        rr, pose = self._rr, viewpoint.pose
        if self._origin is None:
            # Rerun keeps 32-bit floats, whose steps are half a metre at a UTM northing.
            self._origin = np.trunc(pose[:3, 3] / _FAR) * _FAR
            if self._origin.any():
                text = "the scene's origin is at {:.0f}, {:.0f}, {:.0f}".format(*self._origin)
                self.stream.log("world/origin", rr.TextDocument(text), static=True)
        placed = [(track, track.position) for track in tracks if track.position]
        rows = [
            (at.x, at.y, at.z + at.height / 2, at.length, at.width, at.height, at.vx, at.vy, 0)
            for _, at in placed
        ]
        centres, sizes, velocities = np.reshape(rows, (-1, 3, 3)).transpose(1, 0, 2)
        centres, eye = centres - self._origin, pose[:3, 3] - self._origin
        turns = [(0, 0, np.sin(at.heading / 2), np.cos(at.heading / 2)) for _, at in placed]
        colours = [_rgba(track) for track, _ in placed]
        vehicles = rr.Boxes3D(
            centers=centres,
            sizes=sizes,
            quaternions=np.reshape(turns, (-1, 4)),
            colors=colours,
            labels=[f"#{track.id} {range_and_speed(at)}" for track, at in placed],
        )
        self.stream.log("world/vehicles", vehicles)
        arrows = rr.Arrows3D(origins=centres, vectors=velocities, colors=colours)
        self.stream.log("world/velocities", arrows)
        camera = rr.Arrows3D(origins=eye, vectors=2 * pose[:3, 2], labels="camera")
        self.stream.log("world/camera", camera)


@contextlib.contextmanager
def rrd_writer(
    path: Path, counter: TrafficCounter, *, metres: bool, live: bool
) -> Iterator[Callable[[Snapshot], None]]:
    """Yield a function that appends a frame to a recording, which is readable as it grows."""
    # The SDK hangs for good once its own file cannot be written, so it writes to a pipe.
    recording, failures = RerunLog(CAMERA_MARK if live else MARK), list[OSError]()
    outlet, inlet = os.pipe()

    def copy() -> None:
        with os.fdopen(outlet, "rb", buffering=0) as pipe:
            try:
                with path.open("wb") as file:
                    while block := pipe.read(_BLOCK):
                        file.write(block)
                        file.flush()
            except OSError as error:
                failures.append(error)
            while pipe.read(_BLOCK):
                pass

    def append(now: Snapshot) -> None:
        if failures:
            raise failures[0]
        recording.log(now)

    copier = threading.Thread(target=copy, name="rrd", daemon=True)
    copier.start()
    try:
        with os.fdopen(inlet, "wb"):
            # The footer is an index of all chunks, which the SDK holds in memory until the end.
            recording.stream.save(f"/dev/fd/{inlet}", write_footer=not live)
        recording.begin(counter, metres=metres)
        yield append
    finally:
        recording.stream.disconnect()
        copier.join(_PARTING)
    if failures:
        raise failures[0]


def _rgba(track: "Track") -> tuple[int, ...]:
    return (*id_colour(track.id)[::-1], 255 if track.state == "tracking" else 110)
