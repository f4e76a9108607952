"""One camera's part in the locator, which the cameras of a `FusionTracker` share."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.report import TrackReport
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint
from sparse_tracking.world.geometry.setup import GIVEN_WORLD, Setup
from sparse_tracking.world.objects.cuboid import is_low
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.results import Placement
from sparse_tracking.world.objects.views import TrackedBox


@dataclasses.dataclass
class Group:
    """What some cameras share.

    Attributes:
        locator: The one filter in the world.
        networks: Those that have been loaded.
        worlds: By each camera's name, the frame that its viewpoints are in.
        size: How many cameras there are.
    """

    locator: Locator = dataclasses.field(default_factory=Locator)
    networks: dict[Any, Any] = dataclasses.field(default_factory=dict)
    worlds: dict[str, str] = dataclasses.field(default_factory=dict)
    size: int = 0


class Placer:
    """Hands one camera's tracks to its group's locator.

    Attributes:
        name: The camera's in the group.
    """

    def __init__(self, setup: Setup, crop: Sequence[float] | None, group: Group) -> None:
        self.setup, self.group, self.name = setup, group, ""
        self._crop, self._posed = crop, False
        group.size += 1

    def join_as(self, name: str) -> None:
        """Give the camera its name, before its first frame."""
        self.name = name
        self.group.locator.add_camera(name, self._crop)

    def place(
        self, manager: TrackManager, reports: list[TrackReport], frame: Frame, pose: Array | None
    ) -> Placement:
        """Return the positions of the tracks that `manager` has just reported."""
        if pose is not None and not self._posed:
            self._posed = True
            if self.group.worlds.pop(self.name, None) is not None:
                self.group.locator.reset()  # What is known so far is in another frame.

        def taken_by() -> tuple[Camera, Viewpoint]:
            if self._posed and pose is None:
                raise GeometryError("a frame came without its pose")
            taken = self.setup.at(frame.stamp, frame.image.shape, frame.rig, pose)
            self._check_world(frame)
            return taken

        placement = self.group.locator.place(
            [_tracked_box(report) for report in reports],
            frame.stamp,
            taken_by,
            camera=self.name,
            clock=manager.clock,
            blind=manager.blindness,
        )
        viewpoint = placement.viewpoint
        manager.measures_motion = viewpoint is not None and is_low(viewpoint.mounting.height)
        return placement

    def _check_world(self, frame: Frame) -> None:
        """Refuse a frame whose viewpoint is in another world than the other cameras'."""
        worlds = self.group.worlds
        own = GIVEN_WORLD if self._posed else self.setup.world_of(frame.image.shape, frame.rig)
        others = {world for name, world in worlds.items() if name != self.name and world}
        if self.group.size > 1 and (not own or others - {own}):
            raise GeometryError(
                "there is no transform between this camera and the others; give each its pose in "
                "one world"
            )
        worlds[self.name] = own


def _tracked_box(track: TrackReport) -> TrackedBox:
    box, named, state = track.result.box, track.result.vehicle_class, track.result.state.value
    evidence = track.measured, track.motion, named.probability
    return TrackedBox(track.id, box, named.label, state, *evidence)
