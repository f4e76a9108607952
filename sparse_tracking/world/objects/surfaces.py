"""Finding each vehicle's near surface among a range sensor's points.

A box's points also hold the road, the wall behind the vehicle and a pole before it. The vehicle is
the slab along the line of sight that fills most of the box's width near the filter's estimate.
Constants are tuned on the calibrated drives.
"""

import math
from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects import cuboid
from sparse_tracking.world.objects.cuboid import (
    BOTTOM,
    LENGTH,
    TOP,
    UNMEASURED,
    VELOCITY,
    Edges,
    Ground,
)
from sparse_tracking.world.objects.measurements import Ranges

_COLUMNS = 8
"""Into which a box's width is divided, to tell how much of it a surface fills. Chosen."""
_LEAST_FILLED = 3.3
"""A surface that fills fewer is a pole, or too little of a vehicle. More are asked of one that is
far from the estimate. Tuned."""
_SIDE_MARGIN, _TOP_MARGIN, _BOTTOM_MARGIN = 0.05, 0.1, 0.2
"""The shares of a box's sides that may hold the background and the road. Tuned."""
_STEP, _SLAB = 0.25, 6
"""The metres in which depth is searched, and the steps that a slab is deep. Tuned."""
_GATE = 3.0
"""Standard deviations from the filter's estimate within which a surface is looked for."""
_NEAR = 0.04
"""The quantile of a slab's depths that is its near surface. Tuned."""
_BESIDE = 0.3
"""The share of a box's width beside it in which a wall would go on. Chosen."""
_MOST_HIDDEN = 0.35
"""The largest share of a vehicle's length that is taken to be beyond the picture. Tuned."""
_CLAIM = 3.5
"""Metres behind a near surface in which a box's points are that vehicle's. Chosen."""
_CLEARANCE = 0.2
"""Metres above the road's plane under which a point is the road's. Tuned."""
_RANGE_NOISE = 0.08
"""Metres by which a vehicle's near surface seems to move between scans. Tuned."""
_SEARCH, _LEAST_SEARCH = 0.08, 0.3
"""The share of the distance, and the metres, that widen the search beyond the filter's. Tuned."""
_CUT_SEARCH = 2.0
"""Those metres for a box that the picture cuts. Tuned."""
_FEWEST_POINTS = 8
"""A box with fewer says nothing of whether a sensor agrees with the camera. Chosen."""


class Found(NamedTuple):
    """What a scan shows of some objects.

    Attributes:
        which: For each, whether its surface was found.
        ranges: Of those.
        age: The seconds by which they are older than the camera's frame.
        agreed: For each box with points in it, whether they showed its vehicle.
        misses: The metres by which each range lies beyond the estimate.
    """

    which: list[bool]
    ranges: Ranges
    age: float
    agreed: list[bool]
    misses: Array


def above_road(points: Array, times: Array, ground: Ground) -> tuple[Array, Array]:
    """Return the points `(3, n)` from a camera that are not on the road, and their times."""
    along_x, along_y = ground.slope.tolist()
    heights = points[2] - along_x * points[0] - along_y * points[1]
    kept = np.flatnonzero(heights > _CLEARANCE - ground.height)
    return points.take(kept, axis=1), times[kept]


def measure(
    points: Array,
    times: Array,
    edges: Edges,
    eye: Array,
    mean: Array,
    covariance: Array,
    *,
    noise: float,
) -> Found:
    """Look for each object in its box. The first three are as for `BoxPoints`.

    `noise` times a distance's square is its deviation, beside that of a vehicle's surface.
    """
    cloud = BoxPoints(points, times, edges)
    ways = edges.rays[:, :2, :2].sum(axis=1)
    ways /= np.hypot(*ways.T)[:, None] + 1e-12
    near, by_state = cuboid.nearest(mean, ways)
    hidden = _beyond_picture(edges, eye, mean, ways, near - ways @ eye)
    expected = near - ways @ eye + hidden
    variances = np.einsum("ns,nst,nt->n", by_state, covariance, by_state)
    # A box that the picture cuts says little of its distance, however sure the filter has become.
    least = np.where((edges.variances == UNMEASURED).any(axis=1), _CUT_SEARCH, _LEAST_SEARCH)
    deviations = np.sqrt(variances + (_SEARCH * expected) ** 2 + least**2)
    results: list[tuple[int, Surface | None]] = [(0, None)] * len(mean)
    for row in np.argsort(expected).tolist():  # The nearer vehicle has the points of both boxes.
        given = ways[row], mean[row, VELOCITY], float(expected[row]), float(deviations[row])
        results[row] = cloud.count_and_surface(row, *given)
    which = [surface is not None for _, surface in results]
    distances, seconds = np.reshape([surface for _, surface in results if surface], (-1, 2)).T
    ways, age = ways[which], -float(seconds.sum()) / max(len(seconds), 1)
    # The surfaces were moved on to the frame by the estimated velocities, which is undone.
    reaches = distances + ways @ eye - age * np.einsum("nk,nk->n", ways, mean[which, VELOCITY])
    ranges = Ranges(ways, reaches - hidden[which], np.hypot(_RANGE_NOISE, noise * distances**2))
    agreed = [surface is not None for count, surface in results if count >= _FEWEST_POINTS]
    return Found(which, ranges, age, agreed, distances - expected[which])


