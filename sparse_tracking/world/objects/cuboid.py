"""The model of a vehicle: each edge of a box is a plane through the camera that touches a vehicle.

Planes suit every camera model alike, and need no projection. Arrays hold all tracks at once, and
edges come in the order left, right, top, bottom. Constants are tuned on the calibrated drives.
"""

from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry.camera import Array, Camera

# The state. ELEVATION is that of the ground under the vehicle, over the plane of the road.
X, Y, VX, VY, HEADING, LENGTH, WIDTH, HEIGHT, ELEVATION = range(9)
STATES = 9
PLACE, VELOCITY, SIZE = slice(X, Y + 1), slice(VX, VY + 1), slice(LENGTH, HEIGHT + 1)
TOP, BOTTOM = 2, 3

_REACH = np.array([0.95, 0.95, 0.5, 0.7])
"""The share of a car's length that each edge touches: the body, the roof and the wheels. Tuned."""
_LEVEL = np.array([0.35, 0.35, 1.0, 0.0])
"""The share of its height at which each edge touches it."""
_SQUARENESS = 0.7
"""The shape of the footprint: 1 is a rectangle and 0 an ellipse. Tuned."""
_EDGE_NOISE = 0.055
"""An edge's standard deviation, as a share of the box's side. Tuned."""
_PIXEL_NOISE = 1.5
"""An edge's least standard deviation, in pixels. Tuned."""
_HIDDEN_NOISE = 0.5
"""The deviation of an edge wholly behind a nearer box, as a share of the side. Tuned."""
_BORDER = 0.15
"""An edge is cut by the picture's border within two pixels plus this share of its side. Tuned."""
_CORNER_FOOT = 0.3
"""Radians by which the foot of a box in the picture's lower corner may lie beyond it. Tuned."""
_TALLEST_VEHICLE = 4.0
"""Metres: the legal limit in most of Europe."""
UNMEASURED = 1e4
"""The variance, in radians squared, of an edge that was not measured."""

# Two points on each edge, as shares of the box, in the order that makes the normals point inwards.
_POINTS = np.array(
    [[(0, 0.7), (0, 0.3)], [(1, 0.3), (1, 0.7)], [(0.3, 0), (0.7, 0)], [(0.7, 1), (0.3, 1)]]
)
_TO_POINTS = np.vstack([np.tile(np.eye(2), 8), np.tile(np.eye(2), 8) * _POINTS.ravel()])
_TO_PLACES = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1], [0, 1, 0, 0], [0, 0, 0, 1]])
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).reshape(9, 3)
"""Turns an outer product into a cross product; `np.cross` is slow on small arrays."""
_ONES = np.ones(3)
_INWARDS = np.array([1.0, -1.0, 1.0, -1.0])


class Edges(NamedTuple):
    """The edges of `n` boxes, in the world's axes.

    Attributes:
        normals: `(n, 4, 3)`, of each edge's plane, pointing into the box.
        rays: `(n, 4, 3)`, towards each edge's middle.
        variances: `(n, 4)`, of each edge's angle; `UNMEASURED` where the picture cuts it.
        bounds: The variances of cut edges too. The vehicle reaches at least as far as a cut edge.
    """

    normals: Array
    rays: Array
    variances: Array
    bounds: Array

    @property
    def cut_sides(self) -> np.ndarray:
        """How many of each box's left and right edges the picture cuts."""
        return np.asarray((self.variances[:, :2] >= UNMEASURED).sum(axis=1))

    def variances_at(self, angle: Array) -> Array:
        """Return the variances, where a cut edge counts only if the vehicle falls short of it."""
        return np.where(angle > 0, self.bounds, self.variances)

    def take(self, rows: np.ndarray) -> "Edges":
        """Return those of some boxes."""
        return Edges(*(values[rows] for values in self))


class Ground(NamedTuple):
    """The road's plane: the camera's height over it, and its rise to a metre of x and of y."""

    height: float
    slope: Array

    @property
    def is_driven_on(self) -> bool:
        """Whether the camera is low enough for a vehicle, which rocks and looks along the road."""
        return is_low(self.height)


def is_low(height: float) -> bool:
    """Say whether a camera at that height could be on a vehicle."""
    return height < _TALLEST_VEHICLE


def edges_of(boxes: Array, camera: Camera, rotation: Array, area: Array) -> Edges:
    """Return the edges of `boxes` `(n, 4)`.

    `area` is the left, right, top and bottom of the picture.
    """
    points = boxes @ _TO_POINTS
    ends = (camera.rays(points) @ rotation.T).reshape(-1, 4, 2, 3)
    first, second = ends[:, :, 0], ends[:, :, 1]
    normals = (first[..., None] * second[..., None, :]).reshape(-1, 9) @ _CROSS
    both = np.array([normals.reshape(-1, 4, 3), first + second])
    lengths = np.sqrt((both * both) @ _ONES)
    normals, rays = both / (lengths[..., None] + 1e-15)

    sides, places = boxes[:, 2:].repeat(2, axis=1), boxes @ _TO_PLACES
    cut = (places - area) * _INWARDS < 2 + _BORDER * sides
    # If one edge is cut, the others bound only the visible part, so they are less certain too.
    shares = _EDGE_NOISE * (1 + cut.any(axis=1, keepdims=True))
    shares = shares + _HIDDEN_NOISE * _hidden(places)
    variances = (_PIXEL_NOISE**2 + (shares * sides) ** 2) / camera.focal_length**2
    variances[lengths[0] < 1e-12] = UNMEASURED
    measured = np.where(cut, UNMEASURED, variances)
    # Of a car that enters at a corner, the top may be the bonnet, which would put it at the camera.
    measured[cut[:, :2].any(axis=1) & cut[:, BOTTOM], BOTTOM] = _CORNER_FOOT**2
    return Edges(normals, rays, measured, variances)


