import subprocess
import sys

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from yard import SHAPE, fit, picture

from sparse_tracking import InputError
from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.imaging.boxes import check_box


def car(index):
    return ("car", 2 * index - 50, 90)


def run(frames, detector=None):
    detector = detector or Detector()
    return [detector.detect(frame, stamp) for stamp, frame in enumerate(frames)]


def assert_only(detections, vehicle, least=0.7):
    assert len(detections) == 1
    assert fit(detections[0].box, vehicle) > least


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame + np.uint16(35_000),
        lambda frame: 65_535 - frame,
        lambda frame: (frame - 30_000.0).astype(np.int16),
        lambda frame: frame * 1e-7,
        lambda frame: cv2.convertScaleAbs(frame, alpha=0.09, beta=-2470),
        lambda frame: np.dstack([cv2.convertScaleAbs(frame, alpha=0.09, beta=-2470)] * 3),
    ],
    ids=["mono16", "high counts", "black hot", "int16", "small floats", "mono8", "bgr8"],
)
def test_a_moving_vehicle_gets_a_tight_box_and_its_path_none(convert):
    found = run(convert(picture(i, car(i))) for i in range(70))
    assert not any(found[:12])
    for index in range(45, 70):
        assert_only(found[index], car(index), 0.75)


@pytest.mark.parametrize(("noise", "warmth"), [(0.0, 1.0), (0.02, 0.05), (0.8, 1.0)])
def test_the_threshold_follows_the_noise(noise, warmth):
    found = run(picture(i, car(i), noise=noise, warmth=warmth) for i in range(60))
    assert not any(found[:12])
    assert_only(found[-1], car(59), 0.6)


@pytest.mark.parametrize("start", [-40, 20])
def test_a_plain_square_on_a_plain_ground(start):
    frames = np.full((50, *SHAPE), 30, np.uint8)
    for index, frame in enumerate(frames):
        frame[60:84, max(start + 3 * index, 0) : max(start + 3 * index + 30, 0)] = 200
    (found,) = run(frames)[-1]
    np.testing.assert_allclose(found.box, (start + 147, 60, 30, 24), atol=1)


def test_faint_blobs_everywhere_are_clutter_but_a_strong_one_is_not():
    random = np.random.default_rng(0)
    frames = [picture(i, car(i)) for i in range(70)]
    for frame in frames[20:]:
        for x, y in random.integers((0, 0), (220, 45), (5, 2)):
            frame[y : y + 15, x : x + 15] += 60
    found = run(frames)
    assert len(found[20]) > 1
    assert_only(found[-1], car(69))


def test_a_vehicle_in_the_first_frame_leaves_no_ghost():
    found = run(picture(i, car(i + 50)) for i in range(50))
    for index in range(40, 50):
        assert_only(found[index], car(index + 50))


def test_a_vehicle_that_stops_becomes_background_after_the_window():
    detector = Detector(DetectorSettings(window=40))
    found = run((picture(i, car(min(i, 60))) for i in range(115)), detector)
    assert_only(found[70], car(60))
    assert not any(found[105:])


def test_pan_and_shake_are_compensated():
    shake = np.random.default_rng(0).normal(0, 1.2, (130, 2))
    views = shake + np.arange(130)[:, None] * (1.3, 0.2)
    # The van is parked, and must not be reported.
    cars = [("car", i - 30, 90 - views[i, 1]) for i in range(130)]
    vans = [("van", 200 - x, 150 - y) for x, y in views]
    found = run(picture(i, cars[i], vans[i], view=views[i]) for i in range(130))
    hits = [len(found[i]) == 1 and fit(found[i][0].box, cars[i]) > 0.6 for i in range(60, 130)]
    assert np.mean(hits) > 0.9


def test_a_wide_lens_that_turns_sets_nothing_off():
    lens = np.array([[200.0, 0, 120], [0, 200, 90], [0, 0, 1]])
    inner = np.array([[1.0, 0, -30], [0, 1, -20], [0, 0, 1]])
    frames = []
    for index in range(60):
        turn, _ = cv2.Rodrigues(np.array([0, 0.1, 0.03]) * np.sin(index / 10))
        warp = inner @ lens @ turn @ np.linalg.inv(lens)
        frames.append(cv2.warpPerspective(picture(index), warp, (180, 140), borderMode=1))
    assert sum(map(len, run(frames))) <= 2


