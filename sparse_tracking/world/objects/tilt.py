"""The road's tilt as a vehicle's cameras have it: an error that all their boxes share."""

import math

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects.cuboid import Ground
from sparse_tracking.world.objects.motion import GROUND_MEMORY

_TILT = 0.015
"""The deviation of the road's slope from that of the mounting: about a degree. Tuned on the
calibrated drives."""
_IDENTITY = np.eye(2)


class RoadTilt:
    """A correction of the road's slope, estimated from all vehicles.

    For a camera on a pole it stays zero: a pole does not rock, and the tilt would absorb a lone
    car's motion.
    """

    def __init__(self, *, rocks: bool = True) -> None:
        self._usual = _TILT**2 * _IDENTITY * rocks
        self.slope, self.covariance = np.zeros(2), self._usual

    def applied_to(self, ground: Ground) -> Ground:
        """Return the road with this tilt."""
        return Ground(ground.height, ground.slope + self.slope)

    def predict(self, seconds: float) -> None:
        """Let it fade towards none."""
        kept = math.exp(-seconds / GROUND_MEMORY)
        self.slope = kept * self.slope
        self.covariance = kept**2 * self.covariance + (1 - kept**2) * self._usual

    def update(self, by_slope: Array, shares: Array, weight: Array, residual: Array) -> Array:
        """Take what the residuals have in common, and return the change of the slope.

        Args:
            by_slope: `(n, k, 2)`, the measured values' derivatives.
            shares: `(m, n)`, the motion models' probabilities.
            weight: `(m, n, k, k)`, the inverses of the residuals' covariances.
            residual: `(m, n, k)`.
        """
        flat, weight = by_slope.reshape(-1, 2).T, shares[..., None, None] * weight
        information = flat @ (weight.sum(axis=0) @ by_slope).reshape(-1, 2)
        pull = (weight @ residual[..., None]).sum(axis=0)
        (a, b), (c, d) = (_IDENTITY + self.covariance @ information).tolist()
        self.covariance = np.array([[d, -b], [-c, a]]) @ self.covariance / (a * d - b * c)
        step = self.covariance @ (flat @ pull.ravel())
        self.slope = self.slope + step
        return np.asarray(step)
