"""The margin of a loosely drawn first box."""

import cv2
import numpy as np
import pytest
from yard import SHAPE, box_of, picture

from sparse_tracking import Box, Tracker
from sparse_tracking.sparse.models.guided.margin import Margin, margin_in

TRUCK = ("truck", 120, 90)
TIGHT = box_of(*TRUCK)
LOOSE = Box.around(*TIGHT.centre, 1.6 * TIGHT.w, 1.6 * TIGHT.h)


def in_the_sky(index, factor=1.0):
    frame = picture(index, TRUCK).astype(np.float32) - picture(index)
    return cv2.warpAffine(frame, cv2.getRotationMatrix2D(TIGHT.centre, 0, factor), SHAPE[::-1])


def test_only_a_box_that_is_empty_on_both_axes_has_a_margin():
    assert margin_in(in_the_sky(0), LOOSE).filled == pytest.approx(1 / 1.6, abs=0.1)
    for box in (TIGHT, Box.around(*TIGHT.centre, TIGHT.w, LOOSE.h), Box(0, 0, 20, 20)):
        assert margin_in(in_the_sky(0), box) == Margin()


def test_the_margin_does_not_grow_with_the_target():
    tracker = Tracker()
    tracker.init(in_the_sky(0), LOOSE)
    for index in range(1, 61):
        result = tracker.update(in_the_sky(index, 2 ** (index / 60)))
    assert result.box.w - 2 * TIGHT.w == pytest.approx(LOOSE.w - TIGHT.w, rel=0.4)


def test_a_box_that_the_target_is_put_in_is_the_one_reported():
    wanted = Box(3, 4, 9, 5)
    margin, followed = margin_in(in_the_sky(0), LOOSE).stretched(LOOSE, wanted)
    assert margin.reported(followed) == pytest.approx(wanted)
