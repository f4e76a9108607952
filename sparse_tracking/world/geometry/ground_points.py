"""A fixed camera's pose, and if need be its focal length, from pixels with known places."""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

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
_ZOOMS = np.log([0.1, 30])
"""The range of a fitted focal length, in the image's widths: views of 157 to 2 degrees."""
_MOST_POINTS = 1000
_MOST_SUSPECTS = 8
"""The points that are left out in turn, to find the one that is off."""
_MANY = 50
"""Among more points, one that is off cannot pull the fit to itself, and so misses most. Chosen."""
_LOG = logging.getLogger(__name__)


def read_ground_points(path: Path) -> Array:
    """Return the rows `u, v, x, y`: a pixel, and its place in metres."""
    return np.array(
        [values for _, values in read_columns(path, ("u", "v", "x", "y"), 2 * _MOST_POINTS)]
    )


def checked_points(points: object) -> Array:
    """Return rows of `u, v, x, y` as an array."""
    try:
        table = np.array(points, np.float64)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or table.shape[1] != 4 or not np.isfinite(table).all():
        raise InputError("ground_points is a file, or rows of four numbers: u, v, x, y")
    if len(table) > _MOST_POINTS:
        raise InputError(f"there are over {_MOST_POINTS:,} ground points; a dozen are enough")
    return table


def fit_camera(
    points: Array, camera: Camera | None, size: tuple[int, int], aspect: float = 1.0
) -> tuple[Camera, Array]:
    """Return the camera, and its pose in the points' frame.

    Without a `camera`, a pinhole with its axis in the middle is fitted too, whose
    pixels are `aspect` times as wide as high.
    Where the points' axes are left-handed, as a picture's are, the frame has their y negated.
    """
    pixels, middle = points[:, :2], points[:, 2:].mean(axis=0)
    places = np.column_stack([points[:, 2:] - middle, np.zeros(len(points))])
    _check_layout(pixels, places[:, :2], size)
    tries = [camera] if camera else [Camera.pinhole(size[0] * n, size, aspect) for n in (0.4, 1, 3)]
    fit = functools.partial(_best_fit, tries=tries, free=camera is None)
    misses, fitted, pose = fit(pixels, places)
    if not misses.max() <= _WORST_FIT * size[0]:
        raise GeometryError(
            f"the ground points fit no view of a flat road: {_blame(points, misses, fit, size[0])}"
        )
    pose[:2, 3] += middle
    if pose[2, 3] < 0:
        _LOG.warning(
            "seen from above, the ground points' y is to the right of their x; z is up, so "
            "positions have the opposite sign of y"
        )
        pose[1:3] *= -1
    return dataclasses.replace(fitted, centre=None), pose


def _best_fit(
    pixels: Array, places: Array, tries: list[Camera], free: bool
) -> tuple[Array, Camera, Array]:
    fits = [_fit(pixels, places, one, free=free) for one in tries]
    return min(fits, key=lambda fit: np.square(fit[0]).sum())


def _blame(points: Array, misses: Array, fit: Callable[..., Any], width: int) -> str:
    """Name the point without which the others fit. It need not be the one that misses most."""
    worst = {}
    for suspect in np.argsort(-misses)[:_MOST_SUSPECTS] if 4 < len(points) <= _MANY else ():
        pixels, places = np.hsplit(np.delete(points, suspect, axis=0), 2)
        places = np.pad(places - places.mean(axis=0), ((0, 0), (0, 1)))
        worst[suspect] = fit(pixels, places)[0].max()
    bound = min(_WORST_FIT * width, 2 * min(worst.values(), default=0) + _CLICK_NOISE)
    if named := [f"{points[n, 0]:g}, {points[n, 1]:g}" for n in worst if worst[n] <= bound]:
        return f"the others do without the one at pixel {' or '.join(named)}; correct it"
    u, v = points[misses.argmax(), :2]
    return f"the worst is at pixel {u:g}, {v:g}; check their order and units, and the calibration"


def _check_layout(pixels: Array, places: Array, size: tuple[int, int]) -> None:
    if (count := len(np.unique(places, axis=0))) < 4:
        raise GeometryError(f"there are {count} distinct ground points, and four are needed")
    beyond = (np.abs(pixels - np.divide(size, 2)) - np.divide(size, 2) - 1).clip(0) / size
    if (outside := beyond.any(axis=1)).any():
        u, v = pixels[beyond.max(axis=1).argmax()]
        doubt = (
            f"the ground point at pixel {u:g}, {v:g} is outside the {size[0]}x{size[1]} picture; "
            "are the points for another resolution, or their columns not u, v, x, y?"
        )
        # The near corners of a stretch of road are often found by extending its kerbs.
        if outside.mean() > 0.5 or beyond.max() > 1:
            raise GeometryError(doubt)
        _LOG.warning("%s", doubt)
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
    if homography is None or not np.isfinite(homography).all():
        return np.full(len(pixels), np.inf), camera, np.eye(4)
    x, y, shift = (facing.T @ homography / np.linalg.norm(homography[:, :2], axis=0).mean()).T
    if not np.linalg.norm(np.cross(x, y)) > 1e-9:
        return np.full(len(pixels), np.inf), camera, np.eye(4)
    left, _, right = np.linalg.svd(np.column_stack([x, y, np.cross(x, y)]))

    aspect = camera.matrix[1, 1] / camera.matrix[0, 0]

    def camera_of(values: Array) -> Camera:
        focal_length = camera.size[0] * np.exp(np.clip(values[6], *_ZOOMS))
        return Camera.pinhole(focal_length, camera.size, aspect) if free else camera

    def residuals(values: Array) -> Array:
        seen, lens = Rotation.from_rotvec(values[:3]).apply(places) + values[3:6], camera_of(values)
        if free:
            # In pixels: an angle times the focal length would shrink with the focal length.
            depths = np.maximum(seen[:, 2:], 1e-3 * np.linalg.norm(seen, axis=1, keepdims=True))
            apart = (seen / depths @ lens.matrix.T)[:, :2] + 0.5 - pixels
        else:
            apart = seen / np.linalg.norm(seen, axis=1, keepdims=True) - rays
            apart *= lens.focal_length
        return np.append(apart, _CLICK_NOISE * values[6] / 2)

    zoom = np.log(camera.matrix[0, 0] / camera.size[0]) * free
    first = [*Rotation.from_matrix(left @ right).as_rotvec(), *shift, zoom]
    fit = least_squares(residuals, first, x_scale="jac", max_nfev=100)
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(fit.x[:3]).as_matrix().T
    pose[:3, 3] = -pose[:3, :3] @ fit.x[3:6]
    return np.linalg.norm(fit.fun[:-1].reshape(len(pixels), -1), axis=1), camera_of(fit.x), pose
