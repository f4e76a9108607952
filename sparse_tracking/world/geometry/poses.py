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
_MOST_LINES = 500_000
"""Of a file: 14 hours at 10 Hz, or 80 minutes at 100 Hz. Reading takes 1 kB for each."""
_SLACK = 1_000_000
"""Nanoseconds by which a frame may lie outside the poses: files round their times."""
_LONGEST_GAP = 1.0
"""Seconds. A vehicle can turn a corner in that time, so a longer gap is not interpolated."""
_JUMP = 1.0
"""Metres by which a pose may be off its course, through noise or a late stamp. Chosen."""
_HARDEST = 10.0
"""The acceleration, in m/s², that tyres allow."""


class Poses:
    """Poses `x, y, z, qx, qy, qz, qw` by their stamps, interpolated in between.

    Args:
        name: What they are, for messages.
        may_rest: Whether equal poses hold across a gap, as for a link that is seldom sent.
    """

    def __init__(self, name: str, *, may_rest: bool = False) -> None:
        self._name, self._may_rest = name, may_rest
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
        if min(stamp - start, end - stamp) > _SLACK and (fault := self._fault(after)):
            raise GeometryError(
                f"{self._name} do not cover the frame at {stamp / 1e9:.3f} s: they {fault} from "
                f"{start / 1e9:.3f} to {end / 1e9:.3f} s"
            )
        share = (stamp - start) / (end - start)
        first, second = (pose_matrix(values) for values in self._values[after - 1 : after + 1])
        turn = Rotation.from_matrix(first[:3, :3].T @ second[:3, :3]).as_rotvec()
        first[:3, :3] = first[:3, :3] @ Rotation.from_rotvec(share * turn).as_matrix()
        first[:3, 3] += share * (second[:3, 3] - first[:3, 3])
        return first

    def _fault(self, after: int) -> str:
        """Return why nothing is known between a pose and the one before; or nothing."""
        stamps, values = (
            one[max(after - 2, 0) : after + 1] for one in (self._stamps, self._values)
        )
        seconds, shifts = np.diff(stamps) / 1e9, np.diff(np.array(values)[:, :3], axis=0)
        if seconds[-1] > _LONGEST_GAP and not (
            self._may_rest and np.allclose(values[-2], values[-1], 0, 1e-3)
        ):
            return "have a gap"
        known = len(stamps) == 3 and seconds[0] > _SLACK / 1e9
        return "jump" * (known and is_jump(shifts[0] / seconds[0], shifts[1], seconds[1]))


def read_poses(path: Path) -> Poses:
    """Read `timestamp tx ty tz qx qy qz qw`, in seconds and metres."""
    poses, rows = Poses(f"the poses of {path}"), read_columns(path, _COLUMNS, _MOST_LINES)
    for line, (seconds, *values) in sorted(rows, key=lambda row: row[1][0]):
        try:
            _check(values)
        except GeometryError as error:
            raise InputError(f"{path}: line {line}: {error}") from error
        poses.add(round(seconds * 1e9), values)
    return poses


def is_jump(velocity: Array, shift: Array, seconds: float) -> bool:
    """Say whether a vehicle at that velocity could not have made that `shift` in so long."""
    return bool(np.linalg.norm(shift - velocity * seconds) > _JUMP + _HARDEST * seconds**2)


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
