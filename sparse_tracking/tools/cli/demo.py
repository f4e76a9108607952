"""`sparse-tracking demo`: the nodes as real ROS processes, or without ROS the same in one."""

import argparse
import contextlib
import importlib.util
from pathlib import Path
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.files import print_in_utf8
from sparse_tracking.io.outputs.replacing import check_outputs
from sparse_tracking.tools.cli import counting, detecting, options
from sparse_tracking.tools.cli.keeping import Run

_SCENE_LINE = "gate=200,70,200,500"
_SCENE_ZONE = "grove=240,300,430,280,430,370,240,390"


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "demo",
        help="track and count in a generated thermal scene, or in your footage",
        description="Play footage through the ROS nodes, on this machine alone, or without ROS "
        "through one process; then print what was tracked and write an annotated video.",
    )
    parser.add_argument(
        "--source",
        type=options.source_type,
        metavar="PATH",
        help=f"in place of the scene: {options.SOURCE_HELP}",
    )
    parser.add_argument(
        "--video",
        type=Path,
        default=Path("demo_output", "demo.mp4"),
        metavar="F.mp4",
        help="the annotated video (default demo_output/demo.mp4)",
    )
    parser.add_argument(
        "--two-cameras", action="store_true", help="the scene from two cameras, in one process"
    )
    parser.add_argument("--model", default="guided", help="the tracking model (default guided)")
    options.add_tracker_options(parser)
    detecting.add_options(parser, recorded=False)
    options.add_source_options(parser)
    counting.add_options(parser)
    options.add_overwrite_option(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Track, write the video, print the summary and return the exit status."""
    with_ros = all(map(importlib.util.find_spec, ("rclpy", "sparse_tracking.msg")))
    if arguments.two_cameras and (arguments.source or arguments.box):
        raise InputError("--two-cameras is for the generated scene; for a bag, use track")
    if arguments.two_cameras or not with_ros:
        from sparse_tracking.runtime import claim_process

        claim_process()
    from sparse_tracking.api.tracks import Tracks
    from sparse_tracking.io.outputs.annotator import Annotator
    from sparse_tracking.io.outputs.video import growing_video
    from sparse_tracking.tools.cli import demo_cameras, demo_runs, demo_summary
    from sparse_tracking.world.counting import totals

    if arguments.two_cameras:
        return demo_cameras.run(arguments, _open(arguments))
    if arguments.source is None and not (arguments.line or arguments.zone or arguments.shapes):
        arguments.line, arguments.zone = [_SCENE_LINE], [_SCENE_ZONE]
    counter, annotator = counting.counter_from(arguments), Annotator()
    source = _open(arguments)
    counter.check_in(next(iter(source)).image.shape)
    frames, places = [], []
    tracking = demo_runs.through_nodes if with_ros else demo_runs.in_one_process
    with Run() as job, contextlib.ExitStack() as stack:
        job.add(arguments.video, lambda path: growing_video(path, source.rate), bulky=True)
        track = stack.enter_context(tracking(arguments, source))
        footage = options.with_bar(source, "tracking", source.length)
        for frame, (tracks, placed) in job.until_stopped((one, track(one)) for one in footage):
            now = Tracks(tracks, stamp=frame.stamp)
            now.timed = frame.timed
            counter.update(now)
            job.write(annotator.draw(frame.image, now, counter))
            frames.append(tracks)
            places.append(placed)
    counter.finish()
    print_in_utf8()
    if arguments.source is None:
        print(demo_summary.against_truth(frames, source))
        print(demo_summary.in_metres(frames, places, source))
    else:
        print(demo_summary.by_track(frames))
    print(*totals.in_full(counter), f"Annotated video: {job.written}", sep="\n")
    return job.status


def _open(arguments: argparse.Namespace) -> Any:
    """Return the footage, having refused all that can be refused before a process starts."""
    from sparse_tracking.imaging.boxes import check_box
    from sparse_tracking.imaging.view import View
    from sparse_tracking.scene.world import demo_scene

    source: Any = demo_scene() if arguments.source is None else options.source_from(arguments)
    inputs = detecting.inputs(arguments, source)
    check_outputs([(arguments.video, "video")], inputs, overwrite=arguments.overwrite)
    if arguments.source is not None and source.live:
        raise InputError(f"{source.path} is live, and the demo replays: use track, or player_node")
    chosen = [
        name for name in ("topic", "start", "end", "fps", "network") if getattr(arguments, name)
    ]
    if chosen and arguments.source is None:
        raise InputError(f"--{chosen[0]} needs --source")
    if arguments.box:
        check_box(arguments.box, next(iter(source)).image.shape)
    View(options.view_from(arguments)).prepare(next(iter(source)).image)
    if arguments.settings or arguments.network:
        from sparse_tracking.api.settings import RunSettings

        net = RunSettings.of(dict(arguments.settings)).net
        detecting.plan_from(arguments).open(source, net, options.view_from(arguments))
    options.warn_of_slips(arguments, gallery=arguments.source is None)
    return source
