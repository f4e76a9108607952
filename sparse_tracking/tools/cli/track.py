"""`sparse-tracking track`: the tracker and the detector together, on recorded footage."""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.replacing import check_outputs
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
        "source",
        nargs="+",
        type=options.source_type,
        metavar="SOURCE",
        help=f"{options.SOURCE_HELP}; or the videos of one recording, listed or as a folder",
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
    counting.add_options(parser, outputs=True)
    group = parser.add_argument_group("outputs", "With none, the CSV goes to standard output.")
    group.add_argument("--out", type=Path, metavar="F.csv", help="a row per live track per frame")
    group.add_argument(
        "--mot", type=Path, metavar="F.txt", help="the tracks in sight, as MOTChallenge rows"
    )
    group.add_argument(
        "--positions", type=Path, metavar="F.csv", help="each track's place and velocity in metres"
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
    options.add_overwrite_option(group)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Track, write the outputs, and return the exit status."""
    with counting.Counting(arguments) as counts:
        return _track(arguments, counts)


def _track(arguments: argparse.Namespace, counts: counting.Counting) -> int:
    counter = counts.counter
    check_viewing(arguments)
    source = options.source_from(arguments)
    first = next(iter(source))  # An address may turn out to be a file.
    check_outputs(
        [(getattr(arguments, name), name) for name in OUTPUTS],
        [*detecting.inputs(arguments, source), *metres.inputs(arguments), arguments.shapes],
        overwrite=arguments.overwrite,
        live=source.live,
    )

    from sparse_tracking.imaging.boxes import check_box
    from sparse_tracking.io.sources.frame import UNTIMED
    from sparse_tracking.world.counting import totals

    in_metres = metres.Metres(arguments)
    tracker = detecting.tracker_from(arguments, **in_metres.keywords)
    try:
        if arguments.box:
            check_box(arguments.box, first.image.shape)
        counter.check_in(first.image.shape)
    except InputError as error:
        raise InputError(f"{source.path}: {error}") from error
    counts.begin(source.path, "" if source.timed else UNTIMED, live=source.live)
    counts.frame = first.image
    if in_metres.asked and not source.timed:
        raise InputError(f"{source.path}: no positions and speeds, as {UNTIMED}")
    placing, tracked = in_metres.check(tracker.why_no_positions(first)), 0
    with Run(source if source.live else None) as job:
        open_writers(arguments, source, job, counts, metres=placing)
        options.warn_of_slips(arguments)
        began = time.perf_counter()
        for frame in job.until_stopped(options.with_bar(source, source.path.name, source.length)):
            tracks = tracker.update(frame)
            job.write(Tracked(frame, tracks, counts.update(frame.index, tracks)))
            in_metres.add(tracks)
            tracked += any(track.state == "tracking" for track in tracks)
        if job.count:
            counts.finish()
        rate = job.count / (time.perf_counter() - began)
    in_metres.report()
    summary = [
        f"frames: {job.count} ({tracked} with a target in sight); "
        f"tracks: {totals.by_class(counter.vehicles)}; {rate:.1f} frames a second"
        + (f"; wrote {job.written}" if job.written else ""),
        *totals.in_full(counter),
    ]
    print("\n".join(summary), file=sys.stderr)
    return job.status
