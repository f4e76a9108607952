"""The tracks' filters in the world, all in one batch, and the road's tilt that they share.

Each is an interacting multiple model (Blom and Bar-Shalom, "The interacting multiple model
algorithm for systems with Markovian switching coefficients") of two extended Kalman filters: one
for standing, one for driving. Tuned constants were tuned on the calibrated drives.
"""

import functools
import math

import numpy as np

from sparse_tracking.world.geometry import cuboid
from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.cuboid import (
    ELEVATION,
    HEADING,
    PLACE,
    SIZE,
    STATES,
    VELOCITY,
    VX,
    VY,
    Edges,
    Ground,
    X,
    Y,
)
from sparse_tracking.world.geometry.initiation import initiate, unevenness

STANDING, DRIVING = 0, 1

_ACCELERATION_NOISE = 1.3
"""Metres a second by which a driving vehicle's velocity wanders in a second. Tuned."""
_CREEP_NOISE = 0.1
"""Metres by which a standing one seems to wander in a second, through the odometry. Tuned."""
_TURN_NOISE = np.array([0.05, 0.2])
"""Radians by which the heading wanders in a second, standing and driving. Tuned."""
_SWITCH_RATE = 0.05
"""How often a second a vehicle starts or stops. Tuned."""
_BOX_MEMORY = 0.2
"""Seconds for which a box's errors persist, so that more frames in them add nothing. Tuned."""
_OUTLIER = 1.5
"""Standard deviations beyond which an edge's weight falls, as in Huber's loss."""
_GROUND_MEMORY = 2.0
"""Seconds of correlation of the ground under a vehicle, and of the road's tilt. Tuned."""
_TILT = 0.015
"""The deviation of the road's slope from that of the mounting: about a degree. Tuned."""
_SIDESLIP = 0.1
"""Radians between a vehicle's heading and its velocity."""

_STILL = np.array([1.0, 1, 0, 0, 1, 1, 1, 1, 1])
_IDENTITY = np.eye(2)


