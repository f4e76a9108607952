"""Camera models: from pixels to directions in the optical frame (x right, y down, z forward)."""

import dataclasses
import functools
import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.errors import InputError

Array = NDArray[np.float64]

_PRECISE = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-4)
FISHEYES = ("equidistant", "fisheye")


def is_rectified(topic: str) -> bool:
    """Say whether an image topic is undistorted by its name, as image_proc's are."""
    return "image_rect" in topic


@dataclasses.dataclass(frozen=True, eq=False)
class Camera:
    """A calibrated camera.

    Attributes:
        matrix: The intrinsics, `(3, 3)`.
        size: The width and height of the images that it describes.
        model: The distortion model, by its name in ROS.
        distortion: That model's coefficients.
        origin: Where the images' corner lies on the calibrated sensor.
        binning: The sensor's pixels to one of an image, across and down.
        rectification: The rotation that a stereo pair's rectified images have had.
        centre: Its place in the optical frame. A stereo pair's rectified images share the left
            camera's frame, and the right one's projection matrix holds the baseline.

    Raises:
        InputError: The distortion model is not a known one.
    """

    matrix: Array
    size: tuple[int, int]
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    origin: tuple[float, float] = (0.0, 0.0)
    binning: tuple[float, float] = (1.0, 1.0)
    rectification: Array | None = None
    centre: Array | None = None

    def __post_init__(self) -> None:
        count = len(self.distortion)
        polynomial = self.model in ("plumb_bob", "rational_polynomial") and count <= 14
        if any(self.distortion) and not (polynomial or self._is_fisheye):
            raise InputError(
                f"distortion model {self.model!r} with {count} coefficients is not "
                "plumb_bob, rational_polynomial or equidistant"
            )

    @classmethod
    def pinhole(cls, focal_length: float, size: tuple[int, int], aspect: float = 1.0) -> "Camera":
        """Return one without distortion, whose axis goes through the middle of the image.

        The `focal_length` is in pixels across, and `aspect` is a pixel's width over its height.
        """
        x, y = (size[0] - 1) / 2, (size[1] - 1) / 2
        return cls(
            np.array([[focal_length, 0, x], [0, focal_length * aspect, y], [0, 0, 1.0]]), size
        )

    @classmethod
    def from_fov(cls, degrees: float, size: tuple[int, int], aspect: float = 1.0) -> "Camera":
        """Return a pinhole camera with this horizontal field of view."""
        return cls.pinhole(size[0] / 2 / math.tan(math.radians(degrees) / 2), size, aspect)

    @classmethod
    def from_info(
        cls, info: Any, *, rectified: bool, size: tuple[int, int] | None = None
    ) -> "Camera | None":
        """Return the camera of a `sensor_msgs/CameraInfo`; None if it is uncalibrated.

        Args:
            info: The message.
            rectified: Whether the images have been undistorted, so that `info.p` describes them.
            size: That of the images, to take them for a scaled copy of the calibrated region.
        """
        matrix = np.reshape(info.p, (3, 4))[:, :3] if rectified else np.reshape(info.k, (3, 3))
        if not (matrix[0, 0] > 0 and matrix[1, 1] > 0):
            return None
        if not np.isfinite([*matrix.ravel(), *(np.ravel(info.r) if rectified else ())]).all():
            return None
        width, height = info.roi.width or info.width, info.roi.height or info.height
        if size is None:
            binning = (info.binning_x or 1, info.binning_y or 1)
            size = (width // binning[0], height // binning[1])
        else:
            binning = (width / size[0] or 1, height / size[1] or 1)
        turn = np.reshape(info.r, (3, 3)) if rectified and np.any(info.r) else None
        centre = None
        if rectified and (shift := np.reshape(info.p, (3, 4))[:, 3]).any():
            centre = -np.linalg.pinv(matrix if turn is None else matrix @ turn) @ shift
        return cls(
            np.array(matrix, np.float64),
            size,
            "plumb_bob" if rectified else info.distortion_model,
            () if rectified else tuple(map(float, info.d)),
            (info.roi.x_offset, info.roi.y_offset),
            binning,
            turn,
            centre,
        )

    @property
    def focal_length(self) -> float:
        """The image's pixels to a radian, at the axis."""
        return float(self.matrix[1, 1] / self.binning[1])

    def rays(self, points: ArrayLike) -> Array:
        """Return unit vectors `(n, 3)` towards `points`; zeros where the model gives none.

        The points `(n, 2)` are in the boxes' convention, where pixel `i` spans `i` to `i + 1`.
        """
        # A calibration puts the centre of pixel i at i.
        pixels = np.asarray(points, np.float64).reshape(-1, 2).T.copy()
        for row, binning, origin in zip(pixels, self.binning, self.origin, strict=True):
            row *= binning
            row += origin - 0.5
        rays, matrix = np.ones((3, pixels.shape[1])), self.matrix
        with np.errstate(all="ignore"):
            rays[:2] = (pixels - matrix[:2, 2:]) / matrix.diagonal()[:2, None]
            rays[0] -= rays[1] * matrix[0, 1] / matrix[0, 0]
            if self._is_fisheye:
                radius = np.hypot(rays[0], rays[1])
                angle = np.interp(radius, *self._fisheye_curve, right=np.nan)
                rays[:2] *= np.sin(angle) / np.maximum(radius, 1e-12)
                rays[2] = np.cos(angle)
            elif any(self.distortion) and pixels.size:
                # OpenCV ignores the skew, so it is given the pixels of a camera that has none.
                pixels[0] -= rays[1] * matrix[0, 1]
                rays[:2] = self._undistorted(pixels.T[:, None].copy()).reshape(-1, 2).T
            if self.rectification is not None:
                rays = self.rectification.T @ rays
            lengths = np.sqrt(np.ones(3) @ (rays * rays))
            return np.where(np.isfinite(lengths), rays / lengths, 0.0).T

    @property
    def _is_fisheye(self) -> bool:
        return self.model in FISHEYES and not any(self.distortion[4:])

    @functools.cached_property
    def _fisheye_curve(self) -> tuple[Array, Array]:
        """Radii in the image with their angles from the axis, for as far as the radius grows.

        OpenCV's own inverse answers with a tangent, which cannot tell 90 degrees or more.
        """
        angles = np.linspace(0, np.pi, 4096)
        radii = angles * np.polyval([*self.distortion[::-1], 1.0], angles**2)
        end = 1 + int(np.argmin(np.append(np.diff(radii) > 0, False)))
        return radii[:end], angles[:end]

    def _undistorted(self, pixels: Array) -> Any:
        distortion = np.pad(self.distortion, (0, 14 - len(self.distortion)))
        # The usual five rounds are off by pixels in the corners of a wide lens.
        if hasattr(cv2, "undistortPointsIter"):  # OpenCV 4.
            return cv2.undistortPointsIter(pixels, self.matrix, distortion, None, None, _PRECISE)
        undistort: Any = cv2.undistortPoints
        return undistort(pixels, self.matrix, distortion, criteria=_PRECISE)
