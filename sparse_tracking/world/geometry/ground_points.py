"""A fixed camera's pose, and if need be its focal length, from pixels with known places."""

import itertools
from pathlib import Path

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from sparse_tracking.errors import InputError
from sparse_tracking.io.tables import read_columns
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.road import GeometryError

_THINNEST = 0.02
"""Points whose spread across a line is a smaller share of that along it lie on that line."""
_WORST_FIT = 0.02
"""The share of the image's width by which a point may miss its pixel."""
_CLICK_NOISE = 1.0
"""The pixels' deviation. It weighs the prior that the focal length is near the image's width."""


def read_ground_points(path: Path) -> Array:
    """Return the rows `u, v, x, y`: a pixel, and its place in metres."""
    return np.array([values for _, values in read_columns(path, ("u", "v", "x", "y"))])


def checked_points(points: object) -> Array:
    """Return rows of `u, v, x, y` as an array."""
    try:
        table = np.array(points, np.float64)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 4 or not np.isfinite(table).all():
        raise InputError("ground_points is a file, or rows of four numbers: u, v, x, y")
    return table


def fit_camera(points: Array, camera: Camera | None, size: tuple[int, int]) -> tuple[Camera, Array]:
    """Return the camera, and its pose in the points' frame.

    Without a `camera`, a pinhole with square pixels and its axis in the middle is fitted too.
    """
    pixels, middle = points[:, :2], points[:, 2:].mean(axis=0)
    places = np.column_stack([points[:, 2:] - middle, np.zeros(len(points))])
    _check_layout(pixels, places[:, :2], size)
    if camera is None:
        tries = [Camera.pinhole(size[0] * share, size) for share in (0.4, 1.0, 3.0)]
        fits = [_fit(pixels, places, one, free=True) for one in tries]
    else:
        fits = [_fit(pixels, places, camera, free=False)]
    misses, camera, pose = min(fits, key=lambda fit: fit[0].max())
    if not misses.max() <= _WORST_FIT * size[0]:
        raise GeometryError(
            f"the ground points fit no view of a flat road: one is off by {misses.max():.0f} "
            "pixels; check their order and units, and the calibration"
        )
    if pose[2, 3] <= 0:
        raise GeometryError(
            "the ground points put the camera below the road, so their axes are mirrored; seen "
            "from above, y must point to the left of x"
        )
    pose[:2, 3] += middle
    return camera, pose


def _check_layout(pixels: Array, places: Array, size: tuple[int, int]) -> None:
    if (count := len(np.unique(places, axis=0))) < 4:
        raise GeometryError(f"there are {count} distinct ground points, and four are needed")
    if (outside := (pixels < -1) | (pixels > np.add(size, 1))).any():
        u, v = pixels[outside.any(axis=1)][0]
        raise GeometryError(
            f"the ground point at pixel {u:g}, {v:g} is outside the {size[0]}x{size[1]} picture; "
            "are the points for another resolution, or their columns not u, v, x, y?"
        )
    if np.ptp(places, axis=0).max() < 0.05:
        raise GeometryError("the ground points lie within 5 cm; give metres, not degrees")
    for points, left_out in itertools.product((places, pixels), range(len(places))):
        others = np.delete(points, left_out, axis=0)
        along, across = np.linalg.svd(others - others.mean(axis=0), compute_uv=False)
        if across <= _THINNEST * along:
            raise GeometryError(
                "the ground points are collinear, or all but one are; choose four of which no "
                "three lie on a line"
            )


def _fit(
    pixels: Array, places: Array, camera: Camera, *, free: bool
) -> tuple[Array, Camera, Array]:
    """Return each point's miss in pixels, with the camera and the pose that make them least."""
    rays = camera.rays(pixels)
    if not rays.any(axis=1).all():
        raise GeometryError("a ground point is outside the part that the calibration describes")
    # A first pose from the homography, in a view that faces the points: a fisheye's may be behind.
    facing = Rotation.align_vectors([[0, 0, 1]], [rays.mean(axis=0)])[0].as_matrix()
    ahead = rays @ facing.T
    homography = cv2.findHomography(places[:, :2].copy(), ahead[:, :2] / ahead[:, 2:])[0]
    if homography is None:
        return np.full(len(pixels), np.inf), camera, np.eye(4)
    x, y, shift = (facing.T @ homography / np.linalg.norm(homography[:, :2], axis=0).mean()).T
    left, _, right = np.linalg.svd(np.column_stack([x, y, np.cross(x, y)]))

    def camera_of(values: Array) -> Camera:
        return Camera.pinhole(camera.size[0] * np.exp(values[6]), camera.size) if free else camera

    def residuals(values: Array) -> Array:
        seen, lens = Rotation.from_rotvec(values[:3]).apply(places) + values[3:6], camera_of(values)
        apart = seen / np.linalg.norm(seen, axis=1, keepdims=True) - lens.rays(pixels)
        return np.append(apart * lens.focal_length, _CLICK_NOISE * values[6] / 2)

    zoom = np.log(camera.focal_length / camera.size[0]) * free
    first = [*Rotation.from_matrix(left @ right).as_rotvec(), *shift, zoom]
    fit = least_squares(residuals, first, x_scale="jac", max_nfev=100)
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(fit.x[:3]).as_matrix().T
    pose[:3, 3] = -pose[:3, :3] @ fit.x[3:6]
    return np.linalg.norm(fit.fun[:-1].reshape(-1, 3), axis=1), camera_of(fit.x), pose
