"""`sparse-tracking track`: the tracker and the detector together, on recorded footage."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.cli import detecting, options
from sparse_tracking.errors import InputError


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "track",
        help="track one target, or every vehicle, in footage",
        description="Track the target in --box; without one, every target that is detected.",
    )
    parser.add_argument(
        "source", type=options.source_type, metavar="SOURCE", help=options.SOURCE_HELP
    )
    parser.add_argument(
        "--model", default="guided", help="guided (default), l1, ps_l1, msam, elgs or kpca"
    )
    options.add_tracker_options(parser)
    parser.add_argument(
        "--debug", action="store_true", help="log why each re-identification is refused or accepted"
    )
    detecting.add_options(parser)
    options.add_source_options(parser)
    group = parser.add_argument_group("outputs", "With none, the CSV goes to standard output.")
    group.add_argument("--out", type=Path, metavar="F.csv", help="a row per live track per frame")
    group.add_argument(
        "--mot", type=Path, metavar="F.txt", help="the tracks in sight, as MOTChallenge rows"
    )
    group.add_argument("--video", type=Path, metavar="F.mp4", help="the footage with its tracks")
    group.add_argument(
        "--out-bag",
        type=Path,
        metavar="BAG",
        help="images, tracks and annotated images as MCAP: a file F.mcap, or a new bag folder",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Track, and write the outputs."""
    source = options.source_from(arguments)
    outputs = [arguments.out, arguments.mot, arguments.video, arguments.out_bag]
    options.check_outputs(
        outputs, [*source.files, arguments.gallery, *detecting.inputs(arguments, source)]
    )

    from sparse_tracking.api.configuration import Configuration
    from sparse_tracking.imaging.boxes import check_box
    from sparse_tracking.outputs import tables
    from sparse_tracking.outputs.drawing import draw_tracks
    from sparse_tracking.outputs.video import video_writer

    chosen = Configuration.of(
        dict(arguments.settings),
        arguments.gallery,
        detecting.plan_from(arguments),
        options.view_from(arguments),
    )
    network = chosen.open_network(source)
    make_tracker = chosen.tracker_factory(arguments.model, arguments.seed)
    shape = next(iter(source)).image.shape
    try:
        box = arguments.box and check_box(arguments.box, shape)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    frames, tracked, ids, warned = 0, 0, set[int](), False
    with options.writing(outputs), contextlib.ExitStack() as stack:
        video = arguments.video and stack.enter_context(video_writer(arguments.video, source.rate))
        bag = None
        if arguments.out_bag:
            from sparse_tracking.outputs.bag_writer import bag_writer

            bag = stack.enter_context(bag_writer(arguments.out_bag, source))
        options.warn_of_slips(arguments)
        pipeline = chosen.pipeline(make_tracker, box, network)
        mot = arguments.mot and stack.enter_context(tables.csv_writer(arguments.mot, ()))
        table = None
        if arguments.out or not any(outputs):
            table = stack.enter_context(tables.csv_writer(arguments.out, tables.TRACK_COLUMNS))
        for frame in options.progress(source):
            tracks = pipeline.process(frame.image, frame.stamp, frame.index)
            if pipeline.manager.trouble and not warned:
                warned = True
                source.warn(f"frame {frame.index}: {pipeline.manager.trouble}")
            if mot:
                mot(tables.mot_rows(frame, tracks))
            if table:
                table(tables.track_row(frame, track) for track in tracks)
            if video:
                video(draw_tracks(frame.image, tracks), frame.stamp)
            if bag:
                bag(frame, tracks)
            frames += 1
            tracked += any(track.result.state == "tracking" for track in tracks)
            ids.update(track.id for track in tracks)
    written = ", ".join(str(path) for path in outputs if path)
    print(
        f"frames: {frames} ({tracked} with a target in sight); tracks: {len(ids)}"
        + (f"; wrote {written}" if written else ""),
        file=sys.stderr,
    )
