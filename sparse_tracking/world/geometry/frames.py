"""Coordinate frames as REP 105 has them: the camera's viewpoint from TF, live or recorded."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.poses import Poses, pose_matrix, values_of
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint, viewpoint_of

BASE_FRAMES = ("base_footprint", "base_link")
"""Frames of a vehicle that have the road at z = 0, in order of preference."""

Lookup = Callable[[str], Array]
"""Returns the optical frame's pose in the named frame, or raises `GeometryError`."""


def viewpoint_in(
    lookup: Lookup, world: str, base: str, height: float | None, pitch: float | None
) -> Viewpoint:
    """Return the viewpoint in the frame `world`.

    The road is z = 0 of the frame `base`; with none, of the world, as for a camera on a pole.
    """
    in_world = lookup(world)
    return viewpoint_of(in_world, lookup(base) if base else in_world, height, pitch)


class TransformTree:
    """Recorded transforms, for where tf2 is not at hand."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._links: dict[str, Poses | tuple[float, ...]] = {}

    def add(self, message: Any, *, static: bool) -> None:
        """Take a `geometry_msgs/TransformStamped`."""
        parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        self._parents[child], values = parent, values_of(message.transform)
        if static:
            self._links[child] = values
            return
        if not isinstance(link := self._links.get(child), Poses):
            link = self._links[child] = Poses(f"the transforms from {parent} to {child}")
        link.add(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, values)

    def ancestors(self, frame: str) -> list[str]:
        """Return `frame` and those above it, up to the root."""
        chain = [frame.lstrip("/")]
        while (parent := self._parents.get(chain[-1])) is not None and parent not in chain:
            chain.append(parent)
        return chain

    def connects(self, one: str, other: str) -> bool:
        """Return whether two frames are in one tree."""
        return self.ancestors(one)[-1] == self.ancestors(other)[-1]

    def world_and_base(self, optical: str) -> tuple[str, str]:
        """Return the frames that a camera's positions and its road are to be in; empty for none."""
        above = self.ancestors(optical)
        base = next((name for name in BASE_FRAMES if self.connects(name, optical)), "")
        # `odom` is preferred to `map`, whose jumps would be taken for motion.
        world = "odom" if "odom" in above else above[-1]
        # A tree of the driver's own frames alone, as under camera_link, does not locate the road.
        known = len(above) > 1 and (base or world in ("odom", "map", "world"))
        return (world, base) if known else ("", "")

    def lookup(self, target: str, source: str, stamp: int) -> Array:
        """Return the pose of `source` in `target`."""
        if not self.connects(target, source):
            raise GeometryError(f"there is no transform from {target} to {source}")
        up, down = self.ancestors(source), self.ancestors(target)
        own = [[frame for frame in a if frame not in b] for a, b in ((down, up), (up, down))]
        of_target, of_source = (self._along(chain, stamp) for chain in own)
        return np.asarray(np.linalg.solve(of_target, of_source), np.float64)

    def _along(self, chain: list[str], stamp: int) -> Array:
        pose = np.eye(4)
        for link in (self._links[frame] for frame in chain):
            pose = (link.at(stamp) if isinstance(link, Poses) else pose_matrix(link)) @ pose
        return pose
