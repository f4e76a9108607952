"""The demo's two ways to track. Each yields a function from the next frame to its tracks."""

import argparse
import contextlib
import dataclasses
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from sparse_tracking.api.tracks import Track
from sparse_tracking.io.outputs.track_messages import track_of
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION, FOCAL_LENGTH, SHAPE
from sparse_tracking.scene.world import gallery_crops
from sparse_tracking.tools.cli import detecting
from sparse_tracking.tools.cli.demo_summary import Places
from sparse_tracking.tracking.recognition.building import build_gallery

Tracking = Callable[[Frame], tuple[list[Track], Places]]

_BACKLOG = 1000
"""Messages that may come while one frame is drawn."""
_QUIET_SPINS = 3
"""rclpy may end a spin empty-handed while messages wait, so one such proves nothing."""

SCENE_CAMERA: dict[str, Any] = {
    "fov": 2 * math.degrees(math.atan(SHAPE[1] / 2 / FOCAL_LENGTH)),
    "camera_height": CAMERA_HEIGHT,
    "camera_pitch": ELEVATION,
}
"""That of the generated scene, as `MultiTracker`'s keywords."""


@contextlib.contextmanager
def in_one_process(arguments: argparse.Namespace, source: Any) -> Iterator[Tracking]:
    """Track as `sparse-tracking track` does, which gives the nodes' boxes."""
    print("ROS 2 or our messages are not installed, so this runs in one process.", file=sys.stderr)
    camera: dict[str, Any] = {"metres": False} if arguments.source else SCENE_CAMERA
    with tempfile.TemporaryDirectory() as folder:
        gallery = gallery_for(arguments, Path(folder))
        tracker = detecting.tracker_from(arguments, gallery=gallery, **camera)

    def track(frame: Frame) -> tuple[list[Track], Places]:
        tracks = tracker.update(frame)
        return tracks, {one.id: one.position[:2] for one in tracks if one.position}

    yield track


@contextlib.contextmanager
def through_nodes(arguments: argparse.Namespace, source: Any) -> Iterator[Tracking]:
    """Have the player publish the same footage, and wait for each frame's messages."""
    from sparse_tracking import msg  # type: ignore[attr-defined]
    from sparse_tracking.nodes.following import Quality
    from sparse_tracking.nodes.graph import LocalGraph

    arrays, located = list[Any](), list[Any]()

    def track(_: Frame) -> tuple[list[Track], Places]:
        # The nodes may outrun the drawing, and the subscriptions hold only so many messages.
        quiet = 0
        while quiet < _QUIET_SPINS:
            heard = len(arrays) + len(located)
            graph.executor.spin_once(0.001)
            quiet = quiet + 1 if heard == len(arrays) + len(located) else 0
        graph.wait(lambda: arrays and (located or arguments.source), "tracks")
        tracks = [track_of(message, source.rate) for message in arrays.pop(0).tracks]
        if arguments.box:
            tracks = [dataclasses.replace(one, manual=True) for one in tracks]
        poses = {one.id: one.pose.pose for one in located.pop(0).tracks} if located else {}
        return tracks, {n: (pose.position.x, pose.position.y) for n, pose in poses.items()}

    with LocalGraph() as graph:
        quality = Quality(reliable=True, latched=True).profile(_BACKLOG)
        graph.node.create_subscription(msg.TrackArray, "tracks", arrays.append, quality)
        graph.node.create_subscription(
            msg.LocatedTrackArray, "located_tracks", located.append, quality
        )
        _start_nodes(graph, arguments)
        yield track


def _start_nodes(graph: Any, arguments: argparse.Namespace) -> None:
    shared = {**dict(arguments.settings), "lossless": True, "timeout": 60}
    for name in ("network", "detect_every", "detect_delay", "crop", "mask", "palette"):
        shared[name] = getattr(arguments, name)
    gallery = gallery_for(arguments, graph.folder) or ""
    tracking = {"model": arguments.model, "seed": arguments.seed, "gallery": gallery}
    tracking["initial_box"] = ",".join(map(str, arguments.box or ()))
    footage = {
        name: getattr(arguments, name) for name in ("source", "topic", "start", "end", "fps")
    }
    playing = {name: str(value) for name, value in footage.items() if value}
    others = "detector_node" if arguments.source else "detector_node, locator_node"
    print(f"Starting tracker_node, {others} and player_node ...", file=sys.stderr)
    if arguments.source is None:
        mounting = {"camera_height": CAMERA_HEIGHT, "camera_pitch": ELEVATION}
        graph.start("locator_node", {**mounting, "lossless": True, "crop": arguments.crop})
    graph.start("tracker_node", {**shared, **tracking})
    graph.start("detector_node", shared)
    graph.start("player_node", {**playing, "lossless": True, "bag_time": True, "rate": 0})


def gallery_for(arguments: argparse.Namespace, folder: Path) -> Path | None:
    """Return the user's gallery; or for the scene, make one of its vehicles in `folder`."""
    if arguments.gallery or arguments.source is not None:
        return arguments.gallery  # type: ignore[no-any-return]
    build_gallery(gallery_crops()).save(folder / "gallery.npz")
    return folder / "gallery.npz"
