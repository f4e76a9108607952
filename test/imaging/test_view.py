import cv2
import numpy as np
import pytest
from footage import clip

from sparse_tracking import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.view import View, ViewSettings

FRAME = clip(1)[0][0]


def mask_file(folder, pixels, name="mask.png"):
    assert cv2.imwrite(str(folder / name), pixels)
    return str(folder / name)


def left_half_black(shape=FRAME.shape, white=255, sample=np.uint8):
    pixels = np.full(shape, white, sample)
    pixels[:, : shape[1] // 2] = 0
    return pixels


def test_with_nothing_to_do_the_frame_is_not_copied():
    view = View(ViewSettings())
    assert view.prepare(FRAME) is FRAME
    assert view.origin == (0, 0) and view.admits(Box(-50, -50, 10, 10))


def test_a_crop_admits_what_is_mostly_inside_it():
    view = View(ViewSettings(crop="[10, 0, 60, 50]"))
    np.testing.assert_array_equal(view.prepare(FRAME), FRAME[:50, 10:70])
    assert view.origin == (10, 0)
    assert view.admits(Box(62, 20, 10, 10)) and not view.admits(Box(68, 20, 10, 10))
    assert view.admits(Box(20, -8, 10, 10)), "a vehicle that is leaving the frame itself"
    assert not view.admits(Box(20, 60, 10, 10)) and not view.admits(Box(np.nan, 0, 5, 5))


@pytest.mark.parametrize("crop", ["1,2,3", "a,b,c,d", "0,0,0.5,0.5", "-1,0,9,9", "0,0,inf,9"])
def test_a_malformed_crop_is_refused(crop):
    with pytest.raises(InputError, match="crop"):
        ViewSettings(crop=crop)


def test_a_crop_beyond_the_frame_is_refused_every_time():
    view = View(ViewSettings(crop="64,48,128,96"))
    for _ in range(2):
        with pytest.raises(InputError, match="beyond the 128x96 frame"):
            view.prepare(FRAME)


@pytest.mark.parametrize(
    ("pixels", "name"),
    [
        (left_half_black(), "mask.jpg"),
        (left_half_black(white=1), "labels.png"),
        (left_half_black(white=65535, sample=np.uint16), "deep.png"),
        (left_half_black((48, 64)), "small.png"),
        (np.minimum(left_half_black(), FRAME), "painted_over.png"),
        (np.dstack([FRAME * 0] * 3 + [255 - left_half_black()]), "clear_layer.png"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_black_in_a_mask_is_made_plain(tmp_path, pixels, name):
    view = View(ViewSettings(mask=mask_file(tmp_path, pixels, name)))
    for frame in (FRAME, np.dstack([FRAME] * 3), FRAME.astype(np.float32), FRAME.astype(np.int16)):
        before, seen = frame.copy(), view.prepare(frame)
        np.testing.assert_array_equal(frame, before)
        np.testing.assert_array_equal(seen[:, 64:], frame[:, 64:])
        assert np.ptp(seen[:, :64]) == 0
    assert view.admits(Box(60, 10, 20, 20)) and not view.admits(Box(50, 10, 20, 20))


def test_a_mask_and_a_crop_share_the_whole_frames_pixels(tmp_path):
    view = View(ViewSettings(crop="40,10,50,50", mask=mask_file(tmp_path, left_half_black())))
    for _ in ("before any frame", "after one"):
        assert view.admits(Box(66, 20, 10, 10)) and not view.admits(Box(45, 20, 10, 10))
        np.testing.assert_array_equal(view.prepare(FRAME)[:, 24:], FRAME[10:60, 64:90])


def test_unusable_masks_are_refused(tmp_path):
    (tmp_path / "text.png").write_text("no picture")
    for name, cause in (
        (str(tmp_path / "absent.png"), "No such file"),
        (str(tmp_path / "text.png"), "not a picture"),
        (mask_file(tmp_path, FRAME * 0, "black.png"), "all black"),
        (mask_file(tmp_path, left_half_black((50, 50))), "is 50x50, but the frame is 128x96"),
    ):
        with pytest.raises(InputError, match=cause):
            View(ViewSettings(mask=name)).prepare(FRAME)
