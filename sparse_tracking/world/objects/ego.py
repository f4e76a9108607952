"""The camera's own motion, from the poses of its last frames."""

import math
from typing import Any

import numpy as np

from sparse_tracking.imaging.image_motion import ImageMotion
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.poses import is_jump
from sparse_tracking.world.objects.scans import Scan

_PATCH_NOISE = 0.5
"""Pixels by which a patch's motion is off. Chosen."""
_HEAD_ON = 0.15
"""The turn of the bearing, as a share of the growth, up to which the width counts. Tuned on the
calibrated drives."""
_FARTHEST = 300.0
"""Metres. A point that is farther is no return."""


class EgoState:
    """The camera's pose in the last two frames.

    Attributes:
        velocity: Along x and y between them; NaN before the second.
    """

    def __init__(self) -> None:
        self._pose = self._before = np.eye(4)
        self._time, self._seconds = math.nan, math.nan
        self.velocity = np.full(2, math.nan)

    @property
    def is_known(self) -> bool:
        """Whether there has been a pose."""
        return not math.isnan(self._time)

    def jumps_to(self, pose: Array, time: float) -> bool:
        """Say whether no vehicle could have come to `pose`, as when the odometry has restarted."""
        return is_jump(self.velocity, pose[:2, 3] - self._pose[:2, 3], time - self._time)

    def move_to(self, pose: Array, time: float) -> None:
        """Take the next frame's pose, at that time in seconds."""
        if not time <= self._time:
            self._before, self._seconds = self._pose, time - self._time
            self.velocity = (pose[:2, 3] - self._before[:2, 3]) / self._seconds
        self._pose, self._time = pose, time

    def place_after(self, seconds: float) -> Array:
        """Return the camera's x and y at so many seconds after the last frame."""
        return self._pose[:2, 3] + seconds * np.nan_to_num(self.velocity)

    def looming(self, motion: ImageMotion, camera: Camera) -> Array | None:
        """Return a patch's motion since the frame before, free of the camera's turning.

        The values are those of `Looming`: a way, two rates and their deviations; and then the time
        that they are of, and the camera's velocity. It is None where they cannot be told.
        """
        x, y, dx, dy, growth, growth_deviation, widening = motion
        steps = np.array([(0, 0), (0, 1), (1, 0)])
        now = camera.rays(np.add((x, y), steps)) @ self._pose[:3, :3].T
        pixels = np.add((x - dx, y - dy), steps * np.exp([-widening, -growth]))
        rays = np.stack([now, camera.rays(pixels) @ self._before[:3, :3].T])
        with np.errstate(all="ignore"):
            level = rays[..., :2] @ (1, 1j)
            rise = rays[..., 2] / np.abs(level)
            sizes = np.array([rise[:, 1] - rise[:, 0], np.angle(level[:, 2] / level[:, 0])])
            taller, wider = np.log(sizes[:, 0] / sizes[:, 1])
            turn = np.angle(level[0, 0] / level[1, 0])
            # A side that is seen aslant also widens as it passes, so the width counts only for a
            # vehicle whose bearing holds.
            share = 0.5 / (1 + (turn / _HEAD_ON) ** 2 / (taller**2 + growth_deviation**2))
            changes = taller + share * (wider - taller), turn
            way = level[:, 0].sum() / abs(level[:, 0].sum())
        noise = growth_deviation, _PATCH_NOISE / camera.focal_length
        rates = np.divide([*changes, *noise], self._seconds)
        row = np.array([way.real, way.imag, *rates, self._time - self._seconds / 2, *self.velocity])
        return row if np.isfinite(row).all() else None

    def around_camera(self, scan: Scan, age: float) -> tuple[Any, Any]:
        """Return a scan's points `(3, n)` from the camera as it is now, in the world's axes.

        With them come their times in seconds after the last frame, which the scan is `age` before.
        """
        assert scan.mount is not None
        share = 0.0 if math.isnan(self._seconds) else age / self._seconds
        pose = (self._pose + share * (self._before - self._pose)) @ scan.mount
        with np.errstate(all="ignore"):
            # A matrix product this long would wake BLAS's threads, which then spin.
            rotation = pose[:3, :3].astype(np.float32)
            points = np.einsum("ij,jn->in", rotation, np.ascontiguousarray(scan.points.T))
            reach = np.abs(points[0]) + np.abs(points[1])
            returned = np.flatnonzero((reach > 0.01) & (reach < _FARTHEST))
        points = points.take(returned, axis=1)
        points += (pose[:3, 3] - self._pose[:3, 3]).astype(np.float32)[:, None]
        if scan.times is None:
            return points, np.full(len(returned), -age, np.float32)
        times = scan.times[returned]
        points[:2] += np.nan_to_num(self.velocity).astype(np.float32)[:, None] * times
        return points, times - np.float32(age)
