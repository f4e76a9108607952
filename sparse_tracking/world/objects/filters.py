"""The objects' filters, all in one batch.

Each is an interacting multiple model (Blom and Bar-Shalom, "The interacting multiple model
algorithm for systems with Markovian switching coefficients") of extended Kalman filters. They know
nothing of sensors: a measurement brings its own model and noise.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects import motion
from sparse_tracking.world.objects.cuboid import (
    ELEVATION,
    HEADING,
    PLACE,
    SIZE,
    STATES,
    UNMEASURED,
    VELOCITY,
    VX,
    VY,
)
from sparse_tracking.world.objects.initiation import unevenness
from sparse_tracking.world.objects.motion import GROUND_MEMORY, MotionModel
from sparse_tracking.world.objects.tilt import RoadTilt

_OUTLIER = 1.5
"""Standard deviations beyond which a value's weight falls, as in Huber's loss."""
_DOUBTED, _DOUBT_GAIN, _MOST_DOUBT = 2.0, 2.0, 0.5
"""The standard deviations from which a doubtful direction gets process noise, how much for the
rest of the miss, and at most. Tuned on the calibrated drives."""
_SIDESLIP = 0.1
"""Radians between a vehicle's heading and its velocity. Chosen."""


class Linearised(NamedTuple):
    """A measurement of `k` values for each of `n` objects, around their states.

    Attributes:
        residual: `(n, k)`, what was measured less what the states predict.
        jacobian: `(n, k, STATES)`, of the prediction.
        variances: `(n, k)`, of the measured values.
        by_slope: `(n, k, 2)`, the derivatives by the slope of `tilt`, where they depend on it.
        tilt: An error that all the objects share, and that is estimated with them.
        doubtful: `(n, STATES)`, a way in which the truth may lie further off than a state knows.
    """

    residual: Array
    jacobian: Array
    variances: Array
    by_slope: Array | None = None
    tilt: RoadTilt | None = None
    doubtful: Array | None = None


class Measurement(Protocol):
    """What one sensor has measured of some objects at one time."""

    def linearise(self, states: Array) -> Linearised:
        """Return it around those objects' states `(n, STATES)` at that time."""
        ...


