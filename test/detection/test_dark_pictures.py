import numpy as np

from sparse_tracking.detection.network.preprocessing import as_bytes

DARK = np.random.default_rng(0).integers(5, 55, (90, 120, 3), np.uint8)


def test_a_dark_grey_picture_is_stretched():
    for picture in (DARK[..., 0], DARK[..., :1].repeat(3, axis=2)):
        assert np.ptp(as_bytes(picture)) == 255


def test_colour_a_full_range_and_plain_noise_stay_as_they_are():
    for picture in (DARK, DARK[..., 0] * 4, DARK[..., 0] // 12):
        assert np.array_equal(as_bytes(picture), picture)
