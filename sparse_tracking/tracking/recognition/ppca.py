"""Mixtures of probabilistic PCA, fitted by EM (Tipping and Bishop).

Equation numbers are those of Mei, Zhou, Wu and Porikli, section VI-B.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats
from sparse_tracking.tracking.recognition.space import Probe, Space

Doubles = NDArray[np.float64]

_NOISE_FLOOR = 0.5
"""The least noise variance in a classifier, as a share of a coordinate's mean variance.

A class has fewer pictures than dimensions, and they are alike, so the most likely noise is far
below what a new view shows.
"""


class Mixture(NamedTuple):
    """Eq. 38, with each covariance `noise * I + W W'` (eq. 37) held by its principal axes.

    Attributes:
        proportions: `(components,)`.
        means: `(components, size)`.
        axes: `(components, dimensions, size)`, orthonormal rows.
        variances: `(components, dimensions)` along the axes, noise included.
        noise: `(components,)`, the variance in every other direction.
    """

    proportions: Doubles
    means: Doubles
    axes: Doubles
    variances: Doubles
    noise: Doubles


def log_joint(mixture: Mixture, points: Doubles) -> Doubles:
    """Return `log(proportion * p(point | component))` (eq. 36) as `(components, points)`."""
    _, dimensions, size = mixture.axes.shape
    offsets = points[None] - mixture.means[:, None]
    along = (offsets @ mixture.axes.transpose(0, 2, 1)) ** 2
    across = (offsets**2).sum(axis=2) - along.sum(axis=2)
    distances = (along / mixture.variances[:, None]).sum(axis=2) + across / mixture.noise[:, None]
    volumes = np.log(mixture.variances).sum(axis=1) + (size - dimensions) * np.log(mixture.noise)
    constants = np.log(mixture.proportions) - (volumes + size * np.log(2 * np.pi)) / 2
    return np.asarray(constants[:, None] - distances / 2)


def fit_mixture(
    points: Doubles, components: int, dimensions: int, least_noise: float, rounds: int = 30
) -> tuple[Mixture, list[float]]:
    """Fit a mixture to `(count, size)` points, from equal slices along their first axis.

    Every M step is the exact maximum under `noise >= least_noise`, so the likelihood never falls.

    Returns:
        The mixture, and the points' mean log-likelihood after each round.
    """
    count, size = points.shape
    components, dimensions = min(components, count), min(dimensions, size - 1)
    first_axis = _maximise(points, np.ones((1, count)), 1, least_noise).axes[0, 0]
    ranks = np.argsort(np.argsort(points @ first_axis))
    responsibilities = np.eye(components)[:, ranks * components // count]
    likelihoods: list[float] = []
    for _ in range(rounds):
        mixture = _maximise(points, responsibilities, dimensions, least_noise)
        joint = log_joint(mixture, points)
        marginal = scipy.special.logsumexp(joint, axis=0)
        responsibilities = np.exp(joint - marginal)
        likelihoods.append(float(marginal.mean()))
        if len(likelihoods) > 1 and likelihoods[-1] - likelihoods[-2] < 1e-4:
            break
    return mixture, likelihoods


def _maximise(
    points: Doubles, responsibilities: Doubles, dimensions: int, least_noise: float
) -> Mixture:
    """The M step: each component is the closed-form PPCA of its weighted covariance."""
    totals = np.maximum(responsibilities.sum(axis=1), 1e-300)
    weights = responsibilities / totals[:, None]
    means = weights @ points
    offsets = points[None] - means[:, None]
    values, vectors = np.linalg.eigh((offsets * weights[..., None]).transpose(0, 2, 1) @ offsets)
    noise = np.maximum(values[:, :-dimensions].mean(axis=1), least_noise)
    variances = np.maximum(values[:, -dimensions:], noise[:, None])
    axes = vectors[:, :, -dimensions:].transpose(0, 2, 1)
    return Mixture(totals / len(points), means, axes, variances, noise)


class MixtureScorer:
    """Scores classes by mixtures fitted to those templates of `space` that are `known`."""

    def __init__(
        self, space: Space, known: NDArray[np.bool_], components: int, dimensions: int
    ) -> None:
        points = space.points.astype(np.float64)
        least_noise = _NOISE_FLOOR * 0.5 / points.shape[1]  # Templates are 1 apart on average.
        mixtures = [
            fit_mixture(points[known & (space.classes == c)], components, dimensions, least_noise)[
                0
            ]
            for c in range(space.classes.max() + 1)
        ]
        self._starts = np.cumsum([0] + [len(mixture.noise) for mixture in mixtures[:-1]])
        self._all = Mixture(*map(np.concatenate, zip(*mixtures, strict=True)))

    def scores(self, probe: Probe) -> Floats:
        """Return `(classes,)` log-likelihoods a dimension, less their largest."""
        joint = log_joint(self._all, probe.point[None].astype(np.float64))[:, 0]
        likelihoods = np.logaddexp.reduceat(joint, self._starts) / len(probe.point)
        return np.asarray(likelihoods - likelihoods.max(), np.float32)