class Filters:
    """The filters of `n` objects, with `m` motion models.

    Attributes:
        means: `(m, n, STATES)`.
        covariances: `(m, n, STATES, STATES)`.
        weights: `(m, n)`, the models' probabilities.
        sizes: `(n, 2, 3)`, the size priors that they hold.
    """

    def __init__(self, models: tuple[MotionModel, ...] = motion.MODELS) -> None:
        self._models, count = models, len(models)
        self.means = np.zeros((count, 0, STATES))
        self.covariances = np.zeros((count, 0, STATES, STATES))
        self.weights, self.sizes = np.zeros((count, 0)), np.zeros((0, 2, 3))
        self._moves = np.array([model.velocity_noise > 0 for model in models])
        self._decelerations = np.array([[model.deceleration] for model in models])

    def keep(self, rows: list[int]) -> None:
        """Drop all other objects."""
        self.means, self.covariances = self.means[:, rows], self.covariances[:, rows]
        self.weights, self.sizes = self.weights[:, rows], self.sizes[rows]

    def add(self, mean: Array, covariance: Array, sizes: Array) -> None:
        """Append new objects, from their states as they would be if they moved."""
        free = np.ones((len(self._models), 1, STATES))
        free[~self._moves, :, VELOCITY] = 0
        covariances = covariance * free[..., None] * free[..., None, :]
        priors = np.array([[model.prior] * len(mean) for model in self._models])
        self.means = np.concatenate([self.means, mean * free], axis=1)
        self.covariances = np.concatenate([self.covariances, covariances], axis=1)
        self.weights = np.concatenate([self.weights, priors / priors.sum(axis=0)], axis=1)
        self.sizes = np.concatenate([self.sizes, sizes])

    def reclassify(self, row: int, size: Array) -> None:
        """Swap an object's size prior for another class's, and keep what has been measured."""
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
        """Mix the models, and move each on. `eye` is where the road's level is known."""
        moves, noise, switches = motion.matrices(self._models, round(seconds, 6))
        shares = switches[..., None] * self.weights
        self.weights = shares.sum(axis=1)
        means, covariances = self._mixed(shares / self.weights[:, None])

        speed = np.hypot(means[..., VX], means[..., VY]) + 1e-9
        braked = (
            means[..., VELOCITY] * np.minimum(self._decelerations * seconds / speed, 1)[..., None]
        )
        self.means = means @ moves.swapaxes(1, 2)
        self.means[..., PLACE] -= braked * (seconds / 2)
        self.means[..., VELOCITY] -= braked
        # One large product for each model is far quicker than a small one for each object.
        for _ in range(2):
            half = covariances.reshape(len(moves), -1, STATES) @ moves.swapaxes(1, 2)
            covariances = half.reshape(covariances.shape).swapaxes(2, 3)
        self.covariances = covariances + noise[:, None]
        offset = self.means[..., PLACE] - eye
        renewed = 1 - math.exp(-2 * seconds / GROUND_MEMORY)
        distance = np.hypot(offset[..., 0], offset[..., 1])
        self.covariances[..., ELEVATION, ELEVATION] += renewed * unevenness(distance)

    def update(self, rows: np.ndarray, measurement: Measurement, age: float = 0.0) -> Array:
        """Correct some objects. Return how far off each was, in standard deviations.

        Args:
            rows: Which objects, in the measurement's order.
            measurement: Of those.
            age: By how many seconds it is older than the filters. Their states are taken back
                along their velocities for it, so it may come out of order.
        """
        means, covariances = self.means[:, rows], self.covariances[:, rows]
        weights = self.weights[:, rows]
        centre = np.einsum("mn,mns->ns", weights, means)
        then = centre.copy()
        then[:, PLACE] -= age * centre[:, VELOCITY]
        miss, jacobian, noise, by_slope, tilt, doubtful = measurement.linearise(then)
        if age:
            jacobian[..., VELOCITY] -= age * jacobian[..., PLACE]
        residual = miss + (jacobian @ (centre - means)[..., None])[..., 0]

        cross = jacobian @ covariances
        spread = cross @ jacobian.swapaxes(1, 2).copy()
        diagonal = spread.reshape(*weights.shape, -1)[..., :: noise.shape[1] + 1]
        expected = diagonal + noise
        if tilt is not None and by_slope is not None:
            expected += np.einsum("nek,nek->ne", by_slope @ tilt.covariance, by_slope)
        surprise = np.sqrt((residual**2 / expected).min(axis=0))
        worst, own = surprise.max(axis=1), expected - diagonal
        if doubtful is not None and (off := worst > _DOUBTED / 2).any():
            change = np.zeros(doubtful.shape)
            whole = spread[:, off] + own[:, off, :, None] * np.eye(noise.shape[1])
            change[off] = _inflation(doubtful[off], jacobian[off], residual[:, off], whole)
            seen = jacobian @ change[..., None]
            covariances += change[:, :, None] * change[:, None]
            cross += seen * change[:, None]
            spread += seen * seen.swapaxes(1, 2)
            expected = diagonal + own
            surprise = np.sqrt((residual**2 / expected).min(axis=0))
        diagonal += noise + expected.min(axis=0) * np.maximum(surprise / _OUTLIER - 1, 0)
        weight, log_determinant = _inverse(spread)

        if tilt is not None and by_slope is not None:
            residual -= by_slope @ tilt.update(by_slope, weights, weight, residual)
        pull = weight @ residual[..., None]
        transposed = cross.swapaxes(2, 3).copy()
        means += (transposed @ pull)[..., 0]
        means[..., SIZE] = np.maximum(means[..., SIZE], self.sizes[rows, 0] / 4)
        covariances -= transposed @ (weight @ cross)
        cost = (residual * pull[..., 0]).sum(axis=2) + log_determinant
        weights *= np.exp((cost.min(axis=0) - cost) / 2)
        weights += 1e-12
        self.means[:, rows], self.weights[:, rows] = means, weights / weights.sum(axis=0)
        self.covariances[:, rows] = (covariances + covariances.swapaxes(2, 3)) * 0.5
        return np.asarray(worst)

    def loosen(self, rows: np.ndarray, changes: Array) -> None:
        """Add process noise to some objects, whose states may be off by `changes` `(n, STATES)`."""
        self.covariances[:, rows] += changes[:, :, None] * changes[:, None]

    def estimates(self) -> tuple[Array, Array]:
        """Return each object's mean and covariance, over all models."""
        means, covariances = self._mixed(self.weights[None])
        return means[0], covariances[0]

    def courses(self) -> tuple[Array, Array]:
        """Return the way that each object clearly drives, and its variance as a heading.

        A heading that is far off is set outright: a box fits a vehicle that is turned round, or
        mirrored about the line of sight, just as well, and no small step leads away from those.
        """
        moving = self.weights[self._moves]
        shares = moving / (chance := moving.sum(axis=0))
        means, covariances = self.means[self._moves], self.covariances[self._moves, :, 2:4, 2:4]
        vx, vy, heading = np.einsum("mn,mns->sn", shares, means[..., VX : HEADING + 1])
        clarity = (vx * vx + vy * vy) / np.einsum("mn,mnss->n", shares, covariances)
        clear = (clarity > 4) & (chance > 0.9)
        variance = np.where(clear, _SIDESLIP**2 + 1 / (clarity + 1e-9), UNMEASURED)
        turn = (np.arctan2(vy, vx) - heading + np.pi) % (2 * np.pi) - np.pi
        self.means[..., HEADING] += turn * (turn * turn > 2 * variance)
        return heading + turn, variance

    def _mixed(self, shares: Array) -> tuple[Array, Array]:
        """Return the moments of the mixtures of models that `shares` `(any, m, n)` give."""
        apart = self.means - self.means[0]
        moments = self.covariances + apart[..., None] * apart[..., None, :]
        by_object = shares.transpose(2, 0, 1)
        flat = moments.reshape(*apart.shape[:2], STATES**2).swapaxes(0, 1)
        shift = (by_object @ apart.swapaxes(0, 1)).swapaxes(0, 1)
        mixed = (by_object @ flat).swapaxes(0, 1).reshape(*shift.shape, STATES)
        return self.means[0] + shift, mixed - shift[..., None] * shift[..., None, :]


def _inflation(directions: Array, jacobian: Array, residual: Array, spread: Array) -> Array:
    """Return the process noise along `directions` that explains a miss which no model expects.

    This is covariance inflation. Without it, a vehicle that was first put too far away would
    be given a wrong size to fit its later boxes, and keep both.
    """
    seen = jacobian @ directions[..., None]
    weighted = np.linalg.solve(spread, np.broadcast_to(seen, (*residual.shape, 1)))[..., 0]
    information = (weighted * seen[..., 0]).sum(axis=2) + 1e-9
    miss = (weighted * residual).sum(axis=2) / information
    excess = (miss.clip(0) ** 2 - _DOUBTED**2 / information).min(axis=0).clip(0)
    return np.asarray(directions * np.minimum(_DOUBT_GAIN * np.sqrt(excess), _MOST_DOUBT)[:, None])


def _inverse(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and log determinants of positive definite matrices `(m, n, k, k)`.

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
