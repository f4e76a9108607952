"""A target that turns in the picture's plane."""

import math

import cv2
import numpy as np
import pytest
from yard import box_of, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.imaging.images import resample
from sparse_tracking.sparse.models.guided.rotation import Rotation

BUS = ("bus", 120, 90)
BOX = box_of(*BUS)


def rolled(degrees, **settings):
    """Return the results while the picture turns clockwise to each of `degrees`."""
    tracker, results = Tracker(settings=settings), []
    tracker.init(picture(0, BUS), BOX)
    for index, angle in enumerate(degrees, 1):
        turn = cv2.getRotationMatrix2D((119.5, 89.5), -angle, 1)
        frame = cv2.warpAffine(picture(index, BUS), turn, (240, 180), borderMode=cv2.BORDER_REFLECT)
        results.append(tracker.update(frame))
    return results


@pytest.mark.parametrize(("end", "frames"), [(90, 40), (-200, 100), (45, 100)])
def test_the_corners_turn_with_the_target_and_the_box_is_around_them(end, frames):
    results = rolled(np.interp(range(frames + 25), (10, frames + 10), (0, end)))
    last, angle = results[-1], math.radians(end)
    assert min(result.confidence for result in results) > 0.7
    assert np.abs(last.corners - BOX.turned(angle)).max() < 0.1 * BOX.w
    assert last.box == pytest.approx((*last.corners.min(axis=0), *np.ptp(last.corners, axis=0)))
    assert overlap(last.box, BOX.enclosing(angle)) > 0.8


def test_a_level_target_stays_level_and_the_setting_keeps_any_so():
    rocking = rolled(3 * np.sin(np.arange(120) / 5))
    for result in rocking + rolled(range(40), **{"guided.rotation": False}):
        np.testing.assert_array_equal(result.corners, result.box.corners)


def test_a_turned_target_is_stretched_along_its_own_axes():
    own, rotation = Box.around(50, 50, 40, 10), Rotation(math.pi / 2)
    assert rotation.fitted(own, Box.around(9, 9, 10, 60)) == pytest.approx(Box.around(9, 9, 60, 10))
    assert Rotation(0.7).fitted(own, own.enclosing(0.7)) == pytest.approx(own)


def test_a_region_is_resampled_in_its_own_axes():
    pixels = np.arange(400, dtype=np.float32).reshape(20, 20)
    turned = resample(pixels, Box.around(10, 8, 6, 4), (4, 6), angle=math.pi / 2)
    np.testing.assert_allclose(turned, np.rot90(pixels[5:11, 8:12]), atol=1e-3)
