import cv2
import numpy as np
import pytest
from yard import box_of, fit, picture

from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.detection.messages import TrackHint
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import crop

WAS = ("car", 40, 40)
NOW = ("car", 190, 140)


def hint(track_id=7, state="lost", vehicle=WAS):
    look = crop(picture(0, vehicle), box_of(*vehicle), (48, 48))
    look = cv2.normalize(look, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    return TrackHint(track_id, state, box_of(*vehicle), look)


def search(frame, hints, frames=10, detector=None):
    detector = detector or Detector()
    found = [d for stamp in range(frames) for d in detector.detect(frame, stamp, hints)]
    return sorted(found, key=lambda detection: -detection.score)


@pytest.mark.parametrize("zoom", [0.75, 1.0, 1.4])
def test_a_target_that_stands_still_far_away_is_found_at_its_new_size(zoom):
    frame = cv2.resize(picture(1, NOW, ("bus", 60, 50), ("truck", 120, 90)), None, fx=zoom, fy=zoom)
    best = search(frame, [hint()])[0]
    assert best.track_id == 7
    assert fit(np.divide(best.box, zoom), NOW) > 0.7


def test_lost_tracks_take_turns():
    bus = ("bus", 60, 130)
    found = search(picture(1, NOW, bus), [hint(), hint(8, "coasting", ("bus", 150, 30))])
    best = {detection.track_id: detection.box for detection in reversed(found)}
    assert fit(best[7], NOW) > 0.7
    assert fit(best[8], bus) > 0.7


def test_a_vehicle_that_another_track_holds_is_not_proposed():
    found = search(picture(1, NOW), [hint(), hint(8, "tracking", NOW)])
    assert all(fit(detection.box, NOW) < 0.6 for detection in found)


def test_nothing_is_proposed_for_a_seen_track_a_blank_frame_or_with_search_off():
    assert search(picture(1, NOW), [hint(state="tracking")]) == []
    assert search(np.full((180, 240), 28_000, np.uint16), [hint()]) == []
    assert search(picture(1, NOW), [hint()], 3, Detector(DetectorSettings(search=False))) == []


@pytest.mark.parametrize(
    "change",
    [
        {"box": Box(np.nan, 0, 10, 10)},
        {"box": Box(0, 0, 1e9, 1e9)},
        {"box": Box(0, 0, -5, 0)},
        {"box": Box(-5000, 9000, 20, 20)},
        {"box": Box(0, 50, 240, 2)},
        {"box": Box(5, 5, 2, 2)},
        {"box": Box(0, 0, 240, 180)},
        {"appearance": np.zeros((0, 0), np.uint8)},
        {"appearance": np.zeros((48, 48), np.uint8)},
        {"appearance": np.array([[0, 255]], np.uint8)},
    ],
)
def test_odd_hints_give_only_usable_boxes(change):
    frame = picture(1, NOW)
    for detection in search(frame, [hint()._replace(**change)]):
        assert check_box(detection.box, frame.shape) == detection.box
