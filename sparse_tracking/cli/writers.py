"""The outputs of `track`, as a list of writers that each take every frame."""

import argparse
import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from sparse_tracking.geometry.locator import Position
    from sparse_tracking.geometry.road import Viewpoint
    from sparse_tracking.sources.frame import Frame, Source
    from sparse_tracking.tracks.multi.report import TrackReport

OUTPUTS = ("out", "mot", "positions", "video", "out_bag")
"""The arguments that name one."""


class Tracked(NamedTuple):
    """A frame with its tracks, their positions by id, and the camera's viewpoint if known."""

    frame: "Frame"
    tracks: Sequence["TrackReport"]
    positions: Mapping[int, "Position"]
    viewpoint: "Viewpoint | None"


Writer = Callable[[Tracked], None]


def open_writers(
    arguments: argparse.Namespace,
    source: "Source",
    stack: contextlib.ExitStack,
    *,
    from_above: bool,
) -> list[Writer]:
    """Open the outputs on `stack`. With `from_above`, the video has that view too."""
    from sparse_tracking.outputs import tables

    writers: list[Writer] = []
    if arguments.video:
        writers.append(_video(arguments, source, stack, from_above))
    if arguments.out_bag:
        from sparse_tracking.outputs.bag_writer import bag_writer

        bag = stack.enter_context(bag_writer(arguments.out_bag, source))
        writers.append(lambda now: bag(now.frame, now.tracks))
    if arguments.mot:
        mot = stack.enter_context(tables.csv_writer(arguments.mot, ()))
        writers.append(lambda now: mot(tables.mot_rows(now.frame, now.tracks)))
    if arguments.positions:
        places = stack.enter_context(
            tables.csv_writer(arguments.positions, tables.POSITION_COLUMNS)
        )
        writers.append(
            lambda now: places(
                tables.position_row(now.frame, track, now.positions[track.id])
                for track in now.tracks
                if track.id in now.positions
            )
        )
    if arguments.out or not writers:
        table = stack.enter_context(tables.csv_writer(arguments.out, tables.TRACK_COLUMNS))
        writers.append(lambda now: table(tables.track_row(now.frame, t) for t in now.tracks))
    return writers


def _video(
    arguments: argparse.Namespace, source: "Source", stack: contextlib.ExitStack, from_above: bool
) -> Writer:
    from sparse_tracking.outputs.drawing import draw_tracks
    from sparse_tracking.outputs.top_view import TopView
    from sparse_tracking.outputs.video import video_writer

    append, top_view = stack.enter_context(video_writer(arguments.video, source.rate)), TopView()

    def write(now: Tracked) -> None:
        picture = draw_tracks(now.frame.image, now.tracks, now.positions)
        if from_above:
            states = {track.id: str(track.result.state) for track in now.tracks}
            picture = top_view.beside(picture, now.positions, states, now.viewpoint)
        append(picture, now.frame.stamp)

    return write
