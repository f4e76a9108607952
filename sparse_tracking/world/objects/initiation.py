"""A track's first state, from one box: its foot on the road weighed against its class's size.

Tuned constants were tuned on the calibrated drives.
"""

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects import cuboid
from sparse_tracking.world.objects.cuboid import (
    BOTTOM,
    ELEVATION,
    HEADING,
    PLACE,
    SIZE,
    STATES,
    TOP,
    VELOCITY,
    Edges,
    Ground,
)

_KERB = 0.05
"""Metres by which the ground beside the camera is off the road's plane: camber and kerbs. Tuned."""
_UNEVENNESS = 0.003
"""Metres by which that grows with each metre of distance. Tuned."""
_SPEED = 10.0
"""The deviation of a driving vehicle's velocity before it has been seen to move, in m/s."""
_HEADINGS = np.radians([0.0, 30, -30, 60, -60, 90])
"""The headings that are tried, relative to the camera's."""
_HEADING_NOISE = 0.2
"""Radians, around each: about half the step between them."""
_ACROSS_COST = 10.0
"""Twice the log odds against a vehicle that is not parallel to a driving camera. Tuned."""
_ROUNDS = 4
_ABOVE_HORIZON = 0.1
"""Radians. A foot that is higher would need a hill of over 10%."""


def unevenness(distance: Array) -> Array:
    """Return the variance of the ground's elevation over the road's plane."""
    return _KERB**2 + (_UNEVENNESS * distance) ** 2


def can_start(edges: Edges, ground: Ground) -> np.ndarray:
    """Return which boxes may stand on the road, and have enough edges to tell where."""
    foot, measured = edges.rays[:, BOTTOM], edges.variances < cuboid.UNMEASURED
    on_road = foot[:, 2] - foot[:, :2] @ ground.slope < _ABOVE_HORIZON
    return np.asarray(on_road & (measured.sum(axis=1) >= 2) & measured[:, :2].any(axis=1))


def initiate(
    edges: Edges, sizes: Array, pose: Array, ground: Ground, slope_covariance: Array
) -> tuple[Array, Array]:
    """Return the states and covariances of vehicles with these edges and size priors `(n, 2, 3)`.

    An iterated Kalman update runs from each of several headings, and the likeliest is kept.
    """
    count, tries, eye = len(sizes), len(_HEADINGS), pose[:2, 3]
    rows = np.repeat(np.arange(count), tries)
    offset = _rough_offset(edges, sizes, ground)[rows]
    edges, sizes, distance = edges.take(rows), sizes[rows], np.hypot(*offset.T)
    prior, variances = np.zeros((2, len(rows), STATES))
    prior[:, PLACE], variances[:, PLACE] = eye + offset, (distance[:, None] / 2 + 2) ** 2
    prior[:, HEADING] = np.arctan2(pose[0, 0], -pose[1, 0]) + np.tile(_HEADINGS, count)
    prior[:, SIZE], variances[:, SIZE] = sizes[:, 0], sizes[:, 1] ** 2
    variances[:, VELOCITY], variances[:, HEADING] = _SPEED**2, _HEADING_NOISE**2
    variances[:, ELEVATION] = unevenness(distance)

    state = prior
    for _ in range(_ROUNDS):
        angle, by_state, by_slope = cuboid.misfit(state, edges, eye, ground)
        residual = by_state @ (state - prior)[..., None] - angle[..., None]
        cross = by_state * variances[:, None]
        spread = cross @ by_state.swapaxes(1, 2) + edges.variances_at(angle)[..., None] * np.eye(4)
        spread += by_slope @ slope_covariance @ by_slope.swapaxes(1, 2)
        weight = np.linalg.inv(spread)
        gain = cross.swapaxes(1, 2) @ weight
        step = prior + (gain @ residual)[..., 0] - state
        # Angles are far from linear in a step of over half the distance.
        reach = np.hypot(*(state[:, PLACE] - eye).T) / 2 + 0.5
        state = state + step / np.maximum(np.hypot(*step[:, PLACE].T) / reach, 1)[:, None]
        state[:, SIZE] = np.maximum(state[:, SIZE], sizes[:, 0] / 4)
    cost = (residual.swapaxes(1, 2) @ weight @ residual).reshape(count, tries)
    cost += _ACROSS_COST * ground.is_driven_on * (_HEADINGS != 0)
    best = np.arange(count) * tries + cost.argmin(axis=1)
    covariance = variances[best, :, None] * np.eye(STATES) - gain[best] @ cross[best]
    # Other headings that fit nearly as well widen the heading's variance.
    odds = np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
    turns = (_HEADINGS - _HEADINGS[cost.argmin(axis=1), None] + np.pi / 2) % np.pi - np.pi / 2
    covariance[:, HEADING, HEADING] += (odds * turns**2).sum(axis=1) / odds.sum(axis=1)
    return state[best], covariance


def _rough_offset(edges: Edges, sizes: Array, ground: Ground) -> Array:
    """Return the vehicles' x and y from the camera, by a weighted mean of two inverse distances."""
    foot, top = edges.rays[:, BOTTOM], edges.rays[:, TOP]
    drop = foot[:, :2] @ ground.slope - foot[:, 2]
    by_foot, foot_variance = drop / ground.height, (0.02 / ground.height) ** 2
    length, _, height = sizes[:, 0].T
    level = np.hypot(foot[:, 0], foot[:, 1])
    by_size = np.linalg.norm(top - foot, axis=1) / (height * level + length / 2 * np.abs(drop))
    size_variance = (by_size * (0.15 + sizes[:, 1, 2] / height)) ** 2
    share = foot_variance / (foot_variance + size_variance)
    inverse = np.maximum(by_foot + share * (by_size - by_foot), by_size / 4) + 1e-6
    return np.asarray(foot[:, :2] * (1 / inverse + length / 3)[:, None])
