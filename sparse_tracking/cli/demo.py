"""`sparse-tracking demo`: the player and the other nodes as real ROS processes."""

import argparse
import importlib.util
import sys
import types
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sparse_tracking.cli import detecting, options
from sparse_tracking.errors import InputError


def register(subparsers: Any) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "demo",
        help="run the ROS nodes on a generated thermal scene, or on your footage",
        description="Play footage through the ROS nodes, on this machine alone; then print what "
        "was tracked and write an annotated video.",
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
    parser.add_argument("--model", default="guided", help="the tracking model (default guided)")
    options.add_tracker_options(parser)
    detecting.add_options(parser, recorded=False)
    options.add_source_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Run the graph, write the video and print the summary."""
    if not all(map(importlib.util.find_spec, ("rclpy", "sparse_tracking.msg"))):
        raise InputError(
            "the demo needs ROS 2 and our messages: run `scripts/run sparse-tracking demo` in the "
            "checkout, or source the workspace. `sparse-tracking track` needs neither"
        )
    from sparse_tracking.cli import demo_summary
    from sparse_tracking.nodes.graph import Graph
    from sparse_tracking.outputs.drawing import draw_tracks
    from sparse_tracking.outputs.video import video_writer

    source = _open(arguments)
    with Graph() as graph, video_writer(arguments.video, source.rate) as append:
        messages, located = _replay(graph, arguments, source)
        frames = tqdm(source, "drawing", len(messages), leave=False, unit=" frames", disable=None)
        for count, frame in enumerate(frames):
            graph.wait(lambda: len(messages) > count, "the last tracks", 30)  # noqa: B023
            append(draw_tracks(frame.image, map(_drawable, messages[count].tracks)))
        if arguments.source is None:
            last = messages[-1].header.stamp
            graph.wait(lambda: located and located[-1].header.stamp == last, "positions", 30)
    if arguments.source is None:
        print(demo_summary.against_truth(messages, source))
        print(demo_summary.in_metres(messages, located, source))
    else:
        print(demo_summary.by_track(messages))
    print(f"Annotated video: {arguments.video}")


def _open(arguments: argparse.Namespace) -> Any:
    """Return the footage, having refused all that can be refused before a process starts."""
    from sparse_tracking.imaging.boxes import check_box
    from sparse_tracking.imaging.view import View
    from sparse_tracking.scene.world import demo_scene

    source: Any = demo_scene() if arguments.source is None else options.source_from(arguments)
    options.check_outputs(
        [arguments.video],
        [*getattr(source, "files", []), arguments.gallery, *detecting.inputs(arguments, source)],
    )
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
        from sparse_tracking.api.configuration import Configuration

        Configuration.of(
            dict(arguments.settings), plan=detecting.plan_from(arguments)
        ).open_network(source)
    options.warn_of_slips(arguments)
    return source


def _replay(graph: Any, arguments: argparse.Namespace, source: Any) -> tuple[list[Any], list[Any]]:
    """Return each frame's `TrackArray`, and for the scene its positions. Some may be to come."""
    from sparse_tracking import msg  # type: ignore[attr-defined]
    from sparse_tracking.nodes.following import Quality
    from sparse_tracking.nodes.lockstep import DEPTH
    from sparse_tracking.recognition.building import build_gallery
    from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION
    from sparse_tracking.scene.world import gallery_crops

    gallery = arguments.gallery or ""
    if not gallery and arguments.source is None:
        gallery = graph.folder / "gallery.npz"
        build_gallery(gallery_crops()).save(gallery)
    shared = {**dict(arguments.settings), "lossless": True, "timeout": 60}
    for name in ("network", "detect_every", "detect_delay", "crop", "mask", "palette"):
        shared[name] = getattr(arguments, name)
    tracking = {"model": arguments.model, "seed": arguments.seed, "gallery": gallery}
    tracking["initial_box"] = ",".join(map(str, arguments.box or ()))
    footage = {
        name: getattr(arguments, name) for name in ("source", "topic", "start", "end", "fps")
    }
    playing = {name: str(value) for name, value in footage.items() if value}

    messages: list[Any] = []
    quality = Quality(reliable=True, latched=True).profile(DEPTH)
    graph.node.create_subscription(msg.TrackArray, "tracks", messages.append, quality)
    located: list[Any] = []
    others = "detector_node" if arguments.source else "detector_node, locator_node"
    print(f"Starting tracker_node, {others} and player_node ...", file=sys.stderr)
    if arguments.source is None:
        graph.node.create_subscription(
            msg.LocatedTrackArray, "located_tracks", located.append, quality
        )
        mounting = {"camera_height": CAMERA_HEIGHT, "camera_pitch": ELEVATION}
        graph.start("locator_node", {**mounting, "lossless": True, "crop": arguments.crop})
    graph.start("tracker_node", {**shared, **tracking})
    graph.start("detector_node", shared)
    player = graph.start("player_node", {**playing, "lossless": True, "bag_time": True, "rate": 0})
    with tqdm(
        desc="tracking", total=source.length, leave=False, unit=" frames", disable=None
    ) as bar:
        while player.poll() != 0:
            count = len(messages)
            graph.wait(lambda: len(messages) > count or player.poll() == 0, "tracks")  # noqa: B023
            bar.update(len(messages) - count)
    return messages, located


def _drawable(track: Any) -> Any:
    """Return a `Track` message in the shape that `draw_tracks` reads."""
    result = types.SimpleNamespace(
        state=track.state,
        confidence=track.confidence,
        vehicle_class=track.vehicle_class,
        corners=track.corners.reshape(4, 2),
    )
    return types.SimpleNamespace(id=track.id, result=result)
