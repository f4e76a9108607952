"""What footage itself says of its camera."""

import abc

from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.road import GeometryError


class Rig(abc.ABC):
    """A camera's calibration and the transforms around it, as a recording has them.

    Attributes:
        frame_id: The optical frame's name in the transforms.
    """

    frame_id: str

    @property
    @abc.abstractmethod
    def transforms(self) -> TransformTree:
        """They may be none."""

    @abc.abstractmethod
    def camera(self, stamp: int = 0, *, rectified: bool = False) -> Camera | None:
        """Return any calibration at a stamp; with `rectified`, that of undistorted images."""

    def pose(self, stamp: int) -> Array | None:
        """Return the optical frame's pose in the world, if it is known at that stamp."""
        world, _ = self.transforms.world_and_base(self.frame_id)
        return self._lookup(world, self.frame_id, stamp) if world else None

    def mount_of(self, frame: str, stamp: int) -> Array | None:
        """Return another sensor's pose in the optical frame, if it is known at that stamp."""
        return self._lookup(self.frame_id, frame, stamp)

    def _lookup(self, target: str, source: str, stamp: int) -> Array | None:
        try:
            return self.transforms.lookup(target, source, stamp)
        except GeometryError:
            return None
