"""What a user has said of a camera, and the positions that follow from it for a run of frames."""

import dataclasses
import functools
import numbers
from collections.abc import Sequence

from sparse_tracking.errors import InputError
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.frames import TransformTree, viewpoint_in
from sparse_tracking.world.geometry.ground_points import fit_camera
from sparse_tracking.world.geometry.locator import Locator, Position, TrackedBox
from sparse_tracking.world.geometry.poses import Poses
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint, viewpoint_of


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """A camera, its mounting and its motion. Whatever is None has not been said.

    Attributes:
        camera: Its calibration.
        fov: Its horizontal field of view in degrees, in place of that.
        height: Metres above the road.
        pitch: Degrees down from level.
        ground_points: Rows of `u, v, x, y`, in place of those two.
        poses: Of the optical frame in the world.
        transforms: A bag's, for what has not been said.
        frame_id: The optical frame's name in those.

    Raises:
        InputError: A number is out of range, or two things say the same.
    """

    camera: Camera | None = None
    fov: float | None = None
    height: float | None = None
    pitch: float | None = None
    ground_points: Array | None = None
    poses: Poses | None = None
    transforms: TransformTree | None = None
    frame_id: str = ""

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("the field of view in degrees", self.fov, 2, 170),
            ("the camera's height in metres", self.height, -1e4, 1e4),
            ("the camera's pitch in degrees", self.pitch, -45, 90),
        ):
            if value is not None and not (isinstance(value, numbers.Real) and low <= value <= high):
                raise InputError(f"{name} must be from {low:g} to {high:g}, not {value!r}")
        if self.camera is not None and self.fov is not None:
            raise InputError("give a calibration or a field of view, not both")
        mounted = any(value is not None for value in (self.height, self.pitch, self.poses))
        if self.ground_points is not None and mounted:
            raise InputError(
                "ground points say where a fixed camera is; leave out its height, pitch and poses"
            )


class Placer:
    """Gives the tracks of each frame their positions, by a `Setup`.

    Attributes:
        locator: The tracks' filters.
        viewpoint: That of the last frame; None if it is not known.
    """

    def __init__(self, setup: Setup, crop: Sequence[float] | None = None) -> None:
        self.locator = Locator()
        self.viewpoint: Viewpoint | None = None
        self._setup, self._crop = setup, crop
        tree = setup.transforms or TransformTree()
        self._world, self._base = tree.world_and_base(setup.frame_id)
        self._fixed = functools.lru_cache(maxsize=2)(self._work_out)

    def check(self, shape: tuple[int, ...]) -> None:
        """Raise `GeometryError` if no frame of this shape can have positions, whatever its time."""
        self._camera_and_mounting(shape)

    def update(
        self,
        tracks: Sequence[TrackedBox],
        stamp: int,
        shape: tuple[int, ...],
        pose: Array | None = None,
    ) -> dict[int, Position]:
        """Return the positions in the next frame by id, or raise `GeometryError` with the cause.

        `pose` is the optical frame's, where the caller has it for each frame.
        """
        self.viewpoint, setup = None, self._setup
        camera, viewpoint = self._camera_and_mounting(shape)
        if pose is None and setup.poses is not None:
            pose = setup.poses.at(stamp)
        if viewpoint is None:
            viewpoint = self._from_transforms(stamp, moving=pose is None)
        if pose is not None:
            viewpoint = Viewpoint(pose, viewpoint.mounting).checked()
        self.viewpoint = viewpoint
        return self.locator.update(tracks, stamp, camera, viewpoint, self._crop)

    def _camera_and_mounting(self, shape: tuple[int, ...]) -> tuple[Camera, Viewpoint | None]:
        fixed = self._fixed((shape[1], shape[0]))
        if isinstance(fixed, str):
            raise GeometryError(fixed)
        return fixed

    def _work_out(self, size: tuple[int, int]) -> tuple[Camera, Viewpoint | None] | str:
        """Return what all frames of a size share, or why they have no positions."""
        setup = self._setup
        camera = Camera.from_fov(setup.fov, size) if setup.fov else setup.camera
        # A codec may have added or cut a row or a column, to make it even.
        if camera and max(abs(a - b) for a, b in zip(camera.size, size, strict=True)) > 1:
            return (
                f"the calibration is for another resolution: {camera.size[0]}x{camera.size[1]}, "
                f"and the frames are {size[0]}x{size[1]}"
            )
        try:
            if setup.ground_points is not None:
                camera, pose = fit_camera(setup.ground_points, camera, size)
                return camera, viewpoint_of(None, pose, None, None)
            if camera is None:
                return "there is no calibration; give the camera's file, or its field of view"
            if self._world:
                return camera, None
            if setup.transforms is not None and setup.height is None:
                return (
                    "the bag has no transform from base_link, odom or map to the camera's frame "
                    f"{setup.frame_id!r}; give the camera's height above the road"
                )
            return camera, viewpoint_of(None, None, setup.height, setup.pitch)
        except GeometryError as error:
            return str(error)

    def _from_transforms(self, stamp: int, *, moving: bool) -> Viewpoint:
        setup, tree = self._setup, self._setup.transforms
        assert tree is not None
        lookup = functools.partial(tree.lookup, source=setup.frame_id, stamp=stamp)
        world = self._world if moving else self._base or self._world
        return viewpoint_in(lookup, world, self._base, setup.height, setup.pitch)
