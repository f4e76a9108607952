"""What a user has said of a camera, and where each frame was taken from by that."""

import functools
import numbers
import os
from pathlib import Path
from typing import Any, NamedTuple

from sparse_tracking.errors import InputError
from sparse_tracking.world.geometry.calibration import read_camera
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.frames import viewpoint_in
from sparse_tracking.world.geometry.ground_points import (
    checked_points,
    fit_camera,
    read_ground_points,
)
from sparse_tracking.world.geometry.poses import read_poses
from sparse_tracking.world.geometry.rig import Rig
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint, viewpoint_of

GIVEN_WORLD = "the given poses or ground points"


class _Fixed(NamedTuple):
    """What all frames of one size share: a viewpoint, or else the TF frames that give it."""

    camera: Camera
    viewpoint: Viewpoint | None
    world: str = ""
    base: str = ""


class Setup:
    """A camera, its mounting and its motion. The arguments are those of `MultiTracker`.

    What has not been said is taken from the footage's `Rig`.

    Attributes:
        given: Whether anything has been said.
        takes_poses: Whether the camera's pose may be given with each frame.
        pixel_aspect: A pixel's width over its height, for a camera that has no calibration.

    Raises:
        InputError: A file is unusable, a number is out of range, or two things say the same.
    """

    def __init__(
        self,
        camera: Any = None,
        fov: float | None = None,
        height: float | None = None,
        pitch: float | None = None,
        ground_points: Any = None,
        poses: Any = None,
        *,
        rectified: bool = False,
        world_frame: str = "",
        base_frame: str = "",
    ) -> None:
        for name, file in (("camera", camera), ("poses", poses)):
            if not isinstance(file, str | os.PathLike | None):
                raise InputError(f"{name} is the name of a file, not {type(file).__name__}")
        for name, value, low, high in (
            ("the field of view in degrees", fov, 2, 170),
            ("the camera's height in metres", height, -1e4, 1e4),
            ("the camera's pitch in degrees", pitch, -45, 90),
        ):
            if value is not None and not (isinstance(value, numbers.Real) and low <= value <= high):
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value!r}")
        if camera is not None and fov is not None:
            raise InputError("give a calibration or a field of view, not both")
        mounted = any(value is not None for value in (height, pitch, poses))
        if ground_points is not None and mounted:
            raise InputError(
                "ground points say where a fixed camera is; leave out its height, pitch and poses"
            )
        if isinstance(ground_points, str | os.PathLike):
            ground_points = read_ground_points(Path(ground_points))
        self.given: bool = mounted or any(one is not None for one in (camera, fov, ground_points))
        self.takes_poses: bool = ground_points is None and poses is None
        self._camera = None if camera is None else read_camera(Path(camera), rectified=rectified)
        self._points = None if ground_points is None else checked_points(ground_points)
        self._poses = None if poses is None else read_poses(Path(poses))
        self._fov, self._height, self._pitch, self._rectified = fov, height, pitch, rectified
        self._world, self._base = world_frame.lstrip("/"), base_frame.lstrip("/")
        self.pixel_aspect = 1.0
        self._fixed = functools.lru_cache(maxsize=2)(self._work_out)

    def lacks(self, shape: tuple[int, ...], rig: Rig | None) -> str:
        """Return why no frame of this shape can have positions, whatever its time; or nothing."""
        fixed = self._fixed_at(0, shape, rig)
        return fixed if isinstance(fixed, str) else ""

    def at(
        self, stamp: int, shape: tuple[int, ...], rig: Rig | None = None, pose: Array | None = None
    ) -> tuple[Camera, Viewpoint]:
        """Return a frame's camera and viewpoint, or raise `GeometryError` with the cause.

        `pose` is the optical frame's, where the caller has it for each frame.
        """
        if isinstance(fixed := self._fixed_at(stamp, shape, rig), str):
            raise GeometryError(fixed)
        camera, viewpoint, world, base = fixed
        if pose is None and self._poses is not None:
            pose = self._poses.at(stamp)
        if viewpoint is None:
            assert rig is not None
            lookup = functools.partial(rig.transforms.lookup, source=rig.frame_id, stamp=stamp)
            world = world if pose is None else base or world
            viewpoint = viewpoint_in(lookup, world, base, self._height, self._pitch)
        return camera, viewpoint if pose is None else Viewpoint(pose, viewpoint.mounting).checked()

    def world_of(self, shape: tuple[int, ...], rig: Rig | None) -> str:
        """Return the frame that its viewpoints are in; empty for the camera's own road."""
        fixed = self._fixed_at(0, shape, rig)
        if self._poses is not None or self._points is not None:
            return GIVEN_WORLD
        return "" if isinstance(fixed, str) else fixed.world

    def _fixed_at(self, stamp: int, shape: tuple[int, ...], rig: Rig | None) -> _Fixed | str:
        camera = self._camera
        if camera is None and not self._fov and rig is not None:
            camera = rig.camera(stamp, rectified=self._rectified)
        return self._fixed((shape[1], shape[0]), rig, camera, self.pixel_aspect)

    def _work_out(
        self, size: tuple[int, int], rig: Rig | None, camera: Camera | None, aspect: float
    ) -> _Fixed | str:
        """Return what all frames of a size and calibration share, or why they have no positions."""
        camera = Camera.from_fov(self._fov, size, aspect) if self._fov else camera
        # A codec may have added or cut a row or a column, to make it even.
        if camera and max(abs(a - b) for a, b in zip(camera.size, size, strict=True)) > 1:
            return (
                f"the calibration is for another resolution: {camera.size[0]}x{camera.size[1]}, "
                f"and the frames are {size[0]}x{size[1]}"
            )
        try:
            if self._points is not None:
                camera, pose = fit_camera(self._points, camera, size, aspect)
                return _Fixed(camera, viewpoint_of(None, pose, None, None))
            if camera is None:
                return "there is no calibration; give the camera's file, or its field of view"
            world, base = rig.transforms.world_and_base(rig.frame_id) if rig else ("", "")
            world, base = self._world or world or self._base, self._base or base
            for name in filter(None, (self._world, self._base)):
                if not (rig and rig.transforms.connects(name, rig.frame_id)):
                    return f"there is no transform from {name} to the camera's frame"
            if world:
                return _Fixed(camera, None, world, base)
            if rig and self._height is None:
                return (
                    "the bag has no transform from base_link, odom or map to the camera's frame "
                    f"{rig.frame_id!r}; give the camera's height above the road, or --base-frame"
                )
            return _Fixed(camera, viewpoint_of(None, None, self._height, self._pitch))
        except GeometryError as error:
            return str(error)
