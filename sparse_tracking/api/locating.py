"""From a user's files and numbers to what places tracks, for `MultiTracker` and `track` alike."""

import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import ViewSettings, parse_crop
from sparse_tracking.io.sources.frame import Source
from sparse_tracking.world.geometry.calibration import read_camera
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.ground_points import checked_points, read_ground_points
from sparse_tracking.world.geometry.locator import TrackedBox
from sparse_tracking.world.geometry.poses import read_poses
from sparse_tracking.world.geometry.setup import Placer, Setup

if TYPE_CHECKING:
    from sparse_tracking.tracking.multi.report import TrackReport


def setup_of(
    camera: Any,
    fov: float | None,
    height: float | None,
    pitch: float | None,
    ground_points: Any,
    poses: Any,
    *,
    rectified: bool = False,
) -> Setup:
    """Read the files. The arguments are those of `MultiTracker`."""
    for name, file in (("camera", camera), ("poses", poses)):
        if not isinstance(file, str | os.PathLike | None):
            raise InputError(f"{name} is the name of a file, not {type(file).__name__}")
    if isinstance(ground_points, str | os.PathLike):
        ground_points = read_ground_points(Path(ground_points))
    return Setup(
        None if camera is None else read_camera(Path(camera), rectified=rectified),
        fov,
        height,
        pitch,
        None if ground_points is None else checked_points(ground_points),
        None if poses is None else read_poses(Path(poses)),
    )


def with_bag(setup: Setup, source: Source, *, rectified: bool) -> Setup:
    """Return `setup` with what it lacks and a bag has. Other footage has nothing."""
    if not source.topic:
        return setup
    from sparse_tracking.io.sources.bag import BagSource
    from sparse_tracking.io.sources.bag_calibration import camera_info_in, transforms_in

    assert isinstance(source, BagSource)
    camera, tree = setup.camera, TransformTree()
    if camera is None and setup.fov is None and (info := camera_info_in(source)):
        try:  # image_proc names its undistorted images so.
            camera = Camera.from_info(info, rectified=rectified or "image_rect" in source.topic)
        except InputError as error:
            source.warn(f"ignored its camera_info: {error}")
    if (camera or setup.fov) and setup.ground_points is None:
        for transform, static in transforms_in(source):
            tree.add(transform, static=static)
    return dataclasses.replace(setup, camera=camera, transforms=tree, frame_id=source.frame_id)


def placer_for(setup: Setup, view: ViewSettings) -> Placer:
    """Return a new one, which knows where the picture ends."""
    return Placer(setup, parse_crop(view.crop))


def observations(tracks: Iterable["TrackReport"]) -> list[TrackedBox]:
    """Return what the locator needs of the manager's tracks."""
    return [
        TrackedBox(t.id, t.result.box, t.result.vehicle_class.label, t.result.state.value)
        for t in tracks
    ]