def _beyond_picture(edges: Edges, eye: Array, mean: Array, ways: Array, near: Array) -> Array:
    """Return by how much each vehicle's nearest part in its box is beyond its `near` point."""
    if not (cut := edges.cut_sides == 1).any():
        return np.zeros(len(mean))
    border = edges.rays[np.arange(len(mean)), edges.variances[:, :2].argmax(axis=1), :2]
    border = border / (np.hypot(*border.T)[:, None] + 1e-12)
    visible = cuboid.entry(mean, eye, border) * np.einsum("nk,nk->n", border, ways)
    return np.asarray(cut * (visible - near).clip(0, mean[:, LENGTH] * _MOST_HIDDEN))


class Surface(NamedTuple):
    """One object's: its distance along the line of sight, and the mean time of its points."""

    distance: float
    seconds: float


class BoxPoints:
    """A scan's points, sorted by their bearing from a camera, so that a box's are found at once.

    Args:
        points: `(3, n)`, from the camera, in the world's axes.
        times: `(n,)`, the seconds by which each was taken after the camera's frame.
        edges: Those of the boxes in that frame.
    """

    def __init__(self, points: Array, times: Array, edges: Edges) -> None:
        self._edges = edges
        self._axis = complex(*edges.rays[:, :2, :2].sum(axis=(0, 1)))
        self._limits = np.angle(edges.rays[:, :2, :2] @ (1, 1j) / self._axis)
        (x, y, _), cos, sin = points, self._axis.real, self._axis.imag
        bearings = np.arctan2(cos * y - sin * x, cos * x + sin * y)
        least, most = self._limits.min() - 0.1, self._limits.max() + 0.1
        inside = np.flatnonzero((bearings > least) & (bearings < most))
        order = inside[np.argsort(bearings[inside])]
        self._bearings, self._times = bearings[order], times[order]
        self._points = points.take(order, axis=1)
        self._free = np.ones(len(order), bool)

    def count_and_surface(
        self, row: int, way: Array, velocity: Array, expected: float, deviation: float
    ) -> tuple[int, Surface | None]:
        """Return how many points lie in a box, and its vehicle's surface if they show one.

        Args:
            row: Which box.
            way: The unit vector from the camera towards its object.
            velocity: The object's.
            expected: The distance of its surface by the filter.
            deviation: The standard deviation of that.
        """
        least, most = sorted(self._limits[row].tolist())
        slack = math.hypot(*velocity) * 0.1 / max(expected, 1.0) + _BESIDE * (most - least)
        bounds = least - slack, most + slack
        span = slice(*np.searchsorted(self._bearings, np.array(bounds, np.float32)).tolist())
        points, times = self._points[:, span].copy(), self._times[span]
        points[:2] -= velocity.astype(points.dtype)[:, None] * times
        inwards = self._edges.normals[row].astype(points.dtype) @ points
        across = inwards[0] / (inwards[0] + inwards[1] + 1e-9)
        down = inwards[TOP] / (inwards[TOP] + inwards[BOTTOM] + 1e-9)
        inside = (np.abs(across - 0.5) < 0.5 - _SIDE_MARGIN) & (down > _TOP_MARGIN)
        inside &= (down < 1 - _BOTTOM_MARGIN) & self._free[span]
        around = way.astype(points.dtype) @ points[:2], across, down
        depths, across, times = around[0][inside], across[inside], times[inside]

        first, steps = expected - _GATE * deviation, int(2 * _GATE * deviation / _STEP) + 1
        places = np.floor((depths - first) / _STEP).astype(int)
        near = (places >= 0) & (places < steps + _SLAB)
        grid = np.zeros((steps + _SLAB + 1, _COLUMNS), int)
        grid[places[near] + 1, (across[near] * _COLUMNS).astype(int)] = 1
        sums = grid.cumsum(axis=0)
        occupied = grid[1:].sum(axis=1) > 0
        filled = (sums[_SLAB:-1] > sums[:steps]).sum(axis=1) * occupied[:steps]
        offsets = (first + _STEP * (np.arange(steps) + 0.5) - expected) / deviation
        scores = filled * np.exp(-(offsets**2) / 8)
        if scores[best := int(scores.argmax())] < _LEAST_FILLED:
            return len(depths), None
        # The slab that fills most may begin behind the nearest corner, so its front is followed.
        while best and occupied[best - 1]:
            best -= 1
        own = (places >= best) & (places < best + _SLAB)
        ordered = np.sort(depths[own])
        if _is_background(*around, ordered[0], ordered[-1]):
            return len(depths), None
        self._free[span] &= ~inside | (around[0] < ordered[0]) | (around[0] > ordered[0] + _CLAIM)
        return len(depths), Surface(ordered[int(_NEAR * len(ordered))], times[own].mean())


def _is_background(depths: Array, across: Array, down: Array, near: float, far: float) -> bool:
    """Say whether a surface goes on to both sides of a box, as a wall or a beam on the road does.

    `across` and `down` are the points' places as shares of the box.
    """
    same = (depths > near - _STEP) & (depths < far + _STEP)
    inside = np.abs(across - 0.5) < 0.5
    rows = down[same & inside & (down > 0) & (down < 1)]
    top, above = same & (down < rows.min() + _TOP_MARGIN), inside & (down < -_TOP_MARGIN)
    beside = (top & (across < -_BESIDE / 2)).any() and (top & (across > 1 + _BESIDE / 2)).any()
    flat = np.ptp(rows) < _TOP_MARGIN
    return bool(beside and (flat or (same & above).any() or not above.any()))
