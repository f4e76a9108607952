"""`sparse-tracking count`: counts from stored tracks, with no video."""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import counting, options, robot_parameters
from sparse_tracking.tools.cli.keeping import Run

_RESIZED = 0.1
"""If all boxes and their places grow or shrink by this share at once, the picture has. Chosen."""


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "count",
        help="count again from a track CSV",
        description="Count at lines and in zones from the tracks that `track --out` has stored.",
    )
    parser.add_argument("tracks", type=Path, metavar="TRACKS.csv", help="a track CSV")
    parser.add_argument(
        "--positions", type=Path, metavar="F.csv", help="the same run's positions, for speeds"
    )
    parser.add_argument(
        "--fps", type=float, help="frames a second, where the stamps are 30 a second from 0"
    )
    options.add_clock_option(parser)
    parser.add_argument(
        "--frame", type=Path, metavar="FOOTAGE", help="a picture or the video, for the report"
    )
    counting.add_options(parser, outputs=True)
    options.add_overwrite_option(parser)
    robot_parameters.add_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Count, write the outputs, and return the exit status."""
    from sparse_tracking.io.sources.opening import checked_span, open_source
    from sparse_tracking.io.sources.series import clock_stamp
    from sparse_tracking.io.sources.stored_tracks import StoredTracks
    from sparse_tracking.world.counting import totals

    with counting.Counting(arguments) as counts:
        path, counter = arguments.tracks, counts.counter
        if not counter.counts:
            raise InputError("count needs a --line, a --zone or --shapes to count at")
        check_outputs(
            [(getattr(arguments, name), name) for name in counting.OUTPUTS],
            [path, arguments.positions, arguments.shapes, arguments.frame, *arguments.params_files],
            overwrite=arguments.overwrite,
        )
        checked_span(str(path), None, None, arguments.fps)
        origin = None if arguments.clock_time is None else clock_stamp(arguments.clock_time)
        frames = StoredTracks(path, arguments.positions, arguments.fps, origin)
        if frames.untimed and (arguments.positions or origin):
            raise InputError(f"{path}: no speeds or clock times, as {frames.untimed}")
        counts.begin(path, frames.untimed)
        if arguments.frame:
            counts.frame = next(iter(open_source(arguments.frame))).image
            counter.check_in(counts.frame.shape)
        with Run() as job:
            counts.add_outputs(job)
            last: Any = []
            for frame in job.until_stopped(options.with_bar(frames, path.name, None)):
                if factors := _resized(last, last := frame):
                    counter.rescale(*factors, f"by {factors[0]:.2f} in frame {frame.number}")
                counts.update(frame.number, frame)
                if counts.has_news or not job.count:
                    job.write(None)
            counts.finish()
    wrote = f"; wrote {job.written}" if job.written else ""
    print(f"tracks: {totals.by_class(counter.vehicles)}{wrote}", file=sys.stderr)
    if not job.status:
        print(*totals.in_full(counter), sep="\n")
    return job.status


def _resized(before: Any, now: Any) -> tuple[float, float] | None:
    """Return by how much a picture has changed its size, which a track CSV does not state."""
    if not (before and now) or abs(now[0].box[2] - before[0].box[2]) < _RESIZED * now[0].box[2]:
        return None
    earlier = {track.id: track.box for track in before if min(track.box) > 0}
    pairs = [(earlier[track.id], track.box) for track in now if track.id in earlier]
    if len(pairs) < 2:
        return None
    factors = []
    for n in (0, 1):
        ratios = sorted(new[k] / old[k] for old, new in pairs for k in (n, n + 2))
        middle = ratios[len(ratios) // 2]
        if sum(math.isclose(ratio, middle, rel_tol=0.04) for ratio in ratios) < 0.75 * len(ratios):
            return None
        factors.append(middle)
    return (factors[0], factors[1]) if min(factors) > 0 and abs(factors[0] - 1) > _RESIZED else None