def _hidden(places: Array) -> Array:
    """Return the share of each edge that is behind the box of a nearer vehicle."""
    left, right, top, bottom = places.T
    behind = (bottom > bottom[:, None]) & (top < bottom[:, None])
    far, near = np.nonzero(behind & (left < right[:, None]) & (right > left[:, None]))
    hidden = np.zeros(places.shape)
    if len(far):
        own, other = places[far].reshape(-1, 2, 2), places[near].reshape(-1, 2, 2)
        low, high = other[..., :1], other[..., 1:]
        shared = np.minimum(own[..., 1:], high) - np.maximum(own[..., :1], low)
        shared /= own[..., 1:] - own[..., :1]
        within = (own >= low - 2) & (own <= high + 2)
        np.maximum.at(hidden, far, (within * shared[:, ::-1]).reshape(-1, 4))
    return hidden


def nearest(states: Array, ways: Array) -> tuple[Array, Array]:
    """Return how far along the unit vectors `ways` `(n, 2)` each footprint begins, from the origin.

    The second array is `(n, STATES)`, the derivatives of that.
    """
    cos, sin = np.cos(states[:, HEADING]), np.sin(states[:, HEADING])
    along, across = ways[:, 0] * cos + ways[:, 1] * sin, ways[:, 1] * cos - ways[:, 0] * sin
    half_length, half_width = states[:, LENGTH] / 2, states[:, WIDTH] / 2
    support, ahead, aside = _support(along, across, half_length, half_width)
    by_state = np.zeros(states.shape)
    by_state[:, PLACE] = ways
    by_state[:, HEADING] = across * ahead * half_length - along * aside * half_width
    by_state[:, LENGTH], by_state[:, WIDTH] = along * ahead / 2, across * aside / 2
    return np.einsum("nk,nk->n", states[:, PLACE], ways) - support, by_state


def entry(states: Array, eye: Array, ways: Array) -> Array:
    """Return how far from `eye` each of the unit vectors `ways` enters its object's footprint.

    For one that misses, it is a distance between those of the footprint's near and far ends.
    """
    turn = np.exp(-1j * states[:, HEADING])
    offset, way = ((states[:, PLACE] - eye) @ (1, 1j) * turn, ways @ (1, 1j) * turn)
    offset, way = (np.column_stack([one.real, one.imag]) for one in (offset, way))
    halves = states[:, LENGTH : WIDTH + 1] / 2
    sides = (offset * np.copysign(1, way) - halves) / (np.abs(way) + 1e-9)
    middle, reach = (offset * way).sum(axis=1), (halves * np.abs(way)).sum(axis=1)
    return np.asarray(sides.max(axis=1).clip(middle - reach, middle + reach / 2))


def _support(
    along: Array, across: Array, half_length: Array, half_width: Array
) -> tuple[Array, Array, Array]:
    """Return how far a rounded footprint reaches against a direction in its own axes.

    With that come the two coordinates of the point that does, as shares of its half sides.
    """
    a, b = np.abs(along) * half_length, np.abs(across) * half_width
    support = np.sqrt(a * a + b * b + 2 * _SQUARENESS * a * b) + 1e-9
    ahead = np.copysign((a + _SQUARENESS * b) / support, -along)
    aside = np.copysign((b + _SQUARENESS * a) / support, -across)
    return support, ahead, aside


def misfit(states: Array, edges: Edges, eye: Array, ground: Ground) -> tuple[Array, Array, Array]:
    """Return by what angle each vehicle lies inside each edge, `(n, 4)`, and its derivatives.

    Those are by the state, `(n, 4, STATES)`, and by the road's slope, `(n, 4, 2)`. `eye` is the
    camera's x and y.
    """
    # In the road's own coordinates, sheared so that it is level.
    n, d = edges.normals, edges.rays
    slope_x, slope_y = ground.slope
    nz, dz = n[..., 2], d[..., 2]
    nx, ny = n[..., 0] + slope_x * nz, n[..., 1] + slope_y * nz
    dx, dy = d[..., 0] + slope_x * dz, d[..., 1] + slope_y * dz
    # Repeated for each edge: on arrays this small, broadcasting costs more than the arithmetic.
    x, y, _, _, heading, length, width, height, elevation = states.T[..., None].repeat(4, axis=2)
    cos, sin = np.cos(heading), np.sin(heading)
    along, across = nx * cos + ny * sin, ny * cos - nx * sin
    half_length, half_width = length * (_REACH / 2), width / 2

    _, ahead, aside = _support(along, across, half_length, half_width)
    forward, left = ahead * half_length, aside * half_width
    px = x - eye[0] + forward * cos - left * sin
    py = y - eye[1] + forward * sin + left * cos
    pz = elevation - ground.height + height * _LEVEL
    depth = np.maximum(dx * px + dy * py + dz * pz, 0.2 * ground.height)
    angle = (nx * px + ny * py + nz * pz) / depth

    by_state = np.zeros((*angle.shape, STATES))
    by_state[..., X], by_state[..., Y] = nx - angle * dx, ny - angle * dy
    by_state[..., HEADING] = across * forward - along * left
    by_state[..., LENGTH] = along * ahead * (_REACH / 2)
    by_state[..., WIDTH] = across * aside / 2
    by_state[..., ELEVATION] = rise = nz - angle * dz
    by_state[..., HEIGHT] = rise * _LEVEL
    by_state /= depth[..., None]
    by_slope, rise = np.empty((*angle.shape, 2)), rise / depth
    by_slope[..., 0], by_slope[..., 1] = rise * px, rise * py
    return angle, by_state, by_slope
