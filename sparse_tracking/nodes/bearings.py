"""The bearings of tracks, from a `camera_info`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.world.geometry.camera import Camera


def bearings(
    info: Any, points: ArrayLike, shape: tuple[int, ...], *, rectified: bool
) -> NDArray[np.float64]:
    """Return unit vectors `(n, 3)` towards `points` `(n, 2)`; zeros without a calibration.

    Args:
        info: A `sensor_msgs/CameraInfo`.
        points: `x, y` in the boxes' convention, where pixel `i` spans `i` to `i + 1`.
        shape: That of the image, which may be a binned or scaled copy of the calibrated region.
        rectified: Whether the image has been undistorted, so that `info.p` describes it.

    Raises:
        InputError: The distortion model is not a known one.
    """
    camera = Camera.from_info(info, rectified=rectified, size=(shape[1], shape[0]))
    return np.zeros((np.size(points) // 2, 3)) if camera is None else camera.rays(points)
