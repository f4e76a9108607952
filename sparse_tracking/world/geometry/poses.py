"""Poses over time: a file in TUM's format, or one link of a TF tree."""

import bisect
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sparse_tracking.errors import InputError
from sparse_tracking.io.tables import read_columns
from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.road import GeometryError

_COLUMNS = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_SLACK = 1_000_000
"""Nanoseconds by which a frame may lie outside the poses: files round their times."""


class Poses:
    """Poses `x, y, z, qx, qy, qz, qw` by their stamps, interpolated in between.

    Args:
        name: What they are, for messages.
        longest_gap: The most seconds between two poses that are bridged.
    """

    def __init__(self, name: str, longest_gap: float = math.inf) -> None:
        self._name, self._longest_gap = name, longest_gap
        self._stamps: list[int] = []
        self._values: list[Sequence[float]] = []

    def add(self, stamp: int, values: Sequence[float]) -> None:
        """Insert a pose."""
        place = bisect.bisect(self._stamps, stamp)
        self._stamps.insert(place, stamp)
        self._values.insert(place, values)

    def at(self, stamp: int) -> Array:
        """Return the pose at a stamp, or raise `GeometryError` if that is not covered."""
        stamps = self._stamps
        after = bisect.bisect_left(stamps, stamp)
        if not 0 < after < len(stamps):
            end = min(after, len(stamps) - 1)
            if abs(stamps[end] - stamp) <= _SLACK:
                return pose_matrix(self._values[end])
            raise GeometryError(
                f"{self._name} do not cover the frame at {stamp / 1e9:.3f} s: they run from "
                f"{stamps[0] / 1e9:.3f} to {stamps[-1] / 1e9:.3f} s"
            )
        start, end = stamps[after - 1 : after + 1]
        if end - start > self._longest_gap * 1e9 and min(stamp - start, end - stamp) > _SLACK:
            raise GeometryError(
                f"{self._name} do not cover the frame at {stamp / 1e9:.3f} s: they have a gap from "
                f"{start / 1e9:.3f} to {end / 1e9:.3f} s"
            )
        share = (stamp - start) / (end - start)
        first, second = (pose_matrix(values) for values in self._values[after - 1 : after + 1])
        turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
        first[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        first[:3, 3] += share * (second[:3, 3] - first[:3, 3])
        return first


def read_poses(path: Path) -> Poses:
    """Read `timestamp tx ty tz qx qy qz qw`, in seconds and metres."""
    # A vehicle can turn a corner in a second, so a longer gap is not interpolated.
    poses = Poses(f"the poses of {path}", longest_gap=1.0)
    for line, (seconds, *values) in read_columns(path, _COLUMNS):
        try:
            _check(values)
        except GeometryError as error:
            raise InputError(f"{path}: line {line}: {error}") from error
        poses.add(round(seconds * 1e9), values)
    return poses


def values_of(transform: Any) -> tuple[float, ...]:
    """Return a `geometry_msgs/Transform` as seven numbers."""
    shift, turn = transform.translation, transform.rotation
    return shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w


def pose_matrix(values: Sequence[float]) -> Array:
    """Return `x, y, z, qx, qy, qz, qw` as a matrix."""
    _check(values)
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
    return pose


def checked_pose(pose: Any) -> Array:
    """Return a caller's matrix, or seven numbers, as a matrix."""
    try:
        values = np.array(pose, np.float64)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape == (7,):
        return pose_matrix(values.tolist())
    if values.shape == (4, 4) and np.isfinite(values).all() and not values[3, :3].any():
        turn = values[:3, :3]
        if np.allclose(turn @ turn.T, np.eye(3), atol=0.01) and np.linalg.det(turn) > 0:
            return values
    raise InputError("pose is a rigid 4x4 matrix, or x, y, z, qx, qy, qz, qw")


def _check(values: Sequence[float]) -> None:
    if not (abs(math.hypot(*values[3:]) - 1) < 0.02 and math.hypot(*values[:3]) < 1e9):
        shown = " ".join(f"{value:g}" for value in values)
        raise GeometryError(f"{shown} is no position with a unit quaternion: tx ty tz qx qy qz qw")