def test_a_lone_target_on_a_blank_sky_is_not_taken_for_the_background():
    frames = [picture(i, car(i)) - picture(i, noise=0) + np.uint16(9000) for i in range(90)]
    assert_only(run(frames)[-1], car(89))


@pytest.mark.parametrize("shutter", ["frozen", "gap"])
def test_a_shutter_does_not_set_it_off_everywhere(shutter):
    def vehicle(index):
        return ("car", index - 20, 90)

    frames = [picture(i, vehicle(i)) for i in range(60)]
    frames += [frames[-1]] * (60 if shutter == "frozen" else 0)
    # The calibration behind the shutter also shifts the level.
    frames += [picture(i, vehicle(i)) + np.uint16(150) for i in range(120, 130)]
    found = run(frames)
    assert all(len(detections) == 1 for detections in found[55:])
    assert_only(found[-10], vehicle(120))


def test_a_gain_jump_when_something_hot_enters_leaves_the_vehicle_alone_detected():
    def frame(index):
        counts = picture(index, car(index)) - 27_000.0
        return counts if index < 50 else 0.4 * counts + 300

    found = run(map(frame, range(60)))
    for index in range(45, 60):
        assert_only(found[index], car(index))


@pytest.mark.parametrize(
    "after",
    [
        lambda i: picture(i, ground=1),
        lambda i: np.full(SHAPE, 28_000, np.uint16),
        lambda i: cv2.equalizeHist(cv2.convertScaleAbs(picture(i), alpha=0.2, beta=-5480)) ** 2.0,
        lambda i: cv2.resize(picture(i), (400, 300)),
    ],
    ids=["cut", "covered lens", "tone curve", "resolution"],
)
def test_a_break_in_the_stream_reports_nothing_and_detection_comes_back(after):
    frames = [*map(picture, range(20)), *map(after, range(20, 35))]
    frames += [picture(i + 35, car(i)) for i in range(50)]
    found = run(np.asarray(frame, np.float32) for frame in frames)
    assert not any(found[:45])
    assert_only(found[-1], car(49))


def test_boxes_are_in_the_pixels_of_a_large_frame():
    found = run(cv2.resize(picture(i, car(i)), None, fx=5, fy=5) for i in range(50))
    assert len(found[-1]) == 1
    assert fit(np.divide(found[-1][0].box, 5), car(49)) > 0.75


def test_settings_act_on_the_next_frame():
    def frame(index):
        return picture(index, car(index), ("bus", 290 - 2 * index, 40))

    detector = Detector()
    assert len(run(map(frame, range(50)), detector)[-1]) == 2
    detector.settings = DetectorSettings(max_detections=1)
    assert len(detector.detect(frame(50), 50)) == 1
    detector.settings = DetectorSettings(min_area=5000.0)
    assert detector.detect(frame(51), 51) == []


@given(
    st.tuples(st.just(6), st.integers(2, 60), st.integers(2, 60)).flatmap(
        lambda shape: arrays(st.sampled_from(["u1", "u2", "i2", "f4", "f8"]), shape)
    )
)
def test_any_frames_give_usable_detections(frames):
    for detections in run(frames, Detector(DetectorSettings(min_area=1.0))):
        for detection in detections:
            check_box(detection.box, frames.shape[1:])
            assert 0 <= detection.score <= 1


def test_dead_pixels_in_a_float_frame_do_no_harm():
    frames = [picture(i, car(i)).astype(np.float32) for i in range(50)]
    for frame in frames:
        frame[20, 20], frame[150, 30], frame[10, 200] = np.nan, np.inf, -3e38
    assert_only(run(frames)[-1], car(49))


def test_what_is_no_frame_is_refused():
    with pytest.raises(InputError, match=r"shape \(5,\)"):
        Detector().detect(np.zeros(5), 0)


def test_it_needs_no_jax():
    code = "import sys, sparse_tracking.detection.detector; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
