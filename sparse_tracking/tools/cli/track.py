"""`sparse-tracking track`: the tracker and the detector together, on recorded footage."""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.tools.cli import counting, detecting, metres, options
from sparse_tracking.tools.cli.keeping import Run
from sparse_tracking.tools.cli.writers import OUTPUTS, Tracked, check_viewing, open_writers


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
    metres.add_options(parser)
    counting.add_options(parser)
    group = parser.add_argument_group("outputs", "With none, the CSV goes to standard output.")
    group.add_argument("--out", type=Path, metavar="F.csv", help="a row per live track per frame")
    group.add_argument(
        "--mot", type=Path, metavar="F.txt", help="the tracks in sight, as MOTChallenge rows"
    )
    group.add_argument(
        "--positions", type=Path, metavar="F.csv", help="each track's place and velocity in metres"
    )
    group.add_argument(
        "--events", type=Path, metavar="F.csv", help="a row for each crossing, entry and exit"
    )
    group.add_argument("--view", action="store_true", help="watch it in Rerun's viewer")
    group.add_argument("--rrd", type=Path, metavar="F.rrd", help="a recording for that viewer")
    group.add_argument("--video", type=Path, metavar="F.mp4", help="the footage with its tracks")
    group.add_argument(
        "--out-bag",
        type=Path,
        metavar="BAG",
        help="images, tracks and annotated images as MCAP: a file F.mcap, or a new bag folder",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Track, write the outputs, and return the exit status."""
    counter = counting.counter_from(arguments)
    check_viewing(arguments)
    source = options.source_from(arguments)
    outputs = [getattr(arguments, name) for name in OUTPUTS]
    inputs = [*source.files, arguments.gallery, *detecting.inputs(arguments, source)]
    options.check_outputs(outputs, [*inputs, *metres.inputs(arguments)])

    from sparse_tracking.api.configuration import Configuration
    from sparse_tracking.api.tracks import Tracks, flattened
    from sparse_tracking.imaging.boxes import check_box
    from sparse_tracking.io.text import kind_of
    from sparse_tracking.world.counting import totals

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
        counter.check_in(shape)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    locating = metres.locating_from(arguments, source, chosen.view, shape)
    pipeline, tracked, said = chosen.pipeline(make_tracker, box, network), 0, set[str]()
    with Run(source if source.live else None) as job:
        write_events = open_writers(arguments, source, job, counter, metres=locating is not None)
        options.warn_of_slips(arguments)
        began = time.perf_counter()
        for frame in job.until_stopped(options.with_bar(source, source.path.name, source.length)):
            reports = pipeline.process(frame.image, frame.stamp, frame.index)
            for cause in filter(None, pipeline.manager.trouble.split("; ")):
                if kind_of(cause) not in said:
                    said.add(kind_of(cause))
                    source.warn(f"frame {frame.index}: {cause}")
            positions, viewpoint = locating.update(frame, reports) if locating else ({}, None)
            tracks = Tracks((flattened(r, positions.get(r.id)) for r in reports), stamp=frame.stamp)
            events = counter.update(tracks)
            now = Tracked(frame, reports, tracks, pipeline.detections, events, viewpoint)
            job.write(now)
            tracked += any(track.state == "tracking" for track in tracks)
        if job.count:
            write_events(now._replace(events=counter.finish()))
        rate = job.count / (time.perf_counter() - began)
    if locating:
        locating.report()
    summary = [
        f"frames: {job.count} ({tracked} with a target in sight); "
        f"tracks: {totals.by_class(counter.vehicles)}; {rate:.1f} frames a second"
        + (f"; wrote {job.written}" if job.written else ""),
        *totals.in_full(counter),
    ]
    print("\n".join(summary), file=sys.stderr)
    return job.status
