import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparse_tracking import Box
from sparse_tracking.imaging.boxes import overlap
from sparse_tracking.imaging.images import check_frame, crop, grey_patch

PIXELS = np.random.default_rng(0).integers(0, 128, (60, 80), np.uint8)
boxes = st.builds(Box, *[st.integers(0, 20)] * 2, *[st.integers(1, 20)] * 2)


@given(boxes, boxes)
def test_overlap_counts_pixels(first, second):
    masks = np.zeros((2, 40, 40), bool)
    for mask, (x, y, w, h) in zip(masks, (first, second), strict=True):
        mask[y : y + h, x : x + w] = True
    assert overlap(first, second) == pytest.approx(masks.all(0).sum() / masks.any(0).sum())


@given(boxes)
def test_a_crop_of_whole_pixels_is_those_pixels(box):
    x, y, w, h = box
    np.testing.assert_array_equal(crop(PIXELS, box, (h, w)), PIXELS[y : y + h, x : x + w])


@pytest.mark.parametrize("side", [6.5, 40.0, 700.0], ids=["enlarged", "averaged", "sampled"])
def test_a_crop_keeps_its_place_at_any_size(side):
    columns = np.tile(np.arange(1000, dtype=np.float32) + 0.5, (1000, 1))
    expected = 100.25 + (np.arange(16) + 0.5) * side / 16
    found = crop(columns, Box(100.25, 50, side, side), (16, 16))
    np.testing.assert_allclose(found[3], expected, atol=0.05 + side / 1400)


@pytest.mark.parametrize("dtype", ["uint16", ">u2", "int8", "int16", "int64", "float16", "float64"])
def test_equal_values_give_equal_crops_whatever_their_type(dtype):
    region = Box(-3.3, 7.7, 50.1, 60.2)
    found = crop(check_frame(PIXELS.astype(dtype)), region, (24, 24))
    np.testing.assert_array_equal(found, crop(PIXELS, region, (24, 24)))


def test_dead_pixels_stay_out_of_a_patch():
    image = PIXELS.astype(np.float32)
    image[20, 20:23] = np.nan, np.inf, -np.inf
    found, expected = (grey_patch(i, Box(10, 10, 30, 30), (30, 30)) for i in (image, PIXELS))
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.99
