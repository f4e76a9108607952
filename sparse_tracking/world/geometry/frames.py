"""Coordinate frames as REP 105 has them: the camera's viewpoint from TF, live or recorded."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.poses import Poses, pose_matrix, values_of
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint, viewpoint_of

BASE_FRAMES = ("base_footprint", "base_link")
"""Frames of a vehicle that have the road at z = 0, in order of preference."""

WORLD_FRAMES = ("odom", "map", "world")
"""Frames that are level and at rest, the best first: the jumps of `map` look like motion."""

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


def ancestors(parents: Mapping[str, str], frame: str) -> list[str]:
    """Return `frame` and those above it, up to the root."""
    chain = [frame.lstrip("/")]
    while (parent := parents.get(chain[-1])) is not None and parent not in chain:
        chain.append(parent)
    return chain


def world_and_base(parents: Mapping[str, str], optical: str) -> tuple[str, str]:
    """Return the frames that a camera's positions and its road are to be in; empty for none.

    Both are found along the camera's own chain, whatever the prefix of their names.
    """
    above = [name for name in ancestors(parents, optical)[1:] if not _is_a(name, "earth")]
    # A footprint may hang below `base_link`, and not above it.
    links = [name for name in above if _is_a(name, "base_link")]
    near = above + [child for child, parent in parents.items() if parent in links]
    near = [name for name in near if name in above or _is_a(name, "base_footprint")]
    base = next((name for kind in BASE_FRAMES for name in near if _is_a(name, kind)), "")
    world = next((name for kind in WORLD_FRAMES for name in above if _is_a(name, kind)), "")
    # A tree of the driver's own frames alone, as under camera_link, does not locate the road.
    return world or (above[-1] if base else ""), base


def _is_a(frame: str, kind: str) -> bool:
    return frame.rpartition("/")[2] == kind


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
            link = self._links[child] = Poses(
                f"the transforms from {parent} to {child}", may_rest=True
            )
        link.add(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, values)

    def ancestors(self, frame: str) -> list[str]:
        """Return `frame` and those above it, up to the root."""
        return ancestors(self._parents, frame)

    def connects(self, one: str, other: str) -> bool:
        """Return whether two frames are in one tree."""
        return self.ancestors(one)[-1] == self.ancestors(other)[-1]

    def world_and_base(self, optical: str) -> tuple[str, str]:
        """Return the frames that a camera's positions and its road are to be in; empty for none."""
        return world_and_base(self._parents, optical)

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
