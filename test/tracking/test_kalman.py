"""The written-out Kalman filter, against the same filter in matrices."""

import numpy as np
import pytest

from sparse_tracking import Box
from sparse_tracking.tracking.multi import kalman
from sparse_tracking.tracking.multi.kalman import Kind
from sparse_tracking.tracking.multi.settings import ManagerSettings

UPPER = np.triu_indices(3)
BOX = Box(40, 30, 20, 10)
SETTINGS = ManagerSettings()
DETECTION_NOISE = np.multiply(kalman._DETECTION_NOISE, SETTINGS.detection_noise)
TRACKER_NOISE = np.multiply(kalman._TRACKER_NOISE, SETTINGS.tracker_noise)


def matrix(entries):
    upper = np.zeros((3, 3))
    upper[UPPER] = entries
    return upper + np.triu(upper, 1).T


def random_estimate(seed):
    random = np.random.default_rng(seed)
    roots = random.normal(size=(2, 3, 3))
    covariances = tuple(tuple((root @ root.T)[UPPER]) for root in roots)
    return kalman.Estimate(tuple(map(tuple, random.normal(size=(4, 3)))), covariances, BOX)


@pytest.mark.parametrize("seconds", [0.01, 0.7])
def test_a_prediction_moves_the_covariance_and_adds_noise(seconds):
    before = random_estimate(0)
    after, noise = (kalman.predicted(e, seconds, SETTINGS) for e in (before, kalman.at_rest(BOX)))
    for n, keeping in enumerate((1, np.exp(-seconds / kalman._GROWTH_SECONDS))):
        transition = np.diag([1.0, keeping, 1.0])
        transition[0, 1] = seconds
        added = matrix(noise.covariances[n])
        wanted = transition @ matrix(before.covariances[n]) @ transition.T + added
        assert matrix(after.covariances[n]) == pytest.approx(wanted)
        assert np.linalg.eigvalsh(added).min() > 0


@pytest.mark.parametrize(
    ("kind", "measured", "freed", "noise"),
    [
        (Kind.DETECTION, (1, 0, 0), (0, 0, 0), DETECTION_NOISE),
        (Kind.RESHAPE, (1, 0, 0), (1, 0, -1), DETECTION_NOISE),
        (Kind.TRACKER, (1, 0, 1), (0, 0, 0), TRACKER_NOISE),
        (Kind.RESTART, (1, 0, 1), (0, 0, 1), TRACKER_NOISE),
    ],
)
def test_a_correction_is_kalmans(kind, measured, freed, noise):
    before = random_estimate(1)
    after = kalman.corrected(before, kind, BOX, 3.0, SETTINGS)
    for axis, place in enumerate((*BOX.centre, np.log(BOX.w), np.log(BOX.h))):
        covariance = matrix(before.covariances[axis // 2])
        covariance += kalman._UNKNOWN * np.outer(freed, freed)
        cross, states = covariance @ measured, np.array(before.axes[axis])
        gain = cross / (cross @ measured + (3 * noise[axis // 2]) ** 2)
        assert after.axes[axis] == pytest.approx(states + gain * (place - states @ measured))
        wanted = covariance - np.outer(gain, cross)
        assert matrix(after.covariances[axis // 2]) == pytest.approx(wanted, abs=1e-8)
