import cv2
import numpy as np
import pytest
from yard import SHAPE, fit, picture

from sparse_tracking.detection.detector import Detector
from sparse_tracking.detection.motion.background import Background
from sparse_tracking.detection.motion.blobs import find_blobs


def car(index):
    return ("car", 2 * index - 50, 100)


def panned(index):
    return (1.5 * index, 8 * np.sin(index / 9))


def shown(frame):
    return cv2.convertScaleAbs(frame, alpha=0.09, beta=-2440)


def written(frame, lines, size=0.5, ink=255, ground=None):
    for words, (x, y) in lines:
        if ground is not None:
            (w, h), below = cv2.getTextSize(words, 0, size, 1)
            cv2.rectangle(frame, (x - 2, y - h - 2), (x + w + 2, y + below), ground, cv2.FILLED)
        cv2.putText(frame, words, (x, y), 0, size, ink, 1, cv2.LINE_AA)
    return frame


def clock(index):
    return [(f"12:00:{index // 6:02d}.{index * 167 % 1000:03d}", (8, 22))]


def display(index):
    corners = [("CAM 1 REC", (150, 45)), (f"ALT {97 + index // 5} m", (6, 60))]
    return [*clock(index), *corners, (f"N47.{1234 + index} E8.{5678 - index}", (40, 170))]


def assert_only_the_car(found, first=45):
    assert not any(found[:12])
    for index, boxes in enumerate(found[first:], first):
        assert [fit(box, car(index)) > 0.6 for box in boxes] == [True], index


def detected(frames):
    detector = Detector()
    return [[d.box for d in detector.detect(frame, 0)] for frame in frames]


@pytest.mark.parametrize(
    "style",
    [{}, {"size": 0.7}, {"ink": 0}, {"ground": 0}],
    ids=["white", "large", "black", "boxed"],
)
def test_a_running_clock_is_no_target(style):
    frames = (written(shown(picture(i, car(i))), clock(i), **style) for i in range(60))
    assert_only_the_car(detected(frames))


def test_a_clock_on_a_large_frame_is_no_target():
    blank = cv2.resize(shown(picture(0)), (1280, 960))
    frames = (
        cv2.putText(blank.copy(), f"2024-05-01 12:00:{i * 7:02d}", (30, 60), 0, 1.3, 255, 3)
        for i in range(14)
    )
    assert not any(detected(frames))


def test_text_does_not_hold_a_moving_camera_still():
    frames = (written(shown(picture(i, car(i), view=panned(i))), display(i)) for i in range(60))
    assert_only_the_car(detected(frames))


def test_a_vehicle_is_found_as_it_passes_under_text():
    frames = (written(shown(picture(i, car(i))), [("CAMERA 12", (20, 113))]) for i in range(60))
    assert all(
        any(fit(box, car(i)) > 0.5 for box in boxes)
        for i, boxes in list(enumerate(detected(frames)))[45:]
    )


@pytest.mark.parametrize(("sample", "wildest"), [(np.uint16, 65535), (np.float32, 1e9)])
def test_telemetry_and_dead_pixels_do_not_blind_a_moving_camera(sample, wildest):
    def spoilt(index):
        frame = picture(index, car(index), view=panned(index), warmth=0.3).astype(sample)
        frame[-2:] = np.random.default_rng(index).uniform(0, wildest, (2, SHAPE[1]))
        frame[20, 30] = frame[150, 200] = wildest
        return frame

    assert_only_the_car(detected(map(spoilt, range(60))))


def test_a_mask_over_most_of_a_moving_picture_leaves_the_rest_watched():
    masked = np.ones(SHAPE, np.uint8)
    masked[55:145, :170] = 0
    frames = [picture(i, car(i), view=panned(i)).astype(np.float32) for i in range(60)]
    for frame in frames:
        frame[masked > 0] = 28_000
    background = Background(frames[0], masked)
    found = [find_blobs(background.update(f, 4, 150, True), SHAPE, 1, 120, 9) for f in frames]
    assert_only_the_car([[blob.box for blob in blobs] for blobs in found])
