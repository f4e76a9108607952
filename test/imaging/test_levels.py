import numpy as np
import pytest
from footage import clip

from sparse_tracking.imaging.levels import to_bytes, usual_range

COUNTS = clip(1, (120, 160))[0][0].astype(np.uint16) * 3 + 7000
NOISE = np.random.default_rng(0).integers(0, 65536, COUNTS.shape, np.uint16)


@pytest.mark.parametrize(
    ("place", "values"),
    [
        (np.s_[:4], NOISE),
        (np.s_[-2:], COUNTS * 0),
        (np.s_[:2, :50], NOISE),
        (np.s_[:, -3:], NOISE),
        (np.s_[::7, ::9], NOISE),
        (np.s_[5:15, 5:15], COUNTS * 0 + 65535),
    ],
    ids=["telemetry", "blank rows", "part of a row", "columns", "specks", "stuck block"],
)
def test_wild_values_do_not_move_the_stretch(place, values):
    spoilt = COUNTS.copy()
    spoilt[place] = values[place]
    np.testing.assert_allclose(usual_range(spoilt), usual_range(COUNTS), atol=10)
    np.testing.assert_allclose(usual_range(np.dstack([spoilt] * 3)), usual_range(COUNTS), atol=10)


def test_a_hot_target_on_a_plain_sky_keeps_its_detail():
    assert len(np.unique(to_bytes(COUNTS)[40:60, 30:58])) > 20


def test_flat_and_empty_pictures():
    assert not to_bytes(np.full((4, 4), np.nan)).any()
    assert not to_bytes(np.full((4, 4), 300.0)).any()
    assert to_bytes(np.pad(np.ones((1, 1)), 20)).max() == 255
