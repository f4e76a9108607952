"""Affine poses, and the patches that they cut from a window.

A pose is six numbers: `x` and `y` of the centre, the logarithms of the size `sqrt(w * h)` and of
`sqrt(w / h)`, rotation and skew. They span the same warps as the papers' four deformation and two
position parameters, but noise added to them means the same for a target of any size. Many poses
are `(6, count)` and their patches `(pixels, count)`: with the particles last, loops vectorise.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box

Pose = NDArray[np.float64]


class Grid(NamedTuple):
    """The pixels of a patch, row by row. It is data, so its shape is not compiled in.

    Attributes:
        points: `(2, pixels)`, across and down from the centre; the box spans -0.5 to 0.5.
        neighbours: `(9, pixels)`, the numbers of the 3x3 pixels around each.
        weights: `(pixels,)`, by which a patch is multiplied as it is cut.
    """

    points: Any
    neighbours: Any
    weights: Any


class SearchWindow(NamedTuple):
    """The part of a frame that a step may look at. Its centre is the origin of the poses.

    Attributes:
        pixels: A square, smoothed so that a patch can take the nearest pixels.
        zoom: `(2,)`, its pixels per pixel of the frame, across and down.
        grid: Of the patches.
    """

    pixels: Any
    zoom: Any
    grid: Grid


def make_grid(shape: tuple[int, int], context: float, taper: float = 0.0) -> Grid:
    """Return the grid of a patch of `shape` (rows, columns) that covers `context` times the box.

    The weights are a Gaussian, which is `exp(-taper)` at the middle of the box's sides.
    """
    rows, columns = shape
    down, across = np.indices(shape).reshape(2, -1)
    points = context * np.stack([(across + 0.5) / columns - 0.5, (down + 0.5) / rows - 0.5])
    numbers = np.pad(np.arange(rows * columns).reshape(shape), 1, mode="edge")
    neighbours = np.lib.stride_tricks.sliding_window_view(numbers, shape).reshape(9, -1)
    weights = np.exp(-taper * ((2 * points) ** 2).sum(axis=0))
    return Grid(points.astype(np.float32), neighbours.astype(np.int32), weights.astype(np.float32))


def pose_of(box: Box) -> Pose:
    """Return the upright pose of `box`."""
    return np.array([*box.centre, math.log(box.size), math.log(box.w / box.h) / 2, 0.0, 0.0])


def box_of(pose: Pose) -> Box:
    """Return the upright box with the centre, width and height of `pose`."""
    x, y, size, aspect = pose[:4].tolist()
    return Box.around(x, y, math.exp(size + aspect), math.exp(size - aspect))


def corners_of(pose: Pose) -> NDArray[np.float64]:
    """Return the `(4, 2)` corners of the warped box, clockwise from the top left."""
    numbers = pose.tolist()
    (a, b), (c, d) = _deformation(numbers, math)
    square = ((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5))
    return np.array([(numbers[0] + a * x + b * y, numbers[1] + c * x + d * y) for x, y in square])


def extent_of(pose: Pose) -> tuple[float, float]:
    """Return the width and height of the upright box around the warped one."""
    (a, b), (c, d) = _deformation(pose.tolist(), math)
    return abs(a) + abs(b), abs(c) + abs(d)


def cut(window: SearchWindow, poses: jax.Array) -> jax.Array:
    """Return the `(pixels, count)` patches of `(6, count)` poses."""
    side = len(window.pixels)
    axes = jnp.array(_deformation(poses, jnp))
    affine = jnp.concatenate([axes, poses[:2, None]], axis=1) * window.zoom[:, None, None]
    # As matrix products, the sines and exponentials cannot be fused into the loop over pixels.
    points = jnp.pad(window.grid.points, ((0, 1), (0, 0)), constant_values=1).T
    across, down = (jnp.clip(points @ axis + side / 2, 0, side - 0.5) for axis in affine)
    numbers = (jnp.floor(down) * side + across).astype(jnp.uint32)
    patches: jax.Array = window.pixels.ravel().at[numbers].get(mode="promise_in_bounds")
    return patches * jnp.asarray(window.grid.weights)[:, None]


def displaced(pose: jax.Array, offsets: jax.Array | NDArray[np.float32]) -> jax.Array:
    """Return `pose` moved by `(6, count)` offsets, whose `x` and `y` are in widths and heights."""
    sides = jnp.exp(pose[2] + jnp.stack([pose[3], -pose[3]]))
    return pose[:, None] + jnp.concatenate([sides, jnp.ones(4, pose.dtype)])[:, None] * offsets


def perturbations(count: int, amount: float) -> NDArray[np.float32]:
    """Return `(6, count)` offsets: none, then ones that move the edges by about `amount`.

    They come in opposite pairs, so that together they pull the target nowhere.
    """
    half = np.random.RandomState(0).normal(size=(count // 2, 6)).T
    half *= amount * np.array([[1], [1], [1], [0.5], [0], [0]])
    pairs = np.stack([half, -half], axis=2).reshape(6, -1)
    return np.pad(pairs, ((0, 0), (1, 0)))[:, :count].astype(np.float32)


def _deformation(pose: Any, maths: Any) -> list[list[Any]]:
    """Return the 2x2 matrix that takes the unit square to the box; `maths` has exp, cos and sin."""
    width, height = maths.exp(pose[2] + pose[3]), maths.exp(pose[2] - pose[3])
    cosine, sine, skew = maths.cos(pose[4]), maths.sin(pose[4]), pose[5]
    return [
        [width * cosine, height * (skew * cosine - sine)],
        [width * sine, height * (skew * sine + cosine)],
    ]