@functools.lru_cache(maxsize=16)
def _motion(seconds: float) -> tuple[Array, Array]:
    """Return the transition matrices and the process noise of the two models."""
    motion, noise = np.zeros((2, 2, STATES, STATES))
    motion[:] = np.eye(STATES)
    motion[:, ELEVATION, ELEVATION] = math.exp(-seconds / _GROUND_MEMORY)
    power, driving = _ACCELERATION_NOISE**2 * seconds, noise[DRIVING]
    for place, speed in ((X, VX), (Y, VY)):
        motion[STANDING, speed, speed], motion[DRIVING, place, speed] = 0, seconds
        noise[STANDING, place, place] = _CREEP_NOISE**2 * seconds
        driving[place, place], driving[speed, speed] = power * seconds**2 / 3, power
        driving[place, speed] = driving[speed, place] = power * seconds / 2
    noise[:, HEADING, HEADING] = _TURN_NOISE**2 * seconds
    return motion, noise


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of positive definite matrices `(2, n, k, k)`.

    Gauss-Jordan on all at once, which needs no pivoting here; LAPACK would be called for each.
    """
    size = matrices.shape[-1]
    work = matrices.reshape(-1, size, size).transpose(1, 2, 0).copy()
    determinant = np.ones(work.shape[-1])
    for k in range(size):
        column, pivot = work[:, k].copy(), work[k, k].copy()
        determinant *= pivot
        work[:, k], work[k, k] = 0.0, 1.0
        row = work[k] / pivot
        work -= column[:, None] * row
        work[k] = row
    inverses = np.ascontiguousarray(work.transpose(2, 0, 1)).reshape(matrices.shape)
    return inverses, np.log(determinant).reshape(matrices.shape[:2])


class Filters:
    """The filters of `n` tracks.

    Attributes:
        means: `(2, n, STATES)`, for standing and driving.
        covariances: `(2, n, STATES, STATES)`.
        weights: `(2, n)`, the probabilities of the two.
        sizes: `(n, 2, 3)`, the size priors that they hold.
        tilt: A correction of the road's slope, estimated from all vehicles. For a camera on a
            pole it stays zero: a pole does not rock, and the tilt would absorb a lone car's motion.
    """

    def __init__(self) -> None:
        self.means, self.covariances = np.zeros((2, 0, STATES)), np.zeros((2, 0, STATES, STATES))
        self.weights, self.sizes = np.zeros((2, 0)), np.zeros((0, 2, 3))
        self.tilt, self._tilt_covariance = np.zeros(2), np.zeros((2, 2))

    def keep(self, rows: list[int]) -> None:
        """Drop all other tracks."""
        self.means, self.covariances = self.means[:, rows], self.covariances[:, rows]
        self.weights, self.sizes = self.weights[:, rows], self.sizes[rows]

    def add(self, edges: Edges, sizes: Array, pose: Array, ground: Ground) -> None:
        """Append new tracks, as likely to stand as to drive."""
        if ground.is_driven_on and not self._tilt_covariance.any():
            self._tilt_covariance = _TILT**2 * _IDENTITY
        mean, covariance = initiate(edges, sizes, pose, self.tilted(ground), self._tilt_covariance)
        both = [covariance * _STILL * _STILL[:, None], covariance]
        self.means = np.concatenate([self.means, [mean, mean]], axis=1)
        self.covariances = np.concatenate([self.covariances, both], axis=1)
        self.weights = np.concatenate([self.weights, np.full((2, len(mean)), 0.5)], axis=1)
        self.sizes = np.concatenate([self.sizes, sizes])

    def tilted(self, ground: Ground) -> Ground:
        """Return the road with its estimated tilt."""
        return Ground(ground.height, ground.slope + self.tilt)

    def reclassify(self, row: int, size: Array) -> None:
        """Swap a track's size prior for another class's, and keep what its boxes have shown."""
        old, mean, covariance = self.sizes[row], self.means[:, row], self.covariances[:, row]
        added = np.diag(size[1] ** -2 - old[1] ** -2)
        pull = (size[0] - mean[:, SIZE]) / size[1] ** 2 - (old[0] - mean[:, SIZE]) / old[1] ** 2
        # Mixing can leave less information than the old prior had, and then none is taken out.
        if np.linalg.eigvalsh(np.linalg.inv(covariance[:, SIZE, SIZE]) + added).min() <= 0:
            added = added.clip(0)
        gain = covariance[:, :, SIZE] @ np.linalg.inv(np.eye(3) + added @ covariance[:, SIZE, SIZE])
        mean += (gain @ pull[..., None])[..., 0]
        covariance -= gain @ added @ covariance[:, SIZE]
        self.sizes[row] = size

    def predict(self, seconds: float, eye: Array) -> None:
        """Mix the two models, and move each on."""
        switch = (1 - math.exp(-2 * _SWITCH_RATE * seconds)) / 2
        arriving = switch * self.weights[::-1]
        self.weights = (1 - switch) * self.weights + arriving
        share = (arriving / self.weights)[..., None]
        apart = self.means[::-1] - self.means
        means = self.means + share * apart
        covariances = self.covariances[::-1] - self.covariances
        covariances += ((1 - share) * apart)[..., None] * apart[..., None, :]
        covariances *= share[..., None]
        covariances += self.covariances

        kept = math.exp(-seconds / _GROUND_MEMORY)
        motion, noise = _motion(round(seconds, 6))
        self.means = means @ motion.swapaxes(1, 2)
        # One large product for each model is far quicker than a small one for each track.
        for _ in range(2):
            half = covariances.reshape(2, -1, STATES) @ motion.swapaxes(1, 2)
            covariances = half.reshape(covariances.shape).swapaxes(2, 3)
        self.covariances = covariances + noise[:, None]
        offset = self.means[..., PLACE] - eye
        renewed = 1 - kept**2
        distance = np.hypot(offset[..., 0], offset[..., 1])
        self.covariances[..., ELEVATION, ELEVATION] += renewed * unevenness(distance)
        if self._tilt_covariance.any():
            self.tilt = kept * self.tilt
            self._tilt_covariance = kept**2 * self._tilt_covariance + renewed * _TILT**2 * _IDENTITY

    def update(self, edges: Edges, seconds: float, eye: Array, ground: Ground) -> Array:
        """Take one box for each track. Return how far off each was, in standard deviations."""
        means, covariances, count = self.means, self.covariances, len(self.sizes)
        turn, turn_variance = self._follow_course()
        centre = np.add(*(self.weights[..., None] * means))
        angle, by_state, by_slope = cuboid.misfit(centre, edges, eye, self.tilted(ground))
        # The fifth row is a pseudo-measurement of the heading, from the direction of travel.
        jacobian, residual = np.zeros((count, 5, STATES)), np.zeros((2, count, 5))
        jacobian[:, :4], jacobian[:, 4, HEADING] = by_state, 1.0
        residual[..., :4] = (by_state @ (centre - means)[..., None])[..., 0] - angle
        noise = np.empty((count, 5))
        noise[:, :4] = edges.variances_at(angle)
        residual[..., 4], noise[:, 4] = turn, turn_variance
        noise *= max(_BOX_MEMORY / seconds, 1.0)

        cross = jacobian @ covariances
        spread = cross @ jacobian.swapaxes(1, 2).copy()
        diagonal = spread.reshape(2, count, 25)[..., ::6]
        expected = diagonal[..., :4] + noise[:, :4]
        expected += np.einsum("nek,nek->ne", by_slope @ self._tilt_covariance, by_slope)
        surprise = np.sqrt(np.minimum(*(residual[..., :4] ** 2 / expected)))
        noise[:, :4] += np.minimum(*expected) * np.maximum(surprise / _OUTLIER - 1, 0)
        diagonal += noise
        weight, log_determinant = _inverse(spread)

        if ground.is_driven_on:
            residual[..., :4] -= by_slope @ self._update_tilt(by_slope, weight, residual)
        pull = weight @ residual[..., None]
        transposed = cross.swapaxes(2, 3).copy()
        means += (transposed @ pull)[..., 0]
        covariances -= transposed @ (weight @ cross)
        self.covariances = (covariances + covariances.swapaxes(2, 3)) * 0.5
        means[..., SIZE] = np.maximum(means[..., SIZE], self.sizes[:, 0] / 4)
        cost = (residual * pull[..., 0]).sum(axis=2) + log_determinant
        weights = self.weights * np.exp((np.minimum(*cost) - cost) / 2) + 1e-12
        self.weights = weights / np.add(*weights)
        return np.asarray(surprise.max(axis=1))

    def estimates(self) -> tuple[Array, Array]:
        """Return each track's mean and covariance, over both models."""
        standing, driving = self.weights[..., None]
        apart = self.means[DRIVING] - self.means[STANDING]
        covariance = (standing * apart)[..., None] * apart[:, None]
        covariance += self.covariances[DRIVING] - self.covariances[STANDING]
        covariance *= driving[..., None]
        return self.means[STANDING] + driving * apart, self.covariances[STANDING] + covariance

    def _follow_course(self) -> tuple[Array, Array]:
        """Return the turn from each heading to the way it clearly drives, and its variance.

        A heading that is far off is set outright: a box fits a vehicle that is turned round, or
        mirrored about the line of sight, just as well, and no small step leads away from those.
        """
        vx, vy = self.means[DRIVING, :, VELOCITY].T
        doubt = self.covariances[DRIVING, :, VX, VX] + self.covariances[DRIVING, :, VY, VY]
        clarity = (vx * vx + vy * vy) / doubt
        clear = (clarity > 4) & (self.weights[DRIVING] > 0.9)
        variance = np.where(clear, _SIDESLIP**2 + 1 / (clarity + 1e-9), cuboid.UNMEASURED)
        turn = (np.arctan2(vy, vx) - self.means[DRIVING, :, HEADING] + np.pi) % (2 * np.pi) - np.pi
        jump = turn * (turn * turn > 2 * variance)
        self.means[..., HEADING] += jump
        return turn - jump, variance

    def _update_tilt(self, by_slope: Array, weight: Array, residual: Array) -> Array:
        """Update the road's tilt from the residuals of all tracks, and return its change."""
        flat, shares = by_slope.reshape(-1, 2).T, self.weights[..., None, None]
        information = flat @ (np.add(*(shares * weight))[:, :4, :4] @ by_slope).reshape(-1, 2)
        pull = np.add(*(shares * (weight @ residual[..., None])))[:, :4]
        prior = self._tilt_covariance
        (a, b), (c, d) = (_IDENTITY + prior @ information).tolist()
        self._tilt_covariance = np.array([[d, -b], [-c, a]]) @ prior / (a * d - b * c)
        step = self._tilt_covariance @ (flat @ pull.ravel())
        self.tilt = self.tilt + step
        return np.asarray(step)
